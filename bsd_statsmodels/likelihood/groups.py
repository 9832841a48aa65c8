"""The log-likelihood of grouped rows: a sum over groups of integrals over their effects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Floats, Integers, quiet, spans
from .._utils.randomness import uniforms
from ..optimize.objective import Evaluation
from . import sampling
from .blocks import ONLY
from .group_blocks import BLOCK_ROWS, Accuracy, GroupBlock
from .layout import Layout
from .observations import Observations, Tally
from .quadrature import Posterior
from .sums import BlockSums, Likelihood, RowLikelihood, add_up

#: The error of the log-likelihood that is promised. The groups share this part of it.
ACCURACY, _AIMED_AT = 1e-5, 0.3
#: A search goes no further than where ``group_sd`` is this many times the rows' own spread.
WIDEST_RATIO = 1000.0
# No group is allowed more than this, or than this if the density has a kink.
_LOOSEST, _LOOSEST_AT_KINKS = 1e-9, 3e-8
# Effects are drawn from nodes this much closer, which overstates their variance by about 0.1%.
_FINENESS_OF_DRAWS = 1 / 8
# A sample stands for the groups only if it has this many of them.
_FEWEST_SAMPLED = 50


class GroupTerms(NamedTuple):
    """What the rows say of each group at one point. Gradients are in the solver's coordinates."""

    loglike: Floats
    error: Floats
    score: Floats
    #: The posterior mean and standard deviation of its effect, and the gradient of that mean.
    mean: Floats
    sd: Floats
    mean_gradient: Floats


