"""Sampling weights: every member of the results is right under them, or is refused by name."""

import inspect
import io
import pickle

import cases
import numpy as np
import pandas as pd
import pytest
import recorded
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm


def test_published_values(warpbreaks):
    weights = np.resize([100, 200, 300], 54)
    fit = bsm.discrete_bs("breaks ~ wool + tension", warpbreaks, sampling_weights=weights).fit()
    assert_allclose(fit.params, [3.150708, -0.172882, 0.514494, 0.184144, 0.369754], atol=1e-6)
    assert_allclose(fit.bse, [0.111535, 0.102191, 0.128997, 0.121717, 0.032599], atol=1e-6)
    assert (fit.nobs, fit.cov_type) == (54, "HC0")


@pytest.mark.parametrize("unit", [1e-12, 1e200])
def test_the_sandwich_by_brute_force(family, unit):
    frame = cases.lives(family, 80).assign(w=lambda rows: np.exp(rows.z) * (rows.z > -0.8))
    fixed = cases.FIXED.get(family, {})
    fit = cases.build(family, "censored", frame, sampling_weights=frame.w * unit, **fixed).fit()

    def scores(params):
        def rows(at):
            return cases.scipy_loglikes(family, "censored", frame, at)

        return frame.w.to_numpy()[:, None] * cases.jacobian(rows, params)

    bread = np.linalg.inv(cases.jacobian(lambda at: scores(at).sum(0), fit.params))
    each = scores(fit.params)
    assert_allclose(each.sum(0), 0, atol=1e-4)
    assert_allclose(fit.cov_params(), bread @ each.T @ each @ bread, rtol=1e-3)
    facts = dict(fit.summary2().tables[0].to_numpy().reshape(-1, 2))
    assert int(facts["No. Events:"]) == frame.failed[frame.w > 0].sum()
    assert fit.nobs == (frame.w > 0).sum()


HARD = {
    "censored": {"upper": "high", "entry": "entry", "offset": "shift", "shape_formula": "~ z"},
    "zeros": {"upper": "high", "zero_formula": "~ u"},
    "hurdle": {"upper": "high", "zero_formula": "~ u", "hurdle": True},
    "cure": {"upper": "high", "cure_formula": "~ 1"},
    "limit": {"upper": "high", "fatigue_limit": "stress"},
}


@pytest.mark.parametrize("reading", recorded.READINGS)
@pytest.mark.parametrize("kind", HARD)
@pytest.mark.slow
def test_each_row_is_one_cluster_of_frequency_weights(kind, reading):
    frame = recorded.lives("weibull", reading, 120, dead=0.2 * (kind in ("zeros", "hurdle")))
    frame = frame.assign(w=frame.w / frame.w.mean(), stress=np.exp(-frame.x), row=range(120))
    formula, keywords = "low ~ z" if kind == "limit" else "low ~ x", recorded.READINGS[reading]
    fit = bsm.discrete_weibull(formula, frame, sampling_weights="w", **HARD[kind], **keywords).fit()
    twin = bsm.discrete_weibull(formula, frame, freq_weights="w", **HARD[kind], **keywords).fit(
        cov_type="cluster", cov_kwds={"groups": "row", "use_correction": False}
    )
    assert_allclose([fit.params, fit.bse], [twin.params, twin.bse], rtol=1e-5)
    for lean in (False, True):
        fit.save(file := io.BytesIO(), remove_data=lean)
        other = bsm.load(io.BytesIO(file.getvalue()))
        assert str(other.summary()) == str(fit.summary()) and not hasattr(other, "aic")


@pytest.fixture(scope="module")
def twins():
    frame = cases.lives("bs", 60).assign(w=lambda rows: rows.w / rows.w.mean(), row=range(60))
    build = bsm.discrete_bs
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "row", "use_correction": False}}
    return (
        build("seen ~ x + g", frame, event="failed", rounding="down", sampling_weights="w").fit(),
        build("seen ~ x + g", frame, event="failed", rounding="down", freq_weights="w").fit(
            **clustered
        ),
    )


