"""Under every way of recording, the checks of a true model find nothing wrong."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

READINGS = {"down": (1, "down"), "up": (0.5, "up"), "exact": (0, "up")}
WINDOWS = ["", "entry", "cutoff", "entry cutoff"]


def recorded(reading, window, watch, count=3000):
    (step, rounding), rng = READINGS[reading], np.random.default_rng(5)
    x = rng.normal(size=count)
    life = 6 * np.exp(0.3 * x) * rng.weibull(1.8, count)
    y = {"down": np.floor, "up": np.ceil}[rounding](life / step) * step if step else life
    data = pd.DataFrame({"x": x, "y": y, "entry": 0, "cutoff": np.inf})
    if "entry" in window:
        data["entry"] = rng.integers(0, 4, count)
    if "cutoff" in window:
        data["cutoff"] = rng.integers(4, 13, count)
    seen, keywords = (life >= data.entry) & (y <= data.cutoff), {w: w for w in window.split()}
    if watch == "stopped":
        stop = rng.integers(4, 12, count)
        data["y"], keywords["event"] = np.where(life < stop, y, stop), pd.Series(life < stop)
    if watch == "inspected":
        data["y"] = 2 * (life // 2)
        keywords["upper"] = data.y + (1 if reading == "down" else 2)
    return bsm.discrete_weibull("y ~ x", data[seen], resolution=step, rounding=rounding, **keywords)


@pytest.mark.parametrize("watch", ["to failure", "stopped", "inspected"])
@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.slow
def test_residuals_and_curves(reading, window, watch):
    res = recorded(reading, window, watch).fit()
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert np.isfinite([res.get_residuals(kind) for kind in ("cox_snell", "deviance")]).all()
    assert abs(res.get_residuals("martingale").mean()) < 0.03
    if watch == "to failure":
        assert abs(res.resid_pearson.to_numpy().std() - 1) < 0.05
    assert abs(res.resid_pearson.to_numpy().mean()) < 0.03
    curve, bars = res.get_survival(), res.get_rootogram()
    known = (curve.index + (reading == "down")) % 2 == 0
    assert np.abs(curve.kaplan_meier - curve.fitted)[known].max() < 0.06
    assert np.all(np.abs(bars.observed - bars.expected) < 4 * np.sqrt(bars.expected + 1))


def returns(age, month):
    data = pd.DataFrame({"age": age, "month": month})[month <= age]
    return bsm.discrete_weibull("month ~ 1", data, cutoff="age", rounding="up").fit(), data


def test_rows_at_their_cutoff():
    rng = np.random.default_rng(3)
    res, data = returns(rng.integers(1, 13, 400), np.ceil(6 * rng.weibull(1.8, 400)))
    last = data[data.month == data.age]
    cdf = stats.weibull_min(res.params["shape"], scale=np.exp(res.params.Intercept)).cdf
    hazard = 1 - np.log1p(-cdf(last.month - 1) / cdf(last.age))
    assert_allclose(res.resid_cox_snell[last.index], hazard)
    assert_allclose(res.get_residuals("martingale")[last.index], 1 - hazard, atol=1e-12)
    assert np.isfinite(res.envelope("cox_snell", 39, rng=0)).all(axis=None)
    figure = res.plot_qq("cox_snell", n_sim=39, rng=0)
    dots = [line for line in figure.axes[0].lines if line.get_marker() == "o"]
    assert sum(np.isfinite(line.get_ydata()).sum() for line in dots) == len(data)
    pyplot.close(figure)


@pytest.fixture
def young_fleet():
    rng = np.random.default_rng(3)
    return np.ceil(rng.exponential(6, 4000)), np.ceil(20 * rng.weibull(2.5, 4000))


def test_survival_under_cutoffs_is_lynden_bells(young_fleet):
    res, data = returns(*young_fleet)
    months = np.unique(data.month)
    factors = [
        1 - np.sum(data.month == m) / np.sum((data.month <= m) & (m <= data.age)) for m in months
    ]
    expected = [1 - np.prod(factors[i + 1 :]) for i in range(len(months))]
    curve = res.get_survival().kaplan_meier
    assert curve.index[-1] == months[-1]
    assert_allclose(curve[months], expected, atol=1e-12)
    # An entry that hides next to nothing leads to the same curve, by the iteration.
    entry = 1.0 * (data.index == data.month.idxmax())
    again = bsm.discrete_weibull("month ~ 1", data, cutoff="age", entry=entry, rounding="up").fit()
    assert_allclose(again.get_survival().kaplan_meier[months], expected, atol=1e-3)


def test_a_curve_that_the_data_cannot_give_says_so(young_fleet, monkeypatch):
    res, _ = returns(np.r_[[6] * 12, 30], np.array([1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 7]))
    with pytest.warns(ValueWarning, match="cannot weigh the two"):
        res.get_survival()
    monkeypatch.setattr("bsd_statsmodels.diagnostics.product_limit._ROUNDS", 4)
    with pytest.warns(ConvergenceWarning, match="has not settled"):
        recorded("up", "cutoff", "inspected").fit().get_survival()


@pytest.mark.parametrize("late", [False, True])
def test_times_that_differ_by_rounding_are_tied(late):
    rng = np.random.default_rng(2)
    life, entry = 0.6 * rng.weibull(2, 300), late * rng.integers(0, 3, 300) / 10
    sound = (life * 10 // 1) / 10
    data = pd.DataFrame({"sound": entry + (sound - entry), "found": sound + 0.1, "entry": entry})
    noisy, clean = (
        bsm.discrete_weibull("sound ~ 1", rows, upper="found", entry="entry", resolution=0).fit()
        for rows in (data[life > entry], data[life > entry].round(9))
    )
    for table in ("get_survival", "get_probability", "get_hazard"):
        ours, theirs = (getattr(res, table)().iloc[:, 0].dropna() for res in (noisy, clean))
        assert_allclose(np.unique(ours.round(6)), np.unique(theirs.round(6)), err_msg=table)
    assert noisy.test_fit(9, 0).design == clean.test_fit(9, 0).design
    assert noisy.evaluate(data[life > entry]).concordance == 0.5


def test_a_life_may_pass_its_cutoff_by_rounding():
    lives = [0.05, 0.1, 0.12, 0.15, 0.1 + 0.2]
    assert (
        bsm.DiscreteWeibull(lives, cutoff=0.3, upper=np.round(lives, 9), resolution=0).fit().nobs
        == 5
    )


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision(dtype):
    data = pd.DataFrame({"y": [0.3, 0.7, 0.7, 0.9, 1.1, 1.4, 2.3]})
    res, narrow = bsm.discrete_bs("y ~ 1", data, resolution=0.1).fit(), data.astype(dtype)
    assert bsm.discrete_bs("y ~ 1", narrow, resolution=0.1).fit().llf == res.llf
    for which in ("cdf", "prob"):
        expected = res.predict(data, which=which, y_values="y")
        assert_allclose(res.predict(narrow, which=which, y_values="y"), expected)
        assert_allclose(res.predict(data[:1], which=which, y_values=narrow.y).iloc[0], expected)
        assert_allclose(res.predict(data[:1], which=which, y_values=np.float32(0.7)), expected[1])
    assert_allclose(res.get_distribution(data[:1]).pmf(np.float32(0.7)), expected[1])


def test_censored_cox_snell_residuals_stand_against_their_own_replicates():
    # With an exponential fit and a fixed stop, a replicate's residuals have a closed form.
    rng, stop = np.random.default_rng(0), 7000
    lives = np.floor(rng.exponential(1e4, 30))
    model = bsm.DiscreteWeibull(np.minimum(lives, stop), event=lives < stop)
    res = model.fit_constrained("shape = 1")
    times = np.minimum(rng.exponential(np.exp(res.params[0]), (20_000, 30)), stop)
    rates = np.sum(times < stop, axis=1) / times.sum(axis=1)
    medians = np.median(np.sort(times * rates[:, None]), axis=0)
    assert_allclose(res.envelope("cox_snell", 1999, rng=1).theoretical, medians, 0.08)
