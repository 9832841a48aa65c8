"""Log-likelihood, gradient and Hessian in one pass over blocks of rows. Blocks add up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._utils.arrays import BLOCK, Array, quiet, spans
from ..families import jets
from ..families.interval import Intervals, log_interval
from .basis import Basis
from .observations import Observations, Tally

#: Rows in the sample from which a large fit takes its start.
PILOT_ROWS = 20_000
# Whitened blocks are kept between passes up to this many numbers, and rebuilt beyond.
_CACHED = 2**20
# The logs of smaller responses are looked up, which is several times faster.
_TABULATED = 2**16


@dataclass
class Block:
    """Rows as the kernel reads them. Rows run along the last axis, replicates before it."""

    design: Array
    shape_design: Array
    #: log(lower) and log(upper + 1), less the offset.
    ends: Array
    width: Array
    #: The rows with delayed entry, and the log of their entry less the offset.
    late: Array
    log_entry: Array
    weights: Array

    @classmethod
    def prepare(cls, rows: Observations, basis: Basis) -> Block:
        """Whiten the designs and take the logs."""
        low = rows.lower if rows.entry is None else np.maximum(rows.lower, rows.entry)
        ends, width = _log_bounds(low, rows.upper)
        late = log_entry = None
        if rows.entry is not None and rows.entry.any():
            late = np.flatnonzero(rows.entry)
            log_entry = np.log(rows.entry[late]) - (0 if rows.offset is None else rows.offset[late])
        if rows.offset is not None:
            ends -= rows.offset
        shape_design = basis.shape and basis.shape.matrix.T @ rows.exog_shape.T
        design = basis.scale.matrix.T @ rows.exog.T
        return cls(design, shape_design, ends, width, late, log_entry, rows.weights)

    def row_jets(self, basis: Basis, x: Array, which: Array, k: int, blur: Array = None) -> Array:
        """Return the weighted jets of replicates ``which`` at ``x``, as (jet, replicate, row).

        ``blur`` widens every interval to at least that much in log time.
        """
        size = (len(x), self.design.shape[1])
        log_scale = x[:, : basis.k_scale] @ self.design
        log_shape = x[:, basis.shape_part]
        shapes = [np.exp(log_shape @ self.shape_design if basis.shape else log_shape)]
        if basis.free_second:
            shapes.append(np.exp(x[:, -1:]))
        elif basis.fixed is not None:
            shapes.append(np.array([[basis.fixed]]))
        shared = self.width.ndim == 1
        ends = (self.ends[:, None] if shared else self.ends[:, which]) - log_scale
        width = self.width if shared else self.width[which]
        if blur is not None:
            extra = np.maximum(blur[:, None] - width, 0)
            ends, width = ends + np.array([-0.5, 0.5])[:, None, None] * extra, width + extra
        flat = tuple(s[0, 0] if s.size == 1 else _spread(s, size) for s in shapes)
        jet = log_interval(
            basis.family, Intervals(ends.reshape(2, -1), _spread(width, size), flat), k
        ).terms
        jet = jet.reshape(-1, *size)
        if self.late is not None:
            start = (self.log_entry - log_scale[:, self.late]).ravel()
            never = np.full(start.size, np.inf)
            some = tuple(s.reshape(size)[:, self.late].ravel() if np.ndim(s) else s for s in flat)
            seen = log_interval(
                basis.family, Intervals(np.stack([start, never]), never, some), k
            ).terms
            seen = seen.reshape(len(jet), len(x), -1)
            # Past this the difference of the two logs is rounding error, not a likelihood.
            seen[0][seen[0] < -1e9] = np.nan
            jet[:, :, self.late] -= seen
        if self.weights is not None:
            weights = self.weights if self.weights.ndim == 1 else self.weights[which]
            jet = jet * weights if weights.all() else np.where(weights > 0, jet * weights, 0.0)
        return jet

    def sums(self, basis: Basis, x: Array, which: Array, blur: Array) -> list[Array]:
        """Return the value, gradient and Hessian of each replicate."""
        k = 2 + basis.free_second
        jet = self.row_jets(basis, x, which, k, blur)
        gradient = np.empty((len(x), basis.size))
        hessian = np.empty((len(x), basis.size, basis.size))
        scale = slice(basis.k_scale)
        totals = jet.sum(axis=2)
        gradient[:, scale] = jet[1] @ self.design.T
        hessian[:, scale, scale] = _weighted(self.design, jet[1 + k], self.design)
        part = basis.shape_part
        if basis.shape:
            design = self.shape_design
            gradient[:, part] = jet[2] @ design.T
            hessian[:, part, part] = _weighted(design, jet[3 + k], design)
            mixed = hessian[:, part, scale] = _weighted(design, jet[2 + k], self.design)
            hessian[:, scale, part] = mixed.transpose(0, 2, 1)
        else:
            at = basis.k_scale
            gradient[:, at], hessian[:, at, at] = totals[2], totals[3 + k]
            hessian[:, at, scale] = hessian[:, scale, at] = jet[2 + k] @ self.design.T
        if k == 3:
            gradient[:, -1], hessian[:, -1, -1] = totals[3], totals[9]
            hessian[:, -1, scale] = hessian[:, scale, -1] = jet[7] @ self.design.T
            mixed = jet[8] @ self.shape_design.T if basis.shape else totals[8, :, None]
            hessian[:, -1, part] = hessian[:, part, -1] = mixed
        return [totals[0], gradient, hessian]

    @cached_property
    def centres(self) -> tuple[Array, Array, Array]:
        """A typical log time for each row, the variance about it, and the weights."""
        low, high = self.ends
        centre, variance = low + 0.5 * self.width, self.width**2 / 12
        weights = np.ones(centre.shape) if self.weights is None else self.weights
        if self.width.max() == np.inf:
            bounded, blank = np.isfinite(centre), np.isinf(low) & np.isinf(high)
            centre = np.where(bounded, centre, np.where(high < np.inf, high - 0.7, low))
            variance = np.where(bounded, variance, 0.1)
            # A unit running since 0 says nothing.
            centre, weights = np.where(blank, 0.0, centre), np.where(blank, 1e-9, weights)
        return centre, variance, weights


def _log_bounds(low: Array, upper: Array) -> tuple[Array, Array]:
    """Return the logs of ``low`` and ``upper`` + 1, and their exact difference."""
    ends = np.empty((2, *low.shape))
    if upper is None and low.size > 2000 and low.max() < _TABULATED:
        index, (logs, widths) = low.astype(np.intp), _log_table()
        logs.take(index, out=ends[0], mode="clip")
        logs[1:].take(index, out=ends[1], mode="clip")
        return ends, widths.take(index, mode="clip")
    count: Array = 1.0 if upper is None else upper - low + 1
    width = np.log1p(count / low)
    np.log(low, out=ends[0])
    np.add(ends[0], width, out=ends[1])
    if not low.all():
        zero = np.nonzero(low == 0)
        ends[1][zero] = 0.0 if upper is None else np.log(count[zero])
    return ends, width


@cache
def _log_table() -> tuple[Array, Array]:
    values = np.arange(_TABULATED + 1.0)
    return np.log(values), np.log1p(1 / values)


def _spread(values: Array, size: tuple[int, int]) -> Array:
    if values.size == size[0] * size[1]:
        return values.ravel()
    out = np.empty(size)
    out[...] = values
    return out.ravel()


def _weighted(left: Array, weights: Array, right: Array) -> Array:
    """Return left diag(w) right' for each row w of ``weights``."""
    if left is right and len(weights) == 1 and len(left) > 20 and weights.max() <= 0:
        root = left * np.sqrt(-weights)  # a symmetric product pays only for a wide design
        return -(root @ root.T)[None]
    product = (left * weights[:, None]).reshape(-1, left.shape[1]) @ right.T
    return product.reshape(len(weights), len(left), len(right))


