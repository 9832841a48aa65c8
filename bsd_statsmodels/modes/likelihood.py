"""The likelihood of all the modes, which is the product of theirs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._utils.arrays import Floats, Integers
from ..likelihood.observations import Tally
from ..likelihood.sums import BlockSums, Likelihood
from ..optimize.objective import Derivatives
from .layout import SeriesLayout


class SeriesLikelihood(Likelihood):
    """One likelihood for each mode, on that mode's coordinates."""

    def __init__(self, layout: SeriesLayout, tally: Tally, each: Sequence[Likelihood]) -> None:
        super().__init__(layout, tally)
        self._factors = [(own, mode.part) for own, mode in zip(each, layout.modes, strict=True)]

    @property
    def factors(self) -> Sequence[tuple[Likelihood, slice]]:
        return self._factors

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        raise TypeError("Each mode has rows of its own. Add up over those of its factor.")

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        value, gradient, hessian = (
            np.zeros(len(x)),
            np.empty(x.shape),
            np.zeros((*x.shape, x.shape[1])),
        )
        for factor, part in self.factors:
            own = factor.evaluate(
                x[:, part], replicates, bandwidth if factor.layout.kinked else None
            )
            value, gradient[:, part], hessian[:, part, part] = value + own.value, *own[1:]
        return Derivatives(value, gradient, hessian)
