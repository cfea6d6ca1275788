"""A programme that leaves the mean alone and narrows the spread: quantile effects show it."""

import numpy as np
import pandas as pd

import kgraph as kg

rng = np.random.default_rng(0)
n = 1500
schooling = rng.normal(size=n)
insured = (schooling + rng.logistic(size=n) > 0).astype(int)
income = 30 + 2 * schooling + np.where(insured, 3, 6) * rng.normal(size=n)
answered = rng.random(n) < 1 / (1 + np.exp(-1 - 0.5 * schooling))
data = pd.DataFrame(
    {"schooling": schooling, "insured": insured, "income": np.where(answered, income, np.nan)}
)

model = kg.Model.from_roles(treatment="insured", outcome="income", baseline=["schooling"])
law = kg.estimate(model, kg.Distribution(kg.ATE(), quantiles=[0.1, 0.5, 0.9], samples=100), data)

print(law.kg.contrast(reference=0).kg.quantiles().kg.summary().round(2))
print("Spread of the herded samples:", law.samples.std("particle").round(2).values)
