"""Each stated limit holds for the builders and for rules, and a failed write leaves nothing behind."""

import json
import resource
import subprocess
import sys
from functools import reduce
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.pictures.canvas import svg_element

MANY = [f"c{i}" for i in range(5000)]
BUILT = {
    "from_long": {"id": "id", "visit": "t", "visits": list(range(5000)), "treatment": "d", "outcome": "y"},
    "from_visits": {"treatment": "d", "outcome": MANY},
    "from_roles": {"treatment": "d", "outcome": "y", "baseline": MANY},
}


@pytest.mark.parametrize("builder", BUILT)
def test_a_builder_in_a_file_is_held_to_the_limit(builder, tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps({builder: BUILT[builder]}))
    with pytest.raises(kg.LimitError, match="200,000"):
        kg.read_spec(tmp_path / "spec.json")


@pytest.mark.parametrize("builder", ["from_long", "from_visits"])
def test_so_are_visits_in_python(builder):
    with pytest.raises(kg.LimitError, match="5,000 visits make a graph"):
        getattr(kg.Model, builder)(**BUILT[builder])


def nested(depth, make=kg.When):
    return reduce(lambda rule, cut: make(column="x", above=cut, then=rule, otherwise=0), range(depth), 1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: nested(300),
        lambda: kg.Policy({"deep": nested(300, lambda **fields: {"type": "when", **fields})}),
        lambda: reduce(lambda rule, cut: kg.When("x", above=cut, then=rule, otherwise=rule), range(60), 1),
    ],
    ids=["deep", "deep, as plain values", "doubling"],
)
def test_a_rule_is_held_to_its_limits(build):
    with pytest.raises(kg.LimitError, match="limits for a rule"):
        build()


def study():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.normal(size=100), "d": np.arange(100) % 2, "y": rng.normal(size=100)})


MODEL = kg.Model.from_roles("d", "y", ["x"])


def test_the_deepest_rule_that_is_allowed_works():
    found = kg.estimate(MODEL, kg.Policy({"deep": nested(250), "never": 0}), study())
    assert found.estimate[0] == pytest.approx(found.estimate[1])


@pytest.mark.parametrize(("flag", "name"), [("-o", "out.nc"), ("--fit", "out.nc"), ("--report", "out.html")])
def test_a_full_disk_leaves_the_old_file_and_no_draft(flag, name, tmp_path):
    study().to_csv(tmp_path / "study.csv", index=False)
    MODEL.save(tmp_path / "study.toml")
    (tmp_path / name).write_text("old")
    ran = subprocess.run(
        [sys.executable, "-B", "-m", "kgraph", "run", "study.toml", "study.csv", flag, name],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
    )
    assert ran.returncode == 2
    assert f"Cannot write '{name}': File too large" in " ".join(ran.stderr.split())
    assert {path.name for path in tmp_path.iterdir()} == {"study.csv", "study.toml", name}
    assert (tmp_path / name).read_text() == "old"


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("odd", ["\ufffe", "\uffff", "\x0b"], ids=ascii)
def test_a_picture_is_well_formed_whatever_its_labels_hold(odd, tmp_path):
    table = study().assign(d=lambda t: np.where(t.d, f"a{odd}b", "c"))
    drawn = svg_element(kg.estimate(MODEL, kg.ATE(), table).kg.plot().figure)
    kg.Model.from_roles(f"d{odd}d", "y").draw(tmp_path / "graph.svg")
    for svg in (drawn, (tmp_path / "graph.svg").read_bytes()):
        assert ElementTree.fromstring(svg).tag.endswith("svg")
