"""From complete, aligned columns to observations and a layout, checked against each other."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._utils.arrays import Floats, quiet
from .._utils.limits import MAX_COLUMNS
from ..distribution.family_model import Basis
from ..families.base import Family
from ..likelihood.component import Findings
from ..likelihood.designs import Dense, Design
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.predictor import Covariates
from ..likelihood.whitening import Whitening, factor_of
from . import grouping
from .alignment import RowMap
from .inputs import check_finite
from .intervals import observe
from .keywords import DESIGN_KEYWORDS, Keywords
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
) -> Layout:
    """Check that the rows can carry the model, and whiten its designs from their factors."""
    fixed = keywords.fixed_shape(family)
    widths = [len(titles) for role, titles in names.items() if DESIGN_KEYWORDS[role].formula]
    if not all(widths):
        raise ValueError("A design has no columns. Keep at least an intercept.")
    components = keywords.components
    roles = ["shape", *(each.role for component in components for each in component.parameters())]
    size = (
        sum(widths)
        + len(set(roles) - names.keys())
        + (len(family.shape_names) == 2 and fixed is None)
    )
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
    covariates = {
        role: Covariates(titles, Whitening.from_factor(factors[role], titles))
        for role, titles in names.items()
    }
    if rows is not None:
        components = [component.adapted(rows, names) for component in components]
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
    groups: object = None,
) -> Sample:
    """Return the sample of the kept rows, as for plain arrays. ``groups`` has their labels."""
    labels = row_map.positions if row_map.index is None and row_map.stages else row_map.labels
    for _, names in matrices.values():
        if len(names) > MAX_COLUMNS:
            raise ValueError(
                f"The design has {len(names):,} columns; the limit is {MAX_COLUMNS:,}."
            )
    designs = {role: matrix.design for role, matrix in matrices.items()}
    rows = observe(endog, designs, read, labels, keywords.recording, y_name)
    group_labels = None
    if groups is not None:
        codes, group_labels = grouping.read_groups(groups, "groups")
        rows = replace(rows, groups=codes)
    tally, factors = rows.tally(), {}
    with quiet():
        for role, (design, names) in matrices.items():
            factors[role] = factor_of(design, rows.weights)
            # An infinity shows in the factor, unless its row has no weight.
            doubt = rows.weights is not None or not math.isfinite(factors[role].sum())
            if doubt and isinstance(design, Dense):
                check_finite(design.toarray(), names, labels)
    titles = {role: matrix.names for role, matrix in matrices.items()}
    layout = make_layout(family, keywords, tally, factors, titles, rows)
    return Sample(
        layout=layout,
        group_labels=group_labels,
        tally=tally,
        y_name=y_name,
        pandas=row_map.index is not None,
        named=False,
        sources=keywords.sources,
        stored=rows,
        row_map=row_map,
        shifts={name: read[name] for name in ("offset", "exposure") if name in read},
    )
