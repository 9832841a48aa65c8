"""Replicates are observed as the data were, by a plan that is read from the data."""

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bsd_statsmodels as bsm
from bsd_statsmodels.fit import replicates

inf = np.inf
pytestmark = pytest.mark.filterwarnings("ignore:.*replicates have no finite maximum")


def plans(lower, upper, exog=None, **keywords):
    model = bsm.DiscreteWeibull(lower, exog, upper=upper, **{"rounding": "down"} | keywords)
    return replicates.plans(model.fit(warn_convergence=False)._fit)


def observed(plan, lives, count=1):
    rows = plan.observe(np.tile(np.array(lives, float), (count, 1)), np.random.default_rng(0))
    return np.squeeze([rows.lower, rows.top])


def test_a_fixed_time():
    (plan,) = plans([300, 700, 1000, 1000], [300, 700, inf, inf])
    assert plan.description == "stopped at a fixed time"
    seen = observed(plan, [5000, 999, 1000, 2])
    assert_array_equal(seen, [[1000, 999, 1000, 2], [inf, 999, inf, 2]])


def test_limits_are_drawn_beyond_a_failure():
    # The failure at 500 was followed for 700 or for 900, with odds of 1 to 2.
    (plan,) = plans([200, 500, 700, 800, 900], [inf, 500, inf, 800, inf])
    means = observed(plan, [9999] * 5, 3000)[0].mean(axis=0)
    assert_allclose(means, [200, (700 + 2 * 900) / 3, 700, 900, 900], atol=6)


def test_follow_up_counts_from_entry_unless_units_stop_at_one_age():
    (plan,) = plans([600, 2500, 1500], [600, inf, inf], entry=[400, 2000, 1000])
    assert_array_equal(observed(plan, [9999] * 3)[0], [900, 2500, 1500])
    (plan,) = plans([600, 2500, 2500], [600, inf, inf], entry=[400, 2000, 1000])
    assert_array_equal(observed(plan, [9999] * 3)[0], [2500] * 3)


@pytest.mark.parametrize("lag", [0, 1])
def test_a_stop_at_a_failure(lag):
    (plan,) = plans([1723, 3588, 3588 + lag, 3588 + lag], [1723, 3588, inf, inf])
    assert plan.description == "stopped at failure 2"
    seen = observed(plan, [90, 10, 70, 40])
    assert_array_equal(seen, [[40 + lag, 10, 40 + lag, 40], [inf, 10, inf, 40]])


def test_withdrawals_before_a_stop_at_a_failure():
    (plan,) = plans([500, 1723, 3588, 3588], [inf, 1723, 3588, inf])
    seen = observed(plan, [600, 700, 800, 900])
    assert_array_equal(seen, [[500, 700, 800, 800], [inf, 700, 800, inf]])


def test_sudden_death_keeps_its_counts():
    test = designs.sudden_death(np.random.default_rng(0), 4, 5)
    (plan,) = plans(test.lower, test.upper)
    lives = np.floor(designs.CYCLES.rvs((2000, 20), np.random.default_rng(1)))
    rows = plan.observe(lives, np.random.default_rng(2))
    failures = np.sort(rows.lower[rows.top < inf].reshape(-1, 4))
    assert_array_equal(np.sort(rows.lower), failures.repeat(5, axis=1))
    real = np.sort(lives.reshape(-1, 4, 5).min(axis=2))
    assert stats.ks_2samp(failures[:1000, -1], real[1000:, -1]).pvalue > 0.01


@pytest.mark.parametrize("column", ["stress", "C(stress)", "stress + thickness", "stress * make"])
def test_each_stress_has_its_own_stop(column):
    rng = np.random.default_rng(1)
    test = designs.by_stress(rng, 8, lambda lives: np.sort(lives)[:, [2]])
    data = {"y": test.lower, "top": test.upper, "stress": test.log_stress}
    data |= {"thickness": rng.normal(size=24), "make": np.arange(24) % 2}
    (plan,) = replicates.plans(bsm.discrete_weibull(f"y ~ {column}", data, upper="top").fit()._fit)
    assert plan.description.endswith(f"{column.split()[0]}, stopped at failure 3")
    lower, upper = observed(plan, np.arange(24.0))
    assert_array_equal(lower, np.minimum(np.arange(24), np.repeat([2, 10, 18], 8)))
    assert np.sum(upper < inf) == 9


