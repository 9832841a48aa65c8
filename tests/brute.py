"""A model of any features, and its log-likelihood by brute force with SciPy."""

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats
from test_own_mixture import TwoWeibulls, WeakUnits

import bsd_statsmodels as bsm
from bsd_statsmodels.data.pairs import COUNT_MODEL, OWN_COMPONENT

#: Each feature in its hard form: a value for each row, and covariates in every formula.
KEYWORDS = {
    "offset=": {"offset": "shift"},
    "exposure=": {"exposure": "size"},
    "freq_weights=": {"freq_weights": "w"},
    "sampling_weights=": {"sampling_weights": "chance"},
    "event=": {"event": "failed"},
    "upper=": {"upper": "high"},
    "entry=": {"entry": "start"},
    "cutoff=": {"cutoff": "watch"},
    "resolution=": {"resolution": 0.5},
    "rounding='up'": {"rounding": "up"},
    "shape_formula=": {"shape_formula": "~ z"},
    "zero_formula=": {"zero_formula": "~ z"},
    "hurdle=": {"hurdle": True},
    "cure_formula=": {"cure_formula": "~ z", "event": "failed"},
    "groups=": {"groups": "batch"},
    "re_formula=": {"groups": "batch", "re_formula": "~ z"},
    "fatigue_limit=": {"fatigue_limit": "stress"},
    "random_limit=": {"fatigue_limit": "stress", "random_limit": True},
    "unit=": {"unit": "id", "event": "failed"},
    "parametrization='mean'": {"parametrization": "mean"},
    COUNT_MODEL: {},
    "mixture_formula=": {"mixture_formula": "~ z", "low_formula": "~ x"},
    OWN_COMPONENT: {},
}
PARAMS = {
    **{"Intercept": 2.4, "x": 0.3, "shape": 1.7, "log_shape:Intercept": 0.5, "log_shape:z": 0.2},
    **{"logit_zero:Intercept": -1.0, "logit_zero:z": 0.5, "group_sd": 0.4},
    **{"slope_sd": 0.2, "group_corr": -0.5},
    **{"logit_cure:Intercept": -1.5, "logit_cure:z": -0.4},
    **{"log(stress - limit)": -0.6, "limit": 1.5, "limit_sd": 0.1},
    **{"alpha": 0.4, "log_alpha:Intercept": -0.9, "log_alpha:z": 0.3},
    **{"weak_scale": 3.0, "weak_shape": 1.2, "logit_weak": -0.8},
    **{"log_low:Intercept": -0.9, "log_low:x": 0.2, "low_shape": 1.3, "low_alpha": 0.7},
    **{"logit_low:Intercept": -0.6, "logit_low:z": 0.8},
}
SCORES = np.linspace(-7, 7, 281)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
#: The scores of each of two effects.
PAIRED = np.linspace(-6, 6, 41)
#: With unit=, each unit spends this long at a lower x and stress before its own.
FIRST_SPELL, LOWER = 1.0, 0.5


class TwoCounts(bsm.NegativeBinomial):
    _components = (*bsm.NegativeBinomial._components, WeakUnits)


