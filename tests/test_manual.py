"""The manual's code runs, its links lead somewhere, and it lists the whole public interface."""

import re
import runpy
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import typer
import xarray as xr

import kgraph as kg
from kgraph.cli.commands import app
from tests.manual import PAGES, ROOT, Reader, images

FLAG = re.compile(r"(?<=[ `])--[a-z][a-z-]*")
NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(e[-+]\d+)?")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def assert_current(printed, shown):
    """Another machine may differ in a number's last digit or two, and so in a column's width."""
    words = [re.sub(r"\s+|--+", "", NUMBER.sub("#", text)) for text in (printed, shown)]
    assert words[0] == words[1], "Run make docs."
    for now, then in zip(NUMBER.finditer(printed), NUMBER.finditer(shown), strict=True):
        if then[2]:  # a tiny p-value
            assert float(now[0]) == pytest.approx(float(then[0]), abs=1e-5), "Run make docs."
        else:
            slack = 2 * 10.0 ** -len(then[1]) if then[1] else 0
            assert float(now[0]) == pytest.approx(float(then[0]), rel=0.02, abs=slack), "Run make docs."


def assert_quoted(sentence, printed):
    """A sentence for the paper rounds the output, and may give it in per cent or in words for its sign."""
    known = [abs(float(number[0])) * unit for number in NUMBER.finditer(printed) for unit in (1, 100)]
    for number in NUMBER.finditer(sentence):
        if decimals := number[1]:
            assert min(abs(float(number[0]) - each) for each in known) <= 0.6 * 10.0 ** -len(decimals), number


def assert_beside(value, cell):
    """A cell shows the last effect and its standard error, or else the value."""
    if isinstance(value, pd.DataFrame):
        row = value.query("effect == 'indirect'").iloc[0] if "effect" in value else value.iloc[-1]
        shown = [float(number[0]) for number in NUMBER.finditer(cell.replace("−", "-"))]
        assert [row.estimate, row.std_error] == pytest.approx(shown, rel=0.02, abs=0.001), cell
    elif isinstance(value, float):
        assert value == pytest.approx(float(cell), abs=0.006)
    else:
        assert str(value) == cell


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_shows_what_it_prints_and_draws(page):
    text = page.read_text(encoding="utf-8")
    for ran in Reader().read(page):
        after = text[ran.code.end() :]
        if ran.code["output"] is not None:
            assert ran.printed
            assert_current(ran.printed, ran.code["output"])
        if sentence := re.match(r"\n(?:!\[.*\n\n)?> (.*)", after):
            assert_quoted(sentence[1], ran.printed)
        if page.stem == "coming-from" and ran.value is not None:
            assert_beside(ran.value, re.match(r" \| (.*) \|\n", after)[1])
    assert all(Path(image.name).read_bytes().startswith(b"\x89PNG") for image in images(page))


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
def test_each_question_is_answered_on_its_own_page():
    reader = Reader()
    values = [ran.value for ran in reader.read(ROOT / "docs" / "questions.md")]
    estimands = [value for value in values if hasattr(value, "type") and not isinstance(value, type)]
    assert len(estimands) >= 10
    for estimand in estimands:
        assert kg.estimate(reader.names["model"], estimand, reader.names["data"]).estimate.notnull().all()


def test_a_stale_number_is_noticed():
    assert_current("a  3.401\n---", "a 3.402\n----")
    with pytest.raises(AssertionError, match="make docs"):
        assert_current("a 3.401", "a 3.601")


def test_a_misquoted_number_is_noticed():
    assert_quoted("lowered by 8.2 points", "-0.0816")
    with pytest.raises(AssertionError):
        assert_quoted("lowered by 8.4 points", "-0.0816")


def test_the_flags_that_the_manual_names_exist():
    commands = typer.main.get_command(app).commands.values()
    offered = {flag for command in commands for option in command.params for flag in option.opts}
    pages = [page for page in PAGES if page.stem not in ("benchmarks", "contributing")]
    named = {flag for page in pages for flag in FLAG.findall(page.read_text(encoding="utf-8"))}
    assert len(named) > 20
    assert named - offered == {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    public = [
        *kg.__all__,
        *(f"kernels.{name}" for name in kg.kernels.__all__),
        "results.figure",
        "results.provenance",
    ]
    assert [name for name in public if not re.search(rf"kgraph\.{name}\b", text)] == []


def test_the_demo_finds_the_published_effect():
    found = example("nhefs")
    assert found["effect"].estimate[0] == pytest.approx(3.5, abs=0.3)
    with xr.open_dataset("out/nhefs.nc") as saved:
        assert saved.estimate.equals(found["curve"].estimate)
    assert Path("out/nhefs.png").read_bytes().startswith(b"\x89PNG")


def test_the_dose_example_finds_the_best_dose():
    assert float(example("dose_curve")["results"]["curve"].estimate.idxmax()) == pytest.approx(55, abs=4)


def test_the_dropout_example_finds_the_total_effect():
    assert float(example("dropout")["effect"].estimate[1]) == pytest.approx(1.5, abs=0.25)


def test_the_trial_with_visits_agrees_with_its_completers():
    """Few visits are missed, so a regression on the baseline at the last one is a fair reference."""
    found = example("visits")
    last = smf.ols("y ~ trt + baseline + age + sex", found["visits"].query("time == 5")).fit()
    effect = found["results"]["at random"].kg.contrast("placebo").sel(arm="drug", visit=5)
    assert float(effect.estimate) == pytest.approx(last.params["trt"], abs=0.04)
    assert float(effect.std_error) == pytest.approx(last.bse["trt"], rel=0.2)


def test_the_transport_example_finds_both_effects():
    effects = example("transport")["results"].kg.contrast("placebo")
    found = [float(effects[name].estimate.sel(arm="vaccine")) for name in ("trial", "county")]
    assert found == pytest.approx([3, 2], abs=0.25)


def test_the_distribution_example_finds_the_spreads():
    spreads = example("distributions")["law"].samples.std("particle").values
    assert spreads == pytest.approx([40**0.5, 13**0.5], rel=0.15)
