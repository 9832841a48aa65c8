"""Too many zeros, or too much scatter? Each is what was observed over what the fit expects.

    zeros        sum of [S = 0] / sum of P(S = 0)
    dispersion   sum of (S - mean) ** 2 / variance, over its degrees of freedom: Pearson's

A censored row counts with its expectation, given the interval that it lies in.
"""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Floats, quiet
from ..distribution import moments, rough_moments
from ..distribution.law import Law
from ..fit.record import Fit
from ..likelihood.observations import Observations
from .residuals import has_deviance, residuals, within


def zeros(law: Law, rows: Observations) -> Floats:
    """Return the ratio of zeros; a batch of replicates gives one each."""

    def chance(law: Law) -> Floats:
        return np.exp(law.log_cdf(np.zeros(())))

    censored = ~rows.exact & (rows.least == 0)
    seen = 1.0 * (rows.top == 0)
    if censored.any():
        seen[censored] = chance(within(law, rows, censored))
    with quiet():
        return np.asarray(seen @ rows.counts / (chance(law) @ rows.counts))


def _exact_moments(law: Law) -> tuple[Floats, Floats]:
    return moments.mean(law), moments.variance(law)


def dispersion(
    law: Law,
    rows: Observations,
    moments_of: Callable[[Law], tuple[Floats, Floats]] = _exact_moments,
) -> Floats:
    """Return the mean square of the Pearson residuals, likewise."""
    (mean, variance), censored = moments_of(law), ~rows.exact
    centre, hidden = np.array(rows.lower), np.zeros(rows.lower.shape)
    if censored.any():
        centre[censored], hidden[censored] = moments_of(within(law, rows, censored))
    with quiet():
        squares = np.where(variance > 0, ((centre - mean) ** 2 + hidden) / variance, 0)
        return np.asarray(squares @ rows.counts / rows.counts.sum())


def rough_dispersion(law: Law, rows: Observations) -> Floats:
    """Return the same to the few digits that a rank among replicates needs."""
    return dispersion(law, rows, rough_moments.mean_and_variance)


def require_meaning(fit: Fit, statistic: str) -> None:
    """Refuse a ratio that the model cannot miss, or that does not exist."""
    law = fit.law()
    if statistic == "zeros" and fit.layout.truncation:
        raise ValueError("A hurdle fits the number of zeros exactly, so there is nothing to test.")
    if statistic == "zeros" and np.all(law.log_cdf(np.zeros(())) == -np.inf):
        raise ValueError(
            "statistic='zeros' needs rows that can be 0, and these cannot: by their entry, their "
            "rounding or their resolution of 0. Use statistic='distance'."
        )
    finite = law.has_moment(2) | (law.room < np.inf)
    endless = law.as_new.log_atom(np.inf) > -np.inf
    if statistic == "dispersion" and np.any(endless | ~finite):
        raise ValueError(
            "statistic='dispersion' needs a variance, and this fit has none: its tail is too "
            "heavy, or a cure or a fatigue limit lets some units never fail. "
            "Use statistic='distance'."
        )


def glm_figures(fit: Fit) -> dict[str, float]:
    """Return a count model's Pearson chi-square and deviance, where they have a meaning."""
    sample, rows = fit.sample, fit.sample.stored
    if fit.glm_figures is None and rows is not None:
        fit.glm_figures, df = {}, sample.tally.units - fit.layout.estimated
        is_plain = rows.exact.all() and not (sample.tally.groups or sample.is_survey)
        if fit.layout.family.is_count and is_plain and fit.is_supremum and df > 0:
            law = fit.law()
            pearson = float(dispersion(law, rows)) * sample.tally.units
            fit.glm_figures["Pearson chi2/df"] = pearson / df
            if has_deviance(law, rows):
                squares = residuals("deviance", law, rows, np.empty(0)) ** 2
                fit.glm_figures["Deviance"] = float(rows.counts @ squares)
    return fit.glm_figures or {}
