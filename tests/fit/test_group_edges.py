"""Groups at the edges: no variation, untidy labels and refusals."""

import grouped
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import bsd_statsmodels as bsm
from bsd_statsmodels.fit import start
from bsd_statsmodels.fit.maximizer import Maximizer


@pytest.fixture(scope="module")
def frame():
    return grouped.lives("bs")


def test_a_group_sd_of_zero_is_the_plain_fit(family):
    frame = (
        grouped.lives(family, 6, 5)
        .sort_values("y")
        .assign(x=0.0, batch=np.r_[0:6, 5:-1:-1, 0:6, 5:-1:-1, 0:6])
    )
    frame["x"] = np.arange(30) % 2
    fit, plain = (
        grouped.build(family, "plain", frame, groups=groups).fit() for groups in ("batch", None)
    )
    assert fit.converged and fit.params["group_sd"] == 0 and "estimated as 0" in fit.notes[0]
    assert_allclose(
        [[*r.params[:3], *r.bse[:3], r.llf] for r in (fit,)],
        [[*plain.params, *plain.bse, plain.llf]],
        1e-5,
    )
    assert bsm.lr_test(plain, fit).pvalue == 1 and not fit.random_effects.to_numpy().any()
    new = fit.get_prediction(frame[:2], which="median")
    assert_allclose(
        new.summary_frame(method="wald"),
        plain.get_prediction(frame[:2], which="median").summary_frame(method="wald"),
        1e-5,
    )
    if family == "bs":
        low, high = fit.profile_conf_int().loc["group_sd"]
        drop = fit.llf - fit.model.fit_constrained(f"group_sd = {high:.12f}").llf
        assert low == 0 and 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_likelihood_ratios(frame):
    def fit(formula="y ~ x", **keywords):
        return bsm.discrete_bs(formula, frame, **keywords).fit()

    plain, batches = fit(), fit(groups="batch")
    assert bsm.lr_test(plain, batches).pvalue == pytest.approx(
        stats.chi2.sf(2 * (batches.llf - plain.llf), 1) / 2, abs=0
    )
    assert bsm.lr_test(fit("y ~ 1", groups="batch"), batches).pvalue == pytest.approx(
        batches.llr_pvalue
    )
    assert list(bsm.compare({"plain": plain, "batches": batches}).n_params.items()) == [
        ("batches", 4),
        ("plain", 3),
    ]
    for large in (fit("y ~ x + z + w"), fit("y ~ x + z", groups="g")):
        with pytest.raises(ValueError, match="groups that the larger lacks"):
            bsm.lr_test(batches, large)
    with pytest.warns(ValueWarning, match="one at a time"):
        bsm.lr_test(plain, fit(groups="batch", zero_formula="~ 1"))
    with pytest.raises(ValueError, match="Only whole groups"):
        bsm.vuong_test(batches, fit("y ~ z"))


