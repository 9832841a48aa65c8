"""Ratios and differences of predictions, against SciPy's values and numerical gradients."""

import pickle

import cases
import numpy as np
import pytest
from cases import build, jacobian, lives
from numpy.testing import assert_allclose
from scipy import stats
from test_prediction import REQUESTS, by_scipy

import bsd_statsmodels as bsm

JOIN = {"ratio": np.divide, "difference": np.subtract}


@pytest.mark.parametrize("which", REQUESTS)
@pytest.mark.parametrize(
    ("entry", "average", "count"), [(0, False, 1), (3, False, 3), (3, True, 2)]
)
@pytest.mark.slow
def test_every_contrast(which, entry, average, count):
    frame = lives("weibull", 120, 8.0)
    fit = build("weibull", "everything", frame).fit(cov_type="HC1", use_t=False)
    new, base = frame[:3], frame[10 : 10 + count]
    keywords = {"entry": entry, "agg_weights": "w" if average else None, **REQUESTS[which]}

    def sides(params):
        for rows in (new, base):
            values = by_scipy("weibull", rows, params, which, entry)
            values = values[:, 1:] if "y_values" in keywords else values  # all but y = 0
            yield np.average(values, 0, rows.w) if average else values

    if "y_values" in keywords:
        keywords["y_values"] = [7, 30]
    for kind, join in JOIN.items():
        if (average and which in ("median", "quantile")) or (which, kind) == ("linear", "ratio"):
            with pytest.raises(ValueError, match=r"do not average|ratio of logs"):
                fit.get_contrast(new, base, which, kind, average, **keywords)
            continue
        got = fit.get_contrast(new, base, which, kind, average, **keywords)
        expected = np.ravel(join(*sides(fit.params)))
        gradient = jacobian(lambda p, join=join: np.ravel(join(*sides(p))), fit.params, 1e-4)
        errors = np.sqrt(np.sum(gradient @ fit.cov_params().to_numpy() * gradient, -1))
        reach = np.outer(errors, stats.norm.interval(0.9))
        centre = expected[:, None]
        limits = centre * np.exp(reach / centre) if kind == "ratio" else centre + reach
        table = pickle.loads(pickle.dumps(got)).summary_frame(0.1)
        assert_allclose(table, np.column_stack([expected, errors, limits]), 1e-3, 1e-12)


def test_a_ratio_of_medians_is_that_of_the_scales(family):
    fit = build(family, "censored", lives(family, 100), **cases.FIXED.get(family, {})).fit()
    fit.remove_data()
    new, base = {"x": [1.0, np.nan], "shift": [0.0, 0.0]}, {"x": [0.0], "shift": [0.0]}
    table = fit.get_contrast(new, base, "median").summary_frame()
    assert_allclose(table.iloc[0, 2:], np.exp(fit.conf_int().loc["x"]), rtol=1e-7)
    assert table.iloc[1].isna().all()


def test_refusals(d):
    fit = bsm.discrete_logt("y ~ x", d, df=4).fit()
    for base, keywords, message in (
        (d[:2], {"which": "median"}, "base has 2"),
        (d[:3][::-1], {"which": "median"}, "another order"),
        (d[:3], {}, "infinite here"),
        (d[:3], {"kind": "odds"}, "kind"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.get_contrast(d[:3], base, **keywords)


@pytest.mark.parametrize("setup", cases.SETUPS)
def test_life_ratios(family, setup):
    fit = build(family, setup, lives(family, 100)).fit(cov_type="HC0")
    table, new = fit.life_ratios(0.1), {"z": [0.3], "shift": [0.0]}
    assert list(table.index) == ["Intercept", "x"]
    tenth = fit.get_contrast({"x": [3.0], **new}, {"x": [2.0], **new}, "quantile", q=0.1)
    assert_allclose(table.loc["x"][:3], [*tenth.predicted, *tenth.conf_int(0.1)[0]], rtol=1e-6)
    assert_allclose(table.pvalue.x, fit.pvalues.x)
