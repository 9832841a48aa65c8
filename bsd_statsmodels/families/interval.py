"""The log-probability of an interval, with derivatives, for any family.

Each row takes the cheapest route that is exact for it: quadrature of the density where the
interval is narrow, the family's closed form where that is safe, and otherwise a difference
of log tails.
"""

import numpy as np

from .._utils.arrays import Array, Shapes, gauss_rule, pick
from . import jets
from .base import Family

# (largest width * rate, rule): each rule holds about 1e-12 up to its limit.
_RULES = ((0.005, gauss_rule(2)), (0.5, gauss_rule(6)))


def log_interval(family: Family, ends: Array, width: Array, shapes: Shapes, k: int) -> Array:
    """Return the jet of log P(ends[0] <= Y < ends[1]).

    ``width`` is ends[1] - ends[0], computed by the caller without cancellation.
    """
    rules = _RULES[:1] if family.has_fast_tails else _RULES
    # Every rate is above 1, so wider intervals need no look at it.
    if not width.min() < rules[-1][0]:
        return _wide(family, ends, width, shapes, k)
    rows = np.flatnonzero(width < rules[-1][0])
    if rows.size == width.size:
        change = width * family.rate(ends[0] + 0.5 * width, shapes)
    else:
        some = width[rows]
        change = some * family.rate(ends[0][rows] + 0.5 * some, pick(shapes, rows))
    groups, floor = [], -1.0
    for limit, rule in rules:
        groups.append((rows[(change > floor) & (change <= limit)], rule))
        floor = limit
        if groups[-1][0].size == width.size:
            return _quadrature(family, ends[0], width, shapes, k, rule)

    narrow = np.concatenate([some for some, _ in groups])
    if family.has_fast_tails and narrow.size < width.size // 3:
        jet = _wide(family, ends, width, shapes, k, skip=narrow)
    else:
        jet = np.empty((jets.SIZE[k], width.size))
        rest = np.delete(np.arange(width.size), narrow)
        if rest.size:
            wide = _wide(family, ends.take(rest, axis=1), width[rest], pick(shapes, rest), k)
            _put(jet, rest, wide)
    for some, rule in groups:
        if some.size:
            part = _quadrature(family, ends[0][some], width[some], pick(shapes, some), k, rule)
            _put(jet, some, part)
    return jet


def _put(jet: Array, rows: Array, part: Array) -> None:
    # Row by row is several times faster than jet[:, rows] = part.
    for target, values in zip(jet, part, strict=True):
        target[rows] = values


def _quadrature(
    family: Family, start: Array, width: Array, shapes: Shapes, k: int, rule: tuple[Array, Array]
) -> Array:
    nodes, weights = rule
    at = family.log_density(start + nodes[:, None] * width, shapes, k)
    share = np.empty_like(at[0])
    share[0] = 1
    np.exp(at[0, 1:] - at[0, 0], out=share[1:])
    share *= weights[:, None]
    total = share.sum(axis=0)
    jet = np.empty((jets.SIZE[k], len(width)))
    jet[0] = at[0, 0] + np.log(total * width)
    if k:
        share /= total
        # The gradient is the mean of the density's; the Hessian adds its covariance.
        np.einsum("jmn,mn->jn", at[1 : 1 + k], share, out=jet[1 : 1 + k])
        jets.add_outer(at, at[1 : 1 + k] - jet[1 : 1 + k, None], 1.0, k)
        np.einsum("jmn,mn->jn", at[1 + k :], share, out=jet[1 + k :])
    return jet


def _wide(
    family: Family, ends: Array, width: Array, shapes: Shapes, k: int, skip: Array = None
) -> Array:
    jet = family.direct(ends, width, shapes, k)
    if jet is None:
        return _tails(family, ends, width, shapes, k)
    if skip is not None:
        jet[0, skip] = 0
    unsafe = np.isnan(jet[0])
    if unsafe.any():
        rows = np.flatnonzero(unsafe)
        jet[:, rows] = _tails(family, ends[:, rows], width[rows], pick(shapes, rows), k)
    return jet


def _tails(family: Family, ends: Array, width: Array, shapes: Shapes, k: int) -> Array:
    (low_upper, low), (high_upper, high) = (_tail(family, end, shapes, k) for end in ends)
    big = np.where(low_upper, low, np.where(high_upper, jets.complement(low, k), high))
    small = np.where(high_upper, high, low)
    gap = small[0] - big[0]
    # Very far out the two logs agree in most digits; their slope gives the gap instead.
    rows = np.flatnonzero((np.abs(gap) < -1e-7 * big[0]) & (big[0] < -1e3))
    if rows.size:
        slope = family.tail_slope(ends[0][rows] + 0.5 * width[rows], pick(shapes, rows))
        gap[rows] = -np.abs(slope) * width[rows]
    return jets.subtract(big, small, k, gap)


def _tail(family: Family, y: Array, shapes: Shapes, k: int) -> tuple[Array, Array]:
    finite = ~np.isinf(y)
    if finite.all():
        return family.small_tail(y, shapes, k)
    upper, jet = y > 0, np.zeros((jets.SIZE[k], len(y)))
    jet[0] = -np.inf
    if finite.any():
        upper[finite], jet[:, finite] = family.small_tail(y[finite], pick(shapes, finite), k)
    return upper, jet
