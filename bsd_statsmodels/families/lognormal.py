"""Log-normal: Y / sigma is standard normal."""

from ..arrays import Array, Shapes
from .normal import NormalBased


class LogNormal(NormalBased):
    """T is ``scipy.stats.lognorm(sigma)``."""

    name = "lognormal"
    shape_names = ("sigma",)

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        return shapes[0] * self.z_quantile(log_p, upper)
