"""Hashes by which fits of the same data are recognized, even after their rows are gone."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.arrays import Floats
from ..likelihood.observations import Observations
from .keywords import DESIGN_KEYWORDS


@dataclass(frozen=True)
class Identity:
    """What tells one set of rows from another, in any order of the rows."""

    responses: int
    #: Hashes of the row labels, of which equal labels share at least one; none for 0, 1, 2, ...
    labels: list[int]
    #: As ``responses``, but for a window that all rows share; ``None`` if that is not known.
    observed: int | None = None

    @classmethod
    def of(cls, rows: Observations, labels: pd.Index | None) -> Identity:
        """Hash some rows."""
        hashes = [] if labels is None else label_hashes(labels)
        responses, bare = rows.fingerprint(), rows.without_common_window()
        same = bare.entry is rows.entry and bare.cutoff is rows.cutoff
        return cls(responses, hashes, responses if same else bare.fingerprint())

    def has_responses_of(self, other: Identity) -> bool:
        """Return whether two likelihoods are probabilities of the same observations."""
        ours, theirs = ({each.responses, each.observed} - {None} for each in (self, other))
        return bool(ours & theirs)


def label_hashes(labels: pd.Index) -> list[int]:
    """Hash a set of row labels, as they are typed and in their plainest type."""
    if labels.equals(pd.RangeIndex(len(labels))):
        return []
    levels = [_plainest(labels.get_level_values(i)) for i in range(labels.nlevels)]
    plain = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return [_hash(labels), _hash(plain)]


def _hash(labels: pd.Index) -> int:
    try:
        hashes = pd.util.hash_pandas_object(labels)
    except (TypeError, ValueError):  # pandas cannot hash some mixtures of types
        hashes = pd.util.hash_pandas_object(labels.map(str))
    return int(hashes.to_numpy().sum(dtype=np.uint64))


def _plainest(labels: pd.Index) -> pd.Index:
    if labels.dtype.kind == "O" or not isinstance(labels.dtype, np.dtype):
        labels = pd.Index([np.nan if v is pd.NA else v for v in labels], tupleize_cols=False)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels.as_unit("us")
    whole = labels.dtype.kind in "iu" or (labels.dtype.kind == "f" and np.all(labels % 1 == 0))
    return labels.astype(np.int64) if whole else labels


def hashed_roles(designed: Collection[str]) -> list[str]:
    """Return the designs whose hashes follow those of the offset."""
    return [role for role in DESIGN_KEYWORDS if role in ("scale", "shape") or role in designed]


def design_hashes(rows: Observations) -> list[list[int]]:
    """Hash the offset and the columns of every design, each with the rows' responses."""
    keys, ones = rows.row_hashes(), np.ones((len(rows), 1))

    def hashed(column: Floats) -> int:
        # Single precision, since a centre can differ in its last digit with the order of rows.
        bits = (column.astype(np.float32) + np.float32(0)).view(np.uint32)
        return int(pd.util.hash_array(keys + bits).sum(dtype=np.uint64))

    offset = 0 * ones if rows.offset is None else rows.offset[:, None]
    designs = [offset.T, *(rows.design(role).columns() for role in hashed_roles(rows.designs))]
    return [[hashed(column) for column in design] for design in designs]


def add_hashes(parts: list[list[list[int]]]) -> list[list[int]]:
    """Return the :func:`design_hashes` of all rows from those of their partitions."""
    return [
        [sum(hashes) % 2**64 for hashes in zip(*design, strict=True)]
        for design in zip(*parts, strict=True)
    ]
