"""Studies with visits, drawn at random: each seed has its own dynamics, treatments and ways of leaving."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg

_POPULATION = 100_000
SHAPES = (
    lambda z, c: z[0],
    lambda z, c: 2.0 * (z[0] > c) - 1,
    lambda z, c: 1.7 * np.abs(z[0] - c) - 1.4,
    lambda z, c: np.tanh(z[0]) * z[1] * 1.5,
    lambda z, c: 1.4 * np.sin(1.5 * z[0] + c),
    lambda z, c: 3 * np.exp(-((z[0] - c) ** 2 + z[1] ** 2) / 2) - 1.3,
)


@dataclass(frozen=True)
class Course:
    """A marker responds to treatment and steers the next one. It and the last outcome decide who leaves.

    `treatment` is "arm" or "dose", and is given once unless `varying`. With no `marker`, outcomes alone carry
    the past, and do so linearly.
    """

    seed: int
    treatment: str = "arm"
    varying: bool = False
    event: bool = False
    marker: bool = True
    count: int | None = None

    @cached_property
    def traits(self):
        rng = np.random.default_rng([self.seed, 0])
        drawn = {"visits": int(rng.integers(2, 9)), "columns": int(rng.integers(2, 9))}
        drawn |= {
            name: (SHAPES[rng.integers(len(SHAPES))], rng.uniform(-0.7, 0.7)) for name in ("base", "now")
        }
        names = "carry", "push", "effect", "modify", "steer", "leave"
        drawn |= dict(
            zip(
                names,
                rng.uniform([0.3, -0.7, -0.6, 0, 0.4, 0.3], [0.7, 0.7, 0.6, 0.4, 0.9, 0.7]),
                strict=True,
            )
        )
        return drawn | {
            "visits": self.count or drawn["visits"],
            "lost": rng.uniform(0.2, 0.4),
            "rival": rng.random() < 0.5,
        }

    @property
    def visits(self):
        return self.traits["visits"]

    def names(self, stem):
        return [f"{stem}{t}" for t in range(1, self.visits + 1)]

    def model(self, every_visit=True):
        baseline = [*(f"x{j}" for j in range(self.traits["columns"])), *["m0"] * self.marker]
        outcomes, markers = self.names("y"), [[name] * self.marker for name in self.names("m")]
        if not every_visit:
            markers = [[*m, y] for m, y in zip(markers[:-1], outcomes, strict=False)] + [[]]
        return kg.Model.from_visits(
            self.names("a") if self.varying else "a1",
            outcomes if every_visit else outcomes[-1],
            baseline,
            markers,
            event=self.event,
            competing=self.names("c") if self.event and self.traits["rival"] else None,
        )

    def simulate(self, n, part, rule=None, fate=None):
        """Everyone's whole course, and when each leaves. `rule(t, natural, marker)` sets the treatments.

        Those who leave are given the arm 0 from then on, if they have a `fate`.
        """
        k, rng = self.traits, np.random.default_rng([self.seed, part])
        x = 0.4 * rng.standard_normal(n) + 0.9 * rng.standard_normal((k["columns"], n))
        base, gain = k["base"][0](x, k["base"][1]), 1 + k["modify"] * x[-1]
        m = (0.5 * base + 0.8 * rng.standard_normal(n)) * self.marker
        table = {f"x{j}": column for j, column in enumerate(x)} | {"m0": m}
        y, a, lead, kept, left = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.full(n, self.visits)
        over, had = np.zeros((2, n), dtype=bool)
        for t in range(self.visits):
            now, noise = k["now"][0]([m, x[0]], k["now"][1]) * self.marker, rng.standard_normal((3, n))
            chance, pull = rng.random((4, n)), k["steer"] * (0.7 * now + 0.5 * base + 0.3 * m).clip(-2.5, 2.5)
            if self.varying or not t:
                if self.treatment == "arm":
                    a = 1.0 * (chance[0] < expit(pull + 4 * (a - 0.5) * bool(t)))
                else:
                    a = 0.5 * pull + 0.4 * a + 0.8 * noise[0]
                a = a if rule is None else rule(t, a, m) + 0 * a
            odds = np.log(k["lost"] / self.visits) + k["leave"] * (
                0.6 * y + 0.6 * now + 0.3 * base - 0.4 * a
            ).clip(-3, 3)
            leaving = (left == self.visits) & ~over & (chance[1] < expit(odds))
            left[leaving] = t
            if fate in ("jump_to_reference", "copy_increments"):
                y, kept = y - lead * leaving, kept + lead * leaving * (fate == "copy_increments")
            dose = np.where(
                (left <= t) & (fate is not None), 0.0, a if self.treatment == "arm" else np.tanh(a) + 0.3 * a
            )
            signal = 0.7 * base + 0.7 * now + k["effect"] * dose * gain
            m = (k["carry"] * m + k["push"] * dose + 0.2 * base + 0.7 * noise[1]) * self.marker
            if self.event:
                rival = ~over & k["rival"] & (chance[3] < expit(-3.3 + 0.5 * now))
                had |= (
                    ~over & ~rival & (chance[2] < expit(np.log(0.35 / self.visits) + 0.7 * signal + 0.3 * m))
                )
                table |= {f"y{t + 1}": 1.0 * had, f"c{t + 1}": np.where(over, np.nan, rival)}
                table |= {
                    f"a{t + 1}": np.where(over, np.nan, a),
                    f"m{t + 1}": np.where(over | had | rival, np.nan, m),
                }
                over = over | had | rival
                continue
            y, lead = (
                k["carry"] * y + signal + 0.5 * m + noise[2],
                k["carry"] * lead + k["effect"] * dose * gain,
            )
            table |= {f"a{t + 1}": a, f"m{t + 1}": m, f"y{t + 1}": y + kept}
        return pd.DataFrame(table), left

    def data(self, n, gaps=0.0):
        """What is seen. A visit before the last is missed with the chance `gaps`."""
        table, left = self.simulate(n, 1)
        missed = np.random.default_rng([self.seed, 3]).random((self.visits, n)) < gaps
        for t in range(self.visits):
            gap = missed[t] & (t + 1 < left) & ~missed[t + 1 : t + 2].any(axis=0)
            table.loc[
                (left <= t) | gap, [name for name in table if name[1:] == str(t + 1) and name[0] in "myc"]
            ] = np.nan
            table.loc[left < t, f"a{t + 1}"] = np.nan
        return table

    def truth(self, rule, fate=None, unseen=False):
        """At each visit, the mean outcome, or the share whose outcome is unseen."""
        table, left = self.simulate(_POPULATION, 2, rule, fate)
        return (
            np.mean(left[:, None] <= np.arange(self.visits), axis=0)
            if unseen
            else table[self.names("y")].mean().to_numpy()
        )


def held(value):
    return lambda t, natural, marker: value
