"""The log-likelihood of grouped rows: a sum over groups of integrals over their effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import NotAvailableError, warn
from ..._utils.arrays import Floats, Integers, quiet, spans
from ..._utils.limits import check_table
from ..._utils.randomness import uniforms
from ...data.sample import Sample
from ...distribution.law import Law
from ...likelihood import sampling
from ...likelihood.blocks import ONLY
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.sums import (
    BlockSums,
    Likelihood,
    RowLikelihood,
    Scatter,
    StoredLikelihood,
    add_up,
)
from ...optimize.objective import Derivatives
from .blocks import BLOCK_ROWS, Accuracy, GroupBlock
from .integrand import Integrand
from .model import ROLE, given_effects, law_given, sd_over_spread, with_effects
from .quadrature import Posterior

#: The error of the log-likelihood that the manual promises.
ACCURACY = 1e-5
# The fraction of it that the groups' integrals aim at together, since their errors are only
# estimated.
_AIMED_AT = 0.3
#: A search goes no further than where ``group_sd`` is this many times the rows' own spread.
WIDEST_RATIO = 1000.0
# The largest error in one group's log-likelihood, so that a fit with few groups still has smooth
# derivatives.
_LOOSEST = 1e-9
# The same for a density with a kink, whose integrals converge more slowly.
_LOOSEST_AT_KINKS = 3e-8
# The same for a coarse likelihood.
_COARSE = 2e-5
# A sample stands for the groups only if it has this many of them.
_FEWEST_SAMPLED = 50


# Quantiles of the groups' posteriors, from the nodes that their integrals need anyway.
#
# Between two nodes the density is taken as the cubic that has its values and slopes there. That
# leaves the mean and variance exact, and the distribution function right to about 1e-4.

#: Steps for a draw are this fraction of what the likelihood needs.
FINENESS = 0.75
# Places within a step, between which the distribution function is as good as straight.
_PLACES = np.linspace(0, 1, 33)[:, None]
# The integrals up to each place of Hermite's cubics: for the two values, then the two slopes.
_AREAS = (
    np.array(
        [[1, 0, -1, 1 / 2], [0, 0, 1, -1 / 2], [0, 1 / 2, -2 / 3, 1 / 4], [0, 0, -1 / 3, 1 / 4]]
    )
    @ (_PLACES ** np.arange(1, 5)).T
).T


def posterior_quantiles(
    u: Floats, widths: Floats, weights: Floats, slopes: Floats, fractions: Floats
) -> Floats:
    """Return the u below which each posterior has its fraction, given the slopes of its log."""
    density, steps = np.nan_to_num(weights / widths), np.diff(u, axis=0)
    rise = density * slopes
    ends = np.array([density[:-1], density[1:], steps * rise[:-1], steps * rise[1:]]) * steps
    masses = np.maximum(np.tensordot(_AREAS[-1], ends, 1), 0)
    step, left = _locate(masses, fractions)
    groups = np.arange(len(fractions))
    parts = np.maximum(np.diff(_AREAS @ ends[:, step, groups], axis=0), 0)
    part, within = _locate(parts, left)
    return np.asarray(u[step, groups] + steps[step, groups] * (part + within) / len(parts))


def _locate(masses: Floats, fractions: Floats) -> tuple[Integers, Floats]:
    """Return the cell in which each column reaches its fraction, and how far through that cell."""
    below, columns = np.cumsum(masses, axis=0), np.arange(len(fractions))
    wanted = fractions * below[-1]
    cell = np.minimum(np.sum(below < wanted, axis=0), len(below) - 1)
    beyond = np.nan_to_num((below[cell, columns] - wanted) / masses[cell, columns])
    return cell, np.clip(1 - beyond, 0, 1)


class GroupTerms(NamedTuple):
    """What the rows say of each group at one point. Gradients are in the solver's coordinates."""

    #: For each independent piece.
    loglike: Floats
    error: Floats
    score: Floats
    #: For each effect: its posterior mean and standard deviation, and the gradient of that mean.
    mean: Floats
    sd: Floats
    mean_gradient: Floats
    #: The effects less their means, as combinations of independent standard ones.
    loadings: sparse.csr_array


class Nodal(NamedTuple):
    """The posteriors of some effects, with a column of nodes for each."""

    places: Integers
    effects: Floats
    weights: Floats


