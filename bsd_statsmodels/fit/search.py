"""The search for the highest maximum: one climb, then restarts where its end is in doubt."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Integers
from ..likelihood.blocks import ONLY
from ..likelihood.sums import BlockSums, Likelihood
from ..optimize.objective import INVALID, MAXIMUM, UNFINISHED, Evaluation, Solution
from .climb import MAXITER, Climber
from .start import first_guess, needs_restarts, restarts

# In log-likelihood: what a restart must gain, and what lets a maximum win a tie with a ridge.
_IMPROVEMENT, _VERIFIED_BONUS = 1e-8, 1e-7
# A pilot's maxima within this many of its sampling errors of the best may be the best of all rows.
_PILOT_ERRORS = 5
# Maxima this close in every coordinate are the same.
_SAME_MAXIMUM = 1e-3
# Passes over all rows before the pilot's help is given up, and the relative rounding of their sum.
_GUIDED_PASSES, _VALUE_NOISE = 6, 1e-12
# The decrement for each unit at which guided passes stop. Past this many rows the looser one
# serves: a further pass would move the errors only past their sixth digit.
_GUIDED_DECREMENT, _MANY_ROWS, _GUIDED_DECREMENT_OF_MANY = 1e-16, 200_000, 1e-9


def estimate(
    likelihood: Likelihood,
    start: Floats | None = None,
    maxiter: int | None = None,
    callback: Callable[[Floats], None] | None = None,
) -> tuple[Solution, Floats]:
    """Return the best solution found for one data set, and the first guess."""
    pilot = likelihood.pilot()
    anchor = first_guess(pilot or likelihood)
    climb = Climber(likelihood, anchor, MAXITER if maxiter is None else maxiter, callback)
    if pilot is not None and start is None:
        ends = [_climb_with_pilot(climb, pilot, x) for x in _pilot_maxima(pilot, anchor)]
        best = max(ends, key=lambda end: float(_merit(end)[0]), default=None)
        final = (MAXIMUM,) if maxiter is None else (MAXIMUM, UNFINISHED)
        if best is not None and best.status[0] in final:
            return best, anchor
    return search(climb, (anchor if start is None else start)[None], maxiter is not None), anchor


def search(climb: Climber, starts: Floats, limited: bool = False) -> Solution:
    """Climb from one start for each replicate, then from several where the end is in doubt.

    If the caller has ``limited`` the iterations, a climb that runs out of them stays as it is.
    """
    found = climb(starts, np.arange(len(starts)))
    doubt = needs_restarts(climb.likelihood, found, climb.anchor)
    if limited:
        doubt &= found.status != UNFINISHED
    if np.count_nonzero(doubt):
        which, others = np.flatnonzero(doubt), restarts(climb.likelihood, climb.anchor)
        unwatched = replace(climb, callback=None)
        rivals = unwatched(np.tile(others, (which.size, 1)), which.repeat(len(others)))
        rivals = best_of_each(rivals, len(others))
        better = _merit(rivals) > _merit(found[which]) + _IMPROVEMENT
        found[which[better]] = rivals[better]
    return found


def _merit(found: Solution) -> Floats:
    bonus = _VERIFIED_BONUS * (found.status == MAXIMUM)
    return np.where(found.status == INVALID, -np.inf, found.value + bonus)


def best_of_each(found: Solution, group: int) -> Solution:
    """Return the best solution in each consecutive group."""
    merit = _merit(found).reshape(-1, group)
    return found[merit.argmax(axis=1) + group * np.arange(len(merit))]


def _pilot_maxima(pilot: Likelihood, anchor: Floats) -> list[Floats]:
    """Return a sample's maxima that could be the highest on all rows; none if a ridge wins."""
    climb = Climber(pilot, anchor)
    found = climb(anchor[None], ONLY)
    if needs_restarts(pilot, found, anchor)[0]:
        starts = restarts(pilot, anchor)
        found = climb(starts, ONLY.repeat(len(starts)))
    merit = _merit(found)
    maxima: list[Floats] = []
    if found.status[merit.argmax()] == MAXIMUM:
        margin = _PILOT_ERRORS * pilot.tally.units / np.sqrt(pilot.tally.rows)
        for x in found.x[(merit > merit.max() - margin) & (found.status == MAXIMUM)]:
            if all(np.abs(x - seen).max() > _SAME_MAXIMUM for seen in maxima):
                maxima.append(x)
    return maxima


def _climb_with_pilot(climb: Climber, pilot: Likelihood, x: Floats) -> Solution:
    """Climb from a pilot's maximum, in as few passes over all rows as can be: usually two."""
    likelihood, tally = climb.likelihood, climb.likelihood.tally
    decrement = _GUIDED_DECREMENT_OF_MANY if tally.rows > _MANY_ROWS else _GUIDED_DECREMENT
    passes = 0 if likelihood.layout.family.kinked else min(climb.maxiter, _GUIDED_PASSES)
    best_value, best_x = -np.inf, x
    for taken in range(1, passes + 1):
        exact = likelihood.at(x)
        if not exact.value > best_value - _VALUE_NOISE * abs(best_value):
            break
        best_value, best_x = float(exact.value), x
        end = Climber(_Surrogate(pilot, x, exact), climb.anchor)(x[None], ONLY)
        if end.status[0] != MAXIMUM:
            break
        step, x = end.x[0] - x, end.x[0]
        if climb.callback is not None:
            climb.callback(end.x)
        # The surrogate errs by a small share of the last step.
        if abs(step @ exact.hessian @ step) < decrement * tally.units:
            end.iterations[0] = taken
            return end
    return climb(best_x[None], ONLY)


class _Surrogate(Likelihood):
    """All rows to second order about a point, and the pilot sample for the higher orders."""

    def __init__(self, pilot: Likelihood, centre: Floats, exact: Evaluation) -> None:
        super().__init__(pilot.layout, pilot.tally)
        self.sample, self.centre, self.exact = pilot, centre, exact
        pairs = zip(exact, pilot.at(centre), strict=True)
        self.gap = Evaluation(*(ours - theirs for ours, theirs in pairs))

    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        return self.sample.total(sums, *args)

    def evaluate(self, x: Floats, replicates: Integers, blur: Floats | None = None) -> Evaluation:
        away, gap = x - self.centre, self.gap
        if len(x) == 1 and not away.any():
            return Evaluation(*(np.array([part]) for part in self.exact))
        value, gradient, hessian = self.sample.evaluate(x, replicates)
        change = away @ gap.hessian
        value = value + gap.value + np.sum(away * (gap.gradient + change / 2), axis=1)
        return Evaluation(value, gradient + gap.gradient + change, hessian + gap.hessian)
