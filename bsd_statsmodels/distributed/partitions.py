"""What one partition of a Dask frame does. These functions run on the workers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats
from .._utils.limits import MAX_COLUMNS
from ..data import inputs, tables
from ..data.alignment import RowMap
from ..data.formula.compact import build_design
from ..data.formula.engine import engine_named
from ..data.formula.evaluation import depends_on_other_rows
from ..data.formula.fitted import FittedFormula, cut
from ..data.formula.fitted_rows import EvaluatedSide
from ..data.formula.learning import Learner
from ..data.formula.syntax import parse, usage
from ..data.formula.terms import Terms
from ..data.identity import design_hashes
from ..data.intervals import observe
from ..data.keywords import DESIGN_KEYWORDS, Keywords
from ..likelihood import sampling
from ..likelihood.designs import Dense, Design
from ..likelihood.observations import Observations, Tally
from ..likelihood.whitening import factor_of

#: Even a tiny partition gives this many rows to the pilot sample.
FEWEST_SAMPLED = 20
# A direction with this little of a partition's information is not in it.
_ABSENT = 1e-9
# Rows that each partition sends besides one for each level, to show the columns' types.
_EXAMPLE_ROWS = 20


# Spare a worker's task the page faults of its temporary arrays.

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# Pieces this small come from the heap, and this many of them hold a block's temporaries.
_PIECE_BYTES, _PIECES = 120_000, 300


def with_spare_heap(task: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Keep some freed memory at hand while a task runs.

    Dask sets ``MALLOC_TRIM_THRESHOLD_`` so low that glibc hands each freed array back to the
    system, which makes a pass four times as slow. Memory below a piece in use cannot be handed
    back. Other allocators are not affected.
    """

    @wraps(task)
    def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        pieces = [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_PIECES)]
        del pieces[:-1]
        return task(*args, **kwargs)

    return run


class Measures(NamedTuple):
    """What a model keeps of a partition's rows."""

    tally: Tally
    fingerprint: int
    design_hashes: list[list[int]]
    #: The triangular factor of each design.
    factors: dict[str, Floats]


@dataclass
class Reader:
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

    def _read(self, part: pd.DataFrame) -> tuple[dict[str, Floats], Flags]:
        row_map = RowMap(len(part), part.index)
        return tables.read_responses(self.response, part, row_map, self.keywords)

    def examples(self, part: pd.DataFrame) -> pd.DataFrame:
        """Return some complete rows, among which is every level of every factor."""
        read, _ = self._read(part)
        frame = tables.covariates(list(self.sides.values()), part)
        if not len(frame):
            return frame
        evaluated = [EvaluatedSide.without_learning(side, frame) for side in self.sides.values()]
        kept = tables.rows_with_every_value(read, evaluated, self.keywords, frame.index)
        rows = np.flatnonzero(kept & (read.get("freq_weights", 1) > 0))
        chosen = [rows[:_EXAMPLE_ROWS]]
        for side in evaluated:
            require_rowwise(side.terms, frame.iloc[rows])
            for factor in side.factors.values():
                if factor.categorical:
                    fresh = ~factor.values.iloc[rows].duplicated().to_numpy()
                    chosen.append(rows[fresh][: MAX_COLUMNS + 1])
        return frame.iloc[np.unique(np.concatenate(chosen))]

    def rows(self, part: pd.DataFrame) -> tuple[Observations, pd.Index]:
        """Return a partition's complete rows, and their labels."""
        (read, _), missing = self._read(part), self.keywords.missing
        if (keep := inputs.present_rows(read, missing, part.index)) is not None:
            read, part = {name: values[keep] for name, values in read.items()}, part[keep]
        labels, weights = part.index, read.get("freq_weights")
        evaluated = {role: f.evaluate(f.read(part), weights) for role, f in self.formulas.items()}
        ready = {
            role: inputs.read_matrix(part[names], DESIGN_KEYWORDS[role].matrix, labels)[0]
            for role, names in self.ready.items()
        }
        absences = {
            role: np.where(complete, 0, np.nan) for role, (_, complete) in evaluated.items()
        }
        terms = {f"A term of the {role}": values for role, values in (absences | ready).items()}
        keep = inputs.present_rows(terms, missing, labels)
        kept = np.arange(len(labels)) if keep is None else np.flatnonzero(keep)
        if keep is not None:
            read, labels = {name: values[kept] for name, values in read.items()}, labels[kept]
        designs: dict[str, Design] = {role: Dense(matrix[kept]) for role, matrix in ready.items()}
        for role, (factors, _) in evaluated.items():
            designs[role] = build_design(self.formulas[role], cut(factors, kept), kept.size)
        for role, design in designs.items():
            if isinstance(design, Dense):
                inputs.check_finite(design.toarray(), self.names[role], labels)
        endog, (name,) = next(iter(read.values())), self.response.codes
        return observe(endog, designs, read, labels, self.keywords.recording, name), labels

    def check(self, part: pd.DataFrame) -> tuple[int, int, Floats]:
        """Check that the terms work row by row.

        Count all rows, blank starts, and the units of each outcome before any drop.
        """
        for side in (self.response, *self.sides.values()):
            if any(usage(code).column is None for code in side.codes):
                require_rowwise(side, tables.covariates([side], part))
        read, from_zero = self._read(part)
        if any(np.isnan(values).any() for values in read.values()):
            self.examples(part)  # it refuses a blank that may have a meaning
        outcomes = inputs.count_outcomes(read, np.ones(len(part), bool))[0]
        return len(part), int(from_zero.sum()), outcomes


@with_spare_heap
def measure(rows: Observations) -> Measures:
    """Sum up a partition's rows."""
    factors = {role: factor_of(design, rows.weights) for role, design in rows.designs.items()}
    return Measures(rows.tally(), rows.fingerprint(), design_hashes(rows), factors)


@with_spare_heap
def pilot_sample(rows: Observations, measures: Measures, size: float) -> Observations:
    """Sample a partition, whose own design may lack some levels."""
    whitenings = {}
    for role, factor in measures.factors.items():
        lengths = np.linalg.norm(factor[:, :-1], axis=0)
        lengths[lengths == 0] = 1
        inverse = np.linalg.pinv(factor[:-1, :-1] / lengths, _ABSENT)
        whitenings[role] = np.sqrt(len(rows)) * inverse / lengths[:, None]
    return sampling.thin(rows, whitenings, max(size, FEWEST_SAMPLED))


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


def _learn_afresh(side: Terms, code: str, frame: pd.DataFrame) -> Callable[..., object]:
    """Return a learner that remembers nothing, as the partitions would not."""
    engine, everything = engine_named(side.engine), np.ones(len(frame), dtype=bool)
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


@with_spare_heap
def observations(plan: Reader, part: pd.DataFrame) -> Observations:
    """Return a partition's rows."""
    return plan.rows(part)[0]
