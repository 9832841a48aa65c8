"""Interval probabilities and their derivatives, against mpmath, on every route."""

import mpmath as mp
import numpy as np
import oracle
import pytest

from bsd_statsmodels.families import jets
from bsd_statsmodels.families.bs import BirnbaumSaunders
from bsd_statsmodels.families.gamma import Gamma
from bsd_statsmodels.families.interval import log_interval
from bsd_statsmodels.families.lognormal import LogNormal
from bsd_statsmodels.families.logpe import LogPE
from bsd_statsmodels.families.logt import LogT
from bsd_statsmodels.families.weibull import Weibull

CASES = [
    (BirnbaumSaunders(), (0.05,)),
    (BirnbaumSaunders(), (0.5,)),
    (BirnbaumSaunders(), (20.0,)),
    (LogNormal(), (0.1,)),
    (LogNormal(), (3.0,)),
    (Weibull(), (0.4,)),
    (Weibull(), (8.0,)),
    (Gamma(), (0.05,)),
    (Gamma(), (2.3,)),
    (Gamma(), (400.5,)),
    (LogT(), (0.3, 1.2)),
    (LogT(), (0.1, 90.0)),
    (LogPE(), (0.5, 1.05)),
    (LogPE(), (1.5, 1.7)),
    (LogPE(), (0.3, 3.9)),
]
IDS = [f"{family.name}{shapes}" for family, shapes in CASES]


def errors(family, shapes, scale, low, high):
    """Return the relative errors of the value, gradient and Hessian of one row."""
    k = 1 + len(shapes)
    with np.errstate(all="ignore"):
        width = np.log1p((high - low + 1) / np.float64(low))
        start = np.log(low / scale)
        ends = np.array([[start], [start + width if low else np.log((high + 1) / scale)]])
        jet = log_interval(family, ends, np.array([width]), tuple(map(np.float64, shapes)), k)[:, 0]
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
    second = np.array([hessian[pair] for pair in jets.PAIRS[k]])
    return (
        abs(jet[0] - value) / max(abs(value), 1),
        np.max(np.abs(jet[1 : 1 + k] - gradient) / np.maximum(np.abs(gradient), 1)),
        np.max(np.abs(jet[1 + k :] - second) / np.maximum(np.abs(second), 1)),
    )


@pytest.mark.parametrize(("family", "shapes"), CASES, ids=IDS)
@pytest.mark.parametrize("scale", [3.3, 700.2, 1e9 + 0.25])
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
