"""Formulas, under both engines, at fit and at prediction."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from cases import FIXED, lives
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

TERMS = [
    "g * x",
    "C(g, Treatment('b')) + np.exp(z)",
    "0 + g + g:x",
    "bs(x, df=4) + C(w)",
    "cr(x, df=3) - 1",
    "center(x) + standardize(z)",
    "Q('odd name') + I(x > 0)",
    "double(x) + I(z / divisor)",
]


@pytest.mark.parametrize("terms", TERMS)
def test_designs_match_statsmodels_and_predict_alike(engine, terms):
    def double(values):
        return 2 * values

    divisor = 3.0  # noqa: F841
    frame = lives("bs", 300).assign(**{"odd name": lambda f: f.z})
    fit = bsm.discrete_bs(f"y ~ {terms}", frame, shape_formula=f"~ {terms}").fit()
    theirs = smf.ols(f"y ~ {terms}", frame)
    assert list(fit.params.index) == theirs.exog_names + [
        f"log_alpha:{n}" for n in theirs.exog_names
    ]
    assert_allclose(fit.model.exog, theirs.exog)
    assert_allclose(fit.model.exog_shape, theirs.exog)
    beta, alpha = (np.exp(theirs.exog[:3] @ part) for part in np.split(fit.params.to_numpy(), 2))
    new = frame[:3].astype({"g": "category"})
    assert_allclose(fit.predict(new), bsm.bsd.mean(alpha, beta), rtol=1e-9)


@pytest.mark.slow
def test_local_names_resolve_through_every_entry_point(family, model, engine):
    def half(values):
        return values / 2

    class Subclass(model):
        @classmethod
        def from_formula(cls, *args, **kwargs):
            return super().from_formula(*args, **kwargs)

    frame, keywords = lives(family, 60), FIXED.get(family, {})
    extra = frame.z.to_numpy()  # noqa: F841
    expected = model.from_formula("y ~ I(x / 2) + z", frame[frame.w > 1], **keywords).fit().params
    for entry in (getattr(bsm, f"discrete_{family}"), model.from_formula, Subclass.from_formula):
        built = entry("y ~ half(x) + extra", frame, subset=frame.w > 1, **keywords)
        assert_allclose(built.fit().params, expected)
    built = model.from_formula("y ~ f(x) + z", frame[frame.w > 1], eval_env={"f": half}, **keywords)
    assert_allclose(built.fit().params, expected)


def test_a_table_of_the_callers_is_not_reused_for_new_rows():
    frame = lives("bs", 60)
    table = frame[["x", "z"]].to_numpy()  # noqa: F841
    fit = bsm.discrete_bs("y ~ table", frame, subset=frame.w > 1).fit()
    assert_allclose(fit.params, bsm.discrete_bs("y ~ x + z", frame[frame.w > 1]).fit().params)
    with pytest.raises(ValueError, match="no column 'table'"):
        fit.predict(frame)


def test_a_summary_of_a_column_is_remembered(engine):
    frame = lives("bs", 60)
    for term in (
        "I(x - x.mean())",
        "I(w / w.max())",
        "I(x > np.median(x))",
        "np.column_stack([x - x.mean(), z])",
        "center(w / w.max())",
        "bs(z - z.mean(), df=4, lower_bound=-3, upper_bound=3)",
    ):
        fit = bsm.discrete_bs(f"y ~ {term}", frame).fit()
        for own in (fit, pickle.loads(pickle.dumps(fit))):
            assert_allclose(own.predict(frame[2:4]), fit.fittedvalues[2:4])
    for term in ("x.shift()", "x.rank()", "pd.qcut(x, 3)"):
        fit = bsm.discrete_bs(f"y ~ I({term})", frame).fit()
        assert_allclose(fit.predict(frame).dropna(), fit.fittedvalues)
        with pytest.raises(ValueError, match="depends on all the rows"):
            fit.predict(frame[::-1])
    with pytest.raises(ValueError, match=r"depends on all the rows.*endog="):
        bsm.discrete_bs("I(y - y.min()) ~ x", frame).fit().evaluate(frame[:9])


def test_unseen_levels_are_named(family, model, engine):
    frame = lives(family, 90)
    fit = model.from_formula("y ~ g", frame, shape_formula="~ C(w)", **FIXED.get(family, {})).fit()
    for new, message in (
        ({"g": "d", "w": 1}, "'g' has 'd'"),
        ({"g": "a", "w": 9}, r"'C\(w\)' has 9"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.predict(new)


def test_every_parameter_counts_and_has_its_own_label(family, model):
    frame = lives(family, 90, 2.0)
    frame = frame.assign(alpha=frame.x, shape=frame.z, sigma=frame.w, df=frame["shift"])
    fit = model.from_formula("y ~ 0 + alpha + shape + sigma + df", frame).fit()
    size = 5 + (family in FIXED)
    assert fit.params.index.is_unique and len(fit.params) == size
    assert list(fit.params.index[:4]) == ["alpha", "shape", "sigma", "df"]
    assert_allclose([fit.aic, fit.bic], -2 * fit.llf + size * np.array([2, np.log(90)]))


def test_terms_that_make_or_absorb_missing_values(engine):
    frame = lives("bs", 90)
    frame.loc[frame.z < -0.8, "g"] = "only here"
    root = bsm.discrete_bs("y ~ g + I((z + 0.8) ** 0.5) + center(x)", frame).fit()
    clean = bsm.discrete_bs("y ~ g + I((z + 0.8) ** 0.5) + center(x)", frame[frame.z >= -0.8]).fit()
    assert_allclose(root.params, clean.params)
    assert root.predict(frame.assign(g="a")).isna().equals(frame.z < -0.8)
    gappy = frame.assign(x=frame.x.mask(frame.z > 0.5))
    assert bsm.discrete_bs("y ~ I(x.fillna(0))", gappy).fit().nobs == 90
    assert bsm.discrete_bs("y ~ I(x > 0)", gappy).fit().nobs == gappy.x.count()


def test_response_expressions_and_dropped_columns(engine):
    frame = lives("bs", 90)
    fit = bsm.discrete_bs(
        "I(k * 1000) ~ g + x", frame.assign(k=frame.y / 1000), drop_cols=["g[T.b]"]
    ).fit()
    expected = bsm.discrete_bs("y ~ I(g == 'c') + x", frame).fit()
    assert_allclose(fit.params, expected.params)
    pd.testing.assert_series_equal(fit.predict(frame[:3]), expected.predict(frame[:3]))


def test_a_shape_design_with_a_formula():
    frame = lives("bs", 90).assign(one=1.0)
    given = bsm.discrete_bs("y ~ x", frame, exog_shape=frame[["one", "z"]][::-1]).fit()
    expected = bsm.discrete_bs("y ~ x", frame, shape_formula="z").fit()
    assert_allclose(given.params, expected.params)
    assert_allclose(given.predict(frame[:3]), expected.predict(frame[:3]))


@pytest.mark.parametrize(
    "terms",
    [
        "0 + a:b:x",
        "C(a, Sum) * C(b, Poly) * x",
        "bs(x, df=4):bs(z, df=3):a",
        "C(a, levels=['r', 'q', 'p']):flag + z:x",
    ],
)
def test_products_of_factors_are_patsys_own(terms):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(400), "z": rng.random(400), "y": rng.poisson(5, 400)})
    frame["a"], frame["b"] = rng.choice(list("pqr"), 400), rng.choice(list("stuv"), 400)
    frame["flag"] = frame.x > 0.5
    theirs = patsy.dmatrix(terms, frame)
    model = bsm.discrete_bs(f"y ~ {terms}", frame)
    assert model.exog_names[:-1] == theirs.design_info.column_names
    assert_allclose(model.exog, theirs, atol=1e-14)
