"""Carrying a trial's effect to an older population, of which only covariates are known."""

import numpy as np
import pandas as pd

import kgraph as kg

rng = np.random.default_rng(0)
n = 1200
age = rng.normal(50, 12, size=n)
arm = rng.choice(["placebo", "vaccine"], size=n)
titre = (arm == "vaccine") * (8 - 0.1 * age) + rng.normal(size=n)  # the effect is 3 at age 50, 2 at 60
trial = pd.DataFrame({"age": age, "arm": arm, "titre": np.where(rng.random(n) < 0.8, titre, np.nan)})
county = pd.DataFrame({"age": rng.normal(60, 7, size=3000)})

model = kg.Model.from_roles(treatment="arm", outcome="titre", baseline=["age"])
results = kg.estimate(model, {"trial": kg.ATE(), "county": kg.Shift()}, trial, target=county)
print(results.kg.contrast(reference="placebo").kg.summary().round(2))
