"""Records of two populations, with every row keyword."""

import numpy as np
import pandas as pd
from scipy import special

KEYWORDS = {
    "whole": {"cutoff": "cutoff"},
    "exact": {"resolution": 0},
    "by mean": {"parametrization": "mean"},
    "cure": {"cure_formula": "~ 1"},
    "hurdle": {"hurdle": True},
}


def records(kind, count=200, seed=3):
    """Return Weibull lives of which about a third are weak, some censored and some truncated."""
    rng, place = np.random.default_rng(seed), np.arange(count)
    frame = pd.DataFrame(rng.normal(0, 0.7, (count, 4)), columns=["x", "z", "u", "shift"])
    frame["shift"] /= 7
    is_weak = rng.random(count) < special.expit(-0.6 + 0.6 * frame.u)
    scale = np.exp(3.6 + 0.3 * frame.x + frame["shift"] + is_weak * (-1.8 + 0.15 * frame.z))
    life = scale * rng.weibull(np.where(is_weak, 2.0, 5.0))
    life = life if kind == "exact" else np.floor(life)
    if kind == "cure":
        life = life.where(rng.random(count) > 0.2, np.inf)
    if kind == "hurdle":
        life = life.where(rng.random(count) > 0.15, 0)
    end = np.where(place % 4 == 0, 35.0, 120.0)
    frame = frame.assign(low=np.minimum(life, end), high=life.where(life < end, np.inf))
    frame = frame.assign(entry=2.0 * (place % 5 == 1), w=1 + place % 3 // 2, g=place // 10)
    frame["cutoff"] = np.where(place % 4 == 1, 60, np.inf)
    return frame[(life >= frame.entry) & ((life <= frame.cutoff) | (kind != "whole"))]
