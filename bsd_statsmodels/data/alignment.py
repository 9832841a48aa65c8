"""Line up extra columns with the rows that a model kept."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._utils.arrays import Integers, Rows
from .columns import get_column, tidy, to_frame

#: Labels of rows or of columns.
Axes: TypeAlias = pd.Index | list[str] | NDArray[Any]
#: A pandas object where the caller used pandas, and otherwise an array.
Labelled: TypeAlias = pd.Series | pd.DataFrame | NDArray[Any]


@dataclass(frozen=True)
class RowMap:
    """The caller's rows, and the positions left after ``subset=`` and after dropping."""

    count: int
    index: pd.Index | None = None
    stages: tuple[Integers, ...] = ()
    #: If the last stage kept one row of each unit, the unit of each row before that.
    owners: Integers | None = None

    def __len__(self) -> int:
        return len(self.stages[-1]) if self.stages else self.count

    @property
    def positions(self) -> Integers:
        """The position in the caller's data of each kept row."""
        return self.stages[-1] if self.stages else np.arange(self.count)

    @property
    def labels(self) -> pd.Index | None:
        """The caller's labels of the kept rows; ``None`` if the data had none."""
        return self.index[self.stages[-1]] if self.stages and self.index is not None else self.index

    def keep(self, rows: Rows) -> RowMap:
        """Narrow to these of the current rows."""
        return RowMap(self.count, self.index, (*self.stages, self.positions[rows]))

    def for_file(self) -> RowMap:
        """Return the map with a fitted row's label in place of every other row's."""
        if self.index is None or isinstance(self.index, pd.RangeIndex):
            return self
        stages = self.stages if self.owners is None else self.stages[:-1]
        fitted = stages[-1] if stages else np.arange(self.count)
        shown = np.full(self.count, fitted[0])
        shown[fitted] = fitted
        return replace(self, index=without_unused_labels(self.index[shown]))

    def align(self, values: object, name: str, frame: pd.DataFrame | None = None) -> Any:
        """Return ``values`` for the kept rows.

        pandas objects are matched by label, arrays by position in the data at any stage, a
        scalar is repeated, and a string names a column of ``frame``, which holds the kept rows.
        """
        if isinstance(values, str):
            if frame is None:
                raise ValueError(
                    f"{name}={values!r} names a column, which needs a formula and a table of "
                    "data. Pass the values themselves."
                )
            return get_column(frame, values)
        if frame is not None and _names_columns(values, frame) and len(values) != self.count:
            raise ValueError(f"{name} names the columns {list(values)}. {_one_only(name)}")
        values = as_array(values)
        if values.ndim == 0:
            return np.full(len(self), values)
        if self.owners is not None and len(values) != len(self):
            self._require_one_a_unit(values, name)
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        by_label = labelled and self.index is not None
        for stage in (None, *self.stages):
            if len(values) != (self.count if stage is None else len(stage)):
                continue
            kept = values
            if stage is not (self.stages[-1] if self.stages else None):
                rows = self.positions if stage is None else _locate(self.positions, stage)
                kept = values.iloc[rows] if labelled else values[rows]
            if not by_label or kept.index.equals(self.labels):
                return kept
        if not by_label:
            raise ValueError(
                f"{name} has {len(values):,} rows, but the data has {self.count:,}. Give one "
                "value for each row."
            )
        rows = values.index.get_indexer(self.labels) if values.index.is_unique else np.array([-1])
        if rows.min(initial=0) < 0:
            raise ValueError(
                f"The index of {name} cannot be aligned with the data's: it lacks or repeats some "
                "labels. Give it the same index, or pass .to_numpy() to match by position."
            )
        return values.iloc[rows]

    def _require_one_a_unit(self, values: object, name: str) -> None:
        spells = RowMap(self.count, self.index, self.stages[:-1]).align(values, name)
        table = pd.DataFrame(spells).reset_index(drop=True).apply(tidy)
        if np.any(table.groupby(np.asarray(self.owners)).nunique(dropna=False).to_numpy() > 1):
            raise ValueError(
                f"{name} needs one value for each unit, but it changes between spells. Give all of "
                "a unit's rows the same value."
            )

    def column(self, values: object, name: str, frame: pd.DataFrame | None = None) -> object:
        """Like :meth:`align`, for a single column."""
        return one_column(self.align(values, name, frame), name)


def without_unused_labels(index: pd.Index) -> pd.Index:
    """Return labels whose type lists no others, as a categorical one would."""
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        return pd.MultiIndex.from_arrays(list(map(without_unused_labels, levels)))
    if isinstance(index, pd.CategoricalIndex):
        return pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    return index


def _names_columns(values: object, frame: pd.DataFrame) -> TypeGuard[Sequence[str]]:
    return isinstance(values, list | tuple) and all(
        isinstance(value, str) and value in frame.columns for value in values or [None]
    )


def _one_only(name: str) -> str:
    if name == "groups":
        return (
            "A list might mean crossed groups, which are not available: give one column, and put "
            "the other in the formula as a factor. For groups within groups, write "
            "groups='outer/inner'."
        )
    return f"Give the values themselves, as in {name}=data[...], or for one column its name."


def _locate(positions: Integers, stage: Integers) -> Integers:
    order = np.argsort(stage, kind="stable")
    return order[np.searchsorted(stage[order], positions)]


def as_array(values: object) -> Any:
    """Return pandas objects as they are, and anything else as an ndarray or a frame."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if hasattr(values, "columns"):
        return to_frame(values)
    if hasattr(values, "toarray"):
        raise TypeError("Sparse matrices are not supported. Pass .toarray().")
    array = np.asarray(values)
    # NumPy would turn the NaN and the numbers in a list of labels into text.
    return np.array(values, dtype=object) if array.dtype.kind == "U" else array


def one_column(values: Any, name: str) -> Any:
    """Return a one-column table as a column, and refuse a wider one."""
    if values.ndim == 2 and values.shape[1] == 1:
        return values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be one column, but has shape {values.shape}.")
    return values


def labelled(values: NDArray[Any], index: Axes | None, columns: Axes | None = None) -> Labelled:
    """Return a Series or a frame on ``index``, or the array if there is no index."""
    if index is None:
        return values
    if values.ndim == 1:
        return pd.Series(values, index=index)
    return pd.DataFrame(values, index=index, columns=columns)


def unused_name(name: str, taken: Collection[object]) -> str:
    """Return a name of ours, with underscores added until it is none of the caller's."""
    while name in taken:
        name += "_"
    return name
