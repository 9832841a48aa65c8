"""The search for the highest maximum: one ascent, then restarts where its end is in doubt."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._utils.arrays import Floats, Integers
from ..likelihood import sampling
from ..likelihood.blocks import ONLY
from ..likelihood.component import Search
from ..likelihood.sums import BlockSums, Likelihood, StoredLikelihood
from ..optimize.objective import FLAT, INVALID, MAXIMUM, UNFINISHED, Derivatives, Solution
from .maximizer import COARSE_NOISE, MAXITER, Maximizer
from .start import (
    first_guess,
    further_restarts,
    hides_body,
    is_shallow,
    least_curvature,
    needs_restarts,
    restarts,
)

# The log-likelihood that a restart must gain, so that rounding does not choose between equal ends.
_IMPROVEMENT = 1e-8
# A verified maximum wins against a ridge that is higher by no more than this.
_VERIFIED_BONUS = 1e-7
# Of a batch of replicates, this many are searched for other maxima first, and then three times as
# many for as long as any is found that is higher by this much.
_FIRST_AUDITED, _HIGHER = 8, 1e-4
# On a coarse likelihood, it must also be higher by this many times the noise.
_NOISES_HIGHER = 20
# That needs this many failures for each parameter. With half as many, 3% of log-PE replicates have
# a second maximum that their depth does not give away.
_AMPLE = 15
# A pilot's maxima within this many of its sampling errors of the best may be the best of all rows.
_PILOT_ERRORS = 5
# Ends whose heights differ by less than this for each unit are the same.
_SAME_HEIGHT = 1e-9
# Restarts are first tried on this many rows, or on this many for each parameter.
_SCOUT_ROWS, _SCOUT_ROWS_PER_PARAMETER = 800, 40
# Of ends that differ by this much, this many steps show which are within this of the best.
# At most this many of them go on.
_DISTINCT, _TRIAL_STEPS, _WITHIN_REACH, _FINALISTS = 0.05, 2, 2.0, 3
# A coarse search that ends on a ridge is followed at full precision for this many steps.
_ALONG_RIDGE = 25
# Passes over all rows before the pilot's help is given up, and the relative rounding of their sum.
_GUIDED_PASSES, _VALUE_NOISE = 6, 1e-12
# The Newton decrement for each unit at which guided passes stop.
_GUIDED_DECREMENT = 1e-16
# From this many rows on, a pass is costly enough to be worth saving.
_MANY_ROWS = 200_000
# The looser decrement for those: a further pass would move the errors only in their sixth digit.
_GUIDED_DECREMENT_OF_MANY = 1e-8


class Explores(ABC):
    """A component with so many maxima that it has a search of its own, in place of restarts."""

    @abstractmethod
    def explore(self, maximizer: Maximizer, start: Floats) -> Solution:
        """Return the ends of ascents from many starts, for one data set in memory."""

    @abstractmethod
    def standardize(self, maximizer: Maximizer, found: Solution, replicates: Integers) -> None:
        """Put ends into their standard form, in place. Those that are no fit become invalid."""


def estimate(
    likelihood: Likelihood,
    start: Floats | None = None,
    maxiter: int | None = None,
    callback: Callable[[Floats], None] | None = None,
) -> tuple[Solution, Floats]:
    """Return the best solution found for one data set, and the first guess."""
    pilot = likelihood.thinned(sampling.PILOT_ROWS)
    initial = first_guess(pilot or likelihood)
    maximizer = Maximizer(likelihood, initial, MAXITER if maxiter is None else maxiter, callback)
    if pilot is None and maxiter is None and callback is None:
        # All the search is done on any coarse likelihood, and only its best end is refined. It
        # is done again if the two disagree on what that end is.
        if (coarse := likelihood.coarsened()) is not likelihood:
            end = _from_every_start(replace(maximizer, likelihood=coarse), start)
            fine = (
                _on_ridge(maximizer, end)
                if end.status[0] == FLAT
                else refined(maximizer, end, ONLY)
            )
            if fine.status[0] == MAXIMUM or fine.status[0] == end.status[0] == FLAT:
                return fine, initial
    elif pilot is not None and start is None:
        pilot = pilot.coarsened() if pilot.layout.noise else pilot
        starts = _pilot_maxima(pilot, initial)
        best = max(
            (_ascend_with_pilot(maximizer, pilot, x) for x in starts), key=_height, default=None
        )
        if best is not None:
            best = max(best, _leave_bound(maximizer, best), key=_height)
            for each in likelihood.layout.having(Explores):
                each.standardize(maximizer, best, ONLY)
        final = (MAXIMUM,) if maxiter is None else (MAXIMUM, UNFINISHED)
        if best is not None and best.status[0] in final:
            return best, initial
    return _from_every_start(maximizer, start, maxiter is not None), initial


def _from_every_start(
    maximizer: Maximizer, start: Floats | None, limited: bool = False
) -> Solution:
    start = maximizer.initial if start is None else start
    found = None if not limited else maximizer(start[None], ONLY)
    for each in maximizer.likelihood.layout.having(Explores):
        if found is None or found.status[0] != UNFINISHED:
            ends = each.explore(replace(maximizer, maxiter=MAXITER), start)
            return best_of_each(ends, len(ends))
    found = maximizer(start[None], ONLY) if found is None else found
    if not limited or found.status[0] != UNFINISHED:
        others = _restart_ends(maximizer, found)
        if others is not None:
            _keep_better(found, ONLY, best_of_each(others, len(others)))
    return found


def _on_ridge(maximizer: Maximizer, coarse: Solution) -> Solution:
    """Follow a level end a little way at full precision. It is a ridge if that gains nothing."""
    layout = maximizer.likelihood.layout
    is_final = any(each.is_degenerate(layout, coarse.x[0]) for each in layout.having(Search))
    fine = refined(replace(maximizer, maxiter=0 if is_final else _ALONG_RIDGE), coarse, ONLY)
    is_level = abs(fine.value[0] - coarse.value[0]) < _NOISES_HIGHER * COARSE_NOISE
    if fine.status[0] == UNFINISHED and (is_level or is_final):
        fine.status[0] = FLAT
    return fine


def refined(maximizer: Maximizer, coarse: Solution, which: Integers) -> Solution:
    """Ascend at full precision from where each replicate's coarse search ended."""
    found = maximizer(coarse.x, which)
    found.iterations += coarse.iterations
    return found


