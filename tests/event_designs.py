"""Random cohorts with a time to an event, and start–stop tables. Each seed is another study.

Every covariate matters a little to the treatment, to each hazard and to censoring, with a slight bend and a
slight product. The truth comes from simulating many people who are never censored.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg

KINDS = ("weibull", "log-logistic", "crossing", "competing", "late entry", "ties", "dose", "trial")
TIMES, HORIZON = (1.0, 2.0, 3.0, 4.0), 4.0
_TRUTH_ROWS = 200_000


@dataclass
class Cohort:
    data: pd.DataFrame
    model: kg.Model
    at: list
    risks: np.ndarray  # (treatments, times)
    means: np.ndarray  # (treatments,) restricted to the horizon


def _covariates(n, columns, rng):
    z = np.sqrt(0.7) * rng.normal(size=(n, columns)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    z[:, 1::4] = np.where(z[:, 1::4] > 0, 1.0, -1.0)
    z[:, 2::4] = (np.exp(z[:, 2::4].clip(-3, 3) / 2) - 1.13) / 0.6
    return z


def _index(columns, rng, like=0.0):
    """A function of the covariates whose spread is about 1, and its slopes."""
    slopes = like + rng.normal(size=columns) / np.sqrt(columns)
    slopes /= np.sqrt(0.7 * slopes @ slopes + 0.3 * slopes.sum() ** 2)
    bend, product = 0.15 * rng.normal(size=2)
    return lambda x: x @ slopes + bend * (x[:, 0].clip(-3, 3) ** 2 - 1) + product * x[:, 1] * x[:, 3], slopes


def random_cohort(kind, seed, n=None, columns=None):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = n or int(rng.integers(200, 401) if kind == "trial" else rng.integers(800, 1501))
    columns = columns or int(rng.integers(5, 13))
    frailty, slopes = _index(columns, rng)
    treating, leaving, rival = (_index(columns, rng, like=rng.choice([-1, 1]) * slopes)[0] for _ in range(3))
    shape, scale = rng.uniform(0.8, 1.6), rng.uniform(4, 9)
    effect = rng.normal(-0.3, 0.3) * (rng.random() > 0.25)

    def lifetimes(x, d, rng):
        """The time and the cause of the first event."""
        response = np.tanh(d) if kind == "dose" else d
        eta = 0.7 * frailty(x) + effect * response * (1 + 0.3 * x[:, 0])
        if kind == "log-logistic":
            time = 0.7 * scale * np.exp((rng.logistic(size=len(x)) - 1.4 * eta) / (shape + 0.5))
        else:
            own = shape * np.exp(0.6 * (d - 0.5) + 0.2 * x[:, 1]) if kind == "crossing" else shape
            time = scale * (rng.exponential(size=len(x)) / np.exp(eta)) ** (1 / own)
        other = 10 * rng.exponential(size=len(x)) / np.exp(0.5 * rival(x) + 0.3 * response)
        other = other if kind == "competing" else np.inf
        first = np.minimum(time, other)
        return np.ceil(2 * first) / 2 if kind == "ties" else first, np.where(time < other, 1, 2)

    def people(count, rng):
        x = _covariates(count, columns, rng)
        if kind == "dose":
            d = 0.5 * treating(x) + rng.normal(size=count)
        else:
            d = (rng.random(count) < (0.5 if kind == "trial" else expit(0.8 * treating(x) - 0.2))).astype(int)
        time, cause = lifetimes(x, d, rng)
        entry = np.zeros(count)
        if kind == "late entry":
            entry = np.where(rng.random(count) < 0.3, 0.0, rng.uniform(0, 3, count) * expit(1 + x[:, 0] / 2))
        return (each[time > entry] for each in (x, d, time, cause, entry))

    x, d, time, cause, entry = (each[:n] for each in people(2 * n, rng))
    lost = 9 * rng.exponential(size=n) / np.exp(0.5 * leaving(x) + 0.3 * np.tanh(d))
    censoring = np.minimum(entry + lost, rng.uniform(3.2, 9, n))
    censoring = np.floor(2 * censoring) / 2 if kind == "ties" else censoring
    names = [f"x{j + 1}" for j in range(columns)]
    data = pd.DataFrame(x, columns=names).assign(
        d=d, time=np.minimum(time, censoring), status=np.where(time <= censoring, cause, 0), entry=entry
    )
    event = kg.Event("time", status="status", entry="entry" if kind == "late entry" else None)

    at = np.linspace(-1.5, 1.5, 7).tolist() if kind == "dose" else [0, 1]
    population, *_ = people(_TRUTH_ROWS, rng)
    fates = [lifetimes(population, np.full(len(population), value), rng) for value in at]
    times = [np.where(cause == 1, time, np.inf) for time, cause in fates]
    risks = np.array([[np.mean(each <= t) for t in TIMES] for each in times])
    means = np.array([each.clip(max=HORIZON).mean() for each in times])
    return Cohort(data, kg.Model.from_roles("d", event, names), at, risks, means)


POLICIES = {"never": 0, "always": 1, "if high": kg.When("marker", above=0.0, then=1, otherwise=0)}


def random_intervals(seed, n=2000, lost=0.15):
    """A marker responds to the treatment, and steers the next one, the hazard and censoring."""
    rng = np.random.default_rng([seed, len(KINDS)])
    cuts = np.cumsum(rng.choice([0.5, 1.0, 1.5], rng.integers(2, 5))).tolist()
    effect, rate, competing = rng.normal(-0.4, 0.2), rng.uniform(0.1, 0.25), 0.05 * rng.integers(2)

    def follow(count, rule, lost):
        x, d = rng.normal(size=(count, 2)), np.zeros(count)
        marker, ongoing, rows = 0.5 * x[:, 0] + rng.normal(size=count), np.ones(count, bool), []
        for start, end in pairwise([0.0, *cuts]):
            d = rule(marker, d, x).astype(float)
            rates = (
                lost * np.exp(0.5 * marker - 0.3 * d + 0.3 * x[:, 1]),
                rate * np.exp(0.5 * marker + effect * d + 0.3 * x[:, 1]),
                competing * np.exp(0.3 * x[:, 0]),
            )
            waits = rng.exponential(size=(3, count)) / (np.array(rates) + 1e-300)
            stop = np.minimum(start + waits.min(axis=0), end)
            period = {"start": start, "stop": stop, "status": np.where(stop < end, waits.argmin(axis=0), 0)}
            period |= {"id": np.arange(count), "d": d, "marker": marker, "x1": x[:, 0], "x2": x[:, 1]}
            rows.append(pd.DataFrame(period)[ongoing])
            ongoing = ongoing & (stop == end)
            marker = 0.6 * marker - 0.6 * d + 0.2 * x[:, 0] + 0.7 * rng.normal(size=count)
        return pd.concat(rows, ignore_index=True)

    def as_given(marker, earlier, x):
        return rng.random(len(x)) < expit(0.7 * marker + 1.6 * earlier + 0.3 * x[:, 0] - 0.6)

    data = follow(n, as_given, lost)
    rules = (lambda m, *_: 0 * m, lambda m, *_: 0 * m + 1, lambda m, *_: m > 0)
    count = _TRUTH_ROWS
    events = [table.stop[table.status == 1] for table in (follow(count, rule, 0.0) for rule in rules)]
    risks = np.array([[np.sum(each <= cut) / count for cut in cuts] for each in events])
    means = np.array([cuts[-1] - np.sum(cuts[-1] - each) / count for each in events])
    model = kg.Model.from_intervals("id", "start", "stop", "status", "d", ["x1", "x2"], "marker", cuts=cuts)
    return Cohort(data, model, list(POLICIES), risks, means)
