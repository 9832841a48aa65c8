"""Array types and helpers that every layer shares."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .progress import tick

#: An array of floats. Where it is a parameter, a NumPy scalar may stand for equal values.
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
#: An array, or one number that broadcasts like one.
Numbers: TypeAlias = Floats | float
#: Whatever selects rows of an array.
Rows: TypeAlias = Integers | Flags | slice
#: A family's shapes on their natural scale.
Shapes: TypeAlias = tuple[Floats, ...]

#: Rows worked on at once, so that temporaries stay in the processor's cache.
BLOCK = 8192
LOG_HALF = float(np.log(0.5))
LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Sums of weights that should tie at one half may differ by this much.
_TIE = 1e-10
# Fewer values than this cost less to work out than to compare.
_WORTH_COMPARING = 32


def quiet() -> np.errstate:
    """Let infinities and NaN through without NumPy's warnings; the caller checks for them."""
    return np.errstate(all="ignore")


def pick(shapes: Shapes, rows: Rows) -> Shapes:
    """Select rows of each parameter, leaving scalars alone."""
    return tuple(shape[rows] if np.ndim(shape) else shape for shape in shapes)


def spans(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut ``range(length)`` into consecutive slices, between which any progress bar moves."""
    size = max(size, 1)
    for start in range(0, length, size):
        tick()
        yield slice(start, min(start + size, length))


def along(by_row: Numbers | Flags, table: NDArray[Any]) -> NDArray[Any]:
    """Shape one value for each row, or a scalar, to broadcast against a column or a table."""
    return np.asarray(by_row)[..., None] if table.ndim > 1 else np.asarray(by_row)


def log1mexp(x: Floats) -> Floats:
    """Return log(1 - exp(x)) for x <= 0, to full relative precision."""
    return np.where(x > LOG_HALF, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def weighted_median(values: Floats, weights: Floats) -> float:
    """Return the median of ``values`` repeated by their weights."""
    order = np.argsort(values)
    fractions = np.cumsum(weights[order]) / weights.sum()
    return float(values[order][np.searchsorted(fractions, [0.5 - _TIE, 0.5 + _TIE])].mean())


def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def log_sum(terms: Floats, signs: Numbers = 1.0) -> tuple[Floats, Floats]:
    """Return logsumexp along rows, with signs; SciPy's is several times slower."""
    top = np.nan_to_num(terms.max(axis=1), neginf=0.0)
    total = np.sum(signs * np.exp(terms - top[:, None]), axis=1)
    return top + np.log(np.abs(total)), np.sign(total)


def once_per_run(func: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply a costly function to a shape, which repeats itself along each replicate's rows.

    The function may return several values for each, along a first axis.
    """
    if np.ndim(values) != 1 or len(values) < _WORTH_COMPARING:
        return func(values)
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return func(values[starts]).repeat(np.diff(starts, append=len(values)), axis=-1)


def once_per_pair(
    func: Callable[[Floats, Floats], Floats], first: Floats, second: Floats
) -> Floats:
    """Apply a very costly function to flat arguments, once for each distinct pair of them."""
    if second.size < _WORTH_COMPARING:
        return func(first, second)
    pairs, inverse = np.unique(first + 1j * second, return_inverse=True)
    return func(pairs.real, pairs.imag)[inverse]


def checksum(matrix: Floats) -> int:
    """Return a number that changes with any value of a matrix that is contiguous in memory."""
    return zlib.crc32(matrix.ravel("K").data)
