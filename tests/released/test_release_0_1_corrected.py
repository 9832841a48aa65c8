"""The right answers where release 0.1.0 gave wrong ones."""

import itertools

import numpy as np
import pytest
import released_calls as calls
from numpy.testing import assert_allclose
from scipy import integrate

import bsd_statsmodels as bsm


@pytest.mark.parametrize("family", calls.FAMILIES)
def test_the_statistic_of_fit_is_not_randomized(family):
    data = calls.specimens().head(25)
    model = getattr(bsm, calls.FAMILIES[family])
    res = model.from_formula("y ~ x", data, **calls.FIXED.get(family, {})).fit()
    start, end = (res.get_distribution().cdf(data.y.to_numpy() - step) for step in (1, 0))

    def integrand(u):
        return (np.clip((u - start) / (end - start), 0, 1).mean() - u) ** 2 / (u * (1 - u))

    corners = np.unique(np.r_[0, start, end, 1])
    pieces = [integrate.quad(integrand, *ends)[0] for ends in itertools.pairwise(corners)]
    assert_allclose(res.test_fit(3, rng=1).statistic, len(data) * sum(pieces), rtol=1e-6)


def test_censored_cox_snell_residuals_stand_against_their_own_replicates():
    res = bsm.discrete_bs("seen ~ x", calls.specimens(), event="failed").fit()
    table = res.envelope("cox_snell", 9, 0.8, 1)
    assert ((table.lower <= table.theoretical) & (table.theoretical <= table.upper)).all()
    assert_allclose(table.theoretical, table["median"])
