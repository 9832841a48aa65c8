"""Derivatives of any prediction in the linear predictors, by fourth-order differences."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from ..._utils.arrays import Floats, Numbers, along, quiet
from ...fit.record import Fit
from ...optimize.differences import FOURTH_ORDER, Differences, differentiate

#: Maps the linear predictors to a value for each row, or to a table with a line for each row.
OfPredictors = Callable[[Sequence[Floats]], Floats]
# As a fraction of the solver's steps. Rows far from the data move by many times this.
_COORDINATE_STEP = 1e-3


def _differences(
    func: OfPredictors,
    linear: Sequence[Floats],
    steps: Sequence[Numbers],
    directions: Sequence[int],
    pairs: Sequence[tuple[int, int]] = (),
) -> Differences:
    def values_at(moves: Floats) -> Iterator[Floats]:
        for move in moves:
            yield func([v + m * s if m else v for v, m, s in zip(linear, move, steps, strict=True)])

    return differentiate(values_at, len(linear), FOURTH_ORDER, directions, pairs)


def moving(fit: Fit) -> list[int]:
    """Return the predictors that are neither fixed nor on a bound."""
    still = fit.on_bound | fit.layout.fixed
    return [j for j, p in enumerate(fit.layout.predictors) if not still[p.part].all()]


def slopes(fit: Fit, func: OfPredictors, linear: Sequence[Floats]) -> list[Floats]:
    """Differentiate ``func`` in each linear predictor; one that could not move has no slope."""
    steps = fit.layout.difference_steps(linear)
    with quiet():
        changes = _differences(func, linear, steps, moving(fit)).slopes
        found = {j: change / along(steps[j], change) for j, change in changes.items()}
    zeros = np.zeros_like(next(iter(found.values())) if found else func(linear))
    return [found.get(direction, zeros) for direction in range(len(linear))]


def in_params(fit: Fit, func: Callable[[Floats], Floats]) -> list[Floats]:
    """Differentiate a function of ``params`` in each linear param."""
    layout, steps = fit.layout, _COORDINATE_STEP * fit.layout.steps(fit.x)

    def values_at(moves: Floats) -> Iterator[Floats]:
        return (func(layout.params(fit.x + move * steps)) for move in moves)

    with quiet():
        free = np.flatnonzero(~(fit.on_bound | layout.fixed)).tolist()
        found = differentiate(values_at, layout.size, FOURTH_ORDER, free).slopes
        zeros = np.zeros_like(func(fit.params))
        in_x = [found.get(j, zeros) / steps[j] for j in range(layout.size)]
        return list(np.tensordot(layout.from_linear, np.array(in_x), (0, 0)))


def slopes_with_theirs(
    fit: Fit, func: OfPredictors, linear: Sequence[Floats], directions: Sequence[int]
) -> list[tuple[Floats, list[Floats]]]:
    """Return the slope of a value in each of ``directions``, with the ``slopes`` of that slope."""
    steps, pairs = fit.layout.difference_steps(linear), product(directions, moving(fit))
    with quiet():
        changes, seconds = _differences(func, linear, steps, directions, list(pairs))
        curvatures = {
            (i, j): curvature / (steps[i] * steps[j]) for (i, j), curvature in seconds.items()
        }
        return [
            (
                change / steps[i],
                [curvatures.get((i, j), np.zeros_like(change)) for j in range(len(linear))],
            )
            for i, change in changes.items()
        ]
