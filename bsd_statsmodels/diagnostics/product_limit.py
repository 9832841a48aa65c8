"""The estimate of survival that assumes no family."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Floats, quiet
from ..likelihood.observations import Observations

# Turnbull's iteration stops at a change far below a line's width, or after this many rounds.
_TURNBULL_TOLERANCE, _TURNBULL_ROUNDS = 1e-6, 2000
# A smaller share of all units than this is the rounding error of none.
_NO_UNITS = 1e-12


class ProductLimit(NamedTuple):
    """P(S > t) at each of the ``times``, and the units that failed since the one before."""

    times: Floats
    survival: Floats
    failures: Floats

    def at(self, times: Floats) -> Floats:
        """Return P(S > t). Inside an interval of failures, the last known value stands."""
        return np.asarray(np.r_[1.0, self.survival][np.searchsorted(self.times, times, "right")])


def product_limit(rows: Observations) -> ProductLimit:
    """Return the Kaplan-Meier estimate of P(S > t).

    With interval rows it is Turnbull's estimate, found by sharing them out and repeating.
    """
    low, weights, failed = rows.least, rows.counts, rows.top < np.inf
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    cuts = np.unique(np.r_[entry, low, rows.top[failed] + 1])
    size = len(cuts)
    first, last = np.searchsorted(cuts, low[failed]), np.searchsorted(cuts, rows.top[failed] + 1)
    arrivals = np.bincount(np.searchsorted(cuts, entry), weights, size)
    present = np.cumsum(
        arrivals - np.bincount(np.searchsorted(cuts, low[~failed]), weights[~failed], size)
    )
    single = last == first + 1
    known = np.bincount(first[single], weights[failed][single], size).astype(float)
    first, last, shared = first[~single], last[~single], weights[failed][~single]
    survival, none = 1 - np.arange(1, size + 1) / size, _NO_UNITS * weights.sum()
    with quiet():
        for _ in range(_TURNBULL_ROUNDS):
            before = np.r_[1.0, survival]
            rate = shared / np.maximum(before[first] - before[last], np.finfo(float).tiny)
            cover = np.cumsum(np.bincount(first, rate, size) - np.bincount(last, rate, size))
            deaths = known - np.diff(before) * np.maximum(cover, 0)
            at_risk = present - np.cumsum(deaths) + deaths
            hazard = np.select(
                [at_risk <= none, at_risk - deaths <= none], [0.0, 1.0], deaths / at_risk
            )
            survival = np.cumprod(1 - hazard)
            if not shared.size or np.abs(survival - before[1:]).max() < _TURNBULL_TOLERANCE:
                break
    return ProductLimit(cuts[1:] - 1, survival[:-1], deaths[:-1])
