"""What a search's ending means: which errors can be trusted, and why it failed if it did."""

from dataclasses import dataclass

import numpy as np

from .._utils import linalg
from .._utils.arrays import Flags, Floats
from ..data.sample import Sample
from ..optimize.objective import FLAT, MAXIMUM, Solution
from . import no_maximum

# Below this curvature, a standard error is over 30 of the solver's steps, so the direction counts
# as flat.
_FLAT = 1e-3
# The like limit for each row, since the error of a curvature grows with the rows.
_FLAT_PER_ROW = 1e-6
# A parameter is undetermined if this fraction of it lies in the flat directions.
_UNDETERMINED = 1e-3
# A shape can run away far more slowly than the scale that it drags along. One whose log has moved
# this far from the first guess is doing so.
_RUNAWAY_LOG_SHAPE = 4

_STILL_A_FIT = (
    "As it is, the log-likelihood is at its supremum, and whatever has a standard error is valid. "
    "What runs off has none, but has a bound from the profile."
)


@dataclass
class Verdict:
    """The inverse information in the solver's coordinates, and what it leaves out."""

    inverse: Floats
    #: Parameters that diverge or are not identified.
    undetermined: Flags
    on_bound: Flags
    failure: str | None
    #: The directions of an :class:`~.edge.Edge`, if that is where the search ended.
    edge: Floats | None = None


def judge(sample: Sample, end: Solution, initial: Floats, limited: bool) -> Verdict:
    """Judge one solution. ``limited`` says that the caller limited the iterations."""
    layout = sample.layout
    on_bound = layout.on_bounds(end.x)
    free = layout.free_axes(on_bound)
    if not free.size:
        return Verdict(free @ free.T, np.zeros(layout.size, dtype=bool), on_bound, None)
    if end.status == MAXIMUM:
        if layout.subspace is None and free.shape[1] == layout.size:  # the axes are the identity
            inverse = linalg.solve(-end.hessian, free)
        else:
            inverse = free.dot(linalg.solve(free.T.dot(-end.hessian).dot(free), free.T))
        return Verdict(inverse, np.zeros(layout.size, dtype=bool), on_bound, None)

    steps = layout.steps(initial)
    free = free / np.linalg.norm(free / steps[:, None], axis=0)
    # A density that has collapsed onto exact times has no finite curvature.
    information = -free.T @ np.where(np.isfinite(end.hessian), end.hessian, 0.0) @ free
    curvature, axes = np.linalg.eigh(information)
    axes, stopped = free @ axes, limited and end.status != FLAT
    flat = curvature < (0 if stopped else max(_FLAT, _FLAT_PER_ROW * sample.tally.rows))
    levelled = end.status == FLAT and flat[0] and curvature[0] > -_FLAT
    flat[0] |= not stopped
    inverse = (axes[:, ~flat] / curvature[~flat]) @ axes[:, ~flat].T
    loadings = layout.to_linear @ axes
    reach, flat_reach = (np.linalg.norm(part, axis=1) for part in (loadings, loadings[:, flat]))
    undetermined = (flat_reach > _UNDETERMINED * reach) & ~layout.fixed
    if stopped:
        failure = (
            f"The search stopped at maxiter, after {end.iterations} iterations, short of a "
            "verified maximum. Raise maxiter, or leave it out."
        )
        return Verdict(inverse, undetermined | flat.any(), on_bound, failure)

    travel = end.x - initial
    if not layout.shape.columns and abs(layout.shape.mean(travel)) > _RUNAWAY_LOG_SHAPE:
        undetermined[layout.shape.part] = True
    drift = axes[:, flat] @ (axes[:, flat].T @ (travel / steps**2))
    cause = no_maximum.explain(sample, no_maximum.Runaway(undetermined, travel, drift, end.x))
    opening = "The likelihood has no finite maximum"
    if end.status != FLAT:
        opening = f"No maximum was found in {end.iterations} iterations"
    failure = f"{opening}: {cause.text}"
    if not (levelled and cause.is_edge) or undetermined[layout.single].any():
        return Verdict(inverse, undetermined | cause.spoils_all, on_bound, failure)
    edge = _unit_steps(sample, axes[:, flat] * ~layout.single[:, None])
    return Verdict(inverse, undetermined, on_bound, f"{failure} {_STILL_A_FIT}", edge)


def _unit_steps(sample: Sample, axes: Floats) -> Floats:
    """Return orthogonal directions with this span, which move no linear predictor by over 1."""
    layout, axes = sample.layout, np.linalg.qr(axes)[0]
    if (rows := sample.stored) is None:  # they then do so in the root mean square
        return np.asarray(axes)
    steps = (layout.to_linear @ axes).T
    moves = [rows.design(p.role).times(steps[:, p.part]) for p in layout.regressions]
    return np.asarray(axes / np.abs(moves).max(axis=(0, 2)))
