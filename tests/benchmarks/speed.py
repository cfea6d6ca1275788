"""Whole analyses against the clock. Run it on a quiet machine."""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from causaldata import nhefs

import kgraph as kg
from kgraph.data.sums import one_blas_thread
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.runner import run
from tests import designs
from tests.benchmarks.common import arguments, effect
from tests.benchmarks.generator import SEALED, random_study
from tests.benchmarks.peers import boosted_curve, doubleml_effects
from tests.detour_designs import Detour
from tests.event_designs import TIMES, random_cohort
from tests.visit_designs import Course

NHEFS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def analyse(study, data=None, **settings):
    data = study.data if data is None else data
    return kg.estimate(study.model, kg.ATE(study.at), data, settings=kg.Settings(**settings))


def describe(result, seconds):
    found = effect(result)
    error = float((found.estimate - 1) / found.std_error)
    return f"{seconds:.1f} s at rank {result.attrs['rank']}, {error:+.1f} se"


def peers():
    """The median of three runs, taken in turn."""
    for n, learner in ((2000, "forest"), (100_000, "lightgbm"), (1_000_000, "lightgbm")):
        study = designs.curved_binary(n, 0)
        runs = [
            (timed(partial(analyse, study)), timed(partial(doubleml_effects, study, learner, os.cpu_count())))
            for _ in range(3)
        ]
        (result, _), _ = runs[0]
        ours, theirs = np.median([[seconds for _, seconds in run] for run in runs], axis=0)
        print(f"n = {n:,}: {describe(result, ours)};", end=" ")
        print(f"DoubleML with {learner} {theirs:.1f} s; {theirs / ours:.1f} times faster", flush=True)


def growth():
    for n in (100_000, 1_000_000):
        study = designs.mediated(n, 0)
        result, seconds = timed(lambda study=study: analyse(study))
        worst = float((abs(result.estimate - study.truth(result.d)) / result.std_error).max())
        print(
            f"mediated, {n:,}: {seconds:.1f} s, rank {result.attrs['rank']}, worst {worst:.1f} se",
            flush=True,
        )


def curves():
    """Against boosted g-computation's bare estimate at the same 50 doses."""
    studies = {"dynamic, 500,000 rows": designs.mediated(500_000, 0)}
    studies |= {
        f"random study {i}, 40,000 rows": random_study(40_000, SEALED + i, arms=False) for i in range(3)
    }
    for name, study in studies.items():
        result, ours = timed(partial(analyse, replace(study, at=None)))
        _, theirs = timed(partial(boosted_curve, replace(study, at=result.d.values), os.cpu_count()))
        print(f"{name}: {ours:.1f} s; boosting {theirs:.1f} s; {theirs / ours:.1f} times faster", flush=True)


def detours():
    """On the same rows and 25 doses, the best of three runs."""
    for n in (2000, 40_000):
        mediated, hidden = (Detour(SEALED, kind, dose=True) for kind in ("mediation", "front-door"))
        at, times = np.linspace(-1.5, 1.5, 25), {}
        for name, study, estimand in (
            ("a dynamic curve", mediated, kg.ATE(at)),
            ("mediation", mediated, kg.Mediation("m", at)),
            ("the front door", hidden, kg.ATE(at)),
        ):
            times[name] = min(
                timed(partial(kg.estimate, study.model, estimand, study.data(n)))[1] for _ in range(3)
            )
        print(
            f"n = {n:,}:", "; ".join(f"{name} {seconds:.1f} s" for name, seconds in times.items()), flush=True
        )


def report():
    """A whole report against its estimate alone, the best of three runs."""
    course = Course(SEALED, count=4)
    studies = {
        f"{'arms' if arms else 'a curve'}, {n:,} rows": random_study(n, SEALED, arms=arms)
        for n in (500, 2000, 40_000)
        for arms in (True, False)
    }
    cases = {name: (study.model, study.data) for name, study in studies.items()}
    cases["NHEFS"] = kg.Model.from_roles("qsmk", "wt82_71", NHEFS), nhefs.load_pandas().data
    cases["four visits, 2,000 people"] = course.model(), course.data(2000)
    with tempfile.TemporaryDirectory() as folder:
        for name, (model, data) in cases.items():
            bare, whole = (
                min(timed(partial(run, model, kg.ATE(), data))[1] for _ in range(3))
                for run in (kg.estimate, partial(kg.write_report, Path(folder, "report.html")))
            )
            print(f"{name}: {bare:.1f} s; the report {whole:.1f} s, {whole / bare:.1f} times", flush=True)


def many_visits():
    """On 300 people, the best of three runs."""
    times = []
    for course in (Course(SEALED, count=count) for count in (3, 30)):
        run = partial(kg.estimate, course.model(), kg.ATE(), course.data(300))
        times.append(min(timed(run)[1] for _ in range(3)))
    print(
        f"3 visits {times[0]:.2f} s; 30 visits {times[1]:.1f} s, {times[1] / times[0]:.0f} times", flush=True
    )


def _predictions_with_draws():
    study = designs.curved_binary(10_000, 0)
    fit, new = kg.fit(study.model, kg.ATE(), study.data), designs.curved_binary(100_000, 1).data
    _, seconds = timed(lambda: fit.predict(new))
    print(f"100,000 new rows, with their draws: {seconds:.1f} s; peak {peak():.2f} GB")


