"""Components and ways of recording work with every method, keyword of ``fit`` and way of saving."""

import copy
import functools
import io
import pickle

import fatigue
import grouped
import mixed
import numpy as np
import pandas as pd
import pytest
import recorded
import shares
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import bsd_statsmodels as bsm

ROWS = {"upper": "high", "entry": "entry", "freq_weights": "w", "offset": "shift"}
#: Each keyword in its hard form: covariates in every formula, and shares above a half.
KINDS = {
    f"{mostly}{kind}{where}": keywords | {"shape_formula": "~ z"} | more
    for kind, keywords in shares.KEYWORDS.items()
    for mostly, where, more in (
        ("", "", {}),
        ("mostly ", "", {}),
        ("", " in groups", {"groups": "batch"}),
    )
} | {"groups": {"groups": "batch", "shape_formula": "~ z"}}
KINDS["groups, slopes"] = KINDS["groups"] | {"re_formula": "~ x"}
KINDS["cure and zero"] = KINDS["cure"] | shares.KEYWORDS["zero"]
KINDS |= {
    f"{reading}{where}": recorded.READINGS[reading]
    | {"cutoff": "cutoff", "shape_formula": "~ z"}
    | more
    for reading in recorded.READINGS
    for where, more in (
        ("", {}),
        (", some dead", shares.KEYWORDS["hurdle" if reading == "tenths" else "zero"]),
        (", groups", {"groups": "batch"}),
    )
}
KINDS |= {
    f"{limit} limit, {reading}": {"fatigue_limit": "stress", "random_limit": limit == "random"}
    | {"resolution": resolution, "cutoff": "cutoff", "shape_formula": "~ z"}
    for limit, reading, resolution in (
        ("fixed", "whole", 1),
        ("fixed", "exact", 0),
        ("random", "whole", 1),
    )
}
MIXTURE = {"mixture_formula": "~ u", "low_formula": "~ z"}
KINDS |= {f"populations, {kind}": MIXTURE | keywords for kind, keywords in mixed.KEYWORDS.items()}
#: The quick suite takes one kind.
EVERY_KIND = [
    pytest.param(kind, marks=[pytest.mark.slow] * (kind != "mostly cure")) for kind in KINDS
]
#: The pairs that are refused, each with a word of its message.
REFUSED = {("HAC", kind): "HAC" for kind in KINDS if "groups" in kind}
REFUSED |= {("median ratio", kind): "restricted_mean" for kind in KINDS if "mostly" in kind}
REFUSED |= {("one value", kind): "which='pdf'" for kind in KINDS if "exact" in kind}
REFUSED |= {("density", kind): "which='prob'" for kind in KINDS if "exact" not in kind}
REFUSED |= {("zeros", kind): "hurdle" for kind in KINDS if "hurdle" in kind or "tenths, s" in kind}
REFUSED |= {
    ("zeros", kind): "can be 0"
    for kind in KINDS
    if ("exact" in kind or kind.startswith("halves up")) and "dead" not in kind
}
REFUSED |= {
    ("dispersion", kind): "variance" for kind in KINDS if "cure" in kind or "random" in kind
}
REFUSED["solve_for", "groups, slopes"] = "More than one value"
REFUSED["life_ratios", "populations, by mean"] = "mean_ratios"
REFUSED |= {
    (name, "random limit, whole"): "mean is infinite" for name in ("margeff", "by variable")
}


