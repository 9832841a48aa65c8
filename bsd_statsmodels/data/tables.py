"""From a formula and a table to a checked :class:`~.sample.Sample`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array, Flags, Floats
from .._utils.compat import formula_engine
from ..families.base import Family
from . import columns
from .alignment import RowMap, one_column
from .formula import fitted_rows, habits, outside
from .formula.column_types import tidy_frame
from .formula.design import Design
from .formula.fitted_rows import EvaluatedSide, warn_of_numbers
from .formula.syntax import split_formula, usage
from .formula.terms import Terms, engine_module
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
    if "Surv" not in scope:
        habits.refuse_surv(left, right)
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
        everything = np.ones(len(data), dtype=bool)
        evaluated = EvaluatedSide.without_learning(side, frame).learned_from(everything, None)
        factor = evaluated.factors[code]
        values = one_column(factor.values, f"The response {code}")
        values = values.mask(factor.missing) if factor.missing.any() else values
    return columns.whole_numbers(values, column or code, data.index), code


def read_responses(
    response: Terms, data: pd.DataFrame, row_map: RowMap, keywords: Mapping[str, Any]
) -> dict[str, Floats]:
    """Return the response, under a name for messages, and then the row keywords."""
    values, name = read_response(response, data)
    return {f"Column {name!r}": values, **read_keywords(keywords, row_map, data, data.index)}


def covariates(sides: Sequence[Terms], data: pd.DataFrame) -> pd.DataFrame:
    """Return the tidy columns that these formulas use."""
    return tidy_frame(data, list(dict.fromkeys(name for side in sides for name in side.columns)))


def rows_without_gaps(
    read: Mapping[str, Floats], sides: Sequence[EvaluatedSide], missing: str, labels: pd.Index
) -> Flags:
    """Return the rows with a value in every column and factor, or refuse the others."""
    gaps = {
        name: np.where(absent, np.nan, 0.0)
        for side in sides
        for name, absent in side.gaps().items()
        if absent.any()
    }
    kept = present_rows({**gaps, **read}, missing, labels)
    return np.ones(len(labels), dtype=bool) if kept is None else kept


def _adopt_variables(
    sides: list[Terms], data: pd.DataFrame, row_map: RowMap
) -> tuple[list[Terms], pd.DataFrame, set[str]]:
    """Make columns of the caller's variables that hold a value a row, and cut such tables."""
    adopted, tables = [], set()
    for side in sides:
        side = outside.with_constants(side, row_map)
        names, own_columns = dict(side.names), list(side.columns)
        if any(not callable(value) and value is not np for value in names.values()):
            for name, values in outside.by_row(side, covariates([side], data), row_map).items():
                if values.ndim == 1:
                    data = data.assign(**{name: getattr(values, "array", values)})
                    own_columns.append(name)
                    del names[name]
                else:
                    names[name] = values
                    tables.add(name)
        adopted.append(replace(side, names=names, columns=own_columns))
    return adopted, data, tables


def _without_tables(design: Design, tables: set[str]) -> Design:
    """Forget the caller's tables of rows; new data must then have columns of those names."""
    terms = design.terms
    lost = sorted(tables & terms.names.keys())
    names = {name: value for name, value in terms.names.items() if name not in lost}
    if not lost:
        return design
    engine = engine_module(terms.engine)
    terms = replace(terms, names=names, columns=[*terms.columns, *lost])
    return replace(design, terms=terms, spec=engine.load(engine.dump(design.spec), names))


