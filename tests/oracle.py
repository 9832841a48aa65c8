"""The families in mpmath, straight from their definitions."""

import mpmath as mp
import numpy as np
from scipy import stats


def _upper_gamma(a, x):
    return mp.gammainc(a, x, mp.inf, regularized=True)


def _symmetric(z, tail):
    small = tail(abs(z))
    return (1 - small, small) if z > 0 else (small, 1 - small)


def _gamma_tails(y, shape, second):
    if y < mp.log(shape):
        below = mp.gammainc(shape, 0, mp.exp(y), regularized=True)
        return below, 1 - below
    above = _upper_gamma(shape, mp.exp(y))
    return 1 - above, above


#: P(Y < y) and P(Y >= y) for Y = log(T / scale), given the shape and any second shape.
TAILS = {
    "bs": lambda y, alpha, _: _symmetric(2 * mp.sinh(y / 2) / alpha, lambda z: mp.ncdf(-z)),
    "lognormal": lambda y, sigma, _: _symmetric(y / sigma, lambda z: mp.ncdf(-z)),
    "weibull": lambda y, shape, _: (-mp.expm1(-mp.exp(shape * y)), mp.exp(-mp.exp(shape * y))),
    "gamma": _gamma_tails,
    "loglogistic": lambda y, shape, _: _symmetric(shape * y, lambda z: 1 / (1 + mp.exp(z))),
    "logt": lambda y, sigma, df: _symmetric(
        y / sigma, lambda z: mp.betainc(df / 2, 0.5, 0, df / (df + z * z), True) / 2
    ),
    "logpe": lambda y, sigma, power: _symmetric(
        y / sigma, lambda z: _upper_gamma(1 / power, z**power) / 2
    ),
}
IN_SCIPY = {
    "bs": stats.fatiguelife,
    "weibull": stats.weibull_min,
    "gamma": stats.gamma,
    "loglogistic": stats.fisk,
    "lognormal": stats.lognorm,
}


def tails(name, t, log_scale, shape, second=None):
    """Return P(T < t) and P(T >= t)."""
    if t == 0 or t == mp.inf:
        return (mp.mpf(0), mp.mpf(1)) if t == 0 else (mp.mpf(1), mp.mpf(0))
    return TAILS[name](mp.log(t) - log_scale, shape, second)


def log_interval(name, low, high, *params):
    """Return log P(low <= S <= high)."""
    params = [mp.mpf(p) for p in params]
    (below, from_low), (to_high, above) = (
        tails(name, t, *params) for t in (mp.mpf(low), mp.mpf(high) + 1)
    )
    if below + above < 0.5:
        return mp.log1p(-below - above)
    return mp.log(from_low - above if from_low < 0.5 else to_high - below)


def derivatives(func, at, step="1e-25"):
    """Return a value, gradient and Hessian by central differences at 110 digits."""
    with mp.workdps(110):
        at, h, size = [mp.mpf(float(v)) for v in at], mp.mpf(step), len(at)

        def moved(*steps):
            point = list(at)
            for axis, sign in steps:
                point[axis] += sign * h
            return func(*point)

        value = moved()
        sides = [(moved((i, 1)), moved((i, -1))) for i in range(size)]
        gradient = [float((up - down) / (2 * h)) for up, down in sides]
        hessian = np.diag([float((up + down - 2 * value) / h**2) for up, down in sides])
        for i in range(size):
            for j in range(i):
                both = moved((i, 1), (j, 1)) + moved((i, -1), (j, -1))
                cross = (both - sum(sides[i]) - sum(sides[j]) + 2 * value) / (2 * h**2)
                hessian[i, j] = hessian[j, i] = float(cross)
        return float(value), np.array(gradient), hessian


class Continuous:
    """T through SciPy's own distributions."""

    def __init__(self, name, scale, shape, second=None):
        self.scale, self.logged = scale, name in ("logt", "logpe", "loglogistic")
        # Not frozen, since freezing costs SciPy more than most of what is asked of it.
        if name == "loglogistic":  # SciPy's fisk loses its upper tail
            self.dist, self.args = stats.logistic, (0, 1 / shape)
        elif self.logged:
            self.dist, self.args = stats.t if name == "logt" else stats.gennorm, (second, 0, shape)
        else:
            self.dist, self.args = IN_SCIPY[name], (shape,)

    def _standard(self, t):
        with np.errstate(divide="ignore"):
            return np.log(t / self.scale) if self.logged else t / self.scale

    def sf(self, t):
        with np.errstate(divide="ignore"):
            return self.dist.sf(self._standard(t), *self.args)

    def cdf(self, t):
        return self.dist.cdf(self._standard(t), *self.args)

    def logsf(self, t):
        with np.errstate(divide="ignore"):
            return self.dist.logsf(self._standard(t), *self.args)

    def ppf(self, q):
        quantile = self.dist.ppf(q, *self.args)
        return self.scale * (np.exp(quantile) if self.logged else quantile)

    def pmf(self, k):
        return self.sf(k) - self.sf(k + 1.0)


class WithShare:
    """A :class:`Continuous` with a share, at whole numbers. Its ``sf(k)`` is P(S >= k) too."""

    def __init__(self, main, kind, share):
        self.main, self.kind, self.share = main, kind.lower(), share

    def sf(self, k):
        if self.kind == "cure":
            return np.where(k == np.inf, 0, self.share + (1 - self.share) * self.main.sf(k))
        past_hurdle = self.main.sf(1.0) if self.kind == "hurdle" else 1
        return np.where(k == 0, 1, (1 - self.share) * self.main.sf(k) / past_hurdle)

    def pmf(self, k):
        if self.kind == "cure":
            return (1 - self.share) * self.main.pmf(k)
        return self.sf(k) - self.sf(k + 1.0)
