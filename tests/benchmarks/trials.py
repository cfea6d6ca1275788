"""Trials: the level of tests, and the width of intervals beside the textbook's.

The parts `level`, `antidepressant` and `jackknife` need `Rscript` with mmrm. The environment variable
ANTIDEPRESSANT names the CSV file of rbmi's trial.
"""

import io
import os
import subprocess
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.trial_designs import ALLOCATIONS, Trial, random_trial, survival_trial, trial_with_subgroups

_PEER_RUNS = 200  # with dropout, those whose width is compared with the mixed model's

# The last visit's effect in each table, with Satterthwaite's degrees of freedom.
_MMRM = """
suppressMessages(library(mmrm))
for (path in commandArgs(TRUE)) {
  table <- read.csv(path, stringsAsFactors = TRUE); table$id <- factor(table$id)
  table$visit <- relevel(factor(table$visit), as.character(max(table$visit)))
  x <- paste(setdiff(names(table), c("id", "visit", "y")), collapse = " + ")
  found <- tryCatch({
    fit <- suppressWarnings(mmrm(as.formula(paste("y ~ visit * (", x, ") + us(visit | id)")), table))
    summary(fit)$coefficients["arm", c(2, 3, 5)]
  }, error = function(e) rep(NA, 3))
  cat(2 * found[1] * qt(0.975, found[2]), found[3], "\\n")
}
"""


