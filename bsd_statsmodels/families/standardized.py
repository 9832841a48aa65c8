"""Families in which Z = h(Y) / shape, or h(Y) * shape, has a standard distribution."""

from abc import abstractmethod

import numpy as np

from .._utils.arrays import Array, Shapes
from . import jets
from .base import Family


class Standardized(Family):
    """Chain rule from Z to the parameters.

    The ``z_`` methods return a log-probability, then its derivatives in z and z twice if
    ``k`` >= 2, then in r, z and r, and r twice if ``k`` = 3.
    """

    #: h'' / h: 0 where h is the identity.
    bend = 0.0
    #: Outside this range of z the density underflows; used with ``z_mass``.
    z_range = (-np.inf, np.inf)

    @abstractmethod
    def z_density(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, ...]:
        """Return the log density of Z."""

    @abstractmethod
    def z_tail(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, tuple[Array, ...]]:
        """Return whether the smaller tail is the upper one, and its log."""

    def z_mass(self, z: Array) -> tuple[Array, Array, Array]:
        """Return P(z[0] < Z < z[1]), and the density and its log slope at both ends."""
        raise NotImplementedError

    def standardize(self, y: Array, shape: Array) -> tuple[Array, Array]:
        """Return z and dz/dy."""
        slope = 1 / shape if self.widens > 0 else shape
        return y * slope, slope

    def spread(self, shape: Array) -> Array:
        return shape if self.widens > 0 else 1 / shape

    def log_density(self, y: Array, shapes: Shapes, k: int) -> Array:
        z, slope = self.standardize(y, shapes[0])
        jet = self._chain(z, slope, self.z_density(z, shapes, k))
        jet[0] += np.log(slope)
        if k:
            jet[2] -= self.widens
            if self.bend:
                turn = self.bend * z / slope
                jet[1] -= turn
                jet[1 + k] += self.bend - turn * turn
        return jet

    def small_tail(self, y: Array, shapes: Shapes, k: int) -> tuple[Array, Array]:
        z, slope = self.standardize(y, shapes[0])
        upper, terms = self.z_tail(z, shapes, k)
        return upper, self._chain(z, slope, terms)

    def direct(self, ends: Array, width: Array, shapes: Shapes, k: int) -> Array | None:
        if not self.has_fast_tails:
            return None
        z, slope = self.standardize(ends, shapes[0])
        # Where these bounds bite the density is exactly 0; they only keep 0 * inf away.
        np.maximum(z, self.z_range[0], out=z)
        np.minimum(z, self.z_range[1], out=z)
        mass, density, psi = self.z_mass(z)
        jet = np.empty((jets.SIZE[k], len(mass)))
        np.log(mass, out=jet[0])
        if k:
            if self.bend:
                np.minimum(slope, 1e100, out=slope)
            density /= mass
            by_y, by_z = density * slope, density * z
            curve = psi * z
            curve += 1
            psi *= slope
            psi *= by_y
            m = np.subtract(by_y[0], by_y[1], out=jet[1])
            s = np.subtract(by_z[0], by_z[1], out=jet[2])
            by_y *= curve
            by_z *= curve
            jet[3] = psi[1] - psi[0] - m * m
            jet[4] = by_y[1] - by_y[0] - m * s
            jet[5] = by_z[1] - by_z[0] - s * s
            if self.bend:
                jet[3] -= self.bend * s
            if self.widens < 0:
                jet[2::2] *= -1
        else:
            # The log of a probability near 1 has no relative precision here.
            jet[0, mass > 0.999] = np.nan
        if not mass.min() > 1e-280:
            jet[0, ~(mass > 1e-280)] = np.nan
        return jet

    def _chain(self, z: Array, slope: Array, terms: tuple[Array, ...]) -> Array:
        if len(terms) == 1:
            return terms[0][None]
        value, dz, dzz = terms[:3]
        sign = self.widens
        curve = dzz * z + dz
        m, s = -slope * dz, -sign * dz * z
        mm = dzz * (slope * slope)
        if self.bend:
            mm = mm + self.bend * dz * z
        second = (mm, sign * slope * curve, z * curve)
        if len(terms) == 3:
            return jets.stack(value, m, s, *second)
        dr, dzr, drr = terms[3:]
        return jets.stack(value, m, s, dr, *second, -slope * dzr, -sign * z * dzr, drr)
