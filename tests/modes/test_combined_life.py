"""Predictions, limits and forecasts for several modes of failure."""

import competing
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, jacobian
from competing import NAMES, Truth, pair, params_of
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, stats

import bsd_statsmodels as bsm

NEW = pd.DataFrame({"x": [0.5]})
pytestmark = pytest.mark.filterwarnings("ignore:.*have no finite maximum")


def test_the_published_shock_absorbers(published):
    frame = published("shock_absorber").rename(columns={"km": "t", "mode": "cause"})
    both = bsm.combine_modes({m: competing.fit(frame, m, resolution=0) for m in ("Mode1", "Mode2")})
    assert_allclose(both.predict(NEW, which="sf", y_values=2e4), 0.701156, atol=1e-6)
    assert_allclose(both.predict(NEW), 24762.69, atol=0.01)
    tenth = both.get_prediction(NEW, which="quantile", q=0.1).summary_frame(method="profile")
    assert_allclose(tenth.iloc[0, [0, 2, 3]], [13614.94, 9318.25, 17325.72], atol=0.01)
    found = [
        both.predict(NEW, which="incidence", y_values=[2e4, np.inf], mode=m) for m in both.modes
    ]
    assert_allclose(np.vstack(found), [[0.185659, 0.682259], [0.113185, 0.317741]], atol=1e-6)
    table = both.forecast(5000, n_sim=39, rng=0)
    assert table.attrs["running"] == 27 and table.expected.item() == pytest.approx(
        6.14661, abs=1e-5
    )


@pytest.mark.parametrize(("step", "up"), [(0, False), (1, False), (2.5, True)])
@pytest.mark.parametrize("entry", [0, 100])
def test_predictions_by_brute_force(step, up, entry):
    both = pair(step, up)
    truth, end = Truth(params_of(both)), 250 + step * (not up)

    def predicted(which, **keywords):
        return both.predict(NEW, which=which, entry=entry, **keywords).item()

    def sf(t):
        return truth.sf(np.maximum(t, entry)) / truth.sf(entry)

    assert predicted("sf", y_values=250) == pytest.approx(sf(end), rel=1e-10)
    for name in NAMES:
        for y, until in ((250, end), (np.inf, np.inf)):
            expected = truth.incidence(name, until, entry)
            assert predicted("incidence", y_values=y, mode=name) == pytest.approx(
                expected, rel=1e-8
            )
    tenth = optimize.brentq(lambda t: sf(t) - 0.9, 0, 1000)
    if step:
        mean = step * sf(step * np.arange(not up, 2000)).sum()
        tenth = step * (np.ceil if up else np.floor)(tenth / step)
        assert predicted("prob", y_values=250) == pytest.approx(sf(end - step) - sf(end))
    else:
        mean = entry + integrate.quad(sf, entry, 2000)[0]
        assert predicted("pdf", y_values=250) == pytest.approx((sf(249.99) - sf(250.01)) / 0.02)
    assert_allclose([predicted("mean"), predicted("quantile", q=0.1)], [mean, tenth], rtol=1e-8)


def test_modes_far_apart_and_chances_that_are_tiny():
    frame = competing.units()
    early = competing.fit(frame, "surge", bsm.DiscreteLogNormal, cure_formula="~ 1", resolution=0)
    late = competing.fit(
        frame.assign(t=frame.t * 1e7), "wear", constraint="shape = 30", resolution=0
    )
    both = bsm.combine_modes({"early": early, "late": late})
    spared = early.predict(NEW, which="share").item()
    mean = spared * late.predict(NEW) + (1 - spared) * early.predict(NEW, part="main")
    assert_allclose(both.predict(NEW), mean, rtol=1e-9)
    found = both.predict(NEW, which="incidence", mode="late", y_values=[-1, 1e6, np.inf])
    assert_allclose(found, spared * late.predict(NEW, which="cdf", y_values=[-1, 1e6, np.inf]))


def test_one_mode_gives_its_own_answers(family, model):
    frame = competing.units(step=1)
    own = competing.fit(frame, "wear", model, "t ~ x", offset="shift", **FIXED.get(family, {}))
    alone, new = bsm.combine_modes({"wear": own}), frame[:2]
    assert (alone.llf, alone.aic) == pytest.approx((own.llf, own.aic))
    for keywords in ({"which": "median"}, {"which": "cdf", "y_values": [100, 300]}):
        ours, theirs = (each.get_prediction(new, **keywords) for each in (alone, own))
        for method in ("wald", "profile"):
            assert_allclose(ours.conf_int(method=method), theirs.conf_int(method=method), 1e-6)
    incidence = alone.predict(which="incidence", mode="wear", y_values=200)
    assert_allclose(incidence, own.predict(which="cdf", y_values=200))
    assert_allclose(alone.forecast(50, 0.2, 9, 0).expected, own.forecast(50, 0.2, 9, 0).expected)


