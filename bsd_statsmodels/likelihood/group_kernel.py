"""A kernel whose log scale has a normal effect of each unit's group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._utils.arrays import Floats, Numbers
from ..distribution.effects import NewGroups
from ..distribution.law import Law
from ..distribution.mixed import MixedLaw
from ..families.base import Family
from ..families.jets import Jet
from .kernel import Kernel, LogTimes


@dataclass(frozen=True)
class GroupKernel:
    """Its predictors are those of ``given``, and then the standard deviation of the effects.

    Its law is that of a unit of a new group. The rows of a group have only a joint likelihood,
    which :mod:`.groups` integrates, so its jet is that at an effect of 0, for first guesses.
    """

    given: Kernel

    @property
    def family(self) -> Family:
        return self.given.family

    @property
    def fixed(self) -> float | None:
        return self.given.fixed

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        return self.given.jet(linear[:-1], times, derivatives)

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        return MixedLaw.around(self.given.law(linear[:-1], entry), NewGroups(), linear[-1])

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        steps = self.given.difference_steps(linear[:-1])
        return [*steps, steps[0]]
