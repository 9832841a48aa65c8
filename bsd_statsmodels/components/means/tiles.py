"""The scale at a mean, from Chebyshev series on fixed tiles of the log mean and the log shape.

A tile is worked out when it is first needed, and then serves every pass, replicate and fit. One
whose series has not died out is halved. What is left over is solved point by point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from ..._utils.arrays import Floats, Integers, quiet
from ...distribution.family_model import FamilyModel
from ...distribution.surface import Box, chebyshev_nodes
from ...families.base import Family
from ...families.jets import Jet
from .scale_at_mean import solve

#: From this log mean on, rounding changes no digit of it.
UNROUNDED = 32.0
# The tiles cover these log means and log shapes. None is wider than this, but from this far out
# each may be as wide as it is far.
_ALL, _WIDEST, _FAR = Box((-64.0, -16.0), (64.0, 16.0)), (4.0, 1.0), 4.0
# A tile's nodes along each, and the size that the last two terms of its series must stay within.
_NODES, _TOLERANCE = (22, 12), 1e-10
# The same for a coarse likelihood, which only ranks maxima.
_COARSE = 1e-4
# A tile below the first area needs a point for every few of its nodes. None is below the second.
_SMALL, _NODES_PER_POINT, _LEAST = 0.2, 4, 1e-4
# No tile is worked out across shapes at which T lacks this moment, since its mean is about to go.
_SAFE_MOMENT = 1.1
# A kink, which the mean then has at every whole scale, or a very heavy tail allows no such tiles.
# This many distinct means with like shapes get lines instead, of a looser tolerance.
_MANY_MEANS, _ON_LINES = 60, 1e-8
# The lines are this far apart in each log shape, or this far for a coarse likelihood.
_STEP, _COARSE_STEP = 1e-3, 0.05
_LINE = Box((_ALL.low[0], 0.0), (_ALL.high[0], 0.0))
# Up to this many means are solved one by one, since a whole fit then costs less than its tiles.
# Among this many points or fewer, only the distinct pairs of mean and shape count.
_FEW_MEANS, _QUICKLY_SORTED = 100, 5000
# A tile takes 13 kB.
_KEPT_TILES = 1024
# Up to this many points, a basis of cosines costs less than the recurrence's many calls.
_FEW_POINTS = 200


@dataclass(frozen=True)
class _Shapes:
    """A family, with the shapes that all points share. The points give the first, if it is None."""

    family: type[Family]
    first: float | None
    others: tuple[float, ...]
    fixed: int

    def model(self, points: Floats) -> FamilyModel:
        log_mean, log_shape = points
        first = np.exp(log_shape) if self.first is None else np.array(self.first)
        shapes = (first, *map(np.array, self.others))
        return FamilyModel(self.family(), log_mean, shapes, None, self.fixed)


class _Tile(NamedTuple):
    """The series of each term of the jet and their error, with the halves that would do better."""

    series: Floats
    error: float
    axis: int
    halves: tuple[Box, Box]


def log_scale(model: FamilyModel, log_mean: Floats) -> Jet:
    """Return the jet of the log scale at each flat log mean in steps. Shapes may be scalars."""
    family, (first, *others) = model.family, model.shapes
    found = Jet.empty(1 + len(model.free_shapes), len(log_mean))
    with quiet():
        left = np.arange(len(log_mean))
        count = left.size if left.size > _QUICKLY_SORTED else np.unique(log_mean + 1j * first).size
        if count > _FEW_MEANS and not (family.kinked or any(map(np.ndim, others))):
            shapes = _Shapes(type(family), None, tuple(map(float, others)), model.fixed)
            points = np.array([log_mean, np.log(first) + 0 * log_mean])
            left = _look_up(shapes, _ALL, points, found, _COARSE if family.coarse else _TOLERANCE)
        if left.size > _MANY_MEANS and (family.kinked or not np.all(model.has_moment(2))):
            left = _look_up_by_shape(model, log_mean, left, found)
        if left.size:
            rest = np.array(np.broadcast_arrays(log_mean, *model.shapes))[:, left]
            distinct, inverse = np.unique(rest, axis=1, return_inverse=True)
            own = tuple(
                s if s.ndim == 0 else d for s, d in zip(model.shapes, distinct[1:], strict=True)
            )
            exact = FamilyModel(family, distinct[0], own, None, model.fixed)
            found[left] = solve(exact, distinct[0])[inverse.ravel()]
    return found


def _look_up_by_shape(model: FamilyModel, log_mean: Floats, left: Integers, found: Jet) -> Integers:
    """Fill in those of some points that share their shapes with many others. Return the rest."""
    family, rest, free = model.family, [left[:0]], len(model.free_shapes)
    tolerance, step = (_COARSE, _COARSE_STEP) if family.coarse else (_ON_LINES, _STEP)
    logs = np.log(np.broadcast_arrays(log_mean, *model.free_shapes)[1:])[:, left]
    nodes, which = np.unique(np.rint(logs / step) * step, axis=1, return_inverse=True)
    is_shared = np.bincount(which := which.ravel()) > _MANY_MEANS
    for index in np.flatnonzero(is_shared):
        rows, (first, *others) = left[which == index], np.exp(nodes[:, index]).tolist()
        if np.unique(log_mean[rows]).size > _MANY_MEANS:
            others += map(float, model.shapes[free:])
            line, own = _Shapes(type(family), first, tuple(others), model.fixed), found[rows]
            missed = _look_up(line, _LINE, np.array([log_mean[rows], 0 * rows]), own, tolerance)
            _move_shapes(own, logs[:, which == index] - nodes[:, [index]])
            found[rows], rows = own, rows[missed]
        rest.append(rows)
    return np.concatenate([*rest, left[~is_shared[which]]])


def _move_shapes(jet: Jet, moves: Floats) -> None:
    """Move a jet a little in each log shape, by its Taylor polynomial, in place."""
    for j, move in enumerate(moves, start=1):
        jet.value[...] += move * (jet.slope(j) + move * jet.curvature(j, j) / 2)
        for i in range(jet.directions):
            jet.slope(i)[...] += move * jet.curvature(i, j)


def _look_up(shapes: _Shapes, whole: Box, points: Floats, found: Jet, tolerance: float) -> Integers:
    """Fill in the points that lie on tiles, and return the others."""
    least, most = np.array(whole)[..., None]
    inside = np.all((points >= least) & (points <= most), axis=0)
    pending, left = (
        [(whole, np.flatnonzero(inside))] * bool(inside.any()),
        [np.flatnonzero(~inside)],
    )
    while pending:
        box, rows = pending.pop()
        some = points.take(rows, axis=1)
        low, high = some.min(axis=1).tolist(), some.max(axis=1).tolist()
        smallest = _SMALL if rows.size * _NODES_PER_POINT < math.prod(_counts(box)) else _LEAST
        error = np.inf
        while (
            not np.isnan(error)
            and (box.high[0] - box.low[0]) * (box.high[1] - box.low[1] or 1) >= smallest
        ):
            series, error, axis, (below, above) = _tile(shapes, box)
            if error < tolerance:
                found[rows] = Jet(
                    _sum_series(series, box, some, low[1] == high[1]), found.directions
                )
                break
            if low[axis] <= above.low[axis] < high[axis]:
                past = some[axis] > above.low[axis]
                pending += [(below, rows[~past]), (above, rows[past])]
                break
            box = above if low[axis] > above.low[axis] else below
        else:
            left.append(rows)
    return np.concatenate(left)


def _counts(box: Box) -> tuple[int, int]:
    return _NODES if box.low[1] < box.high[1] else (_NODES[0], 1)


@lru_cache(maxsize=_KEPT_TILES)
def _tile(shapes: _Shapes, box: Box) -> _Tile:
    for axis, (low, high, widest) in enumerate(zip(box.low, box.high, _WIDEST, strict=True)):
        from_zero = min(abs(low), abs(high)) * (low * high > 0)
        if high - low > max(widest, from_zero * (from_zero >= _FAR)):
            return _Tile(np.empty(0), np.inf, axis, box.halves(axis))
    counts = _counts(box)
    is_line, ends = counts[1] == 1, np.array([box.low, box.high]).T
    if not (is_line or np.all(shapes.model(ends).has_moment(_SAFE_MOMENT))):
        return _Tile(np.empty(0), np.inf, 1, box.halves(1))
    grid = box.grid([chebyshev_nodes(count) for count in counts if count > 1])
    terms = solve(shapes.model(grid), grid[0]).terms
    series = fft.dctn(terms.reshape(-1, *counts), axes=(1, 2)) / grid.shape[1]
    series[:, 0] /= 2
    series[:, :, 0] /= 2
    errors = [np.abs(series[0, -2:]).max(), 0 if is_line else np.abs(series[0, :, -2:]).max()]
    axis = int(np.argmax(errors))
    return _Tile(series, errors[axis], axis, box.halves(axis))


def _basis(values: Floats, box: Box, axis: int, count: int) -> Floats:
    """Return Chebyshev's polynomials at some points, with a line for each degree."""
    half = (box.high[axis] - box.low[axis]) / 2 or 1
    places = (values - box.middle(axis)) / half
    if len(places) > _FEW_POINTS:
        return np.asarray(chebvander(places, count - 1).T)
    return np.cos(np.arange(count)[:, None] * np.arccos(places))


def _sum_series(series: Floats, box: Box, points: Floats, one_shape: bool) -> Floats:
    terms, means, shapes = series.shape
    along_mean = _basis(points[0], box, 0, means)
    if one_shape:
        return np.asarray(series @ _basis(points[1, :1], box, 1, shapes)[:, 0] @ along_mean)
    by_shape = series.swapaxes(1, 2).reshape(-1, means) @ along_mean
    along_shape = _basis(points[1], box, 1, shapes)
    return np.asarray(np.einsum("tsn,sn->tn", by_shape.reshape(terms, shapes, -1), along_shape))
