"""Groups within groups, against the linear mixed model and against brute force."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import bsd_statsmodels as bsm


def specimens(outer=0.5, inner=0.4, within=0.3, heats=8, seed=0):
    """Return exact log-normal lives in uneven batches, whose labels repeat in each heat."""
    rng = np.random.default_rng(seed)
    sizes = [(h, b, rng.integers(1, 6)) for h in range(heats) for b in "abcd"[: 1 + h % 4]]
    data = pd.DataFrame([s[:2] for s in sizes for _ in range(s[2])], columns=["heat", "batch"])
    batch = data.groupby(["heat", "batch"]).ngroup()
    data["x"], noise = rng.normal(size=(2, len(data)))
    effects = outer * rng.normal(size=heats)[data.heat] + inner * rng.normal(size=len(sizes))[batch]
    data["t"] = np.exp(2 + 0.3 * data.x + effects + within * noise)
    return data.assign(y=np.floor(data.t), id=batch).sample(frac=1, random_state=1)


def covariances(data, within, outer, inner):
    """Return those of the rows' outer effects, of their whole effects, and of their log lives."""
    of_outer = outer**2 * np.equal.outer(*[data.heat.to_numpy()] * 2)
    whole = of_outer + inner**2 * np.equal.outer(*[data.id.to_numpy()] * 2)
    return of_outer, whole, whole + within**2 * np.eye(len(data))


def normal_loglike(data, params):
    law = stats.multivariate_normal(
        params[0] + params[1] * data.x, covariances(data, *params[2:])[2]
    )
    return law.logpdf(np.log(data.t)) - np.log(data.t).sum()


def exact_model(data, groups="heat/batch"):
    return bsm.discrete_lognormal("t ~ x", data, resolution=0, groups=groups)


@pytest.mark.parametrize(
    "sds",
    [
        (0.3, 0.5, 0.4),
        (0.3, 0.9, 0.03),
        (0.3, 0.03, 0.9),
        (0.03, 0.9, 0.9),
        (0.03, 0.9, 0.03),
        (0.9, 0.03, 0.03),
        (0.3, 0.5, 1e-4),
    ],
)
def test_exact_log_normal_lives_are_a_linear_mixed_model(sds):
    data, params = specimens(*sds[1:], sds[0]), np.array([2, 0.3, *sds])
    model = exact_model(data)
    assert_allclose(model.loglike(params), normal_loglike(data, params), atol=1e-7, rtol=0)
    slopes = approx_fprime(params, lambda p: normal_loglike(data, p), 1e-6, centered=True)
    assert_allclose(model.score(params), slopes, 1e-5, 1e-4)
    assert_allclose(model.score_obs(params).sum(axis=0), slopes, 1e-5, 1e-4)
    hessian = approx_fprime(params, model.score, 1e-5, centered=True)
    sizes = np.sqrt(np.abs(np.outer(*[hessian.diagonal()] * 2)))
    assert_allclose(model.hessian(params) / sizes, hessian / sizes, atol=2e-4)


@pytest.fixture(scope="module")
def fit():
    return exact_model(specimens()).fit()


def test_the_maximum_and_the_effects(fit):
    data = fit.model.data.frame
    assert fit.params.index[-2:].tolist() == ["group_sd:heat", "group_sd:batch"]
    best = optimize.minimize(lambda p: -normal_loglike(data, p), fit.params * 1.1, tol=1e-8)
    assert_allclose(fit.params, best.x, atol=1e-5)
    *effects, total = covariances(data, *fit.params[2:])
    residuals = np.log(data.t) - fit.predict(data, which="linear")
    found = fit.random_effects.loc[list(zip(data.heat, data.batch, strict=True))]
    for prefix, cov in zip(("outer_", ""), effects, strict=True):
        weights = np.linalg.solve(total, cov).T
        assert_allclose(found[f"{prefix}mean"], weights @ residuals, atol=1e-7)
        assert_allclose(found[f"{prefix}sd"] ** 2, np.diag(cov - weights @ cov), 1e-6)