def learn_designs(
    sides: Sequence[EvaluatedSide],
    kept: Flags,
    weights: Floats | None,
    missing: str,
    drop_cols: Sequence[str] | None,
) -> tuple[list[EvaluatedSide], list[Design], Flags]:
    """Learn centres, knots and levels from the kept units. Return the rows that then remain."""
    labels = sides[0].frame.index
    learned = fitted_rows.learn(sides, kept, weights)
    counted = kept if weights is None else kept & (weights > 0)
    if missing != "drop":
        for side in learned:
            gaps = {name: np.where(rows & counted, np.nan, 0) for name, rows in side.gaps().items()}
            present_rows(gaps, missing, labels)
    kept = fitted_rows.complete_rows(learned, kept)
    require_rows(int(kept.sum()), len(kept))
    counted = kept & counted if np.any(kept & counted) else kept
    drops = [drop_cols or ()] + [()] * (len(learned) - 1)
    units = counted.sum() if weights is None else weights[counted].sum()
    designs = [side.design(counted, units, drop) for side, drop in zip(learned, drops, strict=True)]
    for design in designs:
        habits.warn_of_like_levels(design.levels)
    if np.any(kept != counted):  # a row of no weight may have a level that no unit has
        for side, design in zip(learned, designs, strict=True):
            kept &= side.rows_with_known_levels(design)
    return learned, designs, kept


def _kept_frame(data: pd.DataFrame, tidied: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Return a copy of the kept rows, with the formulas' columns as they were read."""
    kept = data.take(rows)
    for name in tidied.columns:
        column = columns.settle(tidied[name].iloc[rows])
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        kept[name] = column.cat.remove_unused_categories() if coded else column
    return kept


def from_table(
    family: Family,
    fixed: float | None,
    formula: str,
    data: pd.DataFrame,
    scope: Mapping[str, Any],
    subset: Any,
    drop_cols: Sequence[str] | None,
    missing: str,
    keywords: dict,
) -> Sample:
    """Build a sample from formulas and a table."""
    shape_formula, exog_shape = keywords.get("shape_formula"), keywords.get("exog_shape")
    if shape_formula is not None and exog_shape is not None:
        raise ValueError("Give shape_formula or exog_shape, not both.")
    sides = read_formulas(formula, shape_formula, data, scope)
    row_map = RowMap(len(data), data.index)
    if subset is not None:
        row_map = row_map.keep(_subset_rows(subset, data.index))
        data = data.iloc[row_map.positions]
    require_rows(len(data), 0)
    (response, *sides), data, tables = _adopt_variables(sides, data, row_map)
    read = read_responses(response, data, row_map, keywords)
    shape_names = []
    if exog_shape is not None:
        table = row_map.align(exog_shape, "exog_shape", data)
        read["exog_shape"], titles = read_matrix(table, "exog_shape", data.index)
        shape_names = titles or default_names(read["exog_shape"], "z")

    frame = covariates(sides, data)
    for side in sides:
        warn_of_numbers(side, frame)
    evaluated = [EvaluatedSide.without_learning(side, frame) for side in sides]
    for side in (response, *sides):
        habits.warn_of_operators(side, data)
    kept = rows_without_gaps(read, evaluated, missing, data.index)
    if not kept.any() and (empty := frame.columns[frame.isna().all()].tolist()):
        raise ValueError(f"There are no rows to fit: column {empty[0]!r} is empty. Leave it out.")
    require_rows(int(kept.sum()), len(data))
    weights = read.get("freq_weights")
    evaluated, designs, kept = learn_designs(evaluated, kept, weights, missing, drop_cols)
    matrices = [side.matrix(design, kept) for side, design in zip(evaluated, designs, strict=True)]
    designs = [_without_tables(design, tables) for design in designs]

    rows = np.flatnonzero(kept)
    if rows.size < len(data):
        read, row_map = {name: values[rows] for name, values in read.items()}, row_map.keep(rows)
    endog = read.pop(next(iter(read)))
    if exog_shape is not None:
        matrices.append(read.pop("exog_shape").copy())
    return assemble(
        family,
        fixed,
        endog,
        matrices,
        [designs[0].names, designs[1].names if designs[1:] else shape_names],
        read,
        row_map,
        y_name=response.codes[0],
        pandas=True,
        named=True,
        sources=sources_of(keywords),
        formula=formula,
        shape_formula=shape_formula,
        dropped=len(data) - rows.size,
        frame=_kept_frame(data, frame, rows),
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
