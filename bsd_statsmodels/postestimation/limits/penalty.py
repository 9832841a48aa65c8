"""Points of a profile likelihood, found by penalizing a target's distance from a goal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers, quiet
from ...fit.maximizer import Maximizer
from ...fit.record import Fit
from ...fit.search import search
from ...likelihood.component import Search
from ...likelihood.sums import BlockSums, Likelihood
from ...optimize.objective import FLAT, MAXIMUM, Derivatives, Objective, Solution

#: A penalty this many times as stiff as the likelihood brings an ascent within 1% of its goal.
STIFFNESS = 100.0
#: One that ends too far off is stiffened by this factor, up to this limit.
STIFFENING, STIFFEST = 30.0, 1e8
#: Another mode must lower the signed root by this much to count.
OTHER_MODE = 1e-5
#: An estimate on its bound has no standard error, and this stands in to scale the search.
ERROR_ON_BOUND = 0.5
# A goal this far from its estimate, on the link's scale, may be nearer to another start.
_FAR_GOAL = 3.0
# From this far, an ascent is not worth trying if there is a nearer start.
_OUT_OF_REACH = 50.0
# The penalty is too weak if a second ascent leaves more than this fraction of the first one's miss.
_SLOW = 0.1
#: In standard errors; it leaves an error near 1e-8 in a profile.
FINE_SLACK = 2e-4


class Penalties(NamedTuple):
    """For each ascent: its target, the goal, the stiffness, and whose data it has."""

    cells: Integers
    goal: Floats
    stiffness: Floats
    replicates: Integers

    def take(self, which: Integers) -> Penalties:
        """Return the penalties of some ascents."""
        return Penalties._make(values[which] for values in self)


class ProfileObjective(Likelihood):
    """The log-likelihood less stiffness / 2 * (target - goal)**2, for each of a batch of penalties.

    Its maximum is also the likelihood's highest point among all with the same value of the
    target. So it lies exactly on the profile, near the goal, without a constraint to solve.
    """

    def __init__(self, plain: Likelihood, targets: Objective, penalties: Penalties) -> None:
        super().__init__(plain.layout, plain.tally)
        self.plain, self.targets, self.penalties = plain, targets, penalties

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        return self.plain.total(sums, *args)

    @property
    def factors(self) -> Sequence[tuple[Likelihood, slice]]:
        return self.plain.factors

    def coarsened(self) -> Likelihood:
        plain = self.plain.coarsened()
        return (
            self if plain is self.plain else ProfileObjective(plain, self.targets, self.penalties)
        )

    def without_effects(self, x: Floats | None = None) -> Likelihood | None:
        if x is not None:  # that is for the data's own search
            return None
        plain = self.plain.without_effects()
        return plain and ProfileObjective(plain, self.targets, self.penalties)

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        cells, goal, stiffness, data = self.penalties.take(replicates)
        plain, target = self.plain.evaluate(x, data, bandwidth), self.targets(x, cells)
        with quiet():
            miss, outer = target.value - goal, target.gradient[:, None]
            curvature = outer * target.gradient[:, :, None] + miss[:, None, None] * target.hessian
            return Derivatives(
                plain.value - stiffness / 2 * miss**2,
                plain.gradient - (stiffness * miss)[:, None] * target.gradient,
                plain.hessian - stiffness[:, None, None] * curvature,
            )


def start_of(fit: Fit) -> Floats:
    """Return the estimates, moved off any bound that a profile could not leave."""
    x = fit.x
    for component in fit.layout.vanished(x):
        x, _ = component.off_bound(fit.layout, x)
    return x


def estimates(
    fit: Fit, targets: Objective, cells: Integers, robust: bool = False
) -> tuple[Floats, Floats]:
    """Return the targets at the fit and their standard errors, by default under the model."""
    layout, cov = fit.layout, fit.linear_cov(robust)
    centre, gradient, _ = targets(np.tile(start_of(fit), (len(cells), 1)), cells)
    with quiet():
        linear = gradient @ layout.from_linear
        variance = np.sum(linear @ cov * linear, axis=1)
        for component in layout.vanished(fit.x):
            _, error = component.off_bound(layout, fit.x)
            for role in component.held_on_bound(layout):
                variance += np.sum((error * gradient[:, layout[role].part]) ** 2, axis=1)
        stuck = np.sum((ERROR_ON_BOUND * linear[:, fit.on_bound]) ** 2, axis=1)
        errors = np.sqrt(np.where(variance == 0, stuck, variance))
        if fit.edge is not None:  # what runs off has no Wald error, but its profile needs a scale
            scale = np.nan if robust else ERROR_ON_BOUND * fit.edge.moves(gradient)
            errors = np.where(fit.runs_off(linear), scale, errors)
        return centre, errors


def running_off(fit: Fit, targets: Objective, cells: Integers) -> Flags:
    """Return which targets an edge leaves open."""
    if fit.edge is None:
        return np.zeros(len(cells), dtype=bool)
    gradient = targets(np.tile(start_of(fit), (len(cells), 1)), cells).gradient
    return fit.runs_off(gradient @ fit.layout.from_linear)


class SignedRoots(NamedTuple):
    """Signed roots of the likelihood ratio, with the points of the profile that give them."""

    value: Floats
    #: Where an ascent has not settled, this is the estimate.
    x: Floats


def signed_roots(
    fit: Fit,
    targets: Objective,
    cells: Integers,
    goal: Floats,
    nearby: Floats | None = None,
    widely: bool = True,
    slack: float = FINE_SLACK,
) -> SignedRoots:
    """Return the signed root against each target's goal. Each may start from a point ``nearby``.

    Unless it looks ``widely`` for other maxima, the root can be too large, but never too small.
    """
    centre, error = estimates(fit, targets, cells)
    owners, starts, reached = _starts(fit, targets, cells, goal, centre, nearby)
    # The error at the estimates says little of a target that starts far from its value there.
    error = np.where(_distance(reached, centre[owners]) > _FAR_GOAL, ERROR_ON_BOUND, error[owners])
    usable = (error > 0) & np.isfinite(reached)
    height, x = np.full(len(cells), -np.inf), np.tile(start_of(fit), (len(cells), 1))
    if (owners := owners[usable]).size:
        stiffness = STIFFNESS / error[usable] ** 2
        penalties = Penalties(cells[owners], goal[owners], stiffness, np.zeros_like(owners))
        penalized = ProfileObjective(fit.sample.likelihood, targets, penalties)
        end = heights(fit, penalized, slack, widely, starts[usable])
        height[owners] = np.nan
        np.fmax.at(height, owners, end.value)
        best = (end.value == height[owners]) & np.isin(end.status, (MAXIMUM, FLAT))
        x[owners[best]] = end.x[best]
    size = np.sqrt(2 * np.maximum(fit.llf - height, 0))
    return SignedRoots(np.copysign(size, centre - goal), x)


def _distance(value: Floats, other: Floats) -> Floats:
    with quiet():
        return np.asarray(np.nan_to_num(np.abs(value - other), nan=np.inf, posinf=np.inf))


def _starts(
    fit: Fit,
    targets: Objective,
    cells: Integers,
    goal: Floats,
    centre: Floats,
    nearby: Floats | None,
) -> tuple[Integers, Floats, Floats]:
    """Return the ascents toward the goals: whose each is, its start, and its target there.

    A far goal gets a second start from the components. That may lie on a lower mode, so the first
    is kept too, unless it is out of reach.
    """
    layout, x = fit.layout, start_of(fit)
    owners, starts, reached = np.arange(len(cells)), np.tile(x, (len(cells), 1)), centre.copy()

    def nearer(which: Integers, points: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the cells that do better from one of their line of points, with the best."""
        values = targets(points.reshape(-1, len(x)), cells[which].repeat(points.shape[1])).value
        values = np.c_[reached[which], values.reshape(which.size, -1)]
        best = _distance(values, goal[which, None]).argmin(axis=1)
        lines = np.flatnonzero(best)
        return which[lines], points[lines, best[lines] - 1], values[lines, best[lines]]

    if nearby is not None and (moved := np.flatnonzero(np.any(nearby != x, axis=1))).size:
        which, starts[which], reached[which] = nearer(moved, nearby[moved, None])
    others = [start for each in layout.having(Search) for start in each.profile_starts(layout, x)]
    if not others or not (far := np.flatnonzero(_distance(reached, goal) > _FAR_GOAL)).size:
        return owners, starts, reached
    which, points, values = nearer(
        far, np.tile(layout.feasible(np.array(others)), (far.size, 1, 1))
    )
    kept = ~np.isin(owners, which) | (_distance(reached, goal) < _OUT_OF_REACH)
    return np.r_[owners[kept], which], np.r_[starts[kept], points], np.r_[reached[kept], values]


