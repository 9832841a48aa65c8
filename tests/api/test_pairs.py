"""Walk the table of pairs: what it lists gives the right values, and all else is refused."""

import functools
import inspect
import io
import itertools
import re
from pathlib import Path

import brute
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm
from bsd_statsmodels._utils.alerts import NotAvailableError
from bsd_statsmodels.data import pairs
from bsd_statsmodels.data.pairs import FEATURES, METHODS, go_together


def implied(feature):
    """Return a feature with those that it needs."""
    return {
        feature,
        {"random_limit=": "fatigue_limit=", "re_formula=": "groups="}.get(feature, feature),
    }


COSTLY = {(effects, "parametrization='mean'") for effects in ("groups=", "re_formula=")}
PAIRS = [
    pytest.param(*pair, marks=[pytest.mark.slow] * (pair in COSTLY))
    for pair in itertools.combinations(FEATURES, 2)
]


@pytest.mark.parametrize(
    "feature",
    [
        pytest.param(f, marks=[pytest.mark.slow] * ((f, pairs.BY_MEAN) in COSTLY))
        for f in FEATURES
        if f != pairs.COUNT_MODEL
    ],
)
def test_an_exposure_asks_for_the_fit_by_mean_or_for_a_choice(feature, monkeypatch):
    features = ["exposure=", feature]
    keywords = brute.keywords_of(features) | {"parametrization": None}
    monkeypatch.setitem(brute.KEYWORDS, "exposure=", keywords)
    if not go_together(pairs.BY_MEAN, feature) and feature != pairs.BY_MEAN:
        with pytest.raises(ValueError, match=r"asks for a rate.*write parametrization='scale'"):
            brute.build(features)
        return
    model = brute.build(features)
    params = {label: brute.PARAMS[label] for label in model.exog_names}
    expected = brute.loglike([*features, pairs.BY_MEAN], params)
    assert_allclose(model.loglike(pd.Series(params)), expected, 1e-7)


@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_two_features(one, other):
    if not go_together(one, other):
        with pytest.raises(NotImplementedError, match="is not available with") as raised:
            brute.build([one, other])
        assert isinstance(raised.value, ValueError) and isinstance(raised.value, NotAvailableError)
        named = re.match(r"(.*) is not available with (.*?)\. ", str(raised.value)).groups()
        assert set(named) <= set(map(pairs.in_words, implied(one) | implied(other)))
        return
    model = brute.build([one, other])
    params = {label: brute.PARAMS[label] for label in model.exog_names}
    assert_allclose(model.loglike(pd.Series(params)), brute.loglike([one, other], params), 1e-7)


def test_a_pair_that_nobody_listed_is_refused():
    for ask in (
        lambda: pairs.require(["entry=", "new="]),
        lambda: pairs.require(["entry="], "new"),
    ):
        with pytest.raises(NotImplementedError, match=r"new=? is not available with entry="):
            ask()


NEW = pd.DataFrame({"x": [0.0, 1.0], "z": 0.2, "shift": 0.0, "size": 1.0, "stress": 5.0})


def drawn(figure):
    lines = [line.get_xydata() for ax in figure.axes for line in ax.lines]
    pyplot.close(figure)
    return np.nan_to_num(np.vstack([line for line in lines if len(line) > 2]), posinf=-1)


def weibull_line(table):
    """Return the slope and the height of the last points, which lie on the line of ``at=``."""
    times, chances = table.index.get_level_values("t")[-5:], table.fitted[-5:]
    return np.polyfit(np.log(times), np.log(-np.log1p(-chances)), 1)


def last_line(figure):
    curves = [line.get_xydata() for line in figure.axes[0].lines if len(line.get_xdata()) > 2]
    pyplot.close(figure)
    points = [curve for curve in curves if np.isfinite(curve).all()][-1]
    return np.polyfit(np.log(points[:, 0]), points[:, 1], 1)


def saved(results, **keywords):
    results.save(file := io.BytesIO(), **keywords)
    return bsm.load(io.BytesIO(file.getvalue()))


def without_data(results):
    (copy := saved(results)).remove_data()
    return copy.get_prediction(NEW).conf_int()


def with_null(results):
    (copy := saved(results)).set_null_options(maxiter=50)
    return copy.llnull


def refit(results, fit, **keywords):
    """Call a function of a formula, a table and the model's keywords."""
    return fit("y ~ x", results.model.data.frame, **results.keywords, **keywords)


def on_dask(results):
    dd = pytest.importorskip("dask.dataframe")

    def fit(formula, data, **keywords):
        frame = dd.from_pandas(data, 2)
        return bsm.distributed.fit(formula, frame, type(results.model), client="sync", **keywords)

    return refit(results, fit).params


def rebuilt(results):
    model = results.model
    return type(model)(model.endog, model.exog, **model._get_init_kwds()).fit().params


