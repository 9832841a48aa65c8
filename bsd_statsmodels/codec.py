"""Turn arrays and frames into plain Python values that no library version can strand."""

import io
from typing import Any

import numpy as np
import pandas as pd


def encode(value: Any) -> Any:
    """Return ``value`` as dicts, lists, bytes and scalars. A tuple marks an encoded type."""
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return ("tuple", encode(list(value)))
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, i].array for i in range(value.shape[1])]
        return ("frame", encode([value.index, value.columns, columns]))
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(i) for i in range(value.nlevels)]
        return ("multi-index", encode(levels))
    if isinstance(value, pd.RangeIndex):
        return ("range", encode([value.start, value.stop, value.step, value.name]))
    if isinstance(value, pd.Index):
        return ("index", encode([value.array, value.name]))
    if isinstance(value, pd.Categorical):
        return ("categorical", encode([value.codes, value.categories, bool(value.ordered)]))
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _encode_column(value)
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if isinstance(value, np.generic):
        return ("scalar", encode(np.asarray(value))) if value.dtype.kind in "fmM" else value.item()
    if isinstance(value, pd.Interval):
        return ("interval", encode([value.left, value.right, value.closed]))
    if isinstance(value, pd.Timestamp):
        return ("time", encode([value.to_datetime64(), value.tz and str(value.tz)]))
    return None if value is pd.NA or value is pd.NaT else value


def _encode_column(column: Any) -> Any:
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if isinstance(dtype, np.dtype) and not (dtype.kind in "biu" and column.isna().any()):
        return encode(np.asarray(column, dtype=dtype))
    return encode(np.asarray(column, dtype=object))


def _encode_array(array: np.ndarray) -> Any:
    if array.dtype == object:
        return ("objects", [list(array.shape), encode(array.ravel().tolist())])
    if array.dtype == np.longdouble and array.itemsize > 8:  # its layout differs by platform
        head = array.astype(float)
        return ("long", encode([head, (array - head).astype(float)]))
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return ("array", buffer.getvalue())


def decode(value: Any) -> Any:
    """Undo :func:`encode`."""
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, tuple):
        return _DECODERS[value[0]](decode(value[1]))
    return value


def _objects(parts: list) -> np.ndarray:
    return np.fromiter(parts[1], dtype=object, count=len(parts[1])).reshape(parts[0])


def _frame(parts: list) -> pd.DataFrame:
    index, names, columns = parts
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def _time(parts: list) -> pd.Timestamp:
    moment = pd.Timestamp(parts[0])
    return moment.tz_localize("UTC").tz_convert(parts[1]) if parts[1] else moment


_DECODERS: dict[str, Any] = {
    "tuple": tuple,
    "frame": _frame,
    "multi-index": pd.MultiIndex.from_arrays,
    "range": lambda p: pd.RangeIndex(*p[:3], name=p[3]),
    "index": lambda p: pd.Index(
        p[0].tolist() if p[0].dtype == object else p[0], name=p[1], tupleize_cols=False
    ),
    "categorical": lambda p: pd.Categorical.from_codes(p[0], p[1], ordered=p[2]),
    "scalar": lambda array: array[()],
    "interval": lambda p: pd.Interval(*p),
    "time": _time,
    "objects": _objects,
    "long": lambda p: p[0].astype(np.longdouble) + p[1],
    "array": lambda data: np.load(io.BytesIO(data), allow_pickle=False),
}
