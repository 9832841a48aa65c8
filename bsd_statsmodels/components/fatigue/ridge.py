"""Coordinates that straighten the ridge on which the intercept, slope and limit trade off.

As the limit moves, curves that fit about equally well keep their height and their steepness in the
middle of the data. So those two stand in for the intercept and the slope.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats
from ...likelihood.layout import Layout
from ...optimize.reparametrization import Reparametrization
from .curve import LIMIT, SLOPE

# A constraint's normal is taken to miss a direction if their product is below this fraction.
_PERPENDICULAR = 1e-9


@dataclass(frozen=True)
class StraightRidge(Reparametrization):
    """The slope is the steepness times the excess; the level is the height less slope * its log."""

    slope: int
    limit: int
    #: The direction of x that adds 1 to every log scale, or 0 if it is not free.
    level: Floats
    #: Whether the slope is free.
    steepens: bool
    #: The middle of the failures' stresses and their spread, in the limit's unit.
    middle: float
    spread: float
    log_unit: float

    @classmethod
    def of(cls, layout: Layout, middle: float, spread: float) -> StraightRidge:
        """Return the map that leaves alone whatever the layout's constraints involve."""
        slope, limit, axes = layout[SLOPE].place, layout[LIMIT], np.eye(layout.size)

        def is_free(direction: Floats) -> bool:
            if layout.subspace is None:
                return True
            normals = layout.subspace.normals
            lengths = np.linalg.norm(normals, axis=1)
            return bool(np.all(np.abs(normals @ direction) < _PERPENDICULAR * lengths))

        level = layout.scale.with_value(np.zeros(layout.size), 1.0)
        level *= layout.scale.whitening.has_constant and is_free(level)
        steepens, unit = bool(level.any()) and is_free(axes[slope]), limit.unit
        return cls(slope, limit.place, level, steepens, middle / unit, spread / unit, np.log(unit))

    def _factors(self, u: Floats) -> tuple[Floats, Floats]:
        """Return what turns the steepness into the slope, and into the level's drop.

        Each has its value and two derivatives in the limit, along the first axis.
        """
        # The excess at the middle stress, kept positive where a random limit's median passes that.
        gap = self.middle - u[:, self.limit]
        root = np.hypot(gap, self.spread)
        excess = (gap + root) / 2
        log = np.array([np.log(excess) + self.log_unit, -1 / root, -gap / root**3])
        if not self.steepens:
            return np.array([1.0, 0, 0])[:, None] * np.ones_like(gap), log
        size = np.array([excess, -excess / root, self.spread**2 / (2 * root**3)])
        rate = size[1] * log[0] + size[0] * log[1]
        curvature = size[2] * log[0] + 2 * size[1] * log[1] + size[0] * log[2]
        return size, np.array([size[0] * log[0], rate, curvature])

    def to_x(self, u: Floats) -> Floats:
        (size, drop), steepness = self._factors(u), u[:, self.slope]
        x: Floats = u - np.outer(steepness * drop[0], self.level)
        x[:, self.slope] = steepness * size[0]
        return x

    def from_x(self, x: Floats) -> Floats:
        size, drop = self._factors(x)
        steepness = x[:, self.slope] / size[0]
        u: Floats = x + np.outer(steepness * drop[0], self.level)
        u[:, self.slope] = steepness
        return u

    def jacobian(self, u: Floats) -> Floats:
        (size, drop), steepness = self._factors(u), u[:, self.slope]
        jacobian = np.tile(np.eye(u.shape[1]), (len(u), 1, 1))
        jacobian[:, :, self.slope] -= np.outer(drop[0], self.level)
        jacobian[:, :, self.limit] -= np.outer(steepness * drop[1], self.level)
        jacobian[:, self.slope, self.slope] = size[0]
        jacobian[:, self.slope, self.limit] = steepness * size[1]
        return jacobian

    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        size, drop = self._factors(u)
        pull = gradient[:, self.slope] * size - (gradient @ self.level) * drop
        curvature = np.zeros((*u.shape, u.shape[1]))
        curvature[:, self.slope, self.limit] = curvature[:, self.limit, self.slope] = pull[1]
        curvature[:, self.limit, self.limit] = u[:, self.slope] * pull[2]
        return curvature

    def with_limits(self, x: Floats, limits: Floats) -> Floats:
        """Return the points on the ridge through ``x`` that have these limits, in their unit."""
        u = np.tile(self.from_x(x[None]), (len(limits), 1))
        u[:, self.limit] = limits
        return self.to_x(u)
