"""Fits under linear constraints."""

import pickle

import cases
import numpy as np
import pytest
from cases import FIXED, build, jacobian, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm


def test_bearing_cages_with_a_shape_of_two(published):
    keywords = {"event": "failed", "freq_weights": "count"}
    model = bsm.discrete_weibull("hours ~ 1", published("bearing_cage"), **keywords)
    fit, free = model.fit_constrained("shape = 2"), model.fit()
    assert_allclose([*fit.params, fit.llf], [9.41901, 2, -76.43217], atol=1e-5)
    assert fit.params["shape"] == 2 and fit.bse["shape"] == 0 and np.isnan(fit.pvalues["shape"])
    assert_allclose([fit.aic, fit.bic], -2 * fit.llf + np.array([2, np.log(1703)]))
    assert bsm.lr_test(fit, free).pvalue == pytest.approx(
        stats.chi2.sf(2 * (free.llf - fit.llf), 1)
    )
    assert "certain that shape = 2." in str(fit.summary()) and fit.llnull == fit.llf
    assert fit.model is model and free.constraints is None


def test_against_scipy(family):
    frame = lives(family, 60)
    model = build(family, "everything", frame, **FIXED.get(family, {}))
    slope = model.exog_names[3]
    fit = model.fit_constrained(f"x - 2 * {slope} = 0.3, 2 * x = 0.6 + 4 * {slope}")
    assert_allclose(np.c_[fit.constraints.coefs, fit.constraints.constants], [[0, 1, 0, -2, 0.3]])

    def whole(free):
        return np.array([free[0], 0.3 + 2 * free[2], *free[1:]])

    def llf(free):
        return cases.scipy_loglikes(family, "everything", frame, whole(free)).sum()

    start = fit.params.iloc[[0, 2, 3]] + 0.05
    best = optimize.minimize(lambda free: -llf(free) / 200, start, tol=1e-7).x
    assert_allclose([*fit.params, fit.llf], [*whole(best), llf(best)], atol=2e-5)
    cov, moves = np.linalg.inv(-jacobian(lambda at: jacobian(llf, at), best)), jacobian(whole, best)
    assert_allclose(fit.cov_params(), moves @ cov @ moves.T, atol=2e-6, rtol=2e-3)
    assert (fit.df_modelwc, fit.df_model, fit.df_resid) == (3, 1, frame.w.sum() - 3)


def twins(kind):
    """Return the same model twice: constrained, and written without a constraint."""
    frame = lives("logt", 50).assign(part=lambda rows: 0.3 * rows.z)
    if kind == "df":
        return bsm.discrete_logt("y ~ x", frame), "df = 4", bsm.discrete_logt("y ~ x", frame, df=4)
    if kind == "offset":
        twin = bsm.discrete_bs("y ~ x", frame, offset="part")
        return bsm.discrete_bs("y ~ x + z", frame), "z = 0.3", twin
    twin = bsm.discrete_bs("y ~ I(x + z)", frame)
    return bsm.discrete_bs("y ~ x + z", frame), ([[0, 1, -1, 0]], [0]), twin


def of_params(values):
    return np.asarray(values)[:2]


NEW = {"x": [0.5], "z": [0.2], "part": [0.06]}
CALLS = {
    "criteria": lambda r: [r.aic, r.bic, r.info_criteria("tic"), *r.info_criteria("gbic")],
    "errors": lambda r: of_params(np.c_[r.params, r.bse, r.bsejac, r.bsejhj, r.conf_int()]),
    "profile": lambda r: of_params(r.profile_conf_int(0.2, 19, 0)),
    "bound": lambda r: r.get_prediction(NEW, which="sf", y_values=9).summary_frame(
        0.2, n_sim=19, rng=0
    ),
    "new unit": lambda r: r.get_prediction(NEW, which="median").conf_int(
        0.2, n_sim=19, rng=0, obs=True
    ),
    "residuals": lambda r: r.resid_quantile,
    "bootstrap": lambda r: of_params(r.bootstrap(9, rng=0).bse),
    "test_fit": lambda r: [(test := r.test_fit(19, 0)).statistic, test.pvalue],
    "influence": lambda r: [r.get_influence(refit).cooks_distance for refit in (False, True)],
    "score": lambda r: r.score_test("shift")[:2],
    "table": lambda r: bsm.compare([r]).iloc[0, :4].astype(float),
    "saved": lambda r: of_params(pickle.loads(pickle.dumps(r)).profile_conf_int()),
}


