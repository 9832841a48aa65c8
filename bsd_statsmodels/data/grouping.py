"""The caller's labels of groups, as codes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Integers
from ..likelihood.layout import Layout
from ..likelihood.observations import NEW_GROUP, Observations
from . import columns
from .spellings import warn_of_like_levels

# The design spans every group if it misses their indicators by less than this share.
_SPANNED = 1e-8


def missing_in(values: Any) -> Floats:
    """Return NaN where a label is missing, and otherwise 0."""
    return np.where(_tidy(values).isna(), np.nan, 0.0)


def _tidy(values: Any) -> pd.Series:
    # Floats would merge long whole numbers that differ only in their last digits.
    column = pd.Series(values, copy=False)
    return column if pd.api.types.is_integer_dtype(column.dtype) else columns.tidy(column)


def read_groups(values: Any, keyword: str) -> tuple[Integers, pd.Index]:
    """Return each row's code, and the labels in their own order or else that of their text."""
    column = _tidy(values)
    codes, found = pd.factorize(column)
    labels = pd.Index(found, name=column.name)
    try:
        order = labels.argsort()
    except TypeError:
        order = labels.map(repr).argsort()
    labels = labels[order]
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist(), name=labels.name, tupleize_cols=False)
    warn_of_like_levels(f"{keyword}=", labels.tolist())
    return np.argsort(order)[codes], labels


def codes_of(values: Any, labels: pd.Index) -> Integers:
    """Return the codes of fitted groups. A missing label asks for a new group."""
    column = _tidy(values)
    codes = labels.astype(object).get_indexer(pd.Index(column.astype(object), tupleize_cols=False))
    if np.any(unknown := (codes < 0) & column.notna().to_numpy()):
        shown = ", ".join(map(repr, labels[:5].tolist())) + (", ..." if len(labels) > 5 else "")
        raise ValueError(
            f"The group {column[unknown].tolist()[0]!r} was not fitted; those are {shown}. For a "
            "unit of a new group, give a missing value such as None, or leave out groups=."
        )
    return np.where(codes < 0, NEW_GROUP, codes)


def check_groups(rows: Observations, layout: Layout, count: int) -> None:
    """Refuse groups whose effects the data cannot show."""
    assert rows.groups is not None
    if count < 2:
        raise ValueError(
            "All rows are in one group, whose effect is the intercept, so there is no variation "
            "between groups to estimate. Leave out groups=."
        )
    if count > len(layout.scale.columns):
        return
    live = np.flatnonzero(rows.counts > 0)
    white = rows.design("scale").take(live).whitened(layout.scale.whitening.to_coefficients)
    members = (rows.groups[live] == code for code in np.unique(rows.groups[live]))
    spanned = [
        np.sum(white.transpose_times(1.0 * one) ** 2) / one.sum() / live.size for one in members
    ]
    if min(spanned) > 1 - _SPANNED:
        raise ValueError(
            "The groups are also a fixed factor, or the covariates tell every one of them apart, "
            "so nothing is left for group_sd. Drop that term to treat the groups as a sample, or "
            "leave out groups= to compare these very ones."
        )
