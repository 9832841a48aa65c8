"""Whatever labels and columns a model has, the file opens, and holds them as plain values."""

import copy
import io
import pickle
import threading

import odd_columns
import pandas as pd
import pytest

import bsd_statsmodels as bsm
from bsd_statsmodels._utils.pickles import read_inertly
from bsd_statsmodels.persistence import codec


def round_trip(data, formula="y ~ x", trusted=False):
    bsm.discrete_bs(formula, data).fit().save(file := io.BytesIO())
    return bsm.load(io.BytesIO(file.getvalue()), trusted)


def listed(column):
    return [None if value is pd.NA or value is pd.NaT else value for value in column]


@pytest.mark.parametrize("zone", odd_columns.ZONES)
def test_time_zones(zone):
    moments = odd_columns.moments(zone)
    data = odd_columns.frame(moments).set_axis(moments)
    frame = round_trip(data, "y ~ odd.dt.day").model.data.frame
    for loaded in (frame.index, frame.odd):
        assert [str(moment) for moment in loaded] == [str(moment) for moment in moments]


@pytest.mark.parametrize("kind", odd_columns.others())
def test_columns_are_saved_as_plain_values(kind):
    data = odd_columns.frame(odd_columns.others()[kind])
    plain, named = read_inertly(pickle.dumps(codec.encode(data), protocol=2))
    assert not named and listed(codec.decode(plain, trusted=False).odd) == listed(data.odd)


@pytest.mark.parametrize("kind", odd_columns.foreign())
def test_other_objects_need_trust_and_outlast_saving_without_it(kind):
    column = odd_columns.foreign()[kind]
    data = odd_columns.frame(0).set_axis(pd.MultiIndex.from_arrays([column, range(len(column))]))
    assert round_trip(data, trusted=True).resid.index[0] == (column[0], 0)
    assert round_trip(data).resid.index[0] == (str(column[0]), 0)

    data = odd_columns.frame([column[0], 1] * 6)
    sealed = round_trip(data, "y ~ C(odd, levels=odd[:2].tolist())")
    with pytest.raises(ValueError, match=r"levels are objects.*trusted=True"):
        sealed.predict(data)
    sealed.save(file := io.BytesIO())
    opened = bsm.load(io.BytesIO(file.getvalue()), trusted=True)
    assert opened.predict(data).tolist() == pytest.approx(sealed.fittedvalues.tolist())


def test_an_object_that_cannot_be_rebuilt_becomes_its_text(monkeypatch):
    encoded = codec.encode([odd_columns.Grade.FINE, threading.Lock()])
    monkeypatch.delattr(odd_columns, "Grade")
    grade, lock = codec.decode(encoded, trusted=True)
    assert grade == "Grade.FINE" and "lock" in lock


@pytest.mark.parametrize(
    ("dtype", "term"),
    [
        ("timestamp[us, tz=America/New_York]", "odd.dt.hour"),
        ("timestamp[ns, tz=Asia/Kolkata]", "odd.dt.hour"),
        ("timestamp[s]", "odd.dt.hour"),
        ("date32[day]", "odd.dt.day"),
        ("date64[ms]", "odd.dt.day"),
        ("duration[s]", "x"),
    ],
)
def test_arrow_times(dtype, term):
    times = pd.Series(pd.date_range("2021-01-01", periods=odd_columns.ROWS, freq="751h"))
    if "duration" in dtype:
        times = times - times[0]
    elif "date" in dtype:
        times = times.dt.date
    data = odd_columns.frame(times.astype(f"{dtype}[pyarrow]")).assign(
        unused=lambda d: d.odd.shift()
    )
    res = bsm.discrete_bs(f"y ~ {term}", data).fit()
    loaded, copied = pickle.loads(pickle.dumps(res)), copy.deepcopy(res)
    pd.testing.assert_frame_equal(copied.model.data.frame, data, check_column_type=False)
    for frame in (loaded.model.data.frame, data):
        pd.testing.assert_series_equal(loaded.predict(frame), res.predict(data))


@pytest.mark.parametrize("term", ["C(odd)", "odd"])
@pytest.mark.parametrize("kind", ["years", "bands"])
def test_periods_and_intervals_are_levels(kind, term, engine):
    codes = [2, 0, 1] * 4
    data = odd_columns.frame(odd_columns.others()[kind][codes]).assign(code=codes)
    res, plain = (bsm.discrete_bs(f"y ~ {each}", data).fit() for each in (term, "C(code)"))
    assert res.params.tolist() == pytest.approx(plain.params.tolist())
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.predict(data[1:3]).tolist() == pytest.approx(plain.predict(data[1:3]).tolist())
