"""Measure, by seeded simulation, how often intervals cover and tests reject.

python benchmarks/calibration.py [part ...]

The parts are the functions in ``PARTS``. Without any, all of them run, which takes hours.
"""

import itertools
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import designs
import limit_problems
import numpy as np
import pandas as pd
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

REPLICATIONS, PLANNED_SAMPLES, PLANNED_N_SIM = 2000, 1000, 99


def regression(rng, rows, log_scale, alpha=0.5):
    exog = np.column_stack([np.ones(rows), rng.uniform(size=rows)])
    scale = np.exp(exog @ [log_scale, 1.0])
    return exog, scale, np.floor(stats.fatiguelife.rvs(alpha, scale=scale, random_state=rng))


def repeat(trial, count=REPLICATIONS):
    """Return the mean outcome of the trials that have a maximum, and how many had none."""
    with ProcessPoolExecutor() as pool:
        outcomes = [o for o in pool.map(trial, range(count), chunksize=10) if o is not None]
    return [*np.mean(outcomes, axis=0), count - len(outcomes)]


def coverage_trial(rows, seed):
    exog, _, endog = regression(np.random.default_rng([1, rows, seed]), rows, 3.0)
    fit = bsm.DiscreteBS(endog, exog).fit(warn_convergence=False)
    if not fit.converged:
        return None
    limits, truth = np.vstack([fit.conf_int(), fit.profile_conf_int()]), np.tile([3, 1, 0.5], 2)
    return (limits[:, 0] < truth) & (truth < limits[:, 1])


def coverage():
    names = [f"{kind} {name}" for kind in ("Wald", "profile") for name in ("eta0", "eta1", "alpha")]
    table = {f"n = {rows}": repeat(partial(coverage_trial, rows)) for rows in (15, 200)}
    print(pd.DataFrame(table, [*names, "no maximum"]).round(3))


# A calibrated limit leaves out the same share whenever (n_sim + 1) * tail is whole. More replicates
# only steady it.
N_SIM = 199
METHODS = {"Wald": ("wald", None), "profile": ("profile", None), "calibrated": ("profile", N_SIM)}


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


