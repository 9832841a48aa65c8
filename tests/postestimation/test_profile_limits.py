"""Profile and one-sided limits of predictions."""

import pickle

import cases
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from test_prediction import REQUESTS, by_scipy

import bsd_statsmodels as bsm
from bsd_statsmodels._utils.alerts import NotAvailableError
from bsd_statsmodels.postestimation.limits.levels import Level, Method
from bsd_statsmodels.postestimation.limits.targets import RowTargets
from bsd_statsmodels.postestimation.predictions.quantities import Quantity


def on_scale_of_t(prediction, side, tail):
    limits = prediction._link_limits(Level(tail, (side,)), Method("profile"))
    return np.exp(limits[side > 0])


def test_the_tenth_life_of_biaxial_specimens(published):
    fit = bsm.discrete_bs("cycles ~ np.log(work)", published("biaxial")).fit()
    life = fit.get_prediction({"work": [20]}, which="quantile", q=0.1)
    limits = [on_scale_of_t(life, *end)[0] for end in ((-1, 0.025), (1, 0.025), (-1, 0.05))]
    assert_allclose(limits, [689.056, 1026.378, 716.721], atol=6e-4)
    assert_array_equal(life.conf_int(method="profile"), [[689, 1026]])
    assert_array_equal(life.conf_int(method="profile", side="lower"), [[716, np.inf]])


def extreme(fit, frame, family, predict, side):
    """Return the farthest prediction within the likelihood region, by SciPy alone."""
    free = np.linalg.cholesky(fit.cov_params())
    centre, size = fit.params.to_numpy(), predict(fit.params.to_numpy())

    def room(u):
        llf = cases.scipy_loglikes(family, "everything", frame, centre + free @ u).sum()
        return 2 * (llf - fit.llf) + stats.chi2.ppf(0.9, 1)

    found = optimize.minimize(
        lambda u: -side * predict(centre + free @ u) / size,
        np.zeros(len(centre)),
        method="SLSQP",
        constraints={"type": "ineq", "fun": room},
        bounds=[(-3, 3)] * len(centre),
        options={"ftol": 1e-10},
    )
    return predict(centre + free @ found.x)


# Every prediction in BS_d, and one in each other family.
PAIRS = [("bs", which) for which in REQUESTS] + [
    ("weibull", "sf"),
    ("gamma", "quantile"),
    ("lognormal", "prob"),
    ("logt", "cdf"),
    ("logpe", "hazard"),
]


@pytest.mark.parametrize(("family", "which"), PAIRS)
@pytest.mark.slow
def test_against_a_constrained_optimizer(family, which):
    frame = lives(family, 40, 8.0)
    fit, new = build(family, "everything", frame, **FIXED.get(family, {})).fit(), frame[:2]
    prediction = fit.get_prediction(new, which=which, entry=2, **REQUESTS[which])
    cell = (1, 1) if REQUESTS[which] else 1
    got = prediction.conf_int(0.1, "profile")[cell]
    expected = [
        extreme(fit, frame, family, lambda p: by_scipy(family, new, p, which, 2)[cell], side)
        for side in (-1, 1)
    ]
    if which in ("median", "quantile"):
        assert_array_equal(got, np.ceil(expected) - 1)
        got = [2 + on_scale_of_t(prediction, side, 0.05)[cell] for side in (-1, 1)]
    assert_allclose(got, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("which", "kind", "average"),
    [
        ("sf", None, True),
        ("mean", None, True),
        ("quantile", "ratio", False),
        ("cdf", "difference", False),
        ("sf", "ratio", True),
    ],
)
@pytest.mark.slow
def test_averages_and_contrasts(which, kind, average):
    frame = lives("weibull", 40, 8.0)
    fit, new, base = build("weibull", "everything", frame).fit(), frame[:3], frame[3:4]
    keywords = {"which": which, "entry": 2, "average": average, **REQUESTS[which]}
    keywords |= {"agg_weights": "w"} if average else {}
    keywords |= {"y_values": [0, 7]} if "y_values" in keywords else {}
    prediction = fit.get_prediction(new, **keywords)
    if kind:
        prediction = fit.get_contrast(new, base, kind=kind, **keywords)

    cell = (-1, 1) if REQUESTS[which] else -1

    def predict(params):
        ours, theirs = (by_scipy("weibull", rows, params, which, 2) for rows in (new, base))
        ours = (np.average(ours, 0, new.w)[None] if average else ours)[cell]
        return (
            {"ratio": np.divide, "difference": np.subtract}[kind](ours, theirs[cell])
            if kind
            else ours
        )

    # ``extreme`` measures in units of the prediction, which can be negative here.
    expected = sorted(extreme(fit, frame, "weibull", predict, side) for side in (-1, 1))
    limits = prediction.conf_int(0.1, "profile")
    assert_allclose(limits[1 if average and REQUESTS[which] else cell], expected, rtol=1e-5)


