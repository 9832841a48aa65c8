"""Means that could be taken for something else: those of truncated rows, and of unseen tails."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import TwoReadingsError, warn
from ..._utils.arrays import Integers, quiet
from ...data.new_rows import NewRows
from ...data.sample import Sample
from ...distribution import moments
from ...distribution.mixture import chance_of_failing, part_of
from ...fit.record import Fit
from ...likelihood.observations import Observations
from .quantities import SHARES, Quantity

# Means are costly, so a check looks at this many of the rows.
_CHECKED_ROWS = 16
# A mean rests on the unseen tail if the time beyond the data makes up this fraction of it.
_MUCH_OF_MEAN = 0.2
MOMENTS = ("mean", "var", "restricted_mean")
_OF_PARAMETERS = ("scale", "linear", *SHARES)


def with_common_entry(
    sample: Sample, new: NewRows, quantity: Quantity, of_fitted: bool, is_summary: bool = False
) -> NewRows:
    """Give the fitted rows an entry that they all share, and ask new rows for theirs.

    That applies to moments, and to whatever ``is_summary``: an average of the fitted rows, or a
    contrast. Other predictions are for a new unit.
    """
    entry, which = sample.tally.common_entry, quantity.which
    matters = which in MOMENTS or (is_summary and which not in _OF_PARAMETERS)
    if not (entry and matters) or new.rows.entry is not None:
        return new
    if of_fitted:
        return replace(new, rows=replace(new.rows, entry=np.full(len(new.rows), entry)))
    written = f"entry={new.rows.recording.time(entry):.10g}"
    raise TwoReadingsError(
        f"Every fitted row has {written}. For units like those, pass {written}. To include the "
        "smaller values, which could not have been seen, pass entry=0."
    )


def warn_of_misreading(fit: Fit, new: NewRows, quantity: Quantity, averaged: bool = False) -> bool:
    """Warn if the data say little of a mean, and return whether that is so."""
    if quantity.which != "mean" or not (new.complete.any() and fit.converged):
        return False
    rows = new.rows if new.complete.all() else new.rows.take(new.complete)
    return _warn_of_unseen_tail(fit, rows, quantity.part, averaged)


def _spread(places: Integers) -> Integers:
    """Return a few of some places, with the first and the last."""
    return np.unique(places[np.linspace(0, len(places) - 1, _CHECKED_ROWS).astype(np.intp)])


def _warn_of_unseen_tail(fit: Fit, rows: Observations, part: str, averaged: bool) -> bool:
    """Warn if much of a mean lies beyond the longest time that any unit was watched."""
    tally = fit.sample.tally
    if not tally.running + tally.cut_off:
        return False
    by_scale = np.argsort(np.broadcast_to(fit.law(rows).log_scale, len(rows)))
    law = fit.law(rows.take(_spread(by_scale)))
    law, end = part_of(law, part), rows.recording.end(tally.largest)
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
