"""A model's data, checked: the rows, their names, and how to build more of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from .._utils.alerts import NotAvailableError, is_first_in_call
from .._utils.arrays import Flags, Floats, checksum
from ..distribution.family_model import Basis
from ..distribution.law import Law
from ..families.base import Family
from ..likelihood.component import Component, Findings, Posteriors, Seen, SharedEffects
from ..likelihood.constraints import Constraints
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.predictor import Covariates
from ..likelihood.sums import Likelihood, StoredLikelihood, likelihood_of
from ..likelihood.survey import SurveyLikelihood
from ..likelihood.whitening import CONSTANT
from . import pairs
from .alignment import Labelled, RowMap, labelled, without_unused_labels
from .columns import ONLY_USED
from .formula.fitted import FittedFormula
from .formula.outside import require_no_rows
from .formula.syntax import usage
from .grouping import outer_labels
from .identity import Identity, design_hashes
from .keywords import features_of

#: The fields of a sample that hold rows, once those are gone.
NO_ROWS: dict[str, Any] = {
    **dict.fromkeys(("stored", "row_map", "frame", "spell_frame", "group_labels")),
    "shifts": {},
    "borrowed": (),
}


class NarrowedEffects(SharedEffects):
    """Shared effects that the data narrow down."""

    @abstractmethod
    def posteriors(self, sample: Sample, params: Floats, rows: Observations) -> Posteriors | None:
        """Return what the fitted rows say of these rows' own effects, if anything."""

    @abstractmethod
    def without(self, sample: Sample) -> Sample:
        """Return the rows and their tally as a model without these effects takes them."""


