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
# A mean per exposure is no rate if it differs by this factor from that at the typical exposure.
_SAME_RATE = 1.25
# The data hide their tail if this fraction of the units were stopped, or seen through a cutoff.
_MANY_STOPPED = 0.1
# A mean rests on that tail if the time beyond the data makes up this fraction of it.
_MUCH_OF_MEAN = 0.2


def warn_of_misreading(fit: Fit, new: NewRows, quantity: Quantity) -> None:
    """Warn of a life without an estimate, or of a mean that is no rate or lies beyond the data."""
    if not new.complete.any() or (fit.edge is None and quantity.which != "mean"):
        return
    rows = new.rows if new.complete.all() else new.rows.take(new.complete)
    within_data = quantity.which in (*PROBABILITIES, "pdf", "restricted_mean", *SHARES) and np.all(
        quantity.points <= fit.sample.tally.largest
    )
    if not within_data and not warn_of_endless_rows(fit, rows) and quantity.which == "mean":
        _warn_of_rate(fit, rows)
        warn_of_unseen_tail(fit, rows, quantity.main)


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
    return places[:: -(-len(places) // _CHECKED_ROWS)]


def _warn_of_rate(fit: Fit, rows: Observations) -> None:
    """Warn of an exposure of 1, or one outside the data's, whose mean is out of proportion."""
    sample, tally = fit.sample, fit.sample.tally
    if (
        not {"exposure", "offset"} & sample.sources.keys()
        or rows.recording.continuous
        or rows.history
    ):
        return
    offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
    unusual = (offset < tally.least_offset) | (offset > tally.most_offset)
    if "exposure" in sample.sources and not offset.any():
        unusual[:] = True
    if not unusual.any():
        return
    chosen, typical = _spread(np.flatnonzero(unusual)), tally.total_offset / tally.units
    asked, offset = rows.take(chosen), offset[chosen]
    usual = replace(asked, offset=np.full(len(asked), typical))
    with quiet():
        means = [moments.mean(fit.law(each).main) for each in (asked, usual)]
        gaps = np.nan_to_num(np.abs(np.log(means[0] / means[1]) - (offset - typical)))
    if gaps.max() > np.log(_SAME_RATE):
        name = "exposure" if "exposure" in sample.sources else "exp(offset)"
        here, fitted = np.exp([offset[gaps.argmax()], typical])
        warn(
            f"{name} is {here:.4g} here, and about {fitted:.4g} in the data. It multiplies the "
            "scale of T, and the mean is not proportional to it, so this mean is no rate. For a "
            "rate, predict at a real exposure and divide by it.",
            ValueWarning,
        )


def warn_of_unseen_tail(fit: Fit, rows: Observations, main: bool) -> None:
    """Warn if much of these rows' mean lies beyond the longest time that any unit was watched."""
    tally = fit.sample.tally
    if tally.running + tally.cut_off < _MANY_STOPPED * tally.units:
        return
    law = fit.law(rows.take(_spread(np.arange(len(rows)))))
    law, end = law.main if main else law, rows.recording.end(tally.largest)
    if np.any(chance_of_failing(law) < 1) or np.any(law.entry >= end):
        return
    with quiet():
        # E[S] - E[min(S, end)] = P(S >= end) * E[S - end | S >= end]
        beyond = np.exp(law.log_at_least(end) + moments.log_moment(replace(law, entry=end), 1))
        fraction = beyond.sum() / moments.mean(law).sum()
    if fraction > _MUCH_OF_MEAN:
        longest = rows.recording.time(tally.largest)
        warn(
            f"About {fraction:.0%} of this mean comes from time beyond the longest in the "
            f"data, {longest:,.10g}, so it rests on the family's tail. The data say more of a "
            f"quantile, or of which='restricted_mean' with y_values={longest:.10g}.",
            ValueWarning,
        )
