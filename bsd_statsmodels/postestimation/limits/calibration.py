"""Calibrate profile limits by simulating the signed root of the likelihood ratio.

The root is r = sign(estimate - value) * sqrt(2 * (drop in log-likelihood at the value)). A profile
limit takes it to be standard normal at the true value. With few failures it is not, but its law
hardly depends on the parameters, so replicates drawn from the fit show it.

That fails where a few of many units fail by a fixed time. The root then follows their count, which
moves in whole steps, and its law changes with each. There it is given at least the value at which
a Poisson count has its exact limits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._utils.alerts import check_count
from ..._utils.arrays import Flags, Floats, Integers, Numbers, quiet
from ..._utils.limits import check_table
from ..._utils.randomness import Seed, generator
from ...fit import replicates
from ...fit.censoring.plan import Plan
from ...fit.record import Fit
from ...fit.replicates import Simulation
from ...fit.search import has_ample_failures
from ...likelihood.observations import Tally
from ...optimize.objective import Objective
from . import penalty
from .levels import Level, Method
from .targets import RowTargets

# In standard errors. It leaves an error near 1e-4 in a root, far below that of the simulation.
_SLACK = 0.05
# About how many numbers are kept of each replicate, which limits them to ten million.
_NUMBERS_KEPT = 10
# The rounding error of a rank.
_RANK_NOISE = 1e-9
# A root whose correlation with the count of failures is above this inherits that count's steps.
_RESTS_ON_COUNT = 0.5
# The linear steps toward a goal that make a start. They cost far less than an ascent's.
_PROJECTIONS = 2
# A fixed seed repeats the simulation's error in every study of one design. With these replicates,
# that is 0.7 points of a 95% interval's coverage. Costly fits get fewer, and a margin of one error.
_REPLICATES, _FEWER_REPLICATES, _FEW_ROWS = 999, 399, 500
# The default is calibrated at those of these tails that leave this many replicates past a limit.
_TAILS, _PAST_A_LIMIT = np.array([0.25, 0.1, 0.05, 0.025, 0.005]), 5
# A table goes on for this many scores, to where any p-value underflows.
_FAR_SCORE = 40.0
# A level is one of a table's own if its place there is whole to this many digits.
_DIGITS_OF_PLACE = 12


def check_n_sim(n_sim: int, tail: float) -> int:
    """Refuse a number of replicates that cannot show a tail this small."""
    least = math.ceil(1 / tail - 1 - _RANK_NOISE)
    if check_count("n_sim", n_sim) < least:
        raise ValueError(
            f"n_sim={n_sim} is too few for a limit that leaves {tail:g} outside, which needs at "
            f"least {least}. Use n_sim={max(999, 10 * least + 9)}."
        )
    check_table(n_sim, _NUMBERS_KEPT, "The simulation", "Lower n_sim.")
    return int(n_sim)


def upper_point(values: Floats, has_maximum: Flags, tail: float) -> Floats:
    """Return what a further replicate exceeds with chance at most ``tail``, for each column.

    Replicates without a maximum count only if they raise it, and NaN counts as infinite.
    """

    def among(some: Floats) -> Floats:
        rank = math.ceil((len(some) + 1) * (1 - tail) - _RANK_NOISE)
        return np.sort(some, axis=0)[min(rank, len(some)) - 1, ...]

    values = np.where(np.isnan(values), np.inf, values)
    return np.maximum(among(values), among(values[has_maximum] if has_maximum.any() else values))


@dataclass(frozen=True)
class CriticalRoots:
    """The root at which each target's profile has its lower limit, and its upper one."""

    lower: Floats
    upper: Floats
    simulation: Simulation | None = None

    @property
    def attrs(self) -> dict[str, object]:
        """What a table of these limits says of how they were found."""
        return {} if self.simulation is None else self.simulation._asdict()

    def at(self, side: int) -> Floats:
        """Return the roots of the lower (-1) or the upper (1) limits."""
        return self.lower if side < 0 else self.upper


