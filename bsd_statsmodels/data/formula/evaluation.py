"""Evaluate a factor's code on a whole frame, so that it means what it would as a column.

The formula engines never evaluate anything: they only name and code the values found here.
"""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from ..._utils.arrays import Flags, Integers, quiet
from .. import columns
from . import scope
from .engine import Mark, Value, engine_named
from .missing_values import MissingTracker
from .syntax import explained, names_in, parse, usage
from .terms import Terms

#: Stands in for calls such as ``center(x)``. It gets the call's number within the factor, the
#: positions in the whole frame of the rows at hand, the function, and the function's arguments.
Learner = Callable[[int, Integers, object, tuple[object, ...], dict[str, object]], object]
# Values that are computed from other rows may differ by this fraction and still be the same.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Factor:
    """The value of one factor in each row."""

    values: pd.Series | pd.DataFrame
    missing: Flags
    categorical: bool
    #: Puts back what the engine had attached to the values, such as the contrasts of ``C()``.
    mark: Mark

    def take(self, rows: Integers | slice) -> Factor:
        """Return these rows, numbered from 0."""
        values = self.values.iloc[rows].reset_index(drop=True)
        values = columns.settle(values) if isinstance(values, pd.Series) else values
        return replace(self, values=values, missing=self.missing[rows])


def evaluate(
    terms: Terms, code: str, frame: pd.DataFrame, learner: Learner | None = None
) -> Factor:
    """Return one factor's value in every row of a tidy frame."""
    terms.require_harmless(code)
    column = usage(code).column
    if column in terms.columns:
        return _as_factor(frame[column], False, lambda values: values)
    used = _settled(frame[terms.columns_of(code)])
    with explained(code), quiet():
        try:
            return _evaluate(terms, code, used, np.arange(len(used)), learner)
        except (MemoryError, Warning):
            raise
        except Exception as error:
            try:
                return _evaluate_complete_rows(terms, code, used, learner)
            except Exception:
                raise error from None


def _settled(frame: pd.DataFrame) -> pd.DataFrame:
    settled = {name: columns.settle(frame[name]).dtype for name in columns.of_objects(frame)}
    return frame.astype(settled) if settled else frame


def _evaluate_complete_rows(
    terms: Terms, code: str, frame: pd.DataFrame, learner: Learner | None
) -> Factor:
    """Serve code that cannot take gaps or repeated labels, such as ``x.astype(int)``."""
    complete = frame.notna().all(axis=1).to_numpy()
    rows = np.flatnonzero(complete)
    if not rows.size:
        return _as_factor(pd.Series(np.nan, frame.index), False, lambda values: values)
    some = _settled(frame.iloc[rows].reset_index(drop=True))
    # Each incomplete row borrows a neighbour's value, which keeps the values' type.
    factor = _evaluate(terms, code, some, rows, learner).take(np.maximum(complete.cumsum() - 1, 0))
    return replace(factor, missing=factor.missing | ~complete)


def _evaluate(
    terms: Terms, code: str, frame: pd.DataFrame, rows: Integers, learner: Learner | None
) -> Factor:
    root, engine = parse(code), engine_named(terms.engine)
    tracker = MissingTracker(root, frame, terms)
    hooks = _Hooks(terms, root, tracker)

    def learn(number: int, function: object, *args: object, **kwargs: object) -> object:
        return args[0] if learner is None else learner(number, rows, function, args, kwargs)

    hooked = {"_learn_": learn, "_watch_": tracker.watch, "_constants_": terms.constants}
    value = run(
        cast(ast.expr, hooks.visit(root)),
        terms,
        {**{str(name): frame[name] for name in frame}, **hooked},
    )
    value, marked, mark = engine.unwrap(value)
    factor = _as_factor(_by_row(value, frame.index, "sort_index" in code), marked, mark)
    return replace(factor, missing=factor.missing | tracker.undecided_rows())


