"""Read a pickle without importing or calling anything that it names."""

import datetime
import decimal
import io
import pickle
from collections.abc import Callable

import pandas as pd

TRUST = "If you trust the file, open it with bsm.load(fname, trusted=True)."

_OFFSETS = {name: kind for name, kind in vars(pd.offsets).items() if isinstance(kind, type)}
_UNITS = {7: "s", 8: "ms", 9: "us", 10: "ns"}
# The plain values that pickle has no opcode for. Format 1 also left pandas' periods to pickle.
_VALUES: dict[str, Callable[..., object]] = {
    **{f"datetime.{n}": getattr(datetime, n) for n in ("date", "time", "datetime", "timedelta")},
    **{f"pandas._libs.tslibs.offsets.{n}": kind for n, kind in _OFFSETS.items()},
    **dict.fromkeys(("pandas.Period", "pandas._libs.tslibs.period.Period"), pd.Period),
    **dict.fromkeys(("builtins.complex", "__builtin__.complex"), complex),
    "datetime.timezone": datetime.timezone,
    "decimal.Decimal": decimal.Decimal,
    "pandas._libs.tslibs.timedeltas._timedelta_unpickle": lambda count, unit=10: pd.Timedelta(
        f"{count} {_UNITS[unit]}"
    ),
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "__builtin__.bytes": lambda: b"",
}


class StandIn:
    """Takes the place of any other function or class, and only notes what it was called with."""

    path: str
    args: tuple[object, ...] = ()

    def __init__(self, *args: object) -> None:
        self.args = args

    def __call__(self, *args: object) -> "StandIn":
        return self

    __setstate__ = __setitem__ = append = extend = add = __call__


class Unopened(str):
    """How an object printed, in place of the object. It keeps its pickle, to be saved again."""

    pickled: bytes | None = None


# The unpickler in C sets aside as much memory as a damaged byte asks for.
class _InertUnpickler(pickle._Unpickler):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self.named: set[str] = set()

    def find_class(self, module: str, name: str) -> object:
        if (path := f"{module}.{name}") in _VALUES:
            return lambda *args: _VALUES[path](*args)  # a pickle can set attributes on what it gets
        self.named.add(path)
        return type("StandIn", (StandIn,), {"path": path})


def read_inertly(data: bytes) -> tuple[object, set[str]]:
    """Return a pickle's content with a :class:`StandIn` for each name in it, and those names."""
    reader = _InertUnpickler(data)
    return reader.load(), reader.named
