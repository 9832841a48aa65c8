"""Envelopes, the goodness-of-fit test, influence, and the tables behind the plots."""

import itertools

import cases
import numpy as np
import pytest
from cases import FIXED, build, lives
from matplotlib import pyplot, rcParams
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm
from bsd_statsmodels.diagnostics.goodness import anderson_darling
from bsd_statsmodels.diagnostics.product_limit import product_limit
from bsd_statsmodels.fit import replicates
from bsd_statsmodels.likelihood.observations import Observations


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def rows(lower, upper, **more):
    more = {name: np.array(values, float) for name, values in more.items()}
    return Observations(np.array(lower, float), {}, np.array(upper, float), **more)


@pytest.mark.slow
def test_envelopes_hold_the_true_model(family):
    frame = lives(family, 50)
    fit = build(family, "everything", frame, **FIXED.get(family, {})).fit()
    table = fit.envelope("cox_snell", 39, rng=1)
    assert list(table) == ["theoretical", "observed", "lower", "median", "upper"]
    assert_allclose(table.observed, np.sort(fit.resid_cox_snell.repeat(frame.w)))
    assert_allclose(table.observed, fit.resid_cox_snell[table.index])
    assert table.observed.between(table.lower, table.upper).mean() > 0.6
    assert table.attrs["band"] == "pointwise" and table.attrs["n_failed"] == 0


def test_replicates_are_refitted_like_any_data(family, model):
    fit = build(family, "everything", lives(family, 40)).fit()
    plan = replicates.plans(fit._fit)[0]
    refits = next(replicates.parametric(fit._fit, plan, 3, np.random.default_rng(0), ""))
    batch, params, ok = refits.likelihood.rows, refits.params, refits.has_maximum
    assert (batch.top >= batch.entry).all() and ok.all()
    for lower, upper, estimates in zip(batch.lower, batch.upper, params, strict=True):
        alone = model(
            lower,
            batch.design("scale").toarray(),
            upper=upper,
            entry=batch.entry,
            exog_shape=batch.design("shape").toarray(),
            rounding="down",
        ).fit()
        assert_allclose(alone.model.loglike(estimates), alone.llf, rtol=1e-9)


def test_bands():
    fit = bsm.discrete_bs("y ~ x", lives("bs", 60)).fit()
    point, whole = (
        fit.envelope(n_sim=499, rng=2, band=band) for band in ("pointwise", "simultaneous")
    )
    assert_allclose(point.observed, np.sort(fit.resid_quantile))
    assert (whole.lower < point.lower).all() and (point.upper < whole.upper).all()
    # Refitting pins the residuals' centre, so the band is narrower than for known parameters.
    known = np.ptp(stats.norm.ppf(stats.beta.interval(0.95, 30, 31)))
    assert 0.4 * known < (point.upper - point.lower).iloc[29] < 0.8 * known
    with pytest.warns(ValueWarning, match="Raise n_sim"):
        assert fit.envelope(n_sim=19).attrs["level"] == 0.9


def test_failed_refits_are_reported():
    fit = bsm.DiscreteBS([4, 4, 5, 5, 5, 6]).fit()
    with pytest.warns(ConvergenceWarning, match="replicates"):
        failed = fit.envelope(rng=0).attrs["n_failed"]
        legend = fit.plot_qq(rng=0).axes[0].get_legend().get_texts()[0].get_text()
        assert fit.test_fit(rng=0).n_failed == failed > 20
    assert f"({failed} failed)" in legend


def test_goodness_of_fit():
    rng = np.random.default_rng(3)
    endog = np.floor(100 * rng.weibull(1, 300))
    wrong, right = bsm.DiscreteBS(endog).fit(), bsm.DiscreteWeibull(endog).fit()
    assert wrong.test_fit(99, rng=0).pvalue == 0.01 and right.test_fit(99, rng=0).pvalue > 0.05


@pytest.mark.parametrize("setup", cases.SETUPS)
@pytest.mark.parametrize("scale", [1.5, 40, 1e9])
def test_the_distance_against_quadrature(setup, scale):
    frame = lives("bs", 25, scale)
    fit = build("bs", setup, frame).fit()
    law, (low, high, entry, weights) = (
        cases.scipy_law("bs", setup, frame, fit.params),
        cases.bounds(setup, frame),
    )
    start, end = (1 - law.sf(age) / law.sf(entry) for age in (low, high + 1))

    def integrand(u):
        g = np.average(np.clip((u - start) / (end - start), 0, 1), weights=weights)
        return (g - u) ** 2 / (u * (1 - u))

    corners = np.unique(np.r_[0, start, end, 1])
    pieces = [integrate.quad(integrand, *ends)[0] for ends in itertools.pairwise(corners)]
    assert_allclose(fit.test_fit(3, rng=0).statistic, weights.sum() * sum(pieces), rtol=1e-6)


