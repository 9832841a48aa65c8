"""Fatigue limits on their bounds, and data or keywords that cannot have one."""

import pickle
import zlib

import fatigue
import limit_problems
import numpy as np
import pandas as pd
import pytest
import small_samples
from cases import FIXED
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

EXACT = {"event": "failed", "resolution": 0}


def model_of(frame, formula="t ~ 1", **keywords):
    return bsm.discrete_lognormal(formula, frame, **EXACT | {"fatigue_limit": "stress"} | keywords)


def on_a_curve(bend, seed=0):
    """Return lives whose log bends in log stress. A limit bends it upward."""
    frame = fatigue.specimens(seed=seed)
    x = np.log(frame.stress / 300)
    return frame.assign(t=np.exp(8 - 6 * x + bend * x**2 + 0.3 * frame.x), failed=True)


@pytest.mark.parametrize("random", [False, True])
@pytest.mark.slow
def test_no_limit_is_the_straight_line(random):
    frame = on_a_curve(-5)
    fit = model_of(frame, random_limit=random).fit()
    line = bsm.discrete_lognormal("t ~ np.log(stress)", frame, **EXACT).fit()
    assert fit.converged and not fit.params.iloc[3:].any() and fit.bse.iloc[3:].isna().all()
    assert_allclose([fit.params.iloc[:3], fit.bse.iloc[:3]], [line.params, line.bse], rtol=1e-5)
    assert "show no fatigue limit" in str(fit.summary())
    assert fit.solve_for("stress", np.inf, side="lower").iloc[0].tolist() == [0, 0, np.inf]


def test_a_doubtful_limit_is_said_to_be():
    fit = model_of(on_a_curve(1.5)).fit()
    assert fit.params["limit"] > 0 and "no clear fatigue limit" in " ".join(fit.notes)
    assert fit.profile_conf_int().loc["limit"].iloc[0] == 0


def test_no_scatter_is_the_fixed_limit():
    frame = fatigue.specimens(sd=0)
    steady = frame.t.groupby(frame.stress).transform("median")
    frame["t"] = frame.t.where(frame.stress > 260, steady * (frame.t / steady) ** 0.3)
    fixed, random = (model_of(frame, random_limit=each).fit() for each in (False, True))
    assert random.converged and "no scatter in the limit" in " ".join(random.notes)
    assert_allclose(random.params, [*fixed.params, 0], rtol=1e-5)
    assert_allclose(random.bse, [*fixed.bse, np.nan], rtol=1e-3)


@pytest.mark.slow
def test_scatter_that_is_all_the_limits_is_a_bound():
    frame = fatigue.specimens(stresses=[260.0, 280, 320, 380, 450])
    limits = fatigue.LIMIT * np.exp(0.05 * frame.x.clip(-2, 2) * (260 / frame.stress))
    frame = frame.assign(t=np.exp(22 - 3.5 * np.log(frame.stress - limits)), failed=True)
    model = model_of(frame, random_limit=True)
    fit, near = model.fit(), model.fit_constrained("sigma = 0.002")
    assert fit.converged and fit.params.sigma < 1e-6 and np.isnan(fit.bse.sigma)
    assert 0 < fit.llf - near.llf < 0.01 and fit.profile_conf_int().loc["sigma"].iloc[0] == 0


def every_sixth(published, family="lognormal", **keywords):
    build, rows = getattr(bsm, f"discrete_{family}"), published("laminate")[5::6]
    keywords = EXACT | {"fatigue_limit": "mpa", "random_limit": True} | keywords
    return build("kilocycles ~ 1", rows, **keywords).fit()


def test_laminates_whose_scatter_is_all_the_limits(published, family):
    fit = every_sixth(published, family, **FIXED.get(family, {}))
    assert fit.converged and "scatter explains all" in " ".join(fit.notes)
    assert_allclose([fit.llf, fit.model.loglike(fit.params)], -146.83152, atol=1e-5)
    assert_allclose(fit.params.iloc[[1, -2, -1]], [-5.94853, 191.574, 0.048578], rtol=2e-5)
    limit = 191.5735 * np.exp(0.0485784 * stats.norm.ppf([0.1, 0.9]))
    lives = fit.predict({"mpa": [280]}, which="quantile", q=[0.1, 0.9])
    assert_allclose(lives.iloc[0], np.exp(35.44076) * (280 - limit) ** -5.94853, rtol=1e-4)


@pytest.mark.slow
def test_answers_on_that_bound(published):
    fit, rows = every_sixth(published), published("laminate")[5::6]

    def loglike(params):
        level, slope, limit, sd = params
        excess = np.exp((np.log(rows.kilocycles) - level) / slope)
        limits = stats.lognorm(sd, scale=limit)
        density = limits.logpdf(rows.mpa - excess) + np.log(excess / -slope / rows.kilocycles)
        return np.where(rows.failed, density, limits.logsf(rows.mpa - excess)).sum()

    free = fit.params.drop("sigma")
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(free, loglike, 2e-5 * np.abs(free)))))
    assert_allclose(fit.bse.drop("sigma"), errors, rtol=1e-2)
    table = bsm.compare([fit, every_sixth(published, random_limit=False)])
    assert table.converged.all() and table.weight.min() > 0
    tenth = fit.get_prediction({"mpa": [280]}, which="quantile", q=0.1)
    wald, profile = (tenth.conf_int(method=each)[0, 0] for each in ("wald", "profile"))
    assert 0.8 * wald < profile < 1.1 * wald < tenth.predicted[0]
    assert fit.bootstrap(9, "parametric", rng=0).params.sigma.max() > 0.05
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.notes == fit.notes and np.isfinite(loaded.resid_quantile).all()


