"""Predictions, residuals and resampling with groups."""

import grouped
import numpy as np
import pandas as pd
import pytest
from cases import jacobian
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import bsd_statsmodels as bsm

NEW = pd.DataFrame({"x": [0.0, 1.0, 0.5], "batch": ["b03", "b00", "b03"]})


@pytest.fixture(scope="module")
def normal():
    """Log lives so large that this is the linear mixed model, whose answers are known."""
    frame = grouped.lives("lognormal", 15, scale=1e9)
    return frame, grouped.build("lognormal", "plain", frame).fit()


def shrunk_means(frame, params):
    """Return each batch's posterior mean and variance in the linear mixed model."""
    intercept, slope, sigma, sd = params
    residuals = (np.log(frame.y) - intercept - slope * frame.x).groupby(frame.batch)
    variance = 1 / (residuals.size() / sigma**2 + 1 / sd**2)
    return variance * residuals.sum() / sigma**2, variance


def test_a_new_group(normal):
    def log_tenth(params):
        return (
            params[0] + params[1] * NEW.x.to_numpy() + stats.norm.ppf(0.1) * np.hypot(*params[2:])
        )

    fit = normal[1]
    found, slopes = (
        fit.get_prediction(NEW, which="quantile", q=0.1),
        jacobian(log_tenth, fit.params),
    )
    assert_allclose(np.log(found.predicted), log_tenth(fit.params.to_numpy()))
    assert_allclose(
        found.se / found.predicted, np.sqrt(np.diag(slopes @ fit.cov_params() @ slopes.T)), 1e-6
    )
    assert_array_equal(fit.get_distribution(NEW).ppf(0.1), found.predicted)
    assert_allclose(fit.get_margeff(method="eydx", at="mean").margeff, fit.params["x"], 1e-6)


def test_a_fitted_group(normal):
    frame, fit = normal

    def log_median(params):
        return (
            params[0]
            + params[1] * NEW.x.to_numpy()
            + shrunk_means(frame, params)[0][NEW.batch].to_numpy()
        )

    params = fit.params.to_numpy()
    slopes, variance = (
        jacobian(log_median, params),
        shrunk_means(frame, params)[1][NEW.batch].to_numpy(),
    )
    cov = slopes @ fit.cov_params().to_numpy() @ slopes.T + variance * np.equal.outer(
        *[NEW.batch.to_numpy()] * 2
    )
    found = fit.get_prediction(NEW, which="median", groups="batch")
    assert_allclose(np.log(found.predicted), log_median(params))
    assert_allclose(found.se / found.predicted, np.sqrt(np.diag(cov)), 1e-5)
    ratio = fit.get_contrast(NEW[1:], NEW[:1], "median", groups="batch")
    assert_allclose(
        (ratio.se / ratio.predicted) ** 2, np.diag(cov)[1:] + cov[0, 0] - 2 * cov[0, 1:], 1e-5
    )
    average = fit.get_prediction(NEW, which="linear", groups="batch", average=True)
    assert_allclose(average.se**2, cov.mean(), 1e-5)
    life = stats.lognorm(np.sqrt(params[2] ** 2 + variance), scale=np.exp(log_median(params)))
    assert_allclose(fit.get_distribution(NEW, groups=NEW.batch).stats(), life.stats(), 1e-7)
    assert_allclose(fit.fittedvalues, fit.predict(groups="batch"))
    assert_array_equal(fit.predict(NEW[:1], groups="b03"), fit.predict(NEW[:1], groups=["b03"]))
    for keywords in ({"method": "profile"}, {"obs": True}):
        with pytest.raises(ValueError, match="fitted group"):
            found.conf_int(**keywords)


def test_profiles(normal):
    frame, fit = normal
    same = np.equal.outer(*[frame.batch.to_numpy()] * 2)

    def drop(sd):
        def cost(p):
            cov = np.exp(2 * p[2]) * np.eye(60) + sd**2 * same
            residuals = np.log(frame.y.to_numpy()) - p[0] - p[1] * frame.x.to_numpy()
            return np.linalg.slogdet(cov)[1] + residuals @ np.linalg.solve(cov, residuals)

        return optimize.minimize(cost, [*fit.params[:2], np.log(0.6)]).fun

    limits = fit.profile_conf_int().loc["group_sd"]
    assert_allclose(
        [drop(sd) - drop(fit.params["group_sd"]) for sd in limits], stats.chi2.ppf(0.95, 1), 1e-5
    )
    scale = fit.get_prediction(NEW[:1], which="linear").conf_int(method="profile")
    assert_allclose(scale[0], fit.profile_conf_int().iloc[0], 1e-6)