def run(node: ast.expr, terms: Terms, local: dict[str, object]) -> object:
    """Run a piece of a factor's code, with the caller's names and the engine's."""
    names = {name: scope.found(terms.names[name]) for name in names_in(node) & terms.names.keys()}
    known = ChainMap(local, names, engine_named(terms.engine).BUILTINS)
    program = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
    without_builtins: dict[str, object] = {} if terms.trusted else {"__builtins__": {}}
    return eval(program, {**known, "Q": known.__getitem__, **without_builtins})


class _Hooks(ast.NodeTransformer):
    """Routes stored constants, calls that learn, and watched values through our functions."""

    def __init__(self, terms: Terms, root: ast.expr, tracker: MissingTracker) -> None:
        self.constants, self.tracker = terms.constants, tracker
        self.learning = terms.learning_calls(root)

    def visit(self, node: ast.AST) -> ast.AST:
        if self.constants and isinstance(node, ast.expr) and ast.unparse(node) in self.constants:
            return parse(f"_constants_[{ast.unparse(node)!r}]")
        self.generic_visit(node)
        hooked = node
        if isinstance(node, ast.Call) and node in self.learning:
            number = ast.Constant(self.learning.index(node))
            hooked = ast.Call(parse("_learn_"), [number, node.func, *node.args], node.keywords)
        if isinstance(hooked, ast.expr) and (step := self.tracker.number(node)) is not None:
            hooked = ast.Call(parse("_watch_"), [ast.Constant(step), hooked], [])
        return hooked


def _by_row(value: Value, labels: pd.Index, sorted_by_label: bool) -> pd.Series | pd.DataFrame:
    """Return a value as the column or columns that ``frame.assign`` would make of it."""
    if isinstance(value, pd.Series | pd.DataFrame):
        renumbered = isinstance(value.index, pd.RangeIndex) and len(value) == len(labels)
        if not value.index.equals(labels) and (sorted_by_label or not renumbered):
            if len(value) and not value.index.isin(labels).any():
                raise ValueError("its values are not labelled like the rows of the data")
            value = value.reindex(labels)
    elif np.ndim(value) == 0:
        value = pd.Series(value, labels)
    else:
        value = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
    if len(value) != len(labels):
        raise ValueError(f"it has {len(value):,} values, for {len(labels):,} rows")
    return columns.tidy(value) if isinstance(value, pd.Series) else value


def _as_factor(values: pd.Series | pd.DataFrame, marked: bool, mark: Mark) -> Factor:
    if isinstance(values, pd.DataFrame) and marked and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.DataFrame):
        return Factor(values, values.isna().any(axis=1).to_numpy(), False, mark)
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):  # patsy knows neither
        values = values.astype("category")
    return Factor(values, values.isna().to_numpy(), marked or values.dtype.kind in "bOU", mark)


def same_values(left: Factor, right: Factor) -> bool:
    """Return whether two factors agree in every row."""
    if left.values.shape != right.values.shape or np.any(left.missing != right.missing):
        return False
    ours, theirs = (np.asarray(side.values)[~left.missing] for side in (left, right))
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        return np.allclose(ours, theirs, rtol=_ROUNDING, atol=0)
    return bool(np.all(ours.astype(object) == theirs.astype(object)))


# A term that looks at other rows shows it within a slice of this many.
_PROBED_ROWS = 500


def depends_on_other_rows(
    terms: Terms, code: str, frame: pd.DataFrame, learner: Learner | None = None
) -> bool:
    """Return whether a factor, such as ``x - x.mean()``, changes when rows are left out.

    This is a probe, not a proof. Without a ``learner``, only the input of ``center`` and its
    kin is examined.
    """
    if usage(code).column in terms.columns:
        return False
    whole = evaluate(terms, code, frame, learner)
    known, size = np.flatnonzero(~whole.missing), min(len(frame) // 2, _PROBED_ROWS)
    for rows in filter(len, (known[:1], known[-1:], known[:size], known[len(known) - size :])):
        try:
            part = evaluate(terms, code, frame.iloc[rows], learner)
        except (ValueError, Warning):  # such as quartiles of one row
            continue
        if not same_values(part, whole.take(rows)):
            return True
    return False
