"""Turn new data into rows that a fitted model can predict for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._utils.alerts import NotAvailableError, TwoReadingsError
from .._utils.arrays import Flags, Floats, Integers, along
from ..distribution.recording import Recording
from ..histories import reading, rests
from ..likelihood.designs import Dense
from ..likelihood.observations import NEW_GROUP, Observations
from ..likelihood.predictor import Predictor
from . import columns, grouping, inputs
from .alignment import RowMap, as_array, one_column
from .intervals import total_offset
from .keywords import DESIGN_KEYWORDS, Column, Keywords, Table
from .sample import Sample

# Past this many rows, values that equal a column do not do so by chance.
_FEW_ROWS = 10


@dataclass
class NewRows:
    """Rows to predict for. Incomplete ones hold stand-in values and come out as NaN."""

    rows: Observations
    complete: Flags
    index: pd.Index | None
    #: The caller's table, if there is one.
    frame: pd.DataFrame | None = None
    #: Whether some are incomplete only because they lie in an empty cell.
    in_empty_cell: bool = False
    #: If they are the fitted rows, their places in the caller's data.
    row_map: RowMap | None = None

    def column(self, name: str, keyword: str) -> pd.Series:
        """Return a column of the caller's table."""
        return cast(
            "pd.Series", RowMap(len(self.rows), self.index).column(name, keyword, self.frame)
        )

    def without(self, in_empty_cell: Flags) -> NewRows:
        """Return the rows with these ones incomplete."""
        if not in_empty_cell.any():
            return self
        return replace(self, complete=self.complete & ~in_empty_cell, in_empty_cell=True)

    def by_row(self, values: object, keyword: str) -> pd.Series | None:
        """Return a value for each row, given a column's name or a Series with the rows' labels."""
        if isinstance(values, str):
            return self.column(values, keyword)
        if isinstance(values, pd.Series) and self.index is not None:
            row_map = self.row_map or RowMap(len(self.rows), self.index)
            if len(values) in (row_map.count, *map(len, row_map.stages)):
                with suppress(ValueError):  # under other labels, it is a list like any
                    return cast("pd.Series", row_map.align(values, keyword))
        if isinstance(values, np.ndarray | list) and len(self.rows) > _FEW_ROWS:
            for name, column in () if self.frame is None else self.frame.items():
                if column.dtype.kind in "iuf" and np.array_equal(column, values):
                    raise TwoReadingsError(
                        f"{keyword} has the values of column {name!r}. For each row at its own, "
                        "pass the column with its index. For every row at them all, pass a tuple."
                    )
        return None


def new_rows(
    sample: Sample, exog: Table | None = None, transform: bool = True, given: Keywords | None = None
) -> NewRows:
    """Build the designs and row keywords of new rows; without ``exog``, of the fitted ones."""
    if isinstance(transform, str):  # predict(new, "median") would otherwise give the mean
        raise TypeError(f"transform is True or False. Did you mean which={transform!r}?")
    given = given or Keywords()
    by_row = {name: values for name, values in given.by_row.items() if name != "groups"}
    align: Callable[[object, str], object]
    if of_spells := given.spells is not None:
        sample.require("spells=")
    _require_own_shift(sample, by_row.keys() & {"offset", "exposure"})
    if exog is None:
        fitted = {p.role: sample.rows.design(p.role) for p in sample.layout.designed}
        matrices, count = dict[str, Floats](), len(sample.rows)
        frame, index = sample.frame, sample.labels if sample.pandas else None
        align, read = sample.align, dict(sample.shifts)
    else:
        frame, matrices = _designs_of(sample, exog, transform, of_spells)
        index, read = None if frame is None else frame.index, {}
        fitted, count = {}, len(matrices["scale"])
        align = partial(RowMap(count, index).align, frame=frame)
        for name in ("offset", "exposure"):
            if name not in by_row and name in sample.sources:
                by_row |= _inherited(name, sample.sources[name], frame)

    for role in given.matrices.keys() - {predictor.role for predictor in sample.layout.designed}:
        lacks = {"shape": "one shape for all rows", "stress": "no fatigue limit"}
        lacks["random slope"] = "no random slope"
        lacks |= dict.fromkeys(("low", "mixture"), "one population")
        has = lacks.get(role, f"no {role} share")
        raise ValueError(f"{DESIGN_KEYWORDS[role].matrix} was given, but this model has {has}.")
    for predictor in sample.layout.designed:
        role, keyword = predictor.role, DESIGN_KEYWORDS[predictor.role].matrix
        if role in given.matrices:
            matrices[role] = _matrix(
                sample, align(given.matrices[role], keyword), predictor, of_spells
            )
        elif role in fitted:
            continue
        elif role not in matrices and (level := predictor.only_value) is not None:
            matrices[role] = np.full((count, 1), level)
        elif role not in matrices:
            matrices[role] = _matrix(sample, _holding(frame, predictor), predictor, of_spells)
        if of_spells and role == "scale":
            matrices[role] = np.maximum(matrices[role], rests.LOG_OF_NO_LOAD)
        inputs.check_finite(matrices[role], predictor.columns, index)
    for name, values in by_row.items():
        aligned = align(values, name)
        if aligned.ndim != 1:
            raise ValueError(f"{name} must be one column, but has shape {aligned.shape}.")
        read[name] = inputs.read_keyword(name, aligned, name, index, sample.layout.recording)
    groups = None if given.groups is None else _fitted_groups(sample, given.groups, align, frame)
    rows, complete = _with_stand_ins(matrices, read, count, index, sample.layout.recording)
    rows = replace(rows, designs={**fitted, **rows.designs}, groups=groups)
    if exog is None and sample.rows.history is not None:
        if given.spells is not None or given.matrices or by_row.keys() - {"entry"}:
            raise ValueError("With unit=, the fitted units have their own spells. Pass new rows.")
        rows = replace(rows, history=sample.planned.history)
    new = NewRows(rows, complete, index, frame, row_map=sample.row_map if exog is None else None)
    if exog is not None and frame is not None and transform:
        new = new.without(sample.needs_empty_cell(frame))
    return new if given.spells is None else _as_one_unit(new, align(given.spells, "spells"), given)