def step_trial(seed):
    """Raise the stress on 20 units in three steps, stop at 260, and bound the life at 20."""
    rng, stress = np.random.default_rng([14, seed]), np.array([30.0, 45, 65])
    starts, ends = np.array([0, 150, 220]), np.array([150, 220, 260])
    knots = np.r_[0, np.cumsum((ends - starts) / (3e5 * stress**-2))]
    life = np.interp(rng.weibull(2, 20), knots, [*starts, ends[-1]])
    unit, spell = np.nonzero(life[:, None] >= starts)
    frame = pd.DataFrame(
        {"unit": unit, "stress": stress[spell], "failed": life[unit] < ends[spell]}
    )
    frame["y"] = np.minimum(np.floor(life[unit]), ends[spell])
    rows = {"event": "failed", "unit": "unit", "rounding": "down"}
    fit = bsm.discrete_weibull("y ~ np.log(stress)", frame, **rows).fit(warn_convergence=False)
    if not fit.converged:
        return None
    tenth = fit.get_prediction({"stress": [20]}, which="quantile", q=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = [tenth.conf_int(0.05, how, "lower", n and 99, rng) for how, n in METHODS.values()]
    return np.array(limits)[:, 0, 0] <= np.floor(3e5 / 20**2 * stats.weibull_min.ppf(0.1, 2))


def steps():
    print(*METHODS, "no maximum")
    print(np.round(repeat(step_trial, 600), 4).tolist())


def extrapolation_trial(seed):
    """Test five units at each of three stresses, and bound the life at half of the lowest."""
    rng, log_stress = np.random.default_rng([6, seed]), np.log(np.repeat([2.0, 3.0, 4.0], 5))
    model, life = lives("BS_d", 0.5, 1e6)
    endog = np.floor(life.rvs(15, random_state=rng) * np.exp(-3 * log_stress))
    fit = model(endog, np.column_stack([np.ones(15), log_stress])).fit(warn_convergence=False)
    return bounds_hold(fit, [1, 0], life.ppf(0.1), rng) if fit.converged else None


def shape_trial(seed):
    rng, (model, life) = np.random.default_rng([7, seed]), lives("BS_d", 0.5)
    fit = model(np.floor(life.rvs(10, random_state=rng))).fit()
    limits = np.array(
        [fit.conf_int(), fit.profile_conf_int(), fit.profile_conf_int(0.05, N_SIM, rng)]
    )
    return (limits[:, 1, 0] <= 0.5) & (limits[:, 1, 1] >= 0.5)


def other_bounds():
    print(*METHODS, "no maximum")
    for trial in (extrapolation_trial, shape_trial):
        print(trial.__name__, np.round(repeat(trial), 4).tolist(), flush=True)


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


def groups_trial(seed):
    """Draw 30 groups of 5, with a covariate that varies both within and between them."""
    rng, codes = np.random.default_rng([10, seed]), np.arange(30).repeat(5)
    exog = np.column_stack([np.ones(150), rng.normal(size=30)[codes] + rng.normal(size=150)])
    scale = np.exp(exog @ [3, 0.3] + 0.5 * rng.normal(size=30)[codes])
    endog = np.floor(stats.fatiguelife.rvs(0.5, scale=scale, random_state=rng))
    fit = bsm.DiscreteBS(endog, exog, groups=codes).fit(warn_convergence=False)
    if not fit.converged:
        return None
    limits, truth = fit.profile_conf_int()[[1, 3]], np.array([0.3, 0.5])
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def groups():
    print("profile covers: slope, group_sd; no maximum", np.round(repeat(groups_trial, 1000), 4))


def few_groups_trial(groups, calibrated, seed):
    """Draw 300 log-normal lives in batches, of which every other one is treated."""
    rng, batch = np.random.default_rng([14, groups, seed]), np.arange(groups).repeat(300 // groups)
    data = pd.DataFrame({"batch": batch, "treated": batch % 2, "x": rng.normal(size=batch.size)})
    effects = 0.5 * rng.normal(size=groups)[batch] + 0.3 * rng.normal(size=batch.size)
    data["life"] = np.exp(5 + 0.3 * data.x + effects)
    tenth_life = np.exp(5 + stats.norm.ppf(0.1) * np.hypot(0.5, 0.3))
    how = {"n_sim": 39, "rng": rng} if calibrated else {}

    def outcome(limits, truth):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            low, high = np.ravel(limits())
        return [low <= truth <= high, any("groups" in str(each.message) for each in seen)]

    def fit(formula):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ValueWarning)
            return bsm.discrete_lognormal(formula, data, groups="batch", resolution=0).fit()

    base, both = {"x": [0], "treated": [0]}, fit("life ~ x + treated")
    tenth = fit("life ~ x").get_prediction(base, which="quantile", q=0.1)
    between, within = (
        both.get_contrast(base | {name: [1]}, base, "scale") for name in ("treated", "x")
    )
    return [
        *outcome(lambda: tenth.conf_int(side="lower", **how), tenth_life),
        *outcome(lambda: between.conf_int(**how), 1),
        *outcome(lambda: within.conf_int(**how), np.exp(0.3)),
    ]


def few_groups(count=1000):
    asked = ["lower bound on the 10% life", "effect between groups", "effect within groups"]
    lines = pd.MultiIndex.from_product([asked, ["holds", "warns"]])
    for calibrated, sizes in ((False, (5, 10, 20, 30, 60)), (True, (5, 10, 20))):
        table = {g: repeat(partial(few_groups_trial, g, calibrated), count)[:-1] for g in sizes}
        print("calibrated" if calibrated else "default", pd.DataFrame(table, lines), sep="\n")


#: The fits of the laminate panels of Shimokawa and Hamaguchi, with a fixed and a random limit.
LAMINATES = {"fixed": [32.1, -5.42, 0.5, 207.6], "random": [30.3, -5.11, 0.29, 213.8, 0.031]}


def true_strength(level, slope, alpha, limit, sd=0.0, life=1e5, q=0.05):
    limits = limit * np.exp(sd * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))

    def miss(stress):
        scales = np.exp(level) * (stress - limits[limits < stress]) ** slope
        return stats.fatiguelife.cdf(life, alpha, scale=scales).sum() / len(limits) - q

    return optimize.brentq(miss, limit, 380)


