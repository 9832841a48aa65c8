"""Seeded data in groups, and their likelihood on a fine grid through SciPy."""

import cases
import numpy as np
import oracle
import pandas as pd
from scipy import special, stats

GRID = np.linspace(-8, 8, 801)[:, None]


def lives(family, groups=12, size=4, sd=0.6, scale=20.0, seed=0):
    """Return frames of ``cases.lives`` at scales that differ by batch, with rows mixed up."""
    rng = np.random.default_rng([2, seed])
    scales = scale * np.exp(sd * rng.normal(size=groups))
    frame = cases.lives(family, groups * size, scale, seed)
    law = oracle.Continuous(
        family, scales.repeat(size) * np.exp(0.4 * frame.x.to_numpy()), *cases.SHAPES[family]
    )
    above = rng.random(len(frame))
    late = np.floor(law.ppf(1 - above * law.sf(frame.entry.to_numpy())))
    limit = frame.entry + np.ceil(scale * rng.uniform(1, 4, len(frame)))
    failed, seen, step = late < limit, np.minimum(late, limit), np.where(frame.z > 0.5, 4, 1)
    low = np.where(failed, seen // step * step, limit)
    return frame.assign(
        y=np.floor(law.ppf(above)),
        failed=failed,
        seen=seen,
        low=low,
        high=np.where(failed, low + step - 1, np.inf),
        batch=pd.Series([f"b{i:02}" for i in range(groups)], dtype=object).repeat(size).to_numpy(),
    ).sample(frac=1, random_state=seed)


def build(family, setup, frame, **more):
    return cases.build(
        family, setup, frame, **{"groups": "batch"} | cases.FIXED.get(family, {}) | more
    )


def given_effects(family, setup, frame, params, effects):
    """Return T for each row at each of a column of effects."""
    law = cases.scipy_law(family, setup, frame, np.asarray(params)[:-1])
    law.scale = law.scale * np.exp(effects)
    return law


def log_integrands(family, setup, frame, params, grid=GRID):
    """Return a column for each batch, whose sum over the grid is its likelihood."""
    law = given_effects(family, setup, frame, params, np.asarray(params)[-1] * grid)
    low, high, entry, weights = cases.bounds(setup, frame)
    with np.errstate(all="ignore"):
        start, end = law.logsf(low), law.logsf(high + 1)
        rows = weights * (start + np.log(-np.expm1(end - start)) - law.logsf(entry))
    members = pd.get_dummies(frame.batch).to_numpy(dtype=float)
    return (
        np.nan_to_num(rows, nan=-1e4, neginf=-1e4) @ members
        + stats.norm.logpdf(grid)
        + np.log(grid[1] - grid[0])
    )


def scipy_loglikes(family, setup, frame, params, grid=GRID):
    return special.logsumexp(log_integrands(family, setup, frame, params, grid), axis=0)


def posteriors(family, setup, frame, params):
    return special.softmax(log_integrands(family, setup, frame, params), axis=0)
