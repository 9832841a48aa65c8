"""Covariances, tests, profile intervals and the bootstrap."""

import pickle

import cases
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, jacobian, lives
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats import sandwich_covariance as sandwich
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm


def test_sandwiches_match_statsmodels_on_the_expanded_rows(family):
    frame = lives(family, 90).assign(site=lambda f: f.index % 23, g=lambda f: f.index // 4)
    model = build(family, "everything", frame, **FIXED.get(family, {}))
    plain = model.fit()
    scores = jacobian(lambda p: cases.scipy_loglikes(family, "everything", frame, p), plain.params)
    scores = (scores / frame.w.to_numpy()[:, None]).repeat(frame.w, axis=0)
    parts = scores, plain.cov_params().to_numpy()
    site, g = (pd.factorize(frame[name].repeat(frame.w))[0] for name in ("site", "g"))
    expected = [
        ("HC0", None, sandwich.cov_white_simple(parts, use_correction=False)),
        ("hc1", None, sandwich.cov_white_simple(parts, use_correction=True)),
        ("cluster", {"groups": "site"}, sandwich.cov_cluster(parts, site)),
        (
            "cluster",
            {"groups": frame[["site", "g"]]},
            sandwich.cov_cluster_2groups(parts, site, g)[0],
        ),
        ("HAC", {"maxlags": 3}, sandwich.cov_hac_simple(parts, 3, use_correction=False)),
    ]
    for cov_type, keywords, cov in expected:
        fit = model.fit(cov_type=cov_type, cov_kwds=keywords)
        assert_allclose(fit.cov_params(), cov, rtol=1e-5, atol=1e-9, err_msg=cov_type)
        assert f"covariance type: {cov_type.lower()}" in " ".join(
            str(fit.summary()).lower().split()
        )
    assert_allclose(plain.covjhj, expected[0][2], rtol=1e-5, atol=1e-9)
    assert_allclose(plain.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-5, atol=1e-9)
    ratio = parts[1] @ scores.T @ scores
    assert_allclose(plain.info_criteria("tic"), -2 * plain.llf + 2 * np.trace(ratio), rtol=1e-7)
    assert_allclose(
        plain.info_criteria("gbic")[0], plain.bic - np.log(np.linalg.det(ratio)), rtol=1e-7
    )


def test_groups_are_aligned_like_any_column(family, model):
    frame = lives(family, 90).assign(site=lambda f: f.index % 7)
    frame.loc[[103, 130], "x"] = np.nan
    keep, keywords = frame.z > -0.6, FIXED.get(family, {})
    clean = frame[keep].dropna()

    def errors(data, groups, **more):
        fit = model.from_formula("y ~ x", data, **keywords, **more)
        return fit.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse

    expected = errors(clean, clean.site.to_numpy())
    for groups in (
        "site",
        frame.site,
        frame.site[::-1],
        list(frame.site),
        frame.site[keep].to_numpy(),
    ):
        assert_allclose(errors(frame, groups, subset=keep), expected)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"cov_type": "HC3"}, ValueError, "'HC3' is not available"),
        ({"cov_type": "cluster"}, ValueError, "groups"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1] * 62}}, ValueError, "two groups"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1, 2, 3]}}, ValueError, "has 3 rows"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlag": 2}}, TypeError, "maxlags"),
        ({"covtype": "HC0"}, TypeError, "cov_type"),
        ({"method": "irls"}, ValueError, "not known"),
        ({"start_params": [1, 2]}, ValueError, "3 values"),
        ({"start_params": [1, 2, -1]}, ValueError, "above 0"),
    ],
)
def test_bad_fit_options(strikes, keywords, error, message):
    with pytest.raises(error, match=message):
        bsm.discrete_bs("duration ~ iprod", strikes).fit(**keywords)


@pytest.mark.parametrize(
    "method", ["nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize"]
)
def test_other_optimizers_reach_the_maximum(method, capsys):
    frame = lives("bs")
    model = bsm.discrete_bs("y ~ x + z + g + w", frame)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    fit = model.fit(method=method)
    assert fit.converged and len(fit.params) == 7 and fit.mle_settings["optimizer"] == method
    assert_allclose(fit.params, model.fit().params, rtol=1e-7)
    assert capsys.readouterr().out == ""
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_callback_display_and_iteration_limit(strikes, capsys):
    model, seen = bsm.discrete_weibull("duration ~ iprod", strikes), []
    fit = model.fit(callback=seen.append, retall=True, disp=True)
    assert_allclose(seen[-1], fit.params, rtol=1e-6)
    assert len(fit.mle_retvals["allvecs"]) == len(seen) and "-290.515" in capsys.readouterr().out
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        assert not model.fit(method="nm", maxiter=3).converged