def strength_trial(kind, truth, seed):
    """Test six specimens at each of five stresses, up to 20,000, and bound the stress for 1e5."""
    rng, stress = np.random.default_rng([12, seed]), np.repeat([270.0, 280, 300, 340, 380], 6)
    test = limit_problems.run_test(rng, stress, LAMINATES[kind], 2e4)
    fit = test.model().fit(warn_convergence=False)
    if not fit.converged:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ValueWarning)  # of the extrapolation
        found = fit.solve_for("stress", 1e5, 0.05, side="lower", n_sim=19, rng=rng, progress=False)
    holds = found.ci_lower.item() <= truth
    on_bound = fit.params[2] < 1e-6
    return holds, on_bound, holds and on_bound


def strength(counts=(("fixed", 600), ("random", 300))):
    print("limit: the calibrated 95% lower bound on the 5% strength holds; all scatter is the")
    print("limit's; it is and the bound holds; no maximum")
    for kind, count in counts:
        trial = partial(strength_trial, kind, true_strength(*LAMINATES[kind]))
        print(kind, np.round(repeat(trial, count), 4).tolist(), flush=True)


#: The shape, the origin and the scale of two Weibull modes.
MODES = [(1.2, 0, 2500), (3.5, 0, 1100)]


def modes_trial(stop, seed):
    """Run 40 units to ``stop``, while early failures and wear compete for them."""
    rng, laws = np.random.default_rng([13, stop, seed]), [stats.weibull_min(*p) for p in MODES]
    lives = np.array([law.rvs(40, random_state=rng) for law in laws])
    first = np.minimum(lives.min(axis=0), stop)
    if not np.all(np.any(lives == first, axis=1)):
        return None
    models = (bsm.DiscreteWeibull(first, event=own == first, resolution=0) for own in lives)
    fits = dict(zip("ab", (model.fit(warn_convergence=False) for model in models), strict=True))
    if not all(fit.converged for fit in fits.values()):
        return None
    tenth = bsm.combine_modes(fits).get_prediction([[1]], which="quantile", q=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        limits = [tenth.conf_int(side="lower", n_sim=n_sim, rng=rng)[0, 0] for n_sim in (None, 39)]
    return laws[0].sf(limits) * laws[1].sf(limits) >= 0.9


def modes():
    print("stop: the 95% lower bound on the 10% life holds, Wald and calibrated; no bound")
    for stop in (700, 1200):
        print(stop, np.round(repeat(partial(modes_trial, stop), 600), 4).tolist(), flush=True)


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
    options = {"cov_type": "cluster", "cov_kwds": {"groups": cluster}, "warn_few_groups": False}
    fit, with_t = model.fit(**options), model.fit(**options, use_t=True)
    draws = fit.bootstrap(399, rng=rng)
    low, high = np.stack([each.conf_int()[:3] for each in (fit, with_t, draws)]).T
    return ((low < truth[:, None]) & (truth[:, None] < high)).ravel()


def clusters():
    names = pd.MultiIndex.from_product(
        [("intercept", "between", "within"), ("default", "use_t", "bootstrap")]
    )
    table = {count: repeat(partial(clusters_trial, count), 1000)[:-1] for count in (8, 15, 30)}
    print(pd.DataFrame(table, names).round(3))


PARTS = (
    steps,
    count_checks,
    surveys,
    clusters,
    coverage,
    bounds,
    planned_bounds,
    planned_fits,
    other_bounds,
    new_unit,
    forecasts,
    groups,
    few_groups,
    strength,
    modes,
    goodness,
    power,
    comparison,
)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    for part in sys.argv[1:] or parts:
        parts[part]()
