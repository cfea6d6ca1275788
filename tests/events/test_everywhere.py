"""Events in files, at the command, on Dask, in pictures and in the report."""

import io
import tomllib
import warnings

import dask.dataframe as dd
import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import kgraph as kg
from kgraph.cli import main
from kgraph.results import figure
from tests.event_designs import POLICIES, random_intervals
from tests.events.conftest import cohort, model_of
from tests.report.conftest import Page, assert_shown

ASKED = {"risk": kg.Risk(kg.ATE(), [1, 2]), "mean": kg.RestrictedMean(kg.ATE(), 2)}
MODELS = {
    "event": model_of("x", event=["dead", 3], censored="alive", entry="entry"),
    "intervals": kg.Model.from_intervals(
        "id", "t0", "t1", "how", "d", "x", "m", cuts=[1, 2.5], event=2, censored=1
    ),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("suffix", [".toml", ".yaml", ".json", ".dagitty", ".dot"])
def test_a_model_comes_back_from_its_file(model, suffix, tmp_path):
    model.save(tmp_path / f"model{suffix}")
    found = kg.read_model(tmp_path / f"model{suffix}")
    assert found.long == model.long
    assert {node.name: node.model_dump(exclude={"parents"}) for node in found.nodes} == {
        node.name: node.model_dump(exclude={"parents"}) for node in model.nodes
    }
    assert kg.Model.model_validate_json(model.model_dump_json()) == model


def test_other_builders_keep_an_event():
    model = MODELS["event"]
    assert kg.Model.from_networkx(model.graph, "d", "time", "uncensored").outcome == model.outcome
    edges = kg.Model.from_edges([("d", "time")], "d", kg.Event("time", status="s"))
    assert edges.outcome == kg.Event("time", ["d"], status="s")


SPEC = """
[from_roles]
treatment = "d"
outcome = { name = "time", status = "status" }
baseline = ["x"]

[estimands]
risk = { type = "risk", estimand = { type = "ate" }, times = [1, 2] }
mean = { type = "restricted_mean", estimand = { type = "ate" }, horizon = 2 }
"""


def test_the_command(people, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    people.assign(ended=people.status + 1).to_csv("people.csv", index=False)
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "graph.dagitty").write_text(
        "dag { d [exposure] time [outcome] x -> {d time c} d -> {time c} }"
    )
    jsonschema.validate(tomllib.loads(SPEC), kg.spec_schema())
    expected = kg.estimate(model_of("x"), ASKED, people)
    values = np.r_[expected["risk"]["estimate"].values.ravel(), expected["mean"]["estimate"]]
    flags = "--selection c --status ended --event 2 --censored 1 --times 1,2 --horizon 2"
    for arguments in ("spec.toml people.csv", f"graph.dagitty people.csv {flags}"):
        assert main(["run", *arguments.split(), "--format", "csv"]) == 0
        np.testing.assert_allclose(
            pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"], values, rtol=1e-6
        )
    assert main(["run", "spec.toml", "people.csv", "--only", "risk", "--scale", "hazard_ratio"]) == 0
    assert "hazard ratio to d = 0" in capsys.readouterr().out


def test_a_saved_result_and_fit(people, tmp_path):
    fit = kg.fit(model_of("x"), ASKED["risk"], people)
    fit.result.to_netcdf(tmp_path / "result.nc")
    fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "result.nc") as saved:
        pd.testing.assert_frame_equal(
            saved.kg.effects(scale="hazard_ratio"), fit.result.kg.effects(scale="hazard_ratio")
        )
    means = fit.predict(people[:3])["estimate"]
    ratios = kg.load_fit(tmp_path / "fit.nc").predict(people[:3], 0, scale="hazard_ratio")["estimate"]
    np.testing.assert_allclose(ratios.sel(d=1), np.log1p(-means.sel(d=1)) / np.log1p(-means.sel(d=0)))


def test_dask_gives_the_same(monkeypatch):
    monkeypatch.setattr("kgraph.estimation.hazards.fitting._ROWS", 500)  # so that all the rows finish the fit
    study, settings = random_intervals(0, n=700), kg.Settings(solver="lowrank", rank=24)
    cases = [
        (model_of("x", entry="entry"), ASKED["risk"], cohort(900, competing=True, late=True)),
        (study.model, kg.Policy(POLICIES), study.data),
    ]
    with Client(n_workers=1, processes=False, dashboard_address=None), warnings.catch_warnings():
        warnings.simplefilter("ignore", kg.OverlapWarning)
        for model, estimand, data in cases:
            held, spread = (
                kg.estimate(model, estimand, each, settings=settings)
                for each in (data, dd.from_pandas(data, 3))
            )
            for name in ("estimate", "std_error"):
                np.testing.assert_allclose(spread[name], held[name], rtol=1e-6)


def test_curves_are_steps_above_the_numbers_at_risk(people):
    found, crude = (kg.estimate(model_of(x), kg.ATE(), people) for x in ("x", ()))
    (ax,) = figure(found).axes
    for style, result in (("-", found), ("--", crude)):
        lines = [line for line in ax.lines if line.get_linestyle() == style]
        assert {line.get_drawstyle() for line in lines} == {"steps-post"}
        np.testing.assert_allclose([line.get_ydata()[1:] for line in lines], result["estimate"], atol=1e-9)
    at_risk = [str((arm.time >= tick).sum()) for _, arm in people.groupby("d") for tick in ax.get_xticks()]
    assert [text.get_text() for text in ax.texts if text.get_text().isdigit()] == at_risk


def test_a_dose_by_time_is_a_surface(people):
    found = kg.estimate(kg.Model.from_roles("x", kg.Event("time", status="status")), kg.ATE(), people)
    (mesh,) = figure(found).axes[0].collections
    np.testing.assert_array_equal(np.sort(mesh.get_array(), axis=None), np.sort(found["estimate"], axis=None))


def test_the_report(tmp_path):
    data, model = cohort(300, competing=True), model_of("x")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = kg.write_report(tmp_path / "report.html", model, ASKED["risk"], data)
    xr.testing.assert_allclose(found["estimate"], kg.estimate(model, ASKED["risk"], data)["estimate"])
    page, effect = Page(tmp_path / "report.html"), found.kg.effects().iloc[-1]
    for words in ("percentage points", "risk ratio", f"p = {effect.p_value:.3f}"):
        assert words in page.text["header"]
    assert "Restricted mean" in page.table("All analyses")["Analysis"].tolist()
    assert_shown(
        page.table("Restricted mean")["Estimate"], kg.estimate(model, ASKED["mean"], data)["estimate"]
    )
    counts = page.table("How follow-up ended").iloc[-1]
    ended = data.status[data.time <= 2].value_counts()
    assert counts[["Censored", "Events", "Competing"]].astype(int).tolist() == ended.sort_index().tolist()
    assert "Cox 1972" in page.text["methods"]
    assert "competing events still happen" in page.text["assumptions"]
