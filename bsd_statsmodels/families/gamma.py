"""The gamma family, whose tails also serve the log-power-exponential. With x = t / scale:

P(T < t) = integral from 0 to x of u ** (shape - 1) exp(-u) du / Gamma(shape)
"""

from typing import cast

import numpy as np
from scipy import special

from .._utils.arrays import (
    LOG_HALF,
    Flags,
    Floats,
    Numbers,
    Shapes,
    log1mexp,
    once_per_pair,
    once_per_run,
    pick,
)
from . import jets
from .base import Family, smaller_tail_of
from .jets import SCALE, SHAPE, Jet

# Past a tail this small, or an x this near 0, a continued fraction of this many terms is exact.
_FAR_TAIL, _NEAR_ZERO, _FRACTION_TERMS = 1e-20, 1e-10, 30
# From this shape on, SciPy's series gives up in tails below this, and the fraction is exact there.
_LARGE_SHAPE, _TAIL_OF_LARGE = 1e4, 2e-5
# SciPy's inverses underflow below this log-probability.
_SCIPY_LOG_FLOOR = -600
# Below this x, the lower tail equals its leading term to every digit.
_LEADING_TERM = 1e-20
# Down to this upper tail, 1 - the lower tail loses no more than a digit.
_BODY = 0.05
# From this shape on, three terms of Stirling's series are exact.
_STIRLING = 50
# A step in log shape at which truncation and rounding both stay near 1e-11, for a shape near 0.
_DIFFERENCE_STEP = 0.04
# Below this log x, this many terms of the lower tail's series are exact, with their derivatives.
_SERIES_REACH, _SERIES_TERMS = 1.2, 29
# From this shape on, the upper tail there is large enough to keep 13 digits as 1 less the lower.
_LEAST_FOR_SERIES = 0.24
# From this many rows on, the series costs less than differences of SciPy's function.
_SERIES_ROWS = 150