NEW = pd.DataFrame({"x": [0.0], "g": "a"})
SAME = {
    "cov_params": lambda r: r.cov_params(),
    "conf_int": lambda r: r.conf_int(),
    "life_ratios": lambda r: r.life_ratios(),
    "solve_for": lambda r: r.solve_for("x", 10, at={"g": "a"}),
    "mean_ratios": lambda r: r.mean_ratios(),
    "t_test": lambda r: r.t_test("x = 0.2").pvalue,
    "t_test_pairwise": lambda r: r.t_test_pairwise("g").result_frame,
    "wald_test": lambda r: r.wald_test("x = 0.2").statistic,
    "f_test": lambda r: r.f_test("x = 0.2").statistic,
    "wald_test_terms": lambda r: r.wald_test_terms().table,
    "pseudo_rsquared": lambda r: r.pseudo_rsquared(),
    "predict": lambda r: r.predict(which="median"),
    "simulate": lambda r: r.simulate(rng=0),
    "get_residuals": lambda r: r.get_residuals("cox_snell"),
    "get_prediction": lambda r: r.get_prediction(which="sf", y_values=9, average=True).conf_int(),
    "get_contrast": lambda r: r.get_contrast(NEW, NEW.assign(x=1.0), "median").conf_int(),
    "get_distribution": lambda r: r.get_distribution().mean(),
    "get_margeff": lambda r: r.get_margeff(which="median").margeff_se,
    "get_marginal_means": lambda r: r.get_marginal_means("g", which="median").pairwise(),
    "get_rootogram": lambda r: r.get_rootogram(),
    "get_survival": lambda r: r.get_survival(),
    "get_hazard": lambda r: r.get_hazard(),
    "get_probability": lambda r: r.get_probability(),
    "get_quantile_curves": lambda r: r.get_quantile_curves("x"),
    "evaluate": lambda r: r.evaluate(r.model.data.frame, freq_weights="w").llf,
    "summary2": lambda r: pickle.loads(pickle.dumps(r)).summary2().tables[1],
}
REFUSED = {
    "info_criteria": lambda r: r.info_criteria("tic"),
    "lr_test_terms": lambda r: r.lr_test_terms(),
    "profile_conf_int": lambda r: r.profile_conf_int(),
    "plan_study": lambda r: r.plan_study(r.model.data.frame, 5, 100),
    "forecast": lambda r: r.forecast(5),
    "test_fit": lambda r: r.test_fit(statistic="zeros"),
    "envelope": lambda r: r.envelope(),
    "plot_qq": lambda r: r.plot_qq(n_sim=0),
    "plot_worm": lambda r: r.plot_worm(),
    "plot_diagnostics": lambda r: r.plot_diagnostics(),
    "aic": lambda r: r.aic,
    "bic": lambda r: r.bic,
    "llr": lambda r: r.llr_pvalue,
    "bsejac": lambda r: r.bsejac,
    "profile": lambda r: r.get_prediction(which="median").conf_int(method="profile"),
    "new unit": lambda r: r.get_prediction(which="median").conf_int(obs=True),
    "parametric": lambda r: r.bootstrap(9, "parametric"),
    "held out": lambda r: r.evaluate(r.model.data.frame),
    "HAC": lambda r: r.model.fit(cov_type="HAC", cov_kwds={"maxlags": 1}),
    "compare": lambda r: bsm.compare([r, r]),
    "lr_test": lambda r: bsm.lr_test(r, r),
    "vuong_test": lambda r: bsm.vuong_test(r, r),
    "modes": lambda r: bsm.combine_modes({"one": r}),
    "families": lambda r: bsm.compare_families("y ~ 1", r.model.data.frame, sampling_weights="w"),
    "groups": lambda r: bsm.DiscreteBS(r.model.endog, sampling_weights=1, groups=1),
    "freq_weights": lambda r: bsm.DiscreteBS(r.model.endog, sampling_weights=1, freq_weights=1),
}
PLOTS = {"rootogram", "survival", "hazard", "probability"}
PLOTS_OF_X = {"residuals", "partial_residuals", "marginal_means", "quantiles", "sn"}


@pytest.mark.parametrize("name", SAME)
def test_what_needs_no_likelihood(twins, name):
    assert_allclose(*(np.asarray(SAME[name](fit), dtype=float) for fit in twins), rtol=1e-6)


@pytest.mark.parametrize("name", REFUSED)
def test_what_needs_one_is_refused(twins, name):
    with pytest.raises(ValueError, match="sampling_weights"):
        REFUSED[name](twins[0])


@pytest.mark.filterwarnings("ignore:About .* of this mean")
def test_no_method_is_forgotten(twins):
    fit = twins[0]
    for name in PLOTS | PLOTS_OF_X:
        pyplot.close(getattr(fit, f"plot_{name}")(*["x"] * (name in PLOTS_OF_X)))
    methods = {name for name, _ in inspect.getmembers(type(fit._results), inspect.isfunction)}
    others = {"bootstrap", "get_influence", "score_test", "summary", "set_null_options"}
    others |= {"save", "load", "remove_data", "plot_random_effects", "normalized_cov_params"}
    others |= {"initialize", "get_nlfun", "get_diagnostic", "predict_prob"}
    walked = {*SAME, *REFUSED, *others, *(f"plot_{name}" for name in PLOTS | PLOTS_OF_X)}
    assert {name for name in methods if name[0] != "_"} <= walked


def test_rows_are_left_out_and_resampled_whole(twins):
    fit, frame = twins[0], twins[0].model.data.frame
    rows = {"event": "failed", "rounding": "down", "sampling_weights": "w"}
    without = bsm.discrete_bs("seen ~ x + g", frame[1:], **rows).fit()
    refitted, stepped = (fit.get_influence(refit).d_params for refit in (True, False))
    assert_allclose(refitted[0], fit.params - without.params, rtol=1e-5)
    assert np.abs(stepped - refitted).max() < 0.2 * np.abs(refitted).max()
    assert_allclose(fit.bootstrap(400, rng=0).bse, fit.bse, rtol=0.25)
    assert_allclose(fit.bsejhj, fit.bse)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "row", "use_correction": False}}
    expected = twins[1].score_test("z", **clusters).statistic
    for cov_type in (None, "nonrobust"):
        assert_allclose(fit.score_test("z", cov_type=cov_type).statistic, expected)
    assert_allclose(fit.model.fit(**clusters).bse, fit.bse)


@pytest.mark.parametrize(("weights", "message"), [([1, -1] * 3, "negative"), (0, "too few rows")])
def test_weights_that_cannot_be(weights, message):
    with pytest.raises(ValueError, match=message):
        bsm.DiscreteBS(pd.Series([3, 9, 20, 4, 7, 11]), sampling_weights=weights)
