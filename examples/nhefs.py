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

# A dose: the change in cigarettes a day.
model = kg.Model.from_roles(treatment="smkintensity82_71", outcome="wt82_71", baseline=HISTORY)
print(kg.identify(model, kg.ATE()), end="\n\n")
plan = kg.plan(model, kg.ATE(), data)
print(plan, end="\n\n")
curve = plan.run()
curve.to_netcdf(out / "nhefs.nc")
print(curve.kg.summary().iloc[::7].round(2).to_string(index=False), end="\n\n")

# Two arms: those who quit, and those who did not.
model = kg.Model.from_roles(treatment="qsmk", outcome="wt82_71", baseline=HISTORY)
arms = kg.estimate(model, kg.ATE(), data)
effect = arms.kg.contrast(reference=0).sel(qsmk=1)
lower, upper = effect.ci.values
print(f"Quitting adds {effect.estimate:.2f} kg (95% interval {lower:.2f} to {upper:.2f}).")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(2.4, 1), layout="constrained")
curve.kg.plot(left).set(xlabel="Change in cigarettes a day", ylabel="Weight gain, 1971–82 (kg)")
arms.kg.plot(right).set(xlabel="", ylabel="", xticklabels=["Kept smoking", "Quit"])
figure.savefig(out / "nhefs.png", dpi=130)
print(f"Wrote {out / 'nhefs.nc'} and {out / 'nhefs.png'}.")
