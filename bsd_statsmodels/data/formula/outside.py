"""The caller's variables that hold data: which are columns, and which are constants.

Length does not tell. In ``x * extra`` the array has a value for each row, so ``subset=`` applies
to it, while in ``np.interp(x, grid, grid**3)`` it is a constant that may be just as long.
"""

import ast
import builtins
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._utils.arrays import Integers, quiet
from ..alignment import RowMap
from ..columns import settle
from . import scope
from .engine import Value, engine_named
from .evaluation import Factor, evaluate, run, same_values
from .syntax import called, explained, named, names_in, parse, usage
from .terms import Terms

# Enough rows to try a term on, and an unlikely length for anything else in it.
_TRIAL_ROWS = 7


def with_constants(terms: Terms, row_map: RowMap) -> Terms:
    """Keep what is read of the caller's names, as by ``d.z.mean()``, and let the names go."""
    data = {name for name, value in terms.names.items() if not (np.isscalar(value) or value is np)}
    if not data:
        return terms
    constants = dict(terms.constants)
    still_used: set[str] = set()
    engine_names = engine_named(terms.engine).BUILTINS.keys() - {"np", "Q"}
    fixed = {*terms.names, "Q", *vars(builtins)} - {
        *terms.columns,
        *(engine_names - {*terms.names}),
    }

    def visit(node: ast.AST, is_function: bool) -> None:
        if ast.unparse(node) in constants:
            return
        if name := named(node):
            still_used.add(name)
            return
        names = names_in(node)
        is_value = isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.BinOp)
        of_data_alone = is_value and not is_function and names & data and names <= fixed
        if isinstance(node, ast.expr) and of_data_alone and not terms.learns(ast.unparse(node)):
            with explained(ast.unparse(node)):
                value = run(node, terms, {})
            if _is_summary(value, row_map):
                constants[ast.unparse(node)] = value
                return
        for child in ast.iter_child_nodes(node):
            visit(child, isinstance(node, ast.Call) and child is node.func)

    for code in terms.codes:
        visit(parse(code), False)
    names = {name: value for name, value in terms.names.items() if name in still_used}
    return replace(terms, names=names, constants=constants)


def with_summaries(terms: Terms, frame: pd.DataFrame) -> Terms:
    """Remember each summary of a column, such as ``x.mean()``, for new rows to use."""
    constants, few = dict(terms.constants), frame.iloc[: min(_TRIAL_ROWS, len(frame) - 1)]

    def summary(node: ast.expr, rows: pd.DataFrame) -> object:
        value = run(node, terms, {name: settle(rows[name]) for name in names_in(node) & {*rows}})
        by_row = np.shape(cast(Value, value))[:1] == (len(rows),)
        return None if by_row or not scope.is_plain(value) else value

    def visit(node: ast.AST) -> None:
        if ast.unparse(node) in constants:
            return
        is_value = isinstance(node, ast.Call | ast.Attribute | ast.Subscript) and not named(node)
        is_open = is_value and called(node) not in ("C", "I") and names_in(node) & {*terms.columns}
        if is_open and not terms.learning_calls(node):
            with suppress(Exception), quiet():  # the whole term's evaluation explains any fault
                code = cast(ast.expr, node)
                if summary(code, few) is not None and (value := summary(code, frame)) is not None:
                    constants[ast.unparse(node)] = value
                    return
        for child in ast.iter_child_nodes(node):
            visit(child)

    for code in terms.codes:
        if usage(code).column is None:
            visit(parse(code))
    return replace(terms, constants=constants)


def _is_summary(value: object, row_map: RowMap) -> bool:
    return scope.is_plain(value) and _aligned(value, row_map) is None


def _aligned(value: object, row_map: RowMap) -> object:
    """Return a variable's values for the rows, or ``None`` if it cannot have one for each."""
    labelled = isinstance(value, pd.Series | pd.DataFrame)
    if not (labelled or isinstance(value, list | np.ndarray | pd.Index | pd.Categorical)):
        return None
    if not getattr(value, "ndim", 1):
        return None
    if isinstance(value, pd.Categorical):
        value = pd.Series(value)
    try:
        return row_map.align(value, "") if labelled else _by_position(value, row_map)
    except ValueError:
        return None


