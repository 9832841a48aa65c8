"""Families in which Z = h(Y) / shape, or h(Y) * shape, has a standard distribution G.

P(y0 <= Y < y1) = G(z1) - G(z0)
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers, Shapes
from .base import Family
from .jets import SCALE, SECOND, SHAPE, Jet

# The log of a probability above this has no relative precision in closed form.
_NEARLY_CERTAIN = 0.999
# Below this a difference of tails is near underflow.
_SMALLEST_MASS = 1e-280
# Any finite stand-in for an infinite slope, where the density is exactly 0.
_STEEPEST = 1e100


class InZ(NamedTuple):
    """A log-probability of Z, with derivatives in z and in r, the log of a second shape."""

    value: Floats
    dz: Numbers = 0.0
    dzz: Numbers = 0.0
    dr: Numbers = 0.0
    dzr: Numbers = 0.0
    drr: Numbers = 0.0


class Standardized(Family):
    """The chain rule from Z to the parameters. A family gives Z's density, tail and quantile."""

    #: h'' / h: 0 where h is the identity.
    relative_curvature = 0.0
    #: Outside this range of z the density underflows; used with ``z_mass``.
    z_range = (-np.inf, np.inf)

    @abstractmethod
    def z_density(self, z: Floats, shapes: Shapes, directions: int) -> InZ:
        """Return the log density of Z."""

    @abstractmethod
    def z_tail(self, z: Floats, shapes: Shapes, directions: int) -> tuple[Flags, InZ]:
        """Return whether the smaller tail is the upper one, and its log."""

    def z_mass(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return P(z[0] < Z < z[1]), and the density and its log slope at both ends.

        Only a family with ``has_fast_tails`` needs this.
        """
        raise NotImplementedError

    def standardize(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """Return z and dz/dy."""
        z_per_y = 1 / shape if self.widens > 0 else shape
        return y * z_per_y, z_per_y

    def spread(self, shape: Numbers) -> Numbers:
        return shape if self.widens > 0 else 1 / shape

    def log_density(self, y: Floats, shapes: Shapes, directions: int) -> Jet:
        z, z_per_y = self.standardize(y, shapes[0])
        jet = self.chain_rule(z, z_per_y, self.z_density(z, shapes, directions), directions)
        # The rest is the log of the Jacobian dz/dy.
        jet.value[...] += np.log(z_per_y)
        if directions:
            jet.slope(SHAPE)[...] -= self.widens
            if self.relative_curvature:
                log_slope = self.relative_curvature * z / z_per_y
                jet.slope(SCALE)[...] -= log_slope
                jet.curvature(SCALE, SCALE)[...] += self.relative_curvature - log_slope * log_slope
        return jet

    def small_tail(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        z, z_per_y = self.standardize(y, shapes[0])
        upper, tail = self.z_tail(z, shapes, directions)
        return upper, self.chain_rule(z, z_per_y, tail, directions)

    def closed_form(
        self, ends: Floats, width: Floats, shapes: Shapes, directions: int
    ) -> Jet | None:
        if not self.has_fast_tails:
            return None
        z, z_per_y = self.standardize(ends, shapes[0])
        # Where these bounds bite the density is exactly 0; they only keep 0 * inf away.
        np.maximum(z, self.z_range[0], out=z)
        np.minimum(z, self.z_range[1], out=z)
        mass, density, log_slope = self.z_mass(z)
        jet = Jet.empty(directions, len(mass))
        np.log(mass, out=jet.value)
        if directions:
            density /= mass
            self._differentiate_mass(jet, z, z_per_y, density, log_slope)
        else:
            jet.value[mass > _NEARLY_CERTAIN] = np.nan
        if not np.minimum.reduce(mass) > _SMALLEST_MASS:
            jet.value[~(mass > _SMALLEST_MASS)] = np.nan
        return jet

    def _differentiate_mass(
        self, jet: Jet, z: Floats, z_per_y: Floats, density: Floats, log_slope: Floats
    ) -> None:
        """Fill in a jet from the density, relative to the mass, at each end of the interval.

        Most of a large fit's time is spent here, so the arguments serve as work space.
        """
        if self.relative_curvature:
            np.minimum(z_per_y, _STEEPEST, out=z_per_y)
        # How fast mass leaves through each end as the log scale and the log shape grow.
        by_scale, by_shape = density * z_per_y, density * z
        _, scale_slope, shape_slope, scale_scale, scale_shape, shape_shape = jet.terms
        np.subtract(by_scale[0], by_scale[1], out=scale_slope)
        np.subtract(by_shape[0], by_shape[1], out=shape_slope)
        growth = log_slope * z
        growth += 1
        log_slope *= z_per_y
        log_slope *= by_scale
        by_scale *= growth
        by_shape *= growth
        np.subtract(log_slope[1] - log_slope[0], scale_slope * scale_slope, out=scale_scale)
        np.subtract(by_scale[1] - by_scale[0], scale_slope * shape_slope, out=scale_shape)
        np.subtract(by_shape[1] - by_shape[0], shape_slope * shape_slope, out=shape_shape)
        if self.relative_curvature:
            scale_scale -= self.relative_curvature * shape_slope
        if self.widens < 0:
            shape_slope *= -1
            scale_shape *= -1

    def chain_rule(self, z: Floats, z_per_y: Floats, part: InZ, directions: int) -> Jet:
        """Turn derivatives in z into those in the logs of the scale and the shapes."""
        if not directions:
            return Jet.of(part.value)
        # Each derivative is written in place, which spares a large fit many copies.
        jet = Jet.empty(directions, *z.shape)
        jet.value[...] = part.value
        z_per_scale, z_per_shape = -z_per_y, -z if self.widens > 0 else z
        growth = part.dzz * z + part.dz
        np.multiply(part.dz, z_per_scale, out=jet.slope(SCALE))
        np.multiply(part.dz, z_per_shape, out=jet.slope(SHAPE))
        np.multiply(part.dzz, z_per_y * z_per_y, out=jet.curvature(SCALE, SCALE))
        if self.relative_curvature:
            jet.curvature(SCALE, SCALE)[...] += self.relative_curvature * part.dz * z
        signed = z_per_y if self.widens > 0 else z_per_scale
        np.multiply(growth, signed, out=jet.curvature(SCALE, SHAPE))
        np.multiply(growth, z, out=jet.curvature(SHAPE, SHAPE))
        if directions > SECOND:
            jet.slope(SECOND)[...] = part.dr
            np.multiply(part.dzr, z_per_scale, out=jet.curvature(SCALE, SECOND))
            np.multiply(part.dzr, z_per_shape, out=jet.curvature(SHAPE, SECOND))
            jet.curvature(SECOND, SECOND)[...] = part.drr
        return jet
