"""Minimize -llf / n + penalty by proximal Newton steps, along a path from the empty model.

The problem is not convex, since the shape is free. With many columns its lowest point can be a fit
through every row with no scatter. The path leads to the minimum that is meant, as long as there is
one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Flags, Floats, quiet
from .._utils.limits import MAX_COLUMNS
from .._utils.progress import tick
from ..families.jets import SCALE
from .elastic_net import ElasticNet, least_point
from .problem import Point, Problem

_ITERATIONS, _HALVINGS = 100, 40
# A descent ends once a step promises less than this: on the way, and at the end of the path.
_ROUGH, _FINE = 1e-5, 1e-14
# If that last step still moves a linear predictor by this much, it is running off.
_STILL_MOVING = 1e-2
# A step keeps this part of its promise, less this for rounding, and moves a log shape by at most 1.
_SUFFICIENT, _ROUNDING = 1e-4, 1e-13
# The least curvature of a step's parabola, whose diagonal is 1.
_LEAST_CURVATURE = 1e-10
# With this many failures for each parameter, one stage is enough. Otherwise each has this fraction
# of the penalty before it, and a ridge's path starts as if it had this much lasso.
_AMPLE, _DECLINE, _AS_IF_LASSO = 10, 0.6, 0.01
# At least this many coefficients may enter in one step.
_LEAST_ENTERING = 10
# The scatter has collapsed below this fraction of the empty model's, if the coefficients are at
# least this fraction of the failures or the descent does not end.
_COLLAPSED, _CROWDED = 0.01, 0.5
# A lasso with more columns than rows is on its way there once it keeps this many for each row, and
# one stage has shrunk the scatter to this fraction. The rest of the way would take minutes.
_SATURATED, _SHRUNK = 0.8, 0.3
# A direction in which the loss curves by less than this, for a unit move of the rows, is level.
_LEVEL = 1e-9
# A share whose logit is below this in every row is 0.
_NO_SHARE = -15.0
# As fractions of the scatter, the widths over which a corner of the density is smoothed in turn.
_BANDWIDTHS = (0.1, 0.01, 1e-3, 1e-4)

_COLLAPSE = "The scatter collapses, as the fit passes through the rows one by one. Raise alpha"


class Minimum(NamedTuple):
    """Where a descent ended, in the linear params, and why that is no minimum if it is not."""

    b: Floats
    objective: float
    failure: str | None


def _positive_definite(hessian: Floats) -> Floats:
    """Return a symmetric matrix with a unit diagonal, with any negative curvature turned round."""
    raised = hessian + _LEAST_CURVATURE * np.eye(len(hessian))
    try:
        np.linalg.cholesky(raised - _LEAST_CURVATURE / 2 * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        values, axes = np.linalg.eigh(hessian)
        return np.asarray(
            (axes * (np.abs(values) + _LEAST_CURVATURE * np.abs(values).max())) @ axes.T
        )
    return raised


@dataclass
class _Descent:
    """Proximal Newton steps under one penalty (Lee, Sun and Saunders, 2014)."""

    problem: Problem
    penalty: ElasticNet
    #: The parameters that stay as they are.
    held: Flags
    #: The scatter of the empty model.
    first_spread: float
    iterations: int
    bandwidth: float | None = None

    def params(self, b: Floats) -> Floats:
        return np.exp(b, out=b.copy(), where=self.problem.in_logs)

    def objective(self, point: Point) -> float:
        return point.loss + self.penalty.at(self.params(point.b))

    def _goal(self, point: Point) -> tuple[Floats, float]:
        """Return the least point of the loss's parabola with the penalty, and what it promises."""
        problem, (lasso, ridge), b = self.problem, self.penalty, point.b
        params, in_logs, (low, high) = self.params(b), problem.in_logs, problem.bounds
        # The whole penalty of a positive parameter is smooth in its log.
        slope = np.where(in_logs, (lasso + ridge * params) * params, ridge * b)
        curvature = np.where(in_logs, slope + ridge * params**2, ridge)
        gradient, lasso = problem.gradient(point) + slope, lasso * ~in_logs
        working = self._working_set(b, gradient, lasso)
        full, chosen = problem.hessian(point, working) + np.diag(curvature[working]), working
        while True:
            hessian = full[np.ix_(chosen[working], chosen[working])]
            size = np.sqrt(np.abs(hessian.diagonal()) + np.finfo(float).tiny)
            hessian, goal = _positive_definite(hessian / size / size[:, None]), b.copy()
            least = least_point(
                hessian, gradient[chosen] / size, b[chosen] * size, lasso[chosen] / size
            )
            goal[chosen] = least / size
            outward = chosen & (((b <= low) & (goal < low)) | ((b >= high) & (goal > high)))
            if not outward.any():
                return goal, float(gradient @ (b - goal) + lasso @ (np.abs(b) - np.abs(goal)))
            chosen = chosen & ~outward

    def _working_set(self, b: Floats, gradient: Floats, lasso: Floats) -> Flags:
        """Return the parameters that are not 0, and the most strongly pulled of the others."""
        low, high = self.problem.bounds
        free = ~(self.held | ((b <= low) & (gradient > 0)) | ((b >= high) & (gradient < 0)))
        working = free & ((b != 0) | (lasso == 0))
        excess = np.where(free & ~working, np.abs(gradient) / lasso, 0)
        room = max(working.sum(), self.problem.sample.tally.rows // _AMPLE, _LEAST_ENTERING)
        entering = np.argsort(-excess)[:room]
        working[entering[excess[entering] > 1]] = True
        if working.sum() > MAX_COLUMNS:
            raise ValueError(
                f"Over {MAX_COLUMNS:,} coefficients would be kept, which is the limit. Use a lasso "
                "with a larger alpha, or fewer columns."
            )
        return np.asarray(working)

    def _toward(self, point: Point, goal: Floats, promise: float) -> Point | None:
        """Return the first point on the way back from the goal that keeps some of its promise."""
        step, problem = goal - point.b, self.problem
        reach = np.abs(problem.log_shapes(step)).max()
        inside = np.clip(goal, *problem.bounds)
        whole = min(
            1 / max(reach, 1), np.min((inside - point.b) / step, initial=1, where=inside != goal)
        )
        for fraction in whole * 0.5 ** np.arange(_HALVINGS):
            b = goal if fraction == 1 else point.b + fraction * step
            b = np.where((inside != goal) & np.isclose(b, inside), inside, b)
            new = problem.at(b, self.bandwidth)
            gain = self.objective(point) - self.objective(new)
            smooth = all(np.isfinite(jet.terms.sum()) for jet in new.jets)
            if smooth and gain >= _SUFFICIENT * fraction * promise - _ROUNDING:
                return new
        return None

    def _has_shrunk(self, b: Floats) -> bool:
        return _spread(self.problem, b) < _COLLAPSED * self.first_spread

    def _is_saturated(self, b: Floats, start: Floats) -> bool:
        rows = self.problem.sample.tally.units
        is_lasso = np.all(self.penalty.lasso >= self.penalty.ridge)
        if not is_lasso or len(b) <= rows or np.count_nonzero(b) < _SATURATED * rows:
            return False
        return _spread(self.problem, b) < _SHRUNK * _spread(self.problem, start)

    def __call__(self, start: Floats, tolerance: float) -> Minimum:
        point, failures = self.problem.at(start, self.bandwidth), self.problem.sample.tally.failures
        if not np.isfinite(point.loss):
            return Minimum(
                start,
                np.inf,
                "The log-likelihood is not finite at the start. Check any offset and start_params.",
            )
        failure: str | None = "No minimum was found. Raise alpha, or use another family."
        if self.iterations < _ITERATIONS:
            failure = (
                "The search stopped at maxiter, short of a minimum. Raise it, or leave it out."
            )
        for _ in range(self.iterations):
            tick()
            if self._is_saturated(point.b, start):
                return Minimum(point.b, self.objective(point), _COLLAPSE)
            if np.count_nonzero(point.b) >= _CROWDED * failures and self._has_shrunk(point.b):
                break
            goal, promise = self._goal(point)
            if promise < tolerance:
                if tolerance == _ROUGH:
                    return Minimum(point.b, self.objective(point), None)
                if (failure := self._running_off(point, goal)) is None:
                    return Minimum(np.clip(goal, *self.problem.bounds), self.objective(point), None)
                break
            if (new := self._toward(point, goal, promise)) is None:
                break
            point = new
        if self._has_shrunk(point.b):
            failure = _COLLAPSE
        return Minimum(point.b, self.objective(point), failure)

    def _running_off(self, point: Point, goal: Floats) -> str | None:
        problem, b = self.problem, point.b
        values, moves = (problem.linear_predictors(each) for each in (b, goal - b))
        for j, own in enumerate(problem.sample.layout.predictors):
            if (own.link == "logit" or own.zero) and values[j].max() < _NO_SHARE:
                continue
            spared = (problem.directions == j) & (self.penalty.lasso + self.penalty.ridge == 0)
            # In a Weibull's far tail the steps are short too, so only the curvature shows it.
            is_level = j == SCALE and problem.least_curvature(point, spared) < _LEVEL
            if is_level or np.abs(moves[j]).max() > _STILL_MOVING:
                return (
                    f"There is no finite minimum: the {own.name} runs off in some or all rows, as "
                    "it does where they are all zero or all censored. Penalize every covariate, or "
                    "check the responses."
                )
        return None


def _spread(problem: Problem, b: Floats) -> float:
    family = problem.sample.layout.family
    # The scatter of a count never falls below Poisson's.
    return 1.0 if family.is_count else float(family.spread(np.exp(problem.log_shapes(b).mean())))


def minimize(
    problem: Problem,
    penalty: ElasticNet,
    constants: Floats,
    others: Sequence[Floats] = (),
    maxiter: int | None = None,
) -> Minimum:
    """Follow the path from the empty model, and keep any better end from the ``others``.

    ``constants`` has the value of each constant column, and 0 for the rest.
    """
    intercepts = np.where(penalty.lasso + penalty.ridge == 0, constants, 0)
    centred, shifts = problem.centred(intercepts)

    def moved(b: Floats, sign: int) -> Floats:
        b = b.copy()
        for place, shift in shifts.items():
            b[place] += sign * shift @ b
        return b

    starts, iterations = [moved(b, 1) for b in others], _ITERATIONS if maxiter is None else maxiter
    end = _follow_path(centred, penalty, problem.empty(constants), starts, iterations)
    return end._replace(b=moved(end.b, -1))


def _follow_path(
    problem: Problem, penalty: ElasticNet, guess: Floats, others: list[Floats], iterations: int
) -> Minimum:
    penalized = (penalty.lasso + penalty.ridge > 0) & ~problem.in_logs
    layout, none = problem.sample.layout, np.zeros_like(penalized)
    with quiet():
        spread = _spread(problem, guess)

        def descend(start: Floats, factor: float = 1.0) -> Minimum:
            descent = _Descent(problem, penalty.times(factor), none, spread, iterations)
            end = descent(start, _FINE if factor == 1 else _ROUGH)
            if end.failure not in (None, _COLLAPSE) and layout.kinked:
                for fraction in _BANDWIDTHS:
                    descent.bandwidth = fraction * _spread(problem, end.b)
                    end = descent(end.b, _FINE if factor == 1 else _ROUGH)
                return end._replace(objective=descent.objective(problem.at(end.b, None)))
            return end

        end = _Descent(problem, penalty, penalized, spread, _ITERATIONS)(guess, _ROUGH)
        stable = None
        for factor in _stages(problem, penalty, penalized, end.b):
            end = descend(guess if end.failure else end.b, factor)
            if end.failure == _COLLAPSE:
                break
            stable = factor
        # A share that has vanished on the way, or a shape that has run off, cannot come back.
        others = others + [guess] * bool(layout.components or end.failure not in (None, _COLLAPSE))
        end = min(
            [end, *map(descend, others)],
            key=lambda each: (each.failure is not None, each.objective),
        )
    if end.failure == _COLLAPSE:
        times = "" if stable is None else f": at {stable:.2g} times this one there is a fit"
        return end._replace(failure=f"{_COLLAPSE}{times}.")
    return end


def _stages(problem: Problem, penalty: ElasticNet, penalized: Flags, empty: Floats) -> Floats:
    """Return the multiples of the penalty that lead from the empty model down to 1."""
    if problem.sample.tally.failures >= _AMPLE * len(empty):
        return np.ones(1)
    pull = np.abs(problem.gradient(problem.at(empty, None)))
    first = np.nanmax((pull / (penalty.lasso + _AS_IF_LASSO * penalty.ridge))[penalized], initial=1)
    return np.asarray(_DECLINE ** -np.arange(np.ceil(np.log(first) / -np.log(_DECLINE)), -1.0, -1))
