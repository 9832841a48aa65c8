"""Damped Newton ascent for a batch of smooth functions. It knows nothing of lifetimes.

A maximum counts as verified when the Hessian is negative definite, the Newton decrement is
negligible, and the last Newton step left the curvature unchanged. The last test is what tells
a maximum from a ridge: there the decrement vanishes too, but each step flattens the surface.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._utils.arrays import Array, quiet

MAXIMUM, FLAT, UNFINISHED, INVALID = range(4)

#: Maps points in rows, and the problems they belong to, to values, gradients and Hessians.
Objective = Callable[[Array, Array], list[Array]]

_FIRST_RADIUS = 2.0
_STALLS = 5
# The largest change in the log determinant of a Hessian that counts as none.
_STEADY = 0.05
# The relative rounding error of a value.
_NOISE = 1e-12


@dataclass
class Solution:
    """Where each problem ended. Every field has one entry a problem on its first axis."""

    x: Array
    value: Array
    gradient: Array
    hessian: Array
    status: Array
    iterations: Array

    def __getitem__(self, which: Array) -> Solution:
        return Solution(*(values[which] for values in vars(self).values()))

    def __setitem__(self, which: Array, other: Solution) -> None:
        for name, values in vars(self).items():
            values[which] = getattr(other, name)


def maximize(
    objective: Objective,
    start: Array,
    *,
    which: Array,
    units: Array,
    size: float,
    tolerance: float,
    maxiter: int,
    bounds: tuple[Array, Array] | None = None,
    callback: Callable[[Array], None] | None = None,
) -> Solution:
    """Climb from each row of ``start``.

    ``units`` is a natural step in each coordinate, ``size`` the number of terms in the value
    (for its rounding error), and ``tolerance`` the Newton decrement to reach. Equal ``bounds``
    hold a coordinate still.
    """
    with quiet():
        x = start.copy() if bounds is None else np.clip(start, *bounds)
        count = len(x)
        value, gradient, hessian = objective(x, which)
        taken = 0
        if count == 1 and bounds is None and callback is None:
            state = Solution(x, value, gradient, hessian, np.array([UNFINISHED]), np.zeros(1, int))
            _plain_newton(objective, state, which, units, size, tolerance, min(maxiter, 8))
            if state.status[0] == MAXIMUM:
                return state
            x, value, gradient, hessian = state.x, state.value, state.gradient, state.hessian
            taken = state.iterations[0]
        status = np.where(_finite(value, hessian), UNFINISHED, INVALID)
        out = Solution(x, value, gradient, hessian, status, np.zeros(count, int))
        live = np.flatnonzero(status == UNFINISHED)
        now = out if live.size == count else out[live]
        x, value, gradient, hessian = now.x, now.value, now.gradient, now.hessian
        radius, stalls = np.full(live.size, _FIRST_RADIUS), np.zeros(live.size, int)
        last_volume = last_gain = np.full(live.size, np.nan)
        metric, stalled = -np.outer(units, units), 1e-8 + 1e-20 * size

        for iteration in range(taken, maxiter + 1):
            if not live.size:
                break
            slope, information = gradient * units, hessian * metric
            if bounds is not None:
                _hold(x, slope, information, bounds)
            curvature, axes = np.linalg.eigh(information)
            slope = (slope[:, None] @ axes)[:, 0]
            floor = 1e-13 * np.abs(curvature[:, -1:]) + 1e-11
            move = slope / np.maximum(np.abs(curvature), floor)
            gain = (move * slope).sum(axis=1)
            volume = np.log(curvature - floor).sum(axis=1)  # NaN unless definite

            # A gain that grows means the way down from a plateau, not a ridge.
            stalls = (stalls + (gain < 1.5 * last_gain + 1e-14)) * (gain < stalled)
            spent = (stalls >= _STALLS) | (radius < 1e-11)
            found = np.abs(volume - last_volume) < _STEADY
            found &= (gain < tolerance) | (stalls >= _STALLS)
            done = found | spent if iteration < maxiter else np.ones(live.size, bool)
            if done.any():
                # The step in hand is exact to second order, so it needs no further pass.
                last = np.where(found[:, None], (axes @ move[..., None])[..., 0] * units, 0)
                final = x + last if bounds is None else np.clip(x + last, *bounds)
                ending = np.where(found, MAXIMUM, np.where(spent, FLAT, UNFINISHED))
                fields = (
                    final,
                    value + np.where(found, gain / 2, 0),
                    gradient + (hessian @ last[..., None])[..., 0],
                    hessian,
                    ending,
                    np.full(live.size, iteration),
                )
                if live.size == count and done.all():
                    return Solution(*fields)
                out[live[done]] = Solution(*fields)[done]
                kept = (live, x, value, gradient, hessian, radius, stalls)
                live, x, value, gradient, hessian, radius, stalls = (a[~done] for a in kept)
                local = (slope, curvature, axes, floor, move, gain, volume)
                slope, curvature, axes, floor, move, gain, volume = (a[~done] for a in local)
                if not live.size:
                    break

            # Each principal direction is damped alone, so a flat one cannot starve the rest.
            reach = radius[:, None]
            uphill = curvature < -1e-6 - floor
            cut = np.minimum(np.maximum(move, -reach), reach)
            if uphill.any():
                cut = np.where(uphill, np.copysign(reach, slope), cut)
            step = (axes @ cut[..., None])[..., 0] * units
            trial = x + step
            if bounds is not None:
                trial = _inside(x, step, bounds)
                step = trial - x
            expected = (step * (gradient + 0.5 * (hessian @ step[..., None])[..., 0])).sum(axis=1)
            new_value, new_gradient, new_hessian = objective(trial, which[live])
            noise = _NOISE * (np.abs(value) + size)
            ratio = (new_value - value + noise) / (np.abs(expected) + noise)
            accept = (ratio > 1e-3) & _finite(new_value, new_hessian)
            length = np.abs(cut).max(axis=1)
            radius = np.where(
                accept & (ratio > 0.25), np.maximum(radius, 2 * length * (ratio > 0.6)), length / 3
            )
            last_volume, last_gain = (
                np.where(accept & (cut == move).all(axis=1), volume, np.nan),
                gain,
            )
            if accept.all():
                x, value, gradient, hessian = trial, new_value, new_gradient, new_hessian
            else:
                x, value = np.where(accept[:, None], trial, x), np.where(accept, new_value, value)
                gradient = np.where(accept[:, None], new_gradient, gradient)
                hessian = np.where(accept[:, None, None], new_hessian, hessian)
            if callback is not None:
                callback(x)
        return out


def _plain_newton(
    objective: Objective,
    state: Solution,
    which: Array,
    units: Array,
    size: float,
    tolerance: float,
    steps: int,
) -> None:
    """Take full steps on one problem for as long as they are safe, updating ``state``.

    Most fits need nothing else, and at small sizes this costs a fraction of the general loop.
    """
    last_volume = np.nan
    for _ in range(steps):
        gradient, value = state.gradient[0], state.value[0]
        factor, step, indefinite = lapack.dposv(-state.hessian[0], gradient)
        pivots = (factor.diagonal() * units).tolist()
        if indefinite or not min(pivots) > 1e-4 * max(1.0, *pivots):
            return
        gain, volume = float(step @ gradient), 2 * sum(map(math.log, pivots))
        if gain < tolerance and abs(volume - last_volume) < _STEADY:
            state.x, state.status[0] = state.x + step, MAXIMUM
            return
        if not math.hypot(*(step / units).tolist()) < _FIRST_RADIUS:
            return
        trial = state.x + step
        new = objective(trial, which)
        if not value + 0.1 * gain - _NOISE * (abs(value) + size) < new[0][0] < np.inf:
            return
        state.x, (state.value, state.gradient, state.hessian), last_volume = trial, new, volume
        state.iterations += 1


def _finite(value: Array, hessian: Array) -> Array:
    return np.abs(value + hessian.sum(axis=(1, 2))) < 1e290


def _hold(x: Array, slope: Array, information: Array, bounds: tuple[Array, Array]) -> None:
    """Take coordinates that press on a bound out of the Newton system, in place."""
    held = ((x <= bounds[0]) & (slope <= 0)) | ((x >= bounds[1]) & (slope >= 0))
    if held.any():
        slope[held] = 0
        information *= ~held[:, :, None] & ~held[:, None, :]
        problem, axis = np.nonzero(held)
        information[problem, axis, axis] = 1 + 1e-3 * np.abs(information).max(axis=(1, 2))[problem]


def _inside(x: Array, step: Array, bounds: tuple[Array, Array]) -> Array:
    """Return x + step, shortened to end exactly on the first bound that it would cross."""
    room = np.where(step > 0, bounds[1] - x, bounds[0] - x) / step
    share = np.where(room > 0, room * (1 + 1e-12), 1).min(axis=1, initial=1)
    return np.clip(x + share[:, None] * step, *bounds)