def add_up(parts: Iterable[Any]) -> Any:
    """Add lists of sums, element by element; ``None`` is an empty part."""
    total = None
    for part in parts:
        if part is not None:
            total = part if total is None else [a + b for a, b in zip(total, part, strict=True)]
    return total


def _derivative_sums(block: Block, basis: Basis, x: Array, which: Array, blur: Array) -> list:
    step = max(BLOCK // block.design.shape[1], 1)
    if len(x) <= step:
        return block.sums(basis, x, which, blur)
    parts = [
        block.sums(basis, x[some], which[some], None if blur is None else blur[some])
        for some in spans(len(x), step)
    ]
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _regression_sums(block: Block, basis: Basis) -> list[Array]:
    centre, _, weights = block.centres
    weighted = block.design * weights
    return [weighted @ block.design.T, weighted @ centre]


def _dispersion_sums(block: Block, basis: Basis, coefficients: Array) -> list[Array]:
    centre, variance, weights = block.centres
    spread = basis.family.dispersion(centre - coefficients @ block.design)
    return [weights @ spread, weights @ np.minimum(variance, 1), weights.sum()]


def _outer_sums(block: Block, basis: Basis, x: Array) -> list[Array]:
    k = 2 + basis.free_second
    jet = replace(block, weights=None).row_jets(basis, x[None], np.zeros(1, int), k)[:, 0]
    shape_design = block.shape_design.T if basis.shape else None
    scores = basis.spread_rows(jet[1 : 1 + k], block.design.T, shape_design)
    if block.weights is not None:
        scores = np.where(block.weights[:, None] > 0, scores * np.sqrt(block.weights)[:, None], 0)
    return [scores.T @ scores]


class Likelihood:
    """The log-likelihood of some rows, as a function of the solver's coordinates."""

    def __init__(self, rows: Observations, basis: Basis, tally: Tally) -> None:
        self.rows, self.basis, self.tally = rows, basis, tally
        self._cache: list[Block] | None = None

    def blocks(self) -> Iterable[Block]:
        """Return the prepared blocks."""
        if self._cache is None and len(self.rows) * self.basis.size <= _CACHED:
            self._cache = list(self._prepare())
        return self._prepare() if self._cache is None else self._cache

    def _prepare(self) -> Iterator[Block]:
        return (Block.prepare(rows, self.basis) for rows in self.rows.blocks())

    def total(self, func: Callable[..., list[Array]], *args: Any) -> list[Array]:
        """Add ``func(block, basis, *args)`` over all blocks: the only way rows are visited."""
        with quiet():
            return add_up(func(block, self.basis, *args) for block in self.blocks())

    def __call__(self, x: Array, which: Array, blur: Array = None) -> list[Array]:
        """Return values, gradients and Hessians at the rows of ``x``, for replicates ``which``."""
        return self.total(_derivative_sums, x, which, blur)

    def at(self, x: Array) -> list[Array]:
        """Return the value, gradient and Hessian at one point."""
        return [part[0] for part in self(x[None], np.zeros(1, int))]

    def outer_scores(self, x: Array) -> Array:
        """Return the sum over units of the outer product of their scores."""
        return self.total(_outer_sums, x)[0]

    def row_jets(self, x: Array, k: int, blur: Array = None) -> Array:
        """Return the jet of one unit of every row."""
        out = jets.Jet.empty(k, len(self.rows)).terms
        with quiet():
            for rows, block in zip(spans(len(self.rows)), self.blocks(), strict=True):
                single = replace(block, weights=None)
                out[:, rows] = single.row_jets(self.basis, x[None], np.zeros(1, int), k, blur)[:, 0]
        return out

    def start(self) -> Array:
        """Return a first guess, from least squares on log times."""
        basis = self.basis
        gram, cross = self.total(_regression_sums)
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12
        coefficients = np.linalg.solve(gram, cross)
        spread, within, weight = self.total(_dispersion_sums, coefficients)
        shape, mean = basis.family.start(max(spread - within, 0.5 * spread, within) / weight)
        x = np.empty(basis.size)
        x[: basis.k_scale] = coefficients - mean * basis.scale.one
        x[basis.shape_part] = np.log(shape) * (basis.shape.one if basis.shape else 1)
        if basis.free_second:
            x[-1] = np.log(basis.family.second_start)
        return x

    def pilot(self) -> Likelihood | None:
        """Return a small weighted sample that stands for all rows, if they are many."""
        if (
            len(self.rows) < 3 * PILOT_ROWS
            or self.rows.top.ndim > 1
            or np.ndim(self.rows.weights) > 1
        ):
            return None
        sample = thin(self.rows, self.basis, PILOT_ROWS)
        return Likelihood(sample, self.basis, sample.tally())


def thin(rows: Observations, basis: Basis, target: float) -> Observations:
    """Sample about ``target`` rows, weighted to stand for them all.

    Rare factor levels and rare events are sampled more often. The generator is private and
    fixed, so a fit never depends on chance.
    """
    rng = np.random.default_rng(20_220_201)
    count, exog = len(rows), rows.exog
    if count <= target:
        return rows
    plain = rows.weights is None and rows.exog_shape is None
    if plain and (rows.upper is None or np.isfinite(rows.upper).mean() > 0.2):
        size = int(target) + 1
        chosen = ((np.arange(size) + rng.random(size)) * (count / size)).astype(np.int64)
        white = exog[chosen] @ basis.scale.matrix
        if np.linalg.eigvalsh(white.T @ white)[0] > 0.8 * size:
            return replace(rows.take(chosen), weights=np.full(size, count / size))
    need = np.ones(count)
    for whitening, design in ((basis.scale, exog), (basis.shape, rows.exog_shape)):
        if whitening:
            for part in spans(count):
                need[part] += np.mean((design[part] @ whitening.matrix) ** 2, axis=1)
    if rows.upper is not None:
        failed = np.isfinite(rows.upper)
        need += failed / max(failed.mean(), 1 / count)
    need *= rows.counts
    chance = np.minimum(need * (target / max(need.sum(), 1e-300)), 1)
    chosen = np.flatnonzero(rng.random(count) < chance)
    return replace(rows.take(chosen), weights=rows.counts[chosen] / chance[chosen])
