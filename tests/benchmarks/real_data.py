"""Published studies. FOLDER holds actg175.csv and jobcorps_hours.csv; NHEFS comes from `causaldata`."""

import argparse
from pathlib import Path

import pandas as pd
from causaldata import nhefs

import kgraph as kg

NHEFS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
ACTG = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 symptom cd40 cd80".split()  # noqa: SIM905
HOURS = [160, 400, 1000, 1600, 2000]


def show_effect(name, data, **roles):
    result = kg.estimate(kg.Model.from_roles(**roles), kg.ATE(), data)
    row = result.kg.contrast(0).kg.summary().iloc[-1]
    print(f"{name}: {row['estimate']:.2f} ({row['std_error']:.2f})", flush=True)


def main(folder):
    show_effect("NHEFS", nhefs.load_pandas().data, treatment="qsmk", outcome="wt82_71", baseline=NHEFS)
    for name, followup in (("without", []), ("with", ["cd420", "cd820", "offtrt"])):
        roles = {"treatment": "treat", "outcome": "cd496", "baseline": ACTG, "followup": followup}
        show_effect(f"ACTG 175 {name} follow-up", folder / "actg175.csv", **roles)
    data = pd.read_csv(folder / "jobcorps_hours.csv")
    model = kg.Model.from_roles(treatment="d", outcome="y", baseline=list(data.columns.drop(["d", "y"])))
    result = kg.estimate(model, kg.ATE(HOURS), data)
    print(f"Job Corps hours\n{result.kg.summary().round(1).to_string()}")
    raw = [data["y"][(data["d"] - hours).abs() < 170].agg(["mean", "sem"]) for hours in HOURS]
    print(f"Unadjusted means within 170 hours\n{pd.DataFrame(raw, HOURS).round(1)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    main(parser.parse_args().folder)
