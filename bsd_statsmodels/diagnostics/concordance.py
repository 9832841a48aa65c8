"""Harrell's concordance, for weighted rows of every kind, in n log n time."""

import numpy as np

from .._utils.arrays import Floats, Integers
from ..likelihood.observations import Observations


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
