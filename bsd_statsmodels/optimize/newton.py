"""Damped Newton ascent for a batch of smooth functions.

A maximum counts as verified when the Hessian is negative definite, the Newton decrement is
negligible, and the last Newton step left the curvature unchanged. The last test is what tells
a maximum from a ridge: there the decrement vanishes too, but each step flattens the surface.
"""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from .._utils import linalg
from .._utils.arrays import Flags, Floats, Integers, quiet
from .objective import FLAT, INVALID, MAXIMUM, UNFINISHED, Bounds, Objective, Settings, Solution

# The trust radius, in the settings' steps: at first a factor of e**2, and given up at rounding.
_FIRST_RADIUS, _LEAST_RADIUS = 2.0, 1e-11
# Fractions of the expected rise: enough to accept a step, to keep the radius, and to widen it.
_ACCEPTED, _FAIR, _GOOD = 1e-3, 0.25, 0.6
# The relative rounding error of a value.
_VALUE_NOISE = 1e-12
# The rounding error of an eigenvalue: relative to the largest, and absolute.
_EIGENVALUE_NOISE = 1e-13, 1e-11
# A curvature below this is truly negative, so the way up is away from the stationary point.
_SADDLE = -1e-6
# The largest change in the log determinant of the information that counts as none.
_STEADY = 0.05
# An ascent has stalled after this many decrements in a row that are negligible and do not grow.
_STALLS = 5
# A decrement below this promises no rise that matters.
_STALLED_DECREMENT = 1e-8
# What is added to it for each term of the objective, for their rounding.
_STALLED_PER_TERM = 1e-20
# A decrement is growing if it is this many times the last.
_GROWTH = 1.5
# A growth by less than this is rounding error.
_DECREMENT_NOISE = 1e-14
# Sums past this are about to overflow.
_LARGEST = 1e290
# Up to this many plain Newton steps are tried first, since they are cheaper than a trust region.
_FULL_STEPS = 8
# Each must rise by this fraction of its decrement, which is Armijo's condition.
_SUFFICIENT_RISE = 0.1
# Cholesky pivots in a smaller ratio than this show a Hessian too near singular for plain steps.
_PIVOT_RATIO = 1e-4


def maximize(objective: Objective, start: Floats, settings: Settings) -> Solution:
    """Ascend from each row of ``start`` to the nearest maximum."""
    with quiet():
        x = start.copy() if settings.bounds is None else np.clip(start, *settings.bounds)
        result = Solution.starting_at(x, objective(x, np.arange(len(x))))
        unrestricted = settings.bounds is None and settings.held is None
        if len(x) == 1 and unrestricted and settings.callback is None:
            _take_full_steps(objective, result, settings)
            if result.status[0] == MAXIMUM:
                return result
        result.status[~_is_finite(result.value, result.hessian)] = INVALID
        ascents = _Ascents.unfinished_in(result)

        for iteration in range(result.iterations.max(initial=0), settings.maxiter + 1):
            if not ascents.starts.size:
                break
            newton = _newton_direction(ascents, settings)
            status = _test_convergence(ascents, newton, settings)
            done = (status != UNFINISHED) | (iteration == settings.maxiter)
            if done.any():
                ends = _finish(ascents, newton, status, iteration, settings)
                if len(ends) == len(result) and done.all():
                    return ends
                result[ascents.starts[done]] = ends[done]
                ascents, newton = _select(ascents, ~done), _select(newton, ~done)
            if ascents.starts.size:
                _take_damped_step(objective, ascents, newton, settings)
                if settings.callback is not None:
                    settings.callback(ascents.x)
        return result


@dataclass
class _Ascents:
    """The ascents that are still going."""

    starts: Integers
    x: Floats
    value: Floats
    gradient: Floats
    hessian: Floats
    radius: Floats
    stalls: Integers
    #: Of the previous iteration; the log determinant is NaN unless a full step followed it.
    last_log_determinant: Floats
    last_decrement: Floats

    @classmethod
    def unfinished_in(cls, result: Solution) -> _Ascents:
        starts = np.flatnonzero(result.status == UNFINISHED)
        now, unknown = result[starts], np.full(starts.size, np.nan)
        radius, stalls = np.full(starts.size, _FIRST_RADIUS), np.zeros_like(starts)
        return cls(
            starts, now.x, now.value, now.gradient, now.hessian, radius, stalls, unknown, unknown
        )


