"""Poisson and the negative binomial, against mpmath, SciPy and statsmodels."""

import io

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm


def counts(alpha=0.5, rows=150, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "t": rng.uniform(0.5, 2, rows)})
    data = data.assign(g=rng.choice(["a", "b", "c"], rows), batch=np.arange(rows) // 5)
    mean = data.t * np.exp(1 + 0.4 * data.x)
    y = (
        rng.poisson(mean * rng.gamma(1 / alpha, alpha, rows))
        if alpha
        else rng.binomial(20, mean / 20)
    )
    return data.assign(y=y, w=1 + data.batch % 3)


def law_of(mean, alpha, **keywords):
    return bsm.NegativeBinomial([0, 1, 5]).get_distribution(
        [np.log(mean), alpha], [[1]], **keywords
    )


def exact_logs(k, mean, alpha):
    """Return the logs of P(S = k), P(S < k) and P(S >= k). A tail is an integral over log(mean)."""
    k, r = mpmath.mpf(k), 1 / mpmath.mpf(alpha or "1e-60")
    constant = mpmath.loggamma(k + r) - mpmath.loggamma(r) - mpmath.loggamma(k + 1)

    def log_pmf(u):
        return constant + k * (u - mpmath.log(r)) - (k + r) * mpmath.log1p(mpmath.exp(u) / r)

    here, side = mpmath.mpf(np.log(mean)), 1 if mean > k else -1
    length = 1 / (abs(k - mean) / (1 + mean / r) + mpmath.sqrt(min(k, r, 1e9)))
    cuts = [here + side * length * c for c in (0, 1, 2, 4, 8, 16, 32, 64, 128, 512, 4096)]
    scaled = mpmath.quad(lambda u: mpmath.exp(log_pmf(u) - log_pmf(here)), cuts, maxdegree=4)
    tail = log_pmf(here) + mpmath.log(k * abs(scaled))
    return [float(v) for v in (log_pmf(here), *(tail, mpmath.log1p(-mpmath.exp(tail)))[::side])]


@pytest.mark.parametrize(
    "alpha",
    [0, 1e-12, *(pytest.param(a, marks=pytest.mark.slow) for a in (1e-7, 2e-4, 0.01, 0.7, 20))],
)
@pytest.mark.parametrize(
    "mean", [1e-3, 4, *(pytest.param(m, marks=pytest.mark.slow) for m in (700, 3e4)), 1e9]
)
@pytest.mark.slow
@pytest.mark.lower_bounds
def test_ten_digits_in_both_tails(mean, alpha):
    sd, law = np.sqrt(mean + alpha * mean**2), law_of(mean, alpha)
    for k in np.unique(np.maximum(np.ceil(mean + sd * np.array([-40, -3, 0.5, 6, 60])), 1)):
        with mpmath.workdps(100 if alpha == 0 else 40):
            expected = exact_logs(k, mean, alpha)
        found = law.logpmf(k), law.logcdf(k - 1), law.logsf(k - 1)
        # The mean itself is known to 16 digits, which a far tail of 1e9 counts magnifies.
        assert_allclose(
            np.ravel(found), expected, 1e-10 * (1 + 60 * (np.abs(expected) < 1e-3)).max(), 1e-300
        )


@pytest.mark.parametrize("entry", [0, 1, 7])
def test_moments_and_quantiles(entry):
    law, twin, k = (
        law_of(3.5, 0.6, entry=entry),
        stats.nbinom(1 / 0.6, 1 / 3.1),
        np.arange(entry, 400),
    )
    pmf = twin.pmf(k) / twin.sf(entry - 1)
    mean, variance = k @ pmf, (k - k @ pmf) ** 2 @ pmf
    skew = (k - mean) ** 3 @ pmf / variance**1.5
    assert_allclose(np.ravel(law.stats("mvs")), [mean, variance, skew], 1e-10)
    assert_allclose(law.entropy(), stats.entropy(pmf), 1e-10)
    assert law.mode() == k[pmf.argmax()]
    q = np.array([0.01, 0.5, 0.999])
    assert_allclose(np.ravel(law.ppf(q[:, None])), k[np.searchsorted(pmf.cumsum(), q)])
    assert repr(law).startswith("nb2(mean=[3.5], alpha=0.6")


@pytest.mark.parametrize("method", ["poisson", "nb2", "nb1"])
def test_derivatives_with_censoring_and_truncation(method):
    data = counts(rows=40).eval("y = y + 1")
    data["high"] = np.select(
        [data.batch % 3 == 1, data.batch % 3 == 2], [data.y + 3, np.inf], data.y
    )
    keywords = {"upper": "high", "entry": 1, "rounding": "down"}
    model, params = bsm.poisson("y ~ x", data, **keywords), np.array([1.0, 0.3])
    if method != "poisson":
        model = bsm.negativebinomial(
            "y ~ x", data, shape_formula="~ t", loglike_method=method, **keywords
        )
        params = np.r_[params, -0.5, 0.2]
    assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, 1e-5, centered=True), 1e-6
    )
    assert_allclose(
        model.hessian(params), approx_fprime(params, model.score, 1e-5, centered=True), 1e-5
    )


