"""How well a fit predicts rows that it has not seen."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import LOG_HALF, Floats, Integers, quiet
from .._utils.randomness import Seed
from ..data.alignment import Labelled, labelled
from ..data.new_rows import NewRows
from ..distribution import moments
from ..distribution.mixture import chance_of_failing
from ..fit.record import Fit
from ..likelihood.observations import Observations
from . import residuals

# Equal rows can differ in the last digits of a matrix product, so logs are compared to this many.
_DECIMALS = 11


# Harrell's concordance, for weighted rows of every kind, in n log n time.


def concordance(rows: Observations, predicted: Floats) -> float:
    """Return the fraction of comparable pairs of units whose lives are in the predicted order.

    A pair is comparable if one unit surely failed before the other, and the other had entered
    by then. A tie of predictions counts as half. Without any such pair the result is NaN.
    """
    ranks = np.unique(predicted, return_inverse=True)[1]
    # Each unit is a failure at its top. It outlived those before its least value, less those
    # before its entry. Where times tie, the comparisons come first.
    count, weights = len(rows), rows.counts
    times = np.r_[rows.least, np.zeros(count) + rows.ages, rows.most]
    order = np.argsort(times, kind="stable")
    failing = np.r_[np.zeros(2 * count), weights][order]
    outliving = np.r_[weights, -weights, np.zeros(count)][order]
    matters = (failing != 0) | ((outliving != 0) & (times[order] > 0))
    failing, outliving, ranks = (
        failing[matters],
        outliving[matters],
        np.tile(ranks, 3)[order][matters],
    )
    pairs = outliving @ np.cumsum(failing)
    return float(0.5 + _lead(ranks, failing, outliving) / (2 * pairs)) if pairs > 0 else np.nan


def _lead(ranks: Integers, failing: Floats, outliving: Floats) -> float:
    """Add failing[i] * outliving[j] * sign(ranks[j] - ranks[i]) over all i before j.

    Each pair is settled at the highest binary digit in which its ranks differ.
    """
    lead = 0.0
    for digit in reversed(range(int(ranks.max()).bit_length())):
        # Ranks that agree in the higher digits are next to each other, in their order of time.
        begins = np.r_[True, np.diff(ranks >> (digit + 1)) != 0]
        first = np.maximum.accumulate(np.where(begins, np.arange(len(ranks)), 0))
        high = (ranks >> digit) % 2 == 1
        for sign, later in ((1, high), (-1, ~high)):
            earlier = np.r_[0, np.cumsum(failing * ~later)]
            lead += sign * (outliving * later) @ (earlier[:-1] - earlier[first])
        regrouped = np.r_[np.flatnonzero(~high), np.flatnonzero(high)]
        ranks, failing, outliving = ranks[regrouped], failing[regrouped], outliving[regrouped]
    return lead


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The outcome of ``evaluate``. A row without a response has NaN, and is in no total.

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
