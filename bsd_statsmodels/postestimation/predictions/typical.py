"""The covariates of the fitted rows, and new rows in which all but one of them are typical."""

import re
from collections.abc import Callable, Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Floats, quiet, weighted_median
from ...data.formula.syntax import levels_of, usage
from ...data.keywords import DESIGN_KEYWORDS, Keywords
from ...data.new_rows import NewRows, new_rows
from ...data.sample import Sample
from ...likelihood.observations import Observations


def covariates(sample: Sample) -> pd.DataFrame:
    """Return the fitted rows' variables: the formulas' columns or the design, and inputs."""
    if sample.formulas and sample.frame is not None:
        names = [name for formula in sample.formulas.values() for name in formula.terms.columns]
        table = sample.frame[list(dict.fromkeys(names))]
    else:
        exog = sample.rows.design("scale").toarray()
        table = pd.DataFrame(exog, sample.labels, list(sample.layout.scale.columns))
    return table.assign(**_inputs(sample, sample.rows))


def _inputs(sample: Sample, rows: Observations) -> dict[str, Floats]:
    return {
        each.columns[0]: rows.design(each.role).toarray()[:, 0] for each in sample.layout.inputs
    }


def names_to_hold(sample: Sample) -> set[object]:
    """Return all that ``at`` may name: the covariates, and the column of any offset."""
    return {*covariates(sample).columns, *(sample.sources[name] for name in sample.shifts)}


def covariate(sample: Sample, column: str | int) -> pd.Series:
    """Return one covariate of the fitted rows by name or, without a formula, by position."""
    table = covariates(sample)
    if column in table.columns:
        return table[column]
    if not sample.formulas and column in range(table.shape[1]):
        return table.iloc[:, int(column)]
    raise ValueError(f"{column!r} is not a covariate of the model. Use one of {list(table)}.")


def values_in_force(sample: Sample, column: str | int) -> pd.Series:
    """Return a covariate in the rows that have any weight or, with spells, in all of those."""
    values, spells = covariate(sample, column), sample.rows.conditions
    if sample.rows.history is None:
        return values[spells.counts > 0].dropna()
    if sample.spell_frame is not None and values.name in sample.spell_frame:
        return sample.spell_frame[values.name].dropna()
    for each in (sample.layout.scale, *sample.layout.inputs):
        if values.name in each.columns:
            own = spells.design(each.role).toarray()[:, each.columns.index(str(values.name))]
            return pd.Series(own[spells.counts > 0], name=values.name)
    return values.dropna()  # an old file has only the last spells


@singledispatch
def tested_values(sample: Sample, column: str | int, at: Mapping[str, object] | None) -> pd.Series:
    """Return the fitted rows' values of a number that is to vary, with the others as in ``at``."""
    values = values_in_force(sample, column)
    if is_factor(sample, values):
        raise ValueError(
            f"{values.name!r} is a factor, so it has no values between its levels. Name a number, "
            "and choose the level with at=; or compare the levels with predict."
        )
    if values.name in (at or ()):
        raise ValueError(f"at gives {values.name!r}, which is to vary. Leave it out.")
    if values.nunique() < 2:
        raise ValueError(f"{values.name!r} has one value in the data. Name one that varies.")
    return values


def is_factor(sample: Sample, values: pd.Series) -> bool:
    """Return whether the model knows a covariate only at its levels, as with ``C(x)``."""
    codes = (code for formula in sample.formulas.values() for code in formula.levels)
    return values.dtype.kind not in "iuf" or any(levels_of(code) == values.name for code in codes)


def is_logged(sample: Sample, values: pd.Series) -> bool:
    """Return whether the scale's formula has the log of a covariate, such as ``np.log(x)``."""
    if any(values.name in each.columns for each in sample.layout.inputs):
        return True
    codes = sample.formulas["scale"].terms.codes if sample.formulas else []
    logs = (re.fullmatch(r"(?:\w+\.)?log(?:2|10)?\(.*\)", code) for code in codes)
    inside = (usage(log[0]).names for log in logs if log)
    return (
        any(values.name in names for names in inside)
        and not is_factor(sample, values)
        and bool(values.min() > 0)
    )


