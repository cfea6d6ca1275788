"""Holes in a study's strongest confounders."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

CAUSES = ("chance", "covariates", "treatment", "outcome")  # each kind depends on the earlier ones too


def _explained(column, response):
    """The share of a response's variance between a column's levels, or its sixths."""
    groups = pd.qcut(column, 6, duplicates="drop") if column.nunique() > 12 else column
    return response.groupby(groups, observed=True).transform("mean").var() / response.var()


def strongest_confounders(data, baseline, count=3):
    strength = {name: _explained(data[name], data.d) * _explained(data[name], data.y) for name in baseline}
    return sorted(baseline, key=lambda name: -np.nan_to_num(strength[name]))[:count]


def _score(column):
    ranks = (column if column.dtype.kind == "f" else pd.Series(pd.factorize(column)[0])).rank()
    return ((ranks - ranks.mean()) / ranks.std()).fillna(0).to_numpy()


def with_holes(data, columns, complete, cause, rng):
    """Each of the `columns` lacks a fifth to two fifths of its cells, at random given what is complete."""
    data, level = data.copy(), CAUSES.index(cause)
    causes = [data[rng.choice(complete)] if len(complete) else 0 * data.d, data.d, data.y]
    for name in columns:
        signs = rng.choice([-0.6, 0.6], 3) * (np.arange(3) < level) * [1, "d" not in columns, 1]
        odds, share = signs @ [_score(each) for each in causes], rng.uniform(0.2, 0.4)
        intercept = brentq(lambda at, odds=odds, share=share: expit(odds + at).mean() - share, -9, 9)
        data[name] = data[name].mask(rng.random(len(data)) < expit(odds + intercept))
    return data
