"""The S-N diagram, with a fatigue limit and without."""

import fatigue
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bsd_statsmodels as bsm


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines_of(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


@pytest.mark.slow
def test_specimens_curves_and_the_limit():
    frame = fatigue.specimens(sd=0).assign(w=2)
    keywords = {"event": "failed", "resolution": 0, "freq_weights": "w"}
    fit = bsm.discrete_lognormal("t ~ x", frame, fatigue_limit="stress", **keywords).fit()
    figure = fit.plot_sn("stress", [0.05, 0.5], at={"x": 1})
    ax, lines = figure.axes[0], lines_of(figure)
    level, effect, slope, sigma, limit = fit.params
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == ("log", "t", "stress")
    assert_allclose(lines["failed"], frame.loc[frame.failed, ["t", "stress"]])
    life, stress = lines["5% life"].T
    log_median = level + effect + slope * np.log(stress - limit)
    assert_allclose(np.log(life), log_median + sigma * stats.norm.ppf(0.05))
    assert lines[f"fatigue limit, {limit:.4g}"][0, 1] == pytest.approx(limit)
    assert ax.get_ylim()[0] < limit and life.max() > ax.get_xlim()[1]
    stopped = frame[~frame.failed].groupby("stress").w.sum()
    assert {text.xy[1]: int(text.get_text()) for text in ax.texts} == stopped.to_dict()
    assert_allclose(lines["run-out, with count"], [(5e4, stress) for stress in stopped.index])


@pytest.mark.parametrize("random", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_band_is_walds_for_the_strength(random):
    keywords = {"event": "failed", "resolution": 0, "random_limit": random}
    frame = fatigue.specimens(sd=0.03 * random)
    fit = bsm.discrete_lognormal("t ~ 1", frame, fatigue_limit="stress", **keywords).fit(
        use_t=False
    )
    edge = fit.plot_sn("stress", 0.1, alpha=0.1).axes[0].patches[0].get_xy()[:-1]
    point = np.abs(np.log(edge[:, 0] / 2e4)).argmin()
    life = edge[point, 0]

    def strength(params):
        level, slope, sigma, limit, sd = [*params, 0][:5]

        def miss(stress):
            given = "lognormal", [sigma], level, slope, stress, limit, sd
            return fatigue.chance(*given, 0, life, nodes=4001) - 0.1

        return optimize.brentq(miss, 150, 400)

    steps = np.diag(1e-4 * fit.bse)
    slopes = [(strength(fit.params + h) - strength(fit.params - h)) / 2 / h.sum() for h in steps]
    reach = stats.norm.isf(0.05) * np.sqrt(slopes @ fit.cov_params() @ slopes)
    found = np.sort(edge[[point, -1 - point], 1]) - strength(fit.params)
    assert_allclose(found, [-reach, reach], rtol=0.01)


@pytest.mark.parametrize("keywords", [{}, {"groups": "batch"}, {"cure_formula": "~ 1"}])
def test_without_a_limit_the_band_is_that_of_the_life(keywords):
    frame = fatigue.specimens().assign(batch=np.arange(60) // 6)
    frame = frame.assign(low=frame.t // 200 * 200, high=np.ceil(frame.high / 200) * 200)
    fit = bsm.discrete_bs("low ~ np.log(stress)", frame, upper="high", **keywords).fit()
    figure = fit.plot_sn("stress")
    lines, edge = lines_of(figure), figure.axes[0].patches[0].get_xy()[:-1]
    assert not any("limit" in label for label in lines)
    assert len(lines["failed in between"]) == 3 * frame.failed.sum()
    tenth = fit.get_prediction({"stress": [edge[30, 1]]}, which="quantile", q=0.1)
    assert_allclose(edge[[30, -31], 0], tenth.conf_int()[0])


def test_a_stress_must_be_a_number_that_varies():
    frame = fatigue.specimens().assign(lot=["a", "b"] * 30)
    fit = bsm.discrete_bs("t ~ stress + lot", frame, event="failed", resolution=0).fit()
    for arguments, word in [
        (["lot"], "is a factor"),
        (["load"], "not a covariate"),
        (["stress", 5], "q must"),
    ]:
        with pytest.raises(ValueError, match=word):
            fit.plot_sn(*arguments)
