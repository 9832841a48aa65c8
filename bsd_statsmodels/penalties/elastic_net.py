"""The penalty, as a term of its own, and the least point of a parabola under it.

penalty = sum over j of alpha_j * ((1 - L1_wt) * b_j ** 2 / 2 + L1_wt * |b_j|)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._utils.arrays import Flags, Floats

# A coefficient leaves 0 once its pull passes the penalty by this fraction.
_SLACK = 1e-10
# Each coefficient enters or leaves a few times at most. This many times each means a circle.
_MOST_CHANGES = 20


class ElasticNet(NamedTuple):
    """The weights of |b| and of b ** 2 / 2, for each parameter."""

    lasso: Floats
    ridge: Floats

    @classmethod
    def read(cls, alpha: ArrayLike, l1_weight: float, penalized: Flags, name: str) -> ElasticNet:
        """Check the caller's penalty. One ``alpha`` is for the ``penalized`` parameters."""
        weights = np.asarray(alpha, dtype=float)
        if weights.shape not in ((), penalized.shape):
            raise ValueError(
                f"alpha has {weights.size} values. Give one number, or one for each of the "
                f"{penalized.size} parameters in their order, with 0 for those to spare."
            )
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError(
                f"alpha must be finite and at least 0, not {alpha!r}. 0 is no penalty."
            )
        if np.ndim(l1_weight) or not 0 <= l1_weight <= 1:
            raise ValueError(f"{name} must be from 0, a ridge, to 1, a lasso; not {l1_weight!r}.")
        weights = weights if weights.ndim else weights * penalized
        return cls(weights * l1_weight, weights * (1 - l1_weight))

    def times(self, factor: float) -> ElasticNet:
        """Return a heavier penalty."""
        return ElasticNet(self.lasso * factor, self.ridge * factor)

    def at(self, params: Floats) -> float:
        """Return the penalty's value."""
        return float(self.lasso @ np.abs(params) + self.ridge @ params**2 / 2)


def least_point(hessian: Floats, gradient: Floats, start: Floats, lasso: Floats) -> Floats:
    """Minimize g'd + d'H d / 2 + sum(lasso * |start + d|), for a positive definite H.

    With the signs held this is a linear system, so the search is over signs (Lee, Battle, Raina and
    Ng, 2007), and ends with zeros that are exact.
    """

    def cost(b: Floats) -> float:
        return float((gradient + hessian @ (b - start) / 2) @ (b - start) + lasso @ np.abs(b))

    b, settled = start.copy(), False
    for _ in range(_MOST_CHANGES * len(b)):
        pull = -gradient - hessian @ (b - start)
        active = (b != 0) | (lasso == 0)
        entering = ~active & (np.abs(pull) > lasso * (1 + _SLACK))
        if settled and not entering.any():
            break
        signs, first = (
            np.sign(np.where(active, b, pull)),
            (entering * (np.abs(pull) - lasso)).argmax(),
        )
        while True:
            free, step = np.flatnonzero(active | entering), np.zeros(len(b))
            factor = linalg.cho_factor(hessian[np.ix_(free, free)], check_finite=False)
            step[free] = linalg.cho_solve(factor, (pull - lasso * signs)[free], check_finite=False)
            backward = entering & (step * signs <= 0)
            if not backward.any():
                break
            # Once the others have settled, the strongest pull alone is sure to go its own way.
            alone = settled and entering.sum() > 1 and np.array_equal(backward, entering)
            entering = (np.arange(len(b)) == first) if alone else entering & ~backward
        crosses = (lasso > 0) & (b * (b + step) < 0)
        if not crosses.any():
            if settled and not entering.any():
                break
            b, settled = b + step, True
            continue
        fractions = np.full(len(b), np.inf)
        fractions[crosses] = -b[crosses] / step[crosses]
        to_first = np.where(fractions == fractions.min(), 0.0, b + fractions.min() * step)
        b, settled = min(to_first, np.where(crosses, 0.0, b + step), key=cost), False
    return b
