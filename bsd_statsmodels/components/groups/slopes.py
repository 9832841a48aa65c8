"""The log-likelihood of groups that each have an intercept and a slope.

Its derivatives are Louis's, with nodes that move with each group's peak as the parameters do. With
h the log integrand, the peak moves by M = -E[h_uu]^-1 E[h_u,theta], and

    Hessian = E[h_theta,theta + 2 h_theta,u M + M' h_uu M] + variance of (h_theta + h_u M)

Any M gives the same sum, and this one leaves almost nothing to cancel.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._utils.arrays import Flags, Floats, Integers, quiet, spans
from ...families.jets import SCALE, Jet, pairs
from ...likelihood.blocks import ONLY
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from . import slope_quadrature
from .blocks import BLOCK_ROWS, Accuracy, GroupBlock
from .likelihood import FINENESS, GroupLikelihood, GroupTerms, Nodal, posterior_quantiles
from .model import node_spacing, slope_of
from .plane import Plane, Summit, axes_of, find_summit
from .slope_quadrature import Lattice, SlopePosterior

# The factors by which a parameter moves a row's effect: 1, u1 or u2.
_ONE, _U1, _U2 = range(3)
# The error of a group's coarse integral. Here the nodes grow with the square of its digits.
_COARSE = 1.5e-4
# A fitted group's nodes serve for counts up to this many times its largest, and at least this.
_AHEAD, _SMALL_COUNT = 2.0, 20.0


@dataclass
class _SlopeMoments:
    """What the derivatives need of some groups' posteriors. They are in (a, b, c)."""

    block: GroupBlock
    found: SlopePosterior

    @cached_property
    def node_scores(self) -> Floats:
        """Each group's score given each node."""
        (u1, u2), (on_intercept, on_slope) = self.found.u, self.found.pulls
        scores = self.block.by_parameter(self.found.plane.integrand, self.found.jet.slopes)
        a, b, c = np.moveaxis(scores[..., self.block.given.size :], -1, 0)
        a[:], b[:], c[:] = u1 * on_intercept, u1 * on_slope, u2 * on_slope
        return scores

    def expected_jet(self, by_parts: Flags) -> Jet:
        """Return the posterior mean of each row's derivatives, with a, b and c as directions."""
        found, (jet, plane) = self.found, (self.found.jet, self.found.plane)
        factors = [np.ones(()), *found.u]
        under = {
            (i, j): plane.integrand.by_row(found.weights * factors[i] * factors[j])
            for i, j in pairs(len(factors))
        }

        def mean(values: Floats, i: int, j: int = _ONE) -> Floats:
            return np.asarray(np.einsum("kn,kn->n", values, under[min(i, j), max(i, j)]))

        in_scale = {both: mean(jet.curvature(SCALE, SCALE), *both) for both in under}
        if by_parts.any():
            in_scale = {
                both: np.where(by_parts, self._by_parts(*both), own)
                for both, own in in_scale.items()
            }
        ways = [(j, _ONE, np.ones(())) for j in range(jet.directions)]
        ways += [(SCALE, _U1, np.ones(())), (SCALE, _U1, plane.z), (SCALE, _U2, plane.z)]
        curvatures = [
            (in_scale[min(f, g), max(f, g)] if i == j == SCALE else mean(jet.curvature(i, j), f, g))
            * (one * other)
            for (i, f, one), (j, g, other) in ((ways[m], ways[n]) for m, n in pairs(len(ways)))
        ]
        slopes = [mean(jet.slope(j), f) * times for j, f, times in ways]
        return Jet.of(np.zeros(len(plane.z)), slopes, curvatures)

    def _by_parts(self, i: int, j: int) -> Floats:
        """Return the mean of two factors times a curvature that has a spike, from its slope."""
        found, plane = self.found, self.found.plane
        factors, rates = [np.ones(()), *found.u], np.eye(3)[:, 1:, None, None]
        change = (
            found.slopes * factors[i] * factors[j] + rates[i] * factors[j] + rates[j] * factors[i]
        )
        under = plane.integrand.by_row(found.weights * change)
        means = np.einsum("kn,pkn->pn", found.jet.slope(SCALE), under)
        return np.asarray(
            -np.sum(means * plane.loadings, axis=0) / np.sum(plane.loadings**2, axis=0)
        )

    def corrections(self, expected: Jet) -> tuple[Floats, Floats]:
        """Return what each group adds to the means of its gradient and of its Hessian."""
        found, plane, first = self.found, self.found.plane, self.block.given.size
        bends = np.array([expected.curvature(SCALE, j) for j in range(expected.directions)])
        mixed = self.block.by_parameter(plane.integrand, bends[:, None] * plane.loadings)
        on_intercept, on_slope = np.einsum("kg,ekg->eg", found.weights, found.pulls)
        mixed[0, :, first] += on_intercept
        mixed[0, :, first + 1] += on_slope
        mixed[1, :, first + 2] += on_slope
        mixed, rise = mixed.swapaxes(0, 1), found.weights * found.slopes
        # The mean of h_u h_u' is that of -h_uu too, and it is positive even if the integral failed.
        axes = axes_of(np.einsum("ikg,jkg->gij", rise, found.slopes))
        motion = axes @ axes.swapaxes(1, 2) @ mixed
        shared = mixed.swapaxes(1, 2) @ motion
        moved = shared + shared.swapaxes(1, 2)
        moved -= motion.swapaxes(1, 2) @ plane.information(bends[SCALE]) @ motion

        scores = self.node_scores.swapaxes(0, 1) + found.slopes.T @ motion
        scores -= found.weights.T[:, None] @ scores
        variance = scores.swapaxes(1, 2) @ (scores * found.weights.T[..., None])
        return np.einsum("ig,gip->gp", rise.sum(axis=1), motion), moved + variance


