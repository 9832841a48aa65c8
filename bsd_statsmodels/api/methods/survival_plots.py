"""Life over time: probability paper, survival and hazard, as tables and as plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._utils.display import in_short
from ...data.keywords import Column
from ...diagnostics import survival_tables
from ...diagnostics.probability_paper import probability_table
from ...plots import over_time
from .. import summaries
from ..refusals import checked_methods
from .attributes import Attributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@checked_methods
class SurvivalPlots(Attributes):
    """The fit against the product-limit estimate, over time."""

    def get_probability(
        self,
        by: Column | None = None,
        alpha: float = 0.05,
        *,
        at: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Return the numbers of ``plot_probability``: the share failed before each life t.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.
        alpha : float
            One minus the confidence.
        at : dict, optional
            Conditions, tested or not, at which to add a line with its band, as in
            ``{"celsius": 10}``. Lists of values give several lines. Other covariates sit at their
            median or commonest level.

        Returns
        -------
        DataFrame
            Indexed by t, after any level. ``observed`` is a plotting position where units failed,
            and ``running`` counts run-outs up to there. ``fitted`` is averaged over the rows, with
            pointwise limits ``ci_lower`` and ``ci_upper``. Many points are thinned.
            All are for units that have reached the age ``attrs["start"]``. With ``unit=``, t is
            the time that does the same damage at the one condition ``attrs["reference"]``.
            With levels, ``attrs["parameters"]`` has any scale or shape that a level's rows share.
        """
        return probability_table(self._fit, by, alpha, at)

    def get_survival(self, by: Column | None = None) -> pd.DataFrame:
        """Return P(S > t) by ``kaplan_meier``, and as ``fitted`` and averaged over the rows.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.

        Returns
        -------
        DataFrame
            Indexed by t, after any level. Both are for units that have reached the age
            ``attrs["start"]``, which is 0 unless entry was delayed.

        References
        ----------
        Therneau, T. The R package survival, help page of ``survfit.formula``, on the Kaplan-Meier
        estimate.
        """
        return survival_tables.plain_table(self._fit, by, survival_tables.survival)

    def get_hazard(self, by: Column | None = None) -> pd.DataFrame:
        """Return P(S = t | S >= t), as ``observed`` and as ``fitted`` for the units still at risk.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.

        Returns
        -------
        DataFrame
            Indexed by t, after any level. ``observed`` is constant within bins that hold about
            equally many failures: the hazard that gives Kaplan-Meier's drop across the bin. It
            is NaN from any age at which nobody is at risk.
        """
        return survival_tables.plain_table(self._fit, by, survival_tables.hazard)

    def plot_probability(
        self,
        by: Column | None = None,
        alpha: float = 0.05,
        *,
        at: Mapping[str, object] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the failures on the family's probability paper, with the fitted line and its band.

        Lives that follow the family at one scale lie along a straight line.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.
        alpha : float
            One minus the confidence.
        at : dict, optional
            Conditions, tested or not, at which to add a line with its band, as in
            ``{"celsius": 10}``. Lists of values give several lines. Other covariates sit at their
            median or commonest level.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        fit, table = self._fit, self.get_probability(by, alpha, at=at)
        life = summaries.name_of_life(fit.sample)
        if "reference" in table.attrs:
            life = f"Equivalent life at {in_short(table.attrs['reference'])}"
        paper, names = (
            over_time.Paper.of(fit.law()),
            (life, f"{fit.layout.family.title} probability plot"),
        )
        return over_time.probability(ax, table, paper, names, summaries.caption(fit), alpha)

    def plot_survival(self, by: Column | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw ``get_survival``: the fitted survival function over Kaplan-Meier's.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        References
        ----------
        Therneau, T. The R package survival, help page of ``survfit.formula``, on the Kaplan-Meier
        estimate.
        """
        sample, rows, table = self._fit.sample, self._fit.sample.rows, self.get_survival(by)
        intervals = np.any(~rows.exact & ~rows.running & (rows.counts > 0))
        estimator = (
            "Turnbull" if intervals else "Lynden-Bell" if sample.tally.cut_off else "Kaplan-Meier"
        )
        return over_time.survival(
            ax,
            table,
            summaries.name_of_life(sample),
            estimator,
            rows.recording.resolution,
        )

    def plot_hazard(
        self, by: Column | None = None, *, log: bool = False, ax: Axes | None = None
    ) -> Figure:
        """Draw ``get_hazard``: the fitted chance of failing in each cycle, over the observed one.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            A column of the data, in the formula or not, or a list of columns. Each level gets its
            own curves, and a plot of more than eight has panels.
        log : bool
            Make both axes logarithmic, on which a Weibull's hazard is a straight line.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        table = self.get_hazard(by)
        return over_time.hazard(
            ax,
            table,
            summaries.name_of_life(self._fit.sample),
            self._fit.layout.recording.resolution,
            log,
        )
