"""A term means what it would as a column, whichever rows are dropped."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

pytestmark = pytest.mark.usefixtures("engine")


def assert_same_fit(fit, expected):
    assert fit.nobs == expected.nobs
    assert_allclose([*fit.params, fit.llf], [*expected.params, expected.llf], rtol=1e-7)


@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("x.shift(1)", 199),
        ("x.diff()", 199),
        ("x.rolling(3).mean()", 198),
        ("z.where(abs(z - z.mean()) < 2 * z.std())", 192),
        ("center(np.log(x + 2))", 191),
        ("bs(np.log(x + 2), df=4)", 191),
        ("np.log(center(x))", 99),
        ("center(x.shift(1)):standardize(z.shift(-2))", 197),
    ],
)
def test_terms_that_make_gaps(d, term, rows):
    assert bsm.discrete_bs(f"y ~ {term}", d).fit().nobs == rows


def test_a_running_sum_counts_the_rows_without_a_response(d):
    gappy = d.assign(y=d.y.mask(d.index % 5 == 0))
    assert bsm.discrete_bs("y ~ x.cumsum()", gappy).fit().llf == pytest.approx(-661.266, abs=1e-3)


def test_centres_come_from_the_rows_that_every_term_keeps(d):
    model = bsm.discrete_bs("y ~ center(z) + I(center(age) * np.log(x + 2))", d)
    kept = d[d.x > -2]
    assert_allclose(model.exog[:, 1], kept.z - kept.z.mean())
    assert_allclose(model.exog[:, 2], (kept.age - kept.age.mean()) * np.log(kept.x + 2))


def test_a_dropped_row_may_lie_past_a_splines_end(d):
    far = d.assign(x=d.x.mask(d.index == 0, 50), y=d.y.mask(d.index == 0))
    fit = bsm.discrete_bs("y ~ bs(x, df=4)", far).fit()
    assert_same_fit(fit, bsm.discrete_bs("y ~ bs(x, df=4)", d[1:]).fit())


@pytest.mark.parametrize(
    "term",
    [
        "x.shift(1)",
        "x.ffill()",
        "x.interpolate()",
        "x.combine_first(z)",
        "x.groupby(g).transform('mean')",
        "np.where(g == 'a', x, 0)",
        "z - x.mean()",
        "x.sort_values().cumsum()",
        "x.index % 7",
        "g.shift(1)",
        "pd.cut(x, [-9, -8, 0, 9])",
    ],
)
def test_terms_that_fill_or_move_gaps(d, term):
    d = d.assign(x=d.x.mask(d.index % 9 == 4)).set_axis(d.index[::-1] * 3)
    column = d.assign(c=eval(term, {"np": np, "pd": pd, **dict(d.items())}))
    assert_same_fit(
        bsm.discrete_bs(f"y ~ I({term})", d).fit(), bsm.discrete_bs("y ~ c", column).fit()
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(x > 0)",
        "np.where(x > 0, 1.0, 0.0)",
        "I(z * (g == 'a'))",
        "s.cat.codes",
        "g.isin(['a'])",
        "np.digitize(x, [0])",
        "C(x.clip(-1, 1).astype(int))",
        "C(x.clip(0, 1).round().abs().astype(str))",
        "I(~flag)",
    ],
)
def test_a_gap_is_never_read_as_false(d, term):
    d["flag"], gap = d.z > 0, d.index % 9 == 4
    gappy = d.assign(**{name: d[name].mask(gap) for name in ("x", "g", "s")})
    gappy["flag"] = d.flag.astype("boolean").mask(gap)
    fit, expected = (bsm.discrete_bs(f"y ~ {term}", rows).fit() for rows in (gappy, d[~gap]))
    assert_same_fit(fit, expected)
    assert fit.params.index.equals(expected.params.index)
    assert fit.predict(gappy).isna().tolist() == gap.tolist()


def test_a_gap_is_not_read_as_false_one_value_at_a_time(d, engine):
    if engine == "patsy":
        pytest.skip("patsy takes no lambda")
    gappy = d.assign(x=d.x.mask(d.index < 9))
    assert bsm.discrete_bs("y ~ x.apply(lambda v: 1.0 if v > 0 else 0.0)", gappy).fit().nobs == 191


def test_a_summary_of_other_data_is_a_constant(d):
    fit = bsm.discrete_bs("y ~ I(z - d.z.mean())", d, subset=d.z > 0).fit()
    assert fit.params["Intercept"] == pytest.approx(3.4032, abs=1e-4)
    expected = np.exp(fit.params.iloc[0] + fit.params.iloc[1] * (1 - d.z.mean()))
    d["z"] = 0.0
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict({"z": [1]}, which="scale"), expected)


def test_an_array_as_long_as_the_data_can_be_a_constant(d):
    grid = np.linspace(-4, 4, 200)
    gappy = d.assign(y=d.y.mask(d.index >= 150), c=np.interp(d.x, grid, grid**3))
    fit = bsm.discrete_bs("y ~ np.interp(x, grid, grid**3)", gappy).fit()
    assert fit.llf == pytest.approx(-621.576, abs=1e-3)
    assert_allclose(fit.predict(d[:3]), fit.fittedvalues[:3])


@pytest.mark.parametrize(
    "term",
    [
        "x * extra",
        "np.log(extra)",
        "extra - extra.mean()",
        "np.interp(x, grid, grid**3) * extra",
        "np.where(extra > 40, x, 0)",
        "d.x - d.z.mean()",
        "x + series",
        "x.where(series > 0, 1)",
        "x * np.array(listed)",
        "np.interp(x, table.a, table.b)",
    ],
)
@pytest.mark.parametrize("rows", [slice(None, None, 2), slice(None, None, -1)])
@pytest.mark.slow
def test_subset_cuts_the_variables_that_go_by_row(d, term, rows):
    extra, grid, series = (
        d.age.to_numpy(),
        np.linspace(-4, 4, 200),
        d.z.sample(frac=1, random_state=0),
    )
    listed, table = list(extra), pd.DataFrame({"a": grid, "b": np.exp(grid)})
    names = {"extra": extra, "grid": grid, "series": series, "listed": listed, "table": table}
    column = d.assign(c=eval(term, {"np": np, "d": d, **names, **dict(d.items())}))
    fit = bsm.discrete_bs(f"y ~ I({term})", d, subset=d.index[rows]).fit()
    assert_same_fit(fit, bsm.discrete_bs("y ~ c", column[rows]).fit())


def test_a_series_that_went_by_row_is_not_reused_for_new_rows(d):
    series = d.z  # noqa: F841
    with pytest.raises(ValueError, match="no column 'series'"):
        bsm.discrete_bs("y ~ x.where(series > 0, 1)", d).fit().predict({"x": [1.0, 2.0]})


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x, df=5)",
        "bs(age, 6, degree=2)",
        "center(x) + standardize(z, ddof=1)",
        "cr(x, df=3, constraints='center')",
        "0 + cr(x, df=4)",
        "center(bs(x, df=4))",
        "C(age // 10)",
    ],
)
def test_weights_teach_as_the_expanded_rows_do(d, terms):
    d["w"] = np.where(d.x > 0, 9, 1) * (d.age < 50) * (d.x > -2)
    fit = bsm.discrete_bs(f"y ~ {terms}", d, freq_weights="w").fit()
    assert_same_fit(fit, bsm.discrete_bs(f"y ~ {terms}", d.loc[d.index.repeat(d.w)]).fit())


def test_weighted_knots(d):
    fit = bsm.discrete_bs("y ~ bs(x, df=5)", d, freq_weights=np.where(d.x > 0, 9, 1)).fit()
    assert fit.llf == pytest.approx(-4371.216, abs=1e-3)


@pytest.mark.parametrize("size", [0.37, 1e12])
def test_weights_that_cannot_be_expanded(d, size):
    weights = size * np.where(d.x > 0, 9, 1)
    model = bsm.discrete_bs("y ~ center(x) + standardize(z)", d, freq_weights=weights)
    assert_allclose(np.average(model.exog[:, 1:], 0, weights), 0, atol=1e-12)
    assert_allclose(np.average(model.exog[:, 2] ** 2, 0, weights), 1)
    centred, free = (
        bsm.discrete_bs(f"y ~ {terms}", d, freq_weights=weights).fit()
        for terms in ("cr(x, df=3, constraints='center')", "0 + cr(x, df=4)")
    )
    assert_allclose(centred.fittedvalues, free.fittedvalues, 1e-6)


def test_an_infinite_input_is_named(d):
    with pytest.raises(ValueError, match=r"-inf in row 7.*log\(0\)"):
        bsm.discrete_bs("y ~ center(np.log(age))", d.assign(age=d.age.mask(d.index == 7, 0)))


def test_missing_raise_names_the_term(d):
    for term in ("x.shift(1)", "center(x.shift(1))"):
        with pytest.raises(ValueError, match=r"shift\(1\)\)? is missing .* in row 0"):
            bsm.discrete_bs(f"y ~ {term}", d, missing="raise")
