"""A small weighted sample that stands for many rows, from which a large fit takes its start."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._utils.arrays import Floats
from .layout import Layout
from .observations import Observations

PILOT_ROWS = 20_000
# An even sample serves as a pilot only if at least this fraction of the rows failed.
_COMMON_FAILURES = 0.2
# It must also hold this fraction of its due information in every direction, or it has missed a rare
# level.
_BALANCED = 0.8


def is_worth_thinning(rows: int, size: int, layout: Layout) -> bool:
    """Return whether a sample of this size saves more than it costs."""
    # With many parameters, the algebra on their matrices costs as much as the rows do.
    return rows >= max(3 * size, 2 * layout.size**2)


def thin(rows: Observations, whitenings: Mapping[str, Floats], target: float) -> Observations:
    """Sample about ``target`` rows, weighted to stand for them all.

    ``whitenings`` has a matrix for each of the designs. The generator is private and fixed, so a
    fit never depends on chance.
    """
    if len(rows) <= target:
        return rows
    rng = np.random.default_rng(20_220_201)
    sample = _even_sample(rows, whitenings, int(target) + 1, rng)
    if sample is not None:
        return sample
    importance = _importance(rows, whitenings)
    if not importance.any():
        return rows.take(slice(1))
    chance = np.minimum(importance * (target / importance.sum()), 1)
    chosen = np.flatnonzero(rng.random(len(rows)) < chance)
    return replace(rows.take(chosen), weights=rows.counts[chosen] / chance[chosen])


def _even_sample(
    rows: Observations, whitenings: Mapping[str, Floats], size: int, rng: np.random.Generator
) -> Observations | None:
    """Return one row from each stretch of the data, unless that would miss something rare."""
    if rows.weights is not None or len(whitenings) > 1:
        return None
    if rows.upper is not None and np.isfinite(rows.upper).mean() <= _COMMON_FAILURES:
        return None
    stretch = len(rows) / size
    sample = rows.take(((np.arange(size) + rng.random(size)) * stretch).astype(np.intp))
    white = sample.design("scale").whitened(whitenings["scale"])
    (gram,) = white.sandwich(np.ones((1, size)), white)
    balanced = np.linalg.eigvalsh(gram)[0] > _BALANCED * size
    return replace(sample, weights=np.full(size, stretch)) if balanced else None


def _importance(rows: Observations, whitenings: Mapping[str, Floats]) -> Floats:
    """Favour rows of high leverage, such as those of a rare level, and rare kinds of row."""
    importance = np.ones(len(rows))
    for role, matrix in whitenings.items():
        importance += rows.design(role).leverage(matrix)
    kinds = [] if rows.upper is None else [np.isfinite(rows.upper)]
    if whitenings.keys() - {"scale", "shape"}:  # a component may rest on the lives at either end
        ends = [rows.least == 0, rows.running]
        kinds += [*ends, *(~end for end in ends)]
    for kind in kinds:
        importance += kind / max(kind.mean(), 1 / len(rows))
    return importance * rows.counts
