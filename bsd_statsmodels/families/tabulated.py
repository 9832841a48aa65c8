"""Costly tails to about seven digits, from one table for all values of a family's last shape.

The table holds the log tail with its derivatives in a point v and in r, the log of that shape. For
a family with two shapes v is z, and for gamma it is y. A tail is the Taylor polynomial of second
order about the nearest node.
"""

from functools import cache

import numpy as np

from .._utils.arrays import Flags, Floats, Shapes, pick
from .base import Family
from .jets import Jet
from .standardized import InZ, Standardized

# Nodes are this far apart in r, and in log(1 + distance) from the centre of the distribution.
_STEP = 0.01
# There are this many on each side of that centre, which reach a distance of 400.
_NODES = 600
# There are this many on each side of a shape of 1. Past gamma's largest, its peak is too narrow.
_SHAPES, _MOST_GAMMA = 470, 50.0
_PLACES = np.arange(-_NODES, _NODES) + 0.5
_DISTANCES = np.copysign(np.expm1(np.abs(_PLACES) * _STEP), _PLACES)


class _TaylorTable:
    """Each shape's line is worked out when it is first needed."""

    def __init__(self, family: Family) -> None:
        self.family, self.is_gamma = family, not isinstance(family, Standardized)
        self.known = np.zeros(2 * _SHAPES + 1, dtype=bool)
        #: For each node: the terms of an ``InZ``, and whether the tail is the upper one.
        self.terms = np.empty((self.known.size * _PLACES.size, len(InZ._fields) + 1))

    def _fill(self, line: int) -> None:
        r = (line - _SHAPES) * _STEP
        shapes = (np.ones(()), np.exp(np.array(r)))[self.is_gamma :]
        upper, jet = self.family.small_tail(_DISTANCES + r * self.is_gamma, shapes, len(shapes) + 1)
        last = len(shapes)  # v falls as the log scale rises
        in_v = jet.value, -jet.slope(0), jet.curvature(0, 0)
        in_r = jet.slope(last), -jet.curvature(0, last), jet.curvature(last, last)
        self.terms[line * _PLACES.size :][: _PLACES.size] = np.transpose([*in_v, *in_r, upper])
        self.known[line] = True

    def look_up(self, v: Floats, shape: Floats) -> tuple[Flags, InZ]:
        """Return whether the smaller tail is the upper one, and its log: NaN outside the table."""
        r = np.log(shape)
        line = np.rint(np.fmin(np.fmax(r / _STEP, -_SHAPES), _SHAPES))
        node_r, line = line * _STEP, line.astype(np.intp) + _SHAPES
        if not self.known[line].all():
            for each in np.unique(line[~self.known[line]]):
                self._fill(each)
        distance = v - node_r if self.is_gamma else v
        place = np.fmin(np.log1p(np.abs(distance)) / _STEP, _NODES - 1)
        node = (np.copysign(place, distance) + _NODES).astype(np.intp)
        value, dz, dzz, dr, dzr, drr, upper = self.terms.take(line * _PLACES.size + node, 0).T
        along, across = distance - _DISTANCES[node], r - node_r
        new_dz, new_dr = dz + dzz * along + dzr * across, dr + dzr * along + drr * across
        value = value + 0.5 * ((dz + new_dz) * along + (dr + new_dr) * across)
        far = (np.abs(across) > _STEP) | (self.is_gamma & (shape > _MOST_GAMMA))
        value[far | (place == _NODES - 1)] = np.nan
        return upper > 0, InZ(value, new_dz, dzz, new_dr, dzr, drr)


@cache
def _table(kind: type[Family]) -> _TaylorTable:
    return _TaylorTable(kind())


def small_tail(family: Family, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
    """Stand in for ``family.small_tail``."""
    table = _table(type(family))
    if isinstance(family, Standardized):
        z, z_per_y = family.standardize(y, shapes[0])
        upper, tail = table.look_up(z, shapes[-1])
        jet = family.chain_rule(z, z_per_y, tail, directions)
    else:
        upper, tail = table.look_up(y, shapes[-1])
        slopes, curvatures = (-tail.dz, tail.dr), (tail.dzz, -tail.dzr, tail.drr)
        jet = Jet.of(tail.value, slopes, curvatures) if directions else Jet.of(tail.value)
    if (rest := np.flatnonzero(~np.isfinite(tail.value))).size:
        upper[rest], jet[rest] = family.small_tail(y[rest], pick(shapes, rest), directions)
    return upper, jet
