"""The tables behind the rootogram and the residuals' trend."""

from dataclasses import replace
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.alerts import check_count
from .._utils.arrays import Floats, weighted_median
from .._utils.limits import check_table
from ..data import columns
from ..fit.record import Fit
from ..likelihood.observations import Observations
from . import residuals

# The residuals' trend has groups of at least this many units, and at most this many groups.
_GROUP_UNITS, _MOST_GROUPS = 15, 20
# The fraction of units at each end that the bins leave out, so that an outlier does not set their
# width.
_OUTLYING = 0.002
# Responses that span no more than this get a bin for each value.
_SINGLE_VALUES = 40
# Other bins number 2.5 times the cube root of the units, but at least this many.
_FEWEST_BINS = 8
# More bins than this are too narrow to read.
_MOST_BINS = 30
# The edges of bins of exact times are rounded to this many digits, to be read on an axis.
_EDGE_DIGITS = 3


def rootogram(fit: Fit, bins: int | ArrayLike | None) -> pd.DataFrame:
    """Compute ``results.get_rootogram``."""
    rows = fit.sample.rows
    edges = _edges(rows, bins)
    check_table(len(rows), len(edges), "The rootogram", "Use fewer bins.")
    low, exact = rows.least, rows.exact
    bin_of = np.searchsorted(edges, low[exact], "right") - 1
    observed = np.bincount(bin_of, rows.counts[exact], len(edges)).astype(float)
    expected, ends = np.zeros(len(edges)), np.r_[edges, np.inf]
    for part in rows.blocks():
        expected -= np.diff(part.counts @ np.exp(fit.law(part).column().log_at_least(ends)))
    # A censored unit is shared among the bins that it may lie in, as the fit would share it.
    for part in replace(rows, entry=low).take(np.flatnonzero(~exact)).blocks():
        below = fit.law(part).column().log_below(np.minimum(ends, part.end[:, None]))
        observed += np.diff(part.counts @ np.exp(below - below[:, -1:]))
    return pd.DataFrame(
        {
            "lower": rows.recording.value(edges),
            "upper": rows.recording.value(ends[1:] - rows.recording.step),
            "observed": observed,
            "expected": expected,
        }
    )


def bin_widths(fit: Fit, table: pd.DataFrame) -> Floats:
    """Return the values in each bin; for the last, as many as hold it at its first value's rate."""
    rows = fit.sample.rows
    law, (lower, upper) = fit.law(), rows.recording.steps(table[["lower", "upper"]].to_numpy().T)
    widths = rows.recording.width(lower, upper)
    at_value = law.log_density if rows.recording.continuous else law.log_between
    at_first_value = rows.counts @ np.exp(at_value(lower[-1]))
    widths[-1] = table["expected"].iloc[-1] / at_first_value if at_first_value > 0 else 1
    return widths


def residual_trend(fit: Fit, fitted: Floats) -> tuple[Floats, Floats]:
    """Return the median ``fitted`` value and the mean quantile residual in groups of units.

    Units with the same value stay together, and each counts with its expected residual, so the
    trend owes nothing to the order of the rows or to chance.
    """
    rows = fit.sample.rows.take(np.flatnonzero(fit.sample.rows.counts > 0))
    fitted, units = fitted[fit.sample.rows.counts > 0], rows.counts.sum()
    tie = np.unique(fitted, return_inverse=True)[1]
    sizes = np.bincount(tie, rows.counts)
    count = np.clip(units // _GROUP_UNITS, 1, _MOST_GROUPS)
    group = np.floor((np.cumsum(sizes) - sizes / 2) / units * count)[tie]
    scores = residuals.expected_scores(fit.law(rows), rows)
    members = [group == number for number in np.unique(group)]
    centres = [weighted_median(fitted[some], rows.counts[some]) for some in members]
    means = [np.average(scores[some], weights=rows.counts[some]) for some in members]
    return np.array(centres), np.array(means)


def _edges(rows: Observations, bins: int | ArrayLike | None) -> Floats:
    """Return the first value of each bin: single values if they are few, else geometric steps."""
    if not (bins is None or isinstance(bins, Real)):
        return np.unique(
            np.r_[0, columns.responses(np.asarray(bins), "bins", None, rows.recording)]
        )
    live = rows.counts > 0
    values, weights = np.sort(rows.lower[live]), rows.counts[live][np.argsort(rows.lower[live])]
    low, high = values[
        np.searchsorted(np.cumsum(weights), np.array([_OUTLYING, 1 - _OUTLYING]) * weights.sum())
    ]
    if bins is None:
        bins = int(np.clip(2.5 * weights.sum().round(6) ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
        bins = _SINGLE_VALUES + 1 if high - low <= _SINGLE_VALUES * rows.recording.step else bins
    bins = check_count("bins", float(bins), 2)
    check_table(len(rows), bins, "The rootogram", "Use fewer bins.")
    if rows.recording.continuous:
        ends = np.r_[values, rows.end[live & ~rows.running]]
        low = max(low, ends[ends > rows.recording.origin].min(initial=1.0 + high))
        inner = np.geomspace(low, max(high, low), bins + 1)[1:-1]
        return np.unique([0.0, *(float(f"{edge:.{_EDGE_DIGITS}g}") for edge in inner)])
    if high - low < bins:
        return cast(Floats, np.r_[0, np.arange(low + 1, max(high, low + 1) + 1)])
    # Zeros are what a rootogram is most often asked about, so they keep a bin to themselves.
    inner = np.round(np.geomspace(low + 1, high + 1, bins + 1)[1:-1])
    return np.unique(np.r_[0, values[0] == 0, inner])
