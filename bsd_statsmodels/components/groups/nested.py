"""The log-likelihood of groups within groups: a sum over the outer ones.

Its derivatives are Louis's, as for one grouping. Given t the inner groups are independent, so

    variance of the score = variance over t of its mean + mean over t of the inner groups' variances
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._utils.arrays import Floats, Integers, quiet, spans
from ...families.jets import SCALE, Jet, pairs
from ...likelihood.blocks import ONLY
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from . import nested_quadrature
from .blocks import BLOCK_ROWS, Accuracy, GroupBlock
from .likelihood import FINENESS, GroupLikelihood, GroupTerms, Nodal, posterior_quantiles
from .model import OUTER, ROLE, outer_of
from .nested_quadrature import Nest, NestedPosterior

# The factors by which a parameter moves a row's effect: 1, the outer score t, or the inner one u.
_ONE, _T, _U = range(3)


@dataclass
class _Moments:
    """What the derivatives need of some outer groups' posteriors. Those not done weigh nothing."""

    block: GroupBlock
    found: NestedPosterior

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        """The parameters that go with each factor: the rows' own, the outer sd and the inner."""
        layout = self.block.block.layout
        return slice(self.block.given.size), layout[OUTER].part, layout[ROLE].part

    @cached_property
    def outer(self) -> Floats:
        """The posterior of t, with a line for each outer group."""
        return np.where(self.found.done[:, None], self.found.outer.weights.T, 0.0)

    @cached_property
    def t(self) -> Floats:
        """The nodes of t, with a line for each inner group."""
        return self.found.nest.by_inner(self.found.rule.u.T)

    @cached_property
    def given_u(self) -> Floats:
        """The posterior of c given t, times u."""
        return self.found.given * self.found.u

    @cached_property
    def products(self) -> Floats:
        """The posterior of each node of c, times the mean there of each product of 1, t and u."""
        found, weights = self.found, self.found.nest.by_inner(self.outer)
        powers = np.stack([weights, weights * self.t, weights * self.t**2], axis=1)
        one, t, tt = np.moveaxis(powers @ found.given, 1, 0)
        u, tu = np.moveaxis(powers[:, :2] @ self.given_u, 1, 0)
        uu = (powers[:, :1] @ (self.given_u * found.u))[:, 0]
        return np.array([[one, t, u], [t, tt, tu], [u, tu, uu]])

    @cached_property
    def node_scores(self) -> Floats:
        """Each inner group's score at each node of c. That in an sd still lacks its t or u."""
        found = self.found
        scores = self.block.by_parameter(found.nest.inner, found.jet.slopes)
        scores[..., self.parts[_T]] = scores[..., self.parts[_U]] = found.pulls.T[..., None]
        return scores.swapaxes(0, 1)

    def scores_given_t(self, factor: Floats | None = None) -> Floats:
        """Return the mean of each inner group's score given t, times any function of c."""
        scores = self.node_scores if factor is None else self.node_scores * factor[..., None]
        means = self.found.given @ scores
        means[..., self.parts[_T]] *= self.t[..., None]
        means[..., self.parts[_U]] = self.given_u @ scores[..., self.parts[_U]]
        return np.asarray(means)

    def expected_jet(self, repeats: Floats) -> Jet:
        """Return the posterior mean of each row's derivatives, with the two sds as directions."""
        jet, inner = self.found.jet, self.found.nest.inner
        under = inner.by_row(self.products.swapaxes(2, 3) * repeats)
        # An sd moves the first predictor, by t or by u.
        ways = [(j, _ONE) for j in range(jet.directions)] + [(SCALE, _T), (SCALE, _U)]
        slopes = [np.einsum("mn,mn->n", jet.slope(j), under[_ONE, by]) for j, by in ways]
        curvatures = [
            np.einsum(
                "mn,mn->n", jet.curvature(ways[i][0], ways[j][0]), under[ways[i][1], ways[j][1]]
            )
            for i, j in pairs(len(ways))
        ]
        return Jet.of(np.zeros(len(inner.rows)), slopes, curvatures)

    def variance(self, repeats: Floats, inner: slice, outer: slice, means: Floats) -> Floats:
        """Return the sum of the variances of some outer groups' scores, given their inner ones."""

        def gram(vectors: Floats, weights: Floats, others: Floats | None = None) -> Floats:
            left = (vectors * weights[..., None]).reshape(-1, vectors.shape[-1])
            others = vectors if others is None else others
            return left.T @ others.reshape(len(left), -1)

        nest, scores = self.found.nest, self.node_scores[inner]
        products = self.products[:, :, inner] * nest.by_inner(repeats)[inner, None]
        parts, squares = self.parts, np.empty(scores.shape[-1:] * 2)
        for i, j in pairs(len(parts)):
            block = gram(scores[..., parts[i]], products[i, j], scores[..., parts[j]])
            squares[parts[i], parts[j]], squares[parts[j], parts[i]] = block, block.T
        weights = self.outer * repeats[:, None]
        totals = np.add.reduceat(means[inner], nest.starts[outer] - inner.start, axis=0)
        totals -= np.einsum("gk,gkp->gp", self.outer[outer], totals)[:, None]
        return (
            squares
            - gram(means[inner], nest.by_inner(weights)[inner])
            + gram(totals, weights[outer])
        )


