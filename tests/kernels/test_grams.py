"""Gram blocks, their diagonals and their derivatives agree with the formulas."""

from dataclasses import replace

import numpy as np
import pytest

from kgraph.kernels import Gaussian, Matern
from kgraph.kernels.choice import Inputs, median_distance, paper_kernel, widest
from kgraph.kernels.coordinates import Warp
from kgraph.ridge.basis import Basis
from kgraph.terms import standing
from kgraph.terms.shapes import Modes
from kgraph.terms.variables import variables
from tests import literal
from tests.kernels.tables import SPECS, inputs, kernel, table

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def source():
    return table()


def gram(k, rows):
    return k.gram(k.encode(rows), k.encode(rows))


@pytest.mark.parametrize(
    "values",
    [
        RNG.normal(size=50),
        RNG.normal(size=51),
        RNG.integers(0, 4, 60) * 0.1,
        np.repeat([0.0, 1.0], [40, 10]),
        np.repeat([0.0, 1.0], [3, 1]),
        np.r_[np.zeros(45), RNG.exponential(size=9)],
        np.r_[RNG.normal(size=30), 1e9],
        np.array([3.0, 7.0]),
    ],
    ids=["odd", "even", "ties", "binary", "half of the pairs tied", "mostly zero", "outlier", "one pair"],
)
def test_median_distance(values):
    assert median_distance(values) == pytest.approx(literal.median_distance(values), rel=1e-12)


@pytest.mark.parametrize("lengthscale", [1e-200, 1e-9, 0.01, 1.7, 1e9])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, None])
def test_stationary_kernels_at_any_lengthscale(source, nu, lengthscale):
    spec = Matern(nu, lengthscale) if nu else Gaussian(lengthscale)
    k = paper_kernel([Inputs("baseline", source.of("z"), spec)], source.sample)
    sigma, z = max(lengthscale, 1e-50), source.sample.columns["z"]
    formula = literal.matern(nu, sigma) if nu else literal.gaussian(sigma)
    np.testing.assert_allclose(gram(k, source.sample), formula(z, z), atol=1e-9)


def test_a_learnable_block_is_a_line_and_a_bump(source):
    k = kernel(source).only(["baseline"])
    (blend, _), rows = k.factors, source.sample
    z = np.column_stack([(v - v.mean()) / v.std() for v in (rows.columns["x"], rows.columns["z"])])
    bump = np.exp(-0.5 * (z[:, None] - z) ** 2 @ blend.bump.weights)
    expected = 1 + (z * blend.line.weights) @ z.T + blend.height * bump
    np.testing.assert_allclose(blend.gram(blend.encode(rows), blend.encode(rows)), expected, atol=1e-12)


@pytest.mark.parametrize("name", SPECS)
def test_diagonal_and_taped_gram_agree_with_the_gram(source, name):
    k, rows = kernel(source, SPECS[name]), source.sample
    expected = gram(k, rows)
    np.testing.assert_allclose(k.diagonal(k.encode(rows)), expected.diagonal())
    np.testing.assert_allclose(k.taped(k.encode(rows))[0], expected)
    assert np.linalg.eigvalsh(expected)[0] > -1e-10


@pytest.fixture(scope="module")
def basis(source):
    sample = source.sample
    dose, *covariates = (
        v
        for item in inputs(source)
        for c in item.columns
        for v in variables(c, item.group, item.axis, sample, 7)
    )
    plain = list(standing.of_covariates(covariates))
    crossed = standing.modifiers([Modes(dose, 3)], plain, standing.MOST_MODIFIERS)
    explicit = (*standing.along_axes([dose], sample), *plain, *crossed)
    return Basis.choose(kernel(source), source.sample, 15, np.random.default_rng(0), explicit, True)


def test_parts_of_a_design_multiply_to_the_whole(source, basis):
    parts = basis.part(source.sample, ["treatment"]) * basis.part(source.sample, ["baseline"])
    np.testing.assert_allclose(parts, basis(source.sample))


def test_slope_of_a_design_in_a_warped_dose(source, basis):
    assert basis.kernel.factors[0].bump.coordinates.items[0].warp is not None
    rows, groups = source.sample, ["treatment", "baseline"]
    up, down = (replace(rows, columns={**rows.columns, "d": rows.columns["d"] + h}) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(
        basis.slope(rows, groups, "d"), (basis(up) - basis(down)) / 2e-6, atol=1e-6, rtol=1e-6
    )


def test_the_widest_kernel_sees_what_any_guide_sees(source):
    start = kernel(source)
    guides = [start.with_parameters(start.parameters + RNG.normal(size=len(start.parameters))) for _ in "ab"]
    for found, *twins in zip(widest(start, guides).factors, *(g.factors for g in guides), strict=True):
        np.testing.assert_allclose(found.bump.weights, np.max([t.bump.weights for t in twins], axis=0))


def standardised(values):
    return (values - values.mean()) / values.std()


def test_a_symmetric_column_is_not_warped():
    assert Warp.fit(standardised(RNG.normal(size=300))) is None


@pytest.mark.parametrize("wild", [[1e4], [1e8], [-1e8], [1e8, -1e8], [99999] * 20])
def test_wild_values_leave_the_ordinary_ones_apart(wild):
    z = standardised(np.r_[RNG.normal(size=300), wild])
    assert Warp.fit(z)(z)[:300].std() > 0.05


@pytest.mark.parametrize("sd", [1, 2.5, 4])
def test_a_long_tail_is_read_on_the_log_scale(sd):
    logs = np.random.default_rng(1).normal(0, sd, 2000)
    z = standardised(np.exp(logs))
    assert np.corrcoef(Warp.fit(z)(z), logs)[0, 1] > 0.99
