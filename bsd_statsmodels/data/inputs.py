"""Read the caller's arrays and row keywords as checked floats, and find the complete rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Flags, Floats, quiet
from ..distribution.recording import Recording
from . import columns, grouping
from .alignment import RowMap
from .columns import Labels
from .keywords import DESIGN_KEYWORDS, Keywords

# What a blank in each of these keywords often stands for, and how to write that.
_MEANINGS_OF_BLANKS = {
    "event": ("those units were still running", 0),
    "upper": ("those units were still running", math.inf),
    "entry": ("those units were followed from new", 0),
    "cutoff": ("those units would have been seen whenever they failed", math.inf),
    "freq_weights": ("each of those is one unit", 1),
    "sampling_weights": ("those units are not under study", 0),
}


def read_keyword(
    keyword: str, values: object, name: str, labels: Labels, recording: Recording
) -> Floats:
    """Return one keyword's column as new floats, with NaN where it is missing."""
    if keyword == "event":
        return columns.event_flags(values, name, labels).copy()
    if keyword in ("upper", "entry", "cutoff"):
        return columns.responses(values, name, labels, recording, infinite=keyword != "entry")
    out = columns.finite_numbers(values, name, labels)
    if keyword.endswith("_weights") and (out < 0).any():
        problem = f"{keyword} stand for units, so they cannot be negative. Correct the row."
        columns.refuse(name, out, out < 0, labels, problem)
    if keyword == "exposure":
        if (out <= 0).any():
            problem = "exposure is logged, so it must be positive. Correct the row."
            columns.refuse(name, out, out <= 0, labels, problem)
        return np.log(out)
    return out.copy()


def read_keywords(
    keywords: Keywords, row_map: RowMap, frame: pd.DataFrame | None, labels: Labels
) -> dict[str, Floats]:
    """Align and check every row keyword that was given."""
    read = {}
    for keyword, given in keywords.by_row.items():
        if keyword == "groups":  # the labels themselves are read once the rows are chosen
            levels = grouping.columns_of(given, partial(row_map.align, frame=frame), frame)
            read[keyword] = sum(map(grouping.missing_in, levels), np.zeros(len(row_map)))
            continue
        values = row_map.column(given, keyword, frame)
        name = getattr(values, "name", None)
        read[keyword] = read_keyword(
            keyword, values, str(name or keyword), labels, keywords.recording
        )
    return read


def units_of(read: Mapping[str, Floats]) -> Floats | None:
    """Return the units that each row holds, unless that is 1. A sampled row is one, or none."""
    if "sampling_weights" in read:
        return (read["sampling_weights"] > 0).astype(float)
    return read.get("freq_weights")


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


def read_design(
    values: Any, role: str, labels: Labels, of_spells: bool = False
) -> tuple[Floats, list[str] | None]:
    """Return the ready design of a predictor or an input, with any names of its columns."""
    formula, keyword, letter = DESIGN_KEYWORDS[role]
    matrix, names = read_matrix(values, keyword, labels)
    if formula:
        return matrix, names
    if matrix.shape[1] != 1:
        raise ValueError(f"{keyword} takes one column, the {letter}, not {matrix.shape[1]}.")
    if np.any(bad := matrix[:, 0] < 0 if of_spells else matrix[:, 0] <= 0):  # 0 is then a rest
        problem = f"a {letter} is logged, so it must be positive. Give its size."
        columns.refuse((names or [keyword])[0], matrix[:, 0], bad, labels, problem)
    return matrix, names or [letter]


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
            if math.isnan(values.sum()) and (absences := np.isnan(values)).any():
                absent[name] = np.asarray(absences.any(axis=1)) if absences.ndim > 1 else absences
    if not absent:
        return None
    if missing != "drop":
        name = next(iter(absent))
        first = int(absent[name].argmax())
        row = first if labels is None else labels[first]
        raise MissingValues(
            f"{name} is missing (NaN) in row {row}. Fill it in, or pass missing='drop'."
        )
    return cast("Flags | None", ~np.any(list(absent.values()), axis=0))


def count_outcomes(read: Mapping[str, Floats], kept: Flags) -> Floats:
    """Return the units that failed and that ran out: in all rows, and in those kept."""
    failed = np.asarray(read.get("event", 0) == 1) | np.isfinite(read.get("upper", np.nan))
    weights = np.nan_to_num(read.get("freq_weights", np.ones(len(kept))), nan=1.0)
    kinds = failed, _are_running(read)
    return np.array([[np.sum(own * kind) for kind in kinds] for own in (weights, weights * kept)])


def _are_running(read: Mapping[str, Floats]) -> Flags:
    return np.asarray((read.get("event", 1) == 0) | (read.get("upper", 0) == np.inf))


def warn_of_lost_outcomes(counts: Floats) -> None:
    """Warn if missing values cost most of the failures or of the run-outs."""
    (failures, run_outs), (kept_failures, kept_run_outs) = counts
    for name, units, kept, hint in (
        ("failures", failures, kept_failures, ""),
        ("run-outs", run_outs, kept_run_outs, "A run-out needs its age so far as its response. "),
    ):
        if kept < units / 2:
            warn(
                f"Rows were dropped for missing values, and with them {units - kept:,.10g} of the "
                f"{units:,.10g} {name}. That biases the fit. {hint}Fill in the gaps, and check "
                "that every term has a value in those rows; missing='raise' names the first.",
                ValueWarning,
            )


def read_blank_starts(response: Floats, read: Mapping[str, Floats], missing: str) -> Flags:
    """Set to 0, in place, a blank response before a finite ``upper``. Return those rows.

    That is how R and Minitab write a unit that had failed by its first inspection.
    """
    if "upper" not in read or missing == "raise":
        return np.zeros(len(response), dtype=bool)
    blank = np.isnan(response) & np.isfinite(read["upper"])
    response[blank] = 0
    return blank


def refuse_blanks(read: Mapping[str, Floats], others: Flags, labels: pd.Index) -> None:
    """Refuse a blank that may have a meaning, in a row that has all ``others``.

    To drop such rows would bias the fit, since they are not missing by chance.
    """
    (name, response), *keywords = read.items()
    for keyword, values in keywords:
        if keyword not in _MEANINGS_OF_BLANKS:
            others = others & ~np.isnan(values)
        elif keyword.endswith("weights"):
            others = others & (values != 0)
    blanks = {name: (np.isnan(response) & _are_running(read), "give each its age so far")}
    for keyword, (meaning, value) in _MEANINGS_OF_BLANKS.items():
        remedy = f"set their {keyword} to {value} if {meaning}"
        blanks[keyword] = np.isnan(read.get(keyword, 0)) & ~np.isnan(response), remedy
    for subject, (blank, remedy) in blanks.items():
        if (rows := np.flatnonzero(blank & others)).size:
            kind = "rows of running units" if subject == name else "rows"
            raise MissingValues(
                f"{subject} is blank in {rows.size:,} {kind}, first in row {labels[rows[0]]}. "
                f"Fill those in: {remedy}. If they are unknown by chance, write missing='drop'."
            )


class MissingValues(MissingDataError, ValueError):
    """NaN in the data, when rows were not to be dropped."""


def require_no_empty_column(tables: Mapping[str, Floats], keywords: Keywords) -> None:
    """Name a column that would leave no rows, since it has no values."""
    for name, values in tables.items():
        if np.isnan(values).all():
            given = keywords.by_row.get(name)
            column = f"{name}={given!r}" if isinstance(given, str) else name
            raise ValueError(
                f"There are no rows to fit: all {len(values):,} have a missing value, since "
                f"{column} is empty. Fill it in, or leave it out."
            )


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