@functools.cache
def twins(kind):
    """Return a weighted fit, and the fit of the same units one by one."""
    if kind == "groups, slopes":  # an offset that the lives do not follow gives the slopes
        frame = grouped.lives("weibull", 8, 6).assign(u=0.0, g=lambda rows: rows.batch > "b03")
        frame["shift"] += np.cos(3 * frame.batch.str[1:].astype(int)) * frame.x
    elif kind == "groups":
        frame = grouped.lives("weibull", 8, 3).assign(u=0.0, g=lambda rows: rows.batch > "b03")
    elif kind.startswith("populations"):
        frame = mixed.records(kind.split(", ")[1])
    elif "limit" in kind:
        frame = fatigue.records(KINDS[kind]["resolution"])
    elif (reading := kind.split(",")[0]) in recorded.READINGS:
        frame = recorded.lives(
            "weibull", reading, 60 if "groups" in kind else 120, dead=0.2 * ("dead" in kind)
        )
    else:
        share = next(word for word in kind.split() if word in shares.KEYWORDS)
        count, logit = 60 if "groups" in kind else 120, 1.2 if "mostly" in kind else -0.7
        frame = shares.lives("weibull", share, count, logit=logit)
        if kind == "cure and zero":
            frame.loc[frame.index % 5 == 0, ["low", "high", "entry"]] = 0
        order = frame.z.rank() - 1
        frame = frame.assign(batch=order // 6, g=order // 12)
        if "groups" in kind:  # an offset that the lives do not follow is an effect of the batch
            frame["shift"] += np.sin(frame.batch)
    units = frame.loc[frame.index.repeat(frame.w)].reset_index(drop=True).assign(w=1)
    keywords = ROWS | KINDS[kind]
    # The default predictions of these follow the profile, which a saved copy without rows cannot.
    use_t = "limit" not in kind and kind != "cure and zero"
    return [
        bsm.discrete_weibull("low ~ x", rows, **{"rounding": "down"} | keywords).fit(use_t=use_t)
        for rows in (frame, units)
    ]


NEW = pd.DataFrame({"x": [0.0, 1.0], "z": 0.2, "u": [-1.0, 0.5], "shift": 0.0, "stress": 380.0})


def saved(results, **keywords):
    file = io.BytesIO()
    results.save(file, **keywords)
    return bsm.load(io.BytesIO(file.getvalue()))


def chances(results):
    return results.get_prediction(NEW, which="sf", y_values=4)


def drawn(figure):
    lines = [
        line.get_xydata()
        for ax in figure.axes
        for line in ax.lines
        if str(line.get_marker()) == "None"
    ]
    pyplot.close(figure)
    return np.nan_to_num(np.vstack(lines), posinf=-1)


def forecast_for_ever(results):
    expected = results.forecast([5, 1e12, np.inf], 0.2, 9, 0).expected
    power_law = "limit_sd" in results.params  # such a tail has units left even then
    assert expected.iloc[2] == pytest.approx(expected.iloc[1], rel=1e-2 if power_law else 1e-6)
    return expected


def with_the_last_fixed(results):
    name = results.params.index[-1]
    return results.model.fit_constrained(
        f"{name} = {0.03 if name == 'limit_sd' else 0.5}", use_t=results.use_t
    ).conf_int()


def clouds(results):
    return [len(drawn(f("x"))) for f in (results.plot_residuals, results.plot_partial_residuals)]


def varied(results):
    return "stress" if "limit" in results.params else "x"


def evaluated(results):
    found = results.evaluate(results.model.data.frame)
    assert abs(found.concordance - 0.5) > 0.01
    return found.llf, found.concordance


CALLS = {
    "criteria": lambda r: [r.aic, r.bic, r.llnull, r.llr_pvalue, r.info_criteria("tic")],
    "summary": lambda r: r.summary2().tables[1],
    "terms": lambda r: r.wald_test_terms().table,
    "drop1": lambda r: r.lr_test_terms().clip(-1e9, 1e9),
    "marginal means": lambda r: r.get_marginal_means(
        "x", [0, 1], None, "sf", y_values=4
    ).pairwise(),
    "effects on a chance": lambda r: r.get_margeff("mean", which="sf", y_values=4).margeff_se,
    "zeros": lambda r: r.test_fit(2, 0, statistic="zeros").statistic,
    "dispersion": lambda r: r.test_fit(2, 0, statistic="dispersion").statistic,
    "residuals": clouds,
    "bubbles": lambda r: drawn(r.get_influence(refit=False).plot_influence()),
    "score_test": lambda r: r.score_test("z")[:2],
    "HC1": lambda r: r.model.fit(cov_type="HC1").bse,
    "cluster": lambda r: r.model.fit(cov_type="cluster", cov_kwds={"groups": "g"}).bse,
    "HAC": lambda r: r.model.fit(cov_type="HAC", cov_kwds={"maxlags": 2}).bse,
    "bfgs": lambda r: r.model.fit(r.params * 0.9, "bfgs").params,
    "constraints": with_the_last_fixed,
    "life_ratios": lambda r: r.life_ratios(),
    "calibrated": lambda r: r.get_prediction(NEW[:1], which="cdf", y_values=3).conf_int(
        0.1, side="lower", n_sim=9, rng=0
    ),
    "contrast": lambda r: r.get_contrast(NEW[:1], NEW[1:], "cdf", y_values=3).conf_int(
        method="profile", side="upper"
    ),
    "new unit": lambda r: r.get_prediction(NEW[:1], which="median").conf_int(
        0.8, n_sim=9, rng=0, obs=True
    ),
    "median ratio": lambda r: r.get_contrast(NEW[:1], NEW[:1].assign(x=1.0), "median").conf_int(),
    "quantile": lambda r: r.get_prediction(NEW, which="quantile", q=[0.05, 0.6]).conf_int(),
    "infinite ages": lambda r: r.get_prediction(
        NEW, which="sf", y_values=[-1, 4, np.inf]
    ).conf_int(),
    "one value": lambda r: r.get_prediction(NEW, which="prob", y_values=[0, 4, 400]).conf_int(),
    "density": lambda r: r.get_prediction(NEW, which="pdf", y_values=[1, 4]).conf_int(),
    "hazard at": lambda r: r.get_prediction(NEW, which="hazard", y_values=4, entry=2).conf_int(),
    "distribution": lambda r: r.get_distribution(NEW, part="main").stats("mv"),
    "solve_for": lambda r: r.solve_for(
        varied(r),
        3,
        (0.6 if r.model.cure_formula else 0.9) if r.model.zero_formula else 0.05,
        side="lower",
    ),
    "forecast": forecast_for_ever,
    "evaluate": evaluated,
    "influence": lambda r: np.isfinite(r.get_influence(refit=False).d_params).all(),
    "by variable": lambda r: r.get_margeff("mean", by="variable", part="main").margeff,
    "margeff": lambda r: r.get_margeff(part="main", at="mean").summary_frame().dropna(),
    "test_fit": lambda r: [(test := r.test_fit(4, 0)).statistic, test.pvalue],
    "envelope": lambda r: r.envelope(n_sim=9, level=0.8, rng=0),
    "bootstrap": lambda r: r.bootstrap(5, "parametric", rng=0).params,
    "rootogram": lambda r: drawn(r.plot_rootogram()),
    "survival": lambda r: drawn(r.plot_survival()),
    "probability": lambda r: r.get_probability().fillna(-1),
    "hazard": lambda r: drawn(r.plot_hazard(by=r.model.data.frame.x > 0)),
    "quantiles": lambda r: drawn(r.plot_quantiles("x")),
    "S-N": lambda r: drawn(r.plot_sn(varied(r))),
    "pickle": lambda r: chances(pickle.loads(pickle.dumps(r))).summary_frame(),
    "copy": lambda r: copy.deepcopy(r.model).fit().params,
    "lean": lambda r: chances(saved(r, remove_data=True)).summary_frame(),
}


def pairs():
    """Yield each call with every kind, except that the costly kinds with groups take turns.

    So every call still meets every keyword, and every two keywords meet in several calls.
    """
    in_groups = [kind for kind in KINDS if "groups" in kind and "slopes" not in kind]
    for turn, name in enumerate(CALLS):
        for each in EVERY_KIND:
            (kind,) = each.values
            its_turn = kind == in_groups[turn % len(in_groups)]
            if its_turn or kind not in in_groups or (name, kind) in REFUSED:
                yield pytest.param(kind, name, marks=each.marks)


@pytest.mark.parametrize(("kind", "name"), list(pairs()))
@pytest.mark.filterwarnings(
    "ignore:.*(have no finite maximum|outside the tested range|only a rough guide)"
)
@pytest.mark.slow
def test_weights_equal_single_units(name, kind):
    if (name, kind) in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[name, kind]):
            CALLS[name](twins(kind)[0])
        return
    weighted, expanded = (np.asarray(CALLS[name](fit), dtype=float) for fit in twins(kind))
    assert not np.isnan(weighted).any()
    # A replicate's search ends within the error of its coarse integrals, which shows in residuals.
    coarse = name == "envelope" and kind.startswith(("random limit", "groups, slopes"))
    # With slopes, the limits of scatter come from such integrals too.
    rtol = 1e-4 if name == "probability" else 1e-5
    if "slopes" in kind:
        rtol = 0.1 if name in ("summary", "terms") else 1e-2
    assert_allclose(weighted, expanded, rtol=rtol, atol=0.01 if coarse else 1e-8)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_saving_keeps_the_kind_of_model(kind):
    fit = twins(kind)[0]
    for other in (saved(fit), saved(fit, remove_data=True)):
        assert str(other.summary()) == str(fit.summary()) and other.model.hurdle == KINDS[kind].get(
            "hurdle", False
        )
        assert_allclose(chances(other).conf_int(), chances(fit).conf_int())
        assert bsm.compare([fit, other]).delta_aic.max() == 0