def test_wald_tests(family, model, engine):
    frame = lives(family)
    fit = model.from_formula(
        "y ~ C(g, Sum) + x", frame, shape_formula="~ g", **FIXED.get(family, {})
    ).fit(use_t=False)
    params, cov = fit.params.to_numpy(), fit.cov_params().to_numpy()
    prefix = fit.params.index[4].split(":")[0]

    def wald(columns):
        return params[columns] @ np.linalg.solve(cov[np.ix_(columns, columns)], params[columns])

    table = fit.wald_test_terms().table
    assert_allclose(
        table.statistic[["C(g, Sum)", "x", f"{prefix}:g"]], [wald([1, 2]), wald([3]), wald([5, 6])]
    )
    assert_allclose(table.pvalue["C(g, Sum)"], stats.chi2.sf(wald([1, 2]), 2))
    assert_allclose(fit.wald_test(f"{prefix}:g[T.b] = 0, x = 0").statistic, wald([3, 5]))
    assert_allclose(fit.f_test("x = 0").pvalue, stats.f.sf(wald([3]), 1, fit.df_resid))
    assert_allclose(fit.t_test("x = 0.4").tvalue.item(), (params[3] - 0.4) / fit.bse["x"])
    other = model.from_formula(
        "y ~ g + x", frame, shape_formula="~ g", **FIXED.get(family, {})
    ).fit(use_t=False)
    pairs = fit.t_test_pairwise("C(g, Sum)").result_frame
    assert list(pairs.index) == ["b-a", "c-a", "c-b"]
    assert_allclose(
        pairs[["coef", "std err"]][:2].T, [other.params[1:3], other.bse[1:3]], rtol=1e-6
    )
    assert_allclose(
        fit.t_test_pairwise(f"{prefix}:g").result_frame.coef["c-b"], params[6] - params[5]
    )


def test_score_test(family, model):
    frame, keywords = lives(family), FIXED.get(family, {})
    small = model.from_formula("y ~ x", frame, **keywords).fit(use_t=False)
    large = model.from_formula("y ~ x + z + w", frame, **keywords)
    at = np.insert(small.params.to_numpy(), 2, [0, 0])
    score = jacobian(large.loglike, at, 1e-4)
    inverse = np.linalg.inv(-jacobian(large.score, at, 1e-4))
    statistic, pvalue, df = small.score_test(frame[["z", "w"]][::-1])
    assert_allclose(
        [statistic, pvalue, df], [score @ inverse @ score, stats.chi2.sf(statistic, 2), 2], 1e-5
    )
    assert_allclose(
        large.fit(use_t=False).score_test(params_constrained=at, k_constraints=2).statistic,
        statistic,
    )
    each = large.score_obs(at) @ inverse[:, 2:4]
    robust = each.sum(0) @ np.linalg.solve(each.T @ each, each.sum(0))
    assert_allclose(small.score_test(frame[["z", "w"]], cov_type="HC0").statistic, robust, 1e-5)
    separate = small.score_test(frame[["z", "w"]], hypothesis="separate").statistic
    assert_allclose(separate[1] ** 2, small.score_test("w").statistic)
    assert np.array_equal(np.sign(separate), np.sign(score[2:4]))


def test_null_model(strikes):
    fit = bsm.discrete_bs("duration ~ iprod", strikes).fit()

    def cost(logs):
        alpha, beta = np.exp(logs)
        cdf = stats.fatiguelife(alpha, scale=beta).cdf
        return -np.log(cdf(strikes.duration + 1) - cdf(strikes.duration)).sum()

    llnull = -optimize.minimize(cost, [0, 3]).fun
    assert_allclose(
        [fit.llnull, fit.llr, fit.prsquared], [llnull, 2 * (fit.llf - llnull), 1 - fit.llf / llnull]
    )
    fit.set_null_options(llnull=-300.0)
    assert fit.llr == 2 * (fit.llf + 300)
    fit.set_null_options(method="bfgs")
    assert_allclose([fit.llnull, fit.res_null.llf], llnull)
    assert np.isnan(
        bsm.discrete_bs("duration ~ 0 + iprod", strikes).fit(warn_convergence=False).llr_pvalue
    )


