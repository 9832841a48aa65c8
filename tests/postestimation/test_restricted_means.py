"""The quick routes to a restricted mean, against plain sums of the survival function."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import bsd_statsmodels as bsm


def test_many_rows_are_interpolated():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200)})
    frame["y"] = bsm.bsd.rvs(0.6, np.exp(5 + 0.5 * frame.x), rng=rng)
    fit = bsm.discrete_weibull("y ~ x", frame).fit()
    life = stats.weibull_min(fit.params["shape"], scale=fit.predict(which="scale"))
    steps, horizons = np.arange(3000.0)[:, None], [7, 90, 1500]
    pmf = life.sf(steps) - life.sf(steps + 1)
    sums = [(np.minimum(steps, h) * pmf).sum(axis=0) + h * life.sf(3000) for h in horizons]
    assert_allclose(fit.predict(which="restricted_mean", y_values=horizons).T, sums, 1e-10)


@pytest.mark.parametrize("stress", [19.0, 40.0])
def test_a_random_limit_has_the_value_and_error_of_the_sum(stress):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"s": np.repeat([19.0, 22, 28, 40, 70], 20)})
    excess = np.maximum(frame.s - 18 * rng.lognormal(0, 0.12, 100), 1e-3)
    lives = np.floor(2e3 * excess**-1.5 * rng.weibull(3, 100))
    frame = frame.assign(y=np.minimum(lives, 3000), failed=lives < 3000)
    fit = bsm.discrete_weibull(
        "y ~ 1", frame, event="failed", fatigue_limit="s", random_limit=True, rounding="down"
    ).fit()
    new = pd.DataFrame({"s": [stress]})

    def total(params):
        return np.sum(np.asarray(fit.model.predict(params, new, which="sf", y_values=range(600))))

    found = fit.get_prediction(new, which="restricted_mean", y_values=600)
    gradient = approx_fprime(fit.params.to_numpy(), total, centered=True)
    assert_allclose(found.predicted, total(fit.params), 1e-9)
    assert_allclose(found.se, np.sqrt(gradient @ fit.cov_params() @ gradient), 1e-5)
