"""Comparison tables and tests, and other packages' tables."""

import re

import calibration
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import FIXED, lives
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.iolib.summary2 import summary_col

import bsd_statsmodels as bsm

FORMULA = "duration ~ iprod"


@pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
def test_statsmodels_counts_join_the_table():
    data = sm.datasets.randhie.load_pandas().data[:1500]
    formula, how = "mdvis ~ disea", {"disp": False, "maxiter": 500}
    fits = {
        "ours": (bsm.discrete_weibull(formula, data).fit(), 3),
        "poisson": (smf.poisson(formula, data).fit(**how), 2),
        "nb": (smf.negativebinomial(formula, data).fit(**how), 3),
        "nbp": (sm.NegativeBinomialP.from_formula(formula, data, p=1).fit(**how), 3),
        "gp": (sm.GeneralizedPoisson.from_formula(formula, data).fit(**how), 3),
        "zip": (sm.ZeroInflatedPoisson.from_formula(formula, data).fit(**how), 3),
        "zinb": (sm.ZeroInflatedNegativeBinomialP.from_formula(formula, data).fit(**how), 4),
        "glm": (smf.glm(formula, data, family=sm.families.Poisson()).fit(), 2),
        "glm nb": (smf.glm(formula, data, family=sm.families.NegativeBinomial(alpha=1)).fit(), 2),
    }
    table = bsm.compare({name: fit for name, (fit, _) in fits.items()})
    for name, (fit, size) in fits.items():
        expected = [fit.llf, size, 2 * size - 2 * fit.llf, size * np.log(1500) - 2 * fit.llf]
        assert_allclose(table.loc[name, ["llf", "n_params", "aic", "bic"]].astype(float), expected)
    good = table[table.converged]
    assert good.aic.is_monotonic_increasing and good.delta_aic.iloc[0] == 0
    assert_allclose(good.weight, np.exp(-good.delta_aic / 2) / np.exp(-good.delta_aic / 2).sum())


def test_incomparable_fits_are_refused(strikes):
    fit = bsm.discrete_bs(FORMULA, strikes).fit()
    twins = strikes.assign(duration=strikes.duration.mask(strikes.index < 2, 5))
    poisson = sm.families.Poisson()
    for other, reason in (
        (smf.ols(FORMULA, strikes).fit(), "continuous density"),
        (smf.glm(FORMULA, strikes).fit(), "Gaussian"),
        (smf.glm(FORMULA, strikes, family=poisson).fit(scale="X2"), "quasi-likelihood"),
        (smf.poisson(FORMULA, strikes[1:]).fit(disp=False), "different rows"),
        (bsm.discrete_bs(FORMULA, twins).fit(), "different responses"),
        (
            bsm.discrete_bs(FORMULA, strikes, event=strikes.duration < 100, rounding="down").fit(),
            "censoring",
        ),
        (bsm.discrete_bs(FORMULA, strikes, entry=strikes.index % 2).fit(), "truncation"),
    ):
        with pytest.raises(ValueError, match=reason):
            bsm.compare([fit, other])
    with pytest.raises(ValueError, match="by their labels"):
        bsm.compare([bsm.discrete_bs(FORMULA, twins.drop(row)).fit() for row in (0, 1)])
    with pytest.raises(TypeError, match="not fitted"):
        bsm.compare([fit.model])


def test_comparable_fits_are_accepted(strikes):
    fit = bsm.discrete_bs(FORMULA, strikes).fit()
    lean = bsm.discrete_bs("duration ~ 1", strikes[::-1]).fit()
    lean.remove_data()
    table = bsm.compare([fit, lean, bsm.DiscreteGamma(strikes.duration.to_numpy()).fit()])
    assert sorted(table.index) == ["DiscreteBS", "DiscreteBS (2)", "DiscreteGamma"]
    truncated = TruncatedLFPoisson(strikes.duration, np.ones(62)).fit(disp=False)
    assert (
        bsm.compare([truncated, bsm.discrete_bs(FORMULA, strikes, entry=1).fit()]).index[0]
        == "DiscreteBS"
    )


def test_all_families_in_one_line(strikes):
    def half(values):
        return values / 2

    table = bsm.compare_families("duration ~ half(iprod)", strikes, df=5)
    assert len(table) == 8 and table.converged.all() and table.n_params["DiscreteLogT"] == 3
    assert_allclose(
        table.llf[["DiscreteBS", "DiscreteWeibull"]], [-290.92647, -290.51537], atol=1e-5
    )
    assert table.results["DiscreteGamma"].llf == table.llf["DiscreteGamma"]
    assert "bound" in table.note["DiscreteLogPE"]
    with pytest.raises(ValueError, match="negative"):
        bsm.compare_families(FORMULA, strikes.assign(duration=-1))


