"""The model of a life under conditions that change: cumulative exposure, or Miner's rule.

    P(T <= t) = F(D(t))        density = f(D(t)) / scale(t)

F is the family at a scale of 1, and D the damage of :mod:`.clock`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Flags, Floats, Integers, Numbers, quiet
from ..distribution.family_model import FamilyModel
from ..distribution.law import Law
from ..distribution.model import LogTimes, Model
from ..distribution.recording import EXACT_TIMES
from ..families.jets import Jet
from ..likelihood.observations import SAME_TIME
from .clock import Clock

NO_MAIN_PART = (
    "part='main' is not available where the spells let some units escape a fatigue limit. "
    "Predict which='cdf', a quantile, or which='restricted_mean'."
)


@dataclass(frozen=True)
class Exposed(Model):
    """A family in the time of a clock."""

    #: The distribution of the damage at failure. Its log scale is 0, or a group's effect.
    inner: FamilyModel
    clock: Clock
    #: Each row's line of the clock.
    line: Floats

    differentiable, has_jumps = False, True

    @cached_property
    def base(self) -> FamilyModel:
        """The family whose scale is the time in which the damage reaches 1."""
        line, scale = np.broadcast_arrays(self.line.astype(np.intp), self.inner.scale)
        with quiet():
            time, last = self.clock.time_at(line, scale), self.clock.bounds[line + 1] - 1
            return self.inner.at(
                np.log(np.where(time == np.inf, 1 + self.clock.starts[last], time))
            )

    @property
    def nominal(self) -> FamilyModel:
        with quiet():
            line, scale = np.broadcast_arrays(self.line.astype(np.intp), self.inner.scale)
            return self.inner.at(np.log(self.clock.time_at(line, scale)))

    @property
    def main(self) -> Model:
        if np.any(self.log_atom(np.inf) > -np.inf):
            raise NotAvailableError(NO_MAIN_PART)
        return self

    def difference_steps(self) -> list[Numbers]:
        return self.inner.difference_steps()

    def log_atom(self, at: float) -> Numbers:
        if not at or self.clock.rates.all():
            return -np.inf
        with quiet():
            most = self.clock.in_a_block(self.line.astype(np.intp))
            most = np.where((most > 0) & (self.clock.period < np.inf), np.inf, most)
            return Law(self.inner, recording=EXACT_TIMES).log_at_least(most)

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        clock, (low, high), width = self.clock, np.exp(times.ends), times.width
        length = np.where(low > 0, low * np.expm1(width), high)
        line, low, length, _ = np.broadcast_arrays(self.line, low, length, self.inner.log_scale)
        line, point = line.astype(np.intp), length == 0
        # A failure at the very end of a spell is that spell's.
        rate = clock.rates[clock.spell_at(line, low * (1 - SAME_TIME))]
        within = np.where(point, rate, clock.damage_between(line, low, length))
        before = clock.damage_at(line, low)
        return in_damage(self.inner, before, within, point, length == np.inf, False)[1]

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        line: Integers = np.broadcast_to(self.line, log_p.shape).astype(np.intp)
        opens = law.recording.time(law.entry + np.zeros(log_p.shape))
        damage = Law(self.inner, self.clock.damage_at(line, opens), EXACT_TIMES)
        if law.cutoff is not None:
            closes = law.recording.time(law.entry + law.room + np.zeros(log_p.shape))
            most = np.where(closes < np.inf, self.clock.damage_at(line, closes), np.inf)
            damage = replace(damage, cutoff=most)
        at_failure = np.exp(self.inner.log_scale + damage.standard_quantile(log_p, upper))
        return np.asarray(np.log(self.clock.time_at(line, at_failure)) - law.log_scale)

    def mode(self, law: Law) -> Floats:
        raise NotImplementedError("mode is not available under spells. Take the largest pmf.")


def in_damage(
    family: FamilyModel,
    before: Floats,
    within: Floats,
    point: Flags,
    endless: Flags,
    derivatives: bool,
    bandwidth: Floats | None = None,
) -> tuple[LogTimes, Jet]:
    """Return some intervals of time as intervals of damage, and the family's jet there.

    ``before`` is the damage up to each, and ``within`` that in it: for a point, the rate. A
    ``bandwidth`` widens those that have two ends, which smooths a corner of the density.
    """
    empty = ~endless & ((within <= 0) | (point & (before == 0)))
    length = np.select([endless | empty, point], [np.inf, 0.0], within)
    times = LogTimes.between(before, length)
    factor = np.where(point, within, 1.0)
    if bandwidth is not None:
        extra = np.where(times.width < np.inf, bandwidth[:, None], 0.0)
        own = np.where(point, within / before, times.width)
        times = LogTimes(times.ends + np.stack([-extra, extra]) / 2, times.width + extra)
        factor = np.where(extra > 0, own / times.width, 1.0)
    jet = family.jet(times, derivatives)
    jet.value[...] = np.where(empty, -np.inf, jet.value + np.log(factor))
    return times, jet
