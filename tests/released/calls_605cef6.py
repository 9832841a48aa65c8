"""The calls that commit 605cef6 added to the API reference, beside the earlier releases'."""

import calls_0ffad43 as earlier
import numpy as np
import released_calls as first
from released_calls import FAMILIES, FIXED, members

import bsd_statsmodels as bsm

#: Between them, these use every keyword that the release added.
SETUPS = {
    "exact": ("hours ~ x", {"resolution": 0, "event": "failed", "shape_formula": "~ z"}),
    "tenths": ("tenths ~ x", {"resolution": 0.1, "freq_weights": "w"}),
    "inspected": ("low ~ x", {"upper": "found", "rounding": "up"}),
    "cut off": ("y ~ x", {"cutoff": "watch", "entry": "since"}),
    "dead on arrival": ("visits ~ x", {"rounding": "up", "hurdle": True}),
    "exact cure": ("watched ~ x", {"resolution": 0, "cure_formula": "~ z", "event": "ended"}),
    "exact batches": ("alike ~ x", {"resolution": 0, "groups": "batch"}),
    "limit": ("cycles ~ 1", {"fatigue_limit": "stress", "event": "broke"}),
    "random limit": (
        "cycles ~ 1",
        {"fatigue_limit": "stress", "random_limit": True, "event": "broke", "resolution": 0},
    ),
}
INTEGRATED = ("exact batches", "random limit")


def table():
    """Return the specimens as they might be recorded, with a fatigue test and two modes."""
    data = earlier.table()
    place = np.arange(len(data))
    stress = 260.0 + 30 * (place % 5)
    limit = 230 * np.exp(0.05 * data.z)
    scatter = (data.y / np.exp(0.4 * data.x) / 25) ** 0.5
    cycles = np.ceil(3e6 * np.maximum(stress - limit, 1) ** -2 * scatter)
    return data.assign(
        hours=data.seen + 0.37,
        tenths=data.y / 10,
        found=data.high + 1,
        watch=data.y + 20 + 10 * (place % 7),
        since=np.minimum(data.entry, data.y),
        stress=stress,
        cycles=cycles.clip(upper=5000),
        broke=cycles < 5000,
        wear=(data.failed == 1) & (place % 3 > 0),
        surge=(data.failed == 1) & (place % 3 == 0),
    )


def fit(family, setup):
    if setup not in SETUPS:
        return earlier.fit(family, setup)
    formula, keywords = SETUPS[setup]
    build = getattr(bsm, f"discrete_{family}")
    return build(formula, table(), **keywords, **FIXED.get(family, {})).fit()


def modes(family):
    data, keywords = table(), {"resolution": 0} | FIXED.get(family, {})
    wear = getattr(bsm, f"discrete_{family}")("hours ~ x", data, event="wear", **keywords)
    surge = bsm.discrete_weibull("hours ~ 1", data, event="surge", resolution=0)
    return bsm.combine_modes({"wear": wear.fit(), "surge": surge.fit()})


def estimates(res, setup):
    """Return what any results give, with or without their rows."""
    if setup not in SETUPS:
        return earlier.estimates(res, setup)
    new, ages = table()[1:4], [300, 900] if "limit" in setup else [2, 20]
    return members(res, "params bse llf aic bic nobs llnull df_model df_resid converged") | {
        "cov_params": res.cov_params(),
        "reading": members(res.model, "resolution rounding random_limit"),
        "predict": res.predict(new, which="median"),
        "cdf": res.get_prediction(new, which="cdf", y_values=ages).summary_frame(),
        "quantile": res.get_prediction(new, which="quantile", q=0.3).summary_frame(method="wald"),
    }


