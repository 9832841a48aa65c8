"""Measures of influence as users get them, with their plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
from scipy import stats

from .._utils.alerts import NotAvailableError, check_choice, check_fraction
from .._utils.arrays import Floats, quiet
from .._utils.display import Shown
from .._utils.limits import check_table
from ..components.groups.fitted_groups import standardized_effects
from ..diagnostics import deletion, residuals
from ..fit.record import Fit
from ..plots import of_rows
from ..plots.axes import as_text, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Up to this many rows, the default is to refit without each.
REFIT_ROWS = 300
# For groups, that also needs rows times groups to be at most this.
_REFIT_WORK = REFIT_ROWS**2
# More labels than this would hide the points.
_MOST_NAMED = 8
_MEASURES = ("cooks", "hat", "leverage", "dfbeta", "resid")


class Influence(Shown):
    """Case-deletion measures, under the names of statsmodels' ``MLEInfluence``.

    A weighted row loses one unit, so its measures are those of the expanded data. With groups, a
    whole group is left out, and there is a line for each group.

    Attributes
    ----------
    d_params : ndarray
        The estimates, less the estimates without each row; NaN where those do not exist.
    dfbetas : ndarray
        ``d_params`` over the standard errors: the model-based ones, but for sampling weights.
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

    # Defaults, for pickles that hold none.
    _piece, _residuals = "row", np.empty(0)

    def __init__(self, fit: Fit, refit: bool | None) -> None:
        fit.require_maximum("get_influence")
        sample = fit.sample
        rows, size = sample.rows, len(fit.params)
        check_table(len(rows), size, "The influence table", "Use a sample of the rows.")
        self._names, self._labels = fit.layout.labels, sample.piece_labels
        one_step = deletion.one_step_by_score if sample.tally.groups else deletion.one_step
        few = len(self._labels) <= REFIT_ROWS and len(rows) * len(self._labels) <= _REFIT_WORK
        self.refit = few if refit is None else refit
        self.d_params, self.hat_matrix_diag = one_step(fit)
        if self.refit:
            self.d_params = deletion.refitted(fit)
        self.n_failed = int(np.isnan(self.d_params).any(axis=1).sum())
        # Cook's distance is d' cov^-1 d over the number of parameters, in the free coordinates.
        layout, axes = fit.layout, fit.free_axes()
        moves = layout.link_slopes(fit.params).inverse(self.d_params) @ layout.from_linear.T @ axes
        information, free = np.linalg.inv(axes.T @ fit.coordinate_cov() @ axes), axes.shape[1]
        distance = np.sum(moves @ information * moves, axis=1) / max(free, 1)
        self.d_params[:, fit.runs_off(np.eye(size))] = np.nan
        with quiet():
            errors = np.sqrt(np.diag(fit.cov if sample.is_survey else fit.model_cov))
            self.dfbetas = np.where(fit.layout.fixed, 0.0, self.d_params / errors)
        df_resid = sample.tally.units - fit.layout.estimated
        self.cooks_distance = distance, stats.f.sf(distance, free, df_resid)
        self._piece, self._residuals = sample.in_memory.piece, _standardized(fit)

    def _heading(self) -> str:
        return f"Influence: the largest Cook's distances of {len(self._labels):,}"

    def _shown_table(self) -> pd.DataFrame:
        table = pd.DataFrame(
            {"cooks_d": self.cooks_distance[0], "hat_diag": self.hat_matrix_diag}, self._labels
        )
        return table.sort_values("cooks_d", ascending=False, na_position="first").head()

    @property
    def resid_studentized(self) -> NoReturn:
        """Not available. Use the results' ``resid_quantile``, which has a variance of 1."""
        raise NotAvailableError(
            "resid_studentized is not available for these models. Use the results' resid_quantile, "
            "which is standard normal under the model, or resid_pearson."
        )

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

    def plot_index(
        self,
        y_var: str = "cooks",
        threshold: float | None = None,
        title: str | None = None,
        ax: Axes | None = None,
        idx: int | str | None = None,
    ) -> Figure:
        """Draw one measure against the position of each row or group.

        Parameters
        ----------
        y_var : {"cooks", "hat", "dfbeta", "resid"}
            Cook's distance, leverage, one parameter's ``dfbetas``, or the quantile residual.
        threshold : float, optional
            Name up to 30 points that are larger than this. The default names the three largest.
        title : str, optional
            A title in place of "Influence".
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        idx : int or str, optional
            The parameter for "dfbeta", by position or name.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        kind = next((k for k in _MEASURES if str(y_var).startswith(k[:3])), y_var)
        check_choice("y_var", kind, _MEASURES)
        if kind == "dfbeta":
            if idx not in (*self._names, *range(-len(self._names), len(self._names))):
                raise ValueError(f"y_var='dfbeta' needs idx=: a position, or one of {self._names}.")
            place = self._names.index(idx) if isinstance(idx, str) else int(idx or 0)
            values, name = self.dfbetas[:, place], f"DFBETAS of {self._names[place]}"
        elif kind == "resid":
            values, name = self._named_residuals()
        elif kind == "cooks":
            values, name = self.cooks_distance[0], "Cook's distance"
        else:
            values, name = self.hat_matrix_diag, of_rows.name_of_leverage(self.hat_matrix_diag)
        ax = new_axes(ax)
        figure = of_rows.influence(ax, values, self._labels, self._piece, name, threshold)
        if title is not None:
            ax.set_title(as_text(title), fontsize="medium")
        return figure

    def plot_influence(
        self,
        external: None = None,
        alpha: float = 0.05,
        criterion: str = "cooks",
        size: float = 48,
        plot_alpha: float = 0.75,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each residual against its leverage, with an area that grows with Cook's distance.

        Parameters
        ----------
        external : None
            Accepted for statsmodels' sake. Rows have their quantile residuals, and groups their
            effects over ``group_sd``.
        alpha : float
            This fraction of the points is named, from the most influential on, and at most 8.
        criterion : {"cooks"}
            What sets the areas.
        size, plot_alpha : float
            The size of the largest point, and the opacity of all.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        check_choice("criterion", str(criterion)[:5].lower(), ("cooks",))
        check_fraction("alpha", alpha)
        values, name = self._named_residuals()
        columns = {"leverage": self.hat_matrix_diag, "distance": self.cooks_distance[0]}
        table = pd.DataFrame(columns | {"residual": values}, self._labels)
        count = min(int(np.ceil(alpha * len(table))), _MOST_NAMED)
        return of_rows.bubbles(new_axes(ax), table, self._piece, name, size, plot_alpha, count)

    def _named_residuals(self) -> tuple[Floats, str]:
        if not self._residuals.size:
            raise NotAvailableError("This copy holds no residuals. Call get_influence again.")
        is_row = self._piece == "row"
        return self._residuals, "Quantile residual" if is_row else "Effect over group_sd"


def _standardized(fit: Fit) -> Floats:
    """Return each row's quantile residual, or each group's effect over its standard deviation."""
    if not fit.sample.tally.groups:
        return residuals.of_fit(fit, "quantile", None)
    return standardized_effects(fit)
