"""The S-N curve of some rows: log scale = level + slope * log(stress - limit)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.arrays import Floats

#: The roles of the predictors that a limit adds, and of the column that it reads.
SLOPE, LIMIT, SD, STRESS = "slope", "limit", "limit_sd", "stress"
#: Limits more than this many standard deviations above their median have no weight in a float.
FARTHEST_SCORE = 40.0
# An sd of 0 is taken as this, which changes no digit and leaves the arithmetic finite.
_LEAST_SD = 1e-12
# Where a unit cannot fail, its point of reference has this fraction of the stress as its excess.
_STAND_IN = 0.02


class Curve(NamedTuple):
    """Arrays that broadcast together. The limit is the median, and ``sd`` that of its log."""

    level: Floats
    slope: Floats
    stress: Floats
    limit: Floats
    sd: Floats

    def map(self, func: Callable[[Floats], Floats]) -> Curve:
        """Apply a function to every part."""
        return Curve._make(map(func, self))

    @property
    def scatter(self) -> Floats:
        """The sd as a divisor."""
        return np.maximum(np.abs(self.sd), _LEAST_SD)

    @property
    def score(self) -> Floats:
        """The normal score of the stress among the limits. Its CDF is the chance of failing."""
        fixed = np.where(self.stress > self.limit, np.inf, -np.inf)
        if not (np.ndim(self.sd) or self.sd):
            return fixed
        score = np.log(self.stress / self.limit) / self.scatter
        return np.where((self.limit > 0) & (self.sd != 0), score, fixed)

    def log_scale(self, limit: Floats) -> Floats:
        """Return the log scale of a unit with this limit, which is infinite if it never fails."""
        excess = self.stress - limit
        return np.where(excess <= 0, np.inf, self.level + self.slope * np.log(excess))

    def limit_at(self, log_p: Floats) -> Floats:
        """Return a quantile of the limit among the units that can fail."""
        score = special.ndtri_exp(special.log_ndtr(self.score) + log_p)
        return np.asarray(self.limit * np.exp(np.abs(self.sd) * np.maximum(score, -1 / _LEAST_SD)))

    @property
    def typical_log_scale(self) -> Floats:
        """A finite log scale: that at the median limit of the units that can fail, if any can."""
        median = self.limit_at(np.log(np.array(0.5))) if np.any(self.sd) else self.limit
        typical = self.log_scale(median)
        return np.where(typical == np.inf, self.log_scale((1 - _STAND_IN) * self.stress), typical)
