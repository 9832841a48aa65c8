"""From the caller's arrays and keywords to a checked :class:`~.sample.Sample`."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

from .._utils.alerts import check_choice, warn
from .._utils.arrays import Array, quiet
from .._utils.limits import MAX_COLUMNS
from ..families.base import Family
from ..likelihood.basis import Basis, Whitening, triangle
from ..likelihood.observations import Observations, Tally
from . import columns
from .alignment import RowMap, as_array, one_column
from .sample import Sample

ROW_KEYWORDS = ("offset", "exposure", "freq_weights", "event", "upper", "entry")
#: Our keywords, by the names that R, lifelines and statsmodels' other models give them.
OTHER_PACKAGES = {
    **dict.fromkeys(("event_col", "event_observed", "status"), "event"),
    **dict.fromkeys(("weights", "weights_col"), "freq_weights"),
    "entry_col": "entry",
    "ancillary": "shape_formula",
}
# A larger design is read in place, as statsmodels does; a smaller one is copied.
_COPIED = 2**22


def refuse_unknown(given: Collection[str], known: Sequence[str], where: str) -> None:
    """Raise TypeError for the first keyword that is not known."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(OTHER_PACKAGES.get(name, name), known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
            raise TypeError(f"{where} got an unexpected keyword argument {name!r}. {hint}")


def read_keyword(keyword: str, values: Any, name: str, labels: Any) -> Array:
    """Return one keyword's column as new floats, with NaN where it is missing."""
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
    keywords: Mapping[str, Any], row_map: RowMap, frame: pd.DataFrame | None, labels: Any
) -> dict[str, Array]:
    """Align and check every row keyword that was given."""
    if keywords.get("event") is not None and keywords.get("upper") is not None:
        raise ValueError("Give event or upper, not both: upper=inf marks a unit still running.")
    read = {}
    for keyword in ROW_KEYWORDS:
        if (given := keywords.get(keyword)) is not None:
            values = row_map.column(given, keyword, frame)
            name = getattr(values, "name", None)
            read[keyword] = read_keyword(keyword, values, str(name or keyword), labels)
    return read


