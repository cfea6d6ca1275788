import numpy as np
import pandas as pd
import pytest

from kgraph.data import Request, load
from kgraph.spec import Baseline, Model, Outcome, Selection, Treatment
from kgraph.spec.design import COLUMNS, StudyDesign


@pytest.fixture
def study():
    """Build a table with a column of each ordinary type."""

    def build(n=400):
        rng = np.random.default_rng(0)
        seen = rng.random(n) < 0.7
        return pd.DataFrame(
            {
                "age": rng.normal(50, 10, n),
                "visits": rng.integers(0, 4, n),
                "site": rng.choice(["north", "east", "west"], n),
                "smoker": rng.random(n) < 0.3,
                "d": rng.choice(3, n, p=[0.6, 0.3, 0.1]),
                "y": np.where(seen, rng.normal(size=n), np.nan),
                "s": seen.astype(int),
                "w": rng.uniform(1, 3, n),
                "school": [f"school {g}" for g in rng.integers(0, max(n // 10, 1), n)],
            }
        )

    return build


@pytest.fixture
def frame(study):
    return study()


@pytest.fixture
def read():
    """Load a table under a model of one node a column. `nodes` gives some of them more arguments."""

    def run(data, covariates=("age", "visits", "site", "smoker"), *, nodes=None, selection=True, **request):
        given = nodes or {}
        with Model() as model:
            xs = [Baseline(name, **given.get(name, {})) for name in covariates]
            d = Treatment("d", xs, **given.get("d", {}))
            Outcome("y", [d, *xs], **given.get("y", {}))
            if selection:
                Selection("s", [d, *xs], **given.get("s", {}))
        design = StudyDesign(**{name: request.pop(name) for name in COLUMNS if name in request})
        return load(data, Request(model, tuple(covariates), design=design, **request))

    return run


@pytest.fixture
def assert_same():
    """Assert that two tables have the same summary, rows and samples, up to the rounding of sums."""

    def same_rows(a, b):
        assert list(a.columns) == list(b.columns)
        for name, values in a.columns.items():
            assert values.dtype == b.columns[name].dtype
            np.testing.assert_allclose(values, b.columns[name], rtol=1e-13)
        np.testing.assert_allclose(a.weight, b.weight, rtol=1e-13)
        for name in ("seen", "unit", "fold"):
            np.testing.assert_array_equal(getattr(a, name), getattr(b, name))

    def same(a, b):
        for name in ("n", "n_seen", "n_units", "arms", "imputed"):
            assert getattr(a, name) == getattr(b, name)
        assert a.effective_units == pytest.approx(b.effective_units)
        for x, y in zip(a.columns.values(), b.columns.values(), strict=True):
            assert (x.name, x.kind, x.counts, x.nominal) == (y.name, y.kind, y.counts, y.nominal)
            assert repr(x.levels) == repr(y.levels)
            assert (x.mean, x.sd, x.low, x.high) == pytest.approx((y.mean, y.sd, y.low, y.high))
        same_rows(a.collect(), b.collect())
        same_rows(a.sample, b.sample)
        same_rows(a.pool, b.pool)

    return same
