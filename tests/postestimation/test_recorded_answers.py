"""Answers for lives as they were recorded are in the response's units, and keep to its window."""

import functools

import numpy as np
import pandas as pd
import pytest
import recorded
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bsd_statsmodels as bsm

NEW = pd.DataFrame({"x": [0.3]})


@functools.cache
def fitted(reading):
    frame = recorded.lives("weibull", reading)
    fit = bsm.discrete_weibull("low ~ x", frame, **recorded.ROWS | recorded.READINGS[reading]).fit()
    return fit, frame


def life(fit, x=0.3):
    return stats.weibull_min(
        fit.params.iloc[2], scale=np.exp(fit.params.iloc[0] + fit.params.x * x)
    )


@pytest.mark.parametrize("reading", ["tenths", "halves up"])
@pytest.mark.parametrize("entry", [0, 3])
def test_predictions_in_steps_are_plain_sums(reading, entry):
    fit, step = fitted(reading)[0], recorded.READINGS[reading]["resolution"]
    y = np.arange(1000) * step
    sf = np.minimum(life(fit).sf(y + step * (reading == "tenths")) / life(fit).sf(entry), 1)
    pmf = -np.diff(sf, prepend=1)

    def predict(which, **more):
        return fit.predict(NEW, which=which, entry=entry, **more).to_numpy()[0]

    assert_allclose(predict("prob", y_values=y[:80]), pmf[:80], atol=1e-13)
    assert_allclose(predict("sf", y_values=y[:80] + step / 3), sf[:80])
    assert_allclose(predict("hazard", y_values=y[40]), pmf[40] / sf[39])
    assert_allclose([predict("mean"), predict("var")], [pmf @ y, pmf @ y**2 - (pmf @ y) ** 2])
    assert_allclose(predict("restricted_mean", y_values=7.25), pmf @ np.minimum(y, 7.25))
    assert_allclose(predict("quantile", q=0.1), y[np.argmax(sf <= 0.9)])
    limits = fit.get_prediction(NEW, which="quantile", q=1e-9, entry=entry).conf_int()
    assert_allclose(limits, y[np.argmax(pmf > 1e-15)])
    assert_allclose(fit.predict(NEW, which="cdf").columns[:4], y[:4])


@pytest.mark.parametrize("entry", [0, 2.75])
def test_predictions_of_exact_times_are_scipys(entry):
    fit = fitted("exact")[0]
    law, t = life(fit), np.array([3.3, 9.0])

    def predict(which, **more):
        return fit.predict(NEW, which=which, entry=entry, **more).to_numpy()[0]

    assert_allclose(predict("pdf", y_values=t), law.pdf(t) / law.sf(entry))
    assert_allclose(predict("hazard", y_values=t), law.pdf(t) / law.sf(t))
    assert_allclose(predict("sf", y_values=t), law.sf(t) / law.sf(entry))
    assert_allclose(predict("quantile", q=0.1), law.isf(0.9 * law.sf(entry)))
    assert_allclose(predict("mean"), law.expect(lb=entry, conditional=True))
    area = integrate.quad(law.sf, entry, 7.25)[0] / law.sf(entry)
    assert_allclose(predict("restricted_mean", y_values=7.25), entry + area)


@pytest.mark.parametrize("which", ["pdf", "hazard"])
def test_the_errors_of_rates(which):
    fit = fitted("exact")[0]
    found = fit.get_prediction(NEW, which=which, y_values=4.5)

    def at(params):
        return fit.model.predict(params, [[1, 0.3]], which=which, y_values=4.5)[0]

    steps = 1e-6 * np.eye(3)
    gradient = np.array([at(fit.params + h) - at(fit.params - h) for h in steps]) / 2e-6
    assert found.se[0] == pytest.approx(np.sqrt(gradient @ fit.cov_params() @ gradient), rel=1e-6)
    assert_allclose(found.conf_int(method="profile"), found.conf_int(), rtol=0.03)


@pytest.mark.parametrize("reading", recorded.READINGS)
@pytest.mark.slow
def test_solving_effects_and_contrasts_use_the_responses_units(reading):
    fit = fitted(reading)[0]
    x = fit.solve_for("x", 1.05).estimate.iloc[0]
    assert life(fit, x).ppf(0.1) == pytest.approx(1.05)
    at = fit.model.exog[:, 1]
    slopes = (fit.predict({"x": at + 1e-4}) - fit.predict({"x": at - 1e-4})) / 2e-4
    for by in ("column", "variable"):
        effect = fit.get_margeff(by=by).margeff
        assert_allclose(effect, np.average(slopes, weights=fit.model.freq_weights), 1e-6)
    gap = fit.get_contrast(NEW, NEW * 0, "median", "difference").predicted
    assert_allclose(gap, life(fit).median() - life(fit, 0).median())
    low, high = fit.get_prediction(NEW).conf_int(0.2, obs=True)[0]
    assert_allclose([low, high], life(fit).ppf([0.1, 0.9]), atol=0.5)


