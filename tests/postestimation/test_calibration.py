"""Limits calibrated by simulation."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, lives
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bsd_statsmodels as bsm
from bsd_statsmodels.fit import replicates
from bsd_statsmodels.postestimation.limits import calibration

EVENLY = (np.arange(10) + 0.5) / 10


def ten(alpha):
    return bsm.DiscreteBS(np.floor(stats.fatiguelife.ppf(EVENLY, alpha, scale=1e6))).fit()


def tenth(fit):
    return fit.get_prediction([[1]], which="quantile", q=0.1)


def simulated_roots(fit, prediction, n_sim, seed):
    plan, targets = replicates.plans(fit._fit)[0], prediction._profile.targets
    rng = np.random.default_rng(seed)
    return calibration.simulated_roots(fit._fit, plan, targets, np.arange(1), n_sim, rng)[0]


@pytest.mark.parametrize("alpha", [0.2, 1.2])
def test_the_95_percent_point_of_the_root_for_ten_specimens(alpha):
    fit = ten(alpha)
    roots = simulated_roots(fit, tenth(fit), 4999, 1)
    assert np.quantile(roots, 0.95) == pytest.approx(1.97, abs=0.08)  # 2.5 errors of simulation


def test_log_normal_limits_are_the_exact_ones():
    logs = 14 + 0.4 * stats.norm.ppf(EVENLY)
    fit, spread = bsm.DiscreteLogNormal(np.floor(np.exp(logs))).fit(), logs.std(ddof=1)
    factor = stats.nct.ppf([0.95, 0.05], 9, stats.norm.isf(0.1) * np.sqrt(10)) / np.sqrt(10)
    limits = tenth(fit).conf_int(0.1, n_sim=4999, rng=2)[0]
    assert_allclose((logs.mean() - np.log(limits)) / spread, factor, atol=0.07)
    location, sigma = fit.profile_conf_int(0.1, 4999, 2)
    student = stats.t.ppf([0.05, 0.95], 9) / np.sqrt(10)
    assert_allclose((location - logs.mean()) / spread, student, rtol=0.05)
    assert_allclose(sigma, spread * np.sqrt(9 / stats.chi2.ppf([0.95, 0.05], 9)), rtol=0.03)


def test_each_root_against_scipy(family):
    frame = lives(family, 25, 8.0)
    fit = build(family, "everything", frame, **FIXED.get(family, {})).fit()
    life = fit.get_prediction({"x": [0.0], "z": [0.0]}, which="quantile", q=0.1)
    roots, plan = simulated_roots(fit, life, 1, 3), replicates.plans(fit._fit)[0]
    (batch,) = replicates.parametric(fit._fit, plan, 1, np.random.default_rng(3), "")
    rows = batch.rows
    data = pd.DataFrame({"low": rows.lower[0], "high": rows.upper[0], "entry": rows.entry, "w": 1})
    data["x"], data["z"] = (rows.design(role).toarray()[:, 1] for role in ("scale", "shape"))

    def log_tenth(params):
        return np.log(
            cases.scipy_law(family, "everything", data[:1].assign(x=0, z=0), params).ppf(0.1)[0]
        )

    def cost(rest):
        params = [log_tenth(fit.params) - log_tenth([0, *rest]), *rest]
        return -cases.scipy_loglikes(family, "everything", data, params).sum()

    held = optimize.minimize(cost, batch.params[0, 1:], method="L-BFGS-B", tol=1e-9)
    sign = np.sign(log_tenth(batch.params[0]) - log_tenth(fit.params))
    assert_allclose(roots[0], sign * np.sqrt(2 * (batch.found.value + held.fun)), atol=1e-3)


def test_replicates_without_a_maximum_never_narrow_a_limit():
    values, has_maximum = np.arange(1.0, 40), np.arange(39) < 19
    assert calibration.upper_point(values, has_maximum, 0.05) == 38  # they raise it
    assert calibration.upper_point(values, values < 0, 0.05) == 38
    assert calibration.upper_point(values, has_maximum[::-1], 0.05) == 39  # they would lower it
    assert calibration.upper_point(np.r_[values[:-2], np.nan, np.nan], has_maximum, 0.05) == np.inf


def test_they_are_counted_and_reported():
    fit = bsm.DiscreteBS([20, 45, 52, 60], event=[1, 1, 1, 0], freq_weights=[1, 1, 1, 7]).fit()
    prediction = tenth(fit)
    table = prediction.summary_frame(side="lower", n_sim=99, rng=0)
    boot = fit.bootstrap(499, "parametric", rng=0)
    assert table.attrs == {"n_sim": 99, "n_failed": prediction.n_failed, "design": boot.design}
    assert prediction.n_failed / 99 == pytest.approx(boot.n_failed / 499, abs=0.06)
    assert table.ci_lower[0] < prediction.conf_int(0.05, "profile", "lower")[0, 0]


def test_a_seed_fixes_the_limits_in_any_order_of_rows():
    frame = lives("weibull", 15)
    first, second = (
        build("weibull", "plain", rows).fit().profile_conf_int(n_sim=39, rng=5)
        for rows in (frame, frame[::-1])
    )
    assert_allclose(first, second, rtol=1e-6)
    assert first.attrs == {"n_sim": 39, "n_failed": 0, "design": "run to failure"}


def test_refusals():
    prediction = tenth(ten(0.5))
    with pytest.raises(ValueError, match="not Wald"):
        prediction.conf_int(method="wald", n_sim=99)
    with pytest.raises(ValueError, match="at least 39"):
        prediction.conf_int(n_sim=38)
    with pytest.raises(ValueError, match="whole number"):
        ten(0.5).profile_conf_int(n_sim=99.5)
    with pytest.raises(ValueError, match="freq_weights must be whole"):
        bsm.DiscreteBS([3, 9, 20], freq_weights=1.5).fit().profile_conf_int(n_sim=99)


@pytest.mark.parametrize("setup", ["censored", "everything"])
def test_roots_are_the_same_from_a_replicates_own_estimates(family, setup, monkeypatch):
    fit = build(family, setup, lives(family, 200, 30.0)).fit()
    life = fit.get_prediction({"x": [1.0], "z": [0.0], "shift": [0.0]}, which="quantile", q=0.1)
    assert calibration.has_ample_failures(fit._fit.sample.likelihood)
    from_own = simulated_roots(fit, life, 9, 3)
    monkeypatch.setattr(calibration, "has_ample_failures", lambda _: False)
    assert_allclose(from_own, simulated_roots(fit, life, 9, 3), atol=1e-3)
