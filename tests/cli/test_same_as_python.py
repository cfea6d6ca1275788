"""Every flag reaches the library: the command's numbers are those of the same call in Python."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.results import provenance

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")

QUICK = kg.Settings(tuning="paper", draws=50)
RUN = "run trial.dagitty trial.csv --selection seen --tuning paper --draws 50 --format csv"


def assert_same(printed, table):
    assert list(printed.columns) == list(table.columns)
    pd.testing.assert_frame_equal(printed, table.infer_objects(), check_dtype=False, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("flags", "estimand"),
    [
        ("", kg.ATE()),
        ("--estimand att --received 1", kg.ATT(received=[1])),
        ("--estimand cate --by sex --values m --at 1 --at 0", kg.CATE("sex", at=[1, 0], values=["m"])),
        ("--adjust age", kg.ATE(adjust=["age"])),
        ("--delta -1,0.5", kg.Sensitivity(kg.ATE(), [-1, 0.5])),
        ("--delta 0=0 --delta 1=-1:1:3", kg.Sensitivity(kg.ATE(), {0: [0], 1: [-1, 0, 1]})),
        ("--outcomes -6,-5", kg.Distribution(kg.ATE(), outcomes=[-6, -5])),
        ("--treatment dose --at -1,0.5", kg.ATE(at=[-1, 0.5])),
        ("--treatment dose --at 0:0.4:5 --slope", kg.Slope(kg.ATE(at=[0, 0.1, 0.2, 0.3, 0.4]))),
    ],
)
def test_estimand_flags(kgraph, frame, flags, estimand):
    treatment = "dose" if "dose" in flags else None
    model = kg.read_model("trial.dagitty", selection="seen", treatment=treatment)
    assert_same(
        kgraph(f"{RUN} {flags}").table, kg.estimate(model, estimand, frame, settings=QUICK).kg.summary()
    )


def test_design_flags_target_and_reference(kgraph, frame):
    frame[frame.age > 0].to_csv("older.csv", index=False)
    flags = (
        "--estimand shift --target older.csv --weights w --cluster clinic --level 0.8 --seed 3 --reference 1"
    )
    model = kg.read_model("trial.dagitty", selection="seen")
    options = {"weights": "w", "cluster": "clinic", "level": 0.8, "rng": 3, "settings": QUICK}
    result = kg.estimate(model, kg.Shift(), frame, target=frame[frame.age > 0], **options)
    assert_same(kgraph(f"{RUN} {flags}").table, result.kg.contrast(1).kg.summary())


def test_quantiles_are_printed_when_named(kgraph, frame):
    model, law = kg.read_model("trial.dagitty", selection="seen"), kg.Distribution(kg.ATE(), quantiles=[0.5])
    expected = kg.estimate(model, law, frame, settings=QUICK).kg.quantiles().kg.summary()
    assert_same(kgraph(f"{RUN} --quantiles 0.5").table, expected)
    both = kgraph(f"{RUN} --quantiles 0.5 --outcomes -5").table
    assert both.estimand.tolist() == ["ate", "ate", "ate quantiles", "ate quantiles"]


def test_a_spec_of_several_estimands_prints_their_names_and_saves_a_tree(kgraph, frame):
    spec = kg.read_spec("trial.toml")
    tree = kg.estimate(spec.model, spec.estimands, frame, weights="w", level=0.9, rng=7, settings=QUICK)
    printed = kgraph("run trial.toml trial.csv --format csv -o out.nc").table
    assert printed.estimand.tolist() == ["overall", "overall", "by sex", "by sex"]
    np.testing.assert_allclose(printed.ci_lower, tree.kg.summary().ci_lower, rtol=1e-12)
    with xr.open_datatree("out.nc", engine="h5netcdf") as saved:
        np.testing.assert_allclose(saved.kg.summary().estimate, printed.estimate, rtol=1e-14)


def test_flags_override_the_spec_and_keep_the_rest(kgraph):
    flags = "--values m --level 0.5 --seed 0 --folds 3 --memory 900000000 --missing drop -o out.nc"
    assert kgraph(f"run trial.toml trial.csv {flags} --only", "by sex").code == 0
    with xr.open_dataset("out.nc", engine="h5netcdf") as saved:
        record = provenance(saved)
        assert saved.sex.values.tolist() == ["m"]
    assert (record["level"], record["seed"], record["weights"]) == (0.5, 0, "w")
    expected = kg.Settings(tuning="paper", draws=50, folds=3, memory=900_000_000, missing="drop")
    assert kg.Settings(**record["settings"]) == expected


def test_json_is_valid_and_holds_what_the_csv_does(kgraph):
    def refuse(constant):
        raise AssertionError(constant)

    rows = json.loads(kgraph("run trial.toml trial.csv --format json").out, parse_constant=refuse)
    assert [row["sex"] for row in rows] == [None, None, "f", "f"]
    printed = csv.DictReader(kgraph("run trial.toml trial.csv --format csv").out.splitlines())
    assert [row["estimate"] for row in rows] == [float(row["estimate"]) for row in printed]


def test_several_doses_are_named_by_column(kgraph, frame):
    kg.Model.from_roles(["drug", "dose"], "pain", ["age"]).save("two.toml")
    line = "run two.toml trial.csv --tuning paper --format csv --at dose=0,1"
    table = kgraph(f"{line} --reference drug=0 --reference dose=1").table
    assert table[["drug", "dose"]].values.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert (table.estimate == 0).tolist() == [False, True, False, False]


def test_identify_and_plan_print_what_python_does(kgraph, frame):
    model = kg.read_model("trial.dagitty", selection="seen")
    assert kgraph("identify trial.dagitty --selection seen").out == f"{kg.identify(model, kg.ATE())}\n"
    planned = kg.plan(model, kg.ATT(), frame, settings=kg.Settings(memory="1GB"))
    assert (
        kgraph("plan trial.dagitty trial.csv --selection seen --estimand att --memory 1GB").out
        == f"{planned}\n"
    )


def test_a_rejected_independence_is_a_result(kgraph, frame):
    Path("wrong.dagitty").write_text("dag { drug [exposure] pain [outcome] age -> drug -> {pain seen} }")
    ran = kgraph("check wrong.dagitty trial.csv --selection seen --alpha 0.01 --seed 2 --format csv")
    expected = kg.check(kg.read_model("wrong.dagitty", selection="seen"), frame, alpha=0.01, rng=2)
    np.testing.assert_allclose(ran.table.p_value, expected["p_value"], rtol=1e-6)
    assert ran.table.query("rejected").missing_edge.tolist() == ["age -> pain"]
    assert "Warning: 1 of" in ran.err


def test_a_check_with_nothing_to_test_says_so(kgraph):
    kg.Model.from_roles("drug", "pain", ["age"]).save("full.toml", settings=QUICK)
    ran = kgraph("check full.toml trial.csv --format json")
    assert (ran.code, json.loads(ran.out)) == (0, [])
    assert "nothing was checked" in ran.err
    assert "Warning" not in ran.err


def test_a_report_leaves_the_printed_result_as_it_is(kgraph):
    assert kgraph(f"{RUN} --report out.html --no-checks --title Trial").out == kgraph(RUN).out
    assert "<h1>Trial</h1>" in Path("out.html").read_text("utf-8")


def test_scale_compares_with_the_first_arm_unless_told_otherwise(kgraph, frame):
    data = frame.assign(pain=(frame.pain > -6).where(frame.pain.notna()).astype(float))
    data.to_csv("trial.csv", index=False)
    result = kg.estimate(kg.read_model("trial.dagitty", selection="seen"), kg.ATE(), data, settings=QUICK)
    assert_same(kgraph(f"{RUN} --scale ratio").table, result.kg.contrast(0, "ratio").kg.summary())
    printed = kgraph(f"{RUN} --scale odds_ratio --reference 1 --report page.html --no-checks").table
    assert_same(printed, result.kg.contrast(1, "odds_ratio").kg.summary())
    assert "drug = 0 against 1 on the risk of pain is an odds ratio of" in Path("page.html").read_text()


def test_effects_come_first_and_fit_80_columns(kgraph, frame):
    long = {
        0: "a placebo, to be taken twice a day with food",
        1: "the drug, to be taken twice a day with food",
    }
    frame.assign(drug=frame.drug.map(long)).to_csv("trial.csv", index=False)
    lines = kgraph("run trial.toml trial.csv").out.splitlines()
    assert max(map(len, lines)) <= 80
    headers = [line.split() for line in lines if "ci_lower" in line]
    assert [header[-1] for header in headers] == ["p_value", "p_value", "effective_n", "effective_n"]
    spec = kg.read_spec("trial.toml")
    result = kg.estimate(
        spec.model, kg.ATE(), "trial.csv", weights="w", level=0.9, rng=7, settings=spec.settings
    )
    first = lines[: lines.index("")][-1].split()[-5:]
    assert list(map(float, first)) == pytest.approx(result.kg.effects().iloc[0, -5:].tolist(), rel=0.01)


def test_a_reference_dose_joins_the_grid(kgraph, frame):
    line = "run trial.dagitty trial.csv --selection seen --treatment dose --tuning paper --format csv"
    table = kgraph(f"{line} --reference 0.123").table
    assert (len(table), table.dose.is_monotonic_increasing) == (51, True)
    assert table.set_index("dose").estimate[0.123] == 0
    joined, listed = (kgraph(f"{line} --at {at} --reference 0.123").table for at in ("0,1", "0,0.123,1"))
    pd.testing.assert_frame_equal(joined, listed)