def test_profile_limits_are_where_the_likelihood_drops(family):
    frame = lives(family, 40)
    fit = build(family, "censored", frame, **FIXED.get(family, {})).fit()
    for which, limits in enumerate(fit.profile_conf_int(0.1).to_numpy()):
        assert limits[0] < fit.params.iloc[which] < limits[1]
        for limit in limits:

            def cost(rest, which=which, limit=limit):
                with np.errstate(all="ignore"):
                    total = cases.scipy_loglikes(
                        family, "censored", frame, np.insert(rest, which, limit)
                    ).sum()
                return -total if np.isfinite(total) else 1e9

            best = optimize.minimize(
                cost, np.delete(fit.params.to_numpy(), which), method="L-BFGS-B"
            )
            assert 2 * (fit.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


def test_profile_limits_can_be_open(strikes):
    fit = bsm.DiscreteBS(
        [3, 9, 20, 45, 60], event=[1, 1, 1, 1, 0], freq_weights=[1, 1, 1, 1, 3]
    ).fit()
    assert fit.converged and np.array_equal(fit.profile_conf_int()[:, 1], [np.inf, np.inf])
    assert bsm.discrete_logt("duration ~ 1", strikes).fit().profile_conf_int().loc[
        "df", 1
    ] == pytest.approx(100)


@pytest.mark.parametrize("method", ["rows", "parametric"])
@pytest.mark.slow
def test_bootstrap_errors_match_asymptotic_ones(family, method):
    fit = build(family, "censored", lives(family, 250), **FIXED.get(family, {})).fit()
    boot = fit.bootstrap(60, method, rng=1)
    mean, std, draws = boot
    assert (boot.n_failed, draws.shape) == (0, (60, 3))
    assert_allclose(std, fit.bsejhj if method == "rows" else fit.bse, rtol=0.3)
    assert (abs(mean - fit.params) < 0.6 * fit.bse).all()
    assert (boot.conf_int()[0] < fit.params).all() and (fit.params < boot.conf_int()[1]).all()


def test_bootstrap_resamples_whole_rows():
    frame = lives("bs", 50)
    fit = build("bs", "everything", frame).fit()
    source = np.random.default_rng(np.random.default_rng(9).integers(2**63, size=4))
    counts = source.multinomial(frame.w.sum(), frame.w / frame.w.sum(), 3)
    refits = [
        build("bs", "everything", frame.loc[frame.index.repeat(c)].assign(w=1)).fit()
        for c in counts
    ]
    assert_allclose(fit.bootstrap(3, rng=9).params, [refit.params for refit in refits], rtol=1e-7)


def test_bootstrap_counts_failures():
    fit = bsm.DiscreteBS([4, 4, 4, 5, 5, 9]).fit()
    with pytest.warns(ConvergenceWarning, match="of 300 replicates"):
        boot = fit.bootstrap(300, rng=0)
    # A resample fails if it lacks the 9, or holds nothing else.
    assert abs(boot.n_failed - 300 * (5 / 6) ** 6) < 25
    assert len(boot.params) == 300 - boot.n_failed and f"{boot.n_failed} failed" in repr(boot)


def test_negative_eigenvalues_are_set_to_zero(d):
    model, groups = bsm.discrete_bs("y ~ x + z", d), np.c_[d.index % 3, d.index // 70]
    plain = model.fit()
    parts = plain.score_obsv, plain.cov_params().to_numpy()
    uniform = sandwich.weights_uniform
    for cov_type, options, raw in (
        ("cluster", {"groups": groups}, sandwich.cov_cluster_2groups(parts, *groups.T)[0]),
        ("HAC", {"maxlags": 90, "kernel": "uniform"}, sandwich.cov_hac(parts, 90, uniform, False)),
    ):
        with pytest.warns(ValueWarning, match="negative eigenvalues"):
            fit = model.fit(cov_type=cov_type, cov_kwds=options)
        values, vectors = np.linalg.eigh(raw)
        assert values[0] < 0 and "negative eigenvalues" in str(fit.summary())
        assert_allclose(fit.cov_params(), vectors * values.clip(0) @ vectors.T, atol=1e-10)


def test_score_tests_use_the_fits_options(d):
    model = bsm.discrete_bs("y ~ x", d)
    for cov_type, again in (("nonrobust", {}), ("HC0", {}), ("cluster", {"groups": "age"})):
        plain, scaled = (
            model.fit(cov_type=cov_type, cov_kwds={**again, **more}).score_test("z", cov_kwds=again)
            for more in ({}, {"scaling_factor": 4})
        )
        assert_allclose(plain.statistic, 4 * scaled.statistic)
    named, own, other = (
        model.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "kernel": kernel})
        for kernel in ("uniform", lambda lags: np.ones(lags + 1), "bartlett")
    )
    own = pickle.loads(pickle.dumps(own))
    assert own.score_test(d.z) == named.score_test("z") != other.score_test("z")
