"""What limits need to know of a fit, to allow for a small sample. It holds no row of data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._utils.arrays import Flags, Floats

#: The probes lie this many standard errors of the scatter from the centre.
NUDGE = 1e-3


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Leverage:
    """The degrees of freedom of Bell and McCaffrey (2002), as a function of a gradient."""

    #: Those of each linear param.
    own: Floats
    #: With g = gradient @ ``whitening``, they are (g' ``trace`` g) ** 2 over a quadratic form in
    #: the entries of g g'. With many parameters that form is too large to keep.
    whitening: Floats | None = None
    trace: Floats | None = None
    squares: Floats | None = None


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
    cov: Floats = field(default_factory=_nothing)
    #: The ``params`` at which to evaluate a quantity: the centre, then a nudge along each axis.
    probes: Floats = field(default_factory=_nothing)
    #: Those of them that are on a bound.
    on_bound: Flags = field(default_factory=lambda: np.empty(0, bool))
    #: For each axis, the slope of the best estimates, and that of ``cov``.
    paths: Floats = field(default_factory=_nothing)
    growth: Floats = field(default_factory=_nothing)
    #: For each parameter whose limits follow a curve of their own: some of them, and their scores.
    curves: list[Floats | None] | None = None
    #: What gives those, until they are first needed.
    find_curves: Callable[[], list[Floats | None]] | None = None
    #: Under robust errors, what gives each quantity's degrees of freedom.
    leverage: Leverage | None = None
    #: What takes the place of the closed form where that fails: "profile" or "calibrated". The
    #: parameters' ``curves`` then come from it.
    for_params: str = ""
    for_predictions: str = ""
    #: For effects: those limits in standard errors, beside a last column of t, and the covariance.
    reaches: Floats | None = None
    model_cov: Floats | None = None
