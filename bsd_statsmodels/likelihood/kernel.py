"""The row kernel: from linear predictors to log P(lower <= S <= upper) and its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from .._utils.arrays import Flags, Floats, Integers, Numbers, Rows, Shapes, quiet
from ..distribution.law import Law
from ..distribution.recording import COMPLETED_STEPS, Recording
from ..families.base import Family
from ..families.interval import Intervals, log_interval, log_interval_or_density
from ..families.jets import Jet
from .observations import Observations

# Below this log-probability of being seen, a row's likelihood is the rounding error of two logs.
_UNSEEN = -1e9
# From this many rows on, the logs of responses below this are looked up, which is faster.
_TABULATED_ROWS, _TABULATED = 2000, 2**16
# Steps for fourth-order differences of a prediction, which leave errors near 1e-9: in the log
# scale, as a fraction of the spread, and in the log of a shape.
_SCALE_STEP, _SHAPE_STEP = 0.01, 0.005
# A difference moves a second shape by two steps, which must stay well short of its bound.
_STEPS_TO_BOUND = 5


class LogTimes(NamedTuple):
    """The interval of log T that each row stands for. Rows lie along the last axis."""

    #: The logs of its start and of its end.
    ends: Floats
    #: Their difference, computed without cancellation. It is 0 for an exact time.
    width: Floats
    #: The intervals that start at T = 0, but leave out the units that are dead on arrival.
    past_zero: Flags | None = None

    @classmethod
    def between(cls, start: Floats, length: Numbers) -> LogTimes:
        """Build from the intervals' starts and lengths."""
        ends, width = np.empty((2, *start.shape)), np.log1p(length / start)
        np.log(start, out=ends[0])
        np.add(ends[0], width, out=ends[1])
        if np.count_nonzero(start) < start.size:
            zero = np.nonzero(start == 0)
            ends[1][zero] = np.log(length[zero] if isinstance(length, np.ndarray) else length)
            width[zero] = np.inf
        return cls(ends, width)

    @classmethod
    def covering(cls, start: Floats, width: Numbers, recording: Recording) -> LogTimes:
        """Build from positions."""
        times = cls.between(*recording.interval(start, width))
        if recording.has_zeros or not (past_zero := start == recording.origin).any():
            return times
        return times._replace(past_zero=past_zero)

    @classmethod
    def of(cls, rows: Observations) -> LogTimes:
        """Return the rows' intervals, with a line for each replicate."""
        start, recording = np.atleast_2d(rows.least), rows.recording
        if rows.upper is not None:
            most = np.atleast_2d(rows.most)
            width = np.where(most > start, recording.width(start, most), recording.step)
            return cls.covering(start, width, recording)
        if (
            start.size <= _TABULATED_ROWS
            or recording != COMPLETED_STEPS
            or start.max() >= _TABULATED
        ):
            return cls.covering(start, recording.step, recording)
        index, (logs, widths) = start.astype(np.intp), _log_table()
        ends = np.empty((2, *start.shape))
        logs.take(index, out=ends[0], mode="clip")
        logs[1:].take(index, out=ends[1], mode="clip")
        return cls(ends, widths.take(index, mode="clip"))

    @classmethod
    def of_windows(cls, rows: Observations) -> LogTimes | None:
        """Return the windows through which the rows are seen, if any is narrower than all time."""
        if (window := rows.window) is None:
            return None
        opens, closes = window
        return cls.covering(opens[None], (closes - opens)[None], rows.recording)

    @property
    def bounded(self) -> Flags:
        """Whether each interval leaves out some lives."""
        return ~(self.from_zero & self.endless)

    @property
    def from_zero(self) -> Flags:
        """Whether each interval holds T = 0."""
        starts = np.asarray(self.ends[0] == -np.inf)
        return starts if self.past_zero is None else starts & ~self.past_zero

    @property
    def endless(self) -> Flags:
        """Whether each interval has no end."""
        return np.asarray(self.ends[1] == np.inf)

    def map(self, func: Callable[[Any], Any]) -> LogTimes:
        """Apply a function of the last two axes to every part."""
        past_zero = None if self.past_zero is None else func(self.past_zero)
        return LogTimes(func(self.ends), func(self.width), past_zero)

    def of_replicates(self, replicates: Integers, blur: Floats | None) -> LogTimes:
        """Return some replicates' intervals, each widened to at least its ``blur`` in log time."""
        times = self
        if len(self.width) > 1:
            times = self.map(lambda part: part[..., replicates, :])
        if blur is None:
            return times
        extra = np.maximum(blur[:, None] - times.width, 0)
        ends = times.ends + np.stack([-extra / 2, extra / 2])
        return times._replace(ends=ends, width=times.width + extra)

    def take(self, rows: Rows) -> LogTimes:
        """Return some of the rows."""
        return self.map(lambda part: part[..., rows])

    def line(self, rows: slice) -> LogTimes:
        """Return some of a flat list of rows, with the axis of replicates that a kernel needs."""
        return self.map(lambda part: part[..., None, rows])


