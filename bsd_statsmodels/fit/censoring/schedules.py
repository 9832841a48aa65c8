"""Inspection times that differ from unit to unit, of which the data show at most two for each.

The rest of a unit's schedule is drawn as a Markov chain, onward and back from those two. Each step
copies the gap of a unit that was inspected at about that age, or its being the first or the last
inspection. A long gap is likelier to hold a failure, and so to be in the data, so each counts
inversely to that chance. The schedule owes nothing to the simulated life, as censoring must not.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..._utils.arrays import Floats, quiet
from ...likelihood.observations import Observations
from .inspections import Located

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
