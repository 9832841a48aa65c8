"""The model of two populations, and the chance that a unit is of the low one.

    P = (1 - share) P_main + share P_low        logit(share) = z'gamma

The low population's log scale, or log mean, is the main one's plus w'delta. It has its own first
shape, and shares any second one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Integers, Numbers
from ...distribution.family_model import FamilyModel
from ...distribution.mixture import Mixture, populations_in
from ...distribution.model import LogTimes, Model, like
from ...families.jets import SCALE, SECOND, Jet
from ...likelihood.blocks import Block


@dataclass(frozen=True)
class Populations(Mixture):
    """Its predictors are the main population's, delta, any low shape, and the logit."""

    def difference_steps(self) -> list[Numbers]:
        main, low = self.body.difference_steps(), self.other.difference_steps()
        shared = np.minimum(main[SCALE], low[SCALE])
        return [shared, *main[1:], *low[:SECOND], super().difference_steps()[-1]]

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        jet = super().jet(times, derivatives)
        if each := jet.directions // 2:
            jet.tie(SCALE, each + SCALE)
        if each > SECOND:
            jet.tie(SECOND, each + SECOND)
            return jet.without(each + SECOND)
        return jet

    def given_a_draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Model:
        # A unit's population is drawn first, since the quantiles of a mixture take a search.
        is_low, main, low = rng.random(size) < special.expit(self.logit), self.body, self.other
        first = np.where(is_low, low.base.linear, main.base.linear)
        if isinstance(main, FamilyModel):
            return like(main, first, np.where(is_low, low.base.shapes[0], main.shapes[0]))
        return self


def memberships(block: Block, x: Floats, replicates: Integers) -> tuple[Floats, Floats]:
    """Return the chance that each unit is of the main population, and of the low one.

    A unit of a share of zeros or cures is of neither.
    """
    layout, times = block.layout, block.times.of_replicates(replicates, None)
    model = layout.model(block.linear_predictors(x))
    both, rest = populations_in(model), np.ones(())
    assert both is not None
    if layout.has_share:
        whole = model.jet(times, False).value
        for at, holds in ((0.0, times.from_zero), (np.inf, times.endless)):
            rest = rest - np.where(holds, np.exp(model.log_atom(at) - whole), 0)
    if layout.truncation:
        low = np.where(times.from_zero, layout.recording.log_unit, times.ends[0])
        times = LogTimes(
            np.stack([low, times.ends[1]]),
            np.where(times.from_zero, times.ends[1] - low, times.width),
        )
    odds = both.logit + both.other.jet(times, False).value - both.body.jet(times, False).value
    main, low = (
        np.nan_to_num(special.expit(sign * odds)) * np.maximum(rest, 0) for sign in (-1, 1)
    )
    return main, low
