"""Profile-likelihood limits of predictions and parameters, solved as a batch."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Flags, Floats, Integers, Numbers, quiet, spans
from ..._utils.progress import progress_bar
from ...fit.maximizer import Maximizer
from ...fit.record import Fit
from ...fit.search import search
from ...likelihood.component import Bounded
from ...optimize.objective import FLAT, MAXIMUM, Objective
from .calibration import CriticalRoots
from .penalty import (
    FINE_SLACK,
    STIFFENING,
    STIFFEST,
    STIFFNESS,
    Penalties,
    ProfileObjective,
    estimates,
    running_off,
    signed_roots,
    start_of,
)
from .targets import ParameterTargets

# A weak penalty jumps over a bend of the profile: its ends are then this many times as far apart as
# their goals.
_JUMP = 4.0
# A limit more than this far from its estimate, on the link's scale, is as good as absent: a factor
# of e**40.
_FARTHEST = 40.0
# No limit is called absent until the search is this many times as far out as Wald's limit.
_WALD_LIMITS = 4.0
# The profile of what runs off is level for as far as the search went, which is at most this.
_LENGTH_OF_EDGE = 200.0
# The profile has levelled off if doubling the distance adds less than this to its root.
_PLATEAU = 1e-3
# The root is solved for to this, or the distance to this fraction of itself.
_ROOT_TOLERANCE, _BRACKET_TOLERANCE = 1e-7, 1e-7
# A likelihood of integrals is known only to its noise, and these many times that take their place.
_NOISES_IN_ROOT, _NOISES_IN_BRACKET = 10, 1e4
_STEPS = 80
# Limits solved together.
_BATCH = 64


class _Points(NamedTuple):
    """Points of the profiles."""

    x: Floats
    #: The target's distance from its estimate.
    reached: Floats
    #: The root of twice the drop in log-likelihood.
    root: Floats
    settled: Flags


@dataclass(frozen=True)
class Profile:
    """The highest likelihood at each value of each of a table of targets."""

    fit: Fit
    targets: Objective
    #: Whether to warn of limits that could not be found.
    warns: bool = True

    def limits(self, link: Floats, side: int, roots: Floats, room: Numbers = np.inf) -> Floats:
        """Return where the profile has dropped to its root on one side of each finite ``link``.

        Each limit is known to lie within ``room`` of its estimate.
        """
        self.fit.require_maximum("A profile limit")
        limits, cells = link.flatten(), np.flatnonzero(np.isfinite(link))
        with progress_bar(cells.size, "profiles") as advance, quiet():
            for part in spans(cells.size, _BATCH):
                some = cells[part]
                within = np.broadcast_to(room, limits.shape)[some]
                limits[some] = _Branch(self.fit, self.targets, some, side, within).limits(
                    roots[part]
                )
                advance(some.size)
        if self.warns and (lost := np.isnan(limits[cells]).sum()):
            warn(
                f"The profile could not be followed to {lost:,} limits, which are NaN. The data "
                "say little there. Ask nearer the data, or simplify the model.",
                ConvergenceWarning,
            )
        return limits.reshape(link.shape)


def parameter_limits(
    fit: Fit, chosen: Integers, roots: CriticalRoots, warns: bool = True
) -> Floats:
    """Return each parameter's two limits, within its range. Only those ``chosen`` are sought."""
    layout, targets = fit.layout, ParameterTargets(fit.layout)
    profile, estimate = Profile(fit, targets, warns), targets.at(start_of(fit))
    estimate[~np.isin(np.arange(layout.size), chosen)] = np.nan
    mirrors, ends = np.full((2, layout.size), np.inf), np.empty((2, layout.size))
    for predictor in layout.predictors:
        mirrors[0, predictor.part] = predictor.least
        ends[:, predictor.part] = np.reshape(predictor.linear_bounds, (2, 1))
    mirrors[:, layout.angles] = [[-np.pi / 2], [np.pi / 2]]
    # The likelihood is mirrored at a group_sd of 0 and the like, so no search may pass there.
    is_within = _within_limits(fit, chosen, roots, mirrors)

    lower, upper = (
        profile.limits(
            np.where(own, side * np.inf, estimate),
            side,
            roots.at(side)[~own[chosen]],
            side * (mirror - estimate),
        )
        for side, own, mirror in zip((-1, 1), is_within, mirrors, strict=True)
    )
    limits = layout.unlinked(np.clip(np.clip([lower, upper], *mirrors), *ends)).T
    return np.where(layout.fixed[:, None], fit.params[:, None], limits)


