"""The data and the models behind every release's archives. They use the public interface alone."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula
from numpy import log1p  # noqa: F401

import bsd_statsmodels as bsm

HERE = Path(__file__).parent
FAMILIES = {
    "bs": "DiscreteBS",
    "weibull": "DiscreteWeibull",
    "gamma": "DiscreteGamma",
    "lognormal": "DiscreteLogNormal",
    "logt": "DiscreteLogT",
    "logpe": "DiscreteLogPE",
}
FIXED = {"logt": {"df": 5}, "logpe": {"power": 2.5}}
KNOTS, SETTINGS = [0.0], {"knot": 0.25, "owner": "lab"}
BLOCK = pd.DataFrame({"load": [1.0, 3.0, 2.0], "hours": [7, 2, 4]})
_ROWS = {"event": "failed", "entry": "entry", "offset": "shift", "exposure": "size"}
_LIMIT = {"fatigue_limit": "stress", "event": "broke"}
#: Between them, these use every keyword. They are listed by the format that first saved them.
SETUPS_BY_FORMAT = {
    1: {
        "terms": ("y ~ bs(x, knots=KNOTS, degree=2) + C(g, Sum) + center(z) + squash(shift)", {}),
        "censored": ("seen ~ x + g", _ROWS | {"parametrization": "scale"}),
        "intervals": ("low ~ x", {"upper": "high", "freq_weights": "w", "shape_formula": "~ z"}),
        "subset": ("y ~ standardize(x) + g", {"drop_cols": ["g[T.b]"], "missing": "drop"}),
        "arrays": (None, {"offset": 0.5, "hasconst": True}),
    },
    3: {
        "zero": ("visits ~ x", {"zero_formula": "~ z"}),
        "hurdle": ("visits ~ x", {"hurdle": True, "freq_weights": "w"}),
        "cure": ("watched ~ x", {"cure_formula": "~ z", "event": "ended"}),
        "groups": ("alike ~ x", {"groups": "batch"}),
        "hurdle in groups": ("visits ~ x", {"groups": "batch", "hurdle": True}),
        "constrained": ("seen ~ x + z", {"event": "failed", "entry": "entry"}),
        "levels": ("y ~ x + C(rig)", {}),
    },
    4: {
        "exact": ("hours ~ x", {"resolution": 0, "event": "failed", "shape_formula": "~ z"}),
        "tenths": ("tenths ~ x", {"resolution": 0.1, "freq_weights": "w"}),
        "inspected": ("low ~ x", {"upper": "found", "rounding": "up"}),
        "cut off": ("y ~ x", {"cutoff": "watch", "entry": "since"}),
        "dead on arrival": ("visits ~ x", {"rounding": "up", "hurdle": True}),
        "exact cure": ("watched ~ x", {"resolution": 0, "cure_formula": "~ z", "event": "ended"}),
        "exact batches": ("alike ~ x", {"resolution": 0, "groups": "batch"}),
        "limit": ("cycles ~ 1", _LIMIT),
        "random limit": ("cycles ~ 1", _LIMIT | {"random_limit": True, "resolution": 0}),
    },
    5: {
        "survey": ("y ~ x + g", {"sampling_weights": "size"}),
        "two shares": ("idle ~ x", {"zero_formula": "~ 1", "cure_formula": "~ z", "event": "over"}),
        "spells": ("stop ~ np.log(load)", {"unit": "id", "event": "last", "resolution": 0}),
        "edge": ("seen ~ x + g", {"event": "unless_b", "rounding": "down"}),
    },
    6: {
        "rates": ("visits ~ x + g", {"exposure": "size", "parametrization": "mean"}),
        "nested": ("alike ~ x", {"groups": "batch/rig"}),
        "strata": ("y ~ x", {"sampling_weights": "size"}),
        "empty cell": ("y ~ g * site", {}),
        "names": ("y ~ I(x > SETTINGS['knot']) + log1p(size)", {}),
        "counts": ("visits ~ x + g", {"exposure": "size"}),
        "counts with zeros": ("visits ~ x", {"zero_formula": "~ z", "groups": "batch"}),
        "nb1": ("visits ~ x", {"loglike_method": "nb1", "shape_formula": "~ z"}),
    },
}
SETUPS = {name: setup for own in SETUPS_BY_FORMAT.values() for name, setup in own.items()}
_OPTIONS = {
    "censored": {"cov_type": "cluster", "cov_kwds": {"groups": "lot"}},
    "intervals": {"cov_type": "HC1"},
    "subset": {"method": "bfgs", "cov_type": "HAC", "cov_kwds": {"maxlags": 2}, "use_t": True},
    "arrays": {"cov_type": "HC0"},
    "edge": {"warn_convergence": False},
    "strata": {"cov_type": "cluster", "cov_kwds": {"groups": "batch", "strata": "site"}},
}


def specimens():
    return pd.read_csv(HERE / "specimens.csv", index_col="unit")


def table():
    """Return the specimens in batches, with zeros, cures, a fatigue test and two modes."""
    data = specimens()
    place = np.arange(len(data))
    batch, immune, idle = place % 8, place % 4 == 1, place % 6 == 0
    alike, watched = data.y * np.exp(0.25 * (batch - 3.5)), data.y.where(~immune, 400)
    stress, limit = 260.0 + 30 * (place % 5), 230 * np.exp(0.05 * data.z)
    scatter = (data.y / np.exp(0.4 * data.x) / 25) ** 0.5
    cycles = np.ceil(3e6 * np.maximum(stress - limit, 1) ** -2 * scatter)
    return data.assign(
        batch=[f"lot {number}" for number in batch],
        rig=place % 24,
        lot=data.index % 15,
        site=np.where(batch < 4, "north", "south"),
        filled=(batch < 4) | (data.g != "c"),
        alike=np.floor(alike),
        visits=np.floor(alike / 4).where(place % 5 > 0, 0),
        watched=watched,
        ended=~immune,
        idle=watched.where(~idle, 0),
        over=~immune | idle,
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
        unless_b=(data.failed == 1) & (data.g != "b"),
        load=2.0,
    )


def spells():
    """Return the specimens as a step test, whose load rises at 12 hours."""
    data = table().reset_index(names="id")
    early = data.assign(stop=data.hours.clip(upper=12), load=1.0 + data.id % 2)
    late = data[data.hours > 12].assign(stop=data.hours, load=3.0)
    both = pd.concat([early, late], ignore_index=True)
    return both.assign(last=(both.stop == both.hours) & (both.failed == 1))


@contextlib.contextmanager
def formula_engine(name):
    options = getattr(statsmodels.formula, "options", None)
    if options is None:
        yield
        return
    before, options.formula_engine = options.formula_engine, name
    try:
        yield
    finally:
        options.formula_engine = before


def squash(values):
    return np.tanh(values)


def designs(data):
    ones = np.ones(len(data))
    return np.column_stack([ones, data.x]), np.column_stack([ones, data.z])


def build(family, setup):
    formula, keywords = SETUPS[setup]
    data, keywords = spells() if setup == "spells" else table(), keywords | FIXED.get(family, {})
    if setup == "arrays":
        exog, shape = designs(data)
        return getattr(bsm, FAMILIES[family])(data.y.to_numpy(), exog, exog_shape=shape, **keywords)
    if setup == "levels":  # enough rows for the factor to be saved as codes
        data = data.iloc[np.tile(np.arange(len(data)), 140)][["y", "x", "rig"]]
    if setup == "subset":
        data = data.assign(x=data.x.mask(data.index % 10 == 0))
    subset = {"subset": data.get("z", 0) > -0.8, "empty cell": data.get("filled")}.get(setup)
    from_formula = getattr(bsm, family, None) or getattr(bsm, f"discrete_{family}")
    return from_formula(formula, data, subset, **{"rounding": "down"} | keywords)


def fit(family, setup):
    model = build(family, setup)
    if setup == "constrained":
        return model.fit_constrained("x = 2 * z")
    return model.fit(**_OPTIONS.get(setup, {}))


def modes(family):
    data, keywords = table(), {"resolution": 0} | FIXED.get(family, {})
    wear = getattr(bsm, f"discrete_{family}")("hours ~ x", data, event="wear", **keywords)
    surge = bsm.discrete_weibull("hours ~ 1", data, event="surge", resolution=0)
    return bsm.combine_modes({"wear": wear.fit(), "surge": surge.fit()})


def plan(family):
    guesses = [np.log(1e6), -2, {"weibull": 2, "gamma": 4}.get(family, 0.5)]
    model, design = getattr(bsm, FAMILIES[family]), {"volts": [20.0, 40.0, 60.0]}
    keywords = FIXED.get(family, {})
    return bsm.plan_study("~ np.log(volts)", design, guesses, model, 20, 1000, **keywords)