@pytest.mark.parametrize("keywords", [{"event": [0] + [1] * 61}, {"resolution": 0}])
def test_lives_are_not_compared_with_count_models(strikes, keywords):
    table = bsm.compare_families("duration ~ 1", strikes, rounding="down", **keywords)
    assert not {"Poisson", "NegativeBinomial"} & set(table.index)


def test_a_family_without_a_maximum_is_never_best(monkeypatch):
    def broken(self, **options):
        raise FloatingPointError("overflow")

    monkeypatch.setattr(bsm.DiscreteLogT, "fit", broken)
    table = bsm.compare_families(
        "y ~ 1", {"y": np.r_[np.zeros(70), np.linspace(1, 40, 30).round()]}
    )
    assert table.aic.idxmin() == "DiscreteBS" and list(table.index[-2:]) == [
        "DiscreteBS",
        "DiscreteLogT",
    ]
    assert table.converged.tolist() == [True] * 6 + [False] * 2 and table.weight[-2:].sum() == 0
    assert (
        "no finite maximum" in table.note["DiscreteBS"] and "overflow" in table.note["DiscreteLogT"]
    )


def test_lr_test(strikes):
    small, large = (
        bsm.discrete_bs(f, strikes).fit(use_t=False) for f in (FORMULA, FORMULA + " + group")
    )
    assert_allclose(
        bsm.lr_test(small, large), [2 * (large.llf - small.llf), np.exp(small.llf - large.llf), 2]
    )
    assert (
        bsm.lr_test(
            bsm.discrete_lognormal(FORMULA, strikes).fit(use_t=False),
            bsm.discrete_logpe(FORMULA, strikes).fit(use_t=False),
        ).df
        == 1
    )
    for pair, reason in (
        ((large, small), "Swap"),
        ((small, bsm.discrete_bs("duration ~ group", strikes).fit(use_t=False)), "terms"),
        (
            (small, bsm.discrete_gamma(FORMULA + " + group", strikes).fit(use_t=False)),
            "different families",
        ),
    ):
        with pytest.raises(ValueError, match=reason):
            bsm.lr_test(*pair)
    with pytest.raises(ValueError, match="nested"):
        bsm.vuong_test(small, large)


def test_vuong_test(strikes):
    ours, theirs = (
        bsm.discrete_bs(FORMULA, strikes).fit(),
        smf.poisson(FORMULA, strikes).fit(disp=False),
    )
    beta = np.exp(ours.params.iloc[0] + ours.params.iloc[1] * strikes.iprod)
    cdf, y = stats.fatiguelife(ours.params.iloc[2], scale=beta).cdf, strikes.duration
    gap = np.log(cdf(y + 1) - cdf(y)) - stats.poisson.logpmf(y, theirs.predict())
    z = stats.ttest_1samp(gap, 0).statistic
    assert_allclose(bsm.vuong_test(ours, theirs)[:2], [z, 2 * stats.norm.sf(z)])
    assert_allclose(bsm.vuong_test(theirs, ours, "aic").statistic, -z * (1 - 1 / gap.sum()))
    frame = lives("bs", 50)
    full = frame.loc[frame.index.repeat(frame.w)].assign(w=1)
    tests = [
        bsm.vuong_test(
            *(
                f("y ~ x", data, freq_weights="w").fit()
                for f in (bsm.discrete_bs, bsm.discrete_gamma)
            )
        )
        for data in (frame, full)
    ]
    assert_allclose(tests[0].statistic, tests[1].statistic)


@pytest.mark.slow
def test_sizes_by_simulation():
    rates = calibration.comparison_sizes(400)
    assert all(0.02 < rate < 0.085 for rate in rates.values()), rates


@pytest.fixture
def pair(family, model, strikes):
    return [
        model.from_formula(FORMULA, strikes).fit(),
        smf.negativebinomial(FORMULA, strikes).fit(disp=False),
    ]


def test_summary_col(pair):
    text = str(summary_col(pair, info_dict={"AIC": lambda fit: f"{fit.aic:.2f}"}))
    assert f"({pair[0].bse['iprod']:.4f})" in text and f"{pair[0].aic:.2f}" in text


