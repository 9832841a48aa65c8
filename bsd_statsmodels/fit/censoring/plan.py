"""The plan of a test, as far as its records show it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers, log_sum, quiet
from ..._utils.limits import MAX_RESPONSE
from ...distribution.law import Law
from ...likelihood.observations import Observations
from ..record import Fit
from . import strata
from .follow_up import PLANNED, FollowUp, Stops, StopsAtFailures, read_follow_up
from .inspections import (
    DetectionLimits,
    Inspections,
    OneLook,
    OwnSchedules,
    closest_times,
    shared_grid,
)
from .strata import Strata

# From this many failures on, a stop at a time and one at a failure give the same limits to within
# the error of simulation, so only the likelier is simulated.
_MANY_FAILURES = 100
# Where both fit, a stop at a failure is the likelier if chance ties them less often than this.
_LIKELIER_PLANNED = 0.2
# The fitted survival of many units is averaged over this many, at this many ages.
_TYPICAL_UNITS, _AGES = 100, 200
# Inspection times are learned level by level only if each level has this many intervals.
_LEAST_INTERVALS = 5
# Up to this fraction of exact failures are taken for inspections that happened to be one step
# apart.
_CLOSE_INSPECTIONS = 0.1
# A description lists the rules of this many levels.
_LISTED = 4


# Simulate a large fleet, in which few units fail, without drawing a life for each unit.
#
# Of w like units, the i-th shortest life has the cumulative hazard
#
#     H(i) = E_1 / w + E_2 / (w - 1) + ... + E_i / (w - i + 1)
#
# for independent standard exponentials E (Renyi, 1953). So only the shortest lives of a running row
# are drawn, enough that the last of them is still running, and that one stands for all the longer.

# The lives drawn for a row: its expected failures, this many of their standard deviations, and this
# many more. All of them fail in under one replicate in 1e13.
_DEVIATIONS, _SPARE = 8, 12
# Leaving lives out pays from this many units on.
_LARGE_FLEET = 500


@dataclass(frozen=True)
class Fleet:
    """Units that stand for weighted rows. The last of a row's may count for many."""

    units: Observations
    #: The places of the units that are their row's shortest lives, in rising order within it.
    shortest: Integers
    #: For each of those: its rank from 0, and the units of its row that have not failed before it.
    rank: Integers
    at_risk: Floats

    @classmethod
    def of(cls, rows: Observations, law: Law) -> Fleet | None:
        """Return the units that stand for these rows, if they are far fewer than all."""
        if rows.weights is None or rows.weights.sum() < _LARGE_FLEET:
            return None
        rows.require_whole_weights()
        expected = rows.weights * np.exp(law.log_below(rows.least))
        needed = np.ceil(expected + _DEVIATIONS * np.sqrt(expected) + _SPARE)
        cut = rows.running & (2 * needed < rows.weights)
        if not cut.any():
            return None
        drawn = np.where(cut, needed, rows.weights)
        row = replace(rows, weights=drawn).unit_rows()
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        at_risk, shortest = rows.weights[row] - rank, np.flatnonzero(cut[row])
        units = replace(rows.take(row), weights=np.where(rank == drawn[row] - 1, at_risk, 1.0))
        return cls(units, shortest, rank[shortest], at_risk[shortest])

    def lives(self, law: Law, count: int, rng: np.random.Generator) -> Floats:
        """Draw the units' lives from their laws, with a line for each replicate."""
        hazards = rng.standard_exponential((count, len(self.units)))
        gaps = hazards[:, self.shortest] / self.at_risk
        sums, first = gaps.cumsum(axis=1), np.arange(len(self.rank)) - self.rank
        hazards[:, self.shortest] = sums - sums[:, first] + gaps[:, first]
        return law.at_cumulative_hazard(hazards)


class Watched(NamedTuple):
    """Some units, and when they are stopped."""

    units: Integers
    rule: FollowUp
    #: The age at which each one's clock starts.
    origin: Floats


class Inspected(NamedTuple):
    """Some units, and what is recorded of their failures."""

    units: Integers
    rule: Inspections


