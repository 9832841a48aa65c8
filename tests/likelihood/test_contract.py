"""What all families promise, with every kind of row."""

import inspect
import itertools

import cases
import mpmath as mp
import numpy as np
import oracle
import pytest
from cases import FIXED, SETUPS, SHAPES, build, jacobian, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.base.model import GenericLikelihoodModel

import bsd_statsmodels as bsm

every_setup = pytest.mark.parametrize("setup", SETUPS)


@every_setup
def test_likelihood_derivatives_and_maximum(family, setup):
    frame = lives(family)
    model = build(family, setup, frame)
    fit = model.fit()
    assert isinstance(model, GenericLikelihoodModel) and fit.converged

    def rows(params):
        return cases.scipy_loglikes(family, setup, frame, params)

    away = fit.params.to_numpy() * 1.03
    assert_allclose(model.loglikeobs(away), rows(away), rtol=1e-8, atol=1e-12)
    assert_allclose(model.score_obs(away), jacobian(rows, away, 3e-4), rtol=1e-5, atol=1e-6)
    assert_allclose(model.score(away), model.score_obs(away).sum(0), rtol=1e-9)
    assert_allclose(model.hessian(away), jacobian(model.score, away, 1e-4), rtol=1e-6, atol=1e-6)
    assert_allclose(fit.llf, rows(fit.params).sum(), rtol=1e-10)
    free = fit.bse.notna().to_numpy()
    assert_allclose(jacobian(rows, fit.params, 3e-4).sum(0)[free], 0, atol=1e-4)
    cov = np.linalg.inv(-model.hessian(fit.params)[np.ix_(free, free)])
    assert_allclose(fit.bse[free], np.sqrt(np.diag(cov)), rtol=1e-7)
    units = cases.bounds(setup, frame)[3].sum()
    assert (fit.nobs, fit.df_resid) == (units, units - len(away))
    assert_allclose([fit.aic, fit.bic], -2 * fit.llf + len(away) * np.array([2, np.log(units)]))


def test_derivatives_at_a_billion_cycles_and_in_the_tails(family, model):
    endog, x = [1, 10**6, 7 * 10**8, 10**9, 3 * 10**9, 10**11], [0, 1, -1, 0.5, 0, 2]
    params = [np.log(1e9) + 0.01, 0.2, *SHAPES[family]]
    built = model(endog, np.column_stack([np.ones(6), x]))
    scores, hessian = [], 0
    for y, value in zip(endog, x, strict=True):
        _, gradient, second = oracle.derivatives(
            lambda a, b, *s, y=y, v=value: oracle.log_interval(family, y, y, a + b * mp.mpf(v), *s),
            params,
        )
        scores.append(gradient)
        hessian = hessian + second
    assert_allclose(built.score_obs(params), scores, rtol=1e-7, atol=1e-9)
    assert_allclose(built.hessian(params), hessian, rtol=1e-7)


@pytest.mark.parametrize("scale", [0.8, 1e9])
def test_recovers_the_truth_at_any_scale(family, model, scale):
    fit = model.from_formula("y ~ x", lives(family, 1500, scale)).fit()
    assert fit.converged
    assert (np.abs(fit.params - [np.log(scale), 0.4, *SHAPES[family]]) < 4 * fit.bse).all()


@pytest.mark.slow
def test_every_combination_of_keywords(family, model):
    frame = lives(family, 60)
    expanded = frame.loc[frame.index.repeat(frame.w)]
    responses = [("late", {}), ("seen", {"event": "failed"}), ("low", {"upper": "high"})]
    choices = itertools.product(responses, [None, "entry"], [None, "~ z"])
    for (response, bounds), entry, shape in choices:
        keywords = {**bounds, "entry": entry, "shape_formula": shape, **FIXED.get(family, {})}
        keywords["rounding"] = "down"
        fit = model.from_formula(f"{response} ~ x", frame, freq_weights="w", **keywords).fit(
            use_t=False
        )
        full = model.from_formula(f"{response} ~ x", expanded, **keywords).fit()
        for name in ("params", "bse", "llf", "nobs", "bic", "bsejhj", "df_resid"):
            assert_allclose(getattr(fit, name), getattr(full, name), rtol=1e-7, err_msg=name)
        keywords["shape_formula"] = None
        # A component may need covariates to be identified. Its null model still has a height.
        null = model.from_formula(f"{response} ~ 1", expanded, **keywords)
        assert_allclose(fit.llnull, null.fit(warn_convergence=False).llf)
        assert_allclose(fit.llr_pvalue, stats.chi2.sf(2 * (fit.llf - fit.llnull), 1 + bool(shape)))
        assert_array_equal(
            fit.predict(frame[:3], which="median"), full.predict(frame[:3], which="median")
        )
        assert (
            fit.resid_quantile.index.equals(frame.index) and np.isfinite(fit.resid_quantile).all()
        )
        draws = fit.simulate(5, rng=1)
        assert draws.shape == (60, 5) and draws.ge(frame.entry if entry else 0, axis=0).all().all()


