"""What a family must provide."""

from abc import ABC, abstractmethod

import numpy as np

from .._utils.arrays import Array, Shapes, pick


class Family(ABC):
    """The distribution of Y = log(T / scale).

    Methods take a flat array ``y`` and a tuple of ``shapes`` on their natural scale, each a
    scalar or aligned with ``y``. ``k`` chooses the derivatives: see :mod:`.jets`.
    Callers silence floating-point warnings.
    """

    name: str
    shape_names: tuple[str, ...]
    #: +1 if a larger first shape means more scatter, -1 if less.
    widens = 1
    #: The range in which a second shape is estimated, and where its search starts.
    second_bounds = (0.0, np.inf)
    second_start = 1.0
    #: The range in which it can be fixed.
    fixed_range = (0.0, np.inf)
    #: The family and second shape that give this one, if any do.
    special_case_of: tuple[str, float] | None = None
    #: Whether the density fails to be analytic at y = 0.
    kinked = False
    #: Whether ``direct`` is cheaper than quadrature for most rows.
    has_fast_tails = False

    @abstractmethod
    def log_density(self, y: Array, shapes: Shapes, k: int) -> Array:
        """Return the jet of the log density of Y. ``y`` may have a leading axis of nodes."""

    @abstractmethod
    def small_tail(self, y: Array, shapes: Shapes, k: int) -> tuple[Array, Array]:
        """Return whether the smaller tail at ``y`` is the upper one, and the jet of its log."""

    @abstractmethod
    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        """Return the y whose upper or lower tail has log-probability ``log_p``."""

    @abstractmethod
    def rate(self, y: Array, shapes: Shapes) -> Array:
        """Return 1 / (the distance over which the density changes appreciably at ``y``)."""

    @abstractmethod
    def spread(self, shape: Array) -> Array:
        """Return the rough standard deviation of Y, where that is below 1."""

    @abstractmethod
    def start(self, dispersion: float) -> tuple[float, float]:
        """Return a first shape with this mean ``dispersion``, and the mean of Y under it."""

    def dispersion(self, residual: Array) -> Array:
        """Return the function of centred Y whose mean ``start`` matches."""
        return residual * residual

    def unit(self, shape: float) -> float:
        """Return the change in log scale that matters as much as 1 in log shape."""
        return min(float(self.spread(shape)), 1.0)

    def direct(self, ends: Array, width: Array, shapes: Shapes, k: int) -> Array | None:
        """Return the jet of log P(ends[0] < Y < ends[1]) in closed form, NaN where unsafe."""
        return None

    def has_moment(self, order: float, shapes: Shapes) -> Array:
        """Return whether E[T ** order] is finite."""
        return np.True_

    def other_modes(self, shape: Array) -> Array:
        """Return whether a maximum found at this first shape may have a higher rival."""
        return np.zeros(np.shape(shape), dtype=bool)

    def restarts(self, shape: float) -> list[tuple[float, float]]:
        """Return (shift of log scale, first shape) pairs from which to look for rivals."""
        return [(0.0, shape * 3), (0.0, shape / 3)]

    def is_rough(self, second: Array) -> Array:
        """Return whether the density is too sharply peaked for its curvature to be of use."""
        return np.zeros(np.shape(second), dtype=bool)

    def density_slope(self, y: Array, shapes: Shapes) -> Array:
        """Return the derivative of the log density in ``y``."""
        return -self.log_density(y, shapes, 2)[1]

    def tail_slope(self, y: Array, shapes: Shapes) -> Array:
        """Return the derivative in ``y`` of the log of the smaller tail."""
        return -self.small_tail(y, shapes, 2)[1][1]

    def log_tails(self, y: Array, shapes: Shapes) -> tuple[Array, Array]:
        """Return log P(Y < y) and log P(Y >= y)."""
        upper, (small,) = self.small_tail(y, shapes, 0)
        small = np.where(np.isinf(y), -np.inf, small)
        large = np.log1p(-np.exp(small))
        return np.where(upper, large, small), np.where(upper, small, large)

    def refine_quantile(self, y: Array, log_p: Array, shapes: Shapes, rows: Array) -> Array:
        """Move ``y[rows]`` out to a small tail of ``log_p``, past where SciPy's inverses reach."""
        rows = np.flatnonzero(rows & np.isfinite(y) & np.isfinite(log_p))
        for _ in range(200):
            if not rows.size:
                break
            at, some = y[rows], pick(shapes, rows)
            value, slope = self.small_tail(at, some, 2)[1][:2]
            # Newton's method on log(-log tail), which is nearly linear for every family.
            miss = np.log(value / log_p[rows])
            y[rows] = at + miss * value / slope
            rows = rows[(np.abs(miss) > 1e-9) & (np.abs(y[rows]) < 1e4)]
        return y
