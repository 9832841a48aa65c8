"""The Weibull family. With z = shape * log(t / scale):

P(T >= t) = exp(-(t / scale) ** shape) = exp(-exp(z))
"""

from typing import cast

import numpy as np

from .._utils.arrays import Flags, Floats, Shapes, log1mexp
from .standardized import InZ, Standardized

# Below this exp(z), two terms of the lower tail's series are exact.
_SERIES = 1e-5
# Below this log-probability, the lower tail is exp(z) to every digit.
_LEADING_TERM = -40


class Weibull(Standardized):
    """T is ``scipy.stats.weibull_min(shape)``."""

    name = "weibull"
    title = "Weibull"
    shape_names = ("shape",)
    meaning = "A larger shape means less scatter. Above 1, the risk of failure rises with age."
    widens = -1
    has_fast_tails = True
    z_range = (-800.0, 7.0)

    def z_density(self, z: Floats, shapes: Shapes, directions: int) -> InZ:
        e = np.exp(z)
        return InZ(z - e, dz=1 - e, dzz=-e) if directions else InZ(z - e)

    def z_tail(self, z: Floats, shapes: Shapes, directions: int) -> tuple[Flags, InZ]:
        e = np.exp(z)
        upper, tiny = e > np.log(2), e < _SERIES
        value = np.where(upper, -e, np.where(tiny, z - e / 2 + e * e / 24, log1mexp(-e)))
        if not directions:
            return upper, InZ(value)
        excess = np.where(tiny, e * e / 12 - e / 2, e / np.expm1(e) - 1)
        slope = np.where(upper, -e, 1 + excess)
        return upper, InZ(value, dz=slope, dzz=np.where(upper, -e, -slope * (e + excess)))

    def z_mass(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        e = np.exp(z)
        survival = np.exp(-e)
        return -survival[0] * np.expm1(e[0] - e[1]), e * survival, 1 - e

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        if upper:
            return np.log(-log_p) / shapes[0]
        return np.where(log_p < _LEADING_TERM, log_p, np.log(-log1mexp(log_p))) / shapes[0]

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        return cast(Floats, 1 + shapes[0] * (1 + np.exp(shapes[0] * y)))

    def start(self, dispersion: float) -> tuple[float, float]:
        shape = np.pi / (6 * dispersion) ** 0.5
        return shape, -np.euler_gamma / shape
