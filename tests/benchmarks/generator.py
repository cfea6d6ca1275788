"""Studies drawn at random: each seed is another set of covariates, confounders, response and noise.

Methods are developed on `DEVELOPMENT` seeds. Figures are published from `SEALED` ones, which are run only
once the method is fixed; after a change that they prompted, move `SEALED` on to a fresh range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from tests.designs import Study

DEVELOPMENT, SEALED = 0, 500_000

_POPULATION = 200_000
_COLUMNS = {"normal": 0.45, "skewed": 0.17, "binary": 0.15, "count": 0.1, "few": 0.08, "many": 0.05}

# Each shape takes standardised columns z and numbers c between -0.8 and 0.8.
MATCHED = {
    "line": lambda z, c: z[0],
    "step": lambda z, c: z[0] > c[0],
    "kink": lambda z, c: np.maximum(z[0] - c[0], 0) if c[1] > 0 else np.abs(z[0] - c[0]),
    "square": lambda z, c: z[0] ** 2,
    "product": lambda z, c: z[0] * z[1],
    "corner": lambda z, c: (z[0] > 0.6 * c[0]) & (np.sign(c[2]) * z[1] > 0.6 * c[1]),
}
UNMATCHED = {
    "bump": lambda z, c: np.exp(-((z[0] - c[0]) ** 2 + (z[1] - c[1]) ** 2) / (1 + c[2] / 2)),
    "ripple": lambda z, c: np.sin((2.5 + c[0]) * z[0] + 4 * c[1]),
    "slanted ripple": lambda z, c: np.sin((1.3 + c[0] / 2) * (z[0] - z[1]) + 4 * c[1]),
    "ridge": lambda z, c: np.abs(np.tanh((z[0] + z[1] - z[2] + z[3]) / 2 + c[0])),
    "disc": lambda z, c: (z[0] - c[0] / 2) ** 2 + z[1] ** 2 < 1.2,
    "largest": lambda z, c: np.maximum(np.maximum(z[0], -z[1]), z[2]),
    "triple": lambda z, c: np.tanh(z[0] * z[1]) * np.tanh(z[2] + c[0]),
    "ring": lambda z, c: np.exp(-2 * (np.hypot(z[0] - c[0] / 2, z[1]) - 1.2) ** 2),
    "ratio": lambda z, c: (z[0] + c[0]) / (1 + (z[1] - c[1]) ** 2),
    "staircase": lambda z, c: np.floor(z[0] + c[0] * z[1] + c[1]),
    "wedge": lambda z, c: z[0] > np.abs(z[1] - c[0]) - 0.8,
    "switch": lambda z, c: np.where(z[0] > c[0], np.tanh(z[1]), np.abs(z[2]) - 0.8),
}
RESPONSES = {
    "flat": lambda u, c: 0 * u,
    "straight": lambda u, c: 0.6 * u,
    "saturating": lambda u, c: np.tanh(1.5 * (u + 0.5 + c / 2)),
    "bent": lambda u, c: np.maximum(u - c, 0),
    "peaked": lambda u, c: 1.2 * np.exp(-((u - c) ** 2) / 0.6),
    "wavy": lambda u, c: 0.6 * np.sin(2.2 * u + 4 * c),
}


def _standard(values):
    return (values - values.mean()) / values.std()


@dataclass(frozen=True)
class World:
    """A large population with everything but the noise, from which a study draws its rows."""

    seed: int
    arms: bool
    dynamic: bool

    def _rng(self, part):
        return np.random.default_rng([self.seed, self.arms, self.dynamic, part])

    @cached_property
    def traits(self):
        rng = self._rng(0)
        return {
            "terms": "unmatched" if self.seed % 5 < 2 else "matched",
            "treatment": rng.choice(
                ["two arms", "two arms", "three arms"] if self.arms else ["even", "even", "skewed", "mass"]
            ),
            "response": "arms" if self.arms else rng.choice(list(RESPONSES)),
            "outcome": rng.choice(["normal", "heavy-tailed", "uneven", "binary"], p=[0.4, 0.2, 0.2, 0.2]),
        }

    @cached_property
    def covariates(self):
        """Correlated through a chain and a common factor. The first four are always measurements."""
        rng = self._rng(1)
        count, chain, common = rng.integers(5, 31), rng.uniform(0, 0.5), rng.uniform(0, 0.25)
        kinds = [*rng.choice(["normal", "skewed"], 4, p=[0.75, 0.25])]
        kinds += [*rng.choice(list(_COLUMNS), count - 4, p=list(_COLUMNS.values()))]
        shared, own = rng.standard_normal((2, _POPULATION))
        columns = {}
        for j, kind in enumerate(rng.permutation(kinds)):
            own = chain * own + np.sqrt(1 - chain**2) * rng.standard_normal(_POPULATION)
            z = np.sqrt(common) * shared + np.sqrt(1 - common) * own
            if kind in ("few", "many"):
                levels = rng.integers(3, 7) if kind == "few" else rng.integers(20, 81)
                names = [f"level {k}" for k in rng.permutation(levels)]
                values = pd.Categorical.from_codes((ndtr(z) * levels).astype(int), names)
            elif kind == "binary":
                values = (z > rng.uniform(-1, 1)).astype(int)
            elif kind == "count":
                values = rng.poisson(rng.uniform(1, 5) * np.exp(0.4 * z))
            else:
                values = rng.uniform(1, 20) * (
                    z + 3 if kind == "normal" else np.exp(rng.uniform(0.4, 0.9) * z)
                )
            columns[f"x{j + 1}"] = values
        return pd.DataFrame(columns)

    def _measurements(self, rng, count):
        x = self.covariates
        names = [name for name in x if x[name].dtype == float]
        return [_standard(x[name].to_numpy()).clip(-4, 4) for name in rng.choice(names, count, replace=False)]

    def _term(self, rng, shapes):
        """Now and then, in place of a shape, an effect for each value of a label, flag or count."""
        x = self.covariates
        others = [name for name in x if x[name].dtype != float]
        if shapes is MATCHED and others and rng.random() < 0.2:
            column = x[rng.choice(others)]
            if column.dtype == "category":
                return _standard(rng.standard_normal(len(column.cat.categories))[column.cat.codes])
            return _standard(np.sqrt(column.to_numpy()))
        shape = shapes[rng.choice(list(shapes))]
        return _standard(1.0 * shape(self._measurements(rng, 4), rng.uniform(-0.8, 0.8, 3)))

    @cached_property
    def indices(self):
        """What the covariates do to the treatment, outcome, dropout and follow-up, each standardised."""
        rng = self._rng(2)
        count, unmatched = rng.integers(3, 6), self.traits["terms"] == "unmatched"
        terms = np.array(
            [self._term(rng, UNMATCHED if unmatched and k != 2 else MATCHED) for k in range(count)]
        )
        signs = rng.choice([-1, 1], count)

        def index(agreement, kept=1.0):
            sizes = rng.uniform(0.5, 1.5, count) * np.r_[1, rng.random(count - 1) < kept]
            return _standard(sizes * signs * np.where(rng.random(count) < agreement, 1, -1) @ terms)

        found = {"treatment": index(0.8), "outcome": index(1.0), "dropout": index(0.5, 0.5)}
        scale, spread = self._measurements(rng, 2)
        return found | {"followup": index(0.5, 0.4), "scale": rng.uniform(0, 0.5) * scale, "spread": spread}

    def _treat(self, rng):
        """Everyone's treatment, and the map from one to its response and its push on the follow-up."""
        index, kind = self.indices["treatment"].clip(-2.5, 2.5), self.traits["treatment"]
        if self.arms:
            cuts = [rng.uniform(-0.6, 0.6)] if kind == "two arms" else [-0.9, 0.9]
            effects = np.r_[0, rng.uniform(-1, 1.5, len(cuts))]
            d = np.searchsorted(cuts, 1.25 * index + rng.logistic(size=_POPULATION))
            return d, lambda d: (effects[d], d / len(cuts))
        latent = 0.5 * index + np.sqrt(0.75) * rng.standard_normal(_POPULATION)
        shape, c, jump = RESPONSES[self.traits["response"]], rng.uniform(-0.8, 0.8), rng.choice([0, 0.5])
        if kind == "skewed":
            power = rng.uniform(0.5, 1.2)
            return np.exp(power * latent), lambda d: (shape(np.log(d) / power, c), np.log(d) / power)
        if kind == "mass":
            floor = rng.uniform(-0.9, -0.1)
            return np.maximum(latent - floor, 0), lambda d: (shape(d + floor, c) + jump * (d > 0), d + floor)
        return latent, lambda d: (shape(d, c), d)

    def study(self, n, complete=False):
        rng, index, kind = self._rng(3), self.indices, self.traits["outcome"]
        d, respond = self._treat(rng)
        push, bend, strength = rng.uniform(0.3, 0.8), rng.uniform(0, 0.25), rng.uniform(1.6, 2.4)
        missing, pull = rng.uniform(1 / 5, 1 / 3), rng.uniform(-0.4, 0.4)
        surprise = rng.standard_normal(_POPULATION)

        def followup(d, surprise):
            return push * respond(d)[1] + 0.6 * index["followup"].clip(-3, 3) + surprise

        def mean(d, surprise):
            m = followup(d, surprise) if self.dynamic else 0.0
            signal = (
                respond(d)[0] * (1 + index["scale"]) + strength * index["outcome"] + 0.7 * m + bend * m**2
            )
            return ndtr(signal / 2 - 0.3) if kind == "binary" else signal

        m = followup(d, surprise)
        stay = (
            0.7 * index["dropout"].clip(-2.5, 2.5) + pull * _standard(respond(d)[1]) + 0.7 * m * self.dynamic
        )
        stay += brentq(lambda level: expit(stay + level).mean() - (1 - missing), -10, 10)

        rng = self._rng(4)
        rows = rng.integers(_POPULATION, size=n)
        y, noise = mean(d, surprise)[rows], rng.standard_normal(n)
        if kind == "heavy-tailed":
            noise = rng.standard_t(4, n) / np.sqrt(2)
        elif kind == "uneven":
            noise *= np.exp(0.4 * index["spread"][rows].clip(-2, 2) - 0.15)
        y = 1.0 * (rng.random(n) < y) if kind == "binary" else y + noise
        data = self.covariates.iloc[rows].reset_index(drop=True).assign(d=d[rows])
        data = data.assign(m=m[rows]) if self.dynamic else data
        data["y"] = np.where(rng.random(n) < expit(stay[rows]) + complete, y, np.nan)

        def truth(at):
            sides = (surprise, -surprise) if self.dynamic else (surprise,)
            return np.array([np.mean([mean(d, side).mean() for side in sides]) for d in np.asarray(at)])

        at = np.unique(d) if self.arms else np.linspace(*np.percentile(data["d"], [5, 95]), 25)

        def fresh(count):
            new = self._rng(5).integers(_POPULATION, size=count)
            nodes, masses = np.polynomial.hermite_e.hermegauss(7 if self.dynamic else 1)
            means = [[mean(d, node)[new] for node in nodes] for d in at]
            return self.covariates.iloc[new], np.average(means, axis=1, weights=masses).T

        return Study(data, truth, at, self.traits, fresh)


def random_study(n, seed, *, arms, dynamic=False, complete=False):
    """`extra` says what kind of study it is."""
    return World(seed, arms, dynamic).study(n, complete)
