"""Turn arrays and frames into plain Python values that no library version can strand."""

import contextlib
import datetime
import decimal
import io
import pickle
import re
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from .._utils.pickles import StandIn, Unopened, read_inertly

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_NO_ZONE = (datetime.date, datetime.timedelta, decimal.Decimal)


# Time zones as plain values, whichever library made them.

_ZONE_FILE = re.compile(r"tzfile\(u?'(?:.*zoneinfo[/\\]+)?(.*)'\)")
_OFFSET = re.compile(r"tzoffset\((?:None|'(.*)'), (-?[\d.]+)\)")
_MINUTES = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")


def describe_zone(zone: datetime.tzinfo, moment: datetime.datetime | None = None) -> list[object]:
    """Return a zone's name in the time zone database, and an offset to use without it."""
    key = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if file := _ZONE_FILE.fullmatch(str(zone)):
        key = f"dateutil/{file[1]}"
    fixed = zone.utcoffset(None)
    if fixed is not None and key is None:
        own_name = zone.tzname(None)
        name = None if own_name == datetime.timezone(fixed).tzname(None) else own_name
        return [None, fixed.total_seconds(), name]
    offset = (moment or pd.Timestamp(0, tz="UTC").tz_convert(zone)).utcoffset()
    return [key, offset.total_seconds() if offset else 0.0, None]


def rebuild_zone(description: list[Any] | str) -> datetime.tzinfo:
    """Undo :func:`describe`, or read what format 1 wrote: the zone as it prints."""
    key, seconds, name = _from_text(description) if isinstance(description, str) else description
    for spelling in () if key is None else (key.removeprefix("dateutil/"), key):
        # Without its zone, a moment is still the right one.
        with contextlib.suppress(KeyError, ValueError, OSError):
            if (zone := pd.Timestamp(0, tz=spelling).tzinfo) is not None:
                return zone
    offset = datetime.timedelta(seconds=seconds)
    return datetime.timezone(offset) if name is None else datetime.timezone(offset, name)


def _from_text(text: str) -> list[Any]:
    if file := _ZONE_FILE.fullmatch(text):
        return [f"dateutil/{file[1]}", 0.0, None]
    if offset := _OFFSET.fullmatch(text):
        return [None, float(offset[2]), offset[1]]
    if minutes := _MINUTES.fullmatch(text):
        return [None, 60.0 * int(minutes[1]), None]
    return [text, 0.0, None]


def encode(value: object) -> object:
    """Return ``value`` as dicts, lists, bytes and scalars. A tuple marks an encoded type."""
    if type(value) in _PLAIN or type(value) in _NO_ZONE:
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict) and all(type(key) in _PLAIN for key in value):
        return {key: encode(item) for key, item in value.items()}
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.generic) and value.dtype.kind not in "fmM":
        return encode(value.item())
    tag, parts = _take_apart(value)
    return (tag, encode(parts))


def _take_apart(value: object) -> tuple[str, object]:
    """Return the tag of a value's type, and the simpler values that it is rebuilt from."""
    if isinstance(value, dict):
        return "mapping", [list(value), list(value.values())]
    if isinstance(value, tuple):
        return "tuple", list(value)
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, i].array for i in range(value.shape[1])]
        return "frame", [value.index, value.columns, columns]
    if isinstance(value, pd.Series):
        return "series", [value.array, value.index, value.name]
    if isinstance(value, pd.MultiIndex):
        return "multi-index", [value.get_level_values(i) for i in range(value.nlevels)]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.Index):
        return "index", [value.array, value.name]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _take_column_apart(value)
    if isinstance(value, np.ndarray):
        return _take_array_apart(value)
    return _take_scalar_apart(value)


def _take_column_apart(column: Any) -> tuple[str, object]:
    if isinstance(column, pd.Categorical):
        return "categorical", [column.codes, column.categories, bool(column.ordered)]
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        native = pd.Series(column.__arrow_array__().to_pandas(date_as_object=False))
        return "arrow times", [native.array, column.dtype.name]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return "times", [np.asarray(column.tz_convert(None)), describe_zone(column.tz)]
    if isinstance(column.dtype, pd.PeriodDtype):
        return "periods", [column.to_timestamp(), column.freqstr]
    if isinstance(column.dtype, pd.IntervalDtype):
        return "intervals", [column.left, column.right, column.closed]
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    numeric = isinstance(dtype, np.dtype) and dtype.kind in "biufcmM"
    if numeric and not (dtype.kind in "biu" and column.isna().any()):
        return _take_array_apart(np.asarray(column, dtype=dtype))
    return _take_array_apart(np.asarray(column.astype(object)))


def _take_array_apart(array: np.ndarray) -> tuple[str, object]:
    if array.dtype.hasobject:
        return "objects", [list(array.shape), array.ravel().tolist()]
    if array.dtype == np.longdouble and array.itemsize > 8:  # its layout differs by platform
        head = np.asarray(array, dtype=float)
        return "long", [head, np.asarray(array - head, dtype=float)]
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return "array", buffer.getvalue()


