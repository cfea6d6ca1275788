"""Standard output holds the result alone, and in it a label is only text."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.cli.tables import formatted


def process(line, environment=(), **options):
    variables = os.environ | {"PYTHONPATH": str(Path(kg.__file__).parents[1])} | dict(environment)
    command = [sys.executable, "-m", "kgraph", *line.split()]
    return subprocess.run(command, env=variables, stderr=subprocess.PIPE, timeout=120, check=False, **options)


def test_version(kgraph):
    assert kgraph("--version").out == f"kgraph {kg.__version__}\n"


def test_warnings_notes_and_progress_go_to_standard_error(kgraph, frame):
    frame.assign(seen=np.where(frame.seen, "yes", "no")).to_csv("trial.csv", index=False)
    flags = "--selection seen --treatment dose --at 0,40 --tuning paper --progress --format csv"
    ran = kgraph(f"run trial.dagitty trial.csv {flags}")
    assert ran.table.dose.tolist() == [0, 40]
    assert ran.err.count("Warning: Support is weak") == 1
    assert "Note: In 'seen', flags became numbers" in ran.err


def test_formulas_print_under_any_locale(frame):
    ran = process("identify trial.toml", {"PYTHONIOENCODING": "ascii"}, stdout=subprocess.PIPE)
    assert (ran.returncode, ran.stderr) == (0, b"")
    assert "∫" in ran.stdout.decode()


def test_a_closed_pipe_is_quiet(frame):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        ran = process("identify trial.toml", stdout=pipe)
    assert (ran.returncode, ran.stderr) == (0, b"")


@pytest.mark.parametrize("label", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "\t1", "\r=1"])
def test_no_label_or_heading_is_a_spreadsheet_formula(label):
    text = formatted(pd.DataFrame({label: [label, "-2"], "estimate": [-1 / 3, -1e-30]}), "csv")
    assert list(csv.reader(io.StringIO(text, newline=""))) == [
        [f"'{label}", "estimate"],
        [f"'{label}", repr(-1 / 3)],
        ["-2", "-1e-30"],
    ]


def test_json_has_null_for_what_is_not_finite():
    table = pd.DataFrame({"estimate": [np.nan, np.inf, -1.5], "held": [True, False, True]})
    assert [row["estimate"] for row in json.loads(formatted(table, "json"))] == [None, None, -1.5]


def test_a_table_keeps_close_values_apart_and_shows_control_characters():
    text = formatted(pd.DataFrame({"arm": ["\x1b[2J", "b"], "day": [20240101.0, 20240102.0]}), "table")
    assert [line.split() for line in text.splitlines()[2:]] == [["\\x1b[2J", "20240101"], ["b", "20240102"]]


@pytest.mark.parametrize(
    ("name", "dim"), [("[/red] mg/kg é $x$", "[_red] mg_kg é $x$"), ("estimate", "estimate_")]
)
def test_awkward_names_run_and_save(kgraph, frame, name, dim):
    arms = ["=A1, [bold]", ":smile: [/]"]
    frame.assign(**{name: np.array(arms)[frame.drug]}).to_csv("odd.csv", index=False)
    kg.Model.from_roles(name, "pain", ["age"]).save("odd.yaml")
    assert f"'{name}'" in kgraph("identify odd.yaml").out
    assert name in kgraph("plan odd.yaml odd.csv").out
    ran = kgraph("run odd.yaml odd.csv --tuning paper -o odd.nc --at", f'"{arms[0]}",{arms[1]}')
    assert all(text in ran.out for text in (dim, *arms))
    with xr.open_dataset("odd.nc", engine="h5netcdf") as saved:
        assert saved[dim].values.tolist() == arms


def fresh_python(script):
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(kg.__file__).parents[1], capture_output=True, check=True
    )
    return ran.stdout.decode()


def test_help_imports_none_of_the_work():
    *usage, modules = fresh_python(
        "import sys, xarray; before = set(sys.modules);"  # an older xarray imports SciPy itself
        "import kgraph.cli; kgraph.cli.main(['run', '--help']); print(*set(sys.modules) - before)"
    ).splitlines()
    assert any("--sheet" in line for line in usage)
    assert not {"kgraph.api", "kgraph.spec", "scipy.linalg", "matplotlib"} & set(modules.split())


def test_a_bare_import_offers_the_accessor_and_every_public_name():
    printed = fresh_python(
        "import kgraph, xarray;"
        "print(type(xarray.Dataset().kg).__name__, type(xarray.DataTree().kg).__name__);"
        "print(kgraph.results.figure.__name__, 'estimate' in dir(kgraph), hasattr(kgraph, 'nonsense'));"
        "from kgraph import *; print(estimate.__name__)"
    )
    assert printed.split() == ["ResultAccessor", "TreeAccessor", "figure", "True", "False", "estimate"]


@pytest.mark.parametrize(
    "line", ["identify trial.toml --draw out.svg", "run trial.toml trial.csv --report out.html --no-checks"]
)
def test_a_notebooks_backend_does_no_harm(frame, line):
    assert process(line, {"MPLBACKEND": "inline-of-another-python"}, stdout=subprocess.PIPE).returncode == 0
    assert "<svg" in next(Path().glob("out.*")).read_text("utf-8")
