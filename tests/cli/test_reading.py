"""The flags that bear on reading a table, and advice that can be typed."""

import re

import pandas as pd
import pyreadstat
import pytest

from kgraph import Model

RUN = "run trial.toml {} --only overall --format csv"


def test_the_advice_on_a_code_can_be_followed(kgraph, frame):
    Model.from_roles("drug", "pain", ["age"]).save("m.toml")
    frame.fillna({"pain": -999}).to_csv("coded.csv", index=False)
    right, coded = kgraph("run m.toml trial.csv --tuning paper").out, "run m.toml coded.csv --tuning paper"
    declare, vouch = re.findall(r"with (--na \S+)[;.]", kgraph(coded).err)
    assert kgraph(f"{coded} {declare}").out == kgraph(f"{coded} --na -999,9999").out == right
    vouched = kgraph(f"{coded} {vouch}")
    assert (vouched.code, "looks like a code" in vouched.err) == (0, False)
    assert "declared code" in kgraph("check trial.toml coded.csv --na pain=-999").err


def test_a_sheet_is_chosen(kgraph, frame):
    with pd.ExcelWriter("t.xlsx") as book:
        frame[:60].to_excel(book, sheet_name="raw", index=False)
        frame.to_excel(book, sheet_name="clean", index=False)
    assert "--sheet NAME" in kgraph(RUN.format("t.xlsx")).err
    found = kgraph(RUN.format("t.xlsx") + " --sheet clean --report r.html --no-checks").table
    pd.testing.assert_frame_equal(found, kgraph(RUN.format("trial.csv")).table)
    assert "Leave --sheet out" in kgraph(RUN.format("trial.csv") + " --sheet clean").err


def test_labels_stand_beside_their_codes_for_people_and_last_for_programs(kgraph, frame):
    pyreadstat.write_dta(frame, "t.dta", variable_value_labels={"drug": {0: "Placebo", 1: "Drug"}})
    lines = kgraph("run trial.toml t.dta --only overall --reference Placebo").out.splitlines()
    assert [line.split()[:3] for line in lines[1:4:2]] == [
        ["drug", "drug_label", "reference"],
        ["1", "Drug", "Placebo"],
    ]
    assert list(kgraph(RUN.format("t.dta")).table) == [*kgraph(RUN.format("trial.csv")).table, "drug_label"]


def test_the_line_for_a_selection_node_can_be_pasted(kgraph, frame, tmp_path):
    graph = "dag { drug [exposure] pain [outcome] age -> {drug pain} drug -> pain %s }"
    (tmp_path / "plain.dagitty").write_text(graph % "")
    refusal = kgraph("plan plain.dagitty trial.csv").err
    assert "--selection NODE" in refusal
    (tmp_path / "plain.dagitty").write_text(graph % refusal.partition("in dagitty: ")[2])
    assert kgraph("plan plain.dagitty trial.csv").code == 0


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"age": lambda f: f.age.mask(f.index < 2)}, ""),
        ({"age": lambda f: f.age.astype(str).mask(f.index < 2, "<5")}, ""),
        ({"age": lambda f: "p" + f.index.astype(str)}, ""),
        ({"drug": lambda f: f.drug.mask(f.index < 2)}, ""),
        ({"pain": "sore"}, ""),
        ({"clinic": lambda f: f.drug}, "--cluster clinic"),
        ({}, "--weights ww"),
        ({}, "--memory 1kB"),
        ({}, "--slope"),
        ({}, "--at 0.5"),
        ({}, "--solver exact --rank 5"),
        ({}, "--method plugin --balance propensity"),
        ({}, "--treatment dose --method dml"),
        ({}, "--adjust sex"),
        ({}, "--adjust nobody"),
        ({}, "--estimand cate --by drug"),
        ({}, "--estimand shift"),
        ({}, "--target trial.csv"),
        ({}, "--treatment dose --reference 77"),
    ],
)
def test_advice_speaks_no_python(columns, flags, kgraph, frame):
    frame.assign(**columns).to_csv("t.csv", index=False)
    ran = kgraph(f"run trial.dagitty t.csv --selection seen {flags}")
    assert ran.code in (1, 2)
    assert not re.search(r"kg\.|Settings|pandas|\w=(?!\")", ran.err), ran.err