def _require_own_shift(sample: Sample, given: set[str]) -> None:
    """Refuse an exposure in place of the fit's offset, or the reverse, and one that is no rate."""
    fitted = sample.sources.keys() & {"offset", "exposure"}
    if given and fitted and not given & fitted:
        (theirs,), (ours,) = given, fitted
        raise TwoReadingsError(
            f"The fit had no {theirs}, but an {ours}, and both would be applied. In its place, "
            f"pass {ours}=, where offset = log(exposure). To apply both, pass both."
        )
    is_rate = sample.layout.acts_on == "mean" or sample.layout.recording.continuous
    if "exposure" in given - fitted and not (is_rate or fitted):
        raise TwoReadingsError(
            "The fit had no exposure, and its mean would not be proportional to one. For that, fit "
            "with parametrization='mean'. To multiply the scale, pass the log as offset=."
        )


def _holding(frame: pd.DataFrame | None, predictor: Predictor) -> pd.DataFrame:
    """Return the table of new rows, which must hold the columns of a predictor's design."""
    if frame is not None and set(predictor.columns) <= set(frame.columns):
        return frame
    keywords = DESIGN_KEYWORDS[predictor.role]
    raise ValueError(
        f"The {predictor.role if keywords.formula else 'life'} depends on "
        f"{list(predictor.columns)}. Give them for the new rows as {keywords.matrix}=, or pass a "
        "table to the results' predict. Packages such as marginaleffects can do neither: use "
        "get_margeff or get_contrast."
    )


def _as_one_unit(new: NewRows, spells: object, given: Keywords) -> NewRows:
    if new.rows.groups is not None:
        raise NotAvailableError("spells= is for a unit of a new group. Leave out groups=.")
    if not len(new.rows):
        raise ValueError("spells= needs a row for each spell, and these data have no rows.")
    recording = new.rows.recording
    written = columns.ages(one_column(spells, "spells"), "spells", new.index, recording)
    if np.any(written < 0):
        problem = "the length of a spell cannot be negative. Correct the row."
        columns.refuse("spells", written, written < 0, new.index, problem)
    lengths = recording.steps(written)
    # The last length has no part in a history that does not repeat.
    missing = np.isnan(lengths) & (given.repeat | (np.arange(len(lengths)) < len(lengths) - 1))
    if (lost := np.flatnonzero(missing | ~new.complete)).size:
        label = (lost if new.index is None else new.index[lost]).tolist()[0]
        raise ValueError(
            f"The spell in row {label!r} misses a value, and a history needs them all. Fill it in."
        )
    index = None if new.index is None else pd.RangeIndex(1)
    return NewRows(reading.one_unit(new.rows, lengths, given.repeat), np.ones(1, bool), index)


