"""A reading that does not fit the data is refused, or warned of."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm

inf, LIVES = np.inf, pd.Series([3, 8, 5, 12], list("abcd"), name="hours")
RETURNS = pd.DataFrame(
    {"month": [1, 2, 3] * 2, "back": [1] * 3 + [0] * 3, "n": [9, 7, 5, 146, 134, 89]}
)
UNITS = {"event": "back", "freq_weights": "n"}


@pytest.mark.parametrize(
    ("lives", "keywords", "words"),
    [
        (LIVES + 0.5, {}, "3.5 in row 'a'.*exposure=.*resolution=0 .*GLM"),
        (LIVES, {"resolution": 2}, "3 in row 'a'.*multiple of the resolution, 2"),
        (LIVES, {"resolution": 0.5, "entry": [0, 0, 0.3, 0]}, "'entry' has 0.3 in row 'c'"),
        (LIVES - 3, {"resolution": 0}, "0 in row 'a'.*resolution=0.*upper=.*hurdle=True"),
        (LIVES - 3, {"rounding": "up"}, "0 in row 'a'.*rounding=.up."),
        (LIVES / 10, {"resolution": 0.1, "cutoff": 1}, "1.2 in row 'd'.*past its cutoff"),
        (LIVES, {"rounding": "up", "cutoff": 12, "event": LIVES < 12}, "row 'd'.*past its cutoff"),
        (LIVES, {"entry": [0, 0, 5, 0], "cutoff": [9, 9, 4, 20]}, "4 in row 'c'.*no time after"),
        (LIVES, {"entry": 2.5, "cutoff": 2.5, "resolution": 0}, "2.5 in row 'a'.*no time after"),
        (LIVES, {"entry": 3, "resolution": 0}, "3 in row 'a'.*at or before"),
        (LIVES, {"cutoff": -1}, "cannot be negative"),
        (LIVES, {"cutoff": 20, "event": LIVES < 12, "exog_cure": 1}, "cure share cancels"),
        (LIVES, {"rounding": "nearest"}, "'down', 'up'"),
        *((LIVES, {"resolution": bad}, "0 for exact") for bad in (-1, inf, np.nan, "h", True, [1])),
    ],
)
def test_bad_input(lives, keywords, words):
    with pytest.raises(ValueError, match=words):
        bsm.DiscreteBS(lives, **keywords)


def test_likelihoods_of_other_resolutions_are_not_compared(strikes):
    whole, exact, halves, up = (
        bsm.discrete_bs("duration ~ iprod", strikes, **keywords).fit()
        for keywords in ({}, {"resolution": 0}, {"resolution": 0.5}, {"rounding": "up"})
    )
    poisson = sm.Poisson.from_formula("duration ~ iprod", strikes).fit(disp=0)
    for test in (bsm.lr_test, bsm.vuong_test, lambda *fits: bsm.compare(fits)):
        for other, words in ((exact, "density and a probability"), (halves, "different lengths")):
            for first in (whole, poisson):
                with pytest.raises(ValueError, match=words):
                    test(first, other)
    assert bsm.compare([whole, up, poisson]).llf.max() == max(whole.llf, up.llf)
    with pytest.raises(ValueError, match="round the response"):
        bsm.lr_test(bsm.discrete_bs("duration ~ 1", strikes).fit(), up)


@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal", "logt", "logpe"])
def test_a_cutoff_that_leaves_no_maximum_is_blamed(model):
    rising = 30 * np.log1p(np.linspace(0.02, 1, 40) * np.expm1(3.33))
    with pytest.warns(ConvergenceWarning, match="the cutoff shows only the rising flank"):
        model(rising, cutoff=100, resolution=0).fit()


def test_exact_times_without_scatter_have_no_maximum(model):
    with pytest.warns(ConvergenceWarning, match="one value"):
        model([2.5] * 6, resolution=0).fit()


def test_month_numbers_must_say_how_they_were_rounded():
    for returns in (RETURNS, RETURNS.query("month < 3 or back == 0")):
        for call in (
            lambda data: bsm.discrete_weibull("month ~ 1", data, **UNITS).fit(),
            lambda data: bsm.compare_families("month ~ 1", data, **UNITS),
        ):
            with pytest.raises(ValueError, match=r'two ways.*rounding="up".*rounding="down"'):
                call(returns)
    stated = bsm.discrete_weibull("month ~ 1", RETURNS, **UNITS, rounding="down")
    assert pickle.loads(pickle.dumps(stated)).fit().llf == stated.fit().llf


def test_the_same_on_dask():
    data = pytest.importorskip("dask.dataframe").from_pandas(RETURNS, 2)
    with pytest.raises(ValueError, match="two ways"):
        bsm.distributed.fit("month ~ 1", data, bsm.DiscreteWeibull, client="sync", **UNITS)


def test_intervals_that_touch():
    rows = {"endog": [0, 1, 2, 3], "upper": [1, 2, 3, inf], "freq_weights": [4, 5, 2, 95]}
    with pytest.raises(ValueError, match="two ways"):
        bsm.DiscreteWeibull(**rows).fit()
    # Among thousands of cycles, one more changes nothing.
    rows |= {name: 1000 * np.array(rows[name]) for name in ("endog", "upper")}
    assert bsm.DiscreteWeibull(**rows).fit().converged


def test_counts_that_are_cut_short_are_not_doubted():
    visits = sm.datasets.randhie.load_pandas().data.mdvis[:2000]
    fit = bsm.DiscreteBS(np.minimum(visits, 9), event=visits <= 9, exog_zero=1).fit()
    assert not any("rounding" in note for note in fit.notes)
