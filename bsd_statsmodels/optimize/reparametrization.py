"""Ascend in other coordinates, in which a curved ridge is straight."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._utils.arrays import Floats, Integers, quiet
from .objective import Derivatives, Objective, Settings, Solution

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
