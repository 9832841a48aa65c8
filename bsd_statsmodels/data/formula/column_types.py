"""Read new rows with the types of the fitted ones, so that every term keeps its meaning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import columns


def tidy_frame(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return these columns, tidied."""
    numbered = pd.RangeIndex(len(data))
    tidied = {n: columns.tidy(columns.get_column(data, n)).set_axis(numbered) for n in names}
    return pd.DataFrame(tidied, index=numbered).set_axis(data.index)


def types_of(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame without rows, with each tidy column whose type says how to read it."""
    types = frame.iloc[:0].reset_index(drop=True).copy()
    for name in columns.of_objects(frame):
        held = pd.api.types.infer_dtype(frame[name])
        if held == "boolean":
            types[name] = types[name].astype(bool)
        elif held != "string":
            del types[name]
    return types


def read_like(data: pd.DataFrame, names: Sequence[str], types: pd.DataFrame) -> pd.DataFrame:
    """Return these columns of new rows, tidied and in the fitted types."""
    frame = tidy_frame(data, names)
    for name in names:
        if name in types and not _same_type(frame[name], types[name]):
            frame[name] = _convert(frame[name], types[name], name)
    return frame


def _same_type(column: pd.Series, like: pd.Series) -> bool:
    # Equal categorical types can still order their levels differently, and objects vary.
    return like.dtype.kind != "O" and bool(column.dtype == like.dtype)


def _convert(column: pd.Series, like: pd.Series, name: str) -> pd.Series:
    if isinstance(like.dtype, pd.CategoricalDtype):
        return _as_levels(column, like.dtype, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = columns.tidy(column.astype(object))
    if like.dtype == object:
        return _as_text(column)
    if like.dtype.kind == "b":
        return _as_flags(column, name)
    if like.dtype.kind in "iuf":
        values = columns.numbers(column, name, column.index)
        whole = like.dtype.kind != "f" and np.all(
            (values == np.rint(values)) & (abs(values) < 2**63)
        )
        return pd.Series(values.astype(np.int64) if whole else values, column.index)
    try:
        return _as_times(column, like)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {name!r} was fitted as {like.dtype}, and the new rows cannot be read as that: "
            f"{error}. Convert it first."
        ) from error


def _as_levels(column: pd.Series, dtype: pd.CategoricalDtype, name: str) -> pd.Series:
    """Return a column with the fitted levels in their order, followed by any new ones."""
    codes, distinct = pd.factorize(column)
    found, levels = pd.Series(np.asarray(distinct, dtype=object), dtype=object), dtype.categories
    like = types_of(pd.DataFrame({name: columns.tidy(pd.Series(levels))}))
    if name in like and len(found):
        first_rows = np.flatnonzero((codes >= 0) & ~pd.Series(codes).duplicated())
        found = _convert(columns.tidy(found.set_axis(column.index[first_rows])), like[name], name)
    values = pd.Index(found, dtype=object, tupleize_cols=False)
    if len(unseen := values[~values.isin(levels.astype(object))].unique()):
        levels = levels.astype(object).append(unseen)
    places = np.append(levels.astype(object).get_indexer(values), -1)
    return pd.Series(pd.Categorical.from_codes(places[codes], levels, dtype.ordered), column.index)


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "iuf":
        return column
    spelled = [f"{value:.0f}" if value % 1 == 0 else str(value) for value in column.fillna(0)]
    return pd.Series(spelled, column.index, dtype=object).where(column.notna())


def _as_flags(column: pd.Series, name: str) -> pd.Series:
    words = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
    flags = column.astype(object).map(lambda value: words.get(str(value).lower(), np.nan))
    if (odd := flags.isna() & column.notna()).any():
        columns.refuse(name, column, odd, column.index, "the model was fitted to True and False.")
    return columns.settle(flags.astype(object))


def _as_times(column: pd.Series, like: pd.Series) -> pd.Series:
    if column.isna().all():
        return pd.Series(pd.NaT, column.index, dtype=like.dtype)
    if column.dtype.kind in "biuf" and like.dtype.kind in "mM":
        raise TypeError("they hold plain numbers")
    if like.dtype.kind == "M":
        column, zone = pd.to_datetime(column), like.dt.tz
        if zone is not None:
            naive = column.dt.tz is None
            column = column.dt.tz_localize(zone) if naive else column.dt.tz_convert(zone)
    return column.astype(like.dtype)


def new_levels(frame: pd.DataFrame, types: pd.DataFrame) -> dict[str, list[object]]:
    """Return the levels of :func:`read_like`'s categorical columns that were not fitted."""
    found = {
        str(name): frame[name].cat.categories[len(types[name].cat.categories) :].tolist()
        for name in frame
        if name in types and isinstance(types[name].dtype, pd.CategoricalDtype)
    }
    return {name: levels for name, levels in found.items() if levels}
