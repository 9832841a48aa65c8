"""The curves that assume no family, for exact times, rounding up and cutoffs."""

import numpy as np
import pytest
import recorded
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bsd_statsmodels as bsm


@pytest.mark.parametrize("reading", ["halves up", "exact"])
def test_kaplan_meier_is_lifelines(reading):
    lifelines = pytest.importorskip("lifelines")
    frame = recorded.lives("bs", reading).eval("failed = low == high").query("low > entry")
    frame["low"] = np.ceil(frame.low * 2) / 2  # failures, run-outs and entries tie
    rows = {"event": frame.failed, "entry": frame.entry, "freq_weights": frame.w}
    table = bsm.DiscreteBS(frame.low, **rows, **recorded.READINGS[reading]).fit().get_survival()
    theirs = lifelines.KaplanMeierFitter().fit(
        frame.low, frame.failed, entry=frame.entry, weights=frame.w
    )
    assert set(frame.low) <= set(table.index)
    assert_allclose(table.kaplan_meier, theirs.survival_function_at_times(table.index), atol=1e-12)


@pytest.mark.parametrize("keywords", [{"resolution": 0}, {"rounding": "up"}])
def test_intervals_are_turnbulls(keywords):
    low, high = np.array([[0, 0, 1, 2, 2, 4, 3, 5, 4], [2, 1, 4, 3, 5, 4, np.inf, 7, np.inf]])
    cells = np.arange(1, 9)
    inside = ((cells > low[:, None]) | (cells == high[:, None])) & (cells <= high[:, None])
    best = optimize.minimize(
        lambda p: np.sum(p) * len(low) - np.log(inside @ p).sum(),
        np.full(8, 0.1),
        bounds=[(1e-12, 1)] * 8,
        tol=1e-13,
    )
    table = bsm.DiscreteWeibull(low, upper=high, **keywords).fit().get_survival()
    assert_allclose(table.kaplan_meier[[1.0, 2, 3, 4, 5]], 1 - best.x.cumsum()[:5], atol=2e-3)


@pytest.mark.parametrize("step", [0, 0.25])
def test_cutoffs_give_lynden_bells_estimate(step):
    rng = np.random.default_rng(3)
    t, cutoff = rng.weibull(1.5, 900) * 3, rng.integers(2, 9, 900).astype(float)
    t = np.floor(t / step) * step if step else t
    t, cutoff = t[t <= cutoff], cutoff[t <= cutoff]
    fit = bsm.DiscreteWeibull(t, cutoff=cutoff, resolution=step).fit()
    table = fit.get_survival()
    times, failures = np.unique(t, return_counts=True)
    kept = 1 - failures / np.sum((t <= times[:, None]) & (cutoff >= times[:, None]), axis=1)
    below = [np.prod(kept[times > age]) for age in table.index]
    assert_allclose(1 - table.kaplan_meier, below, atol=1e-4)
    law = stats.weibull_min(fit.params[1], scale=np.exp(fit.params[0]))
    assert_allclose(1 - table.fitted, law.cdf(table.index + step) / law.cdf(8 + step), atol=1e-9)
    paper = fit.get_probability()
    assert paper.attrs == table.attrs == {"start": 0, "cutoff": 8}
    assert_allclose(paper.fitted, law.cdf(paper.index) / law.cdf(8 + step))


def test_the_hazard_and_the_rootogram_of_exact_times():
    t = np.random.default_rng(0).weibull(2, 3000) / 50
    fit = bsm.DiscreteWeibull(t, resolution=0).fit()
    law, table = (
        stats.weibull_min(fit.params[1], scale=np.exp(fit.params[0])),
        fit.get_hazard().iloc[1:],
    )
    assert_allclose(table.fitted, law.pdf(table.index) / law.sf(table.index), rtol=1e-4)
    assert np.median(table.observed / table.fitted) == pytest.approx(1, abs=0.1)
    bins = fit.get_rootogram()
    assert_allclose(bins.observed, np.histogram(t, np.r_[bins.lower, np.inf])[0])
    assert_allclose(bins.expected, 3000 * (law.sf(bins.lower) - law.sf(bins.upper)))