class GroupLikelihood(Likelihood):
    """The log-likelihood of grouped rows in memory, or of a batch of replicates of them."""

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(layout, tally)
        assert rows.groups is not None
        self.rows, self.codes, self.count = rows, rows.groups, int(rows.groups.max()) + 1
        loosest = _LOOSEST_AT_KINKS if layout.family.kinked else _LOOSEST
        self.accuracy = Accuracy(min(_AIMED_AT * ACCURACY / tally.groups, loosest))
        #: Whether any integral so far has fallen short of the tolerance.
        self.strained = False

    @cached_property
    def blocks(self) -> list[GroupBlock]:
        """The rows in blocks of whole groups."""
        order = np.argsort(self.codes, kind="stable")
        starts = np.flatnonzero(np.diff(self.codes[order], prepend=-1))
        cuts = starts[np.flatnonzero(np.diff(starts // BLOCK_ROWS)) + 1]
        with quiet():
            return [
                GroupBlock.prepare(self.rows.take(part), self.layout)
                for part in np.split(order, cuts)
            ]

    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        with quiet():
            return add_up(sums(groups.block, *args) for groups in self.blocks)

    def _sums(self, x: Floats, replicates: Integers, blur: Floats | None) -> Sequence[Floats]:
        with quiet():
            return add_up(block.sums(x, replicates, self.accuracy, blur) for block in self.blocks)

    def evaluate(self, x: Floats, replicates: Integers, blur: Floats | None = None) -> Evaluation:
        # A ridge leads on to integrals that no nodes can do, so a climb meets a wall before them.
        near = np.flatnonzero(self.layout.sd_over_spread(x) <= WIDEST_RATIO)
        sums = Evaluation(
            np.full(len(x), -np.inf), np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        )
        if near.size:
            *found, error = self._sums(
                x[near], replicates[near], None if blur is None else blur[near]
            )
            sums.value[near], sums.gradient[near], sums.hessian[near] = found
            self.strained |= bool(error.any())
        return sums

    def at(self, x: Floats) -> Evaluation:
        return Evaluation(*(part[0] for part in self._sums(x[None], ONLY, None)[:-1]))

    def error(self, x: Floats) -> float:
        """Return how far the integrals fall short of their tolerance, where a search ended."""
        return float(self._sums(x[None], ONLY, None)[-1][0]) if self.strained else 0.0

    def posteriors(self, x: Floats, accuracy: Accuracy) -> Iterator[tuple[GroupBlock, Posterior]]:
        """Yield the integrals of all groups at one point. Callers silence NumPy's warnings."""
        for block in self.blocks:
            for found in block.posteriors(x[None], ONLY, accuracy):
                yield block, found

    def terms(self, x: Floats) -> GroupTerms:
        """Return each group's part of the likelihood, and its effect."""
        (loglike, error, mean, sd), (score, gradient) = (
            np.zeros((4, self.count)),
            np.zeros((2, self.count, len(x))),
        )
        with quiet():
            for block, found in self.posteriors(x, self.accuracy):
                codes, scores = block.codes[found.groups], block.node_scores(found)
                centre = np.sum(found.weights * found.u, axis=0)
                away = found.weights * (found.u - centre)
                loglike[codes], error[codes] = found.loglike, found.error
                mean[codes] = x[-1] * centre
                sd[codes] = abs(x[-1]) * np.sqrt(np.sum(away * (found.u - centre), axis=0))
                score[codes] = np.einsum("kg,kgp->gp", found.weights, scores)
                gradient[codes] = x[-1] * np.einsum("kg,kgp->gp", away, scores)
                gradient[codes, -1] += centre
        return GroupTerms(loglike, error, score, mean + 0.0, sd, gradient)

    def outer_scores(self, x: Floats) -> Floats:
        """Return the sum over groups of the outer product of their scores."""
        scores = self.terms(x).score
        return scores.T @ scores

    def draw_effects(self, x: Floats, replicates: Integers, rng: np.random.Generator) -> Floats:
        """Draw each group's effect from its posterior, for each replicate at its row of ``x``."""
        return self.effects_at(x, replicates, uniforms(rng, (len(x), self.count)))

    def effects_at(self, x: Floats, replicates: Integers, fractions: Floats) -> Floats:
        """Return a posterior quantile of each group's effect, with a line for each replicate."""
        effects = np.zeros(fractions.shape)
        accuracy = self.accuracy._replace(fineness=_FINENESS_OF_DRAWS)
        with quiet():
            for block in self.blocks:
                for some in spans(len(x), BLOCK_ROWS // block.rows):
                    for found in block.posteriors(x[some], replicates[some], accuracy):
                        line, group = np.divmod(found.groups, len(block.codes))
                        place = some.start + line, block.codes[group]
                        effects[place] = found.integrand.sd * _quantiles(found, fractions[place])
        return effects

    def thinned(self, size: int) -> Likelihood | None:
        """Return the likelihood of every so many whole groups."""
        stride = len(self.rows) // size
        if (
            not sampling.is_worth_thinning(len(self.rows), size, self.layout)
            or self.count < _FEWEST_SAMPLED * stride
        ):
            return None
        chosen = np.flatnonzero(self.codes % stride == 0)
        rows = self.rows.take(chosen)
        repeats = np.full(chosen.size, self.tally.units / max(rows.counts.sum(), 1))
        rows = replace(rows, groups=self.codes[chosen] // stride, repeats=repeats)
        return GroupLikelihood(rows, self.layout, replace(self.tally, rows=chosen.size))


def _quantiles(found: Posterior, fractions: Floats) -> Floats:
    """Return a quantile of each posterior, with each node's weight spread over its step."""
    below, groups = np.cumsum(found.weights, axis=0), np.arange(len(fractions))
    node = np.minimum(np.sum(below < fractions, axis=0), len(below) - 1), groups
    within = 0.5 - (below[node] - fractions) / found.weights[node]
    return np.asarray(found.u[node] + found.widths[node] * np.clip(within, -0.5, 0.5))


def likelihood_of(
    rows: Observations, layout: Layout, tally: Tally
) -> RowLikelihood | GroupLikelihood:
    """Return the likelihood of rows in memory."""
    return (RowLikelihood if layout.groups is None else GroupLikelihood)(rows, layout, tally)
