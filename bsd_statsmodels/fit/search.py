"""The search for the highest maximum: starts, restarts, and sharply peaked likelihoods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array, quiet
from ..likelihood.basis import Basis
from ..likelihood.sums import Likelihood
from ..optimize.constraints import Constraints
from ..optimize.newton import maximize
from ..optimize.objective import (
    FLAT,
    INVALID,
    MAXIMUM,
    UNFINISHED,
    Bounds,
    Evaluation,
    Settings,
    Solution,
)

MAXITER = 200
# Newton's method has landed on a likelihood with corners by then, if it ever will.
_STEPS_BEFORE_BLURRING = 40
_FIRST = np.zeros(1, int)
# With fewer rows than this for each parameter, single rows can create modes of their own.
_SPARSE = 30
# Curvature below which a maximum is shallow: twice the most at which one was seen beaten.
_SHALLOW = 5.0
# The Newton decrement to reach, for each unit: a last step of about 1e-9.
_TOLERANCE = 1e-18


def estimate(
    likelihood: Likelihood,
    start: Array = None,
    maxiter: int | None = None,
    callback: Callable[[Array], None] | None = None,
) -> tuple[Solution, Array]:
    """Return the best solution found for one data set, and the default start."""
    pilot = likelihood.pilot()
    anchor = (pilot or likelihood).start()
    limit = MAXITER if maxiter is None else maxiter
    if pilot is not None and start is None:
        ends = [
            _from_pilot(likelihood, pilot, x, anchor, limit, callback)
            for x in _pilot_maxima(pilot, anchor)
        ]
        best = max(ends, key=lambda end: _merit(end)[0], default=None)
        final = (MAXIMUM,) if maxiter is None else (MAXIMUM, UNFINISHED)
        if best is not None and best.status[0] in final:
            return best, anchor
    first = anchor if start is None else start
    return search(likelihood, first[None], anchor, maxiter, callback), anchor


def search(
    likelihood: Likelihood,
    starts: Array,
    anchor: Array,
    maxiter: int | None = None,
    callback: Callable[[Array], None] | None = None,
) -> Solution:
    """Climb from one start for each replicate, then from several where the end is in doubt."""
    limit = MAXITER if maxiter is None else maxiter
    found = climb(likelihood, starts, np.arange(len(starts)), anchor, limit, callback)
    doubt = _in_doubt(likelihood, found, anchor)
    if maxiter is not None:
        doubt &= found.status != UNFINISHED
    if doubt.any():
        which = np.flatnonzero(doubt)
        others = restarts(likelihood, anchor)
        rivals = climb(
            likelihood, np.tile(others, (which.size, 1)), which.repeat(len(others)), anchor, limit
        )
        rivals = rivals[_best(rivals, len(others))]
        better = _merit(rivals) > _merit(found[which]) + 1e-8
        found[which[better]] = rivals[better]
    return found


def climb(
    likelihood: Likelihood,
    starts: Array,
    which: Array,
    anchor: Array,
    maxiter: int = MAXITER,
    callback: Callable[[Array], None] | None = None,
    constraints: Constraints | None = None,
) -> Solution:
    """Climb from each start to the nearest maximum."""
    basis, tally = likelihood.basis, likelihood.tally
    bounds = basis.bounds()

    def run(points: Array, problems: Array, blur: Array = None, steps: int = maxiter) -> Solution:
        def objective(x: Array, index: Array) -> Evaluation:
            return Evaluation(
                *likelihood(x, problems[index], None if blur is None else blur[index])
            )

        settings = Settings(
            basis.units(anchor),
            tally.units,
            _TOLERANCE * tally.units,
            steps,
            bounds and Bounds(*bounds),
            callback=callback,
        )
        return (maximize if constraints is None else constraints.maximize)(
            objective, points, settings
        )

    if not basis.family.kinked:
        return run(starts, which)
    found = run(starts, which, steps=min(maxiter, _STEPS_BEFORE_BLURRING))
    unsettled = found.status == UNFINISHED
    rough = basis.family.is_rough(basis.second(found.x))
    width = bandwidth(basis, found.x, tally.units)
    cut_short = unsettled & (maxiter <= _STEPS_BEFORE_BLURRING)
    again = np.flatnonzero((rough | unsettled) & ~cut_short & (found.status != INVALID))
    if again.size:
        found[again] = _sharpen(run, found[again], which[again], width[again], basis)
    stopped = np.flatnonzero(rough & cut_short)
    if stopped.size:
        found.hessian[stopped] = run(found.x[stopped], which[stopped], width[stopped], 0).hessian
    return found


def bandwidth(basis: Basis, x: Array, units: float) -> Array:
    """Return the width in log time over which a rough likelihood's curvature is measured."""
    return 2 * basis.family.spread(np.exp(basis.log_shape(x))) * units ** (-1 / 3)


