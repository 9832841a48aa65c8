"""Read the caller's arrays and row keywords as checked floats, and find the complete rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Flags, Floats, quiet
from . import columns, grouping
from .alignment import RowMap
from .columns import Labels
from .keywords import Keywords


def read_keyword(keyword: str, values: Any, name: str, labels: Labels) -> Floats:
    """Return one keyword's column as new floats, with NaN where it is missing."""
    if keyword == "groups":  # the labels themselves are read once the rows are chosen
        return grouping.gaps(values)
    if keyword == "event":
        return columns.event_flags(values, name, labels).copy()
    if keyword in ("upper", "entry"):
        return columns.whole_numbers(values, name, labels, infinite=keyword == "upper")
    out = columns.finite_numbers(values, name, labels)
    if keyword == "freq_weights" and (out < 0).any():
        problem = "freq_weights count units, so they cannot be negative. Correct or drop the row."
        columns.refuse(name, out, out < 0, labels, problem)
    if keyword == "exposure":
        if (out <= 0).any():
            problem = "exposure is logged, so it must be positive. Correct or drop the row."
            columns.refuse(name, out, out <= 0, labels, problem)
        return np.log(out)
    return out.copy()


def read_keywords(
    keywords: Keywords, row_map: RowMap, frame: pd.DataFrame | None, labels: Labels
) -> dict[str, Floats]:
    """Align and check every row keyword that was given."""
    read = {}
    for keyword, given in keywords.by_row.items():
        values = row_map.column(given, keyword, frame)
        name = getattr(values, "name", None)
        read[keyword] = read_keyword(keyword, values, str(name or keyword), labels)
    return read


def read_matrix(values: Any, what: str, labels: Labels) -> tuple[Floats, list[str] | None]:
    """Return a design as floats, and its column names if it has any."""
    names = None
    if isinstance(values, pd.Series):
        values = values.to_frame() if values.name is not None else values.to_numpy()
    if isinstance(values, pd.DataFrame):
        names = [str(name) for name in values.columns]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"{what} has several columns called {twice!r}. Rename them.")
        if all(isinstance(d, np.dtype) and d.kind in "biuf" for d in values.dtypes):
            return values.to_numpy(dtype=float), names
        parts = [values.iloc[:, i] for i in range(len(names))]
    else:
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2:
            raise ValueError(f"{what} must have rows and columns, but has shape {values.shape}.")
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False), None
        parts = list(values.T)
    titles = names or [f"{what}[:, {i}]" for i in range(len(parts))]
    read = [columns.numbers(part, name, labels) for part, name in zip(parts, titles, strict=True)]
    return np.column_stack(read), names


def check_finite(matrix: Floats, names: Sequence[str], labels: Labels) -> None:
    """Refuse a design with an infinity, naming its column and row."""
    with quiet():
        if not np.isfinite(matrix.sum()):
            for name, column in zip(names, matrix.T, strict=True):
                columns.finite_numbers(column, name, labels)


def present_rows(tables: Mapping[str, Floats], missing: str, labels: Labels) -> Flags | None:
    """Return which rows have every value, or ``None`` if all do."""
    absent: dict[str, Flags] = {}
    with quiet():
        for name, values in tables.items():
            if math.isnan(values.sum()) and (gaps := np.isnan(values)).any():
                absent[name] = np.asarray(gaps.any(axis=1)) if gaps.ndim > 1 else gaps
    if not absent:
        return None
    if missing != "drop":
        name = next(iter(absent))
        first = int(absent[name].argmax())
        row = first if labels is None else labels[first]
        raise MissingValues(
            f"{name} is missing (NaN) in row {row}. Fill it in, or pass missing='drop'."
        )
    others = np.any(
        [np.zeros_like(gaps) if n == "upper" else gaps for n, gaps in absent.items()], 0
    )
    if "upper" in absent:
        warn_of_missing_upper(np.sum(absent["upper"] & ~others))
    return cast("Flags | None", ~np.any(list(absent.values()), axis=0))


def warn_of_missing_upper(count: int) -> None:
    """Warn that rows were dropped for what may have meant "still running"."""
    if count:
        warn(
            f"{count:,} rows were dropped only because upper is missing. If those units were "
            "still running, set their upper to inf.",
            ValueWarning,
        )


class MissingValues(MissingDataError, ValueError):
    """NaN in the data, when rows were not to be dropped."""


def require_rows(count: int, before: int) -> None:
    """Refuse empty data, saying why it is empty."""
    if not count:
        cause = f"all {before:,} have a missing value" if before else "the data or subset is empty"
        raise ValueError(f"There are no rows to fit: {cause}.")


def default_names(matrix: Floats, letter: str) -> list[str]:
    """Number a matrix's columns as statsmodels does, calling the first constant one "const"."""
    names = [f"{letter}{i + 1}" for i in range(matrix.shape[1])]
    for i, (first, last) in enumerate(zip(matrix[0].tolist(), matrix[-1].tolist(), strict=True)):
        if first == last != 0 and (matrix[:, i] == first).all():
            return [*names[:i], "const", *names[i:-1]]
    return names
