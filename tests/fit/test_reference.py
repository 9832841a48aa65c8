"""Published fits, and fits computed independently."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import MODELS
from numpy.testing import assert_allclose

import bsd_statsmodels as bsm

FITS = json.loads((Path(__file__).parents[1] / "reference" / "fits.json").read_text())


@pytest.mark.parametrize("entry", FITS, ids=lambda e: f"{e['data']}-{e['family']}-{e['llf']}")
def test_reference_fit(entry, request):
    name, rows = entry["data"], entry.get("rows")
    if name in ("strikes", "heart"):
        data = getattr(sm.datasets, name).load_pandas().data
    else:
        data = request.getfixturevalue("published")(name)
    if rows:
        data = data.replace(1563, 1536) if "replaced" in rows else data.query(rows)
    keywords = {k: entry[k] for k in ("event", "freq_weights", "shape_formula") if k in entry}
    fit = (
        MODELS[entry["family"]]
        .from_formula(entry["formula"], data, **{"rounding": "down"} | keywords)
        .fit()
    )
    assert fit.converged
    assert_allclose(fit.params, entry["params"], rtol=1e-4)
    assert_allclose(fit.bse, entry["bse"], rtol=2e-3)
    assert_allclose(fit.llf, entry["llf"], atol=1e-4, rtol=0)


def test_the_papers_concrete_study_to_every_digit(published):
    data = published("concrete")
    fit = bsm.discrete_bs("cycles ~ ratio", data, subset=data.ratio >= 0.9).fit()
    assert fit.params.round(4).tolist() == [27.4913, -23.9647, 0.4966]
    assert fit.bse.round(4).tolist() == [3.2530, 3.5146, 0.0641]


def test_the_papers_metal_study(published):
    data = published("biaxial").replace(1563, 1536)
    fit = bsm.discrete_bs("cycles ~ 1", data).fit()
    assert_allclose(fit.aic, 714.8489, atol=1e-4, rtol=0)
    assert_allclose(
        4 - 2 * fit.model.loglike([np.log(595.1987), 1.084]), 714.8548, atol=1e-4, rtol=0
    )
    assert "beta = exp(Intercept) = 601.53" in str(fit.summary())
    assert_allclose(bsm.discrete_logt("cycles ~ 1", data, df=20).fit().llf, -356.86604, atol=1e-5)
    power = bsm.discrete_logpe("cycles ~ 1", data).fit()
    assert_allclose(power.llf, -354.92384, atol=1e-5, rtol=0)
    assert power.converged and power.params["power"] == 4 and np.isnan(power.bse["power"])
    assert "power is on the bound 4" in str(power.summary())


def test_grouped_weibull():
    rows = [(0, 0, 4), (1, 1, 5), (2, 2, 2), (1, np.inf, 99), (2, np.inf, 95), (3, np.inf, 95)]
    data = pd.DataFrame(rows, columns=["y", "top", "count"])
    fit = bsm.discrete_weibull("y ~ 1", data, upper="top", freq_weights="count").fit()
    assert_allclose([*fit.params, fit.llf], [3.16209, 1.34552, -54.41471], atol=1e-5, rtol=0)


@pytest.mark.parametrize("start", [None, [0, 0.1], [10, 0.5], [3, 20], [-3, 1]])
def test_wide_intervals_from_any_start(start):
    fit = bsm.DiscreteBS([1, 10, 100], upper=[10, 100, 1000]).fit(start)
    assert fit.converged
    assert_allclose(fit.llf, -3.32460, atol=1e-5, rtol=0)


def test_grouped_and_mostly_running():
    fit = bsm.DiscreteBS(
        [2, 8, 9, 20, 20], event=[1, 1, 1, 1, 0], freq_weights=[1, 9, 5, 10, 75], rounding="down"
    ).fit()
    assert_allclose([fit.llf, fit.params[1]], [-128.12921, 1.18475], atol=1e-5, rtol=0)
    text = " ".join(str(fit.summary()).split())
    assert "No. Events: 25 No. Censored: 75" in text and "No. Observations: 100" in text
