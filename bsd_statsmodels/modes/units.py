"""Whether the modes were fitted to the same units, and if so, what ended each unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Flags, Integers
from ..likelihood.designs import Dense
from ..likelihood.observations import Observations
from .layout import Mode, shared_rows

#: The role of the column that holds the number of the mode which ended a unit, or -1.
CAUSE = "cause"


class OtherUnits(NotAvailableError):
    """Says why some fits are not of the same units."""


def order(first: Mode, other: Mode) -> Integers:
    """Return another mode's row for each of the first's, if they have the same labels."""
    for mode in (first, other):
        if mode.fit.sample.stored is None:
            raise OtherUnits(f"{mode.name!r} holds no rows of data")
    ours, theirs = first.fit.sample.labels, other.fit.sample.labels
    if ours.equals(theirs):
        return np.arange(len(ours))
    unique = len(ours) == len(theirs) and ours.is_unique and theirs.is_unique
    if unique and (places := theirs.get_indexer(ours)).min() >= 0:
        return places
    raise OtherUnits(f"{first.name!r} and {other.name!r} have different rows")


def aligned(first: Mode, other: Mode) -> Observations:
    """Return another mode's rows in the order of the first's."""
    places = order(first, other)
    return other.fit.sample.rows.take(places)


def _agree(ours: Observations, theirs: Observations) -> Flags:
    """Return the rows that could be one unit, which each mode sees as a failure or a run-out."""

    def ended_then(failed: Observations, spared: Observations) -> Flags:
        return spared.running & (failed.lower <= spared.lower) & (spared.lower <= failed.end)

    same = (ours.lower == theirs.lower) & (ours.top == theirs.top)
    one_failed = ours.running != theirs.running
    ended = one_failed & (ended_then(ours, theirs) | ended_then(theirs, ours))
    return np.asarray((same | ended) & (ours.counts == theirs.counts) & (ours.ages == theirs.ages))


def units_of(modes: Sequence[Mode]) -> Observations:
    """Return each unit's life and its cause, with every mode's columns. Else say why not."""
    each = [aligned(modes[0], mode) for mode in modes]
    for (one, ours), (other, theirs) in combinations(zip(modes, each, strict=True), 2):
        if not (agree := _agree(ours, theirs)).all():
            raise OtherUnits(
                f"{one.name!r} and {other.name!r} give row "
                f"{modes[0].fit.sample.labels[~agree].tolist()[0]!r} different times, "
                "entries or weights"
            )
    failed = np.array([~rows.running for rows in each])
    first, shared = (failed.argmax(axis=0), np.arange(failed.shape[1])), shared_rows(modes, each)
    cause = Dense(np.where(failed.any(axis=0), first[0], -1.0)[:, None])
    return replace(
        shared,
        lower=np.array([rows.lower for rows in each])[first],
        upper=np.array([rows.top for rows in each])[first],
        designs={**shared.designs, CAUSE: cause},
    )


def causes(units: Observations) -> Integers:
    """Return the number of the mode that ended each unit, or -1."""
    return units.design(CAUSE).toarray()[:, 0].astype(np.intp)


def seen_by_mode(units: Observations, struck: Flags) -> Observations:
    """Return units as one mode's fit takes them: all that it has not ``struck`` are run-outs."""
    spared = ~struck & ~units.running
    lower = np.where(spared & units.exact, units.recording.after(units.lower), units.lower)
    return replace(units, lower=lower, upper=np.where(spared, np.inf, units.top))


def shared_failures(one: Mode, other: Mode) -> float:
    """Return the number of failures that two fits of the same units both claim."""
    samples = one.fit.sample, other.fit.sample
    try:
        ours, theirs = samples[0].rows, aligned(one, other)
    except NotAvailableError:
        return samples[0].tally.failures * (samples[0].identity() == samples[1].identity())
    both = ~ours.running & ~theirs.running
    return float(ours.counts @ both) if _agree(ours, theirs).all() else 0.0
