"""Plots of large counts, of accelerated tests with many cells, and under the user's style."""

import inspect
import io
import itertools
import pydoc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import colors, pyplot
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bsd_statsmodels as bsm

ARRHENIUS = "I(11605 / (celsius + 273.15))"
FORMULA = f"hours ~ {ARRHENIUS} + np.log(volts)"


@pytest.fixture(autouse=True)
def close():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(0)
    grid = list(itertools.product([80.0, 110, 140], [10.0, 15, 25, 40]))
    frame = pd.DataFrame(grid * 8, columns=["celsius", "volts"])
    scale = np.exp(-5 + 0.5 * 11605 / (frame.celsius + 273.15)) / frame.volts**1.2
    lives = np.c_[scale * rng.weibull(2, 96), 9e3 / frame.volts**0.5 * rng.weibull(3, 96)]
    return frame.assign(hours=lives.min(axis=1), mode=lives.argmin(axis=1), n=1 + frame.index % 3)


@pytest.fixture(scope="module")
def fit(cells):
    return bsm.discrete_weibull(FORMULA, cells, freq_weights="n", resolution=0).fit()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def is_straight(ax, label):
    x, y = ax.transData.transform(line(ax, label).get_xydata()).T
    return np.abs(np.polyval(np.polyfit(x, y, 1), x) - y).max() < 0.01


@pytest.mark.parametrize("name", ["probability", "survival", "hazard"])
@pytest.mark.slow
def test_twelve_cells_get_a_panel_for_each_temperature(fit, name):
    figure = getattr(fit, f"plot_{name}")(["celsius", "volts"])
    assert [sum("celsius" in text for text in legend(ax)) for ax in figure.axes] == [4, 4, 4]
    outer, (given, _) = pyplot.subplots(2)
    assert getattr(fit, f"plot_{name}")(["celsius", "volts"], ax=given) is outer
    assert len(outer.axes) == 5


def test_legends_give_each_cell_its_scale_and_no_coefficient(fit):
    ax = fit.plot_probability(["celsius", "volts"]).axes[0]
    scale = fit.predict({"celsius": [80], "volts": [40]}, which="scale").iloc[0]
    assert f"scale = {scale:.4g}" in legend(ax)[3]
    assert (
        ax.get_legend()
        .get_title()
        .get_text()
        .endswith(f"running\nshape = {fit.params['shape']:.4g}")
    )


@pytest.mark.parametrize(("column", "use"), [("celsius", 40), ("volts", 5)])
def test_life_stress_lines_are_straight_and_reach_the_use_condition(fit, column, use):
    (ax,) = fit.plot_quantiles(column, at={column: use}).axes
    assert line(ax, "10% quantile").get_xdata().min() == use
    assert is_straight(ax, "10% quantile")
    assert "area grows with the units" in legend(ax)
    (ax,) = fit.plot_sn(column, at={column: use}).axes
    assert ax.get_ylim()[0] < use
    assert is_straight(ax, "10% life")
    assert ax.get_yscale() == ("log" if column == "volts" else "function")


@pytest.mark.filterwarnings("ignore:.*outside the tested range")
@pytest.mark.slow
def test_a_list_in_at_gives_each_of_its_values(fit):
    at = {"celsius": [80, 100]}
    curves, solved = fit.get_quantile_curves("volts", at=at), fit.solve_for("volts", 700, at=at)
    assert_allclose(curves.loc[100], fit.get_quantile_curves("volts", at={"celsius": 100}))
    assert_allclose(solved.loc[80], fit.solve_for("volts", 700, at={"celsius": 80}))
    for plot in (fit.plot_sn, fit.plot_quantiles):
        assert legend(plot("volts", at=at).axes[0])[:2] == ["celsius = 80", "celsius = 100"]
    with pytest.raises(ValueError, match="Give one of them"):
        fit.plot_sn("volts", at=at, by="mode")


def test_an_sn_plot_by_level_has_curves_at_each_level_of_a_covariate(fit):
    def medians(by):
        return [
            each
            for each in fit.plot_sn("volts", by=by).axes[0].lines
            if each.get_label() == "50% life"
        ]

    life, volts = medians("celsius")[2].get_data()
    assert_allclose(
        life, fit.predict(pd.DataFrame({"volts": volts, "celsius": 140}), which="median")
    )
    assert len(medians("mode")) == 1


def test_an_sn_plot_marks_a_fit_without_a_maximum(cells):
    with pytest.warns(ConvergenceWarning):
        fit = bsm.discrete_weibull(
            "hours ~ np.log(volts) + C(celsius)", cells, event=cells.celsius > 80, resolution=0
        ).fit()
    assert "no maximum" in fit.plot_sn("volts").axes[0].get_legend().get_title().get_text()


