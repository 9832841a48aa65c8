"""Wald limits of probabilities keep to the tails."""

import cases
import numpy as np
import pytest
from cases import FIXED
from numpy.testing import assert_allclose
from scipy import stats

import bsd_statsmodels as bsm

LIVES = [410, 620, 750, 880, 1010, 1130, 1290, 1500]
LATE, EARLY = [1600, 2000, 2500, 4000, 9000], [300, 150, 60, 10, 1]


@pytest.mark.parametrize(
    ("model", "standardized", "cdf"),
    [
        (bsm.DiscreteWeibull, lambda y, shape: shape * y, stats.gumbel_l.cdf),
        (bsm.DiscreteLogNormal, lambda y, sigma: y / sigma, stats.norm.cdf),
        (bsm.DiscreteBS, lambda y, alpha: 2 * np.sinh(y / 2) / alpha, stats.norm.cdf),
        (
            bsm.DiscreteGamma,
            lambda y, k: stats.norm.ppf(stats.gamma.cdf(np.exp(y), k)),
            stats.norm.cdf,
        ),
    ],
)
def test_limits_are_symmetric_in_the_standardized_life(model, standardized, cdf):
    fit, ages = model(LIVES).fit(use_t=False), np.array([50, 400, 1000, 1600, 2500])

    def z(params):
        return standardized(np.log(ages + 1) - params[0], params[1])

    slopes = cases.jacobian(z, fit.params)
    reach = stats.norm.isf(0.025) * np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T))
    expected = cdf(z(fit.params)[:, None] + np.c_[-reach, reach])
    below, above = (
        fit.get_prediction([[1]], which=which, y_values=ages).conf_int()[0]
        for which in ("cdf", "sf")
    )
    assert_allclose(below, expected, rtol=1e-5)
    assert_allclose(above, 1 - expected[:, ::-1], rtol=1e-5, atol=1e-14)


def test_they_are_near_the_profiles():
    chances = (
        bsm.DiscreteWeibull(LIVES)
        .fit(use_t=False)
        .get_prediction([[1]], which="sf", y_values=LATE[:3])
    )
    assert_allclose(chances.conf_int()[0, :, 1], [0.23, 0.09, 0.02], atol=0.025)


@pytest.mark.parametrize(
    ("which", "ages"),
    [("sf", LATE), ("prob", LATE), ("cdf", EARLY), ("prob", EARLY[1:]), ("hazard", EARLY[1:])],
)
@pytest.mark.parametrize("keywords", [{}, {"average": True}, {"entry": 1}])
def test_upper_limits_fall_into_both_tails(family, model, which, ages, keywords):
    fit = model(LIVES, **FIXED.get(family, {})).fit()
    chances = fit.get_prediction([[1]], which=which, y_values=ages, **keywords)
    upper = chances.conf_int()[..., 1].ravel()
    # A log-t's density rises again toward 0.
    falls = slice(2 if family == "logt" and which != "cdf" else None)
    assert np.all(np.diff(upper[falls]) <= 0) and np.all(upper >= chances.predicted.ravel())


def test_the_band_on_probability_paper_never_turns_back():
    few = bsm.DiscreteWeibull([200, 900, 1000], event=[1, 1, 0], freq_weights=[1, 1, 20]).fit()
    for table in (few.get_probability(), bsm.DiscreteWeibull(LIVES).fit().get_probability()):
        assert table.ci_lower.is_monotonic_increasing and table.ci_upper.is_monotonic_increasing


def test_limits_of_chances_rise_with_age_where_few_of_many_failed(published):
    cages = published("bearing_cage")
    fit = bsm.discrete_weibull("hours ~ 1", cages, event="failed", freq_weights="count").fit()
    chances = fit.get_prediction(cages[:1], which="cdf", y_values=np.geomspace(50, 1e4, 12))
    assert np.all(np.diff(chances.conf_int()[0], axis=0) >= 0)


@pytest.mark.slow
def test_a_high_quantile_with_a_share_has_a_finite_limit():
    fit = bsm.DiscreteWeibull([0, 0, 0, *LIVES], hurdle=True).fit()
    high = fit.get_prediction([[1]], which="quantile", q=0.99)
    assert_allclose(
        high.conf_int(method="wald")[0, 1], high.conf_int(method="profile")[0, 1], rtol=0.15
    )


EIGHT = [410, 620, 750, 880, 1010, 1130, 1290, 1500]


@pytest.mark.parametrize(("resolution", "which"), [(0, "pdf"), (1, "prob")])
@pytest.mark.parametrize("cured", [0, 4])
@pytest.mark.slow
def test_limits_of_one_value_fall_in_the_tail(resolution, which, cured):
    keywords = {"event": [1] * 8 + [0] * cured, "exog_cure": 1 if cured else None}
    res = bsm.DiscreteWeibull(EIGHT + [9000] * cured, resolution=resolution, **keywords).fit()
    found = res.get_prediction([[1]], which=which, y_values=[1500, 2000, 2500, 3000])
    upper, profile = (found.conf_int(method=method)[0, :, 1] for method in ("wald", "profile"))
    assert np.all(np.diff(upper) < 0) and np.all(np.abs(np.log(upper / profile)) < np.log(2))
