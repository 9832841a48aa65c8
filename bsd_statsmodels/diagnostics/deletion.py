"""How much the estimates move when one unit, or one group, is left out."""

import numpy as np

from .._utils.arrays import Floats, quiet, spans
from ..families.jets import Jet
from ..fit import replicates
from ..fit.record import Fit

# Without a row that leaves less than this fraction of the information, a Newton step is no guide.
_INFORMATION_LEFT = 0.05


def refitted(fit: Fit) -> Floats:
    """Return the estimates less those without each piece, or NaN where there are none."""
    sample = fit.sample
    count, make = len(sample.piece_labels), sample.in_memory.without_each
    batches = replicates.refit(fit, count, len(sample.rows), make, "influence", precise=True)
    return np.vstack(
        [np.where(b.has_maximum[:, None], fit.params - b.params, np.nan) for b in batches]
    )


def one_step_by_score(fit: Fit) -> tuple[Floats, Floats]:
    """Return the moves that each piece's score implies, and its part of all squared scores."""
    layout, scores = fit.layout, fit.sample.in_memory.scores(fit.x)
    moves = scores @ fit.linear_cov(robust=False)
    axes = np.linalg.qr(scores @ layout.to_linear @ fit.free_axes())[0]
    return layout.link_slopes(fit.params)(moves), np.sum(axes**2, axis=1)


def one_step(fit: Fit) -> tuple[Floats, Floats]:
    """Take one Newton step on the likelihood without each unit, by Woodbury's identity.

    Return the moves, and each row's leverage.
    """
    layout, rows, cov = fit.layout, fit.sample.rows, fit.linear_cov(robust=False)
    if rows.history is not None:  # a unit has no one linear predictor to apply that to
        moves, leverage = one_step_by_score(fit)
        return moves / np.maximum(rows.counts, 1)[:, None], leverage / np.maximum(rows.counts, 1)
    directions, fraction = len(layout.predictors), fit.sample.in_memory.unit_weights
    jet = Jet(
        np.where(fraction > 0, fit.sample.in_memory.unit_jets(fit.x, True).terms, 0) * fraction,
        directions,
    )
    moves, leverage = np.empty((len(rows), layout.size)), np.empty(len(rows))
    for part in spans(len(rows)):
        some = rows.take(part)
        each_alone = np.eye(directions)[:, :, None] * np.ones(len(some))
        loading = np.stack([layout.row_gradients(one, some) for one in each_alone], axis=1)
        reach = loading @ cov
        gradient, hessian = jet[part].slopes.T, np.empty((len(some), directions, directions))
        for i, j in np.ndindex(directions, directions):
            hessian[:, i, j] = jet[part].curvature(i, j)
        if fit.rough:  # a corner's curvature is no guide; the information identity is
            hessian = -gradient[:, :, None] * gradient[:, None]
        own = hessian @ reach @ loading.transpose(0, 2, 1)
        leverage[part] = -np.trace(own, axis1=1, axis2=2)
        rest = np.eye(directions) + own
        # Where a row holds up the maximum alone, the plain gradient step is all there is.
        rest[~(np.linalg.det(rest) > _INFORMATION_LEFT)] = np.eye(directions)
        step = np.linalg.solve(rest, gradient[..., None])[..., 0]
        moves[part] = np.einsum("nk,nkp->np", step, reach)
    with quiet():
        return np.where(layout.natural, -fit.params * np.expm1(-moves), moves), leverage
