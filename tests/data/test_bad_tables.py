"""A table that does not fit is refused, in the user's own names."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.errors import DataError, KGraphWarning, LimitError
from kgraph.spec import Custom


def put(name, value, rows=(5,)):
    def change(frame):
        cells = frame[name].tolist()
        for row in rows:
            cells[row] = value
        return frame.assign(**{name: pd.Series(cells, dtype=object)})

    return change


def replaced(**columns):
    return lambda frame: frame.assign(**columns)


WEIGHTED, CLUSTERED = {"weights": "w"}, {"cluster": "school"}
OPAQUE = {"nodes": {"age": {"kernel": Custom(np.equal.outer, "same")}}}
CASES = [
    (lambda f: f.rename(columns={"age": "Age_"}), {}, "no column 'age'.*Did you mean 'Age_'"),
    (lambda f: f, {"weights": "ww"}, "no column 'ww', which weights= needs. Did you mean 'w'"),
    (lambda f: pd.concat([f, f.age], axis=1), {}, "2 columns named 'age'"),
    (lambda f: f.to_dict("list") | {"age": [1, 2]}, {}, "'age' has 2 values but 'd' has 400"),
    (lambda f: f.to_dict("list") | {"age": 3}, {}, "'age' is a single int"),
    (lambda f: dict(f.items()) | {"age": f.age[::-1]}, {}, "'age' have different indexes"),
    (lambda f: f.to_dict("list") | {"age": np.ones((400, 2))}, {}, "'age' holds an array.*Custom"),
    (lambda f: f.to_numpy(), {}, "'ndarray' is not a table"),
    (lambda f: f[:0], {}, "no rows"),
    (put("age", None, (5, 9)), {}, r"'age' is missing in 2 rows \(first in row 5.*'indicator'"),
    (put("age", np.inf), {"missing": "indicator"}, "'age' is infinite in 1 row"),
    (put("visits", -np.inf), {"nodes": {"visits": {"kind": "discrete"}}}, "'visits' is infinite"),
    (put("age", np.inf), OPAQUE, "'age' is infinite"),
    (put("age", None), OPAQUE | {"missing": "indicator"}, "'age' is missing.*'drop'"),
    (put("d", None), {"missing": "indicator"}, "Treatment column 'd' is missing"),
    (put("site", None), {"missing": "indicator", "by": ("site",)}, "'site' is missing.*'drop'"),
    (replaced(age=np.nan), {"missing": "indicator"}, "'age' is empty in every row"),
    (replaced(age=np.nan), {"missing": "drop"}, "leaves none"),
    (put("age", "<5"), {}, "'age' is mostly numbers.*'<5' in row 5"),
    (put("age", "<5", range(300)), {}, "'age' is mostly numbers.*300 rows"),
    (put("age", "41.5"), {}, "'age' holds numbers stored as text"),
    (lambda f: put("visits", "<5")(f.astype({"visits": str})), {}, "'visits' is mostly numbers.*'<5'"),
    (put("age", [1, 2]), {}, "'age' holds lists.*Custom"),
    (replaced(age=1j), {}, "'age' holds.*complex"),
    (replaced(age=["01/02/2020", "03/04/2021"] * 200), {}, "'age', '01/02/2020' could be 2020-02-01 or"),
    (replaced(age=lambda f: f.age * 1e200), {}, "'age'.*Change its units"),
    (replaced(site=[f"p{row}" for row in range(400)]), {}, "'site'.*identifier.*cluster="),
    (lambda f: f, {"nodes": {"site": {"kind": "continuous"}}}, "'site' holds text.*declared continuous"),
    (replaced(d=1), {}, "'d' is '1' in every row"),
    (replaced(d=1), {"nodes": {"d": {"kind": "continuous"}}}, "'d' is '1.0' in every row"),
    (put("s", 2), {}, r"'s' is neither 0 nor 1 in 1 row \('2' in row 5"),
    (put("s", None), {}, "'s' is missing"),
    (replaced(s=0), {}, "'y' is never seen: 's' is 0"),
    (replaced(s=1), {}, "'y' is missing although 's' marks it as seen"),
    (lambda f: f.fillna(0).rename(columns={"s": "S"}), {}, "no selection column 's'.*Did you mean 'S'"),
    (lambda f: f, {"selection": False}, "'y' is missing.*no selection node"),
    (replaced(s=lambda f: f.s * (f.d != 2)), {}, "No outcome is seen where 'd' is '2'"),
    (replaced(y=np.inf), {}, "'y' is infinite"),
    (replaced(y=["3", "alive"] * 200), {}, "'y' is not a number"),
    (lambda f: put("y", "no")(f.fillna(0).assign(s=1)), {}, "'y' mixes words with numbers.*'no' in row 5"),
    (put("w", -1), WEIGHTED, "'w' is negative"),
    (put("w", None), WEIGHTED, "'w' is missing"),
    (put("w", "yes"), WEIGHTED, "'w' is not a finite number"),
    (replaced(w=0), WEIGHTED, "'w' is 0 in every row"),
    (put("school", None), CLUSTERED, "'school' is missing"),
    (
        replaced(school=lambda f: f.visits),
        CLUSTERED,
        "'school' has too few clusters to estimate a variance from: 4",
    ),
]


@pytest.mark.parametrize(("spoil", "arguments", "message"), CASES, ids=[case[2] for case in CASES])
def test_refused(spoil, arguments, message, frame, read):
    with pytest.raises(DataError, match=message):
        read(spoil(frame), **arguments)


def test_few_clusters_warn(frame, read):
    with pytest.warns(KGraphWarning, match="'school' has only 29 clusters"):
        read(frame.assign(school=frame.index % 29), cluster="school")


def test_too_many_arms(study, read):
    with pytest.raises(LimitError, match="'d' has 2,000 arms"):
        read(study(2000).assign(d=range(2000)), nodes={"d": {"kind": "discrete"}})


def _panel():
    rng = np.random.default_rng(0)
    unit, d = np.arange(200) // 5, rng.normal(size=200)
    return pd.DataFrame({"unit": unit, "d": d, "y": d + rng.normal(size=200)})


def test_a_cluster_that_is_adjusted_for_as_a_number_draws_a_warning():
    model = kg.Model.from_roles("d", "y", "unit")
    with pytest.warns(KGraphWarning, match="'unit' names the clusters, but is adjusted for as a number"):
        kg.plan(model, kg.PerUnit(), _panel(), cluster="unit")
    kg.plan(model, kg.PerUnit(), _panel().astype({"unit": "category"}), cluster="unit")


def test_a_standard_population_of_a_few_rows_draws_a_warning():
    with pytest.warns(KGraphWarning, match="Target: It has only 3 rows"):
        kg.plan(kg.Model.from_roles("d", "y", "unit"), kg.Shift(), _panel(), target={"unit": [5, 20, 30]})
