"""Declared codes are missing. Undeclared ones draw a warning, and clean columns none."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import kgraph as kg
from kgraph.data.cleaning.suspects import ends_of, suspects, trimmed
from kgraph.data.sums import add

pytestmark = pytest.mark.filterwarnings("error::kgraph.KGraphWarning")

CLEAN = {
    "pressure": lambda rng, n: rng.normal(130, 15, n).round(1),
    "age": lambda rng, n: rng.integers(18, 66, n),
    "income": lambda rng, n: rng.lognormal(10, 1.5, n).round(),
    "rounded income": lambda rng, n: rng.lognormal(10, 1, n).round(-3) * (rng.random(n) < 0.8),
    "top-coded income": lambda rng, n: rng.lognormal(10, 1, n).clip(max=50_000).round(),
    "wealth": lambda rng, n: 1000 * rng.pareto(1, n),
    "town size": lambda rng, n: rng.choice((1000 * rng.pareto(1, 40)).round(), n),
    "visits": lambda rng, n: rng.negative_binomial(1, 0.25, n),
    "rating": lambda rng, n: rng.integers(1, 6, n),
    "flag": lambda rng, n: rng.integers(0, 2, n),
    "sign": lambda rng, n: rng.choice([-1, 1], n),
    "change": lambda rng, n: rng.normal(8, 4, n).round(),
    "per cent": lambda rng, n: rng.integers(0, 100, n),
    "dose": lambda rng, n: rng.choice([0, 1, 3, 10, 100], n),
}


@pytest.mark.parametrize("n", [60, 400, 5000])
@pytest.mark.parametrize("kind", CLEAN)
def test_clean_columns_are_left_alone(kind, n):
    found = [suspects(ends_of(1.0 * CLEAN[kind](np.random.default_rng(seed), n))) for seed in range(50)]
    assert sum(map(bool, found)) <= 1, found


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("pressure", [9999]),
        ("pressure", [999.9]),
        ("pressure", [7777] * 30),
        ("pressure", [1000] * 3),
        ("pressure", [-9999, 9999]),
        ("pressure", [997, 998, 998, 999]),
        ("pressure", [-1]),
        ("age", [99] * 2),
        ("age", [-9, -8, -7]),
        ("income", [-1] * 5),
        ("income", [99_999_999]),
        ("rounded income", [-9] * 5),
        ("visits", [-9] * 4),
        ("rating", [7, 9, 9]),
        ("rating", [-1] * 3),
        ("flag", [9]),
        ("flag", [-99]),
        ("change", [-999]),
    ],
)
def test_codes_are_found_however_the_rows_are_split(kind, codes):
    values = np.r_[CLEAN[kind](np.random.default_rng(0), 400), codes].astype(float)
    assert suspects(ends_of(values)) == sorted(set(codes))
    assert trimmed(add(ends_of(values[::2]), ends_of(values[1::2]))) == ends_of(values)


@pytest.fixture
def coded(frame):
    return frame.drop(columns="s").fillna({"y": 7777})


def test_the_warning_gives_a_remedy_and_a_way_to_say_no(coded, read):
    coded = coded.assign(s=1)
    with pytest.warns(kg.KGraphWarning, match=r"'y' holds 7777.*na_values=\{'y': \[7777\]\}.*\{'y': \[\]\}"):
        read(coded)
    assert read(coded, na_values={"y": ()}).n_seen == len(coded)


@pytest.mark.parametrize("codes", [(7777,), ("7777",), {"y": (7777.0, -1)}])
@pytest.mark.parametrize(
    "form", [pd.DataFrame, pl.from_pandas, lambda f: dd.from_pandas(f, 3), lambda f: f.to_dict("list")]
)
def test_declared_codes_are_missing_in_any_frame(form, codes, coded, frame, read, assert_same):
    before, table = coded.copy(), read(form(coded), na_values=codes)
    assert_same(table, read(frame))
    assert f"{frame.y.isna().sum()} in 'y'" in " ".join(table.notes)
    pd.testing.assert_frame_equal(coded, before)


def test_words_categories_dates_and_single_precision(frame, read, assert_same):
    frame = frame.assign(joined=pd.Timestamp("1997-05-01") + pd.to_timedelta(frame.index, "D"))
    frame = frame.astype({"w": "float32"})
    holes, covariates = frame.index < 9, ("age", "site", "w", "joined")
    coded = frame.assign(
        age=frame.age.astype(str).mask(holes, "refused"),
        site=frame.site.mask(holes, "unknown").astype("category"),
        w=frame.w.mask(holes, np.float32(99.9)),
        joined=frame.joined.mask(holes, pd.Timestamp("1900-01-01")),
    )
    codes = ("refused", "unknown", 99.9, "1900-01-01", 9999)  # 9999 days after 1970 is one of the dates
    holed = frame.assign(**{name: frame[name].mask(holes) for name in covariates})
    assert_same(
        read(coded, covariates, na_values=codes, missing="indicator"),
        read(holed, covariates, missing="indicator"),
    )


def test_one_list_spares_the_clusters(frame, read):
    assert read(frame.assign(school=frame.index // 4), cluster="school", na_values=(99,)).n_units == 100


def test_a_missing_treatment_can_be_dropped(frame, read, assert_same):
    coded = frame.assign(d=frame.d.mask(frame.index < 5, 9))
    with pytest.raises(kg.DataError, match=r"'d' is missing in 5 rows.*missing='drop'"):
        read(coded, na_values={"d": (9,)})
    assert_same(read(coded, na_values={"d": (9,)}, missing="drop"), read(frame[5:]))


def test_an_unknown_column_is_an_error(frame, read):
    with pytest.raises(kg.DataError, match=r"na_values names the column 'agee'.*Did you mean 'age'"):
        read(frame, na_values={"agee": (999,)})


def test_a_spec_file_declares_them(tmp_path):
    settings = kg.Settings(na_values={"y": [999, "refused"], "age": []})
    for suffix in ("toml", "yaml", "json"):
        kg.Model.from_roles("d", "y", ["age"]).save(tmp_path / f"m.{suffix}", settings=settings)
        assert kg.read_spec(tmp_path / f"m.{suffix}").settings == settings


def test_the_target_is_read_with_the_same_codes(frame):
    model, target = (
        kg.Model.from_roles("d", "y", ["age"]),
        frame.assign(age=frame.age.mask(frame.index < 3, 999)),
    )
    with pytest.warns(kg.KGraphWarning, match="Target: The covariate column 'age' holds 999"):
        kg.plan(model, kg.Shift(), frame, target=target)
    planned = kg.plan(
        model, kg.Shift(), frame, target=target, settings=kg.Settings(na_values=[999], missing="drop")
    )
    assert "397 rows in the target" in repr(planned)


def test_categories_keep_their_order(frame, read):
    arms = pd.Categorical.from_codes(frame.d, ["placebo", "drug", "refused"])
    table = read(frame.assign(d=arms), na_values=("refused",), missing="drop")
    assert table.columns["d"].levels == ("placebo", "drug")


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "large_string[pyarrow]"])
def test_words_in_any_type_of_text(dtype, frame, read):
    table = read(frame.astype({"site": dtype}), na_values=("west",), missing="drop")
    assert (table.columns["site"].levels, table.n_dropped) == (("east", "north"), sum(frame.site == "west"))


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        (["2020-01-01", "2021-02-03", "-9"], -9),
        (["2020-01-01", "1900-02-01", "1900-01-02"], "1900-01-02"),
        (["13/01/2020", "14/02/2021", "31/12/9999"], "9999-12-31"),
        (["2020-01-01 10:00+01:00", "2021-02-03 10:00+01:00", "1900-01-01 00:00+01:00"], "1900-01-01"),
        (["01feb2020", "03mar2021", "01jan1900"], "1900-01-01"),
        (["$10", "$20", "-9"], -9),
    ],
)
def test_codes_among_dates_and_signs(cells, code, frame, read, tmp_path):
    frame.assign(age=np.resize(cells, 400)).to_csv(tmp_path / "t.csv", index=False)
    for data in (tmp_path / "t.csv", pd.read_csv(tmp_path / "t.csv")):
        table = read(data, na_values=(code,), missing="drop")
        assert (table.n_dropped, len(table.columns["age"].levels)) == (133, 2)
