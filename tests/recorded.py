"""Lives in each way of recording, and their likelihood straight from its definition."""

import numpy as np
import oracle
import pandas as pd
from cases import SHAPES
from scipy import stats

READINGS = {
    "tenths": {"resolution": 0.1, "rounding": "down"},
    "halves up": {"resolution": 0.5, "rounding": "up"},
    "exact": {"resolution": 0},
}
ROWS = {"upper": "high", "entry": "entry", "cutoff": "cutoff", "freq_weights": "w"}


def lives(family, reading, count=120, seed=0, dead=0.0):
    """Return exact, inspected and running units, of which some entered late or are cut off."""
    rng, size = np.random.default_rng(seed), 4 * count
    step, up = READINGS[reading]["resolution"], reading != "tenths"
    x, z, u = rng.normal(size=size), rng.uniform(-1, 1, size), rng.normal(size=size)
    batch = np.arange(size) % 10
    life = oracle.Continuous(family, 6 * np.exp(0.4 * x + 0.3 * np.sin(batch)), *SHAPES[family])
    t = life.ppf(rng.random(size)) * (rng.random(size) >= dead)
    seen = (np.ceil(t / step) if up else np.floor(t / step)) * step if step else t
    entry = rng.integers(1, 4, size) * (rng.random(size) < 0.3)
    cutoff = np.where(rng.random(size) < 0.4, rng.integers(8, 16, size), np.inf)
    stop, inspected = entry + rng.integers(4, 20, size), (rng.random(size) < 0.3) & (t > 0)
    look = 2 * np.floor(t / 2)
    low = np.where(t > stop, stop, np.where(inspected, look, seen))
    high = np.where(t > stop, np.inf, np.where(inspected, look + 2 - step * (not up), seen))
    frame = pd.DataFrame(dict(x=x, z=z, u=u, batch=batch, low=low, high=high, entry=entry))
    frame = frame.assign(cutoff=cutoff, w=rng.integers(1, 3, size), shift=0.0, g=batch // 2)
    return frame[((t > entry) | (entry == 0)) & (t < cutoff)][:count].reset_index(drop=True)


def density(family, scale, shapes, t):
    if family in oracle.IN_SCIPY:
        return oracle.IN_SCIPY[family].pdf(t, *shapes, scale=scale)
    of_log = stats.t if family == "logt" else stats.gennorm
    return of_log.pdf(np.log(t / scale), shapes[1], scale=shapes[0]) / t


def loglikes(family, reading, frame, scale, shapes, dead=0.0):
    """Return log P(row and window) / P(window), as the manual's table defines each."""
    step, up = READINGS[reading]["resolution"], reading != "tenths"
    sf = oracle.Continuous(family, scale, *shapes).sf
    low, high, entry, cutoff = (
        frame[c].to_numpy(float) for c in ("low", "high", "entry", "cutoff")
    )
    start = np.where(up & (low == high), np.maximum(low - step, 0), low)
    end, closes = (high, cutoff) if up else (high + step, cutoff + step)
    row = sf(np.maximum(start, entry)) - sf(np.minimum(end, closes))
    if not step:
        row = np.where(
            (low == high) & (low > 0), density(family, scale, shapes, low + (low == 0)), row
        )
    row = (1 - dead) * row + dead * ((low == 0) & (entry == 0))
    return np.log(row / ((1 - dead) * (sf(entry) - sf(closes)) + dead * (entry == 0)))
