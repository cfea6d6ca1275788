"""Coverage of one coefficient: on panels, and by instruments that are strong or weak."""

from functools import partial

import numpy as np
import pandas as pd

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate


def _both(model, estimand, data, truth, **options):
    return [
        score(
            regression,
            kg.estimate(model, estimand, data, settings=kg.Settings(regression=regression), **options),
            truth,
        )
        for regression in ("learned", "linear")
    ]


def panels(seed):
    """Of 30 to 100 units over 3 to 12 periods, some adopt a policy. Errors are serially correlated."""
    rng = np.random.default_rng(seed)
    units, periods = rng.integers(30, 101), rng.integers(3, 13)
    level, trend = rng.normal(size=(units, 1)), rng.normal(size=periods).cumsum()
    adopts = np.where(rng.normal(size=(units, 1)) < level, rng.integers(1, periods, (units, 1)), periods)
    d, x = 1 * (np.arange(periods) >= adopts), level + rng.normal(size=(units, periods))
    shocks = rng.normal(size=(units, periods))
    noise = shocks + 0.5 * np.roll(shocks, 1, axis=1)
    unit, period = np.indices(d.shape).reshape(2, -1)
    columns = {"d": d, "x": x, "y": 0.5 * d + 2 * level + trend + 0.5 * x + noise}
    data = pd.DataFrame({name: each.ravel() for name, each in columns.items()}).assign(
        unit=unit, period=period
    )
    labels = (kg.Baseline(name, kind="discrete") for name in ("unit", "period"))
    return _both(kg.Model.from_roles("d", "y", [*labels, "x"]), kg.PerUnit(), data, 0.5, cluster="unit")


def instruments(f, seed):
    """The first stage's F is about `f`, the errors correlate at 0.7, and a tenth of outcomes are missing."""
    rng, n = np.random.default_rng(seed), 500
    x, (u, own, noise, error) = rng.normal(size=(n, 3)), rng.normal(size=(4, n))
    z = x[:, 0] + own
    d = np.sqrt(1.4 * f / n) * z + x.sum(axis=1) + u + 0.65 * noise
    y = np.where(rng.random(n) < 0.9, d + x @ [1, -1, 0.5] + u + 0.65 * error, np.nan)
    data = pd.DataFrame(x, columns=["x0", "x1", "x2"]).assign(z=z, d=d, y=y)
    return _both(
        kg.Model.from_roles("d", "y", ["x0", "x1", "x2"], instrument="z"), kg.PerUnit("z"), data, 1.0
    )


if __name__ == "__main__":
    parts = {"panels": panels, "strong": partial(instruments, 50), "weak": partial(instruments, 3)}
    options = arguments(__doc__, 300, parts)
    for part in options.parts:
        print(part)
        show(simulate(parts[part], options))
