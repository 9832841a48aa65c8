"""The log-power-exponential family. Z = log(T / scale) / sigma has the density

f(z) = exp(-|z| ** power) / (2 Gamma(1 + 1 / power))
"""

from typing import cast

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Numbers, Shapes, once_per_run, pick
from . import jets
from .base import smaller_tail_of
from .gamma import Gamma
from .jets import SECOND, Jet
from .standardized import InZ, Standardized

_GAMMA = Gamma()
# Within this many sigmas of the kink, this many terms of the density's series are exact.
_CENTRE, _SERIES_TERMS = 0.05, 10
# Below this power the Hessian reflects only the few rows that sit on the corner.
_ROUGH_POWER = 1.3
# Stands in for a z of 0, whose log is needed.
_TINY = 1e-300


class LogPE(Standardized):
    """T is ``exp(sigma * scipy.stats.gennorm(power))``, and |Z| ** power is gamma(1 / power)."""

    name = "logpe"
    title = "Log-power-exponential"
    shape_names = ("sigma", "power")
    meaning = "sigma is the scatter of the log response. Below a power of 2, tails are heavy."
    second_bounds = (1.0, 4.0)
    # Below 1 the likelihood has a spike at every row; above 10 the density has edges.
    fixed_range = (1.0, 10.0)
    second_start = 2.0
    kinked = True
    tabulated = True

    def z_density(self, z: Floats, shapes: Shapes, directions: int) -> InZ:
        _, power = shapes
        x, log_x, dz = _powers(z, power)
        peak = _log_peak(power, directions)
        if not directions:
            return InZ(peak.value - x)
        dzz = (power - 1) * dz / z
        if not z.all():
            dzz = np.where(z == 0, -power * (power - 1) * np.abs(z) ** (power - 2), dzz)
        density = InZ(peak.value - x, dz=dz, dzz=dzz)
        if directions == 2:
            return density
        return density._replace(
            dr=peak.dr - x * log_x, dzr=dz * (1 + log_x), drr=peak.drr - x * log_x * (1 + log_x)
        )

    def z_tail(self, z: Floats, shapes: Shapes, directions: int) -> tuple[Flags, InZ]:
        upper, (_, power) = z > 0, shapes
        log_x = power * np.log(np.maximum(np.abs(z), _TINY))
        is_upper, tail = _GAMMA.small_tail(log_x, (1 / power,), min(directions, 2))
        near = np.flatnonzero(~is_upper)
        tail[near] = jets.complement(tail[near])
        value = tail.value - np.log(2)
        if not directions:
            return upper, InZ(value)
        # These are the gamma's: its scale moves log_x, and its shape is 1 / power.
        (by_scale, by_shape), (scale_scale, scale_shape, shape_shape) = tail.slopes, tail.curvatures
        density = self.z_density(z, shapes, directions)
        # The chain rule through log|z| cancels near 0, and the closed form does far out.
        far, rate = np.abs(z) > 1, power / z
        near_dz = np.exp(density.value - value) * np.where(upper, -1, 1)
        dz = np.where(far, -by_scale * rate, near_dz)
        dzz = np.where(far, (scale_scale * rate + by_scale / z) * rate, dz * (density.dz - dz))
        if directions == 2:
            return upper, InZ(value, dz, dzz)
        dr = -by_scale * log_x - by_shape
        far_dzr = (scale_scale * log_x + scale_shape - by_scale) * rate
        dzr = np.where(far, far_dzr, dz * (density.dr - dr))
        drr = (scale_scale * log_x + 2 * scale_shape - by_scale) * log_x + shape_shape
        return upper, InZ(value, dz, dzz, dr, dzr, drr)

    def closed_form(
        self, ends: Floats, width: Floats, shapes: Shapes, directions: int
    ) -> Jet | None:
        # Beside the kink quadrature fails and both tails are near 1/2, so use the series.
        rows = np.flatnonzero(np.abs(ends).max(axis=0) < _CENTRE * shapes[0])
        if not rows.size:
            return None
        jet = Jet.empty(directions, len(width))
        jet.terms[...] = np.nan
        jet[rows] = _central(ends[:, rows], width[rows], pick(shapes, rows), directions)
        return jet

    def quantile(self, log_p: Floats, upper: bool, shapes: Shapes) -> Floats:
        sigma, power = shapes
        log_p, above = smaller_tail_of(log_p, upper)
        both_tails = np.minimum(log_p + np.log(2), 0)
        size = np.exp(_GAMMA.quantile(both_tails, True, (1 / power,)) / power)
        return sigma * size * np.where(above, 1, -1)

    def rate(self, y: Floats, shapes: Shapes) -> Floats:
        sigma, power = shapes
        z = np.abs(y) / sigma
        return 1 + (power * (1 + z ** (power - 1)) + 1 / z) / sigma

    def start(self, dispersion: float) -> tuple[float, float]:
        return (2 * dispersion) ** 0.5, 0.0

    def has_moment(self, order: float, shapes: Shapes) -> Flags:
        sigma, power = shapes
        return cast(Flags, (power > 1) | ((power == 1) & (order * sigma < 1)))

    def is_rough(self, second: Numbers) -> Flags:
        return np.asarray(second) < _ROUGH_POWER


