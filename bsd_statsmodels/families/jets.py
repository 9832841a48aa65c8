"""Log-probabilities carried with their first and second derivatives.

A jet is an array whose first axis holds a value, its gradient and the upper triangle of its
Hessian, in ``k`` directions: m = log scale, s = log shape, r = log of a second shape.

====== ======================================
k = 0  value
k = 2  value, m, s, mm, ms, ss
k = 3  value, m, s, r, mm, ms, ss, mr, sr, rr
====== ======================================
"""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array, log1mexp

PAIRS = {
    0: (),
    2: ((0, 0), (0, 1), (1, 1)),
    3: ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)),
}
SIZE = {k: 1 + k + len(pairs) for k, pairs in PAIRS.items()}

_STEPS = np.arange(-3.0, 4.0)[:, None]
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180


def stack(*rows: Array) -> Array:
    """Make a jet from rows that broadcast to the shape of the first."""
    jet = np.empty((len(rows), *np.shape(rows[0])))
    for i, row in enumerate(rows):
        jet[i] = row
    return jet


def add_outer(jet: Array, gradient: Array, factor: Array, k: int) -> None:
    """Add ``factor`` times the outer product of ``gradient`` to the Hessian, in place."""
    scaled = factor * gradient
    for row, (i, j) in enumerate(PAIRS[k], 1 + k):
        jet[row] += scaled[i] * gradient[j]


def subtract(big: Array, small: Array, k: int, gap: Array = None) -> Array:
    """Return the jet of log(exp(big) - exp(small)); ``gap`` overrides small - big."""
    if gap is None:
        gap = small[0] - big[0]
    gap = np.where(small[0] == -np.inf, -np.inf, gap)
    jet = big.copy()
    jet[0] += log1mexp(gap)
    if k:
        odds = 1 / np.expm1(-gap)
        change = np.where(odds > 0, small[1:] - big[1:], 0.0)
        jet[1:] -= odds * change
        add_outer(jet, change[:k], -odds * (1 + odds), k)
    return jet


def complement(jet: Array, k: int) -> Array:
    """Return the jet of log(1 - exp(jet))."""
    return subtract(np.zeros_like(jet), jet, k)


def log_differences(func: Callable[[Array], Array], at: Array, step: Array) -> Array:
    """Return ``func(at)`` and its two derivatives in log(at), by sixth-order differences."""
    values = func(at * np.exp(step * _STEPS))
    change = values - values[3]
    return values[3], _FIRST @ change / step, _SECOND @ change / step**2
