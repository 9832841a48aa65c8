"""A fit on rows that were held out."""

import pickle

import cases
import numpy as np
import pytest
from cases import FIXED, SETUPS, build, lives
from numpy.testing import assert_allclose, assert_array_equal

import bsd_statsmodels as bsm


@pytest.mark.parametrize("setup", SETUPS)
def test_against_scipy_and_all_pairs(family, setup):
    frame = lives(family, 120, 6.0).round({"x": 1, "z": 0})
    fit, rest = build(family, setup, frame[:60], **FIXED.get(family, {})).fit(), frame[60:]
    found = fit.evaluate(rest)
    loglikes = cases.scipy_loglikes(family, setup, rest, fit.params)
    assert_allclose([*found.loglikeobs, found.llf], [*loglikes, loglikes.sum()], atol=1e-9)
    assert found.resid_quantile.index.equals(rest.index)
    low, high, entry, weights = cases.bounds(setup, rest)
    median = cases.scipy_law(family, setup, rest, fit.params).ppf(0.5).round(9)
    pairs = np.outer(weights, weights) * ((high[:, None] < low) & (high[:, None] >= entry))
    in_order = (1 + np.sign(median - median[:, None])) / 2
    assert_allclose(
        [found.concordance, found.nobs], [np.average(in_order, weights=pairs), weights.sum()]
    )
    assert_allclose(fit.evaluate(frame[:60]).resid_quantile, fit.resid_quantile)


def test_arrays_and_results_without_rows(heart):
    fit = bsm.discrete_bs("I(survival // 7) ~ age", heart[::2], event="censors").fit()
    expected, rest = fit.evaluate(heart[1::2]), heart[1::2]
    fit.remove_data()
    assert pickle.loads(pickle.dumps(fit)).evaluate(rest).llf == expected.llf
    exog, weeks, event = (
        np.c_[np.ones(69), heart.age],
        heart.survival.values // 7,
        heart.censors.values,
    )
    arrays = bsm.DiscreteBS(weeks[::2], exog[::2], event=event[::2]).fit()
    found = arrays.evaluate(exog[1::2], endog=weeks[1::2], event=event[1::2])
    assert_allclose(found.loglikeobs, expected.loglikeobs)
    with pytest.raises(ValueError, match="endog="):
        arrays.evaluate(exog, event=event)
    with pytest.raises(ValueError, match="fitted with event"):
        arrays.evaluate(exog, endog=weeks)


def test_rows_that_miss_a_value(d):
    fit, rest = bsm.discrete_bs("y ~ x", d).fit(), d[:5].copy()
    rest.loc[0, "y"] = rest.loc[3, "x"] = np.nan
    with pytest.raises(ValueError, match="a response and no prediction, first row 3"):
        fit.evaluate(rest)
    found = fit.evaluate(rest.drop(3))
    assert_array_equal(found.loglikeobs.isna(), [True, False, False, False])
    assert found.llf == fit.evaluate(rest.dropna()).llf
    assert np.isnan(fit.evaluate(d[:1]).concordance)


def test_a_lost_column_is_named(heart):
    fit = bsm.discrete_bs("survival ~ age", heart, event="censors", rounding="down").fit()
    with pytest.raises(ValueError, match="event from column 'censors'"):
        fit.evaluate(heart.drop(columns="censors"))
    with pytest.raises(ValueError, match="'survival'"):
        fit.evaluate(heart.drop(columns="survival"))
    exact = fit.evaluate(heart.drop(columns="censors"), upper="survival")
    assert exact.llf == fit.evaluate(heart, event=1).llf != fit.llf


def test_a_response_that_uses_a_name_of_the_caller(heart):
    unit = 7
    fit = bsm.discrete_bs("I(survival // unit) ~ age", heart).fit()
    assert fit.evaluate(heart).llf == pytest.approx(fit.llf)
    unit += 23
    with pytest.raises(ValueError, match="may have changed"):
        fit.evaluate(heart)
