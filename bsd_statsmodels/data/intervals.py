"""From what each row says to its interval and its window, checked against each other."""

from collections.abc import Mapping

import numpy as np

from .._utils.arrays import Floats
from ..distribution.recording import COMPLETED_STEPS, Recording
from ..likelihood.designs import Design
from ..likelihood.observations import SAME_TIME, Observations
from .columns import Labels, refuse
from .inputs import units_of


def observe(
    endog: Floats,
    designs: Mapping[str, Design],
    read: Mapping[str, Floats],
    labels: Labels,
    recording: Recording,
    y_name: str,
) -> Observations:
    """Put the response, the designs by role, and the row keywords into one record."""
    lower, upper, entry = endog, read.get("upper"), read.get("entry")
    cutoff = read.get("cutoff")
    if recording.continuous:
        upper, cutoff = (_not_just_below(ends, endog) for ends in (upper, cutoff))
    if "event" in read:
        upper = np.where(read["event"] == 1, endog, np.inf)
    elif upper is not None and (upper < endog).any():
        problem = "that is below the response. Each row means response <= S <= upper."
        refuse("upper", recording.value(upper), upper < endog, labels, problem)
    if upper is not None and not recording.has_zeros:
        last_sound = np.where(upper == np.inf, recording.after(endog), recording.opening(endog))
        lower = np.where(upper > endog, last_sound, endog)
    rows = Observations(
        lower,
        designs,
        upper,
        None if entry is None else recording.opening(entry),
        units_of(read),
        total_offset(read),
        recording=recording,
        cutoff=cutoff,
        written=None if recording == COMPLETED_STEPS else recording.value(endog),
    )
    _check_windows(rows, labels, y_name)
    if not recording.has_zeros and "zero" not in designs:
        _refuse_zeros(rows, labels, y_name)
    return rows


def _not_just_below(ends: Floats | None, times: Floats) -> Floats | None:
    """Return ``ends``, raised to the times that they miss by rounding error."""
    if ends is None:
        return None
    return np.where(ends > times * (1 - SAME_TIME), np.maximum(ends, times), ends)


def total_offset(read: Mapping[str, Floats]) -> Floats | None:
    """Return the offset plus the log exposure, if there is either."""
    shifts = [read[name] for name in ("offset", "exposure") if name in read]
    return sum(shifts[1:], shifts[0]) if shifts else None


def _check_windows(rows: Observations, labels: Labels, y_name: str) -> None:
    entry, cutoff, recording = rows.entry, rows.cutoff, rows.recording
    if entry is not None and cutoff is not None and (entry > cutoff).any():
        problem = (
            "that leaves no time after the row's entry in which it could have been seen. Check "
            "both, which are ages of the unit."
        )
        refuse("cutoff", recording.value(cutoff), entry > cutoff, labels, problem)
    if entry is not None and (entry > rows.top).any():
        when = "before it" if recording.has_zeros else "at or before it"
        problem = f"the unit failed {when}, so it could not have been seen. Check the row."
        refuse("entry", recording.time(entry), entry > rows.top, labels, problem)
    if cutoff is not None and (rows.lower > cutoff).any():
        problem = (
            "that life is past its cutoff, so it could not have been seen. Check the row. If "
            "units that had not failed by then are in the data too, mark them with event= and "
            "leave out cutoff=."
        )
        refuse(y_name, rows.responses, rows.lower > cutoff, labels, problem)


def _refuse_zeros(rows: Observations, labels: Labels, y_name: str) -> None:
    if (dead := (rows.top == 0) & (rows.counts > 0)).any():
        reading = "resolution=0" if rows.recording.continuous else 'rounding="up"'
        problem = (
            f"with {reading}, no life is that short. If the unit failed before a first look, give "
            "the time of that look as upper=. If it was dead on arrival, add a share with "
            'hurdle=True. If 0 means less than one step, use that resolution and rounding="down".'
        )
        refuse(y_name, rows.responses, dead, labels, problem)
