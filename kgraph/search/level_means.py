"""Features that keep shrunken level effects from leaving confounding behind (Mundlak 1978).

Regress the treatment on the levels of all the labels and on some other features. If the levels' part of that
fit is itself a feature, with no penalty, the treatment's coefficient is that of the fixed-effects model, by
the Frisch–Waugh theorem. With one label and nothing else, it is each level's mean treatment.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from kgraph.data import Array, Rows
from kgraph.data.sums import summed
from kgraph.ridge.moments import CHUNK, Source
from kgraph.search.space import indicators
from kgraph.terms.shapes import ByLevel
from kgraph.terms.term import Features, Term
from kgraph.terms.variables import Label

_RIDGE = 1e-4  # in rows; it shares out what nested labels cannot tell apart


def level_means(
    source: Source, labels: Sequence[Label], treatment: Term, others: Sequence[Term], seen_only: bool
) -> Iterator[ByLevel]:
    """For each label, the treatment's part among the fit's rows, and their share if they are not all."""
    edges = list(accumulate((len(label.levels) + 1 for label in labels), initial=0))

    def add_up(rows: Rows) -> dict[str, Any]:
        features, weight = Features(rows), rows.weight * (rows.seen | (not seen_only))
        levels = indicators(
            np.column_stack([features.values(label) for label in labels]) + edges[:-1], edges[-1]
        )
        dense, given = features(others).T, features([treatment]).T
        weighted, design = weight[:, None] * dense, (levels * weight[:, None]).T
        return {
            "levels": design @ levels,
            "mixed": design @ dense,
            "dense": weighted.T @ dense,
            "cross": np.vstack([design @ given, weighted.T @ given]),
            "rows": levels.T @ rows.weight,
        }

    sums = source.total(lambda block: summed(add_up, block.chunks(CHUNK)))
    gram = sparse.block_array(
        [[sums["levels"], sums["mixed"]], [sums["mixed"].T, sparse.csr_array(sums["dense"])]]
    )
    gram = (gram + _RIDGE * sparse.eye_array(gram.shape[0])).tocsr()
    fit = np.array([_solve(gram, cross) for cross in sums["cross"].T[1:]])
    for label, (start, stop) in zip(labels, pairwise(edges), strict=True):
        rows, cross = sums["rows"][start : stop - 1], sums["cross"][start : stop - 1]
        yield ByLevel(label, _centred(fit[:, start : stop - 1], cross[:, 0]), "mean treatment")
        if cross[:, 0].sum() < (1 - 1e-9) * rows.sum():
            yield ByLevel(label, _centred(cross[:, :1].T / np.maximum(rows, 1e-300), rows), "share seen")


def _solve(gram: sparse.csr_array, cross: Array) -> Array:
    """By conjugate gradients. Where levels are too loosely linked for those, a factorisation stays sparse."""
    found, failed = cg(gram, cross, rtol=1e-10, maxiter=2000, M=sparse.diags_array(1 / gram.diagonal()))
    return np.asarray(spsolve(gram.tocsc(), cross) if failed else found)


def _centred(table: Array, weight: Array) -> Array:
    """A level that has no weight is taken for an average one."""
    return np.asarray((table - (table @ weight / weight.sum())[:, None]) * (weight > 0))
