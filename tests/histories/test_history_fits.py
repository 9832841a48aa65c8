"""Fits of units whose conditions change."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import stepped
from cases import jacobian
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm

ROWS = {"unit": "id", "upper": "high", "entry": "start", "freq_weights": "w"}
READINGS = [
    {"resolution": 1, "rounding": "down"},
    {"resolution": 0.5, "rounding": "up"},
    {"resolution": 0, "rounding": "up"},
]
FORMULA = "end ~ np.log(stress)"


def check_derivatives(fit):
    model, params = fit.model, fit.params.to_numpy() * 0.99
    assert_allclose(model.score(params), jacobian(model.loglike, params, 1e-4), 1e-5, 1e-5)
    assert_allclose(model.hessian(params), jacobian(model.score, params, 1e-4), 1e-4, 1e-3)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), 1e-8, 1e-8)


@pytest.mark.parametrize("reading", READINGS, ids=["down", "up", "exact"])
def test_the_likelihood_is_that_of_cumulative_exposure(family, reading):
    frame = stepped.records(**reading)
    fixed = {"logt": {"df": 4}, "logpe": {"power": 2.5}}.get(family, {})
    more = {"offset": "shift", "shape_formula": "~ z", "cutoff": 400} | reading | fixed
    fit = getattr(bsm, f"discrete_{family}")(FORMULA, frame, **ROWS, **more).fit()
    a, b, c, d = fit.params
    expected = stepped.loglike(
        frame,
        family,
        lambda rows: np.exp(a + b * np.log(rows.stress) + rows["shift"]).to_numpy(),
        lambda last: [np.exp(c + d * last.z), *fixed.values()],
        cutoff=400,
        **reading,
    )
    assert fit.llf == pytest.approx(expected, abs=1e-8)
    assert fit.nobs == frame.groupby("id").w.first().sum()
    check_derivatives(fit)


@pytest.mark.parametrize("reading", READINGS[::2], ids=["down", "exact"])
@pytest.mark.slow
def test_a_spell_below_a_fatigue_limit_does_no_damage(reading):
    frame = stepped.records(300, 1, 24.0, **reading)
    fit = bsm.discrete_weibull("end ~ 1", frame, fatigue_limit="stress", **ROWS, **reading).fit()
    level, slope, shape, limit = fit.params

    def scales(rows):
        with np.errstate(divide="ignore"):
            return np.exp(level) * np.maximum(rows.stress.to_numpy() - limit, 0) ** slope

    assert 18 < limit < 30
    expected = stepped.loglike(frame, "weibull", scales, lambda _: [shape], **reading)
    assert fit.llf == pytest.approx(expected, abs=1e-8)
    check_derivatives(fit)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("fixed", [{}, {"power": 1.0}, {"power": 1.2}])
@pytest.mark.slow
def test_spells_at_the_same_conditions_are_one_row(strikes, fixed):
    build = bsm.discrete_logpe if fixed else bsm.discrete_bs
    whole = strikes.assign(id=range(len(strikes)), failed=1)
    early = whole[whole.duration > 10].assign(duration=10, failed=0)
    split = build("duration ~ iprod", pd.concat([whole, early]), event="failed", unit="id", **fixed)
    ours, plain = split.fit(), build("duration ~ iprod", strikes, **fixed).fit()
    assert_allclose([ours.llf, ours.llnull], [plain.llf, plain.llnull], 1e-8)
    assert_allclose(ours.bse, plain.bse, 0.1 if fixed else 1e-6)
    assert_allclose(ours.fittedvalues, plain.fittedvalues, 1e-4 if fixed else 1e-7)
    if not fixed:
        assert_allclose(ours.resid_quantile, plain.resid_quantile, 1e-7)
        assert_allclose(ours.get_prediction().se, plain.get_prediction().se, 1e-6)
        assert_allclose(*(m.fit(cov_type="HC1").bse for m in (split, plain.model)), 1e-6)


def spells(**changes):
    table = {"id": list("aabbcd"), "end": [5, 9, 5, 12, 7, 20], "start": [0, 5, 0, 5, 0, 0]}
    table |= {"failed": [0, 1, 0, 1, 1, 1], "x": [0.0, 1, 0, 2, 1, 0], "w": 1, "z": 0.0}
    frame = pd.DataFrame(table).assign(z=[0.0, 0, 1, 1, 0, 1])
    for name, value in changes.items():
        frame.loc[2 + (name in ("start", "end")), name] = value
    return frame


def test_empty_rows_between_histories_are_left_out():
    clean = spells()
    spaced = clean.set_axis([0, 1, 3, 4, 6, 8]).reindex(range(10))
    keywords = {"event": "failed", "entry": "start", "unit": "id"}
    arrays = {keyword: spaced[name] for keyword, name in keywords.items()}
    expected = bsm.discrete_bs("end ~ x", clean, **keywords).loglike([2, 0.3, 0.5])
    for model in (
        bsm.discrete_bs("end ~ x", spaced, **keywords),
        bsm.DiscreteBS(spaced.end, spaced.assign(one=1)[["one", "x"]], missing="drop", **arrays),
    ):
        assert model.loglike([2, 0.3, 0.5]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": 6}, "'b' has a gap"),
        ({"start": 4}, "'b' has an overlap"),
        ({"failed": 1}, "'b' fails at 5, before its last"),
        ({"w": 2}, "'b' changes freq_weights"),
        ({"z": 3}, "'b' changes the shape"),
        ({"x": np.nan}, "'b' would lose some of its spells"),
        ({"id": None}, "a spell needs its unit"),
    ],
)
def test_a_history_that_cannot_be(change, message):
    keywords = {"event": "failed", "entry": "start", "freq_weights": "w", "shape_formula": "~ z"}
    with pytest.raises(ValueError, match=message):
        bsm.discrete_bs("end ~ x", spells(**change), unit="id", **keywords)


def test_twice_the_same_spell_and_a_subset_of_spells():
    frame, keywords = spells(), {"unit": "id", "event": "failed"}
    with pytest.raises(ValueError, match="'a' has two spells that end at 5"):
        bsm.discrete_bs("end ~ x", pd.concat([frame, frame[:1]]), **keywords)
    with pytest.raises(ValueError, match="'a' would lose"):
        bsm.discrete_bs("end ~ x", frame, frame.end > 5, **keywords)
    assert len(bsm.discrete_bs("end ~ x", frame, frame.id != "a", **keywords).endog) == 3


def test_start_and_stop_rows_without_unit_warn_and_late_entries_do_not():
    frame, keywords = stepped.records(), {"upper": "high", "rounding": "down"}
    late_first = frame.assign(start=frame.start.where(frame.start != 4, 0))
    for rows in (late_first, frame.sort_values(["id", "start"])):
        with pytest.warns(ValueWarning, match="unit="):
            bsm.discrete_weibull(FORMULA, rows, entry="start", **keywords).fit()
    rng = np.random.default_rng(0)  # in whole years, so that ends and entries often tie
    entry, life = rng.integers(8, size=400), np.floor(12 * rng.weibull(2, 400))
    stop = entry + rng.integers(1, 5, size=400)
    rows = {"event": life < stop, "entry": entry, "rounding": "down"}
    seen = {name: v[life >= entry] if np.ndim(v) else v for name, v in rows.items()}
    assert bsm.DiscreteWeibull(np.minimum(life, stop)[life >= entry], **seen).fit().converged


@pytest.fixture(scope="module")
def twins():
    """A weighted fit, and that of the same units one by one and in another order."""
    frame = stepped.records(40, stop=135)
    copies = frame[frame.w == 2].assign(id=lambda rows: rows.id + " again")
    single = pd.concat([frame, copies], ignore_index=True).assign(w=1)[::-1]
    more = {"shape_formula": "~ z", "offset": "shift", "rounding": "down"}
    return [bsm.discrete_weibull(FORMULA, rows, **ROWS, **more).fit() for rows in (frame, single)]


def saved(fit, **keywords):
    file = io.BytesIO()
    fit.save(file, **keywords)
    return bsm.load(io.BytesIO(file.getvalue()))


NEW = pd.DataFrame({"stress": [30.0, 60], "z": 0, "shift": 0, "n": [40, 10]})


def tenth(fit):
    return fit.get_prediction(NEW, which="quantile", q=0.1, spells="n", repeat=True)


def total(fit, values):
    return fit.model.freq_weights @ np.asarray(values)


SAME = {
    "predict": lambda fit: total(fit, fit.predict(which="sf", y_values=90)),
    "get_prediction": lambda fit: tenth(fit).conf_int(n_sim=39, rng=0),
    "get_contrast": lambda fit: fit.get_contrast(NEW[:1], NEW[1:], "median").se,
    "get_distribution": lambda fit: total(fit, fit.get_distribution().mean()),
    "get_residuals": lambda fit: total(fit, fit.get_residuals("martingale") ** 2),
    "get_probability": lambda fit: fit.get_probability("z", at={"stress": 20}).fitted.max(),
    "get_quantile_curves": lambda fit: fit.get_quantile_curves("stress", at={"shift": 0}),
    "forecast": lambda fit: fit.forecast(5, n_sim=39, rng=0, until=138).expected,
    "solve_for": lambda fit: fit.solve_for("stress", 80, at={"z": 0, "shift": 0}),
    "profile_conf_int": lambda fit: fit.profile_conf_int(),
    "lr_test_terms": lambda fit: fit.lr_test_terms(),
    "test_fit": lambda fit: fit.test_fit(9, 0).statistic,
    "envelope": lambda fit: fit.envelope(n_sim=39, rng=0).theoretical,
    "pseudo_rsquared": lambda fit: fit.pseudo_rsquared(),
    "save": lambda fit: saved(fit).model.fit(cov_type="HC0").bse,
    "remove_data": lambda fit: tenth(saved(fit, remove_data=True)).conf_int(method="wald"),
    "load": lambda fit: tenth(pickle.loads(pickle.dumps(fit))).conf_int(method="profile"),
    "cov_params": lambda fit: fit.model.fit(cov_type="cluster", cov_kwds={"groups": "lot"}).bse,
    "conf_int": lambda fit: fit.model.fit_constrained("log_shape:z = 0").conf_int(),
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.slow
def test_weights_count_units_whose_conditions_change(twins, name):
    assert_allclose(*map(SAME[name], twins), 0.05 if name == "get_prediction" else 1e-5)


def test_influence_and_comparisons(twins):
    fit, frame = twins[1], stepped.records(40)
    refitted, stepped_once = (fit.get_influence(refit).d_params for refit in (True, False))
    assert np.corrcoef(refitted[:, 1], stepped_once[:, 1])[0, 1] > 0.98
    small, large = (
        bsm.discrete_weibull(formula, frame, **ROWS, rounding="down").fit()
        for formula in (FORMULA, f"{FORMULA} + z")
    )
    assert bsm.lr_test(small, large).pvalue == pytest.approx(large.lr_test_terms().pvalue["z"])
    table = bsm.compare_families(
        FORMULA, frame, **ROWS, rounding="down", families=["weibull", "bs"]
    )
    assert table.llf.max() == pytest.approx(small.llf)
    with pytest.raises(ValueError, match="'stress' changes between spells"):
        fit.plot_residuals("stress")
    with pytest.raises(ValueError, match="unit="):
        bsm.combine_modes({"one": small, "other": large})


def test_a_replicate_borrows_the_conditions_of_the_longest_lived_unit_with_its_history():
    rows = [("a", 4, 1, 1), ("b", 10, 0, 1), ("b", 30, 1, 2), ("c", 3, 0, 1), ("c", 6, 0, 1)]
    rows += [("c", 15, 1, 3), ("d", 8, 1, 1), ("e", 11, 1, 1), ("f", 9, 1, 2), ("g", 2, 1, 3)]
    frame = pd.DataFrame(rows, columns=["id", "end", "failed", "x"])
    fit = bsm.discrete_weibull("end ~ x", frame, event="failed", unit="id", resolution=0).fit()

    def under(levels, lengths):
        return fit.predict({"x": levels}, which="median", spells=lengths).iloc[0]

    b, c, alone = under([1, 2], [10, 1]), under([1, 3], [6, 1]), [under([x], 1) for x in (1, 2, 3)]
    assert_allclose(fit.predict(which="median"), [b, b, c, b, *alone])
    assert "longest-lived unit" in fit.test_fit(9, 0).design


def test_the_probability_plot_is_in_time_at_one_condition():
    frame = stepped.records(resolution=0).assign(failed=lambda rows: rows.high < np.inf)
    fit = bsm.discrete_weibull(FORMULA, frame, event="failed", unit="id", resolution=0).fit()
    table, (level, slope, shape) = fit.get_probability(), fit.params
    scale = np.exp(level) * table.attrs["reference"]["stress"] ** slope
    hazards = np.sort(fit.resid_cox_snell[fit.model.event == 1])
    assert_allclose(table.observed.dropna().index, scale * hazards ** (1 / shape))
    assert_allclose(table.fitted, -np.expm1(-((table.index / scale) ** shape)))


def test_no_level_is_given_the_scale_of_the_reference():
    frame = stepped.records(resolution=0).assign(failed=lambda rows: rows.high < np.inf)
    frame["lot"] = pd.factorize(frame.id)[0] % 2
    keywords = {"event": "failed", "unit": "id", "resolution": 0}
    fit = bsm.discrete_weibull(f"{FORMULA} + lot", frame, **keywords).fit()
    shown = fit.get_probability("lot", at={"stress": 20, "lot": 1}).attrs["parameters"]
    scale = fit.predict({"stress": [20], "lot": [1]}, which="scale").item()
    assert shown == {0: {}, 1: {}, "at stress = 20, lot = 1": {"scale": pytest.approx(scale)}}
