"""Honest failure where there is no maximum, and the highest one where there are several."""

import global_maximum
import numpy as np
import pytest
from cases import FIXED, lives
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm
from bsd_statsmodels.fit import replicates
from bsd_statsmodels.fit.maximizer import Maximizer
from bsd_statsmodels.fit.search import search
from bsd_statsmodels.likelihood import sampling


def failed(model, *phrases):
    with pytest.warns(ConvergenceWarning) as caught:
        fit = model.fit()
        text = str(fit.summary())
    (warning,) = caught
    assert warning.filename == __file__
    assert not fit.converged and not fit.mle_retvals["converged"]
    assert str(warning.message) in text and fit.mle_retvals["iterations"] < 80
    for phrase in phrases:
        assert phrase in str(warning.message)
    return fit


@pytest.mark.parametrize(("name", "supremum"), [("bearing_cage", -83.4391), ("fan", -134.4851)])
def test_heavy_censoring(published, name, supremum):
    model = bsm.discrete_bs("hours ~ 1", published(name), event="failed", freq_weights="count")
    fit = failed(model, "censoring", "DiscreteWeibull")
    assert fit.bse.isna().all() and abs(fit.llf - supremum) < 1e-3
    for method in (
        fit.profile_conf_int,
        fit.bootstrap,
        fit.envelope,
        fit.test_fit,
        fit.get_influence,
    ):
        with pytest.raises(ValueError, match="needs a converged fit"):
            method()


def test_mostly_zeros():
    endog = np.r_[np.zeros(70), np.linspace(1, 40, 30).round()]
    fit = failed(bsm.DiscreteBS(endog), "zeros", "another family")

    def limit(log_c):  # on the ridge P(T > t) = Phi(-sqrt(t / c)), with half the mass at 0
        above = [stats.norm.sf(np.sqrt(t / np.exp(log_c))) for t in (endog, endog + 1)]
        return -np.log(np.where(endog == 0, 1, above[0]) - above[1]).sum()

    assert abs(fit.llf + optimize.minimize_scalar(limit, bounds=(0, 6)).fun) < 1e-3
    assert np.isnan(fit.bse).all()


@pytest.mark.parametrize("endog", [[5, 5, 5], [0, 1, 1, 0], [0] * 6, [7, 8, 8, 8], [10**9] * 4])
@pytest.mark.slow
def test_no_scatter(model, endog):
    assert np.isnan(failed(model(endog), "one value or two adjacent", "more data").bse).all()


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("state", ["all zero", "all censored"])
def test_a_level_without_information(family, model, level, state):
    frame = lives(family, 150).assign(event=1)
    frame.loc[frame.g == level, "y" if state == "all zero" else "event"] = 0
    keywords = {"event": "event", **FIXED.get(family, {})}
    fit = failed(
        model.from_formula("y ~ x + g", frame, **keywords, rounding="down"),
        f"g = '{level}'",
        state,
        "Merge",
    )
    lost = ["Intercept", "g[T.b]", "g[T.c]"] if level == "a" else ["g[T.c]"]
    assert list(fit.bse.index[fit.bse.isna()]) == lost
    rest = model.from_formula("y ~ x + g", frame[frame.g != level], **keywords).fit()
    assert_allclose([fit.llf, fit.bse["x"]], [rest.llf, rest.bse["x"]], rtol=1e-5)
    assert_allclose(fit.t_test("x = 0").sd.item(), rest.bse["x"], rtol=1e-5)
    assert np.isnan(fit.wald_test_terms().table.loc["g", "pvalue"])


def test_a_level_without_scatter():
    frame = lives("bs", 150)
    frame.loc[frame.g == "c", "y"] = 7
    fit = failed(bsm.discrete_bs("y ~ g", frame, shape_formula="~ g"), "log_alpha:g[T.c]", "Merge")
    assert np.isfinite(fit.bse[["Intercept", "log_alpha:g[T.b]"]]).all()


def test_maxiter_is_reported(strikes):
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        fit = bsm.discrete_bs("duration ~ iprod", strikes).fit([0, 0, 5], maxiter=1)
    assert not fit.converged


