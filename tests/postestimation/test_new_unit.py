"""Limits for the life of one new unit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bsd_statsmodels as bsm


@pytest.mark.parametrize(("rows", "n_sim", "error"), [(10, 4999, 0.04), (400, None, 0.01)])
def test_log_normal_limits_are_students(rows, n_sim, error):
    rng = np.random.default_rng(rows)
    exog = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    logs, new = exog @ [14, 1] + 0.4 * rng.normal(size=rows), np.array([[1, 0.0], [1, 6.0]])
    fit = bsm.DiscreteLogNormal(np.floor(np.exp(logs)), exog).fit()
    coefficients, (squares,), *_ = np.linalg.lstsq(exog, logs, rcond=None)
    leverage = np.sum(new @ np.linalg.inv(exog.T @ exog) * new, axis=1)
    spread = np.sqrt(squares / (rows - 2) * (1 + leverage))
    limits = fit.get_prediction(new).conf_int(obs=True, n_sim=n_sim, rng=1)
    scores = (np.log(limits).T - new @ coefficients) / spread
    assert_allclose(scores.T, [stats.t.interval(0.95, rows - 2)] * 2, rtol=error)


def test_they_are_wider_than_the_fitted_quantiles(family):
    frame = lives(family, 30, 2000.0)
    fit = build(family, "censored", frame, **FIXED.get(family, {})).fit()
    new = frame[:3].assign(x=[0.0, np.nan, 1.0])
    prediction = fit.get_prediction(new, which="median", entry=500)
    table = pd.DataFrame(prediction.conf_int(0.2, obs=True, n_sim=99, rng=0))
    fitted = fit.predict(new, which="quantile", q=[0.1, 0.9], entry=500).to_numpy()
    assert table.iloc[1].isna().all()
    ratios = (table.to_numpy() / fitted)[[0, 2]]
    assert np.all((ratios > [0.7, 1]) & (ratios < [1, 1.5]))
    one_side = prediction.conf_int(0.1, side="upper", obs=True, n_sim=99, rng=0)
    assert_array_equal(one_side[0], [500, table.iloc[0, 1]])


def test_the_default_is_the_same_on_every_run():
    prediction = bsm.DiscreteWeibull([1510, 2040, 2310, 2680, 4480]).fit().get_prediction([[1]])
    table = prediction.summary_frame(obs=True)
    assert_array_equal(table[["obs_ci_lower", "obs_ci_upper"]], prediction.conf_int(obs=True))
    assert_array_equal(table[["ci_lower", "ci_upper"]], prediction.conf_int())


def test_small_counts_are_covered_at_least_as_often(d):
    fit = bsm.discrete_bs("I(y // 15) ~ 1", d).fit()
    fit.remove_data()  # many failures need no refits
    ((low, high),) = fit.get_prediction(d[:1]).conf_int(0.1, obs=True)
    law = fit.get_distribution(d[:1])
    assert law.cdf(low - 1) <= 0.05 < law.cdf(low) and law.sf(high) <= 0.05 < law.sf(high - 1)


def test_refusals(d):
    fit = bsm.discrete_bs("y ~ x", d).fit()
    for prediction in (
        fit.get_prediction(d[:2], which="quantile", q=0.1),
        fit.get_prediction(average=True),
        fit.get_contrast(d[:2], d[:1]),
        pickle.loads(pickle.dumps(fit.get_prediction(d[:2]))),
    ):
        with pytest.raises(ValueError, match="needs which='mean'"):
            prediction.conf_int(obs=True)
