"""The search for the first whole number at which a condition holds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bsd_statsmodels.optimize.roots import first_whole


@pytest.mark.parametrize("stride", [1e-16, 0.125, 5.0])
def test_any_threshold_is_found_from_any_guess(stride):
    sizes = [0, 1, 2, 3, 10, 999, 10**9, 2**53 - 1, 2**53]
    threshold, guess = (
        each.ravel() for each in np.meshgrid([*sizes, np.inf], np.array(sizes, float))
    )
    for least in (0.0, 3.0):
        with np.errstate(all="ignore"):
            found = first_whole(
                lambda k, which: k >= threshold[which], np.maximum(guess, least), least, stride
            )
        assert_array_equal(found, np.maximum(threshold, least))
