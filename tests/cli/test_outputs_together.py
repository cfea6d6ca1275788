"""Several outputs of one run: they cost one reading and one estimate, and they agree."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.api.analysis import Plan
from kgraph.data.sources import opening

RUN = "run trial.dagitty trial.csv --selection seen"


def calls(monkeypatch, owner, name):
    made, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        made.append(arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counting)
    return made


@pytest.mark.parametrize("more", ["", "--reference 1", "--scale ratio", "--fit f.kgfit --reference 1"])
def test_a_report_reads_once_and_estimates_once(kgraph, frame, monkeypatch, more):
    frame.assign(pain=frame.pain + 20).to_csv("trial.csv", index=False)
    readings, runs = calls(monkeypatch, opening, "read_file"), calls(monkeypatch, Plan, "_run")
    ran = kgraph(f"{RUN} --report r.html {more}")
    assert ran.code == 0, ran.err
    assert len(readings) == 1
    sizes = [plan._blueprint.tables["source"].n for plan, *_ in runs]
    assert sizes == [len(frame), frame.seen.sum()]  # the estimate, and the analysis of complete cases
    assert "The independences" in Path("r.html").read_text(encoding="utf-8")


def test_the_fit_beside_a_report_is_the_fit_alone(kgraph, frame):
    assert kgraph(f"{RUN} --report r.html --fit a.kgfit").code == kgraph(f"{RUN} --fit b.kgfit").code == 0
    beside, alone = (kg.load_fit(name).predict(frame[:5], 0) for name in ("a.kgfit", "b.kgfit"))
    assert beside.estimate.values == pytest.approx(alone.estimate.values)


def test_the_effects_are_written_with_their_p_values(kgraph):
    printed = kgraph(f"{RUN} --effects e.csv --output r.nc --reference 1 --null 1 --format csv")
    expected = xr.load_dataset("r.nc").kg.effects(1, null=1)
    pd.testing.assert_frame_equal(pd.read_csv("e.csv"), pd.DataFrame(expected), check_dtype=False)
    assert printed.out == kgraph(f"{RUN} --reference 1 --format csv").out


def test_the_effects_of_several_estimands_are_named(kgraph):
    assert kgraph("run trial.toml trial.csv --effects e.csv").code == 0
    written = pd.read_csv("e.csv")
    assert written.iloc[:, 0].tolist() == ["overall", "by sex"]
    assert written.p_value.between(0, 0.05).all()


def test_new_rows_join_a_report_and_need_one(kgraph, frame):
    frame[:3].to_csv("new.csv", index=False)
    assert kgraph(f"{RUN} --report r.html --new new.csv --no-checks").code == 0
    assert "predictions for 3 new rows" in Path("r.html").read_text(encoding="utf-8")
    refused = kgraph(f"{RUN} --new new.csv")
    assert refused.code != 0
    assert "--report" in refused.err
