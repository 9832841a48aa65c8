"""The standard normal Z, shared by Birnbaum-Saunders and the log-normal."""

import numpy as np
from scipy import special

from .._utils.arrays import Array, Shapes
from .standardized import Standardized

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class NormalBased(Standardized):
    """A family whose Z is standard normal."""

    has_fast_tails = True
    z_range = (-40.0, 40.0)

    def z_density(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, ...]:
        value = -0.5 * z * z - _LOG_ROOT_2PI
        return (value, -z, -1.0) if k else (value,)

    def z_tail(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, tuple[Array, ...]]:
        upper, size = z > 0, np.abs(z)
        value = special.log_ndtr(-size)
        if not k:
            return upper, (value,)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(size * np.sqrt(0.5))
        # hazard - size cancels far out, where its asymptotic series is exact.
        v = 1 / (size * size)
        series = (1 + v * (-2 + v * (10 + v * (-74 + v * 706)))) / size
        excess = np.where(size > 50, series, hazard - size)
        return upper, (value, np.where(upper, -hazard, hazard), -hazard * excess)

    def z_mass(self, z: Array) -> tuple[Array, Array, Array]:
        # Mirror each interval into the lower tail, where the CDF has relative precision.
        tails = special.ndtr(z * np.copysign(1.0, -z[0]))
        psi = -z
        density = psi * z
        density *= 0.5
        density -= _LOG_ROOT_2PI
        return np.abs(tails[1] - tails[0]), np.exp(density, out=density), psi

    def z_quantile(self, log_p: Array, upper: bool) -> Array:
        """Return the z whose upper or lower tail has log-probability ``log_p``."""
        z = special.ndtri_exp(log_p)
        return -z if upper else z

    def rate(self, y: Array, shapes: Shapes) -> Array:
        z, slope = self.standardize(y, shapes[0])
        return 1 + slope * (1 + np.abs(z))

    def start(self, dispersion: float) -> tuple[float, float]:
        return dispersion**0.5, 0.0