def _predictions():
    study = designs.curved_binary(10_000, 0)
    fit = kg.fit(study.model, kg.ATE(), study.data, settings=kg.Settings(memory="500MB"))
    new, before = designs.curved_binary(1_000_000, 1).data, peak()
    _, seconds = timed(lambda: fit.predict(new, reference=0))
    print(f"a million new rows: {seconds:.0f} s; the peak rose from {before:.2f} to {peak():.2f} GB")


def peak():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def _million():
    result, seconds = timed(lambda: analyse(designs.curved_binary(1_000_000, 1)))
    print(f"a million rows, simulation included: {describe(result, seconds)}, peak {peak():.2f} GB")


def _visits(count, on_dask=False):
    import dask.dataframe as dd

    course = Course(SEALED, count=count)
    data = course.data(100_000)
    result, seconds = timed(
        lambda: kg.estimate(
            course.model(), kg.ATE(), dd.from_pandas(data, npartitions=4) if on_dask else data
        )
    )
    last = result.isel(a1=1, visit=-1)
    print(
        f"100,000 people by {count} visits{' on Dask' * on_dask}: {seconds:.0f} s, peak {peak():.2f} GB;",
        end=" ",
    )
    print(f"{float(last.estimate):.8f} ({float(last.std_error):.8f})", flush=True)


def visits():
    for case in ((5,), (10,), (10, True)):
        apart(_visits, *case)


def _risks(cohort):
    return kg.estimate(cohort.model, kg.Risk(kg.ATE(), TIMES), cohort.data)


def _standardised_cox(cohort):
    from lifelines import CoxPHFitter

    data = cohort.data.drop(columns="entry")
    cox = CoxPHFitter().fit(data, "time", "status")
    return [1 - cox.predict_survival_function(data.assign(d=d), TIMES).mean(axis=1) for d in cohort.at]


def _events(n):
    _risks(random_cohort("weibull", 0))
    _, seconds = timed(partial(_risks, random_cohort("weibull", SEALED, n, columns=10)))
    print(f"{n:,} people: {seconds:.1f} s, peak {peak():.2f} GB, simulation included", flush=True)


def events():
    """Risks at four times, with ten covariates. Beside lifelines, the median of three runs taken in turn."""
    for n in (250_000, 500_000, 1_000_000):
        apart(_events, n)
    cohort = random_cohort("weibull", SEALED, 200_000, columns=10)
    runs = [[timed(partial(tool, cohort))[1] for tool in (_risks, _standardised_cox)] for _ in range(3)]
    ours, theirs = np.median(runs, axis=0)
    print(f"200,000 people: {ours:.1f} s; lifelines {theirs:.1f} s", flush=True)


def _with_holes(n, columns):
    study, rng = designs.curved_binary(n, 1), np.random.default_rng(0)
    holes = {name: study.data[name].mask(rng.random(n) < 0.3) for name in study.baseline[:columns]}
    return study, study.data.assign(**holes)


def _imputed(n, columns):
    study, data = _with_holes(n, columns)
    analyse(designs.curved_binary(500, 1))
    few, twenty = (timed(partial(analyse, study, data, missing="impute", imputations=m))[1] for m in (5, 20))
    memory, once = peak(), min(timed(partial(analyse, study))[1] for _ in range(3))
    blueprint = kg.plan(study.model, kg.ATE(study.at), study.data)._blueprint
    with one_blas_thread():
        run(searched := Nuisances(blueprint))
        fit = timed(lambda: run(Nuisances(blueprint, like=searched)))[1]
    each = (twenty - few) / 15
    print(
        f"{n:,} rows, holes in {columns} columns: twenty imputations {twenty:.1f} s, or {twenty / once:.1f} "
        f"estimates; each {each:.2f} s, or {each / fit:.1f} fits with their terms chosen; peak {memory:.2f} "
        "GB"
    )


def imputations():
    for n, columns in ((2000, 3), (2000, 10), (20_000, 3), (100_000, 10)):
        apart(_imputed, n, columns)


def _capped(folder):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    result, seconds = timed(lambda: analyse(designs.curved_binary(10, 0), folder, memory="2GB"))
    print(f"ten million rows, capped at 4 GB: {describe(result, seconds)}, peak {peak():.2f} GB")


def apart(work, *arguments):
    """A fresh process, whose peak memory is the work's own."""
    process = multiprocessing.get_context("forkserver").Process(target=work, args=arguments)
    process.start()
    process.join()


def parquet():
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(10):
            data = designs.curved_binary(1_000_000, seed).data
            data.to_parquet(Path(folder, f"{seed}.parquet"), row_group_size=131_072)
        apart(_capped, folder)


if __name__ == "__main__":
    parts = {"memory": lambda: apart(_million), "peers": peers, "growth": growth, "parquet": parquet}
    parts |= {"curves": curves, "visits": visits, "detours": detours, "rows": lambda: apart(_predictions)}
    parts |= {"events": events, "imputations": imputations}
    parts |= {"report": report, "many-visits": many_visits, "draws": lambda: apart(_predictions_with_draws)}
    analyse(designs.curved_binary(2000, 1))  # imports and first allocations are no part of an analysis
    for part in arguments(__doc__, 1, parts).parts:
        parts[part]()
