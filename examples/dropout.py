"""A trial in which side effects, measured after treatment, decide who drops out."""

import numpy as np
import pandas as pd

import kgraph as kg

rng = np.random.default_rng(0)
n = 1500
age = rng.normal(60, 10, size=n)
drug = rng.integers(2, size=n)
nausea = 1.5 * drug + rng.normal(size=n)
score = 3 * drug - nausea - 0.1 * age + rng.normal(size=n)  # the drug adds 3 − 1.5 = 1.5 in all
stayed = rng.random(n) < 1 / (1 + np.exp(nausea - 2))
data = pd.DataFrame({"age": age, "drug": drug, "nausea": nausea, "score": np.where(stayed, score, np.nan)})

with kg.Model() as model:
    kg.Baseline("age")
    kg.Treatment("drug")
    kg.FollowUp("nausea", parents=["drug"])
    kg.Outcome("score", parents=["drug", "nausea", "age"])
    kg.Selection("stayed", parents=["nausea"])

print(kg.identify(model, kg.ATE()).formula)
print(f"Among those who stayed: {data.groupby('drug')['score'].mean().diff().iloc[1]:.2f}")
effect = kg.estimate(model, kg.ATE(), data).kg.contrast(reference=0)
print(effect.kg.summary().round(2))

# How much worse than predicted must the treated dropouts be for the effect to be in doubt?
shifted = kg.Sensitivity(kg.ATE(), delta={0: 0, 1: [-4, -2, 0]})
print(kg.estimate(model, shifted, data).kg.tipping_point(reference=0))