def test_predictions_for_each_kind_of_unit(fit):
    new = pd.DataFrame({"x": 0.0, "heat": [3, 3, None], "batch": ["b", None, None]})
    level, _, within, outer, inner = fit.params
    own = fit.random_effects.loc[3, "b"]
    means = level + np.array([own["mean"], own.outer_mean, 0])
    sds = np.hypot(within, [own["sd"], np.hypot(own.outer_sd, inner), np.hypot(outer, inner)])
    fit.save(file := io.BytesIO())
    for each in (fit, bsm.load(io.BytesIO(file.getvalue()))):
        found = each.predict(new, which="sf", y_values=9, groups="heat/batch")
        assert_allclose(found, stats.norm.sf(np.log(9), means, sds), 1e-7)
    found = fit.predict(new, groups=new[["heat", "batch"]].to_numpy())
    assert_allclose(found, np.exp(means + sds**2 / 2), 1e-7)
    assert_allclose(found.iloc[2], fit.predict(new).iloc[2])


def test_the_error_of_a_contrast_allows_for_the_shared_outer_effect(fit):
    data, pair = fit.model.data.frame, pd.DataFrame({"x": 0.0, "heat": 3, "batch": ["a", "b"]})
    rows = [np.flatnonzero((data.heat == 3) & (data.batch == name))[0] for name in "ab"]

    def posterior(params):
        _, whole, total = covariances(data, *params[2:])
        line = whole[rows[0]] - whole[rows[1]]
        weights = np.linalg.solve(total, line)
        mean = weights @ (np.log(data.t) - params[0] - params[1] * data.x)
        return mean, line[rows[0]] - line[rows[1]] - weights @ line

    params = fit.params.to_numpy()
    slopes = approx_fprime(params, lambda p: posterior(p)[0], 1e-6, centered=True)
    variance = posterior(params)[1] + slopes @ fit.cov_params() @ slopes
    found = fit.get_contrast(
        pair[:1], pair[1:], which="linear", kind="difference", groups="heat/batch"
    )
    assert_allclose([found.predicted[0], found.se[0] ** 2], [posterior(params)[0], variance], 1e-4)


def brute_loglike(data, log_chances, outer, inner):
    """Sum over one lattice of both effects, given each row's log chance at each whole effect."""
    c = np.linspace(-14, 14, 1401)
    kernel = stats.norm.pdf(c[:, None] - c, scale=inner) * 0.02
    groups = (
        pd.DataFrame(log_chances(c[:, None]).T)
        .groupby([data.heat.to_numpy(), data.id.to_numpy()])
        .sum()
    )
    top = groups.max(axis=1)
    given = np.log(np.exp(groups.sub(top, axis=0)) @ kernel + 1e-300).add(top, axis=0)
    heights = given.groupby(level=0).sum() + stats.norm.logpdf(c, scale=outer) + np.log(0.02)
    return special.logsumexp(heights, axis=1).sum()


@pytest.mark.parametrize(("outer", "inner"), [(1.5, 0.7), (2.0, 0.06), (0.06, 1.5)])
@pytest.mark.parametrize(
    "kind", ["poisson", "zeros", pytest.param("two humps", marks=pytest.mark.slow)]
)
def test_skewed_integrands(kind, outer, inner):
    data = specimens(outer, inner).eval("y = floor(t / 12)").assign(w=lambda d: 1 + d.id % 2)
    y, eta, w = data.y.to_numpy(), -0.5 + 0.3 * data.x.to_numpy(), data.w.to_numpy()
    keywords = {"groups": "heat/batch", "freq_weights": "w"}
    if kind == "two humps":
        model, params = bsm.discrete_bs("y ~ x", data, **keywords), [5.0]

        def chances(c):
            return -np.diff(
                [stats.fatiguelife.sf(k, 5, scale=np.exp(eta + c)) for k in (y, y + 1)], axis=0
            )[0]
    else:
        share = 0.2 * (kind == "zeros")
        model = bsm.poisson("y ~ x", data, zero_formula="~ 1" if share else None, **keywords)
        params = [special.logit(0.2)] * bool(share)

        def chances(c):
            return share * (y == 0) + (1 - share) * stats.poisson.pmf(y, np.exp(eta + c))

    expected = brute_loglike(data, lambda c: w * np.log(chances(c) + 1e-300), outer, inner)
    assert_allclose(model.loglike([-0.5, 0.3, *params, outer, inner]), expected, atol=2e-6, rtol=0)


