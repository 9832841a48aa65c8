"""Seeded data with a share, and its likelihood through SciPy."""

import cases
import numpy as np
import oracle
from scipy import special

KEYWORDS = {
    "zero": {"zero_formula": "~ u"},
    "hurdle": {"zero_formula": "~ u", "hurdle": True},
    "cure": {"cure_formula": "~ u"},
}


def lives(family, kind, rows=200, scale=6.0, seed=0, logit=-0.7):
    """Return the frame of ``cases.lives``, with a share that depends on a column u."""
    frame, rng = cases.lives(family, rows, scale, seed), np.random.default_rng([1, seed])
    frame["u"] = rng.normal(size=rows)
    chosen = rng.random(rows) < special.expit(logit + 0.6 * frame.u)
    if kind == "cure":
        limit = (frame.entry + np.ceil(scale * rng.uniform(1, 8, rows)))[chosen]
        return frame.assign(
            seen=frame.seen.mask(chosen, limit),
            low=frame.low.mask(chosen, limit),
            high=frame.high.mask(chosen, np.inf),
            failed=frame.failed & ~chosen,
        )
    frame.loc[chosen & (frame.entry == 0), ["y", "seen", "low", "high", "failed"]] = (
        0,
        0,
        0,
        0,
        True,
    )
    return frame


def build(family, kind, setup, frame, **more):
    return cases.build(family, setup, frame, **KEYWORDS[kind] | cases.FIXED.get(family, {}) | more)


def scipy_law(family, kind, setup, frame, params):
    params = np.asarray(params)
    share = special.expit(params[-2] + params[-1] * frame.u.to_numpy())
    return oracle.WithShare(cases.scipy_law(family, setup, frame, params[:-2]), kind, share)


def scipy_loglikes(family, kind, setup, frame, params):
    law, (low, high, entry, weights) = (
        scipy_law(family, kind, setup, frame, params),
        cases.bounds(setup, frame),
    )
    return weights * np.log((law.sf(low) - law.sf(high + 1)) / law.sf(entry))
