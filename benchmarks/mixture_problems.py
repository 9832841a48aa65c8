"""Seeded problems of two populations, from well apart to identical, with a rival optimizer.

The rival has a likelihood of its own, and runs SciPy's L-BFGS-B from many random starts. It keeps
to the same bounds: scatters within a factor of 20, and three failures in each population.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

import bsd_statsmodels as bsm

STARTS, ROOM = 30, np.log(20)
FAMILIES = ("weibull", "lognormal", "bs", "poisson", "negativebinomial")


def draw(seed):
    """Return a family, a table, a formula and the model's keywords."""
    rng, family = np.random.default_rng([50, seed]), FAMILIES[seed % len(FAMILIES)]
    rows, gap = rng.choice([25, 50, 100, 300]), rng.choice([0, 0.5, 1, 2, 4, 6])
    x, is_low = rng.normal(size=rows), rng.random(rows) < rng.uniform(0.08, 0.7)
    slope = rng.choice([0, 0.4])
    spread = rng.uniform(0.2, 0.5) * np.where(is_low & (gap > 0), rng.lognormal(0, 0.6), 1)
    scale, keywords = np.exp(slope * x - 0.35 * gap * is_low), {"mixture_formula": "~ 1"}
    table, formula = pd.DataFrame({"x": x, "failed": True}), "y ~ x" if slope else "y ~ 1"
    if family in ("poisson", "negativebinomial"):
        noise = 1 if family == "poisson" else rng.gamma(spread**-2, spread**2)
        return family, table.assign(y=rng.poisson(15 * scale * noise)), formula, keywords
    z = np.log(rng.exponential(size=rows)) if family == "weibull" else rng.normal(size=rows)
    life = 300 * scale * np.exp(2 * np.arcsinh(spread * z / 2) if family == "bs" else spread * z)
    stop, step = np.ceil(np.quantile(life, rng.choice([0.7, 1]))) + 1, int(rng.integers(2))
    table["y"], table["failed"] = np.minimum(np.floor(life) if step else life, stop), life < stop
    return (
        family,
        table,
        formula,
        keywords | {"event": "failed", "resolution": step, "rounding": "down"},
    )


def _chances(family, y, failed, step, log_scale, log_shape):
    """Return each row's likelihood in one population."""
    mean, shape = np.exp(log_scale), np.exp(log_shape)
    if family == "poisson":
        return np.exp(y * log_scale - mean - special.gammaln(y + 1))
    if family == "negativebinomial":
        ways = -special.betaln(1 / shape, y + 1) - np.log(y + 1 / shape)
        return np.exp(ways + y * np.log(shape * mean) - (y + 1 / shape) * np.log1p(shape * mean))

    def sf_and_pdf(t):
        u = np.log(t) - log_scale
        if family == "weibull":
            return (sf := np.exp(-np.exp(shape * u))), sf * np.exp(shape * u) * shape / t
        z, rate = (2 * np.sinh(u / 2), np.cosh(u / 2)) if family == "bs" else (u, 1)
        density = np.exp(-((z / shape) ** 2) / 2) * rate / (np.sqrt(2 * np.pi) * shape * t)
        return special.ndtr(-z / shape), density

    sf, pdf = sf_and_pdf(y)
    return np.where(failed, sf - sf_and_pdf(y + 1)[0] if step else pdf, sf)


def best_of_rival(seed):
    """Return the highest log-likelihood that the rival finds within the bounds."""
    (family, table, formula, keywords), rng = draw(seed), np.random.default_rng([51, seed])
    y, failed, x = (
        table.y.to_numpy(float),
        table.failed.to_numpy(),
        table.x.to_numpy() * ("x" in formula),
    )
    step, is_count = keywords.get("resolution"), "resolution" not in keywords

    def terms(p):
        level, slope, delta, log_shape, log_ratio, logit = p.T[..., None]
        main = _chances(family, y, failed, step, level + slope * x, log_shape)
        low = _chances(family, y, failed, step, level + slope * x + delta, log_shape + log_ratio)
        return special.expit(-logit) * main, special.expit(logit) * low

    def loss(p):
        points = p + 1e-6 * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
        values = -np.log(np.fmax(sum(terms(points)), 1e-300)).sum(axis=1)
        return values[0], (values[1:7] - values[7:]) / 2e-6

    logs, best = np.log(y + 0.5), -np.inf
    slope = np.polyfit(x, logs, 1)[0] if x.any() else 0
    residuals, sign = logs - slope * x, {"weibull": -1, "negativebinomial": 2}.get(family, 1)
    bounds = [(None, None)] * 3 + [(-12, 8), (-12, 12) if is_count else (-ROOM, ROOM), (-8, 8)]
    for _ in range(STARTS):
        level, other = rng.choice(residuals, 2)
        log_shape = sign * np.log(residuals.std() * rng.uniform(0.4, 1.2))
        start = [
            level,
            slope,
            other - level,
            log_shape,
            sign * rng.uniform(-2.5, 1),
            rng.normal(-1, 1.2),
        ]
        with np.errstate(all="ignore"):
            end = optimize.minimize(loss, start, jac=True, bounds=bounds, options={"ftol": 1e-13})
            parts = np.array(terms(end.x))
            held = (parts / parts.sum(axis=0))[:, failed].sum(axis=1)
        # An end that is no maximum only shows a way to a spike.
        if held.min() >= 3 and np.abs(np.delete(end.jac, 4)).max() < 0.01:
            best = max(best, -end.fun)
    return best


def trial(seed):
    """Return whether our fit converged, and by how much the rival beats it."""
    family, table, formula, keywords = draw(seed)
    build = getattr(bsm, family, None) or getattr(bsm, f"discrete_{family}")
    fit = build(formula, table, **keywords).fit(warn_convergence=False)
    return fit.converged, best_of_rival(seed) - fit.llf
