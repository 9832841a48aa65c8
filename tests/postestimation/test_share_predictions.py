"""Predictions, limits and effects with a share."""

import pickle

import cases
import numpy as np
import pandas as pd
import pytest
import shares
from cases import jacobian
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import bsd_statsmodels as bsm

K, Y = np.arange(1500.0)[:, None], [0, 3, 12]


@pytest.fixture(scope="module", params=shares.KEYWORDS)
def case(request):
    frame = shares.lives("weibull", request.param, 150)
    return request.param, frame, shares.build("weibull", request.param, "everything", frame).fit()


def by_scipy(kind, new, params, which, entry):
    law = shares.scipy_law("weibull", kind, "everything", new, params)
    reached = np.minimum(law.sf(K) / law.sf(np.float64(entry)), 1)
    pmf, mean = reached[:-1] - reached[1:], reached[1:].sum(0)
    return {
        "mean": lambda: mean,
        "var": lambda: ((K[:-1] - mean) ** 2 * pmf).sum(0),
        "prob": lambda: pmf[Y].T,
        "sf": lambda: reached[1:][Y].T,
        "hazard": lambda: (pmf[Y] / reached[Y]).T,
        "restricted_mean": lambda: np.array([reached[1 : y + 1].sum(0) for y in Y]).T,
        "share": lambda: reached[-1] if kind == "cure" else law.share * (entry == 0),
    }[which]()


@pytest.mark.parametrize("entry", [0, 2])
def test_every_prediction_and_its_error(case, entry):
    (kind, frame, fit), new = case, case[1][:3]
    for which in ["prob", "sf", "hazard", "restricted_mean", "share"] + ["mean", "var"] * (
        kind != "cure"
    ):
        keywords = {} if which in ("share", "mean", "var") else {"y_values": Y}
        found = fit.get_prediction(new, which=which, entry=entry, **keywords)
        assert_allclose(found.predicted, by_scipy(kind, new, fit.params, which, entry), atol=1e-9)
        slopes = jacobian(lambda p, which=which: by_scipy(kind, new, p, which, entry), fit.params)
        errors = np.sqrt(np.sum(slopes @ fit.cov_params().to_numpy() * slopes, axis=-1))
        assert_allclose(found.se, errors, rtol=1e-5, atol=1e-8, err_msg=which)
    dist, q = fit.get_distribution(frame[:3], entry=entry), [0.1, 0.5, 0.95]
    assert_allclose(dist.pmf(3), by_scipy(kind, new, fit.params, "prob", entry)[:, 1])
    assert_array_equal(fit.predict(new, which="quantile", q=q, entry=entry).T, dist.ppf(np.c_[q]))


@pytest.mark.slow
def test_the_main_part_is_the_model_without_a_share(case):
    (_, frame, fit), new = case, case[1][:3]
    main = cases.scipy_law("weibull", "everything", new, fit.params[:-2])
    assert_allclose(fit.predict(new, part="main"), main.sf(K[1:]).sum(0))
    assert_allclose(fit.get_distribution(new, part="main").pmf(0), main.pmf(0))
    assert_array_equal(fit.predict(new, which="median", part="main"), np.floor(main.ppf(0.5)))
    limits = fit.get_prediction(new, part="main").conf_int(0.5, obs=True, n_sim=9, rng=0)
    assert np.isfinite(limits).all() and fit.get_margeff(part="main").margeff[-1] == 0
    with pytest.raises(ValueError, match="leaves the share out"):
        fit.predict(frame, which="share", part="main")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(only lower bounds|of this mean)")
def test_the_mean_and_its_effects(case):
    kind, frame, fit = case
    if kind == "cure":
        for call in (fit.predict, fit.get_margeff, lambda: fit.fittedvalues, lambda: fit.resid):
            with pytest.raises(ValueError, match=r"part='main'.*restricted_mean"):
                call()
        return

    points = frame[:4]

    def effects(params):
        def mean(move):
            moved = points[["x", "z", "u"]] + move
            law = shares.scipy_law("weibull", kind, "everything", moved, params)
            return law.sf(K[1:200]).sum(0).mean()

        return jacobian(mean, np.zeros(3))

    found = fit.get_margeff(atexog=points.assign(one=1)[["one", "x", "z", "u"]].to_numpy())
    slopes, centre = jacobian(effects, fit.params), {"at": "mean"}
    assert_allclose(found.margeff, effects(fit.params), 1e-5)
    assert_allclose(
        fit.get_margeff(by="variable", **centre).margeff, fit.get_margeff(**centre).margeff, 1e-6
    )
    assert_allclose(found.margeff_cov, slopes @ fit.cov_params().to_numpy() @ slopes.T, atol=1e-5)


