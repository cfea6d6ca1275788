"""Grouped data, doses as they come, and binary outcomes, each with a known truth."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import kgraph as kg

_NODES, _MASS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True)
class Case:
    """`truth` is E[Y(d)] at each of `at`. Effects are taken against the first."""

    data: pd.DataFrame
    at: list
    truth: np.ndarray
    design: dict = field(default_factory=dict)
    scales: tuple = ("difference",)

    @property
    def model(self):
        others = [name for name in self.data if name not in ("d", "y", "unit")]
        return kg.Model.from_roles(treatment="d", outcome="y", baseline=others)

    def estimate(self, **options):
        return kg.estimate(self.model, kg.ATE(self.at), self.data, **self.design, **options)

    def effect(self, result, scale):
        link = {"difference": lambda mean: mean, "ratio": np.log, "odds_ratio": logit}[scale]
        truth = link(self.truth[1:]) - link(self.truth[0])
        found = result.kg.contrast(self.at[0], scale).isel(d=slice(1, None))
        return found, truth if scale == "difference" else np.exp(truth)


def _named(codes):
    return np.char.add("g", codes.astype(str))


def _grouped(rng, shared, columns, arms, **design):
    """`shared` drives both the treatment and the outcome, whose effect is 1. A fifth of outcomes are lost."""
    n = len(shared)
    x = rng.standard_normal(n)
    index = shared + 0.5 * x
    d = (index + rng.logistic(size=n) > 0).astype(int) if arms else 0.7 * index + rng.standard_normal(n)
    y = d + 1.5 * shared + x + rng.standard_normal(n)
    data = pd.DataFrame({**columns, "x": x, "d": d, "y": np.where(rng.random(n) < expit(1.6 + x), y, np.nan)})
    # Without clusters, the population is that of the levels at hand.
    level = 0.0 if design else 1.5 * shared.mean()
    return Case(data, [0, 1], level + np.array([0.0, 1.0]), design)


def small_levels(seed, levels=200, size=5, arms=False, cluster=False):
    rng = np.random.default_rng(seed)
    family = np.repeat(np.arange(levels), size)
    design = {"cluster": "family"} if cluster else {}
    return _grouped(rng, rng.standard_normal(levels)[family], {"family": _named(family)}, arms, **design)


def nested(seed, cluster=False):
    """Four classes in each of 40 schools. With `cluster`, only the class is adjusted for."""
    rng = np.random.default_rng(seed)
    room = np.repeat(np.arange(160), 6)
    shared = 0.7 * rng.standard_normal(40)[room // 4] + 0.7 * rng.standard_normal(160)[room]
    columns = {"class": _named(room), "unit" if cluster else "school": _named(room // 4)}
    return _grouped(rng, shared, columns, True, **({"cluster": "unit"} if cluster else {}))


def crossed(seed):
    rng = np.random.default_rng(seed)
    worker, firm = rng.integers(150, size=1200), rng.integers(60, size=1200)
    shared = 0.7 * rng.standard_normal(150)[worker] + 0.7 * rng.standard_normal(60)[firm]
    return _grouped(rng, shared, {"worker": _named(worker), "firm": _named(firm)}, False)


def postcodes(seed):
    rng = np.random.default_rng(seed)
    area, codes = rng.integers(60, size=1200), 10_000 + rng.choice(89_999, 60, replace=False)
    return _grouped(rng, rng.standard_normal(60)[area], {"postcode": codes[area]}, True)


def dates(seed):
    rng = np.random.default_rng(seed)
    day = rng.integers(4 * 365, size=1500)
    date = pd.Timestamp("2018-01-01") + pd.to_timedelta(day, "D")
    shared = day / 1000 + np.sin(2 * np.pi * day / 365.25 + rng.uniform(0, 7)) + 1.2 * (date.dayofweek > 4)
    return _grouped(rng, 0.8 * (shared - shared.mean()), {"date": date}, True)


def dropout_by_site_and_arm(seed):
    """The treated leave the sites where the treatment works best."""
    rng = np.random.default_rng(seed)
    site, (level, gain) = rng.integers(30, size=1500), rng.standard_normal((2, 30))
    d = (0.5 * level[site] + rng.logistic(size=1500) > 0).astype(int)
    y = level[site] + d * (1 + gain[site]) + rng.standard_normal(1500)
    seen = rng.random(1500) < expit(1.2 + 0.5 * level[site] - d * gain[site])
    data = pd.DataFrame({"site": _named(site), "d": d, "y": np.where(seen, y, np.nan)})
    return Case(data, [0, 1], level.mean() + np.array([0, 1 + gain.mean()]))


def _dosed(seed, dose, response, at):
    rng = np.random.default_rng(seed)
    x, z, noise = rng.standard_normal((3, 1200))
    d = dose(rng, 0.6 * x + 0.8 * noise)
    y = response(d) + x + np.sin(z) + rng.standard_normal(1200)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": np.where(rng.random(1200) < expit(1.4 + x), y, np.nan)})
    return Case(data, at, response(np.array(at, dtype=float)))


def _binary(seed, arms, level):
    rng = np.random.default_rng(seed)
    x, z, noise = rng.standard_normal((3, 1500))
    d = (0.8 * x + rng.logistic(size=1500) > 0).astype(int) if arms else 0.5 * x + 0.85 * noise
    y = rng.random(1500) < expit(level + 0.7 * d + 0.7 * x)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": np.where(rng.random(1500) < expit(1.4 + z), y, np.nan)})
    at = [0, 1] if arms else [0.0, -1.5, -1.0, -0.5, 0.5, 1.0, 1.5]
    truth = expit(level + 0.7 * np.array(at)[:, None] + 0.7 * _NODES) @ _MASS / _MASS.sum()
    return Case(data, at, truth, scales=("difference", "ratio", "odds_ratio"))


KINDS = {
    "families": small_levels,
    "families-past-the-limit": partial(small_levels, levels=900, size=3),
    "label-is-cluster": partial(small_levels, levels=50, size=20, arms=True, cluster=True),
    "label-inside-cluster": partial(nested, cluster=True),
    "nested": nested,
    "crossed": crossed,
    "dropout-by-site-and-arm": dropout_by_site_and_arm,
    "postcodes": postcodes,
    "dates": dates,
    "no-dose": partial(
        _dosed,
        dose=lambda rng, u: (u > 0) * np.exp(1 + u + 0.5 * rng.standard_normal(len(u))),
        response=lambda d: (d > 0) + 0.02 * d,
        at=[0.0, 2.0, 5.0, 10.0, 15.0],
    ),
    "full-course": partial(
        _dosed,
        dose=lambda rng, u: np.minimum(10 + 3 * u, 11.0),
        response=lambda d: 0.1 * d + (d == 11),
        at=[11.0, 6.0, 8.0, 10.0, 10.7],
    ),
    "long-tail": partial(
        _dosed, dose=lambda rng, u: np.exp(2.5 * u), response=np.log, at=[0.05, 0.1, 1.0, 10.0, 40.0]
    ),
    "counts": partial(
        _dosed,
        dose=lambda rng, u: rng.poisson(2 * np.exp(0.7 * u)),
        response=np.sqrt,
        at=[0.0, 1.0, 2.0, 4.0, 7.0],
    ),
    "common-event": partial(_binary, arms=True, level=-0.7),
    "rare-event": partial(_binary, arms=True, level=-4.6),
    "rare-event-by-dose": partial(_binary, arms=False, level=-4.0),
}
