"""The log-likelihood as a function of the solver's coordinates: a sum over blocks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from .._utils.alerts import NotAvailableError
from .._utils.arrays import BLOCK, Floats, Integers, quiet, spans
from ..distribution.law import Law
from ..families.jets import Jet
from ..optimize.objective import Derivatives
from . import sampling
from .blocks import ONLY, Block, weighted
from .component import SharedEffects
from .layout import Layout
from .observations import Observations, Tally

# Prepared blocks are kept between passes up to this many numbers, and rebuilt beyond.
_CACHED = 2**20
# What can differ between the replicates of a batch.
_BY_REPLICATE = ("lower", "upper", "weights", "repeats")

#: What one block contributes, given the block and any further arguments.
BlockSums = Callable[..., Sequence[Floats]]


class Scatter(NamedTuple):
    """How log times scatter about a first regression: sums over the units, then a spread."""

    total: float
    #: The part that is only the width of the rows' intervals.
    within_rows: float
    weight: float
    #: The standard deviation of any effects that rows share, which ``total`` leaves out.
    between: float = 0.0


class Likelihood(ABC):
    """The log-likelihood of some rows, wherever they are."""

    def __init__(self, layout: Layout, tally: Tally) -> None:
        self.layout, self.tally = layout, tally

    @abstractmethod
    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        """Add ``sums(block, *args)`` over all blocks: the only way that rows are visited."""

    @property
    def factors(self) -> Sequence[tuple[Likelihood, slice]]:
        """The likelihoods of which it is the product, each with coordinates of its own."""
        return [(self, slice(None))]

    def thinned(self, size: int) -> Likelihood | None:
        """Return the likelihood of a sample that stands for all rows, if they are far more."""
        return None

    def coarsened(self) -> Likelihood:
        """Return itself, or a cheaper likelihood of the same rows; see :meth:`Layout.coarsened`."""
        return self

    def without_effects(self, x: Floats | None = None) -> Likelihood | None:
        """Return a far cheaper likelihood in which shared effects are 0, or as at ``x``."""
        return None

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        """Evaluate each of ``replicates`` at its row of ``x``; see :meth:`Block.unit_jets`."""
        return Derivatives(*self.total(Block.sums, x, replicates, bandwidth))

    def at(self, x: Floats) -> Derivatives:
        """Evaluate at one point."""
        return Derivatives(*(part[0] for part in self.evaluate(x[None], ONLY)))

    def normal_equations(self) -> Sequence[Floats]:
        """Return the sums of a first regression of log times on the scale's covariates."""
        return self.total(Block.normal_equations)

    def scatter(self, coefficients: Floats) -> Scatter:
        """Return the scatter about these coordinates of the log scale."""
        return Scatter(*map(float, self.total(Block.dispersions, coefficients)))

    def outer_scores(self, x: Floats) -> Floats:
        """Return the sum over units of the outer product of their scores."""
        return self.total(Block.outer_scores, x)[0]


class StoredLikelihood(Likelihood):
    """The log-likelihood of rows in memory, or of a batch of replicates of them.

    It is a sum over independent *pieces*, which are single rows unless a component ties them.
    """

    #: What a message calls a piece.
    piece: ClassVar[str]

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(layout, tally)
        self.rows = rows

    def coarsened(self) -> StoredLikelihood:
        layout = self.layout.coarsened()
        return self if layout is self.layout else type(self)(self.rows, layout, self.tally)

    def of_replicate(self, place: int) -> StoredLikelihood:
        """Return the likelihood of one of a batch of replicates."""
        given = {name: getattr(self.rows, name) for name in _BY_REPLICATE}
        rows = replace(self.rows, **{name: v[place] for name, v in given.items() if np.ndim(v) > 1})
        return type(self)(rows, self.layout, rows.tally())

    @property
    @abstractmethod
    def pieces(self) -> Integers:
        """The piece that each row is in."""

    @abstractmethod
    def loglikes(self, x: Floats) -> Floats:
        """Return each piece's log-likelihood, over all its units."""

    @abstractmethod
    def scores(self, x: Floats) -> Floats:
        """Return the gradient of each of those in the linear params."""

    @abstractmethod
    def resampled(self, count: int, rng: np.random.Generator) -> Observations:
        """Return a batch of replicates, each drawn from the rows with replacement."""

    @abstractmethod
    def counted(self, times: Floats) -> Observations:
        """Return a batch of replicates, in which each row's piece counts so many times."""

    @abstractmethod
    def without_each(self, pieces: slice) -> Observations:
        """Return a batch of replicates, each with one of these pieces counted once less."""

    @property
    def unit_weights(self) -> Floats:
        """The part of each row's weight that is one unit's."""
        return np.minimum(self.rows.counts, 1)

    def unit_jets(self, x: Floats, derivatives: bool) -> Jet:
        """Return the log-likelihood of one unit of every row."""
        raise NotAvailableError(
            f"This needs a likelihood for each row, and with {self.piece}s= only whole "
            f"{self.piece}s have one."
        )

    def unit_scores(self, x: Floats) -> Floats:
        """Return the gradient of each of those in the linear params."""
        return self.layout.row_gradients(self.unit_jets(x, True).slopes, self.rows)

    def new_laws(
        self, params: Floats, rows: Observations, count: int, rng: np.random.Generator
    ) -> Law:
        """Return the laws of some rows in ``count`` new experiments, as far as those differ."""
        return self.layout.law(params, rows)

    def laws_given_data(
        self, params: Floats, replicates: Integers, rng: np.random.Generator
    ) -> Callable[[Observations], Law]:
        """Return what gives rows' laws under a batch of ``params``, given each replicate's data."""
        return partial(self.layout.law, params)


