"""Seeded data, and a plain likelihood built on SciPy, that several test files share."""

import numpy as np
import oracle
import pandas as pd

import bsd_statsmodels as bsm

MODELS = {
    "bs": bsm.DiscreteBS,
    "weibull": bsm.DiscreteWeibull,
    "gamma": bsm.DiscreteGamma,
    "lognormal": bsm.DiscreteLogNormal,
    "logt": bsm.DiscreteLogT,
    "logpe": bsm.DiscreteLogPE,
    "loglogistic": bsm.DiscreteLogLogistic,
}
SHAPES = {
    "bs": (0.6,),
    "weibull": (1.7,),
    "gamma": (2.5,),
    "lognormal": (0.6,),
    "logt": (0.5, 4.0),
    "logpe": (0.8, 2.2),
    "loglogistic": (6.0,),
}
#: Keeps the two families with a second shape quick where its estimation is not the point.
FIXED = {"logt": {"df": 4}, "logpe": {"power": 2.2}}


def lives(family, rows=200, scale=20.0, seed=0):
    """Return a frame with a response y from the family, and columns for every keyword."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "z": rng.uniform(-1, 1, rows),
            "g": np.array(["a", "b", "c"], dtype=object)[rng.integers(3, size=rows)],
            "w": rng.integers(1, 4, rows),
            "shift": rng.normal(0, 0.2, rows),
            "entry": np.floor(scale * rng.uniform(0, 0.6, rows)) * (rng.random(rows) < 0.5),
        },
        index=np.arange(rows) * 3 + 100,
    )
    law = oracle.Continuous(family, scale * np.exp(0.4 * frame.x.to_numpy()), *SHAPES[family])
    share = rng.random(rows)
    frame["y"] = np.floor(law.ppf(share))
    frame["late"] = np.floor(law.ppf(1 - (1 - share) * law.sf(frame.entry.to_numpy())))
    limit = frame.entry + np.ceil(scale * rng.uniform(0.5, 3, rows))
    frame["failed"], frame["seen"] = frame.late < limit, np.minimum(frame.late, limit)
    step = np.where(rng.random(rows) < 0.4, np.ceil(scale / 4), 1)
    frame["low"] = np.where(frame.failed, frame.seen // step * step, limit)
    frame["high"] = np.where(frame.failed, frame.low + step - 1, np.inf)
    return frame


#: By chance, a failure can be recorded at the last run-out's time, which would be warned of.
DOWN = {"rounding": "down"}
#: Formula and keywords of each kind of data.
SETUPS = {
    "plain": ("y ~ x", {}),
    "censored": ("seen ~ x", {"event": "failed", "entry": "entry", "offset": "shift", **DOWN}),
    "everything": (
        "low ~ x",
        {"upper": "high", "entry": "entry", "freq_weights": "w", "shape_formula": "~ z", **DOWN},
    ),
}


def build(family, setup, frame, **more):
    formula, keywords = SETUPS[setup]
    return MODELS[family].from_formula(formula, frame, **keywords, **more)


def scipy_law(family, setup, frame, params):
    """Return T for each row of a setup, through SciPy."""
    params = np.asarray(params)
    offset = frame["shift"].to_numpy() if setup == "censored" else 0
    scale = np.exp(params[0] + params[1] * frame.x.to_numpy() + offset)
    if setup == "everything":
        shapes = (np.exp(params[2] + params[3] * frame.z.to_numpy()), *params[4:])
    else:
        shapes = tuple(params[2:])
    return oracle.Continuous(family, scale, *shapes, *SHAPES[family][len(shapes) :])


def bounds(setup, frame):
    """Return each row's lower and upper bound, entry and weight."""
    ones = np.ones(len(frame))
    if setup == "plain":
        return frame.y.to_numpy(), frame.y.to_numpy(), 0 * ones, ones
    entry = frame.entry.to_numpy()
    if setup == "censored":
        return frame.seen.to_numpy(), np.where(frame.failed, frame.seen, np.inf), entry, ones
    return np.maximum(frame.low.to_numpy(), entry), frame.high.to_numpy(), entry, frame.w.to_numpy()


def scipy_loglikes(family, setup, frame, params):
    law, (low, high, entry, weights) = scipy_law(family, setup, frame, params), bounds(setup, frame)
    return weights * np.log((law.sf(low) - law.sf(high + 1)) / law.sf(entry))


def jacobian(func, at, step=1e-3):
    """Differentiate by fourth-order central differences; parameters go on the last axis."""
    at = np.asarray(at, dtype=float)

    def along(h):
        near, far = (np.asarray(func(at + n * h)) - np.asarray(func(at - n * h)) for n in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.stack([along(h) for h in step * np.eye(len(at))], axis=-1)


def survey():
    """Return 200 rows with numbers, a text column and ordered levels."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=200),
            "z": rng.normal(size=200),
            "age": rng.integers(20, 60, 200),
            "g": rng.choice(["a", "b"], 200),
            "s": rng.choice(["low", "mid", "high"], 200),
        }
    )
    frame["s"] = pd.Categorical(frame.s, ["low", "mid", "high"], ordered=True)
    noise = 0.5 * rng.normal(size=200)
    return frame.assign(y=np.floor(np.exp(3 + 0.3 * frame.x + 0.5 * (frame.s >= "mid") + noise)))


def clustered():
    """Return 400 rows in 40 clusters g, with exact times t, counts y, and rare events."""
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.normal(size=400), "a": rng.choice(list("pqr"), 400)})
    d = d.assign(b=rng.choice(list("uv"), 400), g=np.arange(400) // 10)
    d = d.assign(e=rng.uniform(0.05, 1, 400), day=rng.integers(0, 28, 400))
    t = np.exp(2 + 0.4 * d.x + 0.5 * rng.normal(size=40)[d.g] + 0.4 * rng.normal(size=400))
    return d.assign(t=t, y=np.floor(t), rare=rng.poisson(0.3 * d.e))


def arms():
    """Return Weibull lives in 40 groups and two arms, and rare counts whose exposures differ."""
    rng, place = np.random.default_rng(4), np.arange(600)
    data = pd.DataFrame({"x": rng.uniform(0, 4, 600), "arm": place // 15 % 2, "g": place // 15})
    data["k"], effects = rng.integers(1, 11, 600), 0.5 * rng.normal(size=40)
    data["t"] = np.exp(3 + 0.4 * data.x + effects[data.g]) * rng.weibull(2, 600)
    data = data.assign(e=1.0 + data.arm, y=np.floor(data.t), seen=1.0 * (data.t < 30))
    data["rare"] = rng.negative_binomial(3, 3 / (3 + 0.7 * data.e))
    return data.assign(c=data.t.clip(upper=30))