@pytest.mark.filterwarnings("ignore:The groups are small")  # units enter one by one here
def test_residuals_are_normal_given_a_draw_of_the_effects():
    frame = grouped.lives("weibull", 1000, 2, sd=1.0)
    fit = grouped.build("weibull", "censored", frame.assign(shift=0)).fit()
    residuals = fit.resid_quantile
    assert stats.kstest(residuals, "norm").pvalue > 0.01 and abs(residuals.std() - 1) < 0.04
    pairs = residuals.groupby(frame.batch).agg(["first", "last"])
    assert abs(pairs.corr().iloc[0, 1]) < 0.08  # given the likeliest effects, it is near -0.8
    assert_array_equal(residuals, fit.resid_quantile)
    assert not np.array_equal(residuals, fit.get_residuals(rng=1))


def test_simulation_draws_new_effects(normal):
    frame, fit = normal
    logs, (sigma, sd) = np.log(fit.simulate(3000, rng=0).to_numpy()), fit.params[2:]
    same = np.equal.outer(*[frame.batch.to_numpy()] * 2)
    assert_allclose(np.cov(logs), sigma**2 * np.eye(60) + sd**2 * same, atol=0.08)
    assert_allclose(fit.bootstrap(150, "parametric", rng=0).bse, fit.bse, rtol=0.25)


def test_resampling_and_robust_errors_take_whole_groups(normal):
    frame, fit = normal
    labels, counts = (
        fit.random_effects.index,
        bsm._utils.randomness.generator(3).multinomial(15, [1 / 15] * 15, 2),
    )
    copies = [
        frame[frame.batch == label].assign(batch=i)
        for i, label in enumerate(labels.repeat(counts[0]))
    ]
    again = grouped.build("lognormal", "plain", pd.concat(copies)).fit()
    assert_allclose(fit.bootstrap(2, rng=3).params.iloc[0], again.params, 1e-4)
    scores, bread = fit.model.score_obs(fit.params), fit.cov_params().to_numpy()
    assert_allclose(
        fit.model.fit(cov_type="HC1").cov_params(), bread @ scores.T @ scores @ bread * 15 / 11
    )
    plants = scores.reshape(5, 3, 4).sum(axis=1)
    options = {"groups": frame.batch.str[1:].astype(int) // 3, "use_correction": False}
    assert_allclose(
        fit.model.fit(cov_type="cluster", cov_kwds=options).cov_params(),
        bread @ plants.T @ plants @ bread,
    )
    refit, step = (fit.get_influence(flag) for flag in (True, False))
    without = grouped.build("lognormal", "plain", frame[frame.batch != "b04"]).fit()
    assert_allclose(refit.d_params[4], fit.params - without.params, atol=1e-7)
    assert np.corrcoef(refit.d_params.ravel(), step.d_params.ravel())[0, 1] > 0.98
    assert step.summary_frame().index.equals(
        labels
    ) and step.hat_matrix_diag.sum() == pytest.approx(4)


def test_a_forecast_uses_each_units_own_group():
    frame = grouped.lives("weibull", 10).assign(shift=0)
    fit = grouped.build("weibull", "censored", frame).fit()
    running, effects = frame[~frame.failed], fit.params.iloc[-1] * grouped.GRID
    law, age = (
        grouped.given_effects("weibull", "censored", running, fit.params, effects),
        running.seen.to_numpy(),
    )
    chances = -np.expm1((age / law.scale) ** law.args[0] - ((age + 20) / law.scale) ** law.args[0])
    weights = grouped.posteriors("weibull", "censored", frame, fit.params)[
        :, running.batch.str[1:].astype(int)
    ]
    table = fit.forecast(20, 0.2, 19, 0)
    assert table.expected[20] == pytest.approx(np.sum(weights * chances))
    assert table.lower[20] <= table.expected[20] <= table.upper[20]


@pytest.mark.parametrize(
    "keywords", [{}, {"which": "median"}, {"which": "sf", "y_values": [9, 30]}]
)
@pytest.mark.slow
def test_a_missing_label_asks_for_a_new_group(keywords):
    fit = bsm.discrete_weibull("y ~ x", grouped.lives("weibull", 8, 4), groups="batch").fit()
    new, keywords = pd.DataFrame({"x": [0.0, 1.0]}), keywords | {"entry": 5}
    own = fit.random_effects.index[2]
    both = fit.get_prediction(new, groups=[None, own], **keywords).summary_frame(method="wald")
    apart = [
        fit.get_prediction(rows, groups=label, **keywords).summary_frame(method="wald")
        for rows, label in ((new[:1], None), (new[1:], own))
    ]
    assert_allclose(both, pd.concat(apart), rtol=1e-7)
    chances = fit.get_distribution(new, groups=[np.nan, own]).cdf(9)
    assert_allclose(chances, fit.predict(new, which="cdf", y_values=9, groups=[None, own]))
    ratio = fit.get_contrast(new[1:].assign(b=own), new[1:].assign(b=None), groups="b")
    assert_allclose(ratio.predicted, fit.predict(new[1:], groups=own) / fit.predict(new[1:]))
    with pytest.raises(ValueError, match="give a missing value"):
        fit.predict(new, groups=[own, 99])
