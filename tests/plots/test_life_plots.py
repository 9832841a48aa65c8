"""Probability paper, survival and hazard by level, and the S-N plot."""

import numpy as np
import pandas as pd
import pytest
from cases import FIXED, lives
from matplotlib import colors, pyplot
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm
from bsd_statsmodels.diagnostics.product_limit import product_limit
from bsd_statsmodels.likelihood.observations import Observations


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_fitted_line_is_straight_on_the_familys_paper(family, model):
    endog = np.sort(lives(family, 12, 1e6).y.to_numpy())
    fit = model(endog, **FIXED.get(family, {})).fit()
    table = fit.get_probability(alpha=0.1)
    assert_allclose(table.observed.dropna(), (np.arange(12) + 0.5) / 12)
    assert_array_equal(table.observed.dropna().index, endog + 1)
    chance = fit.get_prediction([[1]], which="cdf", y_values=list(table.index - 1))
    assert_allclose(
        table[["fitted", "ci_lower", "ci_upper"]], chance.summary_frame(0.1).iloc[:, [0, 2, 3]]
    )
    ax = pyplot.subplots()[1]
    assert fit.plot_probability(ax=ax) is ax.figure and ax.get_xscale() == "log"
    t, height = ax.lines[0].get_data()
    assert_allclose(height, np.log(t) - fit.params[0], atol=1e-7)
    ticks = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    tenth = fit.predict([[1]], which="quantile", q=0.1)
    assert_allclose(np.exp(fit.params[0] + ticks["10%"]), tenth, rtol=1e-4)


def test_positions_allow_for_censoring_entry_and_weights():
    frame = lives("weibull", 40, 1e6)
    fit = bsm.discrete_weibull(
        "seen ~ x", frame, event="failed", entry="entry", freq_weights="w"
    ).fit()
    units = frame.loc[frame.index.repeat(frame.w)]
    km = SurvfuncRight(units.seen, units.failed, entry=units.entry)
    jumps, table = -np.diff(km.surv_prob, prepend=1), fit.get_probability()
    assert_allclose(
        table.observed.dropna(), (1 - km.surv_prob - jumps / km.n_events / 2)[jumps > 0]
    )
    assert table.running.sum() == frame.w[~frame.failed].sum()


def test_inspected_units_are_placed_at_their_inspections():
    fit = bsm.DiscreteBS(
        [0, 10, 20, 30], upper=[9, 19, 29, np.inf], freq_weights=[2, 5, 8, 5]
    ).fit()
    assert fit.get_probability().observed.dropna().to_dict() == pytest.approx(
        {10: 0.075, 20: 0.325, 30: 0.725}
    )


def test_the_hazard():
    fit = bsm.DiscreteWeibull([0, 1, 2, 3], freq_weights=[400, 300, 200, 100]).fit()
    table = fit.get_hazard()
    assert_allclose(table.observed, [0.4, 0.5, 2 / 3])
    assert_allclose(table.fitted, fit.predict([[1]], which="hazard", y_values=range(3))[0])
    frame = lives("gamma", 3000, 300.0)
    table = bsm.discrete_gamma("seen ~ x", frame, event="failed", entry="entry").fit().get_hazard()
    assert np.median(np.abs(np.log(table.observed / table.fitted).loc[150:])) < 0.15


def test_rounding_does_not_move_a_bin_of_the_hazard():
    # Three fifths of 25 failures are a hair above 15 in floating point.
    observed = (
        bsm.DiscreteWeibull(np.arange(26), event=np.arange(26) < 25).fit().get_hazard().observed
    )
    assert list(observed.drop_duplicates().index) == [0, 5, 10, 15, 20]


@pytest.mark.parametrize("kind", ["probability", "survival", "hazard"])
@pytest.mark.slow
def test_by_a_column_that_is_not_in_the_formula(kind):
    frame = lives("bs", 120)
    frame["g"] = frame.g.map({"a": "$x$", "b": "_b"})
    fit = bsm.discrete_bs("seen ~ x", frame, event="failed", rounding="down").fit()
    table = getattr(fit, f"get_{kind}")(by="g")
    assert list(table.index.unique("g")) == ["$x$", "_b", "(missing)"]
    alone = bsm.discrete_bs(
        "seen ~ x", frame[frame.g == "_b"], event="failed", rounding="down"
    ).fit_constrained((np.eye(3), fit.params))
    assert_allclose(table.loc["_b"].iloc[:, :2], getattr(alone, f"get_{kind}")().iloc[:, :2])
    (ax,) = getattr(fit, f"plot_{kind}")(by="g").axes
    ax.figure.canvas.draw()
    keys = ax.get_legend().get_lines()[:3]
    assert [text.get_text() for text in ax.get_legend().get_texts()[:2]] == [r"g: \$x\$", "g: _b"]
    greys = np.array([colors.to_rgb(key.get_color()) for key in keys]) @ [0.3, 0.59, 0.11]
    assert len({key.get_marker() for key in keys}) == 3 and np.diff(np.sort(greys)).min() > 0.2
    with pytest.raises(ValueError, match=r"120 levels.*Bin them"):
        getattr(fit, f"plot_{kind}")(by="x")
    for by in (
        pd.qcut(frame.x, 2),
        frame.failed.to_numpy(),
    ):  # the second has a level without failures
        getattr(fit, f"plot_{kind}")(by=by).canvas.draw()


