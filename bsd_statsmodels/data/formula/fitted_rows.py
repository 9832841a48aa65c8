"""From formulas and a frame to designs, and the rows that they keep.

Every term is evaluated on the whole frame. Rows are dropped afterwards, and only levels, centres
and knots are learned from the rows that remain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._utils.arrays import Flags, Floats
from ...likelihood.designs import Design
from .. import columns
from . import cells, column_types
from .compact import build_design
from .engine import State, engine_named
from .evaluation import Factor, depends_on_other_rows, evaluate
from .fitted import FittedFormula, cut, fingerprint
from .learning import Learner
from .syntax import usage
from .terms import Terms


@dataclass
class EvaluatedSide:
    """One formula's factors, with a value for every row of a frame."""

    terms: Terms
    frame: pd.DataFrame
    factors: dict[str, Factor]
    states: dict[str, list[State]] = field(default_factory=dict)

    @classmethod
    def without_learning(cls, terms: Terms, frame: pd.DataFrame) -> EvaluatedSide:
        """Evaluate the factors that need not know which rows are kept."""
        plain = [code for code in terms.codes if not terms.learns(code)]
        return cls(terms, frame, {code: evaluate(terms, code, frame) for code in plain})

    def learned_from(self, kept: Flags, weights: Floats | None) -> EvaluatedSide:
        """Add the factors, such as ``center(x)``, that learn from the kept rows."""
        terms, factors, states = self.terms, dict(self.factors), {}
        for code in filter(terms.learns, terms.codes):
            learner = Learner(engine_named(terms.engine), code, self.frame.index, kept, weights)
            factors[code] = evaluate(terms, code, self.frame, learner)
            states[code] = [learner.states[number] for number in sorted(learner.states)]
        return EvaluatedSide(terms, self.frame, factors, states)

    def missing_in(self) -> dict[str, Flags]:
        """Return the rows that each factor misses, under a name for messages."""
        found = {}
        for code, factor in self.factors.items():
            column = usage(code).column
            found[f"Column {column!r}" if column else f"The term {code}"] = factor.missing
        return found

    def design(self, kept: Flags, units: float, drop: Sequence[str]) -> FittedFormula:
        """Learn the design's columns from the kept rows."""
        terms, rows = self.terms, np.flatnonzero(kept)
        factors = cut(self.factors, rows)
        for code, factor in factors.items():
            values = factor.values
            if values.ndim == 1 and values.dtype.kind in "mM" and not factor.categorical:
                columns.numbers(values, code, self.frame.index[rows])  # raises, with the remedy
        types = column_types.types_of(self.frame[terms.columns])
        design = FittedFormula.learn(terms, factors, self.states, drop, types, rows.size, units)
        design.unstable = [c for c in terms.codes if depends_on_other_rows(terms, c, self.frame)]
        design.seen = fingerprint(self.frame[terms.columns]) if design.unstable else None
        return design

    def without_empty_cells(
        self, design: FittedFormula, kept: Flags, units: float, drop: Sequence[str]
    ) -> FittedFormula:
        """Return a design less the columns that have no estimate for want of some cells."""
        if len(design.levels) < 2:
            return design
        empty = cells.find(design, cut(self.factors, np.flatnonzero(kept)), int(kept.sum()))
        if empty is None:
            return design
        return replace(self.design(kept, units, [*drop, *empty.columns]), empty=empty)

    def rows_with_known_levels(self, design: FittedFormula) -> Flags:
        """Return the rows whose levels the design has columns for."""
        known = np.ones(len(self.frame), dtype=bool)
        for code, levels in design.levels.items():
            known &= self.factors[code].values.isin(levels).to_numpy()
        return known

    def matrix(self, design: FittedFormula, kept: Flags) -> Design:
        """Return the design matrix of the kept rows."""
        return build_design(design, cut(self.factors, np.flatnonzero(kept)), int(kept.sum()))


def complete_rows(sides: Sequence[EvaluatedSide], among: Flags) -> Flags:
    """Return those of some rows in which every factor has a value."""
    missing_in = [factor.missing for side in sides for factor in side.factors.values()]
    return np.asarray(~np.any([~among, *missing_in], axis=0))


def learn(
    sides: Sequence[EvaluatedSide], kept: Flags, weights: Floats | None
) -> list[EvaluatedSide]:
    """Let every factor learn from the rows that all the factors keep."""
    first = [side.learned_from(kept, weights) for side in sides]
    remaining = complete_rows(first, kept)
    if np.array_equal(remaining, kept):
        return first
    second = [side.learned_from(remaining, weights) for side in sides]
    # In np.log(center(x)), learning again moves the centre and would lose more rows each time.
    return second if np.array_equal(complete_rows(second, kept), remaining) else first


def refuse_numbers(terms: Terms, frame: pd.DataFrame) -> None:
    """Refuse text columns that look like numbers, unless ``C()`` says that they are factors."""
    for name in columns.of_objects(frame):
        uses = [usage(code) for code in terms.codes if name in usage(code).names]
        if name in terms.columns and any("C" not in use.calls for use in uses):
            columns.refuse_numbers(frame[name], name)
