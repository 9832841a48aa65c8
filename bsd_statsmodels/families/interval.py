"""The log-probability of an interval, with derivatives, for any family.

Each row takes the cheapest route that is exact for it: quadrature of the density where the
interval is narrow, the family's closed form where that is safe, and otherwise a difference
of log tails.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from .._utils.arrays import Flags, Floats, Integers, Rows, Shapes, gauss_rule, pick
from . import jets, tabulated
from .base import Family
from .jets import Jet

# A family's tails at one set of shapes, interpolated where that is verified to be exact enough.
#
# Incomplete gamma and beta functions are slow, and their derivatives in a shape take seven of them.
# When many rows share their shapes, a tail and its derivatives depend on y alone.

# The table has this many cells between the quantiles that leave out this much on each side.
_CELLS, _LOG_OUTSIDE = 512, np.log(3e-4)
# Each cell has a polynomial through these Chebyshev points, and is checked at its start, where
# the error is largest.
_POINTS = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
_CHECKED = 0.0
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
# The error allowed in the log tail, and in its derivatives, which differences give no better.
_VALUE_TOLERANCE, _DERIVATIVE_TOLERANCE = 4e-13, 3e-10


class TailTable:
    """Stands in for ``family.small_tail`` at these shapes."""

    def __init__(self, family: Family, shapes: tuple[float, ...], directions: int) -> None:
        self.family, self.directions = family, directions
        self.shapes = tuple(map(np.array, shapes))
        low, high = (
            family.quantile(np.array([_LOG_OUTSIDE]), up, self.shapes) for up in (False, True)
        )
        self.low, self.step = low[0], (high[0] - low[0]) / _CELLS
        y = self.low + self.step * (np.arange(_CELLS)[:, None] + np.r_[_POINTS, _CHECKED])
        upper, jet = family.small_tail(y.ravel(), self.shapes, directions)
        upper, terms = upper.reshape(y.shape), jet.terms.reshape(-1, *y.shape)
        #: By power, by term of the jet and by cell.
        self.powers = np.einsum("pk,tck->ptc", _TO_POWERS, terms[..., :-1]).copy()
        allowed = np.r_[_VALUE_TOLERANCE, [_DERIVATIVE_TOLERANCE] * (len(terms) - 1)][:, None]
        exact = np.abs(self.powers[0] - terms[..., -1]) <= allowed * (1 + np.abs(terms[..., -1]))
        self.upper, self.sound = upper[:, 0], exact.all(axis=0) & (upper.all(1) == upper.any(1))
        self.sound[[0, -1]] = False  # these also take whatever lies beyond the table

    def small_tail(self, y: Floats) -> tuple[Flags, Jet]:
        """Return whether the smaller tail is the upper one, and its log."""
        position = np.fmin(np.fmax((y - self.low) / self.step, 0), _CELLS - 1)
        cell = position.astype(np.intp)
        position -= cell
        terms = self.powers[-1].take(cell, axis=1, mode="clip")
        for coefficients in self.powers[-2::-1]:
            terms *= position
            terms += coefficients.take(cell, axis=1, mode="clip")
        upper, jet = self.upper[cell], Jet(terms, self.directions)
        if (rest := np.flatnonzero(~self.sound[cell])).size:
            upper[rest], jet[rest] = self.family.small_tail(y[rest], self.shapes, self.directions)
        return upper, jet


#: The blocks of one pass ask for the same table.
tail_table = lru_cache(maxsize=2)(TailTable)


class _GaussRule(NamedTuple):
    """A Gauss rule, which holds about 1e-12 while width * rate is within its ``reach``."""

    reach: float
    nodes: Floats
    weights: Floats


_RULES = (
    _GaussRule(0.005, *gauss_rule(2)),
    _GaussRule(0.5, *gauss_rule(6)),
    _GaussRule(1.2, *gauss_rule(13)),
)
# These hold about 1e-6.
_COARSE_RULES = (_GaussRule(0.25, *gauss_rule(2)),)
# Below this fraction of narrow rows, the closed form of all rows costs less than picking the rest.
_FEW_NARROW = 1 / 3
# From this many rows that are not narrow, a table of the tails costs less than they do.
_TABLE_ROWS = 3000
# Tabulated log tails that differ by less than this would magnify the table's error too much.
_TABLE_GAP = 0.002
# Beyond this log tail, the difference of two log tails may have lost its digits.
_FAR_TAIL = -1e3
# It has if they agree to this relative error.
_AGREEMENT = 1e-7


class Intervals(NamedTuple):
    """Intervals of Y, each with its shapes."""

    #: The lower ends, then the upper ends.
    ends: Floats
    #: Their difference, computed without cancellation.
    width: Floats
    shapes: Shapes
    #: The tails at these shapes, if they have been tabulated.
    table: TailTable | None = None

    def take(self, rows: Integers) -> Intervals:
        """Return some of the intervals."""
        return Intervals(
            self.ends.take(rows, axis=1), self.width[rows], pick(self.shapes, rows), self.table
        )

    @property
    def middle(self) -> Floats:
        """The midpoints."""
        return cast(Floats, self.ends[0] + 0.5 * self.width)


def log_interval(family: Family, intervals: Intervals, directions: int) -> Jet:
    """Return log P(lower end <= Y < upper end) for each interval."""
    if directions and not (family.has_fast_tails or family.coarse) and _is_worth_a_table(intervals):
        table = tail_table(family, tuple(map(float, intervals.shapes)), directions)
        intervals = intervals._replace(table=table)
    return _by_cheapest_route(family, intervals, directions)


def log_interval_or_density(family: Family, intervals: Intervals, directions: int) -> Jet:
    """Return the same, but the log density of Y where an interval has no width."""
    wide = np.flatnonzero(intervals.width)
    if wide.size == intervals.width.size:
        return log_interval(family, intervals, directions)
    # The density of all rows costs less than picking out the points.
    jet = family.log_density(intervals.ends[0], intervals.shapes, directions)
    if wide.size:
        jet[wide] = log_interval(family, intervals.take(wide), directions)
    return jet


def _by_cheapest_route(family: Family, intervals: Intervals, directions: int) -> Jet:
    fast, count = family.has_fast_tails or intervals.table is not None, intervals.width.size
    rules = _RULES[:1] if fast else _COARSE_RULES if family.coarse else _RULES
    # Every rate is above 1, so wider intervals need no look at it.
    if not np.minimum.reduce(intervals.width) < rules[-1].reach:
        return _wide(family, intervals, directions)
    groups = _rows_of_each_rule(family, intervals, rules)
    for rows, rule in zip(groups, rules, strict=True):
        if rows.size == count:
            return _quadrature(family, intervals, directions, rule)

    narrow = np.concatenate(groups)
    if fast and narrow.size < _FEW_NARROW * count:
        jet = _wide(family, intervals, directions, skip=narrow)
    else:
        jet, rest = Jet.empty(directions, count), np.delete(np.arange(count), narrow)
        if rest.size:
            jet[rest] = _wide(family, intervals.take(rest), directions)
    for rows, rule in zip(groups, rules, strict=True):
        if rows.size:
            jet[rows] = _quadrature(family, intervals.take(rows), directions, rule)
    return jet


def _is_worth_a_table(intervals: Intervals) -> bool:
    if intervals.width.size < _TABLE_ROWS or any(map(np.ndim, intervals.shapes)):
        return False
    return bool(np.count_nonzero(intervals.width > _RULES[0].reach) >= _TABLE_ROWS)


def _rows_of_each_rule(
    family: Family, intervals: Intervals, rules: tuple[_GaussRule, ...]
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


def _quadrature(family: Family, intervals: Intervals, directions: int, rule: _GaussRule) -> Jet:
    start, width = intervals.ends[0], intervals.width
    density = family.log_density(start + rule.nodes[:, None] * width, intervals.shapes, directions)
    at_first_node = density.value[0]
    share = np.empty_like(density.value)
    share[0] = 1
    np.exp(density.value[1:] - at_first_node, out=share[1:])
    share *= rule.weights[:, None]
    total = share.sum(axis=0)
    share /= total
    return jets.mixture(density, share, at_first_node + np.log(total * width))


def _wide(
    family: Family, intervals: Intervals, directions: int, skip: Integers | None = None
) -> Jet:
    jet = family.closed_form(intervals.ends, intervals.width, intervals.shapes, directions)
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
    count = intervals.width.size
    shapes = tuple(np.tile(shape, 2) if np.ndim(shape) else shape for shape in intervals.shapes)
    is_upper, tails = _small_tail(
        family, intervals.ends.ravel(), intervals._replace(shapes=shapes), directions
    )
    (low_is_upper, high_is_upper), low, high = is_upper.reshape(2, -1), tails[:count], tails[count:]
    big = low.where(low_is_upper, high)
    if (across := np.flatnonzero(high_is_upper & ~low_is_upper)).size:
        big[across] = jets.complement(low[across])
    small = high.where(high_is_upper, low)
    gap = small.value - big.value
    # Very far out the two logs agree in most digits; their slope gives the gap instead.
    rows = np.flatnonzero((np.abs(gap) < -_AGREEMENT * big.value) & (big.value < _FAR_TAIL))
    if rows.size:
        far = intervals.take(rows)
        gap[rows] = -np.abs(family.tail_slope(far.middle, far.shapes)) * far.width
    jet = jets.log_difference(big, small, gap)
    if intervals.table is not None and (rows := np.flatnonzero(gap > -_TABLE_GAP)).size:
        jet[rows] = _by_cheapest_route(
            family, intervals.take(rows)._replace(table=None), directions
        )
    return jet


def _small_tail(
    family: Family, y: Floats, intervals: Intervals, directions: int
) -> tuple[Flags, Jet]:
    def at(rows: Rows) -> tuple[Flags, Jet]:
        if intervals.table is not None:
            return intervals.table.small_tail(y[rows])
        if family.coarse and family.tabulated:
            return tabulated.small_tail(family, y[rows], pick(intervals.shapes, rows), directions)
        return family.small_tail(y[rows], pick(intervals.shapes, rows), directions)

    finite = np.flatnonzero(~np.isinf(y))
    if finite.size == y.size:
        return at(slice(None))
    upper, tail = y > 0, Jet.empty(directions, len(y))
    tail.terms[...] = 0
    tail.value[...] = -np.inf
    if finite.size:
        upper[finite], tail[finite] = at(finite)
    return upper, tail
