"""Integrate over a group's intercept and slope, on a lattice along the axes of their peak.

The effects are those of :mod:`.covariance`. Around the peak in u, the coordinates v run along its
axes in units of its widths. The nodes lie on even lines of v1, and each line is shifted by half a
step from the last, which takes an eighth fewer nodes than a square lattice. They fill an octagon,
whose sides are found by going out from the peak until the integrand has died out.

As in :mod:`.quadrature`, the sums of the integrand's derivatives should be 0, and measure the error
of the steps. Its slopes at the rim measure what lies outside. Both are mended until they pass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers
from ...families.jets import SCALE, Jet
from .integrand import Integrand, LogIntegrand, add_other_peaks, ranges, span_of_peak
from .quadrature import CLIFF, FORGIVEN_AT_KINKS, HEIGHT_NOISE, ROUNDS

# The peak is located to this fraction of its width, in at most this many steps.
_NEAR, _MOST_STEPS = 0.25, 60
# The octagon's outward normals in v: the two axes and their diagonals, and then their opposites.
_HALF = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
_NORMALS = np.vstack([_HALF, -_HALF])
# A cliff along a diagonal allows steps along the axes that are this much longer than its own.
_OFF_DIAGONAL = 1.2
# Within a line, the nodes of a shifted lattice may be this much further apart.
_STAGGERED = 2 / 3**0.5
# In each round a step shrinks by a factor within these limits.
_SHRINKAGE = 0.5, 0.85
# A side moves out to this many times as far as a node that is too high, and this much more.
_FURTHER, _FURTHER_STILL = 1.25, 1.0
# Rows times nodes: held at once, and that cost as much as starting one more batch.
_HELD, _OVERHEAD = 2**17, 4000
# Groups are worked on together if their numbers of nodes lie within this factor.
_ALIKE = 1.2
# Rows times nodes that one round may spend, and the nodes that a group may have whatever that is.
_BUDGET, _USUAL_NODES = 2 * 10**7, 5000
# No group has more nodes than this.
_MOST_NODES = 2**17


@dataclass
class Plane:
    """Some groups, each with a plane of effects."""

    #: The groups at no effect.
    integrand: Integrand
    #: Each row's centred covariate, and each group's (a, b, c) in three lines.
    z: Floats
    factor: Floats

    def take(self, groups: Integers) -> Plane:
        """Return these groups, which may repeat."""
        rows = ranges(self.integrand.starts[groups], self.integrand.sizes[groups])
        return Plane(self.integrand.take(groups), self.z[rows], self.factor[:, groups])

    @cached_property
    def loadings(self) -> Floats:
        """The factors of u1 and of u2 in each row's effect."""
        a, b, c = self.integrand.by_row(self.factor)
        return np.array([a + b * self.z, c * self.z])

    def effects(self, u: Floats) -> Floats:
        """Return each group's intercept at the centre, and its slope, given u1 and u2."""
        a, b, c = self.factor
        return np.array([a * u[0], b * u[0] + c * u[1]])

    def on_rows(self, u: Floats) -> Floats:
        """Return each row's effect there."""
        intercepts, slopes = self.integrand.by_row(self.effects(u))
        slopes *= self.z
        return np.asarray(np.add(slopes, intercepts, out=slopes))

    def pulls(self, slopes: Floats) -> Floats:
        """Turn the rows' slopes in the log scale into each group's in its two effects."""
        return np.array([self.integrand.by_group(each) for each in (slopes, slopes * self.z)])

    def in_u(self, pulls: Floats) -> Floats:
        """Turn those into its slopes in u."""
        a, b, c = self.factor
        return np.array([a * pulls[0] + b * pulls[1], c * pulls[1]])

    def information(self, curvatures: Floats) -> Floats:
        """Turn the rows' curvatures into minus the Hessian in u of each group's log integrand."""
        sums = self.integrand.by_group(self.loadings[:, None] * self.loadings * curvatures)
        return np.asarray(np.eye(2) - np.moveaxis(sums, -1, 0))

    def along(self, through: Floats, direction: Floats) -> tuple[Integrand, Floats]:
        """Return the integrand on a line for each group, and where that passes through a point.

        Its u is the distance along the unit ``direction``, from the place nearest to the origin.
        """
        rows, there = self.integrand, np.sum(through * direction, axis=0)
        loading = self.on_rows(direction)
        size = np.sqrt(rows.by_group(loading**2) / rows.sizes)
        sd = np.copysign(np.maximum(size, np.finfo(float).tiny), rows.by_group(loading))
        scale = rows.linear[SCALE] + self.on_rows(through - there * direction)
        line = replace(rows, linear=[scale, *rows.linear[1:]], sd=sd)
        line.loading = loading / rows.by_row(sd)
        return line, there


