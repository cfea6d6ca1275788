"""Error and coverage on everyday studies, beside a main-effects GLM and BART.

Errors are in units of the outcome's standard deviation over √n. The part `bart` needs `Rscript` with dbarts.
"""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import kgraph as kg
from tests.benchmarks.common import arguments, effect, score, show, simulate
from tests.benchmarks.everyday_generator import KINDS, everyday_study

_BART = """
table <- read.csv(commandArgs(TRUE)[1]); set.seed(1)
x <- table[setdiff(names(table), c("d", "y"))]
x$propensity <- suppressWarnings(fitted(glm(table$d ~ ., binomial, x)))
seen <- !is.na(table$y); n <- nrow(x)
fit <- dbarts::bart(cbind(x, d = table$d)[seen, ], table$y[seen],
                    rbind(cbind(x, d = 0), cbind(x, d = 1)), nskip = 500, verbose = FALSE)
means <- if (all(table$y[seen] %in% 0:1)) pnorm(fit$yhat.test) else fit$yhat.test
draws <- rowMeans(means[, n + 1:n] - means[, 1:n])
cat(mean(draws), quantile(draws, c(0.025, 0.975)))
"""


def _covariates(study):
    x = pd.get_dummies(study.data[study.baseline], drop_first=True, dtype=float)
    x = x.loc[:, x.std() > 0]
    return ((x - x.mean()) / x.std()).set_axis([f"x{j}" for j in range(x.shape[1])], axis=1)


def ours(study, truth):
    found = score("", effect(kg.estimate(study.model, kg.ATE(), study.data)), truth)
    return {name: found[name] for name in ("bias", "covered", "std_error")}


def glm(study, truth):
    """G-computation with main effects, under the link that suits the outcome."""
    import statsmodels.api as sm

    families = {"normal": sm.families.Gaussian, "binary": sm.families.Binomial}
    family = families.get(study.extra["outcome"], sm.families.Poisson)()
    x, y = _covariates(study).assign(one=1.0, d=study.data["d"]), study.data["y"]
    with warnings.catch_warnings(record=True):  # of columns that a small study leaves collinear
        fit = sm.GLM(y.dropna(), x[y.notna()], family).fit()
    return {"bias": (fit.predict(x.assign(d=1)) - fit.predict(x.assign(d=0))).mean() - truth}


def bart(study, truth):
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "study.csv"), Path(folder, "bart.R")
        _covariates(study).join(study.data[["d", "y"]]).to_csv(table, index=False)
        script.write_text(_BART)
        printed = subprocess.run(["Rscript", script, table], capture_output=True, check=True).stdout
    estimate, low, high = map(float, printed.split())
    return {"bias": estimate - truth, "covered": low <= truth <= high}


def run(tool, seed):
    records = []
    for name in KINDS:
        study = everyday_study(name, seed)
        record = tool(study, np.diff(study.truth(study.at)).item())
        record |= {key: record[key] / study.extra["unit"] for key in record.keys() & {"bias", "std_error"}}
        records.append({"case": name, "squared_error": record["bias"] ** 2, **record})
    return records


if __name__ == "__main__":
    tools = {"kgraph": ours, "glm": glm, "bart": bart}
    options = arguments(__doc__, 60, tools)
    errors = {}
    for part in options.parts:
        records = simulate(partial(run, tools[part]), options)
        print(part)
        show(pd.concat([records, records.assign(case="all")]))
        errors[part] = np.sqrt(records.groupby("case", sort=False)["squared_error"].mean())
    if "kgraph" in errors and len(errors) > 1:
        ratios = pd.DataFrame({f"over {peer}": errors["kgraph"] / errors[peer] for peer in errors})
        ratios.loc["mean"] = ratios.mean()
        print(ratios.drop(columns="over kgraph").round(3).to_string())
