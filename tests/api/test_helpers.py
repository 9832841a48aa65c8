"""statsmodels' own helpers, and its spellings of arguments, work on these models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats import sandwich_covariance
from statsmodels.stats.mediation import Mediation
from test_hard_forms import twins

import bsd_statsmodels as bsm

KINDS = ["mostly cure", "hurdle", "groups", "halves up, some dead", "fixed limit, exact"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_keywords_give_the_model_again(kind):
    res = twins(kind)[0]
    model, keywords = res.model, res.model._get_init_kwds()
    for again in (
        type(model)(model.endog, model.exog, **keywords),
        type(model).from_formula(data=model.data.frame, **keywords),
    ):
        assert again.loglike(res.params.to_numpy()) == pytest.approx(res.llf)


def test_the_keywords_hold_an_exposure_and_a_fixed_shape(strikes):
    model = bsm.DiscreteLogT(
        strikes.duration, exposure=2 + strikes.iprod, df=4, parametrization="scale"
    )
    again = bsm.DiscreteLogT(model.endog, model.exog, **model._get_init_kwds())
    assert_allclose(again.fit().params, model.fit().params)


@pytest.fixture
def trial():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"treated": np.arange(600) % 2})
    data["m"] = 0.5 * data.treated + 0.3 * rng.normal(size=600)
    life = np.exp(2 + 0.2 * data.treated + 0.6 * data.m + 0.3 * rng.normal(size=600))
    return data.assign(y=life, count=np.floor(life), ended=life < 20, seen=life.clip(upper=20))


def test_mediation_through_an_outcome_of_ours(trial):
    outcome = bsm.discrete_lognormal("y ~ treated + m", trial, resolution=0)
    mediator = smf.ols("m ~ treated", trial)
    found = Mediation(outcome, mediator, "treated", "m").fit(n_rep=20).summary().Estimate
    b, a = outcome.fit().params, mediator.fit()
    level = b.Intercept + b.m * a.params.Intercept + (b.sigma**2 + b.m**2 * a.scale) / 2
    assert found["ACME (control)"] == pytest.approx(
        np.exp(level) * np.expm1(b.m * a.params.treated), rel=0.15
    )


def test_mediation_through_a_mediator_of_ours(trial):
    outcome = smf.ols("m ~ treated + count", trial)
    mediator = bsm.discrete_bs("count ~ treated", trial)
    found = Mediation(outcome, mediator, "treated", "count").fit(n_rep=20).summary().Estimate
    gain = trial.groupby("treated")["count"].mean().diff()[1]
    assert found["ACME (average)"] == pytest.approx(gain * outcome.fit().params["count"], rel=0.2)


def test_responses_cannot_be_resampled_without_their_keywords(trial):
    model = bsm.discrete_weibull("seen ~ m", trial, event="ended", resolution=0)
    with pytest.raises(ValueError, match="event= is still that of the fitted rows"):
        bsm.DiscreteWeibull(model.endog[::-1], model.exog[::-1], **model._get_init_kwds())


@pytest.mark.parametrize(
    "keywords",
    [{}, {"freq_weights": np.arange(62) % 3}, {"groups": np.argsort(np.arange(62) % 31) // 2}],
    ids=["plain", "weights", "groups"],
)
def test_whites_sandwich(strikes, keywords):
    model = bsm.discrete_bs("duration ~ iprod", strikes.sort_values("duration"), **keywords)
    res = model.fit(cov_type="HC0")
    assert_allclose(sandwich_covariance.cov_white_simple(res, False), res.cov_params(), rtol=1e-5)
    assert res.model is model and (model.freq_weights is None) == ("freq_weights" not in keywords)


def test_the_default_lags_are_statsmodels(strikes):
    model = bsm.discrete_bs("duration ~ iprod", strikes)
    res = model.fit(method="BFGS", cov_type="HAC", cov_kwds={"maxlags": None})
    theirs = sandwich_covariance.cov_hac(model.fit(), use_correction=False)
    assert_allclose(res.cov_params(), theirs, rtol=1e-6)
    assert model.fit().bootstrap(5, "BFGS", rng=0).kind == "rows"


def test_a_huge_table_of_limits_is_refused_at_once(strikes):
    res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    with pytest.raises(ValueError, match="Ask for them in parts"):
        res.get_prediction({"iprod": np.zeros(10**6)}, which="sf", y_values=range(90))