class _Top(NamedTuple):
    """The log integrand at one point for each group, with its slopes and its information."""

    height: Floats
    slopes: Floats
    information: Floats


def _at(plane: Plane, u: Floats) -> _Top:
    jet = plane.integrand.jets_at(plane.on_rows(u)[None])
    height = plane.integrand.by_group(jet.value[0]) - 0.5 * np.sum(u * u, axis=0)
    slopes = (plane.in_u(plane.pulls(jet.slope(SCALE)[0])) - u).T
    information = plane.information(jet.curvature(SCALE, SCALE)[0])
    lost = ~np.isfinite(height + slopes.sum(axis=1) + information.sum(axis=(1, 2)))
    height[lost], slopes[lost], information[lost] = -np.inf, 0, np.eye(2)
    return _Top(height, slopes, information)


def _axes(information: Floats) -> Floats:
    """Return the axes as columns, the narrower first, each as long as the peak is wide."""
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1))[:, None])[:, :, ::-1])


def _newton(top: _Top) -> tuple[Floats, Floats]:
    """Return Newton's step in u, and its square in widths."""
    axes = _axes(top.information)
    in_v = np.einsum("gi,gij->gj", top.slopes, axes)
    return np.einsum("gij,gj->ig", axes, in_v), np.sum(in_v**2, axis=1)


def _peak(plane: Plane, spread: Floats) -> tuple[Floats, _Top]:
    """Ascend by Newton's steps, stretched where they crawl up a wall."""
    rows = plane.integrand
    # The first step takes each row as normal about the nearest point of its interval.
    precisions = rows.by_row(spread**-2.0) * (1.0 if rows.weights is None else rows.weights)
    slopes = plane.in_u(plane.pulls(rows.residuals * precisions)).T
    u, _ = _newton(_Top(spread, slopes, np.nan_to_num(plane.information(-precisions))))
    top, stretch, going = _at(plane, u), np.ones(len(rows)), np.arange(len(rows))
    for taken in range(_MOST_STEPS):
        step, length = _newton(_Top._make(part[going] for part in top))
        going, step = going[length > _NEAR**2], step[:, length > _NEAR**2]
        if not going.size:
            break
        trial = u[:, going] + stretch[going] * step
        there = _at(plane.take(going), trial)
        higher, onward = there.height > top.height[going], np.sum(there.slopes * step.T, axis=1) > 0
        kept = np.where(onward & (taken > 1), 2 * stretch[going], np.minimum(stretch[going], 1))
        stretch[going] = np.where(higher, kept, stretch[going] / 4)
        u[:, going[higher]] = trial[:, higher]
        for ours, theirs in zip(top, there, strict=True):
            ours[going[higher]] = theirs[higher]
    return u, top


class Lattice(NamedTuple):
    """Where each group's nodes lie. Groups run along the first axis."""

    #: The peak in u, and the matrix that turns v into a move from there.
    centre: Floats
    axes: Floats
    #: In v: the distance to each side of the octagon, and the step along each axis.
    sides: Floats
    steps: Floats


def plan(plane: Plane, spread: Floats, doubtful: Integers, depth: Floats) -> Lattice:
    """Cover all that is within ``depth`` of the peak. The ``doubtful`` groups may have more."""
    (u, top), count = _peak(plane, spread), len(spread)
    axes, each = _axes(top.information), np.tile(np.arange(count), len(_HALF))
    directions = np.einsum("gij,lj->ilg", axes, _HALF).reshape(2, -1)
    widths = np.hypot(*directions)
    lines, there = plane.take(each).along(u[:, each], directions / widths)
    # A line's normal density leaves out the line's own distance from the origin.
    heights = top.height[each] + 0.5 * (np.sum(u * u, axis=0)[each] - there**2)
    span = span_of_peak(lines, there, LogIntegrand(heights, 0 * there, -(widths**-2)), depth[each])
    if doubtful.size:  # along the first axis, which is what the rows have in common
        add_other_peaks(lines, doubtful, heights, span, depth[each])
    reaches = (np.array([span.high, span.low]) - there) / widths
    rim = reaches.reshape(2, len(_HALF), count, 1) * _HALF[:, None]
    sides = (rim @ _NORMALS.T).max(axis=(0, 1))
    steps = (span.step / widths).reshape(len(_HALF), count)
    steps = np.minimum(steps[:2], _OFF_DIAGONAL * steps[2:].min(axis=0))
    return Lattice(u.T, axes, np.nan_to_num(sides, nan=1.0), np.nan_to_num(steps.T, nan=1.0))


class LatticeNodes(NamedTuple):
    """The nodes of some groups, with a column for each, which is padded at its end."""

    v: Floats
    #: The number of each node's line, from 0 on, or -1 in the padding.
    line: Integers
    #: At the rim, the sign of a step along each axis that leads outside; elsewhere 0.
    outward: Floats