@dataclass(frozen=True)
class Plan:
    """One way in which single units may have been observed."""

    units: Observations
    watched: list[Watched]
    inspected: list[Inspected]
    description: str
    #: How lives are drawn, if some of the units stand for many.
    fleet: Fleet | None = None

    @property
    def draws_lots(self) -> bool:
        """Whether chance decides which running units are taken off test."""
        rules = (each.rule for each in self.watched)
        return any(isinstance(rule, StopsAtFailures) and len(rule.ranks) > 1 for rule in rules)

    def observe(self, lives: Floats, rng: np.random.Generator) -> Observations:
        """Return what would have been recorded of ``lives``, one replicate a row."""
        limit, running = self._stops(lives, rng)
        too_long = lives >= MAX_RESPONSE
        if not self.inspected and not np.any(running | too_long):
            return replace(self.units, lower=lives, upper=None)
        lower, upper, last_before = lives.copy(), lives.copy(), self.units.recording.last_before
        for units, rule in self.inspected:
            finite = np.minimum(lives[:, units], MAX_RESPONSE)
            start, end = rule.locate(finite, rng)
            lower[:, units], upper[:, units] = start, np.maximum(last_before(end), start)
        # A unit that is stopped between two inspections is looked at then.
        cut_short = (upper > lower) & (upper >= limit) & (limit < MAX_RESPONSE)
        upper = np.where(running | too_long, np.inf, np.where(cut_short, last_before(limit), upper))
        lower = np.where(running, limit, np.minimum(lower, MAX_RESPONSE))
        return replace(self.units, lower=lower, upper=upper)

    def _stops(self, lives: Floats, rng: np.random.Generator) -> Stops:
        limit, running = np.full(lives.shape, np.inf), np.zeros(lives.shape, dtype=bool)
        for units, rule, origin in self.watched:
            own = rule.stop(lives[:, units] - origin, rng)
            # A unit that never fails was not watched for ever, but as long as any was.
            longest = self.units.recording.end(np.max(self.units.lower[units] - origin))
            endless = np.isinf(own.limit) & np.isinf(lives[:, units])
            limit[:, units] = np.where(endless, longest, own.limit) + origin
            running[:, units] = own.running
        return Stops(np.clip(limit, self.units.ages, MAX_RESPONSE), running)


def read_plans(fit: Fit, units: Observations) -> list[Plan]:
    """Return the plans that could have given these single units: one or two, the likelier first."""
    units = replace(units, written=None)
    if units.upper is None or units.exact.all():
        return [Plan(units, [], [], "run to failure")]
    divisions = strata.candidates(fit, units)
    inspected, words = _read_inspections(fit, units, divisions)
    watched = np.ones(len(units), dtype=bool)
    for some, rule in inspected:
        watched[some] = not rule.ends_follow_up
    readings = _read_stops(units, np.flatnonzero(watched), divisions) if watched.any() else []
    return [
        Plan(units, rules, inspected, "; ".join(filter(None, [words, more])))
        for rules, more in readings or [([], "")]
    ]


def _described(levels: Strata, rules: list[FollowUp] | list[Inspections]) -> str:
    texts = sorted({rule.description for rule in rules})
    return levels.describe(" or ".join(texts[:_LISTED]) + " or the like" * (len(texts) > _LISTED))


def _levels_of_limits(divisions: list[Strata], times: Floats, at_limit: Flags) -> Strata:
    planned = strata.coarsest(divisions, lambda s: strata.has_one_limit(s, times, at_limit))
    return planned or strata.most_unequal(divisions, times, at_limit)


def _read_stops(
    all_units: Observations, some: Integers, divisions: list[Strata]
) -> list[tuple[list[Watched], str]]:
    """Return the rules of follow-up with their words, for each reading that fits."""
    units, divisions = all_units.take(some), [each.take(some) for each in divisions]
    running = units.running
    origin = _origins(units, running, divisions)
    times = units.least - origin
    passed = np.where(running, times, units.top - origin)
    levels = _levels_of_limits(divisions, times, running)
    members, step, weights = levels.members(), closest_times(units), units.counts
    readings = [read_follow_up(times[m], passed[m], running[m], step, weights[m]) for m in members]

    by_time: list[FollowUp] = [each.by_time for each in readings]
    by_failures: list[FollowUp] = [each.by_failures or each.by_time for each in readings]
    coincidence = np.prod([each.coincidence for each in readings])
    fitting = [by_failures, by_time] if coincidence < _LIKELIER_PLANNED else [by_time, by_failures]
    if coincidence < PLANNED or by_failures == by_time or np.sum(~running) >= _MANY_FAILURES:
        del fitting[1]
    return [
        (
            [Watched(some[m], rule, origin[m]) for m, rule in zip(members, rules, strict=True)],
            _described(levels, rules),
        )
        for rules in fitting
    ]


