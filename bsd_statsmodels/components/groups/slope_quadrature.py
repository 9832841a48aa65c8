"""Integrate over a group's intercept and slope, with nodes along the axes of their peak.

Where that peak is nearly normal, a few of Gauss's nodes are enough. The derivative of v times the
integrand has the integral 0, and Gauss's rule misses that by 2n times its own error.

Any other group gets a lattice. Its nodes lie on even lines of v1, and each line is shifted by half
a step from the last, which takes an eighth fewer nodes than squares do. They fill an octagon, whose
sides are found by going out from the peak until the integrand has died out. As in
:mod:`.quadrature`, the sums of the integrand's derivatives measure the error of the steps. Its
slopes at the rim measure what lies outside. Both are mended until they pass.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Integers
from ...families.jets import SCALE, Jet
from .integrand import Integrand, LogIntegrand, add_other_peaks, ranges, span_of_peak
from .plane import Plane, Summit
from .quadrature import CLIFF, FORGIVEN_AT_KINKS, HEIGHT_NOISE, ROUNDS

# Each of Gauss's nodes along an axis gains about this much in the log of the error, and this much
# more for each unit in the log of a group's size.
_GAIN, _GAIN_WITH_SIZE = 1.2, 0.45
# The fewest of them, and the most that cost less than a lattice.
_FEWEST_POINTS, _MOST_POINTS = 5, 12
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
# No group has more nodes than this, or than this for a coarse integral.
_MOST_NODES, _MOST_COARSE_NODES = 2**17, 3000


class Lattice(NamedTuple):
    """Where each group's nodes lie. Groups run along the first axis."""

    summit: Summit
    #: In v: the distance to each side of the octagon, and the step along each axis.
    sides: Floats
    steps: Floats


def plan(plane: Plane, summit: Summit, doubtful: Integers, depth: Floats) -> Lattice:
    """Cover all that is within ``depth`` of the peak. The ``doubtful`` groups may have more."""
    u, axes, count = summit.centre.T, summit.axes, len(depth)
    each = np.tile(np.arange(count), len(_HALF))
    directions = np.einsum("gij,lj->ilg", axes, _HALF).reshape(2, -1)
    widths = np.hypot(*directions)
    lines, there = plane.take(each).along(u[:, each], directions / widths)
    # A line's normal density leaves out the line's own distance from the origin.
    heights = summit.height[each] + 0.5 * (np.sum(u * u, axis=0)[each] - there**2)
    span = span_of_peak(lines, there, LogIntegrand(heights, 0 * there, -(widths**-2)), depth[each])
    if doubtful.size:  # along the first axis, which is what the rows have in common
        add_other_peaks(lines, doubtful, heights, span, depth[each])
    reaches = (np.array([span.high, span.low]) - there) / widths
    rim = reaches.reshape(2, len(_HALF), count, 1) * _HALF[:, None]
    sides = (rim @ _NORMALS.T).max(axis=(0, 1))
    steps = (span.step / widths).reshape(len(_HALF), count)
    steps = np.minimum(steps[:2], _OFF_DIAGONAL * steps[2:].min(axis=0))
    return Lattice(summit, np.nan_to_num(sides, nan=1.0), np.nan_to_num(steps.T, nan=1.0))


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
    lattice: Lattice, pending: Integers, rows: Integrand
) -> Iterator[tuple[Integers, Flags]]:
    """Yield groups that have about as many nodes, and which of them may have no more."""
    sides, steps, sizes = lattice.sides[pending], lattice.steps[pending], rows.sizes[pending]
    wanted = np.prod((sides[:, :2] + sides[:, 4:6]) / steps + 1, axis=1) / _STAGGERED
    allowed = np.clip(_BUDGET / sizes.sum(), _USUAL_NODES, _MOST_NODES)
    allowed = _MOST_COARSE_NODES if rows.layout.family.coarse else allowed
    is_finest = wanted > allowed
    lattice.steps[pending] *= np.sqrt(np.maximum(wanted / allowed, 1))[:, None]
    counts = _ALIKE ** np.ceil(np.log(np.minimum(wanted, allowed)) / np.log(_ALIKE))
    for some, _ in _alike(counts, sizes):
        yield pending[some], is_finest[some]


def _alike(counts: Floats, sizes: Integers) -> Iterator[tuple[Integers, float]]:
    """Yield batches of groups with their nodes. A few groups join those that have more."""
    most = counts.max()
    for count in np.unique(counts)[::-1]:
        is_cheap = sizes[counts == count].sum() * (most - count) < _OVERHEAD
        counts[counts == count] = most = most if is_cheap else count
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        load = np.cumsum(sizes[alike]) * count // _HELD
        for some in np.split(alike, np.flatnonzero(np.diff(load)) + 1):
            yield some, count


