"""What limits need to know of a fit, to allow for a small sample. It holds no row of data."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._utils.arrays import Flags, Floats

#: The probes lie this many standard errors of the scatter from the centre.
NUDGE = 1e-3


@dataclass(frozen=True)
class Allowance:
    """Without a ``cov``, limits are the estimate plus or minus t times its standard error.

    Vectors and matrices are in the linear params. The parameters of scatter move along some
    independent axes, on each of which they have a standard error of 1.
    """

    #: The method, as the subject of a summary's footnote.
    method: str
    #: The degrees of freedom of any quantity that has none of its own.
    df: float = math.inf
    #: The covariance of the other estimates, given the scatter.
    cov: Floats | None = None
    #: The ``params`` at which to evaluate a quantity: the centre, then a nudge along each axis.
    probes: Floats | None = None
    #: Those of them that are on a bound.
    on_bound: Flags | None = None
    #: For each axis, the slope of the best estimates, and that of ``cov``.
    paths: Floats | None = None
    growth: Floats | None = None