LABELS = {
    "numbers": lambda n: 7.5 - n,
    "long numbers": lambda n: (2**60 + n).astype("Int64"),
    "categories": lambda n: pd.Categorical(n.astype(str), [*map(str, range(13, -1, -1))]),
    "padded text": lambda n: n.astype(str).where(n.index % 2 == 0, n.astype(str) + " "),
    "mixed": lambda n: n.astype(object).where(n > 2, "no. " + n.astype(str)),
    "dates": lambda n: pd.Timestamp("2020-01-01") + pd.to_timedelta(n, "D"),
    "dates as objects": lambda n: LABELS["dates"](n).astype(object),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind(frame, kind):
    tidy = bsm.discrete_bs("y ~ x", frame, groups="batch").fit()
    other = frame.assign(batch=LABELS[kind](frame.batch.str[1:].astype(int)))[::-1]
    fit = bsm.discrete_bs("y ~ x", other, groups="batch").fit()
    assert_allclose(fit.params, tidy.params)
    assert_allclose(
        fit.random_effects.loc[fit.model.groups], tidy.random_effects.loc[frame.batch[::-1]]
    )
    assert_allclose(fit.predict(other[:3], groups="batch"), tidy.fittedvalues[:-4:-1])


def test_missing_labels_and_arrays(frame):
    gappy = frame.assign(batch=frame.batch.mask(np.arange(48) < 3))
    kept = bsm.discrete_bs("y ~ x", frame[3:], groups="batch").fit()
    exog = np.c_[np.ones(48), frame.x]
    for model in (
        bsm.discrete_bs("y ~ x", gappy, groups=gappy.batch.sort_index()),
        bsm.DiscreteBS(frame.y.to_numpy(), exog, groups=gappy.batch.tolist(), missing="drop"),
        bsm.discrete_bs("y ~ x", frame, groups="batch", freq_weights=1.0 * (np.arange(48) >= 3)),
    ):
        assert_allclose(model.fit().random_effects, kept.random_effects)
    with pytest.raises(ValueError, match="groups is missing"):
        bsm.DiscreteBS(frame.y, groups=gappy.batch)


def test_messages_with_a_remedy(frame):
    fit = bsm.discrete_bs("y ~ x", frame, groups="batch").fit()
    with pytest.raises(ValueError, match=r"'b99' was not fitted.*leave out groups="):
        fit.predict(frame[:1], groups=["b99"])
    with pytest.raises(ValueError, match="one group"):
        bsm.discrete_bs("y ~ x", frame.assign(batch="a"), groups="batch")
    with pytest.raises(ValueError, match="also a fixed factor"):
        bsm.discrete_bs("y ~ x + C(batch)", frame, groups="batch")
    with pytest.raises(ValueError, match='groups="batch"'):
        bsm.discrete_bs("y ~ x + (1|batch)", frame)
    with pytest.raises(ValueError, match="has no groups"):
        bsm.discrete_bs("y ~ x", frame).fit().predict(groups="batch")
    with pytest.raises(ValueError, match="HAC"):
        fit.model.fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    with pytest.raises(ValueError, match="whole groups"):
        fit.model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
    fit.remove_data()
    assert not hasattr(fit, "random_effects")
    with pytest.raises(ValueError, match="hold none"):
        fit.predict(frame, groups="batch")


@pytest.mark.slow
def test_groups_without_scatter_of_their_own():
    counts = [3, 8, 5, 12, 7, 4]
    for model in (
        bsm.DiscreteLogNormal(counts, groups=range(6)),
        bsm.DiscreteWeibull(counts * 2, groups=[*range(6)] * 2),
    ):
        with pytest.warns(ConvergenceWarning, match=r"one unit each.*all alike"):
            model.fit()


def test_dask_is_refused(frame):
    data = pytest.importorskip("dask.dataframe").from_pandas(frame)
    with pytest.raises(
        NotImplementedError, match=r"distributed\.fit is not available with groups="
    ):
        bsm.distributed.fit("y ~ x", data, groups="batch")


def test_the_caterpillar_plot(frame):
    fit = bsm.discrete_bs("y ~ x", frame, groups="batch").fit()
    (ax,), table = fit.plot_random_effects(0.1).axes, fit.random_effects.sort_values("mean")
    assert_array_equal([label.get_text() for label in ax.get_yticklabels()], table.index)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends.T, stats.norm.interval(0.9, table["mean"], table["sd"]))
    pyplot.close("all")


@pytest.mark.parametrize("keyword", ["zero_formula", "hurdle", "cure_formula"])
@pytest.mark.slow
def test_groups_with_a_share_that_has_covariates(keyword):
    rng, batch = np.random.default_rng(3), np.arange(100) % 10
    frame = pd.DataFrame({"z": rng.normal(size=100), "batch": batch})
    lives = np.floor(np.exp(2 + 0.6 * rng.normal(size=10)[batch] + 0.5 * rng.normal(size=100)))
    in_share, is_cure = rng.random(100) < stats.logistic.cdf(frame.z - 1), "cure" in keyword
    frame["y"], frame["failed"] = np.where(in_share, 99 * is_cure, lives), ~(in_share & is_cure)
    share = {"zero_formula": "~ z", "hurdle": True} if keyword == "hurdle" else {keyword: "~ z"}
    fit = bsm.discrete_bs(
        "y ~ 1", frame, event="failed", groups="batch", rounding="down", **share
    ).fit()
    best = optimize.minimize(fit.model.nloglike, fit.params * 0.9, method="SLSQP")
    assert fit.converged and fit.llf == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("weight", [1e5, 1e7])