def test_wald_errors_by_numerical_derivatives():
    both = pair()
    cov = linalg.block_diag(*(results.cov_params() for results in both.modes.values()))
    slopes = jacobian(lambda p: np.array([Truth(p).incidence("surge", 200)]), params_of(both))
    found = both.get_prediction(NEW, which="incidence", mode="surge", y_values=200)
    assert_allclose(found.se**2, np.ravel(slopes @ cov @ slopes.T), rtol=1e-5)


@pytest.mark.slow
def test_the_profile_of_an_incidence_by_scipy():
    both = pair()
    centre, (wear, surge) = params_of(both), both.modes.values()
    axes = np.linalg.cholesky(linalg.block_diag(wear.cov_params(), surge.cov_params()))

    def room(u):
        params = centre + axes @ u
        llf = wear.model.loglike(params[:3]) + surge.model.loglike(params[3:])
        return 2 * (llf - both.llf) + stats.chi2.isf(0.05, 1)

    def extreme(side):
        options = {"constraints": {"type": "ineq", "fun": room}, "bounds": [(-3, 3)] * 6}
        found = optimize.minimize(
            lambda u: -side * Truth(centre + axes @ u).incidence("wear", 300),
            np.zeros(6),
            tol=1e-12,
            **options,
        )
        return abs(found.fun)

    ours = both.get_prediction(NEW, which="incidence", mode="wear", y_values=300)
    assert_allclose(ours.conf_int(method="profile")[0], [extreme(-1), extreme(1)], rtol=1e-5)


def test_a_forecast_by_mode():
    both, frame = pair(1), competing.units(step=1)
    running = frame[frame.cause == ""]
    tables = {name: both.forecast([40, np.inf], 0.2, 19, 0, mode=name) for name in NAMES}
    for name, table in tables.items():
        expected = [
            sum(
                Truth(params_of(both), x).incidence(name, t + h, t)
                for t, x in running[["t", "x"]].values
            )
            for h in (40, np.inf)
        ]
        assert_allclose(table.expected, expected, rtol=1e-6)
        assert (table.lower <= expected).all() and (table.upper >= np.floor(expected)).all()
    assert sum(table.expected.iloc[1] for table in tables.values()) == pytest.approx(len(running))


def test_the_units_that_a_mode_left_out_ended_count_as_running():
    cured, frame = bsm.combine_modes({"wear": pair().modes["wear"]}), competing.units()
    table, running = cured.forecast(10, 0.2, 9, 0), np.sum(frame.cause != "wear")
    assert table.attrs["running"] == running and "another mode" in table.attrs["note"]
    assert f"of {running} not ended by wear" in str(table)


def test_parts_that_were_tested_apart():
    rng = np.random.default_rng(0)
    fits = {
        name: bsm.DiscreteWeibull(scale * rng.weibull(2, count), resolution=0).fit_constrained(
            "shape = 2"
        )
        for name, scale, count in (("pump", 100, 30), ("valve", 150, 40))
    }
    series = bsm.combine_modes(fits)
    rates = np.array([np.exp(-2 * fit.params[0]) for fit in fits.values()])
    median = series.get_prediction(which="median")
    assert_allclose(median.predicted, np.sqrt(np.log(2) / rates.sum()))
    assert_allclose(median.conf_int(method="profile"), median.conf_int(), rtol=0.02)
    assert_allclose(
        series.predict(which="incidence", mode="pump", y_values=np.inf), rates[0] / rates.sum()
    )
    for call in (
        lambda: series.forecast(10),
        lambda: median.conf_int(n_sim=99),
        series.plot_probability,
        series.plot_incidence,
    ):
        with pytest.raises(ValueError, match="same units, but 'pump' and 'valve' have different"):
            call()


def test_a_unit_that_may_never_fail_has_no_mean():
    surge = pair().modes["surge"]
    other = competing.fit(competing.units(seed=1), "surge", cure_formula="~ 1", resolution=0)
    both = bsm.combine_modes({"a": surge, "b": other})
    never = surge.predict(NEW, which="share").item() * other.predict(NEW, which="share").item()
    assert_allclose(both.predict(NEW, which="share"), never)
    ends = both.predict(NEW, which="quantile", q=[0.99 - never, 1.01 - never]).to_numpy()
    assert np.isinf(ends).tolist() == [[False, True]]
    with pytest.raises(ValueError, match="never fail"):
        both.predict(NEW)