@pytest.mark.parametrize("kind", shares.KEYWORDS)
def test_arrays_and_families(kind):
    frame, keyword = shares.lives("bs", kind), "exog_cure" if kind == "cure" else "exog_zero"
    rows, design = {"event": frame.failed, "entry": frame.entry}, np.c_[np.ones(200), frame.u]
    table = bsm.compare_families(
        "seen ~ 1", frame, df=4, power=2.2, **rows, **shares.KEYWORDS[kind]
    )
    by_formula = table.results["DiscreteBS"]
    fit = bsm.DiscreteBS(frame.seen, hurdle=kind == "hurdle", **rows, **{keyword: design}).fit()
    assert table.converged.all() and set(table.n_params) == {4}
    assert_allclose(getattr(fit.model, keyword), design)
    assert getattr(by_formula.model, f"{keyword[5:]}_formula") == "~ u"
    found = fit.predict([[1]], which="share", **{keyword: [[1, 0.5]]})
    assert_allclose(found, by_formula.predict({"u": [0.5]}, which="share"))
    with pytest.raises(ValueError, match=f"as {keyword}="):
        fit.predict([[1]], which="share")


def test_a_hurdle_alone_is_the_share_of_zeros():
    counts = shares.lives("bs", "zero").y
    for fit in (
        bsm.DiscreteBS(counts.values, hurdle=True).fit(),
        bsm.discrete_bs("y ~ 1", {"y": counts}, hurdle=True).fit(),
    ):
        assert_allclose(fit.predict([[1]], False, which="prob", y_values=0), np.mean(counts == 0))


