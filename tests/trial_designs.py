"""Random trials of 40 to 400 people, with no effect unless one is asked for. Each seed is another trial.

The allocation is stratified by two factors, which like the other covariates matter to the outcome. The
baseline score has a slight bend, and the noise is normal or skewed.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg

ALLOCATIONS = ("simple", "block", "minimised")
STRATA = ["site", "severe"]


@dataclass
class Trial:
    data: pd.DataFrame
    model: kg.Model
    baseline: list
    outcomes: list


def allocate(allocation, factors, rng):
    """Blocks of four within the factors' cells; or Pocock and Simon's minimisation, with a coin of 0.8."""
    n = len(factors)
    if allocation == "simple":
        return rng.integers(0, 2, n)
    arms = np.zeros(n, dtype=int)
    if allocation == "block":
        cells = np.unique(factors, axis=0, return_inverse=True)[1]
        for members in (np.flatnonzero(cells == cell) for cell in np.unique(cells)):
            arms[members] = rng.permuted(np.tile([0, 0, 1, 1], (n, 1)), axis=1).ravel()[: len(members)]
        return arms
    for at in range(n):
        excess = (factors[:at] == factors[at]).sum(axis=1) @ (2 * arms[:at] - 1)
        arms[at] = rng.random() < 0.5 - 0.3 * np.sign(excess)
    return arms


def random_trial(allocation, dropout, seed, sizes=(40, 400)):
    """Without `dropout` there is one visit. With it there are three, and a quarter leave."""
    rng = np.random.default_rng([seed, ALLOCATIONS.index(allocation), dropout])
    n, extra = int(sizes[0] * (sizes[1] / sizes[0]) ** rng.random()), int(rng.integers(0, 3))
    factors = np.column_stack([rng.integers(0, rng.integers(2, 4), n), rng.random(n) < 0.4])
    base, others = rng.normal(size=n), rng.normal(size=(n, extra))
    arm, skewed = allocate(allocation, factors, rng), rng.random() < 0.3
    mean = rng.uniform(0.3, 1.2) * base + 0.1 * rng.normal() * base**2 + others @ rng.normal(0, 0.3, extra)
    mean += rng.normal(0, 0.5, 3)[factors[:, 0]] + rng.normal(0, 0.5) * factors[:, 1]

    baseline = ["base", *(f"x{j}" for j in range(extra))]
    data = pd.DataFrame(np.column_stack([base, others]), columns=baseline)
    data = data.assign(site=np.array(list("abc"))[factors[:, 0]], severe=factors[:, 1], arm=arm)
    outcomes, error, last, stays = ["y1", "y2", "y3"][: 3 if dropout else 1], 0.0, base, np.ones(n, bool)
    for name in outcomes:
        stays &= rng.random(n) > dropout * expit(-2.5 + 0.5 * last)
        error = 0.6 * error + ((rng.gamma(4, size=n) - 4) / 2 if skewed else rng.normal(size=n))
        last = mean + error
        data[name] = np.where(stays, last, np.nan)
    randomised = allocation == "simple" or STRATA
    model = kg.Model.from_visits("arm", outcomes, [*baseline, *STRATA], randomised=randomised)
    return Trial(data, model, [*baseline, *STRATA], outcomes)


def trial_with_subgroups(seed):
    """The trial, its estimand, and each subgroup's effect, which varies with `severe` alone."""
    trial = random_trial(ALLOCATIONS[seed % 3], seed % 2 == 1, seed, sizes=(150, 600))
    trial.data[trial.outcomes] = trial.data[trial.outcomes].add(trial.data.eval("arm * severe * 0.8"), axis=0)
    sites = trial.data["site"].nunique()
    return trial, kg.Subgroups(["severe", "site", "base"], {"base": [0]}), np.r_[0, 0.8, [0.32] * (sites + 2)]


def survival_trial(seed):
    """The trial, and its effect on the risk by time 3. Two to six covariates are prognostic."""
    rng = np.random.default_rng([seed, len(ALLOCATIONS)])
    n, columns = int(40 * 10 ** rng.random()), int(rng.integers(2, 7))
    slopes, effect = rng.normal(size=columns), rng.normal(-0.3, 0.3)
    slopes *= rng.uniform(0.3, 0.9) / np.linalg.norm(slopes)
    x, arm = rng.normal(size=(n, columns)), rng.permutation(np.resize([0, 1], n))
    time = rng.exponential(5, n) / np.exp(x @ slopes + effect * arm)
    lost = np.minimum(rng.exponential(12, n), rng.uniform(3, 6, n))
    names = [f"x{j}" for j in range(columns)]
    data = pd.DataFrame(x, columns=names).assign(
        arm=arm, time=np.minimum(time, lost), status=1 * (time <= lost)
    )
    model = kg.Model.from_roles("arm", kg.Event("time", status="status"), names, randomised=True)
    hazards = 3 / 5 * np.exp(np.linalg.norm(slopes) * rng.normal(size=100_000))
    return Trial(data, model, names, ["time"]), np.mean(np.exp(-hazards) - np.exp(-hazards * np.exp(effect)))
