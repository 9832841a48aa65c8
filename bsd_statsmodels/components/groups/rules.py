"""Nodes for the integrals of some groups, with a column for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, Integers, gauss_rule
from ...families.jets import SCALE
from .integrand import Integrand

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
    u = (np.array(ends) - integrand.linear[SCALE]) / integrand.by_row(integrand.sd)
    inside = (u > integrand.by_row(low)) & (u < integrand.by_row(high))
    owner = np.arange(len(integrand)).repeat(integrand.sizes)[np.nonzero(inside)[1]]
    groups, places = np.unique([owner, u[inside]], axis=1)
    groups = groups.astype(np.intp)
    counts = np.bincount(groups, minlength=len(integrand))
    rank, few = np.arange(groups.size) - (np.cumsum(counts) - counts)[groups], counts <= MOST_KINKS
    kinks, kept = np.full((MOST_KINKS, len(integrand)), np.nan), few[groups]
    kinks[rank[kept], groups[kept]] = places[kept]
    return kinks, counts * few
