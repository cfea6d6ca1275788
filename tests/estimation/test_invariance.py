"""What should not matter does not: units, frame types, idle columns, company and the solver."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import kgraph as kg
from kgraph.estimation.fits.backward import Fits
from kgraph.planning.describe import title
from tests.estimation.studies import BASELINE, assert_close, model, run, study

AT = [-0.5, 0.6]


@pytest.fixture(scope="module", params=["dose", "arms", "paper"])
def analysis(request):
    """A table, an estimand, a way to run it, and the result that changes must not move."""
    arms = 2 if request.param == "arms" else None
    data, estimand = (
        study(90, arms=arms).assign(z=lambda f: np.exp(f.z / 3)),
        kg.ATT(*[None if arms else AT] * 2),
    )
    tuning = "paper" if request.param == "paper" else "learned"

    def rerun(data, declared=None, estimand=estimand, **options):
        return run(declared or model(True), estimand, data, tuning=tuning, **options)

    return data, rerun, rerun(data)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1e6, 1e3), (1, 1e9)])
def test_units_and_offsets_of_covariates(analysis, scale, offset):
    data, rerun, reference = analysis
    moved = {name: data[name] * scale + offset for name in ("x", "z", "m", "smoker")}
    assert_close(rerun(data.assign(**moved)), reference, 0.01)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1e6, 1e3), (1, 1e9)])
def test_units_and_offsets_of_treatment_and_outcome(analysis, scale, offset):
    data, rerun, reference = analysis
    lift = offset * (reference.attrs["tuning"] == "learned")  # the paper does not centre the outcome
    at = list(reference.d.values * scale + offset)
    result = rerun(data.assign(d=data.d * scale + offset, y=data.y * scale + lift), estimand=kg.ATT(at, at))
    back = result.assign(estimate=(result.estimate - lift) / scale, std_error=result.std_error / abs(scale))
    # Folds are dealt arm by arm, so arms in another order get other folds.
    assert_close(back, reference, 1.0 if scale < 0 and reference.attrs["method"] == "dml" else 0.01)


def test_a_slope_and_a_distribution_follow_the_units():
    data, quantiles = study(90), [0.3, 0.7]

    def estimands(unit):
        ate = kg.ATE([unit * d for d in AT])
        return {"slope": kg.Slope(ate), "law": kg.Distribution(ate, quantiles=quantiles, samples=5)}

    before = run(model(False, ["x"]), estimands(1), data)
    after = run(model(False, ["x"]), estimands(50), data.assign(d=50 * data.d, y=1e9 + 1000 * data.y))
    for name in "estimate", "std_error":
        np.testing.assert_allclose(after["slope"][name], 20 * before["slope"][name], rtol=1e-3)
    for name in "quantiles", "samples":
        np.testing.assert_allclose((after["law"][name] - 1e9) / 1000, before["law"][name], atol=1e-3)


FRAMES = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "dict": lambda f: {name: f[name].to_numpy() for name in f},
    "xarray": xr.Dataset.from_dataframe,
    "nullable, with another index": lambda f: f.convert_dtypes().set_axis([f"p{i % 7}" for i in f.index]),
    "unused columns": lambda f: f.assign(junk=[[i] for i in f.index], holes=np.inf),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_frame_types(frame):
    data, settings = study(50), {"tuning": "paper", "ridge": 0.01}
    results = (run(model(True), kg.ATE(AT), each, **settings) for each in (FRAMES[frame](data), data))
    assert_close(*results, 1e-9)


def test_constant_columns_and_junk_in_unselected_rows(analysis):
    data, rerun, reference = analysis
    junk = np.resize([np.inf, -999.0, 1e300], len(data))
    messy = data.assign(one=1.0, planet="earth", s=data.y.notna(), y=data.y.where(data.y.notna(), junk))
    before = messy.copy(deep=True)
    assert_close(
        rerun(messy, model(True, [*BASELINE, "one", "planet"], s={"columns": ["s"]})), reference, 1e-9
    )
    pd.testing.assert_frame_equal(messy, before)


def test_equal_weights_change_nothing():
    data = study(90).assign(w=7.0)
    assert_close(run(model(), kg.ATE(AT), data, weights="w"), run(model(), kg.ATE(AT), data), 1e-9)


def test_the_seed_decides_the_result(analysis):
    data, rerun, reference = analysis
    xr.testing.assert_identical(rerun(data), reference)
    other = rerun(data, rng=np.random.default_rng(5))
    assert not np.array_equal(other.draws, reference.draws)
    xr.testing.assert_identical(rerun(data, rng=other.attrs["seed"]), other)


@pytest.mark.parametrize(("arms", "solver"), [(None, "exact"), (2, "lowrank")])
def test_company_changes_no_result(arms, solver):
    data, target, at = study(120, arms=arms), study(60, 1, arms), None if arms else AT
    estimands = {
        "cate": kg.CATE("site", at),
        "shift": kg.Shift(at),
        "tilted": kg.Sensitivity(kg.ATE(at), [1.0]),
        "ate": kg.ATE(at),
    }
    declared = model(True, ["x", "site"])
    tree = run(declared, estimands, data, target=target, solver=solver)
    for name in "ate", "cate":
        xr.testing.assert_equal(tree[name].to_dataset(), run(declared, estimands[name], data, solver=solver))
    alone, tilted = (json.loads(tree[name].attrs["tuned"]) for name in ("ate", "tilted"))
    assert len(tilted) == 2 * len(alone)
    assert alone.items() <= tilted.items()


def test_a_count_that_another_estimand_groups_by_is_adjusted_for_as_before():
    data = study(100).assign(visits=np.random.default_rng(0).geometric(0.7, 100).clip(max=5))
    declared = model(False, ["x", "visits"])
    tree = run(declared, {"ate": kg.ATE(AT), "cate": kg.CATE("visits", AT)}, data)
    assert_close(tree["ate"], run(declared, kg.ATE(AT), data), 1e-4)


def test_shared_components_are_fitted_once(monkeypatch):
    fitted, fit = [], Fits._fit

    def counted(self, step):
        if self.rank is None:  # and so not the pilot
            fitted.append(title(step))
        return fit(self, step)

    monkeypatch.setattr(Fits, "_fit", counted)
    estimands = {"ate": kg.ATE(AT), "finer": kg.ATE(), "slope": kg.Slope(kg.ATE(AT)), "att": kg.ATT(AT, AT)}
    run(model(True, ["x"]), estimands, study(60))
    assert fitted == ["regress 'y'", "embed the follow-up", "embed the baseline given 'd'"]


@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
@pytest.mark.parametrize("arms", [None, 2], ids=["dose", "arms"])
def test_low_rank_is_close_to_exact(dynamic, arms):
    data, target, at = study(160, arms=arms), study(80, 1, arms, 0.3), None if arms else AT
    estimands = {
        "att": kg.ATT(at, at),
        "cate": kg.CATE("x", at, [0.0]),
        "shift": kg.Shift(at),
        "law": kg.Distribution(kg.ATE(at), [2.0, 3.0]),
    } | ({} if arms else {"slope": kg.Slope(kg.ATE(at))})
    exact, lowrank = (
        run(model(dynamic, ["x", "z"]), estimands, data, target=target, **solver)
        for solver in ({"solver": "exact"}, {"rank": 100})
    )
    for name in estimands:
        assert (lowrank[name].attrs["solver"], exact[name].attrs["solver"]) == ("lowrank", "exact")
        assert_close(lowrank[name], exact[name], 0.2)
