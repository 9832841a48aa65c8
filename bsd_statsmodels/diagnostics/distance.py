"""The Anderson-Darling distance of whole and censored lifetimes from a fit, without randomizing.

Under the model, a unit's u = F(T) is uniform, and the data place it in an interval. G is the
mean, over the n units, of the uniform CDFs on those intervals. The distance is

    n * integral of (G(u) - u)**2 / (u (1 - u)) du

Since 1 / (u (1 - u)) = 1 / u + 1 / (1 - u), it is one integral in u and the same in 1 - u. Each
is taken from logs of its own tail, so a far outlier counts in full.
"""

import numpy as np

from .._utils.arrays import Floats, quiet
from ..distribution.law import Law
from ..likelihood.observations import Observations

# An interval narrower than this in log u counts as a point; its slope would be rounding error.
_POINT_WIDTH = 1e-7
# So does one below this log u, where the slope overflows.
_POINT_DEPTH = -600.0
# Below this width in log u, a segment's closed form cancels and its series is exact.
_SERIES_WIDTH = 1e-3


def anderson_darling(law: Law, rows: Observations) -> Floats:
    """Return the distance of the rows from their law; a batch of replicates gives one each."""
    first, past = rows.lower, rows.end
    fractions = rows.counts / rows.counts.sum()
    with quiet():
        lower_tail = _integral(law.log_below(first), law.log_below(past), fractions)
        upper_tail = _integral(law.log_at_least(past), law.log_at_least(first), fractions)
    return np.asarray(rows.counts.sum() * (lower_tail + upper_tail))


def _integral(log_start: Floats, log_end: Floats, fractions: Floats) -> Floats:
    """Return the integral of (G(u) - u)**2 / u over (0, 1), for units along the last axis."""
    fractions = np.broadcast_to(fractions, log_end.shape)
    is_point = ~(log_end - log_start > _POINT_WIDTH) | (log_end < _POINT_DEPTH)
    slope = np.where(is_point, 0, fractions / (np.exp(log_end) * -np.expm1(log_start - log_end)))
    jump = np.where(is_point, fractions, 0)
    log_start = np.where(is_point, log_end, log_start)

    # G is a broken line. Its corners, from u = 1 down to u = 0:
    edge = np.zeros((*log_end.shape[:-1], 1))
    corners = np.concatenate([edge, log_end, log_start, edge - np.inf], axis=-1)
    order = np.argsort(-corners, axis=-1, kind="stable")

    def at_corners(at_end: Floats, at_start: Floats) -> Floats:
        values = np.concatenate([edge, at_end, at_start, edge], axis=-1)
        return np.take_along_axis(values, order, axis=-1)

    corners = np.take_along_axis(corners, order, axis=-1)
    top, width = np.exp(corners[..., :-1]), np.nan_to_num(-np.diff(corners), posinf=np.inf)
    length = top * -np.expm1(-width)
    # Slopes grow towards 0, so in this order the rounding left by each meets only shorter lengths.
    rise = np.cumsum(at_corners(slope, -slope), axis=-1)[..., :-1] * length
    gains = rise + at_corners(jump, 0 * jump)[..., 1:]
    g_at_top = np.cumsum(gains[..., ::-1], axis=-1)[..., ::-1]
    gap_at_bottom = g_at_top - rise - (top - length)
    return np.asarray(_segments(gap_at_bottom, rise - length, width).sum(axis=-1))


def _segments(start: Floats, change: Floats, width: Floats) -> Floats:
    """Integrate (start + change * s)**2 / u, as s goes from 0 to 1 and log u grows by ``width``."""
    growth = np.expm1(width)
    from_zero = np.isinf(width)  # where G(u) - u starts at 0
    first = np.where(from_zero, 1, 1 - width / growth)
    second = 0.5 - first / growth
    narrow = width < _SERIES_WIDTH
    first = np.where(narrow, growth * (1 / 2 - growth * (1 / 3 - growth / 4)), first)
    second = np.where(narrow, growth * (1 / 3 - growth * (1 / 4 - growth / 5)), second)
    level = np.where(from_zero, 0, start**2 * width + 2 * start * change * first)
    return np.asarray(level + change**2 * second)
