"""A plan tells the truth about what will run, and every setting has its effect."""

import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.stats import t

import kgraph as kg
from kgraph.estimation.fits.backward import Fits
from tests.estimation.studies import model, run, study

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")

SIMPLE, ARMS = model(False, ["x"]), study(80, arms=2)


def test_a_plan_fits_nothing_and_lists_shared_steps_once(monkeypatch):
    monkeypatch.setattr(Fits, "__init__", None)
    data = study(80)
    plan = kg.plan(model(True), {"curve": kg.ATE(), "slope": kg.Slope(kg.ATE()), "att": kg.ATT()}, data)
    steps = {step.name: step for step in plan.steps}
    assert len(steps) == len(plan.steps)
    assert steps["regress 'y'"].used_by == steps["embed the follow-up"].used_by == ("curve", "slope", "att")
    assert steps["embed the baseline given 'd'"].used_by == ("att",)
    assert (steps["regress 'y'"].rows, steps["embed the follow-up"].rows) == (data.y.count(), 80)
    assert (plan.solver, plan.kinds["site"], plan.kinds["d"]) == ("exact", "discrete", "continuous")
    for word in *steps, "dynamic", "exact", "memory", "'smoker'":
        assert word in " ".join(repr(plan).split())


def test_running_a_plan_is_estimating():
    xr.testing.assert_identical(kg.plan(SIMPLE, kg.ATE(), ARMS).run(), kg.estimate(SIMPLE, kg.ATE(), ARMS))


def test_default_grids():
    data = study(80)
    tree = run(SIMPLE, {"ate": kg.ATE(), "cate": kg.CATE("x")}, data, tuning="paper")
    np.testing.assert_allclose(tree["ate"].d, np.linspace(*np.percentile(data.d, [5, 95]), 50))
    assert max(tree["cate"].estimate.shape) < 50


@pytest.mark.parametrize(
    ("estimand", "arms"), [(kg.ATT(), 3), (kg.ATT(), None), (kg.Distribution(kg.ATE(), samples=10), None)]
)
def test_planned_memory_bounds_what_is_used(estimand, arms):
    plan = kg.plan(
        model(True), estimand, study(200, arms=arms), settings=kg.Settings(tuning="paper", draws=100)
    )
    tracemalloc.start()
    try:
        plan.run()
        used = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert plan.memory / 20 < used < plan.memory


def test_the_solver_follows_the_rows_and_the_budget():
    def planned(n, **settings):
        return kg.plan(SIMPLE, kg.ATE([0.0]), study(n), settings=kg.Settings(**settings))

    exact = planned(300)
    tight = planned(300, memory=exact.memory // 2)
    assert (exact.solver, tight.solver, planned(20_000).solver) == ("exact", "lowrank", "lowrank")
    assert tight.memory <= exact.memory // 2
    assert "exact would need" in repr(tight)
    assert planned(300, solver="lowrank").solver == "lowrank"


@pytest.fixture(scope="module")
def default():
    return run(SIMPLE, kg.ATE(), ARMS)


@pytest.mark.parametrize(
    ("setting", "method", "cross_fitted"),
    [
        ({}, "dml", False),
        ({"method": "plugin"}, "plugin", False),
        ({"method": "dml"}, "dml", True),
        ({"tuning": "paper"}, "dml", True),
        ({"balance": "propensity"}, "dml", True),
        ({"folds": 3, "repeats": 2}, "dml", True),
    ],
    ids=str,
)
def test_a_result_records_its_settings_and_the_method_they_choose(setting, method, cross_fitted):
    """What each does to the numbers is held to a literal rewrite, in tests/estimation."""
    recorded = kg.results.provenance(run(SIMPLE, kg.ATE(), ARMS, **setting))
    assert setting.items() <= recorded["settings"].items()
    assert (recorded["method"], recorded["cross_fitted"]) == (method, cross_fitted)


def test_a_fixed_ridge_serves_every_component():
    tuned = json.loads(run(model(True, ["x"]), kg.ATE(), ARMS, ridge=0.02).attrs["tuned"])
    assert len(tuned) == 4
    np.testing.assert_allclose(np.hstack([step["ridge"] for step in tuned.values()]), 0.02)


@pytest.mark.parametrize("rank", [1, 4])
def test_a_rank_too_low_is_used_and_reported(rank):
    with pytest.warns(kg.KGraphWarning, match=f"rank stopped at {rank} "):
        result = run(SIMPLE, kg.ATE([-1.0, 0.0, 1.0]), study(150), rank=rank, tuning="paper")
    assert json.loads(result.attrs["tuned"])["regress 'y'"]["centres"] == result.attrs["rank"] == rank


def test_draws_and_level(default):
    result = kg.estimate(SIMPLE, kg.ATE(), ARMS, level=0.5, settings=kg.Settings(draws=7))
    assert result.sizes["draw"] == 7
    np.testing.assert_allclose(
        result.ci.diff("ci_bound").squeeze(),
        2 * t.ppf(0.75, default.degrees_of_freedom) * default.std_error,
        rtol=1e-5,
    )


def test_missing_covariates_are_dropped_or_marked():
    data = ARMS.assign(x=ARMS.x.mask(ARMS.index % 8 == 0))
    dropped, marked = (run(SIMPLE, kg.ATE(), data, missing=how) for how in ("drop", "indicator"))
    by_hand = data.assign(hole=data.x.isna() * 1, x=data.x.fillna(data.x.mean()))
    np.testing.assert_allclose(dropped.estimate, run(SIMPLE, kg.ATE(), data.dropna(subset="x")).estimate)
    np.testing.assert_allclose(
        marked.estimate, run(model(False, ["x", "hole"]), kg.ATE(), by_hand).estimate, atol=1e-4
    )
    assert (dropped.attrs["n_rows"], dropped.attrs["n_dropped"]) == (70, 10)
    assert json.loads(marked.attrs["n_imputed"]) == {"x": 10}
    assert "complete covariates" in dropped.attrs["assumptions"]
    assert "missing-covariate indicators" in marked.attrs["assumptions"]


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_goes_to_standard_error_when_asked(capsys, progress):
    run(SIMPLE, kg.ATE(), ARMS, tuning="paper", progress=progress)
    out, err = capsys.readouterr()
    assert (out, "done" in err) == ("", bool(progress))


def test_importing_loads_neither_matplotlib_nor_dask():
    code = "import sys, kgraph; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"kgraph", "matplotlib", "dask", "distributed"} & set(loaded.split()) == {"kgraph"}