@pytest.mark.parametrize("kind", shares.KEYWORDS)
@pytest.mark.slow
def test_simulated_lives_have_normal_residuals(kind):
    fit = twins(kind)[1]
    frame = pd.concat([fit.model.data.frame] * 10, ignore_index=True)
    lives = fit.simulate(10, rng=0).to_numpy().T.ravel()
    assert np.isinf(lives).any() == (kind == "cure")
    frame = frame.assign(low=np.minimum(lives, 12), high=np.where(lives < 12, lives, np.inf))
    assert stats.kstest(fit.evaluate(frame).resid_quantile, "norm").pvalue > 0.01
    assert np.isfinite(
        [fit.get_residuals(k) for k in ("cox_snell", "martingale", "deviance")]
    ).all()
    step, refit = (fit.get_influence(flag).d_params for flag in (False, True))
    assert np.corrcoef(step.ravel(), refit.ravel())[0, 1] > 0.99


@pytest.mark.parametrize("kind", shares.KEYWORDS)
@pytest.mark.slow
def test_dask(kind):
    dd = pytest.importorskip("dask.dataframe")
    fit = twins(kind)[0]
    data, keywords = dd.from_pandas(fit.model.data.frame, 2), ROWS | shares.KEYWORDS[kind]
    found = bsm.distributed.fit(
        "low ~ x", data, bsm.DiscreteWeibull, shape_formula="~ z", client="sync", **keywords
    )
    assert_allclose([found.params, found.bse], [fit.params, fit.bse], rtol=1e-7)
    assert found.notes == fit.notes and found.llnull == pytest.approx(fit.llnull)
    assert_allclose(found.resid_cox_snell.compute(), fit.resid_cox_snell, rtol=1e-6)


@pytest.mark.parametrize("rate", [0, 1e-4, 0.2])
def test_many_rows_start_from_a_sample(rate):
    rng = np.random.default_rng(5)
    counts = np.where(rng.random(60_000) < rate, 0, bsm.bsd.rvs(0.6, 5, size=60_000, rng=rng))
    values, weights = np.unique(counts, return_counts=True)
    table = bsm.DiscreteBS(values, freq_weights=weights, exog_zero=1).fit()
    fit = bsm.DiscreteBS(counts, exog_zero=1).fit()
    assert fit.converged and fit.notes == table.notes
    assert_allclose([*fit.params, fit.llf], [*table.params, table.llf], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cure and zero", "fixed limit, exact"])
def test_default_limits_by_profile_are_those_of_single_units(kind):
    weighted, single = (each.model.fit() for each in twins(kind))
    assert "profile likelihood" in str(weighted.summary())
    assert_allclose(weighted.conf_int(), single.conf_int(), 1e-3, 1e-3)
    assert_allclose(chances(weighted).conf_int(), chances(single).conf_int(), 1e-3)
    assert_allclose(saved(weighted, remove_data=True).conf_int(), weighted.conf_int())