@pytest.mark.parametrize("method", ["poisson", "nb2", "nb1"])
def test_statsmodels_agrees(method):
    data, own = counts(), {} if method == "poisson" else {"loglike_method": method}
    name = "poisson" if method == "poisson" else "negativebinomial"
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": data.batch}}
    for options in ({}, robust):
        ours = getattr(bsm, name)("y ~ x * g", data, exposure="t", **own).fit(**options)
        model = getattr(smf, name)("y ~ x * g", data, exposure=data.t, **own)
        theirs = model.fit(ours.params, method="newton", disp=False, **options)
        for member in ("params", "bse", "llf", "aic", "bic", "df_model", "resid", "resid_pearson"):
            assert_allclose(getattr(ours, member), getattr(theirs, member), 1e-6, err_msg=member)
    assert_allclose(ours.predict(), theirs.predict(), 1e-6)
    assert_allclose(ours.llnull, theirs.llnull, 1e-6)


def test_residuals_are_a_glms():
    data = counts()
    for ours in (
        f("y ~ x", data, freq_weights="w").fit() for f in (bsm.poisson, bsm.negativebinomial)
    ):
        alpha = ours.params.get("alpha")
        family = sm.families.NegativeBinomial(alpha=alpha) if alpha else sm.families.Poisson()
        glm = smf.glm("y ~ x", data, family=family, freq_weights=data.w).fit(tol=1e-13)
        assert_allclose(ours.resid_deviance, glm.resid_deviance, 1e-6)
        assert_allclose(ours.resid_pearson, glm.resid_pearson, 1e-6)
        assert_allclose(ours.fittedvalues, glm.fittedvalues, 1e-6)


def test_zeros_and_truncation_agree_with_statsmodels():
    data = counts().eval("y = y * (batch % 4 > 0)")
    exog, positive = sm.add_constant(data[["x"]]), data.y > 0
    ours = bsm.poisson("y ~ x", data, zero_formula="~ x").fit()
    theirs = sm.ZeroInflatedPoisson(data.y, exog, exog_infl=exog)
    assert_allclose(ours.llf, theirs.loglike(np.roll(ours.params, 2)))
    assert_allclose(theirs.score(np.roll(ours.params, 2)), 0, atol=1e-5)
    hurdle = bsm.negativebinomial("y ~ x", data, hurdle=True).fit()
    truncated = sm.TruncatedLFNegativeBinomialP(data.y[positive], exog[positive])
    assert_allclose(truncated.score(hurdle.params.to_numpy()[:3]), 0, atol=1e-4)


@pytest.mark.parametrize(
    "keywords", [{}, {"loglike_method": "nb1"}, {"shape_formula": "~ x"}, {"entry": 1}]
)
def test_without_overdispersion_alpha_is_on_its_bound(keywords):
    data = counts(alpha=0).query(f"y >= {keywords.get('entry', 0)}")
    fit = bsm.negativebinomial("y ~ x", data, exposure="t", **keywords).fit()
    plain = bsm.poisson("y ~ x", data, exposure="t", entry=keywords.get("entry")).fit()
    assert fit.converged and "alpha is estimated as 0" in fit.notes[0]
    assert_allclose([fit.params[:2], fit.bse[:2]], [plain.params, plain.bse], 1e-7)
    assert np.isnan(fit.bse[2:]).all()
    fit.save(file := io.BytesIO())
    frames = (
        each.get_prediction(entry=1).summary_frame()
        for each in (bsm.load(io.BytesIO(file.getvalue())), plain)
    )
    assert_allclose(*frames, 1e-6)
    if "shape_formula" not in keywords:
        assert fit.params["alpha"] == 0 and bsm.lr_test(plain, fit).pvalue == 1
        low, high = fit.profile_conf_int().loc["alpha"]
        assert low == 0
        drop = 2 * (fit.llf - fit.model.fit_constrained(f"alpha = {high}").llf)
        assert_allclose(drop, stats.chi2.isf(0.05, 1), 1e-4)


def test_the_test_of_overdispersion_allows_for_the_bound():
    data = counts(alpha=0.08)
    small, large = (
        f("y ~ x", data, exposure="t").fit() for f in (bsm.poisson, bsm.negativebinomial)
    )
    test = bsm.lr_test(small, large)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (large.llf - small.llf), 1) / 2)
    assert_allclose(large.lr_test_terms().pvalue["alpha"], test.pvalue)
    with pytest.raises(ValueError, match="variance of nb1"):
        bsm.lr_test(
            bsm.negativebinomial("y ~ 1", data, exposure="t", loglike_method="nb1").fit(), large
        )


@pytest.mark.parametrize("model", [bsm.poisson, bsm.negativebinomial])
def test_a_level_of_zeros_is_an_edge(model):
    data = counts().eval("y = y * (g != 'c')")
    with pytest.warns(ConvergenceWarning, match="g = 'c' are all zero"):
        fit = model("y ~ x + g", data).fit()
    rest = model("y ~ x + g", data.query("g != 'c'")).fit()
    assert_allclose([fit.llf, fit.bse["x"]], [rest.llf, rest.bse["x"]], 1e-6)


