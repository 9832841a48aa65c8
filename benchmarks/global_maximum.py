"""Try to beat DiscreteBS's maximum with an independent multi-start search.

    python benchmarks/global_maximum.py [number of problems]

The rival shares no code with the library: its own likelihood, and SciPy's optimizers.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize, special

import bsd_statsmodels as bsm


def problem(seed):
    """Return a response, a design, event flags and the true (eta, log alpha)."""
    rng = np.random.default_rng([7, seed])

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    while True:
        n, alpha, beta = round(log_uniform(10, 500)), log_uniform(0.05, 10), log_uniform(0.3, 1e9)
        exog = np.column_stack([np.ones(n), rng.normal(size=(n, rng.integers(3)))])
        eta = np.r_[np.log(beta), rng.normal(0, 0.5, exog.shape[1] - 1)]
        life = np.exp(exog @ eta + 2 * np.arcsinh(alpha * rng.normal(size=n) / 2))
        if rng.random() < 0.3:
            wild = rng.choice(n, rng.integers(1, 4), replace=False)
            life[wild] *= 10 ** (rng.choice([-1, 1], wild.size) * rng.uniform(1, 3, wild.size))
        life, limit = np.floor(life), np.inf
        if rng.random() < 0.6:
            limit = np.ceil(np.quantile(life, 1 - rng.uniform(0, 0.8)))
        if np.any(life < limit) and life.max() < 2**53:
            return np.minimum(life, limit), exog, life < limit, np.r_[eta, np.log(alpha)]


def loglike(theta, endog, exog, event):
    """Return the log-likelihood at (eta, log alpha)."""
    log_beta, alpha = exog @ theta[:-1], np.exp(theta[-1])
    with np.errstate(all="ignore"):
        start, width = np.log(endog) - log_beta, np.log1p(1 / endog)
        low = 2 * np.sinh(start / 2) / alpha
        high = 2 * np.sinh((np.log1p(endog) - log_beta) / 2) / alpha
        near, far = np.where(low > 0, -low, high), np.where(low > 0, -high, low)
        top = special.log_ndtr(near)
        wide = top + np.log(-np.expm1(special.log_ndtr(far) - top))
        gap = 4 * np.cosh(start / 2 + width / 4) * np.sinh(width / 4) / alpha
        middle = low + gap / 2
        narrow = np.log(gap / np.sqrt(2 * np.pi) * (1 + (middle**2 - 1) * gap**2 / 24))
        exact = np.where(gap * (1 + abs(middle)) < 1e-2, narrow - middle**2 / 2, wide)
        total = np.where(event, exact, special.log_ndtr(-low)).sum()
    return total if np.isfinite(total) else -1e100


def rival(seed, starts=24):
    """Return the highest log-likelihood that the independent search finds."""
    endog, exog, event, truth = problem(seed)
    rng = np.random.default_rng([8, seed])
    centre = np.linalg.lstsq(exog, np.log(endog + 0.5), rcond=None)[0]

    def cost(theta):
        # asinh tames the steep walls; past alpha = e**12 the rival's own arithmetic fails.
        value = loglike(theta, endog, exog, event) if abs(theta[-1]) < 12 else -1e100
        return 100 * np.arcsinh(-value / 100)

    points = [truth]
    for _ in range(starts):
        log_alpha = rng.uniform(-2, 4)
        shift = rng.normal(0, 0.3 + max(log_alpha, 0), len(centre))
        shift[0] = rng.choice([-2, 0, 2]) * max(log_alpha, 0) + rng.normal(0, 0.5)
        points.append(np.r_[centre + shift, log_alpha])
    with np.errstate(all="ignore"):
        best = min((optimize.minimize(cost, p, method="BFGS") for p in points), key=lambda r: r.fun)
        options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 2000}
        best = optimize.minimize(cost, best.x, method="Nelder-Mead", options=options)
    return loglike(best.x, endog, exog, event)


def contest(seed, starts=24):
    """Return whether our fit converged, and by how much the rival beats it."""
    endog, exog, event, _ = problem(seed)
    fit = bsm.DiscreteBS(endog, exog, event=event).fit(warn_convergence=False)
    return fit.converged, rival(seed, starts) - fit.llf


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    with ProcessPoolExecutor() as pool:
        converged, margin = np.transpose(list(pool.map(contest, range(count), chunksize=20)))
    converged = converged.astype(bool)
    print(f"{count} problems, none raised; {converged.sum()} converged")
    print(f"converged and beaten by more than 1e-6: {np.sum(margin[converged] > 1e-6)}")
    print(f"largest margin over a converged fit: {margin[converged].max():.2g}")
    print(f"largest margin over a fit without a maximum: {margin[~converged].max(initial=0):.2g}")
    sys.exit(bool(np.any(margin[converged] > 1e-6)))
