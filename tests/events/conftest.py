import numpy as np
import pandas as pd
import pytest

import kgraph as kg


def cohort(n, seed=0, *, competing=False, late=False, ties=False):
    """`x` raises the chance of treatment, of the event and of censoring. The treatment halves the hazard."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    d = (rng.random(n) < 1 / (1 + np.exp(-x))).astype(int)
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.5) if late else np.zeros(n)
    rates = 0.15 * np.exp(0.7 * x), 0.3 * np.exp(0.7 * x) / 2**d, np.full(n, 0.15 if competing else 1e-12)
    waits = rng.exponential(size=(3, n)) / rates
    time = entry + waits.min(axis=0)
    if ties:
        entry, time = np.floor(4 * entry) / 4, np.ceil(4 * time) / 4
    columns = {"x": x, "z": z, "d": d, "entry": entry, "time": time, "status": waits.argmin(axis=0)}
    return pd.DataFrame(columns)


def true_risks(times, x=None):
    """(arms, times), among people with these `x`, where no event competes."""
    x = np.random.default_rng(0).normal(size=200_000) if x is None else np.asarray(x)
    rates = 0.3 * np.exp(0.7 * x) / 2 ** np.arange(2)[:, None]
    return 1 - np.exp(-rates[:, :, None] * times).mean(axis=1)


def model_of(baseline=(), **event):
    return kg.Model.from_roles("d", kg.Event("time", **{"status": "status"} | event), baseline)


@pytest.fixture(scope="session")
def people():
    return cohort(600)
