"""Predictions under spells and repeated spectra, and forecasts to a warranty's end."""

import numpy as np
import pandas as pd
import pytest
import stepped
from cases import jacobian
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bsd_statsmodels as bsm

SPECTRUM = pd.DataFrame({"stress": [20.0, 70, 35], "n": [25, 3, 12]})
STEPS = np.arange(6000)


def lives(limit=0.0, sd=0.0, count=150):
    rng = np.random.default_rng(3)
    stress, batch = np.resize([26.0, 30, 40, 55, 75], count), np.arange(count) % 14
    scales = list(map(stepped.scale_at, stress, limit * rng.lognormal(0, sd, count)))
    life = np.ceil(scales * rng.weibull(3, count) * np.exp(0.2 * np.sin(batch)))
    rows = {"y": np.minimum(life, 5000), "failed": life < 5000, "stress": stress, "batch": batch}
    return pd.DataFrame(rows)


def damage(rates, repeat, t):
    """Add up the damage cycle by cycle."""
    each = np.repeat(np.asarray(rates), SPECTRUM.n)
    each = np.resize(each, len(STEPS)) if repeat else np.r_[each, np.full(len(STEPS), each[-1])]
    return np.interp(t, np.arange(len(each) + 1), np.r_[0, np.cumsum(each)])


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.parametrize("rounding", ["down", "up"])
def test_every_answer_is_that_of_the_damage_of_each_cycle(rounding, repeat):
    fit = bsm.discrete_weibull("y ~ np.log(stress)", lives(), rounding=rounding).fit()
    asked = {"spells": "n", "repeat": repeat}

    def survival(params):
        rates = np.exp(-params[0]) * SPECTRUM.stress ** -params[1]
        return np.exp(-(damage(rates, repeat, STEPS + (rounding == "down")) ** params[2]))

    sf, law = survival(fit.params.to_numpy()), fit.get_distribution(SPECTRUM, **asked)
    pmf = -np.diff(sf, prepend=1)
    assert_allclose(law.pmf(STEPS), pmf, 1e-7, 1e-15)
    assert_allclose([law.mean(), law.var()], np.c_[[STEPS @ pmf, (STEPS - STEPS @ pmf) ** 2 @ pmf]])
    assert_allclose(law.entropy(), stats.entropy(pmf))
    assert law.ppf(0.1) == np.argmax(sf <= 0.9)
    restricted = fit.predict(SPECTRUM, which="restricted_mean", y_values=107, **asked)
    assert_allclose(restricted, sf[:107].sum())
    first = 67 + (rounding == "up")
    older = np.average(STEPS[first:], weights=pmf[first:])
    assert_allclose(fit.predict(SPECTRUM, entry=67, **asked), older)
    gradient = jacobian(lambda params: survival(params).sum(), fit.params.to_numpy(), 1e-4)
    error = np.sqrt(gradient @ fit.cov_params() @ gradient)
    assert_allclose(fit.get_prediction(SPECTRUM, **asked).se, error, 1e-6)


def test_moments_under_random_spells_are_sums_of_the_pmf(family):
    rng, fixed = np.random.default_rng(5), {"logpe": {"power": 1.5}}.get(family, {})
    fit = getattr(bsm, f"discrete_{family}")("y ~ np.log(stress)", lives(), **fixed).fit()
    for case in range(12):
        count = rng.integers(1, 6)
        lengths = np.ceil(10 ** rng.uniform(-0.3, 2.5, count))
        asked = {"spells": lengths, "repeat": case % 3 > 0, "entry": case % 2 * rng.integers(40)}
        rows, horizon = {"stress": rng.uniform(15, 110, count)}, int(rng.integers(41, 3000))
        sf = fit.predict(rows, which="sf", y_values=range(horizon), **asked).to_numpy()
        mean = fit.predict(rows, which="restricted_mean", y_values=horizon, **asked)
        assert_allclose(mean, sf.sum(), 1e-8)


