"""The one row-aligned record of everything that the likelihood reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._utils.arrays import BLOCK, Flags, Floats, Integers, Numbers, Rows, spans
from .._utils.limits import MAX_UNITS
from ..distribution.recording import COMPLETED_STEPS, Recording
from .designs import Design, Ones

if TYPE_CHECKING:
    from ..distribution.model import Model
    from .layout import Layout
    from .sums import StoredLikelihood

#: The code of a row to predict for whose group was not fitted.
NEW_GROUP = -1
# Weights that should add up to all the units can miss by this fraction.
_ROUNDING = 1e-15
# Designs of up to this many numbers are searched for equal rows.
_COMPARED = 10**5
#: Exact times that differ by under this fraction are one time, such as 0.2 + 0.1 and 0.3.
SAME_TIME = 1e-11


@dataclass(frozen=True)
class Observations:
    """Rows known to satisfy lower <= S <= upper, and seen only because entry <= S <= cutoff.

    So T lies in the interval from ``least`` to ``end``, and was seen through a ``window``. All of
    these are in the steps of the ``recording``.

    ``None`` stands for the plain case: exact rows, no delayed entry, unit weights, no offset. In
    a batch of replicates, which share everything else, ``lower``, ``upper``, ``weights``,
    ``offset`` and ``repeats`` may have a leading axis.
    """

    lower: Floats
    #: The design of each predictor that has covariates, by its role.
    designs: Mapping[str, Design] = field(default_factory=dict)
    upper: Floats | None = None
    entry: Floats | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    #: Each row's group, from 0 on, and how often that whole group counts in a sample of groups.
    groups: Integers | None = None
    repeats: Floats | None = None
    recording: Recording = COMPLETED_STEPS
    cutoff: Floats | None = None
    #: The responses as the caller wrote them, where ``lower`` differs from those.
    written: Floats | None = None
    #: The spells of each row, if its conditions change. Its own designs are then one spell's.
    history: History | None = None

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and values.flags.writeable:
                view = values.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)

    def __len__(self) -> int:
        return int(self.lower.shape[-1])

    def design(self, role: str) -> Design:
        """Return one predictor's design, which is ones if it has no covariates."""
        return self.designs.get(role) or Ones(len(self))

    @property
    def top(self) -> Floats:
        """The upper bound of every row, exact ones included."""
        return self.lower if self.upper is None else self.upper

    @property
    def responses(self) -> Floats:
        """The response of every row, in the caller's units."""
        return self.lower if self.written is None else self.written

    @property
    def shown(self) -> tuple[Floats, Floats]:
        """The two ends of every row as a plot shows them, which are equal for one response."""
        value = self.recording.value
        return np.where(self.exact, value(self.lower), self.responses), value(self.top)

    @property
    def most(self) -> Floats:
        """The greatest value that each row can have, given its cutoff."""
        return self.top if self.cutoff is None else np.minimum(self.top, self.cutoff)

    @property
    def end(self) -> Floats:
        """The time at which each row's interval of T ends."""
        return self.recording.end(self.most)

    @property
    def width(self) -> Floats:
        """The length of each row's interval, which stays exact where its ends are large."""
        return self.recording.width(self.lower, self.most)

    @property
    def exact(self) -> Flags:
        """Whether each row has one response."""
        return np.asarray(self.top == self.lower)

    @property
    def running(self) -> Flags:
        """Whether each row's interval has no end."""
        return np.asarray(self.top == np.inf)

    @property
    def window(self) -> tuple[Floats, Floats] | None:
        """The times between which each life had to end to be seen, unless all would have been."""
        if self.cutoff is not None and np.isfinite(self.cutoff).any():
            return np.zeros(len(self)) + self.ages, self.recording.end(self.cutoff)
        if self.entry is None or not self.entry.any():
            return None
        return self.entry, np.full(self.entry.shape, np.inf)

    @property
    def least(self) -> Floats:
        """The least value that each row can have, given its entry."""
        return self.lower if self.entry is None else np.maximum(self.lower, self.entry)

    @property
    def ages(self) -> Numbers:
        """The entry of every row, which is 0 unless it was delayed."""
        return 0.0 if self.entry is None else self.entry

    @property
    def counts(self) -> Floats:
        """The number of units that each row stands for."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def take(self, rows: Rows) -> Observations:
        """Return these rows of every column."""
        columns = {
            name: values[..., rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        designs = {role: design.take(rows) for role, design in self.designs.items()}
        history = self.history and self.history.take(rows)
        return Observations(designs=designs, recording=self.recording, history=history, **columns)

    @property
    def conditions(self) -> Observations:
        """The rows that have all the covariates: the spells, or else these."""
        return self if self.history is None else self.history.spells

    @property
    def at_start(self) -> Observations:
        """The rows as if their first conditions went on, which owe nothing to their lives."""
        if self.history is None:
            return self
        first = self.history.spells.take(self.history.bounds[:-1])
        return replace(self, designs=first.designs, offset=first.offset, history=None)

    def blocks(self, size: int = BLOCK) -> Iterator[Observations]:
        """Split into consecutive blocks, without copying."""
        if len(self) <= size:
            return iter([self] if len(self) else [])
        return (self.take(rows) for rows in spans(len(self), size))

    def merged(self) -> Observations:
        """Return equal rows as one, with their weights added, if there are few rows to compare."""
        columns = [
            v for v in vars(self).values() if isinstance(v, np.ndarray) and v is not self.weights
        ]
        width = sum(design.stored_width for design in self.designs.values())
        if len(self) * width > _COMPARED or max(v.ndim for v in (*columns, self.counts)) > 1:
            return self
        table = np.column_stack([*columns, *(each.toarray() for each in self.designs.values())])
        lines = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}")[:, 0]
        _, first, which = np.unique(lines, return_index=True, return_inverse=True)
        if len(first) == len(self):
            return self
        return replace(self.take(first), weights=np.bincount(which, self.counts).astype(float))

    def without_covariates(self, kept: Sequence[str] = ()) -> Observations:
        """Return the rows as the null model sees them."""
        history = self.history and replace(
            self.history, spells=self.conditions.without_covariates()
        )
        return replace(self, designs={role: self.designs[role] for role in kept}, history=history)

    def without_common_window(self) -> Observations:
        """Return the rows without any entry or cutoff that all share, which is part of a model."""
        entry, cutoff = (
            ends if ends is not None and np.any(ends != ends[0]) else None
            for ends in (self.entry, self.cutoff)
        )
        return replace(self, entry=entry, cutoff=cutoff)

    def with_ties(self) -> Observations:
        """Return the rows with exact times made equal where they differ only by rounding error."""
        if not self.recording.continuous:
            return self
        # An entry, and the start of an interval, stand just past their times.
        before, after = self.recording.last_before, self.recording.end
        opens = ~self.exact & (self.lower > 0)
        times = {"lower": np.where(opens, before(self.lower), self.lower)}
        times |= {n: v for n in ("upper", "entry", "cutoff") if (v := getattr(self, n)) is not None}
        if self.entry is not None:
            times["entry"] = np.maximum(before(self.entry), 0)
        distinct = np.unique(np.concatenate(list(times.values())))
        firsts = distinct[np.r_[True, distinct[:-1] < distinct[1:] * (1 - SAME_TIME)]]
        if len(firsts) == len(distinct):
            return self
        tied = {n: firsts[np.searchsorted(firsts, v, "right") - 1] for n, v in times.items()}
        tied["lower"] = np.where(opens, after(tied["lower"]), tied["lower"])
        if self.entry is not None:
            tied["entry"] = np.where(self.entry > 0, after(tied["entry"]), 0)
        rows = replace(self, **tied)
        # Times that are truly so close must stay apart, or a row would have no interval.
        return rows if np.all(rows.least <= rows.most) else self

    def require_whole_weights(self) -> None:
        """Refuse weights that do not count units."""
        if self.weights is not None and np.any(self.weights % 1):
            raise ValueError(
                "This works on single units, so freq_weights must be whole numbers. Round them."
            )

    def unit_rows(self) -> Integers:
        """Return the row of each unit, with every row repeated by its weight."""
        if self.weights is None:
            return np.arange(len(self))
        self.require_whole_weights()
        if self.weights.sum() > MAX_UNITS:
            raise ValueError(
                f"This works on single units, and freq_weights add up to {self.weights.sum():,.0f},"
                f" past the limit of {MAX_UNITS:,}. Use Wald or profile limits, and plots of "
                "survival or probability, which take the rows as they are."
            )
        return np.repeat(np.arange(len(self)), self.weights.astype(np.int64))

    def tally(self) -> Tally:
        """Count the units of each kind."""

        def total(chosen: Flags) -> float:
            return float(
                np.count_nonzero(chosen) if self.weights is None else self.weights @ chosen
            )

        units = len(self) if self.weights is None else self.weights.sum()
        exact = units if self.upper is None else total(self.exact)
        running = 0 if self.upper is None else total(self.running)
        delayed = 0 if self.entry is None else total(self.entry > 0)
        largest = self.lower.max(initial=0)
        groups = (
            0 if self.groups is None else np.count_nonzero(np.bincount(self.groups, self.weights))
        )
        counts = (float(units), float(exact), float(running), float(delayed), float(largest))
        cut_off = 0.0 if self.cutoff is None else total(self.cutoff < np.inf)
        latest_entry = 0.0 if self.entry is None else float(self.entry.max(initial=0))
        offset = 0.0 if self.offset is None else float(self.counts @ self.offset)
        rests = 0 if self.history is None else int(np.sum(self.conditions.counts == 0))
        earliest = 0.0 if self.entry is None else float(self.entry.min(initial=np.inf))
        return Tally(
            len(self), *counts, int(groups), cut_off, latest_entry, offset, earliest, rests
        )

    def row_hashes(self) -> NDArray[np.uint64]:
        """Return a hash of what each row says about the response."""
        hashes = np.zeros(len(self), dtype=np.uint64)
        entry = np.zeros(len(self)) if self.entry is None else self.entry
        for values in (self.least, self.top, entry, self.counts):
            hashes = pd.util.hash_array(hashes + (values + 0.0).view(np.uint64))
        if self.cutoff is None:
            return hashes
        with_cutoff = pd.util.hash_array(hashes + (self.cutoff + 0.0).view(np.uint64))
        return np.where(self.cutoff < np.inf, with_cutoff, hashes)

    def fingerprint(self) -> int:
        """Return a number that is the same for the same responses, in any order of rows."""
        return int(self.row_hashes().sum(dtype=np.uint64))


@dataclass(frozen=True)
class History(ABC):
    """The consecutive spells of some rows."""

    #: The designs and any offset of each spell. ``lower`` is its start, in the caller's units,
    #: and its weight is 0 if it is a rest.
    spells: Observations
    #: Row i has the spells from ``bounds[i]`` to ``bounds[i + 1]``.
    bounds: Integers
    #: The time after which they repeat. If it is infinite, the last goes on.
    period: float = np.inf
    #: The columns of the caller's table that change within a unit.
    changing: tuple[str, ...] = ()

    @abstractmethod
    def take(self, rows: Rows) -> History:
        """Return the spells of some rows."""

    @abstractmethod
    def model(self, layout: Layout, params: Floats, constant: Model) -> Model:
        """Return the rows' model, given the one that they would have at constant conditions."""

    @abstractmethod
    def likelihood(self, rows: Observations, layout: Layout, tally: Tally) -> StoredLikelihood:
        """Return the likelihood of the rows that have these spells."""

    @abstractmethod
    def continued(self, rows: Observations) -> tuple[History, str]:
        """Return the spells that the rows would have met had they lived on, and how, in words."""


