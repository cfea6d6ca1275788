import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg

MODEL = kg.Model.from_roles("d", "y", ["x", "z", "site"])
IMPUTE = kg.Settings(missing="impute", imputations=5)
LINEAR = kg.Settings(regression="linear")


def cohort(n=600, seed=0):
    """The effect is 1, and 'x' confounds it."""
    rng = np.random.default_rng(seed)
    z, site = rng.normal(size=n), rng.choice(["north", "east", "south"], n)
    x = 0.5 * z + rng.normal(size=n)
    d = (rng.random(n) < expit(x + 0.5 * (site == "east"))).astype(int)
    y = d + 1.5 * x + 0.5 * z + (site == "east") + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "site": site, "d": d, "y": y.copy()}).assign(
        y=lambda f: f.y.mask(rng.random(n) < expit(-2 + 0.5 * z))
    )


def holed(data, *columns, share=0.3, seed=0):
    rng = np.random.default_rng([seed, 1])
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < share) for name in columns})


def copies_of(data, count=4):
    """Completed copies, in which some of 'x' differs."""
    rng = np.random.default_rng(5)
    holes = rng.random(len(data)) < 0.3
    return [data.assign(x=data.x + holes * rng.normal(size=len(data))) for _ in range(count)], holes
