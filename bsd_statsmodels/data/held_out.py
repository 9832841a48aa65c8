"""Rows that were not fitted, with their responses read as the fitted ones were."""

from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats
from . import columns, inputs
from .alignment import RowMap
from .formula.column_types import tidy_frame
from .formula.evaluation import depends_on_other_rows
from .formula.syntax import split_formula
from .formula.terms import Terms
from .intervals import observe
from .keywords import Column, Keywords, Table
from .new_rows import NewRows, new_rows
from .sample import Sample
from .tables import read_response

# The keywords that say what was seen of each row, with what to pass where there is nothing to say.
_OF_RESPONSE = {
    "event": "event=1 if all of them failed",
    "upper": "event=1 if all of them are exact",
    "entry": "entry=0 if all were followed from new",
    "cutoff": "cutoff=np.inf if all would have been seen whenever they failed",
    "freq_weights": "freq_weights=1 if each is one unit",
}


def held_out_rows(
    sample: Sample, data: Table, endog: Column | None, given: Keywords, scope: Mapping[str, object]
) -> NewRows:
    """Return the complete rows of new data, with ``complete`` and ``index`` for all of them."""
    of_covariates = replace(
        given, event=None, upper=None, entry=None, cutoff=None, freq_weights=None
    )
    new = new_rows(sample, data, True, of_covariates)
    row_map = RowMap(len(new.rows), new.index)
    response = _response(sample, new, endog, scope)
    read = inputs.read_keywords(_keywords(sample, new, given), row_map, new.frame, new.index)
    inputs.read_blank_starts(response, read, "drop")
    present = inputs.present_rows({"endog": response, **read}, "drop", new.index)
    complete = new.complete if present is None else new.complete & present
    if not complete.any():
        raise ValueError("There are no rows to evaluate: the data is empty, or all miss a value.")
    if (lost := np.flatnonzero(~complete & ~np.isnan(response))).size:
        raise ValueError(
            f"{lost.size:,} rows have a response and no prediction, first row "
            f"{lost[0] if new.index is None else new.index[lost[0]]}: a value is missing, or the "
            "row lies in an empty cell. An llf of fewer rows would look better, so fill those in, "
            "or leave them out for every model that you compare."
        )
    kept = np.flatnonzero(complete)
    labels = kept if new.index is None else new.index[kept]
    covariates, read = new.rows.take(kept), {name: v[kept] for name, v in read.items()}
    seen = observe(
        response[kept], covariates.designs, read, labels, covariates.recording, sample.y_name
    )
    return replace(
        new,
        rows=replace(seen, offset=covariates.offset, groups=covariates.groups),
        complete=complete,
    )


def _keywords(sample: Sample, new: NewRows, given: Keywords) -> Keywords:
    """Return the caller's keywords, and the model's where the caller gave none."""
    chosen: dict[str, Any] = {
        name: value for name, value in given.by_row.items() if name in _OF_RESPONSE
    }
    if sample.is_survey and "freq_weights" not in chosen:
        raise ValueError(
            "The model was fitted with sampling_weights, so these rows need theirs. Pass them as "
            "freq_weights=, or freq_weights=1 if the rows were sampled with equal chances."
        )
    for name, source in sample.sources.items():
        replaced = {"event", "upper"} if name in ("event", "upper") else {name}
        if name not in _OF_RESPONSE or replaced & chosen.keys():
            continue
        if source is None:
            raise ValueError(
                f"The model was fitted with {name}, so these rows need theirs. Pass {name}=, such "
                f"as a column's name, or {_OF_RESPONSE[name]}."
            )
        if isinstance(source, str) and (new.frame is None or source not in new.frame.columns):
            raise ValueError(
                f"The model takes {name} from column {source!r}, which these rows lack. Add the "
                f"column, or pass {_OF_RESPONSE[name]}."
            )
        chosen[name] = source
    recording = sample.layout.recording
    return Keywords(resolution=recording.resolution, rounding=recording.rounding, **chosen)


def _response(
    sample: Sample, new: NewRows, endog: Column | None, scope: Mapping[str, object]
) -> Floats:
    if endog is None and sample.formulas and new.frame is not None:
        return _from_formula(sample, new.frame, scope)
    if endog is None and (new.frame is None or sample.y_name not in new.frame.columns):
        raise ValueError("This model has no formula, so pass the rows' responses as endog=.")
    values = RowMap(len(new.rows), new.index).column(
        sample.y_name if endog is None else endog, "endog", new.frame
    )
    return columns.responses(values, sample.y_name, new.index, sample.layout.recording)


def _from_formula(sample: Sample, frame: pd.DataFrame, scope: Mapping[str, object]) -> Floats:
    """Evaluate the response, making sure that the caller's names in it mean what they did."""
    left, fitted = split_formula(sample.formula_texts["scale"])[0], sample.frame
    terms = Terms.read(f"0 + {left}", sample.formulas["scale"].terms.engine, frame, scope)
    terms.trusted = sample.trusted
    if not terms.columns:
        raise ValueError(f"These rows lack the response, {left}. Add its column, or pass endog=.")

    if depends_on_other_rows(terms, terms.codes[0], tidy_frame(frame, terms.columns)):
        raise ValueError(
            f"The response {left} depends on all the rows, so it means something else in these. "
            "Pass their responses as endog=."
        )

    def responses_of(table: pd.DataFrame) -> Floats:
        return read_response(terms, table, sample.layout.recording)[0]

    if any(not isinstance(value, ModuleType) for value in terms.names.values()) and (
        fitted is None
        or not np.array_equal(
            sample.layout.recording.value(np.nan_to_num(responses_of(fitted))),
            sample.rows.responses,
        )
    ):
        raise ValueError(
            f"The response {left} uses your names {list(terms.names)}, which may have changed "
            "since the fit. Pass the rows' responses as endog=."
        )
    return responses_of(frame)