class SlopePosterior(NamedTuple):
    """The integrals of some groups. Nodes come before groups, or rows, on the last two axes."""

    groups: Integers
    plane: Plane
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


def by_gauss(
    plane: Plane, summit: Summit, pending: Integers, tolerance: float
) -> Iterator[SlopePosterior]:
    """Yield the integrals of some groups. Those that are never done need a lattice."""
    depth, sizes = -np.log(tolerance), plane.integrand.sizes
    gains = _GAIN + _GAIN_WITH_SIZE * np.log1p(plane.integrand.units[pending])
    points = np.maximum(np.ceil(depth / gains), _FEWEST_POINTS)
    while (is_cheap := points <= _MOST_POINTS).any():
        pending, points = pending[is_cheap], points[is_cheap]
        for some, nodes in _alike(points**2, sizes[pending]):
            groups, count = pending[some], round(nodes**0.5)
            scores, weights = special.roots_hermitenorm(count)
            v = np.reshape(np.meshgrid(scores, scores), (2, -1, 1))
            areas = np.log(np.outer(weights, weights)).reshape(-1, 1) + np.sum(v**2, axis=0) / 2
            found = _apply(plane.take(groups), groups, own := summit.take(groups), v, areas)
            rise = found.weights * np.einsum("gij,ikg->jkg", own.axes, found.slopes)
            even, odd = (1 + np.sum(rise * v, axis=1)) / (2 * count), rise.sum(axis=1) / (2 * count)
            error = np.nan_to_num(np.hypot(even, odd).sum(axis=0), nan=1.0)
            done = error < tolerance + HEIGHT_NOISE * np.abs(found.loglike)
            more = np.ceil(count * depth / -np.log(np.minimum(error, 0.5))) + 1
            points[some] = np.where(done, np.inf, more)
            if done.any():
                yield found._replace(done=done)


def integrate(
    plane: Plane, lattice: Lattice, tolerance: float
) -> Iterator[tuple[SlopePosterior, LatticeNodes]]:
    """Yield every group once as done: when it passes, or cannot be refined any more."""
    pending = np.arange(len(lattice.sides))
    for round_ in range(ROUNDS):
        again = []
        for groups, is_finest in _batches(lattice, pending, plane.integrand):
            nodes = _nodes(lattice.sides[groups], steps := lattice.steps[groups])
            areas = np.where(nodes.line < 0, -np.inf, np.log(_STAGGERED * steps.prod(axis=1)))
            found = _apply(plane.take(groups), groups, lattice.summit.take(groups), nodes.v, areas)
            error = _check(found, nodes, lattice, tolerance)
            done = (error == 0) | is_finest | (round_ == ROUNDS - 1)
            again.append(groups[~done])
            if done.any():
                yield found._replace(error=error, done=done), nodes
        if not (pending := np.sort(np.concatenate(again))).size:
            return


def _apply(
    plane: Plane, groups: Integers, summit: Summit, v: Floats, areas: Floats
) -> SlopePosterior:
    """Sum over nodes, given the log of the area in v that each stands for."""
    u, rows = summit.in_u(v), plane.integrand
    jet = rows.jets_at(plane.on_rows(u))
    height = rows.by_group(jet.value) - 0.5 * (u[0] ** 2 + u[1] ** 2) + areas
    if not np.isfinite(jet.terms.sum()):
        height[~np.isfinite(rows.by_group(jet.terms.sum(axis=0)))] = -np.inf
        jet.terms = np.where(rows.by_row(height) > -np.inf, jet.terms, 0.0)
    top = height.max(axis=0)
    weights = np.exp(height - top)
    total = weights.sum(axis=0)
    cell = np.abs(np.linalg.det(summit.axes))
    loglike = np.where(top > -np.inf, top + np.log(total * cell / (2 * np.pi)), -np.inf)
    pulls, none = plane.pulls(jet.slope(SCALE)), np.zeros(len(groups))
    slopes = plane.in_u(pulls) - u
    return SlopePosterior(
        groups, plane, u, weights / total, pulls, slopes, jet, loglike, none, none == 0
    )


def _check(
    found: SlopePosterior, nodes: LatticeNodes, lattice: Lattice, tolerance: float
) -> Floats:
    """Return each integral's error if that is too large, and mend its lattice in place."""
    groups, weights, rows = found.groups, found.weights, found.plane.integrand
    # In these units of length, the waves that the nodes cannot see have a frequency of 2 pi.
    moves = lattice.summit.axes[groups] * lattice.steps[groups, None]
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
