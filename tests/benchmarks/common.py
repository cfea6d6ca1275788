"""Running simulations on all cores, and scoring them."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tests.benchmarks.generator import DEVELOPMENT, SEALED


def arguments(doc, runs, parts):
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--sealed", action="store_true", help="use the seeds that figures are published from")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}")
    options.parts = options.parts or list(parts)
    return options


def quiet():
    threadpool_limits(1)
    warnings.simplefilter("ignore")


def simulate(run, options, most=None):
    """The records of `run(seed)` for consecutive seeds."""
    first = SEALED if options.sealed else DEVELOPMENT
    seeds = range(first, first + options.runs)[:most]
    with ProcessPoolExecutor(options.jobs, initializer=quiet) as pool:
        return pd.DataFrame([record for records in pool.map(run, seeds) for record in records])


def _holds(bounds, truth):
    return (bounds.sel(ci_bound="lower") <= truth) & (truth <= bounds.sel(ci_bound="upper"))


def score(case, result, truth):
    return {
        "case": case,
        "squared_error": float(((result.estimate - truth) ** 2).mean()),
        "bias": float((result.estimate - truth).mean()),
        "covered": float(_holds(result.ci, truth).mean()),
        "band": bool(_holds(result.band, truth).all()),
        "std_error": float(result.std_error.mean()),
    }


def effect(result):
    return result.kg.contrast(0).sel(d=1)


def show(records):
    """Print one line a case."""
    groups = records.groupby("case", sort=False)
    means = groups.mean()
    table = pd.DataFrame({"runs": groups.size(), "RMSE": np.sqrt(means.pop("squared_error"))}).join(means)
    if "std_error" in table:
        table["std_error"] /= table["RMSE"]
    table = table.rename(columns={"covered": "coverage", "std_error": "se/RMSE"})
    print(table.astype(float).round(3).to_string(na_rep=""), flush=True)
