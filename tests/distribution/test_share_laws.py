"""The distribution of S with a share, against sums of SciPy's probabilities."""

import pickle

import numpy as np
import oracle
import pytest
from cases import MODELS, SHAPES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from bsd_statsmodels.components.shares.kinds import Share
from bsd_statsmodels.distribution import freezing, moments
from bsd_statsmodels.distribution.law import Law

K = np.arange(4000.0)


def frozen(family, share, logit=-0.8, scale=3.0, entry=0):
    shapes = tuple(map(np.array, SHAPES[family]))
    law = Law.from_logs(MODELS[family]._family, np.log(np.array(scale)), shapes, entry)
    return freezing.frozen(law.of(share.around(law.model, np.array(logit), law.recording)))


@pytest.mark.parametrize("entry", [0, 2])
@pytest.mark.parametrize("share", Share)
@pytest.mark.parametrize("family", ["bs", "gamma", "logpe"])
def test_against_brute_force(family, share, entry):
    dist = frozen(family, share, entry=entry)
    law = oracle.WithShare(
        oracle.Continuous(family, 3.0, *SHAPES[family]), share.name, special.expit(-0.8)
    )
    pmf, k = law.pmf(K) * (entry <= K) / law.sf(entry), K[:15]
    cdf, q = pmf.cumsum(), np.array([0.01, 0.3, 0.5, 0.68, 0.7, 0.99])
    assert_allclose(
        [dist.pmf(k), dist.cdf(k), dist.sf(k)], [pmf[:15], cdf[:15], 1 - cdf[:15]], atol=1e-14
    )
    assert_allclose(dist.hazard(k), pmf[:15] / (1 - cdf + pmf)[:15], rtol=1e-7)
    quantiles = np.r_[K, np.inf][np.searchsorted(cdf, q)]
    assert_array_equal([dist.ppf(q), dist.isf(1 - q)], [quantiles] * 2)
    assert dist.mode() == np.r_[K, np.inf][np.argmax(np.r_[pmf, 1 - cdf[-1]])]
    assert dist.pmf(np.inf) == pytest.approx(1 - cdf[-1], abs=1e-12)
    assert dist.expect(np.sqrt, ub=9) == pytest.approx(pmf[:10] @ np.sqrt(K[:10]))
    horizons, ours = np.array([0, 1, 2.5, 300]), dist.dist._law(dist.args)
    within = np.minimum(entry, horizons) + np.exp(moments.log_restricted_mean(ours, horizons))
    assert_allclose(within, np.minimum.outer(horizons, K) @ pmf + horizons * (1 - cdf[-1]), 1e-9)
    draws = dist.rvs(4000, rng=1)
    assert np.abs(np.mean(draws <= k[:, None], axis=1) - cdf[:15]).max() < 0.03
    if share is not Share.CURE:
        table = stats.rv_discrete(values=(K, pmf))
        assert_allclose(dist.stats("mvsk"), table.stats(moments="mvsk"), rtol=1e-8)
        assert_allclose([dist.moment(2), dist.entropy()], [table.moment(2), table.entropy()])
        assert dist.mean_residual_life(3) == pytest.approx(np.average(K[3:] - 3, weights=pmf[3:]))


@pytest.mark.parametrize("share", Share)
def test_quantiles_of_t_invert_its_tails(share):
    dist, log_p = (
        frozen("weibull", share, np.array([[-30.0], [0.0], [3.0]])),
        np.log([1e-9, 0.02, 0.7]),
    )
    law = dist.dist._law(dist.args)
    for upper, tail in ((False, law.log_below), (True, law.log_at_least)):
        time = np.exp(law.log_time(log_p, upper))
        assert_allclose(np.where(np.isinf(time), log_p, tail(time)), [log_p] * 3, rtol=1e-6)
        assert np.isinf(time).any() == (share is Share.CURE)


def test_a_cure_share_has_no_moments():
    dist = pickle.loads(pickle.dumps(frozen("bs", Share.CURE)))
    for method in (dist.mean, dist.std, dist.entropy, dist.expect, lambda: dist.stats("s")):
        with pytest.raises(ValueError, match=r"part='main'.*restricted_mean"):
            method()
    with pytest.raises(NotImplementedError, match="share"):
        dist.order_statistic(1, 2)


def test_heavy_tails_and_huge_scales():
    assert frozen("logt", Share.HURDLE).stats() == (np.inf, np.inf)
    dist, life = frozen("bs", Share.ZERO, 0.0, 1e12), stats.fatiguelife(0.6, scale=1e12)
    assert_allclose([dist.mean(), dist.moment(3)], [life.mean() / 2, life.moment(3) / 2], 1e-9)
