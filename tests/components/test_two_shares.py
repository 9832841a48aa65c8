"""Units that are dead on arrival together with units that never fail, against SciPy."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import bsd_statsmodels as bsm

BOTH = {"event": "failed", "zero_formula": "~ x", "cure_formula": "~ 1"}
END = 60


def lives(dead=0.15, cured=0.3, count=400):
    rng = np.random.default_rng(3)
    x = rng.normal(size=count)
    life = np.floor(6 * np.exp(0.3 * x) * rng.weibull(1.5, count))
    life = np.select([rng.random(count) < dead, rng.random(count) < cured], [0, np.inf], life)
    return pd.DataFrame({"x": x, "y": np.minimum(life, END), "failed": life < END})


def at_least(params, x, k, hurdle):
    level, slope, shape, zero, zero_slope, cure = params
    body = stats.weibull_min(shape, scale=np.exp(level + slope * x))
    dead, cured = special.expit(zero + zero_slope * x), special.expit(cure)
    past, first = (cured + (1 - cured) * body.sf(age) for age in (k, 1))
    return np.where(k == 0, 1, (1 - dead) * past / (first if hurdle else 1))


@pytest.mark.parametrize("hurdle", [False, True])
@pytest.mark.slow
def test_the_fit_and_its_answers(hurdle):
    frame = lives()
    x, y, failed = (frame[name].to_numpy() for name in ("x", "y", "failed"))
    fit = bsm.discrete_weibull("y ~ x", frame, hurdle=hurdle, **BOTH).fit()

    def loglike(params):
        chances = at_least(params, x, y, hurdle) - failed * at_least(params, x, y + 1, hurdle)
        return np.log(chances).sum()

    start, bounds = [1.5, 0, 1, -1, 0, -1], [(1, 2.5), (0, 0.5), (1, 2), *[(-3, 3)] * 3]
    best = optimize.minimize(lambda p: -loglike(p), start, bounds=bounds, tol=1e-14)
    names = ["logit_zero:Intercept", "logit_zero:x", "logit_cure:Intercept"]
    assert list(fit.params.index[3:]) == names and fit.llf == pytest.approx(-best.fun)
    assert_allclose(fit.params, best.x, atol=1e-4)
    hessian = approx_hess(fit.params.to_numpy(), loglike)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)

    new, k = {"x": [0.5]}, np.arange(200.0)
    survival = at_least(fit.params, 0.5, k + 1, hurdle)
    assert_allclose(fit.predict(new, which="sf", y_values=k).iloc[0], survival)
    assert_allclose(fit.predict(new, which="restricted_mean", y_values=200), survival.sum())
    levels = np.array([0.05, 0.4, 0.6, 0.95])
    quantiles = np.r_[k, np.inf][np.searchsorted(1 - survival, levels)]
    assert_allclose(fit.predict(new, which="quantile", q=levels).iloc[0], quantiles)

    with pytest.raises(ValueError, match=r"two shares.*y_values=0.*1e15"):
        fit.predict(new, which="share")
    assert_allclose(fit.predict(new, which="cdf", y_values=0), 1 - survival[0])
    assert_allclose(fit.predict(new, which="sf", y_values=1e15), survival[-1])

    fit.save(file := io.BytesIO())
    assert str(bsm.load(io.BytesIO(file.getvalue())).summary()) == str(fit.summary())


def test_a_share_of_0_leaves_the_fit_with_the_other():
    frame = lives(dead=0).query("y > 0")
    both = bsm.discrete_weibull(
        "y ~ x", frame, **BOTH | {"zero_formula": "~ 1"}, rounding="down"
    ).fit()
    cure = bsm.discrete_weibull(
        "y ~ x", frame, event="failed", cure_formula="~ 1", rounding="down"
    ).fit()
    assert "zero share is estimated as 0" in " ".join(both.notes)
    assert_allclose(both.bse[cure.bse.index], cure.bse, rtol=1e-6)
    assert bsm.lr_test(cure, both).pvalue == 1
    limits = [
        f.get_prediction({"x": [0]}, which="quantile", q=0.7).conf_int() for f in (both, cure)
    ]
    assert_allclose(*limits)
