"""What one partition of a Dask frame does. These functions run on the workers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, spans
from .._utils.limits import MAX_COLUMNS
from ..data import inputs, tables
from ..data.alignment import RowMap
from ..data.assembly import observe
from ..data.formula.evaluation import depends_on_other_rows
from ..data.formula.fitted import FittedFormula
from ..data.formula.fitted_rows import EvaluatedSide
from ..data.formula.learning import Learner
from ..data.formula.syntax import parse
from ..data.formula.terms import Terms, engine_module
from ..data.identity import design_hashes
from ..data.keywords import DESIGN_KEYWORDS, Keywords
from ..likelihood.designs import Dense
from ..likelihood.observations import Observations, Tally
from ..likelihood.whitening import triangular_factor

_FORMULA_ROWS = 2**16
# Rows that each partition sends besides one for each level, to show the columns' types.
_EXAMPLE_ROWS = 20


class Survey(NamedTuple):
    """A first look at a partition."""

    #: Some complete rows, among which is every level of every factor.
    examples: pd.DataFrame
    rows: int
    #: The rows that miss only their upper bound.
    without_upper: int


class Measures(NamedTuple):
    """What a model keeps of a partition's rows."""

    tally: Tally
    fingerprint: int
    design_hashes: list[list[int]]
    #: The triangular factor of each design.
    factors: dict[str, Floats]


@dataclass
class Plan:
    """How to turn any partition into rows. The formulas are learned once, for all of them."""

    response: Terms
    sides: dict[str, Terms]
    #: With column names or scalars for the row keywords.
    keywords: Keywords
    #: The columns of each design that is given without a formula.
    ready: dict[str, list[str]]
    formulas: dict[str, FittedFormula] = field(default_factory=dict)

    @property
    def names(self) -> dict[str, list[str]]:
        """The columns of each design."""
        return {role: formula.names for role, formula in self.formulas.items()} | self.ready

    def _read(self, part: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Floats]]:
        upper = self.keywords.upper
        if isinstance(upper, str) and self.keywords.missing == "drop":  # the client warns, once
            part = part[part[upper].notna()]
        row_map = RowMap(len(part), part.index)
        return part, tables.read_responses(self.response, part, row_map, self.keywords)

    def survey(self, part: pd.DataFrame) -> Survey:
        """Check that the terms work row by row, and find an example of every level."""
        bounded, read = self._read(part)
        sides, without_upper = list(self.sides.values()), 0
        frame = tables.covariates(sides, bounded)
        if len(bounded) < len(part):
            lacking = part[part[str(self.keywords.upper)].isna()]
            without_upper = int(np.isfinite(tables.read_response(self.response, lacking)[0]).sum())
        if not len(frame):
            return Survey(frame, len(part), without_upper)
        require_rowwise(self.response, tables.covariates([self.response], bounded))
        evaluated = [EvaluatedSide.without_learning(side, frame) for side in sides]
        kept = tables.rows_without_gaps(read, evaluated, self.keywords.missing, frame.index)
        rows = np.flatnonzero(kept & (read.get("freq_weights", 1) > 0))
        chosen = [rows[:_EXAMPLE_ROWS]]
        for side in evaluated:
            require_rowwise(side.terms, frame.iloc[rows])
            for factor in side.factors.values():
                if factor.categorical:
                    fresh = ~factor.values.iloc[rows].duplicated().to_numpy()
                    chosen.append(rows[fresh][: MAX_COLUMNS + 1])
        return Survey(frame.iloc[np.unique(np.concatenate(chosen))], len(part), without_upper)

    def rows(self, part: pd.DataFrame) -> tuple[Observations, pd.Index]:
        """Return a partition's complete rows, and their labels."""
        (part, read), missing = self._read(part), self.keywords.missing
        if (keep := inputs.present_rows(read, missing, part.index)) is not None:
            read, part = {name: values[keep] for name, values in read.items()}, part[keep]
        labels, weights = part.index, read.get("freq_weights")
        matrices = {role: _apply_in_parts(f, part, weights) for role, f in self.formulas.items()}
        for role, names in self.ready.items():
            matrices[role], _ = inputs.read_matrix(
                part[names], DESIGN_KEYWORDS[role].matrix, labels
            )
        terms = {f"A term of the {role}": matrix for role, matrix in matrices.items()}
        if (keep := inputs.present_rows(terms, missing, labels)) is not None:
            read, matrices = ({k: v[keep] for k, v in group.items()} for group in (read, matrices))
            labels = labels[keep]
        for role, matrix in matrices.items():
            inputs.check_finite(matrix, self.names[role], labels)
        designs = {role: Dense(matrix) for role, matrix in matrices.items()}
        return observe(next(iter(read.values())), designs, read, labels), labels

    def measure(self, part: pd.DataFrame) -> Measures:
        """Check a partition's rows, and sum them up."""
        rows, _ = self.rows(part)
        factors = {r: triangular_factor(d.toarray(), rows.weights) for r, d in rows.designs.items()}
        return Measures(rows.tally(), rows.fingerprint(), design_hashes(rows), factors)


def _apply_in_parts(design: FittedFormula, frame: pd.DataFrame, weights: Floats | None) -> Floats:
    """Build a design a few rows at a time, since the formula engine copies them several times."""
    matrix = np.empty((len(frame), len(design.names)), order="F")
    for part in spans(len(frame), _FORMULA_ROWS):
        matrix[part] = design.apply(frame.iloc[part], None if weights is None else weights[part])
    return matrix


def require_rowwise(side: Terms, frame: pd.DataFrame) -> None:
    """Refuse a term that would differ from one partition to the next."""
    for code in side.codes if len(frame) else ():
        calls = side.learning_calls(parse(code))
        # A spline learns nothing if its knots and bounds are written out.
        bounded = len(calls) == 1 and "lower_bound" in code and "upper_bound" in code
        learns = calls and not (bounded and not re.search(r"\b(df|constraints)\s*=", code))
        if learns or depends_on_other_rows(side, code, frame, _learn_afresh(side, code, frame)):
            raise ValueError(
                f"The term {code} depends on all the rows, so it would differ between partitions. "
                "Compute it as a column first, or write its constants out: I(x - 3.2), or "
                "bs(x, knots=[...], lower_bound=..., upper_bound=...)."
            )


def _learn_afresh(side: Terms, code: str, frame: pd.DataFrame) -> Callable[..., Any]:
    """Return a learner that remembers nothing, as the partitions would not."""
    engine, everything = engine_module(side.engine), np.ones(len(frame), dtype=bool)
    return lambda *call: Learner(engine, code, frame.index, everything)(*call)


def join_examples(examples: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the partitions' example rows, with the levels of all of them."""
    examples = [example for example in examples if len(example)]
    # Twice over, so that a factor never has as many levels as there are rows.
    frame = pd.concat(examples * 2, ignore_index=True)
    for name in frame:
        parts = [example[name] for example in examples]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            try:
                frame[name] = pd.api.types.union_categoricals(parts * 2)
            except TypeError as error:
                raise ValueError(
                    f"The partitions disagree on the levels of {name!r} or on their order. Give "
                    "the column one pandas.CategoricalDtype with astype."
                ) from error
    return frame


def observations(plan: Plan, part: pd.DataFrame) -> Observations:
    """Return a partition's rows."""
    return plan.rows(part)[0]
