"""From rows that are spells to units with histories: those to fit, and one to predict for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Integers
from ..likelihood.observations import SAME_TIME, Observations
from . import rests
from .spells import Spells

# Rows look like spells if this fraction of the entries follow on from the row just before.
_FOLLOW_ON = 0.5
# In any order of rows, this fraction of the entries and of the run-outs at those ages must pair up.
_PAIRED = 0.9


def _only_conditions(rows: Observations, starts: Floats) -> Observations:
    loaded = rests.under_load(rows.designs)
    weights = None if loaded is None else loaded.astype(float)
    return Observations(
        starts, rows.designs, weights=weights, offset=rows.offset, recording=rows.recording
    )


def _with_history(rows: Observations, history: Spells) -> Observations:
    designs = {role: design for role, design in rows.designs.items() if role != rests.REST}
    return replace(rows, designs=designs, history=history)


def _of_the_unit(rows: Observations) -> Iterator[tuple[str, Floats]]:
    """Yield the columns that cannot change from spell to spell, each with its name."""
    for role in sorted(rows.designs.keys() - {"scale", "stress", rests.REST}):
        name = "the shape" if role == "shape" else f"the {role} share"
        yield from ((name, column) for column in rows.design(role).columns())
    own = {"freq_weights": rows.weights, "cutoff": rows.cutoff}
    yield from ((name, values) for name, values in own.items() if values is not None)


def units_of(
    rows: Observations, codes: Integers, labels: pd.Index, table: Mapping[str, pd.Series]
) -> tuple[Observations, Integers, Integers]:
    """Return a row for each unit, the place of its last spell, and the unit of each spell.

    ``table`` is the caller's.
    """
    recording, running = rows.recording, rows.running
    order = np.lexsort([~running, rows.responses, codes])
    is_last = np.r_[np.diff(codes[order]) != 0, True]
    later, ends = ~np.roll(is_last, 1), rows.responses[order]
    starts = np.where(later, np.roll(ends, 1), 0.0)

    def refuse(bad: Flags, problem: Callable[[int], str]) -> None:
        if bad.any():
            spell = int(bad.argmax())
            raise ValueError(f"Unit {labels[codes[order[[spell]]]].tolist()[0]!r} {problem(spell)}")

    refuse(
        ~is_last & ~running[order],
        lambda i: (
            f"fails at {ends[i]:.10g}, before its last spell. Mark the spells that it survived "
            "with event=0 or upper=inf. A response is the age at a spell's end, not its length."
        ),
    )
    reach = recording.time(np.where(running, rows.lower, rows.end))[order]
    refuse(
        later & (reach <= starts),
        lambda i: f"has two spells that end at {ends[i]:.10g}, so they overlap. Mend their ends.",
    )
    if rows.entry is not None:
        given = recording.time(rows.entry)[order]
        refuse(
            later & ~np.isclose(given, starts, SAME_TIME, 0),
            lambda i: (
                f"has {'a gap' if given[i] > starts[i] else 'an overlap'}: one spell ends at "
                f"{starts[i]:.10g}, and the next has the entry {given[i]:.10g}. Each spell starts "
                "where the one before ended. Mend the entry, or add the spell that is missing. "
                "A pause is a spell with a load of 0."
            ),
        )
    if (loaded := rests.under_load(rows.designs)) is not None:
        refuse(
            ~(loaded | running)[order],
            lambda i: (
                f"fails at {ends[i]:.10g}, in a spell without load, which does no damage. If it "
                "was only found then, let it fail in its last spell under load, with upper=."
            ),
        )
    for name, column in _of_the_unit(rows):
        text = f"changes {name} between its spells. Give all of a unit's rows the same values."
        refuse(later & (column[order] != np.roll(column[order], 1)), lambda _: text)  # noqa: B023

    bounds, lasts = np.r_[0, np.flatnonzero(is_last) + 1], order[is_last]
    changing = [name for name, column in table.items() if _changes(column, order, later)]
    history = Spells(_only_conditions(rows.take(order), starts), bounds, changing=tuple(changing))
    entry = None if rows.entry is None else rows.entry[order[bounds[:-1]]]
    in_order = np.argsort(lasts)
    units = _with_history(replace(rows.take(lasts), entry=entry), history).take(in_order)
    owners = np.argsort(in_order)[np.searchsorted(codes[lasts], codes)]
    return units, lasts[in_order], owners


def _changes(column: pd.Series, order: Integers, later: Flags) -> bool:
    values = column.to_numpy() if column.dtype.kind in "biuf" and not column.hasnans else None
    values = (pd.factorize(column.astype(str))[0] if values is None else values)[order]
    return bool(np.any(later & (values != np.roll(values, 1))))


def one_unit(rows: Observations, lengths: Floats, repeat: bool) -> Observations:
    """Return the unit whose consecutive spells these rows are, given their lengths in steps."""
    lengths = lengths if repeat else np.r_[lengths[:-1], np.inf]
    if not lengths.any() or np.isinf(lengths[: None if repeat else -1]).any():
        raise ValueError(
            "spells needs a finite length for each row, and not 0 for all. Only the last can be "
            "infinite, and only without repeat=True."
        )
    for name, column in (*_of_the_unit(rows), ("entry", np.ravel(rows.ages))):
        if np.ptp(column):
            raise ValueError(
                f"With spells= the rows are one unit, so {name} cannot differ between them. Give "
                "every row the same values for it."
            )
    rows, ends = rows.take(lengths > 0), rows.recording.value(np.cumsum(lengths[lengths > 0]))
    rows = replace(rows, designs=rests.with_stand_ins(rows.designs))
    spells = _only_conditions(rows, np.r_[0, ends[:-1]])
    # The highest stress says whether a fatigue limit is ever passed.
    harshest = int(rows.design("stress").toarray().argmax())
    history = Spells(spells, np.array([0, len(rows)]), float(ends[-1]))
    return _with_history(rows.take(np.array([harshest])), history)


def look_like_changing_spells(rows: Observations) -> bool:
    """Return whether late entries are the ends of other rows that ran on under other conditions.

    Under the same conditions, spells and late entries have one likelihood.
    """
    if rows.entry is None or rows.history is not None or not np.ptp(rows.entry):
        return False
    late, ended = rows.entry > 0, rows.running & (rows.lower > rows.entry)
    follows = np.roll(ended, 1) & (np.roll(rows.lower, 1) == rows.entry)
    ages, entering = np.unique(rows.entry[late], return_counts=True)
    ends = np.sort(rows.lower[ended])
    ending = np.searchsorted(ends, ages, "right") - np.searchsorted(ends, ages)
    paired = np.minimum(entering, ending).sum()
    in_order = late.sum() > 1 and follows[late].mean() >= _FOLLOW_ON
    if not (in_order or (paired > 1 and paired >= _PAIRED * max(entering.sum(), ending.sum()))):
        return False
    conditions = [column for design in rows.designs.values() for column in design.columns()]
    table = pd.DataFrame(
        np.transpose([*conditions, *([] if rows.offset is None else [rows.offset])])
    )
    before, after = (
        pd.MultiIndex.from_frame(table.assign(age=age)[chosen])
        for age, chosen in ((rows.lower, ended), (rows.entry, late & np.isin(rows.entry, ends)))
    )
    return not after.isin(before).all()
