"""Log-power-exponential: Y / sigma has density proportional to exp(-|z| ** power)."""

import numpy as np
from scipy import special

from .._utils.arrays import Array, Shapes, log1mexp, pick
from . import jets
from .gamma import Gamma
from .standardized import Standardized

_GAMMA = Gamma()


class LogPE(Standardized):
    """T is ``exp(sigma * scipy.stats.gennorm(power))``, and |Z| ** power is gamma(1 / power)."""

    name = "logpe"
    shape_names = ("sigma", "power")
    second_bounds = (1.0, 4.0)
    # Below 1 the likelihood has a spike at every row; above 10 the density has edges.
    fixed_range = (1.0, 10.0)
    second_start = 2.0
    kinked = True

    def z_density(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, ...]:
        power = shapes[1]
        x, log_x, psi = _powers(z, power)
        peak = _log_peak(power, k)
        if not k:
            return (peak[0] - x,)
        terms = (peak[0] - x, psi, -power * (power - 1) * np.abs(z) ** (power - 2))
        if k == 2:
            return terms
        return (*terms, peak[1] - x * log_x, psi * (1 + log_x), peak[2] - x * log_x * (1 + log_x))

    def z_tail(self, z: Array, shapes: Shapes, k: int) -> tuple[Array, tuple[Array, ...]]:
        upper, power = z > 0, shapes[1]
        y = power * np.log(np.maximum(np.abs(z), 1e-300))
        order = min(k, 2)
        is_upper, jet = _GAMMA.small_tail(y, (1 / power,), order)
        jet = np.where(is_upper, jet, jets.complement(jet, order))
        value = jet[0] - np.log(2)
        if not k:
            return upper, (value,)
        _, m, s, mm, ms, ss = jet
        density = self.z_density(z, shapes, k)
        # The chain rule through log|z| cancels near 0, and the closed form does far out.
        far, dy = np.abs(z) > 1, power / z
        dz = np.where(far, -m * dy, np.exp(density[0] - value) * np.where(upper, -1, 1))
        terms = (value, dz, np.where(far, (mm * dy + m / z) * dy, dz * (density[1] - dz)))
        if k == 2:
            return upper, terms
        dr = -m * y - s
        dzr = np.where(far, (mm * y + ms - m) * dy, dz * (density[3] - dr))
        return upper, (*terms, dr, dzr, (mm * y + 2 * ms - m) * y + ss)

    def direct(self, ends: Array, width: Array, shapes: Shapes, k: int) -> Array | None:
        # Beside the kink quadrature fails and both tails are near 1/2, so use the series.
        rows = np.flatnonzero(np.abs(ends).max(axis=0) < 0.05 * shapes[0])
        if not rows.size:
            return None
        jet = np.full((jets.SIZE[k], len(width)), np.nan)
        jet[:, rows] = _central(ends[:, rows], width[rows], pick(shapes, rows), k)
        return jet

    def quantile(self, log_p: Array, upper: bool, shapes: Shapes) -> Array:
        sigma, power = shapes
        flip = log_p > np.log(0.5)
        log_twice = np.minimum(np.where(flip, log1mexp(log_p), log_p) + np.log(2), 0)
        size = np.exp(_GAMMA.quantile(log_twice, True, (1 / power,)) / power)
        return sigma * size * np.where(flip != upper, 1, -1)

    def rate(self, y: Array, shapes: Shapes) -> Array:
        sigma, power = shapes
        z = np.abs(y) / sigma
        return 1 + (power * (1 + z ** (power - 1)) + 1 / z) / sigma

    def start(self, dispersion: float) -> tuple[float, float]:
        return (2 * dispersion) ** 0.5, 0.0

    def has_moment(self, order: float, shapes: Shapes) -> Array:
        return (shapes[1] > 1) | ((shapes[1] == 1) & (order * shapes[0] < 1))

    def is_rough(self, second: Array) -> Array:
        return np.asarray(second) < 1.3


def _powers(z: Array, power: Array) -> tuple[Array, Array, Array]:
    """Return x = |z| ** power, log(x) and -dx/dz; all three are 0 at z = 0."""
    safe = np.where(z == 0, 1.0, z)
    log_x = power * np.log(np.abs(safe))
    x = np.exp(log_x) * (z != 0)
    return x, log_x, -power * x / safe


def _log_peak(power: Array, k: int) -> tuple[Array, ...]:
    """Return the log density at 0, with its derivatives in log(power) if ``k`` is 3."""
    a = 1 / power
    value = -np.log(2) - special.gammaln(1 + a)
    if k < 3:
        return (value,)
    first = a * special.digamma(1 + a)
    return value, first, -first - a * a * special.zeta(2, 1 + a)


def _central(ends: Array, width: Array, shapes: Shapes, k: int) -> Array:
    """Return the jet of an interval near 0, integrating exp(-x) term by term."""
    sigma, power = shapes
    z = ends / sigma
    x, log_x, psi = _powers(z, power)
    rest = np.zeros((3, *z.shape))
    term = z
    for n in range(1, 11):
        term = -term * x / n
        inverse = 1 / (n * power + 1)
        slope = n * log_x - n * power * inverse
        rest[0] += term * inverse
        rest[1] += term * inverse * slope
        rest[2] += term * inverse * (slope * slope + n * log_x - n * power * inverse**2)
    area = width / sigma + rest[0, 1] - rest[0, 0]
    peak = _log_peak(power, k)
    if not k:
        return (peak[0] + np.log(area))[None]

    def across(values: Array) -> Array:
        return (values[1] - values[0]) / area

    dip, height = np.expm1(-x), np.exp(-x)
    m, s = -across(dip) / sigma, -width / sigma / area - across(z * dip)
    lean = psi * height
    second = (across(lean) / sigma**2, across(z * lean) / sigma - m, across(z * z * lean) - s)
    value = peak[0] + np.log(area)
    if k == 2:
        jet = jets.stack(value, m, s, *second)
    else:
        sink = x * log_x * height
        third = (across(sink) / sigma, across(z * sink), across(rest[2]) + peak[2])
        jet = jets.stack(value, m, s, across(rest[1]), *second, *third)
    jets.add_outer(jet, jet[1 : 1 + k], -1.0, k)
    if k == 3:
        jet[3] += peak[1]
    return jet
