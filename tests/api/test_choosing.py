"""Criteria, and tables of chosen families with the count models among them."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.tools import eval_measures

import bsd_statsmodels as bsm

COUNTS = ["poisson", "negativebinomial"]


def test_published_values(warpbreaks):
    fit = bsm.discrete_loglogistic("breaks ~ wool + tension", warpbreaks).fit()
    assert_allclose([fit.llf, fit.params["shape"]], [-200.386148, 4.602392], atol=1e-6)
    fit = bsm.discrete_bs("breaks ~ wool * tension", warpbreaks).fit()
    assert fit.info_criteria("aicc") == pytest.approx(406.7764, abs=1e-4)


@pytest.mark.parametrize("criterion", ["bic", "aicc"])
def test_a_criterion_sets_the_order_and_the_weights(strikes, criterion):
    formulas = ["duration ~ 1", "duration ~ iprod", "duration ~ iprod * group"]
    fits = {formula: bsm.discrete_bs(formula, strikes[::3]).fit() for formula in formulas}
    table, theirs = bsm.compare(fits, criterion), getattr(eval_measures, criterion)
    expected = np.sort([theirs(fit.llf, 21, len(fit.params)) for fit in fits.values()])
    assert_allclose(table[criterion], expected)
    assert_allclose(table[f"delta_{criterion}"], expected - expected[0])
    assert_allclose(table.weight, np.exp(-expected / 2) / np.exp(-expected / 2).sum())
    assert "delta_aic" not in table and "aicc" not in bsm.compare(fits)


def test_aicc_is_infinite_without_rows_to_spare():
    assert bsm.DiscreteBS([3, 9, 20]).fit().info_criteria("aicc") == np.inf


def test_count_models_are_ours_by_name_too(strikes):
    rows = {"exposure": 1.0 + np.arange(62) % 3, "offset": strikes.iprod**2}
    formula = "duration ~ center(iprod) + group"
    table = bsm.compare_families(formula, strikes, families=["loglogistic", *COUNTS], **rows)
    assert table.converged.all() and len(table) == 3
    table = pickle.loads(pickle.dumps(table))
    for build in (smf.poisson, smf.negativebinomial):
        model = build(formula, strikes, **rows)
        direct, found = model.fit(disp=False), table.results[type(model).__name__]
        assert_allclose([found.params, found.bse], [direct.params, direct.bse], rtol=2e-3)
        assert_allclose(found.fittedvalues, direct.predict(), rtol=1e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_negative_binomial_without_overdispersion_says_so(strikes, cov_type):
    steady = strikes.assign(duration=np.random.default_rng(0).binomial(12, 0.5, len(strikes)))
    table = bsm.compare_families("duration ~ iprod", steady, families=COUNTS, cov_type=cov_type)
    assert_allclose(table.llf["NegativeBinomial"], table.llf["Poisson"], atol=1e-3)
    assert "alpha is estimated as 0" in table.note["NegativeBinomial"] and not table.note["Poisson"]
    assert not any(bsm.compare_families("duration ~ iprod", strikes, families=COUNTS).note)


@pytest.mark.parametrize(
    "keyword",
    [
        {"exog_shape": 1},
        {"resolution": 0},
        {"rounding": "up"},
    ],
    ids=str,
)
def test_what_count_models_lack_is_refused(strikes, keyword):
    with pytest.raises(ValueError, match=f"not available with .*{next(iter(keyword))}="):
        bsm.compare_families("duration ~ 1", strikes, families=["bs", "poisson"], **keyword)


@pytest.mark.parametrize("families", [["bs", "nb"], [], [int]])
def test_unknown_families_get_the_known_ones(strikes, families):
    with pytest.raises(ValueError, match=r"'loglogistic'.*'negativebinomial'"):
        bsm.compare_families("duration ~ 1", strikes, families=families)


def test_pseudo_rsquared_is_as_a_glms(strikes):
    fit = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    for kind in ("cs", "Cox-Snell", "lr", "mcf", "McFadden"):
        theirs = GLMResults.pseudo_rsquared(fit, kind)
        assert fit.pseudo_rsquared(kind) == pytest.approx(theirs)
    with pytest.raises(ValueError, match="'cs', 'mcf'"):
        fit.pseudo_rsquared("nagelkerke")