def test_each_group_has_its_own_time():
    rng, stops = np.random.default_rng(2), np.repeat([500, 900, 700, 1100], 10)
    lower, upper = designs.stopped(designs.WEIBULL.rvs(40, rng), stops)
    plan = plans(lower, upper, groups=stops)[-1]
    assert_array_equal(observed(plan, [9999] * 40)[0], stops)


def test_follow_up_that_differs_by_level_is_drawn_by_level():
    rng, site = np.random.default_rng(3), np.arange(200) % 2
    limits = np.ceil(rng.uniform(300, 600, 200) + 900 * site)
    lower, upper = designs.stopped(designs.WEIBULL.rvs(200, rng), limits)
    plan = plans(lower, upper, np.c_[np.ones(200), site])[-1]
    drawn = observed(plan, [9999] * 200, 20)[0]
    assert drawn[:, site == 0].max() <= 601 and drawn[:, site == 1].min() >= 1200


def test_where_two_designs_fit_the_safer_is_taken():
    model = bsm.DiscreteWeibull(
        [1723, 3396, 3588, 3600], event=[1, 1, 1, 0], freq_weights=[1, 1, 1, 27]
    )
    tenth = model.fit().get_prediction([[1]], which="quantile", q=0.1)
    table = tenth.summary_frame(side="lower", n_sim=999, rng=1)
    assert table.attrs["design"] == tenth.design
    assert tenth.design == "the safer of (stopped at a fixed time) and (stopped at failure 3)"
    assert table.ci_lower[0] < 2400  # the fixed time alone gives over 2,700


def test_one_look_at_each_unit():
    (plan,) = plans([0, 0, 30, 40], [9, 19, inf, inf])
    assert_array_equal(observed(plan, [10, 3, 29, 99]), [[10, 0, 0, 40], [inf, 19, 29, inf]])


def test_grids():
    (plan,) = plans([0, 5, 10, 20], [4, 9, 19, inf])
    assert_array_equal(observed(plan, [12, 30, 1, 7]), [[10, 20, 0, 5], [19, inf, 4, 9]])
    (plan,) = plans([0, 5, 40], [4, 9, 44])
    assert_array_equal(observed(plan, [72, 3, 19]), [[70, 0, 15], [74, 4, 19]])
    (plan,) = plans([0, 1, 2, 5, 20, 50], [0, 1, 4, 9, 49, inf])
    assert_array_equal(observed(plan, [1, 3, 12, 21, 0, 70])[1], [1, 4, 19, 49, 0, inf])


def test_each_temperature_has_its_own_grid():
    lower, upper = [0, 10, 20, 30, 0, 4, 8, 12], [9, 19, 29, inf, 3, 7, 11, inf]
    (plan,) = plans(lower, upper, np.c_[np.ones(8), np.repeat([0, 1], 4)])
    assert_array_equal(observed(plan, [11] * 8)[0], [10] * 4 + [8] * 4)


def test_detection_limits():
    (plan,) = plans([0, 7, 12], [4, 7, 12])
    assert_array_equal(observed(plan, [9, 2, 40]), [[9, 0, 40], [9, 4, 40]])
    test = designs.detection_limits(np.random.default_rng(0), 1000)
    (plan,) = plans(test.lower, test.upper)
    tops, below = observed(plan, [1] * 1000, 20)[1], test.lower == 0
    assert_array_equal(tops[0, below], test.upper[below])
    assert np.all(tops[:, ~below & (test.lower < 800)] == 399)
    assert np.mean(tops == 399) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("times_of", [designs.twice, designs.at_random, designs.on_own_periods])
def test_replicates_of_own_inspections_look_like_new_data(times_of):
    def outline(lower, upper):
        failed, first = upper < inf, lower == 0
        return [failed.mean(), first.mean(), np.median((upper - lower)[failed & ~first]) / 1000]

    rng = np.random.default_rng(4)
    test, fresh = (designs.inspected(rng, times_of, units) for units in (2000, 20_000))
    (plan,) = plans(test.lower, test.upper)
    lives = np.floor(designs.WEIBULL.rvs((10, 2000), rng))
    rows = plan.observe(lives, rng)
    assert np.all((rows.lower <= lives) & (lives <= rows.top))
    assert_allclose(outline(rows.lower, rows.top), outline(fresh.lower, fresh.upper), atol=0.03)


def test_a_wrong_family_is_rejected_from_one_look_at_each_unit():
    (draw,) = designs.WRONG.values()
    test = draw(np.random.default_rng(0)).fit().test_fit(99, rng=0)
    assert test.pvalue <= 0.05 and test.design == "each unit inspected once"


