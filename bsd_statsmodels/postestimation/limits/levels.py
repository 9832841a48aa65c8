"""The level of an interval, and which of its sides are closed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._utils.alerts import check_choice, check_fraction
from ..._utils.arrays import Numbers

_CLOSED = {"both": (-1, 1), "lower": (-1,), "upper": (1,)}


@dataclass(frozen=True)
class Level:
    """Each of the ``closed`` sides, -1 for the lower and 1 for the upper, leaves out ``tail``."""

    tail: float
    closed: tuple[int, ...]

    @classmethod
    def read(cls, alpha: float, side: str = "both") -> Level:
        """Check the caller's choice."""
        check_fraction("alpha", alpha)
        check_choice("side", side, tuple(_CLOSED))
        if side != "both" and alpha >= 0.5:
            raise ValueError(
                f"A one-sided alpha must be below 0.5. For 95%, use 0.05, not {alpha}."
            )
        return cls(alpha / len(_CLOSED[side]), _CLOSED[side])

    @property
    def score(self) -> float:
        """The normal score that leaves out ``tail``."""
        return float(-special.ndtri(self.tail))

    def limits(self, find: Callable[[int], Numbers]) -> list[Numbers]:
        """Return the lower and the upper limit: ``find(side)``, or infinity on an open side."""
        return [find(side) if side in self.closed else side * np.inf for side in (-1, 1)]
