"""How long each unit is watched: to a limit of its own, or until some number have failed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers
from ..._utils.randomness import uniforms

# The rate of failures at a stop is judged from this many gaps between the failures before it.
_RECENT_FAILURES = 3
# A stop that chance would put this near a failure in under one test in twenty may have been set
# off by it, and rounded up or carried out a little later.
_SUSPICIOUSLY_SOON = 0.05
# Where chance would tie them this often, several units fail in each step and the rules are one.
_BOUND_TO_TIE = 0.95
#: Ties of stops with failures that chance would give less often than this were planned.
PLANNED = 0.01
# Many ties that are each likely prove nothing, since their chances are only roughly known.
_EACH_UNLIKELY = 0.25


class Stops(NamedTuple):
    """For each replicate and unit: its limit, and whether it was still running there."""

    limit: Floats
    running: Flags


class FollowUp(Protocol):
    """A rule for when to stop watching the units of one level."""

    @property
    def description(self) -> str:
        """The rule in words."""

    def stop(self, lives: Floats, rng: np.random.Generator) -> Stops:
        """Apply the rule to lives that have a line for each replicate."""


class Limits:
    """Limits that are known for the units that reached them, and drawn for the others.

    A limit is drawn from the Kaplan-Meier estimate of the limits, given that it lies beyond
    ``passed``. That is the conditional bootstrap of Davison and Hinkley (1997).
    """

    def __init__(
        self, times: Floats, at_limit: Flags, passed: Floats, step: float, weights: Floats
    ) -> None:
        self.times, self.at_limit = times, at_limit
        known, place = np.unique(times[at_limit], return_inverse=True)
        counts, order = np.bincount(place, weights[at_limit]), np.argsort(times)
        at_risk = np.cumsum(weights[order][::-1])[::-1][np.searchsorted(times[order], known)]
        self._beyond = np.r_[1.0, np.cumprod(1 - counts / at_risk)]
        self._beyond_own = self._beyond[np.searchsorted(known, passed, side="right")]
        # A unit that failed in the very step at which the last were stopped was watched no longer.
        stopped_last = known.size and known[-1] == passed.max()
        self._limits = np.r_[known, known[-1] + step if stopped_last else np.inf]

    @property
    def description(self) -> str:
        if len(self._limits) <= 2 and self._limits[-1] == np.inf and self._beyond[-1] > 0:
            return "some units withdrawn early" if self.at_limit.any() else "run to failure"
        return "stopped at a fixed time" if len(self._limits) == 2 else "stopped at various times"

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Return a limit for each unit of each replicate."""
        if not self.at_limit.any():
            return np.full(shape, np.inf)
        level = uniforms(rng, shape) * self._beyond_own
        drawn = self._limits[np.searchsorted(-self._beyond[1:], -level)]
        return np.where(self.at_limit, self.times, drawn)

    def stop(self, lives: Floats, rng: np.random.Generator) -> Stops:
        limit = self.draw(lives.shape, rng)
        return Stops(limit, lives >= limit)


