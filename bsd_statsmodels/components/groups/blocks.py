"""A block of whole groups, and the sums that their integrals give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.arrays import Flags, Floats, Integers, spans
from ...distribution.model import LogTimes
from ...families.jets import SCALE, Jet
from ...likelihood.blocks import Block, windows_of
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from .integrand import Integrand, Span, find_spans, whole_range
from .model import ROLE, given_effects
from .quadrature import Posterior, integrate

#: Rows, over all replicates, that are integrated at once.
BLOCK_ROWS = 2**15
# A group's Hessian is a difference of terms that grow with the sharpness of its peak. Past this
# sharpness, its integral is made more accurate in proportion.
_SHARP = 1e3
# The largest such factor, beyond which rounding would undo the gain.
_MOST_EXTRA_ACCURACY = 1e6
# Past this sharpness, rounding alone would spoil the fourth digit of that difference.
_TOO_SHARP = 1e4
# A coarse integral ignores any kinks, but takes steps of this fraction.
_AT_COARSE_KINKS = 0.5


class Accuracy(NamedTuple):
    """What is asked of the nodes."""

    #: The error allowed in each group's log-likelihood.
    tolerance: float
    #: Steps are this fraction of what the likelihood needs, and at most this in the log scale.
    fineness: float = 1.0
    spacing: float = np.inf
    #: The highest moment of a new life that the nodes must reach.
    order: int = 0
    #: With a random slope, the least and the greatest centred covariate of such a life.
    ends: tuple[float, float] = (0.0, 0.0)


@dataclass
class GroupBlock:
    """Rows in the order of their groups. Group g of replicate r counts as group r * groups + g."""

    block: Block
    #: For each group: its code, its number of rows, and how often it counts in each replicate.
    codes: Integers
    sizes: Integers
    repeats: Floats | None
    window: LogTimes | None

    @classmethod
    def prepare(cls, rows: Observations, layout: Layout) -> GroupBlock:
        """Build from rows that are sorted by group."""
        assert rows.groups is not None
        codes, starts, sizes = np.unique(rows.groups, return_index=True, return_counts=True)
        repeats = None if rows.repeats is None else rows.repeats[..., starts]
        return cls(Block.prepare(rows, layout), codes, sizes, repeats, windows_of(rows))

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.block)

    @cached_property
    def given(self) -> Layout:
        """The layout of the rows, given their groups' effects."""
        return given_effects(self.block.layout)

    def integrand(self, x: Floats, replicates: Integers, bandwidth: Floats | None) -> Integrand:
        """Return the groups of each replicate at its row of ``x``."""
        block, shape = self.block, (len(x), self.rows)

        def flat(values: Floats) -> Floats:
            return np.broadcast_to(values, (*values.shape[:-2], *shape)).reshape(
                *values.shape[:-2], -1
            )

        linear = block.linear_predictors(x)
        linear, sd = linear[: len(self.given.predictors)], linear[block.layout.direction(ROLE)]
        times, weights = block.times.of_replicates(replicates, bandwidth), block.weights
        return Integrand(
            layout=self.given,
            linear=[values[0] if values.size == 1 else flat(values) for values in linear],
            times=times.map(flat),
            window=self.window and self.window.map(flat),
            weights=None if weights is None else flat(weights),
            rows=np.arange(len(x) * self.rows),
            sizes=np.tile(self.sizes, len(x)),
            sd=sd.repeat(len(self.sizes)),
        )

    def posteriors(
        self, x: Floats, replicates: Integers, accuracy: Accuracy, bandwidth: Floats | None = None
    ) -> Iterator[Posterior]:
        """Integrate every group of each replicate at its row of ``x``."""
        return self.integrals(self.integrand(x, replicates, bandwidth), accuracy)

    def survey(
        self, integrand: Integrand, sd: Floats, tolerance: float
    ) -> tuple[Floats, Integers, Floats]:
        """Return each group's spread, those that may have several peaks, and the depth to reach."""
        base, size = self.given.model(integrand.linear).base, integrand.rows.shape
        each = np.broadcast_to(base.spread_near(np.exp(integrand.times.ends[0])), size)
        spread = np.maximum.reduceat(each, integrand.starts)
        # A sum of concave logs has one peak. Entry and other components can give more.
        plain = self.window is None and all(c.keeps_log_concavity for c in self.given.components)
        concave = np.broadcast_to(base.family.is_log_concave(base.shapes[0]), size) & plain
        doubtful = np.flatnonzero(~np.logical_and.reduceat(concave, integrand.starts) & (sd != 0))
        extra = np.clip(integrand.units * (sd / spread) ** 2 / _SHARP, 1, _MOST_EXTRA_ACCURACY)
        return spread, doubtful, np.log(extra / tolerance)

    def integrals(self, integrand: Integrand, accuracy: Accuracy) -> Iterator[Posterior]:
        """Integrate over each group's own effect."""
        layout = self.block.layout
        spread, doubtful, depth = self.survey(integrand, integrand.sd, accuracy.tolerance)
        span = whole_range(integrand, spread, depth) if layout.family.coarse else None
        low, high, step = span or find_spans(integrand, spread, doubtful, depth)
        if layout.family.coarse and layout.family.kinked:
            step = step * _AT_COARSE_KINKS
        # A moment tilts the posterior by order * sd times its variance, which is at most 1.
        high = high + accuracy.order * integrand.sd * np.minimum((high - low) / 12, 1)
        step = np.minimum(step * accuracy.fineness, accuracy.spacing / np.abs(integrand.sd))
        return integrate(integrand, Span(low, high, step), accuracy.tolerance)

    def node_scores(self, found: Posterior) -> Floats:
        """Return each group's score given each node, of shape (nodes, groups, parameters)."""
        scores = self.by_parameter(found.integrand, found.jet.slopes)
        pulls = found.integrand.by_group(found.jet.slope(SCALE))
        scores[:, :, self.block.layout[ROLE].place] = found.u * pulls
        return scores

    def by_parameter(self, integrand: Integrand, by_predictor: Floats) -> Floats:
        """Turn the rows' slopes in the first predictors into that part of each group's gradient."""
        layout, nodes, groups = self.block.layout, by_predictor.shape[1], len(integrand)
        rows, scores = integrand.rows % self.rows, np.empty((nodes, groups, layout.size))
        for predictor, design, slopes in zip(
            layout.predictors, self.block.designs, by_predictor, strict=False
        ):
            if not predictor.columns:
                scores[:, :, predictor.part.start] = integrand.by_group(slopes)
                continue
            # A sparse matrix with each row's covariates in its group's lines does all in one pass.
            width = len(predictor.columns)
            lines = (np.arange(groups) * width).repeat(integrand.sizes)[:, None] + np.arange(width)
            entries = (
                design.take(rows).toarray().ravel(),
                lines.ravel(),
                np.arange(len(rows) + 1) * width,
            )
            summing = sparse.csc_array(entries, shape=(groups * width, len(rows)))
            scores[:, :, predictor.part] = (summing @ slopes.T).T.reshape(nodes, groups, width)
        return scores

    def repeats_in(self, replicates: Integers) -> Floats:
        """Return how often each group counts, with a line for each replicate."""
        repeats = np.ones((len(replicates), len(self.sizes)))
        if self.repeats is not None:
            repeats *= self.repeats if self.repeats.ndim == 1 else self.repeats[replicates]
        return repeats

    def sums(
        self, x: Floats, replicates: Integers, accuracy: Accuracy, bandwidth: Floats | None
    ) -> tuple[Floats, ...]:
        """Return each replicate's log-likelihood, gradient, Hessian and error of integration."""
        parts = [
            self._sums(
                x[some], replicates[some], accuracy, None if bandwidth is None else bandwidth[some]
            )
            for some in spans(len(x), BLOCK_ROWS // self.rows)
        ]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _sums(
        self, x: Floats, replicates: Integers, accuracy: Accuracy, bandwidth: Floats | None
    ) -> tuple[Floats, ...]:
        """By Louis (1982): the posterior mean of the Hessian, plus the variance of the score.

        At a very sharp peak those two all but cancel. The nodes are then taken to move with the
        peak as the parameters do, which gives the same sums without the cancellation.
        """
        (count, size), groups = x.shape, len(self.sizes)
        repeats, layout = self.repeats_in(replicates), self.block.layout
        by_parts = layout.family.kinked & layout.smooths_corners(x)
        expected = Jet.empty(len(self.block.designs), count * self.rows)
        (loglikes, errors), variance = np.empty((2, count * groups)), np.zeros((count, size, size))
        drift = np.zeros((count, size))
        for found in self.posteriors(x, replicates, accuracy, bandwidth):
            loglikes[found.groups], errors[found.groups] = found.loglike, found.error
            weights = found.weights * repeats.ravel()[found.groups]
            replicate, scores = found.groups // groups, self.node_scores(found)
            curvature = np.sum(found.weights * found.second_derivatives, axis=0)
            sharp = curvature < -_TOO_SHARP
            expected.terms[:, found.integrand.rows] = _expected_jet(
                found, weights, by_parts[replicate] & ~sharp
            ).terms
            if sharp.any():
                mixed = self._mixed_curvatures(found)
                motion = np.where(sharp[:, None], -mixed / curvature[:, None], 0)
                scores += found.slopes[:, :, None] * motion
                np.add.at(
                    drift, replicate, np.sum(weights * found.slopes, axis=0)[:, None] * motion
                )
                mixed *= weights.sum(axis=0)[:, None]
                np.add.at(variance, replicate, mixed[:, :, None] * motion[:, None])
            scores -= np.einsum("kg,kgp->gp", found.weights, scores)
            scores *= np.sqrt(weights)[:, :, None]
            if count == 1:
                variance[0] += scores.reshape(-1, size).T @ scores.reshape(-1, size)
            else:
                each = scores.transpose(1, 2, 0) @ scores.transpose(1, 0, 2)
                np.add.at(variance, replicate, each)
        expected.terms = expected.terms.reshape(-1, count, self.rows)
        _, gradient, hessian = self.block.add_up(expected)
        value, error = (
            np.sum(repeats * each.reshape(count, groups), axis=1, where=repeats > 0)
            for each in (loglikes, errors)
        )
        return value, gradient + drift, hessian + variance, error

    def _mixed_curvatures(self, found: Posterior) -> Floats:
        """Return the posterior mean of the slope in u of each group's score."""
        integrand, jet = found.integrand, found.jet
        along = np.array([jet.curvature(SCALE, j) for j in range(jet.directions)])
        along *= integrand.by_row(integrand.sd)
        of_sd = integrand.by_group(jet.slope(SCALE)) + found.u * integrand.by_group(along[SCALE])
        by_node = self.by_parameter(integrand, along)
        by_node[:, :, self.block.layout[ROLE].place] = of_sd
        return np.asarray(np.einsum("kg,kgp->gp", found.weights, by_node))


def _expected_jet(found: Posterior, weights: Floats, by_parts: Flags) -> Jet:
    """Return the posterior mean of each row's derivatives, with the effects' sd as a direction.

    The sd moves the log scale by u.
    """
    given, integrand, last = found.jet, found.integrand, found.jet.directions
    powers = [weights * found.u**power for power in range(3)]

    def mean(values: Floats, under: Floats) -> Floats:
        return np.asarray(np.einsum("...kn,kn->...n", values, integrand.by_row(under)))

    curvatures = list(mean(given.curvatures, powers[0]))
    mixed = [mean(given.curvature(SCALE, j), powers[1]) for j in range(last)]
    in_scale = [curvatures[0], mixed[0], mean(given.curvature(SCALE, SCALE), powers[2])]
    if by_parts.any():
        # At a kink the curvature is a spike. Integrating by parts needs the slope alone.
        for power, under in enumerate(powers):
            moved = -(under * found.slopes + power * powers[power - 1]) / integrand.sd
            smooth = mean(given.slope(SCALE), moved)
            in_scale[power] = np.where(by_parts.repeat(integrand.sizes), smooth, in_scale[power])
    return Jet.of(
        np.zeros(len(integrand.rows)),
        [*mean(given.slopes, powers[0]), mean(given.slope(SCALE), powers[1])],
        [in_scale[0], *curvatures[1:], in_scale[1], *mixed[1:], in_scale[2]],
    )
