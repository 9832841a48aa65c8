"""Maximize an objective under linear constraints."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._utils.arrays import Flags, Floats, Integers
from .newton import maximize
from .objective import Bounds, Derivatives, Objective, Settings, Solution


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
