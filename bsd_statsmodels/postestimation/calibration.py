"""Calibrate profile limits by simulating the signed root of the likelihood ratio.

The root is r = sign(estimate - value) * sqrt(2 * (drop in log-likelihood at the value)). A profile
limit takes it to be standard normal at the true value. With few failures it is not, but its law
hardly depends on the parameters, so replicates drawn from the fit show it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import check_count, warn
from .._utils.arrays import Flags, Floats, Integers, quiet
from .._utils.limits import check_table
from .._utils.randomness import Seed, generator
from ..fit import replicates
from ..fit.record import Fit
from ..optimize.objective import Objective
from . import pull
from .levels import Level

# In standard errors. It leaves an error near 1e-4 in a root, far below that of the simulation.
_SLACK = 0.05
# The rounding error of a rank.
_RANK_NOISE = 1e-9
# For the stiffness of a target without a standard error, such as a parameter on its bound.
_ERROR_ON_BOUND = 0.5


def check_n_sim(n_sim: int, tail: float) -> int:
    """Refuse a number of replicates that cannot show a tail this small."""
    least = math.ceil(1 / tail - 1 - _RANK_NOISE)
    if check_count("n_sim", n_sim) < least:
        raise ValueError(
            f"n_sim={n_sim} is too few for a limit that leaves {tail:g} outside, which needs at "
            f"least {least}. Use n_sim={max(999, 10 * least + 9)}."
        )
    return int(n_sim)


def upper_point(values: Floats, has_maximum: Flags, tail: float) -> Floats:
    """Return what a further replicate exceeds with chance at most ``tail``, for each column.

    Replicates without a maximum count only if they raise it, and NaN counts as infinite.
    """

    def among(some: Floats) -> Floats:
        rank = math.ceil((len(some) + 1) * (1 - tail) - _RANK_NOISE)
        return np.sort(some, axis=0)[min(rank, len(some)) - 1, ...]

    values = np.where(np.isnan(values), np.inf, values)
    return np.maximum(among(values), among(values[has_maximum] if has_maximum.any() else values))


def report_failures(has_maximum: Flags) -> int:
    """Return how many replicates have no maximum, and warn of any."""
    failed = int(np.sum(~has_maximum))
    if failed:
        warn(
            f"{failed} of {has_maximum.size} replicates have no finite maximum. Each was followed "
            "along its ridge, and they count only where they widen the limits.",
            ConvergenceWarning,
        )
    return failed


@dataclass(frozen=True)
class CriticalRoots:
    """The root at which each target's profile has its lower limit, and its upper one."""

    lower: Floats
    upper: Floats
    #: The replicates without a maximum, if any were drawn.
    n_failed: int | None = None

    def at(self, side: int) -> Floats:
        """Return the roots of the lower (-1) or the upper (1) limits."""
        return self.lower if side < 0 else self.upper


def critical_roots(
    fit: Fit,
    targets: Objective,
    cells: Integers,
    level: Level,
    n_sim: int | None,
    rng: Seed,
    progress: bool,
) -> CriticalRoots:
    """Return the normal's points or, with ``n_sim``, those of the simulated roots."""
    if n_sim is None:
        normal = np.full(len(cells), -special.ndtri(level.tail))
        return CriticalRoots(normal, normal)
    n_sim = check_n_sim(n_sim, level.tail)
    roots, has_maximum = simulated_roots(fit, targets, cells, n_sim, rng, progress)
    # Below 0, a limit would pass the estimate. Stopping there errs on the safe side.
    lower, upper = (np.maximum(upper_point(r, has_maximum, level.tail), 0) for r in (roots, -roots))
    return CriticalRoots(lower, upper, report_failures(has_maximum))


def simulated_roots(
    fit: Fit, targets: Objective, cells: Integers, n_sim: int, rng: Seed, progress: bool
) -> tuple[Floats, Flags]:
    """Return each replicate's root at each target's fitted value, and whether it has a maximum."""
    fit.require_maximum("n_sim=")
    check_table(n_sim, len(cells), "The calibration", "Lower n_sim, or ask for fewer limits.")
    centres, errors = pull.estimates(fit, targets, cells)
    errors = np.where(errors > 0, errors, _ERROR_ON_BOUND)
    ordered = replicates.in_standard_order(fit)
    roots, has_maximum = [], []
    for batch in replicates.parametric(ordered, n_sim, generator(rng), "calibration", progress):
        roots.append(np.empty((len(batch.found), len(cells))))
        for column, target in enumerate(zip(cells, centres, errors, strict=True)):
            roots[-1][:, column] = _signed_roots(fit, batch, targets, *target)
        has_maximum.append(batch.has_maximum)
    return np.vstack(roots), np.concatenate(has_maximum)


def _signed_roots(
    fit: Fit, batch: replicates.Batch, targets: Objective, cell: int, truth: float, error: float
) -> Floats:
    count = len(batch.found)
    cells, stiffness = np.full(count, cell), np.full(count, pull.STIFFNESS / error**2)
    pulls = pull.Pulls(cells, np.full(count, truth), stiffness, np.arange(count))
    at_truth = pull.heights(fit, pull.PulledLikelihood(batch.likelihood, targets, pulls), _SLACK)
    with quiet():
        size = np.sqrt(2 * np.maximum(batch.found.value - at_truth, 0))
        return np.asarray(np.sign(targets(batch.found.x, cells).value - truth) * size)
