"""Failures among the units that are still running."""

import cases
import numpy as np
import pytest
from cases import FIXED, build, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bsd_statsmodels as bsm


@pytest.mark.filterwarnings("ignore:1 of 99 replicates")
def test_bearing_cages(published):
    keywords = {"event": "failed", "freq_weights": "count"}
    fit = bsm.discrete_weibull("hours ~ 1", published("bearing_cage"), **keywords).fit()
    table = fit.forecast(300, n_sim=99, rng=0)
    assert table.expected[300] == pytest.approx(5.06368, abs=1e-5)
    assert table.attrs["running"] == 1697 and table.upper[300] > stats.poisson.ppf(0.975, 5.06368)


def test_expected_failures_against_scipy(family):
    frame = lives(family, 60)
    fit = build(family, "everything", frame, **FIXED.get(family, {})).fit()
    running = frame[frame.high == np.inf]
    law, age = cases.scipy_law(family, "everything", running, fit.params), running.low.to_numpy()
    horizons = [30, 0, 1, np.inf, 30]
    table = fit.forecast(horizons, 0.2, 19, 0)
    assert_allclose(
        table.expected, [running.w @ (1 - law.sf(age + h) / law.sf(age)) for h in horizons]
    )
    assert_array_equal(table.index, horizons)
    assert_array_equal(table.iloc[[1, 3], 1:].T, [[0, running.w.sum()]] * 2)
    assert (
        np.all(table.lower <= table.expected + 1e-9) and table.upper.iloc[2] < table.upper.iloc[0]
    )


def fleet(running):
    failures = np.floor(stats.expon.ppf((np.arange(200) + 0.5) / 200 * 0.1, scale=1e5))
    endog, weights = np.r_[failures, 10536], np.r_[np.ones(200), running]
    return bsm.DiscreteWeibull(endog, event=endog < 10536, freq_weights=weights)


def test_known_parameters_leave_chance_alone():
    fit = fleet(1800).fit_constrained(f"const = {np.log(1e5)}, shape = 1")
    limits = fit.forecast(5000, rng=0).iloc[0, 1:]
    assert_allclose(limits, stats.binom.interval(0.95, 1800, -np.expm1(-0.05)), atol=1)


def test_the_error_of_the_estimates_widens_the_limits():
    ((expected, lower, upper),) = (
        fleet(1800).fit_constrained("shape = 1").forecast(5e4, rng=0).values
    )
    chance = expected / 1800  # the log of the failure rate has a variance of 1 / failures
    variance = expected * (1 - chance) + (1800 * (1 - chance) * np.log1p(-chance)) ** 2 / 200
    assert (upper - lower) / 2 == pytest.approx(1.96 * np.sqrt(variance), rel=0.08)


def test_refusals(d):
    with pytest.raises(ValueError, match="No unit is still running"):
        bsm.discrete_bs("y ~ x", d).fit().forecast(10)
    with pytest.raises(ValueError, match="No unit is still running"):
        fleet(0).fit().forecast(10)
    with pytest.raises(ValueError, match="freq_weights must be whole"):
        fleet(10.5).fit().forecast(10)
    for horizon in (-1, 2.5, [], np.nan, [[1, 2]]):
        with pytest.raises(ValueError, match="horizon"):
            fleet(10).fit().forecast(horizon)


def returns(running):
    """Return a table of three monthly cohorts with 25 failures, as returns are written down."""
    months = [1, 2, 3, 4, 1, 2, 3, 1, 2]
    rows = {"age": [*months, 4, 3, 2], "failed": [1] * 9 + [0] * 3}
    rows["count"] = [2, 3, 4, 5, 1, 3, 4, 1, 2, *np.array([0.3, 0.3, 0.4]) * running]
    keywords = {"event": "failed", "freq_weights": "count", "rounding": "up"}
    return bsm.discrete_weibull("age ~ 1", rows, **keywords).fit()


def test_a_fleet_of_millions():
    res = returns(12_000_000)
    scale, shape = np.exp(res.params.iloc[0]), res.params.iloc[1]
    ages, counts = np.array([4, 3, 2]), np.array([3.6e6, 3.6e6, 4.8e6])
    expected = counts @ -np.expm1((ages / scale) ** shape - ((ages + 2) / scale) ** shape)
    found = res.forecast(2, rng=0)
    assert found.expected.item() == pytest.approx(expected) and found.attrs["running"] == 12e6
    assert found.lower.item() < expected < found.upper.item()


@pytest.mark.slow
def test_the_shortest_lives_stand_for_a_whole_fleet(monkeypatch):
    res = returns(6000)
    short = res.bootstrap(2000, "parametric", rng=0)
    monkeypatch.setattr("bsd_statsmodels.fit.censoring.plan._LARGE_FLEET", np.inf)
    whole = res.bootstrap(1000, "parametric", rng=1)
    assert short.design == whole.design
    assert np.all(stats.ks_2samp(short.params, whole.params).pvalue > 0.01)