class _Lines(NamedTuple):
    """All the groups' lines, one group after another."""

    owner: Integers
    v1: Floats
    #: The v2 of each line's first node, and the number of its nodes.
    start: Floats
    size: Integers


def _lines(sides: Floats, steps: Floats) -> _Lines:
    right, up, up_right, down_right, left, down, down_left, up_left = sides.T
    first, last = np.ceil(-left / steps[:, 0]), np.floor(right / steps[:, 0])
    numbers = np.maximum(last - first + 1, 1).astype(np.intp)
    place, own = ranges(first.astype(np.intp), numbers), np.arange(len(sides)).repeat(numbers)
    v1, step, shift = place * steps[own, 0], _STAGGERED * steps[own, 1], place % 2 / 2
    high = np.min([up[own], 2**0.5 * up_right[own] - v1, 2**0.5 * up_left[own] + v1], axis=0)
    low = -np.min([down[own], 2**0.5 * down_right[own] - v1, 2**0.5 * down_left[own] + v1], axis=0)
    start = np.ceil(low / step - shift) + shift
    count = np.maximum(np.floor(high / step - start) + 1, 2).astype(np.intp)
    return _Lines(own, v1, start * step, count)


def _nodes(sides: Floats, steps: Floats) -> LatticeNodes:
    lines = _lines(sides, steps)
    totals, numbers = (
        np.bincount(lines.owner, lines.size).astype(np.intp),
        np.bincount(lines.owner),
    )
    line, within = (
        np.arange(len(lines.v1)).repeat(lines.size),
        ranges(0 * lines.size, lines.size),
    )
    owner, number = lines.owner[line], ranges(0 * numbers, numbers)[line]
    shape, places = (totals.max(), len(sides)), (ranges(0 * totals, totals), owner)
    nodes = LatticeNodes(np.zeros((2, *shape)), np.full(shape, -1), np.zeros((2, *shape)))
    nodes.v[0][places], nodes.line[places] = lines.v1[line], number
    nodes.v[1][places] = lines.start[line] + within * (_STAGGERED * steps[owner, 1])
    nodes.outward[0][places] = 1.0 * (number == numbers[owner] - 1) - (number == 0)
    nodes.outward[1][places] = 1.0 * (within == lines.size[line] - 1) - (within == 0)
    return nodes


def _batches(
    lattice: Lattice, pending: Integers, sizes: Integers
) -> Iterator[tuple[Integers, Flags]]:
    """Yield groups that have about as many nodes, and which of them may have no more."""
    sides, steps = lattice.sides[pending], lattice.steps[pending]
    wanted = np.prod((sides[:, :2] + sides[:, 4:6]) / steps + 1, axis=1) / _STAGGERED
    allowed = np.clip(_BUDGET / sizes.sum(), _USUAL_NODES, _MOST_NODES)
    is_finest = wanted > allowed
    lattice.steps[pending] *= np.sqrt(np.maximum(wanted / allowed, 1))[:, None]
    levels = np.ceil(np.log(np.minimum(wanted, allowed)) / np.log(_ALIKE))
    most = levels.max()
    for level in np.unique(levels)[::-1]:
        is_cheap = sizes[levels == level].sum() * (_ALIKE**most - _ALIKE**level) < _OVERHEAD
        levels[levels == level] = most = most if is_cheap else level
    for level in np.unique(levels):
        alike = np.flatnonzero(levels == level)
        load = np.cumsum(sizes[alike]) * _ALIKE**level // _HELD
        for some in np.split(alike, np.flatnonzero(np.diff(load)) + 1):
            yield pending[some], is_finest[some]


class SlopePosterior(NamedTuple):
    """The integrals of some groups. LatticeNodes come before groups, or rows, on the last two axes."""

    groups: Integers
    plane: Plane
    nodes: LatticeNodes
    u: Floats
    weights: Floats
    #: At each node, a group's slopes in its two effects, and those of its log integrand in u.
    pulls: Floats
    slopes: Floats
    #: The rows' log-likelihoods there.
    jet: Jet
    loglike: Floats
    #: The error of ``loglike``, or 0 where that is within the tolerance.
    error: Floats
    #: Whether each group is done. The others come again, with other nodes.
    done: Flags


def integrate(plane: Plane, lattice: Lattice, tolerance: float) -> Iterator[SlopePosterior]:
    """Yield every group once as done: when it passes, or cannot be refined any more."""
    pending = np.arange(len(lattice.sides))
    for round_ in range(ROUNDS):
        again = []
        for groups, is_finest in _batches(lattice, pending, plane.integrand.sizes[pending]):
            found = _apply(plane.take(groups), groups, lattice)
            error = _check(found, lattice, tolerance)
            done = (error == 0) | is_finest | (round_ == ROUNDS - 1)
            again.append(groups[~done])
            if done.any():
                yield found._replace(error=error, done=done)
        if not (pending := np.sort(np.concatenate(again))).size:
            return