def _by_position(value: object, row_map: RowMap) -> object:
    return RowMap(row_map.count, None, row_map.stages).align(value, "")


def by_row(terms: Terms, frame: pd.DataFrame, row_map: RowMap) -> dict[str, Any]:
    """Return the caller's variables that the terms use row by row, for the rows of ``frame``.

    ``frame`` holds the tidy columns of the terms.
    """
    found = {name: _aligned(value, row_map) for name, value in terms.names.items()}
    candidates = {name: values for name, values in found.items() if values is not None}
    needed: set[str] = set()
    for code in terms.codes:
        own = {name: candidates[name] for name in sorted(usage(code).names & candidates.keys())}
        if own:
            works = (names for names in _subsets(own) if _is_enough(terms, code, frame, names))
            needed |= next(works, own).keys()
    for name, value in terms.names.items():
        lone = any(usage(code).column == name for code in terms.codes)
        if lone and name not in candidates:
            row_map.align(value, name)  # raises, with the reason
    return {name: _labelled_like(candidates[name], frame.index) for name in sorted(needed)}


def _subsets(variables: dict[str, object]) -> Iterator[dict[str, object]]:
    """Yield the subsets but the whole, smallest first."""
    for size in range(len(variables)):
        yield from map(dict, combinations(variables.items(), size))


def _labelled_like(values: object, labels: pd.Index) -> object:
    return values.set_axis(labels) if isinstance(values, pd.Series | pd.DataFrame) else values


def cut(variables: Mapping[str, Any], rows: Integers) -> dict[str, object]:
    """Return these rows of each variable."""
    return {name: getattr(values, "iloc", values)[rows] for name, values in variables.items()}


def _is_enough(terms: Terms, code: str, frame: pd.DataFrame, variables: dict[str, object]) -> bool:
    """Return whether a factor works on a few rows, under any labels, if only these follow them."""
    if not variables and not terms.columns_of(code):
        return False
    complete = np.flatnonzero(frame[terms.columns_of(code)].notna().all(axis=1))
    rows = complete[: min(_TRIAL_ROWS, len(frame) - 1)]

    def trial(labels: pd.Index) -> Factor:
        some = {name: _labelled_like(part, labels) for name, part in cut(variables, rows).items()}
        few = frame.iloc[rows].set_axis(labels)
        return evaluate(replace(terms, names={**terms.names, **some}), code, few)

    try:
        return same_values(trial(frame.index[rows]), trial(pd.Index([f"new {i}" for i in rows])))
    except (ValueError, Warning):
        return False


def require_no_rows(terms: Terms, fitted: pd.DataFrame | None, rows: int) -> None:
    """Refuse to call terms free of data if a name or a function in them holds some."""
    for used, value in {**terms.names, **terms.constants}.items():
        for name, thing in scope.stored_with(used, value):
            if _is_table(thing) or _is_column(thing, fitted, rows):
                through = "" if name == used else f", through {used!r}"
                raise ValueError(
                    f"The formula uses the data in {name!r}{through}, so its rows cannot be left "
                    "out. Compute that term as a column, or write its constants out, and fit again."
                )


def _is_table(thing: object) -> bool:
    return type(thing).__name__ in ("DataFrame", "Table") and hasattr(thing, "columns")


def _is_column(thing: object, fitted: pd.DataFrame | None, rows: int) -> bool:
    """Return whether something is a long Series, or has all the values of a fitted column."""
    if not isinstance(thing, pd.Series | np.ndarray | list | tuple | dict):
        return False
    if isinstance(thing, pd.Series):
        return len(thing) >= rows
    values = np.ravel(thing) if isinstance(thing, np.ndarray) else thing
    if fitted is None or len(values) < rows:
        return False
    if isinstance(values, np.ndarray):
        return bool(values.dtype.names) or _is_column(values.tolist(), fitted, rows)
    held = Counter(filter(np.isscalar, values.values() if isinstance(values, dict) else values))
    columns = (Counter(filter(np.isscalar, column.dropna())) for _, column in fitted.items())
    return any(len(column) > 1 and column <= held for column in columns)
