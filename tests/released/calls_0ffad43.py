"""The calls that commit 0ffad43 added to the API reference, beside those of ``released_calls``."""

import numpy as np
import released_calls as earlier
from released_calls import FAMILIES, FIXED, members, specimens

import bsd_statsmodels as bsm

SETUPS = ("zero", "hurdle", "cure", "groups", "hurdle in groups", "constrained", "levels")
#: Families whose integrals over groups are quick enough to repeat every call on.
QUICK = ("bs", "weibull")


def table():
    """Return the specimens with batches, extra zeros, and units that never fail."""
    data = specimens()
    place = np.arange(len(data))
    batch, idle, immune = place % 8, place % 5 == 0, place % 4 == 1
    return data.assign(
        batch=[f"lot {number}" for number in batch],
        rig=place % 24,
        alike=np.floor(data.y * np.exp(0.25 * (batch - 3.5))),
        visits=np.floor(data.y * np.exp(0.25 * (batch - 3.5)) / 4).where(~idle, 0),
        watched=data.y.where(~immune, 400),
        ended=~immune,
    )


def fit(family, setup):
    """Fit one of the models, which between them use every keyword that the release added."""
    if setup in earlier.SETUPS:
        return earlier.fit(family, setup)
    formula, keywords = {
        "zero": ("visits ~ x", {"zero_formula": "~ z"}),
        "hurdle": ("visits ~ x", {"hurdle": True, "freq_weights": "w"}),
        "cure": ("watched ~ x", {"cure_formula": "~ z", "event": "ended"}),
        "groups": ("alike ~ x", {"groups": "batch"}),
        "hurdle in groups": ("visits ~ x", {"groups": "batch", "hurdle": True}),
        "constrained": ("seen ~ x + z", {"event": "failed", "entry": "entry"}),
        "levels": ("y ~ x + C(rig)", {}),
    }[setup]
    data, build = table(), getattr(bsm, f"discrete_{family}")
    if setup == "levels":  # enough rows for the factor to be saved as codes
        data = data.iloc[np.tile(np.arange(len(data)), 140)][["y", "x", "rig"]]
    model = build(formula, data, **keywords, **FIXED.get(family, {}))
    return model.fit_constrained("x = 2 * z") if setup == "constrained" else model.fit()


def estimates(res, setup):
    """Return what any results give, with or without their rows."""
    if setup in earlier.SETUPS:
        return earlier.estimates(res, setup)
    new = table()[1:4]
    return members(res, "params bse llf aic bic nobs llnull df_model df_resid converged") | {
        "cov_params": res.cov_params(),
        "life_ratios": res.life_ratios(),
        "predict": res.predict(new, part="main"),
        "cdf": res.get_prediction(new, which="cdf", y_values=[5, 30]).summary_frame(),
        "quantile": res.get_prediction(new, which="quantile", q=0.3).summary_frame(method="wald"),
    }


def reference_calls(family):
    """Return the answer to every added call, for one family."""
    data, res = table(), fit(family, "censored")
    new, base = data[1:4], data[4:5]
    tenth = res.get_prediction(new[:1], which="quantile", q=0.1)
    chance = res.get_prediction(new[:1], which="sf", y_values=20)
    out = {
        "constraints": members(fit(family, "constrained").constraints, "coefs constants"),
        "notes": res.notes,
        "restricted_mean": res.predict(new, which="restricted_mean", y_values=40),
        "own y": res.predict(new, which="cdf", y_values="y"),
        "profile": chance.summary_frame(0.1, "profile"),
        "profile lower": tenth.conf_int(method="profile", side="lower"),
        "calibrated": chance.summary_frame(0.2, n_sim=9, rng=1),
        "calibrated parameters": fit(family, "arrays").profile_conf_int(0.2, 9, 1),
        "new unit": res.get_prediction(new, which="median").conf_int(0.2, n_sim=9, rng=1, obs=True),
        "ratio": res.get_contrast(new, base, "median").summary_frame(),
        "difference": res.get_contrast(new, base, "sf", "difference", True, y_values=20).se,
        "solve_for": res.solve_for("x", 15, 0.3, {"g": "b"}, side="lower"),
        "forecast": res.forecast([5, 20], 0.2, 19, 1),
        "forecast expected": res.forecast([5, 20], 0.2, 9, 1).expected,
        "evaluate": members(res.evaluate(data[::4]), "llf loglikeobs concordance nobs"),
        "evaluate residuals": res.evaluate(data[::4], rng=1).resid_quantile,
        "get_probability": res.get_probability()[["fitted", "running"]][::6],
        "get_probability observed": res.get_probability().observed[::3],
        "get_probability band": res.get_probability(alpha=0.1)[["ci_lower", "ci_upper"]][::6],
        "get_survival by": res.get_survival("g")[::25],
        "get_hazard": res.get_hazard()[::10],
    }
    for setup in ("zero", "hurdle", "cure"):
        shared = fit(family, setup)
        out[f"{setup} share"] = shared.get_prediction(new, which="share").summary_frame()
        out[f"{setup} distribution"] = shared.get_distribution(new).cdf(10)
        out[f"{setup} model"] = members(
            shared.model, "exog_zero exog_cure zero_formula cure_formula hurdle groups"
        )
    if family in QUICK:
        grouped, plain = fit(family, "groups"), getattr(bsm, f"discrete_{family}")
        out["random_effects"] = grouped.random_effects
        out["groups"] = grouped.model.groups
        out["in groups"] = grouped.get_prediction(new, groups="batch").summary_frame()
        out["groups loglikeobs"] = grouped.model.loglikeobs(grouped.params)
        out["groups lr_test"] = bsm.lr_test(plain("alike ~ x", data).fit(), grouped)
        out["by variable"] = res.get_margeff(by="variable", entry=3).summary_frame()
        out["main effects"] = fit(family, "cure").get_margeff(part="main").summary_frame()
    return out