@dataclass(frozen=True)
class RootTable:
    """Critical roots at some rising scores, a line for each. They are straight between those."""

    scores: Floats
    lower: Floats
    upper: Floats
    simulation: Simulation | None = None

    @classmethod
    def through(cls, scores: Floats, roots: Floats, simulation: Simulation | None) -> RootTable:
        """Start both sides' roots from 0, and carry them on at least as fast as a normal's."""
        last = roots[:, -1:]
        far = last + _FAR_SCORE * np.maximum(last / scores[-1], 1)
        lower, upper = np.concatenate([np.zeros_like(last), roots, far], axis=1)
        return cls(np.r_[0, scores, scores[-1] + _FAR_SCORE], lower, upper, simulation)

    def at(self, level: Level) -> CriticalRoots:
        """Return the roots of one level."""
        place = np.interp(level.score, self.scores, np.arange(len(self.scores)))
        before, part = divmod(round(float(place), _DIGITS_OF_PLACE), 1)
        lower, upper = (
            (1 - part) * own[int(before)] + (part and part * own[int(before) + 1])
            for own in (self.lower, self.upper)
        )
        return CriticalRoots(lower, upper, self.simulation)

    def scores_of(self, roots: Floats) -> Floats:
        """Return the score of the limit at which each target's profile has its signed root."""
        sides = np.where(roots > 0, self.lower, self.upper).T
        sizes = [np.interp(abs(r), own, self.scores) for r, own in zip(roots, sides, strict=True)]
        return np.asarray(-np.sign(roots) * sizes)


def critical_roots(
    fit: Fit, targets: Objective, cells: Integers, level: Level, method: Method
) -> CriticalRoots:
    """Return the normal's points or, for a calibrated profile, those of the simulated roots."""
    if method.n_sim is None:
        return root_table(fit, targets, cells, method).at(level)
    fit.require("method='profile'")
    n_sim = check_n_sim(method.n_sim, level.tail)
    return _calibrated(fit, targets, cells, np.array([level.tail]), n_sim, method.rng).at(level)


def root_table(fit: Fit, targets: Objective, cells: Integers, method: Method) -> RootTable:
    """Return those of a default profile at every level, so that its limits and tests agree."""
    fit.require("method='profile'")
    if not method.is_calibrated:
        return RootTable.through(np.ones(1), np.ones((2, 1, len(cells))), None)
    is_costly = _is_cut_short(fit) or fit.layout.noise or fit.sample.tally.rows > _FEW_ROWS
    n_sim = _FEWER_REPLICATES if is_costly else _REPLICATES
    tails = _TAILS[_TAILS * (n_sim + 1) >= _PAST_A_LIMIT]
    margins = np.sqrt(tails * (1 - tails) / n_sim) if is_costly else 0.0
    return _calibrated(fit, targets, cells, tails, n_sim, method.rng, margins)


def _is_cut_short(fit: Fit) -> bool:
    """Return whether a fatigue limit or a share near its bound can cut the replicates short."""
    return bool(fit.layout.inputs) or not fit.is_one_population


def _calibrated(
    fit: Fit,
    targets: Objective,
    cells: Integers,
    tails: Floats,
    n_sim: int,
    rng: Seed,
    margins: Numbers = 0.0,
) -> RootTable:
    """Simulate the roots of some tails, each made smaller by its margin."""
    fit.require_maximum("n_sim=")
    check_table(n_sim, len(cells), "The calibration", "Lower n_sim, or ask for fewer limits.")
    ordered, source = replicates.in_standard_order(fit), generator(rng)
    plans, tally, scores = replicates.plans(ordered), fit.sample.tally, -special.ndtri(tails)
    # What runs off rests on a count of 0, whose exact limit is where that count has this chance.
    roots = np.tile(np.sqrt(-2 * np.log(tails))[:, None], (2, 1, len(cells)))
    finite = ~penalty.running_off(fit, targets, cells)
    if cells.size and not finite.any():
        return RootTable.through(scores, roots, None)
    each = [simulated_roots(ordered, p, targets, cells[finite], n_sim, source) for p in plans]
    for own, side in zip(roots, (-1, 1), strict=True):
        found = [[one.critical(side, tail, tally) for tail in tails - margins] for one in each]
        own[:, finite] = np.max(found, axis=0)
    if _is_cut_short(fit):  # the truth may lie further from that bound, where its roots are larger
        roots = np.maximum(roots, scores[:, None])
    failed = max(int(np.sum(~one.has_maximum)) for one in each)
    return RootTable.through(scores, roots, Simulation(n_sim, failed, replicates.safer_of(plans)))