def _within_limits(fit: Fit, chosen: Integers, roots: CriticalRoots, values: Floats) -> Flags:
    """Return whether a line of low values, and one of high ones, lie within the limits."""
    layout, targets = fit.layout, ParameterTargets(fit.layout)
    needed, found = np.full(values.shape, np.nan), np.zeros(values.shape, dtype=bool)
    needed[:, chosen], is_linked = [roots.lower, roots.upper], np.zeros(layout.size, dtype=bool)

    def test(asked: Flags, widely: bool = False, slack: float = np.inf) -> None:
        side, cells = np.nonzero(asked & np.isfinite(values + needed) & ~found)
        if cells.size:
            roots = signed_roots(fit, targets, cells, values[side, cells], None, widely, slack)
            found[side, cells] = np.abs(roots.value) <= needed[side, cells]

    for _, part in layout.links:
        is_linked[part] = True
    test(~is_linked, widely=True, slack=FINE_SLACK)
    # A linked deviation has a cone at 0, which no ascent may aim past. There any correlation will
    # do.
    test(is_linked & ~layout.angles)
    for _, part in layout.links:
        found[:, part] |= layout.angles[part] & found[0, part].any()
    test(layout.angles)
    return found


@dataclass
class _Bracket:
    """For each target, the nearest known point on one side of its limit."""

    #: How far its goal is from the estimate, and how far the point itself.
    goal: Floats
    reached: Floats

    def move(self, which: Integers, goal: Floats, reached: Floats) -> None:
        self.goal[which], self.reached[which] = goal, reached


