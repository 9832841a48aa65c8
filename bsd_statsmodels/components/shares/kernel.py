"""A kernel with a share of the units at 0, or never failing, around any other kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Flags, Floats, Numbers, log1mexp
from ...distribution.law import Law
from ...distribution.recording import Recording
from ...families.base import Family
from ...families.jets import Jet
from ...likelihood.kernel import Kernel, LogTimes, jet_in_window
from .law import NEARLY_ALL, Share, ShareLaw

# The step in the logit for fourth-order differences of a prediction.
_LOGIT_STEP = 0.01
# In log time, this lies between the ends of the first step and of the second.
_HALF_STEP = np.log(1.5)


@dataclass(frozen=True)
class ShareKernel:
    """Its predictors are those of ``main``, and then the logit of the share."""

    main: Kernel
    share: Share

    @property
    def family(self) -> Family:
        return self.main.family

    @property
    def fixed(self) -> float | None:
        return self.main.fixed

    @property
    def recording(self) -> Recording:
        return self.main.recording

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        body = self._past_hurdle if self.share is Share.HURDLE else self.main.jet
        *of_main, logit = linear
        has_atom = self.share.lies_in(times.from_zero, times.endless)
        return _mix(body(of_main, times, derivatives), logit, has_atom)

    def _past_hurdle(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        """Return the log-probability of each interval, given S >= 1."""
        (low, high), from_zero = times.ends, times.from_zero
        hurdle = self.recording.log_unit
        positive = LogTimes(np.array([hurdle, np.inf]).reshape(2, 1, 1), np.full((1, 1), np.inf))
        only_zero = from_zero & (high < hurdle + _HALF_STEP)
        high = np.where(only_zero, hurdle + 1, high)  # any interval will do for masked rows
        low = np.where(from_zero, hurdle, low)
        width = np.where(from_zero, high - hurdle, times.width)
        past = LogTimes(np.stack([low, high]), width)
        jet = jet_in_window(self.main, linear, past, positive, derivatives)
        if not derivatives and (nearly_all := jet.value > NEARLY_ALL).any():
            outside = (
                self._outside(linear, low, high) - self.main.jet(linear, positive, False).value
            )
            np.copyto(jet.value, log1mexp(outside), where=nearly_all)
        np.copyto(jet.value, -np.inf, where=only_zero)
        return jet

    def _outside(self, linear: Sequence[Floats], low: Floats, high: Floats) -> Floats:
        """Return the log-probability that log T is past the hurdle, but not within these ends."""
        hurdle = np.full(low.shape, self.recording.log_unit)
        before = self.main.jet(linear, LogTimes(np.stack([hurdle, low]), low - hurdle), False).value
        after = self.main.jet(
            linear, LogTimes(np.stack([high, high + np.inf]), high + np.inf), False
        )
        return np.logaddexp(
            np.where(low > hurdle + _HALF_STEP, before, -np.inf),
            np.where(high < np.inf, after.value, -np.inf),
        )

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        return ShareLaw.around(self.main.law(linear[:-1], entry), self.share, linear[-1])

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        return [*self.main.difference_steps(linear[:-1]), _LOGIT_STEP]


def _both_sides(log_odds: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the two probabilities with these log odds, and minus the log of the larger."""
    odds, first_is_larger = np.exp(-np.abs(log_odds)), log_odds > 0
    larger = 1 / (1 + odds)
    smaller = odds * larger
    first = np.where(first_is_larger, larger, smaller)
    return first, np.where(first_is_larger, smaller, larger), np.log1p(odds)


def _mix(body: Jet, logit: Floats, has_atom: Flags) -> Jet:
    """Return the jet of log(share * has_atom + (1 - share) * exp(body)), with the logit last."""
    share, rest, shortfall = _both_sides(logit)
    log_rest = np.minimum(-logit, 0) - shortfall
    # The chances that a unit seen in the interval belongs to the share, and to the body.
    in_atom = np.where(has_atom, np.minimum(logit, 0) - shortfall, -np.inf)
    in_body = log_rest + body.value
    of_atom, of_body, excess = _both_sides(np.where(has_atom, in_atom - in_body, -np.inf))
    value = np.maximum(in_atom, in_body) + excess
    if not body.directions:
        precise = np.log1p(rest * np.expm1(body.value))
        return Jet.of(np.where(has_atom & (value > NEARLY_ALL), precise, value))

    last, doubt = body.directions, of_atom * of_body
    if not np.isfinite(body.terms[1:].sum()):
        body = Jet(np.where(of_body > 0, body.terms, 0.0), last)
    jet = Jet.empty(last + 1, *value.shape)
    jet.value[...] = value
    np.multiply(body.slopes, of_body, out=jet.slopes[:last])
    np.subtract(of_atom * rest, of_body * share, out=jet.slope(last))
    body.curvatures[...] *= of_body
    body.add_outer(body.slopes, doubt)
    own = len(body.curvatures)
    jet.curvatures[:own] = body.curvatures
    np.multiply(body.slopes, -doubt, out=jet.curvatures[own:-1])
    np.subtract(doubt, share * rest, out=jet.curvature(last, last))
    return jet
