"""What is maximized, how, and what comes of it. Every array has one entry for each start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, NamedTuple, Protocol

import numpy as np

from .._utils.arrays import Flags, Floats, Integers

#: How an ascent ends: at a verified maximum, on a ridge or plateau, out of iterations, or at once
#: because the objective is not finite at its start.
MAXIMUM: Final = 0
FLAT: Final = 1
UNFINISHED: Final = 2
INVALID: Final = 3


class Derivatives(NamedTuple):
    """An objective at some points, with its derivatives."""

    value: Floats
    gradient: Floats
    hessian: Floats

    def along(self, part: slice) -> Derivatives:
        """Return a view of some coordinates."""
        return Derivatives(self.value, self.gradient[:, part], self.hessian[:, part, part])

    def hold(self, points: Flags, part: slice, curvature: float) -> None:
        """Make some coordinates look settled at some of the points, in place."""
        if points.any():
            self.gradient[points, part], self.hessian[points, part] = 0, 0
            self.hessian[points, :, part] = 0
            self.hessian[points, part, part] = -curvature * np.eye(part.stop - part.start)


class Objective(Protocol):
    """A batch of smooth functions, one for each start."""

    def __call__(self, x: Floats, starts: Integers, /) -> Derivatives:
        """Evaluate, at each row of ``x``, the function that belongs to that entry of ``starts``."""


class Bounds(NamedTuple):
    """The least and greatest value of each coordinate."""

    low: Floats
    high: Floats


@dataclass(frozen=True)
class Settings:
    """How to ascend."""

    #: A step in each coordinate that changes the objective about equally.
    steps: Floats
    #: The number of terms that the objective adds up, which sets its rounding error.
    terms: float
    #: The Newton decrement to reach.
    tolerance: float
    maxiter: int
    #: Any error of the objective besides its rounding.
    noise: float = 0.0
    bounds: Bounds | None = None
    #: Coordinates that stay where they start.
    held: Flags | None = None
    callback: Callable[[Floats], None] | None = None


@dataclass
class Solution:
    """Where each ascent ended."""

    x: Floats
    value: Floats
    gradient: Floats
    hessian: Floats
    status: Integers
    iterations: Integers

    @classmethod
    def starting_at(cls, x: Floats, there: Derivatives) -> Solution:
        """Return ascents that have not begun."""
        return cls(x, *there, np.full(len(x), UNFINISHED), np.zeros(len(x), np.intp))

    def joined(self, other: Solution) -> Solution:
        """Return these ascents, followed by the others."""
        return Solution(
            *(np.concatenate([v, getattr(other, name)]) for name, v in vars(self).items())
        )

    def along(self, part: slice) -> Solution:
        """Return a view of some coordinates."""
        there = Derivatives(self.value, self.gradient, self.hessian).along(part)
        return Solution(self.x[:, part], *there, self.status, self.iterations)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: Integers | Flags | int) -> Solution:
        return Solution(*[values[which] for values in vars(self).values()])

    def __setitem__(self, which: Integers | Flags, other: Solution) -> None:
        for name, values in vars(self).items():
            values[which] = getattr(other, name)