class Gamma(Family):
    """T is ``scipy.stats.gamma(shape)``."""

    name = "gamma"
    title = "Gamma"
    shape_names = ("shape",)
    meaning = "A larger shape means less scatter: the coefficient of variation is 1 / sqrt(shape)."
    widens = -1
    tabulated = True
    has_linear_score = True  # it is near sqrt(shape) times a function of t / mean

    def log_density(self, y: Floats, shapes: Shapes, directions: int) -> Jet:
        (a,) = shapes
        # Centred on log(a), since a * y - exp(y) - log Gamma(a) cancels when a is large.
        centred = y - np.log(a)
        grown = np.expm1(centred)
        if not directions:
            return Jet.of(a * (centred - grown) + once_per_run(_log_peak, a))
        peak, digamma, trigamma = once_per_run(_constants, a)
        value, by_shape = a * (centred - grown) + peak, a * (y - digamma)
        return Jet.of(value, (a * grown, by_shape), (-np.exp(y), -a, by_shape - a * a * trigamma))

    def small_tail(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        (a,) = shapes
        short = (
            (y < _SERIES_REACH)
            & (y > np.log(_NEAR_ZERO))
            & (a > _LEAST_FOR_SERIES)
            & (a < _STIRLING)
        )
        if not directions or np.count_nonzero(short) < _SERIES_ROWS:
            return self._by_scipy(y, shapes, directions)
        upper, jet = np.empty(len(y), dtype=bool), Jet.empty(directions, len(y))
        for route, rows in (
            (self._by_series, np.flatnonzero(short)),
            (self._by_scipy, np.flatnonzero(~short)),
        ):
            upper[rows], jet[rows] = route(y[rows], pick(shapes, rows), directions)
        return upper, jet

    def _by_series(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        value, slope, curvature = _lower_tail_by_series(shapes[0], y)
        upper, other = value > LOG_HALF, log1mexp(value)
        odds = np.exp(value - other)
        curvature = np.where(upper, -odds * (curvature + slope * slope * (1 + odds)), curvature)
        value, slope = np.where(upper, other, value), np.where(upper, -odds * slope, slope)
        return upper, self._with_scale(y, shapes[0], upper, value, slope, curvature)

    def _by_scipy(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        x = np.exp(y)
        below = special.gammainc(shapes[0], x)
        upper = (below > 0.5) & (x > _NEAR_ZERO)
        jet = Jet.empty(directions, len(y))
        for side in (False, True):
            rows = np.flatnonzero(upper == side)
            (a,) = pick(shapes, rows)
            tail = _above(a, x[rows], below[rows]) if side else below[rows]
            far = (tail < np.where(a > _LARGE_SHAPE, _TAIL_OF_LARGE, _FAR_TAIL)) | (
                x[rows] <= _NEAR_ZERO
            )
            jet.value[rows], near = np.log(tail), rows[~far] if directions else rows[:0]
            for route, some in ((self._near_tail, near), (self._far_tail, rows[far])):
                if some.size:
                    jet[some] = route(y[some], pick(shapes, some)[0], side, directions)
        return upper, jet

    def _near_tail(self, y: Floats, a: Floats, upper: bool, directions: int) -> Jet:
        x = np.exp(y)

        def log_tail(shape: Floats) -> Floats:
            below = special.gammainc(shape, x)
            return np.log(_above(shape, x, below) if upper else below)

        value, by_shape, shape_shape = jets.by_differences(log_tail, a, _step(a))
        return self._with_scale(y, a, upper, value, by_shape, shape_shape)

    def _with_scale(
        self,
        y: Floats,
        a: Floats,
        upper: Flags | bool,
        value: Floats,
        by_shape: Floats,
        shape_shape: Floats,
    ) -> Jet:
        """Return a tail's jet, given its derivatives in the shape. The density gives the rest."""
        density = self.log_density(y, (a,), 2)
        by_scale = np.exp(density.value - value) * np.where(upper, 1, -1)
        scale_scale = by_scale * (density.slope(SCALE) - by_scale)
        scale_shape = by_scale * (density.slope(SHAPE) - by_shape)
        return Jet.of(value, (by_scale, by_shape), (scale_scale, scale_shape, shape_shape))

    def _far_tail(self, y: Floats, a: Floats, upper: bool, directions: int) -> Jet:
        """Return the log tail as the log density less the log hazard."""
        x, density = np.exp(y), self.log_density(y, (a,), directions)
        hazard, excess = _continued_fraction(a, x, upper)
        if not directions:
            return Jet.of(density.value - np.log(hazard))
        log_hazard, hazard_slope, hazard_curvature = jets.by_differences(
            lambda shape: np.log(_continued_fraction(shape, x, upper)[0]), a, _step(a)
        )
        by_scale = hazard if upper else -hazard
        shape_shape = density.curvature(SHAPE, SHAPE) - hazard_curvature
        return Jet.of(
            density.value - log_hazard,
            (by_scale, density.slope(SHAPE) - hazard_slope),
            (-by_scale * excess, by_scale * hazard_slope, shape_shape),
        )

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        (a,) = shapes
        log_p, above = smaller_tail_of(log_p, upper)
        p, x = np.exp(np.maximum(log_p, _SCIPY_LOG_FLOOR)), np.empty(len(log_p))
        # SciPy inverts the lower tail five times as fast, and in the body that is as good.
        far_up = above & (p < _BODY)
        p = np.where(above & ~far_up, 1 - p, p)
        for inverse, rows in ((special.gammainccinv, far_up), (special.gammaincinv, ~far_up)):
            x[rows] = once_per_pair(inverse, pick(shapes, rows)[0], p[rows])
        # As x underflows the lower tail is x ** a / Gamma(a + 1).
        leading = (np.where(above, log1mexp(log_p), log_p) + special.gammaln(a + 1)) / a
        y = np.where(x < _LEADING_TERM, leading, np.log(x))
        y = np.where(log_p == -np.inf, np.where(above, np.inf, -np.inf), y)
        floor = np.where(a > _LARGE_SHAPE, np.log(_TAIL_OF_LARGE), _SCIPY_LOG_FLOOR)
        unfinished = (log_p < floor) & (x >= _LEADING_TERM)
        return self.refine_quantile(y, log_p, shapes, unfinished)

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        x = np.exp(y)
        return cast(Floats, 1 + np.abs(shapes[0] - x) + np.sqrt(x))

    def spread(self, shape: Numbers) -> Numbers:
        return shape**-0.5

    # The mean is scale * shape, so both logs move it alike.

    def scale_step(self, shape: float) -> float:
        return 1.0

    def shape_step(self, shape: Numbers) -> Numbers:
        return np.minimum(self.spread(shape), 1)

    def start(self, dispersion: float) -> tuple[float, float]:
        # Var Y = trigamma(shape), which is near 1 / shape + 1 / (2 shape ** 2).
        shape = (1 + (1 + 2 * dispersion) ** 0.5) / (2 * dispersion)
        return shape, float(special.digamma(shape))


def _above(a: Floats, x: Floats, below: Floats) -> Floats:
    """Return the upper tail; SciPy's own is slow in the body, where 1 - lower is as good."""
    a, x = np.broadcast_arrays(a, x)
    tail = 1 - below
    small = tail < _BODY
    tail[small] = special.gammaincc(a[small], x[small])
    return tail


def _step(a: Floats) -> Floats:
    return _DIFFERENCE_STEP / np.sqrt(1 + a)


def _log_peak(a: Floats) -> Floats:
    """Return a log(a) - a - log Gamma(a), by Stirling's series where it would cancel."""
    v = 1 / (a * a)
    series = 0.5 * np.log(a / (2 * np.pi)) - (1 / 12 - v * (1 / 360 - v * (1 / 1260))) / a
    return np.where(a > _STIRLING, series, a * np.log(a) - a - special.gammaln(a))


def _constants(a: Floats) -> Floats:
    """Return the log peak, digamma(a) and trigamma(a)."""
    return np.array([_log_peak(a), special.digamma(a), special.zeta(2, a)])


def _lower_tail_by_series(a: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log of the lower tail, and its slope and curvature in log(a), for a small x."""
    x = np.exp(y)
    # The sum of x ** n / ((a + 1) ... (a + n)), minus its slope in a, and half its curvature,
    # by Horner's rule.
    sums = np.zeros((3, len(y)))
    total, first, half_second = sums
    for n in range(_SERIES_TERMS, 0, -1):
        inverse = 1 / (a + n)
        total += 1
        sums *= x * inverse
        first += total * inverse
        half_second += first * inverse
    total, second = total + 1, 2 * half_second
    peak, digamma, trigamma = once_per_run(_constants, a)
    value = a * (y - np.log(a) + 1) + peak - x + np.log(total / a)
    slope = a * (y - digamma - first / total) - 1
    return value, slope, slope + 1 + a * a * (second / total - (first / total) ** 2 - trigamma)


def _continued_fraction(a: Floats, x: Floats, upper: bool) -> tuple[Floats, Floats]:
    """Return density / tail of Y, and the log density's slope less the log tail's."""
    rest, terms = np.zeros(()), range(_FRACTION_TERMS, 0, -1)
    if upper:
        for n in terms:
            rest = n * (n - a) / (x + 2 * n + 1 - a - rest)
        return x + 1 - a - rest, 1 - rest
    for n in terms:
        rest = n * x / (a + 2 * n - (a + n) * x / (a + 2 * n + 1 + rest))
    return a - a * x / (a + 1 + rest), -x * (1 + rest) / (a + 1 + rest)