class SlopeBlock(GroupBlock):
    """Rows in the order of their groups, each with its covariate."""

    def plane(self, x: Floats, replicates: Integers, bandwidth: Floats | None) -> Plane:
        """Return the groups of each replicate at its row of ``x``."""
        slope, (column,) = slope_of(self.block.layout), self.block.inputs
        factor = slope.covariance.factor(x[:, self.given.size :]).value
        z, factor = np.tile(slope.centred(column[0]), len(x)), factor.T.repeat(len(self.sizes), 1)
        return Plane(self.integrand(x, replicates, bandwidth), z, factor)

    def summit(self, plane: Plane) -> tuple[Summit, Flags]:
        """Return each group's peak, and whether it may have others."""
        spread, doubtful, _ = self.survey(plane.integrand, np.abs(plane.factor).sum(axis=0), 1.0)
        return find_summit(plane, spread), np.isin(np.arange(len(spread)), doubtful)

    def lattice(self, plane: Plane, summit: Summit, doubtful: Flags, accuracy: Accuracy) -> Lattice:
        """Lay out the nodes of each group."""
        rows, family = plane.integrand, self.block.layout.family
        depth = np.full(len(rows), -np.log(accuracy.tolerance))
        lattice = slope_quadrature.plan(plane, summit, np.flatnonzero(doubtful), depth)
        lattice.steps[:] *= accuracy.fineness
        if accuracy.order:
            # How far a unit along each axis moves the effect, at either end of the covariate.
            ends = np.array([[1, 1], accuracy.ends])
            moves = np.abs(ends.T @ plane.effects(summit.axes.transpose(1, 2, 0)).T).max(axis=1)
            spacing = np.full(len(rows), accuracy.spacing)
            if family.is_count:  # whose spread narrows as it grows, so each group has its own
                counts = np.maximum(_AHEAD * np.exp(rows.times.ends[0]), _SMALL_COUNT)
                own = node_spacing(self.given.model(rows.linear).base, counts) + 0 * counts
                spacing = np.maximum(spacing, np.minimum.reduceat(own, rows.starts))
            np.minimum(lattice.steps, spacing[:, None] / moves, out=lattice.steps)
            # A moment tilts the posterior by its order times that.
            lattice.sides[:] += accuracy.order * np.hypot(*moves.T)[:, None]
        return lattice

    def moments(self, plane: Plane, accuracy: Accuracy) -> Iterator[_SlopeMoments]:
        """Integrate over both effects of each group."""
        (summit, doubtful), family = self.summit(plane), self.block.layout.family
        left = np.ones(len(doubtful), dtype=bool)
        # Gauss's nodes would miss a kink or a second peak, which only a coarse integral can bear.
        is_plain = (family.coarse | ~(doubtful | family.kinked)) & (not accuracy.order)
        for found in slope_quadrature.by_gauss(
            plane, summit, np.flatnonzero(is_plain), accuracy.tolerance
        ):
            left[found.groups[found.done]] = False
            yield _SlopeMoments(self, found)
        if (rest := np.flatnonzero(left)).size:
            lattice = self.lattice(
                plane := plane.take(rest), summit.take(rest), doubtful[rest], accuracy
            )
            for found, _ in slope_quadrature.integrate(plane, lattice, accuracy.tolerance):
                yield _SlopeMoments(self, found._replace(groups=rest[found.groups]))

    def _sums(
        self, x: Floats, replicates: Integers, accuracy: Accuracy, bandwidth: Floats | None
    ) -> tuple[Floats, ...]:
        (count, size), groups, layout = x.shape, len(self.sizes), self.block.layout
        repeats, by_parts = self.repeats_in(replicates), layout.kinked & layout.smooths_corners(x)
        expected = Jet.zeros(len(self.block.designs), count * self.rows)
        loglikes, errors = np.empty((2, count * groups))
        drift, variance = np.zeros((count, size)), np.zeros((count, size, size))
        for moments in self.moments(self.plane(x, replicates, bandwidth), accuracy):
            found, rows = moments.found, moments.found.plane.integrand
            loglikes[found.groups], errors[found.groups] = found.loglike, found.error
            replicate, times = found.groups // groups, repeats.ravel()[found.groups] * found.done
            jet = moments.expected_jet(by_parts[replicate].repeat(rows.sizes))
            expected.terms[:, rows.rows] += np.where(
                rows.by_row(times) > 0, jet.terms * rows.by_row(times), 0
            )
            for total, each in zip((drift, variance), moments.corrections(jet), strict=True):
                np.add.at(total, replicate[times > 0], (each.T * times).T[times > 0])
        expected.terms = expected.terms.reshape(-1, count, self.rows)
        _, gradient, hessian = self.block.add_up(expected)
        value, error = (
            np.sum(repeats * each.reshape(count, groups), axis=1, where=repeats > 0)
            for each in (loglikes, errors)
        )
        return value, *self.in_x(x, gradient + drift, hessian + variance), error

    def in_x(self, x: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """Turn derivatives in (a, b, c) into those in the solver's coordinates, in place."""
        own = slice(self.given.size, None)
        _, slopes, bends = slope_of(self.block.layout).covariance.factor(x[:, own])
        hessian[:, own] = slopes.swapaxes(1, 2) @ hessian[:, own]
        hessian[:, :, own] = hessian[:, :, own] @ slopes
        hessian[:, own, own] += np.einsum("rk,rkij->rij", gradient[:, own], bends)
        gradient[:, own] = np.einsum("rk,rki->ri", gradient[:, own], slopes)
        return gradient, hessian


class SlopeLikelihood(GroupLikelihood):
    """Its effects are every group's intercept at the centre, and then every group's slope."""

    _block = SlopeBlock

    def __init__(self, rows: Observations, layout: Layout, tally: Tally) -> None:
        super().__init__(rows, layout, tally)
        self.levels = np.arange(2).repeat(self.count)
        if layout.family.coarse:
            self.accuracy = Accuracy(_COARSE)

    def _each(self, x: Floats, accuracy: Accuracy) -> Iterator[tuple[_SlopeMoments, Integers]]:
        """Yield the integrals at one point, with the places of their intercepts and slopes."""
        for block in self.blocks:
            assert isinstance(block, SlopeBlock)
            for moments in block.moments(block.plane(x[None], ONLY, None), accuracy):
                yield (
                    moments,
                    np.array([codes := block.codes[moments.found.groups], codes + self.count]),
                )

    def terms(self, x: Floats) -> GroupTerms:
        count, first = len(self.levels), self.layout.first_shared
        (loglike, error), mean = np.zeros((2, self.count)), np.zeros(count)
        score, gradient = np.zeros((self.count, len(x))), np.zeros((count, len(x)))
        cov = np.zeros((2, 2, self.count))
        with quiet():
            for moments, places in self._each(x, self.accuracy):
                # The values of a group that is not done are overwritten later.
                found, scores, codes = moments.found, moments.node_scores, places[0]
                loglike[codes], error[codes] = found.loglike, found.error
                score[codes] = np.einsum("kg,kgp->gp", found.weights, scores)
                u1, u2 = centre = np.einsum("kg,ekg->eg", found.weights, found.u)
                mean[places], away = map(found.plane.effects, (centre, found.u - centre[:, None]))
                cov[..., codes] = np.einsum("ekg,fkg->efg", away * found.weights, away)
                gradient[places] = np.einsum("ekg,kgp->egp", away * found.weights, scores)
                gradient[places[[0, 1, 1]], first + np.c_[0:3]] += [u1, u1, u2]
            # What a group's slope has in common with its intercept, and the rest.
            sd = np.sqrt(np.r_[cov[0, 0], cov[1, 1]])
            common = np.nan_to_num(cov[0, 1] / sd[: self.count], posinf=0, neginf=0)
        own = np.r_[sd[: self.count], np.sqrt(np.maximum(cov[1, 1] - common**2, 0))]
        loadings = sparse.csr_array(sparse.diags([own, common], [0, -self.count]))
        slopes = slope_of(self.layout).covariance.factor(x[first:]).gradient
        score[:, first:], gradient[:, first:] = (
            score[:, first:] @ slopes,
            gradient[:, first:] @ slopes,
        )
        return GroupTerms(loglike, error, score, mean + 0.0, sd, gradient, loadings)

    def nodes(self, x: Floats, accuracy: Accuracy) -> Iterator[Nodal]:
        for moments, places in self._each(x, accuracy):
            found, done = moments.found, moments.found.done
            for own, effects in zip(places, found.plane.effects(found.u), strict=True):
                yield Nodal(own[done], effects[:, done], found.weights[:, done])

    def new_effects(self, params: Floats, count: int, rng: np.random.Generator) -> Floats:
        own = self.layout.linear_params(params)[self.layout.first_shared :]
        a, b, c = slope_of(self.layout).covariance.factor(own).value
        u1, u2 = rng.standard_normal((2, count, self.count))
        return np.hstack([a * u1, b * u1 + c * u2])

    def effects_at(self, x: Floats, replicates: Integers, fractions: Floats) -> Floats:
        """Take a quantile along the first axis of each peak, and then along the second."""
        effects, accuracy = np.zeros(fractions.shape), self.accuracy._replace(fineness=FINENESS)
        with quiet():
            for block in self.blocks:
                assert isinstance(block, SlopeBlock)
                places = np.array([block.codes, block.codes + self.count])
                for some in spans(len(x), BLOCK_ROWS // block.rows):
                    plane = block.plane(x[some], replicates[some], None)
                    first, second = fractions[some][:, places].swapaxes(0, 1).reshape(2, -1)
                    lattice = block.lattice(plane, *block.summit(plane), accuracy)
                    v1 = _first_quantiles(plane, lattice, accuracy.tolerance, first)
                    axes = lattice.summit.axes.T
                    through = lattice.summit.centre.T + axes[0] * v1
                    direction = axes[1] / np.hypot(*axes[1])
                    line, there = plane.along(through, direction)
                    u = through + (self._quantiles(block, line, second) - there) * direction
                    own = plane.effects(u).reshape(2, -1, len(block.codes))
                    effects[some][:, places] = own.swapaxes(0, 1)
        return effects


def _first_quantiles(plane: Plane, lattice: Lattice, tolerance: float, fractions: Floats) -> Floats:
    """Return the v1 below which each group's posterior has its fraction."""
    quantiles = np.empty(len(fractions))
    for found, nodes in slope_quadrature.integrate(plane, lattice, tolerance):
        columns = np.arange(len(found.groups))
        rises = found.weights * np.einsum(
            "gi,ikg->kg", lattice.summit.axes[found.groups, :, 0], found.slopes
        )
        weights, slopes = sums = np.zeros((2, nodes.line.max() + 1, columns.size))
        for total, values in zip(sums, (found.weights, rises), strict=True):
            np.add.at(total, (nodes.line, columns), values)
        step = nodes.v[0, np.argmax(nodes.line == 1, axis=0), columns] - nodes.v[0, 0]
        v1 = nodes.v[0, 0] + step * np.arange(len(weights))[:, None]
        law = v1, step + 0 * v1, weights, np.nan_to_num(slopes / weights)
        quantiles[found.groups] = posterior_quantiles(*law, fractions[found.groups])
    return quantiles
