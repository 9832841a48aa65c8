"""``bsd`` and its kin, against mpmath, brute force and SciPy."""

import pickle
from pathlib import Path

import mpmath as mp
import numpy as np
import oracle
import pandas as pd
import pytest
import scipy
from family_cases import CASES, IDS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import differential_evolution

from bsd_statsmodels import bsd
from bsd_statsmodels.distribution.scipy_distribution import FloorDistribution
from bsd_statsmodels.families.lognormal import LogNormal
from bsd_statsmodels.families.logpe import LogPE
from bsd_statsmodels.families.logt import LogT

REFERENCE = f"{Path(__file__).parents[1]}/reference/"


def brute(alpha, beta, top=400_000):
    k = np.arange(float(top))
    return k, oracle.Continuous("bs", beta, alpha).pmf(k)


def sweep(seed, count):
    rng = np.random.default_rng(seed)
    alpha, beta = 10 ** rng.uniform(-2, 2, count), 10 ** rng.uniform(-3, 13, count)
    near = beta * np.exp(2 * np.arcsinh(alpha * rng.normal(0, 8, count) / 2))
    k = np.where(rng.random(count) < 0.6, near, 10 ** rng.uniform(-1, 15, count))
    return alpha, beta, np.floor(np.minimum(k, 1e15))


@pytest.mark.parametrize("method", ["logpmf", "logcdf", "logsf"])
def test_reference_tails(method):
    table = pd.read_csv(REFERENCE + "tails.csv", dtype=str).astype(float)
    assert_allclose(getattr(bsd, method)(table.k, table.alpha, table.beta), table[method], 1e-10)


def test_tails_across_the_whole_range():
    alpha, beta, k = sweep(1, 1500)
    with mp.workdps(80):
        expected = [
            [
                float(oracle.log_interval("bs", low, high, mp.log(b), a))
                for low, high in ((v, v), (0, v), (v + 1, np.inf))
            ]
            for a, b, v in zip(alpha, beta, k, strict=True)
        ]
    got = [method(k, alpha, beta) for method in (bsd.logpmf, bsd.logcdf, bsd.logsf)]
    assert_allclose(np.transpose(got), expected, rtol=1e-10, atol=1e-300)


def test_quantiles_invert_wherever_the_cdf_separates():
    alpha, beta, k = sweep(2, 40_000)
    for forward, back, sign in ((bsd.cdf, bsd.ppf, 1), (bsd.sf, bsd.isf, -1)):
        before, at, after = (forward(k + step, alpha, beta) for step in (-1, 0, 1))
        apart = (sign * before < sign * at) & (sign * at < sign * after)
        assert apart.sum() > 5000
        assert_array_equal(back(at[apart], alpha[apart], beta[apart]), k[apart])


def test_reference_moments():
    table = pd.read_csv(REFERENCE + "moments.csv")
    assert_allclose(bsd.stats(table.alpha, table.beta), table[["mean", "var"]].T, rtol=1e-9)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 100])
def test_moments_at_huge_scales_are_the_continuous_ones(alpha):
    mean, var, skew, kurtosis = stats.fatiguelife.stats(alpha, scale=1e13, moments="mvsk")
    got = bsd.stats(alpha, 1e13, moments="mvsk")
    assert_allclose(got[:2], [mean - 0.5, var], rtol=1e-11)
    assert_allclose(got[2:], [skew, kurtosis], rtol=1e-7)


@pytest.mark.parametrize(("family", "shapes"), CASES, ids=IDS)
@pytest.mark.parametrize("scale", [0.7, 9.3, 61.0, 420.5])
@pytest.mark.slow
def test_every_family_sums_like_brute_force(family, shapes, scale):
    dist, k = FloorDistribution(family)(*shapes, scale), np.arange(300_000.0)
    pmf = oracle.Continuous(family.name, scale, *shapes).pmf(k)
    assert_allclose(dist.pmf(k[:2000]), pmf[:2000], rtol=1e-7, atol=1e-14)
    assert dist.pmf(dist.mode()) == pytest.approx(pmf.max(), rel=1e-9)
    if family.name == "logt":
        assert dist.mean() == dist.var() == np.inf
    elif pmf[-1] < 1e-30:
        assert_allclose(dist.mean(), k @ pmf, rtol=1e-9)
        assert_allclose(dist.var(), (k - k @ pmf) ** 2 @ pmf, rtol=1e-9)


