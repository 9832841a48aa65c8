"""Every public attribute, ours or NegativeBinomial's, gives a value or a listed refusal."""

import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import FIXED, lives
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import bsd_statsmodels as bsm

TESTS = Path(__file__).parents[1]
API = (TESTS.parent / "docs" / "api.md").read_text(encoding="utf-8")
REFUSED = set(
    re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (.*?) \|", API.split("## Refusals")[1], re.M)))
)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def arguments_of(fit, folder):
    """Return the arguments of every method that needs some, or would be slow without."""
    params, new, few = (
        fit.params.to_numpy(),
        {"iprod": [0.0], "season": True},
        {"n_sim": 9, "rng": 0},
    )
    of_params = "loglike nloglike loglikeobs nloglikeobs score score_obs hessian information"
    of_results = {
        **{name: {"r_matrix": "iprod = 0"} for name in ("t_test", "wald_test", "f_test")},
        **{
            name: {"column": "iprod"}
            for name in ("get_quantile_curves", "plot_quantiles", "plot_sn", "plot_residuals")
        },
        **{name: {"column": "season"} for name in ("get_marginal_means", "plot_marginal_means")},
        "plot_partial_residuals": {"focus_exog": "iprod"},
        **{name: few | {"level": 0.8} for name in ("envelope", "plot_qq", "plot_diagnostics")},
        **{name: {"fname": folder / "fit.pickle"} for name in ("save", "load")},
        "bootstrap": {"nrep": 5, "rng": 0},
        "evaluate": {"data": fit.model.data.frame},
        "forecast": few | {"horizon": 10, "alpha": 0.2},
        "get_contrast": {"new": new, "base": new | {"iprod": [0.1]}},
        "get_influence": {"refit": False},
        "info_criteria": {"crit": "tic"},
        "plan_study": {
            "design": {"iprod": [0, 0.1, 0], "season": [True, True, False]},
            "units": 9,
            "stop": 120,
        },
        "score_test": {"exog_extra": np.arange(62.0)},
        "solve_for": {
            "column": "iprod",
            "life": fit.predict(which="median").median(),
            "q": 0.5,
            "side": "lower",
        },
        "t_test_pairwise": {"term_name": "season"},
        "test_fit": few,
    }
    of_model = {
        **{
            name: {"params": params} for name in [*of_params.split(), "predict", "get_distribution"]
        },
        "fit_constrained": {"constraints": "iprod = 0"},
        "from_formula": {"formula": "duration ~ 1", "data": fit.model.data.frame},
    }
    return of_results, of_model


#: The methods that act, and the attributes that the walk's model has no value for.
GIVE_NONE = {"save", "remove_data", "set_null_options", "initialize", "constraints", "upper"}
GIVE_NONE |= {"sampling_weights"}
GIVE_NONE |= {"entry", "offset", "exposure", "freq_weights", "cutoff", "fatigue_limit"}
GIVE_NONE |= {
    n.format(role) for role in ("shape", "zero", "cure") for n in ("exog_{}", "{}_formula")
}


GIVE_NONE |= {"exog_low", "exog_mixture", "exog_re", "low_formula", "mixture_formula", "re_formula"}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["bs", "weibull", "gamma", "lognormal", "logpe"])
@pytest.mark.filterwarnings("ignore:.*of this mean comes from")
def test_walk(family, model, strikes, tmp_path):
    """Use every member. One that is new, or newly inherited, fails here until it is listed."""
    grouped = family == "lognormal"
    data = strikes.assign(season=np.arange(62) % 4 > 1, ended=strikes.duration < 120)
    data["duration"] *= data.group.map({"a": 1, "b": 3, "c": 9}) if grouped else 1
    keywords = FIXED.get(family, {}) | {"event": "ended", "rounding": "down"}
    keywords |= {"groups": "group"} if grouped else {}
    fit = model.from_formula("duration ~ iprod + season", data, **keywords).fit()
    theirs = smf.negativebinomial("duration ~ iprod", strikes).fit(disp=False)
    fit.save(tmp_path / "fit.pickle")
    pairs = (fit, theirs), (fit.model, theirs.model)
    for (ours, other), arguments in reversed(
        [*zip(pairs, arguments_of(fit, tmp_path), strict=True)]
    ):
        for name in sorted({*public(ours), *public(other)}, key=lambda n: (n == "remove_data", n)):
            assert re.search(rf"`{name}[`(]", API), f"{name} is not in the reference"
            if not grouped and name in ("random_effects", "plot_random_effects", "groups"):
                continue
            if name == "membership":  # it needs two populations
                continue
            if grouped and name in ("fit_regularized", "plan_study"):
                continue
            value = getattr(ours, name)
            if (getattr(value, "__doc__", "") or "").startswith("Not available."):
                assert name in REFUSED
                with pytest.raises(NotImplementedError, match=f"{name} is not available"):
                    value()
                continue
            if inspect.isroutine(value):
                value = value(**arguments.get(name, {}))
            pyplot.close("all")
            assert (value is None) == (name in GIVE_NONE), name
            if (
                isinstance(value, float | np.ndarray | pd.Series)
                and np.asarray(value).dtype == float
            ):
                assert np.isfinite(value).all() or (grouped and "jac" in name), name


