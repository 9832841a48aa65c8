"""The three products of a design, and the two ways in which a block adds them up."""

import numpy as np
import pytest
from cases import build, lives
from numpy.testing import assert_allclose

from bsd_statsmodels.likelihood import blocks
from bsd_statsmodels.likelihood.designs import Dense, Ones


@pytest.mark.parametrize("width", [0, 3, 25])
@pytest.mark.parametrize(("batch", "shift"), [(1, -9), (1, 0), (4, -9)])
def test_products_equal_those_of_the_matrix(width, batch, shift):
    rng = np.random.default_rng(width)
    design = Dense(rng.normal(size=(40, width))) if width else Ones(40)
    matrix, weights = design.toarray(), rng.normal(shift, size=(batch, 40))
    coefficients = rng.normal(size=(batch, matrix.shape[1]))
    assert_allclose(design.times(coefficients) + np.zeros(40), coefficients @ matrix.T)
    assert_allclose(design.transpose_times(weights), weights @ matrix)
    for other in (design, Ones(40), Dense(rng.normal(size=(40, 2)))):
        expected = np.einsum("ni,bn,nj->bij", matrix, weights, other.toarray())
        assert_allclose(design.sandwich(weights, other), expected, rtol=1e-9)


def test_one_product_equals_the_designs_own(family, monkeypatch):
    fit = build(family, "everything", lives(family, 60)).fit()
    hessians = []
    for limit in (0, np.inf):
        monkeypatch.setattr(blocks, "_FEW_PRODUCTS", limit)
        hessians.append(fit.model.hessian(fit.params * 1.02))
    assert_allclose(*hessians, rtol=1e-9)