def heights(
    fit: Fit,
    penalized: ProfileObjective,
    slack: float,
    widely: bool = False,
    starts: Floats | None = None,
) -> Solution:
    """Return the profile's point at each goal, ascending from the fit's estimates.

    Each ascent ends within ``slack`` standard errors of its goal, and the profile's slope covers
    the rest, so the error of its value is about ``slack**2 / 2``. One that falls short aims past
    its goal by as much, which is the method of multipliers. ``widely`` looks for other maxima too.
    """
    penalties, initial = penalized.penalties, fit.layout.coordinates(fit.initial)
    count, allowed = len(penalties.goal), slack * np.sqrt(STIFFNESS / penalties.stiffness)
    x = np.tile(start_of(fit), (count, 1)) if starts is None else starts
    which, slope, last_miss = np.arange(count), np.zeros(count), np.full(count, np.inf)
    found, stiffer = None, np.ones(count)
    while which.size:
        own = penalties.take(which)
        stiffness = own.stiffness * stiffer
        now = own._replace(goal=own.goal - slope / stiffness, stiffness=stiffness)
        aimed = ProfileObjective(penalized.plain, penalized.targets, now)
        maximizer = Maximizer(aimed, initial, needs_curvature=widely)
        end = search(maximizer, x) if widely else maximizer(x, np.arange(which.size))
        with quiet():
            miss = penalized.targets(end.x, now.cells).value - own.goal
            slope = slope + stiffness * miss
            end.value += slope**2 / (2 * stiffness) - slope * miss
        if found is None:
            found = end
        else:
            found[which] = end
        stiffer = stiffer * np.where(np.abs(miss) > _SLOW * last_miss, STIFFENING, 1)
        missed = np.isfinite(miss) & (np.abs(miss) > allowed[which])
        going = missed & (STIFFNESS * stiffer <= STIFFEST)
        which, x, slope, stiffer = which[going], end.x[going], slope[going], stiffer[going]
        last_miss = np.abs(miss[going])
    assert found is not None
    return found
