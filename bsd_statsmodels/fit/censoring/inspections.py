"""How closely a failure is located: by one look, on a grid of inspections, or above a limit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..._utils.arrays import Floats
from ...likelihood.observations import Observations
from .follow_up import Limits

# Intervals that merely fail to overlap are no grid: most must repeat, or touch another.
_JOINED = 0.5
# Exact times that differ by this fraction of the longest are one time, but for rounding error.
_SAME_TIME = 1e-12


def closest_times(units: Observations) -> float:
    """Return how near two of these units' times can be without being the same."""
    return units.recording.step or _SAME_TIME * float(units.lower.max())


class Located(NamedTuple):
    """The interval in which each life is known to end. One without length is an exact response."""

    start: Floats
    end: Floats


class Inspections(Protocol):
    """A rule for what is recorded of the lives of some units."""

    #: Whether it also says when units are lost sight of, so that they need no follow-up.
    ends_follow_up: ClassVar[bool]

    @property
    def description(self) -> str:
        """The rule in words."""

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        """Apply the rule to lives that have a line for each replicate."""


@dataclass(frozen=True)
class OneLook:
    """Each unit is seen once, and found failed or sound: current-status data."""

    times: Floats
    ends_follow_up: ClassVar[bool] = True
    description = "each unit inspected once"

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        failed = lives < self.times
        return Located(np.where(failed, 0.0, self.times), np.where(failed, self.times, np.inf))


class DetectionLimits:
    """A life below its unit's limit is known only to be so. That is follow-up in reversed time."""

    ends_follow_up: ClassVar[bool] = False

    def __init__(self, units: Observations) -> None:
        times, below = self.reversed_times(units), ~(units.exact | units.running)
        self._limits = Limits(times, below, times, closest_times(units), units.counts)
        count = np.unique(times[below]).size
        self.description = "a detection limit" if count <= 1 else f"{count} detection limits"

    @staticmethod
    def reversed_times(units: Observations) -> Floats:
        """Return minus each unit's limit or, for a life above it, minus the next value."""
        return -np.where(units.running, units.recording.end(units.lower), units.end)

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        limit = -self._limits.draw(lives.shape, rng)
        below = lives < limit
        return Located(np.where(below, 0.0, lives), np.where(below, limit, lives))


@dataclass(frozen=True)
class EvenGrid:
    """All units are inspected every ``period`` from ``first`` on, or their lives are rounded so."""

    first: float
    period: float
    #: An interval that starts before this starts at 0.
    earliest: float = 0.0
    ends_follow_up: ClassVar[bool] = False
    description = "inspected at regular times"

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        lives = np.maximum(lives, self.earliest)
        start = self.first + self.period * np.floor((lives - self.first) / self.period)
        return Located(np.where(start < self.earliest, 0, start), start + self.period)


class Grid:
    """All units are inspected at the same times. Between those of some stretch, lives are exact."""

    ends_follow_up: ClassVar[bool] = False
    description = "inspected at the same times"

    def __init__(self, cells: Floats, stops: Floats, step: float) -> None:
        """Build from the intervals with failures, in order, and the times of running units."""
        starts, ends = cells.T
        wide = np.r_[True, ends - starts > step, True]
        # A stop within an interval that others failed in was no inspection of all.
        outside = np.searchsorted(starts, stops, "left") == np.searchsorted(ends, stops, "right")
        self._cuts = np.unique(np.r_[0, starts, ends, stops[outside], np.inf])
        before = np.searchsorted(ends, self._cuts, "right")
        # A stretch without failures is like the intervals to both sides of it.
        self._grouped = wide[before + 1] & (wide[before] | np.isin(self._cuts, starts))

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        cell = np.searchsorted(self._cuts[:-1], lives, side="right") - 1
        grouped = self._grouped[cell]
        return Located(
            np.where(grouped, self._cuts[cell], lives),
            np.where(grouped, self._cuts[cell + 1], lives),
        )


def _are_even(widths: Floats, gaps: Floats, step: float) -> bool:
    """Return whether intervals have one width, and lie whole numbers of that width apart."""
    periods = np.rint(gaps / widths[0])
    misses = np.abs(gaps - periods * widths[0])
    return bool(np.ptp(widths) < step and np.all(misses < step))


def shared_grid(rows: Observations) -> EvenGrid | Grid | None:
    """Return the grid that all these units' intervals lie on, if there is one."""
    step, ends = closest_times(rows), np.column_stack([rows.lower, rows.end])[~rows.running]
    cells, units = np.unique(ends, axis=0, return_counts=True)
    starts, origin = cells[:, 0], rows.recording.origin
    gaps, widths = starts[1:] - cells[:-1, 1], cells[:, 1] - np.maximum(starts, origin)
    if np.any(gaps < 0):
        return None
    if gaps.size and widths[0] >= step > 0 and _are_even(widths, gaps, step):
        return EvenGrid(max(starts[0], origin), widths[0], origin + step / 2)
    if gaps.size:
        joined = (units > 1) | np.r_[False, gaps == 0] | np.r_[gaps == 0, False]
        if (
            np.any(wide := widths > step)
            and units[wide & joined].sum() < _JOINED * units[wide].sum()
        ):
            return None
    return Grid(cells, np.unique(rows.lower[rows.running]), step)
