"""What rests on a few groups says so, and what is measured within them does not."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm

pytestmark = pytest.mark.filterwarnings("error")
BASE = {"x": [100.0], "treated": [0]}


def batches(count):
    rng, batch = np.random.default_rng(1), np.arange(count).repeat(300 // count)
    data = pd.DataFrame({"batch": batch, "treated": batch % 2, "x": rng.normal(100, 1, batch.size)})
    effects = 0.5 * rng.normal(size=count)[batch] + 0.3 * rng.normal(size=batch.size)
    return data.assign(life=np.exp(5 + 0.3 * (data.x - 100) + effects))


def fit(formula, count):
    return bsm.discrete_lognormal(formula, batches(count), groups="batch", resolution=0).fit()


@pytest.fixture(params=["whole", "lean"])
def res(request):
    with pytest.warns(ValueWarning, match="With 10 groups, the Wald limits of 'treated' are"):
        found = fit("life ~ x + treated", 10)
    found.save(file := io.BytesIO(), remove_data=request.param == "lean")
    return bsm.load(io.BytesIO(file.getvalue()))


def test_what_rests_on_the_groups_warns(res):
    tenth = res.get_prediction(BASE, which="quantile", q=0.1)
    treated = res.get_contrast(BASE | {"treated": [1]}, BASE)
    for ask in (
        tenth.conf_int,
        tenth.summary_frame,
        treated.conf_int,
        treated.t_test,
        res.conf_int,
    ):
        with pytest.warns(ValueWarning, match="With 10 groups.*n_sim=999"):
            ask()
    assert "limits of 'treated', 'group_sd' are too narrow" in str(res.summary())
    assert np.isfinite(tenth.conf_int(method="wald")).all()


def test_what_is_measured_within_them_does_not(res):
    low, high = res.get_contrast(BASE | {"x": [101.0]}, BASE).conf_int()[0]
    assert low < np.exp(0.3) < high


@pytest.mark.slow
def test_the_other_answers():
    res = fit("life ~ x", 5)
    for ask in (res.get_margeff, lambda: res.solve_for("x", 80)):
        with pytest.warns(ValueWarning, match="With 5 groups.*n_sim=999"):
            ask()
    assert np.isfinite(res.get_prediction(BASE, groups=[2]).conf_int()).all()
    tenth = res.get_prediction(BASE, which="quantile", q=0.1)
    calibrated = tenth.conf_int(side="lower", n_sim=99, rng=0)
    assert calibrated[0, 0] < 0.95 * tenth.conf_int(method="wald", side="lower")[0, 0]


def test_thirty_groups_are_enough():
    with warnings.catch_warnings(record=True) as seen:
        res = fit("life ~ x + treated", 30)
        res.conf_int(), res.get_prediction(BASE).conf_int()
    assert not seen and not any("groups" in note for note in res.notes)