@pytest.mark.parametrize("reading", recorded.READINGS)
def test_simulations_fitted_values_and_residuals_keep_to_the_window(reading):
    fit, frame = fitted(reading)
    lives = fit.simulate(300, rng=0)
    assert lives.le(frame.cutoff, axis=0).all(axis=None)
    assert (lives.ge if reading == "tenths" else lives.gt)(frame.entry, axis=0).all(axis=None)
    scores = (lives.mean(axis=1) - fit.fittedvalues) / lives.sem(axis=1)
    assert abs(scores.mean()) < 0.3 and scores.std() < 1.25
    assert (fit.resid + fit.fittedvalues).between(frame.low - 1e-9, frame.high + 1e-9).all()
    again = pd.concat([frame] * 20, ignore_index=True)
    again["low"] = again["high"] = lives.to_numpy()[:, :20].T.ravel()
    assert stats.kstest(fit.evaluate(again).resid_quantile, "norm").pvalue > 0.01
    assert (
        fit.predict(frame).gt(fit.fittedvalues)[frame.cutoff.lt(np.inf) & frame.entry.eq(0)].all()
    )


@pytest.mark.parametrize("reading", ["halves up", "exact"])
def test_quantile_limits_with_units_dead_on_arrival(reading):
    frame = recorded.lives("weibull", reading, dead=0.2)
    keywords = recorded.ROWS | recorded.READINGS[reading]
    fit = bsm.discrete_weibull("low ~ x", frame, hurdle=True, **keywords).fit()
    (early, _), (low, high) = fit.get_prediction(NEW, which="quantile", q=[0.05, 0.6]).conf_int()[0]
    band = fit.get_prediction(NEW, which="cdf", y_values=[low, high]).conf_int()[0]
    assert early == 0 and band[0, 1] >= 0.6 - 1e-6 and band[1, 0] >= 0.6 - 1e-6
    assert_allclose([band[0, 1], band[1, 0]], 0.6, atol=1e-4 if reading == "exact" else 0.07)


def test_returns_by_month():
    units = {"event": [1, 1, 1, 0, 0, 0], "freq_weights": [9, 7, 5, 146, 134, 89]}
    for step in (1, 1 / 12):
        months = np.array([1, 2, 3, 1, 2, 3]) * step
        fit = bsm.DiscreteWeibull(months, **units, rounding="up", resolution=step).fit()
        table = fit.forecast(step, n_sim=99, rng=0)
        assert table.expected[step] == pytest.approx(15.4004, abs=1e-3)
        assert table.lower[step] < 15 < table.upper[step]
    assert "rounded up" in str(fit.summary()) and "read as" not in str(
        bsm.DiscreteBS([1, 4, 6]).fit().summary()
    )


def test_the_designs_of_exact_times_are_read():
    t = np.sort(stats.weibull_min.rvs(2, size=30, random_state=1))
    looks = np.ceil(t / 0.3)
    designs = {
        "stopped at failure 8": {"endog": np.minimum(t, t[7]), "event": t <= t[7]},
        "stopped at a fixed time": {"endog": np.minimum(t, 0.9), "event": t < 0.9},
        "inspected at regular times": {"endog": (looks - 1) * 0.3, "upper": looks * 0.3},
        "each unit inspected once": {
            "endog": np.where(t < t[::-1], 0, t[::-1]),
            "upper": np.where(t < t[::-1], t[::-1], np.inf),
        },
    }
    for words, keywords in designs.items():
        fit = bsm.DiscreteWeibull(**keywords, resolution=0).fit_constrained("shape = 2")
        assert fit.bootstrap(5, "parametric", rng=0).design.startswith(words)


@pytest.mark.parametrize("reading", recorded.READINGS)
@pytest.mark.slow
def test_bootstrap_errors_with_every_kind_of_row(reading):
    fit = fitted(reading)[0]
    assert_allclose(fit.bootstrap(299, "parametric", rng=0).bse, fit.bse, rtol=0.2)
    assert fit.test_fit(39, rng=0).pvalue > 0.025


@pytest.mark.parametrize("reading", recorded.READINGS)
def test_dask(reading):
    dd = pytest.importorskip("dask.dataframe")
    (fit, frame), keywords = fitted(reading), recorded.ROWS | recorded.READINGS[reading]
    data = dd.from_pandas(frame, 2)
    found = bsm.distributed.fit("low ~ x", data, bsm.DiscreteWeibull, client="sync", **keywords)
    assert_allclose([found.params, found.bse], [fit.params, fit.bse], rtol=1e-7)
    assert found.notes == fit.notes and bsm.compare([fit, found]).delta_aic.max() < 1e-8
    assert_allclose(found.resid.compute(), fit.resid, atol=1e-6)
    assert_allclose(found.fittedvalues.compute(), fit.fittedvalues, rtol=1e-6)
