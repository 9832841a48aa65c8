"""A level without failures, or of zeros alone, leaves all else as it would be without it."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import FIXED
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm

HOURS = [3000] * 5 + [
    1500,
    2100,
    2700,
    3000,
    3000,
    420,
    610,
    700,
    980,
    1200,
    150,
    210,
    260,
    330,
    450,
]
OVEN = pd.DataFrame({"c": np.repeat([120, 150, 175, 200], 5), "h": HOURS, "z": np.cos(range(20))})
STOPPED = {"event": OVEN.h < 3000, "resolution": 0}
CODINGS = ["h ~ C(c)", "h ~ C(c, Treatment(200))", "h ~ 0 + C(c)", "h ~ C(c, Sum)"]
HOT, COOL = {"c": [200]}, {"c": [120]}


def on_edge(model, **keywords):
    with pytest.warns(ConvergenceWarning, match="run to infinity.*at its supremum"):
        return model.fit(**keywords)


def oven(formula="h ~ C(c)"):
    return on_edge(bsm.discrete_lognormal(formula, OVEN, **STOPPED))


def loaded(res, remove_data):
    res.save(file := io.BytesIO(), remove_data)
    return bsm.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("formula", CODINGS)
def test_the_other_levels_keep_their_errors(formula):
    for res in (oven(formula), loaded(oven(formula), True)):
        median = res.get_prediction(HOT, which="median")
        assert_allclose([median.predicted[0], median.se[0]], [261.217, 44.078], rtol=1e-5)
        endless = res.get_prediction(COOL, which="median")
        assert endless.predicted[0] == np.inf and np.isnan(endless.se[0])


def test_every_family(family, model):
    keywords = STOPPED | FIXED.get(family, {})
    res = on_edge(model.from_formula("h ~ C(c)", OVEN, **keywords))
    rest = model.from_formula("h ~ C(c)", OVEN[5:], **keywords).fit()
    ours, theirs = (fit.get_prediction(HOT, which="median").se for fit in (res, rest))
    assert_allclose([res.llf, *ours], [rest.llf, *theirs], rtol=1e-5)


def test_tests_and_tables():
    res, line = oven(), bsm.discrete_lognormal("h ~ I(11605 / (c + 273.15))", OVEN, **STOPPED).fit()
    with pytest.warns(ValueWarning, match="uses its supremum"):
        test = bsm.lr_test(line, res)
    assert test.statistic == pytest.approx(0.086074, abs=1e-6) and test.df == 2
    null = bsm.discrete_lognormal("h ~ 1", OVEN, **STOPPED).fit()
    table = bsm.compare({"null": null, "levels": loaded(res, True), "line": line})
    assert table.index.tolist() == ["line", "levels", "null"] and not table.converged["levels"]
    assert table.delta_aic["levels"] == pytest.approx(4 - test.statistic)
    assert res.llr_pvalue > stats.chi2.sf(res.llr, 3)
    res.use_t = False
    assert res.llr_pvalue == pytest.approx(stats.chi2.sf(2 * (res.llf - null.llf), 3))


def test_bounds_on_what_runs_off():
    def profile(log_median):
        def cost(free):
            mean, sigma = np.repeat([log_median, *free[:3]], 5), np.exp(free[3])
            life = stats.lognorm(sigma, scale=np.exp(mean))
            return -np.where(OVEN.h < 3000, life.logpdf(OVEN.h), life.logsf(OVEN.h)).sum()

        return -optimize.minimize(cost, [8, 6.5, 5.5, -1], method="BFGS").fun

    res = oven()
    lower, upper = res.get_prediction(COOL, which="median").conf_int(0.1, "profile")[0]
    assert upper == np.inf
    assert 2 * (res.llf - profile(np.log(lower))) == pytest.approx(stats.chi2.isf(0.1, 1), rel=1e-4)
    assert_allclose(res.profile_conf_int(0.1).iloc[0], [np.log(lower), np.inf], rtol=1e-6)
    # Five units without a failure: the exact bound is where all would last one time in twenty.
    lasting = res.get_prediction(COOL, which="sf", y_values=3000)
    assert lasting.conf_int(side="lower", n_sim=19, rng=0)[0, 0] == pytest.approx(0.05**0.2, 1e-5)


def test_what_needs_the_endless_lives_is_refused():
    res = oven("h ~ C(c) + z")
    cool = res.get_prediction(COOL | {"z": [0]}, which="median")
    for ask in (
        lambda: res.forecast(100),
        lambda: res.test_fit(statistic="dispersion"),
        lambda: cool.conf_int(obs=True),
        lambda: res.solve_for("z", 4000, at={"c": 120}),
    ):
        with pytest.raises(ValueError, match="needs a finite scale"):
            ask()


def test_an_endless_life_is_given_as_its_limit():
    res = oven()
    assert not res.resid_pearson[:5].any()
    assert np.isinf(res.fittedvalues).tolist() == (OVEN.c == 120).tolist()
    assert np.isinf(np.ravel(res.simulate(rng=0))).tolist() == (OVEN.c == 120).tolist()
    assert np.isnan(res.get_distribution(COOL).median())
    assert res.get_distribution({"c": [200, np.nan]}).median()[0] == pytest.approx(261.217, 1e-5)


def test_no_value_depends_on_where_the_search_stopped():
    data = visits().assign(arm=lambda rows: 1.0 * (rows.site == "a"))
    model, rate = bsm.poisson("y ~ arm", data), data.y[data.arm == 0].mean()
    for start in (None, [0, -25]):
        res = model.fit(start, warn_convergence=False)
        assert_allclose(res.get_margeff(dummy=True).margeff, -rate, rtol=1e-6)
        assert_allclose(res.predict({"arm": [0, 1]}), [rate, 0], rtol=1e-6)
        assert res.mean_ratios().ratio.item() == 0 and res.get_margeff().margeff == -np.inf


def test_a_ridge_gives_limits_too(published):
    fans = published("fan")
    keywords = {"event": "failed", "freq_weights": "count", "rounding": "down"}
    res = bsm.discrete_bs("hours ~ 1", fans, **keywords).fit(warn_convergence=False)
    assert res.predict(which="median").iloc[0] == np.inf
    assert 0.1 < res.predict(which="cdf", y_values=8000).iloc[0] < 0.3


@pytest.mark.parametrize("reference", ["none", "some", "endless"])
@pytest.mark.filterwarnings("ignore:About .* of this mean")
def test_a_level_of_zeros_is_not_endless_however_narrow_the_scatter(reference):
    levels = np.repeat(["none", "some", "endless"], [4, 7, 2])
    frame = pd.DataFrame({"g": levels, "y": [0] * 4 + [382, 398, 387, 371, 371, 367, 396, 5, 5]})
    formula = f"y ~ C(g, Treatment({reference!r}))"
    res = on_edge(bsm.discrete_bs(formula, frame, event=frame.g != "endless", rounding="down"))
    assert_allclose(res.predict(frame[:5]), [0, 0, 0, 0, frame.y[4:11].mean()], atol=1e-3)
    assert np.isinf(loaded(res, True).predict(frame)).tolist() == (levels == "endless").tolist()


def visits():
    rng, place = np.random.default_rng(6), np.arange(240)
    data = pd.DataFrame({"site": np.array(list("abcd"))[place // 60], "x": rng.normal(size=240)})
    data = data.assign(
        z=rng.normal(size=240), w=1 + place % 3, ward=place // 4, time=1 + place % 5 / 9
    )
    noise = 0.5 * rng.normal(size=240) + 0.4 * rng.normal(size=60)[data.ward]
    counts = np.floor(np.exp(1.5 + 0.3 * data.x + noise)) * (rng.random(240) > 0.15)
    return data.assign(y=counts * (data.site != "a"))


KEYWORDS = {
    "plain": {},
    "weights and exposure": {"freq_weights": "w", "exposure": "time"},
    "shape": {"shape_formula": "~ z"},
    "zeros": {"zero_formula": "~ x"},
    "groups": {"groups": "ward"},
}
NEW = pd.DataFrame({"site": ["c", "d"], "x": [0.0, 1.0], "z": 0.0, "time": 1.2})
ANSWERS = {
    "llf": lambda r: r.llf,
    "slope": lambda r: [r.params.x, r.bse.x, r.bsejhj.x, r.bsejac.x],
    "prediction": lambda r: r.get_prediction(NEW).summary_frame(),
    "profile": lambda r: r.get_prediction(NEW[:1], which="sf", y_values=3).conf_int(
        method="profile"
    ),
    "contrast": lambda r: r.get_contrast(NEW[:1], NEW[1:]).summary_frame(),
    "pairs": lambda r: r.t_test_pairwise("site").result_frame.iloc[-3:, :4],
    "wald_test": lambda r: r.wald_test("site[T.c] = site[T.d], x = 0").statistic,
    "score_test": lambda r: r.score_test("z").statistic,
    "influence": lambda r: r.get_influence(refit=False).cooks_distance[0][-40:],
    "solve_for": lambda r: r.solve_for("x", 4, 0.5, {"site": "c"}),
    "HC0": lambda r: r.model.fit(cov_type="HC0", warn_convergence=False).bse.x,
    "constrained": lambda r: (
        r.model.fit_constrained("x = 0.2", warn_convergence=False).get_prediction(NEW).se
    ),
}


@pytest.mark.parametrize("kind", KEYWORDS)
@pytest.mark.slow
def test_a_level_of_zeros_changes_no_other_answer(kind):
    data, keywords = visits(), KEYWORDS[kind]
    res = on_edge(bsm.discrete_bs("y ~ site + x", data, **keywords))
    rest = bsm.discrete_bs("y ~ site + x", data[data.site != "a"], **keywords).fit()
    for name, answer in ANSWERS.items():
        assert_allclose(answer(res), answer(rest), rtol=1e-3, atol=1e-7, err_msg=name)
    # The level's own mean is 0, so it takes its quarter from an average effect.
    effects = [fit.get_margeff().summary_frame().loc["x"].iloc[:2] for fit in (res, rest)]
    assert_allclose(effects[0], 0.75 * effects[1], rtol=1e-3)
    assert res.test_fit(9, 0).n_failed == 0
    assert np.isnan(res.bootstrap(9, rng=0).bse).tolist() == np.isnan(res.bse).tolist()
    pyplot.close(res.plot_diagnostics(n_sim=39, rng=0))


def test_a_share_that_is_0_in_one_level():
    data = visits().query("site != 'a'").assign(y=lambda rows: rows.y + (rows.site == "b") * 2)
    res = on_edge(bsm.discrete_bs("y ~ site + x", data, zero_formula="~ site", hurdle=True))
    share = np.mean(data.y[data.site == "c"] == 0)
    found = res.get_prediction(data.iloc[[0, 60]], which="share")
    assert_allclose(found.se, [np.nan, np.sqrt(share * (1 - share) / 60)], rtol=1e-5)
    assert np.isfinite(res.get_prediction(data.iloc[[0, 60]]).se).all()


def test_a_mode_that_spares_one_level():
    rest = bsm.discrete_lognormal("h ~ C(c)", OVEN[5:], **STOPPED).fit()
    surge = bsm.discrete_weibull("h ~ 1", {"h": [300, 800, 1400, 2000]}, resolution=0).fit()
    ours, theirs = (
        bsm.combine_modes({"heat": heat, "surge": surge}).get_prediction(HOT, which="median")
        for heat in (oven(), rest)
    )
    assert_allclose(ours.summary_frame(method="wald"), theirs.summary_frame(method="wald"), 1e-5)


def test_on_dask():
    data = pytest.importorskip("dask.dataframe").from_pandas(visits(), 3)
    with pytest.warns(ConvergenceWarning, match="at its supremum"):
        res = bsm.distributed.fit("y ~ site + x", data, client="sync")
    expected = on_edge(bsm.discrete_bs("y ~ site + x", visits())).get_prediction(NEW).se
    assert_allclose(res.get_prediction(NEW).se, expected, rtol=1e-5)


def test_a_level_of_zeros_has_residuals_that_do_not_show_where_the_search_stopped():
    data = visits()
    res = on_edge(bsm.discrete_bs("y ~ site + x", data))
    rest = bsm.discrete_bs("y ~ site + x", data[data.site != "a"]).fit()
    assert_allclose(res.resid_cox_snell, np.r_[np.ones(60), rest.resid_cox_snell], rtol=1e-4)
    # The largest of 180 exponentials is near 6.
    assert res.envelope("cox_snell", 39, rng=0)["median"].max() < 9


@pytest.mark.parametrize("statistic", ["distance", "zeros", "dispersion"])
@pytest.mark.slow
def test_replicates_that_end_on_an_edge_are_kept(statistic):
    counts = [0, 0, 0, 0, 0, 1, 6, 11, 7, 0, 5, 2, 12, 2, 2, 6, 1, 5, 13, 4, 4, 14, 3, 10]
    res = bsm.discrete_weibull("y ~ g", {"y": counts, "g": np.repeat([*"abcd"], 6)}).fit()
    with pytest.warns(ConvergenceWarning, match="no finite maximum"):
        assert res.bootstrap(39, "parametric", rng=0).n_failed > 8  # their first level is all 0
    assert res.test_fit(39, 0, statistic=statistic).n_failed == 0
    band = res.envelope("cox_snell", 39, rng=0)
    assert band.attrs["n_failed"] == 0 and band.upper.iloc[-6] < 6  # a whole level would be 20
