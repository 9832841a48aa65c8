"""Pauses, fractions of cycles, labels from two sheets, and what else step tests come with."""

import io

import limit_problems
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import bsd_statsmodels as bsm

LIVES = np.array([215, 248, 270, 291, 305, 318, 326, 339, 347, 355, 362, 381])
RECORDS = {"unit": "id", "event": "failed", "resolution": 0}
TENTH = {"which": "quantile", "q": 0.1}


def steps(lives=LIVES, ends=(200, 300, 350, 400), volts=(2, 3, 4, 5)):
    spells = list(zip([0, *ends], ends, volts, strict=False))
    lines = [
        (i, min(end, t), v, t <= end, 0.01 * (i % 3))
        for i, t in enumerate(lives)
        for start, end, v in spells
        if start < t
    ]
    return pd.DataFrame(lines, columns=["id", "stop", "v", "failed", "z"])


PAUSED = steps(LIVES + 100, (200, 300, 400, 450, 500), (2, 0, 3, 4, 5))


def fit(data, formula="stop ~ np.log(v)", **keywords):
    return bsm.discrete_weibull(formula, data, **RECORDS | keywords).fit()


@pytest.fixture(scope="module")
def step():
    return fit(steps())


def test_a_pause_does_no_damage(step, engine):
    res = fit(PAUSED)
    res.save(file := io.BytesIO())
    for each in (res, bsm.load(io.BytesIO(file.getvalue()))):
        assert_allclose(each.predict({"v": [2]}, **TENTH), 289.15, atol=0.005)
        assert_allclose([each.bse, each.params], [step.bse, step.params], 1e-6)
        assert_allclose([each.llnull, *each.resid_cox_snell], [step.llnull, *step.resid_cox_snell])
        assert "rests, which do no damage. There are 12." in str(each.summary())
    assert_allclose(res.fittedvalues, step.fittedvalues + 100, 0.01)
    assert_allclose(res.lr_test_terms(), step.lr_test_terms())
    with pytest.raises(ValueError, match="different spells for rests"):
        bsm.lr_test(fit(PAUSED, "stop ~ 1"), res)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("stop ~ np.log(v) + np.log(v):z", {}),
        ("stop ~ np.log10(v / 2):C(id % 2)", {"resolution": 1, "freq_weights": 2}),
        ("stop ~ 1", {"fatigue_limit": "v"}),
    ],
)
def test_rests_in_other_models(formula, keywords):
    # One more unit is still resting when the test ends.
    resting = steps([250], (200, 300), (2, 0)).assign(id=99, failed=False)
    paused, plain = (
        fit(pd.concat([data, last], ignore_index=True), formula, **keywords)
        for data, last in ((PAUSED, resting), (steps(), resting[:1]))
    )
    assert_allclose([paused.llf, *paused.params], [plain.llf, *plain.params], 1e-5, 1e-8)


def test_rests_from_arrays(step):
    with np.errstate(divide="ignore"):
        exog = np.c_[np.ones(len(PAUSED)), np.log(PAUSED.v)]
    rows = {"unit": PAUSED.id, "event": PAUSED.failed, "resolution": 0}
    res = bsm.DiscreteWeibull(PAUSED.stop, exog, **rows).fit()
    assert_allclose(res.params, step.params, 1e-6)
    assert_allclose(res.predict(exog[[1, 0]], spells=[50, 1], **TENTH), 339.15, atol=0.005)