def mixed_models(trials):
    """The width of each one's interval, and its p-value."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{at}.csv") for at in range(len(trials))]
        for path, trial in zip(paths, trials, strict=True):
            table = trial.data[["arm", *trial.baseline, *trial.outcomes]].reset_index(names="id")
            pd.wide_to_long(table, "y", "id", "visit").dropna().to_csv(path)
        (script := Path(folder, "mmrm.R")).write_text(_MMRM)
        printed = subprocess.run(["Rscript", script, *paths], capture_output=True, check=True).stdout
    return pd.read_csv(io.BytesIO(printed), sep=r"\s+", names=["peer's width", "peer's p"])


def tested(trial, seed):
    record = {"seed": seed, "n": len(trial.data)}
    for regression in ("learned", "linear"):
        try:
            result = kg.estimate(
                trial.model, kg.ATE(), trial.data, settings=kg.Settings(regression=regression)
            )
        except kg.DataError:
            continue
        last = result.kg.effects().iloc[-1]
        record |= {f"{regression} width": last.ci_upper - last.ci_lower, f"{regression} p": last.p_value}
    if len(trial.outcomes) == 1:
        ancova = smf.ols(f"y1 ~ arm + {' + '.join(trial.baseline)}", trial.data).fit()
        record |= {"peer's width": np.ptp(ancova.conf_int().loc["arm"]), "peer's p": ancova.pvalues["arm"]}
    return record


def _of_seed(draw, seed):
    return [tested(draw(seed), seed)]


def compared(draw, options):
    records = simulate(partial(_of_seed, draw), options)
    if "peer's p" not in records:
        records = records.join(mixed_models([draw(seed) for seed in records["seed"][:_PEER_RUNS]]))
    return records


def summary(records):
    tools = "learned", "linear", "peer's"
    rejected = {f"{tool} level": (records[f"{tool} p"].dropna() < 0.05).mean() for tool in tools}
    widths = {
        f"{tool} width": (records[f"{tool} width"] / records["peer's width"]).mean() for tool in tools[:2]
    }
    return {"runs": records["learned p"].count()} | rejected | widths


def level(options):
    found = {
        f"{allocation}{', dropout' if dropout else ''}": compared(
            partial(random_trial, allocation, dropout), options
        )
        for dropout, allocation in product((False, True), ALLOCATIONS)
    }
    every = pd.concat(found.values())
    found |= {"all": every, "under 80 people": every[every["n"] < 80]}
    print(pd.DataFrame({name: summary(each) for name, each in found.items()}).T.round(3).to_string())


def _rerandomised(table, seed):
    data = table.assign(arm=np.random.default_rng(seed).permutation(table["arm"]))
    outcomes = [name for name in table if name.startswith("y")]
    return Trial(data, kg.Model.from_visits("arm", outcomes, "BASVAL", randomised=True), ["BASVAL"], outcomes)


def antidepressant(options):
    """Its arms are shuffled, so that there is no effect."""
    rows = pd.read_csv(os.environ["ANTIDEPRESSANT"]).eval("arm = THERAPY == 'DRUG'").astype({"arm": int})
    table = rows.pivot(index=["PATIENT", "arm", "BASVAL"], columns="VISIT", values="CHANGE").add_prefix("y")
    records = compared(partial(_rerandomised, table.reset_index().rename_axis(columns=None)), options)
    print(pd.Series(summary(records)).round(3).to_string())


def _of_events(seed):
    trial, truth = survival_trial(seed)
    records = []
    for name, model in (
        ("adjusted", trial.model),
        ("Kaplan–Meier", kg.Model.from_roles("arm", trial.model.outcome)),
    ):
        effect = kg.estimate(model, kg.Risk(kg.ATE(), 3), trial.data).kg.contrast(0).sel(arm=1)
        records.append(score(name, effect, truth))
    return records


def events(options):
    show(simulate(_of_events, options))


def _of_subgroups(seed):
    trial, estimand, truth = trial_with_subgroups(seed)
    result = kg.estimate(trial.model, estimand, trial.data).isel(visit=-1)
    tests = result.kg.effects().set_index("subgroup")["p_interaction"]
    rejected = np.mean([tests["site = a"] < 0.05, tests["base ≤ 0"] < 0.05])
    return [score("effects", result.kg.contrast(0).sel(arm=1), truth) | {"false interactions": rejected}]


def subgroups(options):
    show(simulate(_of_subgroups, options))


_JACKKNIFE = """
suppressMessages(library(mmrm))
table <- read.csv(commandArgs(TRUE)[1]); table$id <- factor(table$id); table$visit <- factor(table$visit)
refit <- function(id) mmrm(y ~ visit * (arm + base) + us(visit | id), table[table$id != id, ])
invisible(refit(0)); cat(system.time(for (id in 1:20) refit(id))[["elapsed"]] / 20)
"""


def jackknife(_):
    """Jump to reference on 500 people by 6 visits, beside a mixed model refitted once a person."""
    rng, n, outcomes = np.random.default_rng(0), 500, [f"y{visit}" for visit in range(1, 7)]
    data = pd.DataFrame({"id": range(n), "arm": rng.integers(0, 2, n), "base": rng.normal(size=n)})
    scores = data[["base"]].to_numpy() + rng.normal(size=(n, 6)).cumsum(axis=1)
    data[outcomes] = np.where((rng.random((n, 6)) > 0.06).cumprod(axis=1), scores, np.nan)
    model = kg.Model.from_visits("arm", outcomes, "base", randomised=True)
    jump, times = kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference"), []
    for _ in range(4):
        start = time.perf_counter()
        kg.estimate(model, jump, data, settings=kg.Settings(regression="linear"))
        times.append(time.perf_counter() - start)
    with tempfile.TemporaryDirectory() as folder:
        pd.wide_to_long(data, "y", "id", "visit").dropna().to_csv(table := Path(folder, "trial.csv"))
        (script := Path(folder, "jackknife.R")).write_text(_JACKKNIFE)
        theirs = n * float(subprocess.run(["Rscript", script, table], capture_output=True, check=True).stdout)
    ours = np.median(times[1:])
    print(f"kgraph {ours:.2f} s; {n} refits, timed on 20, {theirs:.0f} s; {theirs / ours:.0f} times")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (level, antidepressant, events, subgroups, jackknife)}
    options = arguments(__doc__, 1000, parts)
    for part in options.parts:
        parts[part](options)
