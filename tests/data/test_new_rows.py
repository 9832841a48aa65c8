"""New rows are read with the types of the fitted ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

pytestmark = pytest.mark.usefixtures("engine")


def with_copies(fit):
    lean = pickle.loads(pickle.dumps(fit))
    lean.remove_data()
    return fit, pickle.loads(pickle.dumps(fit)), pickle.loads(pickle.dumps(lean))


def test_levels_keep_their_order(d):
    levels = ["low", "mid", "high"]
    for fit in with_copies(bsm.discrete_bs("y ~ I(s >= 'mid')", d).fit()):
        for new in (levels, pd.Categorical(levels), pd.Categorical(levels, ordered=True)):
            assert_allclose(fit.predict({"s": new}), [21.75, 36.43, 36.43], atol=0.005)


def test_levels_keep_their_order_in_dask(d, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    dd.from_pandas(d.sort_values("s", ignore_index=True), 4).to_parquet(tmp_path)
    for data in (dd.from_pandas(d, 3), dd.read_parquet(tmp_path)):
        fit = bsm.distributed.fit("y ~ I(s >= 'mid')", data, client="sync")
        assert fit.llf == pytest.approx(-818.029, abs=1e-3)


WHEN = pd.Series(pd.date_range("2021-01-01", periods=200, freq="125min", tz="Europe/Paris"))


@pytest.mark.parametrize(
    ("terms", "retyped"),
    [
        ("s.cat.codes", lambda d: d.astype({"s": str})),
        ("s.cat.codes", lambda d: d.assign(s=d.s.cat.reorder_categories(["high", "low", "mid"]))),
        ("x:c", lambda d: d.astype({"c": int})),
        ("c", lambda d: d.astype({"c": int}).astype({"c": float})),
        ("c", lambda d: d.astype({"c": str})),
        ("np.log(age)", lambda d: d.astype({"age": str})),
        ("age", lambda d: d.astype({"age": "category"})),
        ("C((age // 20).astype(str))", lambda d: d.astype({"age": float})),
        ("I(~flag)", lambda d: d.astype({"flag": int})),
        ("flag", lambda d: d.astype({"flag": str})),
        ("I(code == '2')", lambda d: d.astype({"code": int})),
        ("when.dt.hour", lambda d: d.assign(when=d.when.dt.tz_convert("UTC"))),
        ("when.dt.hour", lambda d: d.assign(when=d.when.dt.tz_localize(None).astype(str))),
        ("day.dt.day", lambda d: d.astype({"day": str})),
        ("band", lambda d: d.astype({"band": object})),
    ],
)
@pytest.mark.slow
def test_new_rows_take_the_fitted_types(d, terms, retyped):
    d = d.assign(c=pd.Categorical(d.age // 20 + 1), flag=d.z > 0, code=(d.age // 20).astype(str))
    d = d.assign(when=WHEN, day=WHEN.dt.tz_localize(None).dt.to_period("D"), band=pd.cut(d.x, 3))
    d["code"] = d.code.astype("category")
    fitted = bsm.discrete_bs(f"y ~ {terms}", d).fit()
    for fit in with_copies(fitted):
        for rows in (slice(None), slice(5, 6)):
            assert_allclose(fit.predict(retyped(d)[rows]), fitted.fittedvalues[rows], rtol=1e-9)


def test_a_new_level_is_refused_where_its_place_matters(d):
    for term in ("I(s >= 'mid')", "s.cat.codes", "s"):
        with pytest.raises(ValueError, match="'s' has 'top' in row 1"):
            bsm.discrete_bs(f"y ~ {term}", d).fit().predict({"s": ["low", "top"]})
    means = bsm.discrete_bs("y ~ I(s == 'mid')", d).fit().predict({"s": ["low", "top"]})
    assert means[0] == means[1]


def test_unused_levels_keep_their_codes(d):
    fit = bsm.discrete_bs("y ~ s.cat.codes", d, subset=d.s != "mid").fit()
    assert set(fit.model.exog[:, 1]) == {0, 2}
    scales = fit.predict({"s": ["low", "mid", "high"]}, which="linear")
    assert_allclose(np.diff(scales), fit.params.iloc[1])


def test_a_row_with_a_gap_is_not_examined_further(d):
    fit = bsm.discrete_bs("y ~ bs(x, df=4) + g + z", d).fit()
    new = {"x": [0.0, 99.0, np.nan], "g": ["a", "new", "a"], "z": [0.0, np.nan, 0.0]}
    assert fit.predict(new).isna().tolist() == [False, True, True]
