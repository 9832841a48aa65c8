"""The likelihood of lives as they were recorded: against its definition, and other software."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import recorded
import statsmodels.api as sm
from cases import FIXED, MODELS, SHAPES, jacobian
from numpy.testing import assert_allclose
from scipy import special

import bsd_statsmodels as bsm

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "as_recorded.json").read_text())


@pytest.mark.parametrize("reading", recorded.READINGS)
@pytest.mark.parametrize("dead", [0, 0.2])
def test_every_kind_of_row_and_its_derivatives(family, model, reading, dead):
    frame = recorded.lives(family, reading, 60, dead=dead)
    keywords = recorded.ROWS | recorded.READINGS[reading] | {"zero_formula": "1" if dead else None}
    built = model.from_formula("low ~ x", frame, **keywords)
    params = np.r_[1.7, 0.3, SHAPES[family], [special.logit(dead)] * bool(dead)]

    def plain(at):
        shapes, share = at[2 : 2 + len(SHAPES[family])], special.expit(at[-1]) * bool(dead)
        scale = np.exp(at[0] + at[1] * frame.x.to_numpy())
        return frame.w.to_numpy() * recorded.loglikes(family, reading, frame, scale, shapes, share)

    assert_allclose(built.loglikeobs(params), plain(params), rtol=1e-8)
    assert_allclose(built.score_obs(params), jacobian(plain, params, 1e-4), atol=1e-5)
    assert_allclose(built.hessian(params), jacobian(built.score, params, 1e-5), 1e-4, 1e-4)
    fit = built.fit()
    assert fit.converged and fit.evaluate(frame).llf == pytest.approx(fit.llf)
    assert_allclose([fit.model.endog, fit.model.upper], frame[["low", "high"]].T)
    assert_allclose([fit.model.entry, fit.model.cutoff], frame[["entry", "cutoff"]].T)


@pytest.mark.parametrize("reading", recorded.READINGS)
def test_groups_against_a_fine_grid(reading):
    frame = recorded.lives("weibull", reading, 50, dead=0.15)
    keywords = recorded.ROWS | recorded.READINGS[reading]
    built = bsm.discrete_weibull("low ~ x", frame, zero_formula="1", groups="batch", **keywords)
    u = np.linspace(-7, 3.5, 421)[:, None]
    scale = np.exp(1.7 + 0.3 * frame.x.to_numpy() + 0.15 * u)
    rows = recorded.loglikes("weibull", reading, frame, scale, [1.7], 0.2) * frame.w.to_numpy()
    by_group = pd.DataFrame(rows.T).groupby(frame.batch).sum().to_numpy()
    expected = np.log(np.exp(by_group - u.T**2 / 2).sum(axis=1) * 0.025 / np.sqrt(2 * np.pi))
    assert_allclose(built.loglikeobs([1.7, 0.3, 1.7, special.logit(0.2), 0.15]), expected, 1e-3)


def test_a_hurdle_stands_at_the_first_step():
    frame = recorded.lives("gamma", "tenths", dead=0.3).query("low == high")
    fit = bsm.discrete_gamma("low ~ x", frame, hurdle=True, resolution=0.1).fit()
    body = bsm.discrete_gamma("low ~ x", frame.query("low > 0"), entry=0.1, resolution=0.1).fit()
    assert_allclose(fit.params, [*body.params, special.logit(np.mean(frame.low == 0))], rtol=1e-6)


@pytest.mark.parametrize("reading", ["halves up", "exact"])
def test_units_dead_on_arrival_are_one_model_by_either_name(reading):
    frame = recorded.lives("bs", reading, dead=0.3).query("low == high")
    keywords = recorded.READINGS[reading]
    body = bsm.discrete_bs("low ~ x", frame.query("low > 0"), **keywords).fit()
    for share in ({"hurdle": True}, {"zero_formula": "1"}):
        fit = bsm.discrete_bs("low ~ x", frame, **keywords, **share).fit()
        assert_allclose(fit.params, [*body.params, special.logit(np.mean(frame.low == 0))], 1e-6)
        assert_allclose(fit.predict(which="cdf", y_values=0), np.mean(frame.low == 0), 1e-6)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['family']} {case['data']}")
def test_reference_fits(case, request):
    model, data = MODELS[case["family"]], case["data"]
    if data is None:
        fit = eval(f"model({case['call']})").fit()
    else:
        if data.endswith(".csv"):
            frame = request.getfixturevalue("published")(data[:-4])
        else:
            frame = sm.datasets.strikes.load_pandas().data
        formula, keywords = eval(
            f"(lambda f, **k: (f, k))({case['call']})", {"inf": np.inf, **frame}
        )
        fit = model.from_formula(formula, frame, **keywords).fit()
    assert np.all(np.abs(fit.params - case["params"]) < 0.01 * np.array(case["bse"]))
    assert_allclose(fit.bse, case["bse"], rtol=1e-2)
    assert fit.llf == pytest.approx(case["llf"], abs=1e-4)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.filterwarnings("ignore")  # lifelines' own
def test_lifelines_has_the_same_likelihood(family, model):
    lifelines = pytest.importorskip("lifelines")
    frame = recorded.lives(family, "exact").assign(low=lambda rows: rows.low.clip(rows.entry))
    frame = frame.query("low > entry")[["low", "high", "entry", "w", "x"]]
    ours = model.from_formula(
        "low ~ x", frame, upper="high", entry="entry", freq_weights="w", resolution=0
    ).fit()
    fitter = lifelines.WeibullAFTFitter if family == "weibull" else lifelines.LogNormalAFTFitter
    theirs = fitter().fit_interval_censoring(
        frame, "low", "high", entry_col="entry", weights_col="w"
    )
    assert ours.llf == pytest.approx(theirs.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("reading", recorded.READINGS)
def test_a_change_of_units_moves_only_the_intercept(family, model, reading):
    frame, keywords = recorded.lives(family, reading, 60), recorded.READINGS[reading]
    times = ["low", "high", "entry", "cutoff"]
    fits = [
        model.from_formula(
            "low ~ x",
            frame.assign(**(frame[times] * factor)),
            **recorded.ROWS | keywords | {"resolution": keywords["resolution"] * factor},
            **FIXED.get(family, {}),
        ).fit()
        for factor in (1, 1 / 3600)
    ]
    assert_allclose(fits[0].params - fits[1].params, [np.log(3600), 0, 0], atol=1e-7)
    for which, power in (("mean", 1), ("median", 1), ("var", 2), ("scale", 1)):
        if family != "logt" or which in ("median", "scale"):
            each = [fit.get_prediction(frame[:2], which=which).conf_int() for fit in fits]
            assert_allclose(each[0], each[1] * 3600**power, rtol=1e-6)


@pytest.mark.parametrize("rounding", ["down", "up"])
def test_finer_steps_tend_to_exact_times(family, model, rounding):
    times = recorded.lives(family, "exact").query("low == high").low.to_numpy()
    exact, whole = model(times, resolution=0).fit(), np.floor if rounding == "down" else np.ceil
    for step in (1e-2, 1e-5, 1e-9):
        fit = model(whole(times / step) * step, resolution=step, rounding=rounding).fit()
        assert_allclose(fit.params, exact.params, rtol=max(5 * step, 1e-7))
    assert fit.llf - len(times) * np.log(step) == pytest.approx(exact.llf, abs=1e-4)


def test_a_tenth_and_two_tenths_are_three_steps():
    times = [0.1 + 0.2, 0.7, np.float32(1.1), 0.5]
    fit = bsm.DiscreteBS(np.array(times, dtype=np.float32), resolution=np.float32(0.1)).fit()
    assert fit.model.endog.tolist() == [0.3, 0.7, 1.1, 0.5]
    times[2] = 1.1
    assert bsm.DiscreteBS(times, resolution=0.1).fit().llf == pytest.approx(
        bsm.DiscreteBS([3, 7, 11, 5]).fit().llf
    )