def on_a_multiindex():
    """Return answers for a frame whose rows have two labels each."""
    data = table().set_index(["batch", table().index], drop=False)
    res = bsm.discrete_bs("seen ~ x + g", data, event="failed").fit()
    return {
        "params": res.params,
        "fittedvalues": res.fittedvalues[:4],
        "predict": res.predict(data[1:4], which="quantile", q=[0.1, 0.5]),
        "get_prediction": res.get_prediction(data[1:4]).summary_frame(),
        "resid_cox_snell": res.resid_cox_snell[:4],
        "get_influence": res.get_influence(refit=False).summary_frame()[:4],
    }


def distributions():
    """Return means over many random draws, each with its Monte Carlo error."""
    res, count = fit("weibull", "groups"), 2000
    plain = fit("bs", "arrays")
    draws = {
        "simulate": np.log1p(fit("bs", "zero").simulate(count, 1).to_numpy().T[:, :5]),
        "simulate groups": np.log1p(res.simulate(count, 1).to_numpy().T[:, :5]),
        "rvs": bsm.bsd.rvs(0.5, 1000, size=(count, 1), rng=1),
        "bootstrap rows": plain.bootstrap(count, rng=1).params,
        "bootstrap parametric": plain.bootstrap(count, "parametric", rng=1).params,
        "residuals": np.array([plain.get_residuals(rng=seed)[:5] for seed in range(200)]),
    }
    return with_errors(draws)


def with_errors(draws):
    out = {}
    for name, values in draws.items():
        both = np.hstack([values, (values - values.mean(axis=0)) ** 2])
        out[name] = {"mean": both.mean(axis=0), "error": both.std(axis=0) / np.sqrt(len(both))}
    return out


def objects():
    """Return everything besides results that a user may have pickled."""
    new, plain, cure, grouped = table()[1:4], *(fit("bs", s) for s in ("terms", "cure", "groups"))
    return earlier.objects() | {
        "added model": fit("weibull", "hurdle in groups").model,
        "added contrast": plain.get_contrast(new, new[:1], "median"),
        "added share": cure.get_prediction(new, which="share"),
        "added probability": plain.get_prediction(new, which="sf", y_values=20),
        "added evaluation": plain.evaluate(new),
        "added pairwise": fit("bs", "censored").t_test_pairwise("g"),
        "added influence": grouped.get_influence(refit=False),
        "distribution cure": cure.get_distribution(new),
        "distribution entry": plain.get_distribution(new, entry=3),
        "distribution hurdle in groups": fit("bs", "hurdle in groups").get_distribution(new),
        "distribution fitted groups": grouped.get_distribution(new, groups="batch"),
    }


def read_object(name, thing):
    """Return what a user would ask of one of :func:`objects`."""
    if not name.startswith("added"):
        return earlier.read_object(name, thing)
    readers = {
        "added model": lambda: thing.fit().params,
        "added evaluation": lambda: members(thing, "llf loglikeobs resid_quantile concordance"),
        "added pairwise": lambda: [thing.result_frame, thing.contrasts, thing.contrast_labels],
    }
    return readers.get(name, lambda: thing.summary_frame())()


def public_things():
    """Return the package, and one of each kind of object that it hands out."""
    added = {name: thing for name, thing in objects().items() if name.startswith("added")}
    return earlier.public_things() | added | {"grouped results": fit("bs", "groups")}


def saved_cases():
    """Yield the family, setup and formula engine of every saved file."""
    for family in FAMILIES:
        setups = [s for s in SETUPS if family in QUICK or not ("groups" in s or s == "levels")]
        yield from ((family, setup, "patsy") for setup in setups)
    yield from (("logt", setup, "patsy") for setup in ("groups", *earlier.SETUPS))
    yield from (("bs", setup, "formulaic") for setup in (*SETUPS, *earlier.SETUPS))