class NestedBlock(GroupBlock):
    """Rows in the order of their inner groups, which are in that of their outer ones."""

    @cached_property
    def outer(self) -> tuple[Integers, Integers, Integers]:
        """Each outer group's code, its first inner group, and their number."""
        return np.unique(
            outer_of(self.block.layout)[self.codes], return_index=True, return_counts=True
        )

    def nest(self, x: Floats, replicates: Integers, bandwidth: Floats | None) -> Nest:
        """Return the outer groups of each replicate at its row of ``x``."""
        sizes, sd = self.outer[2], x[:, self.block.layout[OUTER].place]
        inner = self.integrand(x, replicates, bandwidth)
        return Nest(inner, np.tile(sizes, len(x)), sd.repeat(len(sizes)))

    def nested_integrals(self, nest: Nest, accuracy: Accuracy) -> Iterator[NestedPosterior]:
        """Integrate over the effects at both levels."""
        sd = np.hypot(nest.inner.sd, nest.by_inner(nest.sd))
        nodes = nested_quadrature.plan(nest, *self.survey(nest.inner, sd, accuracy.tolerance))
        for span, unit in ((nodes.outer, np.abs(nest.sd)), (nodes.inner, 1.0)):
            # A moment tilts the posterior by its order times the variance.
            span.high[:] += accuracy.order * unit * ((span.high - span.low) / 12) ** 2
            span.step[:] = np.minimum(span.step * accuracy.fineness, accuracy.spacing / unit)
        return nested_quadrature.integrate(nest, nodes, accuracy.tolerance)

    def _sums(
        self, x: Floats, replicates: Integers, accuracy: Accuracy, bandwidth: Floats | None
    ) -> tuple[Floats, ...]:
        (count, size), (codes, firsts, _) = x.shape, self.outer
        repeats = self.repeats_in(replicates)[:, firsts]
        expected = Jet.zeros(len(self.block.designs), count * self.rows)
        (loglikes, errors), variance = np.empty((2, repeats.size)), np.zeros((count, size, size))
        for found in self.nested_integrals(self.nest(x, replicates, bandwidth), accuracy):
            loglikes[found.groups], errors[found.groups] = found.outer.loglike, found.error
            moments, nest, own = _Moments(self, found), found.nest, repeats.ravel()[found.groups]
            expected.terms[:, nest.inner.rows] += moments.expected_jet(nest.by_inner(own)).terms
            lines, starts = np.unique(found.groups // len(codes), return_index=True)
            means, ends = moments.scores_given_t(), np.r_[nest.starts, len(nest.inner)]
            for line, first, last in zip(lines, starts, [*starts[1:], len(own)], strict=True):
                inner = slice(ends[first], ends[last])
                variance[line] += moments.variance(own, inner, slice(first, last), means)
        expected.terms = expected.terms.reshape(-1, count, self.rows)
        _, gradient, hessian = self.block.add_up(expected)
        value, error = (
            np.sum(repeats * each.reshape(count, -1), axis=1, where=repeats > 0)
            for each in (loglikes, errors)
        )
        return value, gradient, hessian + variance, error


class NestedLikelihood(GroupLikelihood):
    """Its pieces are the outer groups. The inner groups' whole effects come before theirs."""

    _block = NestedBlock

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(rows, layout, tally)
        self.parents = outer_of(layout)
        self.count, self.levels = (
            len(self.parents),
            np.r_[0 * self.parents, np.ones(self.parents[-1] + 1, np.intp)],
        )

    def piece_of(self, codes: Integers) -> Integers:
        return self.parents[codes]

    def _each(self, x: Floats, accuracy: Accuracy) -> Iterator[tuple[_Moments, Integers, Integers]]:
        """Yield the integrals at one point, with the places of their inner and outer effects."""
        for block in self.blocks:
            assert isinstance(block, NestedBlock)
            nest = block.nest(x[None], ONLY, None)
            for found in block.nested_integrals(nest, accuracy):
                inner, outer = block.codes[nest.members(found.groups)], block.outer[0][found.groups]
                yield _Moments(block, found), inner, self.count + outer

    def terms(self, x: Floats) -> GroupTerms:
        count, of_outer, of_inner = (
            len(self.levels),
            self.layout[OUTER].place,
            self.layout[ROLE].place,
        )
        (loglike, error, mean, variance, shared), (score, gradient) = (
            np.zeros((5, count)),
            np.zeros((2, count, len(x))),
        )
        with quiet():
            for moments, inner, outer in self._each(x, self.accuracy):
                # A group that is not done adds 0, and its final values come later.
                found, nest, weights = moments.found, moments.found.nest, moments.outer
                loglike[outer], error[outer] = found.outer.loglike, found.error
                totals = nest.by_outer(moments.scores_given_t())
                score[outer] = np.einsum("gk,gkp->gp", weights, totals)
                totals -= score[outer, None]
                t, (chances, of_t, of_u) = found.rule.u.T, moments.products[_ONE]
                centre = np.sum(weights * t, axis=1)
                away = x[of_outer] * (t - centre[:, None])
                mean[outer], variance[outer] = (
                    x[of_outer] * centre,
                    np.sum(weights * away**2, axis=1),
                )
                gradient[outer] = np.einsum("gk,gkp->gp", weights * away, totals)
                gradient[outer, of_outer] += centre

                mean[inner] = np.sum(chances * found.effects, axis=1)
                own, weights = found.effects - mean[inner, None], nest.by_inner(weights)
                variance[inner] = np.sum(chances * own**2, axis=1)
                given_t = np.einsum("jkm,jm->jk", found.given, own)
                shared[inner] = np.sum(weights * given_t * nest.by_inner(away), axis=1)
                others = nest.by_inner(totals) - moments.scores_given_t()
                products = moments.scores_given_t(own) + given_t[..., None] * others
                gradient[inner] = np.einsum("jk,jkp->jp", weights, products)
                gradient[inner, of_outer] += of_t.sum(axis=1)
                gradient[inner, of_inner] += of_u.sum(axis=1)
            # What an inner group's effect has in common with its outer one's, and the rest.
            owners = np.r_[self.count + self.parents, np.arange(self.count, count)]
            common = np.nan_to_num(shared / np.sqrt(variance[owners]), posinf=0, neginf=0)
        loadings = sparse.csr_array((common, (np.arange(count), owners)), shape=(count, count))
        loadings = loadings + sparse.csr_array(
            sparse.diags(np.sqrt(np.maximum(variance - common**2, 0)))
        )
        of_pieces = loglike[self.count :], error[self.count :], score[self.count :]
        return GroupTerms(*of_pieces, mean + 0.0, np.sqrt(variance), gradient, loadings)

    def nodes(self, x: Floats, accuracy: Accuracy) -> Iterator[Nodal]:
        for moments, inner, outer in self._each(x, accuracy):
            found, done = moments.found, moments.found.done
            kept, t = done.repeat(found.nest.sizes), found.rule.u[:, done]
            yield Nodal(inner[kept], found.effects[kept].T, moments.products[_ONE, _ONE, kept].T)
            yield Nodal(outer[done], found.nest.sd[done] * t, found.outer.weights[:, done])

    def new_effects(self, params: Floats, count: int, rng: np.random.Generator) -> Floats:
        scores = rng.standard_normal((count, len(self.levels) - self.count))
        outer = params[self.layout[OUTER].place] * scores[:, self.parents]
        return np.asarray(super().new_effects(params, count, rng) + outer)

    def effects_at(self, x: Floats, replicates: Integers, fractions: Floats) -> Floats:
        """Take a quantile of each outer effect, and then of each inner one given that."""
        effects, accuracy = (
            np.zeros((len(x), self.count)),
            self.accuracy._replace(fineness=FINENESS),
        )
        with quiet():
            for block in self.blocks:
                assert isinstance(block, NestedBlock)
                for some in spans(len(x), BLOCK_ROWS // block.rows):
                    nest, wanted = block.nest(x[some], replicates[some], None), fractions[some]
                    outer, of_outer = (
                        np.empty(len(nest.sd)),
                        wanted[:, self.count + block.outer[0]].ravel(),
                    )
                    for found in block.nested_integrals(nest, accuracy):
                        law = *found.rule, found.outer.weights, found.slopes
                        outer[found.groups] = posterior_quantiles(*law, of_outer[found.groups])
                    shifts = nest.by_inner(nest.sd * outer)
                    given = nest.moved(shifts, nest.inner.sd)
                    inner = given.sd * self._quantiles(block, given, wanted[:, block.codes].ravel())
                    effects[some, block.codes] = (shifts + inner).reshape(len(wanted), -1)
        return effects
