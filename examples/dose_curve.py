"""A dose-response curve, its slope and the best dose, when the sickest patients drop out."""

import numpy as np
import pandas as pd

import kgraph as kg

rng = np.random.default_rng(0)
n = 800
severity = rng.normal(size=n)
dose = 50 + 8 * severity + rng.normal(scale=15, size=n)
relief = 10 - ((dose - 55) / 20) ** 2 - 2 * severity + rng.normal(size=n)  # best at a dose of 55
stayed = rng.random(n) < 1 / (1 + np.exp(severity - 1))
data = pd.DataFrame({"severity": severity, "dose": dose, "relief": np.where(stayed, relief, np.nan)})

model = kg.Model.from_roles(treatment="dose", outcome="relief", baseline=["severity"])
doses = kg.ATE(at=range(25, 80, 2))
results = kg.estimate(model, {"curve": doses, "slope": kg.Slope(doses)}, data)

print(results["curve"].kg.summary().iloc[::5].round(2))
print(results["slope"].kg.summary().iloc[::5].round(3))
print("The best dose:")
print(results["curve"].kg.apply(lambda curve: curve.idxmax("dose")).kg.summary())
