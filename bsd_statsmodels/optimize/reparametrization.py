"""Ascend in other coordinates: where a curved ridge is straight, or within linear constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._utils.arrays import Flags, Floats, Integers, quiet
from .newton import maximize
from .objective import Bounds, Derivatives, Objective, Settings, Solution

Solver = Callable[[Objective, Floats, Settings], Solution]


class Reparametrization(ABC):
    """A smooth map from points u to the coordinates x, along the last axis.

    It keeps every bound and every constraint as it is.
    """

    @abstractmethod
    def to_x(self, u: Floats) -> Floats:
        """Return the coordinates of some points."""

    @abstractmethod
    def from_x(self, x: Floats) -> Floats:
        """Undo :meth:`to_x`."""

    @abstractmethod
    def jacobian(self, u: Floats) -> Floats:
        """Return the derivatives of x in u, as a matrix for each point."""

    @abstractmethod
    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        """Return the Hessian in u of ``gradient @ x``."""

    def moved(self, x: Floats, steps: Floats) -> Floats:
        """Return where small steps from one point, or each from its own, lead along the ridge."""
        u = self.from_x(np.atleast_2d(x))
        return self.to_x(u + np.linalg.solve(self.jacobian(u), steps[:, :, None])[:, :, 0])

    def maximize(
        self, solve: Solver, objective: Objective, start: Floats, settings: Settings
    ) -> Solution:
        """Run a solver in u, and return its ends in the coordinates x."""

        def in_u(u: Floats, starts: Integers) -> Derivatives:
            (value, gradient, hessian), slopes = objective(self.to_x(u), starts), self.jacobian(u)
            hessian = slopes.swapaxes(1, 2) @ hessian @ slopes + self.curvature(u, gradient)
            return Derivatives(value, (gradient[:, None] @ slopes)[:, 0], hessian)

        if (callback := settings.callback) is not None:
            settings = replace(settings, callback=lambda u: callback(self.to_x(u)))
        with quiet():
            end = solve(in_u, self.from_x(start), settings)
            inverse = np.linalg.inv(self.jacobian(end.x))
            end.gradient = (end.gradient[:, None] @ inverse)[:, 0]
            hessian = end.hessian - self.curvature(end.x, end.gradient)
            end.x, end.hessian = self.to_x(end.x), inverse.swapaxes(1, 2) @ hessian @ inverse
        return end


# Maximize an objective under linear constraints.


class Subspace:
    """Each ascent keeps ``normals @ x`` at the value that it has at its start.

    The rows of ``normals`` must be independent. A coordinate with bounds may be held alone, but
    not in a combination.
    """

    def __init__(self, normals: Floats) -> None:
        self._lengths = np.linalg.norm(normals, axis=1)
        self.normals = normals
        self._involved = np.flatnonzero(normals.any(axis=0))

    @cached_property
    def rotation(self) -> Floats:
        """Orthonormal axes, of which those in ``held`` span the normals."""
        rotation = np.eye(self.normals.shape[1])
        within = np.linalg.qr(self.normals[:, self._involved].T, mode="complete")[0]
        rotation[np.ix_(self._involved, self._involved)] = within
        return rotation

    @cached_property
    def held(self) -> Flags:
        """The axes along which nothing may move."""
        return np.isin(np.arange(self.normals.shape[1]), self._involved[: len(self.normals)])

    @property
    def free_axes(self) -> Floats:
        """The other axes, as columns."""
        return self.rotation[:, ~self.held]

    def project(self, x: Floats, values: Floats) -> Floats:
        """Return the nearest points at which ``normals @ x`` has these values."""
        spanning = self.rotation[:, self.held]
        miss, unit = (values - x @ self.normals.T) / self._lengths, self.normals.T / self._lengths
        return np.asarray(x + miss @ np.linalg.solve(spanning.T @ unit, spanning.T))

    def maximize(self, objective: Objective, start: Floats, settings: Settings) -> Solution:
        """Ascend from each row of ``start``."""
        rotation, callback = self.rotation, settings.callback

        def rotated(point: Floats, starts: Integers) -> Derivatives:
            value, gradient, hessian = objective(point @ rotation.T, starts)
            return Derivatives(value, gradient @ rotation, rotation.T @ hessian @ rotation)

        bounds = settings.bounds
        if bounds is not None:
            bounds = Bounds(bounds.low.copy(), bounds.high.copy())
            bounds.low[self._involved], bounds.high[self._involved] = -np.inf, np.inf
        settings = replace(
            settings,
            steps=1 / np.linalg.norm(rotation / settings.steps[:, None], axis=0),
            bounds=bounds,
            held=self.held,
            callback=callback and (lambda point: callback(point @ rotation.T)),
        )
        end = maximize(rotated, start @ rotation, settings)
        end.x, end.gradient = end.x @ rotation.T, end.gradient @ rotation.T
        end.hessian = rotation @ end.hessian @ rotation.T
        return end
