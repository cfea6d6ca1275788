"""Predicting new rows, block by block."""

import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph._advice import setting
from kgraph.data import Array, Rows
from kgraph.data.new_rows import Encoding, NewRows
from kgraph.data.sums import map_reduce
from kgraph.errors import LimitError, OverlapWarning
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
from kgraph.results.layout import FREEDOM, SCORE_P
from kgraph.results.predictions import Layout
from kgraph.spec.design import Where

_KEPT = ("estimate", "std_error", "ci", "band", "effective_n", FREEDOM, SCORE_P)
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

    def predict(
        self,
        data: Any,
        where: Where,
        layout: Layout,
        compare: Callable[[xr.Dataset], xr.Dataset] | None,
        budget: int,
    ) -> tuple[xr.Dataset, list[OverlapWarning]]:
        new = self.encoding.read(data, where)
        n, points, draws = len(new.rows), prod(layout.shape), len(self.surfaces[0].errors)
        if (size := 8 * _VALUES * n * points) > 0.75 * budget:
            raise LimitError(
                f"Predictions for {n:,} rows at {points:,} points take {size_of(size)}, too much of the "
                f"memory budget of {size_of(budget)}. Predict the rows in parts, or fit again with fewer "
                "points in "
                f"'at' or more {setting('memory')}."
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
        means, deviations = zip(*(surface(rows) for surface in self.surfaces), strict=True)
        value = within(np.stack(means, axis=-2), self.limits, cumulative=layout.cumulative)
        value[~rows.seen] = np.nan
        joint = np.stack(deviations, axis=-2)
        joint[:, ~rows.seen] = np.nan
        found = layout.block(
            value, joint, self.limits, np.array([[surface.noise] for surface in self.surfaces])
        )
        return compare(found) if compare else found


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
