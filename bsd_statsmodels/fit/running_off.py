"""What a value tends to, where the likelihood has no maximum and the estimates run off.

The search stops where the rest of the way is worth nothing. So one step further out, a value with a
finite limit is the same, one that vanishes is far smaller, and one that diverges is larger.
"""

from collections.abc import Sequence

import numpy as np

from .._utils.arrays import Floats

# The step moves the linear predictors by about this much, and by this fraction of it sideways.
_STRIDE, _SIDEWAYS = 3.0, 0.3
# A value has settled within this fraction of itself, or within this much rounding error.
_SETTLED, _ROUNDING = 1e-3, 1e-12
# It vanishes if it shrinks to the first of these factors, and diverges if it grows by the second.
_SHRUNK, _GROWN = 0.7, 1.02


def steps(outward: Floats, directions: Floats) -> Floats:
    """Return a step outward or, among several flat directions, two that part ways."""
    count = directions.shape[1]
    if count < 2:
        return np.array([_STRIDE * outward])
    # Square roots of different numbers cancel in no contrast.
    sideways = directions @ (np.sqrt(np.arange(2, count + 2)) * np.e % 1) / np.sqrt(count)
    return np.array([_STRIDE * (outward + side * _SIDEWAYS * sideways) for side in (-1, 1)])


def limit(value: Floats, further: Sequence[Floats]) -> Floats:
    """Return each value's limit, given its values some steps further, or NaN if it has none."""
    if not len(further):
        return value
    later = np.array(further)
    factor = later / value
    settled = np.isclose(later, value, _SETTLED, _ROUNDING) & (np.abs(factor) > _SHRUNK)
    each = np.select(
        [settled | (later == value), np.abs(factor) < _SHRUNK, factor > _GROWN],
        [value, 0.0, np.copysign(np.inf, value)],
        np.where(np.abs(later - value) < _ROUNDING, value, np.nan),
    )
    return np.where(np.all(each == each[0], axis=0), each[0], np.nan)