@pytest.mark.parametrize("kind", ["df", "offset", "equal"])
@pytest.mark.slow
def test_results_do_all_that_their_twin_does(kind):
    model, constraint, twin = twins(kind)
    fit, other = model.fit_constrained(constraint), twin.fit()
    for name, call in CALLS.items():
        assert_allclose(call(fit), call(other), rtol=2e-5, atol=1e-9, err_msg=name)
    fit.remove_data()
    assert pickle.loads(pickle.dumps(fit)).aic == pytest.approx(other.aic)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "bfgs"},
        {"method": "nm", "start_params": [3, 0, 0, 1]},
        {"cov_type": "HC1", "use_t": True},
        {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "use_correction": True}},
    ],
    ids=str,
)
def test_the_keywords_of_fit(keywords):
    model, constraint, twin = twins("equal")
    fit = model.fit_constrained(constraint, **keywords)
    other = twin.fit(**{**keywords, "start_params": None})
    assert_allclose(of_params(fit.conf_int()), of_params(other.conf_int()), rtol=1e-6)


def test_many_rows_start_from_a_sample():
    frame = lives("bs", 70_000).assign(part=lambda rows: 0.3 * rows.z)
    fit = bsm.discrete_bs("y ~ x + z", frame).fit_constrained("z = 0.3")
    other = bsm.discrete_bs("y ~ x", frame, offset="part").fit()
    assert_allclose([*fit.params.drop("z"), fit.llf], [*other.params, other.llf], rtol=1e-8)


def test_tests(d):
    model = bsm.discrete_bs("y ~ x + z", d)
    fit, free = model.fit_constrained("z = 0, alpha = 0.6"), model.fit()
    null = bsm.discrete_bs("y ~ 1", d).fit_constrained("alpha = 0.6")
    assert_allclose(fit.llr_pvalue, bsm.lr_test(null, fit).pvalue)
    assert np.isnan(model.fit_constrained("z = 0.1").llr_pvalue)
    assert_allclose(fit.score_test()[:2], free.score_test(None, fit.params, k_constraints=2)[:2])
    assert_array_equal(np.isnan(fit.t_test("z = 1, x + z = 0").pvalue), [True, False])
    assert_array_equal(fit.wald_test_terms().table.pvalue.isna(), [False, False, True])
    assert_array_equal(fit.profile_conf_int().loc["alpha"], 0.6)
    assert bsm.lr_test(fit, model.fit_constrained("z = 0")).df == 1
    for other in ("z = 0.1", "alpha = 0.7", "x = z"):
        with pytest.raises(ValueError, match="not nested"):
            bsm.lr_test(fit, model.fit_constrained(other))


def test_a_constraint_across_predictors_is_not_lost_in_nesting(d):
    model = bsm.discrete_bs("y ~ x + z", d, shape_formula="~ z")
    tied = model.fit_constrained("z = log_alpha:z")
    assert bsm.lr_test(model.fit_constrained("z = 0, log_alpha:z = 0"), tied).df == 1
    with pytest.raises(ValueError, match="not nested"):
        bsm.lr_test(model.fit_constrained("z = 0, log_alpha:z = 0.1"), tied)


def test_every_parameter_fixed(d):
    model = bsm.discrete_bs("y ~ x", d)
    fit = model.fit_constrained((np.eye(3), [3, 0.3, 0.5]))
    assert fit.converged and not fit.bse.any() and "Intercept = 3; x = 0.3" in str(fit.summary())
    assert fit.aic == pytest.approx(-2 * model.loglike([3, 0.3, 0.5]))


def test_a_failure_spares_the_fixed_parameter(d):
    model = bsm.discrete_bs("y ~ g", d.assign(y=d.y * (d.g == "a")))
    with pytest.warns(ConvergenceWarning, match="g = 'b' are all zero"):
        fit = model.fit_constrained("alpha = 0.5")
    assert fit.bse["alpha"] == 0 and np.isnan(fit.bse["g[T.b]"])


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("sigma = 0.5, sigma = 0.6", "contradict"),
        ("x + z = 1, x = 0.3, z = 0.3", "contradict"),
        ("sigma = -1", "above 0"),
        ("sigma = x", "not tied"),
        ("df = 500", "df=500"),
        ("alpha = 1", "The parameters are"),
        (np.zeros((1, 5)), "restrict no parameter"),
        (([[0, 1, 0, 0, 0]], [np.nan]), "finite"),
    ],
)
def test_bad_constraints(d, constraints, message):
    with pytest.raises(ValueError, match=message):
        bsm.discrete_logt("y ~ x + z", d).fit_constrained(constraints)