def _origins(units: Observations, running: Flags, divisions: list[Strata]) -> Floats:
    """Return where the clock of follow-up starts: at entry, unless units stop at a set age."""
    entry = np.zeros(len(units)) + units.ages
    for levels in divisions if entry.any() else ():
        for origin in (entry, 0 * entry):
            if strata.has_one_limit(levels, units.least - origin, running):
                return origin
    return entry


def _read_inspections(
    fit: Fit, units: Observations, divisions: list[Strata]
) -> tuple[list[Inspected], str]:
    """Return the rules by which failures were located, with their words."""
    lower, everyone = units.lower, np.arange(len(units))
    running, from_start = units.running, lower <= units.ages
    # An interval that ends with the first step after 0 says as much as an exact response.
    wide = ~(running | units.exact) & (units.top > units.recording.origin)
    if not wide.any():
        return [], ""
    if np.all(running | from_start):
        return [Inspected(everyone, OneLook(np.where(running, lower, units.end)))], (
            OneLook.description
        )
    if np.all(from_start[wide]):
        levels = _levels_of_limits(divisions, DetectionLimits.reversed_times(units), wide)
        return _by_level(levels, everyone, lambda m: DetectionLimits(units.take(m)))
    # Failing a grid for all, the exact failures are of units that were watched without a break.
    fraction = wide.sum() / np.sum(~running)
    inspected = everyone
    if fraction < 1 - _CLOSE_INSPECTIONS * units.recording.step:
        inspected = np.flatnonzero(wide | _fraction_of(running, fraction, lower))
    for some in (everyone, inspected):
        for levels in (each.take(some) for each in divisions):
            if all(shared_grid(units.take(some[m])) for m in levels.members()):
                return _by_level(levels, some, lambda m: shared_grid(units.take(m)))
    divisions = [each.take(inspected) for each in divisions]
    later = (wide & (lower > 0))[inspected]
    enough = [s for s in divisions[1:] if np.bincount(s.codes, later).min() >= _LEAST_INTERVALS]
    levels = strata.most_unequal([divisions[0], *enough], lower[inspected], running[inspected])
    return _by_level(
        levels, inspected, lambda m: OwnSchedules(units.take(m), _survival(fit, units.take(m)))
    )


def _by_level(
    levels: Strata, units: Integers, read: Callable[[Integers], Inspections | None]
) -> tuple[list[Inspected], str]:
    found = [Inspected(units[m], rule) for m in levels.members() if (rule := read(units[m]))]
    return found, _described(levels, [each.rule for each in found])


def _fraction_of(chosen: Flags, fraction: float, times: Floats) -> Flags:
    """Return a fraction of the chosen units, spread evenly over their times."""
    order, some = np.flatnonzero(chosen), np.zeros_like(chosen)
    order = order[np.argsort(times[order], kind="stable")]
    some[order] = np.diff(np.floor(fraction * np.arange(order.size + 1) + 0.5)) > 0
    return some


def _survival(fit: Fit, units: Observations) -> Callable[[Floats], Floats]:
    """Return the log of the fitted fraction of new units like these that reach an age."""
    ends = np.r_[units.lower, units.end[~units.running]]
    ages = np.unique(np.quantile(ends, np.linspace(0, 1, _AGES), method="nearest"))
    typical = np.unique(np.linspace(0, len(units) - 1, _TYPICAL_UNITS).astype(np.intp))
    law = fit.law(units.take(typical)).as_new.column()
    with quiet():
        logs = log_sum(law.log_at_least(ages).T)[0] - np.log(typical.size)
    return lambda at: np.interp(at, ages, np.nan_to_num(logs))
