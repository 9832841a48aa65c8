"""The log-probability of an interval, with derivatives, for any family.

Each row takes the cheapest route that is exact for it: quadrature of the density where the
interval is narrow, the family's closed form where that is safe, and otherwise a difference
of log tails.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from .._utils.arrays import Flags, Floats, Integers, Shapes, gauss_rule, pick
from . import jets
from .base import Family
from .jets import Jet


class _Rule(NamedTuple):
    """A Gauss rule, which holds about 1e-12 while width * rate is within its ``reach``."""

    reach: float
    nodes: Floats
    weights: Floats


_RULES = (_Rule(0.005, *gauss_rule(2)), _Rule(0.5, *gauss_rule(6)))
# Below this share of narrow rows, the closed form of all rows costs less than picking the rest.
_FEW_NARROW = 1 / 3
# Two log tails that are beyond the first and agree to the second have lost their difference.
_FAR_TAIL, _AGREEMENT = -1e3, 1e-7


class Intervals(NamedTuple):
    """Intervals of Y, each with its shapes."""

    #: The lower ends, then the upper ends.
    ends: Floats
    #: Their difference, computed without cancellation.
    width: Floats
    shapes: Shapes

    def take(self, rows: Integers) -> Intervals:
        """Return some of the intervals."""
        return Intervals(self.ends.take(rows, axis=1), self.width[rows], pick(self.shapes, rows))

    @property
    def middle(self) -> Floats:
        """The midpoints."""
        return cast(Floats, self.ends[0] + 0.5 * self.width)


def log_interval(family: Family, intervals: Intervals, directions: int) -> Jet:
    """Return log P(lower end <= Y < upper end) for each interval."""
    rules, count = _RULES[:1] if family.has_fast_tails else _RULES, intervals.width.size
    # Every rate is above 1, so wider intervals need no look at it.
    if not np.minimum.reduce(intervals.width) < rules[-1].reach:
        return _wide(family, intervals, directions)
    groups = _rows_of_each_rule(family, intervals, rules)
    for rows, rule in zip(groups, rules, strict=True):
        if rows.size == count:
            return _quadrature(family, intervals, directions, rule)

    narrow = np.concatenate(groups)
    if family.has_fast_tails and narrow.size < _FEW_NARROW * count:
        jet = _wide(family, intervals, directions, skip=narrow)
    else:
        jet, rest = Jet.empty(directions, count), np.delete(np.arange(count), narrow)
        if rest.size:
            jet[rest] = _wide(family, intervals.take(rest), directions)
    for rows, rule in zip(groups, rules, strict=True):
        if rows.size:
            jet[rows] = _quadrature(family, intervals.take(rows), directions, rule)
    return jet


def _rows_of_each_rule(
    family: Family, intervals: Intervals, rules: tuple[_Rule, ...]
) -> list[Integers]:
    start, width, shapes = intervals.ends[0], intervals.width, intervals.shapes
    rows = np.flatnonzero(width < rules[-1].reach)
    if rows.size < width.size:
        start, width, shapes = start[rows], width[rows], pick(shapes, rows)
    change = width * family.rate(start + 0.5 * width, shapes)
    groups = [rows if change.max() <= rules[0].reach else rows[change <= rules[0].reach]]
    for finer, rule in pairwise(rules):
        groups.append(rows[(change > finer.reach) & (change <= rule.reach)])
    return groups


def _quadrature(family: Family, intervals: Intervals, directions: int, rule: _Rule) -> Jet:
    start, width = intervals.ends[0], intervals.width
    density = family.log_density(start + rule.nodes[:, None] * width, intervals.shapes, directions)
    at_first_node = density.value[0]
    share = np.empty_like(density.value)
    share[0] = 1
    np.exp(density.value[1:] - at_first_node, out=share[1:])
    share *= rule.weights[:, None]
    total = share.sum(axis=0)
    jet = Jet.empty(directions, len(width))
    jet.value[...] = at_first_node + np.log(total * width)
    if directions:
        share /= total
        # The slopes are the mean of the density's; the curvatures add their covariance.
        np.einsum("jmn,mn->jn", density.slopes, share, out=jet.slopes)
        density.add_outer(density.slopes - jet.slopes[:, None])
        np.einsum("jmn,mn->jn", density.curvatures, share, out=jet.curvatures)
    return jet


def _wide(
    family: Family, intervals: Intervals, directions: int, skip: Integers | None = None
) -> Jet:
    jet = family.closed_form(*intervals, directions)
    if jet is None:
        return _difference_of_tails(family, intervals, directions)
    if skip is not None:
        jet.value[skip] = 0
    unsafe = np.isnan(jet.value)
    if np.count_nonzero(unsafe):
        rows = np.flatnonzero(unsafe)
        jet[rows] = _difference_of_tails(family, intervals.take(rows), directions)
    return jet


def _difference_of_tails(family: Family, intervals: Intervals, directions: int) -> Jet:
    (low_is_upper, low), (high_is_upper, high) = (
        _small_tail(family, end, intervals.shapes, directions) for end in intervals.ends
    )
    big = low.where(low_is_upper, jets.complement(low).where(high_is_upper, high))
    small = high.where(high_is_upper, low)
    gap = small.value - big.value
    # Very far out the two logs agree in most digits; their slope gives the gap instead.
    rows = np.flatnonzero((np.abs(gap) < -_AGREEMENT * big.value) & (big.value < _FAR_TAIL))
    if rows.size:
        far = intervals.take(rows)
        gap[rows] = -np.abs(family.tail_slope(far.middle, far.shapes)) * far.width
    return jets.log_difference(big, small, gap)


def _small_tail(family: Family, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
    finite = ~np.isinf(y)
    if finite.all():
        return family.small_tail(y, shapes, directions)
    upper, tail = y > 0, Jet.empty(directions, len(y))
    tail.terms[...] = 0
    tail.value[...] = -np.inf
    if finite.any():
        upper[finite], tail[finite] = family.small_tail(y[finite], pick(shapes, finite), directions)
    return upper, tail
