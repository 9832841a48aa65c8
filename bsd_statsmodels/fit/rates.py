"""Refuse an offset that may be meant as a rate, where it would not be one.

An offset shifts the log scale of T. Rounding T down takes about a half off a large count, and
nearly all of one whose scale is below 1. So a small count's mean does not follow exp(offset).
"""

import numpy as np

from .._utils.alerts import TwoReadingsError
from .._utils.arrays import quiet
from ..data import pairs
from ..distribution import moments
from ..likelihood.observations import Observations
from .record import Fit

# The readings disagree if the log of the mean per exp(offset) has this standard deviation.
_DISAGREE = 0.05
# Means are costly, so a fit is judged by this many quantiles of the offset, in this many rows.
_QUANTILES, _ROWS = 8, 2000
# Rounding takes under 5% off such a mean, however a covariate may cancel the offset.
_LARGE_COUNT = 10


def require_one_reading(fit: Fit, rows: Observations) -> None:
    """Refuse the fitted rows, or a weighted sample of them, if their mean follows no one rate."""
    sample, layout = fit.sample, fit.layout
    is_count = not (sample.tally.running or rows.history or layout.recording.continuous)
    is_open = layout.acts_on == "scale" and not sample.states_scale
    if rows.offset is None or not (is_count and is_open and fit.is_supremum):
        return
    some = np.arange(0, len(rows), len(rows) // _ROWS + 1)
    some = some[np.argsort(rows.offset[some])]
    weights = np.cumsum(rows.counts[some])
    middles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    chosen = some[np.searchsorted(weights, middles * weights[-1])]
    law = fit.law(rows.take(chosen)).as_new
    law, excess = law.of(law.model.base), rows.offset[chosen] - rows.offset[chosen].mean()
    with quiet():
        own, typical = (moments.log_moment(each, 1) for each in (law, law.shifted(-excess)))
        gaps = np.nan_to_num(own - typical - excess)
    if gaps.std() > _DISAGREE and own.min() < np.log(_LARGE_COUNT):
        can = all(pairs.go_together(pairs.BY_MEAN, each) for each in sample.features)
        raise TwoReadingsError(
            "These counts are so small that an offset on the log of the scale is not one on the "
            f"log of the mean: their rate varies with it, by {np.expm1(np.ptp(gaps)):.0%}. "
            + "For a rate, as in Poisson regression, write parametrization='mean'. " * can
            + "To shift the scale, write parametrization='scale'."
        )