class _Branch:
    """One side of some targets' profiles. Distances from the estimate are in standard errors."""

    def __init__(
        self, fit: Fit, targets: Objective, cells: Integers, side: int, room: Floats
    ) -> None:
        self.fit, self.targets, self.cells, self.side = fit, targets, cells, side
        self.x, self.initial = (
            np.tile(start_of(fit), (len(cells), 1)),
            fit.layout.coordinates(fit.initial),
        )
        self.centre, self.error = estimates(fit, targets, cells)
        self.room = room / self.error
        #: The distance within which a level profile may yet fall.
        self.plateau = np.where(running_off(fit, targets, cells), _LENGTH_OF_EDGE, 0)
        self.goal, self.stiffness = np.zeros(len(cells)), np.full(len(cells), STIFFNESS)

    def limits(self, roots: Floats) -> Floats:
        """Follow the estimate's own mode out, then go on from there if another mode is higher."""
        at_estimate = (self.error == 0) | (roots == 0)
        distance = np.select([at_estimate, roots == np.inf], [0.0, np.inf], np.nan)
        self.goal[:] = np.where(roots < self.room, roots, self.room / 2)
        for widely in (False, True):
            which = np.flatnonzero((self.error > 0) & ~at_estimate & ~np.isinf(distance))
            distance[which] = self._solve(roots, which, widely)[which]
        return cast(Floats, self.centre + self.side * distance * self.error)

    def _ascend(self, which: Integers, widely: bool) -> _Points:
        plain, centre, error = self.fit.sample.likelihood, self.centre[which], self.error[which]
        goal, stiffness = centre + self.side * self.goal[which] * error, self.stiffness[which]
        penalties = Penalties(self.cells[which], goal, stiffness / error**2, np.zeros_like(which))
        penalized = ProfileObjective(plain, self.targets, penalties)
        maximizer = Maximizer(penalized, self.initial, needs_curvature=widely)
        starts = self.x[which]
        end = search(maximizer, starts) if widely else maximizer(starts, np.arange(len(which)))
        drop = self.fit.llf - plain.evaluate(end.x, penalties.replicates).value
        return _Points(
            x=end.x,
            reached=self.side * (self.targets(end.x, penalties.cells).value - centre) / error,
            root=np.sqrt(2 * np.maximum(drop, 0)),
            settled=np.isin(end.status, (MAXIMUM, FLAT)),
        )

    def _solve(self, roots: Floats, which: Integers, widely: bool) -> Floats:
        """Return the limits' distances, by the secant method within a bracket; NaN if not found."""
        count, noise = len(self.goal), self.fit.layout.noise
        root_tolerance = max(_ROOT_TOLERANCE, _NOISES_IN_ROOT * noise)
        bracket_tolerance = max(_BRACKET_TOLERANCE, _NOISES_IN_BRACKET * noise)
        inside, outside = _Bracket(*np.zeros((2, count))), _Bracket(*np.tile(self.room, (2, 1)))
        distance, (last_goal, last_root) = np.full(count, np.nan), np.zeros((2, count))
        for _ in range(_STEPS):
            if not which.size:
                break
            goal, root, point = self.goal[which], roots[which], self._ascend(which, widely)
            short, rise = point.root < root, point.root - last_root[which]
            reached = np.where(point.settled, point.reached, np.nan)
            inside.move(which[short], goal[short], point.reached[short])
            outside.move(which[~short], goal[~short], reached[~short])
            low, high = inside.goal[which], outside.goal[which]

            found = (np.abs(point.root - root) < root_tolerance) & point.settled
            # Integrals fail far out on a ridge, so there a profile that turns back is left.
            levelled = (goal >= 2 * last_goal[which]) & ((rise if noise else abs(rise)) < _PLATEAU)
            far = levelled | (point.reached * self.error[which] > _FARTHEST)
            endless = far & (high == np.inf) & (goal > _WALD_LIMITS * root + self.plateau[which])
            endless = endless & ~found | (short | found) & self._is_at_end(which, point.x)
            closed = high - low < bracket_tolerance * goal  # its far end is the safe one
            ends = [np.full(which.size, np.inf), reached, outside.reached[which]]
            distance[which] = np.select([endless, found, closed], ends, np.nan)
            self.x[which[short | found]] = point.x[short | found]

            secant = goal + (root - point.root) * (goal - last_goal[which]) / rise
            last_goal[which], last_root[which] = goal, point.root
            going = ~(found | endless | closed)
            which = which[going]
            self.goal[which] = _within(secant, low, high)[going]
            self._stiffen_at_jumps(which, inside, outside)
        return distance

    def _is_at_end(self, which: Integers, x: Floats) -> Flags:
        """Return whether a single shape has all but reached a bound, and so does reach it."""
        layout, at_end = self.fit.layout, np.zeros(which.size, dtype=bool)
        if isinstance(self.targets, ParameterTargets) and not layout.shape.columns:
            for component in layout.having(Bounded):
                bound = component.onto_bound(layout, x)
                at_end |= (
                    self.side * layout.shape.mean(bound - component.released(layout, bound)) > 0
                )
        return np.asarray(at_end & (self.cells[which] == layout.shape.place))

    def _stiffen_at_jumps(self, which: Integers, inside: _Bracket, outside: _Bracket) -> None:
        """Aim a stiffer penalty at the middle of each jump; the old goals then bracket nothing."""
        gap = outside.reached[which] - inside.reached[which]
        jumps = gap > _JUMP * (outside.goal[which] - inside.goal[which])
        which = which[jumps & (self.stiffness[which] < STIFFEST)]
        self.stiffness[which] *= STIFFENING
        self.goal[which] = (inside.reached[which] + outside.reached[which]) / 2
        inside.goal[which], outside.goal[which] = inside.reached[which], self.room[which]


def _within(guess: Floats, low: Floats, high: Floats) -> Floats:
    """Return the guess if it is in the bracket, else its middle. An open one at most doubles."""
    bracketed = high < np.inf
    usable = (low < guess) & (guess < np.where(bracketed, high, 2 * low))
    return np.where(usable, guess, np.where(bracketed, (low + high) / 2, 2 * low))
