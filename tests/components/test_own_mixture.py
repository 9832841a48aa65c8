"""A mixture of two populations, defined outside the package, against brute force."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bsd_statsmodels as bsm
from bsd_statsmodels.distribution.mixture import Mixture
from bsd_statsmodels.likelihood.component import Component, Search
from bsd_statsmodels.likelihood.predictor import Parameter


@dataclass(frozen=True)
class WeakUnits(Component, Search):
    """A share of the units has a scale and a shape of its own, whatever its covariates."""

    name = "weak units"

    def parameters(self):
        links = {"weak_scale": "log", "weak_shape": "log", "logit_weak": "identity"}
        return [Parameter(name, name, link) for name, link in links.items()]

    def wrap(self, model, linear, basis):
        weak = basis.model(linear["weak_scale"], [linear["weak_shape"]])
        return Mixture(model, weak, linear["logit_weak"])

    def first_guess(self, likelihood, x, scatter):
        layout = likelihood.layout
        return layout["weak_scale"].with_value(x, layout.scale.mean(x) - 2)


class TwoWeibulls(bsm.DiscreteWeibull):
    _components = (WeakUnits, *bsm.DiscreteWeibull._components)


END, K, NEW = 150, np.arange(3000.0), {"x": [0.5]}


def at_least(params, x, k):
    level, slope, shape, weak_scale, weak_shape, logit = params
    strong = stats.weibull_min.sf(k, shape, scale=np.exp(level + slope * x))
    weak = stats.weibull_min.sf(k, weak_shape, scale=weak_scale)
    return special.expit(-logit) * strong + special.expit(logit) * weak


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(8)
    x = rng.normal(size=500)
    strong, weak = 100 * np.exp(0.3 * x) * rng.weibull(3, 500), 8 * rng.weibull(1.3, 500)
    life = np.floor(np.where(rng.random(500) < 0.25, weak, strong))
    return pd.DataFrame({"x": x, "y": np.minimum(life, END), "failed": life < END})


@pytest.fixture(scope="module")
def fit(frame):
    return TwoWeibulls.from_formula("y ~ x", frame, event="failed").fit()


def ends(params, frame):
    """Return the chance of lasting to the start of each row's interval, and to its end."""
    x, y, failed = (frame[name].to_numpy() for name in ("x", "y", "failed"))
    return at_least(params, x, y), failed * at_least(params, x, y + 1)


def loglike(params, frame):
    return np.log(np.subtract(*ends(params, frame))).sum()


def test_the_fit(fit, frame):
    start = [4.6, 0.3, 3, 8, 1.3, -1]
    best = optimize.minimize(lambda p: -loglike(p, frame), start, method="SLSQP", tol=1e-12)
    assert fit.converged and fit.llf == pytest.approx(-best.fun, abs=1e-7)
    assert_allclose(fit.params, best.x, rtol=1e-4)
    hessian = approx_hess(fit.params.to_numpy(), loglike, args=(frame,))
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)


def test_the_distribution(fit):
    survival, levels = at_least(fit.params, 0.5, K + 1), [0.01, 0.2, 0.3, 0.9]
    assert_allclose(fit.predict(NEW, which="sf", y_values=K[:200]).iloc[0], survival[:200])
    quantiles = K[np.searchsorted(1 - survival, levels)]
    assert_allclose(fit.predict(NEW, which="quantile", q=levels).iloc[0], quantiles)
    table = stats.rv_discrete(values=(K, -np.diff(survival, prepend=1)))
    assert_allclose(np.ravel(fit.get_distribution(NEW).stats()), table.stats())
    later = fit.predict(NEW, which="sf", y_values=40, entry=10)
    assert_allclose(later, survival[40] / survival[9])


@pytest.mark.parametrize(
    ("asked", "brute_force"),
    [
        ({"which": "mean"}, lambda params: at_least(params, 0.5, K + 1).sum()),
        ({"which": "sf", "y_values": 30}, lambda params: at_least(params, 0.5, 31)),
    ],
)
def test_predictions_with_limits(fit, frame, asked, brute_force):
    found, params = fit.get_prediction(NEW, **asked), fit.params.to_numpy()
    slopes = approx_fprime(params, brute_force, centered=True).ravel()
    error = np.sqrt(slopes @ fit.cov_params() @ slopes)
    assert_allclose([found.predicted[0], found.se[0]], [brute_force(params), error], rtol=1e-5)
    for limit in np.ravel(found.conf_int(method="profile")):
        held = {"type": "eq", "fun": lambda p, limit=limit: np.log(brute_force(p) / limit)}
        best = optimize.minimize(
            lambda p: -loglike(p, frame), params, method="SLSQP", constraints=held, tol=1e-11
        )
        assert 2 * (fit.llf + best.fun) == pytest.approx(stats.chi2.isf(0.05, 1), rel=1e-4)


def test_residuals(fit, frame):
    start, end = ends(fit.params, frame)
    chances = stats.norm.sf(fit.get_residuals("quantile", rng=0))
    assert np.all((end <= chances) & (chances <= start))
    assert stats.kstest(chances, "uniform").pvalue > 0.05
    means = at_least(fit.params, frame.x.to_numpy()[:, None], K + 1).sum(axis=1)
    assert_allclose(fit.fittedvalues, means)
