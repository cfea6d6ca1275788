"""Does smoking less make people gain weight? NHEFS followed 1,629 smokers from 1971 to 1982."""

from pathlib import Path

import matplotlib.pyplot as plt
from causaldata import nhefs

import kgraph as kg

HISTORY = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]

data = nhefs.load_pandas().data  # weight gain is missing for 63 people
out = Path("out")
out.mkdir(exist_ok=True)
data.to_csv(out / "nhefs.csv", index=False)  # for trying the command

data.attrs["variable_labels"] = {"wt82_71": "weight gain (kg)", "qsmk": "smoking"}
data.attrs["value_labels"] = {"qsmk": {0: "continued", 1: "quit"}}

# A dose: the change in cigarettes a day.
model = kg.Model.from_roles(treatment="smkintensity82_71", outcome="wt82_71", baseline=HISTORY)
print(kg.identify(model, kg.ATE()), end="\n\n")
curve = kg.estimate(model, kg.ATE(), data)
curve.to_netcdf(out / "nhefs.nc")
print(curve.isel(smkintensity82_71=slice(None, None, 7)).kg.effects(), end="\n\n")

# Two arms: those who quit, and those who did not.
model = kg.Model.from_roles(treatment="qsmk", outcome="wt82_71", baseline=HISTORY)
arms = kg.write_report(out / "nhefs.html", model, kg.ATE(), data)
effect = arms.kg.effects()
print(effect, end="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(2.4, 1), layout="constrained")
curve.kg.plot(left).set(xlabel="Change in cigarettes a day", ylabel="Weight gain, 1971–82 (kg)")
arms.kg.plot(right).set(xlabel="", ylabel="")
figure.savefig(out / "nhefs.png", dpi=130)
print(
    f"Wrote the plot {out / 'nhefs.png'}, the report {out / 'nhefs.html'} and the curve {out / 'nhefs.nc'}."
)
