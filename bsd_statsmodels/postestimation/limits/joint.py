"""Tests of several hypotheses at once, as F tests that agree with the limits.

The q hypotheses are turned into independent ones, each with its own t and df. As in lmerTest, the
pooled df are those of an F with the same mean. With n the df times the factor by which the variance
exceeds that of maximum likelihood, all three statistics give the exact F of the linear model:

    Wald: mean of t ** 2        ratio: (exp(LR / n) - 1) df / q        score: S / (n + S) df / q
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.linalg import orth

from ..._utils.arrays import Floats, quiet
from ...fit.covariance import quadratic_form
from ...fit.record import Fit
from . import inference
from .choosing import allowance_of
from .pivots import Pivots

# A variance that is this fraction of another is rounding error.
_NO_VARIANCE = 1e-12
# A direction this short is rounding error.
_NO_DIRECTION = 1e-6
# With no more df than this, an F has no mean.
_FEWEST = 2.0


class FTest(NamedTuple):
    """An F, with the df of its numerator and its denominator."""

    statistic: float
    df_num: int
    df: float

    @property
    def pvalue(self) -> float:
        """Its upper tail, which is a chi-square's if ``df`` is infinite."""
        if self.df == np.inf:
            return float(stats.chi2.sf(self.statistic * self.df_num, self.df_num))
        return float(stats.f.sf(*self))


def _independent(fit: Fit, matrix: Floats) -> Floats:
    """Return combinations of the hypotheses that are independent, however those were written."""
    own, model = allowance_of(fit), quadratic_form(matrix, fit.held_cov(robust=False))
    if not own.cov.size:
        cov = quadratic_form(matrix, fit.held_cov())
    else:
        slopes = fit.layout.link_slopes(own.probes[0])
        cov = quadratic_form(slopes.transposed(matrix), own.cov + own.paths.T @ own.paths)
    errors = np.sqrt(np.abs(cov.diagonal()))
    errors[errors == 0] = 1
    variances, axes = np.linalg.eigh(cov / np.outer(errors, errors))
    distinct = variances > _NO_VARIANCE * variances.max(initial=0)
    white = (axes[:, distinct] / np.sqrt(variances[distinct])).T / errors
    return np.asarray(np.linalg.eigh(white @ model @ white.T)[1].T @ white)


def _errors(fit: Fit, matrix: Floats) -> Floats:
    return np.asarray(np.sqrt(np.abs(quadratic_form(matrix, fit.held_cov()).diagonal())))


def _pooled(each: Pivots) -> float:
    df = np.broadcast_to(each.df, each.estimate.shape)
    if df.min() == df.max():
        return float(df[0])
    if df.min() <= _FEWEST:
        return _FEWEST
    return float(_FEWEST + 1 / np.mean(1 / (df - _FEWEST)))


def wald(fit: Fit, matrix: Floats, values: Floats) -> FTest:
    """Test that ``matrix @ params == values``."""
    turn = _independent(fit, matrix)
    if len(matrix) == 1:  # so that a single parameter is still seen to be one
        turn = np.ones((1, 1))
    lines, nulls, count = turn @ matrix, turn @ values, len(turn)
    each = inference.of_combinations(fit, lines, _errors(fit, lines))
    with quiet():
        tails = special.ndtr(-np.abs(each.scores(nulls)))
        direct = ((nulls - each.estimate) / each.se - each.bias) / each.factor
        t = np.where(tails > 0, stats.t.isf(tails, each.df), direct)
    statistic = float(np.mean(t**2))
    if allowance_of(fit).leverage is None or count == 1:
        return FTest(statistic, count, _pooled(each))
    # A sandwich estimates every covariance too, as in Hotelling's test.
    df = float(np.mean(each.df))
    left = max(df - count + 1, 1)
    return FTest(statistic * left / df, count, left)


def _df_and_inflation(fit: Fit, matrix: Floats | None) -> tuple[float, float]:
    """Return the df of a hypothesis, and how much more variance it has than the fit's own.

    One about a single shape, or about a whole component, keeps its chi-square.
    """
    if matrix is None or matrix[:, fit.layout.single & ~fit.layout.fixed].any():
        return np.inf, 1.0
    own = allowance_of(fit)
    if not own.cov.size or not (lines := _independent(fit, matrix) @ matrix).size:
        return own.df, 1.0
    each = inference.in_closed_form(fit, lines, _errors(fit, lines))
    return _pooled(each), float(1 / np.mean(np.power(each.factor, -2.0)))


def ratio(fit: Fit, matrix: Floats | None, statistic: float, count: int) -> FTest:
    """Refer a likelihood ratio to F, given the larger fit and what the smaller holds still."""
    df, inflation = _df_and_inflation(fit, matrix)
    with quiet():
        stretch = special.exprel(statistic / (df * inflation)) if df < np.inf else 1
    return FTest(statistic / (inflation * count) * stretch, count, df)


def score(fit: Fit, matrix: Floats, statistic: float, count: int) -> FTest:
    """Do the same for a score statistic, with the observed information."""
    df, inflation = _df_and_inflation(fit, matrix)
    return FTest(statistic / (count * (inflation + statistic / df)), count, df)


def of_all_covariates(fit: Fit) -> Floats:
    """Return the hypothesis that no covariate has an effect."""
    layout = fit.layout
    # What is left of the coefficients' directions, less the constants and what is constrained.
    levels = [own.with_value(np.zeros(layout.size), 1.0) for own in layout.regressions]
    varied = fit.free_axes() * ~layout.single[:, None]
    varied -= np.transpose(levels) @ (np.array(levels) @ varied)
    return np.asarray(orth(varied, _NO_DIRECTION).T @ layout.from_linear)
