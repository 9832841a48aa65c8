"""The log-Student-t family. Z = log(T / scale) / sigma has the density

f(z) = (1 + z ** 2 / df) ** (-(df + 1) / 2) / (sqrt(df) B(1 / 2, df / 2))
"""

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Shapes, once_per_run
from . import jets
from .base import OVERFLOWING_LOG_TIME, Restart, smaller_tail_of
from .standardized import InZ, Standardized

# A step in log df at which truncation and rounding both stay near 1e-11.
_DIFFERENCE_STEP = 0.04
# SciPy's inverse loses digits below this log-probability, so it only starts the search there.
_SCIPY_LOG_FLOOR = -30
# From this z on, this many terms of the tail's series are exact.
_FAR, _SERIES_TERMS = 30, 15


class LogT(Standardized):
    """T is ``exp(sigma * scipy.stats.t(df))``."""

    name = "logt"
    has_mean = False
    title = "Log-t"
    shape_names = ("sigma", "df")
    meaning = "sigma is the scatter of the log response. A smaller df means heavier tails."
    second_bounds = (1.0, 100.0)
    fixed_range = (0.1, 1e4)
    second_start = 6.0
    tabulated = True

    def z_density(self, z: Floats, shapes: Shapes, directions: int) -> InZ:
        _, df = shapes
        square = z * z
        log_term = np.log1p(square / df)
        value = once_per_run(_log_peak, df) - 0.5 * (df + 1) * log_term
        if not directions:
            return InZ(value)
        inverse = 1 / (df + square)
        share = square * inverse
        density = InZ(value, dz=-(df + 1) * z * inverse, dzz=(df + 1) * inverse * (2 * share - 1))
        if directions == 2:
            return density
        half, (first, second) = df / 2, once_per_run(_change_of_peak, df)
        first = first - half * log_term
        return density._replace(
            dr=first - 0.5 + (half + 0.5) * share,
            dzr=df * z * (1 - square) * inverse * inverse,
            drr=first + second + df * share - (half + 0.5) * share * (1 - share),
        )

    def z_tail(self, z: Floats, shapes: Shapes, directions: int) -> tuple[Flags, InZ]:
        upper, size, (_, df) = z > 0, np.abs(z), shapes
        if directions == 3:
            value, dr, drr = jets.by_differences(lambda v: _log_tail(size, v), df, _DIFFERENCE_STEP)
        else:
            value = _log_tail(size, df)
        if not directions:
            return upper, InZ(value)
        density = self.z_density(z, shapes, directions)
        dz = np.exp(density.value - value) * np.where(upper, -1, 1)
        tail = InZ(value, dz=dz, dzz=dz * (density.dz - dz))
        if directions == 2:
            return upper, tail
        return upper, tail._replace(dr=dr, dzr=dz * (density.dr - dr), drr=drr)

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        sigma, df = shapes
        log_p, above = smaller_tail_of(log_p, upper)
        size = np.abs(special.stdtrit(df, np.exp(np.maximum(log_p, _SCIPY_LOG_FLOOR))))
        y = sigma * np.where(log_p == -np.inf, np.inf, size) * np.where(above, 1, -1)
        # Older SciPy's stdtrit holds only eight digits, so polish everywhere.
        return self.refine_quantile(y, log_p, shapes, np.abs(y) < OVERFLOWING_LOG_TIME)

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        sigma, df = shapes
        z = np.abs(y) / sigma
        return 1 + (1 + 1 / np.sqrt(df) + (df + 1) * z / (df + z * z)) / sigma

    def start(self, dispersion: float) -> tuple[float, float]:
        return 0.8 * dispersion**0.5, 0.0

    def has_moment(self, order: float, shapes: Shapes) -> Flags:
        return np.array(order == 0)

    def may_have_other_modes(self, shape: Floats) -> Flags:
        return np.ones(np.shape(shape), dtype=bool)

    def is_log_concave(self, shape: Floats) -> Flags:
        return np.zeros(np.shape(shape), dtype=bool)

    def restarts(self, shape: float) -> list[Restart]:
        return [Restart(-shape, shape / 3), Restart(shape, shape / 3)]


def _log_peak(df: Floats) -> Floats:
    return np.log(special.poch(df / 2, 0.5)) - 0.5 * np.log(np.pi * df)


def _change_of_peak(df: Floats) -> Floats:
    """Return what the gamma functions add to the slope in log df, and besides to the curvature."""
    half = df / 2
    first = half * (special.digamma(half + 0.5) - special.digamma(half))
    return np.array([first, half * half * (special.zeta(2, half + 0.5) - special.zeta(2, half))])


def _log_tail(size: Floats, df: Floats) -> Floats:
    """Return log P(Z > size) for size >= 0."""
    square = size * size
    near = square < 1
    part = special.betainc(
        np.where(near, 0.5, df / 2),
        np.where(near, df / 2, 0.5),
        np.where(near, square, df) / (df + square),
    )
    value = np.log(0.5 * np.where(near, 1 - part, part))
    far = size > _FAR
    if far.any():
        # The incomplete beta function underflows; its series in df / size ** 2 does not.
        series = np.ones(())
        for n in reversed(range(_SERIES_TERMS)):
            series = 1 - series * (n + 0.5) / (df / 2 + 1 + n) * df / square
        log_far = _log_peak(df) - 0.5 * (df - 1) * np.log1p(square / df) + np.log(series / size)
        value = np.where(far, log_far, value)
    return value
