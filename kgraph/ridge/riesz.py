"""The kernel ridge Riesz representer: weights on a cell of rows that stand in for a population."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior
from kgraph.ridge.linalg import factorise, solve
from kgraph.ridge.moments import Accumulator, Source, Split, gram_of

_PENALTIES = np.geomspace(1e-3, 1e4, 19)  # in units of the kernel's mean diagonal
_TUNING_FEATURES = 768


@dataclass(frozen=True)
class Demand:
    """Weights m on the rows of a source, for each of several populations.

    `weights` gives (rows, 1, populations), or (rows, folds, populations) where m itself was fitted
    without each fold.
    """

    source: Source
    weights: Callable[[Rows], Array]


@dataclass(frozen=True, eq=False)
class Riesz:
    """α minimising Σ_cell w α² − 2 Σ w m α + penalty ‖α‖², fitted without each fold.

    In features, α = φᵀ(Σ_cell w φφᵀ + penalty)⁻¹ Σ w m φ. When every row is a centre this equals
    (K_we m − K_wc (K_cc + nλI)⁻¹ K_ce m) / nλ, the cell-sized form of the representer of Singh (2021).
    """

    basis: Basis
    coefficients: Array  # (folds, size, populations)
    penalties: Array  # (cells,)
    mass: Array  # (cells, folds): Σ w

    @classmethod
    def fit(
        cls,
        source: Source,
        basis: Basis,
        cell: Callable[[Rows], Array],
        cells: Array,
        demand: Demand,
        split: Split,
        ridge: float | None,
    ) -> "Riesz":
        """`cell` numbers the rows' cells, with −1 for none; `cells` gives each population's cell.

        The sums of m over the training folds are scaled as if the demand's rows were as many as the source's.
        """
        sums = Accumulator.over(basis, source.n)
        count, folds, weights = int(cells.max()) + 1, split.folds, demand.weights

        def add_up(block: Rows, supplies: bool, demands: bool) -> dict[str, Array]:
            weight = np.bincount(block.fold[:, split.repeat], block.weight, folds)
            out: dict[str, Array] = {"total" if supplies else "wanted": weight}
            if supplies:
                out["gram"] = np.zeros((count, folds, basis.size, basis.size))
                out["mass"] = np.zeros((count, folds))
            if demands:  # by the rows' fold, then by the fold that m was fitted without
                out["pull"] = np.zeros((folds, folds, basis.size, len(cells)))
            for fold, rows in split(block):
                design = sums(rows)
                for c, member in enumerate(cell(rows) == np.arange(count)[:, None]) if supplies else ():
                    out["gram"][c, fold] += gram_of(design[member], rows.weight[member])
                    out["mass"][c, fold] += rows.weight[member].sum()
                if demands:
                    m = weights(rows) * rows.weight[:, None, None]
                    out["pull"][fold] += np.tensordot(design, m, (0, 0)).swapaxes(0, 1)
            return out

        together = demand.source is source
        out = source.total(lambda block: add_up(block, True, together))
        if not together:
            out |= demand.source.total(lambda block: add_up(block, False, True))
        gram, pull = sums.grams(out["gram"]), sums.vectors(out["pull"])
        total, wanted = out["total"], out.get("wanted", out["total"])
        own = pull[np.arange(folds), np.arange(folds)]
        train = (pull.sum(axis=0) - own) * (_rest(total) / np.maximum(_rest(wanted), 1e-300))[:, None, None]
        test = own * total.sum() / wanted.sum()

        coefficients, penalties = np.zeros_like(train), np.zeros(count)
        for c in range(count):
            mine = cells == c
            problem = _Cell(basis, gram[c], train[..., mine], test[..., mine], _rest(total) / total.sum())
            penalties[c] = ridge * total.sum() if ridge else problem.best_penalty()
            coefficients[..., mine] = problem.solve(penalties[c], basis.size)
        return cls(basis, basis.unwhiten(coefficients), penalties, out["mass"])


def _rest(per_fold: Array) -> Array:
    return np.asarray(per_fold.sum(axis=0) - per_fold)


@dataclass(frozen=True)
class _Cell:
    basis: Basis
    gram: Array  # (folds, size, size)
    train: Array  # (folds, size, populations)
    test: Array
    shares: Array  # (folds,): the training folds' share of all rows

    def solve(self, penalty: float, size: int) -> Array:
        """Coefficients of the leading `size` features."""
        gram = self.gram[:, :size, :size]
        wide = self.basis.columns(lambda term: term.prior == "wide")
        variance = np.maximum(Prior.ridge(self.basis, penalty).variance, wide)[:size]
        folds = zip(gram, self.train[:, :size], self.shares, strict=True)
        whole = gram.sum(axis=0)
        return np.array([solve(factorise(whole - own, share / variance), pull) for own, pull, share in folds])

    def best_penalty(self) -> float:
        """Minimise the held-out Riesz loss, going down from the largest penalty until the loss turns up."""
        size = min(self.basis.size, self.basis.sections.start + _TUNING_FEATURES)
        penalties, losses = self.basis.scale * _PENALTIES[::-1], []
        for penalty in penalties:
            alpha = self.solve(penalty, size)
            losses.append(np.vdot(alpha, self.gram[:, :size, :size] @ alpha - 2 * self.test[:, :size]))
            if len(losses) - np.argmin(losses) > 3:
                break
        best = int(np.argmin(losses))
        if not 0 < best < len(losses) - 1:
            return float(penalties[best])
        # The vertex of a parabola, unlike a grid point, moves smoothly with the data.
        before, at, after = losses[best - 1 : best + 2]
        step = (before - after) / (2 * (before - 2 * at + after))
        return float(penalties[best] * (penalties[1] / penalties[0]) ** step)
