"""Plots of residuals against columns, of marginal means, and of influence."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import bsd_statsmodels as bsm


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines(figure, label):
    return [line.get_xydata() for line in figure.axes[0].lines if line.get_label() == label]


def points(figure):
    return next(line.get_xydata() for line in figure.axes[0].lines if line.get_marker() == "o")


def test_a_column_that_was_left_out_shows_as_a_trend(d):
    fit = bsm.discrete_bs("y ~ s", d).fit()
    figure = fit.plot_residuals("x")
    assert_allclose(points(figure), np.c_[d.x, fit.resid_quantile])
    (trend,), (level,) = (
        lines(each, "smoothed median") for each in (figure, fit.plot_residuals(d.z))
    )
    assert np.polyfit(*trend.T, 1)[0] > 0.35 > 2 * abs(np.polyfit(*level.T, 1)[0])


def test_boxes_hold_the_quartiles_of_each_level(d):
    fit = bsm.discrete_bs("y ~ x", d).fit()
    ax = fit.plot_residuals("s", "pearson").axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "mid", "high"]
    for box, level in zip(ax.patches, ("low", "mid", "high"), strict=True):
        expected = np.quantile(fit.resid_pearson[d.s == level], [0.25, 0.75], method="hazen")
        assert_allclose([box.get_y(), box.get_y() + box.get_height()], expected)


def test_a_weighted_row_has_a_point_for_each_unit(d):
    d.loc[0, "z"] = np.nan
    fit = bsm.discrete_bs("y ~ x", d, freq_weights=3).fit()
    assert len(np.unique(points(fit.plot_residuals("z"))[:, 1])) == 3 * 199


def test_partial_residuals_of_exact_times_are_those_of_least_squares(d):
    d = d.assign(t=d.y + 0.5)
    fit = bsm.discrete_lognormal("t ~ x + np.log(age) + g * s", d, resolution=0).fit()
    residuals = np.log(d.t) - fit.predict(which="linear")
    part = fit.params["np.log(age)"] * np.log(d.age)
    for focus, x in (("age", d.age), ("np.log(age)", np.log(d.age)), (-1, np.log(d.age))):
        assert_allclose(points(fit.plot_partial_residuals(focus)), np.c_[x, part + residuals])


def test_unknown_columns_get_the_known_ones(d):
    fit = bsm.discrete_bs("y ~ x + g * s", d).fit()
    with pytest.raises(ValueError, match="age"):
        fit.plot_residuals("aeg")
    with pytest.raises(ValueError, match=r"'x', .*'g\[T.b\]'"):
        fit.plot_partial_residuals("g")


@pytest.mark.slow
def test_marginal_means_are_points_or_curves(d):
    fit = bsm.discrete_bs("y ~ x + g * s", d).fit()
    table = fit.get_marginal_means("s", by="g").summary_frame(0.1).loc["b"]
    bars = fit.plot_marginal_means("s", by="g", alpha=0.1).axes[0].containers[1]
    assert_allclose(bars[0].get_ydata(), table.predicted)
    assert_allclose(np.array(bars[2][0].get_segments())[..., 1], table[["ci_lower", "ci_upper"]])
    figure = fit.plot_marginal_means("x", which="sf", y_values=20)
    means = fit.get_marginal_means("x", which="sf", y_values=20)
    assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[means.row_labels, means.predicted])
    assert figure.axes[0].get_ylabel() == "P(y > 20)"


def test_influence_plots(d):
    fit = bsm.discrete_bs("y ~ x", d[:40]).fit()
    influence = fit.get_influence()
    for y_var, idx, expected in (
        ("cooks", None, influence.cooks_distance[0]),
        ("leverage", None, influence.hat_matrix_diag),
        ("dfbeta", "x", influence.dfbetas[:, 1]),
        ("resid_student", None, fit.resid_quantile),
    ):
        assert_allclose(points(influence.plot_index(y_var, idx=idx))[:, 1], expected)
    named = influence.plot_index("resid", stats.norm.isf(0.05)).axes[0].texts
    assert {int(text.get_text()) for text in named} == set(np.flatnonzero(abs(expected) > 1.645))
    bubbles = influence.plot_influence().axes[0].collections[0]
    assert_allclose(bubbles.get_offsets(), np.c_[influence.hat_matrix_diag, expected])
    assert bubbles.get_sizes().argmax() == influence.cooks_distance[0].argmax()
    with pytest.raises(ValueError, match="'Intercept', 'x'"):
        influence.plot_index("dfbeta")


def test_partial_residuals_leave_a_share_of_zeros_out(d):
    d = d.assign(y=d.y.mask(d.x.abs() < 0.4, 0))  # which a constant share cannot follow
    with_zeros = bsm.discrete_bs("y ~ x", d, hurdle=True).fit()
    without = bsm.discrete_bs("y ~ x", d[d.y > 0], entry=1).fit()
    assert_allclose(
        *(points(fit.plot_partial_residuals("x")) for fit in (with_zeros, without)), 1e-5
    )
