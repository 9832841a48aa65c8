"""Files that commit 2be3a94 wrote, and then misread or could not read."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from record_faults import ZONES, calls, graded, moments

import bsd_statsmodels as bsm

PARIS = pd.date_range("2021-01-01", periods=64, freq="7D", tz="Europe/Paris")


def old_file(name):
    with zipfile.ZipFile(calls.HERE / "faults.zip") as archive:
        return bsm.load(archive.open(name))


@pytest.mark.parametrize("zone", ZONES)
def test_time_zones(zone):
    fit = old_file(zone)
    expected = moments(zone) if zone != "dateutil" else PARIS
    assert list(fit.fittedvalues.index) == list(fit.model.data.frame.when) == list(expected)
    if zone in ("dateutil", "dateutil offset"):
        assert list(fit.fittedvalues.index.hour) == list(expected.hour)
    assert_allclose(fit.fittedvalues, bsm.discrete_bs("y ~ x", graded()).fit().fittedvalues, 1e-7)


def test_periods():
    assert str(old_file("period").model.data.frame.month.iloc[1]) == "2020-02"


def test_the_order_of_levels():
    data, whole, lean = graded(), old_file("ordered"), old_file("ordered lean")
    assert_allclose(whole.predict(data.astype({"s": str})), whole.fittedvalues)
    assert_allclose(lean.predict(data), whole.fittedvalues)
    with pytest.raises(ValueError, match="order of the levels of 's'"):
        lean.predict(data.astype({"s": str}))


def test_levels_that_are_whole_numbers():
    pytest.importorskip("formulaic")
    whole, new = old_file("whole levels"), graded().assign(c=lambda data: data.w)
    for fit in (whole, old_file("whole levels lean")):
        assert_allclose(fit.predict(new), whole.fittedvalues)


def test_a_negative_variance_is_mended():
    fit = old_file("two-way")
    assert_allclose(
        np.linalg.eigvalsh(fit.cov_params()), [0, 0.001185, 0.005346, 0.015854], 0, 1e-6
    )
    assert "negative eigenvalues" in str(fit.summary())


def test_a_second_shape_on_its_bound():
    old = bsm.load(Path(__file__).parent / "saved" / "on-bound-v1.pickle")
    fixed = bsm.discrete_logt("y ~ 1", {"y": np.arange(20, 60)}, df=old.params["df"]).fit()
    errors = [fit.get_prediction({"y": [0]}, which="sf", y_values=50).se for fit in (old, fixed)]
    assert_allclose(*errors, rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize("name", ["v2", "v2-lean"])
@pytest.mark.filterwarnings("ignore:.*of this mean comes from")
def test_format_2(name, heart):
    old = bsm.load(Path(__file__).parent / "saved" / f"{name}.pickle")
    new = bsm.discrete_weibull("survival ~ center(age)", heart, event="censors").fit(use_t=False)
    assert old.constraints is None and bsm.compare([old, new]).delta_aic.max() < 1e-8
    assert_allclose(
        old.get_prediction(heart[:3]).conf_int(method="wald"),
        new.get_prediction(heart[:3]).conf_int(),
    )
