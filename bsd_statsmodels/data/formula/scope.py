"""The caller's own names in a formula: finding them, and saving them."""

import ast
import contextlib
import importlib
import io
import pickle
import sys
import types
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, cast

import cloudpickle
import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..._utils.alerts import caller
from .syntax import parse

_PYTHON = list(sys.version_info[:2])
#: statsmodels' ``eval_env``: frames further out, the names themselves, or patsy's own record.
Environment: TypeAlias = int | Mapping[str, object] | EvalEnvironment | None


def capture(eval_env: Environment = None) -> Mapping[str, object]:
    """Return the names that a formula may use; ``eval_env`` is as in statsmodels."""
    if isinstance(eval_env, EvalEnvironment):
        return cast("Mapping[str, Any]", eval_env.namespace)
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


def import_submodules(code: str, names: Mapping[str, object]) -> None:
    """Import what ``package.module.function(x)`` needs, which importing the package may not."""
    for node in ast.walk(parse(code)):
        if isinstance(node, ast.Attribute):
            head, *path = ast.unparse(node).split(".")
            module = names.get(head)
            for attribute in path:
                if not isinstance(module, types.ModuleType):
                    break
                if not hasattr(module, attribute):
                    # If it is gone, the results still open, and predicting says what is missing.
                    with contextlib.suppress(ImportError):
                        importlib.import_module(f"{module.__name__}.{attribute}")
                module = getattr(module, attribute, None)


def stored_with(name: str, value: object) -> Iterator[tuple[str, object]]:
    """Yield every object that saving a name would store, each under the nearest name for it."""
    found: list[Any] = []

    class Collector(_ByValue):
        def persistent_id(self, thing: object) -> int | None:
            found.append(thing)
            return 0 if isinstance(thing, np.ndarray | pd.Series | pd.DataFrame) else None

    with contextlib.suppress(Exception):  # pack explains what cannot be saved
        Collector(io.BytesIO(), protocol=4).dump(value)
    names: dict[int, str] = {}
    for function in (thing for thing in found if _is_callers_function(thing)):
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        names |= {id(thing): called for called, thing in function.__globals__.items()}
        names |= {id(cell.cell_contents): called for called, cell in cells}
    yield from ((names.get(id(thing), name), thing) for thing in found)


class _ByValue(cloudpickle.Pickler):
    """Stores the code of the caller's functions, and of those that they call, and not the names."""

    def reducer_override(self, thing: object) -> object:
        if isinstance(thing, types.FunctionType) and _is_callers_function(thing):
            # A copy cannot be found in its module, so cloudpickle stores its code.
            twin = types.FunctionType(
                thing.__code__,
                thing.__globals__,
                thing.__name__,
                thing.__defaults__,
                thing.__closure__,
            )
            twin.__kwdefaults__, twin.__dict__ = thing.__kwdefaults__, thing.__dict__
            thing = twin
        return super().reducer_override(thing)


def pack(name: str, value: Any) -> dict[str, object]:
    """Describe a value so that another process can rebuild it without running our caller."""
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    if isinstance(value, _Lost):
        return value.packed
    if _is_plain(value):
        return {"value": value}
    packed: dict[str, object] = {"python": _PYTHON}
    if _is_callers_function(value):
        packed["import"] = [value.__module__, value.__qualname__]
    try:
        _ByValue(file := io.BytesIO(), protocol=4).dump(value)
        packed["pickle"] = file.getvalue()
    except Exception as error:
        raise pickle.PicklingError(
            f"The formula uses {name!r}, which cannot be saved ({error}). Compute that term as a "
            "column of the data, and fit again."
        ) from error
    return packed


def unpack(name: str, packed: dict[str, Any]) -> object:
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
    arrays = np.generic | np.ndarray | pd.Series | pd.DataFrame | pd.Index
    return value is None or isinstance(value, int | float | str | arrays)


def _is_callers_function(value: object) -> bool:
    if not isinstance(value, types.FunctionType):
        return False
    package = (value.__module__ or "").partition(".")[0]
    installed = "-packages" in value.__code__.co_filename
    return not installed and package not in sys.stdlib_module_names


class _Lost:
    """Stands in for a name that this process could not rebuild."""

    def __init__(self, name: str, packed: dict[str, object]) -> None:
        self.name, self.packed = name, packed

    def find(self) -> Any:
        main = sys.modules["__main__"]
        if not hasattr(main, self.name):
            raise ValueError(
                f"The formula uses {self.name!r}, which was saved under another Python or needs a "
                f"missing module. Define or import {self.name!r} in your script or notebook."
            )
        return getattr(main, self.name)

    def __call__(self, *args: object, **kwargs: object) -> object:
        return self.find()(*args, **kwargs)

    def __getattr__(self, attribute: str) -> object:
        if attribute.startswith("_") or attribute in ("name", "packed"):
            raise AttributeError(attribute)
        return getattr(self.find(), attribute)