@every_setup
def test_residuals_follow_their_laws(family, setup):
    frame = lives(family, 3000, 4.0, seed=1)
    fit = build(family, setup, frame, **FIXED.get(family, {})).fit()
    law = cases.scipy_law(family, setup, frame, fit.params)
    low, high, entry, _ = cases.bounds(setup, frame)
    start, end = law.sf(low) / law.sf(entry), law.sf(high + 1) / law.sf(entry)
    above = stats.norm.sf(fit.resid_quantile)
    assert np.all((end - 1e-12 <= above) & (above <= start + 1e-12))
    assert stats.kstest(fit.resid_quantile, "norm").pvalue > 0.01
    assert stats.kstest(fit.get_residuals("cox_snell_randomized", rng=2), "expon").pvalue > 0.01
    assert_allclose(fit.resid_cox_snell, -np.log(np.where(high == np.inf, start, end)), atol=1e-9)
    martingale, deviance = fit.get_residuals("martingale"), fit.get_residuals("deviance")
    assert abs(martingale.mean()) < 3 * martingale.sem()
    failed = high < np.inf
    square = -2 * (martingale + np.log(np.where(failed, 1 - martingale, 1)))
    assert_allclose(deviance, np.sign(martingale) * np.sqrt(square), atol=1e-6)


def test_response_residuals_count_from_entry(family):
    frame = lives(family, 80, 6.0)
    fit = build(family, "censored", frame, **FIXED.get(family, {})).fit()
    if family == "logt":
        assert np.isinf(fit.fittedvalues).all() and np.isinf(fit.predict(frame)).all()
        assert fit.resid.isna().all() and fit.resid_pearson.isna().all()
        return
    k, law = np.arange(4000.0)[:, None], cases.scipy_law(family, "censored", frame, fit.params)
    pmf = law.pmf(k) * (k >= frame.entry.to_numpy()) / law.sf(frame.entry.to_numpy())
    mean = (k * pmf).sum(0)
    assert_allclose(fit.fittedvalues, mean, rtol=1e-9)
    later = pmf * (k >= frame.seen.to_numpy())
    seen = np.where(frame.failed, frame.seen, (k * later).sum(0) / later.sum(0))
    assert_allclose(fit.resid, seen - mean, atol=1e-8)
    assert_allclose(
        fit.resid_pearson, fit.resid / np.sqrt(((k - mean) ** 2 * pmf).sum(0)), rtol=1e-7
    )


def test_simulation_follows_the_fit(family):
    frame = lives(family, 80, 6.0)
    fit = build(family, "censored", frame, **FIXED.get(family, {})).fit()
    draws = fit.simulate(400, rng=3)
    law = cases.scipy_law(family, "censored", frame, fit.params)
    spread = draws.to_numpy().T
    mixed = law.sf(spread) - np.random.default_rng(0).random(spread.shape) * law.pmf(spread)
    assert stats.kstest((mixed / law.sf(frame.entry.to_numpy())).ravel(), "uniform").pvalue > 0.01
    assert draws.equals(fit.simulate(400, rng=np.random.default_rng(3)))


def test_an_interval_that_starts_before_entry(family, model):
    law = oracle.Continuous(family, np.e, *SHAPES[family])
    built = model([0, 3, 4, 9], upper=[5, 3, 4, 9], entry=[2, 0, 0, 0])
    expected = np.log((law.sf(2) - law.sf(6)) / law.sf(2))
    assert_allclose(built.loglikeobs([1, *SHAPES[family]])[0], expected, rtol=1e-10)


def test_weights_of_five_divide_errors_by_root_five(family, model):
    frame = lives(family, 100)
    for cov_type in ("nonrobust", "HC0"):
        one, five = (
            model.from_formula("y ~ x", frame, freq_weights=w).fit(cov_type=cov_type)
            for w in (1, 5)
        )
        assert_allclose(five.bse * np.sqrt(5), one.bse, rtol=1e-6)


def test_zero_weights_leave_rows_out(family, model):
    frame = lives(family, 80)
    frame.loc[100, ["y", "w"]] = 10**15, 0
    keywords = {"freq_weights": "w", **FIXED.get(family, {})}
    with_row, without = (
        model.from_formula("y ~ x", f, **keywords).fit() for f in (frame, frame[1:])
    )
    assert_allclose([*with_row.params, *with_row.bse], [*without.params, *without.bse], rtol=1e-7)