def search(maximizer: Maximizer, starts: Floats, alike: bool = False) -> Solution:
    """Ascend from one start for each replicate, then from several where the end is in doubt.

    Replicates of one experiment are ``alike``: if they have ample failures, and even the
    shallowest of their maxima have no others, the others need not be searched.
    """
    found = maximizer(starts, np.arange(len(starts)))
    if explorers := maximizer.likelihood.layout.having(Explores):
        return _explore_where_needed(explorers[0], maximizer, found)
    if alike:  # only the depth of the first ends is asked for
        maximizer = replace(maximizer, needs_curvature=False)
    for factor, part in maximizer.likelihood.factors:
        own, initial = found.along(part), maximizer.initial[part]
        doubtful = np.flatnonzero(needs_restarts(factor, own, initial))
        if not doubtful.size:
            continue
        restart = partial(_restart, maximizer, found, restarts(factor, initial), part)
        verified = (own.status[doubtful] == MAXIMUM) & alike & has_ample_failures(factor)
        waiting, count = _shallowest_first(factor, own, initial, doubtful[verified]), _FIRST_AUDITED
        restart(doubtful[~verified])
        while waiting.size and restart(waiting[:count]):
            waiting, count = waiting[count:], 3 * count
    return found


def _explore_where_needed(explorer: Explores, maximizer: Maximizer, found: Solution) -> Solution:
    """Search anew in each replicate whose own ascent gave no fit. A profile keeps its mode."""
    likelihood = maximizer.likelihood
    if isinstance(likelihood, StoredLikelihood):
        explorer.standardize(maximizer, found, np.arange(len(found)))
        for each in np.flatnonzero(found.status != MAXIMUM).tolist():
            found[np.array([each])] = estimate(likelihood.of_replicate(each))[0]
    return found


