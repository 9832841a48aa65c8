"""From a formula and a table to a checked :class:`~.sample.Sample`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Integers
from .._utils.compat import formula_engine
from ..distribution.recording import Recording
from ..families.base import Family
from ..likelihood.designs import Dense
from . import columns, grouping, inputs
from .alignment import RowMap, one_column
from .assembly import NamedMatrix, assemble
from .columns import TOTAL_ROW, is_total
from .formula import fitted_rows, habits, outside
from .formula.column_types import tidy_frame
from .formula.engine import engine_named
from .formula.fitted import FittedFormula, with_rests
from .formula.fitted_rows import EvaluatedSide, refuse_numbers
from .formula.syntax import split_formula, usage
from .formula.terms import Terms
from .grouping import UnitColumn, warn_of_like_levels
from .inputs import default_names, present_rows, read_keywords, require_rows
from .keywords import DESIGN_KEYWORDS, Keywords, Table
from .sample import Sample

# A total may differ by this fraction from the sum of values that were rounded.
_ROUNDED_TOTAL = 0.005


def read_formulas(
    keywords: Keywords, frame: pd.DataFrame, scope: Mapping[str, object]
) -> tuple[Terms, dict[str, Terms]]:
    """Return the response's terms, and those of each predictor that has a formula."""
    engine, (left, right) = formula_engine(), split_formula(keywords.formula)
    if not left:
        raise ValueError(f'The formula {keywords.formula!r} has no response. Write it as "y ~ x".')
    if "Surv" not in scope:
        habits.refuse_surv(left, right)
    response, sides = Terms.read(f"0 + {left}", engine, frame, scope), {}
    if len(response.codes) != 1:
        raise ValueError(
            f"The response must be one column, not {left!r}. For a sum, use I({left})."
        )
    for role, formula in keywords.formulas.items():
        extra, terms = split_formula(formula)
        if extra and role != "scale":
            keyword = DESIGN_KEYWORDS[role].formula
            raise ValueError(f'{keyword} takes no response. Write it as "~ {terms}".')
        sides[role] = Terms.read(terms, engine, frame, scope)
    return response, sides


def read_response(side: Terms, data: pd.DataFrame, recording: Recording) -> tuple[Floats, str]:
    """Return the response of a formula, and its name."""
    (code,) = side.codes
    column = usage(code).column
    if column in side.columns:
        values = columns.get_column(data, column)
    else:
        frame = tidy_frame(data, side.columns)
        refuse_numbers(side, frame)
        everything = np.ones(len(data), dtype=bool)
        evaluated = EvaluatedSide.without_learning(side, frame).learned_from(everything, None)
        factor = evaluated.factors[code]
        values = one_column(factor.values, f"The response {code}")
        values = values.mask(factor.missing) if factor.missing.any() else values
    return columns.responses(values, column or code, data.index, recording), code


def read_responses(
    response: Terms, data: pd.DataFrame, row_map: RowMap, keywords: Keywords
) -> tuple[dict[str, Floats], Flags]:
    """Return the response under a name for messages, then the row keywords; and blank starts."""
    values, name = read_response(response, data, keywords.recording)
    read = read_keywords(keywords, row_map, data, data.index)
    from_zero = inputs.read_blank_starts(values, read, keywords.missing)
    return {f"Column {name!r}": values, **read}, from_zero


def covariates(sides: Sequence[Terms], data: pd.DataFrame) -> pd.DataFrame:
    """Return the tidy columns that these formulas use."""
    return tidy_frame(data, list(dict.fromkeys(name for side in sides for name in side.columns)))


def rows_with_every_value(
    read: Mapping[str, Floats], sides: Sequence[EvaluatedSide], keywords: Keywords, labels: pd.Index
) -> Flags:
    """Return the rows with a value in every column and factor, or refuse the others."""
    absences = {
        name: np.where(absent, np.nan, 0.0)
        for side in sides
        for name, absent in side.missing_in().items()
        if absent.any()
    }
    kept = present_rows({**absences, **read}, keywords.missing, labels)
    if kept is None:
        return np.ones(len(labels), dtype=bool)
    if kept.any() and not keywords.states_drop:
        by_row = {name: values for name, values in read.items() if values.ndim == 1}
        has_covariates = ~np.isnan(sum(absences.values(), np.zeros(len(labels))))
        inputs.refuse_blanks(by_row, has_covariates, labels)
    return kept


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


