"""Structure that the tuning sample cannot show is still fitted, or else allowed for."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from tests.benchmarks.study_design import sensitivity

MODEL = kg.Model.from_roles(treatment="d", outcome="y", baseline=["x"])
AT = np.linspace(-1, 1, 21)
N = 60_000


def curve(x, d, y, at=AT):
    return kg.estimate(MODEL, kg.ATE(at), pd.DataFrame({"x": x, "d": d, "y": y}))


def test_a_faint_wiggle_in_the_dose_is_fitted():
    x, d, noise = np.random.default_rng(0).standard_normal((3, N))
    result, truth = curve(x, d, x + 0.06 * np.sin(4 * d) + noise), 0.06 * np.sin(4 * AT)
    assert np.std(result.estimate.values - truth) < 0.5 * np.std(truth)


def test_a_faint_nonlinear_confounder_is_adjusted_for():
    x, spread, noise = np.random.default_rng(0).standard_normal((3, N))
    bend = np.cos(2.5 * x)
    result = curve(x, bend + spread, x + 0.08 * bend + noise)
    unadjusted = 0.08 * bend.var() / (bend.var() + 1)
    assert abs(np.polyfit(AT, result.estimate, 1)[0]) < 0.5 * unadjusted


def test_the_band_swells_to_hold_a_kink():
    x, d, noise = np.random.default_rng(0).standard_normal((3, 700))
    result = curve(x, d, np.abs(d) + x + (0.2 + 0.6 * np.abs(d)) * noise).sel(d=0, method="nearest")
    assert result.estimate > 0.05, "the fit should round the kink off"
    assert result.band.sel(ci_bound="lower") < 0


def test_a_few_odd_rows_at_a_rare_dose_do_not_blow_up_the_band():
    x, d, noise = np.random.default_rng(0).standard_normal((3, 700))
    d = np.round(d)
    d[:4], noise[:4] = 0.5, 1.5
    result = curve(x, d, d + x + noise, at=[0.0, 0.5, 1.0])
    assert result.std_error.values == pytest.approx(result.std_error.values[0], rel=1.0)


def test_rounding_in_a_gram_matrix_does_not_pass_for_structure():
    """On these rows the selection fit's Gram matrix is left slightly indefinite by late whitening."""
    records = {record["case"]: record for record in sensitivity(65)}
    assert records["shifted curve, at the true delta"]["squared_error"] < 0.3**2
