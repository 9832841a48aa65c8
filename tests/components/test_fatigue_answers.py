"""Lives, strengths and tests under a fatigue limit."""

import fatigue
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, jacobian
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

EXACT = {"event": "failed", "resolution": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*outside the tested range")


def fitted(frame, random=False, model=bsm.DiscreteLogNormal, **keywords):
    keywords = EXACT | {"fatigue_limit": "stress", "random_limit": random} | keywords
    return model.from_formula("t ~ 1", frame, **keywords).fit()


def test_the_published_laminate(published):
    frame = published("laminate").rename(columns={"mpa": "stress", "kilocycles": "t"})
    fixed, random = (fitted(frame, each, bsm.DiscreteBS) for each in (False, True))
    assert_allclose(fixed.solve_for("stress", np.inf).iloc[0], [207.55, 159.33, 231.23], atol=6e-3)
    lives = random.predict({"stress": [270, 280, 300, 340, 380]}, which="quantile", q=0.05)
    assert_allclose(lives, [6136.9, 2965.09, 884.27, 144.25, 37.54], atol=6e-3)
    chance = random.predict({"stress": [242.201]}, which="cdf", y_values=1e5)
    assert_allclose(chance, 0.05, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("random", [False, True])
def test_the_strength_and_its_limits_by_brute_force(random):
    fit = fitted(fatigue.specimens(sd=0.03 * random), random)
    found = fit.solve_for("stress", 1e5, 0.05, alpha=0.1, method="profile").iloc[0]

    def level_for(stress, slope, sigma, limit, sd=0):
        def miss(level):
            given = "lognormal", [sigma], level, slope, stress, limit, sd
            return fatigue.chance(*given, 0, 1e5, nodes=4001) - 0.05

        return optimize.brentq(miss, 0, 60)

    assert level_for(found.estimate, *fit.params[1:]) == pytest.approx(fit.params.iloc[0])
    centre, axes = fit.params.to_numpy()[1:], np.linalg.cholesky(fit.cov_params().iloc[1:, 1:])

    def drop(u, stress):
        rest = centre + axes @ u
        if min(rest[1:]) <= 0 or (not random and rest[2] >= stress):
            return 1e3
        return min(fit.llf - fit.model.loglike([level_for(stress, *rest), *rest]), 1e3)

    for stress in found.iloc[1:]:
        options = {"method": "Nelder-Mead", "options": {"fatol": 1e-5, "xatol": 1}}
        start = np.r_[np.zeros(len(centre))[None], 0.5 * np.eye(len(centre))]
        options["options"]["initial_simplex"] = start
        least = optimize.minimize(drop, start[0], (stress,), **options).fun
        assert 2 * least == pytest.approx(stats.chi2.isf(0.1, 1), abs=2e-3)


@pytest.mark.slow
def test_an_endless_life_asks_for_the_limits_own_quantile():
    fit = fitted(fatigue.specimens(), True)
    limit, sd = fit.params.iloc[-2:]
    low = fit.solve_for("stress", np.inf, 0.05, method="profile").iloc[0]
    assert low.estimate == pytest.approx(stats.lognorm.ppf(0.05, sd, scale=limit))
    assert_allclose(fit.predict({"stress": [low.estimate]}, which="share"), 0.95)
    median = fit.solve_for("stress", np.inf, 0.5, method="profile").iloc[0]
    assert_allclose(median.iloc[1:], fit.profile_conf_int().loc["limit"], rtol=1e-5)
    calibrated = fit.solve_for("stress", [1e5, np.inf], 0.05, side="lower", n_sim=19, rng=0)
    assert np.all(calibrated.ci_lower < calibrated.estimate) and calibrated.attrs["n_sim"] == 19


def test_an_endless_life_needs_a_limit():
    line = bsm.discrete_bs("t ~ np.log(stress)", fatigue.specimens(), **EXACT).fit()
    with pytest.raises(ValueError, match="fatigue_limit="):
        line.solve_for("stress", np.inf)


@pytest.mark.slow
def test_a_fixed_limit_is_not_taken_as_known():
    fit = fitted(fatigue.specimens(sd=0))
    new = pd.DataFrame({"stress": [100, fit.params["limit"] + 1, 300]})
    assert_array_equal(fit.predict(new, which="share"), [1, 0, 0])
    with pytest.warns(ValueWarning, match="could be either"):
        shares = fit.get_prediction(new, which="share").conf_int()
    assert_array_equal(shares, [[np.nan] * 2, [np.nan] * 2, [0, 0]])
    tenth = fit.get_prediction(new, which="quantile", q=0.1)
    with pytest.warns(ValueWarning, match="itself uncertain"):
        assert_array_equal(np.isnan(tenth.conf_int()[:, 0]), [True, False, False])
    assert not np.isnan(tenth.conf_int(method="profile")).any()


@pytest.mark.slow
def test_chances_and_quantiles_by_brute_force(family, model):
    fit = fitted(fatigue.specimens(family), True, model, **FIXED.get(family, {}))
    level, slope, *shapes, limit, sd = fit.params
    shapes += FIXED.get(family, {}).values()
    for stress in (215, 300):
        new, given = {"stress": [stress]}, (family, shapes, level, slope, stress, limit, sd)
        life = fit.predict(new, which="quantile", q=0.02).item()
        assert fatigue.chance(*given, 0, life) == pytest.approx(0.02, rel=1e-5)
        never = stats.lognorm.sf(stress, sd, scale=limit)
        assert_allclose(fit.predict(new, which="share"), never)
        assert_allclose(fit.get_distribution(new).sf(1e300), never, rtol=1e-6, atol=1e-11)


@pytest.mark.slow
def test_moments_that_do_not_exist_are_infinite():
    random = bsm.discrete_lognormal(
        "t ~ 1", fatigue.specimens(), fatigue_limit="stress", random_limit=True, **EXACT
    )

    def moments(slope):
        fit = random.fit([5, slope, 0.3, 200, 0.1], maxiter=0, disp=False)
        return np.ravel(fit.get_distribution({"stress": [210]}, part="main").stats("mv"))

    with pytest.warns(ConvergenceWarning):
        found = {slope: moments(slope) for slope in (-1, -0.5, -0.3)}
    assert np.isinf(found[-1]).all() and np.isinf(found[-0.5]).tolist() == [False, True]
    limit = stats.lognorm(0.1, scale=200)
    raw = [
        limit.expect(lambda g, k=k: (210 - g) ** (-0.3 * k), ub=210, conditional=True)
        * np.exp(5 * k + (0.3 * k) ** 2 / 2)
        for k in (1, 2)
    ]
    assert_allclose(found[-0.3], [raw[0], raw[1] - raw[0] ** 2], rtol=1e-4)


def test_one_step_has_a_mixture_and_two_a_warning():
    frame = fatigue.specimens(count=30, seed=3)
    line = bsm.discrete_lognormal("t ~ np.log(stress)", frame, **EXACT).fit()
    fixed, random = fitted(frame), fitted(frame, True)
    for small, large in ((line, fixed), (fixed, random)):
        statistic = 2 * (large.llf - small.llf)
        assert statistic > 0.1
        assert bsm.lr_test(small, large).pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    with pytest.warns(ValueWarning, match="limit_sd"):
        assert bsm.lr_test(line, random).df == 2


@pytest.mark.parametrize(("which", "y_values"), [("cdf", [300, 2e4]), ("sf", 5e3), ("cdf", "t")])
@pytest.mark.slow
def test_errors_of_chances_under_a_random_limit(which, y_values):
    frame = fatigue.specimens()
    fit = fitted(frame, True, shape_formula="~ x")
    asked = {"exog": frame[:3], "which": which, "y_values": y_values}
    assert fit.params["limit_sd"] > 0

    def chances(v):
        moved = fit.model.fit(v * fit.bse.to_numpy(), maxiter=0, warn_convergence=False)
        return np.ravel(moved.predict(**asked))

    slopes = jacobian(chances, (fit.params / fit.bse).to_numpy(), 1e-4) / fit.bse.to_numpy()
    expected = np.sqrt(np.sum(slopes @ fit.cov_params().to_numpy() * slopes, axis=1))
    assert_allclose(np.ravel(fit.get_prediction(**asked).se), expected, rtol=1e-4)


def test_above_a_fixed_limit_lives_have_moments():
    fit = bsm.discrete_lognormal(
        "t ~ 1", fatigue.specimens(sd=0), fatigue_limit="stress", **EXACT
    ).fit()
    level, slope, sigma, limit = fit.params
    life = stats.lognorm(sigma, scale=np.exp(level) * (380 - limit) ** slope)
    assert_allclose(np.ravel(fit.get_distribution({"stress": [380]}).stats()), life.stats())
    assert_allclose(fit.predict({"stress": [380]}), life.mean())
    with pytest.raises(ValueError, match="never fail"):
        fit.predict({"stress": [380, limit - 1]})
