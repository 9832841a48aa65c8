"""Each remedy, followed to its end on censored data, gives the right fit."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import lives
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm


@pytest.fixture
def data():
    return lives("weibull", 60).reset_index(drop=True)[["seen", "failed", "x", "z"]]


def message(*args, **keywords):
    with pytest.raises(ValueError) as caught:
        bsm.discrete_bs(*args, **keywords)
    return str(caught.value)


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    "words",
    [
        ("Broken", "Runout"),
        ("Failed", "Suspended"),
        ("failure", "failure-free"),
        ("failure", "no failure"),
        ("cracked", "run-out"),
        ("dead", "alive"),
    ],
)
def test_the_comparison_for_known_words(data, words, gap):
    data["status"] = pd.Series(np.where(data.failed, *words)).mask(gap & (data.index == 0))
    advice = re.search(r"write event=(.*)\.$", message("seen ~ x", data, event="status"))[1]
    followed = bsm.discrete_bs("seen ~ x", data, event=eval(advice), missing="drop")
    assert followed.event.tolist() == data.failed[int(gap) :].tolist()


@pytest.mark.parametrize("words", [("F", "S"), ("F", "R"), ("no", "yes"), (2, 1), ("A", "B")])
def test_other_codes_are_counted_and_left_to_the_user(data, words):
    text = message("seen ~ x", data.assign(s=np.where(data.failed, *words)), event="s")
    assert f"{words[0]!r} in {data.failed.sum()}" in text and "==" not in text


def test_a_third_word_may_be_another_mode_of_failure(data):
    status = np.where(data.failed, np.where(data.x > 0, "failed", "seized"), "running")
    assert "Only you can say" in message("seen ~ x", data.assign(s=status), event="s")


@pytest.mark.parametrize("how", ["formula", "term", "arrays", "upper", "dask"])
def test_losing_the_run_outs_is_warned_of(data, how):
    data = data.assign(y=data.seen.where(data.failed), top=data.seen.where(data.failed, np.inf))
    count = (~data.failed).sum()
    with pytest.warns(ValueWarning, match=f"{count} of the {count} run-outs"):
        if how == "dask":
            parts = pytest.importorskip("dask.dataframe").from_pandas(data, 2)
            bsm.distributed.fit("y ~ x", parts, event="failed", client="sync", missing="drop")
        elif how == "arrays":
            bsm.DiscreteBS(data.y, event=data.failed, missing="drop")
        elif how == "upper":
            bsm.discrete_bs("y ~ x", data, upper="top", missing="drop")
        else:
            formula = "y ~ x" if how == "formula" else "seen ~ center(np.log(z + 9 * failed - 2))"
            bsm.discrete_bs(formula, data, event="failed", missing="drop")


def test_losing_the_failures_is_warned_of(data):
    with pytest.warns(ValueWarning, match=f"of the {data.failed.sum()} failures"):
        bsm.discrete_bs(
            "seen ~ x", data.assign(x=data.x.mask(data.failed & (data.z < 0.6))), event="failed"
        )


@pytest.mark.parametrize("mark", [">300", "300+", "runout", "No failure", "-300"])
def test_marks_of_run_outs_are_not_to_be_stripped_or_dropped(data, mark):
    text = message("y ~ x", data.assign(y=data.seen.astype(str).where(data.failed, mark)))
    assert "still running" in text and "event=" in text and "na_values" not in text


@pytest.mark.parametrize(
    "surv",
    [
        "Surv(a, b, type='interval2')",
        "Surv(first, b, code, type='interval')",
        "Surv(first, code == 1, type='left')",
        "Surv(event=code == 1, time=first, type='right')",
    ],
)
def test_the_call_in_place_of_surv(surv):
    nan, inf = np.nan, np.inf
    data = pd.DataFrame(
        {"a": [nan, 4, 10, 25, 7], "b": [5, 9, 10, nan, 7], "code": [2, 3, 1, 0, 1]}
    )
    data["first"] = data.a.fillna(data.b)
    expected = [[0, 4, 10, 25, 7], [5, 9, 10, inf, 7]]
    if "left" in surv:
        expected = [[0, 0, 10, 0, 7], [5, 4, 10, 25, 7]]
    if "right" in surv:
        expected = [[5, 4, 10, 25, 7], [inf, inf, 10, inf, 7]]
    call = re.search(r"discrete_bs\(.*\)", message(f"{surv} ~ 1", data))[0]
    model = eval(f"bsm.{call}", {"bsm": bsm, "np": np, "data": data})
    assert_allclose([model.endog, model._sample.rows.top], expected)
    assert model.resolution == ("right" in surv)


def test_inspections_as_the_manual_writes_them(published):
    data = published("heat_exchanger")
    keywords = {"upper": data.found.fillna(np.inf), "freq_weights": "count"}
    with pytest.raises(ValueError, match=r'two ways.*rounding="up"'):
        bsm.discrete_weibull("last_good ~ 1", data, **keywords).fit()
    fit = bsm.discrete_weibull("last_good ~ 1", data, resolution=0, **keywords).fit()
    assert fit.params["shape"] == pytest.approx(1.3455, abs=1e-4)


def test_a_bar_may_part_two_formulas(data, engine):
    assert 'zero_formula="~ z + x"' in message("seen ~ x | z + x", data)
    assert "zero_formula" not in message("seen ~ x + (1 | z)", data)


@pytest.mark.parametrize("column", ["seen", "failed"])
def test_a_total_in_a_column_that_is_read(data, column):
    data = data.astype({column: object})
    data.loc[59, column] = "Total"
    text = message("seen ~ x", data, event="failed")
    assert "looks like a total" in text and "na_values" not in text


@pytest.mark.parametrize("place", [0, 30, 59])
def test_a_total_that_would_be_fitted(data, place):
    is_total = np.arange(60) == place
    labels = np.where(is_total, "Grand Total:", [*"ab" * 30])
    summed = data.assign(seen=data.seen.mask(is_total, data.seen[~is_total].sum()))
    for table in (summed.assign(unit=labels), summed.set_axis(labels)):
        with pytest.raises(ValueError, match=r"sum of all the others.*looks like a total"):
            bsm.discrete_bs("seen ~ x", table)
        assert bsm.discrete_bs("seen ~ x", table, subset=~is_total).df_resid == 56
    assert bsm.discrete_bs("seen ~ x", data.assign(firm=labels)).df_resid == 57


def test_groups_are_one_column_with_values(data):
    assert "might mean crossed groups" in message("seen ~ x", data, groups=["x", "z"])
    for keyword in ("groups", "offset"):
        assert "'lot' is empty" in message("seen ~ x", data.assign(lot=np.nan), **{keyword: "lot"})
