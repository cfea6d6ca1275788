"""Who is missing in each arm, and how the propensities of treatment and of selection are spread there."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kgraph.data import Array, Rows
from kgraph.estimation.links.readouts import Treatments
from kgraph.estimation.nuisances import Nuisances
from kgraph.planning.groups import Groups
from kgraph.planning.links import Link
from kgraph.planning.readouts import TreatmentOf
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Chain, Propensities
from kgraph.results.layout import label_text

_QUANTILES = {
    "minimum": 0.0,
    "p05": 0.05,
    "p25": 0.25,
    "median": 0.5,
    "p75": 0.75,
    "p95": 0.95,
    "maximum": 1.0,
}
_ROWS = 16_384


def overlap(chain: Chain, nuisances: Nuisances) -> xr.Dataset:
    """Over several visits, each period has its own groups: those at risk, by the treatment that they get."""
    model = nuisances.tables["source"].request.model
    if not model.is_sequential:
        return _of_period(chain.propensities, "source", nuisances, "", True)
    parts = (
        _of_period(each.propensities, each.sample, nuisances, f"{each.name}, ", each.treatment is not None)
        for each in chain.periods
    )
    tables = list(parts)
    scores = sorted(dict.fromkeys(s for each in tables for s in each["score"].values), key="P(seen)".__eq__)
    return xr.concat([each.reindex(score=scores) for each in tables], "group", data_vars="all", join="exact")


def _of_period(
    propensities: Propensities, sample: SampleName, nuisances: Nuisances, prefix: str, treats: bool
) -> xr.Dataset:
    """Counts are of all rows. Quantiles are of held-out predictions on a bounded sample."""
    table, readout = nuisances.tables[sample], propensities.treatment.readout
    assert isinstance(readout, TreatmentOf)
    columns = readout.columns or table.treatment
    known = tuple(flag for column in columns for flag in column.present)
    rows = table.sample[table.sample.pass_(known)][:_ROWS]
    groups = Groups.of(columns, rows)
    counts = table.total(lambda block: groups.count(block[block.pass_(known)]))
    present = np.flatnonzero(counts[0])
    total, missing = counts[:, present]

    scores = dict(_treatment_scores(propensities.treatment, nuisances, rows) if treats else ())
    if selection := propensities.selection:
        scores["P(seen)"] = np.clip(1 - _held_out(selection, nuisances, rows)[:, 0], 0.0, 1.0)
    quantiles, group = np.full((len(_QUANTILES), len(scores), len(present)), np.nan), groups(rows)
    for index, code in enumerate(present):
        if scores and (member := group == code).any():
            values = np.array(list(scores.values()))[:, member]
            quantiles[..., index] = np.quantile(values, list(_QUANTILES.values()), axis=1)
    return xr.Dataset(
        {"rows": ("group", total), "missing": ("group", missing), "missing_share": ("group", missing / total)}
        | {name: (("score", "group"), values) for name, values in zip(_QUANTILES, quantiles, strict=True)},
        {"score": np.array(list(scores), str), "group": [prefix + groups.name(int(c)) for c in present]},
    )


def _treatment_scores(step: Link, nuisances: Nuisances, rows: Rows) -> Iterator[tuple[str, Array]]:
    """The treatments of several periods share their scores' names."""
    table = nuisances.tables[step.sample]
    assert isinstance(step.readout, TreatmentOf)
    if not step.readout.columns:
        return
    shared = "treatment" if len(table.request.model.treatments) > 1 else ""
    treatments, predicted = Treatments.of(step.readout.columns, table), _held_out(step, nuisances, rows).T
    arms = list(zip(treatments.arms, predicted, strict=False))
    for codes, chance in arms[len(arms) == 2 :]:
        pairs = zip(treatments.discrete, codes, strict=True)
        arm = (f"{shared or name} = {label_text(table.columns[name].levels[code])}" for name, code in pairs)
        yield f"P({', '.join(arm)})", np.clip(chance, 0.0, 1.0)
    for coordinate, expected in zip(treatments.doses.items, predicted[len(arms) :], strict=True):
        dose, name = rows[np.argsort(rows.columns[coordinate.column.name])], coordinate.column.name
        yield f"predicted {shared or name}", np.interp(expected, coordinate(dose)[:, 0], dose.columns[name])


def _held_out(step: Link, nuisances: Nuisances, rows: Rows) -> Array:
    ridge = nuisances.pilot.ridge(step)
    return np.asarray(
        (ridge.basis(rows) @ ridge.held_out)[nuisances.pilot.split.fold_of(rows), np.arange(len(rows))]
    )


def retention(records: list[dict[str, Any]]) -> xr.Dataset:
    """A result's counts by period and arm, with the share of each arm that has not left."""
    table = pd.DataFrame(records).rename(columns={"arm": "group"})
    order = {name: table[name].unique().astype(str) for name in ("period", "group")}
    counts = table.set_index(list(order)).to_xarray().reindex(order).assign_coords(order)
    left = counts["left"].cumsum("period") / counts["at_risk"].isel(period=0, drop=True)
    found: xr.Dataset = counts.assign(retained=1 - left)
    return found
