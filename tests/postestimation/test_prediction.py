"""Predictions, their intervals, and marginal effects."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import FIXED, build, jacobian, lives
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bsd_statsmodels as bsm

REQUESTS = {
    "mean": {},
    "var": {},
    "scale": {},
    "linear": {},
    "median": {},
    "quantile": {"q": [0.1, 0.9]},
    "prob": {"y_values": [0, 7, 30]},
    "cdf": {"y_values": [0, 7, 30]},
    "sf": {"y_values": [0, 7, 30]},
    "hazard": {"y_values": [0, 7, 30]},
    "restricted_mean": {"y_values": [0, 7, 30]},
}


def by_scipy(family, new, params, which, entry=0.0):
    """Return a prediction, with quantiles left as T's."""
    law = cases.scipy_law(family, "everything", new, params)
    count = 100_000 if family == "loglogistic" else 3000  # a power-law tail ends slowly
    k, y = np.arange(float(count))[:, None], np.array([[0.0], [7], [30]])
    seen = law.sf(entry)
    if which == "restricted_mean":
        reached = np.minimum(law.sf(k[1:31]) / seen, 1)
        return np.array([reached[:horizon].sum(0) for horizon in (0, 7, 30)]).T
    if which in ("mean", "var"):
        pmf = -np.diff(law.sf(k), axis=0, append=0) * (k >= entry) / seen
        mean = (k * pmf).sum(0)
        return mean if which == "mean" else ((k - mean) ** 2 * pmf).sum(0)
    return {
        "scale": lambda: law.scale,
        "linear": lambda: np.log(law.scale),
        "median": lambda: law.ppf(1 - 0.5 * seen),
        "quantile": lambda: law.ppf(1 - np.array([[0.9], [0.1]]) * seen).T,
        "prob": lambda: (law.pmf(y) * (y >= entry) / seen).T,
        "cdf": lambda: (np.maximum(seen - law.sf(y + 1), 0) / seen).T,
        "sf": lambda: (law.sf(np.maximum(y + 1, entry)) / seen).T,
        "hazard": lambda: (law.pmf(y) / law.sf(y) * (y >= entry)).T,
    }[which]()


@pytest.mark.parametrize("entry", [None, 5])
def test_every_prediction_and_its_error(family, entry):
    frame = lives(family, 300, 8.0)
    fit, new = build(family, "everything", frame).fit(), frame.iloc[[5, 1, 3]]
    for which, keywords in REQUESTS.items():
        values = fit.predict(new, which=which, entry=entry, **keywords)
        assert values.index.equals(new.index)
        if family == "logt" and which in ("mean", "var"):
            assert np.isinf(values).all()
            continue

        def expected(params, which=which):
            return by_scipy(family, new, params, which, entry or 0.0)

        whole = which in ("median", "quantile")
        truth = expected(fit.params)
        assert_allclose(values, np.ceil(truth) - 1 if whole else truth, rtol=1e-7, atol=1e-13)
        result = fit.get_prediction(new, which=which, entry=entry, **keywords)
        gradient, cov = jacobian(expected, fit.params), fit.cov_params().fillna(0).to_numpy()
        assert_allclose(
            result.se, np.sqrt(np.sum(gradient @ cov * gradient, -1)), 2e-4, 1e-11, err_msg=which
        )
        table = result.summary_frame()
        assert_allclose(table.predicted, np.ravel(values))
        assert ((table.ci_lower <= table.predicted) & (table.predicted <= table.ci_upper)).all()
        assert which == "linear" or (table.ci_lower >= 0).all()
        most = keywords["y_values"] * 3 if which == "restricted_mean" else 1
        assert "y_values" not in keywords or (table.ci_upper <= most).all()
        if whole:  # symmetric in the log of the life that is left
            left = truth - (entry or 0)
            reach = np.multiply.outer(result.se / left, stats.norm.interval(0.95))
            limits = (entry or 0) + left[..., None] * np.exp(reach)
            assert_array_equal(result.conf_int(method="wald"), np.ceil(limits) - 1)


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_errors_follow_the_covariance_of_the_fit(cov_type):
    frame = lives("weibull", 80, 8.0)
    options = {"groups": frame.index % 9} if cov_type == "cluster" else None
    fit, new = build("bs", "everything", frame).fit(cov_type=cov_type, cov_kwds=options), frame[:3]
    gradient = jacobian(lambda params: by_scipy("bs", new, params, "mean"), fit.params)
    variance = np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T)
    assert_allclose(fit.get_prediction(new).se ** 2, variance, rtol=1e-5)


