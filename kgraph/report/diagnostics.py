"""The diagnostics of each estimand, with how to read them."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from kgraph.pictures.scrutiny import figures
from kgraph.report import numbers
from kgraph.report.blocks import Absent, Block, Heading, Paragraph, Picture, Table
from kgraph.report.findings import thinned
from kgraph.report.numbers import Rounding
from kgraph.results.layout import long_name, role

_MOST_ROWS = 24
_CAPTIONS = {
    "retention": "Retention by visit and arm. An event is not leaving.",
    "balance": "Covariate balance. Weighting should bring the rows with a seen outcome close to the "
    "population they stand for: into the grey strip, or near it.",
    "overlap": "Overlap. Where the groups' predictions hardly meet, or a chance is near 0, the estimate "
    "leans on the model more than on data.",
    "fit": "Held-out fit of each component. A treatment or selection that is predicted almost perfectly "
    "means poor overlap.",
    "relevance": "The columns that the fits use. This describes prediction, not causes.",
    "naive": "Beside the complete-case answer, which ignores confounding and who is missing.",
}


def diagnostics(trees: Mapping[str, xr.DataTree] | Absent) -> Iterator[Block]:
    if isinstance(trees, Absent):
        yield trees
        return
    shown: list[xr.Dataset] = []
    for name, tree in trees.items():
        if len(trees) > 1:
            yield Heading(name)
        drawn, repeated = figures(tree), False
        for kind, figure in drawn.items():
            table = tree[kind].to_dataset()
            if any(table.equals(earlier) for earlier in shown):
                repeated = True
                continue
            shown.append(table)
            yield Picture.of(figure, _CAPTIONS[kind])
            if kind == "naive" and table.attrs["readout"] != "distribution":
                yield from _beside_complete_cases(table)
        if repeated:
            yield Paragraph("The diagnostics that it shares with an estimand above are not repeated.")


def _beside_complete_cases(both: xr.Dataset) -> Iterator[Table]:
    analysis, *dims = sorted(both["estimate"].dims, key=lambda dim: role(both, dim) is not None)
    tables = [thinned(both.isel({analysis: i}, drop=True)).kg.summary() for i in range(2)]
    if len(tables[0]) > _MOST_ROWS:
        return
    rounded = Rounding.to(np.concatenate([table["std_error"] for table in tables]))
    columns = numbers.points(both, dims, tables[0])
    for name, table in zip(("Adjusted", "Complete case"), tables, strict=True):
        columns.append((name, rounded.each(table["estimate"])))
        columns.append(
            (f"{numbers.level(both)} interval", rounded.intervals(table["ci_lower"], table["ci_upper"]))
        )
    yield Table(f"{long_name(both, 'estimate')}, adjusted and from complete cases", columns, len(dims))
