"""Integrate over each group's effect, on even nodes that are refined until they pass a check.

On a smooth integrand f that dies out, the trapezoid rule converges exponentially, whatever its
shape. Its error is the Fourier transform of f at the nodes' frequency. The rule's sums of f' and
f'' should be 0, and they give the two parts of that transform. So the derivatives that the
Hessian needs anyway also measure the error of each integral.

A density with a kink is not smooth. A small group then gets Gauss's nodes between its kinks.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import LOG_ROOT_2PI, Floats, Integers, gauss_rule
from ...families.jets import SCALE, Jet
from .integrand import Integrand, Span

# Groups are worked on together if they have the same number of nodes, so there are few of those.
# They are closest where most groups fall.
_COUNTS = np.unique(np.r_[10, 12, 14, 18, 22, np.ceil(16 * 1.25 ** np.arange(29))]).astype(np.intp)
# Rows times nodes held at once, which bounds the memory.
_HELD = 2**18
# Rows times nodes that one round of refinement may spend, which bounds its time.
_BUDGET = 3 * 10**7
# A group may have this many nodes whatever that budget is.
_USUAL_NODES = 1000
# The most rounds of refinement; in each, a step shrinks by a factor within these limits.
ROUNDS, _SHRINKAGE = 14, (0.4, 0.75)
# A panel between kinks is at most this many steps long.
_STEPS_IN_PANEL = 1.2
# A fall of the integrand's log by this much from one node to the next is a cliff.
CLIFF = 20
# The rounding error of a height, as a fraction of it.
HEIGHT_NOISE = 1e-13
# The sums of derivatives overstate the error that kinks cause, which a coarse integral can bear.
FORGIVEN_AT_KINKS = 1e-3


# Nodes for the integrals of some groups, with a column for each.

#: A group with more kinks than this is better served by many even nodes.
MOST_KINKS = 64
#: Gauss's nodes in each panel. They are drawn toward its ends, which smooths a kink there.
PANEL_NODES = 8
_POINTS, _WEIGHTS = gauss_rule(PANEL_NODES)
_POINTS, _WEIGHTS = _POINTS**2 * (3 - 2 * _POINTS), _WEIGHTS * 6 * _POINTS * (1 - _POINTS)


class Rule(NamedTuple):
    """Rising nodes, and the length of u that each stands for."""

    u: Floats
    widths: Floats


def trapezoid(low: Floats, high: Floats, nodes: int) -> Rule:
    """Return even nodes. The integrand has died out at the ends, which so need no halving."""
    step = (high - low) / (nodes - 1)
    return Rule(low + step * np.arange(nodes)[:, None], np.tile(step, (nodes, 1)))


def panels(low: Floats, high: Floats, kinks: Floats, nodes: int) -> Rule:
    """Cut each range at its kinks, which are padded with NaN, and then evenly."""
    count, known = nodes // PANEL_NODES, np.sum(~np.isnan(kinks), axis=0)
    cuts = low + (high - low) * (np.arange(count + 1)[:, None] - known) / (count - known)
    own = kinks[: known.max()]
    np.copyto(cuts[: len(own)], own, where=~np.isnan(own))
    cuts.sort(axis=0)
    lengths = np.diff(cuts, axis=0)[:, None]
    u, widths = cuts[:-1, None] + lengths * _POINTS[:, None], lengths * _WEIGHTS[:, None]
    return Rule(u.reshape(-1, len(low)), widths.reshape(-1, len(low)))


def find_kinks(integrand: Integrand, low: Floats, high: Floats) -> tuple[Floats, Integers]:
    """Return the u at which a row's interval ends on the density's kink, and how many there are.

    A group with none within its range, or with too many, has a count of 0.
    """
    # A hurdle's own interval starts at a log time of 0.
    ends = [*integrand.times.ends, np.zeros(len(integrand.rows))]
    ends += [] if integrand.window is None else [integrand.window.ends[0]]
    u = (np.array(ends) - integrand.linear[SCALE]) / integrand.loaded(
        integrand.by_row(integrand.sd)
    )
    inside = (u > integrand.by_row(low)) & (u < integrand.by_row(high))
    owner = np.arange(len(integrand)).repeat(integrand.sizes)[np.nonzero(inside)[1]]
    groups, places = np.unique([owner, u[inside]], axis=1)
    groups = groups.astype(np.intp)
    counts = np.bincount(groups, minlength=len(integrand))
    rank, few = np.arange(groups.size) - (np.cumsum(counts) - counts)[groups], counts <= MOST_KINKS
    kinks, kept = np.full((MOST_KINKS, len(integrand)), np.nan), few[groups]
    kinks[rank[kept], groups[kept]] = places[kept]
    return kinks, counts * few


class Posterior(NamedTuple):
    """The integrals of some groups. Nodes lie along the first axis."""

    groups: Integers
    integrand: Integrand
    u: Floats
    widths: Floats
    #: The posterior probability of each node, and the derivatives of the integrand's log there.
    weights: Floats
    slopes: Floats
    second_derivatives: Floats
    #: The rows' log-likelihoods at each node.
    jet: Jet
    loglike: Floats
    #: The error of ``loglike``, or 0 where that is within the tolerance.
    error: Floats


def integrate(integrand: Integrand, span: Span, tolerance: float) -> Iterator[Posterior]:
    """Yield every group once, as soon as its integral passes or cannot be refined any more."""
    pending, last_round = np.arange(len(integrand)), ROUNDS - 1
    for round_ in range(ROUNDS):
        again = []
        for groups, rule, is_finest in _plan(integrand, span, pending):
            found, edges = _apply(integrand, groups, rule, tolerance)
            failed = (found.error > 0) & (not is_finest and round_ < last_round)
            if failed.any():
                again.append(groups[failed])
                refine(span, groups, found.error, edges, tolerance, integrand.layout.family.kinked)
            if not failed.all():
                yield _only(found, np.flatnonzero(~failed)) if failed.any() else found
        if not again:
            return
        pending = np.sort(np.concatenate(again))


def _plan(integrand: Integrand, span: Span, pending: Integers) -> list[tuple[Integers, Rule, bool]]:
    """Return sets of groups with a rule for each, and whether that is the finest allowed."""
    low, high, step = (values[pending] for values in span)
    wanted, cut = np.nan_to_num((high - low) / step) + 1, np.zeros(pending.size, dtype=bool)
    if integrand.layout.family.kinked and not integrand.layout.family.coarse:
        kinks, counts = find_kinks(integrand.take(pending), low, high)
        cut = counts > 0
        wanted = np.where(cut, (wanted / _STEPS_IN_PANEL + counts + 1) * PANEL_NODES, wanted)
    allowed = max(_BUDGET / integrand.sizes[pending].sum(), _USUAL_NODES)
    most = int(np.searchsorted(_COUNTS, allowed, "right")) - 1
    levels, plan = np.minimum(np.searchsorted(_COUNTS, wanted), most), []
    for level, in_panels in sorted(set(zip(levels.tolist(), cut.tolist(), strict=True))):
        alike, nodes = np.flatnonzero((levels == level) & (cut == in_panels)), int(_COUNTS[level])
        load = np.cumsum(integrand.sizes[pending[alike]]) * nodes // _HELD
        for some in np.split(alike, np.flatnonzero(np.diff(load)) + 1):
            if in_panels:
                rule = panels(low[some], high[some], kinks[:, some], nodes)
            else:
                rule = trapezoid(low[some], high[some], nodes)
            plan.append((pending[some], rule, level == most))
    return plan


class Weighed(NamedTuple):
    """One integral for each column of nodes."""

    loglike: Floats
    #: The posterior probability of each node.
    weights: Floats
    #: The error of ``loglike``, or 0 where that is within the tolerance, and its rounding error.
    error: Floats
    noise: Floats
    #: About how much of it lies beyond either end.
    edges: Floats


def weigh(
    rule: Rule, height: Floats, slope: Floats, curvature: Floats, tolerance: float, forgiven: float
) -> Weighed:
    """Sum an integrand, given its log and two derivatives of that, and measure the error."""
    widths, top = rule.widths, height.max(axis=0)
    density, step = np.exp(height - top), widths.mean(axis=0)
    total = np.sum(density * widths, axis=0)
    weights, frequency = density * widths / total, 2 * np.pi / step
    rise, ends = weights * slope, density[[0, -1]]
    # Past an end that is still high, anything can lie.
    edges = ends * np.maximum(step / total, ends)
    aliased = np.abs(rise.sum(axis=0))
    if np.all(widths == widths[0]):  # between kinks, f'' can have spikes that no node sees
        aliased = np.hypot(aliased, np.sum(weights * curvature + rise * slope, axis=0) / frequency)
    # The derivatives can miss a cliff that lies wholly between two nodes.
    is_cliff = np.abs(np.diff(height, axis=0)) > CLIFF
    beside_cliff = (np.maximum(weights[:-1], weights[1:]) * is_cliff).max(axis=0)
    error = np.maximum(forgiven * aliased / frequency, np.maximum(edges.max(axis=0), beside_cliff))
    noise = HEIGHT_NOISE * np.abs(top)
    loglike = np.where(top > -np.inf, top + np.log(total) - LOG_ROOT_2PI, -np.inf)
    return Weighed(loglike, weights, np.where(error > tolerance + noise, error, 0), noise, edges)


def _apply(
    whole: Integrand, groups: Integers, rule: Rule, tolerance: float
) -> tuple[Posterior, Floats]:
    """Return the integrals, and about how much of each lies beyond either end."""
    integrand = whole.take(groups)
    jet, forgiven = integrand.jets(rule.u), FORGIVEN_AT_KINKS if whole.is_coarse_at_kinks else 1.0
    curve = integrand.curve(rule.u, jet)
    loglike, weights, error, _, edges = weigh(rule, *curve, tolerance, forgiven)
    if not np.isfinite(jet.terms.sum()):
        jet.terms = np.where(integrand.by_row(weights) > 0, jet.terms, 0.0)
    return Posterior(
        groups, integrand, *rule, weights, curve.slope, curve.curvature, jet, loglike, error
    ), edges


def refine(
    span: Span, groups: Integers, error: Floats, edges: Floats, tolerance: float, is_kinked: bool
) -> None:
    """Extend the ranges whose ends still have weight, and else shorten the steps, in place."""
    length, short = span.high[groups] - span.low[groups], edges > tolerance / 4
    span.low[groups] -= short[0] * length / 3
    span.high[groups] += short[1] * length / 3
    # The log of the error is about inversely proportional to the step; with kinks, it is not.
    factor = np.clip(0.9 * np.log(error) / np.log(tolerance), *_SHRINKAGE)
    if is_kinked:
        factor[:] = _SHRINKAGE[0]
    span.step[groups] *= np.where(error <= 4 * edges.max(axis=0), 1, factor)


def _only(found: Posterior, kept: Integers) -> Posterior:
    is_kept = np.zeros(len(found.groups), dtype=bool)
    is_kept[kept] = True
    terms = found.jet.terms.compress(is_kept.repeat(found.integrand.sizes), axis=-1)
    return Posterior(
        found.groups[kept],
        found.integrand.take(kept),
        found.u[:, kept],
        found.widths[:, kept],
        found.weights[:, kept],
        found.slopes[:, kept],
        found.second_derivatives[:, kept],
        Jet(terms, found.jet.directions),
        found.loglike[kept],
        found.error[kept],
    )