def _without_tables(design: FittedFormula, tables: set[str]) -> FittedFormula:
    """Forget the caller's tables of rows; new data must then have columns of those names."""
    terms = design.terms
    lost = sorted(tables & terms.names.keys())
    names = {name: value for name, value in terms.names.items() if name not in lost}
    if not lost:
        return design
    engine = engine_named(terms.engine)
    terms = replace(terms, names=names, columns=[*terms.columns, *lost])
    return replace(design, terms=terms, spec=engine.load(engine.dump(design.spec), names))


def learn_formulas(
    sides: Sequence[EvaluatedSide],
    kept: Flags,
    weights: Floats | None,
    keywords: Keywords,
    has_all_rows: bool = True,
) -> tuple[list[EvaluatedSide], list[FittedFormula], Flags]:
    """Learn centres, knots and levels from the kept units. Return the rows that then remain."""
    labels, missing = sides[0].frame.index, keywords.missing
    learned = fitted_rows.learn(sides, kept, weights)
    counted = kept if weights is None else kept & (weights > 0)
    if missing != "drop":
        for side in learned:
            absences = {
                name: np.where(rows & counted, np.nan, 0)
                for name, rows in side.missing_in().items()
            }
            present_rows(absences, missing, labels)
    kept = fitted_rows.complete_rows(learned, kept)
    require_rows(int(kept.sum()), len(kept))
    counted = kept & counted if np.any(kept & counted) else kept
    drops = [keywords.drop_cols or ()] + [()] * (len(learned) - 1)
    units = counted.sum() if weights is None else weights[counted].sum()
    designs = [side.design(counted, units, drop) for side, drop in zip(learned, drops, strict=True)]
    if has_all_rows:
        each = zip(learned, designs, drops, strict=True)
        designs = [side.without_empty_cells(own, counted, units, drop) for side, own, drop in each]
    for side, design in zip(learned, designs, strict=True):
        for code, levels in design.levels.items():
            is_declared = isinstance(
                getattr(side.factors[code].values, "dtype", 0), pd.CategoricalDtype
            )
            warn_of_like_levels(f"The factor {code}", levels, is_declared)
    if np.any(kept != counted):  # a row of no weight may have a level that no unit has
        for side, design in zip(learned, designs, strict=True):
            kept &= side.rows_with_known_levels(design)
    return learned, designs, kept


def _kept_frame(data: pd.DataFrame, tidied: pd.DataFrame, rows: Integers) -> pd.DataFrame:
    """Return a copy of the kept rows, with the formulas' columns as they were read."""
    kept = data.take(rows)
    plain = {name for name, dtype in data.dtypes.items() if columns.is_plain(dtype)}
    for name in (name for name in tidied.columns if name not in plain):
        column = columns.settle(tidied[name].iloc[rows])
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        kept[name] = column.cat.remove_unused_categories() if coded else column
    return kept


def from_table(
    family: Family, table: Table, keywords: Keywords, scope: Mapping[str, object]
) -> Sample:
    """Build a sample from formulas and a table; ``scope`` holds the caller's names."""
    data = columns.to_frame(table)
    with habits.with_advice(keywords.formulas.values(), data):
        return _from_frame(family, data, keywords, scope)


