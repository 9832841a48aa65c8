"""Birnbaum-Saunders: (2 / alpha) sinh(Y / 2) is standard normal."""

import numpy as np

from .._utils.arrays import Array, Shapes
from .normal import NormalBased


class BirnbaumSaunders(NormalBased):
    """T is ``scipy.stats.fatiguelife(alpha)``."""

    name = "bs"
    shape_names = ("alpha",)
    bend = 0.25

    def standardize(self, y: Array, shape: Array) -> tuple[Array, Array]:
        root = np.exp(0.5 * y)
        inverse = 1 / root
        return (root - inverse) * (1 / shape), (root + inverse) * (0.5 / shape)

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        return 2 * np.arcsinh(0.5 * shapes[0] * self.z_quantile(log_p, upper))

    def dispersion(self, residual: Array) -> Array:
        return 4 * np.sinh(0.5 * residual.clip(-200, 200)) ** 2

    def other_modes(self, shape: Array) -> Array:
        return shape > 1

    def restarts(self, shape: float) -> list[tuple[float, float]]:
        # Y has humps near +-2 log(alpha), and the data may sit in either.
        alphas = (max(shape, 2.0) * 1.5, max(shape, 2.0) * 10)
        return [(side * 2 * np.log(alpha), alpha) for alpha in alphas for side in (-1, 1)]
