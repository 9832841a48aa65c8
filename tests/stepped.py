"""Units under spells, and their likelihood by brute force with SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

STANDARD = {
    "bs": stats.fatiguelife,
    "weibull": stats.weibull_min,
    "gamma": stats.gamma,
    "lognormal": stats.lognorm,
    "loglogistic": stats.fisk,
}
PLANS = ([(30, 60), (40, 100), (55, 130), (75, np.inf)], [(45, 50), (18, 70), (60, np.inf)])


def standard(family, shapes):
    """Return the CDF and the density of the damage at failure."""
    if family in STANDARD:
        law = STANDARD[family](*shapes)
        return law.cdf, law.pdf
    law = (stats.t if family == "logt" else stats.gennorm)(shapes[1], scale=shapes[0])
    return lambda d: law.cdf(np.log(d)) if d else 0.0, lambda d: law.pdf(np.log(d)) / d


def scale_at(stress, limit):
    return np.inf if stress <= limit else 80 * ((stress - limit) / (45 - limit)) ** -2.0


def records(count=60, seed=0, limit=0.0, resolution=1, rounding="down", stop=170):
    """Run units by two plans of steps. Some enter late, and some are found at an inspection."""
    rng, lines = np.random.default_rng(seed), []
    for unit in range(count):
        left, start, own = rng.weibull(2.5), 0, []
        same = {"id": f"u{unit}", "z": unit % 3 - 1.0, "w": 1 + unit % 4 // 3, "lot": unit % 7}
        for stress, end in PLANS[unit % 2]:
            life = start + left * scale_at(stress, limit)
            own.append({**same, "stress": stress, "start": start, "end": min(end, stop)})
            own[-1] |= {"high": np.inf, "shift": 0.001 * start}
            if life < min(end, stop):
                steps = np.floor(life / (resolution or 1)) + (rounding == "up")
                end = steps * resolution if resolution else life
                own[-1] |= {"end": end, "high": end + 6 * (unit % 5 == 0)}
                break
            left, start = left - (end - start) / scale_at(stress, limit), end
        own[0]["start"] = 4 * (unit % 6 == 1 and own[0]["end"] > 4)
        lines += own
    return pd.DataFrame(lines).sample(frac=1, random_state=0)


def damage(starts, scales, t):
    return np.sum((np.clip(t, starts, np.r_[starts[1:], np.inf]) - starts) / scales)


def loglike(frame, family, scales, shapes, resolution=1, rounding="down", cutoff=np.inf):
    """``scales`` maps a unit's rows to their scales, and ``shapes`` its last row to its shapes."""
    total, back = 0.0, resolution * (rounding == "up")
    for _, rows in frame.sort_values(["end", "start"]).groupby("id"):
        last, starts = rows.iloc[-1], np.r_[0, rows.start[1:]]
        own, (cdf, pdf) = scales(rows), standard(family, shapes(last))

        def below(t, starts=starts, own=own, cdf=cdf):
            return 1.0 if t == np.inf else cdf(damage(starts, own, t))

        if last.high == last.end and not resolution:
            chance = pdf(damage(starts, own, last.end)) / own[-1]
        else:
            low = last.end - back * (last.high == last.end)
            chance = below(min(last.high, cutoff) + resolution - back) - below(low)
        seen = below(cutoff + resolution - back) - below(rows.start.iloc[0])
        total += last.w * np.log(chance / seen)
    return total
