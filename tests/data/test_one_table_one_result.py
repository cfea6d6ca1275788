"""No result changes with how its table is laid out, cut up, saved or spelt. This holds for every estimand.

It is exact but for rounding, which the tuning of a kernel magnifies to under a hundredth of a standard error.
Where rows are dealt into folds, a new order of the rows may do as much as another `rng`.
"""

import csv
import tempfile
from functools import cache
from pathlib import Path
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from scipy.special import expit

import kgraph as kg
from kgraph.data.summed import table as tables
from tests.data.files.writers import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")

N = 160


def tables_of_a_study():
    rng = np.random.default_rng(0)
    x, g, z = rng.normal(size=N), rng.choice(["north", "south"], N), rng.integers(2, size=N)
    d, dose = 1 * (rng.random(N) < expit(x + 3 * z - 1.5)), x / 2 + rng.normal(size=N)
    m = d + rng.normal(size=N)
    y = np.where(rng.random(N) < expit(1.5 + m / 2), x + m + dose + rng.normal(size=N), np.nan)
    people = pd.DataFrame({"id": np.arange(N), "site": np.arange(N) // 4, "x": x, "g": g, "z": z, "d": d})
    visits, there, well = [], np.ones(N, bool), np.ones(N, bool)
    for t in (1, 2):
        there &= rng.random(N) < 0.9
        event = np.where(well, rng.random(N) < 0.3 - 0.1 * d, np.nan)
        a = rng.integers(2, size=N)
        visits.append(people.assign(t=t, a=a, e=event, y=x + d + a + rng.normal(size=N))[there | (t == 1)])
        well &= event == 0
    return people.assign(dose=dose, m=m, y=y).round(3), pd.concat(visits, ignore_index=True).round(3)


FLAT, LONG = tables_of_a_study()
ARMS, DOSES = (kg.Model.from_roles(d, "y", ["x", "g"]) for d in ("d", "dose"))
DYNAMIC = kg.Model.from_roles("d", "y", ["x"], ["m"])
HIDDEN = [("u", "d"), ("u", "y")]


def over_visits(treatment="d", outcome="y", **options):
    return kg.Model.from_long("id", "t", [1, 2], treatment, outcome, ["x"], **options)


QUESTIONS = {
    "ATE": (ARMS, kg.ATE(), {}),
    "ATE in clusters": (ARMS, kg.ATE(), {"cluster": "site"}),
    "cross-fitted": (ARMS, kg.ATE(), {"settings": kg.Settings(method="dml")}),
    "dynamic": (DYNAMIC, kg.ATE(), {}),
    "ATT": (ARMS, kg.ATT(), {}),
    "CATE": (ARMS, kg.CATE("g"), {}),
    "Shift": (ARMS, kg.Shift(), {"target": FLAT[FLAT.x > -1]}),
    "Mean": (ARMS, kg.Mean(), {}),
    "a curve": (DOSES, kg.ATE(), {}),
    "Slope": (DOSES, kg.Slope(kg.ATE([0.0, 0.5])), {}),
    "Distribution": (ARMS, kg.Distribution(kg.ATE(), outcomes=[0.0, 1.0]), {}),
    "Sensitivity": (ARMS, kg.Sensitivity(kg.ATE(), [0, 1]), {}),
    "Policy": (
        ARMS,
        kg.Policy({"high": kg.When("x", above=0, then=1, otherwise=0), "low": lambda h: 1 * (h.x < 0)}),
        {},
    ),
    "Mediation": (DYNAMIC, kg.Mediation("m"), {}),
    "front door": (
        kg.Model.from_edges([("d", "m"), ("m", "y"), *HIDDEN], "d", "y", latent="u"),
        kg.ATE(),
        {},
    ),
    "LATE": (kg.Model.from_edges([("z", "d"), ("d", "y"), *HIDDEN], "d", "y", latent="u"), kg.LATE("z"), {}),
    "visits": (over_visits(), kg.ATE(), {}),
    "ReferenceBased": (over_visits(), kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference"), {}),
    "events": (over_visits(outcome="e", event=True), kg.ATE(), {}),
    "a policy over visits": (over_visits("a", varying=True), kg.Policy({"never": 0, "late": [0, 1]}), {}),
}


def table_for(name):
    model = QUESTIONS[name][0]
    if model.long:
        return LONG
    return FLAT if model.selection else FLAT.dropna()


def answer(name, data, rng=0):
    model, estimand, options = QUESTIONS[name]
    found = kg.estimate(model, estimand, data, rng=rng, **options)
    return np.stack([found.estimate, found.std_error])


@cache
def expected(name, rng=0):
    return answer(name, table_for(name), rng)


def assert_same(name, data, *, reordered=False):
    usual = expected(name)
    by_chance = np.abs([expected(name, rng) - usual for rng in (1, 2, 3)]).max() if reordered else 0.0
    assert (np.abs(answer(name, data) - usual) <= 0.01 * usual[1] + 2 * by_chance).all()


def for_every_estimand(strategy):
    """Each estimand draws examples of its own, so that together they try many."""

    def decorate(check):
        @pytest.mark.parametrize("name", QUESTIONS)
        def test(name):
            @seed(name + check.__name__)
            @settings(max_examples=2, deadline=None, database=None, phases=[Phase.generate])
            @given(strategy)
            def run(drawn):
                check(name, table_for(name), drawn)

            run()

        return test

    return decorate


SEEDS = st.integers(0, 2**32).map(np.random.default_rng)


@for_every_estimand(SEEDS)
def test_the_order_of_the_rows(name, table, rng):
    assert_same(name, table.sample(frac=1, random_state=rng), reordered=True)


@for_every_estimand(st.integers(30, N))
def test_the_size_of_a_block(name, table, rows):
    expected(name)
    with patch.object(tables, "BLOCK_ROWS", rows):
        assert_same(name, table)


@for_every_estimand(st.integers(2, 5))
def test_the_partitions(name, table, count):
    assert_same(name, dd.from_pandas(table, count))


@for_every_estimand(SEEDS)
def test_empty_rows(name, table, rng):
    table = table.reset_index(drop=True)
    if table_for(name) is LONG:
        every_visit = pd.MultiIndex.from_product([range(N), [1, 2]], names=["id", "t"])
        table = table.set_index(["id", "t"]).reindex(every_visit).reset_index()
    assert_same(name, table.reindex(np.sort(np.r_[table.index, rng.integers(len(table), size=5) + 0.5])))


def as_a_spreadsheet_in_germany(table, path):
    table.to_csv(
        path, sep=";", decimal=",", index=False, encoding="cp1252", lineterminator="\r\n", float_format="%.4f"
    )


SAVED = WRITERS | {
    "de.csv": as_a_spreadsheet_in_germany,
    "txt": lambda table, path: table.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "quoted.csv": lambda table, path: table.to_csv(
        path, quoting=csv.QUOTE_ALL, encoding="utf-8-sig", na_rep="NA"
    ),
}


@for_every_estimand(st.sampled_from(sorted(SAVED)))
def test_the_files_format(name, table, form):
    with tempfile.TemporaryDirectory() as folder:
        SAVED[form](table, path := str(Path(folder, f"table.{form}")))
        assert_same(name, path)


SPELLINGS = [
    str,
    "{:05}".format,
    "P-{} ".format,
    lambda number: 10**17 - number,
    lambda number: f"{number // 2}.1{'0' * (number % 2)}",
    lambda number: f"{'0' * (number % 3)}{number // 3}",
]


@for_every_estimand(st.sampled_from(SPELLINGS))
def test_how_ids_are_spelt(name, table, spelt):
    with tempfile.TemporaryDirectory() as folder:
        table.assign(id=table.id.map(spelt), site=table.site.map(spelt)).to_csv(
            path := Path(folder, "table.csv")
        )
        assert_same(name, path, reordered=True)
