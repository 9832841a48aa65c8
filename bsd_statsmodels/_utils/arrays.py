"""Array types and helpers that every layer shares."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# An ndarray, or a scalar that broadcasts like one.
Array: TypeAlias = Any
Shapes: TypeAlias = tuple[Array, ...]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]

# Rows worked on at once, so that temporaries stay in the processor's cache.
BLOCK = 8192


def quiet() -> np.errstate:
    """Let infinities and NaN through without NumPy's warnings; the caller checks for them."""
    return np.errstate(all="ignore")


def pick(shapes: Shapes, rows: Array) -> Shapes:
    """Select rows of each parameter, leaving scalars alone."""
    return tuple(s[rows] if np.ndim(s) else s for s in shapes)


def spans(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut ``range(length)`` into consecutive slices."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0, to full relative precision."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def weighted_median(values: Array, weights: Array) -> float:
    """Return the median of ``values`` repeated by their weights."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.searchsorted(shares, [0.5 - 1e-10, 0.5 + 1e-10])].mean()


def gauss_rule(points: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2
