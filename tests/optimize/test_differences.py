"""Central differences against derivatives that are known."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsd_statsmodels.optimize.differences import FOURTH_ORDER, SECOND_ORDER, differentiate


@pytest.mark.parametrize(("stencil", "error"), [(SECOND_ORDER, 1e-4), (FOURTH_ORDER, 1e-8)])
def test_an_exponential_has_its_rates_as_derivatives(stencil, error):
    rates, pairs = np.array([0.01, -0.004, 0.007]), list(product([0, 2], range(3)))
    found = differentiate(lambda moves: np.exp(moves @ rates), 3, stencil, [2, 0], pairs)
    assert_allclose([found.slopes[2], found.slopes[0]], rates[[2, 0]], rtol=error)
    for i, j in pairs:
        assert_allclose(found.curvatures[i, j], rates[i] * rates[j], rtol=error)
