"""Small studies of every kind of model. Each function draws one and fits it, beside its truth."""

from functools import partial
from typing import NamedTuple

import designs
import limit_problems
import numpy as np
import pandas as pd
from scipy import optimize, stats

import bsd_statsmodels as bsm

LAWS = {
    "bs": (stats.fatiguelife(0.5), 0.5),
    "weibull": (stats.weibull_min(2), 2),
    "gamma": (stats.gamma(4), 4),
    "lognormal": (stats.lognorm(0.5), 0.5),
}


class Study(NamedTuple):
    results: object
    #: The true params, with NaN for those that have no true value.
    params: list
    #: Where the 10% life is bounded, and that life.
    use: object = None
    tenth: float = np.nan
    #: The true ratio of means for the first covariate.
    ratio: float = np.nan
    #: Where the stress is bounded instead: the life, and the stress that 5% do not bear for it.
    strength: tuple | None = None


def fitted(family, formula, data, fit=None, **keywords):
    build = getattr(bsm, family, None) or getattr(bsm, f"discrete_{family}")
    return build(formula, data, **keywords).fit(warn_convergence=False, **fit or {})


def exact(family, formula, data, stop=np.inf, **keywords):
    data = data.assign(t=np.minimum(data.t, stop), failed=data.t < stop)
    return fitted(family, formula, data, event="failed", resolution=0, **keywords)


def root(cdf, q=0.1):
    return np.exp(optimize.brentq(lambda y: cdf(np.exp(y)) - q, -20, 20))


def one_sample(rng, family, units=10, stopped=0.0, law=None):
    law, shape = law or LAWS[family]
    data = pd.DataFrame({"t": law.rvs(units, rng)})
    return Study(exact(family, "t ~ 1", data, law.isf(stopped)), [0, shape], data[:1], law.ppf(0.1))


def stresses(rng, family, stop=np.inf):
    (law, shape), x = LAWS[family], np.log(np.repeat([2.0, 3.0, 4.0], 5))
    data = pd.DataFrame({"x": x, "t": law.rvs(15, rng) * np.exp(-3 * x)})
    return Study(exact(family, "t ~ x", data, stop), [0, -3, shape], {"x": [0]}, law.ppf(0.1))


def few_failures(rng):
    """Run two arms of four units until half of them have failed."""
    law, data = LAWS["weibull"][0], pd.DataFrame({"x": np.repeat([0, 1], 4)})
    data["t"] = np.exp(0.5 * data.x) * law.rvs(8, rng)
    stop = np.sort(data.t)[3]
    data = data.assign(t=np.minimum(data.t, stop), failed=data.t <= stop)
    results = fitted("weibull", "t ~ x", data, event="failed", resolution=0)
    return Study(results, [0, 0.5, 2], {"x": [0]}, law.ppf(0.1))


def planned(rng, name):
    test = designs.DESIGNS[name](rng)
    if np.all(test.upper == np.inf):
        return None
    law = designs.BS if "BS_d" in name else stats.weibull_min(2)
    intercept = np.log(test.tenth / law.ppf(0.1) * law.kwds.get("scale", 1))
    shape = np.nan if test.constraints else law.args[0]
    params = [intercept, *[designs.POWER] * (test.log_stress is not None), shape]
    return Study(test.fit(), params, [test.use], test.tenth)


def two_arms(rng, family, each=8):
    data = pd.DataFrame({"x": np.repeat([0, 1], each)})
    size = 6 * np.exp(0.5 * data.x)
    if family == "negativebinomial":
        data["y"], ratio = rng.negative_binomial(2, 2 / (2 + size)), np.exp(0.5)
    else:
        data["y"] = np.floor(LAWS["bs"][0].rvs(2 * each, rng) * size)
        ratio = bsm.bsd.mean(0.5, size.max()) / bsm.bsd.mean(0.5, 6)
    return Study(fitted(family, "y ~ x", data), [np.log(6), 0.5, 0.5], ratio=ratio)


def in_groups(rng, groups, each, sd, family="lognormal"):
    g = np.arange(groups).repeat(each)
    data = pd.DataFrame({"g": g, "between": g % 2, "within": rng.normal(size=g.size)})
    logs = 1 + 0.3 * data.between + 0.2 * data.within + sd * rng.normal(size=groups)[g]
    formula = "t ~ between + within"
    if family == "poisson":
        results = fitted(family, formula, data.assign(t=rng.poisson(np.exp(logs))), groups="g")
        return Study(results, [1, 0.3, 0.2, sd], ratio=np.exp(0.3))
    (law, shape), effects = LAWS[family], sd * stats.norm.ppf((np.arange(999) + 0.5) / 999)
    results = exact(family, formula, data.assign(t=np.exp(logs) * law.rvs(g.size, rng)), groups="g")
    tenth = root(lambda t: law.cdf(t / np.exp(1 + effects)).mean())
    return Study(results, [1, 0.3, 0.2, shape, sd], {"between": [0], "within": [0]}, tenth)


