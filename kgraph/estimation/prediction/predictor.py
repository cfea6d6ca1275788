"""Predicting new rows, block by block."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph._advice import argument, kind, setting
from kgraph.data import Array, Rows
from kgraph.data.new_rows import Encoding, NewRows
from kgraph.data.sums import map_reduce
from kgraph.errors import DataError, LimitError, OverlapWarning, quoted
from kgraph.estimation.prediction.link_functions import with_link_functions
from kgraph.estimation.prediction.support import Support
from kgraph.estimation.prediction.surfaces import Surface, surfaces
from kgraph.estimation.reporting.assembly import limits_of
from kgraph.estimation.reporting.outcomes import within
from kgraph.estimation.runner import SolvedChains
from kgraph.planning.budget import size_of
from kgraph.planning.conditional import conditional
from kgraph.planning.grids import MOST_VALUES
from kgraph.planning.lowering import Query
from kgraph.results.layout import FREEDOM, MISSING_INFORMATION, SCORE_P
from kgraph.results.predictions import Layout
from kgraph.results.rubin import between_factor
from kgraph.spec.design import Where

_KEPT = ("estimate", "std_error", "ci", "band", "effective_n", FREEDOM, SCORE_P, MISSING_INFORMATION)
_VALUES = 9  # of those, at each point
_MOST_DRAWN = 2**24  # values in the draws, past which they are no more than their covariance needs
_BLOCK_VALUES, _COPIES = 2**19, 24  # deviations in a block, and about how many such arrays are alive at once
_MOST_REASONS = 6


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that predictions need. It is what a fit file holds beside the result."""

    encoding: Encoding
    surfaces: tuple[Surface, ...]  # one for each visit or column
    support: Support
    limits: Array
    imputations: tuple[tuple[Surface, ...], ...] = ()  # the surfaces of any after the first

    @classmethod
    def of(cls, query: Query, solved: SolvedChains) -> "Predictor":
        finest = max((solved[chain] for chain in query.means), key=lambda each: each.rank or 0)
        chains, fits = conditional(query), finest.fits
        blueprint, table = fits.blueprint, fits.tables["source"]
        inputs = (item for chain in chains for item in chain.first.inputs if item.group != "treatment")
        columns = list(dict.fromkeys(column for item in inputs for column in item.columns))
        schema = table.schema.only({column.name for column in columns})
        return cls(
            Encoding(schema, table.request.na_values, table.request.model.long),
            surfaces(
                chains,
                with_link_functions(chains, fits, finest.nuisances),
                np.random.default_rng([blueprint.seed, 3]),
            ),
            Support.of(columns, chains[0], finest.nuisances),
            limits_of(query, blueprint),
        )

    @classmethod
    def pooled(cls, predictors: Sequence["Predictor"]) -> "Predictor":
        """Of each imputation, or of the one table."""
        first, *others = predictors
        for at, other in enumerate(others, 2):
            pairs = zip(*(each.encoding.schema.columns.values() for each in (first, other)), strict=False)
            if unlike := [a.name for a, b in pairs if (a.name, a.levels) != (b.name, b.levels)]:
                raise DataError(
                    f"{quoted(unlike)} has other levels in imputation {at} than in the first, so their fits "
                    f"cannot read a new row alike. Merge its rare levels, or give it {kind('continuous')}."
                )
        return replace(first, imputations=tuple(each.surfaces for each in others))

    @property
    def replicates(self) -> int:
        """The deviations that a prediction's covariance is made of."""
        own = sum(len(each[0].errors) for each in (self.surfaces, *self.imputations))
        return own + (2 * (1 + len(self.imputations)) if self.imputations else 0)

    def predict(
        self,
        data: Any,
        where: Where,
        layout: Layout,
        compare: Callable[[xr.Dataset], xr.Dataset] | None,
        budget: int,
    ) -> tuple[xr.Dataset, list[OverlapWarning]]:
        new = self.encoding.read(data, where)
        n, points, draws = len(new.rows), prod(layout.shape), self.replicates
        if (size := 8 * _VALUES * n * points) > 0.75 * budget:
            raise LimitError(
                f"Predictions for {n:,} rows at {points:,} points take {size_of(size)}, too much of the "
                f"memory budget of {size_of(budget)}. Predict the rows in parts, or fit again with fewer "
                f"points in {argument('at')} or a higher {setting('memory')}."
            )
        if n * points * layout.draws > _MOST_DRAWN:
            layout = replace(layout, draws=min(layout.draws, draws + 1))
        keeps = n * points <= MOST_VALUES and size + 8 * n * points * layout.draws <= 0.75 * budget
        values = min(_BLOCK_VALUES, budget // 4 // (8 * _COPIES))
        step = int(np.clip(values // max(draws * points, self.surfaces[0].basis.size), 1, 4096))

        block = partial(self._block, layout, compare)
        first = block(new.rows[:1])  # so that a bad reference fails at once
        kept = {name: np.empty((n, *first[name].shape[1:])) for name in _KEPT if name in first}
        drawn, outside = np.empty((layout.draws, n * keeps, *layout.shape)), ~new.rows.seen

        def fill(start: int) -> Counter[str]:
            some = slice(start, start + step)
            found, rows = block(new.rows[some]), new.rows[some]
            for name, array in kept.items():
                array[some] = found[name].values if name in found else np.nan
            if keeps:
                drawn[:, some] = layout.redrawn(found)
            reasons = {reason: mask & rows.seen for reason, mask in self.support.outside(rows)}
            outside[some] |= np.any([~rows.seen, *reasons.values()], axis=0)
            return Counter({reason: int(mask.sum()) for reason, mask in reasons.items()})

        counts: Counter[str] = map_reduce(fill, operator.add, range(0, n, step))
        warnings = _warnings(new, +counts)
        arrays = kept | ({"draws": drawn} if keeps else {})
        return layout.whole(
            first, arrays, new.labels, outside, [*new.cautions, *map(str, warnings)]
        ), warnings

    def _block(
        self, layout: Layout, compare: Callable[[xr.Dataset], xr.Dataset] | None, rows: Rows
    ) -> xr.Dataset:
        copies = [self._read(each, layout, rows) for each in (self.surfaces, *self.imputations)]
        (value, joint), imputed = copies[0], None
        if self.imputations:
            values = np.array([each for each, _ in copies])
            value, between = values.mean(axis=0), between_factor(values) / np.sqrt(2)
            own = [each / np.sqrt(len(copies) * (len(each) - 1)) for _, each in copies]
            joint = np.concatenate([*own, between, -between]) * np.sqrt(self.replicates - 1)
            imputed = values - value
        noise = np.array([[surface.noise] for surface in self.surfaces])
        found = layout.block(value, joint, self.limits, noise, imputed)
        return compare(found) if compare else found

    def _read(self, surfaces: Sequence[Surface], layout: Layout, rows: Rows) -> tuple[Array, Array]:
        """The predictions and their deviations."""
        means, deviations = zip(*(surface(rows) for surface in surfaces), strict=True)
        value = within(np.stack(means, axis=-2), self.limits, cumulative=layout.cumulative)
        value[~rows.seen] = np.nan
        joint = np.stack(deviations, axis=-2)
        joint[:, ~rows.seen] = np.nan
        return value, joint


def _warnings(new: NewRows, reasons: Counter[str]) -> list[OverlapWarning]:
    lines = [
        f"  In {count:,}, '{name}' holds a label or an empty cell that the fit has never seen. They get no "
        "estimate."
        for name, count in new.strange.most_common(_MOST_REASONS)
    ]
    lines += [f"  In {count:,}, {reason}." for reason, count in reasons.most_common(_MOST_REASONS)]
    count = reasons.total() + np.count_nonzero(~new.rows.seen)
    heading = (
        f"{count:,} of the {len(new.rows):,} new rows lie outside the data's support, so their intervals are "
        "not to be trusted. They are marked in 'outside_support'."
    )
    return [OverlapWarning("\n".join([heading, *lines]))] if lines else []
