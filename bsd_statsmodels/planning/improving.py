"""Find the size of a plan, and its best levels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Integers, quiet
from .._utils.limits import MAX_UNITS
from ..data.keywords import Table
from ..data.new_rows import as_table
from .conditions import Conditions
from .study import Study

# A size is found by this many halvings.
_HALVINGS = 80
# A level is first sought among this many. In each further round, this many of the best divisions of
# the units get this many levels about their own.
_LEVELS, _ROUNDS, _FINALISTS, _NEARBY = 41, 3, 4, 11
# The most divisions of the units that are tried.
_DIVISIONS = 1000
# The points at which a term's scale is measured.
_SCALE_POINTS = 1025
# Keeps an information that is singular solvable, with a variance far beyond any other.
_RIDGE = 1e-13


def smallest_units(study: Study, reaches: Callable[[Study], bool], why_not: str) -> Floats:
    """Return the fewest whole units in the study's proportions that reach a goal."""

    def times(largest: float) -> Study:
        return replace(study, units=np.ceil(np.round(study.units * largest / study.units.max(), 9)))

    low, high = 0.0, float(MAX_UNITS)
    if not reaches(times(high)):
        raise ValueError(
            f"No number of units up to {MAX_UNITS:,} a condition reaches that: {why_not}"
        )
    for _ in range(_HALVINGS):
        middle = max((low + high) / 2, 1e-3)
        low, high = (low, middle) if reaches(times(middle)) else (middle, high)
    return times(high).units


@dataclass(frozen=True)
class Stresses:
    """The values of one column, from the use condition at 0 to the design's farthest at 1."""

    column: str
    #: The design's rows that are nearest to the use condition and farthest from it.
    near: pd.DataFrame
    far: pd.DataFrame
    #: Some values, and how far along the term's own scale each is.
    values: Floats
    fractions: Floats

    @classmethod
    def of(cls, study: Study, design: pd.DataFrame, column: str, at: Table) -> Stresses:
        """Measure the scale on which the model's term is linear, if it is on any."""
        sample, design = study.truth.sample, design[design["units"] > 0]
        names = [name for own in sample.formulas.values() for name in own.terms.columns]
        names = list(dict.fromkeys([*names, *(each.columns[0] for each in sample.layout.inputs)]))
        if column not in names or design[column].dtype.kind not in "iuf":
            raise ValueError(f"{column!r} is no numeric covariate of the model. It has {names}.")
        if others := [name for name in names if name != column and design[name].nunique() > 1]:
            raise ValueError(
                f"Only {column!r} may vary in the design, and {others[0]!r} does too. Plan each of "
                "its values by itself."
            )
        use, tested = float(np.mean(as_table(at, names)[column])), design[column].to_numpy(float)
        near, far = (
            design.iloc[[int(place(np.abs(tested - use)))]] for place in (np.argmin, np.argmax)
        )
        last = float(far[column].iloc[0])
        first = max([use, *tested], key=lambda value: abs(value - last))
        values = np.linspace(first, last, _SCALE_POINTS)
        rows = study.truth.rows_at(
            near.iloc[[0] * len(values)].assign(**{column: values}), "design"
        ).rows
        terms = np.c_[
            rows.design("scale").toarray(),
            np.log(sample.layout.read_inputs(rows)).reshape(-1, len(values)).T,
        ]
        rising = [own for own in terms.T if abs(np.sign(np.diff(own)).sum()) == len(values) - 1]
        scale = rising[0] if rising else values
        return cls(column, near, far, values, (scale - scale[0]) / (scale[-1] - scale[0]))

    def table(self, fractions: Floats) -> pd.DataFrame:
        """Return conditions at these places. All else is as in the design's nearest row."""
        values = np.interp(fractions, self.fractions, self.values)
        return self.near.iloc[[0] * len(values)].assign(**{self.column: values})


def best_design(study: Study, levels: Stresses, gradients: Floats, middle: float) -> pd.DataFrame:
    """Return the design with the least variance in the worst of some quantiles."""
    total, axes = int(study.units.sum()), study.axes
    between = max(round(middle * total), int(middle > 0))
    if (rest := total - between) < 2:
        raise ValueError("optimized needs a unit at each level. Give the plan more units.")
    divisions = np.unique(np.linspace(1, rest - 1, min(rest - 1, _DIVISIONS)).round())

    def information(table: pd.DataFrame) -> Floats:
        return np.asarray(axes.T @ Conditions.of(study.truth, table).information @ axes)

    def variances(fractions: Floats) -> Floats:
        """Return a line for each lower level, and a column for each number of units there."""
        whole = (
            np.multiply.outer(rest - divisions, highest)
            + divisions[:, None, None] * information(levels.table(fractions))[:, None]
        )
        if between:
            whole += between * information(levels.table((fractions + 1) / 2))[:, None]
        whole += _RIDGE * np.abs(whole).max() * np.eye(len(highest))
        right = np.broadcast_to((gradients @ axes).T, (*whole.shape[:-1], len(gradients)))
        with quiet():
            return np.asarray(np.sum(right * np.linalg.solve(whole, right), axis=-2).max(axis=-1))

    (highest,), step = information(levels.far), 1 / _LEVELS
    fractions: Floats = np.arange(float(_LEVELS)) / _LEVELS
    for _ in range(_ROUNDS):
        found = variances(fractions)
        finalists: Integers = np.argsort(found.min(axis=0))[:_FINALISTS]
        centres = np.unique(fractions[found[:, finalists].argmin(axis=0)])
        fractions = np.unique(np.clip(centres[:, None] + np.linspace(-step, step, _NEARBY), 0, 1))
        step *= 2 / (_NEARBY - 1)
    found = variances(fractions)
    level, division = np.unravel_index(found.argmin(), found.shape)
    chosen = np.array([fractions[level], (fractions[level] + 1) / 2][: 1 + bool(between)])
    units = [divisions[division], *[between] * bool(between), rest - divisions[division]]
    design = pd.concat([levels.table(chosen), levels.far], ignore_index=True)
    return design.assign(units=np.array(units, np.int64))