class GroupLikelihood(StoredLikelihood):
    """The log-likelihood of grouped rows in memory, or of a batch of replicates of them."""

    piece = "group"
    _block = GroupBlock

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(rows, layout, tally)
        assert rows.groups is not None
        self.codes, self.count = rows.groups, int(rows.groups.max()) + 1
        #: The level of each effect, from the innermost.
        self.levels = np.zeros(self.count, np.intp)
        loosest = _LOOSEST_AT_KINKS if layout.family.kinked else _LOOSEST
        self.accuracy = Accuracy(
            min(_AIMED_AT * ACCURACY / (tally.groups + tally.inner_groups), loosest)
        )
        if layout.family.coarse:
            self.accuracy = Accuracy(_COARSE)
        #: Whether any integral so far has fallen short of the tolerance.
        self.strained = False

    @cached_property
    def blocks(self) -> list[GroupBlock]:
        """The rows in blocks of whole groups."""
        rows = self.rows.merged()
        codes = cast(Integers, rows.groups)
        order = np.argsort(codes, kind="stable")
        starts = np.flatnonzero(np.diff(self.piece_of(codes[order]), prepend=-1))
        cuts = starts[np.flatnonzero(np.diff(starts // BLOCK_ROWS)) + 1]
        with quiet():
            return [
                self._block.prepare(rows.take(part), self.layout) for part in np.split(order, cuts)
            ]

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        with quiet():
            return add_up(sums(groups.block, *args) for groups in self.blocks)

    def _sums(self, x: Floats, replicates: Integers, bandwidth: Floats | None) -> Sequence[Floats]:
        with quiet():
            return add_up(
                block.sums(x, replicates, self.accuracy, bandwidth) for block in self.blocks
            )

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        # A ridge leads on to integrals that no nodes can do, so an ascent meets a wall before them.
        near = np.flatnonzero(sd_over_spread(self.layout, x) <= WIDEST_RATIO)
        sums = Derivatives(
            np.full(len(x), -np.inf), np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        )
        if near.size:
            *found, error = self._sums(
                x[near], replicates[near], None if bandwidth is None else bandwidth[near]
            )
            sums.value[near], sums.gradient[near], sums.hessian[near] = found
            self.strained |= bool(error.any())
        return sums

    def without_effects(self, x: Floats | None = None) -> Likelihood | None:
        rows = self.rows if x is None else with_effects(self.layout, self.rows, self.terms(x).mean)
        weights = rows.weights if rows.repeats is None else rows.repeats * rows.counts
        rows = replace(rows, weights=weights, groups=None, repeats=None)
        return _Pooled(rows.merged(), self.layout, self.tally)

    def at(self, x: Floats) -> Derivatives:
        return Derivatives(*(part[0] for part in self._sums(x[None], ONLY, None)[:-1]))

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
        place = self.layout[ROLE].place
        with quiet():
            for block, found in self.posteriors(x, self.accuracy):
                codes, scores = block.codes[found.groups], block.node_scores(found)
                centre = np.sum(found.weights * found.u, axis=0)
                away = found.weights * (found.u - centre)
                loglike[codes], error[codes] = found.loglike, found.error
                mean[codes] = x[place] * centre
                sd[codes] = abs(x[place]) * np.sqrt(np.sum(away * (found.u - centre), axis=0))
                score[codes] = np.einsum("kg,kgp->gp", found.weights, scores)
                gradient[codes] = x[place] * np.einsum("kg,kgp->gp", away, scores)
                gradient[codes, place] += centre
        loadings = sparse.csr_array(sparse.diags(sd))
        return GroupTerms(loglike, error, score, mean + 0.0, sd, gradient, loadings)

    def nodes(self, x: Floats, accuracy: Accuracy) -> Iterator[Nodal]:
        """Yield the posterior of every effect at one point. Callers silence NumPy's warnings."""
        for block, found in self.posteriors(x, accuracy):
            yield Nodal(block.codes[found.groups], found.integrand.sd * found.u, found.weights)

    def outer_scores(self, x: Floats) -> Floats:
        """Return the sum over groups of the outer product of their scores."""
        scores = self.terms(x).score
        return scores.T @ scores

    def scatter(self, coefficients: Floats) -> Scatter:
        parts, effects = [], []
        with quiet():
            for groups in self.blocks:
                weights, starts = (
                    groups.block.typical_times.weights,
                    groups.sizes.cumsum() - groups.sizes,
                )
                sums = np.add.reduceat(weights * groups.block.residuals(coefficients), starts)
                # As if one more unit were at 0, which leaves a group of one some scatter.
                effects.append(sums / (np.add.reduceat(weights, starts) + 1))
                parts.append(
                    groups.block.dispersions(coefficients, effects[-1].repeat(groups.sizes))
                )
        between = np.sqrt(np.mean(np.concatenate(effects) ** 2))
        return Scatter(*map(float, [*add_up(parts), between]))

    @property
    def pieces(self) -> Integers:
        return self.piece_of(self.codes)

    def piece_of(self, codes: Integers) -> Integers:
        """Return the independent piece that each of some groups is in."""
        return codes

    def loglikes(self, x: Floats) -> Floats:
        terms = self.terms(x)
        for remark in about_accuracy(terms.error.sum()):
            warn(remark, ValueWarning)
        return terms.loglike

    def scores(self, x: Floats) -> Floats:
        return self.terms(x).score @ self.layout.from_linear

    def resampled(self, count: int, rng: np.random.Generator) -> Observations:
        chances = (np.bincount(self.pieces, self.rows.counts) > 0) / self.tally.groups
        repeats = rng.multinomial(self.tally.groups, chances, count)
        return self.counted(repeats[:, self.pieces].astype(float))

    def counted(self, times: Floats) -> Observations:
        return replace(self.rows, repeats=times)

    def without_each(self, pieces: slice) -> Observations:
        return replace(self.rows, repeats=1.0 * (self.pieces != np.c_[pieces]))

    def new_laws(
        self, params: Floats, rows: Observations, count: int, rng: np.random.Generator
    ) -> Law:
        return law_given(self.layout, params, self.new_effects(params, count, rng), rows)

    def new_effects(self, params: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw each group's effect afresh, with a line for each of ``count`` experiments."""
        return np.asarray(
            params[self.layout[ROLE].place] * rng.standard_normal((count, self.count))
        )

    def laws_given_data(
        self, params: Floats, replicates: Integers, rng: np.random.Generator
    ) -> Callable[[Observations], Law]:
        check_table(len(params), self.count, "The groups' effects", "Lower n_sim.")
        effects = self.draw_effects(self.layout.coordinates(params), replicates, rng)
        return partial(law_given, self.layout, params, effects)

    def draw_effects(self, x: Floats, replicates: Integers, rng: np.random.Generator) -> Floats:
        """Draw each group's effect from its posterior, for each replicate at its row of ``x``."""
        return self.effects_at(x, replicates, uniforms(rng, (len(x), len(self.levels))))

    def effects_at(self, x: Floats, replicates: Integers, fractions: Floats) -> Floats:
        """Return a posterior quantile of each group's effect, with a line for each replicate."""
        effects = np.zeros(fractions.shape)
        with quiet():
            for block in self.blocks:
                for some in spans(len(x), BLOCK_ROWS // block.rows):
                    groups, wanted = (
                        block.integrand(x[some], replicates[some], None),
                        fractions[some][:, block.codes],
                    )
                    u = self._quantiles(block, groups, wanted.ravel())
                    effects[some, block.codes] = (groups.sd * u).reshape(wanted.shape)
        return effects

    def _quantiles(self, block: GroupBlock, groups: Integrand, fractions: Floats) -> Floats:
        """Return the u below which each group's posterior has its fraction."""
        u = np.empty(len(groups))
        for found in block.integrals(groups, self.accuracy._replace(fineness=FINENESS)):
            law = found.u, found.widths, found.weights, found.slopes
            u[found.groups] = posterior_quantiles(*law, fractions[found.groups])
        return u

    def thinned(self, size: int) -> Likelihood | None:
        """Return the likelihood of every so many whole groups."""
        stride = len(self.rows) // size
        if (
            not sampling.is_worth_thinning(len(self.rows), size, self.layout)
            or self.pieces.max() + 1 < _FEWEST_SAMPLED * stride
        ):
            return None
        chosen = np.flatnonzero(self.pieces % stride == 0)
        rows = self.rows.take(chosen)
        repeats = np.full(chosen.size, self.tally.units / max(rows.counts.sum(), 1))
        rows = replace(rows, repeats=repeats)
        return type(self)(rows, self.layout, replace(self.tally, rows=chosen.size))


class _Pooled(RowLikelihood):
    """Independent rows, in the coordinates of grouped ones. The effects' sd is held still."""

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(rows, layout, tally)
        self.plain = RowLikelihood(rows, given_effects(layout), tally)

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        size = self.plain.layout.size
        value, gradient, hessian = self.plain.evaluate(x[:, :size], replicates, bandwidth)
        more = (0, x.shape[1] - size)
        there = Derivatives(
            value, np.pad(gradient, ((0, 0), more)), np.pad(hessian, ((0, 0), more, more))
        )
        there.hold(np.ones(len(x), dtype=bool), slice(size, x.shape[1]), self.tally.units)
        return there


def about_accuracy(error: float) -> list[str]:
    """Return a remark if the integrals over the groups fall short of their promise."""
    if not error > ACCURACY:
        return []
    return [
        f"The integrals over the groups did not reach their accuracy of {ACCURACY:g}: llf may be "
        f"off by {error:.1g}, and the errors with it. That happens where a group's rows scatter "
        "far less than the groups do, or the density has a corner. Try a fixed factor, or a "
        "smoother family."
    ]


def likelihood_of_groups(sample: Sample) -> GroupLikelihood:
    """Return the likelihood of a sample's groups, or a clear refusal."""
    if ROLE not in sample.layout or not isinstance(sample.in_memory, GroupLikelihood):
        raise NotAvailableError("This model has no groups. Fit one with groups=.")
    return sample.in_memory
