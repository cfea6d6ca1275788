"""Structure that the tuning sample cannot show is still fitted, or else allowed for."""

import numpy as np
import pandas as pd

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
    # What the noise alone does to a fit that knows the confounder.
    known = np.linalg.lstsq(np.column_stack([np.vander(bend + spread, 6), x, bend]), noise)[0][:6]
    assert abs(np.polyfit(AT, result.estimate - np.polyval(known, AT), 1)[0]) < 0.5 * unadjusted


def test_the_band_holds_a_kink():
    x, d, noise = np.random.default_rng(0).standard_normal((3, 700))
    result = curve(x, d, np.abs(d) + x + (0.2 + 0.6 * np.abs(d)) * noise).sel(d=0, method="nearest")
    assert result.band.diff("ci_bound") < 0.6
    assert result.band.sel(ci_bound="lower") < 0


def test_a_few_odd_rows_at_a_rare_dose_do_not_blow_up_the_band():
    x, d, noise = np.random.default_rng(0).standard_normal((3, 700))
    d = np.round(d)
    d[:4], noise[:4] = 0.5, 1.5
    result = curve(x, d, d + x + noise, at=[0.0, 0.5, 1.0])
    assert (result.std_error < [0.15, 1 / np.sqrt(4), 0.15]).all()


def test_rounding_in_a_gram_matrix_does_not_pass_for_structure():
    """On these rows the selection fit's Gram matrix is left slightly indefinite by late whitening."""
    records = {record["case"]: record for record in sensitivity(65)}
    assert records["shifted curve, at the true delta"]["squared_error"] < 0.3**2


def test_a_band_is_as_smooth_as_its_curve():
    """Doses are heaped on round numbers, and their residuals differ from heap to heap by chance."""
    x, d, noise = np.random.default_rng(0).standard_normal((3, 1200))
    d = np.round(3 * d) / 3 + 0.01 * x
    error = curve(x, d, d + x + noise, at=np.linspace(-1.5, 1.5, 50)).std_error.values
    assert np.abs(np.diff(error, 2)).max() < 0.03 * error.mean()
