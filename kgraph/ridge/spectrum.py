"""Eigendecompositions that Ctrl-C can interrupt."""

from concurrent.futures import Future
from threading import Thread

import numpy as np

from kgraph.data import Array

_QUICK = 1024  # the largest side that takes a fraction of a second


def spectrum(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues of a positive semi-definite matrix, rising and clipped at 0, and its eigenvectors.

    Python handles no signal while it is inside LAPACK, so a large one is left to another thread.
    """
    if len(gram) == 1:  # as it is for most terms of a search
        return np.maximum(gram[0], 0.0), np.ones((1, 1))
    result: Future[tuple[Array, Array]] = Future()

    def decompose() -> None:
        try:
            result.set_result(np.linalg.eigh(gram))
        except Exception as error:
            result.set_exception(error)

    if len(gram) > _QUICK:
        Thread(target=decompose, daemon=True).start()
    else:
        decompose()
    values, vectors = result.result()
    return np.maximum(values, 0.0), vectors