@pytest.mark.slow
def test_a_quantiles_limits_are_where_the_band_of_the_cdf_crosses_it(case):
    (kind, frame, fit), q = case, [0.15, 0.5, 0.75]
    prediction = fit.get_prediction(frame[:2].assign(x=[0, np.nan], u=0), which="quantile", q=q)
    assert prediction.predicted[0, -1 if kind == "cure" else 0] == (np.inf if kind == "cure" else 0)
    chances = fit.get_prediction(frame[:1].assign(x=0, u=0), which="cdf", y_values=range(22))
    for method in ("wald", "profile")[: 2 - (kind == "hurdle")]:
        band, limits = chances.conf_int(0.1, method)[0], prediction.conf_int(0.1, method)
        expected = np.r_[:22, np.inf][[np.searchsorted(edge, q) for edge in band.T[::-1]]]
        assert_array_equal(limits[0], expected.T)
        assert np.isnan(limits[1]).all()
    with pytest.raises(ValueError, match="copied and saved"):
        pickle.loads(pickle.dumps(prediction)).conf_int()


@pytest.mark.slow
def test_solving_for_a_life_agrees_with_the_profile(case):
    fit, at = case[2], {"z": 0.0, "u": -1.0}
    found = fit.solve_for("x", 5, 0.5, at, side="lower", method="profile").iloc[0]
    chance = fit.get_prediction({"x": found[:2].to_numpy(), **at}, which="cdf", y_values=4)
    assert_allclose(
        [chance.predicted[0], chance.conf_int(0.05, "profile", "lower")[1, 0]], 0.5, 1e-6
    )


def test_the_upper_limit_of_a_share_of_zero(heart):
    model = bsm.discrete_weibull("survival ~ age", heart, event="censors", cure_formula="~ 1")
    fit = model.fit()

    def excess(logit):
        drop = fit.llf - model.fit_constrained(f"logit_cure:Intercept = {logit:.12f}").llf
        return 2 * drop - stats.chi2.ppf(0.95, 1)

    most, share = optimize.brentq(excess, -5, 0), fit.get_prediction(heart[:1], which="share")
    assert_allclose(fit.profile_conf_int().iloc[-1], [-np.inf, most], rtol=1e-5)
    assert_allclose(share.conf_int(method="profile"), [[0, special.expit(most)]], rtol=1e-5)
    assert share.predicted == 0 and np.isnan(share.conf_int()).all()


@pytest.mark.parametrize("groups", [None, np.arange(20) % 4])
def test_the_cured_do_not_fail_at_an_infinite_horizon(groups):
    lives = np.array([2, 3, 3, 4, 5, 5, 6, 7, 8, 10, *[50] * 8, 4, 5])
    model = bsm.DiscreteWeibull(
        lives, event=np.arange(20) < 10, exog_cure=1, groups=groups, rounding="down"
    )
    table = model.fit().forecast([1e12, np.inf], 0.2, 19, rng=0)
    assert_allclose(table.iloc[1], table.iloc[0], rtol=1e-7)
    assert table.upper.iloc[1] <= 2


def mostly(kind):
    """Return a fit whose share is above a half in every row."""
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 200)
    in_share, lives = (
        rng.random(200) < 0.8 + 0.15 * x,
        np.floor(20 * np.exp(x) * rng.weibull(3, 200)),
    )
    frame = pd.DataFrame({"x": x, "y": np.where(in_share, 200 * (kind == "cure"), lives)})
    return bsm.discrete_weibull(
        "y ~ x", frame, event=frame.y < 200, **{f"{kind}_formula": "~ x"}, rounding="down"
    ).fit()


def test_concordance_where_most_are_cured():
    fit = mostly("cure")
    frame = fit.model.data.frame
    y, x = frame.y.to_numpy(), frame.x.to_numpy()
    in_order = (x[:, None] < x)[y[:, None] < y].mean()  # both the share and the scale rise with x
    assert fit.evaluate(frame, event=y < 200).concordance == pytest.approx(in_order)


@pytest.mark.parametrize("kind", ["cure", "zero"])
def test_the_remedies_for_a_median_within_the_share_work(kind):
    fit, sides = mostly(kind), ({"x": [0.5]}, {"x": [0.0]})
    with pytest.raises(
        ValueError, match=r"'restricted_mean' or 'sf' with y_values=, or part='main'"
    ):
        fit.get_contrast(*sides, "median")
    for keywords in ({"which": "restricted_mean", "y_values": 50}, {"which": "sf", "y_values": 20}):
        assert np.isfinite(fit.get_contrast(*sides, **keywords).conf_int()).all()
    ratio = fit.get_contrast(*sides, "median", part="main").predicted
    assert_allclose(ratio, np.exp(fit.params["x"] / 2))