def test_heavy_tails_are_not_truncated():
    laplace = FloorDistribution(LogPE())
    assert_allclose(laplace.mean(0.999, 1, 1e9), 1e9 / (1 - 0.999**2) - 0.5, rtol=1e-10)
    assert laplace.mean(1, 1, 5) == laplace.var(0.5, 1, 5) == np.inf
    lognormal = FloorDistribution(LogNormal())
    assert_allclose(lognormal.stats(12, 1e3), stats.lognorm.stats(12, scale=1e3), rtol=1e-9)
    with pytest.raises(ValueError, match="too heavy"):
        FloorDistribution(LogT()).entropy(1, 2, 5)


@pytest.mark.parametrize("alpha", [0.02, 0.6, "varying", "levels"])
@pytest.mark.slow
def test_many_means_at_once_equal_single_ones(alpha):
    rng = np.random.default_rng(3)
    beta = 10 ** rng.uniform(-1, 7, 6000)
    if alpha == "levels":  # with two rare ones, which a probe of the rows can miss
        alpha = np.r_[0.3, 0.31, rng.choice([0.4, 0.7, 2], 5998)]
    else:
        alpha = rng.uniform(0.4, 1, 6000) if alpha == "varying" else np.full(6000, alpha)
    single = [bsd.stats(a, b) for a, b in zip(alpha[:40], beta[:40], strict=True)]
    assert_allclose(np.transpose(bsd.stats(alpha, beta))[:40], single, rtol=1e-10)


@pytest.mark.parametrize("power", [1.0, 1.6])
def test_many_means_across_the_kinks_equal_single_ones(power):
    dist, beta = FloorDistribution(LogPE()), np.r_[1, 2, 400, np.geomspace(0.01, 9, 600)]
    single = [dist.mean(0.6, power, b) for b in (*beta[:3], *beta[3::40])]
    many = dist.mean(0.6, power, beta)
    assert_allclose([*many[:3], *many[3::40]], single, rtol=1e-9)


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 10), (2, 57.005), (0.5, 1000), (3, 0.2)])
def test_properties_by_brute_force(alpha, beta):
    dist, (k, pmf) = bsd(alpha, beta), brute(alpha, beta)
    assert dist.mode() == pmf.argmax()
    for order in range(7):
        assert_allclose(dist.moment(order), k**order @ pmf, rtol=1e-9)
    assert_allclose(bsd.moment(3, alpha, beta, loc=2), (k + 2) ** 3 @ pmf, rtol=1e-9)
    z = (k - k @ pmf) / dist.std()
    assert_allclose(dist.stats("sk"), [z**3 @ pmf, z**4 @ pmf - 3], rtol=1e-9)
    assert_allclose(dist.entropy(), stats.entropy(pmf), rtol=1e-9)
    assert_allclose(dist.expect(), k @ pmf, rtol=1e-9)
    assert_allclose(dist.expect(lambda v: v % 2), pmf[1::2].sum(), rtol=1e-9)
    low, high = int(beta) + 1, 2 * int(beta) + 6
    inside = np.average(k[low : high + 1], weights=pmf[low : high + 1])
    assert_allclose(dist.expect(lb=low, ub=high, conditional=True), inside, rtol=1e-9)
    for age in (0, int(beta), 6 * int(beta) + 9):
        left = pmf[age:] / pmf[age:].sum()
        mean = (k[age:] - age) @ left
        assert_allclose(dist.hazard(age), left[0], rtol=1e-7, atol=1e-15)
        assert_allclose(dist.mean_residual_life(age), mean, rtol=1e-9)
        assert_allclose(dist.var_residual_life(age), (k[age:] - age - mean) ** 2 @ left, rtol=1e-9)


def test_corrections_to_the_paper():
    assert bsd.mode(2, 57.005) == 5
    assert bsd.moment(2, 0.5, 10) == pytest.approx(148.458, abs=5e-4)
    assert_allclose(bsd.hazard([2, 5, 200], 1, 10), [0.066, 0.083, 0.051], atol=5e-4)
    assert_allclose(np.cumprod(1 - bsd.hazard(np.arange(9), 1, 3)), bsd.sf(np.arange(9), 1, 3))


def test_far_tail_is_geometric():
    hazard = -np.expm1(-1 / (2 * 0.5**2 * 10))
    dist = bsd(0.5, 10)
    for age in (1e12, 1e15):
        assert_allclose(dist.hazard(age), hazard, rtol=1e-10)
        assert_allclose(dist.mean_residual_life(age), 1 / hazard - 1, rtol=1e-9)
        assert_allclose(dist.var_residual_life(age), (1 - hazard) / hazard**2, rtol=1e-9)


