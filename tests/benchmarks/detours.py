"""Error and coverage of mediation, the front door and compliers, beside those of the complete cases."""

from functools import partial

import numpy as np
import pandas as pd

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.detour_designs import Detour

N, DOSES = 2000, np.linspace(-1.2, 1.2, 5)


def _both(study, estimand, scored):
    data = study.data(N)
    records = scored(kg.estimate(study.model, estimand, data, rng=study.seed))
    if not study.dose:
        means, *_ = scored(kg.estimate(study.model, estimand, data.dropna(), rng=study.seed))
        records.append(means | {"case": "  means of the complete cases"})
    return records


def mediation(dose, seed):
    study, at = Detour(seed, "mediation", dose), DOSES if dose else [0, 1]
    truth, r = np.array([[study.truth(d, other) for other in at] for d in at]), (len(at) - 1) // 2
    others, direct = np.arange(len(at)) != r, truth[:, r] - truth[r, r]

    def scored(result):
        parts, name = result.kg.decompose(at[r]).isel(d=others), f"mediation, {'doses' if dose else 'arms'}"
        return [
            score(name, result, truth),
            score("  direct effect", parts.sel(effect="direct"), direct[others]),
            score(
                "  indirect effect", parts.sel(effect="indirect"), (truth.diagonal() - truth[:, r])[others]
            ),
        ]

    return _both(study, kg.Mediation("m", at), scored)


def _means_and_effects(name, study, at, result):
    truth, r = np.array([study.truth(d) for d in at]), (len(at) - 1) // 2
    others = np.arange(len(at)) != r
    effects = result.kg.contrast(at[r]).isel(d=others)
    return [score(name, result, truth), score("  effect", effects, (truth - truth[r])[others])]


def front_door(dose, seed):
    study, at = Detour(seed, "front-door", dose), DOSES if dose else [0, 1]
    return _both(
        study,
        kg.ATE(at),
        partial(_means_and_effects, f"front door, {'doses' if dose else 'arms'}", study, at),
    )


def compliers(strength, seed):
    study, name = Detour(seed, "instrument", strength=strength), "compliers" + ", weak" * bool(strength)
    return _both(study, kg.LATE("z"), partial(_means_and_effects, name, study, [0, 1]))


def singh_xu_gretton(seed):
    rng, at = np.random.default_rng(seed), np.linspace(-1.5, 1.5, 7)
    x, (u, v, w) = rng.uniform(-1.5, 1.5, 1000), rng.uniform(-2, 2, (3, 1000))
    d = 0.3 * x + w
    m = 0.3 * d + 0.3 * x + v
    data = pd.DataFrame({"x": x, "d": d, "m": m, "y": 0.3 * (d + m + x) + 0.5 * d * m + 0.25 * d**3 + u})
    result = kg.estimate(kg.Model.from_roles("d", "y", "x", "m"), kg.Mediation("m", at), data, rng=seed)
    own, other = result.d, result.mediators_at
    return [
        score("Singh, Xu and Gretton", result, 0.3 * own + 0.09 * other + 0.15 * own * other + 0.25 * own**3)
    ]


if __name__ == "__main__":
    parts = {
        "mediation": partial(mediation, False),
        "mediation-doses": partial(mediation, True),
        "front-door": partial(front_door, False),
        "front-door-doses": partial(front_door, True),
        "compliers": partial(compliers, None),
        "weak": partial(compliers, 0.25),
        "published": singh_xu_gretton,
    }
    options = arguments(__doc__, 100, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
