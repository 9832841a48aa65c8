"""Warnings for predictions that are right, but that a reader would take for something else."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Flags, Integers, quiet
from ...data.new_rows import NewRows
from ...distribution import moments
from ...distribution.mixture import chance_of_failing
from ...fit.record import Fit
from ...likelihood.observations import Observations
from .quantities import PROBABILITIES, SHARES, Quantity

# Means are costly, so a check looks at this many of the rows.
_CHECKED_ROWS = 16
# A mean rests on the unseen tail if the time beyond the data makes up this fraction of it.
_MUCH_OF_MEAN = 0.2
_MEANS = ("mean", "restricted_mean")
_SCALES = ("scale", "linear")


def warn_of_misreading(
    fit: Fit, new: NewRows, quantity: Quantity, averaged: bool = False, contrast: str | None = None
) -> bool:
    """Warn of whatever could mislead in a prediction, and return whether anything could.

    The rows may be ``averaged``, and be one side of a ``contrast``: "difference" or "ratio".
    """
    if not new.complete.any():
        return False
    warn_of_common_entry(fit, new.rows, quantity, contrast is not None)
    if fit.edge is None and quantity.which != "mean":
        return False
    rows = new.rows if new.complete.all() else new.rows.take(new.complete)
    if rests_on_zeros(fit, rows, quantity, averaged, contrast):
        warn(OF_ZEROS, ValueWarning)
        return True
    within_data = quantity.which in (*PROBABILITIES, "pdf", "restricted_mean", *SHARES) and np.all(
        quantity.points <= fit.sample.tally.largest
    )
    if within_data:
        return False
    if warn_of_endless_rows(fit, rows):
        return True
    if quantity.which != "mean":
        return False
    return warn_of_unseen_tail(fit, rows, quantity.main, averaged)


def warn_of_common_entry(fit: Fit, rows: Observations, quantity: Quantity, is_effect: bool) -> None:
    """Warn of a mean or an effect that counts values which no fitted row could have had."""
    entry = fit.sample.tally.common_entry
    matters = quantity.which in _MEANS or (is_effect and quantity.which not in _SCALES)
    if entry and matters and rows.entry is None:
        entry = rows.recording.time(entry)
        warn(
            f"Every fitted row has entry={entry:.10g}, but this includes the smaller values that "
            f"could not have been seen. For units like the fitted ones, pass entry={entry:.10g}. "
            "To include the others, pass entry=0.",
            ValueWarning,
        )


OF_ZEROS = (
    "The scale runs to 0 in some of these rows, as in a level whose counts are all 0, so this "
    "value only shows where the search stopped. Their mean is 0, so use a difference of means; or "
    "bound it with get_prediction(...).conf_int(method='profile', side='upper')."
)


def rests_on_zeros(
    fit: Fit, rows: Observations, quantity: Quantity, averaged: bool, contrast: str | None
) -> bool:
    """Return whether a value depends on just how small a scale is that runs to 0."""
    vanishing = fit.vanishing_rows(rows)
    # Quantiles are compared before they are rounded down to 0.
    if quantity.which in _SCALES or (contrast and quantity.which == "quantile"):
        return bool(vanishing.any())
    divides_by_zero = contrast == "ratio" and quantity.which in (*_MEANS, "var", "sf")
    return divides_by_zero and bool(vanishing.all() if averaged else vanishing.any())


def warn_of_endless_rows(fit: Fit, rows: Observations, complete: Flags | bool = True) -> bool:
    """Warn if some rows' scale runs to infinity, and return whether it does."""
    if endless := np.count_nonzero(fit.endless_rows(rows) & complete):
        warn(
            f"The scale runs to infinity in {endless:,} of these {len(rows):,} rows, as in a level "
            "without failures, so their values only show where the search stopped. The data give a "
            "bound: use get_prediction(...).conf_int(method='profile', side='lower').",
            ValueWarning,
        )
    return bool(endless)


def _spread(places: Integers) -> Integers:
    """Return a few of some places, with the first and the last."""
    return np.unique(places[np.linspace(0, len(places) - 1, _CHECKED_ROWS).astype(np.intp)])


def warn_of_unseen_tail(fit: Fit, rows: Observations, main: bool, averaged: bool = True) -> bool:
    """Warn if much of a mean lies beyond the longest time that any unit was watched."""
    tally = fit.sample.tally
    if not tally.running + tally.cut_off:
        return False
    by_scale = np.argsort(np.broadcast_to(fit.law(rows).log_scale, len(rows)))
    law = fit.law(rows.take(_spread(by_scale)))
    law, end = law.main if main else law, rows.recording.end(tally.largest)
    if np.any(chance_of_failing(law) < 1) or np.any(law.entry >= end):
        return False
    with quiet():
        # E[S] - E[min(S, end)] = P(S >= end) * E[S - end | S >= end]
        beyond = np.exp(law.log_at_least(end) + moments.log_moment(replace(law, entry=end), 1))
        means = moments.mean(law)
        # The longest-lived row would count for far more than its part of a large average.
        typical = slice(1, -1) if len(rows) > _CHECKED_ROWS else slice(None)
        fraction = beyond[typical].sum() / means[typical].sum() if averaged else max(beyond / means)
    if is_unseen := bool(fraction > _MUCH_OF_MEAN):
        longest = rows.recording.time(tally.largest)
        part = "About" if averaged or len(rows) == 1 else "In some rows, up to"
        warn(
            f"{part} {fraction:.0%} of this mean comes from time beyond the longest in the "
            f"data, {longest:,.10g}, so it rests on the family's tail. The data say more of a "
            f"quantile, or of which='restricted_mean' with y_values={longest:.10g}.",
            ValueWarning,
        )
    return is_unseen