@dataclass
class Sample:
    """Everything that a model knows before it is fitted."""

    layout: Layout
    tally: Tally
    y_name: str
    #: Whether the caller used pandas, and whether the caller named the scale's columns.
    pandas: bool
    named: bool
    #: For each row keyword given: the column's name, a scalar's value, or None for an array.
    sources: dict[str, str | float | None]
    #: Each formula as the caller wrote it, and as it was fitted, by its predictor's role.
    formula_texts: dict[str, str] = field(default_factory=dict)
    formulas: dict[str, FittedFormula] = field(default_factory=dict)
    #: The rows left out for a missing value.
    dropped: int = 0
    #: The rows whose blank response was read as 0.
    blank_starts: int = 0
    #: Whether the caller wrote out the parametrization by scale, and so needs no warning of it.
    states_scale: bool = False
    #: False if it comes from a file that may not run code.
    trusted: bool = True
    #: What is known of the rows once they are gone.
    known_identity: Identity | None = None
    known_design_hashes: list[list[int]] | None = None
    # The rest holds rows, and is empty after remove_data.
    stored: Observations | None = None
    row_map: RowMap | None = None
    frame: pd.DataFrame | None = None
    #: Where that has each unit's last row: the rows of all the spells that have load and weight.
    spell_frame: pd.DataFrame | None = None
    #: The caller's label for each code of a group.
    group_labels: pd.Index | None = None
    #: The offset and the log exposure, apart.
    shifts: dict[str, Floats] = field(default_factory=dict)
    #: The caller's own arrays that are read in place, each with its checksum.
    borrowed: tuple[tuple[Floats, int], ...] = ()
    #: The likelihood of rows that are not in memory, while they are being fitted.
    remote: Likelihood | None = None

    @property
    def rows(self) -> Observations:
        """The rows, or a clear refusal."""
        if self.stored is None:
            raise NotAvailableError(
                "This needs the rows of data, and these results hold none: they come from "
                "remove_data or from a distributed fit. Fit in memory, or keep the data."
            )
        for matrix, before in self.borrowed:
            if is_first_in_call(f"checked {id(matrix)}") and checksum(matrix) != before:
                raise ValueError(
                    "A large design is read in place, and this one has changed since the model "
                    "was built. Restore its values, or build the model again from a copy."
                )
        return self.stored

    @cached_property
    def labels(self) -> pd.Index:
        """The caller's row labels, or positions in the caller's arrays."""
        row_map = self._row_map
        if (labels := row_map.labels) is not None:
            return labels
        return pd.Index(row_map.positions) if row_map.stages else pd.RangeIndex(len(row_map))

    @property
    def _row_map(self) -> RowMap:
        return RowMap(len(self.rows)) if self.row_map is None else self.row_map

    @cached_property
    def in_memory(self) -> StoredLikelihood:
        """The likelihood of the stored rows, or a clear refusal."""
        build = SurveyLikelihood if self.is_survey else likelihood_of
        return build(self.rows, self.layout, self.tally)

    @property
    def is_survey(self) -> bool:
        """Whether the rows' weights are sampling weights, and so count no units."""
        return "sampling_weights" in self.sources

    @cached_property
    def features(self) -> list[str]:
        """What the table of pairs knows of the model."""
        layout = self.layout
        shaped = "shape" in layout.covariates
        return features_of(self.sources, layout.recording, shaped, layout.components)

    def require(self, method: str) -> None:
        """Refuse a method or an option that does not go with the model."""
        pairs.require(self.features, method)

    @cached_property
    def planned(self) -> Observations:
        """The rows, with the conditions that they would have met had they lived on."""
        rows = self.rows
        return replace(rows, history=rows.history.continued(rows)[0]) if rows.history else rows

    @property
    def counted_frame(self) -> pd.DataFrame:
        """The caller's table, in the rows or the spells that have any weight."""
        if self.spell_frame is not None:
            return self.spell_frame
        live = self.rows.counts > 0
        assert self.frame is not None
        return self.frame[live]

    def needs_empty_cell(self, data: pd.DataFrame) -> Flags:
        """Return the new rows that lie in an empty cell of any formula, and warn of them."""
        each = (formula.needs_empty_cell(data) for formula in self.formulas.values())
        return np.asarray(np.any([np.zeros(len(data), dtype=bool), *each], axis=0))

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows, wherever they are."""
        return self.remote or self.in_memory

    @property
    def piece_labels(self) -> pd.Index:
        """The caller's labels of the independent pieces: the groups, or else the rows."""
        return self.labels if self.group_labels is None else outer_labels(self.group_labels)

    def posteriors(self, params: Floats, rows: Observations) -> Posteriors | None:
        """Return what the data say of these rows' unobserved effects, if anything."""
        own = (
            component.posteriors(self, params, rows)
            for component in self.layout.having(NarrowedEffects)
        )
        return next(filter(None, own), None)

    def law_given_data(self, params: Floats, rows: Observations) -> Law:
        """Return the distribution of each row, with all that the data say of it."""
        law, posteriors = self.layout.law(params, rows), self.posteriors(params, rows)
        return law if posteriors is None else posteriors.narrow(law)

    def laws_given_data(
        self, params: Floats, rng: np.random.Generator
    ) -> Callable[[Observations], Law]:
        """Return what gives the same under a batch of ``params``, with a draw of any effects."""
        return self.in_memory.laws_given_data(params, np.zeros(len(params), np.intp), rng)

    def term_columns(self) -> dict[str, list[int]]:
        """Return the parameters of each formula term, or of each column without a formula."""
        terms, labels = {}, self.layout.labels
        for predictor in self.layout.regressions:
            start, stop = predictor.part.start, predictor.part.stop
            if predictor.role in self.formulas:
                for name, span in self.formulas[predictor.role].spans.items():
                    terms[predictor.prefix + name] = [start + i for i in span]
            else:
                terms.update({labels[i]: [i] for i in range(start, stop)})
        return terms

    def align(self, values: object, name: str) -> Any:
        """Line up a column given after the model was built."""
        history = None if self.stored is None else self.stored.history
        if history and isinstance(values, str) and values in history.changing:
            raise ValueError(
                f"{name} needs one value for each unit, but {values!r} changes between spells. "
                "Name a column that is constant within units, such as the value at the start."
            )
        return self._row_map.align(values, name, self.frame)

    def lists_names(self, values: Sequence[object]) -> bool:
        """Return whether a list names columns, as it does unless it has a label for each row."""
        lengths = self._row_map.count, *map(len, self._row_map.stages)
        return all(isinstance(v, str) for v in values) and len(values) not in (0, *lengths)

    def null(self) -> Sample:
        """Return the sample of the model without covariates."""
        constant = Covariates(["Intercept" if self.formulas else "const"], CONSTANT)
        roles = [p.role for p in self.layout.regressions if p is not self.layout.shape]
        # A random slope stays, with its column, so that only the coefficients are tested.
        kept = [p.reads for p in self.layout.predictors if p.reads]
        covariates = dict.fromkeys(roles, constant) | {r: self.layout.covariates[r] for r in kept}
        return replace(
            self,
            layout=self.layout.null(covariates),
            formula_texts={},
            formulas={},
            named=False,
            stored=None if self.stored is None else self.stored.without_covariates(kept),
        )

    def constrained(self, constraints: Constraints | None) -> Sample:
        """Return the same data under these constraints, or under none."""
        if constraints is self.layout.constraints:
            return self
        return replace(self, layout=self.layout.constrained(constraints))

    def without(self, component: Component) -> Sample:
        """Return the same data without one component, under the constraints that do not bind it."""
        layout = self.layout
        rest, own = self, component.parameters()
        roles = {each.role for each in own} | {each.reads for each in own}
        if isinstance(component, NarrowedEffects):
            rest = component.without(self)
            # Whichever level is left is that of the one grouping.
            component = cast(Component, layout.having(NarrowedEffects)[-1])
        covariates = {role: own for role, own in layout.covariates.items() if role not in roles}
        smaller = Layout(layout.base, covariates, [c for c in layout.components if c != component])
        if layout.constraints is not None:
            kept = np.r_[tuple(each.part for each in layout.predictors if each.role not in roles)]
            matrix, values = layout.constraints.matrix, layout.constraints.values
            if (apart := ~np.delete(matrix, kept, axis=1).any(axis=1)).any():
                smaller = smaller.constrained(Constraints(matrix[apart][:, kept], values[apart]))
        designs = {role: own for role, own in self.rows.designs.items() if role in covariates}
        return replace(rest, layout=smaller, stored=replace(rest.rows, designs=designs))

    def for_family(
        self, family: Family, fixed: float | None, components: Sequence[Component]
    ) -> Sample:
        """Return the same data under another family, with its components."""
        rows, names = self.stored, {role: own.names for role, own in self.layout.covariates.items()}
        components = Seen(self.tally, rows, names, self.group_labels).adapt(components)
        layout = Layout(
            Basis(family, fixed, self.layout.recording), self.layout.covariates, components
        )
        for each in layout.having(Findings):
            each.check(layout, self.tally, rows)
        if self.tally.units < layout.size:
            raise ValueError(f"There are too few rows for {layout.size} parameters.")
        return replace(self, layout=layout)

    def identity(self) -> Identity:
        """Return hashes of the responses and of the row labels, to tell comparable fits."""
        if self.known_identity is None:
            self.known_identity = Identity.of(self.rows, self.labels)
        return self.known_identity

    def design_hashes(self) -> list[list[int]] | None:
        """Return hashes of the designs' columns, to tell nested fits without their rows."""
        return self.known_design_hashes if self.stored is None else design_hashes(self.stored)

    def without_rows(self) -> Sample:
        """Return a copy that holds no row of data."""
        pared = {role: own.for_file(self.frame) for role, own in self.formulas.items()}
        for formula in pared.values():
            require_no_rows(formula.terms, self.frame, self.tally.rows)
        return replace(
            self,
            formulas={
                role: replace(f, types=pared[role].types) for role, f in self.formulas.items()
            },
            known_identity=self.identity(),
            known_design_hashes=self.design_hashes(),
            **NO_ROWS,
        )

    def for_file(self) -> Sample:
        """Return a copy that holds what the model needs, and nothing else of the caller's."""
        used: set[object] = {
            *self.sources.values(),
            *(own.columns[0] for own in self.layout.inputs),
        }
        used |= {name for own in self.formulas.values() for name in own.terms.columns}
        used |= usage(self.y_name).names if self.formulas else set()
        if (labels := self.group_labels) is not None and self.frame is not None:
            # The groups may have been computed from the column whose name they bear.
            levels = map(labels.get_level_values, range(labels.nlevels))
            columns = ((own, self.frame.get(own.name)) for own in levels)
            used |= {own.name for own, c in columns if c is not None and np.all(c.isin(own))}
        return replace(
            self,
            formulas={role: own.for_file(self.frame) for role, own in self.formulas.items()},
            row_map=self.row_map and self.row_map.for_file(),
            frame=_only(used, self.frame),
            spell_frame=_only(used, self.spell_frame),
        )

    def label_rows(self, values: Floats) -> Labelled:
        """Give per-row values the caller's labels, if the caller used pandas."""
        return labelled(values, self.labels if self.pandas else None)


def _only(names: Collection[object], frame: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return these columns of a frame, with only the levels that its rows have."""
    if frame is None:
        return None
    kept = frame.loc[:, [name in names for name in frame.columns]].copy()
    for name in kept.select_dtypes("category"):
        kept[name] = kept[name].cat.remove_unused_categories()
    kept.index, kept.attrs = without_unused_labels(kept.index), {ONLY_USED: True}
    return kept
