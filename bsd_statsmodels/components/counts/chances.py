"""Log-probabilities of a negative binomial count with the mean mu and the variance mu + a mu^2.

    P(S = k) = Gamma(k + r) / (Gamma(r) k!) * q ** k * (1 - q) ** r,   r = 1 / a,  q = mu / (mu + r)

Poisson is the limit as a goes to 0, and is computed as a = ``NO_DISPERSION``. Every function is
smooth in a real k, so S is the floor of a T. Jets are in log mu and then log a.
"""

import numpy as np
from scipy import special

from ..._utils.arrays import LOG_HALF, Flags, Floats, gauss_rule, log1mexp, log_sum, pick
from ...families import jets
from ...families.jets import SCALE, SHAPE, Jet

#: An a that changes no digit of a Poisson probability.
NO_DISPERSION = 1e-100
# Below this a, tails are Poisson's.
_POISSON = 1e-40
# From this x on, Stirling's series for log Gamma(x) is exact with these coefficients of x ** -n.
# The other two lines are for its derivatives.
_STIRLING = 15.0
_POWERS = np.arange(1, 12, 2)
_SERIES = special.bernoulli(12)[_POWERS + 1] / np.array(
    [_POWERS * (_POWERS + 1), -(_POWERS + 1), 0 * _POWERS + 1]
)
# Below this size of d, three terms of the series of d - log(1 + d) are exact.
_SMALL = 1e-4
# Up to this count, sums over all smaller ones cost less than that series, and lose no digit.
_FEW_COUNTS = 400
# SciPy's tails hold their digits down to this size, while k or r is below the first of these and r
# is below the second. Others are integrated.
_LEAST_TAIL, _MODERATE, _LARGE_R = 1e-250, 1e3, 1e4
# Below this, one less a tail has lost digits.
_FEW_DIGITS = 1e-2
# The panels of that integral end at these multiples of the length over which its integrand falls.
_EDGES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 72])
_NODES, _WEIGHTS = gauss_rule(12)
_PLACES = (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * _NODES).ravel()
_LOG_WEIGHTS = np.log(np.diff(_EDGES)[:, None] * _WEIGHTS).ravel()
# The step in log a over which a tail is differenced.
_STEP = 0.04
# An interval is narrow if it is shorter than this fraction of its start and of its tail.
_NARROW = 1e-3


def _stirling_error(x: Floats, derivatives: bool) -> Floats:
    """Return e(x) = log Gamma(x) less Stirling's formula, and then x e'(x) and x^2 e''(x)."""
    found = _SERIES[: 1 + 2 * derivatives] @ np.exp(-_POWERS[:, None] * np.log(x))
    if (small := x < _STIRLING).any():
        x = x[small]
        log = np.log(x)
        found[0, small] = special.gammaln(x) - (x - 0.5) * log + x - 0.5 * np.log(2 * np.pi)
        if derivatives:
            found[1, small] = x * (special.digamma(x) - log) + 0.5
            found[2, small] = x * x * special.zeta(2, x) - x - 0.5
    return np.asarray(found)


def _peak(k: Floats, a: Floats, derivatives: bool) -> Floats:
    """Return log P(S = k) where the mean is k, and then its slope and curvature in log a."""
    k, r, ak = np.where(k > 0, k, np.nan), 1 / a, a * k
    errors = _stirling_error(np.concatenate([(k + r).ravel(), r.ravel(), k.ravel()]), derivatives)
    both = errors[:, : ak.size].reshape(-1, *ak.shape)
    alone = errors[:, ak.size : ak.size + r.size].reshape(-1, *r.shape)
    of_poisson = -errors[0, ak.size + r.size :].reshape(k.shape) - 0.5 * np.log(2 * np.pi * k)
    terms = [both[0] - alone[0] + of_poisson - 0.5 * np.log1p(ak)]
    if derivatives:
        part = 1 / (1 + ak)  # of r in k + r
        change = part * both[1] - alone[1]
        terms += [-0.5 * ak * part - change]
        terms += [change - 0.5 * ak * part**2 + part**2 * both[2] - alone[2]]
    return np.where(k > 0, terms, 0.0)


