"""Limits of a quantile, read off a confidence band of the distribution function.

With a share, a quantile leaps to 0 or to infinity as the share passes it, so its own standard
error says little. P(S <= s) stays smooth, and the limits are where its band crosses q.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Integers, quiet, spans
from ..._utils.limits import MAX_RESPONSE
from ..._utils.progress import progress_bar
from ...fit.record import Fit
from ...likelihood.observations import Observations
from ...optimize.roots import first_whole
from ..predictions.quantities import Quantity
from . import penalty
from .calibration import CriticalRoots
from .tails import StandardScale
from .targets import RowTargets

# The first stride of a search, in log(1 + s), and the limits that are sought together.
_FIRST_STRIDE, _BATCH = 0.125, 256
# Limits of exact times are sought in steps of this fraction of the quantile.
_GRAIN = 1e-8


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
        steps = rows.recording.steps(value.ravel())
        guess = np.where(np.isinf(steps), last, np.minimum(steps, MAX_RESPONSE))
        return cls(fit, rows, np.broadcast_to(quantity.points, value.shape).ravel(), guess)

    def chances(self, s: Floats) -> RowTargets:
        """Return P(S <= s), with its own s for each quantile."""
        return RowTargets(self.fit.layout, self.rows, Quantity("cdf", s))

    @property
    def known(self) -> Integers:
        """The quantiles whose rows are complete."""
        return np.flatnonzero(~np.isnan(self.guess))

    def limits(self, side: int, roots: CriticalRoots, profile: bool, progress: bool) -> Floats:
        """Return the limits on one side, in steps; ``roots`` are those of the known ones."""
        # The band's upper edge reaches q first, which gives the quantile's lower limit.
        critical, limits = np.empty(self.q.size), np.full(self.q.size, np.nan)
        critical[self.known], s = side * roots.at(-side), self.guess.copy()
        lost, law = np.zeros(self.q.size, dtype=bool), self.fit.law(self.rows)

        grain, inside = np.ones(self.q.size), np.tile(penalty.start_of(self.fit), (self.q.size, 1))
        if law.recording.continuous:
            grain = _GRAIN * np.where(self.guess > 0, self.guess, law.scale)

        def miss(batch: Integers, grains: Floats, which: Integers) -> Floats:
            cells = batch[which]
            s[cells], goal = grains * grain[cells], special.logit(self.q[cells])
            if profile:
                scores, x = penalty.signed_roots(
                    self.fit, self.chances(s), cells, goal, inside[cells]
                )
                accepted = np.abs(scores) < np.abs(critical[cells])
                inside[cells[accepted]] = x[accepted]
            else:
                centre, error = penalty.estimates(self.fit, self.chances(s), cells, robust=True)
                scale = StandardScale(law.family, law[cells].shapes)
                (z, slope), (wanted, _) = scale.of_logit(centre), scale.of_logit(goal)
                scores = np.where(np.isinf(z), z, (z - wanted) / (slope * error))
            lost[cells] |= np.isnan(scores)
            return np.asarray(scores - critical[cells])

        least, guess = np.floor(self.rows.ages / grain), np.rint(self.guess / grain)
        with progress_bar(self.known.size, "limits", progress) as bar, quiet():
            for cells in (self.known[part] for part in spans(self.known.size, _BATCH)):
                own = partial(miss, cells)
                limits[cells] = first_whole(own, guess[cells], least[cells], _FIRST_STRIDE)
                bar.update(cells.size)
        return np.where(lost, np.nan, limits * grain)