@pytest.mark.slow
def test_the_scale_has_the_limits_of_the_intercept(family, model):
    frame = lives(family, 25).assign(size=2.0)
    fit = model.from_formula(
        "seen ~ x", frame, event="failed", exposure="size", parametrization="scale", rounding="down"
    ).fit()
    scale = fit.get_prediction({"x": [0.0, np.nan], "size": 3.0}, which="scale")
    limits = scale.conf_int(method="profile")
    assert_allclose(limits[0], 3 * np.exp(fit.profile_conf_int().iloc[0]), rtol=1e-5)
    assert np.isnan(limits[1]).all()


def test_a_limit_that_is_never_reached_is_the_end_of_the_range():
    fit = bsm.DiscreteBS([20, 45, 60], event=[1, 1, 0], freq_weights=[1, 1, 9]).fit()
    assert fit.profile_conf_int()[0, 1] == np.inf
    low, high = fit.get_prediction([[1]], which="median").conf_int(method="profile")[0]
    assert 0 < low < high == np.inf


@pytest.mark.parametrize(
    ("which", "method"),
    [*((which, "wald") for which in REQUESTS), ("quantile", "profile"), ("sf", "profile")],
)
def test_one_side_takes_all_of_alpha(which, method):
    frame = lives("weibull", 30, 8.0)
    fit = build("weibull", "plain", frame).fit()
    prediction = fit.get_prediction(frame[:1], which=which, **REQUESTS[which])
    both, lower, upper = (
        prediction.summary_frame(alpha, method, side)
        for alpha, side in ((0.1, "both"), (0.05, "lower"), (0.05, "upper"))
    )
    assert_allclose([lower.ci_lower, upper.ci_upper], [both.ci_lower, both.ci_upper])
    top = 1 if "y_values" in REQUESTS[which] else np.inf
    assert_array_equal(lower.ci_upper, [0, 7, 30] if which == "restricted_mean" else top)
    assert_array_equal(upper.ci_lower, -np.inf if which == "linear" else 0)


def test_refusals(d):
    fit = bsm.discrete_bs("y ~ x", d).fit()
    prediction = fit.get_prediction(d[:2])
    saved = pickle.dumps(prediction)
    assert fit.model.endog.tobytes() not in saved
    with pytest.raises(ValueError, match=r"below 0\.5"):
        prediction.conf_int(0.95, side="lower")
    with pytest.warns(ConvergenceWarning):
        unfinished = fit.model.fit([0, 0, 1], maxiter=1)
    with pytest.raises(ValueError, match="converged"):
        unfinished.get_prediction(d[:2]).conf_int(method="profile")
    fit.remove_data()
    for other in (pickle.loads(saved), fit.get_prediction(pd.DataFrame({"x": [0.0]}))):
        with pytest.raises(NotAvailableError, match=r"not available|hold none"):
            other.conf_int(method="profile")


@pytest.mark.parametrize("horizon", [60, 150])
def test_a_chance_far_in_the_tail(horizon):
    fit = bsm.DiscreteWeibull([21, 25, 30, 31, 38]).fit()
    chance = fit.get_prediction([[1]], which="sf", y_values=horizon)
    most = chance.conf_int(method="profile", side="upper")[0, 1]
    assert 0 < most < 1

    def drop(log_shape):
        shape = np.exp(log_shape)
        log_scale = np.log(horizon + 1) - np.log(-np.log(most)) / shape
        return fit.llf - fit.model.loglike([log_scale, shape])

    least = optimize.minimize_scalar(drop, bounds=(-1, 3), options={"xatol": 1e-9})
    assert_allclose(2 * least.fun, stats.chi2.ppf(0.9, 1), rtol=1e-5)


@pytest.mark.parametrize("which", ["cdf", "sf"])
@pytest.mark.parametrize("keywords", [{}, {"cure_formula": "~ x"}, {"resolution": 0}])
def test_a_chance_has_the_derivatives_of_its_values(family, model, which, keywords):
    frame = lives(family, 60, 50).assign(seen=lambda rows: rows.seen + 1)
    built = model.from_formula("seen ~ x", frame, event="failed", **keywords)
    layout, x = built._sample.layout, np.linspace(0.3, 0.9, built.nparams)
    rows = built._sample.rows.take(np.arange(3))
    targets, cells = RowTargets(layout, rows, Quantity(which, np.array([1.0, 2, 4]))), np.arange(3)

    def at(point):
        return targets(np.tile(point, (3, 1)), cells)

    if "cure_formula" not in keywords:
        chance = getattr(built.get_distribution(layout.params(x), built.exog[:3]), which)
        assert_allclose(special.expit(at(x).value), chance([1, 2, 4]))
    assert_allclose(at(x).gradient, cases.jacobian(lambda p: at(p).value, x), rtol=1e-4, atol=1e-6)
    curvature = cases.jacobian(lambda p: at(p).gradient[0], x)
    assert_allclose(at(x).hessian[0], curvature, rtol=1e-3, atol=1e-4)