def _peak_by_sums(k: Floats, a: Floats, derivatives: bool) -> Floats:
    """Return the same for k = 0, 1, ...: Gamma(k + r) / Gamma(r) is the product of j + r, j < k."""
    ak = a * k
    log, part = np.log1p(ak), ak / (1 + ak)
    terms = np.array([log, part, part / (1 + ak)][: 1 + 2 * derivatives])
    sums = terms.cumsum(axis=-1) - terms
    sums[0] += special.xlogy(k, k) - special.gammaln(k + 1) - (k + 1 / a) * log
    if derivatives:
        sums[1] += log / a - k
        sums[2] += (part - log) / a
    return np.asarray(sums)


def _peak_by_count(k: Floats, a: Floats, derivatives: bool) -> Floats:
    """Return the same from a table by count, where rows along the last axis share their a."""
    most, index = k.max(initial=0), k.astype(np.intp)
    if a.shape[-1] > 1 or not most < max(k.shape[-1], _FEW_COUNTS) or (k != index).any():
        return _peak(k, a, derivatives)
    is_short = most < _FEW_COUNTS and a.min() > _SMALL
    table = (_peak_by_sums if is_short else _peak)(np.arange(most + 1), a, derivatives)
    if a.size == 1:
        return table.reshape(len(table), -1).take(index, axis=1)
    return np.take_along_axis(table, index[None], axis=-1)


def log_pmf(k: Floats, log_mean: Floats, a: Floats, directions: int) -> Jet:
    """Return log P(S = k), for arrays with equally many axes that broadcast together.

    This is Loader's saddle-point form, in which no large terms cancel:

        log P(S = k) = its value at mu = k  +  k log(1 + e / k)  +  r log(1 - a e)
        e = (mu - k) / (1 + a mu)
    """
    mean = np.exp(log_mean)
    wider, own = 1 + a * mean, 1 + a * k
    excess, ratio, count = (mean - k) / wider, own / wider, np.where(k > 0, k, 1.0)
    d, of_k = -a * excess, np.log1p(excess / count)
    of_r = np.log1p(d)
    if (far := excess < -0.5 * count).any():
        np.copyto(of_k, log_mean + np.log(ratio / count), where=far)
    if (far := d < -0.5).any():
        np.copyto(of_r, np.log(ratio), where=far)
    peak = _peak_by_count(k, a, directions > SHAPE)
    value = np.where(mean < np.inf, peak[0] + k * of_k + of_r / a, -mean)
    if directions <= SHAPE:
        return Jet.of(value, [-excess], [-mean * ratio / wider]) if directions else Jet.of(value)
    bend = np.where(np.abs(d) < _SMALL, d * d * (1 / 2 - d * (1 / 3 - d / 4)), d - of_r) / a
    curvatures = -mean * ratio / wider, -d * mean / wider, peak[2] - bend - d * excess / own
    return Jet.of(value, (-excess, peak[1] + bend), curvatures)


def small_tail(k: Floats, log_mean: Floats, a: Floats) -> tuple[Flags, Floats]:
    """Return whether P(S >= k) is smaller than P(S < k), and the smaller's log. All are flat."""
    mean, r = np.exp(log_mean), 1 / a
    is_poisson, tail, upper = a < _POISSON, np.zeros(k.shape), mean < k
    by_scipy = (np.minimum(k, r) < _MODERATE) & ((r < _LARGE_R) | is_poisson)
    for route, chosen in ((_of_poisson, is_poisson), (_of_beta, ~is_poisson)):
        if (rows := np.flatnonzero(by_scipy & chosen)).size:
            upper[rows], tail[rows] = route(k[rows], mean[rows], r[rows])
    value = np.log(tail)
    if (rows := np.flatnonzero(tail < _LEAST_TAIL)).size:
        value[rows] = _by_quadrature(upper[rows], *pick((k, log_mean, a), rows))
    ends = (k <= 0) | (k == np.inf) | (mean == np.inf) | (log_mean == -np.inf)
    upper, value = np.where(k > 0, upper, False), np.where(ends, -np.inf, value)
    flip = value > LOG_HALF
    return upper != flip, np.where(flip, log1mexp(value), value)


def _of_poisson(k: Floats, mean: Floats, _: Floats) -> tuple[Flags, Floats]:
    tail = special.gammainc(k, mean)
    lower = tail > 0.5
    tail[lower] = special.gammaincc(k[lower], mean[lower])
    return ~lower, tail


