"""The solver, on functions whose maxima are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from bsd_statsmodels.optimize.newton import maximize
from bsd_statsmodels.optimize.objective import (
    FLAT,
    INVALID,
    MAXIMUM,
    UNFINISHED,
    Bounds,
    Derivatives,
    Settings,
)
from bsd_statsmodels.optimize.reparametrization import Subspace


def rosenbrock(x, starts):
    parts = (optimize.rosen, optimize.rosen_der, optimize.rosen_hess)
    return Derivatives(*(-np.array([part(point) for point in x]) for part in parts))


def settings(size, **changes):
    return Settings(np.ones(size), **{"terms": 1, "tolerance": 1e-18, "maxiter": 200, **changes})


@pytest.mark.parametrize("count", [1, 4])
def test_a_curved_valley(count):
    starts = np.array([[-1.2, 1, 0], [3, -2, 2], [0, 0, 0], [1.01, 1, 1]])[:count]
    end = maximize(rosenbrock, starts, settings(3))
    assert (end.status == MAXIMUM).all()
    assert_allclose(end.x, 1, rtol=1e-9)


def test_each_ending():
    def objective(x, starts):
        ridge, rise = starts == 1, np.exp(-x[:, 0])
        value = np.where(ridge, -rise, -(x[:, 0] ** 2))
        gradient, hessian = np.where(ridge, rise, -2 * x[:, 0]), np.where(ridge, -rise, -2)
        return Derivatives(value, gradient[:, None], hessian[:, None, None])

    starts = np.array([[1.0], [1.0], [np.nan]])
    end = maximize(objective, starts, settings(1, maxiter=60))
    assert end.status.tolist() == [MAXIMUM, FLAT, INVALID]
    assert maximize(objective, starts[:1] * 99, settings(1, maxiter=2)).status == UNFINISHED


def test_a_maximum_on_a_bound():
    bounds = Bounds(np.array([-np.inf, -1]), np.array([np.inf, 0.25]))
    end = maximize(rosenbrock, np.array([[0.3, 0.0]]), settings(2, bounds=bounds))
    along = optimize.minimize_scalar(lambda a: optimize.rosen([a, 0.25]), (0.4, 0.6), tol=1e-12)
    assert end.status == MAXIMUM and end.x[0, 1] == 0.25
    assert_allclose(end.x[0, 0], along.x, rtol=1e-7)


def test_linear_constraints():
    constraints, totals = Subspace(np.array([[1.0, 2, 0]])), np.array([[2.0], [4.0]])
    end = constraints.maximize(
        rosenbrock, constraints.project(np.ones((2, 3)), totals), settings(3)
    )
    for point, total in zip(end.x, totals, strict=True):
        rule = optimize.LinearConstraint(constraints.normals, total, total)
        rival = optimize.minimize(optimize.rosen, np.ones(3), constraints=rule, tol=1e-14)
        assert_allclose(point, rival.x, rtol=1e-5)
    assert_allclose(end.gradient, rosenbrock(end.x, None).gradient, atol=1e-7)
