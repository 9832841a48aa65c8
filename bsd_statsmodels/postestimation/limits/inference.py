"""From any quantity of a fit to its degrees of freedom, limits and p-value.

A quantity has the value c and, given the scatter, the standard error s. Both move with the scatter,
whose estimate is itself uncertain. With their slopes c' and (log s)' along its independent axes:

    variance = s ** 2 + |c'| ** 2        df = 1 / (2 |(log s)'| ** 2)

For a coefficient c' is near 0, and this is the t of Satterthwaite (1946). For a quantile, c' and
(log s)' point the same way, which gives the noncentral t of a tolerance bound.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from ..._utils.arrays import Floats, Numbers, quiet
from ...fit.allowance import NUDGE, Allowance
from ...fit.record import Fit
from ...likelihood.component import Gradient
from .choosing import allowance_of
from .pivots import Pivots

# A variance that is this fraction of another is rounding error.
_NO_VARIANCE = 1e-12

#: Some quantities at one of a fit's :func:`probes`: their values, and their gradients. Those of a
#: table come a column at a time, and those of a list in as many parts as suits.
Probed = tuple[Floats, Iterable[Gradient]]


def probes(fit: Fit) -> list[Fit]:
    """Return the fits at which :func:`pivots` needs a quantity; for a large sample, none."""
    allowance = allowance_of(fit)
    if allowance.probes is None or allowance.on_bound is None:
        return []
    return [replace(fit, params=own, on_bound=allowance.on_bound) for own in allowance.probes]


def pivots(allowance: Allowance, estimate: Floats, se: Floats, probed: Sequence[Probed]) -> Pivots:
    """Return the pivots of some estimates, given the same quantities at each probe."""
    if not probed or not estimate.size:
        return Pivots(estimate, se, allowance.df)
    with quiet():
        parts = [_moments(allowance, own) for own in zip(*(g for _, g in probed), strict=True)]
        variance, of_log_error, shared = (
            np.concatenate(each).reshape(estimate.shape[::-1]).T
            for each in zip(*parts, strict=True)
        )
        bias, factor = (probed[0][0] - estimate) / se, np.sqrt(variance) / se
        slant = np.nan_to_num(shared / np.sqrt(variance * of_log_error))
        # A mean may be infinite at the centre, and a chance certain.
        known = np.isfinite(bias + factor + of_log_error) & (factor > 0)
        own = 1 / (2 * of_log_error), bias, factor, slant
    plain = allowance.df, 0.0, 1.0, 0.0
    return Pivots(estimate, se, *(np.where(known, *pair) for pair in zip(own, plain, strict=True)))


def of_list(
    fit: Fit, estimates: Floats, cov: Floats, probed: Sequence[Sequence[tuple[Numbers, Floats]]]
) -> Pivots:
    """Return the same, given for each estimate its value and its gradient at each probe."""
    by_probe = (map(np.array, zip(*own, strict=True)) for own in zip(*probed, strict=True))
    each = [(values, [Gradient(gradients)]) for values, gradients in by_probe]
    with quiet():
        return pivots(allowance_of(fit), estimates, np.sqrt(cov.diagonal()), each)


def _variances(gradient: Gradient, cov: Floats) -> Floats:
    variances = np.sum(gradient.params @ cov * gradient.params, axis=1)
    if (effects := gradient.effects) is not None:
        variances += effects.multiply(effects) @ np.ones(effects.shape[1])
    return np.asarray(variances)


def _moments(allowance: Allowance, gradients: Sequence[Gradient]) -> tuple[Floats, Floats, Floats]:
    """Return each quantity's variance, that of the log of its error, and their covariance."""
    cov, (centre, *nudged) = allowance.cov, gradients
    assert cov is not None and allowance.paths is not None and allowance.growth is not None
    given, moves = _variances(centre, cov), allowance.paths @ centre.params.T
    later = [
        _variances(own, cov + NUDGE * growth)
        for own, growth in zip(nudged, allowance.growth, strict=True)
    ]
    widens = (np.reshape(later, moves.shape) - given) / (2 * NUDGE * given)
    variance = given + np.sum(moves**2, axis=0)
    widens[:, given <= _NO_VARIANCE * variance] = 0
    return variance, np.sum(widens**2, axis=0), np.sum(moves * widens, axis=0)


def _combinations(own: Fit, matrix: Floats) -> tuple[Floats, list[Gradient]]:
    return matrix @ own.params, [Gradient(matrix * own.layout.link_slopes(own.params))]


def of_combinations(fit: Fit, matrix: Floats, se: Floats) -> Pivots:
    """Return the pivots of ``matrix @ params``."""
    probed = [_combinations(own, matrix) for own in probes(fit)]
    return pivots(allowance_of(fit), matrix @ fit.params, se, probed)


def of_parameters(fit: Fit) -> Pivots:
    """Return the pivots of ``params``."""
    with quiet():
        return of_combinations(fit, np.eye(len(fit.params)), np.sqrt(fit.cov.diagonal()))


def f_pvalue(statistic: float, count: float, df: float) -> float:
    """Return the upper tail of F, which is a chi-square's if ``df`` is infinite."""
    if df == np.inf:
        return float(stats.chi2.sf(statistic * count, count))
    return float(stats.f.sf(statistic, count, df))
