"""The i-th smallest of n independent lifetimes, as a family without derivatives.

With F the parent's CDF, and I the regularized incomplete beta function:

    P(T < t) = I(F(t); i, n - i + 1)
"""

from typing import cast

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Numbers, Shapes
from .base import Family, smaller_tail_of
from .jets import Jet

# Below this log-probability, the incomplete beta function underflows.
_UNDERFLOW = -600
# Below this one, SciPy's inverse of it fails.
_SCIPY_LOG_FLOOR = -60
# Below this one, a tail is a power of the parent's to every digit.
_POWER_LAW = -100


class OrderStatistic(Family):
    """F(Y) is beta(i, n - i + 1), where F is the parent's CDF."""

    def __init__(self, parent: Family, i: int, n: int) -> None:
        self.parent, self.below, self.above = parent, i, n - i + 1
        self.name = f"{parent.name}_{i}_of_{n}"
        self.shape_names, self.kinked = parent.shape_names, parent.kinked

    def log_density(self, y: Floats, shapes: Shapes, directions: int) -> Jet:
        flat = tuple(np.broadcast_to(s, y.shape).ravel() for s in shapes)
        lower, upper = self.parent.log_tails(y.ravel(), flat)
        weight = (self.below - 1) * lower + (self.above - 1) * upper
        weight -= special.betaln(self.below, self.above)
        return Jet.of(self.parent.log_density(y, shapes, 0).value + weight.reshape(y.shape))

    def small_tail(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        lower, upper = self.parent.log_tails(y, shapes)
        is_upper = lower > np.log(special.betaincinv(self.below, self.above, 0.5))
        a = np.where(is_upper, self.above, self.below).astype(float)
        b = self.below + self.above - a
        log_x, log_rest = np.where(is_upper, upper, lower), np.where(is_upper, lower, upper)
        x = np.exp(log_x)
        value = np.log(special.betainc(a, b, x))
        far = value < _UNDERFLOW
        series = special.hyp2f1((a + b)[far], 1, a[far] + 1, x[far])
        leading = a * log_x + b * log_rest - np.log(a) - special.betaln(a, b)
        value[far] = leading[far] + np.log(series)
        return is_upper, Jet.of(value)

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        log_p, above = smaller_tail_of(log_p, upper)
        sides = []
        for side, a, b in ((False, self.below, self.above), (True, self.above, self.below)):
            # Far out this is only the leading term: enough to place nodes and start a search.
            leading = (log_p + np.log(a) + special.betaln(a, b)) / a
            log_x = np.log(special.betaincinv(a, b, np.exp(np.maximum(log_p, _SCIPY_LOG_FLOOR))))
            log_x = np.where(log_p < _SCIPY_LOG_FLOOR, np.minimum(leading, log_x), log_x)
            sides.append(self.parent.quantile(log_x, side, shapes))
        return np.where(above, sides[1], sides[0])

    def _hazards(self, y: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        density = self.parent.log_density(y, shapes, 0).value
        lower, upper = self.parent.log_tails(y, shapes)
        return np.exp(density - lower), np.exp(density - upper)

    def density_slope(self, y: Floats, shapes: Shapes) -> Floats:
        rise, fall = self._hazards(y, shapes)
        own = self.parent.density_slope(y, shapes)
        return own + (self.below - 1) * rise - (self.above - 1) * fall

    def tail_slope(self, y: Floats, shapes: Shapes) -> Floats:
        upper, tail = self.small_tail(y, shapes, 0)
        near = np.exp(self.log_density(y, shapes, 0).value - tail.value) * np.where(upper, -1, 1)
        far = self.parent.tail_slope(y, shapes) * np.where(upper, self.above, self.below)
        _, parents_tail = self.parent.small_tail(y, shapes, 0)
        return np.where(parents_tail.value < _POWER_LAW, far, near)

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        steep = np.abs(self.density_slope(y, shapes))
        return cast(Floats, self.parent.rate(y, shapes) * np.sqrt(self.below + self.above) + steep)

    def spread(self, shape: Numbers) -> Numbers:
        return cast(Numbers, self.parent.spread(shape) / np.sqrt(self.below + self.above))

    def start(self, dispersion: float) -> tuple[float, float]:
        raise NotImplementedError("An order statistic is not fitted to data.")

    def has_moment(self, order: float, shapes: Shapes) -> Flags:
        # The upper tail is the parent's raised to the power ``above``.
        return self.parent.has_moment(order / self.above, shapes)
