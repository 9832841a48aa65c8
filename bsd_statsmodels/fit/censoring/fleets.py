"""Simulate a large fleet, in which few units fail, without drawing a life for each unit.

Of w like units, the i-th shortest life has the cumulative hazard

    H(i) = E_1 / w + E_2 / (w - 1) + ... + E_i / (w - i + 1)

for independent standard exponentials E (Renyi, 1953). So only the shortest lives of a running row
are drawn, enough that the last of them is still running, and that one stands for all the longer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import Floats, Integers
from ...distribution.law import Law
from ...likelihood.observations import Observations

# The lives drawn for a row: its expected failures, this many of their standard deviations, and this
# many more. All of them fail in under one replicate in 1e13.
_DEVIATIONS, _SPARE = 8, 12
# Leaving lives out pays from this many units on.
_LARGE_FLEET = 5000


@dataclass(frozen=True)
class Fleet:
    """Units that stand for weighted rows. The last of a row's may count for many."""

    units: Observations
    #: The places of the units that are their row's shortest lives, in rising order within it.
    shortest: Integers
    #: For each of those: its rank from 0, and the units of its row that have not failed before it.
    rank: Integers
    at_risk: Floats

    @classmethod
    def of(cls, rows: Observations, law: Law) -> "Fleet | None":
        """Return the units that stand for these rows, if they are far fewer than all."""
        if rows.weights is None or rows.weights.sum() < _LARGE_FLEET:
            return None
        rows.require_whole_weights()
        expected = rows.weights * np.exp(law.log_below(rows.least))
        needed = np.ceil(expected + _DEVIATIONS * np.sqrt(expected) + _SPARE)
        cut = rows.running & (2 * needed < rows.weights)
        if not cut.any():
            return None
        drawn = np.where(cut, needed, rows.weights)
        row = replace(rows, weights=drawn).unit_rows()
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        at_risk, shortest = rows.weights[row] - rank, np.flatnonzero(cut[row])
        units = replace(rows.take(row), weights=np.where(rank == drawn[row] - 1, at_risk, 1.0))
        return cls(units, shortest, rank[shortest], at_risk[shortest])

    def lives(self, law: Law, count: int, rng: np.random.Generator) -> Floats:
        """Draw the units' lives from their laws, with a line for each replicate."""
        hazards = rng.standard_exponential((count, len(self.units)))
        gaps = hazards[:, self.shortest] / self.at_risk
        sums, first = gaps.cumsum(axis=1), np.arange(len(self.rank)) - self.rank
        hazards[:, self.shortest] = sums - sums[:, first] + gaps[:, first]
        return law.at_cumulative_hazard(hazards)
