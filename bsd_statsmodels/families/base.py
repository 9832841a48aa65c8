"""What a family must provide."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np

from .._utils.arrays import LOG_HALF, Flags, Floats, Numbers, Shapes, log1mexp, pick
from .jets import SCALE, Jet

# Newton's method for a quantile stops once the log of its tail is right to this fraction.
_QUANTILE_TOLERANCE = 1e-9
_QUANTILE_STEPS = 200
#: Past this log time, T overflows or vanishes under any scale, so nothing needs precision.
OVERFLOWING_LOG_TIME = 1e4


class Restart(NamedTuple):
    """A point from which to look for another maximum."""

    #: What to add to the log scale.
    shift: float
    shape: float


class Parameters:
    """What a family and its parameters are called, and the range of any second shape."""

    name: str
    #: What it is called at the start of a sentence.
    title = "Lifetime"
    shape_names: tuple[str, ...]
    scale_name = "scale"
    #: What a summary says of the shapes.
    meaning = ""
    #: Whether the response is a count with a law of its own, so that there is no life T.
    is_count = False
    #: The models to suggest when this family's likelihood has no maximum, if it is known for that.
    alternatives = ""
    #: Whether T has a mean at any shapes.
    has_mean = True
    #: +1 if a larger first shape means more scatter, -1 if less.
    widens = 1
    #: The range in which a second shape is estimated.
    second_bounds = (0.0, np.inf)
    #: The range in which it can be fixed.
    fixed_range = (0.0, np.inf)
    #: The family and second shape that give this one, if any do.
    special_case_of: tuple[str, float] | None = None


class LogLife(ABC):
    """The distribution of Y = log(T / scale).

    Methods take a flat array ``y`` and a tuple of ``shapes`` on their natural scale, each a
    scalar or aligned with ``y``. ``directions`` asks for no derivatives (0), for those in the log
    scale and log shape (2), or for those in the log of a second shape too (3). Callers silence
    floating-point warnings.
    """

    #: Whether the density fails to be analytic at y = 0.
    kinked = False
    #: Whether ``closed_form`` is cheaper than quadrature for most rows.
    has_fast_tails = False
    #: Whether a shape changes the form of Y, and only rescales its normal score, or nearly so.
    has_linear_score = False

    @abstractmethod
    def log_density(self, y: Floats, shapes: Shapes, directions: int) -> Jet:
        """Return the log density of Y. ``y`` may have a leading axis of nodes."""

    @abstractmethod
    def small_tail(self, y: Floats, shapes: Shapes, directions: int) -> tuple[Flags, Jet]:
        """Return whether the smaller tail at ``y`` is the upper one, and its log."""

    @abstractmethod
    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        """Return the y whose upper or lower tail has log-probability ``log_p``."""

    @abstractmethod
    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        """Return 1 / (the distance over which the density changes appreciably at ``y``)."""

    def closed_form(
        self, ends: Floats, width: Floats, shapes: Shapes, directions: int
    ) -> Jet | None:
        """Return log P(ends[0] < Y < ends[1]), with a value of NaN where that is unsafe."""
        return None

    def has_moment(self, order: float, shapes: Shapes) -> Flags:
        """Return whether E[T ** order] is finite."""
        return np.array(True)

    def density_slope(self, y: Floats, shapes: Shapes) -> Floats:
        """Return the derivative of the log density in ``y``."""
        return -self.log_density(y, shapes, 2).slope(SCALE)

    def tail_slope(self, y: Floats, shapes: Shapes) -> Floats:
        """Return the derivative in ``y`` of the log of the smaller tail."""
        _, tail = self.small_tail(y, shapes, 2)
        return -tail.slope(SCALE)

    def log_tails(self, y: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        """Return log P(Y < y) and log P(Y >= y)."""
        return both_tails(y, *self.small_tail(y, shapes, 0))

    def refine_quantile(self, y: Floats, log_p: Floats, shapes: Shapes, chosen: Flags) -> Floats:
        """Move the chosen ``y`` out to a small tail of ``log_p``, past SciPy's inverses."""
        rows = np.flatnonzero(chosen & np.isfinite(y) & np.isfinite(log_p))
        for _ in range(_QUANTILE_STEPS):
            if not rows.size:
                break
            _, tail = self.small_tail(y[rows], pick(shapes, rows), 2)
            # Newton's method on log(-log tail), which is nearly linear for every family.
            miss = np.log(tail.value / log_p[rows])
            y[rows] += miss * tail.value / tail.slope(SCALE)
            rows = rows[
                (np.abs(miss) > _QUANTILE_TOLERANCE) & (np.abs(y[rows]) < OVERFLOWING_LOG_TIME)
            ]
        return y


class Surface(ABC):
    """What a search must know of a family's likelihood: its starts, steps and other maxima."""

    #: Where the search for a second shape starts.
    second_start = 1.0

    @abstractmethod
    def spread(self, shape: Numbers) -> Numbers:
        """Return the rough standard deviation of Y, where that is below 1."""

    @abstractmethod
    def start(self, dispersion: float) -> tuple[float, float]:
        """Return a first shape with this mean ``dispersion``, and the mean of Y under it."""

    def dispersion(self, residual: Floats) -> Floats:
        """Return the function of centred Y whose mean ``start`` matches."""
        return residual * residual

    def scale_step(self, shape: float) -> float:
        """Return the change in log scale that matters as much as 1 in log shape."""
        return min(float(self.spread(shape)), 1.0)

    def shape_step(self, shape: Numbers) -> Numbers:
        """Return the change in log shape over which the distribution changes appreciably."""
        return 1.0

    def may_have_other_modes(self, shape: Floats) -> Flags:
        """Return whether a maximum found at this first shape may have a higher one beside it."""
        return np.zeros(np.shape(shape), dtype=bool)

    def is_log_concave(self, shape: Floats) -> Flags:
        """Return whether the log density of Y is concave."""
        return np.ones(np.shape(shape), dtype=bool)

    def restarts(self, shape: float) -> list[Restart]:
        """Return the points around a first guess from which to look for other maxima."""
        return [Restart(0.0, shape * 3), Restart(0.0, shape / 3)]

    def is_rough(self, second: Numbers) -> Flags:
        """Return whether the density is too sharply peaked for its curvature to be of use."""
        return np.zeros(np.shape(second), dtype=bool)


class Family(Parameters, LogLife, Surface):
    """A distribution of T with a scale and one or two shapes."""

    #: Whether its likelihoods, and integrals of them, need only about five digits.
    coarse = False
    #: Whether those can take its tails from :mod:`.tabulated`.
    tabulated = False


def both_tails(y: Floats, upper: Flags, tail: Jet) -> tuple[Floats, Floats]:
    """Return log P(Y < y) and log P(Y >= y), from the smaller and whether it is the ``upper``."""
    small = np.where(np.isinf(y), -np.inf, tail.value)
    large = np.log1p(-np.exp(small))
    return np.where(upper, large, small), np.where(upper, small, large)


def smaller_tail_of(log_p: Floats, upper: bool) -> tuple[Floats, Flags]:
    """Restate a tail as the smaller one: return its log, and whether it is the upper one."""
    flip = log_p > LOG_HALF
    return np.where(flip, log1mexp(log_p), log_p), flip != upper


def coarse_copy(family: Family) -> Family:
    """Return a copy whose probabilities need only about five digits."""
    coarse = copy(family)
    coarse.coarse = True
    return coarse