@pytest.mark.slow
def test_a_limit_on_a_stress_with_both_outcomes():
    stress = np.repeat([280.0, 300, 320, 340, 360], [2, 4, 2, 2, 2])
    frame = pd.DataFrame({"stress": stress, "t": [1000] * 4 + [58, 65, 19, 47, 25, 205, 33, 25]})
    with pytest.warns(ConvergenceWarning, match="limit runs to 300 and limit_sd to 0"):
        fit = model_of(frame.assign(failed=frame.t < 1000), random_limit=True).fit()
    assert fit.llf == pytest.approx(fit.model.loglike(fit.params), abs=1e-6)
    assert not any("fit with a fixed limit" in note for note in fit.notes)


def test_two_stresses_need_a_known_limit():
    model = model_of(fatigue.specimens(stresses=[280.0, 380]))
    with pytest.warns((ConvergenceWarning, ValueWarning), match="only two stresses"):
        model.fit()
    assert model.fit_constrained("limit = 200").converged


@pytest.mark.parametrize(
    ("change", "formula", "words"),
    [
        (lambda stress: stress - 225, "t ~ 1", "positive|above 0"),
        (lambda stress: -stress, "t ~ 1", "positive|above 0"),
        (lambda stress: 0 * stress + 300, "t ~ 1", "three stresses"),
        (lambda stress: stress, "t ~ stress", "also in the formula"),
        (lambda stress: stress, "t ~ np.log(stress / 2)", "also in the formula"),
    ],
)
def test_a_stress_that_cannot_show_a_limit(change, formula, words):
    frame = fatigue.specimens()
    with pytest.raises(ValueError, match=words):
        model_of(frame.assign(stress=change(frame.stress)), formula)


def test_a_stress_in_an_interaction_is_warned_of():
    with pytest.warns(ValueWarning, match="also in the formula"):
        model_of(fatigue.specimens(sd=0), "t ~ x:stress").fit()


def test_a_limit_cannot_be_fixed_above_a_failure():
    with pytest.raises(ValueError, match="a unit failed at"):
        model_of(fatigue.specimens(sd=0)).fit_constrained("limit = 300")


@pytest.mark.parametrize(
    "keywords",
    [{"groups": "stress"}, {"cure_formula": "~ 1"}, {"zero_formula": "~ 1"}, {"hurdle": True}],
)
def test_pairs_are_refused_by_name(keywords):
    frame = fatigue.specimens().round()
    with pytest.raises(NotImplementedError, match=f"with {next(iter(keywords))}="):
        model_of(frame, resolution=1, **keywords)


def test_a_random_limit_needs_its_stress():
    with pytest.raises(ValueError, match="needs the stress"):
        model_of(fatigue.specimens(), fatigue_limit=None, random_limit=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the tested range")
@pytest.mark.parametrize("seed", [124, 127])
def test_a_profile_follows_the_ridge_on_which_the_shape_vanishes(seed):
    stress, rng = np.repeat([270.0, 280, 300, 340, 380], 6), np.random.default_rng([12, seed])
    model = limit_problems.run_test(rng, stress, [30.3, -5.11, 0.29, 213.8, 0.031], 2e4).model()
    free, narrow = model.fit(), model.fit_constrained("alpha = 0.01")
    # The narrow fit's region at this level is the part of the free fit's that has its alpha.
    alpha = stats.norm.sf(np.sqrt(stats.norm.isf(0.05) ** 2 - 2 * (free.llf - narrow.llf)))
    ours, inside = (
        fit.solve_for(
            "stress", 1e5, 0.05, alpha=level, side="lower", method="profile"
        ).ci_lower.item()
        for fit, level in ((free, 0.05), (narrow, alpha))
    )
    assert ours == pytest.approx(inside, abs=0.02)


@pytest.mark.slow
def test_profiles_that_never_fall_far_enough_end_at_the_ends_of_the_range():
    rng = np.random.default_rng([16, zlib.crc32(b"random fatigue limit"), 0])
    fit = small_samples.laminates(rng, "random").results
    limits, cutoff = fit.profile_conf_int(0.02), stats.chi2.isf(0.02, 1) / 2
    assert (limits.loc["alpha", 0], limits.loc["limit_sd", 1]) == (0, np.inf)
    for held in ("alpha = 0.01", "limit_sd = 0.2", "limit_sd = 1"):
        assert fit.llf - fit.model.fit_constrained(held, warn_convergence=False).llf < cutoff
