"""The log-logistic family. With z = shape * log(t / scale):

P(T < t) = 1 / (1 + (scale / t) ** shape) = 1 / (1 + exp(-z))
"""

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Shapes, log1mexp
from .standardized import InZ, Standardized


class LogLogistic(Standardized):
    """T is ``scipy.stats.fisk(shape)``."""

    name = "loglogistic"
    title = "Log-logistic"
    shape_names = ("shape",)
    meaning = "A larger shape means less scatter. At or below 1, there is no mean."
    widens = -1
    has_fast_tails = True
    z_range = (-800.0, 800.0)

    def z_density(self, z: Floats, shapes: Shapes, directions: int) -> InZ:
        value = special.log_expit(z) + special.log_expit(-z)
        return InZ(value, dz=-np.tanh(z / 2), dzz=-2 * np.exp(value)) if directions else InZ(value)

    def z_tail(self, z: Floats, shapes: Shapes, directions: int) -> tuple[Flags, InZ]:
        upper, size = z > 0, np.abs(z)
        value = special.log_expit(-size)
        if not directions:
            return upper, InZ(value)
        larger = special.expit(size)
        return upper, InZ(value, dz=np.where(upper, -larger, larger), dzz=-np.exp(value) * larger)

    def z_mass(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        below, above = special.expit(z), special.expit(-z)
        return -below[1] * above[0] * np.expm1(z[0] - z[1]), below * above, above - below

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        log_odds = log_p - log1mexp(log_p)
        return (-log_odds if upper else log_odds) / shapes[0]

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        return np.ones_like(y) + shapes[0]

    def start(self, dispersion: float) -> tuple[float, float]:
        return np.pi / (3 * dispersion) ** 0.5, 0.0

    def has_moment(self, order: float, shapes: Shapes) -> Flags:
        return order < shapes[0]
