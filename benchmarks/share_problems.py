"""Seeded problems with a share, and an independent search for their highest likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

SHARES = ("zero", "hurdle", "cure")


class Problem(NamedTuple):
    share: str
    endog: np.ndarray
    exog: np.ndarray
    exog_share: np.ndarray
    event: np.ndarray
    #: eta, log alpha and the share's coefficients.
    truth: np.ndarray

    @property
    def keywords(self):
        design = {"exog_cure" if self.share == "cure" else "exog_zero": self.exog_share}
        return {"event": self.event, "hurdle": self.share == "hurdle", **design}


def problem(share, seed):
    """Draw 20 to 1,000 rows. One problem in five has no share at all."""
    rng = np.random.default_rng([17, SHARES.index(share), seed])

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    while True:
        n, alpha = round(log_uniform(20, 1000)), log_uniform(0.1, 4)
        beta = log_uniform(3, 1e7) if share == "cure" else log_uniform(0.5, 100)
        pool = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), rng.random(n) < 0.4])
        exog, exog_share = (
            pool[:, [0, *rng.permutation([1, 2, 3])[: rng.integers(3)]]] for _ in "xz"
        )
        eta = np.r_[np.log(beta), rng.normal(0, 0.5, exog.shape[1] - 1)]
        gamma = np.r_[rng.uniform(-3, 1), rng.normal(0, 0.7, exog_share.shape[1] - 1)]
        log_beta = exog @ eta
        least = special.ndtr(2 * np.sinh(-log_beta / 2) / alpha) * (share == "hurdle")
        z = special.ndtri(rng.uniform(least, 1))
        life = np.exp(log_beta + 2 * np.arcsinh(alpha * z / 2))
        if rng.random() < 0.2:
            life[rng.integers(n)] *= 10 ** rng.uniform(1, 2)
        limit = np.full(n, np.inf)
        if share == "cure" or rng.random() < 0.3:
            limit[:] = np.quantile(np.minimum(life, 2**53), rng.uniform(0.5, 1)) * rng.uniform(1, 2)
            limit *= rng.uniform(0.2, 1, n) if rng.random() < 0.5 else 1
        if rng.random() < 0.8:
            life[rng.random(n) < special.expit(exog_share @ gamma)] = (
                np.inf if share == "cure" else 0
            )
        life, limit = np.floor(life), np.ceil(limit)
        event, endog = life < limit, np.minimum(life, limit)
        usable = np.any(event & (endog > 0)) and (share != "cure" or not event.all())
        if usable and np.ptp(pool[:, 3]) and np.isfinite(z).all():
            return Problem(share, endog, exog, exog_share, event, np.r_[eta, np.log(alpha), gamma])


def log_probabilities(log_beta, alpha, endog, event):
    """Return BS_d's log P(S = y) where ``event``, and log P(S >= y) elsewhere."""
    start, width = np.log(endog) - log_beta, np.log1p(1 / endog)
    low = 2 * np.sinh(start / 2) / alpha
    high = 2 * np.sinh((np.log1p(endog) - log_beta) / 2) / alpha
    near, far = np.where(low > 0, -low, high), np.where(low > 0, -high, low)
    top = special.log_ndtr(np.where(event, near, -low))
    wide = top + np.log(-np.expm1(special.log_ndtr(far) - top))
    gap = 4 * np.cosh(start / 2 + width / 4) * np.sinh(width / 4) / alpha
    middle = low + gap / 2
    narrow = np.log(gap / np.sqrt(2 * np.pi) * (1 + (middle**2 - 1) * gap**2 / 24))
    exact = np.where(gap * (1 + abs(middle)) < 1e-2, narrow - middle**2 / 2, wide)
    return np.where(event, exact, top)


def loglike(thetas, data):
    """Return the log-likelihood at each row of ``thetas``."""
    k = data.exog.shape[1]
    with np.errstate(all="ignore"):
        log_beta, alpha = thetas[:, :k] @ data.exog.T, np.exp(thetas[:, k : k + 1])
        logit, main = (
            thetas[:, k + 1 :] @ data.exog_share.T,
            log_probabilities(log_beta, alpha, data.endog, data.event),
        )
        atom = ~data.event if data.share == "cure" else data.endog == 0
        sound = np.abs(thetas[:, k]) < 12  # past that, this arithmetic fails
        if data.share == "hurdle":
            positive = special.log_ndtr(2 * np.sinh(log_beta / 2) / alpha)
            main, sound = np.where(atom, -np.inf, main - positive), sound & (positive.min(1) > -1e4)
        main = main + special.log_expit(-logit)
        main[:, atom] = np.logaddexp(main[:, atom], special.log_expit(logit[:, atom]))
        total = main.sum(axis=1)
    return np.where(np.isfinite(total) & sound, total, -1e100)


def starting_points(data, rng, count):
    """Return the truth, random points, and steps that give the share the outermost rows alone."""
    k, atom = data.exog.shape[1], ~data.event if data.share == "cure" else data.endog == 0
    centre = np.linalg.lstsq(data.exog[~atom], np.log(data.endog[~atom] + 0.5), rcond=None)[0]
    points = [data.truth]
    for _ in range(count):
        log_alpha = rng.uniform(-1.5, 2.5)
        shift = rng.normal(0, 0.3, k)
        shift[0] += rng.choice([-2, 0, 0, 2]) * max(log_alpha, 0)
        gamma = rng.normal(0, rng.choice([0.3, 3]), data.exog_share.shape[1])
        gamma[0] = rng.uniform(-7, 1)
        points.append(np.r_[centre + shift, log_alpha, gamma])
    for column in range(1, data.exog_share.shape[1]):
        for sign in (-1, 1):
            values, gamma = sign * data.exog_share[:, column], np.zeros(data.exog_share.shape[1])
            edge = values[~atom].max()
            if np.any(values > edge):
                gap = values[values > edge].min() - edge
                gamma[0], gamma[column] = -40 * (edge + gap / 2) / gap, 40 * sign / gap
                points.append(np.r_[data.truth[: k + 1], gamma])
    return points


def highest(func, points):
    """Return the highest value that SciPy's BFGS finds from these starts."""
    return func(highest_point(func, points)[None])[0]


def highest_point(func, points):
    moves = 1e-6 * np.vstack([0 * points[0], *(sign * np.eye(len(points[0])) for sign in (1, -1))])

    def cost(theta):
        values = 100 * np.arcsinh(-func(theta + moves) / 100)  # tames the steep walls
        return values[0], np.subtract(*np.split(values[1:], 2)) / 2e-6

    def descend(point, gtol):
        options = {"gtol": gtol, "maxiter": 150}
        return optimize.minimize(cost, point, jac=True, method="BFGS", options=options)

    with np.errstate(all="ignore"):
        best = descend(min((descend(p, 1e-3) for p in points), key=lambda end: end.fun).x, 1e-8)
    return best.x


def rival(share, seed, starts=12):
    """Return the highest log-likelihood that the independent search finds."""
    data = problem(share, seed)
    points = starting_points(data, np.random.default_rng([18, seed]), starts)
    return highest(lambda thetas: loglike(thetas, data), points)