def _apply(plane: Plane, groups: Integers, lattice: Lattice) -> SlopePosterior:
    centre, axes, sides, steps = (part[groups] for part in lattice)
    nodes, rows = _nodes(sides, steps), plane.integrand
    u = centre.T[:, None] + axes.T[0, :, None] * nodes.v[0] + axes.T[1, :, None] * nodes.v[1]
    jet = rows.jets_at(plane.on_rows(u))
    height = rows.by_group(jet.value) - 0.5 * (u[0] ** 2 + u[1] ** 2)
    height[nodes.line < 0] = -np.inf
    if not np.isfinite(jet.terms.sum()):
        height[~np.isfinite(rows.by_group(jet.terms.sum(axis=0)))] = -np.inf
        jet.terms = np.where(rows.by_row(height) > -np.inf, jet.terms, 0.0)
    top = height.max(axis=0)
    weights = np.exp(height - top)
    total = weights.sum(axis=0)
    cell = _STAGGERED * steps.prod(axis=1) * np.abs(np.linalg.det(axes))
    loglike = np.where(top > -np.inf, top + np.log(total * cell / (2 * np.pi)), -np.inf)
    pulls, none = plane.pulls(jet.slope(SCALE)), np.zeros(len(groups))
    slopes = plane.in_u(pulls) - u
    return SlopePosterior(
        groups, plane, nodes, u, weights / total, pulls, slopes, jet, loglike, none, none == 0
    )


def _check(found: SlopePosterior, lattice: Lattice, tolerance: float) -> Floats:
    """Return each integral's error if that is too large, and mend its lattice in place."""
    groups, nodes, weights, rows = found.groups, found.nodes, found.weights, found.plane.integrand
    # In these units of length, the waves that the nodes cannot see have a frequency of 2 pi.
    moves = lattice.axes[groups] * lattice.steps[groups, None]
    slopes = moves.T[:, 0, None] * found.slopes[0] + moves.T[:, 1, None] * found.slopes[1]
    rise = weights * slopes
    aliased = np.abs(rise.sum(axis=1).T) / (2 * np.pi)
    if not rows.layout.family.kinked:  # where the curvature has spikes that no node sees
        curvatures = np.einsum("kn,kn->n", found.jet.curvature(SCALE, SCALE), rows.by_row(weights))
        bends = np.einsum("ikg,jkg->gij", rise, slopes)
        bends -= moves.swapaxes(1, 2) @ found.plane.information(curvatures) @ moves
        aliased = np.hypot(aliased, np.hypot.reduce(bends, axis=2) / (2 * np.pi) ** 2)
    aliased *= FORGIVEN_AT_KINKS if rows.is_coarse_at_kinks else 1.0
    # The derivatives can miss a cliff that lies wholly between two nodes.
    is_cliff = (weights[1:] < weights[:-1] * np.exp(-CLIFF)) | (
        weights[:-1] < weights[1:] * np.exp(-CLIFF)
    )
    is_cliff &= (nodes.line[1:] == nodes.line[:-1]) & (nodes.line[1:] >= 0)
    beside_cliff = np.max((weights[1:] + weights[:-1]) * is_cliff, axis=0)
    aliased = np.maximum(aliased, beside_cliff[:, None])

    # A node past the rim would be no higher than the tangent, if the log integrand is concave.
    axis, node, owner = np.nonzero(nodes.outward)
    falls = np.minimum(nodes.outward[axis, node, owner] * slopes[axis, node, owner], 0)
    beyond = weights[node, owner] * np.exp(falls)
    outside = np.bincount(owner, beyond, len(groups))

    allowed = tolerance + HEIGHT_NOISE * np.abs(found.loglike)
    is_high = (outside > allowed)[owner] & (beyond > allowed[owner] / np.bincount(owner)[owner])
    places = nodes.v[:, node[is_high], owner[is_high]].T @ _NORMALS.T
    np.maximum.at(lattice.sides, groups[owner[is_high]], _FURTHER * places + _FURTHER_STILL)
    # The log of the error is about inversely proportional to the step. A rim that is too near
    # spoils the sums too.
    is_coarse = aliased > np.maximum(allowed, 4 * outside * (outside > allowed))[:, None]
    factor = np.clip(0.95 * np.log(aliased) / np.log(tolerance), *_SHRINKAGE)
    lattice.steps[groups] *= np.where(is_coarse, factor, 1)
    error = np.maximum(aliased.max(axis=1), outside)
    return np.where(error > allowed, error, 0)