def has_ample_failures(likelihood: Likelihood) -> bool:
    """Return whether there are so many failures that replicates seldom have several maxima."""
    tally = likelihood.tally
    return min(tally.failures, tally.rows) >= _AMPLE * likelihood.layout.size


def _shallowest_first(
    likelihood: Likelihood, found: Solution, initial: Floats, which: Integers
) -> Integers:
    """Order some maxima by how likely they are to be only local, from their shapes and depth."""
    depth = least_curvature(likelihood, found[which], initial)
    ranks = [depth.argsort().argsort()]
    for predictor in (likelihood.layout.shape, likelihood.layout.second):
        if predictor is not None:
            rank = predictor.mean(found.x[which]).argsort().argsort()
            ranks.append(2 * np.minimum(rank, which.size - 1 - rank))
    return which[np.argsort(np.min(ranks, axis=0), kind="stable")]


def _restart(
    maximizer: Maximizer, found: Solution, starts: Floats, part: slice, which: Integers
) -> bool:
    """Ascend again with some coordinates at each start, and return whether any end was better."""
    if not which.size:
        return False
    before, others = found.value[which], found.x[which].repeat(len(starts), axis=0)
    others[:, part] = np.tile(starts, (which.size, 1))
    coarse = replace(maximizer, likelihood=maximizer.likelihood.coarsened())
    others = others.reshape(which.size, len(starts), -1)
    owners, others = _distinct_starts(coarse, found.x[which], others, which)
    if not owners.size:
        return False
    ends = coarse(others, owners)
    order = np.lexsort([-_merit(ends), owners])
    owners, firsts = np.unique(owners[order], return_index=True)
    best, is_precise = ends[order[firsts]], coarse.likelihood is maximizer.likelihood
    _keep_better(found, owners, best if is_precise else refined(maximizer, best, owners))
    higher = _HIGHER + _NOISES_HIGHER * COARSE_NOISE * maximizer.likelihood.layout.family.coarse
    return bool(np.any(found.value[which] > before + higher))


def _distinct_starts(
    maximizer: Maximizer, known: Floats, starts: Floats, which: Integers
) -> tuple[Integers, Floats]:
    """Return the starts that are worth an ascent, and whose each is. Each replicate has a line.

    With shared effects and ample failures, the starts are first followed without those effects. Of
    those that end alike there one is kept, and none that ends as the ``known`` maximum does.
    """
    likelihood, kept = maximizer.likelihood, np.ones(starts.shape[:2], dtype=bool)
    if has_ample_failures(likelihood) and (cheap := likelihood.without_effects()):
        every = np.concatenate([known[:, None], starts], axis=1)
        scout = replace(maximizer, likelihood=cheap.coarsened(), callback=None)
        ends = scout(every.reshape(-1, known.shape[1]), which.repeat(every.shape[1]))
        heights = ends.value.reshape(len(which), -1)
        alike = np.abs(heights[:, :, None] - heights[:, None]) < _NOISES_HIGHER * COARSE_NOISE
        kept = ~np.any(np.tril(alike, -1)[:, 1:], axis=2)
        starts = np.where(ends.status[:, None] == MAXIMUM, ends.x, every.reshape(ends.x.shape))
        starts = starts.reshape(every.shape)[:, 1:]
    return which[np.nonzero(kept)[0]], starts[kept]


def _keep_better(found: Solution, which: Integers, others: Solution) -> None:
    better = _merit(others) > _merit(found[which]) + _IMPROVEMENT
    found[which[better]] = others[better]