@dataclass
class _Newton:
    """Newton's step along the principal axes of the information, in the settings' steps."""

    axes: Floats
    slope: Floats
    move: Floats
    at_saddle: Flags
    #: Twice the rise that the full step promises.
    decrement: Floats
    #: Of the information; NaN unless that is positive definite.
    log_determinant: Floats


_Record = TypeVar("_Record", _Ascents, _Newton)


def _select(record: _Record, which: Flags) -> _Record:
    return type(record)(*(values[which] for values in vars(record).values()))


def _newton_direction(ascents: _Ascents, settings: Settings) -> _Newton:
    steps = settings.steps
    slope, information = ascents.gradient * steps, ascents.hessian * (-steps * steps[:, None])
    if settings.bounds is not None or settings.held is not None:
        _hold_still(_immobile(ascents.x, slope, settings), slope, information)
    curvature, axes = np.linalg.eigh(information)
    slope = (slope[:, None] @ axes)[:, 0]
    relative, absolute = _EIGENVALUE_NOISE
    noise = relative * np.abs(curvature[:, -1:]) + absolute
    # With the absolute curvature, the step leads uphill wherever the surface is not concave.
    move = slope / np.maximum(np.abs(curvature), noise)
    return _Newton(
        axes=axes,
        slope=slope,
        move=move,
        at_saddle=curvature < _SADDLE - noise,
        decrement=(move * slope).sum(axis=1),
        log_determinant=np.log(curvature - noise).sum(axis=1),
    )


def _immobile(x: Floats, slope: Floats, settings: Settings) -> Flags:
    """Return the coordinates that are held, or that press on a bound."""
    still = np.zeros(x.shape, dtype=bool)
    if settings.bounds is not None:
        low, high = settings.bounds
        still |= ((x <= low) & (slope <= 0)) | ((x >= high) & (slope >= 0))
    return still if settings.held is None else still | settings.held


def _hold_still(still: Flags, slope: Floats, information: Floats) -> None:
    """Take coordinates out of the Newton system, in place."""
    if still.any():
        slope[still] = 0
        information *= ~still[:, :, None] & ~still[:, None, :]
        ascent, coordinate = np.nonzero(still)
        # Any curvature serves that is neither lost in the others' rounding nor dwarfs them.
        largest = np.abs(information).max(axis=(1, 2))
        information[ascent, coordinate, coordinate] = 1 + largest[ascent] / 1000


def _test_convergence(ascents: _Ascents, newton: _Newton, settings: Settings) -> Integers:
    """Count stalls, and return the status that each ascent would end with now."""
    least = _STALLED_DECREMENT + _STALLED_PER_TERM * settings.terms + settings.noise
    negligible = newton.decrement < least
    # A decrement that grows means the way down from a plateau, not a ridge.
    not_growing = newton.decrement < _GROWTH * ascents.last_decrement + _DECREMENT_NOISE
    ascents.stalls = (ascents.stalls + not_growing) * negligible
    stalled = ascents.stalls >= _STALLS
    steady = np.abs(newton.log_determinant - ascents.last_log_determinant) < _STEADY
    verified = steady & ((newton.decrement < settings.tolerance) | stalled)
    stuck = stalled | (ascents.radius < _LEAST_RADIUS)
    return np.where(verified, MAXIMUM, np.where(stuck, FLAT, UNFINISHED))


def _finish(
    ascents: _Ascents, newton: _Newton, status: Integers, iteration: int, settings: Settings
) -> Solution:
    """At a maximum the step in hand is exact to second order, so take it without another pass."""
    verified = status == MAXIMUM
    step = np.where(verified[:, None], _step(newton, newton.move, settings), 0)
    x = ascents.x + step
    return Solution(
        x=x if settings.bounds is None else np.clip(x, *settings.bounds),
        value=ascents.value + np.where(verified, newton.decrement / 2, 0),
        gradient=ascents.gradient + _times(ascents.hessian, step),
        hessian=ascents.hessian,
        status=status,
        iterations=np.full(len(status), iteration),
    )


