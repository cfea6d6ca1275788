"""Spec files say what they seem to, and the files in version1/ open in every release. Never edit those."""

import json
from pathlib import Path

import jsonschema
import pytest

from kgraph.errors import SpecError
from kgraph.formats import Spec, read_model, read_spec, spec_schema, write_model
from kgraph.spec import (
    ATE,
    ATT,
    CATE,
    Baseline,
    Custom,
    Distribution,
    FollowUp,
    Latent,
    Matern,
    Model,
    Outcome,
    Selection,
    Sensitivity,
    Settings,
    Shift,
    Slope,
    Treatment,
)

FIXTURES = Path(__file__).with_name("version1")
TRIAL = Model(
    [
        Baseline("history", columns=["age", "no"], kernel=Matern(1.5)),
        Treatment("dose", ["history"], kind="continuous"),
        Latent("frailty"),
        FollowUp("week 4", ["dose", "frailty"], attributes={"note": "self-reported"}),
        Outcome("pain", ["dose", "history", "frailty"]),
        Selection("seen", ["week 4"]),
    ]
)
ESTIMANDS = {
    "a": ATE(["no", "1e3", "08"], adjust=[]),
    "b": ATT([True, False], received=True),
    "c": Shift({"dose": [1e-7, 2]}, differs="history"),
    "d": Distribution(CATE("age"), quantiles=0.5, samples=3),
    "e": Sensitivity(ATE(), {0: [1, 2], 1: 0}),
    "f": Sensitivity(ATE(), {"1": [1], "b": [2]}),
}
SMALL = "nodes:\n  d: {role: treatment}\n  y: {role: outcome, parents: [d]}\n"


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json"])
def test_version_1_specs_open(suffix):
    estimands = {"effect": ATE([0, 2.5]), "slope": Slope(CATE("no"))}
    expected = Spec(TRIAL, estimands, Settings(folds=3, ridge=0.001), "w", "clinic", 0.9, 7)
    assert read_spec(FIXTURES / f"trial.{suffix}") == expected


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json", "dagitty", "dot", "gml"])
def test_every_format_is_known_by_its_suffix_or_its_content(tmp_path, suffix):
    path = FIXTURES / f"trial.{suffix}"
    (tmp_path / "model.txt").write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert read_model(path) == read_model(tmp_path / "model.txt") == TRIAL


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json"])
def test_estimands_and_settings_round_trip(tmp_path, suffix):
    settings = Settings(tuning="paper", memory="4GB", progress=False)
    write_model(TRIAL, tmp_path / f"s.{suffix}", estimands=ESTIMANDS, settings=settings)
    assert read_spec(tmp_path / f"s.{suffix}") == Spec(TRIAL, ESTIMANDS, settings)


def test_yaml_names_stay_text_and_aliases_work(tmp_path):
    (tmp_path / "s.yml").write_text(
        "nodes:\n  on: &base {role: baseline}\n  007: *base\n  true: {<<: *base, columns: 1e3}\n"
        "  no: {role: treatment, parents: [on, 007, true]}\n  null: {role: outcome, parents: no}\n"
        "estimands:\n  e: {type: sensitivity, estimand: {type: ate, adjust: [007]}, delta: {0: 1, 1: 2}}\n"
    )
    spec = read_spec(tmp_path / "s.yml")
    assert [node.name for node in spec.model.nodes] == ["on", "007", "true", "no", "null"]
    assert (spec.model.treatment.parents, spec.model["true"].columns) == (("on", "007", "true"), ("1e3",))
    assert spec.estimands == {"e": Sensitivity(ATE(adjust="007"), {0: 1, 1: 2})}


