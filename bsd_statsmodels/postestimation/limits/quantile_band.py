"""Limits of a quantile, read off a confidence band of the distribution function.

With a share, a quantile leaps to 0 or to infinity as the share passes it, so its own standard
error says little. P(S <= s) stays smooth, and the limits are where its band crosses q.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Integers, quiet, spans
from ..._utils.limits import MAX_RESPONSE
from ..._utils.progress import progress_bar
from ...fit.record import Fit
from ...likelihood.observations import Observations
from ..predictions.quantities import Quantity
from . import penalty
from .calibration import CriticalRoots
from .tails import StandardScale
from .targets import RowTargets

# The first stride of a search, in log(1 + s), and the limits that are sought together.
_FIRST_STRIDE, _BATCH = 0.125, 256


@dataclass(frozen=True)
class QuantileBand:
    """A flattened table of quantiles, each with its own row and its own q."""

    fit: Fit
    rows: Observations
    q: Floats
    #: Where each search starts: at the quantile or, if that is infinite, at the end of the data.
    guess: Floats

    @classmethod
    def of(cls, fit: Fit, rows: Observations, quantity: Quantity, value: Floats) -> QuantileBand:
        """Build from a table of predicted quantiles."""
        rows = rows.take(np.arange(len(rows)).repeat(quantity.points.size))
        last = np.maximum(fit.sample.tally.largest, rows.ages)
        guess = np.where(np.isinf(value.ravel()), last, np.minimum(value.ravel(), MAX_RESPONSE))
        return cls(fit, rows, np.broadcast_to(quantity.points, value.shape).ravel(), guess)

    def chances(self, s: Floats) -> RowTargets:
        """Return P(S <= s), with its own s for each quantile."""
        return RowTargets(self.fit.layout, self.rows, Quantity("cdf", s))

    @property
    def known(self) -> Integers:
        """The quantiles whose rows are complete."""
        return np.flatnonzero(~np.isnan(self.guess))

    def limits(self, side: int, roots: CriticalRoots, profile: bool, progress: bool) -> Floats:
        """Return the whole-number limits on one side; ``roots`` are those of the known ones."""
        # The band's upper edge reaches q first, which gives the quantile's lower limit.
        critical, limits = np.empty(self.q.size), np.full(self.q.size, np.nan)
        critical[self.known], s = side * roots.at(-side), self.guess.copy()
        lost, law = np.zeros(self.q.size, dtype=bool), self.fit.law(self.rows)

        def has_reached(values: Floats, cells: Integers) -> Flags:
            s[cells], goal = values, special.logit(self.q[cells])
            if profile:
                scores = penalty.signed_roots(self.fit, self.chances(s), cells, goal)
            else:
                centre, error = penalty.estimates(self.fit, self.chances(s), cells, robust=True)
                scale = StandardScale(law.family, law[cells].shapes)
                (z, slope), (wanted, _) = scale.of_logit(centre), scale.of_logit(goal)
                scores = np.where(np.isinf(z), z, (z - wanted) / (slope * error))
            lost[cells] |= np.isnan(scores)
            return np.asarray(scores >= critical[cells])

        least = np.zeros(self.q.size) + self.rows.ages
        with progress_bar(self.known.size, "limits", progress) as bar, quiet():
            for cells in (self.known[part] for part in spans(self.known.size, _BATCH)):
                limits[cells] = _first(has_reached, cells, self.guess[cells], least[cells])
                bar.update(cells.size)
        return np.where(lost, np.nan, limits)


def _first(
    holds: Callable[[Floats, Integers], Flags], cells: Integers, guess: Floats, least: Floats
) -> Floats:
    """Return the first whole number at which a condition holds, searching out from a guess."""
    fails, first = np.full(cells.size, -np.inf), np.full(cells.size, np.inf)
    trial, going, stride = guess.copy(), np.arange(cells.size), _FIRST_STRIDE
    while going.size:
        reached = holds(trial[going], cells[going])
        first[going[reached]], fails[going[~reached]] = (
            trial[going[reached]],
            trial[going[~reached]],
        )
        up, down = np.ceil((fails + 1) * np.exp(stride)), np.floor(first * np.exp(-stride))
        middle = np.clip(np.floor(np.sqrt(fails + 1) * np.sqrt(first)), fails + 1, first - 1)
        trial = np.select([first == np.inf, fails == -np.inf], [up, down], middle)
        trial, stride = np.clip(trial, least, MAX_RESPONSE), 2 * stride
        going = np.flatnonzero((trial > fails) & (trial < first))
    return first
