"""What the compiler says of holes is right, in random binary models that are enumerated exactly."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.results import provenance
from tests.holes.conftest import IMPUTE, MODEL, cohort, holed

ROLES = {
    "u": kg.Latent,
    "a": kg.Baseline,
    "x": kg.Baseline,
    "z": kg.Baseline,
    "d": kg.Treatment,
    "y": kg.Outcome,
}


def world(seed, visits):
    """The model, and the probability of each state. 'r' and 'q' reveal two of 'x', 'z' and 'd'."""
    rng = np.random.default_rng(seed)
    parents = {
        "u": [],
        "a": [],
        "z": ["a"],
        "x": ["z", "u"],
        "d": ["x", "z"],
        "s": ["d", "x"],
        "y": ["d", "x", "z"],
    }
    parents["y"] += ["u"] * (rng.random() < 0.3)
    nodes = [ROLES[name](name, causes) for name, causes in parents.items() if name != "s"]
    nodes.append(kg.Selection("s", parents["s"], reveals=["y"]))
    if visits:
        nodes += [kg.Selection("t", ["y", "d"], reveals=["w"]), kg.Outcome("w", ["y", "d", "x"])]
    elif rng.random() < 0.5:  # every outcome is seen
        nodes.pop()
    causes = [node.name for node in nodes]
    for flag, revealed in zip("rq", rng.permutation([*"xzd"])[: rng.integers(1, 3)], strict=False):
        nodes.append(
            kg.Selection(
                flag,
                [name for name in causes if rng.random() < (0.6 if name == "a" else 0.17)],
                reveals=[revealed],
            )
        )
    law = pd.DataFrame(product((0, 1), repeat=len(nodes)), columns=[node.name for node in nodes]).assign(
        p=1.0
    )
    for node in nodes:
        chance = rng.uniform(0.1, 0.9, (2,) * len(node.parents))[tuple(law[name] for name in node.parents)]
        law["p"] *= np.where(law[node.name], chance, 1 - chance)
    return kg.Model(nodes), law


def as_recorded(law):
    """What someone who leaves never shows is -1."""
    law = law.assign(s=law.get("s", 1))
    law["y"] = law.y.where(law.s == 1, -1)
    if "w" in law:
        law["t"] = law.t.where(law.s == 1, -1)
        law["w"] = law.w.where(law.t == 1, -1)
    return law


def imputation_error(model, law, read):
    """How far a row's holes, drawn as they are in complete rows, are from their true law."""
    law, flags = as_recorded(law), {node.name: node.reveals[0] for node in model.holes}
    complete, worst = law[law[list(flags)].all(axis=1)], 0.0
    for pattern, rows in law.groupby(list(flags)):
        shown = [
            name
            for name in read
            if name not in (flags[f] for f, r in zip(flags, pattern, strict=True) if not r)
        ]
        true, drawn = (each.groupby(read).p.sum() for each in (rows, complete))
        worst = max(
            worst,
            (true / true.groupby(shown).transform("sum") - drawn / drawn.groupby(shown).transform("sum"))
            .abs()
            .max(),
        )
    return worst


def complete_case_error(model, law, found):
    """Of the last outcome's mean, given the treatment and the baseline, as the formula computes it."""

    def mean(rows):
        given, seen = ["d", *found.baseline], rows[rows.get("s", 1 + 0 * rows.p) == 1]
        if "w" in rows:
            last = seen[seen.t == 1].assign(y_=lambda f: f.p * f.w).groupby([*given, "y"])
            values = seen[[*given, "y"]].join((last.y_.sum() / last.p.sum()).rename("v"), on=[*given, "y"]).v
        else:
            values = seen.y
        groups = seen.assign(y_=seen.p * values).groupby(given)
        return np.r_[
            groups.y_.sum() / groups.p.sum(),
            seen.assign(y_=seen.p * seen.y).groupby(given).y_.sum() / groups.p.sum(),
        ]

    return np.abs(mean(law) - mean(law[law[[node.name for node in model.holes]].all(axis=1)])).max()


def attempt(model, missing):
    try:
        return kg.identify(model, missing=missing)
    except kg.NotIdentified as refusal:
        return refusal


