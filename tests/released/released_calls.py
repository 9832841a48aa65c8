"""The calls that every release has had, since commit 2be3a94.

``record.py`` ran them on each released commit, and ``test_releases.py`` runs them on today's code.
They use the public interface alone.
"""

import contextlib
import inspect
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula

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
SETUPS = ("terms", "censored", "intervals", "subset", "arrays")
ENGINES = ("patsy", "formulaic")


def specimens():
    return pd.read_csv(HERE / "specimens.csv", index_col="unit")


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


def fit(family, setup):
    """Fit one of five models, which between them use every keyword and covariance type."""
    model, data, fixed = getattr(bsm, FAMILIES[family]), specimens(), FIXED.get(family, {})
    knots = [0.0]  # noqa: F841
    if setup == "terms":
        formula = "y ~ bs(x, knots=knots, degree=2) + C(g, Sum) + center(z) + squash(shift)"
        return model.from_formula(formula, data).fit()
    if setup == "censored":
        keywords = {"event": "failed", "entry": "entry", "offset": "shift", "exposure": "size"}
        built = model.from_formula("seen ~ x + g", data, **keywords, **fixed)
        return built.fit(cov_type="cluster", cov_kwds={"groups": data.index % 15})
    if setup == "intervals":
        keywords = {"upper": "high", "freq_weights": "w", "shape_formula": "~ z"}
        return model.from_formula("low ~ x", data, **keywords, **fixed).fit(cov_type="HC1")
    if setup == "subset":
        gappy = data.assign(x=data.x.mask(data.index % 10 == 0))
        built = model.from_formula(
            "y ~ standardize(x) + g", gappy, data.z > -0.8, ["g[T.b]"], missing="drop", **fixed
        )
        return built.fit(method="bfgs", cov_type="HAC", cov_kwds={"maxlags": 2}, use_t=True)
    exog, shape = designs(data)
    built = model(data.y.to_numpy(), exog, exog_shape=shape, offset=0.5, hasconst=True, **fixed)
    return built.fit(cov_type="HC0")


def designs(data):
    ones = np.ones(len(data))
    return np.column_stack([ones, data.x]), np.column_stack([ones, data.z])


def new_rows(setup):
    rows = specimens()[1:4]
    if setup != "arrays":
        return {"exog": rows}
    exog, shape = designs(rows)
    return {"exog": exog, "exog_shape": shape}


def estimates(res, setup):
    """Return what any results give, with or without their rows."""
    new, size = new_rows(setup), len(res.params)
    names = """params bse tvalues pvalues llf aic bic nobs llnull llr llr_pvalue prsquared df_model
        df_resid converged cov_type use_t"""
    return {name: getattr(res, name) for name in names.split()} | {
        "names": res.model.exog_names,
        "cov_params": res.cov_params(),
        "conf_int": res.conf_int(0.1),
        "wald_test": res.wald_test(np.eye(size)[1:2]).pvalue,
        "predict": res.predict(**new),
        "sf": res.get_prediction(**new, which="sf", y_values=[5, 30]).summary_frame(),
        "quantile": res.get_prediction(**new, which="quantile", q=0.1).summary_frame(),
    }


def by_row(res):
    """Return what only results with their rows give."""
    return {
        "loglike": res.model.loglike(res.params),
        "resid_quantile": np.asarray(res.resid_quantile)[:8],
        "resid_cox_snell": np.asarray(res.resid_cox_snell)[:8],
        "scale": np.asarray(res.predict(which="scale"))[:8],
    }


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def _without_clock(text):
    return [line for line in text.splitlines() if "Date:" not in line and "Time:" not in line]


