"""The diagnostics of each estimand, with how to read them."""

from collections.abc import Iterator, Mapping

import xarray as xr

from kgraph.pictures.scrutiny import figure
from kgraph.report.blocks import Absent, Block, Heading, Paragraph, Picture, Table
from kgraph.report.evidence import Analysis
from kgraph.results import numbers
from kgraph.results.headlines import plainly
from kgraph.scrutiny.diagnostics import FIRST_IMPUTATION

_CAPTIONS = {
    "retention": "Retention by visit and arm. Having an event does not count as leaving.",
    "balance": "Covariate balance. Weighting should bring the people with a seen outcome close to the "
    "population they stand for: into the grey strip, or near it.",
    "overlap": "Overlap, or positivity. Where the groups' predictions hardly meet, or a chance is near 0, "
    "the estimate leans on the model more than on data.",
}
_LEADING, _SLIGHT = 4, 0.02  # columns to name, and a share of a model's variation not worth naming


def diagnostics(analyses: Mapping[str, Analysis]) -> Iterator[Block]:
    shown: list[xr.Dataset] = []
    for name, analysis in analyses.items():
        if (tree := analysis.diagnostics) is None:
            continue
        if len(analyses) > 1:
            yield Heading(name)
        if isinstance(tree, Absent):
            yield tree
            continue
        tables = {kind: tree[kind].to_dataset() for kind in (*_CAPTIONS, "fit") if kind in tree.children}
        new = {kind: table for kind, table in tables.items() if not any(map(table.equals, shown))}
        if not shown and "n_imputations" in analysis.result.attrs:
            yield Paragraph(FIRST_IMPUTATION)
        shown += new.values()
        for kind, table in new.items():
            yield (
                _models(table, tree["relevance"].to_dataset()["fit_share"])
                if kind == "fit"
                else Picture.of(figure(table), _CAPTIONS[kind])
            )
        if len(new) < len(tables):
            yield Paragraph("The diagnostics that it shares with an estimand above are not repeated.")


def _models(fits: xr.Dataset, shares: xr.DataArray) -> Table:
    def leading(component: str) -> str:
        own = shares.sel(component=component).to_series() if component in shares["component"] else None
        return "" if own is None else ", ".join(own[own > _SLIGHT].nlargest(_LEADING).index)

    names = fits["component"].values.tolist()
    columns = [
        ("Model", list(map(plainly, names))),
        ("People", [f"{count:,}" for count in fits["rows"].values]),
        ("Variance explained", [numbers.percent(max(share, 0.0)) for share in fits["held_out_r2"].values]),
        ("Leans most on", list(map(leading, names))),
    ]
    note = (
        "Variance is explained in people whom the model was not fitted to. A treatment or dropout that is "
        "predicted almost perfectly means poor overlap. All this describes prediction, not causes."
    )
    return Table("The models behind the estimate", columns, remarks=1, note=note)
