"""The conditions of a planned study, and the information that one unit at each is expected to give.

    information = E[score * score'] = sum over outcomes of their probability * score * score'

The outcomes are nodes of the response up to the end of the test, and one run-out. As weighted rows
they have the usual likelihood, and this sum is minus its Hessian.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Integers, quiet
from ..data import columns
from ..data.alignment import RowMap
from ..data.inputs import read_keyword
from ..data.keywords import Keywords, Table
from ..data.new_rows import NewRows, new_rows
from ..data.sample import Sample
from ..distribution.lattice import lattice
from ..likelihood.observations import Observations
from ..likelihood.sums import RowLikelihood

# An outcome less likely than this adds nothing.
_NEGLIGIBLE = 1e-15
# Past these logs, whole steps cannot be told apart, and the square of a time overflows.
_LOG_STEPS, _LOG_OVERFLOW = 28, 300


@dataclass(frozen=True)
class Truth:
    """A model, with the ``params`` that a plan takes to be true."""

    sample: Sample
    params: Floats
    #: The row keywords of every condition, as names of columns or as numbers.
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"sample": self.sample.for_file()}

    def __deepcopy__(self, memo: object) -> Truth:
        return self

    @property
    def x(self) -> Floats:
        """The params in the solver's coordinates."""
        return self.sample.layout.coordinates(self.params)

    def rows_at(self, table: Table, what: str, windows: bool = False) -> NewRows:
        """Return the rows of a table. Only a design's are seen from any entry on."""
        names = ("offset", "exposure", *["entry"] * windows)
        given = {name: self.keywords[name] for name in names if name in self.keywords}
        new = new_rows(self.sample, table, True, Keywords(**given))
        if not (len(new.rows) and new.complete.all()):
            raise ValueError(f"{what} needs at least one row, and a value for every covariate.")
        return new


@dataclass(frozen=True)
class Conditions:
    """Some rows of covariates, each with the time at which its test stops."""

    truth: Truth
    rows: Observations
    #: The response of a unit that is still running at that time.
    run_out: Floats

    @classmethod
    def of(cls, truth: Truth, design: pd.DataFrame) -> Conditions:
        """Read a table that has the column ``stop``."""
        rows, recording = truth.rows_at(design, "design", True).rows, truth.sample.layout.recording
        if (cutoff := truth.keywords.get("cutoff")) is not None:
            ends = RowMap(len(design), design.index).column(cutoff, "cutoff", design)
            rows = replace(
                rows, cutoff=read_keyword("cutoff", ends, "cutoff", design.index, recording)
            )
        stop = columns.responses(design["stop"], "stop", design.index, recording, infinite=True)
        if (bad := ~(stop > rows.ages)).any():
            problem = "a test must stop after it starts. For no end, give np.inf."
            columns.refuse("stop", design["stop"].to_numpy(), bad, design.index, problem)
        linear = truth.sample.layout.linear_predictors(truth.params, rows)[0]
        reach = _LOG_OVERFLOW if recording.continuous else _LOG_STEPS
        if np.any(np.abs(linear - recording.log_unit) > reach):
            raise ValueError(
                f"These params give a response near exp({linear[np.abs(linear).argmax()]:.4g}), "
                "which cannot be recorded. Coefficients are logs: for 40, guess np.log(40)."
            )
        return cls(truth, rows, recording.after(stop))

    def observed(self, lives: Floats, owners: Integers) -> Observations:
        """Return what is recorded of some lives, given the condition of each."""
        rows, run_out = self.rows.take(owners), self.run_out[owners]
        upper = np.where(lives < run_out, lives, np.inf)
        return replace(rows, lower=np.minimum(lives, run_out), upper=upper)

    @cached_property
    def outcomes(self) -> tuple[Observations, Integers]:
        """All that can happen to one unit, as rows weighted by chance, and their conditions."""
        law = self.truth.sample.layout.law(self.truth.params, self.rows).flattened()
        last = self.rows.recording.last_before(self.run_out)
        last = last if self.rows.cutoff is None else np.minimum(last, self.rows.cutoff)
        endless, entry = last == np.inf, self.rows.ages + np.zeros(len(last))
        with quiet():
            if np.any(endless & (law.log_atom(np.inf) > -np.inf)):
                raise ValueError("Some units never fail in this model, so stop= must be finite.")
            running = np.where(endless, 0, np.exp(law.log_at_least(self.run_out)))
            parts = [(np.arange(len(last)), self.run_out, running)]
            for some in filter(len, (np.flatnonzero(endless), np.flatnonzero(~endless))):
                stop = np.inf if endless[some[0]] else (last - entry)[some, None]
                past_entry, log_chances, _ = lattice(law[some], stop)
                lives = (entry[some, None] + past_entry).ravel()
                parts.append((some.repeat(past_entry.shape[1]), lives, np.exp(log_chances).ravel()))
        owners, lives, chances = map(np.concatenate, zip(*parts, strict=True))
        kept = chances > _NEGLIGIBLE
        return replace(self.observed(lives[kept], owners[kept]), weights=chances[kept]), owners[
            kept
        ]

    @cached_property
    def failing(self) -> Floats:
        """The chance that a unit at each condition fails before the test stops."""
        rows, owners = self.outcomes
        return np.bincount(owners, rows.counts * ~rows.running, len(self.rows)).astype(float)

    @cached_property
    def information(self) -> Floats:
        """That of one unit at each condition, in the solver's coordinates."""
        (rows, owners), sample = self.outcomes, self.truth.sample
        scores = RowLikelihood(rows, sample.layout, sample.tally).unit_scores(self.truth.x)
        scores = np.nan_to_num(scores, posinf=0, neginf=0) @ sample.layout.to_linear
        scores *= np.sqrt(rows.counts)[:, None]
        order, ends = np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))
        return np.array([own.T @ own for own in np.split(scores[order], ends[:-1])])
