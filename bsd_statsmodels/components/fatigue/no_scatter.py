"""Lives whose scatter is all their limits', so that each is a function of its unit's limit.

With a slope b < 0, the unit that fails at t has the limit

    g(t) = stress - exp((log t - level) / b)

and P(T <= t) = G(g(t)), where G is the log-normal distribution of the limits.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._utils.arrays import LOG_HALF, Flags, Floats, Numbers
from ...distribution.family_model import FamilyModel
from ...distribution.model import LogTimes
from ...families.base import Family
from ...families.jets import Jet, pairs
from ...families.lognormal import LogNormal
from ...optimize.differences import FOURTH_ORDER, differentiate
from .curve import Curve

#: The family's spread that stands for none. It changes no digit, but keeps arithmetic finite.
NO_SPREAD = 1e-7
# The step of a difference, in normal scores of the limit, which leaves errors near 1e-9.
_STEP = 0.005
_NARROWEST = float(np.finfo(float).tiny)


def log_shape_at(family: Family, spread: Numbers) -> Floats:
    """Return the log of the first shape that has this spread, which is a power of it."""
    return np.asarray(np.log(spread) / np.log(family.spread(math.e)))


def centre(family: Family, log_shape: Floats) -> Floats:
    """Return the median of log(T / scale). It does not depend on any second shape."""
    flat = np.exp(np.ravel(log_shape))
    shapes = (flat, np.array(family.second_start))[: len(family.shape_names)]
    return family.quantile(np.full(flat.size, LOG_HALF), False, shapes).reshape(log_shape.shape)


def centred(inner: FamilyModel, curve: Curve) -> Curve:
    """Return the curve of the lives themselves, and not of their scale."""
    return curve._replace(level=curve.level + centre(inner.family, np.log(inner.shapes[0])))


def applies(inner: FamilyModel, curve: Curve) -> Flags:
    """Return the rows that have no scatter of their own."""
    vanished = inner.family.spread(inner.shapes[0]) < 2 * NO_SPREAD
    return np.asarray(vanished & (curve.slope < 0) & (curve.limit * curve.sd > 0))


def log_failing(curve: Curve, times: LogTimes) -> Floats:
    """Return the log-probability or density of failing in each of a flat list of intervals."""
    log_excess = (times.ends - curve.level) / curve.slope
    excess = np.minimum(np.exp(log_excess), curve.stress)
    limits, is_point = curve.stress - excess, times.width == 0
    # The interval's length in log g, without the cancellation of its ends.
    width = np.log1p(excess[0] * -np.expm1(times.width / curve.slope) / limits[0])
    width = np.where(is_point, 0.0, np.maximum(width, _NARROWEST))
    possible = (limits[1] > 0) & (times.ends[0] < np.inf)
    of_limits = LogTimes(np.where(possible, np.log(limits), 0.0), np.where(possible, width, 0.0))
    value = FamilyModel(LogNormal(), np.log(curve.limit), (curve.sd,)).jet(of_limits, False).value
    log_slope = log_excess[0] - np.log(-curve.slope) - times.ends[0]
    return np.where(possible, np.where(is_point, value + log_slope, value), -np.inf)


def jet(curve: Curve, times: LogTimes, unit: float, directions: int) -> Jet:
    """Return the model's jet of those rows. The shapes' directions, in the middle, are 0."""

    def value(at: Curve) -> Floats:
        never = np.where(times.endless, special.log_ndtr(-at.score), -np.inf)
        return np.logaddexp(log_failing(at, times), never)

    curve = curve.map(lambda part: np.broadcast_to(part, times.width.shape))
    found = Jet.zeros(directions, len(times.width))
    found.value[...] = value(curve)
    if not directions:
        return found
    level = _STEP * -curve.slope * curve.sd * curve.limit / curve.stress
    slope = level / (1 + np.abs(np.log(curve.stress)))
    steps = np.array([level, slope, _STEP * curve.sd * curve.limit, _STEP * curve.sd])

    def values_at(moves: Floats) -> Sequence[Floats]:
        free = np.array([curve.level, curve.slope, curve.limit, curve.sd])
        points = free + moves[:, :, None] * steps
        return [value(Curve(a, b, curve.stress, limit, sd)) for a, b, limit, sd in points]

    slopes, curvatures = differentiate(values_at, 4, FOURTH_ORDER, range(4), pairs(4))
    places, sizes = (0, 1, directions - 2, directions - 1), steps / np.c_[[1, 1, unit, 1]]
    for j, change in slopes.items():
        found.slope(places[j])[...] = change / sizes[j]
    for (i, j), change in curvatures.items():
        found.curvature(places[i], places[j])[...] = change / (sizes[i] * sizes[j])
    return found
