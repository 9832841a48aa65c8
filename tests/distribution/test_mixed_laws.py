"""The distribution of a unit of a new group, against a fine grid of SciPy's."""

import pickle

import numpy as np
import oracle
import pytest
from cases import MODELS, SHAPES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from bsd_statsmodels.components.groups.effects import NewGroups
from bsd_statsmodels.components.groups.model import Marginal
from bsd_statsmodels.components.shares.kinds import Share
from bsd_statsmodels.distribution import freezing, moments
from bsd_statsmodels.distribution.law import Law

SCORES = np.linspace(-9, 9, 601)


def frozen(family, share, sd, scale=3.0, entry=0, shapes=None):
    shapes = tuple(map(np.array, shapes or SHAPES[family]))
    law = Law.from_logs(MODELS[family]._family, np.log(np.array(scale)), shapes, entry)
    model = share.around(law.model, np.array(-0.8), law.recording) if share else law.model
    return freezing.frozen(law.of(Marginal(model, NewGroups(), np.array(sd))))


@pytest.mark.parametrize(
    ("family", "share", "entry"),
    [
        ("bs", None, 0),
        ("weibull", Share.HURDLE, 0),
        ("gamma", None, 2),
        ("lognormal", Share.CURE, 2),
        ("logt", Share.ZERO, 0),
        ("logpe", None, 0),
    ],
)
def test_against_a_fine_grid(family, share, entry):
    dist, k = (
        frozen(family, share, 0.4, entry=entry),
        np.arange(600.0 if family == "weibull" else 40),
    )
    law = oracle.Continuous(family, 3 * np.exp(0.4 * SCORES), *SHAPES[family])
    if share:
        law = oracle.WithShare(law, share.name, special.expit(-0.8))
    reached = law.sf(np.maximum(k, entry)[:, None]) @ stats.norm.pdf(SCORES)
    reached /= reached[0]
    pmf, q = -np.diff(reached), np.array([0.01, 0.3, 0.45, 0.6, 0.95])
    assert_allclose(
        [dist.pmf(k[:-1]), dist.sf(k[:-1]), dist.cdf(k[:-1])],
        [pmf, reached[1:], 1 - reached[1:]],
        atol=1e-8,
    )
    assert_array_equal(dist.ppf(q), np.r_[k[:-1], np.inf][np.searchsorted(1 - reached[1:], q)])
    within = moments.log_restricted_mean(dist.dist._law(dist.args), np.array(9.0))
    assert entry + np.exp(within) == pytest.approx(reached[1:10].sum())
    if family == "weibull":
        table = stats.rv_discrete(values=(k[:-1], pmf))
        assert_allclose(dist.stats("mvsk"), table.stats(moments="mvsk"), rtol=1e-6)
    if family == "lognormal":
        assert dist.pmf(np.inf) == pytest.approx(reached[-1], abs=1e-3)


@pytest.mark.parametrize(("sigma", "sd"), [(0.6, 0), (0.05, 3.0), (1.0, 0.5)])
def test_a_log_normal_stays_log_normal(sigma, sd):
    dist = pickle.loads(pickle.dumps(frozen("lognormal", None, sd, 1e12, shapes=(sigma,))))
    life, q = stats.lognorm(np.hypot(sigma, sd), scale=1e12), [1e-6, 0.1, 0.5, 0.999]
    assert_allclose(dist.ppf(q), np.floor(life.ppf(q)), rtol=1e-9)
    assert_allclose(dist.stats(), life.stats(), rtol=1e-9)
    if sd == 0.5:
        assert dist.entropy() == pytest.approx(life.entropy())
        assert stats.kstest(dist.rvs(300, rng=0), life.cdf).pvalue > 0.01


def test_what_is_not_available():
    assert frozen("logt", None, 0.5).stats() == (np.inf, np.inf)
    for call in (frozen("bs", None, 0.5).mode, frozen("bs", Share.ZERO, 0.5).entropy):
        with pytest.raises(
            NotImplementedError, match=r"not available (for a mixture|with both groups)"
        ):
            call()
    with pytest.raises(ValueError, match="part='main'"):
        frozen("bs", Share.CURE, 0.5).mean()