def _take_scalar_apart(value: object) -> tuple[str, object]:
    if isinstance(value, np.generic):
        return "scalar", np.asarray(value)
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, datetime.datetime):
        zone = value.tzinfo and describe_zone(value.tzinfo, value)
        return "time", [pd.Timestamp(value).to_datetime64(), zone]
    if isinstance(value, pd.Timedelta):
        return "duration", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", [value.to_timestamp(), value.freqstr]
    if isinstance(value, Unopened):
        return "object", [value.pickled, str(value)]
    try:
        return "object", [pickle.dumps(value, protocol=4), str(value)]
    except Exception:  # an open file, say, in a column that the model does not use
        return "object", [None, str(value)]


def decode(value: object, trusted: bool) -> Any:
    """Undo :func:`encode`. Unless the value is trusted, no object's pickle is run."""
    if isinstance(value, dict):
        return {key: decode(item, trusted) for key, item in value.items()}
    if isinstance(value, list):
        return [decode(item, trusted) for item in value]
    if isinstance(value, tuple):
        tag, parts = value[0], decode(value[1], trusted)
        return _object(parts[0], parts[1], trusted) if tag == "object" else _DECODERS[tag](parts)
    is_stand_in = isinstance(value, StandIn | type) and not trusted  # format 1 had bare objects
    return Unopened(cast(StandIn, value).path) if is_stand_in else value


def _objects(parts: list[Any]) -> np.ndarray:
    return np.fromiter(parts[1], dtype=object, count=len(parts[1])).reshape(parts[0])


def _series(values: Any) -> pd.Series:
    """Keep text as objects, which every version of pandas reads alike."""
    text = values.dtype == object and pd.api.types.infer_dtype(values) in ("string", "empty")
    return pd.Series(values, dtype=object if text else None)


def _frame(parts: list[Any]) -> pd.DataFrame:
    index, names, columns = parts
    frame = pd.DataFrame(dict(enumerate(map(_series, columns))), index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def _in_zone(moments: Any, zone: Any) -> Any:
    return moments.tz_localize("UTC").tz_convert(rebuild_zone(zone)) if zone else moments


def _in_arrow(times: Any, dtype: str) -> Any:
    """Return times in their Arrow type, or in pandas' own where pyarrow is not installed."""
    try:
        return pd.Series(times).astype(pd.api.types.pandas_dtype(dtype)).array
    except (ImportError, NameError):
        return times


def _periods(starts: Any, frequency: str) -> Any:
    # pandas 2.2 renamed these frequencies, and each release knows only its own names.
    renamed = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
    if pd.Period("2020").freqstr.startswith("A"):
        renamed = {new: old for old, new in renamed.items()}
    count = frequency[: len(frequency) - len(frequency.lstrip("0123456789"))]
    unit, dash, anchor = frequency[len(count) :].partition("-")
    return starts.to_period(count + renamed.get(unit, unit) + dash + anchor)


def _object(pickled: bytes, printed: str, trusted: bool) -> object:
    """Return an object of any other kind, or how it printed if it cannot be rebuilt here."""
    with contextlib.suppress(Exception):
        value, named = (pickle.loads(pickled), None) if trusted else read_inertly(pickled)
        if not named:
            return value
    text = Unopened(printed)
    text.pickled = pickled
    return text


_DECODERS: dict[str, Callable[[Any], object]] = {
    "tuple": tuple,
    "mapping": lambda p: dict(zip(*p, strict=True)),
    "frame": _frame,
    "series": lambda p: _series(p[0]).set_axis(p[1]).rename(p[2]),
    "multi-index": pd.MultiIndex.from_arrays,
    "range": lambda p: pd.RangeIndex(*p[:3]).rename(p[3]),
    "index": lambda p: pd.Index(
        p[0].tolist() if p[0].dtype == object else p[0], name=p[1], tupleize_cols=False
    ),
    "categorical": lambda p: pd.Categorical.from_codes(p[0], p[1], ordered=p[2]),
    "times": lambda p: _in_zone(pd.DatetimeIndex(p[0]), p[1]).array,
    "arrow times": lambda p: _in_arrow(*p),
    "periods": lambda p: _periods(pd.DatetimeIndex(p[0]), p[1]).array,
    "intervals": lambda p: pd.arrays.IntervalArray.from_arrays(*p),
    "scalar": lambda array: array[()],
    "interval": lambda p: pd.Interval(*p),
    "time": lambda p: _in_zone(pd.Timestamp(p[0]), p[1]),
    "duration": pd.Timedelta,
    "period": lambda p: _periods(*p),
    "objects": _objects,
    "long": lambda p: p[0].astype(np.longdouble) + p[1],
    "array": lambda data: np.load(io.BytesIO(data), allow_pickle=False),
}