@cache
def _log_table() -> tuple[Floats, Floats]:
    values = np.arange(_TABULATED + 1.0)
    return np.log(values), np.log1p(1 / values)


class Kernel(Protocol):
    """A distribution of S for each row, given one linear predictor for each of its parameters.

    After those comes the column of any input, which has no direction in a jet.
    """

    @property
    def family(self) -> Family:
        """The family of T."""

    @property
    def fixed(self) -> float | None:
        """The family's second shape, if it is fixed."""

    @property
    def recording(self) -> Recording:
        """How T becomes S."""

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        """Return each interval's log-probability or density, with a direction for each predictor.

        Every argument broadcasts to (replicates, rows), which is the shape of the value.
        """

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        """Return the distribution itself, given S >= entry."""

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        """Return a step in each predictor over which to difference a prediction."""


def of_rows(linear: Sequence[Floats], rows: Integers | slice) -> list[Floats]:
    """Return the predictors of some rows. One that all rows share stays as it is."""
    return [values if values.shape[1] == 1 else values[:, rows] for values in linear]


def jet_in_window(
    kernel: Kernel,
    linear: Sequence[Floats],
    times: LogTimes,
    window: LogTimes | None,
    derivatives: bool,
    rows: Integers | slice = slice(None),
) -> Jet:
    """Return each interval's log-probability, given that some ``rows`` lie in their windows."""
    jet = kernel.jet(linear, times, derivatives)
    if window is not None:
        seen = kernel.jet(of_rows(linear, rows), window, derivatives)
        seen.value[seen.value < _UNSEEN] = np.nan
        jet.terms[:, :, rows] -= seen.terms
    return jet


def weighted(jet: Jet, weights: Floats | None) -> Jet:
    """Return a jet times its rows' weights. A row of no weight adds 0, even if it is impossible."""
    if weights is None:
        return jet
    terms = jet.terms * weights
    return Jet(terms if weights.all() else np.where(weights > 0, terms, 0.0), jet.directions)


@dataclass(frozen=True)
class FamilyKernel:
    """The kernel of a family. Its predictors are the logs of the scale and the free shapes."""

    family: Family
    fixed: float | None = None
    recording: Recording = COMPLETED_STEPS

    def shapes(self, log_shapes: Sequence[Floats]) -> Shapes:
        """Return all the family's shapes, given the logs of those that are free."""
        free = tuple(map(np.exp, log_shapes))
        return free if self.fixed is None else (*free, np.array(self.fixed))

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        log_scale, *logs = linear
        ends = times.ends - log_scale
        size = ends.shape[1:]
        # A shape that all rows share is much cheaper as a scalar.
        shapes = [s.flat[0] if s.size == 1 else _flat(s, size) for s in self.shapes(logs)]
        intervals = Intervals(
            ends.reshape(2, -1), _flat(times.width, size), cast(Shapes, tuple(shapes))
        )
        route = log_interval_or_density if self.recording.continuous else log_interval
        jet = route(self.family, intervals, len(linear) * derivatives)
        jet.terms = jet.terms.reshape(-1, *size)
        if self.recording.continuous:  # the density is of T, not of its log
            np.subtract(jet.value, times.ends[0], out=jet.value, where=times.width == 0)
        return jet

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        with quiet():
            return Law.from_logs(
                self.family, linear[0], self.shapes(linear[1:]), entry, self.recording
            )

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        family, (shape, *seconds) = self.family, map(np.exp, linear[1:])
        steps: list[Numbers] = [
            _SCALE_STEP * np.minimum(family.spread(shape), 1),
            _SHAPE_STEP * family.shape_step(shape),
        ]
        for second in seconds:  # below its bound, moments can cease to exist
            room = np.log(second / family.second_bounds[0])
            steps.append(np.minimum(_SHAPE_STEP, room / _STEPS_TO_BOUND))
        return steps


def _flat(values: Floats, size: tuple[int, ...]) -> Floats:
    """Return values for every replicate and row along one axis."""
    if values.size == size[0] * size[1]:
        return values.ravel()
    out = np.empty(size)
    out[...] = values
    return out.ravel()
