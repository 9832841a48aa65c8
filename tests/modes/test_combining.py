"""What can be combined, what is refused, and what is saved and drawn."""

import functools
import io
import pickle

import competing
import fatigue
import numpy as np
import pandas as pd
import pytest
from competing import NAMES, fit, pair
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

NEW = pd.DataFrame({"x": [0.5], "stress": 260.0, "shift": 0.1})
pytestmark = pytest.mark.filterwarnings("ignore:.*have no finite maximum")

#: The keywords of the two modes, in their hard forms.
KINDS = {
    "families": ({"model": bsm.DiscreteGamma}, {"model": bsm.DiscreteLogT, "df": 5}),
    "a corner": (
        {"model": bsm.DiscreteLogPE, "power": 1.2},
        {"model": bsm.DiscreteBS, "constraint": "alpha = 1.5"},
    ),
    "formulas": ({"shape_formula": "~ x", "offset": "shift"}, {"cure_formula": "~ x"}),
    "a fixed limit": ({"fatigue_limit": "stress"}, {"constraint": "shape = 1"}),
    "groups": ({"groups": "batch"}, {}),
}
CALLS = {
    "fitted units": lambda c: np.mean(
        c.get_prediction(which="sf", y_values=200, average=True).conf_int()
    ),
    "mean": lambda c: c.get_prediction(NEW).summary_frame(method="wald"),
    "profile": lambda c: c.get_prediction(NEW, which="quantile", q=0.1).conf_int(method="profile"),
    "calibrated": lambda c: c.get_prediction(NEW, which="cdf", y_values=150).conf_int(
        0.1, side="lower", n_sim=9, rng=0
    ),
    "new unit": lambda c: c.get_prediction(NEW, which="median").conf_int(
        0.8, n_sim=9, rng=0, obs=True
    ),
    "hazard": lambda c: c.get_prediction(NEW, which="hazard", y_values=150, entry=20).conf_int(),
    "incidence": lambda c: c.get_prediction(
        NEW, which="incidence", mode="wear", y_values=300
    ).conf_int(),
    "forecast": lambda c: c.forecast([30, np.inf], 0.2, 9, 0, mode="wear").expected,
    "curves": lambda c: c.get_incidence().groupby("mode").max(),
    "paper": lambda c: c.get_probability().observed.dropna(),
    "saved": lambda c: pickle.loads(pickle.dumps(c)).get_prediction(NEW).se,
}