@pytest.mark.parametrize("scale", [0.3, 40, 2e4])
def test_restricted_means_against_brute_force(family, scale):
    model = build(family, "plain", lives(family, 20))
    params = [np.log(scale), 0, *cases.SHAPES[family]]
    law = cases.scipy_law(family, "plain", pd.DataFrame({"x": [0.0]}), params)
    horizons = np.array([0.5, 1, 3, 58.25, 700, 21_000, 90_000])
    k = np.arange(1.0, 90_001)
    for entry in (0, np.ceil(scale)):
        reached = np.minimum(law.sf(k) / law.sf(entry), 1)
        expected = [reached @ np.clip(horizon - k + 1, 0, 1) for horizon in horizons]
        got = model.predict(
            params, [[1, 0]], which="restricted_mean", y_values=horizons, entry=entry
        )
        assert_allclose(np.ravel(got), expected, rtol=1e-9)


def test_each_row_can_have_its_own_horizon(d):
    fit, new = bsm.discrete_logt("y ~ x", d, df=4).fit(), d[:3].assign(end=[4, np.nan, 30])
    table = fit.predict(new, which="restricted_mean", y_values=[4, 30]).to_numpy()
    own = fit.get_prediction(new, which="restricted_mean", y_values="end")
    assert_allclose(own.predicted, [table[0, 0], np.nan, table[2, 1]])
    average = fit.get_prediction(new[::2], which="restricted_mean", y_values="end", average=True)
    assert average.predicted < average.conf_int(1e-12)[0, 1] <= 17
    for horizon, message in ((None, "needs a horizon"), (np.inf, "from 0"), (-1, "from 0")):
        with pytest.raises(ValueError, match=message):
            fit.predict(new, which="restricted_mean", y_values=horizon)


def test_the_interval_of_a_small_mean_holds_it():
    fit = bsm.DiscreteBS(bsm.bsd.rvs(0.8, 5, size=4000, rng=1)).fit(use_t=False)
    table = fit.get_prediction(np.ones((1, 1))).summary_frame().iloc[0]
    assert_allclose(table.ci_lower * table.ci_upper, table.predicted**2)
    assert table.ci_lower < bsm.bsd.mean(0.8, 5) < table.ci_upper


@pytest.mark.parametrize("which", ["mean", "sf", "restricted_mean"])
def test_averages(which):
    frame = lives("bs", 60, 8.0)
    fit = build("bs", "everything", frame).fit()

    def average(params):
        return np.average(by_scipy("bs", frame, params, which), axis=0, weights=frame.w)

    gradient = np.atleast_2d(jacobian(average, fit.params))
    for result in (
        fit.get_prediction(which=which, average=True, **REQUESTS[which]),
        fit.get_prediction(
            frame, which=which, average=True, agg_weights=frame.w, **REQUESTS[which]
        ),
    ):
        assert_allclose(result.predicted, average(fit.params), rtol=1e-9)
        assert_allclose(
            result.se**2, np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T), 1e-5
        )


def test_distribution_of_new_rows(family):
    frame = lives(family)
    fit, new = build(family, "everything", frame).fit(), frame[:3]
    dist = fit.get_distribution(new)
    assert isinstance(dist.dist, stats.rv_discrete)
    assert_allclose(dist.pmf(7), by_scipy(family, new, fit.params, "prob")[:, 1], rtol=1e-8)
    assert_array_equal(dist.median(), fit.predict(new, which="median"))


def test_rows_keep_their_order_under_a_duplicate_index(family, model, engine):
    frame = lives(family, 80)
    fit = model.from_formula("y ~ x + g", frame, shape_formula="~ z", **FIXED.get(family, {})).fit()
    new = frame[:4].set_axis([7, 7, 2, 7])
    new.iloc[1, 0], new.iloc[2, 1] = np.nan, np.nan
    expected = fit.predict(which="median")[:4].to_numpy() * [1, np.nan, np.nan, 1]
    assert_array_equal(fit.predict(new, which="median"), expected)
    table = fit.get_prediction(new, which="median").summary_frame()
    assert list(table.index) == [7, 7, 2, 7] and table.isna().all(axis=1).tolist() == [0, 1, 1, 0]
    assert fit.predict(new[:0]).empty


def test_columns_match_by_name_without_a_formula(model):
    frame = lives("bs", 80).assign(const=1.0)
    fit = model(frame.y, frame[["const", "x", "z"]], exog_shape=frame[["const", "z"]]).fit()
    expected = fit.predict(which="median")
    assert fit.predict(frame[["z", "y", "x", "const"]], which="median").equals(expected)
    assert fit.predict(frame.iloc[2], which="median").item() == expected.iloc[2]
    with pytest.raises(ValueError, match="no column 'x'"):
        fit.predict(frame[["const", "z", "y"]])
    with pytest.raises(ValueError, match="exog_shape"):
        fit.predict(np.ones((2, 3)))


