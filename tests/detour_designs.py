"""Random studies with a mediator, a front door or an instrument, whose dropout follows the treatment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg
from tests.benchmarks.generator import RESPONSES
from tests.visit_designs import SHAPES

_POPULATION = 200_000


@dataclass(frozen=True)
class Detour:
    """`kind` is "mediation", "front-door" or "instrument". A `dose` is continuous."""

    seed: int
    kind: str
    dose: bool = False
    strength: float | None = None  # of the instrument; by default drawn

    @cached_property
    def traits(self):
        rng = np.random.default_rng([self.seed, 10])
        shapes = {
            name: (SHAPES[rng.integers(len(SHAPES))], rng.uniform(-0.7, 0.7)) for name in ("base", "via")
        }
        names = "direct", "push", "carry", "cross", "hidden", "strength", "leave"
        sizes = rng.uniform([-0.6, 0.4, 0.5, -0.4, 0.6, 1.2, 0.5], [0.6, 1.0, 1.0, 0.4, 1.2, 2.5, 1.0])
        drawn = shapes | dict(zip(names, sizes, strict=True)) | {"columns": int(rng.integers(2, 9))}
        return drawn | ({} if self.strength is None else {"strength": self.strength})

    def response(self, d):
        """Along a dose, one of the shapes that random studies have."""
        rng = np.random.default_rng([self.seed, 13])
        return RESPONSES[rng.choice(list(RESPONSES))](d, rng.uniform(-0.8, 0.8)) * self.dose

    @property
    def model(self):
        x = [f"x{j}" for j in range(self.traits["columns"])]
        own = {
            "mediation": "d m, d y, m y, d s, m s",
            "front-door": "d m, m y, u d, u y, d s, m s",
            "instrument": "z d, d m, d y, m y, u d, u y, z s, d s, m s",
        }[self.kind]
        edges = [tuple(pair.split()) for pair in own.split(", ")]
        nodes = dict.fromkeys(name for edge in edges for name in edge if name != "u")
        roles = {"d": kg.Treatment, "y": kg.Outcome, "s": kg.Selection}
        declared = [roles.get(n, kg.Covariate)(n, ["x", *(a for a, b in edges if b == n)]) for n in nodes]
        return kg.Model([kg.Baseline("x", columns=x), *[kg.Latent("u")] * ("u" in own), *declared])

    def simulate(self, n, part, d=None, mediators_at=None):
        k, rng = self.traits, np.random.default_rng([self.seed, part])
        x = 0.4 * rng.standard_normal(n) + 0.9 * rng.standard_normal((k["columns"], n))
        base, (u, *noise), chance = (
            k["base"][0](x, k["base"][1]),
            rng.standard_normal((4, n)),
            rng.random((3, n)),
        )
        u = u * k["hidden"] * (self.kind != "mediation")
        pull, z = 0.6 * base.clip(-2.5, 2.5) + 0.7 * u, 1 * (chance[0] < expit(0.5 * base.clip(-2.5, 2.5)))
        if self.kind == "instrument":
            never, always = (chance[1] < expit(pull + k["strength"] * side) for side in (-0.5, 0.5))
            own, complies = 1 * np.where(z, always, never), always & ~never
        else:
            own, complies = (
                (0.6 * pull + 0.8 * noise[0] if self.dose else 1 * (chance[1] < expit(pull))),
                True,
            )
        d = own if d is None else d + 0 * own
        m = (
            k["push"] * np.tanh(d if mediators_at is None else mediators_at + 0 * d) * 1.3
            + 0.3 * base
            + noise[1]
        )
        m = m + self.response(d) * (self.kind == "front-door")
        via = k["carry"] * (0.6 * m + 0.5 * k["via"][0]([m, x[0]], k["via"][1]))
        effect = {
            "mediation": via + self.response(d) + d * (k["direct"] + k["cross"] * m),
            "front-door": via,
            "instrument": via + d * (k["direct"] + k["cross"] * (x[0] + u)),
        }[self.kind]
        seen = chance[2] < expit(1.3 - k["leave"] * (m + 0.5 * base).clip(-3, 2.5))
        table = {f"x{j}": column for j, column in enumerate(x)} | {"z": z, "d": own, "m": m, "s": 1 * seen}
        return pd.DataFrame(table | {"y": base + u + effect + noise[2], "complies": complies})

    def data(self, n):
        table = self.simulate(n, 11).drop(columns="complies")
        return table.assign(y=table.y.where(table.s == 1))

    def truth(self, d, mediators_at=None):
        table = self.simulate(_POPULATION, 12, d, mediators_at)
        return table.y[table.complies].mean()