CALLS = {
    "summary": lambda r: pd.read_csv(io.StringIO(r.summary().tables[1].as_csv()), index_col=0),
    "which='scale'": lambda r: r.predict(NEW, which="scale"),
    "plan_study": lambda r: r.plan_study(
        NEW, 30, None if r._fit.layout.family.is_count else 20
    ).precision(NEW),
    "summary2": lambda r: r.summary2().tables[1],
    "set_null_options": with_null,
    "save": lambda r: saved(r).get_prediction(NEW).conf_int(),
    "remove_data": without_data,
    "t_test": lambda r: r.t_test("x = 0.1").pvalue,
    "wald_test": lambda r: r.wald_test("x = 0.1, Intercept = 2").pvalue,
    "wald_test_terms": lambda r: r.wald_test_terms().table,
    "predict": lambda r: r.predict(NEW, which="sf", y_values=[4, 20]),
    "get_prediction": lambda r: r.get_prediction(NEW).summary_frame(),
    "get_contrast": lambda r: r.get_contrast(NEW[:1], NEW[1:]).conf_int(),
    "get_distribution": lambda r: r.get_distribution(NEW).cdf(9),
    "get_quantile_curves": lambda r: r.get_quantile_curves("x"),
    "get_residuals": lambda r: r.get_residuals("cox_snell"),
    "simulate": lambda r: r.simulate(2, rng=0),
    "bootstrap": lambda r: r.bootstrap(5, rng=0).params,
    "get_influence": lambda r: r.get_influence(refit=True).d_params,
    "get_probability": lambda r: weibull_line(r.get_probability(at={"x": 0})),
    "plot_probability": lambda r: last_line(r.plot_probability(at={"x": 0})),
    "plot_residuals": lambda r: drawn(r.plot_residuals("z", "cox_snell"))[-48:].mean(axis=0),
    **{
        name: lambda r, name=name: getattr(r, name)
        for name in ("aic", "bic", "llr", "llr_pvalue", "covjac")
    },
    "info_criteria": lambda r: r.info_criteria("tic"),
    "compare": lambda r: bsm.compare([r]).aic,
    "compare_families": lambda r: refit(r, bsm.compare_families, families=["bs", "gamma"]).aic,
    "lr_test": lambda r: bsm.lr_test(r.model.fit_constrained("x = 0"), r),
    "vuong_test": lambda r: bsm.vuong_test(r, refit(r, bsm.discrete_gamma).fit())[:2],
    "method='profile'": lambda r: r.get_prediction(NEW[:1]).conf_int(method="profile"),
    "obs=True": lambda r: r.get_prediction(NEW[:1]).conf_int(0.5, n_sim=9, rng=0, obs=True),
    "method='parametric'": lambda r: r.bootstrap(5, "parametric", rng=0).params,
    "solve_for": lambda r: r.solve_for("x", 4),
    "forecast": lambda r: r.forecast(5, 0.5, 9, 0),
    "test_fit": lambda r: [(test := r.test_fit(4, 0)).statistic, test.pvalue],
    "envelope": lambda r: r.envelope(n_sim=9, level=0.8, rng=0),
    "plot_qq": lambda r: drawn(r.plot_qq(n_sim=9, level=0.8, rng=0)),
    "plot_diagnostics": lambda r: drawn(r.plot_diagnostics(9, 0.8, 0)),
    "score_test": lambda r: r.score_test("z")[0],
    "get_marginal_means": lambda r: r.get_marginal_means("x", [0, 1]).pairwise(),
    "get_margeff": lambda r: r.get_margeff().summary_frame(),
    "evaluate": lambda r: r.evaluate(r.model.data.frame, freq_weights=1).llf,
    **{
        name: lambda r, name=name: drawn(getattr(r, name)("x"))[:, 0].mean()
        for name in ("plot_marginal_means", "plot_quantiles", "plot_sn", "plot_partial_residuals")
    },
    "Mediation": rebuilt,
    "spells=": lambda r: r.predict(NEW, spells=[3, 4], repeat=True),
    "cov_type='HAC'": lambda r: r.model.fit(cov_type="HAC", cov_kwds={"maxlags": 2}).bse,
    "fit_regularized": lambda r: r.model.fit_regularized(alpha=0.1).params,
    "distributed.fit": on_dask,
    "combine_modes": lambda r: bsm.combine_modes({"only": r}).predict(NEW, which="median"),
}
#: These need a factor, and groups.
NOT_OF_THESE_FITS = {"t_test_pairwise", "plot_random_effects"}


def answer(method, results):
    if method in CALLS:
        return CALLS[method](results)
    found = getattr(results, method)()
    return drawn(found) if method.startswith("plot") else found


@functools.cache
def fitted(*features):
    results = brute.build(features, lower=0).fit(warn_convergence=False)
    results.keywords = brute.keywords_of(features)
    return results


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize(
    ("method", "feature"), [(m, f) for m in METHODS for f in FEATURES if not go_together(m, f)]
)
def test_a_method_is_refused_by_name(method, feature):
    with pytest.raises(NotImplementedError, match=f"^{re.escape(method)} is not") as raised:
        answer(method, fitted(feature))
    assert any(pairs.in_words(name) in str(raised.value) for name in implied(feature))