def test_offset_and_exposure():
    frame = lives("bs").assign(size=lambda f: np.exp(f["shift"]))
    fit = bsm.discrete_bs("y ~ x", frame, exposure="size", parametrization="scale").fit()
    assert_allclose(
        fit.params, bsm.discrete_bs("y ~ x + 1", frame, offset=frame["shift"]).fit().params
    )
    linear = fit.params["Intercept"] + fit.params["x"] * frame.x
    assert_allclose(fit.predict(frame, which="linear"), linear + frame["shift"])
    assert_allclose(fit.predict(which="linear", exposure=2), linear + np.log(2))
    with pytest.raises(ValueError, match="column 'size'"):
        fit.predict(frame[["x"]])
    given = bsm.discrete_bs("y ~ x", frame, exposure=frame["size"].to_numpy()).fit()
    with pytest.raises(ValueError, match="new rows need theirs"):
        given.predict(frame)


def test_plain_forms_of_new_data(strikes):
    fit = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    expected = fit.predict(pd.DataFrame({"iprod": [0.02]})).item()
    for new in (
        {"iprod": 0.02},
        {"iprod": [0.02]},
        pd.Series([0.02], name="iprod"),
        {"iprod": ["0.02"]},
    ):
        assert fit.predict(new).item() == expected
    assert fit.predict([1, 0.02], transform=False).item() == expected
    assert fit.predict(which="prob").shape == (62, strikes.duration.max() + 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"which": "mode"}, "not known"),
        ({"which": "quantile"}, "q="),
        ({"q": 0.1}, "q="),
        ({"which": "quantile", "q": 10}, "between 0 and 1"),
        ({"y_values": [1]}, "y_values"),
        ({"which": "prob", "y_values": [1.5]}, "whole number"),
        ({"which": "prob", "y_values": range(10**9)}, "limit"),
        ({"exog_shape": np.ones(62)}, "one shape"),
    ],
)
def test_bad_requests(strikes, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsm.discrete_bs("duration ~ iprod", strikes).fit().predict(**keywords)


@pytest.mark.parametrize(
    ("at", "method"), [("overall", "dydx"), ("mean", "eyex"), ("median", "eydx"), ("zero", "dydx")]
)
@pytest.mark.slow
def test_marginal_effects(family, model, at, method):
    frame = lives(family, 24, 5.0)
    fit = model.from_formula(
        "y ~ x", frame, shape_formula="~ x", freq_weights="w", **FIXED.get(family, {})
    ).fit()
    if family == "logt":
        with pytest.raises(ValueError, match="mean is infinite"):
            fit.get_margeff()
        return
    x = frame.x.repeat(frame.w).to_numpy()
    x, weights = {
        "overall": (frame.x, frame.w),
        "mean": ([x.mean()], [1]),
        "median": ([np.median(x)], [1]),
        "zero": ([0.0], [1]),
    }[at]

    def effect(params):
        low, mid, high = (
            by_scipy(family, pd.DataFrame({"x": np.add(x, h), "z": np.add(x, h)}), params, "mean")
            for h in (-1e-4, 0, 1e-4)
        )
        slope = (high - low) / 2e-4 / (mid if "ey" in method else 1)
        return np.average(slope * (np.array(x) if "ex" in method else 1), weights=weights)

    effects, gradient = fit.get_margeff(at, method), jacobian(effect, fit.params, 3e-3)
    assert_allclose(effects.margeff, effect(fit.params), rtol=1e-6)
    assert_allclose(effects.margeff_se**2, gradient @ fit.cov_params() @ gradient, rtol=1e-4)


@pytest.mark.parametrize("method", ["predict", "get_prediction", "get_distribution"])
def test_which_in_the_place_of_transform(strikes, method):
    fit = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    with pytest.raises(TypeError, match="which='median'"):
        getattr(fit, method)(strikes, "median")


def test_discrete_marginal_effects():
    frame = lives("bs", 90)
    fit = bsm.discrete_bs("y ~ g + w + x", frame).fit()
    effects = fit.get_margeff(dummy=True, count=True)

    def changes(params):
        def mean(**columns):
            new = frame.assign(**columns)
            linear = params[0] + params[1] * (new.g == "b") + params[2] * (new.g == "c")
            return bsm.bsd.mean(
                params[5], np.exp(linear + params[3] * new.w + params[4] * new.x)
            ).mean()

        step = (mean(w=frame.w + 1) - mean(w=frame.w - 1)) / 2
        return [mean(g="b") - mean(g="a"), mean(g="c") - mean(g="a"), step]

    gradient = jacobian(changes, fit.params)
    assert_allclose(effects.margeff[:3], changes(fit.params.to_numpy()), rtol=1e-9)
    assert_allclose(
        effects.margeff_cov[:3, :3], gradient @ fit.cov_params().to_numpy() @ gradient.T, 1e-5
    )
    assert list(effects.summary_frame().index) == ["g[T.b]", "g[T.c]", "w", "x"]
    assert "g[T.c]" in str(effects.summary())
    each = fit.get_margeff("all", atexog={"x": 1.0}, by="column")
    assert_allclose(each.margeff.mean(0), fit.get_margeff(atexog={4: 1.0}).margeff)
    with pytest.raises(ValueError, match="without errors"):
        each.summary()


def test_survival_at_any_time(d):
    fit, new = bsm.discrete_bs("y ~ x", d).fit(), d[:2]
    times = [18.25, 18, 19 - 1e-14, -0.5, np.inf]
    law = stats.fatiguelife(fit.params["alpha"], scale=fit.predict(new, which="scale").to_numpy())
    table = fit.predict(new, which="sf", y_values=times)
    assert list(table) == times
    assert_allclose(table.T, law.sf(np.array([[19], [19], [20], [0], [np.inf]])))
    limits = fit.get_prediction(new, which="sf", y_values=times).conf_int()
    assert_allclose(limits[:, 0], limits[:, 1])
    assert_allclose(limits[0, 3:], [[1, 1], [0, 0]])
    with pytest.raises(ValueError, match=r"whole numbers .* not 18.25. Round it"):
        fit.predict(new, which="prob", y_values=18.25)


def test_each_row_at_its_own_response(d):
    fit = bsm.discrete_bs("y ~ x", d).fit()
    with pytest.raises(ValueError, match="values of column 'y'"):
        fit.predict(d, which="sf", y_values=d.y.to_numpy())
    table = fit.predict(d, which="sf", y_values=tuple(d.y))
    for given in ("y", d.y, d.y[::-1]):
        assert_allclose(fit.predict(d, which="sf", y_values=given), np.diag(table))
    levels = pd.Series([0.1, 0.9], d.index[:2])
    each = fit.predict(d[:2], which="quantile", q=levels.tolist())
    assert_allclose(fit.get_prediction(d[:2], which="quantile", q=levels).predicted, np.diag(each))
    assert_allclose(np.log(fit.predict(which="prob", y_values="y")).sum(), fit.llf)
    gappy = d[:3].assign(y=[5, np.nan, 7])
    own = fit.get_prediction(gappy, which="hazard", y_values="y").summary_frame()
    assert own.loc[1].isna().all()
    assert_allclose(own[2:], fit.get_prediction(d[2:3], which="hazard", y_values=7).summary_frame())


@pytest.mark.parametrize("entry", [0, 4, 60])
def test_the_distribution_from_an_entry(family, entry):
    frame = lives(family, 80)
    fit = build(family, "plain", frame, **FIXED.get(family, {})).fit()
    life = fit.get_distribution(frame[:1], entry=entry)
    law, k = cases.scipy_law(family, "plain", frame[:1], fit.params), np.arange(20_000.0)
    pmf = law.pmf(k) * (k >= entry) / law.sf(entry)
    assert_allclose(life.pmf(k[:99]), pmf[:99], atol=1e-12)
    assert_allclose(life.cdf(k[:99]), pmf.cumsum()[:99], atol=1e-12)
    assert life.support()[0] == life.ppf(0) + 1 == entry <= life.rvs(200, rng=0).min()
    assert life.mode() == pmf.argmax() and life.median() == (pmf.cumsum() < 0.5).sum()
    assert_allclose(life.hazard([entry - 1, 70]), [0, pmf[70] / (1 - pmf[:70].sum())], 1e-6)
    assert_allclose(life.mean(), fit.predict(frame[:1], entry=entry))
    if family != "logt":
        assert_allclose(life.moment(2), k**2 @ pmf, 1e-8)
        assert_allclose(life.expect(np.sqrt), k**0.5 @ pmf, 1e-8)
        assert_allclose(life.mean_residual_life(0), k @ pmf, 1e-8)
    with pytest.raises(NotImplementedError, match="entry"):
        life.order_statistic(1, 2)
