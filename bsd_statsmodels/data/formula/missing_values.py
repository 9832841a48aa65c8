"""Find the rows in which a term hides a missing value.

Arithmetic passes NaN on, so a term that comes out as a number in a row with a gap has filled
the gap on purpose, as ``x.ffill()`` does, or did not need the value, as ``x.shift(1)`` does.
True, False and whole numbers cannot pass it on: ``x > 0`` is False and ``g.cat.codes`` is -1
where the value is unknown. As in R, such a row counts as missing.
"""

import ast
import re
import types

import numpy as np
import pandas as pd

from ..._utils.arrays import Flags
from .syntax import called, named
from .terms import Terms

_TESTS_FOR_GAPS = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")
_WATCHED = (ast.Call, ast.Compare, ast.Attribute, ast.BinOp, ast.UnaryOp)
# Code that takes one value at a time, where a comparison cannot be watched.
_ONE_BY_ONE = (ast.Lambda, ast.ListComp, ast.GeneratorExp)


class MissingTracker:
    """Follows the gaps of a frame's columns through each step of one factor's code."""

    def __init__(self, root: ast.expr, frame: pd.DataFrame, terms: Terms) -> None:
        self.rows, self.root, names = len(frame), root, terms.names
        self.absences = {name: col.isna().to_numpy() for name, col in frame.items() if col.hasnans}
        if self.absences and _TESTS_FOR_GAPS.search(ast.unparse(root)):
            self.absences = {}
        self.own_functions = {n for n, v in names.items() if isinstance(v, types.FunctionType)}
        # The tree is about to be rewritten, so its shape is noted first.
        nodes = list(ast.walk(root)) if self.absences else []
        self.children = {node: list(ast.iter_child_nodes(node)) for node in nodes}
        self.children |= {node: [] for node in nodes if ast.unparse(node) in terms.constants}
        self.columns = {node: named(node) for node in nodes}
        self.texts = {node for node in nodes if _turns_into_text(node)}
        self.steps = [node for node in nodes if isinstance(node, _WATCHED)]
        self.values: dict[ast.AST, object] = {}

    def number(self, node: ast.AST) -> int | None:
        """Return the number under which a step is watched, if it is."""
        return self.steps.index(node) if node in self.steps else None

    def watch(self, number: int, value: object) -> object:
        """Note the value of one step, and pass it on."""
        self.values[self.steps[number]] = value
        return value

    def undecided_rows(self) -> Flags:
        """Return the rows whose gap reached a step that cannot pass it on."""
        undecided = np.zeros(self.rows, dtype=bool)

        def gaps_left(node: ast.AST) -> Flags:
            if self.columns[node] in self.absences:
                return self.absences[self.columns[node]]
            incoming = np.zeros(self.rows, dtype=bool)
            for child in self.children[node]:
                incoming |= gaps_left(child)
            value: object = self.values.get(node)
            if np.isscalar(value) or isinstance(value, pd.Index):  # as x.mean() or x.index
                return np.zeros(self.rows, dtype=bool)
            by_row = hasattr(value, "__array__") and np.shape(value)[:1] == (self.rows,)
            if by_row and called(node) in self.own_functions:
                return incoming & _has_gap(value)
            hides = node in self.texts or any(map(self._one_by_one, self.children[node]))
            if hides or (by_row and _cannot_hold_gaps(value)):
                undecided[incoming] = True
            return incoming & _has_gap(value) if by_row else incoming

        if self.absences:
            gaps_left(self.root)
        return undecided

    def _one_by_one(self, node: ast.AST) -> bool:
        return isinstance(node, _ONE_BY_ONE) and self._compares(node)

    def _compares(self, node: ast.AST) -> bool:
        decides = isinstance(node, ast.Compare | ast.IfExp)
        return decides or any(map(self._compares, self.children[node]))


def _turns_into_text(node: ast.AST) -> bool:
    """Return whether a call is like ``x.astype(str)``, which can spell a gap as "nan"."""
    return isinstance(node, ast.Call) and any(
        ast.unparse(argument) in ("str", "'str'") for argument in node.args
    )


def _cannot_hold_gaps(value: object) -> bool:
    dtype = getattr(value, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "biuU"


def _has_gap(value: object) -> Flags:
    absences = np.asarray(pd.isna(np.asarray(value)))
    return np.asarray(absences.any(axis=1)) if absences.ndim == 2 else absences
