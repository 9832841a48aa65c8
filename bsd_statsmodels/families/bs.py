"""The Birnbaum-Saunders family, with the shape alpha and the scale beta.

    a(t)     = (sqrt(t / beta) - sqrt(beta / t)) / alpha
    P(T < t) = Phi(a(t))

A count of completed steps, S = floor(T), has the discrete distribution BS_d:

    P(S = s) = Phi(a(s + 1)) - Phi(a(s)),    s = 0, 1, 2, ...

In terms of y = log(t / beta), a(t) is z = (2 / alpha) sinh(y / 2), which ``standardize`` gives.
"""

from typing import cast

import numpy as np

from .._utils.arrays import Flags, Floats, Shapes
from .base import Restart
from .normal import NormalBased

# The sinh of a larger residual would overflow once it is squared and summed.
_LARGEST_RESIDUAL = 200


class BirnbaumSaunders(NormalBased):
    """T is ``scipy.stats.fatiguelife(alpha)``."""

    name = "bs"
    title = "Birnbaum-Saunders"
    shape_names = ("alpha",)
    meaning = "alpha is the scatter. Below 0.5 it is near the coefficient of variation."
    alternatives = "DiscreteWeibull or DiscreteGamma"
    scale_name = "beta"
    relative_curvature = 0.25  # of h(y) = 2 sinh(y / 2)
    has_linear_score = True

    def standardize(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        root = np.exp(0.5 * y)
        inverse = 1 / root
        return (root - inverse) * (1 / shape), (root + inverse) * (0.5 / shape)

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        return 2 * np.arcsinh(0.5 * shapes[0] * self.z_quantile(log_p, upper))

    def dispersion(self, residual: Floats) -> Floats:
        return cast(
            Floats, 4 * np.sinh(0.5 * residual.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)) ** 2
        )

    def may_have_other_modes(self, shape: Floats) -> Flags:
        return shape > 1

    def is_log_concave(self, shape: Floats) -> Flags:
        return shape <= 2

    def restarts(self, shape: float) -> list[Restart]:
        # Y has humps near +-2 log(alpha), and the data may sit in either.
        alphas = (max(shape, 2.0) * 1.5, max(shape, 2.0) * 10)
        return [Restart(side * 2 * np.log(alpha), alpha) for alpha in alphas for side in (-1, 1)]
