"""The caller's own names in a formula: finding them, and saving them."""

import importlib
import pickle
import sys
import types
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
from patsy import EvalEnvironment

from ..alerts import caller

_PYTHON = list(sys.version_info[:2])


def capture(eval_env: Any = None) -> Mapping[str, Any]:
    """Return the names that a formula may use; ``eval_env`` is as in statsmodels."""
    if isinstance(eval_env, EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    frame = caller()[0]
    # A depth adds the frames further out, which take precedence.
    frames = [frame]
    for _ in range(eval_env or 0):
        frames.append(frames[-1].f_back or frames[-1])
    return ChainMap(*(names for f in reversed(frames) for names in (f.f_locals, f.f_globals)))


def pack(name: str, value: Any) -> dict[str, Any]:
    """Describe a value so that another process can rebuild it without running our caller."""
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    if isinstance(value, _Lost):
        return value.packed
    if _is_plain(value):
        return {"value": value}
    packed: dict[str, Any] = {"python": _PYTHON}
    if _is_callers_function(value):
        packed["import"] = [value.__module__, value.__qualname__]
        # A copy is not importable, so cloudpickle stores its code and not only its name.
        twin = types.FunctionType(
            value.__code__, value.__globals__, value.__name__, value.__defaults__, value.__closure__
        )
        twin.__kwdefaults__, twin.__dict__ = value.__kwdefaults__, value.__dict__
        value = twin
    try:
        packed["pickle"] = cloudpickle.dumps(value, protocol=4)
    except Exception as error:
        raise pickle.PicklingError(
            f"The formula uses {name!r}, which cannot be saved ({error}). Compute that term as a "
            "column of the data, and fit again."
        ) from error
    return packed


def unpack(name: str, packed: dict[str, Any]) -> Any:
    """Undo :func:`pack`. What cannot be rebuilt fails when it is used, not when it is loaded."""
    try:
        if "module" in packed:
            return importlib.import_module(packed["module"])
        if "value" in packed:
            return packed["value"]
        # Bytecode belongs to one version of Python; cloudpickle marks what holds any.
        if packed["python"] == _PYTHON or b"cloudpickle" not in packed["pickle"]:
            return pickle.loads(packed["pickle"])
        module, function = packed["import"]
        return getattr(importlib.import_module(module), function)
    except Exception:
        return _Lost(name, packed)


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str | np.generic | np.ndarray)


def _is_callers_function(value: Any) -> bool:
    if not isinstance(value, types.FunctionType):
        return False
    package = (value.__module__ or "").partition(".")[0]
    installed = "-packages" in value.__code__.co_filename
    return not installed and package not in sys.stdlib_module_names


class _Lost:
    """Stands in for a name that this process could not rebuild."""

    def __init__(self, name: str, packed: dict[str, Any]) -> None:
        self.name, self.packed = name, packed

    def find(self) -> Any:
        main = sys.modules["__main__"]
        if not hasattr(main, self.name):
            raise ValueError(
                f"The formula uses {self.name!r}, which was saved under another Python or needs a "
                f"missing module. Define or import {self.name!r} in your script or notebook."
            )
        return getattr(main, self.name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.find()(*args, **kwargs)

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_") or attribute in ("name", "packed"):
            raise AttributeError(attribute)
        return getattr(self.find(), attribute)
