"""What one partition of a Dask frame does. These functions run on the workers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from . import inputs, tables
from .alignment import RowMap
from .arrays import Array, spans
from .basis import Basis, triangle
from .formula.design import Design, tidy_frame
from .formula.terms import Terms, usage
from .likelihood import Likelihood, thin
from .limits import MAX_COLUMNS
from .observations import Observations

_FORMULA_ROWS = 2**16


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

    def _read(
        self, part: pd.DataFrame
    ) -> tuple[pd.DataFrame, dict[str, Array], pd.DataFrame, Array]:
        upper = self.keywords.get("upper")
        if isinstance(upper, str) and self.missing == "drop":  # the client warns of these, once
            part = part[part[upper].notna()]
        row_map = RowMap(len(part), part.index)
        return part, *tables.read_table(self.sides, part, row_map, self.missing, self.keywords)

    def survey(self, part: pd.DataFrame) -> tuple[pd.DataFrame, int, int]:
        """Return an example of every factor level, the number of rows, and those without upper."""
        kept, _, frame, rows = self._read(part)
        frame = frame.iloc[rows].reset_index(drop=True)
        response, *sides = self.sides
        if len(frame):
            require_rowwise(response, tidy_frame(kept, response.columns))
            for side in sides:
                require_rowwise(side, frame)
            for side in sides:
                frame = frame[side.defined(frame)].reset_index(drop=True)
        chosen = [np.arange(min(len(frame), 20))]
        if len(frame):
            for side in sides:
                for values in side.categorical(frame).values():
                    chosen.append(np.flatnonzero(~values.duplicated())[: MAX_COLUMNS + 1])
        unbounded = 0
        if len(kept) < len(part):
            lacking = part[part[self.keywords["upper"]].isna()]
            unbounded = np.isfinite(tables.read_response(response, lacking)[0]).sum()
        return frame.iloc[np.unique(np.concatenate(chosen))], len(part), int(unbounded)

    def rows(self, part: pd.DataFrame) -> tuple[Observations, pd.Index]:
        """Return a partition's complete rows, and their labels."""
        part, read, frame, rows = self._read(part)
        labels = part.index
        frame = frame.set_axis(labels)
        if rows.size < len(part):
            read = {name: values[rows] for name, values in read.items()}
            frame, part, labels = frame.iloc[rows], part.iloc[rows], labels[rows]
        matrices = [_apply_in_parts(design, frame) for design in self.designs]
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
        return inputs.observe(read.pop("endog"), matrices[0], shape, read, labels), labels

    def measure(self, part: pd.DataFrame) -> tuple[Any, ...]:
        """Check a partition, and return its tally, its fingerprint and its designs' factors."""
        rows = self.rows(part)[0]
        designs = [design for design in (rows.exog, rows.exog_shape) if design is not None]
        return rows.tally(), rows.fingerprint(), [triangle(d, rows.weights) for d in designs]


def _apply_in_parts(design: Design, frame: pd.DataFrame) -> Array:
    """Build a design a few rows at a time, since the formula engine copies them several times."""
    matrix = np.empty((len(frame), len(design.names)), order="F")
    for part in spans(len(frame), _FORMULA_ROWS):
        matrix[part] = design.apply(frame.iloc[part])
    return matrix


def require_rowwise(side: Terms, frame: pd.DataFrame) -> None:
    """Refuse a term that would differ from one partition to the next."""
    learning = []
    for code in side.codes:
        learners = [name for name in usage(code).calls - {"C"} if side.learns(name)]
        # A spline learns nothing if its knots and bounds are written out.
        bounded = len(learners) == 1 and "lower_bound" in code and "upper_bound" in code
        if learners and not (bounded and not re.search(r"\b(df|constraints)\s*=", code)):
            learning.append(code)
    if codes := learning or side.unstable(frame, remembered=False):
        raise ValueError(
            f"The term {codes[0]} depends on all the rows, so it would differ between partitions. "
            "Compute it as a column first, or write its constants out: I(x - 3.2), or "
            "bs(x, knots=[...], lower_bound=..., upper_bound=...)."
        )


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