def test_a_logged_covariate_makes_an_sn_plot(d):
    frame = d.assign(failed=d.y < 50, y=d.y.clip(upper=50))
    for term, scale in (("np.log(age)", "log"), ("age", "linear")):
        (ax,) = (
            bsm.discrete_bs(f"y ~ {term}", frame, event="failed", rounding="down")
            .fit()
            .plot_quantiles("age")
            .axes
        )
        arrows = [line for line in ax.lines if line.get_label().startswith("run-out")]
        assert (ax.get_xscale(), ax.get_yscale()) == (scale, "log")
        assert [
            len(line.get_xdata())
            + sum(int(t.get_text()[1:]) - 1 for t in ax.texts if t.get_ha() == "center")
            for line in arrows
        ] == [np.sum(~frame.failed)]


@pytest.mark.parametrize("going_on", [0, 3])
def test_units_that_stop_at_a_failure_were_at_risk(going_on):
    lives, counts = [20, 90, 700, 5000, 5000, 6000], [1, 1, 1, 1, 996 - going_on, going_on]
    fit = bsm.DiscreteWeibull(lives, event=[1, 1, 1, 1, 0, 0], freq_weights=counts).fit()
    assert fit.get_survival().kaplan_meier[5000] == pytest.approx(0.996)
    assert fit.get_probability().observed[5001] == pytest.approx(0.0035)
    assert fit.get_hazard().observed.iloc[-1] < 1e-6


def test_a_test_stopped_at_its_last_failure_but_one():
    lives = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 9]) * 100
    fit = bsm.DiscreteWeibull(lives, event=np.arange(10) < 9).fit()
    assert fit.get_survival().kaplan_meier[900] == pytest.approx(0.1)


def test_small_counts_with_staggered_stops_stay_unbiased():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(300):
        lives, limits = (
            rng.geometric(0.2, 100) - 1.0,
            rng.choice([2, 3, 4, 5], 100, p=[0.1, 0.4, 0.35, 0.15]),
        )
        rows = Observations(
            np.minimum(lives, limits), upper=np.where(lives < limits, lives, np.inf)
        )
        estimates.append(product_limit(rows).at(np.arange(5)))
    assert_allclose(np.mean(estimates, axis=0), 0.8 ** np.arange(1, 6), atol=0.012)


def test_nobody_at_risk_for_a_while():
    lives, entry = [3, 12, 15, 18, 22, 25, 30, 31], [0, 8, 8, 9, 10, 10, 12, 12]
    fit = bsm.DiscreteWeibull(lives, entry=entry).fit()
    hazard = fit.get_hazard().observed
    assert hazard[3] == 1 / 4 and np.isnan(hazard[4]) and 0 < hazard[12] < hazard[30] < 0.2
    with pytest.warns(ValueWarning, match="units that have reached 8, and leaves out 1 "):
        table, paper, figure = fit.get_survival(), fit.get_probability(), fit.plot_survival()
    assert_allclose(table.kaplan_meier[lives[1:]], np.arange(6, -1, -1) / 7)
    assert_allclose(table.fitted, fit.get_distribution([[1]], entry=8).sf(table.index))
    assert paper.observed[13] == pytest.approx(0.5 / 7) and table.attrs == paper.attrs == {
        "start": 8
    }
    assert "reach 8" in figure.axes[0].get_ylabel()


def test_one_late_unit_does_not_displace_the_others():
    fit = bsm.DiscreteWeibull([3, 5, 8, 9, 40], entry=[0, 0, 0, 0, 30]).fit()
    with pytest.warns(ValueWarning, match="or after 9"):
        assert fit.get_survival().kaplan_meier[5] == 0.5


def test_our_labels_keep_apart_from_the_users():
    frame = lives("weibull", 40).assign(t=["(missing)", "a", None, "a"] * 10)
    fit = bsm.discrete_weibull("y ~ 1", frame).fit()
    for name in ("probability", "survival", "hazard"):
        index = getattr(fit, f"get_{name}")(by="t").index
        assert index.names == ["t_", "t"]
        assert index.unique(0).tolist() == ["(missing)", "a", "(missing)_"]
        getattr(fit, f"plot_{name}")(by="t")
    table = fit.get_prediction(frame.rename_axis("y")[:3], which="sf", y_values=[1, 2])
    assert table.summary_frame().index.names == ["y", "y_"]
    grouped = bsm.discrete_weibull("y ~ 1", frame.assign(mean=frame.x.round()), groups="mean").fit()
    assert grouped.plot_random_effects().axes[0].get_ylabel() == "mean"


