"""A target population is encoded like its source, and described by its own rows."""

import numpy as np
import pytest

from kgraph.data import load_target
from kgraph.errors import DataError

NODES = ("age", "site", "smoker")


def test_source_codes_and_own_summary(frame, read):
    source, other = read(frame, weights="w", cluster="school"), frame[frame.site == "west"]
    target = load_target(other[[*NODES, "w"]], source, NODES, treatment=False)
    rows = target.collect()
    assert list(rows.columns) == list(NODES)
    assert target.columns["site"].levels == source.columns["site"].levels
    assert target.columns["site"].counts == (0, 0, len(other))
    assert set(rows.columns["site"]) == {2}
    assert target.columns["age"].mean == pytest.approx(other.age.mean())
    assert (target.weights, target.cluster, target.arms) == ("w", None, {(): (len(other), 0)})
    assert "no column 'school'" in target.notes[0]
    assert not rows.seen.any()
    np.testing.assert_allclose(rows.weight, other.w / other.w.mean())


def test_treatment_and_folds(frame, read):
    source = read(frame.assign(y=frame.age, s=1))
    target = load_target(frame.assign(y="never read"), source, NODES, treatment=True)
    assert target.arms == {(d,): (n, 0) for d, n in frame.d.value_counts().items()}
    assert np.mean(target.collect().fold == source.collect().fold) < 0.3


def test_nothing_to_read_but_the_rows(frame, read):
    assert load_target(frame[:50], read(frame), (), treatment=False).total(len) == 50


def test_filled_as_the_source_is(frame, read):
    holed = frame.assign(age=frame.age.mask(frame.index < 9))
    source = read(holed, missing="indicator")
    rows = load_target(holed[:20], source, ("age",), treatment=False).collect()
    np.testing.assert_allclose(rows.columns["age"][:9], holed.age.mean())
    assert rows.columns["age (missing)"].tolist() == [1] * 9 + [0] * 11
    assert load_target(frame, source, ("age",), treatment=False).of("age")[1].counts == (len(frame), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="age"), "target table has no column 'age'"),
        (lambda f: f.assign(site="south"), "In the target.*'site' has 'south', but the source has only"),
        (lambda f: f.assign(smoker=0.5), "'smoker' has '0.5'.*kind='continuous'"),
        (lambda f: f.assign(age="old"), "'age' holds text.*continuous in the source"),
        (lambda f: f.assign(site=None), "'site' has 400 missing values, but none in the source"),
        (lambda f: f.assign(age=np.nan), "'age' and 'visits' are always missing together in the source"),
        (lambda f: f[:0], "In the target, the table has no rows"),
    ],
)
def test_refused(change, message, frame, read):
    holed = frame.copy()
    holed.loc[:3, ["age", "visits"]] = np.nan
    with pytest.raises(DataError, match=message):
        load_target(change(frame), read(holed, missing="indicator"), (*NODES, "visits"), treatment=False)