def with_slopes(rng, groups, each=6):
    g = np.arange(groups).repeat(each)
    data = pd.DataFrame({"g": g, "x": np.tile(np.linspace(0, 2, each), groups)})
    level, slope = rng.multivariate_normal([0, 0], [[0.25, 0.03], [0.03, 0.04]], groups)[g].T
    data["t"] = np.exp(1 + level + (0.3 + slope) * data.x + 0.3 * rng.normal(size=g.size))
    results = exact("lognormal", "t ~ x", data, groups="g", re_formula="~ x")
    tenth = np.exp(1.3 + stats.norm.ppf(0.1) * np.sqrt(0.25 + 2 * 0.03 + 0.04 + 0.09))
    return Study(results, [1, 0.3, 0.3, 0.5, 0.2, 0.3], {"x": [1]}, tenth)


def nested(rng):
    outer, inner = np.arange(6).repeat(9), np.arange(18).repeat(3)
    data = pd.DataFrame({"a": outer, "b": inner, "between": outer % 2, "within": inner % 3})
    logs = 0.4 * rng.normal(size=6)[outer] + 0.3 * rng.normal(size=18)[inner]
    data["t"] = np.exp(logs + 0.3 * rng.normal(size=54))
    results = exact("lognormal", "t ~ between + within", data, groups="a/b")
    tenth = np.exp(stats.norm.ppf(0.1) * np.sqrt(0.34))
    return Study(results, [0, 0, 0, 0.3, 0.4, 0.3], {"between": [0], "within": [0]}, tenth)


def in_clusters(rng, family, sizes=(4, 6, 9, 14, 20, 30, 45, 70)):
    g = np.arange(len(sizes)).repeat(sizes)
    data = pd.DataFrame({"g": g, "between": g % 2, "within": rng.normal(size=g.size)})
    logs = 1 + 0.3 * data.between + 0.2 * data.within + 0.4 * rng.normal(size=len(sizes))[g]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    if family == "poisson":
        data["t"] = rng.poisson(np.exp(logs))
        return Study(fitted(family, "t ~ between + within", data, options), [np.nan, 0.3, 0.2])
    data["t"] = np.exp(logs) * LAWS[family][0].rvs(g.size, rng)
    results = exact(family, "t ~ between + within", data, fit=options)
    return Study(results, [np.nan, 0.3, 0.2, np.nan])


def shape_formula(rng):
    data = pd.DataFrame({"x": np.repeat([0, 1], 10)})
    data["t"] = np.exp(0.5 * data.x) * rng.weibull(2 * np.exp(0.4 * data.x))
    results = exact("weibull", "t ~ x", data, shape_formula="~ x")
    return Study(results, [0, 0.5, np.log(2), 0.4], {"x": [0]}, LAWS["weibull"][0].ppf(0.1))


def extra_zeros(rng, units=40):
    data = pd.DataFrame({"x": np.arange(units) % 2})
    counts = rng.negative_binomial(3, 3 / (3 + 8 * np.exp(0.5 * data.x)))
    data["y"] = counts * (rng.random(units) > 0.25)
    results = fitted("negativebinomial", "y ~ x", data, zero_formula="~ 1")
    return Study(results, [np.log(8), 0.5, 1 / 3, np.log(1 / 3)], ratio=np.exp(0.5))


def cure(rng, units=30):
    data, law = pd.DataFrame({"x": np.arange(units) % 2}), LAWS["weibull"][0]
    data["t"] = np.where(
        rng.random(units) < 0.3, np.inf, np.exp(0.5 * data.x) * law.rvs(units, rng)
    )
    results = exact("weibull", "t ~ x", data, 5, cure_formula="~ 1")
    return Study(results, [0, 0.5, 2, np.log(3 / 7)], {"x": [0]}, law.ppf(0.1 / 0.7))


def weak_units(rng, units=50):
    """Mix sound units with 20% of weak ones, much as in the turbine devices."""
    sound, weak = stats.weibull_min(8, scale=175), stats.weibull_min(2, scale=45)
    lives = np.where(rng.random(units) < 0.2, weak.rvs(units, rng), sound.rvs(units, rng))
    data = pd.DataFrame({"t": lives})
    results = exact("weibull", "t ~ 1", data, mixture_formula="~ 1")
    tenth = root(lambda life: 0.2 * weak.cdf(life) + 0.8 * sound.cdf(life))
    return Study(results, [np.log(175), 8, np.log(45 / 175), 2, np.log(1 / 4)], data[:1], tenth)