def _from_frame(
    family: Family, data: pd.DataFrame, keywords: Keywords, scope: Mapping[str, object]
) -> Sample:
    response, by_role = read_formulas(keywords, data, scope)
    row_map, whole = RowMap(len(data), data.index), data
    units = None
    if keywords.unit is not None:
        blank_rows = data.isna().all(axis=1).to_numpy()
        units = UnitColumn(row_map.column(keywords.unit, "unit", data), blank_rows)
    if keywords.subset is not None:
        row_map = row_map.keep(_subset_rows(keywords.subset, data.index))
        data = data.iloc[row_map.positions]
    require_rows(len(data), 0)
    (response, *sides), data, tables = _adopt_variables(
        [response, *by_role.values()], data, row_map
    )
    read, from_zero = read_responses(response, data, row_map, keywords)
    ready = _ready_designs(keywords, data, row_map)

    frame = covariates(sides, data)
    habits.refuse_operators(response, data)
    evaluated = [_evaluated(side, frame, data, keywords) for side in sides]
    if units is not None:
        evaluated[0].factors = with_rests(evaluated[0].factors)
    by_keyword = {
        DESIGN_KEYWORDS[role].matrix: matrix.design.toarray() for role, matrix in ready.items()
    }
    kept = rows_with_every_value(read | by_keyword, evaluated, keywords, data.index)
    if not kept.any():
        _blame_an_empty_column(frame, read, keywords)
    require_rows(int(kept.sum()), len(data))
    evaluated, formulas, kept = learn_formulas(evaluated, kept, inputs.units_of(read), keywords)

    rows = np.flatnonzero(kept)
    if rows.size < len(data):
        inputs.warn_of_lost_outcomes(inputs.count_outcomes(read, kept))
        read, row_map = {name: values[rows] for name, values in read.items()}, row_map.keep(rows)
    _refuse_total(whole, row_map.positions, [*response.columns, *keywords.sources.values()])
    matrices = {
        role: NamedMatrix(design.take(rows), names) for role, (design, names) in ready.items()
    }
    for role, learned, formula in zip(by_role, evaluated, formulas, strict=True):
        matrices[role] = NamedMatrix(learned.matrix(formula, kept), formula.names)
    endog, fitted = read.pop(next(iter(read))), _kept_frame(data, frame, rows)
    groups = (
        None
        if keywords.groups is None
        else grouping.columns_of(keywords.groups, partial(row_map.align, frame=fitted), fitted)
    )
    y_name = response.codes[0]
    return replace(
        assemble(family, keywords, endog, matrices, read, row_map, y_name, groups, units, fitted),
        named=True,
        formula_texts=keywords.formulas,
        formulas={r: _without_tables(f, tables) for r, f in zip(by_role, formulas, strict=True)},
        dropped=len(data) - rows.size,
        blank_starts=int(np.count_nonzero(from_zero & kept)),
    )


def _evaluated(
    side: Terms, frame: pd.DataFrame, data: pd.DataFrame, keywords: Keywords
) -> EvaluatedSide:
    """Check a formula against the data, and evaluate what need not know which rows are kept."""
    refuse_numbers(side, frame)
    habits.refuse_operators(side, data, keywords.formula or "")
    return EvaluatedSide.without_learning(outside.with_summaries(side, frame), frame)


def _blame_an_empty_column(
    frame: pd.DataFrame, read: dict[str, Floats], keywords: Keywords
) -> None:
    """Refuse a table in which no row is complete, if that is one column's fault."""
    if empty := frame.columns[frame.isna().all()].tolist():
        raise ValueError(f"There are no rows to fit: column {empty[0]!r} is empty. Leave it out.")
    inputs.require_no_empty_column(read, keywords)


def _refuse_total(data: pd.DataFrame, fitted: Integers, names: Sequence[object]) -> None:
    """Refuse a fitted row that sums up the others in one of these columns, and says so."""
    for name in (name for name in names if name in data and data[name].dtype.kind in "iuf"):
        values = data[name].to_numpy(float, na_value=np.nan)
        total, count = np.nansum(values), np.count_nonzero(~np.isnan(values))
        largest, last = int(np.nanargmax(values)), len(data) - 1
        for row, kind, parts in ((largest, "sum", 2), (last, "mean", count)):
            if total and np.isclose(parts * values[row], total, _ROUNDED_TOTAL) and row in fitted:
                cells = [*data.index[[row]].to_frame().iloc[0], *data.iloc[row]]
                if label := next(filter(is_total, cells), None):
                    raise ValueError(
                        f"Row {data.index[row]} says {label!r}, and its {name} is the {kind} of "
                        f"all the others. {TOTAL_ROW}"
                    )


def _ready_designs(
    keywords: Keywords, data: pd.DataFrame, row_map: RowMap
) -> dict[str, NamedMatrix]:
    """Read the designs, such as ``exog_shape``, that are given beside a formula."""
    ready = {}
    for role, given in keywords.matrices.items():
        _, keyword, letter = DESIGN_KEYWORDS[role]
        aligned, of_spells = row_map.align(given, keyword, data), keywords.unit is not None
        values, names = inputs.read_design(aligned, role, data.index, of_spells)
        ready[role] = NamedMatrix(Dense(values), names or default_names(values, letter))
    return ready


def _subset_rows(subset: Any, index: pd.Index) -> Integers:
    try:
        return cast(Integers, pd.Series(np.arange(len(index)), index=index).loc[subset].to_numpy())
    except Exception as error:
        raise ValueError(
            "subset must be a boolean mask of the data's rows or a list of its labels, as for "
            f"data.loc[subset]: {error}"
        ) from error
