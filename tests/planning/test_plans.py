"""Plans of studies, against closed forms, published values, grids and their own simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import FIXED, MODELS, SHAPES
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

BS = bsm.DiscreteBS
USE, VOLTS = {"V": [10]}, {"V": [20, 40, 60], "n": [14, 13, 13]}


def accelerated(family="weibull", shape=2, design=VOLTS, **keywords):
    keywords = {"units": "n", "stop": 1000, "resolution": 0} | keywords
    return bsm.plan_study(
        "~ np.log(V)", design, [np.log(1e6), -2, shape], MODELS[family], **keywords
    )


@pytest.mark.parametrize(
    ("family", "shape", "failures", "errors", "precisions", "best"),
    [
        (
            "weibull",
            2,
            [2.069987, 11.995038, 12.999969],
            [1.279297, 0.334310, 0.301643],
            [2.585052, 2.596923],
            [24.89, 31, 2.05946, 2.19524],
        ),
        (
            "bs",
            0.5,
            [0.404457, 10.771919, 12.960142],
            [1.147905, 0.298573, 0.072554],
            [2.379474, 2.409229],
            [25.39, 28, 1.86369, 1.96440],
        ),
    ],
)
def test_reference_plans(family, shape, failures, errors, precisions, best):
    plan = accelerated(family, shape)
    assert_allclose([plan.failures, plan.bse], [failures, errors], atol=1e-6)
    found = [each.precision(USE)[0] for each in (plan, accelerated(family, shape, resolution=100))]
    assert_allclose(found, precisions, atol=2e-6)
    two, three = plan.optimized("V", USE), plan.optimized("V", USE, middle=0.2)
    assert two.design.units.tolist() == [best[1], 40 - best[1]]
    assert_allclose(two.design.V, [best[0], 60], atol=0.01)
    assert_allclose([two.precision(USE)[0], three.precision(USE)[0]], best[2:], 2e-4)
    assert_allclose(three.design.V[1] ** 2, three.design.V[0] * 60, 1e-5)
    assert "guess" in str(plan.summary()) and "40 units" in repr(plan)


def test_power_and_size():
    arms = {"arm": ["a", "b"], "years": 2.0}
    guess = {"Intercept": np.log(0.75), "arm[T.b]": np.log(0.7), "alpha": 0.8}
    plan = bsm.plan_study("~ arm", arms, guess, bsm.NegativeBinomial, 150, exposure="years")
    variance = 1 / 1.5 + 1 / 1.05 + 2 * 0.8
    assert_allclose(
        [plan.bse["arm[T.b]"] ** 2, plan.power("arm")], [variance / 150, 0.682536], 1e-6
    )
    needed = np.ceil((stats.norm.isf([0.025, 0.1]).sum() / np.log(0.7)) ** 2 * variance)
    assert plan.sized(power=0.9, term="arm").design.units.tolist() == [needed] * 2
    by_scale = bsm.plan_study("~ arm", arms, [np.log(5), np.log(0.8), 0.9], BS, 100)
    assert_allclose(by_scale.power("arm"), 0.479803, atol=1e-6)
    sized = accelerated().sized(precision=1.5, at=USE)
    fewer = accelerated(units=sized.design.units - 1)
    assert sized.precision(USE)[0] <= 1.5 < fewer.precision(USE)[0]


HARD = {
    "shares": ("weibull", [1.7, -1, 0.5, -1.5], {"zero_formula": "~ x", "cure_formula": "~ 1"}),
    "hurdle by mean": (
        "bs",
        [0.7, -1],
        {"hurdle": True, "parametrization": "mean", "exposure": "t"},
    ),
    "rounded up": (
        "gamma",
        [0.8, 0.3],
        {"shape_formula": "~ x", "rounding": "up", "resolution": 2.5},
    ),
    "window": ("gamma", [2.0], {"entry": 1, "cutoff": 30, "offset": [0, 0.2, 0.1]}),
    "dead on arrival": ("lognormal", [0.6, -2], {"resolution": 0, "hurdle": True}),
    **{name: (name, SHAPES[name][:1], FIXED.get(name, {})) for name in MODELS},
}


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * (c in MODELS)) for c in HARD]
)
def test_errors_are_those_of_a_fit_of_the_expected_data(case):
    family, others, keywords = HARD[case]
    model, params = MODELS[family], [2.2, 0.4, *others]
    design = pd.DataFrame({"x": [-1.0, 0, 1], "t": [1, 2, 0.5], "n": [300, 100, 200]})
    plan = bsm.plan_study("~ x", design, params, model, "n", 20, **keywords)
    # Every outcome as a weighted row, with exact times in thin intervals.
    step, up = keywords.get("resolution", 1) or 0.01, case in ("rounded up", "dead on arrival")
    keywords = keywords | {"resolution": step, "rounding": "up" if up else "down"}
    design, values = (
        design.assign(o=keywords.pop("offset", 0)),
        np.arange(0, 20 + step / 2, step).round(6),
    )
    values = values[(values >= keywords.get("entry", 0)) & ((values > 0) | (case != "rounded up"))]
    outcomes = [(y, 1) for y in values[: None if up else -1]] + [(20, 0)]
    rows = design.merge(pd.DataFrame(outcomes, columns=["y", "failed"]), how="cross")
    keywords |= {"offset": "o", "event": "failed"}
    chances = np.exp(model.from_formula("y ~ x", rows, **keywords).loglikeobs(params))
    expected = model.from_formula("y ~ x", rows, freq_weights=rows.n * chances, **keywords)
    assert_allclose(plan.cov_params(), np.linalg.inv(expected.information(params)), 1e-4, 1e-9)
    assert_allclose(plan.failures, (rows.n * chances * rows.failed).groupby(rows.x).sum())


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 8))]
)
@pytest.mark.filterwarnings("ignore:Only .* large-sample")
def test_no_grid_beats_the_optimum(seed):
    rng = np.random.default_rng(seed)
    family = ("weibull", "bs", "lognormal", "gamma")[seed % 4]
    shape, stop, count = (
        SHAPES[family][0] * rng.uniform(0.7, 1.4),
        rng.integers(500, 3000),
        12 + seed,
    )

    def plan_at(level, units):
        return accelerated(
            family, shape, {"V": [level, 60]}, units=[units, count - units], stop=stop
        )

    best = plan_at(30, 5).optimized("V", USE)
    level, units = best.design.V[0], best.design.units[0]
    levels = np.r_[np.linspace(15, 50, 6 if seed else 2), level * 1.01, level / 1.01]
    for each in itertools.product(levels, range(max(units - 1, 1), min(units + 2, count))):
        assert best.precision(USE)[0] <= plan_at(*each).precision(USE)[0]


@pytest.mark.slow
def test_trials_scatter_as_planned():
    plan = accelerated(units=[140, 130, 130])
    trials = plan.simulate(USE, n_sim=300, rng=0)
    assert trials.converged.all() and trials.attrs["n_failed"] == 0
    assert_allclose(trials[plan.bse.index].std(), plan.bse, 0.12)
    assert_allclose(
        [trials.precision.median(), trials.failures.mean()],
        [plan.precision(USE)[0], plan.failures.sum()],
        0.01,
    )
    first = trials.iloc[0]
    life = (
        10.0 ** first["np.log(V)"]
        * np.exp(first.Intercept)
        * stats.weibull_min.ppf(0.1, first["shape"])
    )
    assert_allclose(first.estimate, life)
    pd.testing.assert_frame_equal(trials, plan.simulate(USE, n_sim=300, rng=0))


def test_few_failures_are_warned_of_and_lost_trials_counted():
    plan = accelerated(units=2, stop=400)
    with pytest.warns(ValueWarning, match="Only 2.4. failures are expected"):
        plan.precision(USE)
    with pytest.warns(ConvergenceWarning, match="of 50 trials have no maximum"):
        trials = plan.simulate(USE, n_sim=50, rng=0)
    assert len(trials) == 50 and trials.attrs["n_failed"] == trials.estimate.isna().sum() > 10


@pytest.mark.slow
def test_a_fatigue_limit_between_the_levels():
    design, at = {"S": [190, 220, 250, 300, 380]}, {"S": [230]}
    plan = bsm.plan_study(
        "~ 1", design, [20, -2.5, 0.3, 200], BS, units=40, stop=1e6, fatigue_limit="S", resolution=0
    )
    trials = plan.simulate(at, n_sim=200, rng=0)
    assert plan.failures[0] == 0 and trials.converged.all()
    assert_allclose(trials[plan.bse.index].std(), plan.bse, 0.2)
    with pytest.raises(ValueError, match="pass middle="):
        plan.optimized("S", at)
    assert plan.optimized("S", at, middle=0.2).precision(at)[0] < plan.precision(at)[0]


def test_a_plan_from_a_fit_keeps_its_constraints():
    pilot = pd.DataFrame({"V": np.repeat([30, 60], 10), "t": np.linspace(1500, 100, 20)})
    fit = bsm.discrete_weibull("t ~ np.log(V)", pilot, resolution=0).fit_constrained("shape = 2")
    plan = fit.plan_study({"V": [30, 60]}, 25)
    assert_allclose(plan.bse.iloc[1:], [np.sqrt(2 / 25) / 2 / np.log(2), 0], 1e-8)
    (ax,) = (figure := plan.plot("V", USE, n_sim=20, rng=0)).axes
    true = next(line for line in ax.lines if line.get_label() == "true 10% life")
    assert_allclose(true.get_xdata()[0], fit.predict(USE, which="quantile", q=0.1))
    pyplot.close(figure)


def test_a_design_may_hold_its_units_and_its_stop():
    design = accelerated().design[["V", "units", "stop"]]
    plan = accelerated(design=design, units=None, stop=None)
    assert_allclose(plan.precision(USE), 2.585052, rtol=1e-6)
    assert "n" not in accelerated().optimized("V", USE).design


def test_a_pilot_must_not_hide_what_the_plan_needs(heart):
    model = bsm.discrete_weibull("survival ~ age", heart, event="censors", rounding="down")
    with pytest.raises(ValueError, match="say when the new test ends"):
        model.fit().plan_study({"age": [30, 60]}, 20)
    with pytest.raises(ValueError, match="not available with robust errors"):
        model.fit(cov_type="HC0").plan_study({"age": [30, 60]}, 20, 500)


def test_the_precision_of_counts_is_that_of_their_mean():
    guess = [np.log(1.5), np.log(0.7), 0.8]
    plan = bsm.plan_study("~ arm", {"arm": [0, 1]}, guess, bsm.NegativeBinomial, 100)
    error = np.sqrt((1 / 1.05 + 0.8) / 100)
    assert_allclose(plan.precision({"arm": [1]}), np.exp(stats.norm.isf(0.025) * error), 1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: accelerated(units=[0, 0, 9]), "cannot identify 'Intercept', 'np.log.V.'"),
        (lambda: accelerated(design={"V": [20], "n": 9}), "np.log.V."),
        (lambda: bsm.plan_study("~ V", VOLTS, [1, 0], bsm.Poisson, stop=9), "as exposure="),
        (lambda: bsm.plan_study("~ V", VOLTS, [1000, 0, 1], BS), "Coefficients are logs"),
        (lambda: accelerated().precision(USE, q=[0.1, 0.5]), "one"),
        (lambda: bsm.demonstration_plan(2000, shape=1e-4, units=12), "shape"),
        (lambda: accelerated(units=2.5), "whole units"),
        (lambda: accelerated(stop=0), "must stop after it starts"),
        (lambda: accelerated(groups="n"), "plan_study is not available with groups="),
        (lambda: accelerated(unit="n"), "plan_study is not available with unit="),
        (lambda: accelerated(event="n"), "as stop="),
        (lambda: bsm.plan_study("t ~ V", VOLTS, [1, 1, 1], BS), "no response"),
        (lambda: bsm.plan_study("~ V", VOLTS, [1, 1], BS), "needs 3 values"),
        (lambda: bsm.plan_study("~ V", VOLTS, {"a": 1, "b": 1, "c": 1}, BS), "labelled"),
        (
            lambda: bsm.plan_study("~ V", VOLTS, [1, 0, 1, 0], BS, cure_formula="~ 1"),
            "must be finite",
        ),
        (
            lambda: bsm.plan_study("~ V", VOLTS, [1, 0, 1], BS).sized(power=0.8, term="V"),
            "No number",
        ),
        (lambda: accelerated().sized(precision=0.9, at=USE), "a factor above 1"),
        (lambda: accelerated().sized(power=0.9), "Give one goal"),
        (lambda: accelerated().power("V"), "no term of the model"),
        (lambda: bsm.demonstration_plan(9, shape=2), "one of units= and duration="),
        (lambda: bsm.demonstration_plan(9, shape=2, units=3, duration=3), "one of units="),
        (lambda: bsm.demonstration_plan(9, shape=2, duration=9, good_life=9), "well above life"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


@pytest.mark.parametrize(
    ("model", "shape", "durations", "chances", "chosen"),
    [
        (bsm.DiscreteWeibull, 2, [3078.5905, 3962.2192], [0.472871, 0.667224], (41, 4)),
        (bsm.DiscreteBS, 0.5, [2563.1257, 3051.9418], [0.864714, 0.947737], (13, 1)),
    ],
)
def test_demonstration_plans(model, shape, durations, chances, chosen):
    def plan(**keywords):
        return bsm.demonstration_plan(2000, shape=shape, model=model, **keywords)

    for failures in (0, 1):
        test = plan(units=12, failures=failures)
        assert_allclose(
            [test.duration, *test.pass_probability([2000, 4000])],
            [durations[failures], 0.05, chances[failures]],
            2e-6,
        )
        assert [
            plan(duration=test.duration * f, failures=failures).units for f in (1.001, 0.999)
        ] == [12, 13]
    test = plan(duration=3000, good_life=4000)
    assert (test.units, test.failures) == chosen
    life, chance = (figure := test.plot()).axes[0].lines[0].get_xydata().T
    assert_allclose(np.interp(4000, life, chance), test.pass_probability(4000), 1e-3)
    pyplot.close(figure)


@pytest.fixture(scope="module")
def specimens():
    work = np.tile([12.0, 20, 35, 60], 3)
    noise = np.random.default_rng(3).normal(0, 0.4, 12)
    return pd.DataFrame({"work": work, "cycles": np.exp(11 - 1.5 * np.log(work) + noise)})


def bound_in(figure):
    (line,) = (line for line in figure.axes[0].lines if "bound" in line.get_label())
    pyplot.close(figure)
    return line.get_label(), *line.get_xydata().T


@pytest.mark.slow
def test_a_design_curve_is_the_noncentral_t_bound(specimens):
    fit = bsm.discrete_lognormal("cycles ~ np.log(work)", specimens, resolution=0).fit()
    asked = {"q": 0.1, "alpha": 0.1, "side": "lower"}
    label, lives, work = bound_in(fit.plot_sn("work", **asked, n_sim=2999, rng=0))
    assert "calibrated" in label and "R90C90" in label
    x, at = (np.c_[np.ones(len(v)), np.log(v)] for v in (specimens.work, work))
    root = np.sqrt(np.sum(at @ np.linalg.inv(x.T @ x) * at, axis=1))
    factor = stats.nct.ppf(0.9, 10, stats.norm.isf(0.1) / root) * root
    assert_allclose(
        lives, np.exp(at @ fit.params[:2] - factor * fit.params.sigma * np.sqrt(1.2)), 0.03
    )
    solved = fit.solve_for("work", lives[20], **asked, n_sim=2999, rng=0)
    assert_allclose(solved.ci_lower, work[20], 0.005)
    label, wald, _ = bound_in(fit.plot_sn("work", **asked, method="wald"))
    limits = fit.get_prediction({"work": work}, which="quantile", q=0.1).conf_int(
        0.1, "wald", side="lower"
    )
    assert "Wald" in label and "R90" not in label
    assert_allclose(wald, limits[:, 0])


@pytest.mark.slow
def test_a_design_curve_with_a_fatigue_limit():
    rng, stress = np.random.default_rng(0), np.repeat([230.0, 250, 300, 380], 8)
    data = pd.DataFrame(
        {"S": stress, "t": np.exp(20 - 2.5 * np.log(stress - 200) + rng.normal(0, 0.3, 32))}
    )
    fit = bsm.discrete_lognormal("t ~ 1", data, fatigue_limit="S", resolution=0).fit()
    asked = {"q": 0.1, "alpha": 0.1, "side": "lower", "n_sim": 199, "rng": 0}
    _, lives, stresses = bound_in(fit.plot_sn("S", **asked))
    assert_allclose(fit.solve_for("S", lives[-3], **asked).ci_lower, stresses[-3], 1e-4)


def test_the_factor_on_a_load_spectrum(specimens):
    fit = bsm.discrete_bs("cycles ~ np.log(work)", specimens, resolution=0).fit()
    block, spells = (
        pd.DataFrame({"work": [15, 30, 60], "n": [70, 25, 5]}),
        {"spells": "n", "repeat": True},
    )
    ((factor, lower, upper),) = fit.solve_for("work", 400, at=block, **spells).to_numpy()

    def chance_at(factor):
        return fit.get_prediction(
            block.eval("work = work * @factor"), which="cdf", y_values=400, **spells
        )

    assert_allclose(chance_at(factor).predicted, 0.1, 1e-6)
    limits = [chance_at(each).conf_int()[0] for each in (lower, upper)]
    assert_allclose([limits[0][1], limits[1][0]], 0.1, 1e-3)
    with pytest.raises(ValueError, match="at is a table of the spells"):
        fit.solve_for("work", 400, **spells)
