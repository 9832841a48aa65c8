"""From complete, aligned columns to observations and a layout, checked against each other."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, checksum, quiet
from .._utils.limits import MAX_COLUMNS
from ..distribution.family_model import Basis
from ..families.base import Family
from ..histories import reading, rests
from ..likelihood.component import Findings, Seen
from ..likelihood.designs import Dense, Design
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.predictor import Covariates
from ..likelihood.whitening import Whitening, factor_of
from . import columns, grouping, inputs
from .alignment import RowMap, as_array, one_column
from .inputs import check_finite, default_names, present_rows, read_keywords, require_rows
from .intervals import observe
from .keywords import DESIGN_KEYWORDS, Column, Keywords
from .sample import Sample


class NamedMatrix(NamedTuple):
    """A design with its columns' names."""

    design: Design
    names: Sequence[str]


def make_layout(
    family: Family,
    keywords: Keywords,
    tally: Tally,
    factors: Mapping[str, Floats],
    names: Mapping[str, Sequence[str]],
    rows: Observations | None = None,
    group_labels: pd.Index | None = None,
) -> Layout:
    """Check that the rows can carry the model, and whiten its designs from their factors."""
    fixed = keywords.fixed_shape(family)
    if not all(map(len, names.values())):
        raise ValueError("A design has no columns. Keep at least an intercept.")
    # A component may drop out once it has seen the data, so those of one keyword count once.
    asked = {each.keyword: each for each in keywords.components}.values()
    roles = {each.role for component in asked for each in component.parameters()}
    widths = [len(titles) for role, titles in names.items() if role in {"scale", "shape", *roles}]
    size = sum(widths) + len((roles if family.is_count else roles | {"shape"}) - names.keys())
    size += len(family.shape_names) == 2 and fixed is None
    if tally.units < size or tally.rows < max(widths):
        counted = "" if tally.units == tally.rows else f" that stand for {tally.units:g} units"
        raise ValueError(
            f"There are too few rows: {tally.rows}{counted}, for {size} parameters. Use more data "
            "or fewer terms."
        )
    if tally.all_are(tally.running):
        raise ValueError(
            "All rows are censored, so the data give no upper limit for the scale. At least one "
            "failure is needed; check that event is 1 for an observed failure. If no unit "
            "failed, bsm.zero_failure_bound gives a lower bound on life, for a known shape."
        )
    components = Seen(tally, rows, names, group_labels).adapt(keywords.components)
    covariates = {
        role: Covariates(titles, Whitening.from_factor(factors[role], titles))
        for role, titles in names.items()
    }
    layout = Layout(Basis(family, fixed, keywords.recording), covariates, components)
    for each in layout.having(Findings):
        each.check(layout, tally, rows)
    return layout


def assemble(
    family: Family,
    keywords: Keywords,
    endog: Floats,
    matrices: Mapping[str, NamedMatrix],
    read: Mapping[str, Floats],
    row_map: RowMap,
    y_name: str,
    groups: Sequence[object] | None = None,
    units: grouping.UnitColumn | None = None,
    frame: pd.DataFrame | None = None,
) -> Sample:
    """Return the sample of the kept rows, as for plain arrays. ``groups`` has their labels."""
    labels = row_map.positions if row_map.index is None and row_map.stages else row_map.labels
    for _, names in matrices.values():
        if len(names) > MAX_COLUMNS:
            raise ValueError(
                f"The design has {len(names):,} columns; the limit is {MAX_COLUMNS:,}."
            )
    designs = {role: matrix.design for role, matrix in matrices.items()}
    if units is not None:
        designs = rests.with_stand_ins(designs)
    rows = observe(endog, designs, read, labels, keywords.recording, y_name)
    group_labels = None
    if groups is not None:
        codes, group_labels = grouping.read_levels(groups)
        rows = replace(rows, groups=codes)
    shifts = {name: read[name] for name in ("offset", "exposure") if name in read}
    tally, factors = grouping.by_outer_groups(rows.tally(), rows, group_labels), {}
    if (weights := read.get("sampling_weights")) is not None and weights.any():
        relative = weights / weights.max()
        rows = replace(rows, weights=relative * (tally.units / relative.sum()))
    loaded = rests.under_load(designs)
    counts = rows.weights if loaded is None else rows.counts * loaded
    with quiet():
        for role, (_, names) in matrices.items():
            factors[role] = factor_of(design := designs[role], counts)
            # An infinity shows in the factor, unless its row has no weight.
            doubt = counts is not None or not math.isfinite(factors[role].sum())
            if doubt and isinstance(design, Dense):
                check_finite(design.toarray(), names, labels)
    spell_frame = None
    if units is not None:
        table = {} if frame is None else {str(name): column for name, column in frame.items()}
        spell_frame = frame if frame is None or counts is None else frame[counts > 0]
        rows, lasts, owners = reading.units_of(
            rows, *grouping.read_units(units, row_map.positions), table
        )
        tally, row_map = rows.tally(), replace(row_map.keep(lasts), owners=owners)
        shifts = {name: values[lasts] for name, values in shifts.items()}
        frame = None if frame is None else frame.iloc[lasts]
    titles = {role: matrix.names for role, matrix in matrices.items()}
    layout = make_layout(family, keywords, tally, factors, titles, rows, group_labels)
    return Sample(
        layout=layout,
        group_labels=group_labels,
        tally=tally,
        y_name=y_name,
        pandas=row_map.index is not None,
        named=False,
        sources=keywords.sources,
        states_scale=keywords.states_scale,
        stored=rows,
        row_map=row_map,
        shifts=shifts,
        frame=frame,
        spell_frame=spell_frame,
    )


