"""From a formula and a table to a checked :class:`~.sample.Sample`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from . import columns
from .alignment import RowMap, as_array, one_column
from .arrays import Array
from .compat import formula_engine
from .families.base import Family
from .formula.design import Design, complete, tidy_frame, warn_of_numbers
from .formula.terms import Terms, split_formula, usage
from .inputs import (
    assemble,
    default_names,
    present_rows,
    read_keywords,
    read_matrix,
    require_rows,
    sources_of,
)
from .sample import Sample


def read_formulas(
    formula: str, shape_formula: str | None, frame: pd.DataFrame, scope: Mapping[str, Any]
) -> list[Terms]:
    """Return the response's terms, then the scale's, then the shape's if it has a formula."""
    engine, (left, right) = formula_engine(), split_formula(formula)
    if not left:
        raise ValueError(f'The formula {formula!r} has no response. Write it as "y ~ x".')
    texts = [f"0 + {left}", right]
    if shape_formula is not None:
        extra, shape = split_formula(shape_formula)
        if extra:
            raise ValueError(f'shape_formula takes no response. Write it as "~ {shape}".')
        texts.append(shape)
    sides = [Terms.read(text, engine, frame, scope) for text in texts]
    if len(sides[0].codes) != 1:
        raise ValueError(
            f"The response must be one column, not {left!r}. For a sum, use I({left})."
        )
    return sides


def read_response(side: Terms, data: pd.DataFrame) -> tuple[Array, str]:
    """Return the response of a formula, and its name."""
    (code,) = side.codes
    column = usage(code).column
    if column in side.columns:
        values = columns.get_column(data, column)
    else:
        frame = tidy_frame(data, side.columns)
        warn_of_numbers(side, frame)
        values = one_column(as_array(side.evaluate(code, frame)), f"The response {code}")
        if len(values) != len(data):
            raise ValueError(f"The response {code} has {len(values)} rows, the data {len(data)}.")
    return columns.whole_numbers(values, column or code, data.index), code


def read_table(
    sides: list[Terms], data: pd.DataFrame, row_map: RowMap, missing: str, keywords: Mapping
) -> tuple[dict[str, Array], pd.DataFrame, Array]:
    """Return the response and keywords, the tidied covariates, and the complete rows."""
    response, name = read_response(sides[0], data)
    read = read_keywords(keywords, row_map, data, data.index)
    frame = tidy_frame(data, list(dict.fromkeys(n for side in sides[1:] for n in side.columns)))
    gaps = {
        f"Column {column!r}": np.where(complete(frame, [column]), 0, np.nan)
        for side in sides[1:]
        for column in side.needed()
        if frame[column].hasnans
    }
    keep = present_rows({f"Column {name!r}": response, **read, **gaps}, missing, data.index)
    rows = np.arange(len(data)) if keep is None else np.flatnonzero(keep)
    return {"endog": response, **read}, frame, rows


def _adopt_rows(sides: list[Terms], data: pd.DataFrame, row_map: RowMap) -> tuple[Any, dict]:
    """Find the caller's variables that hold a value a row. Columns join the data."""
    tables = {}
    for side in sides:
        for name, value in list(side.names.items()):
            sized = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.ndim
            listed = isinstance(value, list) and any(usage(c).column == name for c in side.codes)
            if (sized or listed) and len(value) == row_map.count:
                aligned = row_map.align(value, name)
                if aligned.ndim == 1:
                    data = data.assign(**{name: getattr(aligned, "array", aligned)})
                    side.columns.append(name)
                    del side.names[name]
                else:
                    tables[name] = aligned
    return data, tables


def _with_tables(side: Terms, tables: Mapping[str, Any], rows: Array) -> Terms:
    some = {
        name: table[rows]
        if isinstance(table, np.ndarray)
        else table.iloc[rows].reset_index(drop=True)
        for name, table in tables.items()
        if name in side.names
    }
    return replace(side, names={**side.names, **some})


def from_table(
    family: Family,
    fixed: float | None,
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    subset: Any,
    drop_cols: Sequence[str] | None,
    missing: str,
    keywords: dict,
) -> Sample:
    """Build a sample from formulas and a table."""
    data = columns.to_frame(data)
    shape_formula, exog_shape = keywords.get("shape_formula"), keywords.get("exog_shape")
    if shape_formula is not None and exog_shape is not None:
        raise ValueError("Give shape_formula or exog_shape, not both.")
    sides = read_formulas(formula, shape_formula, data, scope)
    row_map = RowMap(len(data), data.index)
    if subset is not None:
        row_map = row_map.keep(_subset_rows(subset, data.index))
        data = data.iloc[row_map.positions]
    require_rows(len(data), 0)
    data, tables = _adopt_rows(sides, data, row_map)
    sides[0] = _with_tables(sides[0], tables, np.arange(len(data)))
    read, frame, rows = read_table(sides, data, row_map, missing, keywords)
    if not rows.size and (empty := frame.columns[frame.isna().all()].tolist()):
        raise ValueError(f"There are no rows to fit: column {empty[0]!r} is empty. Leave it out.")
    for side in sides[1:]:
        warn_of_numbers(side, frame)
    given_shape = []
    if exog_shape is not None:
        table = row_map.align(exog_shape, "exog_shape", data)
        matrix, titles = read_matrix(table, "exog_shape", data.index)
        given_shape = [(matrix, titles or default_names(matrix, "z"))]
        keep = present_rows({"exog_shape": matrix}, missing, data.index)
        rows = rows if keep is None else rows[keep[rows]]

    # A term can itself give NaN. Levels and transforms are then learned again without its row.
    while True:
        require_rows(rows.size, len(data))
        part = frame if rows.size == len(frame) else frame.iloc[rows].reset_index(drop=True)
        learned = [
            Design.learn(_with_tables(side, tables, rows), part, drop)
            for side, drop in zip(sides[1:], (drop_cols or (), ()), strict=False)
        ]
        gaps = np.zeros(rows.size)
        for _, _, built in learned:
            gaps[np.delete(np.arange(rows.size), built)] = np.nan
        keep = present_rows({"A term of the formula": gaps}, missing, data.index[rows])
        if keep is None:
            break
        rows = rows[keep]

    if rows.size < len(data):
        read, row_map = {name: values[rows] for name, values in read.items()}, row_map.keep(rows)
    kept = data.take(rows)
    for name in frame.columns:
        column = part[name].set_axis(kept.index)
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        kept[name] = column.cat.remove_unused_categories() if coded else column
    designs = [design.without_names(list(tables)) for design, _, _ in learned]
    matrices = [matrix for _, matrix, _ in learned] + [matrix[rows] for matrix, _ in given_shape]
    names = [design.names for design in designs] + [titles for _, titles in given_shape] + [[]]
    return assemble(
        family,
        fixed,
        read.pop("endog"),
        matrices,
        names[:2],
        read,
        row_map,
        y_name=sides[0].codes[0],
        pandas=True,
        named=True,
        sources=sources_of(keywords),
        formula=formula,
        shape_formula=shape_formula,
        frame=kept,
        design=designs[0],
        shape_design=designs[1] if designs[1:] else None,
    )


def _subset_rows(subset: Any, index: pd.Index) -> Array:
    try:
        return pd.Series(np.arange(len(index)), index=index).loc[subset].to_numpy()
    except Exception as error:
        raise ValueError(
            "subset must be a boolean mask of the data's rows or a list of its labels, as for "
            f"data.loc[subset]: {error}"
        ) from error