def test_bootstrap_errors_from_one_look_at_each_unit():
    fit = designs.inspected(np.random.default_rng(0), designs.once, 400).fit()
    assert_allclose(fit.bootstrap(299, "parametric", rng=0).bse, fit.bse, rtol=0.13)


@pytest.mark.slow
def test_the_bound_at_the_third_failure_is_the_exact_pivots():
    model = bsm.DiscreteWeibull(
        [1723, 3396, 3588, 3588], event=[1, 1, 1, 0], freq_weights=[1, 1, 1, 27]
    )
    tenth = model.fit().get_prediction([[1]], which="quantile", q=0.1)
    assert tenth.conf_int(side="lower", n_sim=19_999, rng=1)[0, 0] == pytest.approx(2150, abs=40)


@pytest.mark.parametrize("failures", [[700], [400, 900], [300, 500, 800, 950]])
def test_a_known_shape_and_a_fixed_time_give_the_chi_square_bound(failures):
    lives = np.r_[failures, [1000] * 19]
    fit = bsm.DiscreteWeibull(lives, event=lives < 1000).fit_constrained("shape = 2")
    exposure = np.sum(np.where(lives < 1000, lives + 0.5, lives) ** 2)
    exact = np.sqrt(2 * exposure / stats.chi2.ppf(0.95, 2 * len(failures) + 2))
    bound = fit.get_prediction([[1]], which="scale").conf_int(side="lower", n_sim=199, rng=1)[0, 0]
    assert 0.93 * exact < bound <= exact * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore:.*of this mean comes from")
@pytest.mark.slow
def test_every_simulated_answer_names_its_design():
    test = designs.by_stress(np.random.default_rng(1), 8, lambda lives: np.sort(lives)[:, [4]])
    data = pd.DataFrame({"y": test.lower, "top": test.upper, "x": test.log_stress})
    fit, few = bsm.discrete_weibull("y ~ x", data, upper="top").fit(), {"n_sim": 9, "rng": 0}
    tables = [
        fit.profile_conf_int(0.2, **few),
        fit.solve_for("x", 9000, alpha=0.2, **few),
        fit.forecast(1000, 0.2, **few),
        fit.envelope(level=0.8, **few),
        fit.get_prediction(data[:1]).summary_frame(0.2, obs=True, **few),
        fit.get_contrast(data[:1], data[-1:]).summary_frame(0.2, **few),
    ]
    found = {table.attrs["design"] for table in tables}
    found |= {fit.test_fit(**few).design, fit.bootstrap(5, "parametric").design}
    assert found == {"for each level of x, stopped at failure 5"}


@pytest.mark.parametrize("seed", range(60))
def test_any_records_give_replicates_that_hold_their_lives(seed):
    rng = np.random.default_rng(seed)
    count, scale = rng.choice([4, 12, 60]), rng.choice([3, 40, 1e6])

    def some(share):
        return rng.random(count) < share * (rng.random() < 0.6)

    def times():
        return np.ceil(scale * rng.choice(rng.exponential(size=rng.choice([1, 3, count])), count))

    level, entry = np.arange(count) % 2, times() // 3 * some(0.7)
    lives, width, limit = entry + np.floor(scale * rng.weibull(2, count)), times(), entry + times()
    rounded, below, running = some(rng.choice([0.3, 1])), some(0.3), some(1) & (lives >= limit)
    lower = np.where(rounded, lives // width * width, lives)
    upper = np.where(rounded, lower + width - 1, lives)
    running[0], lower = False, np.where(below, 0, lower)
    lower, upper = np.where(running, limit, lower), np.where(running, inf, upper)
    for plan in plans(lower, upper, np.c_[np.ones(count), level], entry=entry):
        drawn = entry + np.floor(scale * rng.pareto(1, (20, count)))
        drawn[::4, ::3] = inf  # the cured
        rows = plan.observe(drawn, rng)
        assert np.all((rows.lower <= drawn) & (drawn <= rows.top) & (rows.lower % 1 == 0))


def test_replicates_of_a_delayed_stop_end_at_the_failure():
    *_, plan = plans([1723, 3396, 3588, 3620], [1723, 3396, 3588, inf], freq_weights=[1, 1, 1, 7])
    assert plan.description == "stopped at failure 3"
    lower, upper = observed(plan, 10.0 * np.arange(1, 11))
    assert lower.max() == 31 and np.sum(upper < inf) == 3
