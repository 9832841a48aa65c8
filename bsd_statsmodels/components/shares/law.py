"""The law of the response, except for a share of the units that sits at 0 or never fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from ..._utils.alerts import NotAvailableError
from ..._utils.arrays import LOG_HALF, Flags, Floats, Integers, log1mexp, quiet
from ...distribution.law import Law

if TYPE_CHECKING:
    from typing_extensions import Self

#: A sum whose log is above this has lost digits, which the log of its complement keeps.
NEARLY_ALL = -1e-3


class Share(Enum):
    """What the share is. Saved files hold the values."""

    ZERO = "extra zeros"
    HURDLE = "hurdle"
    CURE = "cure"

    @property
    def role(self) -> str:
        """The name of its predictor."""
        return "cure" if self is Share.CURE else "zero"

    def lies_in(self, from_zero: Flags, endless: Flags) -> Flags:
        """Return which intervals hold the share, given which start at 0 and which have no end."""
        return endless if self is Share.CURE else from_zero


@dataclass(frozen=True, kw_only=True)
class ShareLaw(Law):
    """An atom at 0 or at infinity, and a body with the rest of the probability."""

    share: Share
    #: Of the share among new units.
    logit: Floats

    @classmethod
    def around(cls, main: Law, share: Share, logit: Floats) -> ShareLaw:
        """Give a law a share."""
        return cls(**vars(main), share=share, logit=logit)

    @property
    def main(self) -> Law:
        return self.of_family

    @property
    def body(self) -> Law:
        """The law of the units outside the share."""
        if self.share is Share.HURDLE:
            return replace(self.main, entry=np.maximum(self.entry, 1.0))
        return self.main

    @property
    def log_odds(self) -> Floats:
        if self.cutoff is None and not np.any(self.entry):
            return self.logit
        in_window = self.share.lies_in(np.equal(self.entry, 0), np.equal(self.room, np.inf))
        if self.share is Share.CURE:
            present = in_window & (self.logit > -np.inf)
            return np.where(
                present, self.logit - np.where(present, self.body.log_seen(), 0), -np.inf
            )
        body = self.body
        seen = 0.0 if self.cutoff is None else body.until(None).log_between(body.entry, body.room)
        return np.where(in_window, self.logit - seen, -np.inf)

    @property
    def log_weights(self) -> tuple[Floats, Floats]:
        """The log-probabilities of the atom and of the body."""
        odds = self.log_odds
        return special.log_expit(odds), special.log_expit(-odds)

    @property
    def chance_of_failing(self) -> Floats:
        odds = self.log_odds if self.share is Share.CURE else -np.inf
        return special.expit(-odds) * np.ones(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().shape, np.shape(self.logit))

    def map(self, func: Callable[[Floats], Floats]) -> Self:
        logit = func(self.logit) if np.ndim(self.logit) else self.logit
        return replace(super().map(func), logit=logit)

    def require_finite_lives(self) -> None:
        if self.share is Share.CURE:
            raise NotAvailableError(
                "This needs the mean or another moment, and with a cure share some lives never "
                "end. Pass part='main' to predict or get_margeff for the units that fail, or "
                "predict which='restricted_mean' for all units within a horizon."
            )

    # Where the first step has lives of its own, an atom at 0 is spread evenly over that step, so
    # that T's quantiles vary continuously.

    def _within_first_step(self, k: Floats) -> Integers:
        return np.flatnonzero((k > 0) & (k < 1) & self.recording.has_zeros)

    def _density(self, t: Floats) -> Floats:
        return self.log_weights[1] + self.body.log_density(t)

    def _mix(self, has_atom: Flags, in_body: Floats) -> Floats:
        atom, body = self.log_weights
        return cast(Floats, np.logaddexp(np.where(has_atom, atom, -np.inf), body + in_body))

    def _sum_below(self, k: Floats) -> Floats:
        has_atom = self.share.lies_in(k > 0, k == np.inf)
        value = self._mix(has_atom, self.body.log_below(k))
        if self.share is not Share.CURE and (rows := self._within_first_step(k)).size:
            law = self[rows]
            spread = np.log(k[rows]) + law._sum_below(np.ones(rows.size))
            value[rows] = np.where(special.expit(law.log_odds) > 0, spread, value[rows])
        return value

    def _sum_at_least(self, k: Floats) -> Floats:
        has_atom = self.share.lies_in(k <= 0, k < np.inf)
        value = self._mix(has_atom, self.body.log_at_least(k))
        if (rows := self._within_first_step(k)).size:
            value[rows] = log1mexp(self[rows]._sum_below(k[rows]))
        return value

    def _below(self, k: Floats) -> Floats:
        value = self._sum_below(k)
        if (rows := np.flatnonzero(value > NEARLY_ALL)).size:
            value[rows] = log1mexp(self[rows]._sum_at_least(k[rows]))
        return value

    def _at_least(self, k: Floats) -> Floats:
        value = self._sum_at_least(k)
        if (rows := np.flatnonzero(value > NEARLY_ALL)).size:
            value[rows] = log1mexp(self[rows]._sum_below(k[rows]))
        return value

    def _between(self, gap: Floats, count: Floats) -> Floats:
        low = self.entry + gap
        has_atom = self.share.lies_in(low == 0, (count == np.inf) & (low < np.inf))
        value = self._mix(has_atom & (count > 0), self.body.log_between(low, count))
        if (rows := np.flatnonzero(value > NEARLY_ALL)).size:
            law, low = self[rows], low[rows]
            outside = np.logaddexp(law._sum_below(low), law._sum_at_least(low + count[rows]))
            value[rows] = log1mexp(outside)
        return value

    def _quantile(self, log_p: Floats, upper: bool) -> Floats:
        (atom, rest), is_cure = self.log_weights, self.share is Share.CURE
        if upper == is_cure:  # this tail holds the atom
            in_body = np.where(log_p > atom, log_p + log1mexp(atom - log_p) - rest, -np.inf)
        else:
            in_body = np.minimum(log_p - rest, 0)
        inside = (in_body > -np.inf) & (in_body < 0)
        y = self.body._quantile(np.where(inside, in_body, LOG_HALF), upper)
        y = np.where(inside, y, np.inf if is_cure else -np.inf)
        if is_cure or not self.recording.has_zeros:
            return y
        below = log1mexp(log_p) if upper else log_p
        log_time = below - self._sum_below(np.ones_like(log_p))
        at_zero = (np.exp(atom) > 0) & ((log_time < 0) | (y == -np.inf))
        return np.where(at_zero, log_time + self.recording.log_unit - self.log_scale, y)

    def mode(self) -> Floats:
        peak, atom = self.body.mode(), np.inf if self.share is Share.CURE else 0.0
        with quiet():
            at_atom = self.log_weights[0] if atom else self.log_between(atom)
        return np.where(at_atom >= self.log_between(peak), atom, peak)
