"""Derivatives of any prediction in the linear predictors, by fourth-order differences."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, Numbers, along, quiet
from ...fit.record import Fit

#: Maps the linear predictors to a value for each row, or to a table with a line for each row.
OfPredictors = Callable[[Sequence[Floats]], Floats]


class _Line(NamedTuple):
    """A function at two steps to each side of a point. One step is the unit of length."""

    far_down: Floats
    down: Floats
    up: Floats
    far_up: Floats

    def slope(self) -> Floats:
        return (8 * (self.up - self.down) - (self.far_up - self.far_down)) / 12

    def curvature(self, centre: Floats) -> Floats:
        near = (self.up - centre) + (self.down - centre)
        far = (self.far_up - centre) + (self.far_down - centre)
        return (16 * near - far) / 12


def _line(func: OfPredictors, linear: Sequence[Floats], steps: Mapping[int, Numbers]) -> _Line:
    """Move the predictors in ``steps`` together."""
    return _Line._make(
        func([v + count * steps[i] if i in steps else v for i, v in enumerate(linear)])
        for count in (-2, -1, 1, 2)
    )


def _moving(fit: Fit) -> list[int]:
    """Return the predictors that are neither fixed nor on a bound."""
    still = fit.on_bound | fit.layout.fixed
    return [j for j, p in enumerate(fit.layout.predictors) if not still[p.part].all()]


def slopes(fit: Fit, func: OfPredictors, linear: Sequence[Floats]) -> list[Floats]:
    """Differentiate ``func`` in each linear predictor; one that could not move has no slope."""
    steps, found = fit.layout.kernel.difference_steps(linear), {}
    with quiet():
        for j in _moving(fit):
            change = _line(func, linear, {j: steps[j]}).slope()
            found[j] = change / along(steps[j], change)
    zeros = np.zeros_like(next(iter(found.values())) if found else func(linear))
    return [found.get(direction, zeros) for direction in range(len(linear))]


def slopes_with_theirs(
    fit: Fit, func: OfPredictors, linear: Sequence[Floats], directions: Sequence[int]
) -> list[tuple[Floats, list[Floats]]]:
    """Return the slope of a value in each of ``directions``, with the ``slopes`` of that slope."""
    steps, moving, centre = fit.layout.kernel.difference_steps(linear), _moving(fit), func(linear)

    @cache
    def line(*together: int) -> _Line:
        return _line(func, linear, {j: steps[j] for j in together})

    def curvature(i: int, j: int) -> Floats:
        if j not in moving:
            return np.zeros_like(centre)
        bend = line(i).curvature(centre)
        if i != j:  # the diagonal's curvature is each axis's own, and twice the mixed one
            diagonal = line(*sorted((i, j))).curvature(centre)
            bend = (diagonal - bend - line(j).curvature(centre)) / 2
        return bend / (steps[i] * steps[j])

    with quiet():
        return [
            (line(i).slope() / steps[i], [curvature(i, j) for j in range(len(linear))])
            for i in directions
        ]
