"""Marginal means and effects on any prediction, against averages and differences of those."""

import pickle

import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cases import jacobian
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import bsd_statsmodels as bsm


def test_published_values(warpbreaks):
    means = (
        bsm.discrete_bs("breaks ~ wool * tension", warpbreaks)
        .fit(use_t=False)
        .get_marginal_means("tension")
    )
    assert list(means.summary_frame().index) == ["H", "L", "M"]
    expected = [[21.6888, 35.9985, 26.5229], [1.8231, 3.0288, 2.2252]]
    assert_allclose([means.predicted, means.se], expected, atol=1e-4)
    assert_allclose(means.pairwise().loc["L - H"][:2], [14.3097, 3.5075], atol=1e-4)
    ratio = means.pairwise("ratio", "bonferroni").loc["L / H"]
    assert (round(ratio.estimate, 5), round(ratio.pvalue / 3, 6)) == (1.65977, 1.7e-5)


@pytest.fixture
def fit(d):
    d = d.assign(w=d.age % 3, years=1 + d.age / 60, y=d.y.mask(d.z > 1, 0))
    keywords = {"shape_formula": "~ s", "zero_formula": "~ x", "exposure": "years"}
    return bsm.discrete_bs("y ~ x * s + I(x**2) + g", d, freq_weights="w", **keywords).fit()


@pytest.mark.parametrize(
    "asked",
    [{}, {"which": "mean-main"}, {"which": "prob-zero"}, {"which": "sf", "y_values": [5, 40]}],
    ids=str,
)
@pytest.mark.slow
def test_each_line_is_an_average_prediction(fit, asked):
    frame, means = fit.model.data.frame, fit.get_marginal_means("x", [-1, 0.5], "s", **asked)
    each = [
        fit.get_prediction(frame.assign(s=s, x=x), average=True, agg_weights="w", **asked)
        for s in ("low", "mid", "high")
        for x in (-1, 0.5)
    ]
    table = pickle.loads(pickle.dumps(means)).summary_frame(0.1)
    assert_allclose(table, np.vstack([own.summary_frame(0.1) for own in each]), rtol=1e-6)
    assert table.index.names[:2] == ["s", "x"]
    assert_allclose(means.t_test(0.2), np.hstack([own.t_test(0.2) for own in each]), rtol=1e-5)


@pytest.mark.parametrize("kind", ["ratio", "difference"])
@pytest.mark.slow
def test_pairs_are_contrasts_within_by(fit, kind):
    frame, table = fit.model.data.frame, fit.get_marginal_means("s", by="g").pairwise(kind, "holm")
    each = [
        fit.get_contrast(
            frame.assign(g=g, s=later),
            frame.assign(g=g, s=earlier),
            "mean",
            kind,
            True,
            agg_weights="w",
        )
        for g in "ab"
        for earlier, later in (("low", "mid"), ("low", "high"), ("mid", "high"))
    ]
    assert_allclose(table.iloc[:, :4], np.vstack([c.summary_frame() for c in each]), rtol=1e-5)
    raw = [contrast.t_test()[1][0] for contrast in each]
    assert_allclose(table.pvalue, multipletests(raw, method="holm")[1], rtol=1e-4)


@pytest.mark.slow
def test_profile_limits(d):
    fit = bsm.discrete_bs("y ~ x + g", d[:40]).fit()
    direct = fit.get_prediction(d[:40].assign(g="b"), average=True).conf_int(method="profile")
    assert_allclose(fit.get_marginal_means("g").conf_int(method="profile")[1:], direct)


