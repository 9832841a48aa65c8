"""Other estimates that the same experiment could have given."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Flags, Floats
from ...fit import replicates
from ...fit.record import Fit
from ...fit.replicates import Simulation

# From this many failures (and groups) for each parameter, the estimates are as good as normal: a
# shape's bias is then 1% or less, which moves the coverage of a 95% interval by about 0.2 points.
_FAILURES_PER_PARAMETER = 50


class OtherEstimates(NamedTuple):
    """Sets of ``params``, and whether each is a maximum and not a far point of a ridge."""

    params: Floats
    has_maximum: Flags


def is_nearly_normal(fit: Fit) -> bool:
    """Return whether the estimates' normal law can stand in for refits."""
    return all(
        min(part.sample.tally.failures, part.sample.tally.independent)
        >= _FAILURES_PER_PARAMETER * part.layout.size
        for part in fit.parts
    )


def refitted(
    fit: Fit, n_sim: int, rng: np.random.Generator
) -> tuple[list[OtherEstimates], Simulation]:
    """Return the estimates from data simulated from the fit, under each plan that fits them."""
    ordered, found = replicates.in_standard_order(fit), []
    for plan in (plans := replicates.plans(ordered)):
        batches = replicates.parametric(ordered, plan, n_sim, rng, "refits")
        parts = zip(*((batch.params, batch.has_maximum) for batch in batches), strict=True)
        found.append(OtherEstimates._make(map(np.concatenate, parts)))
    failed = max(int(np.sum(~each.has_maximum)) for each in found)
    return found, Simulation(n_sim, failed, replicates.safer_of(plans))


def from_normal(fit: Fit, scores: Floats) -> OtherEstimates:
    """Return the estimates moved by rows of standard normal ``scores``, under the model."""
    layout = fit.layout
    variances, axes = np.linalg.eigh(fit.coordinate_cov())
    steps = scores @ (axes * np.sqrt(np.maximum(variances, 0))).T
    return OtherEstimates(
        layout.params(layout.moved(fit.x, steps)), np.ones(len(steps), dtype=bool)
    )