def test_a_new_groups_chances_far_in_the_tail():
    model = bsm.poisson("y ~ 1", counts(), groups="batch")
    k, scores = np.array([0, 3, 60, 900]), np.linspace(-9, 9, 20_001)
    expected = (
        stats.poisson.pmf(k[:, None], np.exp(0.5 + 1.3 * scores)) @ stats.norm.pdf(scores) * 9e-4
    )
    assert_allclose(model.predict([0.5, 1.3], [[1]], which="prob", y_values=k)[0], expected, 1e-8)


def test_comparisons_give_counts_every_keyword_but_the_parametrization():
    data, names = counts(), ["bs", "poisson", "negativebinomial"]
    keywords = {"freq_weights": "w", "hurdle": True}
    table = bsm.compare_families("y ~ x", data, families=names, parametrization="scale", **keywords)
    assert_allclose(table.llf["Poisson"], bsm.poisson("y ~ x", data, **keywords).fit().llf)
    with pytest.raises(NotImplementedError, match="Poisson is not available with shape_formula="):
        bsm.compare_families("y ~ x", data, families=names, shape_formula="~ x")


@pytest.mark.parametrize("name", ["poisson", "negativebinomial"])
def test_penalties_dask_and_scikit_learn(name):
    data = counts()
    model = getattr(bsm, name)("y ~ x + t", data, exposure="t")
    params = model.fit_regularized(alpha=0.05, L1_wt=0).params.to_numpy()
    assert_allclose(model.score(params)[:3] / 150, 0.05 * params[:3] * [0, 1, 1], atol=1e-6)
    pytest.importorskip("sklearn")
    estimator = bsm.estimator.LifetimeRegressor(name, 0.05).fit(
        data[["x", "t"]], data.y, exposure=data.t
    )
    assert_allclose(
        estimator.predict(data[["x", "t"]], exposure=data.t), model.predict(params), 1e-6
    )
    frame = pytest.importorskip("dask.dataframe").from_pandas(data, 3)
    far = bsm.distributed.fit("y ~ x + t", frame, type(model), client="sync", exposure="t")
    assert_allclose(far.params, model.fit().params, 1e-7)


def test_refusals():
    for y in ([1, 2.5, 3], [1, -2, 3]):
        with pytest.raises(ValueError, match=r"whole|negative"):
            bsm.Poisson(y)
    with pytest.raises(ValueError, match="Use one of 'nb2', 'nb1'"):
        bsm.NegativeBinomial([1, 2, 3], loglike_method="geometric")
    with pytest.raises(NotImplementedError, match="parametrization='scale'"):
        bsm.Poisson([1, 2, 3], parametrization="scale")
    with pytest.raises(NotImplementedError, match="not available with Poisson"):
        bsm.zero_failure_bound([5], shape=2, model=bsm.Poisson)


@pytest.mark.lower_bounds
def test_censored_counts_near_a_million():
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(20, 20 / (20 + 1e6), 60)
    seen = counts < 1.2e6
    res = bsm.NegativeBinomial(np.minimum(counts, 1.2e6), event=seen).fit()
    size = 1 / res.params[1]
    law = stats.nbinom(size, size / (size + np.exp(res.params[0])))
    assert_allclose(res.llf, law.logpmf(counts[seen]).sum() + np.sum(~seen) * law.logsf(1.2e6 - 1))


@pytest.mark.parametrize("mean", [1e7, 1e10])
def test_groups_of_huge_counts(mean):
    rng, groups = np.random.default_rng(0), np.arange(60) // 5
    counts = rng.poisson(mean * np.exp(0.3 * rng.normal(size=12))[groups])
    res = bsm.Poisson(counts, groups=groups).fit()
    # Each group's own mean is as good as known, so these are a sample of a log-normal.
    logs = np.log(np.bincount(groups, counts) / 5)
    assert_allclose(res.params, [logs.mean(), logs.std()], rtol=1e-5)
    law = stats.lognorm(logs.std(), scale=np.exp(logs.mean()))
    assert_allclose(res.predict([[1]], which="cdf", y_values=mean), law.cdf(mean), rtol=1e-4)


def test_what_statsmodels_has_and_these_lack_is_refused():
    res = bsm.poisson("y ~ x", counts()).fit()
    for ask in (
        lambda: res.lnalpha,
        res.predict_prob,
        lambda: res.get_influence().resid_studentized,
    ):
        with pytest.raises((ValueError, NotImplementedError), match=r"available|has no alpha"):
            ask()


def test_no_rows_have_no_predictions():
    data = counts()
    res = bsm.discrete_bs("y ~ x", data, exposure="t").fit()
    for found in (res.get_prediction(data[:0]), res.get_contrast(data[:0], data[:0])):
        assert found.summary_frame().shape == (0, 4) and res.predict(data[:0]).empty
