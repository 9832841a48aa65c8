"""Profile-likelihood limits of a parameter."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats
from ...fit.climb import Climber
from ...fit.record import Fit
from ...fit.search import best_of_each
from ...fit.start import restarts
from ...likelihood.blocks import ONLY
from ...optimize.objective import INVALID
from ...optimize.subspace import Subspace
from .calibration import CriticalRoots
from .penalty import OTHER_MODE, start_of

# Past a factor of e**40 in scale or shape, a limit is as good as absent.
_FARTHEST = 40.0
# No step is longer than this, so that each climb starts near its maximum.
_LONGEST_STEP = 2.0
# The signed root is solved for to this.
_ROOT_TOLERANCE = 1e-7
# A bracket this narrow, in standard errors, holds a jump of the profile.
_BRACKET_TOLERANCE = 1e-9
_STEPS = 100


@dataclass(frozen=True)
class _Point:
    """The profile at some distance from the estimate."""

    #: The root of twice the drop in log-likelihood, and its slope in the distance.
    root: float
    slope: float
    x: Floats


def parameter_limits(fit: Fit, which: int, roots: CriticalRoots) -> Floats:
    """Return where the profile log-likelihood of one parameter has dropped far enough."""
    if fit.layout.fixed[which]:
        return fit.params[[which, which]]
    profile = _Profile(fit, which)
    limits = np.array([profile.limit(side, roots.at(side)[which]) for side in (-1, 1)])
    return np.exp(limits) if fit.layout.natural[which] else limits


class _Profile:
    """The highest likelihood at each value of one linear parameter."""

    def __init__(self, fit: Fit, which: int) -> None:
        layout, self.fit, self.which = fit.layout, fit, which
        self.start = start_of(fit)
        # Distances are measured in the solver's coordinates, along this normal.
        direction = layout.to_linear[which] @ layout.free_axes() @ layout.free_axes().T
        self.length = float(np.linalg.norm(direction))
        self.normal, self.estimate = (
            direction / self.length,
            float(layout.to_linear[which] @ self.start),
        )
        self.centre, self.held = float(self.start @ self.normal), Subspace(self.normal[None])
        initial = layout.coordinates(fit.initial)
        others = [] if layout.subspace is None else list(layout.subspace.normals)
        both = Subspace(np.array([self.normal, *others]))
        self.climb = Climber(fit.sample.likelihood, initial, subspace=both)
        error = np.sqrt(fit.linear_cov(robust=False)[which, which]) / self.length
        self.error = float(error) if error > 0 else _LONGEST_STEP / 4

    def at(self, distance: float, side: int, start: Floats, widely: bool) -> _Point:
        """Maximize at one value, from ``start`` and, if ``widely``, from the restarts too."""
        others = list(restarts(self.climb.likelihood, self.climb.initial)) if widely else []
        starts = self.held.project(
            np.array([start, *others]), np.array(self.centre + side * distance)
        )
        end = best_of_each(self.climb(starts, ONLY.repeat(len(starts))), len(starts))[0]
        if end.status == INVALID:
            return _Point(np.inf, np.nan, start)
        root = float(np.sqrt(max(2 * (self.fit.llf - float(end.value)), np.finfo(float).tiny)))
        return _Point(root, -side * float(end.gradient @ self.normal) / root, end.x)

    def limit(self, side: int, target: float) -> float:
        """Solve root = ``target`` on one side by Newton's method, within a bracket."""
        bounds = self.fit.layout.bounds
        end = side * np.inf if bounds is None else float(bounds[side > 0][self.which])
        if side < 0:
            end = max(
                end,
                *(
                    p.least
                    for p in self.fit.layout.predictors
                    if self.which in range(p.place, p.part.stop)
                ),
            )
        room = min(abs(end - self.centre), _FARTHEST)
        if target in (0, np.inf):
            return end if target else self.estimate
        if room == 0:
            return end
        inside, outside, start, widely = 0.0, np.inf, self.start, False
        distance = min(target * self.error, room, _LONGEST_STEP)
        for _ in range(_STEPS):
            point = self.at(distance, side, start, widely)
            closed = outside - inside < _BRACKET_TOLERANCE * self.error
            if closed or abs(point.root - target) < _ROOT_TOLERANCE:
                # Before accepting, see whether another mode is higher here.
                if widely or self.at(distance, side, point.x, True).root > point.root - OTHER_MODE:
                    break
                widely, outside, start = True, np.inf, point.x
                continue
            if point.root >= target:
                outside = distance
            elif distance >= room:
                return end
            else:
                inside, start = distance, point.x
            guess = distance + (target - point.root) / point.slope if point.slope > 0 else np.inf
            if outside == np.inf:
                farthest = fallback = min(inside + _LONGEST_STEP, 2 * inside, room)
            else:
                farthest, fallback = outside, (inside + outside) / 2
            distance = guess if inside < guess < farthest else fallback
        return self.estimate + side * distance * self.length