def reference_calls(family):
    """Return the answer to every call in the API reference, for one family."""
    data, fixed = specimens(), FIXED.get(family, {})
    build, new = getattr(bsm, f"discrete_{family}"), data[1:4]
    res = build("y ~ x + g", data, **fixed).fit()
    censored = fit(family, "censored")
    model, away = res.model, res.params.to_numpy() * 1.02
    out = members(
        res,
        """df_modelwc lnalpha lnalpha_std_err cov_params_default normalized_cov_params scale covjac
        bsejac covjhj bsejhj im_ratio hessv score_obsv fittedvalues resid resid_response
        resid_pearson method""",
    )
    out |= members(
        censored.model,
        """endog exog event upper entry freq_weights offset exposure exog_shape endog_names formula
        shape_formula nparams k_extra k_constant loglike_method""",
    )
    for name in ("loglike", "nloglike", "score", "hessian", "information"):
        out[name] = getattr(model, name)(away)
    for name in ("loglikeobs", "nloglikeobs", "score_obs"):
        out[name] = getattr(model, name)(away)[:5]
    out["model.predict"] = model.predict(away, model.exog[:3], which="median")
    out["model.get_distribution"] = model.get_distribution(away, model.exog[:3]).cdf(20)
    out["summary"] = _without_clock(res.summary().as_text())
    out["summary.as_csv"] = res.summary().tables[1].as_csv()
    out["summary.as_html"] = res.summary().tables[1].as_html().split()
    out["summary2"] = res.summary2().tables[1]
    out["info_criteria"] = [res.info_criteria(crit) for crit in ("aic", "bic", "tic")]
    out["t_test"] = res.t_test("x = 0.3").summary_frame()
    out["f_test"] = res.f_test("x = 0, g[T.b] = 0").pvalue
    out["wald_test_terms"] = res.wald_test_terms().table
    out["t_test_pairwise"] = res.t_test_pairwise("g").result_frame
    out["score_test"] = res.score_test(data.z)
    out["profile_conf_int"] = build("y ~ 1", data, **fixed).fit().profile_conf_int(0.1)
    for method in ("rows", "parametric"):
        out[f"bootstrap {method}"] = res.bootstrap(9, method, rng=1).summary_frame()
    for which in ("mean", "median", "var", "scale", "linear"):
        out[f"predict {which}"] = res.predict(new, which=which)
    for which in ("prob", "sf", "hazard"):
        out[f"predict {which}"] = res.predict(new, which=which, y_values=[4, 25], entry=3)
    out["get_prediction"] = res.get_prediction(new, which="scale").summary_frame(0.1)
    average = res.get_prediction(which="sf", y_values=20, average=True)
    out["get_prediction average"] = average.summary_frame()
    out["get_distribution"] = res.get_distribution(new).ppf(0.3)
    if family not in ("logt", "logpe"):
        out["get_margeff"] = res.get_margeff(dummy=True).summary_frame()
        out["get_margeff eyex"] = res.get_margeff("mean", "eyex").summary_frame()
    out["simulate"] = censored.simulate(2, rng=1)
    kinds = ("quantile", "cox_snell", "cox_snell_randomized", "martingale", "deviance")
    for kind in kinds:
        out[f"get_residuals {kind}"] = censored.get_residuals(kind, rng=2)[:8]
    out["envelope"] = censored.envelope("quantile", 19, 0.9, 1)[::8]
    out["envelope simultaneous"] = res.envelope("cox_snell", 19, rng=1, band="simultaneous")[::8]
    out["envelope censored theoretical"] = censored.envelope("cox_snell", 9, 0.8, 1).theoretical
    out["test_fit"] = res.test_fit(9, rng=1).statistic
    out["get_influence"] = res.get_influence(refit=False).summary_frame()[:5]
    out["get_rootogram"] = censored.get_rootogram()
    out["get_survival"] = censored.get_survival()[::10]
    out["get_quantile_curves"] = res.get_quantile_curves("x", [0.1, 0.5], {"g": "b"})[::40]
    return out


def top_level_calls():
    """Return the answers of the functions that take no family."""
    data, life = specimens(), bsm.bsd(0.5, 1000)
    small, large = (bsm.discrete_bs(f, data).fit() for f in ("y ~ x", "y ~ x + g"))
    other = bsm.discrete_weibull("y ~ x", data).fit()
    return {
        "compare": bsm.compare({"small": small, "large": large, "other": other}),
        "compare_families": bsm.compare_families("y ~ x", data, df=5, power=2.5),
        "lr_test": bsm.lr_test(small, large),
        "vuong_test": bsm.vuong_test(small, other, "aic"),
        "bsd": distribution_values(life),
        "bsd.rvs": bsm.bsd.rvs(0.5, 1000, size=3, rng=1),
    }


