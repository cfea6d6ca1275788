"""Which of the valid sets are chosen, and what a refusal says."""

from itertools import islice, product

import pytest

from kgraph.errors import NotIdentified, SpecError
from kgraph.identification import identify, identify_bounds, independences
from kgraph.spec import ATE, CATE, Baseline, Model, Outcome, Sensitivity, Shift, Treatment


def graph(text):
    """'x>d d>y' as a model in which s is selection and u, w are latent."""
    edges = [edge.split(">") for edge in text.split()]
    names = {name for edge in edges for name in edge}
    return Model.from_edges(edges, "d", "y", "s" if "s" in names else None, names & {"u", "w"})


@pytest.mark.parametrize(
    ("edges", "estimand", "baseline", "followup"),
    [
        ("z>d x>d x>y p>y d>y c>s d>s", ATE(), "xp", ""),  # instruments and causes of selection go
        ("d>m m>y d>s", ATE(), "", ""),  # a mediator is left alone unless selection needs it
        ("d>m m>y m>s", ATE(), "", "m"),
        ("d>m m>y m>s c>m c>s", ATE(), "c", "m"),
        ("d>y y>m c>m m>s c>s", ATE(), "c", "m"),
        ("u>d u>c w>c w>y d>y c>s", ATE(), "", "c"),  # a collider serves selection without confounding
        ("d>s s>m m>y", ATE(), "", "m"),
        ("z>d d>y", CATE("z"), "z", ""),
        ("x>d x>y d>y v>x", CATE("v", adjust="x"), "xv", ""),
        ("d>m m>y", Shift(), "", "m"),
        ("x>m d>m m>y", Shift(differs="x"), "x", ""),
        ("c>d c>s d>y", ATE(), "", ""),
        ("c>d c>s d>y", Sensitivity(ATE(), 1), "c", ""),
    ],
)
def test_chosen_sets(edges, estimand, baseline, followup):
    found = identify(graph(edges), estimand)
    assert (found.baseline, found.followup) == (tuple(baseline), tuple(followup))


@pytest.mark.parametrize(("differs", "sample"), [(None, "target"), (["x", "s"], "source"), ("m", "target")])
def test_the_target_supplies_follow_up_only_where_it_may_differ(differs, sample):
    model = Model.from_roles("d", "y", "x", "m", "s")
    assert identify(model, Shift(differs=differs)).tree.body.law.sample == sample


@pytest.mark.parametrize(
    ("edges", "estimand", "path", "advice"),
    [
        ("u>d u>y d>y", ATE(), "duy", "d <- u -> y\n  'u' is latent. Measure it"),
        ("d>y y>s", ATE(), "ys", "not missing at random"),
        ("d>y u>y u>s", ATE(), "yus", "'u' is latent"),
        ("x>d x>y", ATE(adjust=[]), "dxy", "Add 'x' to adjust="),
        ("x>d x>y", ATE(followup="x"), "dxy", "Move 'x' from followup= to adjust="),
        ("d>m m>y m>s", ATE(followup=[]), "yms", "Add 'm' to followup="),
        ("d>m m>y", ATE(adjust="m"), "dmy", "lies on a causal path"),
        ("d>y y>k", ATE(adjust="k"), "dyk", "descends from 'y'"),
        ("u>d u>c w>c w>y c>k", ATE(adjust="k"), "ducwy", "'c' is a collider, opened by conditioning on 'k'"),
        ("u>d u>c w>c w>y", CATE("c"), "ducwy", "the formula conditions on 'c'"),
        ("u>d d>y", ATE(adjust="u"), "u", "'u' is latent"),
        ("d>v d>y", CATE("v"), "dv", "'d' affects it"),
        ("d>y u>y", Shift(differs="u"), "uy", "(population) -> u -> y"),
        ("d>y u>d u>s", Sensitivity(ATE(), 1), "dus", "share of unseen outcomes"),
    ],
)
def test_a_refusal_shows_the_path_and_the_remedy(edges, estimand, path, advice):
    with pytest.raises(NotIdentified) as refusal:
        identify(graph(edges), estimand)
    assert refusal.value.path == tuple(path)
    assert advice in str(refusal.value)


BLOCKS = Model(
    [
        Baseline("history", columns=["age", "weight"]),
        Baseline("sex", columns="is_male"),
        Treatment("d", "history"),
        Outcome("y", ["d", "history"]),
    ]
)


@pytest.mark.parametrize(("by", "column"), [("age", "age"), ("sex", "is_male"), ("is_male", "is_male")])
def test_by_is_resolved_to_a_column(by, column):
    tree = identify(BLOCKS, CATE(by)).tree
    assert tree.body.by == tree.law.given == column


@pytest.mark.parametrize(
    ("estimand", "message"),
    [
        (CATE("history"), "Choose one of 'age', 'weight'"),
        (CATE("wieght"), "Did you mean 'weight'"),
        (CATE("y"), "is the outcome"),
        (ATE(adjust="age"), "column of 'history'"),
        (ATE(adjust="history", followup="history"), "repeats 'history'"),
        (Shift(differs="histroy"), "Did you mean 'history'"),
        (Sensitivity(ATE(), 1), "no selection node"),
        ("ate", "not a valid estimand"),
    ],
)
def test_an_estimand_that_does_not_fit_the_model(estimand, message):
    with pytest.raises(SpecError, match=message):
        identify(BLOCKS, estimand)


def ladder(rungs):
    """Independent back-door paths, each blocked by any of three nodes."""
    return graph(" ".join(f"a{i}>d b{i}>a{i} b{i}>c{i} c{i}>y" for i in range(rungs)))


def test_minimal_sets_are_listed_once_each_and_lazily():
    expected = product(*([f"{letter}{i}" for letter in "abc"] for i in range(4)))
    assert sorted(map(sorted, identify(ladder(4)).minimal_sets())) == sorted(map(sorted, expected))
    assert len(set(islice(identify(ladder(60)).minimal_sets(), 20))) == 20


def test_a_long_chain_needs_no_recursion():
    chain = " ".join(f"x{i}>x{i + 1}" for i in range(3000))
    assert identify(graph(f"x0>d {chain} x3000>y")).baseline == ("x3000",)


def test_bounds_allow_the_outcome_to_cause_selection():
    assert identify_bounds(graph("d>y y>s x>y x>s")) == ()
    assert identify_bounds(graph("d>y y>s x>y x>s"), adjust=["x"]) == ("x",)
    with pytest.raises(NotIdentified, match="Add 'c' to adjust="):
        identify_bounds(graph("d>y y>s c>d c>s"), adjust=[])
    with pytest.raises(NotIdentified, match="'d' affects it"):
        identify_bounds(graph("d>y y>s d>k"), adjust="k")


def test_independences_respect_the_missing_outcome():
    assert independences(Model.from_roles("d", "y", ["a", "b"], ["m", "n"])) == ()
    assert list(map(str, independences(graph("d>m m>y m>s")))) == ["d ⊥ y | m, outcome seen", "d ⊥ s | m"]
    assert list(map(str, independences(graph("d>m m>y y>s d>s")))) == []
