"""A result remembers its reference, so that no sign flips; and a grid of deltas shows each arm's."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.cli import main

MODEL = kg.Model.from_visits("arm", ["y1", "y2"], ["x"])
JUMP = kg.ReferenceBased(kg.ATE(), "PLACEBO", "jump_to_reference")


@pytest.fixture(scope="module")
def table():
    """The drug raises the outcome, and comes first in the alphabet."""
    rng, n = np.random.default_rng(0), 300
    x, drug = rng.normal(size=n), rng.random(n) < 0.5
    y1, y2 = 5 + x + drug + rng.normal(size=(2, n))
    arm = np.where(drug, "DRUG", "PLACEBO")
    return pd.DataFrame({"x": x, "arm": arm, "y1": y1, "y2": np.where(rng.random(n) < 0.7, y2, np.nan)})


@pytest.fixture(scope="module")
def means(table):
    return kg.estimate(MODEL, kg.ATE(), table)


def reopened(result, folder):
    result.to_netcdf(folder / "result.nc")
    return xr.load_dataset(folder / "result.nc")


def assert_drug_less_placebo(effects):
    assert set(effects.reference) == {"PLACEBO"}
    assert set(effects.get("arm", ["DRUG"])) == {"DRUG"}
    assert (effects.estimate > 0).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda e: e.mean("visit"),
        lambda e: 100 * e,
        lambda e: e.max("visit"),
        lambda e: e.sel(arm="DRUG").mean("visit"),
        lambda e: np.exp(e),
        lambda e: e + 3,
    ],
)
def test_a_function_of_a_contrast_keeps_its_reference(means, function, tmp_path):
    applied = means.kg.contrast("PLACEBO").kg.apply(function)
    for each in (applied, reopened(applied, tmp_path), applied.kg.apply(lambda e: e / 2)):
        assert_drug_less_placebo(each.kg.effects())


def test_a_mean_of_contrasts_is_the_contrast_of_means(means):
    def over_visits(result):
        return result.kg.apply(lambda e: e.mean("visit"))

    found, expected = (
        over_visits(means.kg.contrast("PLACEBO")).kg.effects(),
        over_visits(means).kg.effects("PLACEBO"),
    )
    columns = ["estimate", "std_error", "ci_lower"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-2)


def test_a_mean_of_ratios_is_still_a_ratio(means):
    ratios = means.kg.contrast("PLACEBO", "ratio")
    effects = ratios.kg.apply(lambda e: e.mean("visit")).kg.effects()
    assert effects.estimate.item() == pytest.approx(ratios.estimate.sel(arm="DRUG").mean().item())
    assert effects.p_value.item() < 0.01


def test_a_change_over_visits_is_still_compared_between_arms(means):
    effects = means.kg.contrast({"visit": 1}).kg.apply(lambda e: e.sel(visit=2)).kg.effects()
    assert effects.reference.tolist() == ["DRUG"]


def test_a_reference_based_analysis_lends_its_arm_to_the_others(table, tmp_path):
    tree = kg.estimate(MODEL, {"at random": kg.ATE(), "jump": JUMP}, table)
    assert_drug_less_placebo(tree.kg.effects())
    jump = tree["jump"].to_dataset()
    for each in (jump.sel(visit=2), jump.kg.apply(lambda e: e.mean("visit")), reopened(jump, tmp_path)):
        assert_drug_less_placebo(each.kg.effects())
    assert_drug_less_placebo(kg.fit(MODEL, JUMP, table).predict(table[:3]).kg.effects())
    assert jump.kg.effects("DRUG").estimate.lt(0).all()


@pytest.mark.parametrize(
    "flags",
    [
        "--reference-based jump_to_reference=PLACEBO",
        "--reference-based jump_to_reference=PLACEBO --scale ratio",
        "--reference PLACEBO",
    ],
)
def test_the_command_prints_and_saves_the_reference(table, flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("trial.csv", index=False)
    MODEL.save("trial.toml")
    assert main(f"run trial.toml trial.csv {flags} -o out.nc --report out.html --no-checks".split()) == 0
    effects = capsys.readouterr().out.split("\n\n")[0]
    assert "DRUG" in effects.splitlines()[-1]
    assert_drug_less_placebo(xr.load_dataset("out.nc").kg.effects())
    assert "DRUG against PLACEBO" in (tmp_path / "out.html").read_text("utf-8")


GRID = pd.DataFrame(product([-4.0, -2.0, 0.0], [0.0, 0.5, 1.0]), columns=["DRUG", "PLACEBO"])


@pytest.fixture(scope="module")
def grid(table):
    return kg.estimate(MODEL, kg.Sensitivity(kg.ATE(), GRID.to_dict("list")), table).sel(visit=2)


def test_a_grid_of_deltas_shows_each_arms(grid, tmp_path):
    contrast = reopened(grid, tmp_path).kg.contrast("PLACEBO")
    for shown in (grid.kg.effects("PLACEBO"), contrast.sel(arm="DRUG").kg.effects(), grid.kg.summary()[:9]):
        np.testing.assert_array_equal(shown[["delta[DRUG]", "delta[PLACEBO]"]], GRID)
        np.testing.assert_array_equal(shown.delta, GRID.DRUG)
    assert grid.isel(delta=[5]).kg.effects()[["delta[DRUG]", "delta[PLACEBO]"]].values.tolist() == [[-2, 1]]
    assert "delta[PLACEBO]" in repr(grid.kg.effects())


def test_a_grids_tipping_points_are_its_frontier(grid, table):
    frontier = grid.kg.tipping_point("PLACEBO").query("direction == 'negative'")
    assert frontier["delta[PLACEBO]"].tolist() == [0, 0.5, 1]
    assert frontier["delta[DRUG]"].is_monotonic_increasing
    deltas = {arm: frontier[f"delta[{arm}]"].tolist() for arm in GRID}
    there = kg.estimate(MODEL, kg.Sensitivity(kg.ATE(), deltas), table).sel(visit=2).kg.effects("PLACEBO")
    np.testing.assert_allclose(there.ci_lower, 0, atol=2e-3)


def test_a_grid_is_drawn_and_reported_by_its_deltas(grid, table, tmp_path):
    ticks = [
        tick.get_text()
        for ax in np.ravel(grid.kg.plot())
        for tick in ax.get_xticklabels() + ax.get_yticklabels()
    ]
    assert any("PLACEBO: 1" in tick for tick in ticks)
    kg.write_report(tmp_path / "r.html", MODEL, kg.Sensitivity(kg.ATE(), GRID.to_dict("list")), table)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "DRUG: -4, PLACEBO: 1" in page
    assert "No tipping points" not in page
