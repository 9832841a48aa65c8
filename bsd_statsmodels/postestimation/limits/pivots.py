"""The limits and p-values of some estimates. All closed-form ones are worked out here.

Each level is written as its normal score z, so that a 95% interval runs from z = -1.96 to 1.96.

    limit(z) = estimate + se * reach(z)        reach(z) = bias + factor * t(z)

In a large sample the bias is 0, the factor 1, and t(z) is z. A p-value is the level at which a
limit reaches the null, so the two always agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..._utils.alerts import check_fraction
from ..._utils.arrays import Floats, Numbers, quiet
from . import noncentral_t
from .borrowed import Borrowed


@dataclass(frozen=True)
class Pivots:
    """Estimates with their maximum-likelihood errors, and how their limits differ from Wald's."""

    estimate: Floats
    se: Floats
    df: Numbers = np.inf
    bias: Numbers = 0.0
    factor: Numbers = 1.0
    #: The correlation of each estimate with the log of its own error, which skews its t.
    slant: Numbers = 0.0
    #: The estimates whose limits are tabulated instead: a line of limits over a line of scores.
    curves: Mapping[int, Floats] = field(default_factory=dict)
    #: The least and the greatest value that each limit can have.
    ends: tuple[Numbers, Numbers] = (-np.inf, np.inf)
    #: The kind of profile that a prediction's limits follow instead, if any.
    instead: str = ""
    #: Limits from those of the parameters, and whether they count only where they are the wider.
    borrowed: Borrowed | None = None
    if_wider: bool = False

    def reach(self, z: float) -> Floats:
        """Return how many standard errors each limit lies above its estimate."""
        reach = self.bias + self.factor * noncentral_t.at(z, self.df, self.slant)
        if self.borrowed is not None:
            own = self.borrowed.reach(z)
            reach = np.where(self.if_wider & (reach * z > own * z), reach, own)
        # No limit passes its estimate.
        return np.asarray(np.where(reach * z < 0, 0.0, reach) + np.zeros(np.shape(self.estimate)))

    def scores_of_reach(self, reach: Numbers) -> Floats:
        """Undo :meth:`reach`."""
        with quiet():
            scores = noncentral_t.score((reach - self.bias) / self.factor, self.df, self.slant)
            scores = np.where((scores * reach < 0) | (reach == 0), 0.0, scores)
        if self.borrowed is not None:
            own = self.borrowed.scores(reach)
            scores = np.where(self.if_wider & (np.abs(scores) < np.abs(own)), scores, own)
        return scores

    def at(self, z: float) -> Floats:
        """Return each limit at a normal score."""
        with quiet():
            limits = np.clip(self.estimate + self.se * self.reach(z), *self.ends)
        for place, (values, scores) in self.curves.items():
            limits[place] = np.interp(z, scores, values)
        return np.asarray(limits)

    def scores(self, values: Numbers) -> Floats:
        """Undo :meth:`at`."""
        with quiet():
            scores = self.scores_of_reach((values - self.estimate) / self.se)
        scores = np.select(
            [values < self.ends[0], values > self.ends[1]], [-np.inf, np.inf], scores
        )
        for place, (limits, own) in self.curves.items():
            value = np.broadcast_to(values, scores.shape)[place]
            # On a bound, many scores share one limit, and the nearest to 0 counts.
            tied = own[limits == value]
            between = np.interp(value, limits, own, -np.inf, np.inf)
            scores[place] = np.clip(0, tied[0], tied[-1]) if tied.size else between
        return scores

    def interval(self, alpha: float) -> Floats:
        """Return the lower and the upper limit of each estimate, on a last axis."""
        check_fraction("alpha", alpha)
        return np.stack([self.at(side * -special.ndtri(alpha / 2)) for side in (-1, 1)], axis=-1)

    def pvalues(self, null: Numbers = 0.0) -> Floats:
        """Return the two-sided p-value of each estimate."""
        return pvalues_of(self.scores(null))


def pvalues_of(scores: Floats, alternative: str = "two-sided") -> Floats:
    """Return p-values, given the scores at which the limits reach the null."""
    if alternative == "two-sided":
        return np.asarray(2 * special.ndtr(-np.abs(scores)))
    return np.asarray(special.ndtr(scores if alternative == "larger" else -scores))
