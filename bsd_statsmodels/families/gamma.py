"""Gamma: exp(Y) is standard gamma. Its tails also serve the log-power-exponential."""

import numpy as np
from scipy import special

from .._utils.arrays import Array, Shapes, log1mexp, pick
from . import jets
from .base import Family

_TERMS = range(30, 0, -1)


class Gamma(Family):
    """T is ``scipy.stats.gamma(shape)``."""

    name = "gamma"
    shape_names = ("shape",)
    widens = -1

    def log_density(self, y: Array, shapes: Shapes, k: int) -> Array:
        (a,) = shapes
        # Centred on log(a), since a * y - exp(y) - log Gamma(a) cancels when a is large.
        log_a = np.log(a)
        v = y - log_a
        grown = np.expm1(v)
        value = a * (v - grown) + _log_peak(a)
        if not k:
            return value[None]
        s = a * (y - special.digamma(a))
        return jets.stack(value, a * grown, s, -np.exp(y), -a, s - a * a * _trigamma(a))

    def small_tail(self, y: Array, shapes: Shapes, k: int) -> tuple[Array, Array]:
        x = np.exp(y)
        below = special.gammainc(shapes[0], x)
        upper = (below > 0.5) & (x > 1e-10)
        jet = np.empty((jets.SIZE[k], len(y)))
        for side in (False, True):
            rows = np.flatnonzero(upper == side)
            (a,) = pick(shapes, rows)
            tail = _above(a, x[rows]) if side else below[rows]
            far = (tail < 1e-20) | (x[rows] <= 1e-10)
            for route, some in ((self._near_tail, rows[~far]), (self._far_tail, rows[far])):
                if some.size:
                    jet[:, some] = route(y[some], pick(shapes, some)[0], side, k)
        return upper, jet

    def _near_tail(self, y: Array, a: Array, upper: bool, k: int) -> Array:
        x, tail = np.exp(y), _above if upper else special.gammainc
        if not k:
            return np.log(tail(a, x))[None]
        value, s, ss = jets.log_differences(lambda b: np.log(tail(b, x)), a, _step(a))
        density = self.log_density(y, (a,), k)
        m = np.exp(density[0] - value) * (1 if upper else -1)
        return jets.stack(value, m, s, m * (density[1] - m), m * (density[2] - s), ss)

    def _far_tail(self, y: Array, a: Array, upper: bool, k: int) -> Array:
        x, density = np.exp(y), self.log_density(y, (a,), k)
        hazard, excess = _continued_fraction(a, x, upper)
        if not k:
            return density - np.log(hazard)
        value, s, ss = jets.log_differences(
            lambda b: np.log(_continued_fraction(b, x, upper)[0]), a, _step(a)
        )
        m = hazard if upper else -hazard
        return jets.stack(
            density[0] - value, m, density[2] - s, -m * excess, m * s, density[5] - ss
        )

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        (a,) = shapes
        flip = log_p > np.log(0.5)
        log_p = np.where(flip, log1mexp(log_p), log_p)
        above = flip != upper
        p = np.exp(np.maximum(log_p, -600))
        x = np.empty(len(p))
        for inverse, rows in ((special.gammainccinv, above), (special.gammaincinv, ~above)):
            x[rows] = inverse(*pick(shapes, rows), p[rows])
        # As x underflows the lower tail is x ** a / Gamma(a + 1).
        leading = (np.where(above, log1mexp(log_p), log_p) + special.gammaln(a + 1)) / a
        y = np.where(x < 1e-20, leading, np.log(x))
        y = np.where(log_p == -np.inf, np.where(above, np.inf, -np.inf), y)
        return self.refine_quantile(y, log_p, shapes, (log_p < -600) & (x >= 1e-20))

    def rate(self, y: Array, shapes: Shapes) -> Array:
        x = np.exp(y)
        return 1 + np.abs(shapes[0] - x) + np.sqrt(x)

    def spread(self, shape: Array) -> Array:
        return shape**-0.5

    def unit(self, shape: float) -> float:
        # The mean is scale * shape, so both logs move it alike.
        return 1.0

    def start(self, dispersion: float) -> tuple[float, float]:
        # Var Y = trigamma(shape), which is near 1 / shape + 1 / (2 shape ** 2).
        shape = (1 + (1 + 2 * dispersion) ** 0.5) / (2 * dispersion)
        return shape, float(special.digamma(shape))


def _above(a: Array, x: Array) -> Array:
    """Return the upper tail; SciPy's own is slow in the body, where 1 - lower is as good."""
    a, x = np.broadcast_arrays(a, x)
    tail = 1 - special.gammainc(a, x)
    small = tail < 0.05
    tail[small] = special.gammaincc(a[small], x[small])
    return tail


def _step(a: Array) -> Array:
    return 0.04 / np.sqrt(1 + a)


def _log_peak(a: Array) -> Array:
    """Return a log(a) - a - log Gamma(a), by Stirling's series where it would cancel."""
    v = 1 / (a * a)
    series = 0.5 * np.log(a / (2 * np.pi)) - (1 / 12 - v * (1 / 360 - v * (1 / 1260))) / a
    return np.where(a > 50, series, a * np.log(a) - a - special.gammaln(a))


def _trigamma(a: Array) -> Array:
    """Return trigamma(a), once for each run of equal values: SciPy's is slow."""
    if np.size(a) < 2:
        return special.zeta(2, a)
    fresh = np.concatenate([[True], a[1:] != a[:-1]])
    return special.zeta(2, a[fresh])[np.cumsum(fresh) - 1]


def _continued_fraction(a: Array, x: Array, upper: bool) -> tuple[Array, Array]:
    """Return density / tail of Y, and the log density's slope less the log tail's."""
    rest = 0.0
    if upper:
        for n in _TERMS:
            rest = n * (n - a) / (x + 2 * n + 1 - a - rest)
        return x + 1 - a - rest, 1 - rest
    for n in _TERMS:
        rest = n * x / (a + 2 * n - (a + n) * x / (a + 2 * n + 1 + rest))
    return a - a * x / (a + 1 + rest), -x * (1 + rest) / (a + 1 + rest)
