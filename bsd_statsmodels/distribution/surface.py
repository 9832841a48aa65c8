"""Evaluate a costly smooth function at many points through verified interpolation."""

from collections.abc import Callable
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import fft

from .._utils.arrays import Floats, Integers, spans

# Whether a Chebyshev series has converged is judged from this many of its last terms.
_LAST_TERMS = 4
# The size that those terms must stay within.
_TOLERANCE = 2e-12
# What is added to that size for the rounding of the values, relative to them.
_VALUE_NOISE = 1e-14
# Chebyshev nodes along each axis, by the number of axes that vary.
_NODES = {1: 24, 2: 20, 3: 14}
# An axis has few values if about this many points show at most this many.
_PROBES, _FEW_VALUES = 500, 10
# The latest boxes are kept, at most 22 kB each. One is worth that with this many points a node.
_KEPT_BOXES, _WORTH_KEEPING = 256, 1 / 8


def evaluate(func: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return ``func(points)``, for points in columns.

    A box of points is interpolated only if its Chebyshev series has died out to the
    tolerance. Otherwise it is halved, down to boxes cheaper to evaluate point by point.
    """
    out = np.empty(points.shape[1])
    pending = [(np.arange(out.size), points)] if out.size else []
    while pending:
        rows, box = pending.pop()
        low, high = box.min(axis=1), box.max(axis=1)
        axes = np.flatnonzero(high > low)
        if not axes.size:
            out[rows] = func(box[:, :1])
            continue
        if (axis := _axis_of_few_values(box, axes)) is not None:
            pending += _halves(rows, box, axis)
            continue
        count = _NODES.get(axes.size, 0)
        # A box of a large problem is kept, and serves again when differences move its points.
        worth = 2 if rows.size == out.size or axes.size == 1 else _WORTH_KEEPING
        if not count or rows.size <= worth * count**axes.size:
            unique, inverse = np.unique(box, axis=1, return_inverse=True)
            out[rows] = func(unique)[inverse.ravel()]
            continue
        low[axes], high[axes] = _rounded_outward(low[axes], high[axes])
        centre, half = (high + low) / 2, (high - low) / 2
        series, errors = _expand(func, tuple(centre), tuple(half))
        if errors.max() <= 1:
            for part in spans(rows.size):
                unit = (box[axes, part] - centre[axes, None]) / half[axes, None]
                out[rows[part]] = _sum_series(series, unit)
            continue
        worst = errors.argmax() if np.isfinite(errors).all() else half[axes].argmax()
        pending += _halves(rows, box, int(axes[worst]))
    return out


def _axis_of_few_values(box: Floats, axes: Integers) -> int | None:
    """Return an axis that is cheaper to take value by value, as for a shape by a factor's level."""
    if axes.size == 1 or box.shape[1] <= 2 * _NODES[1]:
        return None
    probes = box[:, :: max(box.shape[1] // _PROBES, 1)]
    return next((int(j) for j in axes if 1 < np.unique(probes[j]).size <= _FEW_VALUES), None)


def _halves(rows: Integers, box: Floats, axis: int) -> list[tuple[Integers, Floats]]:
    low, high = box[axis].min(), box[axis].max()
    centre = (low + high) / 2
    above = box[axis] > (centre if centre < high else low)
    sides = np.flatnonzero(above), np.flatnonzero(~above)
    return [(rows[side], box.take(side, axis=1)) for side in sides]


def _rounded_outward(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Widen a box a little, so that nearly equal sets of points get the same one."""
    grain = 2.0 ** np.floor(np.log2(high - low) - 2)
    return np.floor(low / grain) * grain, np.ceil(high / grain) * grain


@lru_cache(maxsize=_KEPT_BOXES)
def _expand(
    func: Callable[[Floats], Floats], centre: tuple[float, ...], half: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Return a box's Chebyshev coefficients, and each axis's error over the tolerance."""
    axes = np.flatnonzero(half)
    count = _NODES[axes.size]
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    grid = np.repeat(np.array(centre)[:, None], count**axes.size, axis=1)
    for line, mesh in zip(axes, np.meshgrid(*[nodes] * axes.size, indexing="ij"), strict=True):
        grid[line] += half[line] * mesh.ravel()
    values = func(grid).reshape((count,) * axes.size)
    if not np.isfinite(values).all():
        return values, np.full(axes.size, np.inf)
    series = fft.dctn(values) / count**axes.size
    errors = np.empty(axes.size)
    for axis in range(axes.size):
        along = np.moveaxis(series, axis, 0)
        along[0] /= 2
        errors[axis] = np.abs(along[-_LAST_TERMS:]).max()
    return series, errors / (_TOLERANCE + _VALUE_NOISE * np.abs(values).min())


def _sum_series(series: Floats, unit: Floats) -> Floats:
    count = len(series)
    bases = [np.polynomial.chebyshev.chebvander(x, count - 1).T for x in unit]
    total = series.reshape(-1, count) @ bases[-1]
    for basis in reversed(bases[:-1]):
        total = np.einsum("ijn,jn->in", total.reshape(-1, count, total.shape[-1]), basis)
    return cast(Floats, total[0])
