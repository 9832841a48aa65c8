"""Measure, by seeded simulation, how often intervals cover and tests reject.

python benchmarks/calibration.py [part ...]

The parts are the functions in ``PARTS``. Without any, all of them run, which takes hours. After
``defaults:``, a pattern chooses the studies, and after another colon comes the number of samples.
"""

import itertools
import re
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import designs
import numpy as np
import pandas as pd
import small_samples
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm
from bsd_statsmodels.postestimation.limits.choosing import allowance_of

REPLICATIONS, PLANNED_SAMPLES, PLANNED_N_SIM = 2000, 1000, 99


def regression(rng, rows, log_scale, alpha=0.5):
    exog = np.column_stack([np.ones(rows), rng.uniform(size=rows)])
    scale = np.exp(exog @ [log_scale, 1.0])
    return exog, scale, np.floor(stats.fatiguelife.rvs(alpha, scale=scale, random_state=rng))


def repeat(trial, count=REPLICATIONS):
    """Return the mean outcome of the trials that have a maximum, and how many had none."""
    with ProcessPoolExecutor() as pool:
        outcomes = [o for o in pool.map(trial, range(count), chunksize=10) if o is not None]
    return [*pd.DataFrame(outcomes, dtype=float).mean(), count - len(outcomes)]


def default_trial(name, seed):
    """Return whether each default limit holds: a life's, a strength's, a ratio's, the params'."""
    rng = np.random.default_rng([16, zlib.crc32(name.encode()), seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = small_samples.STUDIES[name](rng)
        if study is None or not getattr(study.results, "converged", True):
            return None
        fit, holds = study.results, np.full(3, np.nan)
        if study.use is not None:
            tenth = fit.get_prediction(study.use, which="quantile", q=0.1)
            holds[0] = tenth.conf_int(side="lower")[0, 0] <= study.tenth
        if study.strength:
            life, truth = study.strength
            holds[1] = fit.solve_for("stress", life, 0.05, side="lower").ci_lower.item() <= truth
        if not np.isnan(study.ratio):
            _, low, high, _ = fit.mean_ratios().iloc[0]
            holds[2] = low <= study.ratio <= high
        low, high = np.array(fit.conf_int()).T if study.params else np.empty((2, 0))
        # A parameter on its bound, such as a share of 0, may have no limits.
        known = ~np.isnan(study.params + low)
        covered = np.where(known, (low <= study.params) & (study.params <= high), np.nan)
        return [bool(allowance_of(fit._fit).for_params), *holds, *covered]


def defaults(pattern="", count=1000):
    print(f"{'percent':52} calibrated | life strength ratio | params | no maximum")
    for name in filter(partial(re.search, pattern), small_samples.STUDIES):
        *rates, none = repeat(partial(default_trial, name), int(count))
        cells = [f"{100 * rate:5.1f}".replace("nan", "   ") for rate in rates]
        print(f"{name:52}", cells[0], "|", *cells[1:4], "|", *cells[4:], "|", none, flush=True)


# A calibrated limit leaves out the same share whenever (n_sim + 1) * tail is whole. More replicates
# only steady it.
N_SIM = 199
METHODS = {
    "default": (None, None),
    "Wald": ("wald", None),
    "profile": ("profile", None),
    "calibrated": ("profile", N_SIM),
}


def lives(family, alpha, scale=1e5):
    """Return a model and the law of T. A Weibull of shape 1 / alpha scatters about as much."""
    if family == "BS_d":
        return bsm.DiscreteBS, stats.fatiguelife(alpha, scale=scale)
    return bsm.DiscreteWeibull, stats.weibull_min(1 / alpha, scale=scale)


def bounds_hold(fit, row, truth, rng):
    """Return whether each method's lower bound is at most the true 10% life."""
    tenth = fit.get_prediction([row], which="quantile", q=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        limits = [tenth.conf_int(0.05, how, "lower", n_sim, rng) for how, n_sim in METHODS.values()]
    return np.array(limits)[:, 0, 0] <= np.floor(truth)


CELLS = list(itertools.product(("BS_d", "Weibull"), (10, 20), (0.3, 1.0), (0.0, 0.3)))


def bound_trial(cell, seed):
    """Test ``rows`` units, and stop when the ``censored`` share of them should still run."""
    (family, rows, alpha, censored), rng = cell, np.random.default_rng([5, CELLS.index(cell), seed])
    model, life = lives(family, alpha)
    endog, stop = np.floor(life.rvs(rows, random_state=rng)), np.ceil(life.isf(censored))
    if np.all(endog >= stop):
        return None
    fit = model(np.minimum(endog, stop), event=endog < stop, rounding="down").fit(
        warn_convergence=False
    )
    return bounds_hold(fit, [1], life.ppf(0.1), rng) if fit.converged else None


def bounds():
    print("family, n, alpha, censored:", *METHODS, "no maximum")
    for cell in CELLS:
        print(cell, np.round(repeat(partial(bound_trial, cell)), 4).tolist(), flush=True)


def planned_fit(name, seed):
    """Return a seeded fit of one of the designs with its truth, unless it has no maximum."""
    rng = np.random.default_rng([11, zlib.crc32(name.encode()), seed])
    test = (designs.DESIGNS | designs.WRONG)[name](rng)
    if np.all(test.upper == np.inf):
        return None, test, rng
    fit = test.fit()
    return fit if fit.converged else None, test, rng


def planned_bound_trial(name, seed):
    fit, test, rng = planned_fit(name, seed)
    if fit is None:
        return None
    tenth = fit.get_prediction([test.use], which="quantile", q=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        lower, _ = tenth.conf_int(side="lower", n_sim=PLANNED_N_SIM, rng=rng)[0]
    return [lower <= np.floor(test.tenth)]


def planned_bounds(names=designs.DESIGNS):
    print("95% lower bound on the 10% life: it holds; no bound")
    for name in names:
        *rates, none = repeat(partial(planned_bound_trial, name), PLANNED_SAMPLES)
        print(f"{name:58}", *(f"{rate:.3f}" for rate in rates), none, flush=True)


def planned_fit_trial(name, seed):
    fit, _, rng = planned_fit(name, seed)
    if fit is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        pvalue = fit.test_fit(PLANNED_N_SIM, rng).pvalue
        error = fit.bootstrap(19, "parametric", rng=rng).bse[0]
    return pvalue <= 0.05, error**2, fit.params[0], fit.params[0] ** 2


def planned_fits(names=(*designs.FOR_TESTS, *designs.WRONG)):
    print("test_fit rejects; bootstrap error of the intercept over its true error; no maximum")
    for name in names:
        count = 200 if name in designs.WRONG else PLANNED_SAMPLES
        rejects, variance, mean, square, none = repeat(partial(planned_fit_trial, name), count)
        ratio = np.sqrt(variance / (square - mean**2))
        print(f"{name:58} {rejects:.3f} {ratio:.2f}", none, flush=True)


def new_unit_trial(family, scale, seed):
    """Return the true chance that a new life lies within the fitted quantiles, and our limits."""
    rng, (model, life) = np.random.default_rng([8, seed]), lives(family, 0.5, scale)
    fit = model(np.floor(life.rvs(10, random_state=rng))).fit(warn_convergence=False)
    if not fit.converged:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ours = fit.get_prediction([[1]]).conf_int(obs=True, n_sim=N_SIM, rng=rng)
    low, high = np.vstack([fit.predict([[1]], which="quantile", q=[0.025, 0.975]), ours]).T
    return life.cdf(high + 1) - life.cdf(low)


def new_unit():
    print("family, scale: fitted quantiles, obs=True, no maximum")
    for cell in (("BS_d", 1e5), ("Weibull", 1e5), ("BS_d", 5)):
        print(cell, np.round(repeat(partial(new_unit_trial, *cell)), 4).tolist(), flush=True)


def forecast_trial(share, seed):
    """Run 200 units until ``share`` should have failed, and forecast as many cycles again."""
    rng, (model, life) = np.random.default_rng([9, seed]), lives("Weibull", 0.5)
    endog, stop = np.floor(life.rvs(200, random_state=rng)), np.ceil(life.ppf(share))
    if np.sum(endog < stop) < 2:
        return None
    fit = model(np.minimum(endog, stop), event=endog < stop, rounding="down").fit(
        warn_convergence=False
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ((_, lower, upper),) = fit.forecast(stop, n_sim=N_SIM, rng=rng).to_numpy()
    truth = stats.binom(np.sum(endog >= stop), 1 - life.sf(2 * stop) / life.sf(stop))
    return truth.cdf(lower - 1), truth.sf(upper)


def forecasts():
    print("expected failures so far: below lower, above upper, under two failures")
    for share in (0.05, 0.2):
        print(
            200 * share,
            np.round(repeat(partial(forecast_trial, share), 1000), 4).tolist(),
            flush=True,
        )


def scenario(name, rng):
    """Return a model of the right family for data of the named kind."""
    exog, scale, endog = regression(
        rng, 60, 0.0 if "small" in name else 4.0, 0.8 if "small" in name else 0.5
    )
    if name == "fixed censoring":
        return bsm.DiscreteBS(np.minimum(endog, 110), exog, event=endog < 110, rounding="down")
    if "random censoring" in name:
        limit = np.ceil(rng.exponential(2.5 * scale.mean(), 60))
        return bsm.DiscreteBS(np.minimum(endog, limit), exog, event=endog < limit, rounding="down")
    if name == "delayed entry":
        entry, law = np.floor(rng.uniform(0, 80, 60)), stats.fatiguelife(0.5, scale=scale)
        endog = np.floor(law.isf(rng.random(60) * law.sf(entry)))
        return bsm.DiscreteBS(
            np.minimum(endog, entry + 100),
            exog,
            entry=entry,
            event=endog < entry + 100,
            rounding="down",
        )
    if name == "inspection intervals":
        return bsm.DiscreteBS(endog // 25 * 25, exog, upper=endog // 25 * 25 + 24, rounding="down")
    if name == "grouped Weibull":
        values, counts = np.unique(np.floor(5 * rng.weibull(1.5, 60)), return_counts=True)
        return bsm.DiscreteWeibull(values, freq_weights=counts)
    if name == "wrong family":
        return bsm.DiscreteBS(np.floor(100 * rng.weibull(1, 300)))
    return bsm.DiscreteBS(endog, exog)


SCENARIOS = (
    "large counts",
    "small counts",
    "fixed censoring",
    "random censoring",
    "small counts, random censoring",
    "delayed entry",
    "inspection intervals",
    "grouped Weibull",
    "wrong family",
)


def goodness_trial(name, seed):
    rng = np.random.default_rng([2, SCENARIOS.index(name), seed])
    fit = scenario(name, rng).fit(warn_convergence=False)
    if not fit.converged:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        outcome = [fit.test_fit(rng=rng).pvalue <= 0.05]
        for kind in ("quantile", "cox_snell"):
            band = fit.envelope(kind, rng=rng, band="simultaneous")
            outcome.append(band.observed.between(band.lower, band.upper).all())
    return outcome


def goodness():
    print("test_fit rejects; quantile band covers; Cox-Snell band covers; no maximum")
    for name in SCENARIOS:
        rates = repeat(partial(goodness_trial, name), 200 if name == "wrong family" else 1000)
        print(f"{name:32}", *(f"{rate:.3f}" for rate in rates[:-1]), rates[-1], flush=True)


def randomized_test(fit, rng, n_sim=199):
    """Return the p-value of the Anderson-Darling distance of the randomized residuals.

    Every running unit must have been stopped at one time.
    """

    def distance(results):
        scores = np.sort(results.get_residuals(rng=rng))
        logs = stats.norm.logcdf(scores) + stats.norm.logsf(scores[::-1])
        return -logs @ np.arange(1, 2 * len(scores), 2)

    model = fit.model
    limit = np.inf if model.event.all() else model.endog.max()
    refits = [
        type(model)(np.minimum(lives, limit), event=lives < limit, rounding="down").fit(
            warn_convergence=False
        )
        for lives in fit.simulate(n_sim, rng=rng).T
    ]
    rivals = [distance(refit) for refit in refits if refit.converged]
    return (1 + np.sum(np.array(rivals) >= distance(fit))) / (1 + len(rivals))


TRUTHS = {
    "Weibull": stats.weibull_min(2, scale=100),
    "log-normal": stats.lognorm(0.6, scale=100),
    "Weibull after 40 safe cycles": stats.weibull_min(1, loc=40, scale=100),
}


def power_trial(truth, rows, censored, seed):
    """Fit a Weibull to lives that are stopped when ``censored`` of them should still run."""
    rng = np.random.default_rng([4, list(TRUTHS).index(truth), rows, seed])
    lives, limit = np.floor(TRUTHS[truth].rvs(rows, rng)), np.ceil(TRUTHS[truth].isf(censored))
    model = bsm.DiscreteWeibull(np.minimum(lives, limit), event=lives < limit, rounding="down")
    fit = model.fit(warn_convergence=False)
    if not fit.converged:
        return None
    outcome = [fit.test_fit(rng=rng).pvalue <= 0.05]
    return outcome if truth == "Weibull" else [*outcome, randomized_test(fit, rng) <= 0.05]


def power():
    print("test_fit rejects; the randomized distance rejects (wrong models only); no maximum")
    for truth, (rows, censored) in itertools.product(TRUTHS, [(60, 0), (400, 0.9)]):
        count = REPLICATIONS if truth == "Weibull" else 200
        *rates, none = repeat(partial(power_trial, truth, rows, censored), count)
        title = f"{truth}, n = {rows}, {censored:.0%} censored"
        print(f"{title:56}", *(f"{rate:.3f}" for rate in rates), none, flush=True)


def comparison_sizes(count=REPLICATIONS):
    """Return how often each test rejects a true hypothesis at the 5% level."""
    rng, rejected = np.random.default_rng(3), []
    for _ in range(count):
        exog = np.column_stack([np.ones(200), rng.normal(size=(200, 3))])
        endog = np.floor(
            stats.fatiguelife.rvs(0.5, scale=np.exp(exog @ [3, 0.3, 0.3, 0]), random_state=rng)
        )
        # Two models that each miss one of two equal effects are equally far from the truth.
        first, second, both, extra = (
            bsm.DiscreteBS(endog, exog[:, columns]).fit()
            for columns in ([0, 1], [0, 2], [0, 1, 2], [0, 1, 2, 3])
        )
        tests = bsm.lr_test(both, extra), bsm.vuong_test(first, second)
        rejected.append([test.pvalue < 0.05 for test in tests])
    return dict(zip(("lr_test", "vuong_test"), np.mean(rejected, axis=0).tolist(), strict=True))


def comparison():
    print(comparison_sizes())


#: The model, the law of T, the log scale at x = 0, and the keywords.
COUNT_MODELS = {
    "BS_d": (bsm.DiscreteBS, stats.fatiguelife(0.9), 0.5, {}),
    "Weibull": (bsm.DiscreteWeibull, stats.weibull_min(1.2), 1.0, {}),
    "log-normal, capped at 8": (bsm.DiscreteLogNormal, stats.lognorm(0.9), 0.5, {"cap": 8}),
    "BS_d, 20 groups": (
        bsm.DiscreteBS,
        stats.fatiguelife(0.8),
        0.5,
        {"groups": np.arange(200) % 20},
    ),
}


def count_trial(name, extra_zeros, seed):
    model, law, log_scale, keywords = COUNT_MODELS[name]
    rng, groups = np.random.default_rng([12, seed]), keywords.get("groups")
    exog = np.column_stack([np.ones(200), rng.uniform(size=200)])
    effects = 0 if groups is None else 0.4 * rng.normal(size=20)[groups]
    counts = np.floor(law.rvs(200, random_state=rng) * np.exp(exog @ [log_scale, 1] + effects))
    counts[rng.random(200) < extra_zeros] = 0
    cap = keywords.get("cap", np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model(
            np.minimum(counts, cap), exog, event=counts < cap, rounding="down", groups=groups
        ).fit()
        if not fit.converged:
            return None
        tests = [fit.test_fit(39, rng, statistic=each) for each in ("zeros", "dispersion")]
    return [test.pvalue <= 0.05 for test in tests]


def count_checks():
    table = {
        (name, extra_zeros): repeat(partial(count_trial, name, extra_zeros), count)
        for name in COUNT_MODELS
        for extra_zeros, count in ((0, 1000), (0.2, 200))
    }
    print(pd.DataFrame(table, ["zeros", "dispersion", "no maximum"]).T.round(3))


def survey_trial(model, law, seed):
    """Sample 500 of 20,000 counts, of which the largest are ten times as likely to be chosen."""
    rng, truth = np.random.default_rng([13, seed]), [1.5, 0.5, -0.4]
    exog = np.column_stack([np.ones(20_000), rng.normal(size=20_000), rng.random(20_000) < 0.3])
    counts = np.floor(law.rvs(20_000, random_state=rng) * np.exp(exog @ truth))
    chances = 1 + 9 * stats.rankdata(counts) / 20_000
    chances *= 500 / chances.sum()
    chosen = rng.random(20_000) < chances
    fits = (
        model(counts[chosen], exog[chosen], sampling_weights=weights).fit()
        for weights in (1 / chances[chosen], None)
    )
    limits = np.vstack([fit.conf_int()[:3] for fit in fits])
    return (limits[:, 0] < truth * 2) & (truth * 2 < limits[:, 1])


def surveys():
    names = [f"{kind} {name}" for kind in ("weighted", "plain") for name in ("const", "x", "level")]
    table = {
        name: repeat(partial(survey_trial, *COUNT_MODELS[name][:2]), 10_000)
        for name in ("BS_d", "Weibull")
    }
    print(pd.DataFrame(table, [*names, "no maximum"]).round(3))


def clusters_trial(count, seed):
    """Draw 240 log-normal lives in clusters, with one covariate of clusters and one of rows."""
    rng, cluster = np.random.default_rng([15, count, seed]), np.arange(count).repeat(240 // count)
    exog = np.column_stack([np.ones(240), rng.normal(size=count)[cluster], rng.normal(size=240)])
    effects = 0.5 * rng.normal(size=count)[cluster] + 0.4 * rng.normal(size=240)
    truth = np.array([2, 0.3, 0.4])
    model = bsm.DiscreteLogNormal(np.exp(exog @ truth + effects), exog, resolution=0)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": cluster}}
    fit, large = model.fit(**options), model.fit(**options, use_t=False)
    draws = fit.bootstrap(399, rng=rng)
    low, high = np.stack([each.conf_int()[:3] for each in (fit, large, draws)]).T
    return ((low < truth[:, None]) & (truth[:, None] < high)).ravel()


def clusters(samples=1000):
    names = pd.MultiIndex.from_product(
        [("intercept", "between", "within"), ("default", "use_t=False", "bootstrap")]
    )
    table = {
        count: repeat(partial(clusters_trial, count), int(samples))[:-1] for count in (8, 15, 30)
    }
    print(pd.DataFrame(table, names).round(3))


def populations_trial(family, seed):
    rng = np.random.default_rng([50, seed])
    data = pd.DataFrame({"x": rng.normal(size=50)})
    if family == "poisson":
        data["y"], keywords = rng.poisson(np.exp(1.5 + 0.3 * data.x)), {}
    else:
        life = np.ceil(100 * np.exp(0.3 * data.x) * rng.weibull(2, 50))
        data["y"], data["failed"], keywords = np.minimum(life, 140), life < 140, {"event": "failed"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        one, two = (
            small_samples.fitted(family, "y ~ x", data, rounding="down", **keywords, **terms)
            for terms in ({}, {"mixture_formula": "~ 1"})
        )
        if not two.converged:
            return None
        # With 19 replicates the level of 5% is as exact as with 199.
        test = bsm.lr_test(one, two, n_sim=19, rng=rng, progress=False)
    return test.pvalue <= 0.05, stats.chi2.sf(test.statistic, test.df) < 0.05


def populations(samples=400):
    print("rejections of one true population at 5%: lr_test, a chi-square; no maximum")
    for family in ("weibull", "poisson"):
        print(family, np.round(repeat(partial(populations_trial, family), int(samples)), 3))


PARTS = (
    defaults,
    populations,
    count_checks,
    surveys,
    clusters,
    bounds,
    planned_bounds,
    planned_fits,
    new_unit,
    forecasts,
    goodness,
    power,
    comparison,
)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    for part in sys.argv[1:] or parts:
        name, *arguments = part.split(":")
        parts[name](*arguments)