class SimulatedRoots(NamedTuple):
    """Each replicate's root at each target's fitted value, with what else is known of it."""

    roots: Floats
    has_maximum: Flags
    failures: Floats

    def critical(self, side: int, tail: float, tally: Tally) -> Floats:
        """Return the root at which each target has its lower (-1) or upper (1) limit."""
        # Below 0, a limit would pass the estimate. Stopping there errs on the safe side.
        point = np.maximum(upper_point(-side * self.roots, self.has_maximum, tail), 0)
        if tally.running < tally.failures:
            return point
        correlation = self._correlation_with_count()
        # A limit toward which the target moves as failures grow guards against too few of them.
        exact = _poisson_roots(tally.failures, tail)[(side * correlation > 0).astype(np.intp)]
        return np.where(np.abs(correlation) > _RESTS_ON_COUNT, np.maximum(point, exact), point)

    def _correlation_with_count(self) -> Floats:
        counts = self.failures - self.failures.mean()
        roots = stats.rankdata(np.nan_to_num(self.roots), axis=0)
        roots -= roots.mean(axis=0)
        with quiet():
            lengths = np.sqrt(counts @ counts * np.sum(roots**2, axis=0))
            return np.asarray(np.nan_to_num(counts @ roots / lengths))


def _poisson_roots(count: float, tail: float) -> Floats:
    """Return the roots at Garwood's exact lower and upper limits for the mean of a count."""
    means = np.array([stats.gamma.ppf(tail, count), stats.gamma.isf(tail, count + 1)])
    return np.asarray(np.sqrt(2 * (means - count - count * np.log(means / count))))


def simulated_roots(
    fit: Fit,
    plan: Plan,
    targets: Objective,
    cells: Integers,
    n_sim: int,
    rng: np.random.Generator,
) -> SimulatedRoots:
    """Simulate and refit the test under one plan."""
    centres, errors = penalty.estimates(fit, targets, cells)
    errors = np.where(errors > 0, errors, penalty.ERROR_ON_BOUND)
    parts = []
    for batch in replicates.parametric(fit, plan, n_sim, rng, "calibration"):
        roots = np.empty((len(batch.found), len(cells)))
        for column, target in enumerate(zip(cells, centres, errors, strict=True)):
            roots[:, column] = _signed_roots(fit, batch, targets, *target)
        failures = np.sum(~batch.rows.running, axis=1, dtype=float)
        parts.append((roots, batch.has_maximum, failures))
    return SimulatedRoots._make(map(np.concatenate, zip(*parts, strict=True)))


def _signed_roots(
    fit: Fit, batch: replicates.Batch, targets: Objective, cell: int, truth: float, error: float
) -> Floats:
    count, sign = len(batch.found), 1
    if isinstance(targets, RowTargets) and (chance := targets.as_chance(fit.x, cell, truth)):
        targets, cell, sign = chance, 0, -1
        (truth,), (error,) = penalty.estimates(fit, chance, np.zeros(1, np.intp))
    cells, stiffness = np.full(count, cell), np.full(count, penalty.STIFFNESS / error**2)
    penalties = penalty.Penalties(cells, np.full(count, truth), stiffness, np.arange(count))
    penalized = penalty.ProfileObjective(batch.likelihood, targets, penalties)
    with quiet():
        away = targets(batch.found.x, cells).value - truth
        # The penalty leaves a parabola this far short of the truth.
        starts = _starts(fit, batch, targets, cells, truth + away / (1 + penalty.STIFFNESS))
        at_truth = penalty.heights(fit, penalized, _SLACK, starts=starts).value
        size = np.sqrt(2 * np.maximum(batch.found.value - at_truth, 0))
        return np.asarray(sign * np.sign(away) * size)


def _starts(
    fit: Fit, batch: replicates.Batch, targets: Objective, cells: Integers, goal: Floats
) -> Floats:
    """Return about where each replicate's profile reaches its goal, from its own estimates.

    That saves a third of the steps. With few failures it can lead to another mode, so those ascents
    start from the fit.
    """
    layout, x, from_fit = fit.layout, batch.found.x, penalty.start_of(fit)
    if not all(has_ample_failures(factor) for factor, _ in batch.likelihood.factors):
        return np.tile(from_fit, (len(x), 1))
    cov = fit.coordinate_cov()
    usable, free = batch.has_maximum, ~layout.on_bounds(x)
    for _ in range(_PROJECTIONS):
        value, gradient, _ = targets(x, cells)
        way = (gradient * free) @ cov * free
        steps = way * ((goal - value) / np.sum(way * gradient, axis=1))[:, None]
        usable = usable & np.isfinite(steps).all(axis=1)
        x, steps = np.where(usable[:, None], x, from_fit), np.where(usable[:, None], steps, 0)
        x = layout.moved(x, steps)
    return x