def test_stargazer(pair):
    table = pytest.importorskip("stargazer.stargazer").Stargazer(pair)
    for text in (table.render_html(), table.render_latex()):
        assert f"{pair[0].params['iprod']:.3f}" in text and f"({pair[0].bse['iprod']:.3f})" in text


def test_tables_for_papers_show_the_size_and_the_likelihood(d):
    fit = bsm.discrete_bs("y ~ x", d, groups=np.arange(len(d)) // 10).fit()
    lines = summary_col([fit]).tables[0].iloc[-3:, 0].astype(float)
    assert_allclose(lines[["N", "Log-Likelihood", "AIC"]], [len(d), fit.llf, fit.aic], atol=0.005)
    table = pytest.importorskip("stargazer.stargazer").Stargazer([fit])
    for text in (table.render_html(), table.render_latex()):
        assert f"{fit.llf:.3f}" in text and f"{fit.aic:.3f}" in text and "Residual" not in text
    assert r"group\_sd" in table.render_latex() and "group_sd" in table.render_html()


def test_maketables(pair):
    text = pytest.importorskip("maketables").ETable(pair).make(type="tex")
    assert f"{pair[0].params['iprod']:.3f}" in text and f"({pair[0].bse['iprod']:.3f})" in text


@pytest.mark.parametrize("family", ["bs", "weibull", "gamma", "lognormal", "logpe"])
@pytest.mark.filterwarnings("ignore:`cat.get_categories:DeprecationWarning")
@pytest.mark.slow
def test_marginaleffects(family, model):
    package = pytest.importorskip("marginaleffects")
    frame = lives(family, 80, 500.0)[["y", "x", "g"]].astype({"g": "category"})
    fit = model.from_formula("y ~ x + g", frame, **FIXED.get(family, {})).fit()
    # At its default step, the package's nested differences are partly rounding error.
    theirs = package.avg_slopes(fit, eps_vcov=1e-4).to_pandas().sort_values(["term", "contrast"])
    ours = fit.get_margeff(dummy=True)
    assert_allclose(theirs["estimate"], ours.margeff, rtol=1e-5)
    assert_allclose(theirs["std_error"], ours.margeff_se, rtol=1e-3)


@pytest.mark.parametrize("keyword", ["zero_formula", "shape_formula"])
@pytest.mark.filterwarnings("ignore:`cat.get_categories:DeprecationWarning")
@pytest.mark.slow
def test_marginaleffects_is_pointed_to_what_works(keyword):
    package, frame = pytest.importorskip("marginaleffects"), lives("bs", 80)[["y", "x", "z"]]
    frame.iloc[::4, 0] = 0
    fit = bsm.discrete_weibull("y ~ x", frame, **{keyword: "~ z"}).fit()
    with pytest.raises(ValueError, match="get_margeff"):
        package.avg_slopes(fit)
    assert fit.get_margeff().summary_frame().index.tolist() == ["x", "z"]


theirs_may_warn = pytest.mark.filterwarnings(
    "ignore:::statsmodels",
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore::statsmodels.tools.sm_exceptions.DomainWarning",
)


@pytest.mark.parametrize("how", ["remove_data", "dask"])
def test_nesting_without_the_rows(d, how):
    def fit(terms, **keywords):
        if how == "dask":
            data = pytest.importorskip("dask.dataframe").from_pandas(d, 2)
            return bsm.distributed.fit(f"y ~ {terms}", data, client="sync", **keywords)
        lean = bsm.discrete_bs(f"y ~ {terms}", d, **keywords).fit()
        lean.remove_data()
        return lean

    large, whole = fit("x + s"), bsm.discrete_bs("y ~ x", d).fit()
    assert bsm.lr_test(fit("x"), large).df == bsm.lr_test(whole, large).df == 2
    for small in (fit("z"), fit("x", offset="z")):
        with pytest.raises(ValueError, match="nested"):
            bsm.lr_test(small, large)


@theirs_may_warn
def test_other_links_and_settings_are_other_families(d):
    counts, small, large = d.y // 12, sm.add_constant(d[["x"]]), sm.add_constant(d[["x", "z"]])
    poisson, negative, how = sm.families.Poisson, sm.families.NegativeBinomial, {"disp": False}

    def glm(exog, family):
        return sm.GLM(counts, exog, family=family).fit()

    def inflated(exog, **keywords):
        return sm.ZeroInflatedPoisson(d.y * (d.age > 30), exog, **keywords).fit(maxiter=500, **how)

    for pair in (
        (glm(small, poisson(sm.families.links.Sqrt())), glm(large, poisson())),
        (glm(small, negative(alpha=2)), glm(large, negative(alpha=0.1))),
        [
            sm.NegativeBinomialP(d.y, x, p=p).fit(maxiter=500, **how)
            for x, p in ((small, 1), (large, 2))
        ],
        (inflated(small, exog_infl=d[["z"]]), inflated(large, exog_infl=small)),
        (inflated(small, inflation="probit"), inflated(large)),
    ):
        with pytest.raises(ValueError, match="not nested"):
            bsm.lr_test(*pair)
        assert np.isfinite(bsm.vuong_test(*pair).statistic)
    assert bsm.lr_test(inflated(small), inflated(small, exog_infl=small)).df == 1
    assert bsm.lr_test(glm(small, poisson()), sm.Poisson(counts, large).fit(**how)).df == 1


@theirs_may_warn
def test_fits_without_a_plain_likelihood_are_refused(d):
    ours, poisson = bsm.discrete_bs("y ~ x", d).fit(), sm.families.Poisson()
    smooth = BSplines(d[["x"]], df=[5], degree=[3])
    for name, other in (
        ("GEE", smf.gee("y ~ x", "age", d, family=poisson).fit()),
        ("GLMGam", GLMGam(d.y, np.ones((200, 1)), smooth, alpha=1.0, family=poisson).fit()),
        ("penalized", smf.glm("y ~ x", d, family=poisson).fit_regularized(alpha=0.1)),
    ):
        with pytest.raises(ValueError, match=name):
            bsm.compare([ours, other])


@theirs_may_warn
def test_only_parameters_that_matter_are_counted(d):
    def glm(terms):
        return smf.glm(f"y ~ {terms}", d, family=sm.families.Poisson())

    fits = {
        "deficient": glm("x + I(2 * x)").fit(),
        "glm": glm("x + z").fit_constrained("x = 0.3"),
        "discrete": smf.poisson("y ~ x + z", d).fit_constrained("x = 0.3", disp=False),
    }
    table = bsm.compare(fits)
    assert table.converged.all() and (table.n_params == 2).all()
    assert bsm.lr_test(fits["glm"], glm("x + z").fit()).df == 1
    with pytest.raises(ValueError, match="not nested"):
        bsm.lr_test(glm("x").fit(), glm("x + z + s").fit_constrained("x = 0.3"))


@theirs_may_warn
def test_vuong_test_of_a_hurdle(d):
    counts, exog = d.y // 12, sm.add_constant(d.x)
    ours, hurdle = (
        bsm.DiscreteBS(counts, exog).fit(),
        HurdleCountModel(counts, exog).fit(disp=False),
    )
    chances = np.asarray(hurdle.predict(which="prob"))[d.index, counts.astype(int)]
    gap = ours.model.loglikeobs(ours.params) - np.log(chances)
    assert_allclose(bsm.vuong_test(ours, hurdle).statistic, stats.ttest_1samp(gap, 0).statistic)


@pytest.mark.parametrize("dtype", [object, float, "Int64", "category", "int32"])
def test_equal_labels_of_other_types_are_the_same_rows(d, dtype):
    some = d[d.x > 0]
    fits = [
        bsm.discrete_bs("y ~ x", f).fit() for f in (some, some.set_axis(some.index.astype(dtype)))
    ]
    assert_allclose(bsm.compare(fits).weight, 0.5)


def test_tables_for_papers_give_no_stars_without_a_p_value(strikes):
    fit = bsm.discrete_weibull("duration ~ iprod", strikes).fit_constrained("shape = 2")
    table = pytest.importorskip("stargazer.stargazer").Stargazer([fit])
    other = pytest.importorskip("maketables").ETable([fit]).make(type="tex")
    for text in (table.render_html(), table.render_latex(), other):
        assert not re.search(r"2\.000[^&/\n]*\*", text) and "2.000" in text
    assert f"{fit.params['iprod']:.3f}<sup>***" in table.render_html()


def test_a_table_keeps_its_fits_when_it_is_sorted_or_cut(strikes):
    table = bsm.compare_families("duration ~ iprod", strikes, df=5, power=3)
    for other in (table.sort_values("llf"), table.round(1)[:2], table.query("delta_aic < 2")):
        assert other.results == {name: table.results[name] for name in other.index}
        assert list(other.results) == list(other.index)
    assert table.reset_index().results == table.results