@dataclass(frozen=True)
class StopsAtFailures:
    """Units are taken off test when the count of failures reaches each of ``ranks``.

    One rank is Type II censoring. Several are progressive censoring, or a sudden-death test.
    """

    ranks: Integers
    #: At each: how many of the running units are taken off, and how long after the failure.
    removed: Integers
    lags: Floats
    #: Any withdrawals that had nothing to do with the failures.
    earlier: Limits

    @property
    def description(self) -> str:
        if len(self.ranks) > 1:
            return f"units taken off test at each of {len(self.ranks)} failures"
        return f"stopped at failure {self.ranks[0]}"

    def stop(self, lives: Floats, rng: np.random.Generator) -> Stops:
        earlier = self.earlier.stop(lives, rng)
        # Of units that fail in one step, chance decides which is first.
        order = np.lexsort([rng.random(lives.shape), lives])
        place = np.arange(len(lives))[:, None], order
        limit, running = earlier.limit[place], earlier.running[place]
        for rank, removed, lag in zip(self.ranks, self.removed, self.lags, strict=True):
            self._take_off(lives[place], limit, running, rank, removed, lag, rng)
        earlier.limit[place], earlier.running[place] = limit, running
        return earlier

    def _take_off(
        self,
        lives: Floats,
        limit: Floats,
        running: Flags,
        rank: int,
        removed: int,
        lag: float,
        rng: np.random.Generator,
    ) -> None:
        """Stop some of the units that outlive one failure, in place. The lives are in order."""
        failures = np.cumsum(~running, axis=1)
        past = (failures > rank) | (running & (failures == rank))
        time = np.where(~running & (failures == rank), lives, -np.inf).max(axis=1, keepdims=True)
        time = np.where(time > -np.inf, time + lag, np.inf)  # too few may fail to reach the rank
        chosen = past & (lives >= time) & (limit > time)
        if rank < self.ranks[-1] or removed < self._outliving_last:
            lots = np.where(chosen, rng.random(lives.shape), np.inf)
            chosen &= lots <= np.partition(lots, removed - 1, axis=1)[:, [removed - 1]]
        np.copyto(limit, time, where=chosen)
        running |= chosen

    @property
    def _outliving_last(self) -> int:
        """The units that were still on test at the last stop."""
        taken = self.removed[:-1].sum() + self.earlier.at_limit.sum()
        return int(len(self.earlier.times) - self.ranks[-1] - taken)


class Readings(NamedTuple):
    """The rules that the units of one level could have been watched by."""

    by_time: Limits
    by_failures: StopsAtFailures | None = None
    #: How often stops at set times would tie with failures as these do; 1 if they do not tie.
    coincidence: float = 1.0


def read_follow_up(
    times: Floats, passed: Floats, running: Flags, step: float, weights: Floats
) -> Readings:
    """Read one level. Each unit is known to have lasted to ``times``, and failed by ``passed``."""
    by_time, failures = Limits(times, running, passed, step, weights), np.sort(times[~running])
    stops, removed = np.unique(times[running], return_counts=True)
    ranks = np.searchsorted(failures, stops, side="right")
    # At an inspection, failures are always found just before the stop.
    if not (stops.size and ranks[-1]) or np.any(passed != times):
        return Readings(by_time)
    lags = np.where(ranks > 0, stops - failures[ranks - 1], np.inf)
    chances = _chances_of_lags(failures, ranks, lags, step)
    coincidence = float(np.prod(chances))
    unlikely = coincidence < min(PLANNED, _EACH_UNLIKELY ** len(stops))
    if np.all(lags <= step) and np.all(np.diff(ranks) > 0) and unlikely:
        no_others = Limits(times, np.zeros_like(running), passed, step, weights)
        return Readings(by_time, StopsAtFailures(ranks, removed, lags, no_others), coincidence)
    telling = chances[-1] < (_SUSPICIOUSLY_SOON if lags[-1] > step else _BOUND_TO_TIE)
    if ranks[-1] < failures.size or not telling:
        return Readings(by_time)
    earlier = Limits(times, running & (times < stops[-1]), passed, step, weights)
    # A delay steadies the estimate of the shape, most of all in replicates of failures that fell
    # close together by chance. Limits hold if the replicates stop without it.
    by_failures = StopsAtFailures(ranks[-1:], removed[-1:], np.minimum(lags[-1:], step), earlier)
    return Readings(by_time, by_failures, float(chances[-1]) if lags[-1] <= step else 1.0)


def _chances_of_lags(failures: Floats, ranks: Integers, lags: Floats, step: float) -> Floats:
    """Return the chance that a stop at a set time would follow a failure as closely."""
    history = np.r_[min(failures[0], 0.0), failures]
    since = history[np.maximum(ranks - _RECENT_FAILURES, 0)]
    recent = np.maximum(ranks - np.searchsorted(failures, since), 1)
    rates = recent / (history[ranks] - since + step)
    # Units that outlast a failure are recorded at its time or one later, so those lags are alike.
    return np.asarray(-np.expm1(-rates * (np.maximum(lags, step) + step)))
