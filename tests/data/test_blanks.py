"""Blank cells and unmarked run-outs, as people write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm


def by_formula(data, **keywords):
    return bsm.discrete_weibull("y ~ 1", data, **keywords).fit()


def by_arrays(data, **keywords):
    given = {name: data.get(value, value) for name, value in keywords.items()}
    return bsm.DiscreteWeibull(data.y, missing="drop", **given).fit()


def by_dask(data, **keywords):
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, 2)
    return bsm.distributed.fit("y ~ 1", parts, bsm.DiscreteWeibull, client="sync", **keywords)


@pytest.fixture(params=[by_formula, by_arrays, by_dask])
def fit(request):
    return request.param


@pytest.fixture
def inspections():
    ends = {"y": [np.nan, 100, 200, 300, 400], "found": [100, 200, 300, 400, np.inf]}
    return pd.DataFrame(ends | {"n": [7, 6, 5, 4, 18]})


INSPECTED = {"upper": "found", "freq_weights": "n", "resolution": 0}


def test_a_blank_start_means_failed_before(fit, inspections):
    res = fit(inspections, **INSPECTED)
    scale, shape = np.exp(res.params.iloc[0]), res.params.iloc[1]
    assert scale * (-np.log(0.9)) ** (1 / shape) == pytest.approx(55.4275, rel=1e-5)
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert each.notes[-1].startswith("1 row was read from 0") and each.nobs == 40
    assert np.isnan(inspections.y[0])


@pytest.mark.parametrize("reading", [{"resolution": 100}, {"rounding": "up"}, {"resolution": 0}])
def test_a_blank_start_is_0_in_every_reading(inspections, reading):
    keywords = INSPECTED | {"resolution": 1, "rounding": "down"} | reading
    res = by_formula(inspections, **keywords)
    assert res.llf == by_formula(inspections.fillna(0), **keywords).llf
    assert res.evaluate(inspections).llf == pytest.approx(res.llf)
    with pytest.raises(ValueError, match="missing"):
        by_formula(inspections, missing="raise", **keywords)


@pytest.mark.parametrize("fit", [by_formula, by_dask])
@pytest.mark.parametrize(
    ("keyword", "given", "meant"),
    [
        ("event", 1, "0"),
        ("entry", 1, "0"),
        ("cutoff", 500, "inf"),
        ("freq_weights", 2, "1"),
        ("upper", 500, "inf"),
    ],
)
@pytest.mark.filterwarnings("ignore:The likelihood has no finite maximum")
def test_a_blank_that_may_have_a_meaning_is_refused(fit, strikes, keyword, given, meant):
    data = pd.DataFrame({"y": strikes.duration, "k": np.where(strikes.index > 50, np.nan, given)})
    keywords = {"rounding": "down", keyword: "k"}
    with pytest.raises(ValueError, match=f"blank in 11 rows.* {keyword} to {meant} .*'drop'"):
        fit(data, **keywords)
    dropped = fit(data, missing="drop", **keywords)
    assert dropped.llf == fit(data.assign(y=data.y.where(data.k.notna())), **keywords).llf
    assert fit(data.fillna(float(meant)), **keywords).nobs > dropped.nobs


@pytest.mark.parametrize("fit", [by_formula, by_dask])
def test_so_is_a_run_out_without_its_age(fit, heart):
    data = heart.assign(y=heart.survival.where(heart.censors.eq(1) | (heart.index < 60)))
    with pytest.raises(ValueError, match=r"'y' is blank in \d+ rows of running units"):
        fit(data, event="censors")
    lacks_more = data.assign(age=data.age.where(data.y.notna()))
    assert bsm.discrete_weibull("y ~ age", lacks_more, event="censors").fit().nobs == data.y.count()


@pytest.mark.parametrize("resolution", [0, 1])
def test_unmarked_run_outs(fit, strikes, resolution):
    data = pd.DataFrame({"y": strikes.duration.clip(upper=100)})
    with pytest.warns(ValueWarning, match="9 units tie at the largest response, 100.*run-outs"):
        warned = fit(data, resolution=resolution)
    assert_allclose(fit(data, resolution=resolution, event=1).params, warned.params)
    table = data.value_counts().reset_index(name="n")
    with pytest.warns(ValueWarning, match="9 units tie"):
        fit(table, resolution=resolution, freq_weights="n")


def test_the_laminates_clipped(published):
    data = published("laminate").assign(y=lambda rows: rows.kilocycles.clip(upper=10_000))
    with pytest.warns(ValueWarning, match="30 units tie"):
        bsm.discrete_lognormal("y ~ np.log(mpa)", data, resolution=0).fit()


@pytest.mark.parametrize(("rows", "scale", "step"), [(12, 5, 1), (40, 30, 1), (30, 900, 100)])
def test_chance_ties_are_not_taken_for_run_outs(rows, scale, step):
    rng = np.random.default_rng(4)
    for _ in range(200):
        lives = step * np.ceil(scale / step * rng.weibull(3, rows))
        assert not any("tie" in note for note in bsm.DiscreteWeibull(lives).fit().notes)
