"""Derivatives of any prediction in the linear predictors, by fourth-order differences."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from .._utils.arrays import Floats, along, quiet
from ..fit.record import Fit

#: Maps the linear predictors to a value for each row, or to a table with a line for each row.
OfPredictors = Callable[[Sequence[Floats]], Floats]


def slope(fit: Fit, func: OfPredictors, linear: Sequence[Floats], direction: int) -> Floats:
    """Differentiate ``func`` in one linear predictor."""
    step = fit.layout.kernel.difference_steps(linear)[direction]

    def moved(steps: int) -> Floats:
        return func([v + steps * step if i == direction else v for i, v in enumerate(linear)])

    with quiet():
        change = 8 * (moved(1) - moved(-1)) - (moved(2) - moved(-2))
        return cast(Floats, change / (12 * along(step, change)))


def slopes(fit: Fit, func: OfPredictors, linear: Sequence[Floats]) -> list[Floats]:
    """Differentiate ``func`` in each linear predictor; one that could not move has no slope."""
    still = [(fit.on_bound | fit.layout.fixed)[p.part].all() for p in fit.layout.predictors]
    found = {j: slope(fit, func, linear, j) for j, is_still in enumerate(still) if not is_still}
    zeros = np.zeros_like(next(iter(found.values())) if found else func(linear))
    return [found.get(direction, zeros) for direction in range(len(still))]
