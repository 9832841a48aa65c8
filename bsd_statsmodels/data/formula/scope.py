"""The caller's own names in a formula: finding them, and saving them."""

import ast
import contextlib
import dis
import functools
import importlib
import io
import numbers
import pickle
import re
import sys
import types
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, TypeAlias, TypeGuard, cast

import cloudpickle
import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..._utils.alerts import caller
from ..._utils.pickles import read_inertly
from .syntax import parse

_PYTHON = list(sys.version_info[:2])
_METHODS = types.MethodType, types.BuiltinMethodType
#: statsmodels' ``eval_env``: frames further out, the names themselves, or patsy's own record.
Environment: TypeAlias = int | Mapping[str, object] | EvalEnvironment | None


def capture(eval_env: Environment = None) -> Mapping[str, object]:
    """Return the names that a formula may use; ``eval_env`` is as in statsmodels."""
    if isinstance(eval_env, EvalEnvironment):
        return cast("Mapping[str, object]", eval_env.namespace)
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
    """Yield every object that storing a name would store, each under the nearest name for it."""
    held: list[object] = []

    class Collector(_ByValue):
        def persistent_id(self, thing: object) -> int | None:
            held.append(thing)
            return 0 if isinstance(thing, np.ndarray | pd.Series | pd.DataFrame) else None

    with contextlib.suppress(Exception):  # pack explains what cannot be saved
        Collector(io.BytesIO(), protocol=4).dump(value)
    names = {id(thing): called for each in held for called, thing in _named_by(each).items()}
    yield from ((names.get(id(thing), name), thing) for thing in held)


def _named_by(function: object) -> dict[str, object]:
    """Return all that one of the caller's functions holds besides its code."""
    if not is_callers_function(function):
        return {}
    codes, held = [function.__code__], {"defaults": function.__defaults__, **vars(function)}
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
        used = (step.argval for step in dis.get_instructions(code) if "GLOBAL" in step.opname)
        held |= {name: function.__globals__.get(name) for name in used}
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return held | {n: cell.cell_contents for n, cell in cells} | (function.__kwdefaults__ or {})


def for_file(name: str, value: object, passed_on: bool) -> object:
    """Return a value if a file may hold it, and otherwise what stands for it by name.

    Of what is ``passed_on`` to the caller's functions, there is no telling how much they read.
    """
    owner = getattr(value, "__self__", value) if isinstance(value, _METHODS) else value
    is_read_whole = (is_plain(owner) or _is_installed(owner)) and not passed_on
    held = (own for _, thing in stored_with(name, value) for own in _named_by(thing).values())
    if isinstance(value, _Lost | str) or (
        (is_read_whole or _holds_no_text(value)) and all(map(_holds_no_text, held))
    ):
        return value
    if isinstance(value, types.FunctionType | type):
        return _Lost(name, {"import": [value.__module__, value.__qualname__]})
    return _Lost(name, {})


def _holds_no_text(value: object) -> bool:
    """Return whether a value is made of numbers, arrays of them, modules and functions."""
    if isinstance(value, functools.partial):
        return _holds_no_text([value.func, *value.args, *value.keywords.values()])
    if type(value) in (list, tuple):
        return all(map(_holds_no_text, cast("list[object]", value)))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufc"
    if isinstance(value, types.BuiltinFunctionType):
        return isinstance(value.__self__, types.ModuleType)
    kinds = numbers.Number | types.ModuleType | types.FunctionType | np.ufunc | None
    return isinstance(value, kinds) or (callable(value) and _is_installed(value))


def _is_installed(value: object) -> bool:
    """Return whether a class, or an object's class, belongs to an installed package."""
    module = sys.modules.get((value if isinstance(value, type) else type(value)).__module__)
    return "-packages" in (getattr(module, "__file__", None) or "")


class _ByValue(cloudpickle.Pickler):
    """Stores the code of the caller's functions, and of those that they call, and not the names."""

    def reducer_override(self, thing: object) -> object:
        if is_callers_function(thing):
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


def pack(name: str, value: object) -> dict[str, object]:
    """Describe a value so that another process can rebuild it without running our caller."""
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    if isinstance(value, _Lost):
        return value.packed
    if is_plain(value):
        return {"value": value}
    packed: dict[str, object] = {"python": _PYTHON}
    if is_callers_function(value):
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


def unpack(name: str, packed: dict[str, Any], trusted: bool) -> object:
    """Undo :func:`pack`. What cannot be rebuilt fails when it is used, not when it is loaded."""
    try:
        if "value" in packed:
            return packed["value"]
        if "module" in packed and (trusted or packed["module"] == "numpy"):
            return importlib.import_module(packed["module"])
        if not trusted:
            return _without_code(packed["pickle"])
        # Bytecode belongs to one version of Python; cloudpickle marks what holds any.
        code = packed.get("pickle")
        if code and (packed["python"] == _PYTHON or b"cloudpickle" not in code):
            return pickle.loads(code)
        module, function = packed["import"]
        return getattr(importlib.import_module(module), function)
    except Exception:
        return _Lost(name, packed)


def _without_code(pickled: bytes) -> object:
    """Return what a pickle holds, if that is plain values or one of NumPy's ufuncs."""
    value, named = read_inertly(pickled)
    if not named:
        return value
    ufuncs = {name: own for name, own in vars(np).items() if isinstance(own, np.ufunc)}
    (path,) = named
    return ufuncs[re.sub(r"^numpy\.(\w+\.)*", "", path) if isinstance(value, type) else ""]


def is_plain(value: object) -> bool:
    """Return whether a value is data and no more, which a file can hold without a pickle."""
    if type(value) is dict:
        return is_plain(list(value.items()))
    if type(value) in (list, tuple, set, frozenset):
        return all(map(is_plain, cast("list[object]", value)))
    arrays = np.generic | np.ndarray | pd.Series | pd.DataFrame | pd.Index
    return isinstance(value, int | float | str | range | date | timedelta | arrays | None)


def is_callers_function(value: object) -> TypeGuard[types.FunctionType]:
    """Return whether something is a function that no installed package defines."""
    if not isinstance(value, types.FunctionType):
        return False
    package = (value.__module__ or "").partition(".")[0]
    installed = "-packages" in value.__code__.co_filename
    return not installed and package not in sys.stdlib_module_names


@dataclass
class _Lost:
    """Stands in for a name that a file does not hold, or that this process could not rebuild."""

    name: str
    packed: dict[str, object]


def found(value: object) -> object:
    """Return a name's value, or if it was lost, that of the same name in the running script."""
    if not isinstance(value, _Lost):
        return value
    if not hasattr(main := sys.modules["__main__"], value.name):
        raise ValueError(
            f"The formula uses {value.name!r}, which was saved by name or under another Python. "
            f"Define or import {value.name!r} in your script or notebook."
        )
    return getattr(main, value.name)
