"""The level of an interval, which of its sides are closed, and how they are found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.alerts import check_choice, check_fraction
from ..._utils.arrays import Numbers
from ..._utils.randomness import Seed

#: The name of the method that ``method=None`` asks for.
DEFAULT = "default"
#: The kind of profile whose roots are simulated by default, with replicates to suit the fit.
CALIBRATED = "calibrated"
# The seed of its replicates, unless the caller gives one.
_SEED = 0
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


class Method(NamedTuple):
    """The default, "wald" or a kind of profile, with any replicates that the caller asks for."""

    name: str = DEFAULT
    n_sim: int | None = None
    rng: Seed = None

    @classmethod
    def read(cls, method: str | None, n_sim: int | None, rng: Seed) -> Method:
        """Check the caller's choice."""
        if method is None:
            return cls(DEFAULT if n_sim is None else "profile", n_sim, rng)
        check_choice("method", method, ("wald", "profile", "delta"))
        if method != "profile" and n_sim is not None:
            raise ValueError("n_sim calibrates the profile, not Wald limits. Use method='profile'.")
        return cls("wald" if method == "delta" else method, n_sim, rng)

    @property
    def is_profile(self) -> bool:
        """Whether it follows the likelihood."""
        return self.name in ("profile", CALIBRATED)

    @property
    def is_calibrated(self) -> bool:
        """Whether it simulates the profile's roots."""
        return self.name == CALIBRATED or self.n_sim is not None

    def instead(self, kind: str) -> Method:
        """Return the kind of profile that stands for the default where no closed form holds."""
        return Method(kind, None, _SEED if self.rng is None else self.rng)
