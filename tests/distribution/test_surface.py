"""Interpolation that checks itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bsd_statsmodels.distribution import surface

FUNCTIONS = {
    "smooth": lambda p: np.exp(p[0] / 3) * np.cos(p[1:].sum(axis=0)),
    "ripples": lambda p: np.exp(-(p[0] ** 2)) * np.sin(30 * p[0]) + p[-1],
    "steep in the last": lambda p: p[0] + np.tanh(20 * p[-1]),
    "rough only inside": lambda p: np.exp(-40 * np.sum(p**2, axis=0)),
    "a corner": lambda p: np.abs(p.sum(axis=0)),
    "partly infinite": lambda p: np.where(p[0] > 1, np.inf, p[-1]),
}


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_function_is_reproduced(name, axes):
    points = np.random.default_rng(0).normal(size=(axes, 6000)) * np.c_[[2, 0.3, 0.2][:axes]]
    expected = FUNCTIONS[name](points)
    assert_allclose(surface.evaluate(FUNCTIONS[name], points), expected, rtol=1e-12, atol=5e-11)


def test_nearby_points_reuse_the_boxes():
    points, counts = np.random.default_rng(1).uniform(0.1, 0.9, (2, 3000)) * [[6], [0.5]], []

    def counted(at):
        counts.append(at.shape[1])
        return FUNCTIONS["ripples"](at)

    surface.evaluate(counted, points)
    first = sum(counts)
    surface.evaluate(counted, points + 0.003)
    assert 0 < first == sum(counts) < 3000


def test_halving_ends_at_neighbouring_floats():
    points = np.resize([2.0, np.nextafter(2, 3)], (1, 100))
    assert np.all(surface.evaluate(FUNCTIONS["partly infinite"], points) == np.inf)
