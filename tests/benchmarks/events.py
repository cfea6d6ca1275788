"""Error and coverage with a time to an event, beside R's riskRegression.

The part `peer` needs `Rscript` with riskRegression. It takes neither late entry nor a dose.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.event_designs import HORIZON, KINDS, POLICIES, TIMES, random_cohort, random_intervals

# Its augmented estimator, with main effects in each model and a baseline hazard for each arm.
_PEER = """
suppressMessages({library(riskRegression); library(survival); library(prodlim)})
table <- read.csv(commandArgs(TRUE)[1]); table$d <- factor(table$d)
x <- paste(grep("^x", names(table), value = TRUE), collapse = " + ")
of <- function(left) as.formula(paste(left, "~ strata(d) +", x))
event <- if (any(table$status == 2)) CSC(of("Hist(time, status)"), data = table) else
  coxph(of("Surv(time, status == 1)"), table, x = TRUE, y = TRUE)
censor <- coxph(of("Surv(time, status == 0)"), table, x = TRUE, y = TRUE)
treatment <- glm(as.formula(paste("d ~", x)), binomial, table)
fit <- ate(event, treatment = treatment, censor = censor, data = table, times = 1:4, cause = 1,
           estimator = "AIPTW", known.nuisance = TRUE, verbose = FALSE)
risks <- fit$meanRisk[order(treatment, time)]
cat(risks$estimate, risks$se)
"""


def _scores(kind, found, cohort, reference):
    risk, mean = (found[name].to_dataset() for name in ("risk", "mean"))
    others = {risk["estimate"].dims[0]: [at for at, each in enumerate(cohort.at) if each != reference]}
    base = cohort.at.index(reference)
    pairs = {"risks": (risk, cohort.risks), "restricted means": (mean, cohort.means)}
    for name, (result, truth) in pairs.items():
        differences = result.kg.contrast(reference).isel(others), np.delete(truth - truth[base], base, 0)
        yield score(f"{kind}: {name}", result, truth)
        yield score(f"{kind}: {name}, differences", *differences)


def cohorts(seed):
    records = []
    for kind in KINDS:
        cohort = random_cohort(kind, seed)
        mean = kg.ATE(cohort.at)
        asked = {"risk": kg.Risk(mean, TIMES), "mean": kg.RestrictedMean(mean, HORIZON)}
        records += _scores(kind, kg.estimate(cohort.model, asked, cohort.data, rng=seed), cohort, 0)
    return records


def intervals(seed):
    cohort, policy = random_intervals(seed), kg.Policy(POLICIES)
    asked = {"risk": policy, "mean": kg.RestrictedMean(policy, cohort.model.visits[-1])}
    return list(_scores("policies", kg.estimate(cohort.model, asked, cohort.data, rng=seed), cohort, "never"))


def peer(seed):
    records = []
    for kind in (kind for kind in KINDS if kind not in ("late entry", "dose")):
        cohort = random_cohort(kind, seed)
        with tempfile.TemporaryDirectory() as folder:
            table, script = Path(folder, "cohort.csv"), Path(folder, "peer.R")
            cohort.data.to_csv(table, index=False)
            script.write_text(_PEER)
            printed = subprocess.run(["Rscript", script, table], capture_output=True, check=True).stdout
        risks, std_errors = np.array(printed.replace(b"NA", b"nan").split(), dtype=float).reshape(2, 2, -1)
        errors = risks - cohort.risks
        covered = np.mean(np.abs(errors) <= 1.96 * std_errors)
        records += [
            {"case": f"{kind}: risks", "squared_error": np.mean(errors**2), "covered": covered},
            {"case": f"{kind}: risks, differences", "squared_error": np.mean(np.diff(errors, axis=0) ** 2)},
        ]
    return records


if __name__ == "__main__":
    parts = {"cohorts": cohorts, "intervals": intervals, "peer": peer}
    options = arguments(__doc__, 100, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
