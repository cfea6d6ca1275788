"""Whether a treatment that is said to be randomised looks so.

Within strata, it should be unrelated to every baseline column. The score test of that sums within sampling
units, so it holds for trials that randomise clusters too.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kgraph.data.rows import Array, Column, Rows
from kgraph.data.summed.table import Table

_BY_CHANCE = 1e-4
_MOST_LEVELS = 12  # of a label, the commonest, that are tested


def doubts(table: Table) -> Iterator[str]:
    model, rows = table.request.model, table.sample
    fields = (codec.field for codec in table.schema.codecs.values() if codec.field.period is None)
    names = [f.name for f in fields if f.part in ("covariate", "by") and f.kind != "opaque"]
    later = {name for node in _caused(table) for name in model[node].columns}
    baseline = [table.columns[name] for name in names if name not in {*later, *model.strata, *table.holes}]
    if not baseline or not table.holes.keys().isdisjoint((*model.treatment.columns, *model.strata)):
        return
    arms = np.hstack([_centred(column, rows, model.strata) for column in table.treatment])
    scores = [_scores(arms, _centred(column, rows, model.strata), rows) for column in baseline]
    each = [_p_value(score) for score in scores]
    if (p := min(len(each) * min(each), _p_value(np.hstack(scores)))) < _BY_CHANCE:
        name = table.schema.codecs[baseline[int(np.argmin(each))].name].field.stored
        yield (
            f"'{model.treatment.name}' is declared randomised, but the baseline predicts it far beyond "
            f"chance (p = {max(p, 1e-99):.0e}), above all '{name}'. If the allocation depended on that, list "
            "it in 'randomised'. If clusters were randomised, name them. If it was measured after the "
            "treatment, or this is no trial, the estimate may be confounded."
        )


def _caused(table: Table) -> set[str]:
    model = table.request.model
    return set(nx.descendants(model.graph, model.treatment.name))


def _centred(column: Column, rows: Rows, strata: tuple[str, ...]) -> Array:
    """(rows, features): the column's ranks or indicators, less their means within strata."""
    values = rows.columns[column.name]
    if column.kind == "continuous":
        features = pd.Series(values).rank().to_frame()
    else:
        commonest = np.argsort(column.counts, kind="stable")[::-1]
        features = pd.DataFrame(values[:, None] == commonest[1:_MOST_LEVELS], dtype=float)
    groups = [rows.columns[name] for name in strata] or np.zeros(len(rows))
    return np.asarray(features - features.groupby(groups).transform("mean"))


def _scores(arms: Array, features: Array, rows: Rows) -> Array:
    products = (arms[:, :, None] * features[:, None, :]).reshape(len(rows), -1)
    return np.asarray(pd.DataFrame(products).groupby(rows.unit).sum())


def _p_value(scores: Array) -> float:
    """Of (Σ s)ᵀ (Σ ssᵀ)⁻¹ (Σ s), which is the part of a constant that the scores explain."""
    scores = scores / (np.linalg.norm(scores, axis=0) + 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-8)
    return float(chdtrc(rank, scores.sum(axis=0) @ coefficients)) if rank else 1.0
