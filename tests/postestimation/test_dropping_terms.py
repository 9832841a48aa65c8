"""``lr_test_terms`` against published values, and against fits of the smaller formulas."""

import io

import grouped
import numpy as np
import pytest
import shares
import statsmodels.api as sm
from cases import clustered
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm


def test_published_values(warpbreaks):
    for build, terms, expected in (
        (bsm.discrete_bs, "wool + tension", {"wool": 2.212142, "tension": 13.694215}),
        (bsm.discrete_weibull, "wool + tension", {"wool": 4.901322, "tension": 17.745562}),
        (bsm.discrete_bs, "wool * tension", {"wool:tension": 6.990352}),
    ):
        table = build(f"breaks ~ {terms}", warpbreaks).fit().lr_test_terms()
        assert table.statistic.to_dict() == pytest.approx(expected, abs=2e-6)


def as_line(small, large):
    test = bsm.lr_test(small, large)
    return [test.df, small.llf, small.aic, test.statistic, test.pvalue]


def test_refits_keep_the_rows_and_knots_after_loading(d, engine):
    d.loc[d.x > 1, "z"] = np.nan
    fit = bsm.discrete_bs("y ~ bs(x, df=4) + z + g * s", d, shape_formula="~ age").fit()
    fit.save(file := io.BytesIO())
    table = bsm.load(io.BytesIO(file.getvalue())).lr_test_terms()
    smaller = {
        "bs(x, df=4)": ("z + g * s", "~ age"),
        "z": ("bs(x, df=4) + g * s", "~ age"),
        "g:s": ("bs(x, df=4) + z + g + s", "~ age"),
        "log_alpha:age": ("bs(x, df=4) + z + g * s", None),
    }
    assert set(table.index) == smaller.keys() <= set(fit.wald_test_terms().table.index)
    for name, (terms, shape) in smaller.items():
        small = bsm.discrete_bs(f"y ~ {terms}", d.dropna(), shape_formula=shape).fit()
        assert_allclose(table.loc[name], as_line(small, fit), rtol=1e-6)


@pytest.mark.parametrize("kind", shares.KEYWORDS)
def test_a_whole_share(kind):
    frame, keyword = shares.lives("weibull", kind), kind.replace("hurdle", "zero") + "_formula"
    rows = {"upper": "high", "entry": "entry", "freq_weights": "w", "rounding": "down"}
    share = {keyword: "~ 1", "hurdle": kind == "hurdle"}
    fit = bsm.discrete_weibull("low ~ x", frame, **rows, **share).fit()
    table = fit.lr_test_terms()
    if kind == "hurdle":  # the model without it is not nested
        assert list(table.index) == ["x"]
        return
    plain = bsm.discrete_weibull("low ~ x", frame, **rows).fit()
    assert_allclose(table.loc[f"{kind} share"], as_line(plain, fit), rtol=1e-6)
    with pytest.warns(ValueWarning, match=f"for the {kind} share .* only a rough guide"):
        bsm.discrete_weibull("low ~ x", frame, **rows, **{keyword: "~ u"}).fit().lr_test_terms()


def test_units_dead_on_arrival_need_their_share(strikes):
    strikes.loc[:5, "duration"] = 0
    fit = bsm.discrete_weibull("duration ~ 1", strikes, resolution=0, hurdle=True).fit()
    assert fit.lr_test_terms().loc["zero share"].tolist() == [1, -np.inf, np.inf, np.inf, 0]


def test_groups():
    frame = grouped.lives("bs", 30, 3)
    fit = bsm.discrete_bs("y ~ x", frame, groups="batch").fit()
    table = fit.lr_test_terms()
    for name, small in (
        ("x", bsm.discrete_bs("y ~ 1", frame, groups="batch")),
        ("group_sd", bsm.discrete_bs("y ~ x", frame)),
    ):
        assert_allclose(table.loc[name], as_line(small.fit(), fit), rtol=1e-4)


def test_arrays_and_constraints(d):
    model = bsm.DiscreteBS(d.y, sm.add_constant(d[["x", "z", "age"]]))
    assert list(model.fit().lr_test_terms().index) == ["x", "z", "age"]
    fit = model.fit_constrained("alpha = 0.6, z = 0, age = 0.01")
    small = model.fit_constrained("alpha = 0.6, z = 0, age = 0.01, x = 0")
    assert_allclose(fit.lr_test_terms(), [as_line(small, fit)], rtol=1e-6)


def test_robust_errors_are_refused(d):
    with pytest.raises(ValueError, match="Use wald_test_terms"):
        bsm.discrete_bs("y ~ x", d).fit(cov_type="HC0").lr_test_terms()


@pytest.mark.parametrize(
    "terms", [["a:x", "b:x"], ["b:x", "a:x"], ["0", "a", "b"], ["a:b", "a:C(day > 9)"]]
)
def test_a_term_that_holds_what_it_shares_with_another(terms, engine):
    def fit(terms):
        return bsm.discrete_lognormal(f"t ~ {' + '.join(terms)}", clustered(), resolution=0).fit(
            use_t=False
        )

    res = fit(terms)
    tests, wald = res.lr_test_terms(), res.wald_test_terms().table
    assert len(tests) == 2
    for term, line in tests.iterrows():
        statistic, _, df = bsm.lr_test(fit([other for other in terms if other != term]), res)
        assert_allclose([line.statistic, line.df, wald.df_constraint[term]], [statistic, df, df])
        assert_allclose(wald.statistic[term], 400 * np.expm1(statistic / 400), 1e-5)
    if "a:x" in terms:
        assert tests.statistic["a:x"] == pytest.approx(0.3795, abs=5e-5)
