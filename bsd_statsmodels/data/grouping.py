"""The caller's labels of groups, as codes, and those that may be misspelt."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Flags, Floats, Integers
from ..likelihood.observations import NEW_GROUP, Observations, Tally
from . import columns

# Labels that a reader would take for one, and that the computer keeps apart.

_MOST_SHOWN = 5


def warn_of_like_levels(subject: str, levels: Iterable[object], is_declared: bool) -> None:
    """Warn of levels that differ only in case, in what cannot be seen, or by a full stop.

    The levels of a categorical are declared, and may differ in case, as genotypes do.
    """
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(
                _letters(level) if is_declared else _letters(level).casefold(), []
            ).append(level)
    if alike := [sorted(found) for found in spellings.values() if len(found) > 1]:
        pairs = "; ".join(" and ".join(map(_spelled_out, found)) for found in alike[:_MOST_SHOWN])
        warn(
            f"{subject} has separate levels that look alike: {pairs}. If they are one, merge "
            'them, as with column.str.normalize("NFKC").str.casefold(). If not, use a categorical.',
            ValueWarning,
        )


def _warn_of_like_numbers(subject: str, labels: Iterable[object]) -> None:
    """Warn of labels such as "3" and "03", which a spreadsheet may have made of one."""
    spellings: dict[Decimal, list[object]] = {}
    for label in labels:
        if columns.is_plain_number(text := str(label)) and "e" not in text.lower():
            spellings.setdefault(Decimal(text), []).append(label)
    if alike := [found for found in spellings.values() if len(found) > 1]:
        pairs = "; ".join(" and ".join(map(repr, found)) for found in alike[:_MOST_SHOWN])
        warn(
            f"{subject} has separate labels that are the same number: {pairs}. If they are one, "
            "convert them with pandas.to_numeric. If not, pass them with .astype('category').",
            ValueWarning,
        )


def _letters(level: str) -> str:
    """Return what a reader would take a level to say."""
    if level.isascii() and level.isprintable():  # the usual case, of which there can be millions
        return level.replace(" ", "").removesuffix(".")
    text = unicodedata.normalize("NFKC", re.sub(r"\x1b\[[\d;]*m", "", level))
    return "".join(c for c in text if unicodedata.category(c)[0] not in "CZ").removesuffix(".")


def _spelled_out(level: str) -> str:
    return repr(level) if level.isascii() else f"{level!r} ({level!a})"


def missing_in(values: object) -> Floats:
    """Return NaN where a label is missing, and otherwise 0."""
    return np.where(_tidy(values).isna(), np.nan, 0.0)


def _tidy(values: object) -> pd.Series:
    # Floats would merge long whole numbers that differ only in their last digits.
    column = pd.Series(values, copy=False)
    return column if pd.api.types.is_integer_dtype(column.dtype) else columns.tidy(column)


def read_groups(values: object, subject: str) -> tuple[Integers, pd.Index]:
    """Return each row's code, and the labels in their own order or else that of their text."""
    column = _tidy(values)
    codes, found = pd.factorize(column)
    labels = pd.Index(found, dtype=found.dtype, name=column.name)
    try:
        order = labels.argsort()
    except TypeError:
        order = labels.map(repr).argsort()
    labels = labels[order]
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist(), name=labels.name, tupleize_cols=False)
    warn_of_like_levels(subject, labels.tolist(), isinstance(column.dtype, pd.CategoricalDtype))
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        _warn_of_like_numbers(subject, labels)
    return np.argsort(order)[codes], labels


def columns_of(
    given: object, align: Callable[[object, str], Any], frame: pd.DataFrame | None
) -> list[object]:
    """Return the one column of ``groups=``, or those of the outer and the inner groups."""
    if isinstance(given, str) and "/" in given and frame is not None and given not in frame.columns:
        levels = [
            align(name if name in frame else name.strip(), "groups") for name in given.split("/")
        ]
    elif (values := align(given, "groups")).ndim == 1:
        return [values]
    elif isinstance(values, pd.DataFrame):
        levels = [column for _, column in values.items()]
    else:
        levels = list(np.reshape(values, (len(values), -1)).T)
    if not 1 <= len(levels) <= 2:
        raise ValueError(
            f"groups= has {len(levels)} levels, and one or two are available. Keep the two inner "
            "ones, and put the outermost in the formula as a factor."
        )
    return levels