def test_the_distance_counts_a_far_outlier_in_full():
    endog = np.r_[np.arange(1, 400) * 2.5e6 + 5e8, 1000.0]
    fit = bsm.DiscreteBS(endog).fit([np.log(1e9), 0.3], maxiter=0, warn_convergence=False)
    z = np.sort(2 / 0.3 * np.sinh(np.log((endog + 1) / 1e9) / 2))
    logs = stats.norm.logcdf(z) + stats.norm.logsf(z[::-1])
    classical = -400 - logs @ np.arange(1, 800, 2) / 400
    assert_allclose(anderson_darling(fit._fit.law(), fit._fit.sample.rows), classical, rtol=1e-6)


def test_goodness_of_fit_ignores_the_order_of_rows(heart):
    first, second = (
        bsm.discrete_weibull("survival ~ age", rows, event="censors").fit().test_fit(99, rng=1)
        for rows in (heart, heart.sample(frac=1, random_state=0))
    )
    assert first.pvalue == second.pvalue and first.statistic == pytest.approx(second.statistic)


def test_misfit_shows_through_heavy_censoring():
    model = bsm.DiscreteWeibull(
        [24, 25, 26, 50], event=[1, 1, 1, 0], freq_weights=[20, 20, 20, 1000]
    )
    assert model.fit().test_fit(rng=0).pvalue <= 0.01


def test_influence_against_leaving_rows_out(family):
    frame, keywords = lives(family, 120), FIXED.get(family, {})
    fit = build(family, "everything", frame, **keywords).fit()
    exact, quick = fit.get_influence(), fit.get_influence(refit=False)
    table = exact.summary_frame()
    for label in (table.cooks_d.idxmax(), 100, 130):
        less = frame.assign(w=frame.w - (frame.index == label))
        move = fit.params - build(family, "everything", less[less.w > 0], **keywords).fit().params
        assert_allclose(table.loc[label][:4], move / fit.bse, atol=1e-7)
        assert_allclose(
            table.cooks_d[label], move @ np.linalg.solve(fit.cov_params(), move) / 4, 1e-5
        )
    assert_allclose(quick.dfbetas, exact.dfbetas, rtol=0.25, atol=0.005)
    assert_allclose(table.hat_diag @ frame.w, 4, rtol=1e-6)


def test_rootogram_counts(family):
    frame = lives(family, 200, 5.0)
    fit = build(family, "censored", frame, **FIXED.get(family, {})).fit()
    table, law = (
        fit.get_rootogram([0, 2, 5, 12]),
        cases.scipy_law(family, "censored", frame, fit.params),
    )
    edges = np.array([[0], [2], [5], [12], [np.inf]])

    def shares(start):
        return -np.diff(law.sf(np.maximum(edges, start.to_numpy())), axis=0) / law.sf(
            start.to_numpy()
        )

    assert_allclose(table.expected, shares(frame.entry).sum(1))
    seen = np.histogram(frame.seen[frame.failed], edges.ravel())[0]
    assert_allclose(table.observed, seen + shares(frame.seen)[:, ~frame.failed].sum(1))


def test_rootogram_bins_millions():
    table = bsm.discrete_bs("y ~ x", lives("bs", 500, 3e6)).fit().get_rootogram()
    assert 8 <= len(table) <= 30 and table.expected.max() < 100
    assert_allclose(table[["observed", "expected"]].sum(), 500)


def test_survival_against_statsmodels():
    frame = lives("bs", 150)
    fit = bsm.discrete_bs("seen ~ 1", frame, event="failed", entry="entry", freq_weights="w").fit()
    full, table = frame.loc[frame.index.repeat(frame.w)], fit.get_survival()
    # A unit running at c was last at risk of failing at c - 1.
    theirs = SurvfuncRight(full.seen - 0.5 * ~full.failed, full.failed, entry=full.entry - 0.75)
    assert_allclose(table.kaplan_meier[theirs.surv_times], theirs.surv_prob, atol=1e-12)
    assert_allclose(
        table.fitted,
        stats.fatiguelife.sf(
            table.index + 1, fit.params["alpha"], scale=np.exp(fit.params.iloc[0])
        ),
    )