@pytest.mark.parametrize(("sds", "kept"), [((0, 0.5), "id"), ((0.5, 0), "heat")])
def test_either_deviation_can_be_zero(sds, kept):
    data = specimens(*sds, seed=2 if sds[1] else 4)
    nested, simple = (exact_model(data, each).fit() for each in ("heat/batch", kept))
    (gone,) = nested.params.index[nested.params == 0]
    assert nested.notes[0].startswith(f"{gone} is estimated as 0")
    assert_allclose(
        [nested.params.drop(gone), nested.bse.drop(gone)], [simple.params, simple.bse], 1e-5
    )
    assert bsm.lr_test(simple, nested).pvalue == 1


def test_each_level_is_tested(fit):
    data, table = fit.model.data.frame, fit.lr_test_terms()
    for name, kept in (("group_sd:heat", "id"), ("group_sd:batch", "heat")):
        test = bsm.lr_test(exact_model(data, kept).fit(), fit)
        assert_allclose(
            table.pvalue[name], [test.pvalue, stats.chi2.sf(test.statistic, 1) / 2], 1e-5
        )
    with pytest.raises(ValueError, match="groups that the larger lacks"):
        bsm.lr_test(exact_model(data, "batch").fit(), fit)


def test_outer_groups_are_the_independent_pieces(fit):
    data, params = fit.model.data.frame, fit.params.to_numpy()
    each = [own for _, own in data.groupby("heat")]
    scores = np.array(
        [
            approx_fprime(params, lambda p, d=d: normal_loglike(d, p), 1e-6, centered=True)
            for d in each
        ]
    )
    robust = fit.model.fit(cov_type="HC0")
    assert_allclose(
        robust.cov_params(),
        fit.cov_params() @ (scores.T @ scores) @ fit.cov_params().to_numpy(),
        1e-4,
    )
    influence = fit.get_influence(refit=True)
    without = exact_model(data.query("heat != 3")).fit()
    assert_allclose(influence.d_params[3], fit.params - without.params, atol=1e-4)
    logs = np.log(fit.simulate(4000, rng=0))
    assert_allclose(np.cov(logs), covariances(data, *params[2:])[2], atol=0.06)


@pytest.mark.slow
def test_residuals_are_normal_given_a_draw_of_both_levels():
    fit = exact_model(specimens(heats=300)).fit()
    residuals = fit.resid_quantile
    assert stats.kstest(residuals, "norm").pvalue > 0.01 and abs(residuals.std() - 1) < 0.04


def test_the_plot_shows_both_levels(fit):
    (ax,) = (figure := fit.plot_random_effects()).axes
    assert_allclose(np.unique(ax.lines[0].get_xdata()), np.unique(fit.random_effects.outer_mean))
    assert len(ax.get_yticklabels()) == 20 and ax.get_ylabel() == "heat / batch"
    pyplot.close(figure)


def test_ways_to_give_the_groups(fit):
    data = fit.model.data.frame.assign(**{"heat/batch": lambda d: d.heat})
    assert exact_model(data).exog_names[-1] == "group_sd"
    pair = data[["heat", "batch"]]
    for groups, name in (
        (pair.sort_index(), "batch"),
        (pair.to_numpy(), "inner"),
        ("heat / id", "id"),
    ):
        model = exact_model(data, groups)
        assert model.exog_names[-1] == f"group_sd:{name}"
        assert_allclose(model.loglike(fit.params.to_numpy()), fit.llf)
    assert len(exact_model(data.assign(id=data.id.where(data.id > 0)), "heat/id").endog) == np.sum(
        data.id > 0
    )


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("heat/batch/id", "has 3 levels.*outermost in the formula"),
        (["heat", "batch"], "might mean crossed.*groups='outer/inner'"),
        ("one/id", "one outer group.*inner groups alone"),
        ("id/heat", "single inner one.*wrong way round"),
    ],
)
def test_refusals(groups, message):
    with pytest.raises(ValueError, match=message):
        exact_model(specimens().assign(one=1), groups)


def test_advice(fit):
    with pytest.raises(ValueError, match='groups="heat/batch"'):
        bsm.discrete_bs("y ~ x + (1 | heat/batch)", specimens())
    new = pd.DataFrame({"x": [0.0], "heat": [0], "batch": ["d"]})
    with pytest.raises(ValueError, match=r"\(0, 'd'\) was not fitted"):
        fit.predict(new, groups="heat/batch")
    with pytest.raises(ValueError, match="two columns, the outer first, as in 'heat/batch'"):
        fit.predict(new, groups="heat")