@functools.cache
def twins(feature):
    """Return a fit with a feature, and a fit without it that must give the same answers."""
    if feature == "unit=":  # its two spells have the same conditions
        return fitted(feature), fitted("event=")
    data = brute.units()
    if feature == pairs.COUNT_MODEL:  # without overdispersion, both are Poisson
        data["y"] = np.random.default_rng(1).binomial(14, 0.5 + 0.1 * np.tanh(data.x))
        keywords = {"exposure": "size", "freq_weights": "w"}
        data["size"] = 1 + data["size"] / 10
        free, poisson = (f("y ~ x", data, **keywords) for f in (bsm.negativebinomial, bsm.poisson))
        return free.fit(), poisson.fit()
    if feature == "parametrization='mean'":  # for exact times, only the intercept differs
        keywords = {"resolution": 0, "event": "failed", "freq_weights": "w"}
        return [
            bsm.discrete_weibull("y ~ x", data, parametrization=name, **keywords).fit()
            for name in ("mean", "scale")
        ]
    counted = bsm.discrete_weibull("y ~ x", data, freq_weights=data.chance / data.chance.mean())
    by_row = {"groups": "id", "use_correction": False}
    return fitted(feature), counted.fit(cov_type="cluster", cov_kwds=by_row)


#: With sampling weights, these have no twin among fractional counts. test_surveys.py checks them.
OF_SINGLE_UNITS = {"bootstrap", "get_influence", "Mediation", "combine_modes"}
#: These show the parameters, in which the twins differ, or refit with other keywords.
OF_PARAMS = {
    *("summary", "summary2", "cov_params", "conf_int", "covjac", "wald_test", "wald_test_terms"),
    *("bootstrap", "get_influence", "profile_conf_int", "method='parametric'", "plot_diagnostics"),
    *("compare_families", "vuong_test", "Mediation", "cov_type='HAC'", "fit_regularized"),
    "distributed.fit",
}
#: These count alpha, or estimate it again.
OF_ALPHA = {
    *("aic", "bic", "info_criteria", "compare", "llr", "set_null_options", "pseudo_rsquared"),
    *("lr_test", "lr_test_terms", "method='profile'", "obs=True", "solve_for", "test_fit"),
    *("envelope", "plot_qq", "plot_worm", "llr_pvalue"),
}
LEFT_OUT = {
    "unit=": set(),
    "sampling_weights=": OF_SINGLE_UNITS,
    "parametrization='mean'": OF_PARAMS,
    pairs.COUNT_MODEL: OF_PARAMS | OF_ALPHA,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize(
    ("method", "feature"),
    [
        (method, feature)
        for feature, left_out in LEFT_OUT.items()
        for method in sorted(METHODS.keys() - NOT_OF_THESE_FITS - left_out)
        if go_together(method, feature)
    ],
)
def test_a_method_gives_the_values_of_a_twin(method, feature):
    ours, theirs = (np.asarray(answer(method, fit), dtype=float) for fit in twins(feature))
    assert np.isfinite(ours).any()
    assert_allclose(ours, theirs, 1e-5, 1e-8)


def test_every_method_and_keyword_is_in_the_table():
    results = type(fitted("event=")._results)
    ours = {
        name
        for name, member in inspect.getmembers(results, inspect.isfunction)
        if name[0] != "_" and hasattr(member, "__wrapped__")
    }
    assert len(ours) > 40 and ours <= METHODS.keys() and FEATURES.keys() == brute.KEYWORDS.keys()
    keywords = set(inspect.signature(bsm.discrete_bs).parameters)
    of_the_table = {"formula", "data", "subset", "drop_cols", "missing", "hasconst", "eval_env"}
    features = {name.partition("=")[0] for name in FEATURES}
    assert {name for name in keywords - of_the_table - features if "exog" not in name} == {
        "unknown",
        "low_formula",  # which counts as mixture_formula
    }


def test_the_manual_shows_the_table():
    def code(names):
        return ", ".join(
            f"`{name}`" if name == pairs.in_words(name) else pairs.in_words(name) for name in names
        )

    lines, earlier, by_refusals = [], [], {}
    for feature in FEATURES:
        if refused := [other for other in earlier if not go_together(feature, other)]:
            lines.append(f"| {code([feature])} | {code(refused)} |")
        earlier.append(feature)
    for method in METHODS:
        if refused := tuple(f for f in FEATURES if not go_together(method, f)):
            by_refusals.setdefault(refused, []).append(method)
    lines += [f"| {code(methods)} | {code(refused)} |" for refused, methods in by_refusals.items()]
    table = "\n".join(["| this | is refused with |", "|---|---|", *lines])
    page = (Path(__file__).parents[2] / "docs" / "pairs.md").read_text(encoding="utf-8")
    assert table + "\n\n" in page, table
    assert all(f"| {kind} | {code(own)} |" in page for kind, own in pairs.RULED_OUT.items())
