"""The manual's code runs, its links lead somewhere, and it lists the whole public interface."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
import statsmodels.formula.api as smf
import xarray as xr

import kgraph as kg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs(page):
    namespace = {}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["kg"] is kg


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
    assert [name for name in [*kg.__all__, *kg.kernels.__all__] if not re.search(rf"\b{name}\b", text)] == []


def test_the_demo_finds_the_published_effect():
    found = example("nhefs")
    assert float(found["effect"].estimate) == pytest.approx(3.5, abs=0.3)
    with xr.open_dataset("out/nhefs.nc") as saved:
        assert saved.estimate.equals(found["curve"].estimate)
    assert Path("out/nhefs.png").read_bytes().startswith(b"\x89PNG")


def test_the_dose_example_finds_the_best_dose():
    assert float(example("dose_curve")["results"]["curve"].estimate.idxmax()) == pytest.approx(55, abs=4)


def test_the_dropout_example_finds_the_total_effect():
    assert float(example("dropout")["effect"].estimate[1]) == pytest.approx(1.5, abs=0.25)


def test_the_trial_with_visits_agrees_with_its_completers_and_its_page(capsys):
    """Few visits are missed, so a regression on the baseline at the last one is a fair reference."""
    found = example("visits")
    last = smf.ols("y ~ trt + baseline + age + sex", found["visits"].query("time == 5")).fit()
    effect = found["effects"]["at random"].sel(arm="drug", visit=5)
    assert float(effect.estimate) == pytest.approx(last.params["trt"], abs=0.04)
    assert float(effect.std_error) == pytest.approx(last.bse["trt"], rel=0.2)
    capsys.readouterr()
    exec(blocks(page := ROOT / "docs" / "visits.md")[0], {})
    assert capsys.readouterr().out in page.read_text(encoding="utf-8")


def test_the_transport_example_finds_both_effects():
    effects = example("transport")["results"].kg.contrast("placebo")
    found = [float(effects[name].estimate.sel(arm="vaccine")) for name in ("trial", "county")]
    assert found == pytest.approx([3, 2], abs=0.25)


def test_the_distribution_example_finds_the_spreads():
    spreads = example("distributions")["law"].samples.std("particle").values
    assert spreads == pytest.approx([40**0.5, 13**0.5], rel=0.15)