def _powers(z: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """Return x = |z| ** power, log(x) and -dx/dz; all three are 0 at z = 0."""
    if not z.all():
        x, log_x, slope = (part * (z != 0) for part in _powers(np.where(z == 0, 1.0, z), power))
        return x, log_x, slope
    log_x = power * np.log(np.abs(z))
    x = np.exp(log_x)
    return x, log_x, -power * x / z


def _log_peak(power: Floats, directions: int) -> InZ:
    """Return the log density at 0."""

    def value(a: Floats) -> Floats:
        return np.asarray(-np.log(2) - special.gammaln(1 + a))

    def with_derivatives(a: Floats) -> Floats:
        dr = a * special.digamma(1 + a)
        return np.array([value(a), dr, -dr - a * a * special.zeta(2, 1 + a)])

    if directions < 3:
        return InZ(once_per_run(value, 1 / power))
    peak, dr, drr = once_per_run(with_derivatives, 1 / power)
    return InZ(peak, dr=dr, drr=drr)


def _central(ends: Floats, width: Floats, shapes: Shapes, directions: int) -> Jet:
    """Return the log-probability of an interval near 0, integrating exp(-x) term by term."""
    sigma, power = shapes
    z = ends / sigma
    x, log_x, log_slope = _powers(z, power)
    # The integral from 0 to z less z itself, and its two derivatives in log power.
    rest, rest_dr, rest_drr = np.zeros((3, *z.shape))
    term = z
    for n in range(1, _SERIES_TERMS + 1):
        term = -term * x / n
        inverse = 1 / (n * power + 1)
        lag = n * power * inverse
        growth = n * log_x - lag
        part = term * inverse
        rest += part
        rest_dr += part * growth
        rest_drr += part * (growth * (growth + 1) + lag * lag)
    area, peak = width / sigma + rest[1] - rest[0], _log_peak(power, directions)
    value = peak.value + np.log(area)
    if not directions:
        return Jet.of(value)

    def across(at_ends: Floats) -> Floats:
        return cast(Floats, (at_ends[1] - at_ends[0]) / area)

    # First the derivatives of the area, relative to it.
    dip, height = np.expm1(-x), np.exp(-x)
    by_scale, by_shape = -across(dip) / sigma, -width / sigma / area - across(z * dip)
    tilt, sink = log_slope * height, x * log_x * height
    slopes = [by_scale, by_shape]
    curvatures = [
        across(tilt) / sigma**2,
        across(z * tilt) / sigma - by_scale,
        across(z * z * tilt) - by_shape,
    ]
    if directions == 3:
        slopes.append(across(rest_dr))
        curvatures += [across(sink) / sigma, across(z * sink), across(rest_drr) + peak.drr]
    jet = Jet.of(value, slopes, curvatures)
    jet.add_outer(jet.slopes, -1.0)
    if directions == 3:
        jet.slope(SECOND)[...] += peak.dr
    return jet