def test_huge_weights_leave_the_errors_of_known_effects(weight):
    frame = grouped.lives("bs", 20, 10)
    fit = bsm.discrete_bs("y ~ 1", frame, groups="batch", freq_weights=weight).fit()
    effects = bsm.discrete_bs("y ~ 0 + batch", frame).fit().params[:-1]
    sd = effects.std(ddof=0)
    assert_allclose(fit.params.iloc[[0, 2]], [effects.mean(), sd], rtol=1e-5)
    assert_allclose(fit.bse.iloc[[0, 2]], sd / np.sqrt([20, 40]), rtol=1e-3)


@pytest.mark.slow
def test_weights_past_what_rounding_allows_are_warned_of():
    frame = grouped.lives("bs", 20, 10)
    # Between these two weights, rounding decides whether the maximum is found.
    with pytest.warns(ValueWarning, match="Divide freq_weights"):
        assert bsm.discrete_bs("y ~ 1", frame, groups="batch", freq_weights=2.5e8).fit().converged
    model = bsm.discrete_bs("y ~ 1", frame, groups="batch", freq_weights=1e11)
    with pytest.warns(ValueWarning, match="or hide the maximum. Divide freq_weights"):
        model.fit(warn_convergence=False)


def pairs_that_reach(entry):
    rng = np.random.default_rng(0)
    lives = np.floor(1000 * np.exp(0.7 * rng.normal(size=(400, 1))) * rng.weibull(2, (400, 2)))
    seen = lives[lives.min(axis=1) >= entry]
    return bsm.DiscreteWeibull(seen.ravel(), entry=entry, groups=np.arange(seen.size) // 2)


@pytest.mark.slow
def test_small_groups_that_entry_selects_among():
    with pytest.warns(ValueWarning, match="over-represented"):
        assert "over-represented" in str(pairs_that_reach(400).fit().summary())
    assert "over-represented" not in str(pairs_that_reach(20).fit().summary())


@pytest.mark.parametrize("seed", range(3))
def test_a_log_concave_family_has_no_rival_in_groups(seed):
    rng, codes = np.random.default_rng(seed), np.arange(96) % 8
    lives = bsm.bsd.rvs(1.25, np.exp(4 + 0.6 * rng.normal(size=8)[codes]), rng=rng)
    fit = bsm.DiscreteBS(lives, groups=codes).fit()._fit
    likelihood, initial = fit.sample.likelihood, fit.layout.coordinates(fit.initial)
    maximizer, starts = Maximizer(likelihood, initial), start.restarts(likelihood, initial)
    ends = maximizer(starts, np.zeros(len(starts), int))
    assert fit.params[1] > 1 and not start.needs_restarts(likelihood, ends[:1], initial)
    assert ends.value.max() == pytest.approx(fit.llf, abs=1e-6)


@pytest.mark.parametrize(
    ("resolution", "scale", "restarts"), [(1, 2, False), (1, 2e3, True), (0, 2, True)]
)
def test_no_restart_follows_a_scatter_that_has_collapsed_within_a_step(resolution, scale, restarts):
    model = bsm.DiscreteBS(np.arange(1, 9), groups=np.arange(8) // 2, resolution=resolution)
    layout = model._sample.layout
    x = layout.coordinates(np.array([np.log(scale), 0.005, 0.5]))
    assert layout.components[0].is_degenerate(layout, x) != restarts