def test_a_line_at_conditions_that_were_not_tested():
    frame = lives("weibull", 60, 1e4)
    fit = bsm.discrete_weibull("seen ~ x + z", frame, event="failed").fit()
    table = fit.get_probability(frame.x > 0, 0.1, at={"x": [-4, 6], "z": 0.5})
    assert list(table.index.unique(0)) == [False, True, "at x = -4, z = 0.5", "at x = 6, z = 0.5"]
    line = table.loc["at x = 6, z = 0.5"]
    chance = fit.get_prediction({"x": [6], "z": [0.5]}, which="cdf", y_values=list(line.index - 1))
    assert_allclose(line.iloc[:, 1:4], chance.summary_frame(0.1).iloc[:, [0, 2, 3]])
    assert_allclose(line.fitted.iloc[[0, -1]], [0.001, 0.9], rtol=0.01)
    (ax,) = fit.plot_probability(at={"x": 6}).axes
    assert ax.get_xlim()[1] > line.index[-1] / 3 and "0.1%" in str(ax.get_yticklabels())
    for at, words in (({"load": 1}, "covariates are"), ({"x": [1, 2], "z": [1, 2, 3]}, "equally")):
        with pytest.raises(ValueError, match=words):
            fit.get_probability(at=at)
    with pytest.raises(ValueError, match="no line at"):
        fit.get_probability(at={"x": np.nan})


@pytest.mark.parametrize("kind", ["probability", "survival", "hazard"])
def test_by_takes_a_list_of_columns(kind):
    frame = lives("bs", 80).assign(a=["p", "q"] * 40, b=[1, 1, 2, 2] * 20)
    fit = bsm.discrete_bs("seen ~ x", frame, event="failed", entry="entry", rounding="down").fit()
    table_by = getattr(fit, f"get_{kind}")
    table, labelled = table_by(["a", "b"]), table_by(list(frame.a + frame.b.astype(str)))
    assert table.index.names == ["a", "b", "t"]
    pd.testing.assert_frame_equal(table.loc["q", 2], labelled.loc["q2"])
    (ax,) = getattr(fit, f"plot_{kind}")(["a", "b"]).axes
    assert ax.get_legend().get_texts()[0].get_text().startswith("a, b: p, 1")
    with pytest.raises((KeyError, ValueError), match="'c'"):
        table_by(["a", "c"])


def test_probability_paper_says_what_it_shows():
    hours, count = [90, 300, 700, 500, 1000], [1, 1, 1, 4000, 2997]
    frame = pd.DataFrame({"run hours": hours, "failed": [1, 1, 1, 0, 0], "count": count})
    fit = bsm.discrete_weibull(
        'Q("run hours") ~ 1', frame, event="failed", freq_weights="count"
    ).fit()
    (ax,) = fit.plot_probability().axes
    facts = ax.get_legend().get_title().get_text().splitlines()
    assert facts[:2] == ["Weibull", "3 failed, 6,997 running"]
    assert facts[3] == f"shape = {fit.params['shape']:.4g}"
    assert (ax.get_title(), ax.get_xlabel()) == ("Weibull probability plot", "run hours")
    assert [text.get_text() for text in ax.texts] == ["4,000", "2,997"]
    assert {"0.01%", "0.02%", "0.05%"} <= {label.get_text() for label in ax.get_yticklabels()}


def test_thinned_run_outs_are_all_counted():
    frame = lives("weibull", 900, 1e5)
    table = bsm.discrete_weibull("seen ~ 1", frame, event="failed").fit().get_probability()
    assert np.count_nonzero(table.running) < table.running.sum() == np.sum(~frame.failed)


@pytest.mark.slow
def test_no_legend_lies_over_its_plot():
    frame = lives("bs", 60).assign(batch=np.arange(60) // 6)
    fit = bsm.discrete_bs("seen ~ x", frame, event="failed", groups="batch", rounding="down").fit()
    plain = ("probability", "survival", "hazard", "worm", "rootogram", "random_effects")
    figures = [getattr(fit, f"plot_{kind}")() for kind in plain]
    for figure in (*figures, fit.plot_sn("x"), fit.plot_quantiles("x"), fit.plot_diagnostics(0)):
        figure.canvas.draw()
        for ax in figure.axes:
            box = ax.get_legend().get_window_extent()
            assert not any(box.overlaps(other.bbox) for other in figure.axes)
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
