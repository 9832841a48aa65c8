"""How much the estimates move when one unit is left out."""

import numpy as np
import pandas as pd
from scipy import stats

from .._utils.arrays import Floats, quiet, spans
from .._utils.display import Shown
from .._utils.limits import check_table
from ..families.jets import Jet
from ..fit import replicates
from ..fit.record import Fit
from ..likelihood.sums import RowLikelihood

#: Up to this many rows, the default is to refit without each.
REFIT_ROWS = 300
# For groups, that also needs rows times groups to be at most this.
_REFIT_WORK = REFIT_ROWS**2
# Without a row that leaves less than this fraction of the information, a Newton step is no guide.
_INFORMATION_LEFT = 0.05


class Influence(Shown):
    """Case-deletion measures, under the names of statsmodels' ``MLEInfluence``.

    A weighted row loses one unit, so its measures are those of the expanded data. With groups, a
    whole group is left out, and there is a line for each group.

    Attributes
    ----------
    d_params : ndarray
        The estimates, less the estimates without each row; NaN where those do not exist.
    dfbetas : ndarray
        ``d_params`` over the model-based standard errors.
    cooks_distance : tuple of ndarray
        Cook's distance, and its F p-value.
    hat_matrix_diag : ndarray
        Generalized leverage: each unit's share of the information. It sums to the number of
        parameters, and can be negative.
    refit : bool
        Whether the rows were really left out, or one Newton step stood in.
    n_failed : int
        The rows without which there is no maximum.
    """

    def __init__(self, fit: Fit, refit: bool | None) -> None:
        fit.require_maximum("get_influence")
        sample = fit.sample
        rows, size = sample.rows, len(fit.params)
        check_table(len(rows), size, "The influence table", "Use a sample of the rows.")
        self._names, self._labels = fit.layout.labels, sample.piece_labels
        one_step = _one_step if isinstance(sample.in_memory, RowLikelihood) else _one_step_by_score
        few = len(self._labels) <= REFIT_ROWS and len(rows) * len(self._labels) <= _REFIT_WORK
        self.refit = few if refit is None else refit
        self.d_params, self.hat_matrix_diag = one_step(fit)
        if self.refit:
            self.d_params = _refitted(fit)
        self.n_failed = int(np.isnan(self.d_params).any(axis=1).sum())
        # Cook's distance is d' cov^-1 d over the number of parameters, in the free coordinates.
        layout, axes = fit.layout, fit.free_axes()
        moves = self.d_params / layout.link_slopes(fit.params) @ layout.from_linear.T @ axes
        information, free = np.linalg.inv(axes.T @ fit.coordinate_cov() @ axes), axes.shape[1]
        distance = np.sum(moves @ information * moves, axis=1) / max(free, 1)
        self.d_params[:, fit.runs_off(np.eye(size))] = np.nan
        with quiet():
            errors = np.sqrt(np.diag(fit.model_cov))
            self.dfbetas = np.where(fit.layout.fixed, 0.0, self.d_params / errors)
        df_resid = sample.tally.units - fit.layout.estimated
        self.cooks_distance = distance, stats.f.sf(distance, free, df_resid)

    def _heading(self) -> str:
        return f"Influence: the largest Cook's distances of {len(self._labels):,}"

    def _shown_table(self) -> pd.DataFrame:
        table = pd.DataFrame(
            {"cooks_d": self.cooks_distance[0], "hat_diag": self.hat_matrix_diag}, self._labels
        )
        return table.sort_values("cooks_d", ascending=False, na_position="first").head()

    def summary_frame(self) -> pd.DataFrame:
        """Return the measures, one line a row of the data.

        Returns
        -------
        DataFrame
            A ``dfb_`` column for each parameter, ``cooks_d`` and ``hat_diag``.
        """
        table = np.column_stack([self.dfbetas, self.cooks_distance[0], self.hat_matrix_diag])
        titles = [f"dfb_{name}" for name in self._names] + ["cooks_d", "hat_diag"]
        return pd.DataFrame(table, self._labels, titles)


def _refitted(fit: Fit) -> Floats:
    sample = fit.sample
    count, make = len(sample.piece_labels), sample.in_memory.without_each
    batches = replicates.refit(fit, count, len(sample.rows), make, "influence")
    return np.vstack(
        [np.where(b.has_maximum[:, None], fit.params - b.params, np.nan) for b in batches]
    )


def _one_step_by_score(fit: Fit) -> tuple[Floats, Floats]:
    """Return the moves that each piece's score implies, and its part of all squared scores."""
    layout, scores = fit.layout, fit.sample.in_memory.scores(fit.x)
    moves = scores @ fit.linear_cov(robust=False)
    axes = np.linalg.qr(scores @ layout.to_linear @ fit.free_axes())[0]
    return moves * layout.link_slopes(fit.params), np.sum(axes**2, axis=1)


def _one_step(fit: Fit) -> tuple[Floats, Floats]:
    """Take one Newton step on the likelihood without each unit, by Woodbury's identity.

    Return the moves, and each row's leverage.
    """
    layout, rows, cov = fit.layout, fit.sample.rows, fit.linear_cov(robust=False)
    directions, fraction = len(layout.predictors), np.minimum(rows.counts, 1)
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
