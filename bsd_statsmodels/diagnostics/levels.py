"""Tables that are made level by level, for the ``by=`` of a plot."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Integers
from ..data import grouping
from ..data.alignment import one_column, unused_name
from ..data.keywords import Column
from ..data.sample import Sample

#: The most levels that a figure of several panels can show.
MOST_LEVELS = 48
#: The names of some columns, and the rows of each of their combinations.
Levels = tuple[list[str], dict[tuple[Hashable, ...], Integers]]


def by_level(
    sample: Sample, by: Column | None, table_of: Callable[[Integers], pd.DataFrame]
) -> pd.DataFrame:
    """Return a table of all the rows, or one for each level of ``by`` under a further index."""
    if by is None:
        return table_of(np.arange(len(sample.rows)))
    names, levels = read_levels(sample, by)
    return stacked({label: table_of(rows) for label, rows in levels.items()}, names)


def read_levels(sample: Sample, by: Column) -> Levels:
    """Return the names of the columns in ``by``, and the rows of each of their combinations."""
    given = list(by) if isinstance(by, list | tuple) and sample.lists_names(by) else [by]
    values = [pd.Series(one_column(sample.align(each, "by"), "by")) for each in given]
    names = ["by" if column.name is None else str(column.name) for column in values]
    live = sample.rows.counts > 0
    codes, labels = zip(*(_codes(column, live) for column in values), strict=True)
    combinations, level = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    if len(combinations) > MOST_LEVELS:
        raise ValueError(
            f"{' with '.join(names)} has {len(combinations):,} levels, and at most {MOST_LEVELS} "
            f"can be shown. Bin them, as with by=pd.qcut(data[{names[0]!r}], 4)."
        )
    rows = np.flatnonzero(live)
    return names, {
        tuple(own[code] for own, code in zip(labels, combination, strict=True)): rows[
            level.ravel() == number
        ]
        for number, combination in enumerate(combinations)
    }


def _codes(values: pd.Series, live: Flags) -> tuple[Integers, list[Hashable]]:
    """Return the level of each live row, and the levels. Missing values make the last."""
    known = ~np.isnan(grouping.missing_in(values))
    own, labels = grouping.read_groups(values[live & known], "by")
    codes = np.full(len(values), len(labels))
    codes[live & known] = own
    return codes[live], [*labels, unused_name("(missing)", labels.tolist())]


def stacked(
    tables: Mapping[tuple[Hashable, ...], pd.DataFrame], names: Sequence[str]
) -> pd.DataFrame:
    """Put tables one under another, with their labels first in the index and in ``attrs``."""
    whole = pd.concat([table.reset_index() for table in tables.values()], ignore_index=True)
    inner = [str(level) for level in next(iter(tables.values())).index.names]
    lengths = [len(table) for table in tables.values()]
    columns = [
        pd.Index(own, tupleize_cols=False).repeat(lengths) for own in zip(*tables, strict=True)
    ]
    *outer, ages = columns + [pd.Index(whole.pop(name)) for name in inner]
    # Outer levels keep the order of the rows, which lets pandas look them up without sorting.
    codes, levels = zip(*map(pd.factorize, outer), pd.factorize(ages, sort=True), strict=True)
    titles = [*(unused_name(name, inner) for name in names), *inner]
    whole.index, whole.attrs = pd.MultiIndex(list(levels), list(codes), names=titles), {}
    for label, table in tables.items():
        for end, age in table.attrs.items():
            whole.attrs.setdefault(end, {})[label if len(label) > 1 else label[0]] = age
    return whole