def _take_damped_step(
    objective: Objective, ascents: _Ascents, newton: _Newton, settings: Settings
) -> None:
    """Try a step within the trust radius, keep it if the value rises, and adjust the radius."""
    # Each principal direction is damped alone, so a flat one cannot starve the rest.
    reach = ascents.radius[:, None]
    move = np.minimum(np.maximum(newton.move, -reach), reach)
    if newton.at_saddle.any():
        move = np.where(newton.at_saddle, np.copysign(reach, newton.slope), move)
    step = _step(newton, move, settings)
    trial = ascents.x + step
    if settings.bounds is not None:
        trial = _up_to_first_bound(ascents.x, step, settings.bounds)
        step = trial - ascents.x
    there = objective(trial, ascents.starts)

    expected = (step * (ascents.gradient + 0.5 * _times(ascents.hessian, step))).sum(axis=1)
    noise = _VALUE_NOISE * (np.abs(ascents.value) + settings.terms) + settings.noise
    achieved = (there.value - ascents.value + noise) / (np.abs(expected) + noise)
    accepted = (achieved > _ACCEPTED) & _is_finite(there.value, there.hessian)

    length = np.abs(move).max(axis=1)
    widened = np.maximum(ascents.radius, 2 * length * (achieved > _GOOD))
    ascents.radius = np.where(accepted & (achieved > _FAIR), widened, length / 3)
    full = accepted & (move == newton.move).all(axis=1)
    ascents.last_log_determinant = np.where(full, newton.log_determinant, np.nan)
    ascents.last_decrement = newton.decrement
    if accepted.all():
        ascents.x, (ascents.value, ascents.gradient, ascents.hessian) = trial, there
    else:
        ascents.x = np.where(accepted[:, None], trial, ascents.x)
        ascents.value = np.where(accepted, there.value, ascents.value)
        ascents.gradient = np.where(accepted[:, None], there.gradient, ascents.gradient)
        ascents.hessian = np.where(accepted[:, None, None], there.hessian, ascents.hessian)


def _take_full_steps(objective: Objective, ascent: Solution, settings: Settings) -> None:
    """Take undamped steps on a single ascent for as long as they are safe, in place.

    Most fits need nothing else, and at small sizes this costs a fraction of the general loop.
    """
    last_log_determinant, only, steps = math.nan, np.zeros(1, np.intp), settings.steps.tolist()
    for taken in range(1, 1 + min(settings.maxiter, _FULL_STEPS)):
        gradient, value = ascent.gradient[0], ascent.value.item()
        if (factor := linalg.cholesky(-ascent.hessian[0])) is None:
            return
        pivots = list(map(operator.mul, factor.diagonal().tolist(), steps))
        if not min(pivots) > _PIVOT_RATIO * max(1.0, *pivots):
            return
        step = linalg.solve_factored(factor, gradient)
        decrement, log_determinant = float(step.dot(gradient)), 2 * sum(map(math.log, pivots))
        if decrement < settings.tolerance and abs(log_determinant - last_log_determinant) < _STEADY:
            ascent.x, ascent.status[0] = ascent.x + step, MAXIMUM
            return
        if not math.hypot(*map(operator.truediv, step.tolist(), steps)) < _FIRST_RADIUS:
            return
        trial = ascent.x + step
        there = objective(trial, only)
        noise = _VALUE_NOISE * (abs(value) + settings.terms) + settings.noise
        if not value + _SUFFICIENT_RISE * decrement - noise < there.value.item() < math.inf:
            return
        ascent.x, (ascent.value, ascent.gradient, ascent.hessian) = trial, there
        ascent.iterations[0], last_log_determinant = taken, log_determinant


def _step(newton: _Newton, move: Floats, settings: Settings) -> Floats:
    """Return a move along the principal axes as a change of the coordinates."""
    step = _times(newton.axes, move) * settings.steps
    return step if settings.held is None else np.where(settings.held, 0.0, step)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _is_finite(value: Floats, hessian: Floats) -> Flags:
    return cast(Flags, np.abs(value + hessian.sum(axis=(1, 2))) < _LARGEST)


def _up_to_first_bound(x: Floats, step: Floats, bounds: Bounds) -> Floats:
    """Return x + step, shortened to end exactly on the first bound that it would cross."""
    room = np.where(step > 0, bounds.high - x, bounds.low - x) / step
    # A little past the bound, so that clipping lands on it whatever the rounding.
    fraction = np.where(room > 0, room * (1 + _VALUE_NOISE), 1).min(axis=1, initial=1)
    return cast(Floats, np.clip(x + fraction[:, None] * step, *bounds))