def read_levels(levels: Sequence[object]) -> tuple[Integers, pd.Index]:
    """Return each row's code and the labels. Inner groups are numbered within outer ones."""
    if len(levels) == 1:
        return read_groups(levels[0], "groups=")
    (outer, outer_labels), (inner, inner_labels) = (read_groups(each, "groups=") for each in levels)
    pairs, codes = np.unique(outer * len(inner_labels) + inner, return_inverse=True)
    names = [outer_labels.name, inner_labels.name]
    if None in names or names[0] == names[1]:
        names = ["outer", "inner"]
    outer, inner = np.divmod(pairs, len(inner_labels))
    return codes, pd.MultiIndex.from_arrays([outer_labels[outer], inner_labels[inner]], names=names)


def by_outer_groups(tally: Tally, rows: Observations, labels: pd.Index | None) -> Tally:
    """Return a tally whose groups are the independent ones."""
    if not isinstance(labels, pd.MultiIndex):
        return tally
    outer = np.count_nonzero(np.bincount(outer_codes(labels)[rows.groups], rows.weights))
    return replace(tally, groups=int(outer), inner_groups=tally.groups)


def outer_codes(labels: pd.MultiIndex) -> Integers:
    """Return the outer group of each inner one."""
    return pd.factorize(labels.codes[0])[0]


def outer_labels(labels: pd.Index) -> pd.Index:
    """Return the labels of the outermost groups."""
    return labels.get_level_values(0).unique() if isinstance(labels, pd.MultiIndex) else labels


class UnitColumn(NamedTuple):
    """The unit of each of the caller's rows, kept or not, and the rows that are wholly empty."""

    values: object
    empty: Flags


def read_units(units: UnitColumn, kept: Integers) -> tuple[Integers, pd.Index]:
    """Return the unit of each kept spell, and the labels. A history is kept whole or not at all."""
    column = _tidy(units.values)
    named = column.notna().to_numpy()
    if (blank := ~named & ~units.empty).any():
        problem = "a spell needs its unit, or some history would be cut short. Fill it in."
        columns.refuse("unit", column, blank, column.index, problem)
    codes, labels = read_groups(column[named], "unit=")
    kept = (named.cumsum() - 1)[kept]
    spells, left = (np.bincount(each, minlength=len(labels)) for each in (codes, codes[kept]))
    if (cut := (left > 0) & (left < spells)).any():
        raise ValueError(
            f"Unit {labels[cut].tolist()[0]!r} would lose some of its spells, to a missing value "
            "or to subset=, and that would change its history. Fill in the value, which "
            "missing='raise' names, or leave out all of the unit's rows."
        )
    return codes[kept], labels


def fitted_codes(levels: Sequence[object], labels: pd.Index) -> Integers:
    """Return the codes of fitted groups. That of a new inner one follows all the inner groups'."""
    if len(levels) != labels.nlevels:
        wanted = "one column" if labels.nlevels == 1 else "two columns, the outer first, as in "
        example = repr("/".join(map(str, labels.names))) * (labels.nlevels > 1)
        raise ValueError(f"As in the fit, groups= takes {wanted}{example}.")
    if not isinstance(labels, pd.MultiIndex):
        return codes_of(levels[0], labels)
    outer = codes_of(levels[0], outer_labels(labels))
    of_inner, known = pd.factorize(labels.get_level_values(1))
    inner = codes_of(levels[1], known)
    fitted = outer_codes(labels) * len(known) + of_inner
    codes = pd.Index(fitted).get_indexer(pd.Index(outer * len(known) + inner))
    if np.any(unknown := (inner != NEW_GROUP) & ((codes < 0) | (outer == NEW_GROUP))):
        pair = tuple(pd.Series(each).iloc[[unknown.argmax()]].tolist()[0] for each in levels)
        raise ValueError(
            f"The group {pair} was not fitted. For a new inner group, give a missing value such as "
            "None in place of its label. For a new outer group, leave both missing."
        )
    return np.select(
        [outer == NEW_GROUP, inner == NEW_GROUP], [NEW_GROUP, len(labels) + outer], codes
    )


def codes_of(values: object, labels: pd.Index) -> Integers:
    """Return the codes of fitted groups. A missing label asks for a new group."""
    column = _tidy(values)
    asked = pd.Index(column.astype(object), dtype=object, tupleize_cols=False)
    codes = labels.astype(object).get_indexer(asked)
    if np.any(codes < 0):  # "3" finds the group 3, and 3 the group "3"
        by_text = {str(label): code for code, label in enumerate(labels)}
        codes = np.where(codes < 0, [by_text.get(str(each), -1) for each in asked], codes)
    if np.any(unknown := (codes < 0) & column.notna().to_numpy()):
        shown = ", ".join(map(repr, labels[:5].tolist())) + (", ..." if len(labels) > 5 else "")
        raise ValueError(
            f"The group {column[unknown].tolist()[0]!r} was not fitted; those are {shown}. For a "
            "unit of a new group, give a missing value such as None, or leave out groups=."
        )
    return np.where(codes < 0, NEW_GROUP, codes)
