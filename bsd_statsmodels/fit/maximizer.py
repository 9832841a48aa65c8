"""Ascend a likelihood to the nearest maximum, even where its density has a corner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._utils.arrays import Floats, Integers
from .._utils.progress import tick
from ..likelihood.component import Bounded, Search
from ..likelihood.layout import Layout
from ..likelihood.sums import Likelihood
from ..optimize.newton import maximize
from ..optimize.objective import (
    FLAT,
    INVALID,
    MAXIMUM,
    UNFINISHED,
    Derivatives,
    Settings,
    Solution,
)
from ..optimize.reparametrization import Solver

MAXITER = 200
# The Newton decrement to reach, for each unit: a last step of about 1e-9.
_DECREMENT = 1e-18
# Newton's method has landed on a likelihood with corners by then, if it ever will.
_STEPS_BEFORE_SMOOTHING = 40
# A corner is approached by smoothing it less and less. Each round divides the bandwidth by this.
_SHRINKAGE = 5
# The rounds, which together shrink it by about 1e-10.
_SHRINKINGS = 14
# The iterations allowed in each round.
_STEPS_PER_SHRINKING = 30
# A maximum that moves less than this in a round needs no more of them.
_UNMOVED = 1e-12
# The last two of those end on a maximum if their values agree this well.
_SETTLED = 1e-6
# A likelihood of integrals jumps as their nodes change, so its ascent stops at this decrement.
_INTEGRAL_DECREMENT = 1e-11
#: A coarse likelihood can jump by this much. Its ascent ends with a Newton step from within this
#: decrement, which is a tenth of a standard error, and leaves an error of about its square.
COARSE_NOISE, _COARSE_DECREMENT = 1e-3, 1e-2
# A coarse likelihood smooths a corner over this fraction of the spread, which widens that by 0.04%.
_COARSE_BANDWIDTH = 0.1
# A curvature below this may be the integrals' error alone.
_INTEGRAL_CURVATURE = 1e-4
# A bound is as high as the way to it if it is lower by at most this for each unit, and by this many
# times the noise of any integrals, which grows near a bound.
_AS_HIGH, _NOISES_AS_HIGH = 1e-10, 1e3


@dataclass(frozen=True)
class Maximizer:
    """Maximizes one likelihood, or a batch of its replicates, from any starts."""

    likelihood: Likelihood
    #: The first guess, which sets the scale of the steps.
    initial: Floats
    maxiter: int = MAXITER
    callback: Callable[[Floats], None] | None = None
    #: Whether a maximum on a corner needs a Hessian that can be used, which takes a second ascent.
    needs_curvature: bool = True

    def __call__(self, starts: Floats, replicates: Integers) -> Solution:
        """Ascend each replicate from its start, and on along any bound that it runs toward."""
        layout = self.likelihood.layout
        for component in layout.having(Bounded) if self.maxiter else ():
            starts = component.released(layout, starts)
        found = self._ascend(starts, replicates)
        for component in layout.having(Bounded) if self.maxiter else ():
            gave_up = (found.status == UNFINISHED) & (self.maxiter >= MAXITER)
            which = np.flatnonzero((found.status == FLAT) | gave_up)
            bound = component.onto_bound(layout, found.x[which])
            if (moved := np.any(bound != found.x[which], axis=1)).any():
                which, end = which[moved], self._ascend(bound[moved], replicates[which[moved]])
                end.iterations += found.iterations[which]
                slack = _AS_HIGH * self.likelihood.tally.units + _NOISES_AS_HIGH * layout.noise
                slack += COARSE_NOISE * layout.family.coarse
                as_high = end.value > found.value[which] - slack
                found[which[as_high]] = end[as_high]
        return found

    def _ascend(self, starts: Floats, replicates: Integers) -> Solution:
        layout = self.likelihood.layout
        if layout.kinked and layout.family.coarse:
            bandwidth = np.full(len(starts), _COARSE_BANDWIDTH * layout.spread(self.initial))
            return self._newton(starts, replicates, self.maxiter, bandwidth)
        if not layout.kinked:
            return self._newton(starts, replicates, self.maxiter)
        found = self._newton(starts, replicates, min(self.maxiter, _STEPS_BEFORE_SMOOTHING))
        unsettled, rough = found.status == UNFINISHED, self.likelihood.layout.is_rough(found.x)
        cut_short = unsettled & (self.maxiter <= _STEPS_BEFORE_SMOOTHING)
        smooth = self.likelihood.layout.smooths_corners(found.x)
        done = (found.status == INVALID) | ((found.status == MAXIMUM) & (not self.needs_curvature))
        again = np.flatnonzero((rough | unsettled) & ~(cut_short | smooth | done))
        if again.size:
            found[again] = self._sharpen(found[again], replicates[again])
        stopped = np.flatnonzero(rough & cut_short)
        if stopped.size:
            x = found.x[stopped]
            smoothed = self.likelihood.evaluate(
                x, replicates[stopped], smoothing_of(self.likelihood, x)
            )
            found.hessian[stopped] = smoothed.hessian
        return found

    def _newton(
        self, starts: Floats, replicates: Integers, maxiter: int, bandwidth: Floats | None = None
    ) -> Solution:
        layout, units = self.likelihood.layout, self.likelihood.tally.units

        def objective(x: Floats, which: Integers) -> Derivatives:
            tick()
            widths = None if bandwidth is None else bandwidth[which]
            there = self.likelihood.evaluate(x, replicates[which], widths)
            for component in layout.having(Search):
                component.adjust_evaluation(layout, x, there, units)
            return there

        noise, decrement = layout.noise, _INTEGRAL_DECREMENT if layout.noise else 0
        if layout.family.coarse:
            noise, decrement = COARSE_NOISE, _COARSE_DECREMENT
        settings = Settings(
            steps=layout.steps(self.initial),
            terms=units,
            tolerance=_DECREMENT * units + decrement,
            noise=noise,
            maxiter=maxiter,
            bounds=layout.bounds,
            callback=self.callback,
        )
        solve: Solver = maximize if layout.subspace is None else layout.subspace.maximize
        if layout.reparametrization is not None:
            solve = partial(layout.reparametrization.maximize, solve)
        found = solve(objective, layout.feasible(starts), settings)
        for component in layout.having(Search):
            component.settle(layout, found, settings.steps)
        if noise:
            _distrust_level_ends(found, layout, settings.steps)
        return found

    def _sharpen(self, found: Solution, replicates: Integers) -> Solution:
        """Maximize a likelihood with near-corners, by smoothing it less and less.

        As in least absolute deviations, the maximum sits on the corners of a few rows, where
        Newton's method cannot land by itself and where the Hessian says little about the errors.
        So the smoothed likelihood decides whether there is a maximum, and gives the curvature.
        """
        bandwidth = smoothing_of(self.likelihood, found.x)
        smooth = self._newton(found.x, replicates, MAXITER, bandwidth)
        if (short := np.flatnonzero(found.status != MAXIMUM)).size:
            sharp = self._shrink_bandwidth(smooth[short], replicates[short], bandwidth[short])
            sharp.iterations += found.iterations[short]
            found[short] = sharp
        self._use_smoothed_curvature(found, smooth, replicates, bandwidth)
        found.status[(found.status != MAXIMUM) & (smooth.status == FLAT)] = FLAT
        return found

    def _shrink_bandwidth(
        self, smooth: Solution, replicates: Integers, bandwidth: Floats
    ) -> Solution:
        before, now, which = smooth.x.copy(), smooth.x.copy(), np.arange(len(smooth))
        for _ in range(_SHRINKINGS):
            # The maximum moves linearly with the bandwidth, so extrapolation lands on the corners.
            guess, bandwidth = (now + (now - before) / _SHRINKAGE)[which], bandwidth / _SHRINKAGE
            end = self._newton(guess, replicates[which], _STEPS_PER_SHRINKING, bandwidth[which])
            before[which], now[which] = now[which], end.x
            # Once the bandwidth is within every row's own interval, it changes nothing.
            which = which[np.abs(now - before)[which].max(axis=1) > _UNMOVED]
            if not which.size:
                break
        sharp = self._newton(now, replicates, _STEPS_PER_SHRINKING)
        # Judged by value, since a top can be flat: a median of an even number of rows.
        settled = (
            np.abs(sharp.value - self.likelihood.evaluate(before, replicates).value) < _SETTLED
        )
        sharp.status[settled & (smooth.status == MAXIMUM)] = MAXIMUM
        return sharp

    def _use_smoothed_curvature(
        self, found: Solution, smooth: Solution, replicates: Integers, bandwidth: Floats
    ) -> None:
        """Take the smoothed Hessian at the maximum itself where it is definite, else at its own."""
        layout = self.likelihood.layout
        rough, free = (
            layout.is_rough(found.x) & (smooth.status == MAXIMUM),
            ~layout.on_bounds(found.x),
        )
        for hessian in (
            smooth.hessian,
            self.likelihood.evaluate(found.x, replicates, bandwidth).hessian,
        ):
            inside = np.where(free[:, None] & free[:, :, None], hessian, -np.eye(layout.size))
            inside = layout.free_axes().T @ np.nan_to_num(inside) @ layout.free_axes()
            usable = rough & np.all(np.linalg.eigvalsh(inside) < 0, axis=1)
            found.hessian[usable] = hessian[usable]


def _distrust_level_ends(found: Solution, layout: Layout, steps: Floats) -> None:
    """Mark as flat the maxima whose curvature in some free direction is too slight to believe."""
    maxima, axes = np.flatnonzero(found.status == MAXIMUM), steps[:, None] * layout.free_axes()
    x, hessian = found.x[maxima], found.hessian[maxima]
    if layout.reparametrization is not None:
        slopes = layout.reparametrization.jacobian(layout.reparametrization.from_x(x))
        hessian = slopes.swapaxes(1, 2) @ hessian @ slopes
    if (bounds := layout.bounds) is not None:
        free = (bounds.low < x) & (x < bounds.high)
        hessian = np.where(free[:, None] & free[:, :, None], hessian, -np.diag(steps**-2.0))
    curvatures = np.linalg.eigvalsh(-axes.T @ hessian @ axes)
    found.status[maxima[np.any(np.abs(curvatures) < _INTEGRAL_CURVATURE, axis=1)]] = FLAT


def smoothing_of(likelihood: Likelihood, x: Floats) -> Floats:
    """Return the width in log time over which a rough likelihood's curvature is measured."""
    return np.asarray(2 * likelihood.layout.spread(x) * likelihood.tally.units ** (-1 / 3))