def test_badly_scaled_covariates(family, model):
    frame = lives(family, 300).assign(year=lambda f: 2010 + np.round(10 * f.z))
    tame = model.from_formula("y ~ x + I(year - 2010) + I((year - 2010)**2)", frame).fit()
    wild = model.from_formula("y ~ I(x * 1e6) + year + I(year**2)", frame).fit()
    assert wild.converged and np.isfinite(wild.bse[:5]).all()
    assert_allclose(wild.llf, tame.llf, rtol=1e-10)
    assert_allclose(wild.bse.iloc[[1, 3]] * [1e6, 1], tame.bse.iloc[[1, 3]], rtol=1e-6)
    joint = [fit.wald_test(np.eye(len(fit.params))[1:4]).statistic for fit in (wild, tame)]
    assert_allclose(*joint, rtol=1e-5)


def test_outliers_and_zeros(family, model):
    frame = lives(family, 150, 2.0)
    frame.loc[[100, 103], "y"] = 10**4, 10**6
    fit = model.from_formula("y ~ x", frame).fit()
    assert np.isfinite(fit.resid_quantile).all() and np.isfinite(fit.resid_cox_snell).all()
    second = {"logt": [(1, 100)], "logpe": [(1, 4)]}.get(family, [])
    limits = [(None, None), (None, None), (1e-3, None), *second]
    rival = optimize.minimize(fit.model.nloglike, fit.params, method="Nelder-Mead", bounds=limits)
    assert fit.converged and -rival.fun < fit.llf + 1e-7


def test_a_far_point_has_a_finite_residual():
    fit = bsm.DiscreteBS([250, 10, 12, 0, 10**15]).fit(
        [np.log(10), 0.5], maxiter=0, warn_convergence=False
    )
    assert fit.resid_quantile[0] == pytest.approx(9.6, abs=0.03)
    assert fit.resid_quantile[-1] == pytest.approx(2e7, rel=1e-6)
    fit = bsm.DiscreteBS([0, 1, 10**9]).fit([np.log(1e9), 0.5], maxiter=0, warn_convergence=False)
    assert fit.resid_quantile[0] == pytest.approx(-2 * np.sqrt(1e9), rel=1e-6)
    assert np.isfinite(fit.get_residuals("deviance")).all()


@pytest.mark.parametrize("seed", [0, 42])
def test_residual_draws_are_unrelated_to_common_seeds(seed):
    share = np.random.default_rng(seed).random(4000)
    endog = np.floor(stats.fatiguelife.ppf(share, 1, scale=1.5))
    fit = bsm.DiscreteBS(endog).fit()
    assert_array_equal(fit.resid_quantile, bsm.DiscreteBS(endog).fit().resid_quantile)
    for residuals in (fit.resid_quantile, fit.get_residuals(rng=seed)):
        assert abs(np.corrcoef(residuals[endog == 0], share[endog == 0])[0, 1]) < 0.1


def test_fixed_second_shapes(strikes):
    formula = "duration ~ iprod"
    normal = bsm.discrete_lognormal(formula, strikes).fit()
    power = bsm.discrete_logpe(formula, strikes, power=2).fit()
    assert list(power.params.index) == ["Intercept", "iprod", "sigma"]
    assert_allclose(power.params, normal.params * [1, 1, np.sqrt(2)], rtol=1e-8)
    assert_allclose(power.aic, normal.aic, rtol=1e-12)
    assert_allclose(
        bsm.discrete_logt(formula, strikes, df=1e4).fit().params, normal.params, rtol=2e-4
    )
    for wrong in (0, -1, np.nan, np.inf, "4", [2, 3]):
        with pytest.raises(ValueError, match="cannot be fixed"):
            bsm.discrete_logt(formula, strikes, df=wrong)
    with pytest.raises(TypeError, match="'df'"):
        bsm.discrete_bs(formula, strikes, df=4)


@pytest.mark.parametrize("rows", [200, 201])
def test_power_one_is_least_absolute_deviations(rows):
    rng = np.random.default_rng(4)
    exog = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    endog = np.floor(np.exp(exog @ [20, 0.5] + rng.laplace(0, 1.2, rows)))
    for design in (exog, exog[:, :1]):
        fit = bsm.DiscreteLogPE(endog, design, power=1).fit()
        logs, size = np.log(endog + 0.5), design.shape[1]
        cost = np.r_[np.zeros(size), np.ones(2 * rows)]
        equal = np.hstack([design, np.eye(rows), -np.eye(rows)])
        best = optimize.linprog(
            cost, A_eq=equal, b_eq=logs, bounds=[(None, None)] * size + [(0, None)] * 2 * rows
        )
        assert fit.converged
        assert_allclose(np.abs(logs - design @ fit.params[:-1]).sum(), best.fun, rtol=1e-8)
        assert_allclose(fit.bse[:-1], fit.params[-1] / np.sqrt(rows), rtol=0.35)
        assert np.isinf(fit.predict()).all() and np.isnan(fit.resid).all()


def of_every_family():
    """Return the tests above that take a family, for another module to run on its own."""
    tests = {name: test for name, test in globals().items() if name.startswith("test_")}
    return {name: t for name, t in tests.items() if "family" in inspect.signature(t).parameters}
