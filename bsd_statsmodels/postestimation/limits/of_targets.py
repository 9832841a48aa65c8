"""Closed-form limits of what can also be profiled, so that a search can use either."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Floats, Integers, quiet
from ...fit.record import Fit
from ...likelihood.component import Gradient
from ...optimize.objective import Objective
from . import inference
from .choosing import allowance_of
from .penalty import estimates, start_of
from .pivots import Pivots
from .tails import StandardScale, TailLimits
from .targets import RowTargets


def pivots(
    fit: Fit, targets: Objective, cells: Integers, limits: TailLimits | None = None
) -> Pivots:
    """Return the targets' pivots; given a chance's ``limits``, on their standardized scale."""

    def straightened(link: Floats) -> tuple[Floats, Floats]:
        return (link, np.ones(len(link))) if limits is None else limits.straightened(link)

    def at(own: Fit) -> inference.Probed:
        link, gradient, _ = targets(np.tile(start_of(own), (len(cells), 1)), cells)
        value, slope = straightened(link)
        return value, [Gradient(slope[:, None] * gradient @ fit.layout.from_linear)]

    link, error = estimates(fit, targets, cells, robust=True)
    with quiet():
        (value, slope), probed = straightened(link), [at(own) for own in inference.probes(fit)]
        if limits is None:
            return inference.of_lives(fit, value, error, probed)
        return inference.pivots(allowance_of(fit), value, slope * error, probed)


def closed_form_roots(fit: Fit, targets: RowTargets, cells: Integers, goal: Floats) -> Floats:
    """Return what stands for the signed roots in the limits that need no profile."""
    limits, which = None, targets.quantity.which
    if which in ("cdf", "sf"):
        law = fit.law(targets.rows.take(cells // targets.width))
        limits = TailLimits(StandardScale(law.family, law.shapes), 1 if which == "cdf" else -1)
        goal, _ = limits.straightened(goal)
    own = pivots(fit, targets, cells, limits)
    return np.where(np.isinf(own.estimate), own.estimate, -own.scores(goal))
