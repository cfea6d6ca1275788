"""The cost of diagnostics, Lee's bounds on Job Corps and their coverage, and robustness beside DoubleML.

    python -m tests.benchmarks.scrutiny [--parts time lee coverage robustness] [--wages FILE] [--runs N]

FILE is the Job Corps table of Lee (2009): `treat`, `logwage_w208`, `observed`, and baseline columns in
upper case. Times are processor seconds.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg
from tests import designs
from tests.benchmarks.peers import learners
from tests.scrutiny.studies import literal_lee, roles

NHEFS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]


def nhefs():
    from causaldata import nhefs

    return nhefs.load_pandas().data


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def timing(_):
    table, large = nhefs(), designs.curved_binary(100_000, 0)
    cases = {
        f"NHEFS, {name}": (
            kg.Model.from_roles(treatment=name, outcome="wt82_71", baseline=NHEFS),
            table.dropna(subset=name),
        )
        for name in ("qsmk", "smkintensity82_71")
    }
    cases["curved-binary, 100,000 rows"] = large.model, large.data
    kg.estimate(large.model, kg.ATE(), large.data[:100])  # imports are not timed
    for name, (model, data) in cases.items():
        plain, diagnosed = (seconds(run, model, kg.ATE(), data) for run in (kg.estimate, kg.diagnose))
        print(f"{name}: estimate {plain:.1f} s, diagnose {diagnosed:.1f} s, ratio {diagnosed / plain:.2f}")


def job_corps(arguments):
    if arguments.wages is None:
        print("Job Corps is left out: pass --wages.")
        return
    header = pd.read_csv(arguments.wages)
    literal, _ = literal_lee(header.rename(columns={"treat": "d", "logwage_w208": "y"}))
    print(f"Job Corps, literal trimming: {literal.round(4)}")
    for name, baseline in {"plain": [], "adjusted": [name for name in header if name.isupper()]}.items():
        model = kg.Model.from_roles("treat", "logwage_w208", baseline, selection="observed")
        found = kg.lee_bounds(model, arguments.wages, settings=kg.Settings(missing="indicator"))
        bounds, errors, ci = (found[part].values.round(4) for part in ("estimate", "std_error", "ci"))
        print(f"Job Corps, {name}: {bounds}, se {errors}, interval {ci}, trimmed {found.trimmed_share:.4f}")


def worst_case(n, seed, confounding):
    """Treatment reveals only the lowest outcomes, so the effect, 0.5, is the upper bound itself."""
    rng = np.random.default_rng(seed)
    x, e, luck = rng.standard_normal((3, n))
    d, y = (rng.random(n) < expit(confounding * x)).astype(int), 0.7 * (x + e)
    seen = (luck + 0.5 * x > -0.8) & (y > np.where(d, -2.0, -1.0))
    return pd.DataFrame({"x": x, "d": d, "y": np.where(seen, y + 0.5 * d, np.nan)})


def coverage(arguments):
    for name, model, confounding, runs in (
        ("randomised", roles(), 0.0, 5 * arguments.runs),
        ("confounded", roles("x"), 0.8, arguments.runs),
    ):
        found = [kg.lee_bounds(model, worst_case(2000, seed, confounding)) for seed in range(runs)]
        covered = np.mean([each.ci[0] <= 0.5 <= each.ci[1] for each in found])
        upper, error = np.array([(each.estimate[1], each.std_error[1]) for each in found]).T
        print(
            f"Lee, effect at the upper bound, {name}, {runs} runs: coverage {covered:.3f}, "
            f"bias {upper.mean() - 0.5:.4f}, sd {upper.std():.4f}, mean se {error.mean():.4f}"
        )


def doubleml_robustness(data, baseline, learner):
    from doubleml import DoubleMLData, DoubleMLIRM

    np.random.seed(0)  # noqa: NPY002 - DoubleML draws its folds from the global state
    fit = DoubleMLIRM(DoubleMLData(data, "y", "d", baseline), *learners(learner, jobs=1)).fit()
    found = fit.sensitivity_analysis(level=0.975).sensitivity_params  # one-sided, so our 95%
    sigma2, nu2 = (fit.sensitivity_elements[name].item() for name in ("sigma2", "nu2"))
    return fit.coef[0], fit.se[0], sigma2, nu2, found["rv"][0], found["rva"][0]


def robustness(_):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 5))
    d = (rng.random(4000) < expit(0.8 * x[:, 0])).astype(int)
    y = 0.5 * d + x[:, 0] + np.sin(2 * x[:, 1]) + rng.standard_normal(4000)
    complete = (
        nhefs().rename(columns={"qsmk": "d", "wt82_71": "y"})[["d", "y", *NHEFS]].dropna().astype(float)
    )
    cases = {
        f"simulated (effect 0.5, sigma2 1, nu2 {2 + 2 * np.exp(0.32):.2f})": designs.frame(x, True, y, d=d),
        "NHEFS, complete cases": complete,
    }
    names = ["estimate", "std_error", "sigma2", "nu2", "robustness_value", "robustness_value_ci"]
    for title, data in cases.items():
        baseline = [name for name in data if name not in ("d", "y")]
        found = kg.robustness(roles(*baseline), kg.ATE(), data)
        rows = {"kgraph": [found[name].item() for name in names]}
        for learner in ("small-lightgbm", "forest"):
            rows[f"DoubleML {learner}"] = doubleml_robustness(data, baseline, learner)
        print(f"{title}\n{pd.DataFrame(rows, index=names).T.round(3).to_string()}")


PARTS = {"time": timing, "lee": job_corps, "coverage": coverage, "robustness": robustness}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--wages")
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        PARTS[part](arguments)