def test_turnbull_maximizes_the_nonparametric_likelihood():
    lower, upper, weights = [0, 1, 0, 2, 1, 3], [0, 2, 1, np.inf, 1, 3], [2, 3, 1, 4, 1, 1]
    inside = np.array(
        [[low <= k <= high for k in range(4)] for low, high in zip(lower, upper, strict=True)]
    )

    def mass(logs):
        return np.exp(logs) / np.exp(logs).sum()

    best = optimize.minimize(lambda logs: -np.log(inside @ mass(logs)) @ weights, np.zeros(4))
    times, survival = product_limit(rows(lower, upper, weights=weights))[:2]
    assert_array_equal(times, range(4))
    assert_allclose(survival, 1 - mass(best.x).cumsum(), atol=1e-4)


def test_quantile_curves():
    frame = lives("bs", 101).assign(const=1.0)
    fit = bsm.discrete_bs("y ~ np.exp(z) + x + g", frame).fit()
    table = fit.get_quantile_curves("z", 0.1, at={"g": "b"})
    new = {"z": table.index, "x": frame.x.median(), "g": "b"}
    assert_array_equal(table[0.1], fit.predict(new, which="quantile", q=0.1))
    assert list(fit.get_quantile_curves("g").index) == ["a", "b", "c"]
    design = frame[["const", "x"]].to_numpy()
    arrays = bsm.DiscreteBS(frame.y.to_numpy(), design, exog_shape=design).fit()
    formula = bsm.discrete_bs("y ~ x", frame, shape_formula="~ x").fit()
    assert_array_equal(arrays.get_quantile_curves("x1"), formula.get_quantile_curves("x"))
    with pytest.raises(ValueError, match="not a covariate"):
        fit.plot_quantiles("w")


@pytest.mark.parametrize("family", ["bs", "weibull", "logt"])
@pytest.mark.slow
def test_plots_are_labelled_and_grey(family):
    frame, settings = lives(family, 40), dict(rcParams)
    frame.index = [f"$unit_{i}^$" for i in range(40)]
    fit = build(family, "everything", frame, **FIXED.get(family, {})).fit()
    axes = pyplot.subplots(2, 2)[1].ravel()
    draws = (
        fit.plot_worm,
        fit.plot_rootogram,
        fit.plot_survival,
        lambda ax: fit.plot_quantiles("x", ax=ax),
    )
    assert all(draw(ax=ax) is ax.figure for draw, ax in zip(draws, axes, strict=True))
    overview = fit.plot_diagnostics(19, rng=0, band="simultaneous")
    assert "simultaneous" in overview.axes[0].get_legend().get_texts()[0].get_text()
    for ax in [*axes, *overview.axes]:
        assert ax.get_xlabel() and ax.get_ylabel()
    named = [[t.get_text().replace("\\", "") for t in ax.texts] for ax in overview.axes]
    worst = fit.envelope(n_sim=39, rng=0).observed.abs().idxmax()
    assert worst in named[0] and worst in named[2] and fit.resid_cox_snell.idxmax() in named[1]
    assert fit.get_influence().summary_frame().cooks_d.idxmax() in named[3]
    assert [sum(bool(text.arrow_patch) for text in axes[i].texts) for i in (0, 3)] == [3, 3]
    if family == "bs":
        for figure in (axes[0].figure, overview):
            figure.canvas.draw()
            pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]
            assert np.ptp(pixels, axis=-1).max() == 0
    assert dict(rcParams) == settings


def test_a_fit_without_a_maximum_can_be_looked_at():
    fit = bsm.DiscreteBS(np.r_[np.zeros(70), 1:31]).fit(warn_convergence=False)
    assert "no maximum" in fit.plot_diagnostics().axes[3].texts[0].get_text()


def test_large_plots_refit_nothing(monkeypatch):
    fit = bsm.discrete_bs("y ~ x", lives("bs", 6000)).fit()
    monkeypatch.delattr(replicates, "refit")
    legend = fit.plot_diagnostics().axes[1].get_legend().get_texts()[0].get_text()
    assert "parameters known" in legend
