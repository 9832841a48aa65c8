"""Log-Student-t: Y / sigma is Student's t."""

import numpy as np
from scipy import special

from .._utils.arrays import Array, Shapes, log1mexp
from . import jets
from .standardized import Standardized


class LogT(Standardized):
    """T is ``exp(sigma * scipy.stats.t(df))``."""

    name = "logt"
    shape_names = ("sigma", "df")
    second_bounds = (1.0, 100.0)
    fixed_range = (0.1, 1e4)
    second_start = 6.0

    def z_density(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, ...]:
        df = shapes[1]
        square = z * z
        log_term = np.log1p(square / df)
        value = _log_peak(df) - 0.5 * (df + 1) * log_term
        if not k:
            return (value,)
        inverse = 1 / (df + square)
        share = square * inverse
        terms = (value, -(df + 1) * z * inverse, (df + 1) * inverse * (2 * share - 1))
        if k == 2:
            return terms
        half = df / 2
        first = half * (special.digamma(half + 0.5) - special.digamma(half) - log_term)
        second = half * half * (special.zeta(2, half + 0.5) - special.zeta(2, half))
        dr = first - 0.5 + (half + 0.5) * share
        drr = first + second + df * share - (half + 0.5) * share * (1 - share)
        return (*terms, dr, df * z * (1 - square) * inverse * inverse, drr)

    def z_tail(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, tuple[Array, ...]]:
        upper, size, df = z > 0, np.abs(z), shapes[1]
        if k == 3:
            value, dr, drr = jets.log_differences(lambda v: _log_tail(size, v), df, 0.04)
        else:
            value = _log_tail(size, df)
        if not k:
            return upper, (value,)
        density = self.z_density(z, shapes, k)
        dz = np.exp(density[0] - value) * np.where(upper, -1, 1)
        terms = (value, dz, dz * (density[1] - dz))
        return upper, terms if k == 2 else (*terms, dr, dz * (density[3] - dr), drr)

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        sigma, df = shapes
        flip = log_p > np.log(0.5)
        log_p = np.where(flip, log1mexp(log_p), log_p)
        size = np.abs(special.stdtrit(df, np.exp(np.maximum(log_p, -30))))
        y = sigma * np.where(log_p == -np.inf, np.inf, size) * np.where(flip != upper, 1, -1)
        # Older SciPy's stdtrit holds only eight digits, so polish everywhere.
        return self.refine_quantile(y, log_p, shapes, np.abs(y) < 1e4)

    def rate(self, y: Array, shapes: Shapes) -> Array:
        sigma, df = shapes
        z = np.abs(y) / sigma
        return 1 + (1 + 1 / np.sqrt(df) + (df + 1) * z / (df + z * z)) / sigma

    def start(self, dispersion: float) -> tuple[float, float]:
        return 0.8 * dispersion**0.5, 0.0

    def has_moment(self, order: float, shapes: Shapes) -> Array:
        return np.bool_(order == 0)

    def other_modes(self, shape: Array) -> Array:
        return np.ones(np.shape(shape), dtype=bool)

    def restarts(self, shape: float) -> list[tuple[float, float]]:
        return [(-shape, shape / 3), (shape, shape / 3)]


def _log_peak(df: Array) -> Array:
    return np.log(special.poch(df / 2, 0.5)) - 0.5 * np.log(np.pi * df)


def _log_tail(size: Array, df: Array) -> Array:
    """Return log P(Z > size) for size >= 0."""
    square = size * size
    near = square < 1
    part = special.betainc(
        np.where(near, 0.5, df / 2),
        np.where(near, df / 2, 0.5),
        np.where(near, square, df) / (df + square),
    )
    value = np.log(0.5 * np.where(near, 1 - part, part))
    far = size > 30
    if far.any():
        # The incomplete beta function underflows; its series in df / size ** 2 does not.
        series = 1.0
        for n in range(14, -1, -1):
            series = 1 - series * (n + 0.5) / (df / 2 + 1 + n) * df / square
        log_far = _log_peak(df) - 0.5 * (df - 1) * np.log1p(square / df) + np.log(series / size)
        value = np.where(far, log_far, value)
    return value