def spells(rng):
    """Raise the stress on 20 units in three steps, stop at 260, and bound the life at 20."""
    stress, starts, ends = np.array([[30.0, 45, 65], [0, 150, 220], [150, 220, 260]])
    knots = np.r_[0, np.cumsum((ends - starts) / (3e5 * stress**-2))]
    life = np.interp(rng.weibull(2, 20), knots, [*starts, ends[-1]])
    unit, spell = np.nonzero(life[:, None] >= starts)
    data = pd.DataFrame({"unit": unit, "stress": stress[spell], "failed": life[unit] < ends[spell]})
    data["y"] = np.minimum(np.floor(life[unit]), ends[spell])
    rows = {"event": "failed", "unit": "unit", "rounding": "down"}
    results, tenth = (
        fitted("weibull", "y ~ np.log(stress)", data, **rows),
        LAWS["weibull"][0].ppf(0.1),
    )
    return Study(results, [np.log(3e5), -2, 2], {"stress": [20]}, 3e5 / 20**2 * tenth)


#: The fits of the laminate panels of Shimokawa and Hamaguchi, with a fixed and a random limit.
LAMINATES = {"fixed": [32.1, -5.42, 0.5, 207.6], "random": [30.3, -5.11, 0.29, 213.8, 0.031]}


def _laminate_cdf(life, stress, level, slope, alpha, limit, sd=0.0):
    limits = limit * np.exp(sd * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    scales = np.exp(level) * (stress - limits[limits < stress]) ** slope
    return stats.fatiguelife.cdf(life, alpha, scale=scales).sum() / len(limits)


def laminates(rng, kind):
    """Test six specimens at each of five stresses, up to 20,000."""
    truth, stress = LAMINATES[kind], np.repeat([270.0, 280, 300, 340, 380], 6)
    test = limit_problems.run_test(rng, stress, truth, 2e4)
    data = pd.DataFrame({"t": test.life, "stress": stress})
    results = exact("bs", "t ~ 1", data, 2e4, fatigue_limit="stress", random_limit=kind == "random")
    tenth = root(lambda life: _laminate_cdf(life, 270, *truth))
    strength = optimize.brentq(lambda s: _laminate_cdf(1e5, s, *truth) - 0.05, truth[3], 380)
    return Study(results, truth, {"stress": [270]}, tenth, strength=(1e5, strength))


def modes(rng, stop):
    """Run 40 units to ``stop``, while early failures and wear compete for them."""
    laws = [stats.weibull_min(1.2, scale=2500), stats.weibull_min(3.5, scale=1100)]
    lives = np.array([law.rvs(40, rng) for law in laws])
    first = np.minimum(lives.min(axis=0), stop)
    if not np.all(np.any(lives == first, axis=1)):
        return None
    models = (bsm.DiscreteWeibull(first, event=own == first, resolution=0) for own in lives)
    fits = dict(zip("ab", (model.fit(warn_convergence=False) for model in models), strict=True))
    if not all(fit.converged for fit in fits.values()):
        return None
    tenth = root(lambda life: 1 - laws[0].sf(life) * laws[1].sf(life))
    return Study(bsm.combine_modes(fits), [], [[1]], tenth)


WIDE = stats.fatiguelife(1), 1
STUDIES = {
    **{
        f"10 units, {name}": partial(one_sample, family=name) for name in ("bs", "weibull", "gamma")
    },
    "10 units, bs with alpha 1, 30% run out": partial(
        one_sample, family="bs", stopped=0.3, law=WIDE
    ),
    "20 units, weibull, 30% run out": partial(one_sample, family="weibull", units=20, stopped=0.3),
    "15 units at three stresses, bs": partial(stresses, family="bs"),
    "15 units at three stresses, weibull, run-outs": partial(stresses, family="weibull", stop=0.08),
    **{name: partial(planned, name=name) for name in designs.DESIGNS},
    "two arms of 4, stopped at failure 4": few_failures,
    "two arms of 8, negative binomial": partial(two_arms, family="negativebinomial"),
    "two arms of 8, bs": partial(two_arms, family="bs"),
    "6 groups of 6": partial(in_groups, groups=6, each=6, sd=0.5),
    "6 groups of 6, small group_sd": partial(in_groups, groups=6, each=6, sd=0.15),
    "6 groups of 6, weibull": partial(in_groups, groups=6, each=6, sd=0.5, family="weibull"),
    "5 groups of 60": partial(in_groups, groups=5, each=60, sd=0.8),
    "30 groups of 5, bs": partial(in_groups, groups=30, each=5, sd=0.5, family="bs"),
    "8 groups of 6, poisson": partial(in_groups, groups=8, each=6, sd=0.5, family="poisson"),
    **{
        f"random slopes, {count} groups of 6": partial(with_slopes, groups=count)
        for count in (8, 20)
    },
    "nested groups, 6 of 3 of 3": nested,
    **{
        f"8 unequal clusters, {name}": partial(in_clusters, family=name)
        for name in ("lognormal", "weibull", "bs", "poisson")
    },
    "shape formula, two arms of 10": shape_formula,
    "extra zeros, 40 counts": extra_zeros,
    "cure, 30 units": cure,
    "two populations, 50 units": weak_units,
    "spells, 20 units": spells,
    **{f"two modes, stopped at {stop}": partial(modes, stop=stop) for stop in (700, 1200)},
    **{f"{kind} fatigue limit": partial(laminates, kind=kind) for kind in LAMINATES},
}