@dataclass(frozen=True)
class Tally:
    """What is left of the rows when they are removed or elsewhere."""

    rows: int
    units: float
    exact: float
    running: float
    delayed: float
    largest: float
    groups: int = 0
    cut_off: float = 0.0
    latest_entry: float = 0.0
    #: Of the offset plus the log exposure: its sum over the units.
    total_offset: float = 0.0
    earliest_entry: float = 0.0
    #: The spells without load.
    rests: int = 0
    #: The groups within those that ``groups`` counts, if they are nested.
    inner_groups: int = 0

    @property
    def common_entry(self) -> float:
        """The entry that all the rows share, or else 0."""
        return self.earliest_entry if self.earliest_entry == self.latest_entry else 0.0

    @property
    def truncated(self) -> bool:
        """Whether any unit was seen through a window."""
        return bool(self.delayed or self.cut_off)

    @property
    def failures(self) -> float:
        """The units that are not still running."""
        return self.units - self.running

    @property
    def independent(self) -> float:
        """The number of things that are independent of each other: units, or whole groups."""
        return self.groups or self.units

    def all_are(self, units: float) -> bool:
        """Return whether this many units are all of them, but for the rounding of their weights."""
        return units >= self.units * (1 - _ROUNDING)

    def __add__(self, other: Tally) -> Tally:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        for name in ("largest", "latest_entry"):
            sums[name] = max(getattr(self, name), getattr(other, name))
        sums["earliest_entry"] = min(self.earliest_entry, other.earliest_entry)
        return Tally(**sums)
