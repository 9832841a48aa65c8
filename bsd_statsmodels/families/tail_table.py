"""A family's tails at one set of shapes, interpolated where that is verified to be exact enough.

Incomplete gamma and beta functions are slow, and their derivatives in a shape take seven of them.
When many rows share their shapes, a tail and its derivatives depend on y alone.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._utils.arrays import Flags, Floats
from .base import Family
from .jets import Jet

# The table has this many cells between the quantiles that leave out this much on each side.
_CELLS, _LOG_OUTSIDE = 512, np.log(3e-4)
# Each cell has a polynomial through these Chebyshev points, and is checked at its start, where
# the error is largest.
_POINTS = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
_CHECKED = 0.0
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
# The error allowed in the log tail, and in its derivatives, which differences give no better.
_VALUE_TOLERANCE, _DERIVATIVE_TOLERANCE = 4e-13, 3e-10


class TailTable:
    """Stands in for ``family.small_tail`` at these shapes."""

    def __init__(self, family: Family, shapes: tuple[float, ...], directions: int) -> None:
        self.family, self.directions = family, directions
        self.shapes = tuple(map(np.array, shapes))
        low, high = (
            family.quantile(np.array([_LOG_OUTSIDE]), up, self.shapes) for up in (False, True)
        )
        self.low, self.step = low[0], (high[0] - low[0]) / _CELLS
        y = self.low + self.step * (np.arange(_CELLS)[:, None] + np.r_[_POINTS, _CHECKED])
        upper, jet = family.small_tail(y.ravel(), self.shapes, directions)
        upper, terms = upper.reshape(y.shape), jet.terms.reshape(-1, *y.shape)
        #: By power, by term of the jet and by cell.
        self.powers = np.einsum("pk,tck->ptc", _TO_POWERS, terms[..., :-1]).copy()
        allowed = np.r_[_VALUE_TOLERANCE, [_DERIVATIVE_TOLERANCE] * (len(terms) - 1)][:, None]
        exact = np.abs(self.powers[0] - terms[..., -1]) <= allowed * (1 + np.abs(terms[..., -1]))
        self.upper, self.sound = upper[:, 0], exact.all(axis=0) & (upper.all(1) == upper.any(1))
        self.sound[[0, -1]] = False  # these also take whatever lies beyond the table

    def small_tail(self, y: Floats) -> tuple[Flags, Jet]:
        """Return whether the smaller tail is the upper one, and its log."""
        position = np.fmin(np.fmax((y - self.low) / self.step, 0), _CELLS - 1)
        cell = position.astype(np.intp)
        position -= cell
        terms = self.powers[-1].take(cell, axis=1, mode="clip")
        for coefficients in self.powers[-2::-1]:
            terms *= position
            terms += coefficients.take(cell, axis=1, mode="clip")
        upper, jet = self.upper[cell], Jet(terms, self.directions)
        if (rest := np.flatnonzero(~self.sound[cell])).size:
            upper[rest], jet[rest] = self.family.small_tail(y[rest], self.shapes, self.directions)
        return upper, jet


#: The blocks of one pass ask for the same table.
tail_table = lru_cache(maxsize=2)(TailTable)
