"""A model's data, checked: the rows, their names, and how to build more of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Array
from ..families.base import Family
from ..likelihood.basis import CONSTANT, Basis
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import Likelihood
from .alignment import RowMap
from .formula.design import Design
from .formula.outside import require_no_rows
from .identity import Identity, design_hashes, label_hashes


@dataclass
class Sample:
    """Everything that a model knows before it is fitted."""

    basis: Basis
    tally: Tally
    y_name: str
    x_names: list[str]
    z_names: list[str]
    #: Whether the caller used pandas, and whether the caller named the columns.
    pandas: bool
    named: bool
    #: For each keyword given: the column's name, a scalar's value, or None for an array.
    sources: dict[str, Any]
    formula: str | None = None
    shape_formula: str | None = None
    design: Design | None = None
    shape_design: Design | None = None
    #: The rows left out for a missing value.
    dropped: int = 0
    #: What is known of the rows once they are gone: see :meth:`identity`.
    known_identity: Identity | None = None
    known_design_hashes: list[list[int]] | None = None
    # The rest holds rows, and is empty after remove_data.
    stored: Observations | None = None
    row_map: RowMap | None = None
    frame: pd.DataFrame | None = None
    #: The offset and the log exposure, apart.
    shifts: dict[str, Array] = field(default_factory=dict)

    @property
    def rows(self) -> Observations:
        """The rows, or a clear refusal."""
        if self.stored is None:
            raise NotAvailableError(
                "This needs the rows of data, and these results hold none: they come from "
                "remove_data or from a distributed fit. Fit in memory, or keep the data."
            )
        return self.stored

    @cached_property
    def labels(self) -> pd.Index:
        """The caller's row labels, or positions in the caller's arrays."""
        row_map = self._row_map
        if row_map.index is not None:
            return row_map.labels
        return pd.Index(row_map.positions) if row_map.stages else pd.RangeIndex(len(row_map))

    @property
    def _row_map(self) -> RowMap:
        return RowMap(len(self.rows)) if self.row_map is None else self.row_map

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows."""
        return Likelihood(self.rows, self.basis, self.tally)

    @cached_property
    def param_names(self) -> list[str]:
        """One unique label a parameter; a covariate keeps its name and the shape gives way."""
        first, *second = self.basis.family.shape_names
        extra = [f"log_{first}:{name}" for name in self.z_names] or [first]
        names = list(self.x_names)
        for name in extra + second * self.basis.free_second:
            while name in names:
                name += "_"
            names.append(name)
        return names

    def term_columns(self) -> dict[str, list[int]]:
        """Return the parameters of each formula term, or of each column without a formula."""
        names, start = self.param_names, self.basis.k_scale
        if self.design:
            terms = dict(self.design.spans)
        else:
            terms = {name: [i] for i, name in enumerate(self.x_names)}
        if self.shape_design:
            for name, span in self.shape_design.spans.items():
                terms[f"log_{self.basis.family.shape_names[0]}:{name}"] = [start + i for i in span]
        elif self.z_names:
            terms.update({names[i]: [i] for i in range(start, self.basis.shape_part.stop)})
        return terms

    def align(self, values: Any, name: str) -> Any:
        """Line up a column given after the model was built."""
        return self._row_map.align(values, name, self.frame)

    def null(self) -> Sample:
        """Return the sample of the model with one scale and one shape."""
        return replace(
            self,
            basis=replace(self.basis, scale=CONSTANT, shape=None),
            x_names=["Intercept" if self.formula else "const"],
            z_names=[],
            formula=None,
            shape_formula=None,
            design=None,
            shape_design=None,
            named=False,
            stored=None if self.stored is None else self.stored.without_covariates(),
        )

    def for_family(self, family: Family, fixed: float | None) -> Sample:
        """Return the same data under another family."""
        basis = replace(self.basis, family=family, fixed=fixed)
        if self.tally.units < basis.size:
            raise ValueError(f"There are too few rows for {basis.size} parameters.")
        return replace(self, basis=basis)

    def identity(self) -> Identity:
        """Return hashes of the responses and of the row labels, to tell comparable fits."""
        if self.known_identity is None:
            self.known_identity = Identity(self.rows.fingerprint(), label_hashes(self.labels))
        return self.known_identity

    def design_hashes(self) -> list[list[int]] | None:
        """Return hashes of the designs' columns, to tell nested fits without their rows."""
        return self.known_design_hashes if self.stored is None else design_hashes(self.stored)

    def without_rows(self) -> Sample:
        """Return a copy that holds no row of data."""
        for design in filter(None, (self.design, self.shape_design)):
            require_no_rows(design.terms, self.frame, self.tally.rows)
        self.identity()
        self.known_design_hashes = self.design_hashes()
        return replace(self, stored=None, row_map=None, frame=None, shifts={})

    def label_rows(self, values: Array, columns: Any = None) -> Any:
        """Give per-row values the caller's labels, if the caller used pandas."""
        return labelled(values, self.labels if self.pandas else None, columns)


def labelled(values: Array, index: pd.Index | None, columns: Any = None) -> Any:
    """Return a Series or a frame on ``index``, or the array if there is no index."""
    if index is None:
        return values
    if values.ndim == 1:
        return pd.Series(values, index=index)
    return pd.DataFrame(values, index=index, columns=columns)
