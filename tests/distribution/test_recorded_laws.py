"""Laws of exact times, of any steps, and within a cutoff, against SciPy and plain sums."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import oracle
import pytest
from cases import MODELS, SHAPES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import bsd_statsmodels as bsm
from bsd_statsmodels.components.shares.kinds import Share
from bsd_statsmodels.distribution import moments
from bsd_statsmodels.distribution.freezing import frozen
from bsd_statsmodels.distribution.law import Law
from bsd_statsmodels.distribution.recording import EXACT_TIMES, Recording


def with_share(law, share, logit):
    return law.of(share.around(law.model, np.asarray(logit), law.recording))


def law_of(family, scale, recording, shapes=None, **more):
    shapes = tuple(map(np.array, shapes or SHAPES[family]))
    law = Law.from_logs(MODELS[family]._family, np.log(scale), shapes, 0.0, recording)
    return replace(law, **more)


@pytest.mark.parametrize("family", oracle.IN_SCIPY)
@pytest.mark.parametrize(("shape", "scale"), [(0.3, 1e-4), (1.0, 3.0), (6.0, 1e9)])
def test_exact_times_are_scipys(family, shape, scale):
    shape = min(shape, 2.5) if family == "lognormal" else shape
    shape += 4.5 * (family == "loglogistic")  # for its fourth moment
    ours = frozen(law_of(family, scale, EXACT_TIMES, [shape]))
    theirs, q = oracle.IN_SCIPY[family](shape, scale=scale), np.array([1e-6, 0.1, 0.5, 0.999])
    assert isinstance(ours.dist, stats.rv_continuous)
    for name in ("pdf", "logpdf", "cdf", "sf", "logsf"):
        t = np.r_[-1, theirs.ppf(q)]
        assert_allclose(getattr(ours, name)(t), getattr(theirs, name)(t), rtol=1e-6)
    assert_allclose([ours.ppf(q), ours.isf(q)], [theirs.ppf(q), theirs.isf(q)], rtol=1e-6)
    assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"), rtol=1e-9)
    assert_allclose(ours.hazard(t), theirs.pdf(t) / theirs.sf(t), rtol=1e-8)
    assert ours.entropy() == pytest.approx(theirs.entropy(), abs=1e-7)
    assert stats.kstest(ours.rvs(500, rng=0), theirs.cdf).pvalue > 0.001


@pytest.mark.parametrize(("shape", "limit"), [(0.999, np.inf), (1.0, 0.25), (1.001, 0)])
def test_the_density_at_zero_is_its_limit(shape, limit):
    assert frozen(law_of("weibull", 4.0, EXACT_TIMES, [shape])).pdf(0) == pytest.approx(limit)


def test_a_rate_far_in_the_tail():
    life = frozen(law_of("weibull", 2.0, EXACT_TIMES, [3.0]))
    assert life.hazard(2e5) == pytest.approx(1.5 * 1e10, rel=1e-12)


@pytest.mark.parametrize(("entry", "cutoff"), [(0.0, 9.0), (4.0, 30.0), (0.0, 0.01), (25.0, 26.0)])
def test_the_moments_of_exact_times_in_a_window(family, entry, cutoff):
    law = law_of(family, 10.0, EXACT_TIMES, entry=entry)
    life = oracle.Continuous(family, 10.0, *SHAPES[family])
    if not (mass := life.sf(entry) - life.sf(cutoff)) > 1e-9:
        assert 0.9 * cutoff > moments.mean(law.until(np.array(cutoff))) / 2 > cutoff / 4
        return
    area = integrate.quad(life.sf, entry, cutoff, points=[10.0], epsabs=0, epsrel=1e-11)[0]
    mean = entry + (area - (cutoff - entry) * life.sf(cutoff)) / mass
    assert moments.mean(law.until(np.array(cutoff))) == pytest.approx(mean, rel=1e-6)
    restricted = np.exp(moments.log_restricted_mean(law, np.array(cutoff)))
    assert restricted == pytest.approx(area / life.sf(entry), rel=1e-9)


def test_exact_times_with_units_dead_on_arrival():
    life = frozen(with_share(law_of("gamma", 2.0, EXACT_TIMES), Share.ZERO, special.logit(0.2)))
    body = stats.gamma(2.5, scale=2)
    assert_allclose(life.cdf([-1, 0, 0.5]), [0, 0.2, 0.2 + 0.8 * body.cdf(0.5)])
    assert_allclose(life.ppf([0.1, 0.6]), [0, body.median()])
    assert_allclose([life.mean(), life.moment(2), life.pdf(1)], [4, 28, 0.8 * body.pdf(1)])
    assert life.expect(lambda t: t > 3) == pytest.approx(0.8 * body.sf(3))
    assert life.mean_residual_life(1) == pytest.approx(body.expect(lb=1, conditional=True) - 1)
    assert np.mean(pickle.loads(pickle.dumps(life)).rvs(4000, rng=0) == 0) == pytest.approx(
        0.2, 0.1
    )


@pytest.mark.parametrize("rounding", ["down", "up"])
@pytest.mark.parametrize("share", [None, Share.ZERO])
def test_steps_of_a_tenth_are_plain_sums(rounding, share):
    law, values = law_of("weibull", 0.9, Recording(0.1, rounding)), np.arange(200) / 10
    ends = values + 0.1 * (rounding == "down")
    cdf = stats.weibull_min(1.7, scale=0.9).cdf(ends)
    if share:
        law, cdf = with_share(law, share, special.logit(0.3)), 0.3 + 0.7 * cdf
    life, pmf = frozen(law), np.diff(cdf, prepend=0)
    plain = stats.rv_discrete(values=(np.arange(200), pmf))
    assert_allclose([life.pmf(values), life.cdf(values + 0.03)], [pmf, cdf], atol=1e-14)
    assert life.pmf(0.1 + 0.2) == life.pmf(0.3) > life.pmf(0.35) == 0
    assert_array_equal(life.ppf([0.01, 0.5, 0.9]), plain.ppf([0.01, 0.5, 0.9]) / 10)
    assert_allclose(
        life.stats("mvsk"), np.array(plain.stats(moments="mvsk")) / [10, 100, 1, 1], 1e-8
    )
    assert_allclose([life.std(), life.moment(3)], [plain.std() / 10, pmf @ values**3])
    assert life.mode() == values[pmf.argmax()] and life.support()[0] == values[pmf > 0][0]
    assert life.expect(np.sqrt, ub=0.7) == pytest.approx(pmf[:8] @ np.sqrt(values[:8]))
    assert life.mean_residual_life(0.3) == pytest.approx(pmf[3:] @ values[:-3] / pmf[3:].sum())
    draws = life.rvs(3000, rng=0)
    assert np.isin(draws, values[pmf > 0]).all()
    assert draws.mean() == pytest.approx(life.mean(), rel=0.05)
    if not share:
        assert_allclose(life.order_statistic(1, 3).sf(values), (1 - cdf) ** 3, atol=1e-14)


@pytest.mark.parametrize("rounding", ["down", "up"])
@pytest.mark.parametrize("share", [None, Share.ZERO, Share.HURDLE])
@pytest.mark.parametrize(("entry", "cutoff"), [(0.0, 3.0), (2.0, 150.0), (0.0, np.inf)])
def test_a_cutoff_divides_by_the_chance_of_the_window(rounding, share, entry, cutoff):
    whole, k = law_of("bs", 40.0, Recording(1.0, rounding)), np.arange(3000.0)
    whole = with_share(whole, share, np.array(-1.0)) if share else whole
    pmf = np.exp(whole.log_between(k)) * (k >= entry) * (k <= cutoff)
    pmf, law = pmf / pmf.sum(), replace(whole, entry=entry).until(np.array(cutoff))
    assert_allclose([np.exp(law.log_between(k)), law.cdf(k)], [pmf, pmf.cumsum()], atol=1e-12)
    assert_allclose(law.sf(k), 1 - pmf.cumsum(), atol=1e-12)
    mean = pmf @ k
    assert_allclose([moments.mean(law), moments.variance(law)], [mean, pmf @ (k - mean) ** 2], 1e-8)
    draws = law.sample(np.random.default_rng(0), (2000,))
    assert (
        np.abs(np.bincount(draws.astype(int), minlength=3000).cumsum() / 2000 - pmf.cumsum()).max()
        < 0.04
    )


def exact(model, *params):
    return model([1.0, 2, 4], resolution=0).get_distribution(params, [[1]])


@pytest.mark.parametrize("shape", [2e4, 1e7])
@pytest.mark.parametrize("score", [-8, -5, -4.4, -4, 5])
def test_gamma_tails_at_a_large_shape(shape, score):
    law, time = exact(bsm.DiscreteGamma, 0, shape), shape + score * shape**0.5
    with mpmath.workdps(30):
        cuts = time + np.sign(score) * shape**0.5 * np.arange(8)
        constant = mpmath.loggamma(shape)
        tail = abs(
            mpmath.quad(lambda t: mpmath.exp((shape - 1) * mpmath.log(t) - t - constant), cuts)
        )
    chance, quantile = (law.cdf, law.ppf) if score < 0 else (law.sf, law.isf)
    assert_allclose(chance(time), float(tail), rtol=1e-9)
    assert_allclose(quantile(float(tail)), time, rtol=1e-12)


def test_expectations_of_exact_times_reach_far_into_a_tail():
    weibull, lognormal = exact(bsm.DiscreteWeibull, 0, 2), exact(bsm.DiscreteLogNormal, 0, 2.5)
    for age in (5, 50):
        mean = age + np.sqrt(np.pi) / 2 * special.erfcx(age)
        assert weibull.expect(lb=age, conditional=True) == pytest.approx(mean, rel=1e-9)
    assert weibull.expect(lb=1, ub=2) == pytest.approx(stats.weibull_min(2).expect(lb=1, ub=2))
    assert lognormal.expect(np.square) == pytest.approx(np.exp(2 * 2.5**2), rel=1e-9)
    with pytest.raises(ValueError, match="does not converge"):
        weibull.expect(lambda t: t**-2)


def test_an_exact_distribution_draws_from_its_own_random_state():
    law, draws = exact(bsm.DiscreteBS, 0, 1), []
    for seed in (3, 3, 4):
        law.random_state = seed
        draws.append(law.rvs(2).tolist())
    assert draws[0] == draws[1] != draws[2] != law.rvs(2).tolist()