@functools.cache
def twins(kind):
    """Return the modes of weighted rows, and of the same units one by one and in two orders."""
    frame = competing.units(60, step=1)
    units = frame.loc[frame.index.repeat(frame.w)].reset_index(drop=True).assign(w=1)
    rows, (wear, surge) = {"entry": "entry", "freq_weights": "w", "rounding": "down"}, KINDS[kind]
    return [
        bsm.combine_modes(
            {
                "wear": fit(first, "wear", formula="t ~ x", **rows, **wear),
                "surge": fit(second, "surge", **rows, **surge),
            }
        )
        for first, second in ((frame, frame), (units, units[::-1]))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", KINDS)
def test_weights_equal_single_units(kind, name):
    weighted, expanded = (np.asarray(CALLS[name](each), dtype=float) for each in twins(kind))
    assert not np.isnan(weighted).any()
    assert_allclose(weighted, expanded, rtol=1e-4)


@pytest.mark.slow
def test_a_random_limit_among_the_modes():
    frame = fatigue.specimens(count=40)
    keywords = {"event": "failed", "resolution": 0, "fatigue_limit": "stress", "random_limit": True}
    cracks = bsm.discrete_lognormal("t ~ 1", frame, **keywords).fit()
    never = fit(competing.units().assign(t=lambda rows: rows.t * 1e12), "wear", resolution=0)
    both = bsm.combine_modes({"cracks": cracks, "other": never})
    ours, alone = (each.get_prediction(NEW, which="cdf", y_values=3e3) for each in (both, cracks))
    assert_allclose(ours.conf_int(method="profile"), alone.conf_int(method="profile"), rtol=1e-4)
    assert_allclose(
        both.predict(NEW, which="incidence", mode="cracks", y_values=3e3), alone.predicted
    )


def test_the_estimate_is_that_of_lifelines():
    lifelines = pytest.importorskip("lifelines")
    frame, rows = competing.units(), {"entry": "entry", "freq_weights": "w", "resolution": 0}
    table = bsm.combine_modes({name: fit(frame, name, **rows) for name in NAMES}).get_incidence()
    codes = frame.cause.map({"": 0, "wear": 1, "surge": 2})
    for code, name in enumerate(NAMES, 1):
        theirs = lifelines.AalenJohansenFitter(calculate_variance=False)
        theirs.fit(frame.t, codes, code, entry=frame.entry, weights=frame.w)
        ours = table.loc[name].aalen_johansen
        assert_allclose(ours, theirs.cumulative_density_.iloc[:, 0].asof(ours.index), atol=1e-12)


def test_at_inspections_the_estimate_is_the_fraction_found():
    frame = competing.units().query("cause != ''")
    frame["t"] = frame.t // 2 * 2
    fits = {
        name: bsm.discrete_weibull(
            "t ~ 1", frame, upper=(frame.t + 2).where(frame.cause == name, np.inf), resolution=0
        ).fit()
        for name in NAMES
    }
    table = bsm.combine_modes(fits).get_incidence()
    for name in NAMES:
        found = np.mean((frame.cause == name) & (frame.t < 200))
        assert table.loc[name].aalen_johansen.asof(200) == pytest.approx(found)


@pytest.mark.slow
def test_the_plots_show_each_mode_beside_the_whole():
    both, frame = pair(1), competing.units(step=1)
    table = both.get_incidence(by=frame.x > 0)
    fitted = table.loc[(True, "wear")].fitted
    expected = both.predict(
        frame[frame.x > 0], which="incidence", mode="wear", y_values=list(fitted.index[::40])
    )
    assert_allclose(fitted.iloc[::40], expected.mean(), rtol=1e-7)
    paper = both.get_probability()
    own = both.modes["surge"].get_probability()
    assert_allclose(paper.loc["surge"].fitted, own.fitted)
    assert paper.loc["any mode"].observed.count() == frame.t[frame.cause != ""].nunique()
    for figure in (both.plot_incidence(), both.plot_probability()):
        words = " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
        assert all(name in words for name in ("any mode", *NAMES))
    assert len(both.plot_probability(by=pd.qcut(frame.x, 3)).axes) == 3
    pyplot.close("all")


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"resolution": 0.5}, ValueError, "recorded differently"),
        ({"rounding": "up"}, ValueError, "recorded differently"),
        ({"cutoff": 2000}, NotImplementedError, "with cutoff="),
        ({"hurdle": True}, NotImplementedError, "hurdle"),
        ({"groups": "batch"}, NotImplementedError, "same groups="),
        (
            {"groups": -competing.units(step=1).batch.to_numpy()},
            NotImplementedError,
            "same groups=",
        ),
    ],
)
def test_fits_that_do_not_go_together(keywords, error, words):
    frame = competing.units(step=1)
    fits = {"wear": fit(frame, "wear", groups="batch"), "surge": fit(frame, "surge", **keywords)}
    with pytest.raises(error, match=words):
        bsm.combine_modes(fits)


def test_what_is_no_fit_of_a_mode():
    wear = pair(1).modes["wear"]
    ridge = bsm.DiscreteBS(np.r_[np.zeros(70), 1:31]).fit(warn_convergence=False)
    with pytest.raises(ValueError, match="'ridge' needs a converged fit"):
        bsm.combine_modes({"wear": wear, "ridge": ridge})
    for given in ([wear], {}, {1: wear}, {"wear": wear.model}):
        with pytest.raises(TypeError):
            bsm.combine_modes(given)
    with pytest.raises(TypeError, match="each mode apart"):
        bsm.compare([pair(1), pair(1)])
    for keywords in ({"mode": "wear"}, {"which": "incidence"}, {"which": "scale"}):
        with pytest.raises(ValueError, match=r"mode= goes with|is not known"):
            pair(1).predict(NEW, **keywords)


def test_failures_that_two_fits_claim():
    frame, wear = competing.units(step=1), pair(1).modes["wear"]
    every = bsm.discrete_weibull("t ~ 1", frame, event=frame.cause != "").fit()
    with pytest.raises(ValueError, match=f"same failures, {np.sum(frame.cause == 'wear')} of"):
        bsm.combine_modes({"wear": wear, "all": every})
    other = bsm.discrete_bs("t ~ 1", frame, event=frame.cause != "").fit()
    every.remove_data()
    with pytest.raises(ValueError, match="same failures"):
        bsm.combine_modes({"left": every, "right": other})


