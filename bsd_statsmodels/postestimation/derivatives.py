"""Derivatives of any prediction in the linear predictors, by fourth-order differences."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Floats, Numbers, along, quiet
from ..fit.record import Fit

#: Maps the linear predictors to a value for each row, or to a table with a line for each row.
OfPredictors = Callable[[Sequence[Floats]], Floats]


class _Line(NamedTuple):
    """The first and second derivatives along a line, with one step as the unit of length."""

    slope: Floats
    curvature: Floats


def _differences(
    func: OfPredictors, linear: Sequence[Floats], steps: Mapping[int, Numbers], centre: Numbers = 0
) -> _Line:
    """Move the predictors in ``steps`` together. The curvature needs the value at the centre."""
    far_down, down, up, far_up = (
        func([v + count * steps[i] if i in steps else v for i, v in enumerate(linear)])
        for count in (-2, -1, 1, 2)
    )
    near_bend, far_bend = (up - centre) + (down - centre), (far_up - centre) + (far_down - centre)
    return _Line((8 * (up - down) - (far_up - far_down)) / 12, (16 * near_bend - far_bend) / 12)


def _moving(fit: Fit) -> list[int]:
    """Return the predictors that are neither fixed nor on a bound."""
    still = fit.on_bound | fit.layout.fixed
    return [j for j, p in enumerate(fit.layout.predictors) if not still[p.part].all()]


def slopes(fit: Fit, func: OfPredictors, linear: Sequence[Floats]) -> list[Floats]:
    """Differentiate ``func`` in each linear predictor; one that could not move has no slope."""
    steps, found = fit.layout.kernel.difference_steps(linear), {}
    with quiet():
        for j in _moving(fit):
            change = _differences(func, linear, {j: steps[j]}).slope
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
        return _differences(func, linear, {j: steps[j] for j in together}, centre)

    def curvature(i: int, j: int) -> Floats:
        if j not in moving:
            return np.zeros_like(centre)
        bend = line(i).curvature
        if i != j:  # the diagonal's curvature is each axis's own, and twice the mixed one
            bend = (line(*sorted((i, j))).curvature - bend - line(j).curvature) / 2
        return bend / (steps[i] * steps[j])

    with quiet():
        return [
            (line(i).slope / steps[i], [curvature(i, j) for j in range(len(linear))])
            for i in directions
        ]
