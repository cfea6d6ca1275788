"""Simulated studies whose truth is known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import kgraph as kg


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    truth: Callable  # E[Y(d)]
    at: np.ndarray | None = None
    extra: dict = field(default_factory=dict)
    fresh: Callable | None = None  # from a count to new rows, and E[Y(d) | baseline] for each

    @property
    def baseline(self):
        return [name for name in self.data if name.startswith("x")]

    @property
    def model(self):
        followup = ["m"] if "m" in self.data else []
        return kg.Model.from_roles(treatment="d", outcome="y", baseline=self.baseline, followup=followup)


def frame(x, seen, y, **columns):
    covariates = {f"x{j + 1}": x[:, j] for j in range(x.shape[1])}
    return pd.DataFrame({**covariates, **columns, "y": np.where(seen, y, np.nan)})


def _coin(rng, logit):
    return rng.random(len(logit)) < expit(logit)


def _correlated(rng, n, correlation):
    return rng.standard_normal((n, len(correlation))) @ np.linalg.cholesky(correlation).T


def wiggly(n, seed):
    rng = np.random.default_rng(seed)
    x, e = rng.standard_normal((n, 6)), rng.standard_normal((2, n))
    x1, x2, x3, x4 = x.T[:4]
    d = 0.6 * np.sin(x1) + 0.4 * x2 + 0.8 * e[0]
    y = np.sin(2 * d) + 1.5 * np.sin(x1) + x2 + 0.5 * d * x3**2 + 0.5 * x2 * x4 + 0.5 * e[1]
    seen = _coin(rng, 0.3 + 0.5 * d - x2 + 0.5 * x3**2)
    return Study(frame(x, seen, y, d=d), lambda d: np.sin(2 * d) + 0.5 * d, np.linspace(-1.3, 1.3, 27))


def wide(n, seed):
    """After Colangelo and Lee."""
    rng = np.random.default_rng(seed)
    x = _correlated(rng, n, np.eye(100) + 0.5 * (np.eye(100, k=1) + np.eye(100, k=-1)))
    b, e = x @ np.arange(1, 101) ** -2.0, rng.standard_normal((2, n))
    d = ndtr(3 * b) + 0.75 * e[0]
    y = 1.2 * d + d**2 + 1.2 * b + d * x[:, 0] + e[1]
    seen = _coin(rng, 0.5 + 0.5 * d + b)
    return Study(frame(x, seen, y, d=d), lambda d: 1.2 * d + d**2, np.linspace(-0.5, 1.5, 21))


def kink(n, seed):
    rng = np.random.default_rng(seed)
    x, e = rng.standard_normal((n, 4)), rng.standard_normal((2, n))
    d = 0.6 * x[:, 0] + 0.8 * e[0]
    y = np.abs(d) + x[:, 0] + np.sin(x[:, 1]) + (0.3 + 0.5 * np.abs(d)) * e[1]
    return Study(frame(x, _coin(rng, 0.5 + x[:, 0] - 0.5 * d), y, d=d), np.abs, np.linspace(-1.5, 1.5, 31))


def mediated(n, seed, binary=False):
    """Dropout follows the mediator. `extra` holds the other populations' truths, and a target."""
    rng = np.random.default_rng(seed)
    x, e = rng.standard_normal((n, 4)), rng.standard_normal((3, n))
    d = _coin(rng, 0.8 * x[:, 0]).astype(int) if binary else 0.5 * x[:, 0] + 0.8 * e[0]
    g = (lambda d: 0.5 * d) if binary else (lambda d: np.sin(1.5 * d))
    m = 0.8 * d + 0.5 * x[:, 1] + e[1]
    y = g(d) + m + 0.25 * m**2 + x[:, 0] + 0.5 * e[2]

    def mean(d, x2=0.0, variance=1.25):
        u = 0.8 * d + 0.5 * x2
        return g(d) + u + 0.25 * (u**2 + variance)

    target = rng.standard_normal((n, 4)) + np.array([0.5, 0.5, 0, 0])
    extra = {
        "att": lambda d, r: mean(d) + (0.350 * (2 * r - 1) if binary else 0.5618 * r),
        "cate": lambda d, v: mean(d, v, 1.0),
        "shift": lambda d: mean(d, 0.5) + 0.5,
        "target": pd.DataFrame(target, columns=["x1", "x2", "x3", "x4"]),
    }
    data = frame(x, _coin(rng, 0.6 + 1.2 * m - 0.3 * d), y, d=d, m=m)
    return Study(data, mean, None if binary else np.linspace(-1.2, 1.2, 25), extra)


def mediated_binary(n, seed):
    return mediated(n, seed, binary=True)


def sparse_binary(n, seed):
    """After Bia, Huber and Lafférs."""
    rng = np.random.default_rng(seed)
    j = np.arange(1, 101)
    x, e = _correlated(rng, n, 0.5 ** np.abs(j[:, None] - j)), rng.standard_normal((3, n))
    b = x @ (0.4 / j**2)
    d = (b + e[0] > 0).astype(int)
    return Study(frame(x, b + d + e[1] > 0, d + b + e[2], d=d), lambda d: 1.0 * d)


def curved_binary(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 10))
    x1, x2, x3 = x.T[:3]
    h = np.sin(1.5 * x1) + 0.5 * (x2**2 - 1)
    c = np.clip(h, -2, 2)
    d = _coin(rng, 0.8 * c).astype(int)
    seen = _coin(rng, 0.7 + 0.5 * d + 0.7 * np.tanh(x1 * x3) - 0.5 * c)
    y = d * (1 + 0.5 * x3) + 1.5 * h + x1 * x3 + rng.standard_normal(n)
    return Study(frame(x, seen, y, d=d), lambda d: 1.0 * d)


def spread(n, seed):
    """The confounder moves only the spread. `extra["cdf"]` is the law of Y(d), which is d + (0.4 or 2) e."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 4))
    d = _coin(rng, 1.2 * x[:, 0]).astype(int)
    y = d + np.where(x[:, 0] > 0, 2.0, 0.4) * rng.standard_normal(n)
    extra = {"cdf": lambda d, y: (ndtr((y - d) / 2.0) + ndtr((y - d) / 0.4)) / 2}
    return Study(frame(x, _coin(rng, 1 + 0.7 * x[:, 0]), y, d=d), lambda d: 1.0 * d, extra=extra)


def hinge(n, seed):
    """No effect below a threshold dose, even noise, and a confounder that acts through its size."""
    rng = np.random.default_rng(seed)
    x, e = rng.standard_normal((n, 3)), rng.standard_normal((2, n))
    size = np.abs(x[:, 0]) - np.sqrt(2 / np.pi)
    d = 0.8 * size + 0.9 * e[0]
    y = 1.5 * np.maximum(d - 0.4, 0) + size + 0.5 * x[:, 1] + 0.6 * e[1]
    data = frame(x, _coin(rng, 1 + x[:, 1]), y, d=d)
    return Study(data, lambda d: 1.5 * np.maximum(d - 0.4, 0), np.linspace(-1.4, 1.4, 29))


def saturating(n, seed):
    """A log-normal dose with diminishing returns, and a binary outcome."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 3))
    d = np.exp(0.4 * x[:, 0] + 0.8 * rng.standard_normal(n))
    y = 2 * d / (1 + d) - 1 + 0.6 * x[:, 0] + 0.8 * rng.standard_normal(n) > 0
    data = frame(x, _coin(rng, 1 + 0.5 * x[:, 0]), y, d=d)
    return Study(data, lambda d: ndtr(2 * d / (1 + d) - 1), np.linspace(0.25, 4, 16))
