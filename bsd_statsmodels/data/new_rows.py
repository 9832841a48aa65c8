"""Turn new data into rows that a fitted model can predict for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Array
from ..likelihood.observations import Observations
from . import columns, inputs
from .alignment import RowMap, as_array
from .sample import Sample


@dataclass
class NewRows:
    """Rows to predict for. Incomplete ones hold stand-in values and come out as NaN."""

    rows: Observations
    complete: Array
    index: pd.Index | None
    #: The caller's table, if there is one.
    frame: pd.DataFrame | None = None

    def column(self, name: str, keyword: str) -> pd.Series:
        """Return a column of the caller's table."""
        return RowMap(len(self.rows), self.index).column(name, keyword, self.frame)

    def is_column(self, values: Any) -> bool:
        """Return whether values that are meant for every row look like one for each."""
        if not isinstance(values, pd.Series | np.ndarray | list) or len(self.rows) < 2:
            return False
        if np.shape(values) != (len(self.rows),):
            return False
        held = [] if self.frame is None else [column for _, column in self.frame.items()]
        return isinstance(values, pd.Series) or any(
            column.dtype.kind in "iuf" and column.tolist() == list(values) for column in held
        )


def new_rows(
    sample: Sample,
    exog: Any = None,
    transform: bool = True,
    *,
    exog_shape: Any = None,
    offset: Any = None,
    exposure: Any = None,
    entry: Any = None,
) -> NewRows:
    """Build the designs and keywords of new rows; without ``exog``, of the fitted ones."""
    if isinstance(transform, str):  # predict(new, "median") would otherwise give the mean
        raise TypeError(f"transform is True or False. Did you mean which={transform!r}?")
    given = {"offset": offset, "exposure": exposure, "entry": entry}
    shape_matrix = frame = None
    if exog is None:
        matrix, shape_matrix, frame = sample.rows.exog, sample.rows.exog_shape, sample.frame
        index, read = sample.labels if sample.pandas else None, dict(sample.shifts)
        align: Callable[[Any, str], Any] = sample.align
    else:
        if sample.design and transform:
            frame = _as_table(exog, sample.design.terms.columns)
            matrix = sample.design.apply(frame)
            shape_matrix = sample.shape_design and sample.shape_design.apply(frame)
        else:
            tabular = hasattr(exog, "columns") or isinstance(exog, dict | pd.Series)
            frame = _as_table(exog, sample.x_names) if tabular else None
            matrix = _matrix(sample, as_array(exog) if frame is None else frame, sample.x_names)
        index, read = None if frame is None else frame.index, {}
        row_map = RowMap(len(matrix), index)

        def align(values: Any, name: str) -> Any:
            return row_map.align(values, name, frame)

        for name in ("offset", "exposure"):
            if given[name] is None and name in sample.sources:
                given[name] = _inherited(name, sample.sources[name], frame)

    if exog_shape is not None:
        if not sample.z_names:
            raise ValueError("exog_shape was given, but this model has one shape for all rows.")
        shape_matrix = _matrix(sample, align(exog_shape, "exog_shape"), sample.z_names, True)
    elif sample.z_names and shape_matrix is None:
        if frame is None or not set(sample.z_names) <= set(frame.columns):
            raise ValueError(
                f"The shape depends on {sample.z_names}. Give them for the new rows as exog_shape=."
            )
        shape_matrix = _matrix(sample, frame, sample.z_names, True)
    for name, values in given.items():
        if values is not None:
            aligned = align(values, name)
            if aligned.ndim != 1:
                raise ValueError(f"{name} must be one column, but has shape {aligned.shape}.")
            read[name] = inputs.read_keyword(name, aligned, name, index)

    read["exog"] = matrix
    inputs.check_finite(matrix, sample.x_names, index)
    if shape_matrix is not None:
        read["exog_shape"] = shape_matrix
        inputs.check_finite(shape_matrix, sample.z_names, index)
    complete = inputs.present_rows(read, "drop", index)
    if complete is not None:
        read = {
            name: np.nan_to_num(values) * along(complete, values) for name, values in read.items()
        }
    rows = Observations(
        np.zeros(len(matrix)),
        read["exog"],
        entry=read.get("entry"),
        offset=read.get("offset", np.zeros(len(matrix))) + read.get("exposure", 0.0),
        exog_shape=read.get("exog_shape"),
    )
    return NewRows(rows, np.ones(len(matrix), bool) if complete is None else complete, index, frame)


def along(rows: Array, values: Array) -> Array:
    """Shape a per-row array to broadcast against ``values``."""
    return rows[:, None] if values.ndim > 1 else rows


def _as_table(data: Any, names: list[str]) -> pd.DataFrame:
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


def _matrix(sample: Sample, values: Any, names: list[str], of_shape: bool = False) -> Array:
    what, index = "exog_shape" if of_shape else "exog", getattr(values, "index", None)
    if isinstance(values, pd.DataFrame):
        values = values.rename(columns=str)
        constant = len(names) == 1 and names[0] in ("const", "Intercept")
        made_up = names[-1] in ("const", f"z{len(names)}", f"z{len(names) - 1}")
        if constant and names[0] not in values.columns:
            return np.ones((len(values), 1))
        if set(names) <= set(values.columns) or not (made_up if of_shape else not sample.named):
            values = pd.concat([columns.get_column(values, name) for name in names], axis=1)
    elif values.ndim == 1 and len(names) > 1 and not of_shape:
        values = values[None]
    matrix = inputs.read_matrix(values, what, index)[0]
    if matrix.shape[1] != len(names):
        raise ValueError(f"{what} has {matrix.shape[1]} columns, but the model's are {names}.")
    return matrix


def _inherited(name: str, source: Any, frame: pd.DataFrame | None) -> Any:
    """Return how new rows get an offset or exposure that the caller did not pass."""
    if isinstance(source, str) and frame is not None and source not in frame.columns:
        raise ValueError(
            f"The model takes its {name} from column {source!r}, which the new data lacks. Add "
            f"the column, or pass {name}=."
        )
    if source is None or (isinstance(source, str) and frame is None):
        neutral = 0 if name == "offset" else 1
        warn(
            f"The model was fitted with an {name}, and the new rows have none, so {name}="
            f"{neutral} is used. Pass {name}= to choose.",
            ValueWarning,
        )
        return None
    return source
