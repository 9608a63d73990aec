"""p-norms."""

import math

import numpy as np
import pytest

from convex_consensus.core.norms import norm

ORDERS = [1, 1.5, 2, 3, 40, math.inf]


@pytest.mark.parametrize('p', ORDERS)
def test_norm_is_numpys_along_the_last_axis_and_leaves_its_input(p):
    vectors = np.random.default_rng(0).standard_normal((3, 4, 7))
    given = vectors.copy()
    np.testing.assert_allclose(norm(given, p), np.linalg.norm(vectors, p, axis=-1), rtol=1e-14)
    assert np.array_equal(given, vectors)


@pytest.mark.parametrize('scale', [1e-100, 1e100])
@pytest.mark.parametrize('p', [*ORDERS, 1e6])
def test_norm_neither_overflows_nor_underflows(p, scale):
    assert norm(np.full((1, 4), -scale), p)[0] / scale == pytest.approx(4 ** (1 / p))


@pytest.mark.parametrize('p', ORDERS)
def test_zero_and_empty_vectors_have_norm_zero(p):
    assert norm(np.zeros((2, 3)), p).tolist() == norm(np.zeros((2, 0)), p).tolist() == [0, 0]
