"""Central differences of a function of a few variables, each measured in its own step."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Floats


class Stencil(NamedTuple):
    """The weights of the points that lie 1, 2, ... steps to each side."""

    slope: tuple[float, ...]
    curvature: tuple[float, ...]


SECOND_ORDER = Stencil((1 / 2,), (1.0,))
FOURTH_ORDER = Stencil((8 / 12, -1 / 12), (16 / 12, -1 / 12))


class Differences(NamedTuple):
    """Slopes by their variable, and curvatures by their pair of variables."""

    slopes: dict[int, Floats]
    curvatures: dict[tuple[int, int], Floats]


def differentiate(
    values_at: Callable[[Floats], Iterable[Floats]],
    count: int,
    stencil: Stencil,
    variables: Sequence[int],
    pairs: Sequence[tuple[int, int]] = (),
) -> Differences:
    """Return the slopes in some of ``count`` variables, and the curvatures in some pairs.

    ``values_at`` takes moves from the centre, in steps and with a row for each point. It may
    evaluate them all together, or one by one to save memory.
    """
    lines, moves = _points(count, len(stencil.slope), tuple(variables), tuple(pairs))
    values = iter(values_at(moves))
    centre = next(values) if pairs else None
    slopes, seconds = {}, {}
    for line in lines:
        sides = [(next(values), next(values)) for _ in stencil.slope]
        slopes[line] = _weighted(stencil.slope, [up - down for up, down in sides])
        if centre is not None:
            rises = [(up - centre) + (down - centre) for up, down in sides]
            seconds[line] = _weighted(stencil.curvature, rises)

    def curvature(i: int, j: int) -> Floats:
        if i == j:
            return seconds[i,]
        # The diagonal's curvature is each axis's own, and twice the mixed one.
        return (seconds[min(i, j), max(i, j)] - seconds[i,] - seconds[j,]) / 2

    return Differences({j: slopes[j,] for j in variables}, {p: curvature(*p) for p in pairs})


@cache
def _points(
    count: int, reach: int, variables: tuple[int, ...], pairs: tuple[tuple[int, int], ...]
) -> tuple[list[tuple[int, ...]], Floats]:
    """Return the axes and diagonals that are needed, and the moves: the centre's, then theirs."""
    axes = {(j,) for j in chain(variables, *pairs)}
    lines = sorted(axes | {tuple(sorted(set(pair))) for pair in pairs})
    moves = [np.zeros(count)] if pairs else []
    for line in lines:
        direction = np.eye(count)[list(line)].sum(axis=0)
        for distance in range(1, reach + 1):
            moves += [distance * direction, -distance * direction]
    return lines, np.array(moves)


def _weighted(weights: Sequence[float], values: Sequence[Floats]) -> Floats:
    return np.asarray(sum(weight * each for weight, each in zip(weights, values, strict=True)))