@pytest.mark.parametrize("scale", [1.0, 1e9])
@pytest.mark.slow
def test_a_spectrum_of_many_repeats_acts_as_its_mean_rate(family, scale):
    frame = lives().assign(y=lambda rows: rows.y * 1e3 * scale)
    fit = getattr(bsm, f"discrete_{family}")("y ~ np.log(stress)", frame, resolution=0).fit()

    def at_mean_rate(params, asked):
        stress = np.average(SPECTRUM.stress ** -params[1], weights=SPECTRUM.n) ** (-1 / params[1])
        return fit.model.predict(params, [[1, np.log(stress)]], **asked)[0]

    params, horizon = fit.params.to_numpy(), 1e5 * scale
    for asked in (
        {"which": "quantile", "q": 0.1},
        {"which": "restricted_mean", "y_values": horizon},
    ):
        ours = fit.get_prediction(SPECTRUM, spells="n", repeat=True, **asked)
        gradient = jacobian(lambda at, asked=asked: at_mean_rate(at, asked), params, 1e-4)
        assert_allclose(ours.predicted, at_mean_rate(params, asked), max(1e-3 / scale, 1e-8))
        error = np.sqrt(gradient @ fit.cov_params().fillna(0) @ gradient)
        assert_allclose(ours.se, error, 0.03)


@pytest.mark.slow
def test_profile_limits_of_one_spell_are_the_plain_ones():
    fit, same = bsm.discrete_bs("y ~ np.log(stress)", lives()).fit(), SPECTRUM.assign(stress=20.0)
    for asked in ({"which": "quantile", "q": 0.1}, {"which": "mean"}):
        ours = fit.get_prediction(same, spells="n", repeat=True, **asked)
        plain = fit.get_prediction(same[:1], **asked)
        assert_allclose(ours.conf_int(method="profile"), plain.conf_int(method="profile"), 1e-6)


def test_the_published_spectrum(published):
    fit = bsm.discrete_bs("cycles ~ np.log(work)", published("biaxial"), resolution=0).fit()
    spectrum, asked = {"work": [15, 30, 60]}, {"which": "quantile", "q": 0.1, "spells": [70, 25, 5]}
    found = [fit.predict(spectrum, repeat=repeat, **asked).iloc[0] for repeat in (True, False)]
    assert_allclose(found, [698.5646, 217.1104], atol=1e-4)


def test_shares_and_groups_wrap_the_history():
    frame = lives().assign(y=lambda rows: rows.y.where(rows.index % 6 > 0, 0))
    fit = bsm.discrete_weibull("y ~ np.log(stress)", frame, groups="batch", hurdle=True).fit()
    level, slope, shape, logit, sd = fit.params
    effects, weights = np.polynomial.hermite_e.hermegauss(60)
    rates = np.exp(-level) * SPECTRUM.stress**-slope
    each = np.exp(-((damage(rates, True, STEPS + 1)[:, None] / np.exp(sd * effects)) ** shape))
    sf = each / each[0] @ weights / weights.sum() / (1 + np.exp(logit))
    law = fit.get_distribution(SPECTRUM, spells="n", repeat=True)
    assert_allclose([law.sf(90), law.mean()], [[sf[90]], [sf.sum()]], 1e-7)
    with pytest.raises(NotImplementedError, match="spells"):
        law.entropy()
    with pytest.raises(ValueError, match="new group"):
        fit.predict(SPECTRUM, spells="n", groups=3)


def test_a_fixed_limit_spares_a_unit_in_the_spells_below_it():
    fit = bsm.discrete_weibull("y ~ 1", lives(22), event="failed", fatigue_limit="stress").fit()
    (level, slope, shape, limit), far = (
        fit.params,
        {"which": "cdf", "y_values": 1e12, "spells": "n"},
    )
    assert fit.predict(SPECTRUM.assign(stress=15), repeat=True, **far).iloc[0] == 0
    assert fit.predict(SPECTRUM.assign(stress=15), which="median", spells="n").iloc[0] == np.inf
    once, chance = (
        SPECTRUM.assign(stress=[15, 70, 15]),
        -np.expm1(-((3 / np.exp(level) / (70 - limit) ** slope) ** shape)),
    )
    assert_allclose(fit.predict(once, **far), chance)
    assert_allclose(fit.predict(once, which="share", spells="n"), 1 - chance)
    assert_allclose(fit.predict(once, repeat=True, **far), 1)
    with pytest.raises(ValueError, match="never fail"):
        fit.predict(once, spells="n")


