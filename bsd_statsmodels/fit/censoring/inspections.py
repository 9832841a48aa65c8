"""How closely a failure is located: by one look, on a grid of inspections, or above a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..._utils.arrays import Floats, quiet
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


# Inspection times that differ from unit to unit, of which the data show at most two for each.
#
# The rest of a unit's schedule is drawn as a Markov chain, onward and back from those two. Each
# step copies the gap of a unit that was inspected at about that age, or its being the first or the
# last inspection. A long gap is likelier to hold a failure, and so to be in the data, so each
# counts inversely to that chance. The schedule owes nothing to the simulated life, as censoring
# must not.

# A step copies one of about the root of the number of units, and of at least this many.
_LEAST_NEIGHBOURS = 6
# After this many steps a unit keeps its last gap. Steps are sized so that few take half as many.
_STEPS_PER_NEIGHBOURHOOD = 6
# A gap that the fit all but rules out would otherwise outweigh every other.
_LEAST_CHANCE = 0.005


class _Steps:
    """The gaps that lead away from inspections in one direction, in which positions rise."""

    def __init__(self, positions: Floats, gaps: Floats, chances: Floats) -> None:
        """An infinite gap ends a schedule. ``chances`` say how likely each gap was to be seen."""
        order = np.lexsort([gaps, positions])
        self.positions, self.gaps, count = positions[order], gaps[order], len(order)
        self.neighbours = min(max(int(np.sqrt(count)), _LEAST_NEIGHBOURS), count)
        # Short gaps are repeated across their neighbourhood, so that schedules take few steps.
        first = np.minimum(np.arange(count), count - self.neighbours)
        reach = self.positions[first + self.neighbours - 1] - self.positions[first]
        self.repeats = np.maximum(np.floor(reach / self.gaps), 1)
        weights = 1 / np.maximum(chances[order] * self.repeats, _LEAST_CHANCE)
        self.cumulative = np.r_[0, np.cumsum(weights)]

    def _draw(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a gap from near each position, and how often it repeats."""
        left, right = (np.searchsorted(self.positions, positions, s) for s in ("left", "right"))
        first = np.clip((left + right - self.neighbours) // 2, 0, len(self.gaps) - self.neighbours)
        low = self.cumulative[np.minimum(first, left)]
        high = self.cumulative[np.maximum(first + self.neighbours, right)]
        chosen = np.searchsorted(self.cumulative[1:-1], low + rng.random(low.size) * (high - low))
        return self.gaps[chosen], self.repeats[chosen]

    def walk(self, start: Floats, goal: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the last inspection that is at most at each goal, and the next one."""
        last, following, going = start.copy(), np.empty(start.size), np.arange(start.size)
        for steps_left in reversed(range(_STEPS_PER_NEIGHBOURHOOD * self.neighbours)):
            gap, repeats = self._draw(last[going], rng)
            with quiet():
                needed = np.where(gap < np.inf, np.floor((goal[going] - last[going]) / gap), 0)
                taken = np.minimum(needed, repeats) if steps_left else needed
                last[going] += np.where(taken > 0, taken * gap, 0)
            following[going] = last[going] + gap
            going = going[needed >= repeats]
            if not going.size:
                break
        return last, following


class OwnSchedules:
    """Each unit is inspected at times of its own."""

    ends_follow_up: ClassVar[bool] = True
    description = "each unit inspected at its own times"

    def __init__(self, units: Observations, log_survival: Callable[[Floats], Floats]) -> None:
        """``log_survival`` is that of these units together, under the fit."""
        self.start, self.recording = units.lower, units.recording
        self.end = self.recording.end(units.top)
        lower, running = units.lower, units.running
        failed, later = ~running, lower > 0
        gaps, drop = self.end - lower, np.zeros(len(lower))
        drop[failed] = log_survival(lower[failed]) - log_survival(self.end[failed])
        #: Nobody is inspected after this, unless all were followed until they failed.
        self.closing = max(lower.max(), self.end[failed].max()) if running.any() else np.inf
        # The chance of a gap's holding the failure is relative to that of passing its near end.
        onward = np.where(running, 1, -np.expm1(-drop))
        self.onward = _Steps(lower[later], gaps[later], onward[later])
        with quiet():
            back = np.expm1(drop)
        self.back = _Steps(-self.end[failed], np.where(later, gaps, np.inf)[failed], back[failed])

    def locate(self, lives: Floats, rng: np.random.Generator) -> Located:
        start, end = (np.tile(ends, (len(lives), 1)) for ends in (self.start, self.end))
        early, delayed = lives < start, (lives >= end) & (end < np.inf)
        after, before = self.back.walk(-start[early], -self.recording.end(lives[early]), rng)
        start[early], end[early] = np.maximum(-before, 0), -after
        goal = np.minimum(lives[delayed], self.closing)
        start[delayed], end[delayed] = self.onward.walk(end[delayed], goal, rng)
        # A gap that would reach past the close of the study ends there.
        past = np.isfinite(end) & (end > self.closing)
        sound = past & (lives >= self.closing)
        start[sound], end[sound], end[past & ~sound] = self.closing, np.inf, self.closing
        return Located(start, end)
