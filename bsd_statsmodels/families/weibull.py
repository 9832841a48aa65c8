"""Weibull: exp(shape * Y) is standard exponential."""

import numpy as np

from .._utils.arrays import Array, Shapes, log1mexp
from .standardized import Standardized


class Weibull(Standardized):
    """T is ``scipy.stats.weibull_min(shape)``."""

    name = "weibull"
    shape_names = ("shape",)
    widens = -1
    has_fast_tails = True
    z_range = (-800.0, 7.0)

    def z_density(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, ...]:
        e = np.exp(z)
        return (z - e, 1 - e, -e) if k else (z - e,)

    def z_tail(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, tuple[Array, ...]]:
        e = np.exp(z)
        upper, tiny = e > np.log(2), e < 1e-5
        value = np.where(upper, -e, np.where(tiny, z - e / 2 + e * e / 24, log1mexp(-e)))
        if not k:
            return upper, (value,)
        excess = np.where(tiny, e * e / 12 - e / 2, e / np.expm1(e) - 1)
        slope = np.where(upper, -e, 1 + excess)
        return upper, (value, slope, np.where(upper, -e, -slope * (e + excess)))

    def z_mass(self, z: Array) -> tuple[Array, Array, Array]:
        e = np.exp(z)
        survival = np.exp(-e)
        return -survival[0] * np.expm1(e[0] - e[1]), e * survival, 1 - e

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        if upper:
            return np.log(-log_p) / shapes[0]
        return np.where(log_p < -40, log_p, np.log(-log1mexp(log_p))) / shapes[0]

    def rate(self, y: Array, shapes: Shapes) -> Array:
        return 1 + shapes[0] * (1 + np.exp(shapes[0] * y))

    def start(self, dispersion: float) -> tuple[float, float]:
        shape = np.pi / (6 * dispersion) ** 0.5
        return shape, -np.euler_gamma / shape
