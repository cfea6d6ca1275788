"""What a notebook shows: results, plans, fits, identifications, signatures and help."""

import inspect
import pydoc
import re

import nbformat
import pytest
from causaldata import nhefs
from nbclient import NotebookClient

import kgraph as kg
from tests.manual import ROOT

CALLABLES = [name for name in kg.__all__ if callable(getattr(kg, name))]
NOT_ERRORS = [
    name for name in CALLABLES if not name.endswith(("Error", "Warning", "NotIdentified", "TooLarge"))
]
DATA = nhefs.load_pandas().data.rename(columns={"age": "<i>age"})
MODEL = kg.Model.from_roles("qsmk", "wt82_71", ["<i>age"])


def test_the_example_runs_and_shows_every_cell_as_html(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.data["text/html"] for output in outputs if output.output_type == "execute_result"]
    assert len(shown) == 7
    assert sum("<svg" in each for each in shown) == 2


def test_a_result_shows_its_effects_under_their_caption_and_its_plot():
    result = kg.estimate(MODEL, kg.ATE(), DATA)
    effects, page = result.kg.effects(), result.kg._repr_html_()
    assert effects._repr_html_() in page
    assert "difference from qsmk = 0 (95% intervals)</caption>" in page
    assert f"<td>{effects.estimate[0]:.3f}</td>" in page
    assert "<svg" in page
    assert repr(result.kg) == repr(effects)


@pytest.mark.parametrize(
    "make",
    [
        lambda: kg.identify(MODEL, kg.ATE()),
        lambda: kg.plan(MODEL, kg.ATE(), DATA),
        lambda: kg.fit(MODEL, kg.ATE(), DATA),
    ],
    ids=["identification", "plan", "fit"],
)
def test_an_object_names_its_covariates_safely_and_leaves_colours_to_the_theme(make):
    page = make()._repr_html_()
    assert "&lt;i&gt;age" in page
    assert "<i>" not in page
    assert not re.search("color|background", page)


@pytest.mark.parametrize("name", NOT_ERRORS)
def test_help_shows_what_a_user_can_set_and_nothing_else(name):
    public = getattr(kg, name)
    text, signature = pydoc.render_doc(public, renderer=pydoc.plaintext), inspect.signature(public)
    assert not re.search(r"model_(dump|config|fields|validate)|__pydantic", text)
    assert all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values())
    assert all(str(each.annotation).count("|") <= 4 for each in signature.parameters.values())


def test_help_lists_every_setting():
    text = pydoc.render_doc(kg.Settings, renderer=pydoc.plaintext)
    assert list(inspect.signature(kg.Settings).parameters) == list(kg.Settings.model_fields)
    assert [name for name in kg.Settings.model_fields if f"{name}:" not in text] == []