def likelihood_of(rows: Observations, layout: Layout, tally: Tally) -> StoredLikelihood:
    """Return the likelihood of rows in memory."""
    if rows.history is not None:
        return rows.history.likelihood(rows, layout, tally)
    own = (component.likelihood(rows, layout, tally) for component in layout.having(SharedEffects))
    return next(filter(None, own), None) or RowLikelihood(rows, layout, tally)


class RowLikelihood(StoredLikelihood):
    """The log-likelihood of independent rows."""

    piece = "row"

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(rows, layout, tally)
        self._block_rows = max((d.block_rows for d in rows.designs.values()), default=BLOCK)
        self._cache: list[Block] | None = None

    def _prepare(self, rows: Observations) -> Block:
        return Block.prepare(rows, self.layout)

    def _blocks(self) -> Iterable[Block]:
        if self._cache is not None:
            return self._cache
        blocks = map(self._prepare, self.rows.blocks(self._block_rows))
        width = 2 + sum(design.stored_width for design in self.rows.designs.values())
        if len(self.rows) * width > _CACHED:
            return blocks
        self._cache = list(blocks)
        return self._cache

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        with quiet():
            if self._cache is not None and len(self._cache) == 1:
                return sums(self._cache[0], *args)
            return add_up(sums(block, *args) for block in self._blocks())

    def unit_jets(self, x: Floats, derivatives: bool) -> Jet:
        jet = Jet.empty(len(self.layout.predictors) * derivatives, len(self.rows))
        with quiet():
            for rows, block in zip(
                spans(len(self.rows), self._block_rows), self._blocks(), strict=True
            ):
                jet.terms[:, rows] = block.unit_jets(x[None], ONLY, derivatives).terms[:, 0]
        return jet

    @property
    def pieces(self) -> Integers:
        return np.arange(len(self.rows))

    def loglikes(self, x: Floats) -> Floats:
        with quiet():
            return weighted(self.unit_jets(x, False), self.rows.weights).value

    def scores(self, x: Floats) -> Floats:
        with quiet():
            counts = self.rows.counts[:, None]
            return np.where(counts > 0, self.unit_scores(x) * counts, 0.0)

    def resampled(self, count: int, rng: np.random.Generator) -> Observations:
        self.rows.require_whole_weights()
        total = int(self.rows.counts.sum())
        counts = rng.multinomial(total, self.rows.counts / total, count)
        return replace(self.rows, weights=counts.astype(float))

    def counted(self, times: Floats) -> Observations:
        return replace(self.rows, weights=times * self.rows.counts)

    def without_each(self, pieces: slice) -> Observations:
        left_out = self.unit_weights * (self.pieces == np.c_[pieces])
        return replace(self.rows, weights=self.rows.counts - left_out)

    def thinned(self, size: int) -> Likelihood | None:
        if not sampling.is_worth_thinning(len(self.rows), size, self.layout):
            return None
        sample = sampling.thin(self.rows, self.layout.whitenings, size)
        return likelihood_of(sample, self.layout, sample.tally())


def add_up(parts: Iterable[Sequence[Floats]]) -> Sequence[Floats]:
    """Add sequences of sums, element by element; those of no rows are empty."""
    total: Sequence[Floats] = ()
    for part in parts:
        total = (
            [a + b for a, b in zip(total, part, strict=True)] if total and part else total or part
        )
    return total
