"""The bound on the ratio of the two populations' scatters.

With exact times, the likelihood rises without end as one population shrinks onto one point. So the
two scatters of log T may differ by at most a fixed factor (Hathaway, 1985).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Flags, Floats
from ...likelihood.layout import Layout
from ...optimize.objective import Bounds, Objective, Settings, Solution
from ...optimize.reparametrization import Reparametrization, Solver

LARGEST_RATIO = 20
# A log ratio this near to its bound is on it.
_ROUNDING = 1e-9
# On the bound, the ratio is given this many times the largest curvature, so errors take it as
# fixed.
_STIFFNESS = 1e7


def power_of_shape(layout: Layout) -> float:
    """Return the power of the first shape to which the scatter is proportional."""
    return 0.5 if layout.family.is_count else math.log(layout.family.spread(math.e))


def _room(layout: Layout) -> float:
    """Return how far apart the two log shapes may be."""
    return math.log(LARGEST_RATIO) / abs(power_of_shape(layout))


def applies(layout: Layout) -> bool:
    """Return whether there is a bound. Counts need none, and fixed shapes are the caller's."""
    return not (layout.family.is_count or layout.fixed[_places(layout)].all())


def _places(layout: Layout) -> list[int]:
    return [layout.shape.place, layout["low_shape"].place]


def is_on_bound(layout: Layout, x: Floats) -> Flags:
    """Return whether the scatters differ by as much as they may."""
    if not applies(layout):
        return np.zeros(x.shape[:-1], dtype=bool)
    return np.asarray(np.ptp(x[..., _places(layout)], axis=-1) > _room(layout) - _ROUNDING)


class BoundedRatio(Reparametrization):
    """Coordinates in which one free log shape is its distance from the other, which has bounds."""

    def __init__(self, layout: Layout) -> None:
        other, self._place = sorted(_places(layout), key=lambda place: not layout.fixed[place])
        self._layout, self._to_x = layout, np.eye(layout.size)
        self._to_x[self._place, other] = 1
        self._from_x = np.linalg.inv(self._to_x)

    def to_x(self, u: Floats) -> Floats:
        return u @ self._to_x.T

    def from_x(self, x: Floats) -> Floats:
        return x @ self._from_x.T

    def jacobian(self, u: Floats) -> Floats:
        return np.broadcast_to(self._to_x, (len(u), *self._to_x.shape))

    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        return np.zeros(())

    def maximize(
        self, solve: Solver, objective: Objective, start: Floats, settings: Settings
    ) -> Solution:
        ends = np.array(settings.bounds or np.outer([-np.inf, np.inf], np.ones(self._layout.size)))
        ends[:, self._place] = -_room(self._layout), _room(self._layout)
        end = super().maximize(solve, objective, start, replace(settings, bounds=Bounds(*ends)))
        pressed, normal = is_on_bound(self._layout, end.x), self._from_x[self._place]
        largest = np.abs(end.hessian[pressed][:, normal != 0][..., normal != 0]).max(
            axis=(1, 2), keepdims=True
        )
        end.hessian[pressed] -= _STIFFNESS * (1 + largest) * np.outer(normal, normal)
        return end
