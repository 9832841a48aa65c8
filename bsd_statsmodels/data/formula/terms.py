"""One side of a formula, read but not yet fitted: which columns it uses, and how."""

from __future__ import annotations

import ast
import builtins
import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._utils.pickles import TRUST
from ..columns import no_such_column
from . import scope
from .engine import engine_named
from .syntax import explained, named, parse, usage
from .trust import Vocabulary


@dataclass
class Terms:
    """The terms of one side of a formula, with the caller's names that they use."""

    text: str
    engine: str
    #: The Python code of each term's factors.
    factors: list[list[str]]
    columns: list[str]
    names: dict[str, object]
    #: Summaries of the caller's other data, such as ``d.z.mean()``, by their code.
    constants: dict[str, object] = field(default_factory=dict)
    #: False if they come from a file that may not run code.
    trusted: bool = True

    @classmethod
    def read(cls, text: str, engine: str, frame: pd.DataFrame, known: Mapping[str, Any]) -> Terms:
        """Parse ``text``. A name is a column if it can be, else the caller's, else built in."""
        module = engine_named(engine)
        with explained(text):
            text, factors = module.parse(text, {*frame.columns, *known})
            uses = [usage(code) for term in factors for code in term]
        columns, names = [], {}
        for name in sorted({name for use in uses for name in use.names}):
            function = all(name in use.calls for use in uses if name in use.names)
            if name in frame.columns and not function:
                columns.append(name)
            elif name in known and (callable(known[name]) or not function):
                value = known[name]
                mutable = isinstance(value, list | dict | np.ndarray | pd.Series | pd.DataFrame)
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

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "names": {n: scope.pack(n, v) for n, v in self.names.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.unpack_names()

    def unpack_names(self) -> None:
        """Rebuild the packed names, and import what the terms need of them."""
        packed = cast("dict[str, dict[str, object]]", self.names)
        self.names = {name: scope.unpack(name, own, self.trusted) for name, own in packed.items()}
        for code in self.codes if self.trusted else ():
            scope.import_submodules(code, self.names)

    def for_file(self) -> Terms:
        """Return the terms without the values of those names that might hold a secret."""
        own = {name for name, value in self.names.items() if scope.is_callers_function(value)}
        uses = [usage(code).names for code in self.codes]
        passed_on = {name for names in uses if names & own for name in names}
        names = {n: scope.for_file(n, value, n in passed_on) for n, value in self.names.items()}
        return replace(self, names=names)

    def require_harmless(self, code: str) -> None:
        """Refuse a factor from a file that is not trusted, unless it can only compute."""
        if self.trusted:
            return
        known = self.columns, self.constants, self.names, engine_named(self.engine).BUILTINS
        if doubt := Vocabulary(*known).first_doubt(parse(code)):
            raise ValueError(
                f"The saved term {code} needs {ast.unparse(doubt)}, which could run code. {TRUST}"
            )

    @property
    def codes(self) -> list[str]:
        """Every factor's code, once."""
        return list(dict.fromkeys(code for term in self.factors for code in term))

    def columns_of(self, code: str) -> list[str]:
        """Return the columns that one factor uses."""
        return [name for name in self.columns if name in usage(code).names]

    def _function(self, node: ast.expr) -> object:
        if isinstance(node, ast.Attribute):
            return getattr(self._function(node.value), node.attr, None)
        name = named(node) or ""
        return scope.found(self.names.get(name, engine_named(self.engine).BUILTINS.get(name)))

    def learning_calls(self, root: ast.AST) -> list[ast.Call]:
        """Return the calls that learn from the data, as ``center`` does, from left to right."""
        learns = engine_named(self.engine).learns
        calls = [node for node in ast.walk(root) if isinstance(node, ast.Call)]
        found = [call for call in calls if learns(self._function(call.func), call.func)]
        return sorted(found, key=lambda call: (call.lineno, call.col_offset))

    def learns(self, code: str) -> bool:
        """Return whether a factor has a call that learns from the data."""
        self.require_harmless(code)
        return usage(code).column is None and bool(self.learning_calls(parse(code)))