def test_no_false_alarms(heart):
    fit = bsm.discrete_bs("survival ~ age", heart, event="censors", rounding="down").fit()
    assert fit.converged and not fit.notes and fit.params["alpha"] > 3
    rare = bsm.DiscreteWeibull(
        [30, 55, 70, 90, 100], event=[1, 1, 1, 1, 0], freq_weights=[1, 1, 1, 1, 1e9]
    )
    assert rare.fit().converged
    tight = 10**9 + np.round(np.random.default_rng(0).normal(0, 100, 50))
    assert_allclose(bsm.DiscreteBS(tight).fit().params[1], tight.std() / 1e9, rtol=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_no_rival_beats_the_fit(seed):
    assert global_maximum.contest(seed, starts=5)[1] < 1e-6


def test_delayed_entry_can_hide_a_higher_mode():
    # One ascent from the default start ends at a local maximum near alpha = 0.87.
    rng = np.random.default_rng(247)
    rows = int(np.exp(rng.uniform(np.log(8), np.log(80))))
    exog = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    scale = np.exp(rng.uniform(1, 6) + 0.3 * exog[:, 1])
    law = stats.fatiguelife(np.exp(rng.uniform(-1.5, 0.3)), scale=scale)
    entry = np.floor(law.ppf(rng.uniform(0, rng.uniform(0.3, 0.99), rows)))
    life = np.floor(law.isf(rng.random(rows) * law.sf(entry)))
    limit = np.ceil(np.quantile(life - entry, rng.uniform(0.3, 1))) + entry + 1
    model = bsm.DiscreteBS(np.minimum(life, limit), exog, entry=entry, event=life < limit)
    local = optimize.minimize(model.nloglike, [4.44, 0.29, 0.87], method="Nelder-Mead")
    assert model.fit(warn_convergence=False).llf > 0.4 - local.fun


@pytest.mark.parametrize("twist", ["sorted", "rare level", "rare events", "empty level", "weights"])
def test_a_sampled_start_changes_nothing(twist, monkeypatch):
    rng = np.random.default_rng(5)
    rows = 70_000
    exog = np.column_stack([np.ones(rows), np.sort(rng.normal(size=rows)), np.zeros(rows)])
    exog[-3 if "level" in twist else -30_000 :, 2] = 1
    endog, keywords = bsm.bsd.rvs(0.5, np.exp(exog @ [5, 0.3, 1]), rng=rng), {}
    if twist == "rare events":
        limit = np.floor(np.exp(exog @ [3.5, 0.3, 1]))
        endog, keywords = np.minimum(endog, limit), {"event": endog < limit}
    elif twist == "empty level":
        endog[-3:] = 0
    elif twist == "weights":
        keywords = {"freq_weights": np.floor(rng.pareto(1, rows))}
    quick = bsm.DiscreteBS(endog, exog, **keywords, rounding="down").fit(warn_convergence=False)
    monkeypatch.setattr(sampling, "PILOT_ROWS", rows)
    full = bsm.DiscreteBS(endog, exog, **keywords, rounding="down").fit(warn_convergence=False)
    assert quick.converged == full.converged == (twist != "empty level")
    known = np.isfinite(full.bse)
    assert_allclose([*quick.params[known], *quick.bse], [*full.params[known], *full.bse], rtol=1e-7)


@pytest.mark.parametrize("maxiter", [15, 25, 35, 41, 60])
def test_a_limit_on_iterations_does_not_change_a_rough_fits_errors(d, maxiter):
    model = bsm.discrete_logpe("y ~ x", d, power=1)
    limited, default = model.fit(maxiter=maxiter, warn_convergence=False), model.fit()
    assert limited.converged or maxiter < 35
    assert_allclose(limited.bse, default.bse, rtol=1e-6 if limited.converged else 0.1)
    at_the_top = model.fit(default.params, maxiter=0, warn_convergence=False)
    assert_allclose(at_the_top.bse, default.bse, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lbfgs", "epsilon": 1e-8},
        {"method": "bfgs", "epsilon": 1e-8},
        *(
            {"method": "minimize", "min_method": name}
            for name in ("COBYLA", "SLSQP", "trust-exact", "Newton-CG", "Powell")
        ),
    ],
)
def test_optimizer_options(d, options):
    model = bsm.discrete_bs("y ~ x", d)
    assert_allclose(model.fit(**options).params, model.fit().params, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Method simplex")
def test_an_optimizer_that_cannot_run_is_named(d):
    with pytest.raises(ValueError, match="min_method='simplex' cannot be used"):
        bsm.discrete_bs("y ~ x", d).fit(method="minimize", min_method="simplex")


@pytest.mark.slow
@pytest.mark.parametrize("rows", [12, 64])
def test_replicates_that_are_not_all_restarted_lose_no_maximum(rows):
    rng = np.random.default_rng(rows)
    exog = np.c_[np.ones(rows), rng.normal(size=rows)]
    endog = np.floor(np.exp(exog @ [5, 0.5] + 0.3 * rng.standard_t(3, rows).clip(-12, 12)))
    fit = bsm.DiscreteLogT(endog, exog).fit()._fit
    (batch,) = replicates.parametric(fit, replicates.plans(fit)[0], 120, rng, "")
    maximizer = Maximizer(batch.likelihood, fit.layout.coordinates(fit.initial))
    everywhere = search(maximizer, np.tile(fit.x, (120, 1)))
    assert np.all(everywhere.value < batch.found.value + 1e-4)
