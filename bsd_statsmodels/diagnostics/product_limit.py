"""The estimate of survival that assumes no family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Flags, Floats, Integers, quiet
from ..likelihood.observations import Observations

# An iteration stops at a change far below a line's width, or after this many rounds.
_TOLERANCE, _ROUNDS = 1e-6, 2000
# A change in survival of this size would show in a plot.
_VISIBLE = 0.003
# A smaller fraction of all units than this is the rounding error of none.
_NO_UNITS = 1e-12
_LEAST_MASS = float(np.finfo(float).tiny)
# Units that stop at a failure's time were at risk if, without them, the hazard there would be this
# many times the recent one. Chance seldom makes such a leap.
_LEAP = 10
# The number of earlier failure times that give the recent hazard.
_RECENT_TIMES = 3


class ProductLimit(NamedTuple):
    """P(S > t) at each of the ``times``, and the units that failed since the one before."""

    times: Floats
    survival: Floats
    failures: Floats

    def at(self, times: Floats) -> Floats:
        """Return P(S > t). Inside an interval of failures, the last known value stands."""
        return np.asarray(np.r_[1.0, self.survival][np.searchsorted(self.times, times, "right")])


class _Cells(NamedTuple):
    """Each unit's interval and its window, as a first cell of time and the first one past it."""

    first: Integers
    past: Integers
    opens: Integers
    closes: Integers
    weights: Floats
    #: The number of cells. The last has no end.
    size: int

    def total(self, cells: Integers, units: Floats) -> Floats:
        """Add up units by their cells. Those past the last cell are left out."""
        return np.bincount(cells, units, self.size + 1)[:-1].astype(float)

    def covering(self, first: Integers, past: Integers, units: Floats) -> Floats:
        """Return, for each cell, the units whose range of cells holds it."""
        return np.maximum(np.cumsum(self.total(first, units) - self.total(past, units)), 0)


def product_limit(rows: Observations) -> ProductLimit:
    """Return the Kaplan-Meier estimate of P(S > t).

    With interval rows it is Turnbull's (1976) estimate, found by sharing them out and repeating.
    With cutoffs it is that of the units which fail by the latest.
    """
    low, end = np.minimum(_watched_until(rows), rows.most), rows.end
    opens, closes = rows.window or (np.zeros(len(rows)), np.full(len(rows), np.inf))
    # Nothing is known of the time after the last interval, however long the windows stay open.
    cuts = np.unique(np.r_[opens, low, end[end < np.inf], closes[closes < end.max()]])
    first, past, opening, closing = (np.searchsorted(cuts, at) for at in (low, end, opens, closes))
    cells = _Cells(first, past, opening, closing, rows.counts, len(cuts))
    with quiet():
        if np.all(closes == np.inf):
            survival, deaths = _turnbull(cells)
        elif not opens.any() and np.all(past == first + 1):
            survival, deaths = _lynden_bell(cells)
        else:
            survival, deaths = _efron_petrosian(cells)
    # The float before an exact time is no time of its own.
    own = np.isin(cuts[1:], np.r_[opens, low[~rows.exact], end]) | (not rows.recording.continuous)
    failures = np.diff(np.cumsum(deaths[:-1])[own], prepend=0)
    return ProductLimit(rows.recording.last_before(cuts[1:][own]), survival[:-1][own], failures)


def _turnbull(cells: _Cells) -> tuple[Floats, Floats]:
    """Return the survival past each cell and its deaths: S = product of (1 - deaths / at risk)."""
    failed, weights = cells.past < cells.size, cells.weights
    single = failed & (cells.past == cells.first + 1)
    leaving = cells.total(cells.first[~failed], weights[~failed])
    present = np.cumsum(cells.total(cells.opens, weights) - leaving)
    known, none = cells.total(cells.first[single], weights[single]), _NO_UNITS * weights.sum()
    first, past, shared = (each[failed & ~single] for each in (cells.first, cells.past, weights))

    def improve(survival: Floats) -> tuple[Floats, Floats]:
        before = np.r_[1.0, survival]
        rate = shared / np.maximum(before[first] - before[past], _LEAST_MASS)
        deaths = known - np.diff(before) * cells.covering(first, past, rate)
        at_risk = present - np.cumsum(deaths) + deaths
        ends = [at_risk <= none, at_risk - deaths <= none]
        survival = np.cumprod(1 - np.select(ends, [0.0, 1.0], deaths / at_risk))
        survival[-1] = 0  # all that is left lies in the last cell
        return survival, deaths

    return _settled(improve, cells.size) if shared.size else improve(np.zeros(cells.size))


def _lynden_bell(cells: _Cells) -> tuple[Floats, Floats]:
    """Return the same under cutoffs alone, by Kaplan-Meier in reversed time (Lynden-Bell, 1971)."""
    deaths = cells.total(cells.first, cells.weights)
    at_risk = cells.covering(cells.first, cells.closes, cells.weights)
    earlier = np.where(deaths > 0, np.maximum(1 - deaths / at_risk, 0), 1)
    if np.any(earlier[cells.first.min() + 1 :] < _NO_UNITS):
        warn(
            "No unit that failed early was watched until the later failures, so the data cannot "
            "weigh the two, and the observed curve puts all its units late. Do not judge the fit "
            "by it: use plot_qq.",
            ValueWarning,
        )
    return 1 - np.r_[np.cumprod(earlier[::-1])[::-1][1:], 1], deaths


