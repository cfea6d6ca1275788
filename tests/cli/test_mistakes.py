"""A mistake costs a message and an exit code, never a traceback, a fit or a file."""

import os
from pathlib import Path

import pytest

from kgraph.api import analysis

RUN = "run trial.dagitty trial.csv --selection seen"


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(analysis, "run", lambda *_: pytest.fail("the fit started"))


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.usefixtures("no_fits")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml trial.csv", "absent.toml"),
        ("run trial.toml trail.csv", "Did you mean 'trial.csv'?"),
        ("run trial.csv trial.toml", "no spec file"),
        ("run trial.toml trial.csv --only overal", "Did you mean 'overall'?"),
        ("run trial.toml trial.csv --only overall --estimand att", "Use one of them"),
        ("run trial.toml trial.csv --only overall --values f", "--values does nothing"),
        ("run trial.dagitty trial.csv", "selection"),
        ("check trial.toml trial.csv --alpha 5", "between 0 and 1"),
        ("check trial.toml trial.csv --at 1", "--at"),
        (f"{RUN} --treatment drugs", "Did you mean 'drug'?"),
        (f"{RUN} --by sex", "Add --estimand cate"),
        (f"{RUN} --received 1", "Add --estimand att"),
        (f"{RUN} --estimand cate", "--by"),
        (f"{RUN} --estimand shift", "as --target."),
        (f"{RUN} --target trial.csv", "only Shift reads it"),
        (f"{RUN} --slope --delta 1", "exclude one another"),
        (f"{RUN} --delta 1 --delta 0=2", "has no NAME="),
        (f"{RUN} --quantiles 50", "between 0 and 1"),
        (f"{RUN} --at 2", "no level of 'drug'"),
        (f"{RUN} --at 0:1:1", "START:STOP:COUNT"),
        (f"{RUN} --at 0:1:99999999999", "past the limit"),
        (f'{RUN} --at "0', "Cannot read the list"),
        (f"{RUN} --level 95", "between 0 and 1"),
        (f"{RUN} --seed -1", "--seed"),
        (f"{RUN} --memory plenty", "'4GB'"),
        (f"{RUN} --format xml", "xml"),
        (f"{RUN} --weights w --weights age", "given 2 times"),
        (f"{RUN} --title Trial", "Add --report"),
        (f"{RUN} --reference 1 --at 0", "not on the grid"),
        (f"{RUN} --reference 2 --report out.html", "no level of 'drug'"),
        (f"{RUN} --reference 0,1", "one value"),
        (f"{RUN} -o out.csv", "--format csv"),
        (f"{RUN} -o absent/out.nc", "there is no folder"),
        (f"{RUN} -o .", "it is a folder"),
        (f"{RUN} -o ./trial.csv", "would change the data"),
        (f"{RUN} --report trial.dagitty", "would change the spec"),
        (f"{RUN} --report out.pdf", ".html"),
        (f"{RUN} --report out.nc -o out.nc", "both name"),
        (f"{RUN} -o {'x' * 300}.nc", "Cannot write"),
    ],
)
def test_bad_input_exits_2_before_any_fit(kgraph, line, message):
    before, ran = contents(), kgraph(line)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err
    assert "Traceback" not in ran.err
    assert contents() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_safe_under_another_name(kgraph, link):
    link("trial.csv", "alias.nc")
    assert "would change the data" in kgraph(f"{RUN} -o alias.nc").err


@pytest.mark.parametrize("command", ["identify trial.dagitty", "plan trial.dagitty trial.csv", RUN])
def test_an_open_path_exits_1(kgraph, command):
    ran = kgraph(f"{command} --latent age,sex")
    assert (ran.code, ran.out) == (1, "")
    assert "drug <- age -> pain" in ran.err


def test_a_graph_that_is_not_identified_is_still_drawn(kgraph):
    assert kgraph("identify trial.dagitty --latent age --draw graph.svg").code == 1
    assert ">age<" in Path("graph.svg").read_text()


def test_an_interrupted_write_keeps_the_old_file(kgraph, monkeypatch):
    def half_written(path, _):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("pathlib.Path.write_bytes", half_written)
    Path("out.nc").write_text("old")
    before, ran = contents(), kgraph(f"{RUN} --tuning paper -o out.nc")
    assert (ran.code, ran.out, ran.err.strip()) == (130, "", "")
    assert contents() == before


def test_a_bug_is_no_verdict_on_the_graph(kgraph, monkeypatch):
    monkeypatch.setattr("kgraph.identification.identify", lambda *_, **__: 1 / 0)
    ran = kgraph("identify trial.toml")
    assert ran.code == 70
    assert "ZeroDivisionError" in ran.err