def test_plain_attributes(family, model):
    frame = lives(family, 80).assign(size=2.0)
    keywords = {
        "event": "failed",
        "entry": "entry",
        "freq_weights": "w",
        "offset": "shift",
        "exposure": "size",
        "parametrization": "scale",
        "rounding": "down",
    }
    fit = model.from_formula("seen ~ x", frame, **keywords, **FIXED.get(family, {})).fit(
        use_t=False
    )
    built, params = fit.model, fit.params.to_numpy()
    assert built.initialize() is None
    for got, column in (
        (built.endog, frame.seen),
        (fit.endog, frame.seen),
        (fit.exog[:, 1], frame.x),
        (built.event, frame.failed),
        (built.entry, frame.entry),
        (built.freq_weights, frame.w),
        (built.offset, frame["shift"]),
        (built.exposure, np.log(2)),
        (fit.resid_response, fit.resid),
        (built.nloglikeobs(params).sum(), -fit.llf),
        (built.nloglike(params), -fit.llf),
        (fit.score_obsv, built.score_obs(params)),
        (fit.hessv, -built.information(params)),
        (fit.normalized_cov_params, np.linalg.inv(-fit.hessv)),
        (fit.cov_params_default, fit.cov_params()),
        (fit.bsejac**2, np.diag(fit.covjac)),
        (fit.im_ratio, fit.covjhj @ -fit.hessv),
        (fit.conf_int(0.1).T, stats.norm.interval(0.9, params, fit.bse)),
        ([fit.lnalpha, fit.lnalpha_std_err], [np.log(params[2]), fit.bse.iloc[2] / params[2]]),
        (
            [fit.info_criteria("aic"), fit.info_criteria("BIC", 1)],
            [fit.aic, fit.bic + np.log(fit.nobs)],
        ),
        (fit.cov_params(column=[1]), fit.bse["x"] ** 2),
        (fit.summary2().tables[1]["Std.Err."], fit.bse),
        (built.get_distribution(params).pmf(3), built.predict(params, which="prob", y_values=3)),
    ):
        assert_allclose(got, column, rtol=1e-6)
    assert (fit.df_model, fit.df_modelwc, fit.k_constant, built.k_extra, built.nparams) == (
        1,
        3,
        1,
        1,
        3,
    )
    assert (fit.scale, fit.method, fit.cov_type, built.loglike_method) == (
        1,
        "MLE",
        "nonrobust",
        family,
    )
    assert (built.endog_names, built.exog_names) == ("seen", list(fit.params.index))
    assert (built.formula, built.shape_formula, built.upper) == ("seen ~ x", None, None)
    assert built.data.frame.index.equals(frame.index) and not built.raise_on_perfect_prediction
    assert "correctly specified" in fit.cov_kwds["description"]
    assert built.loglike([1, 0, -1]) == -np.inf
    with pytest.raises(TypeError, match="complex"):
        built.loglike(params + 1e-20j)


def test_arrays_in_arrays_out(model):
    frame = lives("bs", 60)
    fit = model(frame.y.to_numpy(), np.column_stack([frame.x, np.ones(60)])).fit()
    assert fit.model.exog_names[:2] == ["x1", "const"]
    for value in (fit.params, fit.conf_int(), fit.predict(), fit.resid_quantile, fit.simulate(2)):
        assert isinstance(value, np.ndarray)
    assert isinstance(model(frame.y).fit().params, pd.Series)


def test_a_fit_without_covariates_shows_beta(strikes):
    fit = bsm.discrete_bs("duration ~ 1", strikes).fit()
    beta = np.exp(fit.params["Intercept"])
    assert f"= {beta:.4f}, with std err {beta * fit.bse['Intercept']:.4f}" in str(fit.summary())


def test_odd_labels_stay_text(family, model):
    frame = lives(family, 90).rename(columns={"y": "<i>"})
    frame["g"] = frame.g.map({"a": "<b>", "b": "a_b & 5%", "c": "$x$"})
    fit = model.from_formula('Q("<i>") ~ 0 + g', frame, **FIXED.get(family, {})).fit()
    for summary in (fit.summary(), fit.summary2()):
        html, latex = summary._repr_html_(), summary._repr_latex_()
        assert "g[&lt;b&gt;]" in html and "g[a_b &amp; 5%]" in html
        assert "<b>" not in html and "<i>" not in html
        for level in (r"\textless{}b\textgreater{}", r"a\_b \& 5\%", r"\$x\$"):
            assert f"g[{level}]" in latex
        assert "g[a_b & 5%]" in str(summary)


def test_public_names_are_documented():
    for name in bsm.__all__:
        assert inspect.getdoc(getattr(bsm, name)) and f"`{name}" in API
