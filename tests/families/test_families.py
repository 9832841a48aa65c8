"""Interval probabilities and their derivatives, against mpmath, on every route."""

import mpmath as mp
import numpy as np
import oracle
import pytest
from family_cases import CASES, IDS
from numpy.testing import assert_allclose

from bsd_statsmodels.families import jets
from bsd_statsmodels.families.gamma import Gamma
from bsd_statsmodels.families.interval import Intervals, log_interval, tail_table


def errors(family, shapes, scale, low, high):
    """Return the relative errors of the value, gradient and Hessian of one row."""
    k = 1 + len(shapes)
    with np.errstate(all="ignore"):
        width = np.log1p((high - low + 1) / np.float64(low))
        start = np.log(low / scale)
        ends = np.array([[start], [start + width if low else np.log((high + 1) / scale)]])
        jet = log_interval(
            family, Intervals(ends, np.array([width]), tuple(map(np.float64, shapes))), k
        )
    value, gradient, hessian = oracle.derivatives(
        lambda m, *logs: oracle.log_interval(
            family.name,
            low,
            high,
            mp.log(scale) + m,
            *(s * mp.exp(v) for s, v in zip(shapes, logs, strict=True)),
        ),
        np.zeros(k),
    )
    second = np.array([hessian[pair] for pair in jets.pairs(k)])
    return (
        abs(jet.value[0] - value) / max(abs(value), 1),
        np.max(np.abs(jet.slopes[:, 0] - gradient) / np.maximum(np.abs(gradient), 1)),
        np.max(np.abs(jet.curvatures[:, 0] - second) / np.maximum(np.abs(second), 1)),
    )


@pytest.mark.parametrize(("family", "shapes"), CASES, ids=IDS)
@pytest.mark.parametrize("scale", [3.3, 700.2, 1e9 + 0.25])
@pytest.mark.slow
def test_rows_match_high_precision(family, shapes, scale):
    rows = [(0, 0), (1, 1), (0, 4), (int(scale), int(scale))]
    for log_p, upper in [(-900, False), (-9, False), (-1, True), (-30, True), (-2e4, True)]:
        with np.errstate(all="ignore"):
            t = scale * np.exp(family.quantile(np.array([float(log_p)]), upper, shapes)[0])
        k = int(min(t, 1e15))
        rows += [(k, k), (k, np.inf) if log_p != -9 else (k, 3 * k)]
    for low, high in rows:
        value, gradient, hessian = errors(family, shapes, scale, low, high)
        assert value < 1e-10, (low, high)
        assert max(gradient, hessian) < 1e-7, (low, high)


@pytest.mark.parametrize(("family", "shapes"), CASES, ids=IDS)
@pytest.mark.parametrize("upper", [False, True])
def test_quantile_inverts_the_tail(family, shapes, upper):
    log_p = np.array([-1e-12, -0.1, np.log(0.5), -3, -50, -800, -5000])
    with np.errstate(all="ignore"):
        y = family.quantile(log_p, upper, shapes)
    for target, at in zip(log_p, y, strict=True):
        if abs(at) < 1e3:
            with mp.workdps(60):
                tail = oracle.tails(family.name, mp.exp(mp.mpf(at)), 0, *map(mp.mpf, shapes))
                assert float(mp.log(tail[upper])) == pytest.approx(target, rel=1e-9)


@pytest.mark.parametrize(("family", "shapes"), CASES[9:], ids=IDS[9:])
def test_many_rows_at_once_equal_few(family, shapes):
    """Many rows take their tails from a table, and few from the functions that are tested above."""
    rng, shapes = np.random.default_rng(0), tuple(map(np.array, shapes))
    with np.errstate(all="ignore"):
        low = family.quantile(np.log(rng.random(5000)), False, shapes)
        width = np.where(rng.random(5000) < 0.1, np.inf, np.exp(rng.uniform(-5, 1, 5000)))
        intervals, directions = (
            Intervals(np.array([low, low + width]), width, shapes),
            len(shapes) + 1,
        )
        before = tail_table.cache_info().misses
        many = log_interval(family, intervals, directions)[:1000]
        few = log_interval(family, intervals.take(np.arange(1000)), directions)
    assert tail_table.cache_info().misses == before + 1
    assert_allclose(many.value, few.value, rtol=1e-10, atol=1e-11)
    assert_allclose(many.terms, few.terms, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("shape", [0.25, 1, 3.7, 40])
def test_the_gamma_series_against_mpmath(shape):
    y = np.linspace(-8, 1.19, 200)
    upper, jet = Gamma().small_tail(y, (np.array(shape),), 2)
    for i in (0, 120, 170, 199):

        def log_tail(log_scale, log_shape, i=i):
            x = mp.exp(y[i] - log_scale)
            ends = (x, mp.inf) if upper[i] else (0, x)
            return mp.log(mp.gammainc(mp.exp(log_shape), *ends, regularized=True))

        orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
        with mp.workdps(30):
            expected = [float(mp.diff(log_tail, (0, mp.log(shape)), n)) for n in orders]
        assert_allclose(jet.terms[:, i], expected, rtol=1e-11, atol=1e-12 * shape**2)
