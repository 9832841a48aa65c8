"""The likelihood of one row, which is an interval of T that was seen through a window.

log L = log P(T is in the row's interval) - log P(T is in its window)
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from .._utils.arrays import Floats, Integers
from ..distribution.model import UNSEEN, LogTimes, Model
from ..distribution.recording import COMPLETED_STEPS
from ..families.jets import Jet
from .observations import Observations

# From this many rows on, the logs of responses below this are looked up, which is faster.
_TABULATED_ROWS, _TABULATED = 2000, 2**16

#: Gives a model from its linear predictors, and then the column of any input.
ModelOf = Callable[[Sequence[Floats]], Model]


def intervals_of(rows: Observations) -> LogTimes:
    """Return the rows' intervals, with a line for each replicate."""
    start, recording = np.atleast_2d(rows.least), rows.recording
    if rows.upper is not None:
        most = np.atleast_2d(rows.most)
        width = np.where(most > start, recording.width(start, most), recording.step)
        return LogTimes.covering(start, width, recording)
    if start.size <= _TABULATED_ROWS or recording != COMPLETED_STEPS or start.max() >= _TABULATED:
        return LogTimes.covering(start, recording.step, recording)
    index, (logs, widths) = start.astype(np.intp), _log_table()
    ends = np.empty((2, *start.shape))
    logs.take(index, out=ends[0], mode="clip")
    logs[1:].take(index, out=ends[1], mode="clip")
    return LogTimes(ends, widths.take(index, mode="clip"))


def windows_of(rows: Observations) -> LogTimes | None:
    """Return the windows through which the rows are seen, if any is narrower than all time."""
    if (window := rows.window) is None:
        return None
    opens, closes = window
    return LogTimes.covering(opens[None], (closes - opens)[None], rows.recording)


@cache
def _log_table() -> tuple[Floats, Floats]:
    values = np.arange(_TABULATED + 1.0)
    return np.log(values), np.log1p(1 / values)


def of_rows(linear: Sequence[Floats], rows: Integers | slice) -> list[Floats]:
    """Return the predictors of some rows. One that all rows share stays as it is."""
    return [values if values.shape[1] == 1 else values[:, rows] for values in linear]


def jet_in_window(
    model_of: ModelOf,
    linear: Sequence[Floats],
    times: LogTimes,
    window: LogTimes | None,
    derivatives: bool,
    rows: Integers | slice = slice(None),
) -> Jet:
    """Return each interval's log-probability, given that some ``rows`` lie in their windows."""
    jet = model_of(linear).jet(times, derivatives)
    if window is not None:
        seen = model_of(of_rows(linear, rows)).jet(window, derivatives)
        seen.value[seen.value < UNSEEN] = np.nan
        jet.terms[:, :, rows] -= seen.terms
    return jet


def weighted(jet: Jet, weights: Floats | None) -> Jet:
    """Return a jet times its rows' weights. A row of no weight adds 0, even if it is impossible."""
    if weights is None:
        return jet
    terms = jet.terms * weights
    return Jet(terms if weights.all() else np.where(weights > 0, terms, 0.0), jet.directions)