# From a response and ready designs to a checked sample.

# A design of more numbers is read in place, as statsmodels does; a smaller one is copied.
_COPIED = 2**22


def from_arrays(family: Family, endog: Column, keywords: Keywords) -> Sample:
    """Build a sample. Rows take their labels from the first pandas object."""
    given = one_column(as_array(endog), "endog")
    count, tables = len(given), {role: as_array(t) for role, t in keywords.matrices.items()}
    frames = [t for t in (given, *tables.values()) if isinstance(t, pd.Series | pd.DataFrame)]
    row_map = RowMap(count, next((frame.index for frame in frames if len(frame) == count), None))
    require_rows(count, 0)
    labels, name = row_map.labels, getattr(given, "name", None)
    y_name = "y" if name is None else str(name)
    response = columns.responses(given, y_name, labels, keywords.recording)
    read = read_keywords(keywords, row_map, None, labels)
    units = None
    if keywords.unit is not None:
        empty = np.isnan(response) & np.isnan(read.get("entry", response))
        units = grouping.UnitColumn(row_map.column(keywords.unit, "unit"), empty)
    from_zero = inputs.read_blank_starts(response, read, keywords.missing)

    values, names = {} if "scale" in tables else {"scale": np.ones((count, 1))}, {}
    for role, table in tables.items():
        keyword = DESIGN_KEYWORDS[role].matrix
        aligned = row_map.align(table, keyword)
        matrix, names[role] = inputs.read_design(aligned, role, labels, units is not None)
        values[role] = matrix if matrix.size > _COPIED and matrix.flags.forc else matrix.copy()
    by_keyword = {DESIGN_KEYWORDS[role].matrix: matrix for role, matrix in values.items()}
    keep = present_rows({y_name: response, **read, **by_keyword}, keywords.missing, labels)
    if keep is not None:
        inputs.require_no_empty_column({y_name: response, **read}, keywords)
        require_rows(int(keep.sum()), count)
        inputs.warn_of_lost_outcomes(inputs.count_outcomes(read, keep))
        response, from_zero, row_map = response[keep], from_zero[keep], row_map.keep(keep)
        read, values = ({k: v[keep] for k, v in group.items()} for group in (read, values))

    matrices = {
        role: NamedMatrix(
            Dense(matrix), names.get(role) or default_names(matrix, DESIGN_KEYWORDS[role].letter)
        )
        for role, matrix in values.items()
    }
    groups = (
        None
        if keywords.groups is None
        else grouping.columns_of(keywords.groups, row_map.align, None)
    )
    sample = assemble(family, keywords, response, matrices, read, row_map, y_name, groups, units)
    sample.named, sample.dropped = names.get("scale") is not None, count - len(response)
    sample.blank_starts = int(np.count_nonzero(from_zero))
    sample.borrowed = tuple((own, checksum(own)) for own in values.values() if own.size > _COPIED)
    return sample
