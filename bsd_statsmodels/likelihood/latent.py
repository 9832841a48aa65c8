"""How predictions allow for effects that were not observed, but that the data narrow down."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from scipy import sparse

from .._utils.arrays import Floats
from ..distribution.law import Law


class Gradient(NamedTuple):
    """How some predictions move with what is uncertain, with a line for each."""

    #: With the linear params.
    params: Floats
    #: With each unobserved effect, in its posterior standard deviations.
    effects: sparse.csr_array | None = None

    def mapped(self, matrix: sparse.csr_array) -> Gradient:
        """Return the gradient of ``matrix`` times the predictions."""
        return Gradient(
            matrix @ self.params, None if self.effects is None else matrix @ self.effects
        )


class Posteriors(Protocol):
    """What the data say of the effects on the log scale of some rows."""

    def narrow(self, law: Law) -> Law:
        """Turn the rows' law under unknown effects into their law given the data."""

    def gradient(self, along_scale: Floats) -> Gradient:
        """Return what the effects add to the gradient of predictions with these slopes."""
