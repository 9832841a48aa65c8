"""What one partition of a Dask frame does. These functions run on the workers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array, spans
from .._utils.limits import MAX_COLUMNS
from ..data import inputs, tables
from ..data.alignment import RowMap
from ..data.formula.design import Design
from ..data.formula.evaluation import depends_on_other_rows
from ..data.formula.fitted_rows import EvaluatedSide
from ..data.formula.learning import Learner
from ..data.formula.syntax import parse
from ..data.formula.terms import Terms, engine_module
from ..data.identity import design_hashes
from ..likelihood.basis import Basis, triangle
from ..likelihood.observations import Observations
from ..likelihood.sums import Likelihood, thin

_FORMULA_ROWS = 2**16
# Rows that each partition sends besides one for each level, to show the columns' types.
_EXAMPLE_ROWS = 20


@dataclass
class Plan:
    """How to turn any partition into rows. The designs are learned once, for all of them."""

    sides: list[Terms]
    keywords: dict[str, Any]
    shape_columns: list[str]
    missing: str
    designs: list[Design] = field(default_factory=list)

    @property
    def names(self) -> list[list[str]]:
        """The columns of the scale's design, and of the shape's."""
        return [*(design.names for design in self.designs), self.shape_columns][:2]

    def _read(self, part: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Array]]:
        upper = self.keywords.get("upper")
        if isinstance(upper, str) and self.missing == "drop":  # the client warns of these, once
            part = part[part[upper].notna()]
        row_map = RowMap(len(part), part.index)
        return part, tables.read_responses(self.sides[0], part, row_map, self.keywords)

    def survey(self, part: pd.DataFrame) -> tuple[pd.DataFrame, int, int]:
        """Return an example of every factor level, the number of rows, and those without upper."""
        bounded, read = self._read(part)
        response, *sides = self.sides
        frame = tables.covariates(sides, bounded)
        unbounded = 0
        if len(bounded) < len(part):
            lacking = part[part[self.keywords["upper"]].isna()]
            unbounded = np.isfinite(tables.read_response(response, lacking)[0]).sum()
        if not len(frame):
            return frame, len(part), int(unbounded)
        require_rowwise(response, tables.covariates([response], bounded))
        evaluated = [EvaluatedSide.without_learning(side, frame) for side in sides]
        kept = tables.rows_without_gaps(read, evaluated, self.missing, frame.index)
        rows = np.flatnonzero(kept & (read.get("freq_weights", 1) > 0))
        chosen = [rows[:_EXAMPLE_ROWS]]
        for side in evaluated:
            require_rowwise(side.terms, frame.iloc[rows])
            for factor in side.factors.values():
                if factor.categorical:
                    fresh = ~factor.values.iloc[rows].duplicated().to_numpy()
                    chosen.append(rows[fresh][: MAX_COLUMNS + 1])
        return frame.iloc[np.unique(np.concatenate(chosen))], len(part), int(unbounded)

    def rows(self, part: pd.DataFrame) -> tuple[Observations, pd.Index]:
        """Return a partition's complete rows, and their labels."""
        part, read = self._read(part)
        if (keep := inputs.present_rows(read, self.missing, part.index)) is not None:
            read, part = {name: values[keep] for name, values in read.items()}, part[keep]
        labels, weights = part.index, read.get("freq_weights")
        matrices = [_apply_in_parts(design, part, weights) for design in self.designs]
        if self.shape_columns:
            matrices.append(inputs.read_matrix(part[self.shape_columns], "exog_shape", labels)[0])
        terms = dict(zip(("A term of the formula", "A term of the shape"), matrices, strict=False))
        keep = inputs.present_rows(terms, self.missing, labels)
        if keep is not None:
            read, labels = {name: values[keep] for name, values in read.items()}, labels[keep]
            matrices = [matrix[keep] for matrix in matrices]
        for matrix, names in zip(matrices, self.names, strict=False):
            inputs.check_finite(matrix, names, labels)
        shape = matrices[1] if matrices[1:] else None
        return inputs.observe(next(iter(read.values())), matrices[0], shape, read, labels), labels

    def measure(self, part: pd.DataFrame) -> tuple[Any, ...]:
        """Check a partition, and return its tally, its hashes and its designs' factors."""
        rows = self.rows(part)[0]
        designs = [design for design in (rows.exog, rows.exog_shape) if design is not None]
        factors = [triangle(design, rows.weights) for design in designs]
        return rows.tally(), rows.fingerprint(), design_hashes(rows), factors


def _apply_in_parts(design: Design, frame: pd.DataFrame, weights: Array) -> Array:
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


def sums(rows: Observations, basis: Basis, func: Callable[..., Any], args: tuple) -> Any:
    """Return what the likelihood adds up over these rows; ``None`` if there are none."""
    return Likelihood(rows, basis, rows.tally()).total(func, *args)


def sample_share(rows: Observations, basis: Basis, share: float) -> Observations:
    """Return a weighted sample of about this share of the rows."""
    return thin(rows, basis, max(share * len(rows), 20))


def join(parts: list[Observations]) -> Observations:
    """Stack samples into one."""
    names = [name for name, values in vars(parts[0]).items() if values is not None]
    stacked = {
        name: np.concatenate([getattr(p, name) for p in parts])
        for name in names
        if name != "weights"
    }
    return Observations(**stacked, weights=np.concatenate([part.counts for part in parts]))