def sources_of(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Record how each keyword was given, so that predictions can follow suit."""
    return {
        key: value if isinstance(value, str) else float(value) if np.ndim(value) == 0 else None
        for key in ROW_KEYWORDS
        if (value := keywords.get(key)) is not None
    }


def read_matrix(values: Any, what: str, labels: Any) -> tuple[Array, list[str] | None]:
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


def check_finite(matrix: Array, names: Sequence[str], labels: Any) -> None:
    """Refuse a design with an infinity, naming its column and row."""
    with quiet():
        if not np.isfinite(matrix.sum()):
            for name, column in zip(names, matrix.T, strict=True):
                columns.finite_numbers(column, name, labels)


def present_rows(tables: Mapping[str, Array], missing: str, labels: Any) -> Array | None:
    """Return which rows have every value, or ``None`` if all do."""
    check_choice("missing", missing, ("none", "drop", "raise"))
    absent = {}
    with quiet():
        for name, values in tables.items():
            if math.isnan(values.sum()) and (gaps := np.isnan(values)).any():
                absent[name] = gaps.any(axis=1) if gaps.ndim > 1 else gaps
    if not absent:
        return None
    if missing != "drop":
        name, gaps = next(iter(absent.items()))
        row = gaps.argmax() if labels is None else labels[gaps.argmax()]
        raise MissingValues(
            f"{name} is missing (NaN) in row {row}. Fill it in, or pass missing='drop'."
        )
    others = np.any(
        [np.zeros_like(gaps) if n == "upper" else gaps for n, gaps in absent.items()], 0
    )
    if "upper" in absent:
        warn_of_missing_upper(np.sum(absent["upper"] & ~others))
    return ~np.any(list(absent.values()), axis=0)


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


def observe(
    endog: Array, exog: Array, exog_shape: Array, read: Mapping[str, Array], labels: Any
) -> Observations:
    """Put complete, aligned columns into one record, checking them against each other."""
    upper, entry = read.get("upper"), read.get("entry")
    if "event" in read:
        upper = np.where(read["event"] == 1, endog, np.inf)
    elif upper is not None and (upper < endog).any():
        problem = "that is below the response. Each row means response <= S <= upper."
        columns.refuse("upper", upper, upper < endog, labels, problem)
    top = endog if upper is None else upper
    if entry is not None and (entry > top).any():
        problem = "the unit failed before it, so it could not have been seen. Check the row."
        columns.refuse("entry", entry, entry > top, labels, problem)
    shifts = [read[name] for name in ("offset", "exposure") if name in read]
    offset = sum(shifts[1:], shifts[0]) if shifts else None
    return Observations(endog, exog, upper, entry, read.get("freq_weights"), offset, exog_shape)


def make_basis(
    family: Family,
    fixed: float | None,
    tally: Tally,
    factors: Sequence[Array],
    names: Sequence[Sequence[str]],
) -> Basis:
    """Check that the rows can carry the model, and whiten its designs."""
    free_second = len(family.shape_names) == 2 and fixed is None
    size = len(names[0]) + max(len(names[1]), 1) + free_second
    if not names[0] or (len(factors) > 1 and not names[1]):
        raise ValueError("A design has no columns. Keep at least an intercept.")
    if tally.units < size or tally.rows < max(map(len, names)):
        counted = "" if tally.units == tally.rows else f" that stand for {tally.units:g} units"
        raise ValueError(
            f"There are too few rows: {tally.rows}{counted}, for {size} parameters. Use more data "
            "or fewer terms."
        )
    if tally.running >= tally.units * (1 - 1e-15):
        raise ValueError(
            "All rows are censored, so the data give no upper limit for the scale. At least one "
            "failure is needed; check that event is 1 for an observed failure."
        )
    whitenings = [Whitening.from_triangle(f, n) for f, n in zip(factors, names, strict=False)]
    return Basis(family, whitenings[0], whitenings[1] if names[1] else None, fixed)


def require_rows(count: int, before: int) -> None:
    """Refuse empty data, saying why it is empty."""
    if not count:
        cause = f"all {before:,} have a missing value" if before else "the data or subset is empty"
        raise ValueError(f"There are no rows to fit: {cause}.")


def default_names(matrix: Array, letter: str) -> list[str]:
    names = [f"{letter}{i + 1}" for i in range(matrix.shape[1])]
    for i, (first, last) in enumerate(zip(matrix[0].tolist(), matrix[-1].tolist(), strict=True)):
        if first == last != 0 and (matrix[:, i] == first).all():
            return [*names[:i], "const", *names[i:-1]]
    return names


def assemble(
    family: Family,
    fixed: float | None,
    endog: Array,
    designs: list[Array],
    names: list[list[str]],
    read: dict[str, Array],
    row_map: RowMap,
    **description: Any,
) -> Sample:
    labels = (
        row_map.labels if row_map.index is not None or not row_map.stages else row_map.positions
    )
    for titles in names:
        if len(titles) > MAX_COLUMNS:
            raise ValueError(
                f"The design has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}."
            )
    rows = observe(endog, designs[0], designs[1] if designs[1:] else None, read, labels)
    tally = rows.tally()
    with quiet():
        factors = [triangle(design, rows.weights) for design in designs]
        for design, titles, factor in zip(designs, names, factors, strict=False):
            # An infinity shows in the factor, unless its row has no weight.
            if rows.weights is not None or not math.isfinite(factor.sum()):
                check_finite(design, titles, labels)
    return Sample(
        basis=make_basis(family, fixed, tally, factors, names),
        tally=tally,
        x_names=names[0],
        z_names=names[1],
        stored=rows,
        row_map=row_map,
        shifts={name: read[name] for name in ("offset", "exposure") if name in read},
        **description,
    )


def from_arrays(
    family: Family, fixed: float | None, endog: Any, exog: Any, missing: str, keywords: dict
) -> Sample:
    """Build a sample from a response, a design and keywords."""
    endog = one_column(as_array(endog), "endog")
    tables = {"exog": exog, "exog_shape": keywords.get("exog_shape")}
    tables = {name: as_array(table) for name, table in tables.items() if table is not None}
    frames = [t for t in (endog, *tables.values()) if isinstance(t, pd.Series | pd.DataFrame)]
    frames = [table for table in frames if len(table) == len(endog)]
    row_map = RowMap(len(endog), frames[0].index if frames else None)
    require_rows(len(endog), 0)
    labels, y_name = row_map.labels, getattr(endog, "name", None)
    y_name = "y" if y_name is None else str(y_name)
    response = columns.whole_numbers(endog, y_name, labels)
    read = read_keywords(keywords, row_map, None, labels)
    designs, names = {"exog": np.ones((len(endog), 1))} if exog is None else {}, {}
    for what, table in tables.items():
        matrix, names[what] = read_matrix(row_map.align(table, what), what, labels)
        designs[what] = matrix.copy() if matrix.size <= _COPIED else matrix
    keep = present_rows({y_name: response, **read, **designs}, missing, labels)
    if keep is not None:
        require_rows(keep.sum(), len(keep))
        response, row_map = response[keep], row_map.keep(keep)
        read, designs = ({k: v[keep] for k, v in group.items()} for group in (read, designs))
    titles = [
        names.get(what) or default_names(designs[what], letter) if what in designs else []
        for what, letter in (("exog", "x"), ("exog_shape", "z"))
    ]
    return assemble(
        family,
        fixed,
        response,
        list(designs.values()),
        titles,
        read,
        row_map,
        y_name=y_name,
        dropped=len(endog) - len(response),
        pandas=bool(frames),
        named=names.get("exog") is not None,
        sources=sources_of(keywords),
    )
