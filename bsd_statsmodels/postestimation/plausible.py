"""Other estimates that the same experiment could have given."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Flags, Floats
from ..fit import replicates
from ..fit.record import Fit
from .calibration import report_failures

# From this many failures (and groups) for each parameter, the estimates are as good as normal: a
# shape's bias is then 1% or less, which moves the coverage of a 95% interval by about 0.2 points.
_FAILURES_PER_PARAMETER = 50


class Plausible(NamedTuple):
    """Sets of ``params``, and whether each is a maximum and not a far point of a ridge."""

    params: Floats
    has_maximum: Flags
    n_failed: int = 0


def is_nearly_normal(fit: Fit) -> bool:
    """Return whether the estimates' normal law can stand in for refits."""
    tally = fit.sample.tally
    return min(tally.failures, tally.groups or np.inf) >= _FAILURES_PER_PARAMETER * fit.layout.size


def refitted(fit: Fit, n_sim: int, rng: np.random.Generator, progress: bool) -> Plausible:
    """Return the estimates from data simulated from the fit, and censored as the data were."""
    ordered = replicates.in_standard_order(fit)
    batches = replicates.parametric(ordered, n_sim, rng, "refits", progress)
    params, has_maximum = map(
        np.concatenate, zip(*((b.params, b.has_maximum) for b in batches), strict=True)
    )
    return Plausible(params, has_maximum, report_failures(has_maximum))


def from_normal(fit: Fit, scores: Floats) -> Plausible:
    """Return the estimates moved by rows of standard normal ``scores``, under the model."""
    layout = fit.layout
    variances, axes = np.linalg.eigh(
        layout.from_linear @ fit.linear_cov(robust=False) @ layout.from_linear.T
    )
    x = fit.x + scores @ (axes * np.sqrt(np.maximum(variances, 0))).T
    if layout.bounds is not None:
        x = np.clip(x, *layout.bounds)
    return Plausible(layout.params(x), np.ones(len(x), dtype=bool))
