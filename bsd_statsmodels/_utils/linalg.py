"""Dense algebra by whichever library is the quicker at the size.

SciPy's bare LAPACK has the least overhead. But its wheels and NumPy's each bring their own threads,
and on a large matrix each set then waits for the other's, which spin on after their work. So large
matrices stay with NumPy, which does all the products.
"""

from contextlib import suppress
from typing import cast

import numpy as np
from scipy.linalg import lapack

from .arrays import Floats

# From about this order on, OpenBLAS factors a matrix in several threads.
_THREADED = 100


def solve(matrix: Floats, right: Floats) -> Floats:
    """Return the solution of a square system, which is meaningless if that is singular."""
    if len(matrix) >= _THREADED:
        with suppress(np.linalg.LinAlgError):
            return cast(Floats, np.linalg.solve(matrix, right))
    return cast(Floats, lapack.dgesv(matrix, right)[2])


def cholesky(matrix: Floats) -> Floats | None:
    """Return the upper factor, or None unless the matrix is positive definite."""
    if len(matrix) < _THREADED:
        factor, indefinite = lapack.dpotrf(matrix)
        return None if indefinite else cast(Floats, factor)
    with suppress(np.linalg.LinAlgError):
        return cast(Floats, np.linalg.cholesky(matrix).T)
    return None


def solve_factored(upper: Floats, right: Floats) -> Floats:
    """Return the solution for one vector, given the matrix's factor. It takes no threads."""
    return cast(Floats, lapack.dtrtrs(upper, lapack.dtrtrs(upper, right, trans=1)[0])[0])


def invert_upper(upper: Floats) -> Floats:
    """Return the inverse of an upper triangular matrix that has one."""
    if len(upper) < _THREADED:
        return cast(Floats, lapack.dtrtri(upper)[0])
    half, inverse = len(upper) // 2, np.zeros(upper.shape)
    inverse[:half, :half] = first = invert_upper(upper[:half, :half])
    inverse[half:, half:] = last = invert_upper(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ last
    return inverse
