"""The covariates of the fitted rows, and new rows in which all but one of them are typical."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import weighted_median
from ...data.formula.syntax import levels_of, usage
from ...data.keywords import DESIGN_KEYWORDS, Keywords
from ...data.sample import Sample


def covariates(sample: Sample) -> pd.DataFrame:
    """Return the fitted rows' variables: the formulas' columns or the design, and inputs."""
    if sample.formulas and sample.frame is not None:
        names = [name for formula in sample.formulas.values() for name in formula.terms.columns]
        table = sample.frame[list(dict.fromkeys(names))]
    else:
        exog = sample.rows.design("scale").toarray()
        table = pd.DataFrame(exog, sample.labels, list(sample.layout.scale.columns))
    inputs = zip(sample.layout.inputs, sample.layout.read_inputs(sample.rows), strict=True)
    return table.assign(**{each.columns[0]: values for each, values in inputs})


def covariate(sample: Sample, column: str | int) -> pd.Series:
    """Return one covariate of the fitted rows by name or, without a formula, by position."""
    table = covariates(sample)
    if column in table.columns:
        return table[column]
    if not sample.formulas and column in range(table.shape[1]):
        return table.iloc[:, int(column)]
    raise ValueError(f"{column!r} is not a covariate of the model. Use one of {list(table)}.")


def tested_values(sample: Sample, column: str | int, at: Mapping[str, object] | None) -> pd.Series:
    """Return the fitted rows' values of a number that is to vary, with the others as in ``at``."""
    values = covariate(sample, column)[sample.rows.counts > 0].dropna()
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


def typical_rows(
    sample: Sample, varied: pd.Series, at: Mapping[str, object] | None
) -> tuple[pd.DataFrame, Keywords]:
    """Return new data with one covariate at given values, and the rest as in ``at`` or typical."""
    rows, fitted = sample.rows, covariates(sample)
    chosen: dict[Any, object] = {**(at or {}), varied.name: varied.to_numpy()}
    shifting = {sample.sources[name] for name in sample.shifts}
    if unknown := set(at or ()) - set(fitted.columns) - shifting:
        raise ValueError(f"at names {sorted(unknown)}, but the covariates are {list(fitted)}.")

    def held(table: pd.DataFrame, moving: list[object]) -> pd.DataFrame:
        values = {name: _typical(sample, table[name]) for name in table}
        values |= {name: value for name, value in (at or {}).items() if name in table}
        return pd.DataFrame(values | dict.fromkeys(moving, varied.array), range(len(varied)))

    given: dict[str, Any] = {}
    for name, shift in sample.shifts.items():
        middle = weighted_median(shift, rows.counts)
        given[name] = np.exp(middle) if name == "exposure" else middle
        if isinstance(source := sample.sources[name], str):
            given[name] = chosen.get(source, given[name])
    for predictor in sample.layout.regressions[1:]:
        if predictor.role not in sample.formulas:
            ready = pd.DataFrame(rows.design(predictor.role).toarray(), columns=predictor.columns)
            same = [
                name for name in ready if np.array_equal(ready[name], fitted.get(varied.name, []))
            ]
            given[DESIGN_KEYWORDS[predictor.role].matrix] = held(ready, same)
    return held(fitted, [varied.name]), Keywords(**given)


def _typical(sample: Sample, values: pd.Series) -> object:
    counts, known = sample.rows.counts, values.notna().to_numpy()
    if makes_levels(sample, values):
        return pd.Series(counts).groupby(np.asarray(values)).sum().idxmax()
    return weighted_median(values.to_numpy()[known], counts[known])
