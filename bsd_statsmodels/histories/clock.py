"""The damage that a unit collects, which is the clock that it ages by.

    D(t) = integral from 0 to t of ds / scale(s)

The scale is constant within each spell, so D is a broken line. Under a block of spells that repeats
with the period P, D(n P + s) = n D(P) + D(s), at a cost that does not depend on n.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.arrays import Floats, Integers, quiet


@dataclass(frozen=True, eq=False)
class Clock:
    """Lines of consecutive spells, laid end to end. Every method takes a line for each value."""

    #: Line i has the spells from ``bounds[i]`` to ``bounds[i + 1]``.
    bounds: Integers
    starts: Floats
    #: The damage in one unit of time, which is 1 / scale.
    rates: Floats
    #: The time after which a line starts again. If it is infinite, the last spell goes on.
    period: float

    @cached_property
    def damage(self) -> Floats:
        """The damage at the start of each spell."""
        rank = np.arange(len(self.starts)) - self.bounds[:-1].repeat(np.diff(self.bounds))
        with quiet():
            total = np.where(rank > 0, np.r_[0, np.diff(self.starts) * self.rates[:-1]], 0.0)
        # By doubling, since one running sum over all lines would lose a small line's digits.
        for reach in 2 ** np.arange(int(rank.max()).bit_length()):
            total[reach:] += np.where(rank[reach:] >= reach, total[:-reach], 0.0)
        return total

    def in_a_block(self, line: Integers) -> Floats:
        """Return the damage of one period or, without any, of all time."""
        return self._damage_in(self.bounds[line + 1] - 1, np.array(self.period))

    def _damage_in(self, spell: Integers, t: Floats) -> Floats:
        rate = self.rates[spell]
        return self.damage[spell] + np.where(rate == 0, 0.0, rate * (t - self.starts[spell]))

    def _last_within(self, rising: Floats, line: Integers, goal: Floats) -> Integers:
        """Return each line's last spell whose value is at most the goal, by bisection."""
        low, high = self.bounds[line], self.bounds[line + 1]
        while np.any(high - low > 1):
            middle = (low + high) // 2
            within = rising[middle] <= goal
            low, high = (
                np.where(within, middle, low),
                np.where(within, high, np.maximum(middle, low + 1)),
            )
        return low

    def _in_blocks(self, values: Floats, block: Floats | float) -> tuple[Floats, Floats]:
        if self.period == np.inf:
            return np.zeros_like(values), values
        return np.divmod(values, block)

    def spell_at(self, line: Integers, t: Floats) -> Integers:
        """Return the spell that is under way at a time."""
        return self._last_within(self.starts, line, self._in_blocks(t, self.period)[1])

    def damage_at(self, line: Integers, t: Floats) -> Floats:
        """Return D(t), for finite times."""
        blocks, rest = self._in_blocks(t, self.period)
        whole = np.where(blocks > 0, blocks * self.in_a_block(line), 0.0)
        return whole + self._damage_in(self._last_within(self.starts, line, rest), rest)

    def damage_between(self, line: Integers, t: Floats, length: Floats) -> Floats:
        """Return D(t + length) - D(t), with all its digits however late and short that time is."""
        t = self._in_blocks(t, self.period)[1]
        spell = self.spell_at(line, t)
        in_one = (spell == self.spell_at(line, t + length)) & (t + length < self.period)
        across = self.damage_at(line, t + length) - self.damage_at(line, t)
        return np.where(in_one, self.rates[spell] * length, across)

    def time_at(self, line: Integers, damage: Floats) -> Floats:
        """Return the time at which this damage is passed, which may be never."""
        blocks, rest = self._in_blocks(damage, block := self.in_a_block(line))
        spell = self._last_within(self.damage, line, rest)
        t = self.starts[spell] + (rest - self.damage[spell]) / self.rates[spell]
        t = t + np.where(blocks > 0, blocks * self.period, 0.0)
        never = (damage == np.inf) | (block == 0) | (self.rates[spell] == 0)
        return np.where(never & ~np.isnan(damage), np.inf, t)
