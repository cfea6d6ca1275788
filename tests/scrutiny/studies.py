"""Small studies for the diagnostics and bounds, with their latent columns left in the table."""

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg

QUICK = kg.Settings(rank=32, draws=50)
PAPER = kg.Settings(rank=32, draws=50, tuning="paper")


def roles(*baseline, **others):
    return kg.Model.from_roles(treatment="d", outcome="y", baseline=baseline, **others)


def observational(n, seed=0):
    """'x' confounds and drives selection, 'site' moves the outcome, and 'noise' does nothing."""
    rng = np.random.default_rng(seed)
    x, noise, e = rng.standard_normal((3, n))
    site = rng.choice(["north", "south", "west"], n)
    d = (rng.random(n) < expit(0.8 * x)).astype(int)
    y = d + 1.5 * x + 0.5 * (site == "west") + 0.5 * e
    seen = rng.random(n) < expit(1.2 + 0.5 * x)
    columns = {"x": x, "noise": noise, "site": site, "d": d, "y": np.where(seen, y, np.nan)}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, n), "school": np.arange(n) // 4})


def attrition(n, seed, confounding=0.0):
    """High outcomes are seen more often, and so are the treated. 'x' is binary."""
    rng = np.random.default_rng(seed)
    x, e = rng.integers(2, size=n), rng.standard_normal((2, n))
    d = (rng.random(n) < expit(confounding * (x - 0.5))).astype(int)
    seen = e[0] + e[1] + 0.8 * d + 0.6 * x > 0
    return pd.DataFrame({"x": x, "d": d, "y": np.where(seen, 0.5 * d + 2 * x + e[0], np.nan)})


def literal_lee(data, weight=None):
    """Sort the arm that sees more, and cut its excess mass off either end."""
    data = data.assign(w=1.0 if weight is None else weight)
    arms = [data[data.d == d] for d in sorted(data.d.unique())]
    rates = [np.average(arm.y.notna(), weights=arm.w) for arm in arms]
    more = int(rates[1] > rates[0])
    kept, cut = (arms[arm].dropna(subset="y").sort_values("y") for arm in (1 - more, more))
    mass, ends = cut.w.sum() * min(rates) / max(rates), []
    for ordered in (cut, cut[::-1]):
        taken = np.clip(mass - (ordered.w.cumsum() - ordered.w), 0, ordered.w)
        ends.append(np.average(ordered.y, weights=taken) - np.average(kept.y, weights=kept.w))
    return np.sort((2 * more - 1) * np.array(ends)), 1 - min(rates) / max(rates)


def hidden_confounder(n, seed):
    """Binary 'x' and 'u' set the chance of treatment, `p`. The effect is 1, and 'u' adds 1 as well."""
    rng = np.random.default_rng(seed)
    x, u = rng.integers(2, size=(2, n))
    p = 0.2 + 0.2 * x + 0.4 * u
    d = (rng.random(n) < p).astype(int)
    return pd.DataFrame({"x": x, "u": u, "p": p, "d": d, "y": d + x + u + rng.standard_normal(n)})
