"""Quantiles of the groups' posteriors, from the nodes that their integrals need anyway.

Between two nodes the density is taken as the cubic that has its values and slopes there. That
leaves the mean and variance exact, and the distribution function right to about 1e-4.
"""

import numpy as np

from ..._utils.arrays import Floats, Integers
from .quadrature import Posterior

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


def quantiles(found: Posterior, fractions: Floats) -> Floats:
    """Return the u below which each posterior has its fraction."""
    density, steps = np.nan_to_num(found.weights / found.widths), np.diff(found.u, axis=0)
    rise = density * found.slopes
    ends = np.array([density[:-1], density[1:], steps * rise[:-1], steps * rise[1:]]) * steps
    masses = np.maximum(np.tensordot(_AREAS[-1], ends, 1), 0)
    step, left = _locate(masses, fractions)
    groups = np.arange(len(fractions))
    parts = np.maximum(np.diff(_AREAS @ ends[:, step, groups], axis=0), 0)
    part, within = _locate(parts, left)
    return np.asarray(found.u[step, groups] + steps[step, groups] * (part + within) / len(parts))


def _locate(masses: Floats, fractions: Floats) -> tuple[Integers, Floats]:
    """Return the cell in which each column reaches its fraction, and how far through that cell."""
    below, columns = np.cumsum(masses, axis=0), np.arange(len(fractions))
    wanted = fractions * below[-1]
    cell = np.minimum(np.sum(below < wanted, axis=0), len(below) - 1)
    beyond = np.nan_to_num((below[cell, columns] - wanted) / masses[cell, columns])
    return cell, np.clip(1 - beyond, 0, 1)
