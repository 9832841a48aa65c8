"""What we assume of patsy's and formulaic's private state. This fails if either changes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsd_statsmodels.data.formula.engine import engine_named

X, OTHER = np.array([1.0, 2.0, 4.0, 9.0]), np.array([-3.0, 0.5, 0.5, 7.0, 20.0])


@pytest.mark.parametrize("name", ["center", "standardize"])
def test_moments_that_we_write_are_those_that_the_engine_would_learn(engine, name):
    driver = engine_named(engine)
    function = driver.BUILTINS[name]
    own, theirs = (driver.learn(function, (values,), {}) for values in (X, OTHER))
    squares = np.sum((OTHER - OTHER.mean()) ** 2)
    written = driver.with_moments(own, {}, len(OTHER), OTHER.mean(), squares)
    assert written.keys() == theirs.keys()
    expected = (X - OTHER.mean()) / (OTHER.std() if name == "standardize" else 1)
    for state in (written, theirs):
        assert_allclose(np.ravel(driver.transform(function, state, (X,), {})), expected)