def makes_levels(sample: Sample, values: pd.Series) -> bool:
    """Return whether any factor is made from a covariate, so that new values might be refused."""
    codes = (code for formula in sample.formulas.values() for code in formula.levels)
    return values.dtype.kind not in "iuf" or any(values.name in usage(code).names for code in codes)


def conditions(at: Mapping[str, object] | None) -> list[dict[str, object]]:
    """Return each set of values in ``at``: lists give several, and single values serve all."""
    lists = {name: np.ravel(np.array(values, dtype=object)) for name, values in (at or {}).items()}
    count = max(map(len, lists.values()), default=0)
    if any(len(values) not in (1, count) or not count for values in lists.values()):
        raise ValueError("The lists in at= must be equally long, with one value for each line.")
    return [{name: own[line % len(own)] for name, own in lists.items()} for line in range(count)]


def at_each(
    at: Mapping[str, object] | None, table_at: Callable[[Mapping[str, object] | None], pd.DataFrame]
) -> pd.DataFrame:
    """Return a table or, if ``at`` has lists, one for each value under a further index."""
    if not (listed := [name for name, values in (at or {}).items() if np.ndim(np.array(values))]):
        return table_at(at)
    each = conditions(at)
    keys = [tuple(condition[name] for name in listed) for condition in each]
    return pd.concat(list(map(table_at, each)), keys=keys, names=listed)


def straightened(sample: Sample, grid: pd.Series, at: Mapping[str, object] | None) -> Floats | None:
    """Return the rising function of a covariate in which the log scale is linear, if any."""
    new = typical_rows(sample, grid, at)
    inputs = [np.log(column) for column in _inputs(sample, new.rows).values()]
    design = np.column_stack([new.rows.design("scale").toarray(), *inputs])
    moving = design[:, np.ptp(design, axis=0) > 0]
    with quiet():
        fractions = (moving - moving[0]) / (moving[-1] - moving[0])
    if not moving.size or not np.allclose(fractions, fractions[:, :1]):
        return None
    return fractions[:, 0] if np.all(np.diff(fractions[:, 0]) > 0) else None


@singledispatch
def typical_rows(sample: Sample, varied: pd.Series, at: Mapping[str, object] | None) -> NewRows:
    """Return new rows with one covariate at given values, and the rest as in ``at`` or typical."""
    rows, fitted = sample.rows, covariates(sample)
    chosen: dict[Any, object] = {**(at or {}), varied.name: varied.to_numpy()}
    if unknown := set(at or ()) - names_to_hold(sample):
        raise ValueError(f"at names {sorted(unknown)}, but the covariates are {list(fitted)}.")

    def held(table: pd.DataFrame, moving: list[object]) -> pd.DataFrame:
        values = {name: typical_value(sample, table[name], rows.counts) for name in table}
        values |= {name: value for name, value in (at or {}).items() if name in table}
        return pd.DataFrame(values | dict.fromkeys(moving, varied.array), range(len(varied)))

    given: dict[str, Any] = {}
    for name, shift in sample.shifts.items():
        middle = weighted_median(shift, rows.counts)
        given[name] = np.exp(middle) if name == "exposure" else middle
        if isinstance(source := sample.sources[name], str):
            given[name] = chosen.get(source, given[name])
    for predictor in sample.layout.designed[1:]:
        if predictor.role not in sample.formulas and DESIGN_KEYWORDS[predictor.role].formula:
            ready = pd.DataFrame(rows.design(predictor.role).toarray(), columns=predictor.columns)
            same = [
                name for name in ready if np.array_equal(ready[name], fitted.get(varied.name, []))
            ]
            given[DESIGN_KEYWORDS[predictor.role].matrix] = held(ready, same)
    return new_rows(sample, held(fitted, [varied.name]), True, Keywords(**given))


def typical_value(sample: Sample, values: pd.Series, counts: Floats) -> object:
    """Return the median of a covariate, or its commonest level."""
    known = values.notna().to_numpy()
    if makes_levels(sample, values):
        return pd.Series(counts).groupby(np.asarray(values)).sum().idxmax()
    return weighted_median(values.to_numpy()[known], counts[known])
