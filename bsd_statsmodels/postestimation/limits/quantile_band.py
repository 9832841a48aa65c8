"""Limits of a quantile, read off a confidence band of the distribution function.

With a share, a quantile leaps to 0 or to infinity as the share passes it, so its own standard
error says little. Profiles under spells come from here too, as it bends at each change of load.
P(S <= s) stays smooth, and the limits are where its band crosses q.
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
from . import of_targets, penalty
from .calibration import CriticalRoots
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
    part: str

    @classmethod
    def of(cls, fit: Fit, rows: Observations, quantity: Quantity, value: Floats) -> QuantileBand:
        """Build from a table of predicted quantiles."""
        rows = rows.take(np.arange(len(rows)).repeat(value.size // max(len(rows), 1)))
        last = np.maximum(fit.sample.tally.largest, rows.ages)
        steps = rows.recording.steps(value.ravel())
        guess = np.where(np.isinf(steps), last, np.minimum(steps, MAX_RESPONSE))
        q = np.broadcast_to(quantity.points, value.shape).ravel()
        return cls(fit, rows, q, guess, quantity.part)

    def chances(self, s: Floats) -> RowTargets:
        """Return P(S <= s), with its own s for each quantile."""
        return RowTargets(self.fit.layout, self.rows, Quantity("cdf", s, part=self.part))

    @property
    def known(self) -> Integers:
        """The quantiles whose rows are complete."""
        return np.flatnonzero(~np.isnan(self.guess))

    def limits(self, side: int, roots: CriticalRoots, profile: bool) -> Floats:
        """Return the limits on one side, in steps; ``roots`` are those of the known ones."""
        # The band's upper edge reaches q first, which gives the quantile's lower limit.
        critical, limits = np.empty(self.q.size), np.full(self.q.size, np.nan)
        critical[self.known] = side * roots.at(-side)
        edge = _BandEdge(self, critical, profile)
        with progress_bar(self.known.size, "limits") as advance, quiet():
            for cells in (self.known[part] for part in spans(self.known.size, _BATCH)):
                limits[cells] = edge.crossings(cells, side)
                advance(cells.size)
        return np.where(edge.lost, np.nan, limits * edge.grain)


class _BandEdge:
    """One edge of the band. Responses are counted in grains, so that they are whole numbers."""

    def __init__(self, band: QuantileBand, critical: Floats, profile: bool) -> None:
        self.band, self.critical, self.profile = band, critical, profile
        self.law, count = band.fit.law(band.rows), band.q.size
        self.grain = np.ones(count)
        if self.law.recording.continuous:
            self.grain = _GRAIN * np.where(band.guess > 0, band.guess, self.law.scale)
        self.lost = np.zeros(count, dtype=bool)
        #: The last point of each profile that was not rejected, from which the next ascent starts.
        self.inside = np.tile(penalty.start_of(band.fit), (count, 1))

    def crossings(self, cells: Integers, side: int) -> Floats:
        """Follow the estimate's own mode out, then go on from there if another mode is higher."""
        least = np.floor(self.band.rows.ages / self.grain)[cells]
        found = self._search(cells, np.rint(self.band.guess / self.grain)[cells], least, False)
        rejected = np.minimum(found - (side < 0), MAX_RESPONSE)
        open_to_doubt = (rejected >= least) & ((found < np.inf) | (side < 0))
        if self.profile and (which := np.flatnonzero(open_to_doubt)).size:
            miss = self._miss(cells[which], True, rejected[which], np.arange(which.size))
            which = which[side * miss < -penalty.OTHER_MODE]
            found[which] = self._search(cells[which], rejected[which], least[which], True)
        return found

    def _search(self, cells: Integers, guess: Floats, least: Floats, widely: bool) -> Floats:
        return first_whole(partial(self._miss, cells, widely), guess, least, _FIRST_STRIDE)

    def _miss(self, batch: Integers, widely: bool, grains: Floats, which: Integers) -> Floats:
        """Return by how much the score of q at these responses is past the critical one."""
        band, cells = self.band, batch[which]
        s, goal = band.guess.copy(), special.logit(band.q[cells])
        s[cells] = grains * self.grain[cells]
        if self.profile:
            nearby = self.inside[cells]
            scores, x = penalty.signed_roots(band.fit, band.chances(s), cells, goal, nearby, widely)
            accepted = np.abs(scores) < np.abs(self.critical[cells])
            self.inside[cells[accepted]] = x[accepted]
        else:
            scores = of_targets.closed_form_roots(band.fit, band.chances(s), cells, goal)
        self.lost[cells] |= np.isnan(scores)
        return np.asarray(scores - self.critical[cells])