@pytest.mark.slow
def test_combined_modes_are_solved_for_and_drawn_at_a_condition(cells):
    formulas = {"wear": FORMULA, "surge": "hours ~ np.log(volts)"}
    both = bsm.combine_modes(
        {
            name: bsm.discrete_weibull(
                formula, cells, event=cells["mode"] == number, resolution=0
            ).fit()
            for number, (name, formula) in enumerate(formulas.items())
        }
    )

    def tenth(volts):
        return both.get_prediction({"volts": [volts], "celsius": [90]}, which="quantile", q=0.1)

    estimate, lower, _ = both.solve_for("volts", 600, at={"celsius": 90}, method="profile").iloc[0]
    assert_allclose(
        [tenth(estimate).predicted[0], tenth(lower).conf_int(method="profile")[0, 0]], 600, 1e-5
    )
    use = {"celsius": [60], "volts": [5]}
    table = both.get_probability(at=use).loc["at celsius = 60, volts = 5"].loc["any mode"]
    assert_allclose(
        table.fitted, both.predict(use, which="cdf", y_values=list(table.index)).iloc[0]
    )
    assert "at celsius = 60, volts = 5, any mode" in legend(both.plot_probability(at=use).axes[0])
    with pytest.raises(ValueError, match="no mode has"):
        both.solve_for("volts", 600, at={"humidity": 1})


@pytest.mark.slow
def test_plots_of_twenty_thousand_counts():
    visits = sm.datasets.randhie.load_pandas().data
    fit = bsm.discrete_bs("mdvis ~ idp + disea + physlm", visits).fit()
    figures = fit.plot_diagnostics(), fit.plot_rootogram(8), fit.plot_quantiles("idp")
    for figure in figures:
        figure.canvas.draw()
        for ax in figure.axes:
            low, high = ax.get_xlim()
            boxes = [
                t.get_window_extent()
                for t in ax.get_xticklabels()
                if low <= t.get_position()[0] <= high
            ]
            assert all(one.x1 < other.x0 for one, other in itertools.pairwise(boxes))
    (*_, fitted, _), (bars,), (levels,) = (figure.axes for figure in figures)
    assert fitted.get_xscale() == "log"
    assert_allclose(bars.get_xticks(), [bar.get_center()[0] for bar in bars.patches], atol=1e-9)
    assert bars.get_xticklabels()[0].get_text() == "0"
    assert [tick.get_text() for tick in levels.get_xticklabels()] == ["0", "1"]
    assert "life" not in " ".join([levels.get_title(), *legend(levels)]).lower()


PLOTS = {
    **dict.fromkeys(("qq", "worm", "rootogram", "probability", "survival", "hazard"), ()),
    **dict.fromkeys(
        ("quantiles", "sn", "residuals", "partial_residuals", "marginal_means"), ("volts",)
    ),
}


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.slow
def test_a_plot_shows_on_a_dark_background_and_is_saved_from_a_subfigure(fit, name):
    with pyplot.style.context("dark_background"):
        ax = pyplot.figure().subfigures(1, 2)[1].subplots()
        getattr(fit, f"plot_{name}")(*PLOTS[name], ax=ax).savefig(io.BytesIO(), dpi=20)
    assert min(max(colors.to_rgb(each.get_color())) for each in ax.lines) > 0.3


def test_a_hazard_on_log_axes(fit):
    (ax,) = fit.plot_hazard("celsius", log=True).axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


@pytest.mark.parametrize(
    ("plot", "args"), [("sn", ["volts"]), ("marginal_means", ["volts"]), ("survival", [])]
)
def test_names_that_start_with_an_underscore_stay_in_the_legend(cells, plot, args):
    lots = cells.assign(_lot=np.where(cells.celsius > 100, "_hot", "cool"))
    fit = bsm.discrete_weibull("hours ~ _lot + np.log(volts)", lots, resolution=0).fit()
    (ax,) = getattr(fit, f"plot_{plot}")(*args, by="_lot").axes
    assert sum("_hot" in text or "cool" in text for text in legend(ax)) == 2


def test_help_lists_every_method_by_task(fit):
    methods = {name for name, _ in inspect.getmembers(type(fit._results), inspect.isfunction)}
    listed = pydoc.render_doc(fit).split("by task")[1].split("Attributes")[0]
    others = {"initialize", "get_nlfun", "get_diagnostic", "predict_prob", "normalized_cov_params"}
    assert {name for name in methods if name[0] != "_" and f"``{name}``" not in listed} == others


@pytest.mark.slow
def test_the_panels_share_labels_that_stay_apart(cells):
    lots = cells.assign(lot=cells.celsius.map("the lot that was kept at {:.0f}".format))
    lots["hours"] = np.geomspace(2, 900, 96)[lots.hours.rank().astype(int) - 1]
    figure = (
        bsm.discrete_weibull(FORMULA, lots, resolution=0).fit().plot_probability(["lot", "volts"])
    )
    figure.canvas.draw()
    shown = [
        [t for t in ax.get_xticklabels() if 1 < t.get_position()[0] < 2e3] for ax in figure.axes
    ]
    assert len({tuple(text.get_text() for text in own) for own in shown}) == 1
    boxes = [text.get_window_extent() for text in shown[0]]
    assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)
