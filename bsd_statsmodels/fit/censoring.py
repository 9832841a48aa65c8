"""Censor simulated lifetimes the way the data were censored. docs/diagnostics.md explains it."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Floats, Numbers
from .._utils.limits import MAX_RESPONSE
from .._utils.randomness import uniforms
from ..likelihood.observations import Observations


class CensoringScheme:
    """The follow-up limits and inspection intervals that a set of single units shows."""

    def __init__(self, units: Observations) -> None:
        self.units = units
        self.running = units.top == np.inf
        self.entry = 0.0 if units.entry is None else units.entry
        self.follow_up = np.maximum(units.lower - self.entry, 0)
        self.wide = ~self.running & (units.top > units.lower)
        if self.running.any():
            self._learn_limits()
        if self.wide.any():
            self._learn_cells()

    def _learn_limits(self) -> None:
        """Estimate the follow-up limits' distribution by reversed Kaplan-Meier."""
        limits, stopped = np.unique(self.follow_up[self.running], return_counts=True)
        # A failure at t shows that the limit was above t.
        known = np.sort(self.follow_up)
        at_risk = len(known) - np.searchsorted(known, limits)
        self._beyond = np.r_[1.0, np.cumprod(1 - stopped / at_risk)]
        self._passed = self._beyond[np.searchsorted(limits, self.follow_up, side="right")]
        last = self.follow_up.max()
        self._limits = np.r_[limits, last + 1 if limits[-1] == last else np.inf]

    def _learn_cells(self) -> None:
        units, finite = self.units, ~self.running
        cells = np.unique(np.column_stack([units.lower, units.top + 1])[finite], axis=0)
        self._shared = bool(np.all(cells[1:, 0] >= cells[:-1, 1]))
        ends = [[0.0, np.inf], units.lower[self.wide], units.top[self.wide] + 1]
        exact = finite & ~self.wide
        if not exact.any():
            ends.append(units.lower[self.running])
        self._cuts = np.unique(np.concatenate(ends))
        self._grouped = np.isin(self._cuts, units.lower[self.wide]) | ~exact.any()
        self._inspected = self.wide | (self.running & (self.wide.sum() > exact.sum()))

    def apply(self, lives: Floats, rng: np.random.Generator) -> Observations:
        """Return what would have been recorded of ``lives``, one replicate a row."""
        units, lower, upper = self.units, lives, lives
        if self.wide.any():
            cell = np.searchsorted(self._cuts, np.minimum(lives, MAX_RESPONSE), side="right") - 1
            grouped = self._grouped[cell] if self._shared else self._inspected
            lower = np.where(grouped, self._cuts[cell], lives)
            upper = np.where(grouped, self._cuts[cell + 1] - 1, lives)
            own = self.wide & (lives >= units.lower) & (lives <= units.top)
            lower, upper = np.where(own, units.lower, lower), np.where(own, units.top, upper)
        limit: Numbers = float(MAX_RESPONSE)
        if self.running.any():
            level = uniforms(rng, lives.shape) * self._passed
            drawn = self._limits[np.searchsorted(-self._beyond[1:], -level)]
            # A unit that never fails was not watched for ever.
            drawn[np.isinf(lives) & np.isinf(drawn)] = self.follow_up.max() + 1
            limit = np.minimum(np.where(self.running, self.follow_up, drawn) + self.entry, limit)
        stopped = lives >= limit
        if upper is lives and not stopped.any():
            return replace(units, lower=lives, upper=None)
        cut_short = (upper >= limit) & (limit < MAX_RESPONSE)
        upper = np.where(stopped, np.inf, np.where(cut_short, limit - 1, upper))
        return replace(units, lower=np.where(stopped, limit, lower), upper=upper)