def _restart_ends(maximizer: Maximizer, found: Solution) -> Solution | None:
    """Return where the restarts of one data set end, if its first ascent leaves any doubt."""
    likelihood, initial = maximizer.likelihood, maximizer.initial
    components = likelihood.layout.having(Search)
    starts = [x for each in components for x in each.other_starts(likelihood, found, initial)]
    if needs_restarts(likelihood, found, initial)[0]:
        usual = np.array([*restarts(likelihood, initial), *further_restarts(likelihood, initial)])
        starts += list(_distinct_starts(maximizer, found.x, usual[None], ONLY)[1])
    if not starts:
        return None
    sample = likelihood.thinned(max(_SCOUT_ROWS, _SCOUT_ROWS_PER_PARAMETER * len(initial)))
    if sample is not None and found.status[0] in (MAXIMUM, FLAT):
        starts = _scout(Maximizer(sample, initial), found, starts)
    if hides_body(likelihood.layout) and is_shallow(likelihood, found, initial)[0]:
        steep = [x for each in components for x in each.starts_if_shallow(likelihood, initial)]
        starts += _sifted(maximizer, found, steep)
    if not starts:
        return None
    return replace(maximizer, callback=None)(np.array(starts), ONLY.repeat(len(starts)))


def _sifted(maximizer: Maximizer, known: Solution, starts: list[Floats]) -> list[Floats]:
    """Return the few of many starts that are worth a whole ascent, if that takes integrals.

    Each is first followed with the shared effects held where the known end has them. The distinct
    ends then take a few steps on the true likelihood, which ranks them.
    """
    if len(starts) <= _FINALISTS or not (held := maximizer.likelihood.without_effects(known.x[0])):
        return starts
    quietly = replace(maximizer, callback=None)
    ends = replace(quietly, likelihood=held.coarsened())(np.array(starts), ONLY.repeat(len(starts)))
    _, distinct = np.unique(np.round(ends.value / _DISTINCT), return_index=True)
    own = held.layout.first_shared
    points = np.c_[ends.x[distinct, :own], np.tile(known.x[0, own:], (len(distinct), 1))]
    tried = replace(quietly, maxiter=_TRIAL_STEPS)(points, ONLY.repeat(len(points)))
    best = np.argsort(-_merit(tried), kind="stable")[:_FINALISTS]
    return list(tried.x[best[tried.value[best] > known.value[0] - _WITHIN_REACH]])


def _scout(maximizer: Maximizer, known: Solution, starts: list[Floats]) -> list[Floats]:
    """Try the restarts on a small sample. Return the ends that could beat the known one."""
    ends = maximizer(np.array([known.x[0], *starts]), ONLY.repeat(1 + len(starts)))
    kept = _distinct_and_near(ends, maximizer.likelihood, ends.value[0])
    # If the sample ends otherwise from there, its verdict on the other starts means little.
    return [ends.x[i] for i in kept if i] if ends.status[0] == known.status[0] else starts


def _distinct_and_near(ends: Solution, sample: Likelihood, height: float) -> list[int]:
    """Return the first of each set of equal ends that are not far below a height on a sample."""
    units = sample.tally.units
    margin, kept = _PILOT_ERRORS * units / np.sqrt(sample.tally.rows), list[int]()
    for i in np.flatnonzero(_merit(ends) > height - margin).tolist():
        if all(abs(ends.value[i] - ends.value[j]) > _SAME_HEIGHT * units for j in kept):
            kept.append(i)
    return kept


def _height(found: Solution) -> float:
    return float(_merit(found)[0])


def _leave_bound(maximizer: Maximizer, found: Solution) -> Solution:
    """Ascend from beside any bound that a sample has led to, since all the rows may leave it."""
    likelihood, (x,) = maximizer.likelihood, found.x
    vanished = likelihood.layout.vanished(x)
    starts = [start for component in vanished for start in component.ways_off_bound(likelihood, x)]
    return (
        best_of_each(maximizer(np.array(starts), ONLY.repeat(len(starts))), len(starts))
        if starts
        else found
    )