def _of_beta(k: Floats, mean: Floats, r: Floats) -> tuple[Flags, Floats]:
    """P(S >= k) = I(q; k, r), and P(S < k) = I(1 - q; r, k). Take the smaller argument."""
    upper = mean < r
    given = np.where(upper, [k, r, mean / (mean + r)], [r, k, r / (mean + r)])
    tail = np.asarray(special.betainc(*given), float)
    other = tail > 0.5
    tail = np.where(other, 1 - tail, tail)
    lost = other & (tail < _FEW_DIGITS)
    if lost.any():
        first, second, x = given[:, lost]
        # betaincc takes far longer, so it serves only where 1 - x would lose digits of x.
        other_tail, is_small = special.betainc(second, first, 1 - x), x < _FEW_DIGITS
        other_tail[is_small] = special.betaincc(first[is_small], second[is_small], x[is_small])
        tail[lost] = other_tail
    return upper != other, tail


def _by_quadrature(upper: Flags, k: Floats, log_mean: Floats, a: Floats) -> Floats:
    """P(S >= k) rises with log mu at the rate k P(S = k), so each tail is an integral of that."""
    here = log_pmf(k, log_mean, a, 1)
    length = 1 / (np.abs(here.slope(SCALE)) + np.sqrt(-here.curvature(SCALE, SCALE)))
    nodes = log_mean[:, None] + np.where(upper, -length, length)[:, None] * _PLACES
    terms = log_pmf(k[:, None], nodes, a[:, None], 0).value + _LOG_WEIGHTS
    return np.asarray(log_sum(terms)[0] + np.log(k * length))


def _tail_jet(k: Floats, log_mean: Floats, a: Floats, directions: int) -> tuple[Flags, Jet]:
    """Return the same with derivatives: in the mean from that rate, and in a by differences."""
    upper, value = small_tail(k, log_mean, a)
    if not directions:
        return upper, Jet.of(value)
    point = log_pmf(k, log_mean, a, directions)
    rate = np.where(upper, k, -k) * np.exp(point.value - value)
    slopes, curvatures = [rate], [rate * (point.slope(SCALE) - rate)]
    if directions > SHAPE:

        def same_tail(moved: Floats) -> Floats:
            counts, means = (np.tile(each, len(moved)) for each in (k, log_mean))
            side, log = small_tail(counts, means, moved.ravel())
            log = log.reshape(moved.shape)
            return np.where(side.reshape(moved.shape) == upper, log, log1mexp(log))

        _, slope, curvature = jets.by_differences(same_tail, a, _STEP)
        slopes += [slope]
        curvatures += [rate * (point.slope(SHAPE) - slope), curvature]
    jet = Jet.of(value, slopes, curvatures)
    jet.terms[1:, value == -np.inf] = 0
    return upper, jet


def log_interval(low: Floats, high: Floats, log_mean: Floats, a: Floats, directions: int) -> Jet:
    """Return log P(low <= S < high), for flat arrays."""
    (low_is_upper, start), (high_is_upper, end) = (
        _any_tail(k, log_mean, a, directions) for k in (low, high)
    )
    big = start.where(low_is_upper, end)
    across = np.flatnonzero(high_is_upper & ~low_is_upper)
    big[across] = jets.complement(start[across])
    jet = jets.log_difference(big, end.where(high_is_upper, start))
    count = high - low
    narrow = (count >= 1) & (count < _NARROW * low) & ~(jet.value > big.value + np.log(_NARROW))
    if (rows := np.flatnonzero(narrow)).size:  # Gauss's rule of two nodes for equally spaced terms
        n, middle = count[rows], (low + high - 1)[rows] / 2
        nodes = (middle + side * np.sqrt((n * n - 1) / 12) for side in (-1, 1))
        total = jets.log_total(*(log_pmf(k, log_mean[rows], a[rows], directions) for k in nodes))
        total.value[...] += np.log(n / 2)
        jet[rows] = total
    return jet


def _any_tail(k: Floats, log_mean: Floats, a: Floats, directions: int) -> tuple[Flags, Jet]:
    """Return what :func:`_tail_jet` would, but more quickly where k is 0, 1 or infinite."""
    upper, jet = k > 0, Jet.zeros(directions, len(k))
    jet.value[...] = -np.inf
    if (rows := np.flatnonzero(k == 1)).size:
        zero = log_pmf(k[rows] - 1, log_mean[rows], a[rows], directions)
        upper[rows] = zero.value > LOG_HALF
        jet[rows] = jets.complement(zero).where(upper[rows], zero)
    if (rows := np.flatnonzero((k > 0) & (k != 1) & (k < np.inf))).size:
        upper[rows], jet[rows] = _tail_jet(k[rows], log_mean[rows], a[rows], directions)
    return upper, jet
