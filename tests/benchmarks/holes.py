"""Error and coverage with holes in the three strongest confounders, beside R's mice.

Errors are in units of the outcome's standard deviation over √n. The part `mice` needs `Rscript` with mice.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import kgraph as kg
from tests.benchmarks.common import arguments, effect, score, show, simulate
from tests.benchmarks.everyday_generator import everyday_study
from tests.hole_designs import CAUSES, strongest_confounders, with_holes

TREATMENT = "counts, with holes in the treatment too"
KINDS = ("small cohort", "common event", "counts", "costs", "weak overlap", "rough", TREATMENT)
IMPUTATIONS = 10

# Its defaults, on every column. The outcomes that it fills are emptied again.
_MICE = f"""
table <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE, na.strings = "")
stack <- mice::complete(mice::mice(table, m = {IMPUTATIONS}, seed = 1, printFlag = FALSE), "long")
stack$y <- table$y
write.csv(stack, commandArgs(TRUE)[2], row.names = FALSE)
"""


def cohort(kind, seed):
    """A study, and its table with holes."""
    study, rng = (
        everyday_study("counts" if kind == TREATMENT else kind, seed),
        np.random.default_rng([seed, 21]),
    )
    columns = strongest_confounders(study.data, study.baseline)
    complete = [name for name in study.baseline if name not in columns]
    columns += ["d"] if kind == TREATMENT else []
    return study, with_holes(study.data, columns, complete, CAUSES[seed % len(CAUSES)], rng)


def complete(study, _):
    return kg.estimate(study.model, kg.ATE(), study.data)


def under(settings, study, data):
    return kg.estimate(study.model, kg.ATE(), data, settings=settings)


def mice(study, data):
    with tempfile.TemporaryDirectory() as folder:
        table, stack, script = (Path(folder, name) for name in ("holes.csv", "stack.csv", "mice.R"))
        data.to_csv(table, index=False)
        script.write_text(_MICE)
        subprocess.run(["Rscript", script, table, stack], capture_output=True, check=True)
        return kg.estimate(study.model, kg.ATE(), stack, imputation=".imp")


def run(tool, seed):
    records = []
    for kind in KINDS:
        study, data = cohort(kind, seed)
        try:
            result = tool(study, data)
        except kg.DataError:  # as when mice leaves a collinear column unfilled
            continue
        found, unit = score(kind, effect(result), np.diff(study.truth(study.at)).item()), study.extra["unit"]
        scaled = {"bias": found["bias"] / unit, "std_error": found["std_error"] / unit}
        records.append(
            {"case": kind, "squared_error": scaled["bias"] ** 2, "covered": found["covered"]} | scaled
        )
    return records


if __name__ == "__main__":
    tools = {
        "complete": complete,
        "impute": partial(under, kg.Settings(missing="impute", imputations=IMPUTATIONS)),
        "drop": partial(under, kg.Settings(missing="drop")),
        "mice": mice,
    }
    options = arguments(__doc__, 60, tools)
    for part in options.parts:
        records = simulate(partial(run, tools[part]), options)
        print(part)
        show(pd.concat([records, records[records.case != TREATMENT].assign(case="all others")]))