def _sharpen(
    run: Callable[..., Solution], found: Solution, which: Array, width: Array, basis: Basis
) -> Solution:
    """Maximize a likelihood with near-corners, by blurring it and removing the blur in steps.

    As in least absolute deviations, the maximum sits on the corners of a few rows, where
    Newton's method cannot land by itself and where the Hessian says little about the errors.
    So the blurred likelihood decides whether there is a maximum, and gives the curvature.
    """
    smooth = run(found.x, which, width, MAXITER)
    path = [smooth.x, smooth.x]
    if np.any(found.status != MAXIMUM):
        for step in range(1, 15):
            # The maximum moves linearly with the blur, so extrapolation lands on the corners.
            path.append(run(path[-1] + (path[-1] - path[-2]) / 5, which, width / 5**step, 30).x)
        sharp = run(path[-1], which, steps=30)
        # Judged by value, since a top can be flat: a median of an even number of rows.
        settled = np.abs(sharp.value - run(path[-2], which, steps=0).value) < 1e-6
        sharp.status[settled & (smooth.status == MAXIMUM)] = MAXIMUM
        sharp.iterations += found.iterations
        keep = (found.status == MAXIMUM) & (found.value >= sharp.value)
        found[~keep] = sharp[~keep]
    rough = basis.family.is_rough(basis.second(found.x)) & (smooth.status == MAXIMUM)
    # The blurred curvature at the maximum itself is best, where it is definite.
    for hessian in (smooth.hessian, run(found.x, which, width, 0).hessian):
        free = np.nan_to_num(hessian)
        if basis.free_second:
            held = np.isin(found.x[:, -1], np.log(basis.family.second_bounds))
            free[held, -1], free[held, :, -1], free[held, -1, -1] = 0, 0, -1
        usable = rough & (np.linalg.eigvalsh(free)[:, -1] < 0)
        found.hessian[usable] = hessian[usable]
    found.status[(found.status != MAXIMUM) & (smooth.status == FLAT)] = FLAT
    return found


def _in_doubt(likelihood: Likelihood, found: Solution, anchor: Array) -> Array:
    basis = likelihood.basis
    log_shape = basis.log_shape(found.x)
    sparse = likelihood.tally.rows < _SPARSE * basis.size
    doubt = found.status != MAXIMUM
    if basis.shape:
        scatter = np.sum(found.x[:, basis.shape_part] ** 2, axis=1) - log_shape**2
        log_shape = log_shape + 2 * np.sqrt(np.maximum(scatter, 0))
    if sparse and (basis.shape or basis.free_second):
        return np.ones_like(doubt)
    if likelihood.tally.late:
        # Delayed entry can hide the body of the distribution, leaving a shallow local maximum.
        units = basis.units(anchor)
        information = -np.nan_to_num(found.hessian * np.outer(units, units), posinf=0, neginf=0)
        doubt |= np.linalg.eigvalsh(information)[:, 0] < _SHALLOW
    with quiet():
        return doubt | basis.family.may_have_other_modes(np.exp(log_shape))


