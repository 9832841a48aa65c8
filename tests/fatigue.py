"""Fatigue tests that are simulated, and their likelihood by brute force."""

import numpy as np
import oracle
import pandas as pd
import recorded
from scipy import stats

#: Shapes with little scatter, as fatigue lives have.
SHAPES = {
    "bs": (0.35,),
    "weibull": (4.0,),
    "gamma": (9.0,),
    "lognormal": (0.35,),
    "logt": (0.3, 4.0),
    "logpe": (0.4, 1.6),
    "loglogistic": (6.0,),
}
STRESSES = np.array([225.0, 250, 280, 320, 380])
LEVEL, SLOPE, LIMIT = 22.0, -3.5, 210.0


def specimens(family="lognormal", count=60, sd=0.04, seed=0, stop=5e4, stresses=STRESSES):
    """Return lives at five stresses, of which those near the limit run out."""
    rng, stress = np.random.default_rng(seed), np.resize(stresses, count)
    x, excess = rng.normal(size=count), stress - LIMIT * np.exp(sd * rng.normal(size=count))
    scale = np.exp(LEVEL + SLOPE * np.log(np.maximum(excess, 1e-9)))
    life = oracle.Continuous(family, scale, *SHAPES[family]).ppf(rng.random(count))
    frame = pd.DataFrame({"stress": stress, "x": x, "t": np.minimum(life, stop)})
    return frame.assign(failed=life < stop, high=np.where(life < stop, life, np.inf))


def records(resolution, count=45):
    """Return specimens with every kind of row, in the columns of ``recorded.lives``.

    Lives are a few steps long at the highest stress, and run out at the lowest.
    """
    frame, rng = specimens("weibull", count, 0.02, stop=1e5, seed=3), np.random.default_rng(2)
    t, ended = frame.t / 12, frame.failed
    seen = np.floor(t) if resolution else t
    inspected = ended & (rng.random(count) < 0.3)
    low = seen.mask(inspected, 2 * np.floor(t / 2))
    high = seen.mask(inspected, low + 2 - resolution).where(ended, np.inf)
    entry = np.floor(low / 2) * (rng.random(count) < 0.2)
    cutoff = np.where(ended & (rng.random(count) < 0.2), 10 * np.ceil(high + 1), np.inf)
    frame = frame.assign(low=low, high=high, entry=entry, cutoff=cutoff, z=rng.normal(size=count))
    shift = 0.1 * rng.normal(size=count)
    return frame.assign(w=rng.integers(1, 3, count), shift=shift, g=np.arange(count) // 6)


def chance(family, shapes, level, slope, stress, limit, sd, low, high, nodes=40_001):
    """Return P(low < T <= high), or the density where those are equal, by the trapezoid rule.

    The rule is even in log(excess / limit), which is fine near a limit of 0 and near the stress.
    """

    def given(excess):
        scale = np.exp(level + slope * np.log(excess))
        law = oracle.Continuous(family, scale, *shapes)
        if low == high:
            return recorded.density(family, scale, shapes, low)
        return np.where(law.sf(low) < 0.5, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))

    if not sd:
        return float(given(np.array(stress - limit))) if stress > limit else float(high == np.inf)
    odds, step = np.linspace(-35, 6, nodes, retstep=True)
    fraction = 1 / (1 + np.exp(-odds))
    density = stats.norm.pdf(np.log(stress) - np.log1p(np.exp(odds)), np.log(limit), sd) * fraction
    never = stats.norm.sf(np.log(stress / limit) / sd) * (high == np.inf)
    with np.errstate(all="ignore"):
        return step * np.nansum(density * given(stress * fraction)) + never
