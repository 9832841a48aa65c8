"""What a user would ask of each saved file and pickle, as it was asked when they were recorded."""

import numpy as np
from specimens import SETUPS_BY_FORMAT, designs, specimens, table

import bsd_statsmodels as bsm


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def new_rows(setup):
    rows = specimens()[1:4]
    if setup != "arrays":
        return {"exog": rows}
    exog, shape = designs(rows)
    return {"exog": exog, "exog_shape": shape}


def _of_format_1(res, setup):
    new, size = new_rows(setup), len(res.params)
    names = """params bse tvalues pvalues llf aic bic nobs llnull llr prsquared df_model df_resid
        converged cov_type use_t"""
    names += " llr_pvalue" * (res.cov_type == "nonrobust")
    return {name: getattr(res, name) for name in names.split()} | {
        "names": res.model.exog_names,
        "cov_params": res.cov_params(),
        "conf_int": res.conf_int(0.1),
        "wald_test": res.wald_test(np.eye(size)[1:2]).pvalue,
        "predict": res.predict(**new),
        "sf": res.get_prediction(**new, which="sf", y_values=[5, 30]).summary_frame(),
        "quantile": res.get_prediction(**new, which="quantile", q=0.1).summary_frame(),
    }


def _of_format_3(res, setup):
    new = table()[1:4]
    return members(res, "params bse llf aic bic nobs llnull df_model df_resid converged") | {
        "cov_params": res.cov_params(),
        "life_ratios": res.life_ratios(),
        "predict": res.predict(new, part="main"),
        "cdf": res.get_prediction(new, which="cdf", y_values=[5, 30]).summary_frame(),
        "quantile": res.get_prediction(new, which="quantile", q=0.3).summary_frame(method="wald"),
    }


def _of_format_4(res, setup):
    new, ages = table()[1:4], [300, 900] if "limit" in setup else [2, 20]
    return members(res, "params bse llf aic bic nobs llnull df_model df_resid converged") | {
        "cov_params": res.cov_params(),
        "reading": members(res.model, "resolution rounding random_limit"),
        "predict": res.predict(new, which="median"),
        "cdf": res.get_prediction(new, which="cdf", y_values=ages).summary_frame(),
        "quantile": res.get_prediction(new, which="quantile", q=0.3).summary_frame(method="wald"),
    }


def _of_format_5(res, setup):
    new = table().query("g != 'b'")[1:4]
    return members(res, "llf nobs llnull df_model df_resid converged cov_type") | {
        "slope": [res.params.iloc[-1], res.bse.iloc[-1]],
        "predict": res.predict(new, which="median"),
        "cdf": res.get_prediction(new, which="cdf", y_values=[5, 20]).summary_frame(),
    }


def _of_format_6(res, setup):
    new = table().query("filled")[1:4]
    return members(res, "params bse llf nobs llnull df_model df_resid converged cov_type") | {
        "predict": res.predict(new),
        "cdf": res.get_prediction(new, which="cdf", y_values=[2, 20]).summary_frame(),
    }


def estimates(res, setup):
    """Return what any results give, with or without their rows."""
    readers = {1: _of_format_1, 3: _of_format_3, 4: _of_format_4, 5: _of_format_5, 6: _of_format_6}
    (number,) = (number for number, setups in SETUPS_BY_FORMAT.items() if setup in setups)
    return readers[number](res, setup)


def by_row(res):
    """Return what only results with their rows give. An endless scale has no one value."""
    found = {"loglike": res.model.loglike(res.params)}
    if res.converged:
        found["resid_cox_snell"] = np.asarray(res.resid_cox_snell)[:8]
        found["linear"] = np.asarray(res.predict(which="linear"))[:8]
    if res.converged and res.model.parametrization == "scale":
        found["scale"] = np.asarray(res.predict(which="scale"))[:8]
    return found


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


def read_object(name, thing):
    """Return what a user would ask of a pickle of this name, or of this first word."""
    data = table()[1:4]
    columns = data[["x", "z"]].to_numpy()
    readers = {
        **dict.fromkeys(("model", "added model"), lambda: thing.fit().params),
        "comparison": lambda: [thing, thing.results["DiscreteGamma"].predict(data)],
        "table of families": lambda: [thing, thing.results["DiscreteLogLogistic"].params],
        "table with counts": lambda: [thing, thing.results["Poisson"].predict(data)],
        "prediction": lambda: [thing.predicted, thing.se, thing.summary_frame(0.1)],
        "added": lambda: thing.summary_frame(),
        "added evaluation": lambda: members(thing, "llf loglikeobs resid_quantile concordance"),
        "added pairwise": lambda: [thing.result_frame, thing.contrasts, thing.contrast_labels],
        "added marginal means": lambda: [thing.summary_frame(), thing.pairwise("ratio")],
        "bootstrap": lambda: [thing.params, thing.summary_frame(), thing.n_failed, thing.kind],
        "frozen": lambda: distribution_values(thing),
        "distribution": lambda: [thing.cdf(20), thing.ppf(0.3), thing.hazard(10)],
        **dict.fromkeys(
            ("distribution limit", "distribution random limit", "distribution failing"),
            lambda: [thing.cdf(500), thing.ppf(0.3), thing.hazard(500)],
        ),
        "effects": lambda: [thing.summary_frame(), "x" in str(thing.summary())],
        "influence": lambda: thing.summary_frame()[:5],
        "goodness": lambda: [thing.statistic, thing.pvalue, thing.n_failed],
        "test": lambda: [thing.statistic, thing.pvalue, thing.df],
        "summary": lambda: ["g[T.b]" in text for text in (thing.as_html(), thing.as_latex())],
        "summary2": lambda: thing.tables[1],
        "class": lambda: thing is bsm.DiscreteGamma,
        "function": lambda: thing is bsm.compare,
        "combined modes": lambda: [thing.llf, thing.get_prediction(data, which="median").se],
        "penalized": lambda: [thing.params, thing.predict(data), thing.converged],
        "estimator": lambda: [thing.coef_, thing.predict(columns), thing.score(columns, data.y)],
        "plan": lambda: [thing.bse, thing.precision({"volts": [10.0]})],
        "plan from a fit": lambda: [thing.bse, thing.precision(data)],
        "demonstration": lambda: [thing.duration, thing.pass_probability(4000)],
    }
    return readers[name if name in readers else name.split()[0]]()
