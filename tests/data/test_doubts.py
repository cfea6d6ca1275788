"""A column that is probably not what was meant is used, with a warning that quotes it."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.results import provenance

pytestmark = pytest.mark.filterwarnings("error::kgraph.KGraphWarning")

BLOCK = {"x": {"columns": ["age", "site"], "kind": "discrete"}}


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"age": 41}, {}, "'age' is '41' in every row used"),
        ({"site": "here"}, {}, "'site' is 'here' in every row used"),
        ({}, {"nodes": {"age": {"kind": "discrete"}}}, "'age' is taken as 400 labels in 400 rows"),
        (
            {"site": lambda f: pd.Categorical(f.index % 300)},
            {"nodes": {"site": {"kind": "discrete"}}},
            "'site' is taken as 300",
        ),
        (
            {"age": lambda f: f.age.round()},
            {"covariates": ["x"], "nodes": BLOCK},
            "'x' is declared discrete.*'age' too",
        ),
        (
            {"site": lambda f: pd.Categorical(f.visits)},
            {"covariates": ["x"], "nodes": {"x": BLOCK["x"] | {"kind": "continuous"}}},
            "'x' is declared continuous.*'site' too",
        ),
        (
            {"site": np.resize(["AA", "Aa", "aa"], 400)},
            {},
            "'site', labels that differ only by.*'AA', 'Aa', 'aa'",
        ),
        ({"d": np.resize(["yes", "no", "Refused"], 400)}, {}, "'d' holds 'Refused'.*na_values"),
    ],
)
def test_each_doubt(columns, arguments, message, frame, read):
    with pytest.warns(kg.KGraphWarning, match=message) as caught:
        table = read(frame.assign(**columns), **arguments)
    assert table.cautions == tuple(str(each.message) for each in caught)


def test_advice_on_a_block_spares_its_other_columns(frame, read):
    spoilt = frame.assign(site=np.resize(["01/02/2020", "03/04/2020"], 400))
    with pytest.raises(
        kg.DataError, match="move 'site' out of 'x' to a node of its own, with kind='discrete'"
    ):
        read(spoilt, ["x"], nodes={"x": {"columns": ["age", "site"]}})


def test_a_genotype_from_a_file_is_still_adjusted_for(tmp_path):
    rng = np.random.default_rng(0)
    copies = rng.binomial(2, 0.5, 300)
    d = rng.binomial(1, 0.2 + 0.3 * copies)
    data = pd.DataFrame(
        {"x": np.array(["aa", "Aa", "AA"])[copies], "d": d, "y": 2 * d + 5 * copies + rng.normal(size=300)}
    )
    data.to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(kg.KGraphWarning, match="kept apart"):
        result = kg.estimate(kg.Model.from_roles("d", "y", ["x"]), kg.ATE(), tmp_path / "t.csv")
    assert result.kg.contrast(0).estimate.sel(d=1) == pytest.approx(2, abs=0.4)
    assert "kept apart" in provenance(result)["warnings"][0]
