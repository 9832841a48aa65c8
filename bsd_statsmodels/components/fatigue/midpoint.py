"""Even nodes for the rows whose integrand is one smooth peak, as that of most failures is.

There the midpoint rule converges exponentially, and needs a third of the nodes of Gauss's panels.
Its error is the integrand's Fourier transform at the nodes' frequency. The nodes show that
transform at half their frequency, where it is then at least the square root of the error.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Integers

#: The number of nodes.
COUNT = 27
_PLACES = ((np.arange(COUNT) + 0.5) / COUNT)[:, None]
# The cosines and sines of the two highest frequencies that the nodes can show.
_ANGLES = 2 * np.pi * np.outer(COUNT // 2 - np.arange(2), _PLACES)
_WAVES = np.vstack([np.cos(_ANGLES), np.sin(_ANGLES)])
# The fractions of the integral that are allowed in those, and in a node at either end.
_RIPPLE, _EDGE = 1e-4, 1e-10
# A range ends where the integrand's log has fallen by this much.
_FALL = 28.0
# Steps at one end of a range are at most about this many times as long as at the other.
_LOPSIDED = 10.0
# A range is too long for the nodes if it is this many times that within half its score. On a normal
# curve it is twice that.
_TAILS = 3.0


class EvenNodes(NamedTuple):
    """Some rows, and for each its nodes and their weights."""

    rows: Integers
    nodes: Floats
    weights: Floats


def find(cuts: Floats, heights: Floats, smooth: Flags) -> EvenNodes:
    """Place nodes for the ``smooth`` rows that have one peak, given log heights at some cuts."""
    # On a normal curve this is the score, in which it can be interpolated along straight lines.
    scores, reach = np.sqrt(2 * (heights.max(axis=0) - heights)), np.sqrt(2 * _FALL)
    low, high = _crossings(cuts, scores, reach)
    left, right = _crossings(cuts, scores, reach / 2)
    rows = np.flatnonzero(smooth & (high - low < _TAILS * (right - left)))
    low, high, left, right = low[rows], high[rows], left[rows], right[rows]
    # Steps grow evenly in the log. The middles of the two tails are 3/4 of the nodes apart.
    rate = np.log((high - right) / (left - low)) / (3 / 4)
    rate = np.clip(rate, -np.log(_LOPSIDED), np.log(_LOPSIDED))
    length = (high - low) / special.exprel(rate)
    nodes = low + length * _PLACES * special.exprel(rate * _PLACES)
    return EvenNodes(rows, nodes, length / COUNT * np.exp(rate * _PLACES))


def _crossings(cuts: Floats, scores: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the outermost places at which the scores pass a level; NaN if they do not."""
    inside, columns, ends = scores < level, np.arange(cuts.shape[1]), []
    for side in (1, -1):
        places, values = cuts[::side], scores[::side]
        first = inside[::side].argmax(axis=0)
        inner, outer = (first, columns), (first - 1, columns)
        fraction = (level - values[inner]) / (values[outer] - values[inner])
        end = places[inner] + fraction * (places[outer] - places[inner])
        ends.append(np.where(first > 0, end, np.nan))
    return ends[0], ends[1]


def are_resolved(mass: Floats) -> Flags:
    """Return whether each column of the nodes' masses adds up to its integral."""
    total, ripple = mass.sum(axis=0), np.sqrt(np.sum((_WAVES @ mass) ** 2, axis=0))
    return np.asarray((ripple < _RIPPLE * total) & (np.maximum(mass[0], mass[-1]) < _EDGE * total))