def reference_calls(family):
    """Return the answer to every added call, for one family."""
    new, exact, limit, both = (
        table()[1:4],
        *(fit(family, s) for s in ("exact", "limit")),
        modes(family),
    )
    life, in_tenths = exact.get_distribution(new[:1]), fit(family, "tenths").get_distribution(new)
    shape = (0.5, *FIXED[family].values()) if family in FIXED else 0.5
    return {
        "pdf": exact.predict(new, which="pdf", y_values=[10.5, 30]),
        "rate": exact.get_prediction(new, which="hazard", y_values=20).se,
        "exact distribution": [life.pdf(20), life.hazard(20), life.ppf(0.1), life.expect(ub=30)],
        "distribution in tenths": [in_tenths.pmf(2.1), in_tenths.ppf(0.3)],
        "cutoff": fit(family, "cut off").model.cutoff,
        "stress": limit.model.fatigue_limit,
        "solve_for": limit.solve_for("stress", [1000, np.inf], side="lower"),
        "lines at": exact.get_probability(at={"x": [0.0, 1.0]}).fitted[-3:],
        "zero_failure_bound": bsm.zero_failure_bound(
            [500, 1000], shape=shape, freq_weights=[10, 5], model=getattr(bsm, FAMILIES[family])
        ),
        "modes": members(both, "llf aic") | {"names": list(both.modes)},
        "modes predict": both.predict(new, which="sf", y_values=[10, 30]),
        "modes incidence": both.predict(new, which="incidence", mode="wear", y_values=30),
        "modes quantile": both.get_prediction(new[:1], which="quantile", q=0.1).summary_frame(
            method="profile"
        ),
        "modes forecast": both.forecast([5, 20], 0.2, 9, 1, mode="surge").expected,
        "modes get_incidence": both.get_incidence()[::40],
        "modes get_probability": both.get_probability().fitted[::20],
    }


def distributions():
    """Return means over many random draws, each with its Monte Carlo error."""
    draws = {setup: fit("bs", setup).simulate(2000, 1).to_numpy().T[:, :5] for setup in SETUPS}
    return earlier.with_errors({name: np.log1p(d.clip(max=1e4)) for name, d in draws.items()})


def objects():
    """Return everything besides results that a user may have pickled."""
    new, exact, both = table()[1:4], fit("bs", "exact"), modes("bs")
    frozen = {f"distribution {s}": fit("bs", s).get_distribution(new) for s in SETUPS}
    own_batch = fit("bs", "exact batches").get_distribution(new, groups="batch")
    return (
        earlier.objects()
        | frozen
        | {
            "distribution exact fitted batches": own_batch,
            "distribution failing": fit("bs", "random limit").get_distribution(new, part="main"),
            "distribution shortest": exact.get_distribution(new).order_statistic(1, 4),
            "added density": exact.get_prediction(new, which="pdf", y_values=20),
            "added below the limit": fit("bs", "limit").get_prediction(new, which="scale"),
            "added life under modes": both.get_prediction(new, which="sf", y_values=20),
            "combined modes": both,
        }
    )


def read_object(name, thing):
    """Return what a user would ask of one of :func:`objects`."""
    if name == "combined modes":
        return [thing.llf, thing.get_prediction(table()[1:4], which="median").se]
    if name in ("distribution limit", "distribution random limit", "distribution failing"):
        return [thing.cdf(500), thing.ppf(0.3), thing.hazard(500)]
    return earlier.read_object(name, thing)


def public_things():
    """Return the package, and one of each kind of object that it hands out."""
    exact, tenths = (fit("bs", s).get_distribution(table()[1:4]) for s in ("exact", "tenths"))
    added = {"modes": modes("bs"), "exact distribution": exact, "distribution in steps": tenths}
    return earlier.public_things() | added | {"limit model": fit("bs", "limit").model}


def saved_cases():
    """Yield the family, setup and formula engine of every saved file."""
    for family in FAMILIES:
        setups = [s for s in SETUPS if family in earlier.QUICK or s not in INTEGRATED]
        yield from ((family, setup, "patsy") for setup in setups)
    yield from (("bs", setup, "patsy") for setup in (*earlier.SETUPS, *first.SETUPS))
    yield from (("bs", setup, "formulaic") for setup in ("exact", "limit", "terms"))
