"""The low-rank solver: against the exact one, on Dask, and its coverage at n = 50,000."""

import numpy as np

import kgraph as kg
from tests import designs
from tests.benchmarks.common import arguments, effect, score, show, simulate


def _gap(first, second):
    return float((abs(first.estimate - second.estimate) / second.std_error).max())


def agreement(options):
    """All 24 combinations at n = 5,000, as the largest gap over the grid in standard errors."""
    for regime, design in (("static", designs.wiggly), ("dynamic", designs.mediated)):
        study, at, few = design(5000, 0), np.linspace(-1.2, 1.2, 9), [-1.0, 0.0, 1.0]
        means = kg.ATE(at), kg.ATT(at, few), kg.CATE("x2", at, few), kg.Shift(at, study.baseline)
        readouts = {"mean": lambda mean: mean, "slope": kg.Slope, "law": kg.Distribution}
        estimands = {f"{m.type} {name}": wrap(m) for m in means for name, wrap in readouts.items()}
        target = design(5000, 1).data[study.baseline] * 0.8 + 0.3
        exact, low = (
            kg.estimate(
                study.model, estimands, study.data, target=target, settings=kg.Settings(solver=solver)
            )
            for solver in ("exact", "lowrank")
        )
        for name in estimands:
            print(
                f"{regime} {name}: {_gap(low[name], exact[name]):.3f} at rank {low[name].attrs['rank']}",
                flush=True,
            )


def on_dask(options):
    """Two worker processes against one process, on 100,000 rows with an empty partition."""
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for design in (designs.curved_binary, designs.mediated):
            study = design(100_000, 0)
            edges = [0, 7_000, 7_000, 40_000, 71_000, 100_000]
            parts = dd.from_map(lambda a, b, data=study.data: data.iloc[a:b], edges[:-1], edges[1:]).persist()
            here, there = (kg.estimate(study.model, kg.ATE(study.at), data) for data in (study.data, parts))
            print(f"{design.__name__}: {_gap(there, here):.1e} standard errors apart", flush=True)


def _arms(seed):
    study = designs.curved_binary(50_000, seed)
    result = kg.estimate(study.model, kg.ATE(), study.data, rng=seed)
    return [score("curved_binary means", result, result.d), score("curved_binary effect", effect(result), 1)]


def _curve(seed):
    study = designs.mediated(50_000, seed)
    result = kg.estimate(study.model, kg.ATE(study.at), study.data, rng=seed)
    return [score("mediated", result, study.truth(result.d))]


if __name__ == "__main__":
    parts = {
        "agreement": agreement,
        "dask": on_dask,
        "arms": lambda options: show(simulate(_arms, options)),
        "curve": lambda options: show(simulate(_curve, options)),
    }
    options = arguments(__doc__, 100, parts)
    for part in options.parts:
        parts[part](options)