def distribution_values(life):
    return [
        *life.stats("mv"),
        life.logpmf(700),
        life.sf(2000),
        life.ppf(0.1),
        life.mode(),
        life.hazard(900),
        life.mean_residual_life(1500),
        life.var_residual_life(1500),
        life.order_statistic(1, 20).median(),
    ]


def objects():
    """Return everything besides results that a user may have pickled."""
    data = specimens()
    res = bsm.discrete_bs("y ~ x + g", data).fit()
    out = {
        "model": fit("weibull", "censored").model,
        "comparison": bsm.compare_families("y ~ x", data, df=5, power=2.5),
        "prediction": res.get_prediction(data[1:4], which="quantile", q=[0.1, 0.5]),
        "bootstrap": res.bootstrap(9, rng=1),
        "frozen bsd": bsm.bsd(0.5, 1000),
        "frozen order statistic": bsm.bsd(0.5, 1000).order_statistic(2, 5),
        "effects": res.get_margeff(),
        "influence": res.get_influence(refit=False),
        "goodness": res.test_fit(9, rng=1),
        "test": res.score_test(data.z),
        "summary": res.summary(),
        "summary2": res.summary2(),
        "class": bsm.DiscreteGamma,
        "function": bsm.compare,
    }
    for family in FAMILIES:
        out[f"distribution {family}"] = fit(family, "intervals").get_distribution(data[1:4])
    return out


def read_object(name, thing):
    """Return what a user would ask of one of :func:`objects`."""
    readers = {
        "model": lambda: thing.fit().params,
        "comparison": lambda: [thing, thing.results["DiscreteGamma"].predict(specimens()[1:4])],
        "prediction": lambda: [thing.predicted, thing.se, thing.summary_frame(0.1)],
        "bootstrap": lambda: [thing.params, thing.summary_frame(), thing.n_failed, thing.kind],
        "frozen": lambda: distribution_values(thing),
        "distribution": lambda: [thing.cdf(20), thing.ppf(0.3), thing.hazard(10)],
        "effects": lambda: [thing.summary_frame(), "x" in str(thing.summary())],
        "influence": lambda: thing.summary_frame()[:5],
        "goodness": lambda: [thing.statistic, thing.pvalue, thing.n_failed],
        "test": lambda: [thing.statistic, thing.pvalue, thing.df],
        "summary": lambda: ["g[T.b]" in text for text in (thing.as_html(), thing.as_latex())],
        "summary2": lambda: thing.tables[1],
        "class": lambda: thing is bsm.DiscreteGamma,
        "function": lambda: thing is bsm.compare,
    }
    return readers[name.split()[0]]()


def public_things():
    """Return the package, and one of each kind of object that it hands out."""
    things = {name: thing for name, thing in objects().items() if "distribution" not in name}
    for name in ("comparison", "summary", "summary2", "class", "function"):
        del things[name]
    return things | {"bsm": bsm, "bsd": bsm.bsd, "results": fit("bs", "censored")}


def saved_cases():
    """Return the family, setup and formula engine of every saved file."""
    return itertools.product(FAMILIES, SETUPS, ENGINES)


def arguments(func):
    """Return the name, kind and default of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(func).parameters.values()
    ]


def plain(value):
    """Return an answer as JSON values, labels included."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, pd.Series | pd.DataFrame):
        labels = [[str(plain(label)) for label in axis] for axis in value.axes]
        return {"labels": labels, "values": plain(value.to_numpy())}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def type_name(cls):
    """Name a type in the same way under every version of its library."""
    return f"{cls.__module__.partition('.')[0]}.{cls.__name__.rstrip('_')}"


def types(value):
    """Return the type of an answer, with its items' and the kind of number that it holds."""
    if isinstance(value, dict):
        return {key: types(item) for key, item in value.items()}
    found = {"type": type_name(type(value))}
    if isinstance(value, list | tuple):
        found["items"] = [types(item) for item in value]
    elif isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
        found["kinds"] = "".join(dtype.kind for dtype in dtypes)
    return found