def test_expect_over_a_huge_support():
    dist, continuous = bsd(0.5, 1e9), stats.fatiguelife(0.5, scale=1e9)
    assert_allclose(dist.expect(lambda k: (k + 0.5) ** 2), continuous.moment(2), rtol=1e-10)
    assert_allclose(dist.expect(np.ones_like, ub=1e9), continuous.cdf(1e9 + 1), rtol=1e-10)
    for rough in (lambda k: k % 2, lambda k: k > 1.3e9):
        with pytest.raises(ValueError, match="not smooth"):
            dist.expect(rough)


@pytest.mark.parametrize(("i", "n"), [(1, 1), (1, 5), (3, 7), (40, 40), (250, 500)])
def test_order_statistics(i, n):
    k, pmf = brute(0.8, 120, 20_000)
    cdf = stats.binom.sf(i - 1, n, np.minimum(pmf.cumsum(), 1))
    dist, own = bsd(0.8, 120).order_statistic(i, n), np.diff(cdf, prepend=0)
    assert_allclose(dist.cdf(k[:3000]), cdf[:3000], atol=1e-12)
    assert_allclose(dist.pmf(k[:3000]), own[:3000], atol=1e-12)
    assert_allclose(dist.mean(), k @ own, rtol=1e-9)
    assert dist.median() == np.searchsorted(cdf, 0.5 - 1e-14)
    assert dist.mode() == own.argmax()


def test_order_statistic_tails_and_arguments():
    dist = bsd(0.5, 10)
    assert_allclose(dist.order_statistic(1, 9).logsf(5000), 9 * dist.logsf(5000), rtol=1e-12)
    for i, n in ((0, 3), (4, 3), (1.5, 3)):
        with pytest.raises(ValueError, match="1 <= i <= n"):
            dist.order_statistic(i, n)


@pytest.mark.parametrize("bad", [(0, 1), (-1, 1), (1, 0), (np.nan, 1), (1, np.inf)])
def test_invalid_parameters_give_nan(bad):
    at_points = "pmf logpmf cdf logcdf sf logsf hazard mean_residual_life var_residual_life"
    for name in at_points.split():
        assert np.isnan(getattr(bsd, name)([1, np.inf], *bad)).all(), name
    for name in ("mean", "var", "median", "mode", "entropy"):
        assert np.isnan(getattr(bsd, name)(*bad)), name
    assert np.isnan([bsd.ppf(0.5, *bad), bsd.moment(2, *bad), bsd.expect(args=bad)]).all()


def test_off_the_support_and_broadcasting():
    dist = bsd(0.5, 10)
    assert dist.cdf(9.7) == dist.cdf(9) == 0.5
    assert_array_equal(dist.pmf([-1, 2.5, np.inf]), 0)
    assert_array_equal(dist.hazard([-1, 2.5]), 0)
    assert dist.logsf(np.uint8(255)) == dist.logsf(255)
    k, alpha, beta = np.arange(4)[:, None, None], np.array([[0.5], [2]]), np.array([1, 5, -1])
    for method in (bsd.pmf, bsd.sf, bsd.hazard, bsd.mean_residual_life):
        table = method(k, alpha, beta)
        assert table.shape == (4, 2, 3)
        assert table[3, 1, 1] == pytest.approx(method(3, 2, 5), rel=1e-12)
    assert bsd.hazard(5, alpha=1, beta=3, loc=2) == bsd.hazard(3, 1, 3)
    assert pickle.loads(pickle.dumps(dist)).mode() == dist.mode()


def test_random_values():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    draws = bsd.rvs(0.8, 4, size=50_000, rng=5)
    assert draws.dtype == np.int64
    assert_array_equal(draws, bsd(0.8, 4).rvs(50_000, random_state=5))
    expected = np.append(brute(0.8, 4, 20)[1], bsd.sf(19, 0.8, 4)) * draws.size
    assert stats.chisquare(np.bincount(np.minimum(draws, 20)), expected).pvalue > 0.001
    assert isinstance(bsd.rvs(1, 5), int)
    assert bsd.rvs(1, 1e30, size=20, rng=1).min() > 1e27
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_scipy_fit_and_make_distribution():
    draws = bsd.rvs(0.5, 20, size=400, rng=6)

    def seeded(func, bounds, **options):
        return differential_evolution(func, bounds, seed=1, **options)

    fit = stats.fit(bsd, draws, {"alpha": (0.05, 5), "beta": (1, 100)}, optimizer=seeded)
    assert_allclose(fit.params[:2], [0.5, 20], rtol=0.1)
    if tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 16):
        modern = stats.make_distribution(bsd)(alpha=0.5, beta=1000.0)
        assert_allclose(modern.mean(), 1124.5, rtol=1e-9)
