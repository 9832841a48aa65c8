"""The documented calls of the last release. They use the public interface alone."""

import importlib.util

import numpy as np
from readers import distribution_values, members
from specimens import BLOCK, FAMILIES, FIXED, SETUPS_BY_FORMAT, fit, modes, plan, specimens, table

import bsd_statsmodels as bsm

#: Families whose integrals over groups are quick enough to repeat every call on.
QUICK = ("bs", "weibull")


def _of_a_plain_fit(family):
    data, fixed = specimens(), FIXED.get(family, {})
    build, new = getattr(bsm, f"discrete_{family}"), data[1:4]
    res = build("y ~ x + g", data, **fixed).fit()
    censored = fit(family, "censored").model.fit()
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
        out["get_margeff eyex"] = res.get_margeff("mean", "eyex", by="column").summary_frame()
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


def _of_bounds_and_shares(family):
    data, res = table(), fit(family, "censored")
    own = res.model.fit()  # what takes the rows to be independent is refused with clusters
    new, base = data[1:4], data[4:5]
    tenth = own.get_prediction(new[:1], which="quantile", q=0.1)
    chance = own.get_prediction(new[:1], which="sf", y_values=20)
    out = {
        "constraints": members(fit(family, "constrained").constraints, "coefs constants"),
        "notes": res.notes,
        "restricted_mean": res.predict(new, which="restricted_mean", y_values=40),
        "own y": res.predict(new, which="cdf", y_values="y"),
        "profile": chance.summary_frame(0.1, "profile"),
        "profile lower": tenth.conf_int(method="profile", side="lower"),
        "calibrated": chance.summary_frame(0.2, n_sim=9, rng=1),
        "calibrated parameters": fit(family, "arrays").model.fit().profile_conf_int(0.2, 9, 1),
        "new unit": own.get_prediction(new, which="median").conf_int(0.2, n_sim=9, rng=1, obs=True),
        "ratio": res.get_contrast(new, base, "median").summary_frame(),
        "difference": res.get_contrast(new, base, "sf", "difference", True, y_values=20).se,
        "solve_for": own.solve_for("x", 15, 0.3, {"g": "b"}, side="lower"),
        "forecast": own.forecast([5, 20], 0.2, 19, 1),
        "forecast expected": own.forecast([5, 20], 0.2, 9, 1).expected,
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


def _of_recordings_and_modes(family):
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


def _of_terms_and_spells(family):
    data, fixed = table(), FIXED.get(family, {})
    model = getattr(bsm, f"discrete_{family}")("y ~ x + g", data, **fixed)
    res, stepped, new = model.fit(), fit(family, "spells"), data[1:4]
    medians = res.get_marginal_means("g", which="median")
    chances = res.get_marginal_means("x", [0, 1], "g", "sf", y_values=20)
    lasso = model.fit_regularized(alpha=0.05, L1_wt=0.5)
    mixed = stepped.get_prediction(BLOCK, which="cdf", y_values=20, spells="hours", repeat=True)
    return {
        "aicc": [res.info_criteria("aicc"), res.pseudo_rsquared(), res.pseudo_rsquared("mcf")],
        "compare": bsm.compare({"this": res}, "aicc")[["aicc", "delta_aicc", "weight"]],
        "lr_test_terms": res.lr_test_terms(),
        "marginal medians": [medians.predicted, medians.se, medians.pairwise("ratio")],
        "marginal chances": [chances.summary_frame(), chances.pairwise(method="bonferroni")],
        "effects on a chance": res.get_margeff(
            which="sf", y_values=20, by="column"
        ).summary_frame(),
        "zeros": fit(family, "zero").test_fit(3, 1, statistic="zeros").statistic,
        "penalized": [lasso.params, lasso.llf, lasso.predict(new, which="median")],
        "refit": model.fit_regularized(alpha=0.3, refit=True).params,
        "sampling_weights": fit(family, "survey").model.sampling_weights[:5],
        "survey terms": fit(family, "survey").wald_test_terms().table,
        "spectrum": mixed.summary_frame(),
        "spells once": stepped.predict(BLOCK, which="quantile", q=0.1, spells="hours"),
        "spells distribution": stepped.get_distribution(BLOCK, spells="hours").cdf(15),
    }


def _of_plans_and_counts(family):
    res, study, use = fit(family, "intervals").model.fit(), plan(family), {"volts": [10.0]}
    model = getattr(bsm, FAMILIES[family])
    shape = (0.5, *FIXED[family].values()) if family in FIXED else 0.5
    test = bsm.demonstration_plan(2000, shape=shape, duration=3000, failures=1, model=model)
    out = {
        "plan": [study.failures, study.bse, study.precision(use), study.power("np.log(volts)")],
        "sized": study.sized(precision=2, at=use).design,
        "optimized": study.optimized("volts", use).design.units,
        "plan from a fit": res.plan_study({"x": [0, 1], "z": [-1, 1]}, 30, 200).failures,
        "demonstration": [test.units, test.pass_probability(4000)],
        "one profile": res.profile_conf_int(parameters="x"),
        "strata": fit(family, "strata").bse,
    }
    if family != "logt":
        out["mean_ratios"] = fit(family, "rates").mean_ratios()
    if family == "bs":
        out["nested effects"] = fit("bs", "nested").random_effects
        for name in ("poisson", "negativebinomial"):
            counts = fit(name, "counts")
            out[name] = [counts.mean_ratios(), counts.resid_deviance[:5], counts.lr_test_terms()]
    return out


#: Each gives the answers to some calls, for one family.
SUBJECTS = {
    "plain": _of_a_plain_fit,
    "bounds": _of_bounds_and_shares,
    "recordings": _of_recordings_and_modes,
    "terms": _of_terms_and_spells,
    "plans": _of_plans_and_counts,
}


def top_level_calls():
    """Return the answers of the functions that take no family."""
    data, life = specimens(), bsm.bsd(0.5, 1000)
    small, large = (bsm.discrete_bs(f, data).fit() for f in ("y ~ x", "y ~ x + g"))
    other = bsm.discrete_weibull("y ~ x", data).fit()
    return {
        "compare": bsm.compare({"small": small, "large": large, "other": other}),
        "compare_families": bsm.compare_families("y ~ x", data, families=FAMILIES, df=5, power=2.5),
        "lr_test": bsm.lr_test(small, large),
        "vuong_test": bsm.vuong_test(small, other, "aic"),
        "bsd": distribution_values(life),
        "bsd.rvs": bsm.bsd.rvs(0.5, 1000, size=3, rng=1),
    }


def distributions():
    """Return the means and variances of many random draws, each with its Monte Carlo error."""
    count, plain = 2000, fit("bs", "arrays")
    setups = ["zero", "groups", "two shares", "spells", "rates", *SETUPS_BY_FORMAT[4]]
    lives = {setup: fit("bs", setup).simulate(count, 1).to_numpy().T[:, :5] for setup in setups}
    draws = {setup: np.log1p(values.clip(max=1e4)) for setup, values in lives.items()} | {
        "rvs": bsm.bsd.rvs(0.5, 1000, size=(count, 1), rng=1),
        "bootstrap rows": plain.bootstrap(count, rng=1).params,
        "bootstrap parametric": fit("bs", "terms").bootstrap(count, "parametric", rng=1).params,
        "bootstrap of a survey": fit("bs", "survey").bootstrap(count, rng=1).params,
        "residuals": [plain.get_residuals(rng=seed)[:5] for seed in range(200)],
        "trials": plan("weibull").simulate({"volts": [10.0]}, rng=1).iloc[:, :3].dropna(),
    }
    out = {}
    for name, values in draws.items():
        both = np.hstack([values, (values - np.mean(values, axis=0)) ** 2])
        out[name] = {"mean": both.mean(axis=0), "error": both.std(axis=0) / np.sqrt(len(both))}
    return out


def objects():
    """Return everything besides results that a user may have pickled."""
    data, new = table(), table()[1:4]
    res, both = bsm.discrete_bs("y ~ x + g", data).fit(), modes("bs")
    cure, exact, stepped = (fit("bs", setup) for setup in ("cure", "exact", "spells"))
    setups = ["cure", "hurdle in groups", "two shares", "rates", *SETUPS_BY_FORMAT[4]]
    out = {f"distribution {setup}": fit("bs", setup).get_distribution(new) for setup in setups}
    out |= {f"distribution {f}": fit(f, "intervals").get_distribution(new) for f in FAMILIES}
    if importlib.util.find_spec("sklearn"):
        regressor = bsm.estimator.LifetimeRegressor("weibull", alpha=0.02, l1_ratio=0.5)
        out["estimator"] = regressor.fit(data[["x", "z"]].to_numpy(), data.y)
    return out | {
        "model": fit("weibull", "censored").model,
        "penalized": res.model.fit_regularized(alpha=0.05),
        "combined modes": both,
        "comparison": bsm.compare_families("y ~ x", data, families=FAMILIES, df=5, power=2.5),
        "table with counts": bsm.compare_families("visits ~ x", data, families=["bs", "poisson"]),
        "prediction": res.get_prediction(new, which="quantile", q=[0.1, 0.5]),
        "added contrast": res.get_contrast(new, new[:1], "median"),
        "added share": cure.get_prediction(new, which="share"),
        "added probability": res.get_prediction(new, which="sf", y_values=20),
        "added density": exact.get_prediction(new, which="pdf", y_values=20),
        "added below the limit": fit("bs", "limit").get_prediction(new, which="scale"),
        "added life under modes": both.get_prediction(new, which="sf", y_values=20),
        "added spectrum": stepped.get_prediction(BLOCK, spells="hours", repeat=True),
        "added marginal means": res.get_marginal_means("g"),
        "added evaluation": res.evaluate(new),
        "added pairwise": res.t_test_pairwise("g"),
        "added influence": fit("bs", "groups").get_influence(refit=False),
        "frozen bsd": bsm.bsd(0.5, 1000),
        "frozen order statistic": bsm.bsd(0.5, 1000).order_statistic(2, 5),
        "distribution entry": res.get_distribution(new, entry=3),
        "distribution shortest": exact.get_distribution(new).order_statistic(1, 4),
        "distribution spells": stepped.get_distribution(BLOCK, spells="hours", repeat=True),
        "distribution failing": fit("bs", "random limit").get_distribution(new, part="main"),
        "distribution fitted groups": fit("bs", "groups").get_distribution(new, groups="batch"),
        "distribution nested": fit("bs", "nested").get_distribution(new, groups="batch/rig"),
        "distribution counts": fit("negativebinomial", "counts").get_distribution(new),
        "bootstrap": res.bootstrap(9, rng=1),
        "effects": res.get_margeff(),
        "influence": res.get_influence(refit=False),
        "goodness": res.test_fit(9, rng=1),
        "test": res.score_test(data.z),
        "summary": res.summary(),
        "summary2": res.summary2(),
        "plan": plan("weibull"),
        "plan from a fit": res.plan_study(data[:20], 5, 200),
        "demonstration": bsm.demonstration_plan(2000, shape=2, units=12),
        "class": bsm.DiscreteGamma,
        "function": bsm.compare,
    }


def public_things():
    """Return the package, and one of each kind of object that it hands out."""
    kinds = """model, penalized, combined modes, prediction, added marginal means, added evaluation,
        frozen bsd, distribution exact, bootstrap, effects, influence, goodness, test, plan,
        demonstration, estimator"""
    things = objects()
    chosen = {kind: things[kind] for kind in map(str.strip, kinds.split(",")) if kind in things}
    return chosen | {"bsm": bsm, "bsd": bsm.bsd, "results": fit("bs", "censored")}


def saved_cases():
    """Yield the family, setup and formula engine of every file that the last release saved."""
    of_counts = ("counts", "counts with zeros", "nb1")
    setups = [name for own in SETUPS_BY_FORMAT.values() for name in own if name not in of_counts]
    yield from ((family, setup, "patsy") for family in QUICK for setup in setups)
    for family in ("gamma", "lognormal", "logt", "logpe", "loglogistic"):
        yield from ((family, setup, "patsy") for setup in ("censored", "exact", "hurdle"))
    yield from (("poisson", setup, "patsy") for setup in (*of_counts[:2], "nested"))
    yield from (("negativebinomial", setup, "patsy") for setup in (*of_counts, "nested"))
    yield from (("bs", setup, "formulaic") for setup in ("terms", "names", "empty cell", "spells"))