def restarts(likelihood: Likelihood, anchor: Array) -> Array:
    """Return starts spread around ``anchor``, from which rival maxima can be reached."""
    basis, family = likelihood.basis, likelihood.basis.family
    log_shape = basis.log_shape(anchor)
    shape, scale = np.exp(log_shape), slice(basis.k_scale)
    shape_one = basis.shape.one if basis.shape else 1.0

    def moved(shift: Array, new_shape: float) -> Array:
        x = anchor.copy()
        x[scale] += shift
        x[basis.shape_part] += (np.log(new_shape) - log_shape) * shape_one
        return x

    pairs = family.restarts(shape)
    starts = [anchor] + [moved(shift * basis.scale.one, new) for shift, new in pairs]
    if basis.free_second:
        # Heavier tails go with a narrower body, and each bound can hold a maximum of its own.
        for second, new_shape in zip(family.second_bounds, (shape / 3, shape), strict=True):
            starts.append(np.append(moved(0.0, new_shape)[:-1], np.log(second)))
    if likelihood.tally.rows < _SPARSE * basis.size and basis.k_scale > 1:
        reach, new_shape = abs(pairs[0][0]), pairs[0][1]
        rng = np.random.default_rng(1969)  # private and fixed: a fit never depends on chance
        for direction in rng.standard_normal((2 * min(basis.k_scale, 6), basis.k_scale)):
            shift = direction * (reach / np.linalg.norm(direction))
            starts += [moved(shift, new_shape), moved(-shift, new_shape)] * bool(reach)
    return np.array(starts)


class _Surrogate(Likelihood):
    """All rows to second order about a point, and the pilot sample for the higher orders."""

    def __init__(self, pilot: Likelihood, centre: Array, exact: list[Array]) -> None:
        self.pilot_rows, self.basis, self.tally, self.centre = (
            pilot,
            pilot.basis,
            pilot.tally,
            centre,
        )
        self.exact = exact
        self.gap = [ours - theirs for ours, theirs in zip(exact, pilot.at(centre), strict=True)]

    def __call__(self, x: Array, which: Array, blur: Array = None) -> list[Array]:
        away = x - self.centre
        if len(x) == 1 and not away.any():
            return [np.array([part]) for part in self.exact]
        value, gradient, hessian = self.pilot_rows(x, which)
        level, slope, bend = self.gap
        turned = away @ bend
        value = value + level + np.sum(away * (slope + turned / 2), axis=1)
        return [value, gradient + slope + turned, hessian + bend]


def _from_pilot(
    likelihood: Likelihood,
    pilot: Likelihood,
    x: Array,
    anchor: Array,
    maxiter: int,
    callback: Callable[[Array], None] | None,
) -> Solution:
    """Climb from a pilot's maximum, in as few passes over all rows as can be: usually two."""
    tally, best, start = likelihood.tally, -np.inf, x
    # The surrogate errs by a small share of the last step. With many rows, a further pass
    # would move standard errors only past their sixth digit, and the estimates not at all.
    tolerance = tally.units * (1e-9 if tally.rows > 200_000 else 1e-16)
    for passes in range(1, min(maxiter, 6) * (not likelihood.basis.family.kinked) + 1):
        exact = likelihood.at(x)
        if not exact[0] > best - 1e-12 * abs(best):
            break
        best, start = exact[0], x
        end = climb(_Surrogate(pilot, x, exact), x[None], _FIRST, anchor)
        if end.status[0] != MAXIMUM:
            break
        step, x = end.x[0] - x, end.x[0]
        if callback is not None:
            callback(end.x)
        if abs(step @ exact[2] @ step) < tolerance:
            end.iterations[0] = passes
            return end
    return climb(likelihood, start[None], _FIRST, anchor, maxiter, callback)


def _pilot_maxima(pilot: Likelihood, anchor: Array) -> Array:
    """Return a sample's maxima that could be the highest on all rows; none if a ridge wins."""
    found = climb(pilot, anchor[None], _FIRST, anchor)
    if _in_doubt(pilot, found, anchor)[0]:
        starts = restarts(pilot, anchor)
        found = climb(pilot, starts, _FIRST.repeat(len(starts)), anchor)
    merit = _merit(found)
    maxima: list[Array] = []
    if found.status[merit.argmax()] == MAXIMUM:
        margin = 5 * pilot.tally.units / np.sqrt(pilot.tally.rows)
        for x in found.x[(merit > merit.max() - margin) & (found.status == MAXIMUM)]:
            if all(np.abs(x - seen).max() > 1e-3 for seen in maxima):
                maxima.append(x)
    return np.array(maxima)


def _merit(found: Solution) -> Array:
    """Rank by value, letting a verified maximum win a tie with a ridge."""
    bonus = 1e-7 * (found.status == MAXIMUM)
    return np.where(found.status == INVALID, -np.inf, found.value + bonus)


def _best(found: Solution, group: int) -> Array:
    """Return the index of the best solution in each consecutive group."""
    merit = _merit(found).reshape(-1, group)
    return merit.argmax(axis=1) + group * np.arange(len(merit))
