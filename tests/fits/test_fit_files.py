"""A saved fit predicts as it did, in any process and any later release. A bad file is refused."""

import json
import subprocess
import sys
from dataclasses import fields
from io import StringIO
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.estimation.prediction.storage.version1 import migrated
from kgraph.estimation.prediction.storage.vocabulary import KINDS
from kgraph.kernels.factors import Factor
from kgraph.terms.shapes import Shape

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
HERE = Path(__file__).parent


def table(n, seed):
    """Every way of reading a column: a skewed number with holes, labels, a date, and a dose with a mass."""
    rng = np.random.default_rng(seed)
    x, z, noise, push = rng.normal(size=(4, n))
    site, day = rng.integers(15, size=n), rng.integers(900, size=n)
    dose = np.maximum(push + 0.3 * x, 0)
    y = (
        dose
        + 2 * (x > 0.3)
        + 3 * np.maximum(z, 0)
        + 2 * np.sin(x + z)
        + site % 3
        + (day % 7 == 2)
        + 0.3 * noise
    )
    data = {
        "x": x,
        "z": z,
        "income": np.where(site == 3, np.nan, np.exp(2 * rng.normal(size=n))),
        "dose": dose,
        "y": y,
    }
    return pd.DataFrame(data).assign(
        site=[f"site {s}" for s in site], day=pd.to_datetime(day, unit="D"), sex=np.where(day % 2, "f", "m")
    )


def fitted(n=600, **settings):
    model = kg.Model.from_roles("dose", "y", ["x", "z", "income", "site", "day", "sex"])
    return kg.fit(model, kg.ATE([0, 1]), table(n, 0), settings=kg.Settings(missing="indicator", **settings))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    (fit := fitted()).save(path)
    return fit, path


def test_it_comes_back_whole(saved):
    fit, path = saved
    loaded = kg.load_fit(path)
    xr.testing.assert_identical(loaded.result, fit.result)
    xr.testing.assert_allclose(loaded.predict(table(50, 1)), fit.predict(table(50, 1)), rtol=1e-9)


def test_the_command_predicts_in_another_process(saved, tmp_path):
    fit, path = saved
    table(5, 1).to_csv(tmp_path / "new.csv")
    command = [sys.executable, "-m", "kgraph", "predict", path, tmp_path / "new.csv", "--reference", "0"]
    printed = subprocess.run([*command, "--format", "csv"], capture_output=True, text=True, check=True).stdout
    pd.testing.assert_frame_equal(pd.read_csv(StringIO(printed)), fit.predict(table(5, 1), 0).kg.summary())


@pytest.mark.parametrize("version", ["version1", "version2"])
def test_a_released_version_predicts_as_it_did(version):
    found = kg.load_fit(HERE / f"{version}.nc").predict(table(4, 1)).kg.summary()
    pd.testing.assert_frame_equal(found, pd.read_csv(HERE / f"{version}.csv"), rtol=1e-6)


@pytest.mark.parametrize("reference", [None, False])
def test_version_1_predicts_risks_over_visits_as_it_did(reference):
    found = kg.load_fit(HERE / "version1_risks.nc").predict(table(4, 1), reference).kg.summary()
    expected = pd.read_csv(HERE / f"version1_{'risks' if reference is None else 'effects'}.csv")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


def test_version_1_can_be_saved_again(tmp_path):
    (old := kg.load_fit(HERE / "version1.nc")).save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(
        kg.load_fit(tmp_path / "fit.nc").predict(table(4, 1)), old.predict(table(4, 1))
    )


def test_every_record_of_version_1_migrates():
    for old_kind, entries in json.loads((HERE / "version1.json").read_text()).items():
        kind, renamed = migrated(old_kind, dict.fromkeys(entries))
        assert renamed.keys() <= KINDS[kind].attributes.keys()
        needed = {field.name for field in fields(KINDS[kind].built) if field.default is field.default_factory}
        assert needed - {"fn"} <= {KINDS[kind].attributes[entry] for entry in renamed}


def test_the_words_of_version_2_are_as_they_were():
    words = {word: sorted(kind.attributes) for word, kind in KINDS.items()}
    assert words == json.loads((HERE / "version2.json").read_text())


def test_every_shape_and_kernel_has_a_word():
    family = [Shape, Factor]
    for each in family:
        family += each.__subclasses__()
    unnamed = set(family) - {kind.built for kind in KINDS.values()}
    assert {each.__name__ for each in unnamed} == {"Shape", "Factor", "_Weighted"}


def test_several_estimands_of_a_long_table(tmp_path):
    wide = table(300, 0).assign(
        arm=lambda t: t.dose > 0, later=lambda t: t.y + t.x, person=lambda t: t.index + 100
    )
    long = wide.melt(["person", "x", "arm"], ["y", "later"], "visit", "score")
    model = kg.Model.from_long("person", "visit", ["y", "later"], "arm", "score", "x")
    (fit := kg.fit(model, {"a/b": kg.ATE(), "all": kg.Mean()}, long)).save(tmp_path / "fit.nc")
    found = kg.load_fit(tmp_path / "fit.nc").predict(long[long.person < 103])
    xr.testing.assert_allclose(found, fit.predict(long[long.person < 103]))
    assert found["all"].row.values.tolist() == [100, 101, 102]


def test_a_custom_kernel_is_saved_by_name(tmp_path):
    def alike(a, b):
        return float(a[-1] == b[-1])

    site = kg.Baseline("site", kernel=kg.kernels.Custom(alike))
    fit = kg.fit(kg.Model.from_roles("dose", "y", ["x", site]), kg.ATE([0, 1]), table(100, 0))
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(kg.SpecError, match="'alike' was saved by name"):
        kg.load_fit(tmp_path / "fit.nc")
    loaded = kg.load_fit(tmp_path / "fit.nc", kernels={"alike": alike})
    xr.testing.assert_allclose(loaded.predict(table(5, 1)), fit.predict(table(5, 1)))


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-2000])


def flipped(path):
    with h5py.File(path) as file:
        at = file["predictor_0/numbers"].id.get_chunk_info(0).byte_offset + 40
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


def with_another_class(path):
    tree = xr.load_datatree(path)
    records = np.frombuffer(json.dumps([["os.system", {"command": "true"}]]).encode(), np.uint8)
    tree["predictor_0"] = xr.Dataset({"records": ("byte", records), "numbers": ("number", [0.0])})
    tree.to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (cut_short, "cut short"),
        (flipped, "damaged"),
        (newer, "format version 3.*Upgrade"),
        (with_another_class, "cannot be opened as a fit"),
        (
            lambda path: kg.load_fit(path).result.to_netcdf(path, engine="h5netcdf"),
            "a result, which cannot predict",
        ),
        (Path.unlink, "no file"),
    ],
)
def test_a_bad_file_is_refused(saved, spoil, message, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(saved[1].read_bytes())
    spoil(path)
    with pytest.raises(kg.DataError, match=message):
        kg.load_fit(path)