def units(count=48):
    rng, place = np.random.default_rng(4), np.arange(count)
    data = pd.DataFrame({"x": rng.normal(size=count), "z": rng.uniform(-1, 1, count), "id": place})
    data = data.assign(batch=place // 6, stress=4.0 + place % 3, w=1 + place % 3 // 2)
    data = data.assign(shift=rng.normal(0, 0.2, count), size=rng.uniform(0.7, 1.5, count))
    scale = np.exp(3.5 + 0.3 * data.x + 0.4 * np.sin(data.batch * 2)) / (data.stress - 2)
    data = data.assign(y=2 + np.floor(scale * rng.weibull(2, count)), failed=place % 5 != 2)
    data["high"] = np.where(data.failed, data.y + 2 * (place % 4 == 0), np.inf)
    return data.assign(start=1.0 * (place % 3 == 1), watch=data.y + 9, chance=1 + place % 7)


def keywords_of(features):
    keywords = {"rounding": "down"}
    for feature in features:
        keywords |= KEYWORDS[feature]
    if "exposure" in keywords and COUNT_MODEL not in features:
        keywords.setdefault("parametrization", "scale")
    if "upper" in keywords and "event=" not in features:
        keywords.pop("event", None)
    return keywords


def table_of(features):
    data = units()
    if {"zero_formula=", "hurdle="} & set(features):
        data.loc[(data.id % 6 == 0) & data.failed, ["y", "high"]] = 0
    if "cutoff=" in features:  # a cure shows only in rows without one
        data["watch"] = data.watch.where(data.id % 2 == 0, np.inf)
    return data


def build(features, lower=LOWER):
    data, keywords = table_of(features), keywords_of(features)
    if "unit" in keywords:
        first = data.assign(y=FIRST_SPELL, failed=False, high=np.inf)
        first = first.assign(x=data.x - lower, stress=data.stress - lower, start=0)
        data = pd.concat([first, data.assign(start=FIRST_SPELL)], ignore_index=True)
    model = TwoWeibulls if OWN_COMPONENT in features else bsm.DiscreteWeibull
    if COUNT_MODEL in features:
        model = TwoCounts if OWN_COMPONENT in features else bsm.NegativeBinomial
    return model.from_formula("y ~ x", data, **keywords)


def scale_at_mean(mean, shape):
    """Solve sum of exp(-(k / scale) ** shape) = mean by Newton's method, term by term."""
    if mean.size > 5000 and not np.ndim(shape):  # a spline through fewer means is as good
        logs = np.linspace(np.log(mean.min()), np.log(mean.max()), 400)
        scales = scale_at_mean(np.exp(logs).reshape(20, 20).T, shape).T.ravel()
        return np.exp(interpolate.CubicSpline(logs, np.log(scales))(np.log(mean)))
    scale, terms = mean + 0.5 + 0 * shape, np.arange(1, 12 * mean.max())[:, None, None]
    for _ in range(6):
        for row in range(mean.shape[1]):
            own, power = scale[:, row], (shape + 0 * mean[0])[row]
            z = (terms[: int(12 * own.max()), 0] / own) ** power
            own -= (np.exp(-z).sum(0) - mean[:, row]) * own / (power * z * np.exp(-z)).sum(0)
    return scale


def loglike(features, p):
    """Return the log-likelihood at the labelled params, with nodes of any effect along axis 0."""
    d, k = table_of(features), keywords_of(features)
    step, up = k.get("resolution", 1), k["rounding"] == "up"
    z, has_effect = d.z.to_numpy(), "groups" in k or "random_limit" in k
    nodes, weights = (SCORES[:, None], WEIGHTS) if has_effect else (np.zeros((1, 1)), np.ones(1))

    effects = p.get("group_sd", 0) * nodes
    if "re_formula" in k:
        first, second = (each.reshape(-1, 1) for each in np.meshgrid(PAIRED, PAIRED))
        weights, rho = special.softmax(-(first**2 + second**2) / 2).ravel(), p["group_corr"]
        effects = p["group_sd"] * first + p["slope_sd"] * z * (
            rho * first + (1 - rho**2) ** 0.5 * second
        )

    def linear(name, link):
        return p[f"{link}_{name}:Intercept"] + p.get(f"{link}_{name}:z", 0) * z

    def scale(lower, shape, delta=0):
        eta = p["Intercept"] + p["x"] * (d.x - lower) + d["shift"] * ("offset" in k) + delta
        eta = (eta + np.log(d["size"]) * ("exposure" in k)).to_numpy() + effects
        if k.get("parametrization") == "mean" and COUNT_MODEL not in features:
            return scale_at_mean(np.exp(eta) / step, shape) * step
        if "fatigue_limit" not in k:
            return np.exp(eta)
        excess = d.stress.to_numpy() - lower - p["limit"] * np.exp(p.get("limit_sd", 0) * nodes)
        return np.exp(eta) * np.maximum(excess, 1e-300) ** p["log(stress - limit)"]

    name = "alpha" if COUNT_MODEL in features else "shape"
    shape = p[name] if name in p else np.exp(linear(name, "log"))
    populations = [(shape, (scale(LOWER * ("unit" in k), shape), scale(0, shape)))]
    if "mixture_formula" in k:
        delta = p["log_low:Intercept"] + p["log_low:x"] * d.x
        populations.append((p[f"low_{name}"], [scale(0, p[f"low_{name}"], delta)] * 2))

    def one(t, shape, scales):
        early = np.minimum(t, FIRST_SPELL) if "unit" in k else 0
        if COUNT_MODEL in features:
            return stats.nbinom.sf(t - 1, 1 / shape, 1 / (1 + shape * scales[1]))
        return stats.weibull_min.sf(early / scales[0] + (t - early) / scales[1], shape)

    def body(t):
        alive, *others = (one(t, *each) for each in populations)
        for low in others:
            alive = alive + special.expit(linear("low", "logit")) * (low - alive)
        if "logit_weak" in p:
            weak = stats.weibull_min.sf(t, p["weak_shape"], scale=p["weak_scale"])
            alive = alive + special.expit(p["logit_weak"]) * (weak - alive)
        cure = special.expit(linear("cure", "logit")) if "cure_formula" in k else 0
        return np.where(t == np.inf, 0, cure + (1 - cure) * alive)

    def at_least(s):
        """Return P(S >= s)."""
        s = np.asarray(s, float) + 0 * z
        alive = body(np.maximum(s - step * up, 0))
        if "logit_zero:Intercept" in p:
            seen = body(step + 0 * z) if k.get("hurdle") and not up else 1
            alive = alive / np.maximum(seen, 1e-300)
            alive = np.where(s > 0, special.expit(-linear("zero", "logit")) * alive, 1)
        return alive if "groups" in k else weights @ alive

    high = d.high if "upper" in k else np.where(d.failed | ("event" not in k), d.y, np.inf)
    cutoff = d.watch if "cutoff" in k else np.inf
    entry = d.start * ("entry" in k and "unit" not in k)
    low, entry = d.y + step * up * (high > d.y), entry + step * up * (entry > 0)
    chances = at_least(low) - at_least(np.minimum(high, cutoff) + step)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(chances / (at_least(entry) - at_least(cutoff + step)))
    counts = d.w.to_numpy() if "freq_weights" in k else np.ones(len(d))
    logs = logs * (d.chance.to_numpy() / d.chance.mean() if "sampling_weights" in k else counts)
    if "groups" not in k:
        return logs.sum()
    by_group = np.add.reduceat(
        np.where(np.isfinite(logs), logs, -np.inf), np.arange(0, len(d), 6), axis=1
    )
    return special.logsumexp(by_group, axis=0, b=weights[:, None]).sum()