def test_a_rest_in_a_spectrum(step):
    shifts = pd.DataFrame({"v": [2, 0], "hours": [8, 16]})
    found = step.predict(shifts, spells="hours", repeat=True, **TENTH)
    assert_allclose(found, 289.15 + 16 * (289 // 8), atol=0.005)


def test_rests_that_cannot_be():
    with pytest.raises(ValueError, match=r"Unit 0 fails at 250, in a spell without load"):
        fit(steps([250, *LIVES + 100], (200, 300, 400, 450, 500), (2, 0, 3, 4, 5)))
    with pytest.raises(ValueError, match="less load shortens life"):
        fit(PAUSED.assign(v=(1 / PAUSED.v).replace(np.inf, 0)))
    reverse = fit(steps().eval("v = 1 / v"))
    for ask in (reverse.predict, reverse.get_prediction, reverse.get_distribution):
        with pytest.raises(ValueError, match="less load shortens life"):
            ask({"v": [0, 2]}, spells=[5, 5])
    with pytest.raises(ValueError, match="load of a spell") as raised:
        fit(PAUSED, "stop ~ center(np.log(v))")
    assert "drop" not in str(raised.value).lower()


@pytest.mark.parametrize("entry", [0, 150])
@pytest.mark.parametrize("repeat", [False, True])
def test_wald_limits_under_equal_spells_are_those_of_constant_conditions(step, entry, repeat):
    def table(volts, **spells):
        found = step.get_prediction({"v": volts}, entry=entry, **TENTH, **spells)
        return found.summary_frame(method="wald").to_numpy()

    constant, spells = table([2]), {"spells": [30, 70], "repeat": repeat}
    assert_allclose(table([2, 2], **spells), constant, 1e-6)
    assert_allclose(table([2, 2.002], **spells), constant, 0.02)
    if not entry:
        assert_allclose(constant[0, 2:], [166.86, 501.09], atol=0.005)


@pytest.mark.parametrize("cycles", [[0.5, 2, 1], [0.5, 1.5, 3], [2.25, 0.1, 7]])
@pytest.mark.parametrize("repeat", [False, True])
def test_fractions_of_a_cycle(cycles, repeat):
    res, volts = fit(steps(), resolution=1), np.array([5, 2, 3])
    life = res.get_distribution({"v": volts}, spells=cycles, repeat=repeat)
    rates = np.tile(1 / res.predict({"v": volts}, which="scale"), 3000 if repeat else 1)
    lengths = np.tile(cycles, 3000) if repeat else np.r_[cycles[:-1], 5000]
    damage = np.interp(
        range(1, 3000), np.r_[0, lengths.cumsum()], np.r_[0, np.cumsum(rates * lengths)]
    )
    survival = np.exp(-(damage ** res.params["shape"]))
    assert_allclose([life.mean().item(), life.sf(99).item()], [survival.sum(), survival[99]], 1e-8)


def test_spells_that_are_no_history(step):
    with pytest.raises(ValueError, match="have no rows"):
        step.predict(pd.DataFrame({"v": [], "hours": []}), spells="hours")
    with pytest.raises(NotImplementedError, match="never ends on a whole one"):
        fit(steps(), resolution=1).predict({"v": [2, 3]}, spells=[np.pi, 1], repeat=True)
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_pandas(steps(), 2)
    for res in (step, bsm.distributed.fit("stop ~ np.log(v)", frame[frame.failed], client="sync")):
        with pytest.raises(TypeError, match=r"Dask frame|pandas frame"):
            res.predict(frame, spells="stop")


def test_ids_from_two_sheets_are_one_label(step):
    data = steps()
    mixed = data.assign(id=data.id.astype(object).mask(data.v > 2, data.id.astype(str)))
    for ids in (mixed.id, mixed.id.astype("category")):
        assert fit(mixed.assign(id=ids)).llf == pytest.approx(step.llf)
    plain = bsm.discrete_bs("stop ~ v", mixed)
    assert plain.fit(cov_type="cluster", cov_kwds={"groups": "id"}).n_groups == 12
    grouped = bsm.discrete_bs("stop ~ v", mixed, groups="id").fit()
    assert len(grouped.random_effects) == 12
    assert grouped.predict(data[:1], groups=["3"]).equals(grouped.predict(data[:1], groups=[3]))


@pytest.mark.parametrize("other", ["03", "3.0"])
def test_other_spellings_of_a_number_warn(other):
    data = steps().astype({"id": str}).replace({"id": {"7": other}})
    with pytest.warns(ValueWarning, match="the same number"):
        fit(data)
    assert fit(data.astype({"id": "category"})).nobs == 12


def test_values_that_change_within_a_unit_are_refused():
    data = steps([*LIVES, 450, 460])
    res = fit(data)
    for values in (data.v, data.v.to_numpy()):
        with pytest.raises(ValueError, match="groups needs one value for each unit"):
            res.model.fit(cov_type="cluster", cov_kwds={"groups": values})
        with pytest.raises(ValueError, match="until needs one value for each unit"):
            res.forecast(10, until=500 + values)
    assert res.model.fit(cov_type="cluster", cov_kwds={"groups": data.id // 2}).n_groups == 7


@pytest.mark.slow
def test_every_spell_counts_as_tested():
    res = fit(PAUSED)
    assert 2 < res.solve_for("v", life=235).estimate.item() < 3
    assert res.get_quantile_curves("v").index.min() == 2
    assert res.solve_for("v", life=900).estimate.item() < 2


def test_probability_paper_of_weighted_units():
    data = steps().assign(w=lambda d: 1 + 4 * (d.id < 3))
    copies = pd.concat([data[data.w > k].eval(f"id = id + {100 * k}") for k in range(5)])
    weighted, repeated = (
        res.get_probability() for res in (fit(data, freq_weights="w"), fit(copies.reset_index()))
    )
    assert weighted.attrs["reference"] == repeated.attrs["reference"]
    pd.testing.assert_frame_equal(weighted, repeated)


def test_the_highest_maximum_under_a_limit():
    res = limit_problems.step_test(2).fit()
    assert_allclose([res.llf, res.params["limit"]], [-439.256, 197.6], 2e-4)