def test_quantiles_are_averaged_as_recorded(d):
    fit = bsm.discrete_bs("y ~ x + g", d).fit()
    means = fit.get_marginal_means("g", which="quantile", q=0.3)
    assert_allclose(
        means.predicted[1], fit.predict(d.assign(g="b"), which="quantile", q=0.3).mean()
    )

    def of_t(params):
        scales = np.exp(params[0] + np.c_[[0, params[1]]] + params[2] * d.x.to_numpy())
        return oracle.Continuous("bs", scales, params[3]).ppf(0.3).mean(axis=1)

    gradient = jacobian(of_t, fit.params)
    assert_allclose(means.se**2, np.diag(gradient @ fit.cov_params() @ gradient.T), rtol=1e-5)
    assert_allclose(means.pairwise().estimate, np.diff(of_t(fit.params.to_numpy())))
    one_row = bsm.discrete_bs("y ~ g", d).fit()
    for method in ("wald", "profile"):
        assert_allclose(
            one_row.get_marginal_means("g", which="median").conf_int(method=method),
            one_row.get_prediction({"g": ["a", "b"]}, which="median").conf_int(method=method),
        )


@pytest.mark.slow
def test_default_values(d):
    d = d.assign(flag=1 * (d.z > 0))
    fit = bsm.discrete_bs("y ~ np.log(age) + flag + bs(x, df=4)", d).fit()
    assert_allclose(fit.get_marginal_means("age").row_labels, np.geomspace(20, 59, 21))
    assert fit.get_marginal_means("x").row_labels[[0, -1]].tolist() == [d.x.min(), d.x.max()]
    assert fit.get_marginal_means("flag", by="age").row_labels.levshape == (3, 2)
    arrays = bsm.DiscreteBS(d.y.to_numpy(), sm.add_constant(d[["flag"]].to_numpy())).fit()
    assert_allclose(arrays.get_marginal_means(1).predicted, arrays.predict([[1, 0], [1, 1]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.get_marginal_means("age"), r"Use one of \['g', 's', 'x'\]"),
        (lambda r: r.get_marginal_means("x", by="age"), r"Use one of \['g', 's', 'x'\]"),
        (lambda r: r.get_marginal_means("x", by="x"), "the column itself"),
        (lambda r: r.get_marginal_means("s").pairwise(method="tukey"), "Use one of 'hs'"),
        (lambda r: r.get_marginal_means("s", ["top"]), r"\['low', 'mid', 'high'\]"),
        (lambda r: r.get_marginal_means("x", [0, np.nan]), "finite numbers"),
        (lambda r: r.get_marginal_means("x", 0).pairwise(), "no pairs"),
        (lambda r: r.get_marginal_means("g", which="quantile", q=0.05), "part='main'"),
        (lambda r: r.get_margeff(by="variable", which="quantile", q=0.05), "part='main'"),
        (lambda r: r.get_margeff(which="sf"), "one number"),
    ],
)
def test_refusals(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.parametrize(
    "asked",
    [
        {"which": "prob-zero"},
        {"which": "sf", "y_values": 20},
        {"which": "hazard", "y_values": 20},
        {"which": "restricted_mean", "y_values": 25},
        {"which": "share"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_effects_are_slopes_of_marginal_means(fit, asked):
    effects = fit.get_margeff(by="variable", **asked).summary_frame()
    frame, step = fit.model.data.frame, 1e-4
    sides = frame.assign(x=frame.x + step), frame.assign(x=frame.x - step)
    change = fit.get_contrast(*sides, kind="difference", average=True, agg_weights="w", **asked)
    assert_allclose(
        effects.loc["x"][:2], np.r_[change.predicted, change.se] / (2 * step), rtol=1e-3
    )
    pair = fit.get_marginal_means("g", **asked).pairwise()
    assert_allclose(effects.loc["g[T.b]"][:2], pair.iloc[0, :2], rtol=1e-5, atol=1e-9)


def test_the_elasticity_of_a_quantile_is_the_coefficient(d):
    fit = bsm.discrete_weibull("y ~ x", d).fit()
    effects = fit.get_margeff(method="eydx", which="quantile", q=0.1)
    assert_allclose([*effects.margeff, *effects.margeff_se], [fit.params.x, fit.bse.x], rtol=1e-6)
    assert "10% quantile of y" in repr(effects)
