"""Units on which two modes of failure act, and their combined life by brute force."""

import functools

import numpy as np
import oracle
import pandas as pd
from scipy import integrate, special

import bsd_statsmodels as bsm

NAMES = ("wear", "surge")


def units(count=120, seed=0, step=0.0, up=False):
    """Return lives that wear ends sooner as x rises, and that a surge can end at any time."""
    rng = np.random.default_rng(seed)
    x, stress = rng.normal(size=count), np.resize([220.0, 250, 300, 380], count)
    wear = 300 * np.exp(-0.3 * x) * ((stress - 200) / 75) ** -0.5 * rng.weibull(4, count)
    surge = np.where(rng.random(count) < 0.5, 90 * rng.lognormal(0, 0.6, count), np.inf)
    entry = rng.integers(1, 30, count) * (rng.random(count) < 0.3)
    ends = np.array([wear, surge, rng.integers(200, 800, count)])
    t, cause = ends.min(axis=0), np.array([*NAMES, ""])[ends.argmin(axis=0)]
    if step:
        t = (np.ceil if up else np.floor)(t / step) * step
    frame = pd.DataFrame({"t": t, "cause": cause, "x": x, "stress": stress, "entry": entry})
    frame = frame.assign(w=rng.integers(1, 3, count), shift=0.1 * rng.normal(size=count))
    return frame.assign(batch=np.arange(count) // 12)[frame.t > frame.entry]


def fit(frame, name, model=bsm.DiscreteWeibull, formula="t ~ 1", constraint=None, **keywords):
    built = model.from_formula(formula, frame, event=frame.cause == name, **keywords)
    return built.fit_constrained(constraint) if constraint else built.fit()


@functools.cache
def pair(step=0.0, up=False):
    """Return a Weibull mode with a covariate, and a log-normal one that spares some units."""
    frame = units(step=step, up=up)
    keywords = {"resolution": step} | ({"rounding": "up" if up else "down"} if step else {})
    wear = fit(frame, "wear", formula="t ~ x", **keywords)
    surge = fit(frame, "surge", bsm.DiscreteLogNormal, cure_formula="~ 1", **keywords)
    return bsm.combine_modes({"wear": wear, "surge": surge})


class Truth:
    """The life of a unit under the params of :func:`pair`."""

    def __init__(self, params, x=0.5):
        level, slope, shape, log_median, sigma, logit = params
        self.wear = oracle.IN_SCIPY["weibull"](shape, scale=np.exp(level + slope * x))
        self.surge = oracle.IN_SCIPY["lognormal"](sigma, scale=np.exp(log_median))
        self.exposed = special.expit(-logit)

    def sf(self, t):
        return self.wear.sf(t) * (1 - self.exposed * self.surge.cdf(t))

    def incidence(self, name, end, start=0.0):
        def density(t):
            if name == "wear":
                return self.wear.pdf(t) * (1 - self.exposed * self.surge.cdf(t))
            return self.exposed * self.surge.pdf(t) * self.wear.sf(t)

        return integrate.fixed_quad(density, start, min(end, self.wear.isf(1e-40)), n=400)[
            0
        ] / self.sf(start)


def params_of(combined):
    return np.concatenate([results.params for results in combined.modes.values()])
