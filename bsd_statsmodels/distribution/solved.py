"""Laws whose quantiles have no closed form, such as mixtures."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import special

from .._utils.arrays import Floats, Integers, Numbers
from ..optimize.roots import rising_roots
from .law import Law

# The error allowed in a quantile's normal score: near rounding.
_TOLERANCE = 1e-12
# The farthest log time from the scale that is searched, short of overflow.
_REACH = 700.0


class SolvedLaw(Law):
    """A law that gives its tails, from which its quantiles are found."""

    @abstractmethod
    def _rough_quantile(self, log_p: Floats, upper: bool) -> Floats:
        """Return where the search for ``_quantile`` starts."""

    @property
    def _spread(self) -> Numbers:
        """The rough standard deviation of log T, which scales that search."""
        return self.family.spread(self.shapes[0])

    def _quantile(self, log_p: Floats, upper: bool) -> Floats:
        score = special.ndtri_exp(log_p) * (-1 if upper else 1)
        out = np.empty(log_p.size)
        for side in (-1, 1):
            rows = np.flatnonzero((score > 0) == (side > 0))
            out[rows] = self[rows]._solve(score[rows], side)
        return out

    def _solve(self, score: Floats, side: int) -> Floats:
        """Return the log time, less the log scale, at which the smaller tail has this score."""

        def miss(y: Floats, rows: Integers) -> Floats:
            law = self[rows]
            tail = (law._at_least if side > 0 else law._below)(law._position(y))
            return np.asarray(-side * special.ndtri_exp(tail) - score[rows])

        spread = np.broadcast_to(np.minimum(self._spread, 1), score.shape)
        guess = self._rough_quantile(special.log_ndtr(-np.abs(score)), side > 0)
        return rising_roots(
            miss, np.where(np.isfinite(guess), guess, 0), 1 / spread, _REACH, _TOLERANCE
        )

    def mode(self) -> Floats:
        raise NotImplementedError("mode is not available for a mixture. Take the largest pmf.")
