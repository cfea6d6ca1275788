"""Small tables with a column of each ordinary type, and models for them."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg
from kgraph.estimation.nuisances import Nuisances

BASELINE = ["x", "z", "site", "smoker"]


def study(n=60, seed=0, arms=None, shift=0.0):
    """A dose, or so many `arms`. Outcomes go missing by 'x' and the follow-up 'm'."""
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(shift, 1, n), rng.normal(5, 3, n), rng.standard_normal((3, n))
    d = 0.4 * x + e[0]
    if arms:
        d = np.argsort(np.argsort(d)) * arms // n
    m = 0.6 * d + 0.3 * x + e[1] + shift
    site, smoker = rng.choice(["north", "east", "west"], n), rng.random(n) < 0.2
    y = 2 + np.sin(d) + x + 0.5 * m + 0.4 * (site == "east") + 0.3 * e[2]
    seen = rng.random(n) < expit(1.3 + 0.4 * x + 0.3 * m)
    columns = {"x": x, "z": z, "site": site, "smoker": smoker, "d": d, "m": m}
    return pd.DataFrame({**columns, "y": np.where(seen, y, np.nan)})


def model(dynamic=False, baseline=BASELINE, **options):
    """The full graph. `options` gives a node more arguments, by its name."""
    with kg.Model() as declared:
        xs = [kg.Baseline(name, **options.get(name, {})) for name in baseline]
        causes = [*xs, kg.Treatment("d", xs, **options.get("d", {}))]
        if dynamic:
            causes.append(kg.FollowUp("m", causes, **options.get("m", {})))
        kg.Outcome("y", causes, **options.get("y", {}))
        kg.Selection("s", causes, **{"columns": [], **options.get("s", {})})
    return declared


def run(declared, estimand, data, *, target=None, weights=None, cluster=None, rng=0, **settings):
    """Estimate with few draws. Tables this small have weak support, and no other warning is allowed."""
    arguments = {"target": target, "weights": weights, "cluster": cluster, "rng": rng}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", kg.OverlapWarning)
        return kg.estimate(
            declared, estimand, data, **arguments, settings=kg.Settings(**{"draws": 20, **settings})
        )


def prepared(declared, estimand, data, settings, **arguments):
    """A plan's one chain, and a fits for it."""
    blueprint = kg.plan(declared, estimand, data, settings=kg.Settings(**settings), **arguments)._blueprint
    ((chain,),) = (query.chains for query in blueprint.queries.values())
    return chain, Nuisances(blueprint).fits(None)


def assert_close(result, reference, errors):
    """Estimates within so many standard errors of the reference's, and standard errors likewise."""
    error = reference.std_error.values
    np.testing.assert_array_less(np.abs(result.estimate.values - reference.estimate.values), errors * error)
    np.testing.assert_allclose(result.std_error.values, error, rtol=max(2 * errors, 1e-12))
