"""Random numbers, always from the caller's ``rng`` and never from a global state."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .arrays import Floats

#: What ``rng=`` takes.
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | np.random.RandomState | None


def generator(rng: Seed) -> np.random.Generator:
    """Return a generator seeded from ``rng``.

    It is one step removed, so that data simulated with the same seed share no numbers with it.
    """
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=8))
    return np.random.default_rng(np.random.default_rng(rng).integers(2**63, size=4))


def uniforms(rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
    """Draw strictly inside (0, 1), so that residuals stay finite."""
    return (rng.integers(2**52, size=size) + 0.5) / 2**52