def test_steps_so_long_that_two_modes_strike_in_one():
    frame = competing.units(step=100).query("t > 0")
    fits = {name: fit(frame, name, resolution=100, rounding="down") for name in NAMES}
    with pytest.raises(ValueError, match="two modes in one step"):
        bsm.combine_modes(fits)


def test_robust_errors_are_not_joint():
    fits = {name: own.model.fit(cov_type="HC0") for name, own in pair().modes.items()}
    with pytest.raises(ValueError, match="Fit each mode without cov_type"):
        bsm.combine_modes(fits)


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.slow
def test_saving(lean):
    both, file = pair(1), io.BytesIO()
    both.save(file, remove_data=lean)
    opened = bsm.load(io.BytesIO(file.getvalue()))
    assert list(opened.modes) == list(NAMES) and opened.aic == both.aic
    assert_allclose(opened.get_prediction(NEW).conf_int(), both.get_prediction(NEW).conf_int())
    assert "wear: x" in opened.summary().as_html() and "surge" in repr(opened)
    # The file names one piece of code, as that of any results does.
    assert file.getvalue().count(b"bsd_statsmodels") == 1
    if lean:
        with pytest.raises(ValueError, match="holds no rows"):
            opened.forecast(10)
    assert len(both.predict()) == len(competing.units(step=1))


def test_a_missing_entry_spoils_its_own_unit_alone():
    frame = competing.units(step=1)
    both = bsm.combine_modes({"wear": fit(frame, "wear"), "surge": fit(frame[::-1], "surge")})
    entry = pd.Series(10.0, frame.index[1:]).reindex(frame.index)
    assert np.flatnonzero(both.predict(which="median", entry=entry).isna()).tolist() == [0]


def test_incidence_from_a_table_of_inspections():
    rows = pd.DataFrame({"sound": [0, 1, 2, 1, 2, 3], "units": [4, 6, 9, 3, 8, 900]})
    found = {"a": [1, 2, 3, *[np.inf] * 3], "b": [*[np.inf] * 3, 2, 3, np.inf]}
    keywords = {"freq_weights": "units", "resolution": 0}
    fits = {
        k: bsm.discrete_weibull("sound ~ 1", rows, upper=v, **keywords) for k, v in found.items()
    }
    table = bsm.combine_modes({name: model.fit() for name, model in fits.items()}).get_incidence()
    assert table.aalen_johansen["a"].max() == pytest.approx(19 / 930)


@pytest.mark.slow
def test_the_same_fit_means_like_parts():
    part = bsm.DiscreteWeibull([410, 620, 750, 880, 1010, 1130, 1290, 1500], resolution=0).fit()
    four = bsm.combine_modes(dict.fromkeys("abcd", part))
    own = part.get_prediction([[1]], which="quantile", q=1 - 0.9**0.25)
    for unit in (four, pickle.loads(pickle.dumps(four))):
        tenth = unit.get_prediction([[1]], which="quantile", q=0.1)
        assert_allclose(tenth.conf_int(method="wald"), [[160.05, 707.82]], rtol=1e-4)
    assert_allclose(tenth.conf_int(method="profile"), own.conf_int(method="profile"), rtol=1e-5)
    assert_allclose(tenth.conf_int(n_sim=999, rng=0), own.conf_int(n_sim=999, rng=0), rtol=0.15)
    assert four.llf == part.llf and "a, b, c, d are like parts" in str(four.summary())
    assert_allclose(four.predict([[1]], which="incidence", mode="c", y_values=np.inf), 0.25)
    for refused in (four.get_probability, four.get_incidence, lambda: four.forecast(5)):
        with pytest.raises(ValueError, match="one fit, of single parts"):
            refused()


def test_like_parts_beside_another():
    lives = np.array([410, 620, 750, 880, 1010, 1130, 1290, 1500])
    seal, pump = (bsm.DiscreteWeibull(t, resolution=0).fit() for t in (lives, lives[1:] ** 1.1))
    unit = bsm.combine_modes({"left": seal, "pump": pump, "right": seal})
    lasting = [fit.predict([[1]], which="sf", y_values=500) for fit in (unit, seal, pump)]
    assert_allclose(lasting[0], lasting[1] ** 2 * lasting[2])
    left, of_pump, right = (
        unit.predict([[1]], which="incidence", mode=name, y_values=500) for name in unit.modes
    )
    assert left == pytest.approx(right) and of_pump < left / 2