def _efron_petrosian(cells: _Cells) -> tuple[Floats, Floats]:
    """Return the same in any windows: a cell's mass is its deaths over its chance of being seen."""

    def improve(survival: Floats) -> tuple[Floats, Floats]:
        before = np.r_[1.0, survival]

        def per_chance(first: Integers, past: Integers) -> Floats:
            chance = np.maximum(before[first] - before[past], _NO_UNITS)
            return cells.covering(first, past, cells.weights / chance)

        deaths = -np.diff(before) * per_chance(cells.first, cells.past)
        seen = per_chance(cells.opens, cells.closes)
        mass = np.where(deaths > _NO_UNITS * cells.weights.sum(), deaths / seen, 0)
        return np.r_[np.cumsum(mass[::-1])[::-1][1:], 0] / mass.sum(), deaths

    return _settled(improve, cells.size)


def _settled(
    improve: Callable[[Floats], tuple[Floats, Floats]], count: int
) -> tuple[Floats, Floats]:
    """Improve an even survival until it stays put, and say so if it would still move visibly."""
    survival = halfway = 1 - np.arange(1, count + 1) / count
    for rounds in range(_ROUNDS):
        before, (survival, deaths) = survival, improve(survival)
        if np.abs(survival - before).max() < _TOLERANCE:
            return survival, deaths
        if rounds == _ROUNDS // 2:
            halfway = survival
    if (moved := np.abs(survival - halfway).max()) > _VISIBLE:
        warn(
            f"The observed curve has not settled after {_ROUNDS:,} rounds, and may be off by "
            f"{moved:.2g} or more: the data say little of some ages. Judge the fit by plot_qq.",
            ConvergenceWarning,
        )
    return survival, deaths


def _watched_until(rows: Observations) -> Floats:
    """Return the age that each row is known to have reached."""
    if not rows.recording.has_zeros:  # units that are running at a failure's time are past it
        return rows.least
    return np.where(_outlasted_failure(rows), rows.recording.end(rows.least), rows.least)


def _outlasted_failure(rows: Observations) -> Flags:
    """Return the running rows that were at risk in the step at which they are recorded.

    A unit running at c has completed c steps, and was last at risk in step c - 1. But a test that
    ends at a failure, or finds one at its end, records the others at that failure's own time.
    """
    running, exact = rows.running, rows.exact & (rows.counts > 0)
    times, place = np.unique(rows.lower[exact], return_inverse=True)
    if not times.size:
        return np.zeros(len(rows), dtype=bool)
    deaths, entry = np.bincount(place, rows.counts[exact]), np.zeros(len(rows)) + rows.ages
    ends = np.where(running, rows.least, rows.recording.end(rows.least))
    tied = running & np.isin(rows.least, times)
    stopped = np.bincount(np.searchsorted(times, rows.least[tied]), rows.counts[tied], times.size)

    def passed(marks: Floats, at: Floats) -> tuple[Floats, Floats]:
        """Return the units whose mark is at most each time, and their total time since it."""
        order = np.argsort(marks)
        weights, before = rows.counts[order], np.searchsorted(marks[order], at, "right")
        units, total = (np.r_[0, np.cumsum(v)][before] for v in (weights, weights * marks[order]))
        return units, units * at - total

    at_risk, exposure = np.subtract(passed(entry, times), passed(ends, times))
    since = np.maximum(np.arange(times.size) - _RECENT_TIMES, 0)
    recent_deaths = np.cumsum(deaths) - deaths
    recent_deaths = np.maximum(recent_deaths - recent_deaths[since], np.minimum(deaths, 1))
    recent_exposure = exposure - np.where(since > 0, exposure[since], 0)
    leaps = deaths * recent_exposure > _LEAP * recent_deaths * at_risk
    going_on = at_risk - deaths
    nobody_goes_on = going_on <= _NO_UNITS * rows.counts.sum()
    outlasted = times[(stopped > going_on) & (leaps | nobody_goes_on)]
    return np.asarray(tied & np.isin(rows.least, outlasted))


def stretches(rows: Observations) -> list[Integers]:
    """Return the rows of each stretch of age across which some unit is known to have lived.

    Between two stretches nobody is at risk, so nothing says how many would have failed there.
    """
    if rows.entry is None:
        return [np.arange(len(rows))]
    order = np.argsort(rows.entry, kind="stable")
    reached = np.maximum.accumulate(np.minimum(_watched_until(rows), rows.top)[order])
    breaks = np.flatnonzero(reached[:-1] < rows.entry[order][1:]) + 1
    return [np.sort(some) for some in np.split(order, breaks)]
