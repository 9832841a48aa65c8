"""The estimate of survival that assumes no family."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Flags, Floats, Integers, quiet
from ..likelihood.observations import Observations

# Turnbull's iteration stops at a change far below a line's width, or after this many rounds.
_TURNBULL_TOLERANCE, _TURNBULL_ROUNDS = 1e-6, 2000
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


def product_limit(rows: Observations) -> ProductLimit:
    """Return the Kaplan-Meier estimate of P(S > t).

    With interval rows it is Turnbull's estimate, found by sharing them out and repeating. With
    cutoffs it is that of the units which fail by the latest, and each unit that was seen stands
    for some that failed too late to be (Turnbull, 1976).
    """
    low, end, weights = np.minimum(_watched_until(rows), rows.most), rows.end, rows.counts
    opens, closes = rows.window or (np.zeros(len(rows)), np.full(len(rows), np.inf))
    failed, cut_off = end < np.inf, closes < np.inf
    cuts = np.unique(np.r_[opens, low, end[failed], closes[cut_off]])
    size, entered = len(cuts), np.searchsorted(cuts, opens)

    def in_cells(cells: Integers, units: Floats) -> Floats:
        return np.bincount(cells, units, size).astype(float)

    first, last = np.searchsorted(cuts, low[failed]), np.searchsorted(cuts, end[failed])
    leaving = in_cells(np.searchsorted(cuts, low[~failed]), weights[~failed])
    present, single = np.cumsum(in_cells(entered, weights) - leaving), last == first + 1
    known = in_cells(first[single], weights[failed][single])
    first, last, shared = first[~single], last[~single], weights[failed][~single]
    entered, hidden_from = entered[cut_off], np.searchsorted(cuts, closes[cut_off])

    # The last cell has no end, and no mass if every window has closed by then.
    survival = np.maximum(1 - np.arange(1, size + 1) / (size - cut_off.all()), 0)
    none, settled = _NO_UNITS * weights.sum(), not (shared.size or cut_off.any())
    with quiet():
        for _ in range(_TURNBULL_ROUNDS):
            before = np.r_[1.0, survival]
            rate = shared / np.maximum(before[first] - before[last], _LEAST_MASS)
            seen = np.maximum(before[entered] - before[hidden_from], _LEAST_MASS)
            unseen = weights[cut_off] / seen
            cover = in_cells(first, rate) - in_cells(last, rate) + in_cells(hidden_from, unseen)
            deaths = known - np.diff(before) * np.maximum(np.cumsum(cover), 0)
            joining = in_cells(entered, unseen * before[hidden_from])
            at_risk = present + np.cumsum(joining - deaths) + deaths
            hazard = np.select(
                [at_risk <= none, at_risk - deaths <= none], [0.0, 1.0], deaths / at_risk
            )
            survival = np.cumprod(1 - hazard)
            survival[-1] = 0  # all that is left lies in the last cell
            if settled or np.abs(survival - before[1:]).max() < _TURNBULL_TOLERANCE:
                break
    # The float before an exact time is no time of its own.
    own = np.isin(cuts[1:], np.r_[opens, low[~rows.exact], end]) | (not rows.recording.continuous)
    failures = np.diff(np.cumsum(deaths[:-1])[own], prepend=0)
    return ProductLimit(rows.recording.last_before(cuts[1:][own]), survival[:-1][own], failures)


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
