"""The stress for a required life."""

import cases
import grouped
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, lives
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from test_profile_limits import extreme, on_scale_of_t

import bsd_statsmodels as bsm
from bsd_statsmodels.postestimation.limits import penalty


@pytest.mark.slow
def test_the_work_for_biaxial_specimens(published):
    fit = bsm.discrete_bs("cycles ~ np.log(work)", published("biaxial")).fit()
    table = fit.solve_for("work", life=1000, method="profile")
    assert_allclose(table.loc[1000], [18.2561, 15.6568, 20.2919], atol=6e-5)
    assert list(table) == ["estimate", "ci_lower", "ci_upper"]
    lower, upper = (
        fit.solve_for("work", 1000, alpha=0.025, side=s, method="profile")
        for s in ("lower", "upper")
    )
    assert_allclose([lower.iloc[0, 1:], upper.iloc[0, 1:]], [[15.6568, np.inf], [0, 20.2919]], 1e-5)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.slow
def test_against_a_constrained_optimizer(family):
    frame = lives(family, 40, 8.0)
    fit = build(family, "everything", frame, **FIXED.get(family, {})).fit()

    def stress(params):
        at_zero = cases.scipy_law(family, "everything", frame[:1].assign(x=0, z=0.5), params)
        return np.log(6 / at_zero.ppf(0.2)[0]) / params[1]

    limits = sorted(extreme(fit, frame, family, stress, side) for side in (-1, 1))
    table = fit.solve_for("x", 6, 0.2, {"z": 0.5}, 0.1, method="profile")
    assert_allclose(table.loc[6], [stress(fit.params.to_numpy()), *limits], atol=1e-5)


@pytest.fixture(scope="module")
def oven():
    rng, temp = np.random.default_rng(1), np.repeat([150, 170, 190, 220], 6)
    logs = -13 + 9700 / (temp + 273.15) + 0.3 * rng.normal(size=24)
    return pd.DataFrame({"temp": temp, "y": np.floor(np.exp(logs)), "kind": ["a", "b"] * 12})


def test_through_a_pole_and_outside_the_tested_range(oven):
    fit = bsm.discrete_lognormal("y ~ I(1 / (temp + 273.15))", oven).fit()
    table = fit.solve_for("temp", [1e5, 3000], 0.5, side="upper")
    assert_allclose(
        table.estimate, fit.params.iloc[1] / (np.log([1e5, 3000]) - fit.params.iloc[0]) - 273.15
    )
    assert_allclose(table.ci_lower, -273.15)
    with pytest.raises(ValueError, match="No value of 'temp'"):  # but for one below absolute zero
        fit.solve_for("temp", 1e-9)


@pytest.mark.slow
def test_a_calibrated_limit_meets_the_calibrated_bound(oven):
    fit = bsm.discrete_weibull("y ~ np.log(temp)", oven).fit()
    plain, wider = (
        fit.solve_for("temp", 3000, side="lower", method="profile", n_sim=n, rng=0)
        for n in (None, 199)
    )
    assert wider.ci_lower[3000] < plain.ci_lower[3000] and wider.attrs["n_failed"] == 0
    tenth = fit.get_prediction(
        {"temp": [plain.iloc[0, 1], wider.iloc[0, 1]]}, which="quantile", q=0.1
    )
    assert on_scale_of_t(tenth, -1, 0.05)[0] == pytest.approx(3000, rel=1e-6)
    assert tenth.conf_int(side="lower", n_sim=199, rng=0)[1, 0] == pytest.approx(3000, rel=0.01)


def test_the_search_goes_on_where_another_mode_is_higher(oven, monkeypatch):
    fit, roots = bsm.DiscreteBS(oven.y, np.c_[np.ones(24), oven.temp]).fit(), penalty.signed_roots
    expected = fit.solve_for(1, 3000)

    # As if the estimate's own mode fell off twice as fast as a rival.
    def steeper(*args):
        found = roots(*args)
        return found if args[-1] else found._replace(value=2 * found.value)

    monkeypatch.setattr(penalty, "signed_roots", steeper)
    assert_allclose(fit.solve_for(1, 3000), expected, rtol=1e-6)


@pytest.mark.slow
def test_splines_arrays_and_a_column_that_is_the_offset_too(oven):
    spline = bsm.discrete_bs("y ~ bs(temp, df=3) + kind", oven).fit()
    exposed = bsm.discrete_bs("y ~ temp", oven, offset="temp").fit()
    for fit, at in ((spline, {"kind": "b"}), (exposed, {})):
        found = fit.solve_for("temp", 3000, 0.5, at, side="lower").iloc[0]
        assert_allclose(fit.predict({"temp": [found.estimate], **at}, which="scale"), 3000)
    assert spline.solve_for("temp", 3000, side="lower").ci_upper[3000] == 220
    arrays = bsm.DiscreteBS(oven.y.to_numpy(), np.c_[np.ones(24), oven.temp]).fit()
    by_formula = bsm.discrete_bs("y ~ temp", oven).fit()
    assert_allclose(arrays.solve_for(1, 3000), by_formula.solve_for("temp", 3000))


def test_a_slope_that_may_be_zero_leaves_the_limits_open(d):
    fit = bsm.discrete_bs("y ~ x + z", d).fit()
    assert fit.pvalues["z"] > 0.05
    life = fit.predict({"x": [0], "z": [0]}, which="scale")[0]
    assert_array_equal(fit.solve_for("z", life, 0.5, {"x": 0}).iloc[0, 1:], [-np.inf, np.inf])


def test_a_curve_that_turns(d):
    fit = bsm.discrete_bs("y ~ x + I(x**2)", d.assign(y=d.y * 9 // (1 + d.x**2))).fit()
    with pytest.raises(ValueError, match="More than one value of 'x'"):
        fit.solve_for("x", 100, 0.5)
    with pytest.raises(ValueError, match="No value of 'x'"):
        fit.solve_for("x", 1000, 0.5)
    bent = bsm.discrete_bs("y ~ x + I(x**2)", d).fit()
    with pytest.warns(ValueWarning, match="also gives"):
        assert abs(bent.solve_for("x", 28, 0.5).estimate[28]) < 1


@pytest.mark.parametrize(
    ("column", "keywords", "message"),
    [
        ("kind", {}, "is a factor"),
        ("stress", {}, "not a covariate"),
        ("temp", {"life": 0}, "above 0"),
        ("temp", {"q": 10}, "between 0 and 1"),
        ("temp", {"q": [0.1, 0.5]}, "one q"),
        ("temp", {"at": {"temp": 1}}, "Leave it out"),
        ("temp", {"at": {"kind": "c"}}, "'c'"),
    ],
)
def test_refusals(oven, column, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsm.discrete_bs("y ~ temp + kind", oven).fit().solve_for(column, **{"life": 9, **keywords})


@pytest.mark.slow
def test_overflow_is_no_end_of_the_curve():
    fit = bsm.discrete_weibull("y ~ x", grouped.lives("weibull", 6, 3), groups="batch").fit()
    assert fit.solve_for("x", 5, side="lower").ci_upper.item() == np.inf
