"""Coordinates for the covariance of a group's intercept and slope.

With standard normal u1 and u2, and z the slope's covariate over its scale, a row's effect is

    (a + b (z - centre)) u1 + c (z - centre) u2

So (a, b, c) is the Cholesky factor of the covariance at the centre. As vectors in the plane of u,
and so as complex numbers, the slope is b + ic and the intercept at z = 0 is a - centre (b + ic).
Their lengths are ``slope_sd`` and ``group_sd``, and ``group_corr`` is the cosine between them. Its
link scale is its arcsine, which is called the angle here.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Flags, Floats, quiet
from ...likelihood.links import JointLink
from ...optimize.objective import Derivatives

_RIGHT_ANGLE = np.pi / 2


class Covariance(JointLink):
    """The last three coordinates of a model with a random slope."""

    centre: float

    @abstractmethod
    def factor(self, x: Floats) -> Derivatives:
        """Return (a, b, c), each with its derivatives."""

    @abstractmethod
    def rounded(self, x: Floats, slight: float) -> Floats:
        """Return a standard point on any bound that it misses by no more than this deviation."""


def _unchanged(x: Floats) -> Derivatives:
    return Derivatives(x, np.broadcast_to(np.eye(3), (*x.shape, 3)), np.zeros((*x.shape, 3, 3)))


def _cosine(angle: Floats) -> Floats:
    """Return a cosine that is exactly 0 at a right angle."""
    return np.where(np.abs(angle) == _RIGHT_ANGLE, 0.0, np.cos(angle))


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


@dataclass(frozen=True)
class Cholesky(Covariance):
    """The factor itself, at the mean of z, so that the search is the same for any origin of z."""

    centre: float

    even, signed = np.array([False, False, True]), np.array([True, True, False])

    def factor(self, x: Floats) -> Derivatives:
        return _unchanged(x)

    def linked(self, x: Floats) -> Derivatives:
        of_slope = np.array([0, 1, 1j])
        lines = np.array([[1, 0, 0] - self.centre * of_slope, of_slope])
        vectors = x @ lines.T
        lengths, turn = np.abs(vectors), vectors[..., 1] * vectors[..., 0].conj()
        is_zero = (lengths == 0)[..., None]
        with quiet():
            # The slopes of each vector's log: of its log length, plus i times its direction.
            rates = np.where(is_zero, 0, lines / vectors[..., None])
        of_lengths = np.where(is_zero, lines.real, lengths[..., None] * rates.real)
        bends = _outer(rates).imag
        return Derivatives(
            np.append(lengths, np.where(turn == 0, 0, -np.angle(-1j * turn))[..., None], axis=-1),
            np.append(of_lengths, -np.diff(rates.imag, axis=-2), axis=-2),
            np.append(
                lengths[..., None, None] * _outer(rates.imag), np.diff(bends, axis=-3), axis=-3
            ),
        )

    def coordinates(self, linked: Floats) -> Floats:
        group_sd, slope_sd, angle = np.moveaxis(linked, -1, 0)
        slope = slope_sd * (np.sin(angle) + 1j * _cosine(angle))
        at_centre = group_sd + self.centre * slope
        a = np.abs(at_centre)
        with quiet():
            b = np.where(a == 0, slope_sd, (slope * at_centre.conj()).real / a)
            return np.stack([a, b, np.where(a == 0, 0, slope.imag * group_sd / a)], axis=-1)

    def standard(self, x: Floats) -> tuple[Floats, Floats]:
        signs = np.where(x[..., [0, 0, 2]] < 0, -1.0, 1.0)
        return x * signs, signs

    def on_bounds(self, x: Floats) -> Flags:
        return np.logical_and.accumulate(x[..., ::-1] == 0, axis=-1)[..., ::-1]

    def rounded(self, x: Floats, slight: float) -> Floats:
        return np.where(self.on_bounds(x * (np.abs(x) > slight)), 0.0, x)


@dataclass(frozen=True)
class Polar(Covariance):
    """The two deviations and the angle, in which constraints on any of them are linear."""

    #: Whether the angle is fixed away from 0, so that a deviation's sign would matter.
    is_tilted: bool

    centre = 0.0
    even, signed = np.array([True, True, False]), np.zeros(3, dtype=bool)

    def __post_init__(self) -> None:
        object.__setattr__(self, "least", np.array([0, 0, -np.inf]) if self.is_tilted else None)

    def factor(self, x: Floats) -> Derivatives:
        group_sd, slope_sd, angle = np.moveaxis(x, -1, 0)
        along = np.stack([np.sin(angle), _cosine(angle)], axis=-1)
        across, slope = along[..., ::-1] * [1, -1], slope_sd[..., None] * along
        gradient, hessian = np.zeros((*x.shape, 3)), np.zeros((*x.shape, 3, 3))
        gradient[..., 0, 0], gradient[..., 1:, 1] = 1, along
        gradient[..., 1:, 2] = slope_sd[..., None] * across
        hessian[..., 1:, 1, 2] = hessian[..., 1:, 2, 1] = across
        hessian[..., 1:, 2, 2] = -slope
        return Derivatives(np.append(group_sd[..., None], slope, axis=-1), gradient, hessian)

    def linked(self, x: Floats) -> Derivatives:
        return _unchanged(x)

    def coordinates(self, linked: Floats) -> Floats:
        return linked

    def standard(self, x: Floats) -> tuple[Floats, Floats]:
        signs, angle = np.where(x < 0, -1.0, 1.0), x[..., 2]
        flips, is_past = signs[..., 0] * signs[..., 1], np.abs(angle) > _RIGHT_ANGLE
        signs[..., 2] = flips * np.where(is_past & (np.cos(angle) < 0), -1, 1)
        found = np.abs(x)
        found[..., 2] = flips * np.where(is_past, np.arcsin(np.sin(angle)), angle) + 0.0
        return found, signs

    def on_bounds(self, x: Floats) -> Flags:
        return np.asarray(np.abs(x) == [0, 0, _RIGHT_ANGLE])

    def rounded(self, x: Floats, slight: float) -> Floats:
        found = np.where(x > slight, x, 0.0)
        is_flat = (x[..., 1] * np.cos(x[..., 2]) < slight) & (found[..., 1] > 0)
        is_flat &= not self.is_tilted
        found[..., 2] = np.where(is_flat, _RIGHT_ANGLE * np.sign(x[..., 2]), x[..., 2])
        return found