def _merit(found: Solution) -> Floats:
    bonus = _VERIFIED_BONUS * (found.status == MAXIMUM)
    return np.where(found.status == INVALID, -np.inf, found.value + bonus)


def best_of_each(found: Solution, group: int) -> Solution:
    """Return the best solution in each consecutive group."""
    merit = _merit(found).reshape(-1, group)
    return found[merit.argmax(axis=1) + group * np.arange(len(merit))]


def _pilot_maxima(pilot: Likelihood, initial: Floats) -> list[Floats]:
    """Return a sample's maxima that could be the highest on all rows; none if a ridge wins."""
    maximizer = Maximizer(pilot, initial)
    if explorers := pilot.layout.having(Explores):
        found = explorers[0].explore(maximizer, initial)
    elif (others := _restart_ends(maximizer, found := maximizer(initial[None], ONLY))) is not None:
        found = found.joined(others)
    found = found[np.argsort(-_merit(found), kind="stable")]
    if found.status[0] != MAXIMUM:
        return []
    maxima = found[found.status == MAXIMUM]
    near = _distinct_and_near(maxima, pilot, maxima.value[0])
    return [maxima.x[i] for i in (near[:_FINALISTS] if explorers else near)]


def _ascend_with_pilot(maximizer: Maximizer, pilot: Likelihood, x: Floats) -> Solution:
    """Ascend from a pilot's maximum, in as few passes over all rows as can be: usually two."""
    likelihood, tally = maximizer.likelihood, maximizer.likelihood.tally
    costly = tally.rows > _MANY_ROWS or likelihood.layout.noise > 0  # so integrated
    decrement = _GUIDED_DECREMENT_OF_MANY if costly else _GUIDED_DECREMENT
    passes = 0 if likelihood.layout.is_rough(x) else min(maximizer.maxiter, _GUIDED_PASSES)
    best_value, best_x = -np.inf, x
    for taken in range(1, passes + 1):
        exact = likelihood.at(x)
        if not exact.value > best_value - _VALUE_NOISE * abs(best_value):
            break
        best_value, best_x = float(exact.value), x
        end = Maximizer(Surrogate(pilot, x, exact), maximizer.initial)(x[None], ONLY)
        if end.status[0] != MAXIMUM:
            break
        step, x = end.x[0] - x, end.x[0]
        if maximizer.callback is not None:
            maximizer.callback(end.x)
        # The surrogate errs by a small share of the last step.
        if abs(step @ exact.hessian @ step) < decrement * tally.units:
            end.iterations[0] = taken
            if pilot.layout.family.coarse:  # whose value can jump
                end.value[0] = exact.value + step @ (exact.gradient + exact.hessian @ step / 2)
            return end
    return maximizer(best_x[None], ONLY)


class Surrogate(Likelihood):
    """All rows to second order about a point, and the pilot sample for the higher orders."""

    def __init__(self, pilot: Likelihood, centre: Floats, exact: Derivatives) -> None:
        super().__init__(pilot.layout, pilot.tally)
        self.sample, self.centre, self.exact = pilot, centre, exact
        pairs = zip(exact, pilot.at(centre), strict=True)
        self.gap = Derivatives(*(ours - theirs for ours, theirs in pairs))

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        return self.sample.total(sums, *args)

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        away, gap = x - self.centre, self.gap
        if len(x) == 1 and not away.any():
            return Derivatives(*(np.array([part]) for part in self.exact))
        value, gradient, hessian = self.sample.evaluate(x, replicates)
        change = away @ gap.hessian
        value = value + gap.value + np.sum(away * (gap.gradient + change / 2), axis=1)
        return Derivatives(value, gradient + gap.gradient + change, hessian + gap.hessian)