def test_custom_kernels_are_supplied_again(tmp_path):
    model = Model([Baseline("notes", kernel=Custom(max, "words")), Treatment("d"), Outcome("y")])
    write_model(model, tmp_path / "s.toml")
    assert read_model(tmp_path / "s.toml")["notes"].kernel.fn is None
    assert read_model(tmp_path / "s.toml", kernels={"words": min})["notes"].kernel.fn is min


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("toml", "version = 2\nnovelty = 1", "version 2 spec.*Upgrade"),
        ("toml", 'version = "1"', "'version' cannot be '1'"),
        ("toml", "version = 1\n[nodes.d]\nrole = treatment", "line 3, column 8"),
        ("toml", "[nodes.d]\n[nodes.d]", "line 2, column .*twice"),
        ("toml", '[nodes.a.b]\nrole = "outcome"', 'quote it: "a.b"'),
        ("json", '{"nodes": {},\n "nodes": {}}', "'nodes' is given twice"),
        ("json", '{"nodes":\n {]}', "line 2, column 3"),
        ("json", '{"rng": ' + "9" * 5000 + "}", "far too long"),
        ("json", "[1]", "not a spec"),
        ("yaml", SMALL + "  d: {role: latent}", "line 4, column 3: the key 'd' is given twice"),
        ("yaml", SMALL + "rng: [1\n", "line 5, column 1"),
        ("yaml", SMALL + "rng: !!python/object/apply:builtins.int [1]", "takes no tags"),
        ("yaml", SMALL + "setings: {}", "Did you mean 'settings'"),
        ("yaml", SMALL + "settings: {fold: 2}", "Did you mean 'folds'"),
        ("yaml", SMALL + "level: 95", "'level' cannot be 95"),
        ("yaml", SMALL + "estimands: {e: {type: aet}}", "estimand 'e': unknown estimand type 'aet'"),
        ("yaml", SMALL.replace("parents", "parent"), "'y' has the unknown key 'parent'. Did you mean"),
        ("yaml", SMALL.replace("outcome", "outcom"), "'y' has the unknown role 'outcom'"),
        ("yaml", SMALL.replace("treatment", "treatment, parents: y"), "cycle"),
    ],
    ids=lambda value: value[-20:],
)
def test_mistakes_are_named(tmp_path, suffix, text, message):
    (tmp_path / f"s.{suffix}").write_text(text)
    with pytest.raises(SpecError, match=message):
        read_spec(tmp_path / f"s.{suffix}")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("s.gml", {}, "End the name with"),
        ("s.dot", {"estimands": ESTIMANDS}, "graph alone"),
        ("s.toml", {"estimands": ATE()}, "Name each"),
    ],
)
def test_what_cannot_be_written_is_not_dropped(tmp_path, name, options, message):
    with pytest.raises(SpecError, match=message):
        write_model(TRIAL, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_published_schema_is_current():
    published = json.loads((Path(__file__).parents[2] / "docs/spec.schema.json").read_text())
    assert published == spec_schema(), "Write json.dumps(spec_schema(), indent=2) to docs/spec.schema.json."


def test_the_schema_accepts_real_specs(tmp_path):
    write_model(TRIAL, tmp_path / "s.json", estimands=ESTIMANDS, settings=Settings(folds=4))
    for path in (FIXTURES / "trial.json", tmp_path / "s.json"):
        jsonschema.validate(json.loads(path.read_text()), spec_schema())


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('"version": 1', '"version": 2'),
        ('"latent"', '"hidden"'),
        ('"parents"', '"parent"'),
        ('"matern"', '"cubic"'),
        ('"by"', '"at"'),
        ('"type": "ate",', ""),
        ('"folds": 3', '"folds": 1'),
    ],
)
def test_the_schema_and_the_reader_refuse_the_same_mistakes(tmp_path, right, wrong):
    text = (FIXTURES / "trial.json").read_text().replace(right, wrong)
    (tmp_path / "s.json").write_text(text)
    assert not jsonschema.Draft202012Validator(spec_schema()).is_valid(json.loads(text))
    with pytest.raises(SpecError):
        read_spec(tmp_path / "s.json")


def test_roles_declare_a_model(tmp_path):
    (tmp_path / "study.toml").write_text('[from_roles]\ntreatment = "d"\noutcome = "y"\nbaseline = ["x"]\n')
    assert read_model(tmp_path / "study.toml") == Model.from_roles("d", "y", ["x"])