@pytest.mark.parametrize("visits", [False, True])
def test_imputing_and_dropping_are_accepted_exactly_where_they_are_right(visits):
    verdicts, needs_more = [], False
    for seed in range(120):
        model, law = world(seed, visits)
        plain, imputing, dropping = (attempt(model, missing) for missing in ("error", "impute", "drop"))
        refused = [isinstance(each, kg.NotIdentified) for each in (imputing, dropping)]
        further = ["a"] if refused[0] else imputing.auxiliary
        read = list(
            dict.fromkeys([*plain.baseline, *further, "d", "s", "y", *(["t", "w"] if visits else [])])
        )
        assert (imputation_error(model, law, read) > 1e-9) == refused[0], seed
        assert (complete_case_error(model, law, plain) > 1e-9) == refused[1], seed
        if refused[0]:
            assert ("Complete cases would do" in str(imputing)) != refused[1]
        if refused[1]:
            assert ("Imputing is valid" in str(dropping)) != refused[0]
        verdicts.append(tuple(refused))
        needs_more |= not refused[0] and bool(further)
    assert set(verdicts) == set(product((False, True), repeat=2)) - ({(False, True)} if visits else set())
    assert needs_more or visits  # whose formula reads every cause of the treatment already


def with_reason(*parents, reveals="x", model=MODEL):
    return kg.Model([*model.nodes, kg.Selection("recorded", parents, reveals=[reveals])])


def test_a_value_that_hides_itself_is_refused_with_its_path():
    with pytest.raises(
        kg.NotIdentified, match=r"(?s)Open path: recorded <- x.*Complete cases would do"
    ) as raised:
        kg.estimate(with_reason("x"), kg.ATE(), holed(cohort(), "x"), settings=IMPUTE)
    assert raised.value.path == ("recorded", "x")


def test_the_assumptions_say_what_is_proved_and_what_is_not():
    result = kg.estimate(with_reason("z", "d"), kg.ATE(), holed(cohort(), "x", "site"), settings=IMPUTE)
    stated = {each["name"]: each for each in provenance(result)["assumptions"]}
    assert stated["holes at random"]["proved"]
    assert "The holes in 'site' are missing at random" in stated["missing values at random"]["statement"]


def test_a_cause_of_holes_that_the_formula_lacks_is_read():
    nodes = [kg.Baseline("a"), kg.Baseline("x", ["a"]), kg.Treatment("d", ["x"]), kg.Outcome("y", ["d", "x"])]
    model = with_reason("a", model=kg.Model(nodes))
    assert (kg.identify(model).baseline, kg.identify(model, missing="impute").auxiliary) == (("x",), ("a",))
    with pytest.raises(kg.DataError, match="no column 'a'"):
        kg.plan(model, kg.ATE(), holed(cohort().dropna(), "x"), settings=IMPUTE)


def test_a_flag_of_0_empties_the_cell():
    data = holed(cohort(), "x")
    flagged = data.assign(recorded=data.x.notna(), x=data.x.fillna(0.0))
    one, other = (kg.estimate(with_reason("z"), kg.ATE(), each, settings=IMPUTE) for each in (data, flagged))
    np.testing.assert_array_equal(one.estimate, other.estimate)


def test_a_time_to_an_event_is_not_wholly_seen():
    model = kg.Model.from_roles("d", kg.Event("time", status="status"), "x")
    assert kg.identify(with_reason("d", model=model), missing="impute").baseline == ("x",)
    with pytest.raises(kg.NotIdentified, match="recorded <- time <- x"):
        kg.identify(with_reason("time", model=model), missing="impute")


@pytest.mark.parametrize("suffix", ["toml", "yaml", "dagitty", "dot"])
def test_a_graph_with_holes_is_saved_and_read(tmp_path, suffix):
    model = with_reason("z", reveals="d")
    model.save(tmp_path / f"model.{suffix}")
    read = kg.read_model(tmp_path / f"model.{suffix}")
    assert [(node.name, node.reveals) for node in read.holes] == [("recorded", ("d",))]
    assert read.selection.name == "observed"


def test_being_recorded_causes_nothing():
    nodes = [
        kg.Baseline("x"),
        kg.Selection("r", reveals=["x"]),
        kg.Treatment("d", ["r"]),
        kg.Outcome("y", ["d"]),
    ]
    with pytest.raises(kg.SpecError, match="'r' says where 'x' is recorded, so it cannot cause 'd'"):
        kg.Model(nodes)
