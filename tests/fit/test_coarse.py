"""Searches and replicates use cheaper integrals, which must not show in any answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bsd_statsmodels as bsm
from bsd_statsmodels.families import tabulated
from bsd_statsmodels.families.gamma import Gamma
from bsd_statsmodels.families.logt import LogT
from bsd_statsmodels.likelihood.layout import Layout


@np.errstate(all="ignore")
def test_tabulated_tails_match_scipy_within_and_beyond_the_table():
    rng = np.random.default_rng(0)
    shape = np.exp(rng.uniform(-1, 5, 200).round(1) + 0.004)
    y = np.log(shape) + rng.normal(size=200) * 3 / np.sqrt(shape)
    upper, jet = tabulated.small_tail(Gamma(), y, (shape,), 0)
    tails = np.where(upper, special.gammaincc(shape, np.exp(y)), special.gammainc(shape, np.exp(y)))
    seen = tails > 1e-300
    assert_allclose(jet.value[seen], np.log(tails[seen]), 1e-5, 1e-5)
    df, y = np.clip(shape, 1, 100), rng.standard_cauchy(200) * 30
    _, jet = tabulated.small_tail(LogT(), y, (np.array(0.5), df), 0)
    assert_allclose(jet.value, stats.t.logsf(np.abs(y) / 0.5, df), 1e-5, 1e-5)


def counts(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=120), "site": np.arange(120) % 20})
    mean = np.exp(1 + 0.4 * frame.x + 0.6 * rng.normal(size=20)[frame.site])
    y = rng.negative_binomial(4, 4 / (4 + mean))
    return frame.assign(y=y * (rng.random(120) > 0.1 * seed))


@pytest.mark.parametrize(
    ("build", "seed"),
    [
        (bsm.discrete_bs, 2),
        pytest.param(bsm.discrete_weibull, 0, marks=pytest.mark.slow),
        pytest.param(bsm.discrete_gamma, 1, marks=pytest.mark.slow),
    ],
)
def test_fits_and_replicates_match_those_at_full_precision(build, seed, monkeypatch):
    def work():
        fit = build("y ~ x", counts(seed), groups="site", zero_formula="~ 1").fit()
        return fit, fit.bootstrap(9, rng=0).params["x"]

    fit, slopes = work()
    monkeypatch.setattr(Layout, "coarsened", lambda self: self)
    full, full_slopes = work()
    assert fit.llf == pytest.approx(full.llf, abs=1e-7)
    assert_allclose(fit.bse, full.bse, 1e-4)
    assert_allclose(slopes, full_slopes, atol=0.02 * full.bse["x"])


@pytest.mark.slow
def test_an_edge_is_the_one_at_full_precision(monkeypatch):
    frame = counts(2).assign(dry=lambda rows: rows.site < 10)
    frame["y"] += 2 * frame.dry  # so that level has no zeros

    def work():
        model = bsm.discrete_bs("y ~ x + dry", frame, groups="site", zero_formula="~ dry")
        return model.fit(warn_convergence=False)

    fit = work()
    monkeypatch.setattr(Layout, "coarsened", lambda self: self)
    full = work()
    assert "at its supremum" in fit.notes[0] and fit.notes == full.notes
    assert fit.llf == pytest.approx(full.llf, abs=1e-6)
    assert_allclose(fit.bse, full.bse, 1e-4)
