"""A kernel whose log scale has a normal effect of each unit's group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import Floats, Numbers, quiet
from ...distribution.law import Law
from ...distribution.recording import Recording
from ...families.base import Family
from ...families.jets import SCALE, Jet
from ...likelihood.kernel import Kernel, LogTimes
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from .effects import NewGroups
from .law import MixedLaw

#: The role of the effects' standard deviation among the predictors.
ROLE = "groups"


def sd_over_spread(layout: Layout, x: Floats) -> Floats:
    """Return how much more the groups scatter than their rows, in log time."""
    with quiet():
        spread = np.minimum(layout.spread(x), 1)
        return np.asarray(np.abs(x[..., layout[ROLE].place]) / spread)


def given_effects(layout: Layout) -> Layout:
    """Return the layout of rows whose groups' effects are in their offsets."""
    others = [component for component in layout.components if component.name != "groups"]
    return Layout(layout.base, layout.covariates, others)


def without_sd(layout: Layout, params: Floats) -> Floats:
    """Return the parameters of that layout."""
    return np.delete(params, layout[ROLE].place, axis=-1)


def with_effects(rows: Observations, effects: Floats) -> Observations:
    """Return the rows with their groups' effects in their offsets, and so without groups."""
    offset = effects[..., rows.groups] + (0 if rows.offset is None else rows.offset)
    return replace(rows, offset=offset, groups=None)


def law_given(layout: Layout, params: Floats, effects: Floats, rows: Observations) -> Law:
    """Return the distribution of each row, given an effect for each group along a last axis."""
    return given_effects(layout).law(without_sd(layout, params), with_effects(rows, effects))


@dataclass(frozen=True)
class GroupKernel:
    """Its predictors are those of ``given``, and then the standard deviation of the effects.

    Its law is that of a unit of a new group. The rows of a group have only a joint likelihood,
    which :mod:`.likelihood` integrates, so its jet is that at an effect of 0, for first guesses.
    """

    given: Kernel

    @property
    def family(self) -> Family:
        return self.given.family

    @property
    def fixed(self) -> float | None:
        return self.given.fixed

    @property
    def recording(self) -> Recording:
        return self.given.recording

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        return self.given.jet(linear[:-1], times, derivatives)

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        return MixedLaw.around(self.given.law(linear[:-1], entry), NewGroups(), linear[-1])

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        steps = self.given.difference_steps(linear[:-1])
        return [*steps, steps[SCALE]]
