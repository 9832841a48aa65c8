"""Whatever a frame holds, the file opens, and holds it as plain values."""

import io
import pickle
import pickletools
import threading

import odd_columns
import pandas as pd
import pytest

import bsd_statsmodels as bsm

PLAIN_NAMES = {"bsd_statsmodels", "_codecs", "__builtin__", "datetime", "decimal"}


def round_trip(data):
    bsm.discrete_bs("y ~ x", data).fit().save(file := io.BytesIO())
    return bsm.load(io.BytesIO(file.getvalue()))


def listed(column):
    return [None if value is pd.NA or value is pd.NaT else value for value in column]


@pytest.mark.parametrize("zone", odd_columns.ZONES)
def test_time_zones(zone):
    moments = odd_columns.moments(zone)
    frame = round_trip(odd_columns.frame(moments).set_axis(moments)).model.data.frame
    for loaded in (frame.index, frame.odd):
        assert [str(moment) for moment in loaded] == [str(moment) for moment in moments]


@pytest.mark.parametrize("kind", odd_columns.others())
def test_columns_are_saved_as_plain_values(kind):
    data = odd_columns.frame(odd_columns.others()[kind])
    loaded = round_trip(data)
    assert listed(loaded.model.data.frame.odd) == listed(data.odd)
    operations = pickletools.genops(pickle.dumps(loaded, protocol=2))
    assert {arg.split()[0] for op, arg, _ in operations if op.name == "GLOBAL"} <= PLAIN_NAMES


@pytest.mark.parametrize("kind", odd_columns.foreign())
def test_other_objects_are_kept(kind):
    column = odd_columns.foreign()[kind]
    assert round_trip(odd_columns.frame(column)).model.data.frame.odd.tolist() == column


def test_an_object_that_cannot_be_rebuilt_becomes_its_text(monkeypatch):
    assert "lock" in round_trip(odd_columns.frame(threading.Lock())).model.data.frame.odd[0]
    data = pickle.dumps(bsm.discrete_bs("y ~ x", odd_columns.frame(odd_columns.Grade.FINE)))
    monkeypatch.delattr(odd_columns, "Grade")
    assert pickle.loads(data).data.frame.odd[0] == "Grade.FINE"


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
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(loaded.model.data.frame, data, check_column_type=False)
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
