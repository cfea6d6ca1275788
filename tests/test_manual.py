"""The manual's code runs, its links lead somewhere, and it lists the whole public interface."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
import statsmodels.formula.api as smf
import xarray as xr

import kgraph as kg
from tests.manual import PAGES, ROOT, blocks, images, outputs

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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs_and_shows_what_it_prints_and_draws(page):
    for block, printed in zip(blocks(page), outputs(page), strict=True):
        if block["output"] is not None:
            assert printed
            assert_current(printed, block["output"])
    assert all(Path(image.name).read_bytes().startswith(b"\x89PNG") for image in images(page))


def test_a_stale_number_is_noticed():
    assert_current("a  3.401\n---", "a 3.402\n----")
    with pytest.raises(AssertionError, match="make docs"):
        assert_current("a 3.401", "a 3.601")


def test_the_calls_set_beside_other_tools_are_real():
    text = (ROOT / "docs" / "coming-from.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"--[a-z]+", text))
    assert len(flags) > 5
    assert flags <= set(re.findall(r"--[a-z]+", (ROOT / "docs" / "command.md").read_text(encoding="utf-8")))
    assert set(re.findall(r"(?<![.\w])kg\.(\w+)", text)) <= set(kg.__all__)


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
