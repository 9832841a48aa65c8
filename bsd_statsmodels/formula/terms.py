"""One side of a formula, read but not yet fitted: which columns it uses, and how."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import re
import types
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..columns import is_text, no_such_column

_HANDLES_NAN = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")


def engine_module(name: str) -> Any:
    """Return the module that drives patsy or formulaic."""
    return importlib.import_module(f"{__package__}.{name}_engine")


def split_formula(formula: str) -> tuple[str, str]:
    """Return the text on each side of the outermost tilde."""
    if not isinstance(formula, str):
        raise TypeError(f'A formula is a string such as "y ~ x", not a {type(formula).__name__}.')
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){}~]""", formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and not depth:
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    return "", formula.strip()


@contextmanager
def explained(text: str) -> Iterator[None]:
    """Turn whatever an engine raises into a ValueError that names the formula."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(f"The formula {text!r} could not be evaluated: {error}") from error


@dataclass(frozen=True)
class Usage:
    """What one factor's code refers to."""

    names: frozenset[str]
    #: The column, if the code is nothing else.
    column: str | None
    #: The functions called by bare name, and the outermost call if it is one of them.
    calls: frozenset[str]
    outermost: str | None


@lru_cache(maxsize=1024)
def usage(code: str) -> Usage:
    """Read the names in a factor's code, including those inside ``Q("...")``."""

    def named(node: ast.AST) -> str | None:
        if isinstance(node, ast.Call) and called(node) == "Q" and node.args:
            return getattr(node.args[0], "value", None)
        return node.id if isinstance(node, ast.Name) else None

    def called(node: ast.AST) -> str | None:
        return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None

    root = ast.parse(code.strip(), mode="eval").body
    nodes = list(ast.walk(root))
    bound = {n.arg for n in nodes if isinstance(n, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = frozenset(name for name in map(named, nodes) if name and name not in bound)
    calls = frozenset(name for name in map(called, nodes) if name)
    return Usage(names, named(root), calls, called(root))


def _same(left: pd.DataFrame, right: pd.DataFrame) -> bool:
    if left.shape != right.shape:
        return False
    if all(dtype.kind in "iuf" for dtype in (*left.dtypes, *right.dtypes)):
        ours, theirs = (side.to_numpy(dtype=float, na_value=np.nan) for side in (left, right))
        return np.allclose(ours, theirs, rtol=1e-10, atol=0, equal_nan=True)
    ours, theirs = ([*map(str, side.iloc[:1000].to_numpy().ravel())] for side in (left, right))
    return ours == theirs


@dataclass
class _Marked:
    """Values wrapped in ``C()``."""

    values: Any


@dataclass
class Terms:
    """The terms of one side of a formula, with the caller's names that they use."""

    text: str
    engine: str
    factors: list[list[str]]
    columns: list[str]
    names: dict[str, Any]

    @classmethod
    def read(cls, text: str, engine: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Terms:
        """Parse ``text``. A name is a column if it can be, else the caller's, else built in."""
        module = engine_module(engine)
        with explained(text):
            factors = module.parse(text)
            uses = [usage(code) for term in factors for code in term]
        columns, names = [], {}
        for name in sorted({name for use in uses for name in use.names}):
            function = all(name in use.calls for use in uses if name in use.names)
            if name in frame.columns and not function:
                columns.append(name)
            elif name in scope and (callable(scope[name]) or not function):
                value = scope[name]
                mutable = isinstance(value, list | dict | np.ndarray)
                names[name] = copy.copy(value) if mutable else value
            elif name == "np":
                names[name] = np
            elif name not in module.BUILTINS and not hasattr(builtins, name):
                raise ValueError(no_such_column(frame, name))
        for use in uses:
            bare = use.column
            if bare and bare not in columns and np.ndim(names.get(bare, 0)) == 0:
                raise ValueError(no_such_column(frame, bare))
        return cls(text, engine, factors, columns, names)

    @property
    def codes(self) -> list[str]:
        """Every factor's code, once."""
        return list(dict.fromkeys(code for term in self.factors for code in term))

    def needed(self) -> list[str]:
        """Return the columns in which a missing value makes the row missing."""
        own = {name for name, v in self.names.items() if isinstance(v, types.FunctionType)}
        own = {name for name in own if not self.learns(name)}
        strict = [
            usage(code).names
            for code in self.codes
            if not _HANDLES_NAN.search(code) and usage(code).outermost not in own
        ]
        return [name for name in self.columns if any(name in names for names in strict)]

    def learns(self, function: str) -> bool:
        """Return whether this function learns from the data, as ``center`` does."""
        module = engine_module(self.engine)
        return module.is_stateful(self.names.get(function, module.BUILTINS.get(function)))

    def used_as_is(self, column: str) -> bool:
        """Return whether a column appears only as a factor by itself."""
        return all(usage(c).column == column for c in self.codes if column in usage(c).names)

    def evaluate(self, code: str, frame: pd.DataFrame) -> Any:
        """Return the value of one factor."""
        columns = {name: frame[name] for name in self.columns}
        known = ChainMap(columns, self.names, engine_module(self.engine).BUILTINS)
        own = {"Q": known.__getitem__, "C": lambda values, *_, **__: _Marked(values)}
        with explained(code):
            return eval(code.strip(), {**known, **own})

    def _values(self, frame: pd.DataFrame) -> Iterator[tuple[str, Any, bool]]:
        """Yield each factor that needs no learned state, its value, and whether it is in C()."""
        for code in self.codes:
            if not any(map(self.learns, usage(code).calls - {"C"})):
                with np.errstate(all="ignore"):
                    value = self.evaluate(code, frame)
                marked = isinstance(value, _Marked)
                value = value.values if marked else value
                if np.ndim(value) == 1 and len(value) == len(frame):
                    yield code, pd.Series(value, copy=False), marked

    def unstable(self, frame: pd.DataFrame, remembered: bool = True) -> list[str]:
        """Return the factors, such as x - x.mean(), whose value depends on the other rows.

        If what ``center`` and its kin learn is ``remembered``, only their input is examined.
        """
        codes = [code for code in self.codes if usage(code).column is None]
        calls = {name for code in codes for name in usage(code).calls}
        inputs = {name: lambda x, *_, **__: x for name in calls if remembered and self.learns(name)}
        terms, count, found = replace(self, names={**self.names, **inputs}), len(frame), []
        for code in codes:
            if (whole := terms._table(code, frame)) is None:
                continue
            for start, stop in ((0, 1), (count - 1, count), (0, count // 2), (count // 2, count)):
                part = terms._table(code, frame.iloc[start:stop])
                if part is not None and not _same(part, whole.iloc[start:stop]):
                    found.append(code)
                    break
        return found

    def _table(self, code: str, frame: pd.DataFrame) -> pd.DataFrame | None:
        """Return a factor's columns, or ``None`` if it cannot take these rows."""
        try:
            with np.errstate(all="ignore"):
                value = self.evaluate(code, frame)
            value = value.values if isinstance(value, _Marked) else value
            # formulaic gives a spline's columns as a mapping.
            table = pd.DataFrame(dict(value) if isinstance(value, Mapping) else value)
        except (ValueError, IndexError, Warning):
            return None
        return table if len(table) == len(frame) > 0 else None

    def defined(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the rows in which no factor comes out as NaN."""
        known = [values.notna().to_numpy() for _, values, _ in self._values(frame)]
        return np.all([np.ones(len(frame), dtype=bool), *known], axis=0)

    def categorical(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """Return the values of the factors that are categorical, by their code."""
        return {
            code: values
            for code, values, marked in self._values(frame)
            if marked or is_text(values) or values.dtype.name in ("category", "bool")
        }
