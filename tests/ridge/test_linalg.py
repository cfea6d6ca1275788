"""A factorisation that LAPACK cannot finish is mended or refused, and never used as it stands."""

import numpy as np
import pytest
from scipy.linalg import LinAlgError

from kgraph.ridge.linalg import factorise, inverse, triangular_inverse


def test_the_inverse_is_numpys():
    design = np.random.default_rng(0).normal(size=(4, 6))
    gram = design.T @ design
    np.testing.assert_allclose(inverse(factorise(gram, 0.5)), np.linalg.inv(gram + 0.5 * np.eye(6)))


def test_a_penalty_lost_to_rounding_is_raised():
    gram = np.full((5, 5), 1e12)
    lower = factorise(gram, 1e-9)
    assert (lower.diagonal() > 0).all()
    np.testing.assert_allclose(lower @ lower.T, gram, rtol=1e-10)


@pytest.mark.parametrize("gram", [-np.ones((3, 3)), np.full((3, 3), np.nan)], ids=["negative", "undefined"])
def test_what_is_no_gram_matrix_is_refused(gram):
    with pytest.raises(LinAlgError):
        factorise(gram, 1e-3)


@pytest.mark.parametrize("invert", [inverse, triangular_inverse])
def test_a_singular_factor_is_refused(invert):
    with pytest.raises(LinAlgError):
        invert(np.diag([1.0, 0.0]))
