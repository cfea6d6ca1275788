"""The level, power and speed of `kg.check`.

python -m tests.benchmarks.check level|power|speed [--runs 200] [--rows 1000] [--only NAME ...]
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import kgraph as kg
from tests import designs


def siblings(given, **columns):
    """A graph in which 'a', 'd' and 'y' share the cause `given`, and nothing else joins them."""
    z = kg.Baseline("z", columns=given)
    model = kg.Model([z, kg.Baseline("a", [z]), kg.Treatment("d", [z]), kg.Outcome("y", [z])])
    return model, pd.DataFrame(columns)


def curved(n, seed, edge=None):
    """All three follow the same curved function of three columns. `edge` adds an effect of 'a' on 'y'."""
    rng = np.random.default_rng(seed)
    z, e = rng.standard_normal((3, n)), rng.standard_normal((2, n))
    h = np.sin(2 * z[0]) + 0.5 * z[1] * z[2]
    a, d = h + 0.7 * e[0], rng.random(n) < expit(1.5 * h)
    y = h + 0.7 * e[1] + (edge(a) if edge else 0)
    return *siblings(["z1", "z2", "z3"], z1=z[0], z2=z[1], z3=z[2], a=a, d=d, y=y), {}


def broad(n, seed):
    """The shared cause has ten columns and explains nine tenths of the variance of 'a' and 'y'."""
    rng = np.random.default_rng(seed)
    z, e = rng.standard_normal((10, n)), rng.standard_normal((2, n))
    h = np.sin(1.5 * z[0]) + 0.5 * z[1] ** 2 + z[0] * z[2] + 0.2 * z[3:].sum(axis=0)
    a, y = h + 0.5 * e
    columns = {f"z{j}": column for j, column in enumerate(z)}
    return *siblings(list(columns), **columns, a=a, d=rng.random(n) < expit(h), y=y), {}


def uneven(n, seed):
    """The spreads rise together, with a kink; the noise is skewed or heavy-tailed, and 'd' is a count."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((2, n))
    spread = 0.3 + np.abs(z[1])
    a = z[0] ** 2 + spread * rng.standard_t(3, n)
    y = np.abs(z[0]) + spread * (rng.exponential(size=n) - 1)
    return *siblings(["z1", "z2"], z1=z[0], z2=z[1], a=a, d=rng.poisson(spread), y=y), {}


def surveyed(n, seed):
    """Clusters of ten share noise, and rows in which 'a' and 'y' agree are sampled more often."""
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(n // 10), 16)
    z = rng.standard_normal(len(school))
    e = 0.7 * rng.standard_normal((3, n // 10))[:, school] + 0.7 * rng.standard_normal((3, len(school)))
    chance = np.where(e[0] * e[2] > 0, 0.85, 0.4)
    a, d, y = np.sin(z) + e
    model, data = siblings(["z"], z=z, a=a, d=d, y=y, school=school, w=1 / chance)
    return model, data[rng.random(len(z)) < chance], {"weights": "w", "cluster": "school"}


def sparse(parents, study, drop=None):
    """One of the shared designs under its true graph, or under that graph without the edge `drop`."""
    edges = [(cause, effect) for effect, causes in parents.items() for cause in causes.split()]
    edges = [edge for edge in edges if edge != drop]
    model = kg.Model.from_edges(edges, treatment="d", outcome="y", selection="seen")
    return model, study.data.assign(seen=study.data["y"].notna()), {}


def mediated(n, seed):
    return sparse({"d": "x1", "m": "d x2", "y": "d m x1", "seen": "d m"}, designs.mediated(n, seed))


def wiggly(n, seed, drop=None):
    parents = {"d": "x1 x2", "y": "d x1 x2 x3 x4", "seen": "d x2 x3"}
    return sparse(parents, designs.wiggly(n, seed), drop)


TRUE = {design.__name__: design for design in (curved, broad, uneven, surveyed, mediated, wiggly)}
FALSE = {  # with the omitted edge; by symmetry, only "saturating" has any linear correlation
    "saturating": (partial(curved, edge=lambda a: 0.25 * np.tanh(2 * a)), "a -> y"),
    "square": (partial(curved, edge=lambda a: 0.15 * a**2), "a -> y"),
    "cosine": (partial(curved, edge=lambda a: 0.25 * np.cos(2 * a)), "a -> y"),
    "wiggly": (partial(wiggly, drop=("x3", "seen")), "x3 -> seen"),
}


def checked(design, rows, runs):
    for seed in range(runs):
        model, data, options = design(rows, seed)
        yield kg.check(model, data, rng=seed, **options)


def level(rows, runs, only):
    for name in only or TRUE:
        start, results = time.perf_counter(), list(checked(TRUE[name], rows, runs))
        alarms = sum(bool(result["rejected"].any()) for result in results)
        single = np.mean([result["p_value"] <= 0.05 for result in results], axis=0)
        print(
            f"{name:<11}false alarms {alarms}/{runs}; {len(single)} single tests reject {single.mean():.1%} "
            f"(worst {single.max():.1%}); {(time.perf_counter() - start) / runs:.2f} s a run"
        )


def power(rows, runs, only):
    for name in only or FALSE:
        design, edge = FALSE[name]
        found = sum(edge in r["missing_edge"][r["rejected"]].values for r in checked(design, rows, runs))
        print(f"{name:<11}'{edge}' found in {found}/{runs}")


def nhefs():
    """Demographics come first; smoking history, activity and weight in 1971 follow from them alone."""
    from causaldata import nhefs

    with kg.Model() as model:
        person = kg.Baseline("person", columns=["sex", "race", "age"])
        education = kg.Baseline("education", [person])
        smoking = kg.Baseline("smoking", [person, education], ["smokeintensity", "smokeyrs"])
        activity = kg.Baseline("activity", [person, education], ["exercise", "active"])
        weight = kg.Baseline("wt71", [person, activity])
        stopped = kg.Treatment("qsmk", [person, education, smoking, weight])
        kg.Outcome("wt82_71", [person, smoking, activity, weight, stopped])
        kg.Selection("followed", [person, stopped], columns=[])
    return model, nhefs.load_pandas().data, {}


def curved_binary(n):
    """Its true graph, with the seven idle columns as one block."""
    with kg.Model() as model:
        x = [kg.Baseline(name) for name in ("x1", "x2", "x3")]
        kg.Baseline("idle", columns=[f"x{j}" for j in range(4, 11)])
        d = kg.Treatment("d", x[:2])
        kg.Outcome("y", [d, *x])
        kg.Selection("seen", [d, *x], columns=[])
    return model, designs.curved_binary(n, 0).data, {}


def speed(rows, runs, only):
    cases = {
        "nhefs": nhefs,
        "curved_binary": partial(curved_binary, 100_000),
        "mediated": partial(mediated, 100_000, 0),
    }
    for name in only or cases:
        model, data, _ = cases[name]()
        start = time.perf_counter()
        kg.estimate(model, kg.ATE(), data)
        middle = time.perf_counter()
        result = kg.check(model, data)
        estimating, checking = middle - start, time.perf_counter() - middle
        print(
            f"{name:<14}estimate {estimating:.1f} s, check {checking:.1f} s, "
            f"ratio {checking / estimating:.2f}. {result.attrs['verdict']}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["level", "power", "speed"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--only", nargs="+", help="names of designs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", kg.KGraphWarning)
    {"level": level, "power": power, "speed": speed}[arguments.part](
        arguments.rows, arguments.runs, arguments.only
    )
