"""Penalized fits of a model."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import clustered
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm


def table(seed, rows=300, columns=6, resolution=1):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns)) * rng.uniform(0.3, 3, columns) + rng.normal(size=(rows, 1))
    frame = pd.DataFrame(x).add_prefix("x")
    life = np.exp(2.5 + 0.3 * x[:, 0] - 0.2 * x[:, 1] + 0.5 * rng.standard_t(5, rows))
    life = np.where(rng.random(rows) < 0.15, 1e9, life) if seed % 2 else life
    y = np.minimum(np.floor(life) if resolution else life, 90)
    more = {"w": rng.integers(4, size=rows), "shift": rng.normal(size=rows) / 9}
    return frame.assign(y=y, failed=life < 90, zeros=y * (rng.random(rows) > 0.2), **more)


TERMS = " + ".join(f"x{i}" for i in range(6))
KINDS = {
    "plain": ("y", {}),
    "exact": ("y", {"resolution": 0}),
    "shape": ("y", {"shape_formula": "~ x0 + x2", "freq_weights": "w", "offset": "shift"}),
    "window": ("y", {"entry": "start", "cutoff": 500, "sampling_weights": "w"}),
    "zeros": ("zeros", {"zero_formula": "~ x1 + x3", "freq_weights": "w"}),
    "hurdle": ("zeros", {"zero_formula": "~ x1", "hurdle": True}),
    "cure": ("y", {"cure_formula": "~ x0 + x4"}),
}


def build(family, kind, seed=0):
    response, keywords = KINDS[kind]
    frame = table(2 * seed + (kind == "cure"), resolution=keywords.get("resolution", 1))
    frame = frame.assign(start=np.minimum(frame.y, 3) * (frame.index % 2))
    frame = frame.assign(failed=frame.failed | (frame[response] == 0))
    model = getattr(bsm, f"discrete_{family}")
    return model(f"{response} ~ {TERMS}", frame, event="failed", rounding="down", **keywords)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_conditions_for_a_minimum_hold(family, kind):
    rng = np.random.default_rng(list(KINDS).index(kind))
    for seed, l1 in enumerate([1.0, rng.uniform(), 0.0]):
        model, alpha = build(family, kind, seed), 10 ** rng.uniform(-2.5, -0.5)
        fit = model.fit_regularized(alpha=alpha, L1_wt=l1)
        b, weights = fit.params, alpha * fit.params.index.str.contains(r"x\d")
        pull = model.score(b) / fit.nobs - weights * (1 - l1) * b
        free = ~(
            b.index.isin(["df", "power"])
            & np.isclose(b.to_numpy()[:, None], [1, 10, 100]).any(axis=1)
        )
        slack = 2e-3 if b.get("power", 2) < 1.3 else 1e-7  # a corner has no gradient
        assert_allclose(
            pull[free & (b != 0)], (weights * l1 * np.sign(b))[free & (b != 0)], atol=slack
        )
        assert np.all(np.abs(pull[b == 0]) <= weights[b == 0] * l1 + slack)
        assert fit.llf == pytest.approx(model.loglike(b))


@pytest.mark.parametrize(
    ("l1", "objective", "zeros", "idp", "shape"),
    [
        (1, 2.29054996, ["hlthg", "hlthp"], -0.088138, 1.136935),
        (0.5, 2.28390719, ["hlthg", "hlthp"], -0.207339, 1.130593),
        (0, 2.27510528, [], -0.299515, 1.129028),
    ],
)
def test_values_from_an_independent_solver(l1, objective, zeros, idp, shape):
    visits = sm.datasets.randhie.load_pandas()
    model = bsm.DiscreteBS(visits.endog[:2000], sm.add_constant(visits.exog[:2000]))
    fit = model.fit_regularized(alpha=0.02, L1_wt=l1)
    b = fit.params.iloc[1:-1]
    penalty = 0.02 * ((1 - l1) * b @ b / 2 + l1 * b.abs().sum())
    assert penalty - fit.llf / 2000 == pytest.approx(objective, abs=1e-8)
    assert list(b.index[b == 0]) == zeros
    assert_allclose(fit.params[["idp", "alpha"]], [idp, shape], atol=2e-6)


def test_no_penalty_is_fit_and_a_refit_is_of_the_columns_kept():
    model, frame = build("bs", "plain"), table(0)
    assert_allclose(model.fit_regularized().params, model.fit().params, 0)
    assert_allclose(model.fit_regularized(alpha=1e-12).params, model.fit().params, 1e-7)
    chosen, refit = (model.fit_regularized(alpha=0.3, refit=refit) for refit in (False, True))
    kept = [name for name in TERMS.split(" + ") if chosen.params[name]]
    small = bsm.discrete_bs(f"y ~ {' + '.join(kept)}", frame, event="failed", rounding="down").fit()
    assert 0 < len(kept) < 6
    assert_allclose([refit.aic, *refit.bse[kept]], [small.aic, *small.bse[kept]])
    assert "ignore that selection" in " ".join(refit.notes)


def test_an_array_penalizes_each_parameter_as_it_is():
    model, alpha = build("weibull", "plain"), np.r_[0.01, 0, 0, 9, 9, 0.1, 0, 0.2]
    fit = model.fit_regularized(alpha=alpha, L1_wt=0.5)
    b = fit.params.to_numpy()
    assert not b[3:5].any()
    assert_allclose(
        (model.score(b) / 300)[b != 0], (alpha * (b + np.sign(b)) / 2)[b != 0], atol=1e-8
    )


@pytest.mark.parametrize("remove_data", [False, True])
def test_results_predict_and_are_saved_but_have_no_errors(remove_data):
    fit, new, file = build("bs", "shape").fit_regularized(alpha=0.1), table(4), io.BytesIO()
    fit.save(file, remove_data)
    again = bsm.load(io.BytesIO(file.getvalue()))
    assert_allclose(again.predict(new, which="median"), fit.predict(new, which="median"))
    assert again.evaluate(table(0)).llf == pytest.approx(fit.llf)
    assert "log_alpha:x2" in str(again.summary())
    assert len(fit.resid_quantile) == 300
    for name in ("bse", "pvalues", "conf_int", "get_prediction", "aic", "cov_params", "cov_type"):
        with pytest.raises(ValueError, match="refit=True"):
            getattr(again, name)
    with pytest.raises((TypeError, ValueError), match="refit=True"):
        bsm.compare([fit, fit.model.fit()])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": -1}, "at least 0"),
        ({"alpha": np.nan}, "at least 0"),
        ({"alpha": [1, 2]}, "each of the 8 parameters"),
        ({"L1_wt": 2}, "from 0"),
        ({"method": "l1"}, "divide their alpha"),
    ],
)
def test_a_penalty_that_cannot_be(keywords, message):
    with pytest.raises(ValueError, match=message):
        build("bs", "plain").fit_regularized(**keywords)


@pytest.mark.parametrize("keyword", ["groups", "fatigue_limit", "unit"])
def test_keywords_that_are_refused(keyword):
    frame = table(0).assign(other=lambda rows: 1 + rows.index % (300 if keyword == "unit" else 9))
    with pytest.raises((ValueError, NotImplementedError), match=f"{keyword}="):
        bsm.discrete_bs("y ~ x0", frame, **{keyword: "other"}).fit_regularized(alpha=0.1)


def test_a_spared_level_without_failures_has_no_minimum():
    frame = table(0).assign(level=lambda rows: 1.0 * (~rows.failed))
    model = bsm.discrete_weibull("y ~ x0 + level", frame, event="failed", rounding="down")
    assert model.fit_regularized(alpha=0.001).converged
    with pytest.warns(ConvergenceWarning, match="Penalize every covariate"):
        assert not model.fit_regularized(alpha=[0, 0.1, 0, 0]).converged


def test_the_summary_keeps_labels_as_text():
    frame = {"g": np.tile(["<a>", "<b>", "c_d & 5%"], 10), "y": np.arange(30)}
    summary = bsm.discrete_bs("y ~ g", frame).fit_regularized(alpha=0.01).summary()
    assert "g[T.&lt;b&gt;]" in summary.as_html() and r"c\_d \& 5\%" in summary.as_latex()
    assert "L1_wt" not in summary.as_latex()


@pytest.mark.parametrize("l1_weight", [0, 1])
def test_a_shift_of_a_covariate_moves_only_the_intercept(l1_weight):
    d = clustered()
    near, far = (
        bsm.discrete_weibull("y ~ x + day", rows).fit_regularized(alpha=0.01, L1_wt=l1_weight)
        for rows in (d, d.assign(day=d.day + 20240301))
    )
    assert far.converged and far.llf == pytest.approx(near.llf)
    assert_allclose(far.params[1:], near.params[1:], 1e-6)
    assert l1_weight or far.params["day"] == pytest.approx(-0.004953, abs=1e-6)


def test_labels_that_are_not_the_parameters_are_refused():
    model = bsm.discrete_weibull("y ~ x + day", clustered())
    wrong = pd.Series({"x": 0.5, "day": 0.5, "Intercept": 0, "alpha": 1})
    for call in (lambda: model.fit_regularized(alpha=wrong), lambda: model.loglike(wrong)):
        with pytest.raises(ValueError, match=r"parameters are \['Intercept', 'x', 'day', 'shape"):
            call()
    by_label = model.fit_regularized(alpha=wrong.rename({"alpha": "shape"}) * [1, 1, 1, 0])
    assert by_label.params.equals(model.fit_regularized(alpha=0.5).params)


@pytest.mark.parametrize("response", ["0 * y", "y * (a != 'q')"])
def test_zeros_that_no_penalty_holds_have_no_minimum(model, response):
    built = model.from_formula(f"I({response}) ~ x + a", clustered())
    with pytest.warns(ConvergenceWarning):
        res = built.fit_regularized(alpha=0.1 * (np.array(built.exog_names) == "x"))
    assert not res.converged


def test_the_options_of_a_glm():
    model = bsm.discrete_bs("y ~ x + e + day", clustered())
    plain = model.fit_regularized(alpha=0.01).params
    assert plain.equals(model.fit_regularized(alpha=0.01, maxiter=50, cnvrg_tol=1e-7).params)
    assert plain["day"] and not model.fit_regularized(alpha=0.01, zero_tol=0.01).params["day"]
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        model.fit_regularized(alpha=0.01, maxiter=1)


@pytest.mark.filterwarnings("ignore:.*not converge")
def test_the_refit_of_a_glm_counts_the_columns_that_it_kept():
    d, poisson = clustered(), sm.families.Poisson()
    design = sm.add_constant(d[["x", "e"]])
    refit = sm.GLM(d.y, design, poisson).fit_regularized(alpha=[0, 0.3, 0.3], refit=True)
    table = bsm.compare([refit, sm.GLM(d.y, design[["const", "x"]], poisson).fit()])
    assert table.n_params.tolist() == [2, 2] and np.ptp(table.aic) < 1e-6
