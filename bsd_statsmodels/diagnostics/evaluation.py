"""How well a fit predicts rows that it has not seen."""

from dataclasses import dataclass

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import LOG_HALF, Floats, quiet
from .._utils.randomness import Seed
from ..data.alignment import Labelled, labelled
from ..data.new_rows import NewRows
from ..distribution import moments
from ..distribution.mixture import chance_of_failing
from ..fit.record import Fit
from . import residuals
from .concordance import concordance

# Equal rows can differ in the last digits of a matrix product, so logs are compared to this many.
_DECIMALS = 11


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The outcome of ``evaluate``. A row that misses a value has NaN, and is in no total.

    Attributes
    ----------
    llf : float
        The log-likelihood of the rows, at the fitted parameters. Higher is better.
    loglikeobs : Series or ndarray
        Each row's part of it, times the row's weight.
    resid_quantile : Series or ndarray
        The randomized quantile residuals, which are N(0, 1) if the fit holds for these rows.
    concordance : float
        Harrell's: the fraction of pairs of units whose lives are in the order of their fitted
        medians, among those whose order is known. Chance gives 0.5. If a cure share makes some
        medians infinite, the order is that of the mean lives up to the longest time fitted.
    nobs : float
        The number of units.
    """

    llf: float
    loglikeobs: Labelled
    resid_quantile: Labelled
    concordance: float
    nobs: float

    def __repr__(self) -> str:
        figures = f"llf={self.llf:.6g}, concordance={self.concordance:.4g}, nobs={self.nobs:g}"
        return f"Evaluation({figures})"


def evaluate(fit: Fit, new: NewRows, rng: Seed) -> Evaluation:
    """Compute ``results.evaluate`` from the complete rows."""
    rows, law = new.rows, fit.sample.law_given_data(fit.params, new.rows)
    if missing := np.sum(~new.complete):
        warn(
            f"{missing:,} of {new.complete.size:,} rows miss a value, and are left out of llf. "
            "Compare it between models only on the same rows.",
            ValueWarning,
        )

    def by_row(values: Floats) -> Labelled:
        out = np.full(new.complete.size, np.nan)
        out[new.complete] = values
        return labelled(out, new.index)

    with quiet():
        each = law.log_between(rows.lower, rows.width)
        if law.recording.continuous:
            each = np.where(rows.exact & (rows.lower > 0), law.log_density(rows.lower), each)
        loglikes = np.where(rows.counts > 0, rows.counts * each, 0.0)
    as_new = law.as_new
    lives = as_new.log_time(np.array(LOG_HALF), True)
    if np.any(chance_of_failing(as_new) <= 0.5):  # infinite medians would all tie
        lives = moments.log_restricted_mean(as_new, np.array(fit.sample.tally.largest))
    return Evaluation(
        llf=float(loglikes.sum()),
        loglikeobs=by_row(loglikes),
        resid_quantile=by_row(residuals.normal_scores(law, rows, residuals.draws(rows, rng))),
        concordance=concordance(rows.with_ties(), lives.round(_DECIMALS)),
        nobs=float(rows.counts.sum()),
    )
