"""Read a design, and build a model for it from a formula without a response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.alerts import RefusedPairError, TwoReadingsError
from .._utils.arrays import Floats
from ..data import columns, pairs
from ..data.alignment import RowMap, unused_name
from ..data.keywords import DESIGN_KEYWORDS, Column, Keywords, Table
from ..data.sample import NO_ROWS
from ..data.tables import from_table
from ..families.base import Family
from ..fit.fitting import check_params
from ..fit.record import Fit
from ..likelihood.layout import Layout
from .conditions import Truth

_BY_ROW = ("offset", "exposure", "entry", "cutoff")
# The keywords that describe data, and what a plan takes in their place.
_OF_DATA = {
    **dict.fromkeys(("event", "upper"), "Give the end of the test as stop=."),
    **dict.fromkeys(("freq_weights", "sampling_weights"), "Give the numbers as units=."),
    **dict.fromkeys(("subset",), "Leave those rows out of the design."),
    **{own.matrix: f"Use {own.formula}=." for own in DESIGN_KEYWORDS.values() if own.formula},
}
# Each row of the stand-in data counts for this many units, which is enough for any model.
_STAND_IN_UNITS = 1000


def read_design(
    design: Table, units: Column | None, stop: Column | None, needs_stop: bool = False
) -> pd.DataFrame:
    """Return a copy of the conditions, with the columns ``units`` and ``stop``."""
    table = columns.to_frame(design)
    row_map = RowMap(len(table), table.index)
    if needs_stop and stop is None and "stop" not in table:
        raise TwoReadingsError(
            "The pilot has run-outs, so say when the new test ends: stop=, with a time. For a test "
            "that runs until all units fail, write stop=np.inf."
        )
    units = table.get("units", 1) if units is None else units
    stop = table.get("stop", np.inf) if stop is None else stop
    units, stop = (
        columns.numbers(row_map.column(values, name, table), name, table.index)
        for name, values in (("units", units), ("stop", stop))
    )
    if (bad := ~(np.isfinite(units) & (units >= 0) & (units % 1 == 0))).any():
        columns.refuse("units", units, bad, table.index, "a plan needs whole units, from 0 on.")
    if not units.any():
        raise ValueError("The design has no units. Give it a row, and units above 0.")
    return table.assign(units=units.astype(np.int64), stop=stop)


def suited(truth: Truth, design: pd.DataFrame, units: Column | None) -> pd.DataFrame:
    """Refuse a design that the model would misread, and drop a second column of its units."""
    sample = truth.sample
    used: set[object] = {name for own in sample.formulas.values() for name in own.terms.columns}
    used |= {*sample.sources.values(), *(own.columns[0] for own in sample.layout.inputs)}
    if clash := used & {"units", "stop"}:
        raise TwoReadingsError(
            f"A plan keeps its own {min(map(str, clash))} in the column of that name, which the "
            "model uses too. Give the model's column another name."
        )
    if sample.layout.family.is_count and (design["stop"] < np.inf).any():
        raise RefusedPairError(
            "stop= is not available for counts, which it would cut off at that number. Give the "
            "time for which a unit is followed as exposure=."
        )
    is_copy = isinstance(units, str) and units not in used | {"units", "stop"}
    return design.drop(columns=str(units)) if is_copy else design


def from_guesses(
    family: Family,
    keywords: Keywords,
    design: pd.DataFrame,
    params: ArrayLike | Mapping[str, float],
    scope: Mapping[str, object],
) -> tuple[Truth, pd.DataFrame]:
    """Return the model, and the design with a column for any keyword that was an array."""
    for name, remedy in _OF_DATA.items():
        if getattr(keywords, name) is not None:
            raise RefusedPairError(f"plan_study is not available with {name}=. {remedy}")
    pairs.require(keywords.features, "plan_study")
    response, _, terms = str(keywords.formula).rpartition("~")
    if response.strip():
        raise ValueError(f"A plan has no response yet. Write the formula as '~{terms}'.")
    given = {
        name: v
        for name in (*_BY_ROW, "fatigue_limit")
        if (v := getattr(keywords, name)) is not None
    }
    for name, values in given.items():
        if np.ndim(values):
            given[name] = unused_name(name, design.columns)
            own = RowMap(len(design), design.index).column(values, name)
            design = design.assign(**{str(given[name]): np.asarray(own)})
    # Stand-in data, with a failure and a run-out at each condition, give the formulas columns.
    life, failed = (unused_name(name, design.columns) for name in ("life", "failed"))
    table = pd.concat([design.assign(**{life: keywords.recording.unit, failed: f}) for f in (1, 0)])
    changes: dict[str, Any] = given | {
        "entry": None,
        "cutoff": None,
        "event": failed,
        "missing": "raise",
    }
    stand_in = replace(
        keywords, formula=f"{life} ~ {terms}", freq_weights=_STAND_IN_UNITS, **changes
    )
    sample = from_table(family, table.reset_index(drop=True), stand_in, scope)
    sample.sources = {name: own for name, own in sample.sources.items() if name in _BY_ROW}
    values = _read_params(sample.layout, params)
    return Truth(sample, values, {name: v for name, v in given.items() if name in _BY_ROW}), design


def _read_params(layout: Layout, params: ArrayLike | Mapping[str, float]) -> Floats:
    values = check_params(layout, params, strict=True)
    if not (
        np.isfinite(values).all()
        and layout.is_possible(values)
        and np.all(values[layout.positive] >= 0)
    ):
        raise ValueError(
            f"params must be finite, with the shapes above 0. They are {layout.labels}."
        )
    return values


def from_fit(fit: Fit) -> Truth:
    """Return a fit's model at its estimates. Any entry or cutoff that all rows share is kept."""
    fit.require_maximum("plan_study")
    if not fit.converged:
        raise ValueError(f"plan_study needs finite estimates. {fit.failure}")
    windows = {
        name: own
        for name in ("entry", "cutoff")
        if isinstance(own := fit.sample.sources.get(name), float)
    }
    return Truth(replace(fit.sample, **NO_ROWS), fit.params, windows)
