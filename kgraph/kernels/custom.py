"""A user's own kernel function, checked before it is trusted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kgraph.data.rows import Array, Rows
from kgraph.errors import SpecError
from kgraph.kernels.factors import Factor
from kgraph.spec import Custom, Node

_PROBE_ROWS = 40


def require_functions(nodes: Iterable[Node]) -> None:
    """Refuse a custom kernel that was loaded from a file and not supplied again."""
    for node in nodes:
        if isinstance(kernel := node.kernel, Custom) and kernel.fn is None:
            raise SpecError(
                f"The custom kernel '{kernel.name}' of '{node.name}' was saved by name only. "
                f"Supply it again with model.with_kernels({{'{kernel.name}': fn}})."
            )


@dataclass(frozen=True)
class UserFactor(Factor):
    """`fn(A, B)` gives the Gram matrix of two arrays of values or, if `pairwise`, compares two values."""

    columns: tuple[str, ...]
    label: str
    fn: Callable[..., Any]
    pairwise: bool = False

    @classmethod
    def checked(cls, spec: Custom, columns: tuple[str, ...], sample: Rows) -> "UserFactor":
        """Find out how the function is to be called, and that it is a kernel on the first rows."""
        assert spec.fn is not None, "the planner refuses a custom kernel with no function"
        factor = cls(columns, str(spec.name), spec.fn)
        values = factor.encode(sample[:_PROBE_ROWS])
        try:
            factor.gram(values[:3], values[:2])
        except SpecError:
            factor = replace(factor, pairwise=True)
        gram = factor.gram(values, values)
        size = np.abs(gram).max()
        if (
            np.abs(gram - gram.T).max() > 1e-6 * size
            or np.linalg.eigvalsh(gram)[0] < -1e-5 * size
            or not size
        ):
            raise SpecError(
                f"The custom kernel '{factor.label}' is not symmetric and positive semi-definite on these "
                "data. Return a similarity, such as an inner product of features, and not a distance."
            )
        return factor

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns

    def encode(self, rows: Rows) -> Array:
        arrays = [rows.columns[name] for name in self.columns]
        return arrays[0].copy() if len(arrays) == 1 else np.column_stack(arrays)

    def gram(self, a: Array, b: Array) -> Array:
        if not len(a) or not len(b):
            return np.zeros((len(a), len(b)))
        usage = "It must map two arrays of values to their Gram matrix, or two values to one number."
        try:
            values = [[self.fn(x, y) for y in b] for x in a] if self.pairwise else self.fn(a, b)
            gram = np.array(values, dtype=float)
        except Exception as error:
            raise SpecError(f"The custom kernel '{self.label}' failed: {error!r}. {usage}") from error
        if gram.shape != (len(a), len(b)) or not np.isfinite(gram).all():
            raise SpecError(f"The custom kernel '{self.label}' gave no finite number for each pair. {usage}")
        return gram

    def diagonal(self, a: Array) -> Array:
        step = 1 if self.pairwise else 64
        blocks = (a[start : start + step] for start in range(0, len(a), step))
        return np.concatenate([np.diag(self.gram(block, block)) for block in blocks])

    def describe(self) -> dict[str, Any]:
        return {"kernel": "custom", "name": self.label, "columns": list(self.columns)}