@pytest.mark.slow
def test_a_unit_keeps_its_random_limit():
    rows = {"event": "failed", "fatigue_limit": "stress", "random_limit": True}
    fit = bsm.discrete_weibull("y ~ 1", lives(22, 0.15), **rows).fit()
    (level, slope, shape, limit, sd), spectrum = fit.params, SPECTRUM.assign(stress=[15, 30, 24])

    def given(z):
        rates = np.maximum(spectrum.stress - limit * np.exp(sd * z), 0) ** -slope / np.exp(level)
        return stats.norm.pdf(z) * -np.expm1(-(damage(rates, True, 5000) ** shape))

    expected = integrate.quad(given, -8, 8, points=np.log(spectrum.stress / limit) / sd)[0]
    asked = {"spells": "n", "repeat": True}
    assert_allclose(fit.predict(spectrum, which="cdf", y_values=4999, **asked), expected, 1e-5)
    same = spectrum.assign(stress=30.0)
    ours = fit.get_prediction(same, which="quantile", q=0.1, **asked)
    assert_allclose(
        ours.conf_int(), fit.get_prediction(same[:1], which="quantile", q=0.1).conf_int()
    )
    # Half the limits are above this stress, so the later quantiles are never reached.
    mild = fit.get_distribution(spectrum.assign(stress=limit), **asked)
    assert np.isinf(mild.ppf([0.4, 0.6, 0.7, 0.8, 0.9])).tolist() == [False] + [True] * 4
    draws = mild.rvs((200, 1), rng=0)
    assert np.all((draws < 1e100) | np.isinf(draws)) and 70 < np.isinf(draws).sum() < 130


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"spells": [5, np.nan, 2]}, "misses a value"),
        ({"spells": [5, np.inf, 2]}, "finite length"),
        ({"spells": 0, "repeat": True}, "finite length"),
        ({"spells": [5, -1, 2]}, "negative"),
        ({"repeat": True}, "needs the spells"),
        ({"spells": "n", "entry": [0, 1, 2]}, "entry cannot differ"),
    ],
)
def test_spells_that_cannot_be(keywords, message):
    with pytest.raises(ValueError, match=message):
        bsm.discrete_bs("y ~ np.log(stress)", lives()).fit().predict(SPECTRUM, **keywords)


@pytest.mark.parametrize("rounding", ["down", "up"])
def test_a_forecast_stops_at_each_warranty_end(rounding):
    frame = lives().assign(age=lambda rows: 20 + 7 * rows.batch, end=lambda rows: 60 + rows.stress)
    frame = frame.assign(y=frame[["y", "age"]].min(axis=1), failed=frame.y < frame.age)
    fit = bsm.discrete_weibull("y ~ np.log(stress)", frame, event="failed", rounding=rounding).fit()
    running = frame[~frame.failed]
    law = stats.weibull_min(fit.params["shape"], scale=fit.predict(running, which="scale"))
    ends = np.clip(running.y.to_numpy() + np.c_[[15, np.inf]], None, running.end.to_numpy())
    expected = np.maximum(1 - law.sf(ends) / law.sf(running.y), 0).sum(axis=1)
    table = fit.forecast([15, np.inf], n_sim=99, rng=0, until="end")
    assert_allclose(table.expected, expected)
    assert np.all(
        (table.lower < expected) & (expected < table.upper) & (table.upper < 2 * expected + 6)
    )
    assert not fit.forecast(50, n_sim=39, rng=0, until=20).to_numpy().any()
    for rows in (frame, running):
        own = fit.forecast((rows.end - rows.y).clip(lower=0), n_sim=99, rng=0)
        assert_allclose(own.expected, expected[1])
    with pytest.raises(ValueError, match="values of column 'end'"):
        fit.forecast(frame.end.to_numpy(), n_sim=39, rng=0)
