"""Small and large matrices take different routes to the same answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsd_statsmodels._utils import linalg


@pytest.mark.parametrize("size", [1, 7, 100, 231])
def test_either_route(size):
    columns = np.random.default_rng(size).normal(size=(3 * size, size))
    matrix, right = columns.T @ columns, columns[0]
    upper = linalg.cholesky(matrix)
    assert_allclose(np.triu(upper).T @ upper, matrix, atol=1e-10)
    assert_allclose(linalg.invert_upper(upper) @ upper, np.eye(size), atol=1e-12)
    for solution in (linalg.solve(matrix, right), linalg.solve_factored(upper, right)):
        assert_allclose(matrix @ solution, right, atol=1e-11)
    matrix[-1, -1] = -1
    assert linalg.cholesky(matrix) is None
    assert linalg.solve(0 * matrix, right).shape == right.shape