def _fitted_groups(
    sample: Sample,
    given: Column,
    align: Callable[[object, str], object],
    frame: pd.DataFrame | None,
) -> Integers | None:
    """Return each row's group, unless all are new. A string is a column's name if it can be."""
    if not sample.tally.groups:
        raise NotAvailableError("This model has no groups. Fit one with groups=.")
    labels = sample.group_labels if sample.group_labels is not None else sample.piece_labels
    if (
        isinstance(given, str)
        and (frame is None or given not in frame.columns)
        and labels.nlevels == 1
        and given in labels
    ):
        given = np.array(given, dtype=object)
    codes = grouping.fitted_codes(grouping.columns_of(given, align, frame), labels)
    return None if np.all(codes == NEW_GROUP) else codes


def _designs_of(
    sample: Sample, exog: Table, transform: bool, of_spells: bool
) -> tuple[pd.DataFrame | None, dict[str, Floats]]:
    """Return new data as a frame if it is one, and the designs that it gives."""
    if sample.formulas and transform:
        frame = as_table(exog, sample.formulas["scale"].terms.columns)
        return frame, {
            role: formula.apply(frame, of_spells=of_spells and role == "scale")
            for role, formula in sample.formulas.items()
        }
    scale = sample.layout.scale
    if hasattr(exog, "columns") or isinstance(exog, dict | pd.Series):
        frame = as_table(exog, scale.columns)
        return frame, {"scale": _matrix(sample, frame, scale)}
    return None, {"scale": _matrix(sample, as_array(exog), scale)}


def _with_stand_ins(
    matrices: dict[str, Floats],
    read: dict[str, Floats],
    count: int,
    index: pd.Index | None,
    recording: Recording,
) -> tuple[Observations, Flags]:
    complete = inputs.present_rows(read | matrices, "drop", index)
    if complete is not None:
        matrices, read = (
            {name: np.where(along(complete, values), values, 0.0) for name, values in group.items()}
            for group in (matrices, read)
        )
    designs = {role: Dense(matrix) for role, matrix in matrices.items()}
    entry = recording.opening(read["entry"]) if "entry" in read else None
    rows = Observations(
        np.zeros(count), designs, entry=entry, offset=total_offset(read), recording=recording
    )
    return rows, np.ones(count, dtype=bool) if complete is None else complete


def as_table(data: object, names: Sequence[str]) -> pd.DataFrame:
    """Return new rows as a frame. A Series is one row if it has these names, or else a column."""
    if isinstance(data, pd.Series):
        if set(names) <= set(data.index) and data.name not in names:
            return data.to_frame().T.infer_objects()
        return data.to_frame(names[0]) if data.name is None and len(names) == 1 else data.to_frame()
    if (
        isinstance(data, np.ndarray | list)
        and getattr(np.asarray(data).dtype, "names", None) is None
    ):
        raise TypeError(
            "This model has a formula, so new data needs named columns, as in a DataFrame. For a "
            "ready design matrix, pass transform=False."
        )
    return columns.to_frame(data)


def _matrix(sample: Sample, values: Any, predictor: Predictor, of_spells: bool = False) -> Floats:
    """Read a ready design, matching a frame's columns by name if the fitted ones had names."""
    names, (_, keyword, letter) = predictor.columns, DESIGN_KEYWORDS[predictor.role]
    index, is_scale = getattr(values, "index", None), predictor is sample.layout.scale
    if isinstance(values, pd.DataFrame):
        values = values.rename(columns=str)
        if names in (("const",), ("Intercept",)) and names[0] not in values.columns:
            return np.ones((len(values), 1))
        made_up = names[-1] in (
            "const",
            letter,
            f"{letter}{len(names)}",
            f"{letter}{len(names) - 1}",
        )
        if set(names) <= set(values.columns) or (sample.named if is_scale else not made_up):
            values = pd.concat([columns.get_column(values, name) for name in names], axis=1)
    elif values.ndim == 1 and len(names) > 1 and is_scale:
        values = values[None]
    matrix, _ = inputs.read_design(values, predictor.role, index, of_spells)
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"{keyword} has {matrix.shape[1]} columns, but the model's are {list(names)}."
        )
    return matrix


def _inherited(
    name: str, source: str | float | None, frame: pd.DataFrame | None
) -> dict[str, Column]:
    """Return the offset or exposure of new rows, where the caller did not pass it."""
    if isinstance(source, str) and frame is not None and source not in frame.columns:
        raise ValueError(
            f"The model takes its {name} from column {source!r}, which the new data lacks. Add "
            f"the column, or pass {name}=."
        )
    if source is None or (isinstance(source, str) and frame is None):
        neutral = "1 for a rate" if name == "exposure" else "0"
        raise ValueError(
            f"The model was fitted with an {name}, so new rows need theirs. Pass {name}=, such as "
            f"{neutral}; or fit with the name of a column, which is then read from a table of new "
            "rows. Mediation and marginaleffects can do neither: use get_contrast or get_margeff."
        )
    return {name: source}
