"""The log-likelihood as a function of the solver's coordinates: a sum over blocks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._utils.arrays import BLOCK, Floats, Integers, quiet, spans
from ..families.jets import Jet
from ..optimize.objective import Evaluation
from . import sampling
from .blocks import ONLY, Block
from .layout import Layout
from .observations import Observations, Tally

# Prepared blocks are kept between passes up to this many numbers, and rebuilt beyond.
_CACHED = 2**20

#: What one block contributes, given the block and any further arguments.
BlockSums = Callable[..., Sequence[Floats]]


class Likelihood(ABC):
    """The log-likelihood of some rows, wherever they are."""

    def __init__(self, layout: Layout, tally: Tally) -> None:
        self.layout, self.tally = layout, tally

    @abstractmethod
    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        """Add ``sums(block, *args)`` over all blocks: the only way that rows are visited."""

    def thinned(self, size: int) -> Likelihood | None:
        """Return the likelihood of a sample that stands for all rows, if they are far more."""
        return None

    def evaluate(self, x: Floats, replicates: Integers, blur: Floats | None = None) -> Evaluation:
        """Evaluate each of ``replicates`` at its row of ``x``; see :meth:`Block.unit_jets`."""
        return Evaluation(*self.total(Block.sums, x, replicates, blur))

    def at(self, x: Floats) -> Evaluation:
        """Evaluate at one point."""
        return Evaluation(*(part[0] for part in self.evaluate(x[None], ONLY)))

    def outer_scores(self, x: Floats) -> Floats:
        """Return the sum over units of the outer product of their scores."""
        return self.total(Block.outer_scores, x)[0]


class RowLikelihood(Likelihood):
    """The log-likelihood of rows in memory, or of a batch of replicates of them."""

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(layout, tally)
        self.rows = rows
        self._block_rows = max((d.block_rows for d in rows.designs.values()), default=BLOCK)
        self._cache: list[Block] | None = None

    def _blocks(self) -> Iterable[Block]:
        if self._cache is not None:
            return self._cache
        blocks = (Block.prepare(rows, self.layout) for rows in self.rows.blocks(self._block_rows))
        width = 2 + sum(design.stored_width for design in self.rows.designs.values())
        if len(self.rows) * width > _CACHED:
            return blocks
        self._cache = list(blocks)
        return self._cache

    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        with quiet():
            if self._cache is not None and len(self._cache) == 1:
                return sums(self._cache[0], *args)
            return add_up(sums(block, *args) for block in self._blocks())

    def unit_jets(self, x: Floats, derivatives: bool) -> Jet:
        """Return the log-likelihood of one unit of every row."""
        jet = Jet.empty(len(self.layout.predictors) * derivatives, len(self.rows))
        with quiet():
            for rows, block in zip(
                spans(len(self.rows), self._block_rows), self._blocks(), strict=True
            ):
                jet.terms[:, rows] = block.unit_jets(x[None], ONLY, derivatives).terms[:, 0]
        return jet

    def thinned(self, size: int) -> Likelihood | None:
        if not sampling.is_worth_thinning(len(self.rows), size, self.layout):
            return None
        sample = sampling.thin(self.rows, self.layout.whitenings, size)
        return RowLikelihood(sample, self.layout, sample.tally())


def add_up(parts: Iterable[Sequence[Floats]]) -> Sequence[Floats]:
    """Add sequences of sums, element by element; those of no rows are empty."""
    total: Sequence[Floats] = ()
    for part in parts:
        total = (
            [a + b for a, b in zip(total, part, strict=True)] if total and part else total or part
        )
    return total
