"""The search for the first whole number at which a condition holds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bsd_statsmodels.optimize.roots import first_whole


@pytest.mark.parametrize("stride", [1e-16, 0.125, 5.0])
@pytest.mark.parametrize("bend", [np.positive, np.cbrt, np.square, lambda gap: gap * np.inf])
def test_any_threshold_is_found_from_any_guess(stride, bend):
    sizes = [0, 1, 2, 3, 10, 999, 10**9, 2**53 - 1, 2**53]
    threshold, guess = (
        each.ravel() for each in np.meshgrid([*sizes, np.inf], np.array(sizes, float))
    )

    def miss(k, which):
        gap = k - threshold[which] + 0.5
        return np.copysign(bend(gap), gap)

    for least in (0.0, 3.0):
        with np.errstate(all="ignore"):
            found = first_whole(miss, np.maximum(guess, least), least, stride)
        assert_array_equal(found, np.maximum(threshold, least))


def test_a_smooth_miss_takes_few_steps():
    tried = []

    def miss(k, which):
        tried.append(k)
        return np.sqrt(k) - np.sqrt(123_456_789.5)

    with np.errstate(all="ignore"):
        assert first_whole(miss, np.array([1e8]), 0.0, 0.125) == 123_456_790
    assert len(tried) < 12
