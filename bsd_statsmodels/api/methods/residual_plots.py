"""Plots: each fetches its numbers, and hands them to be drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._utils.alerts import check_fraction
from ..._utils.arrays import Floats
from ..._utils.display import in_short
from ..._utils.randomness import Seed
from ...data.keywords import Column
from ...diagnostics import against_columns, curves, goodness, residuals, sn_curves
from ...fit import replicates
from ...plots import of_columns, of_rows, sn
from ...plots.axes import in_words, new_axes, new_panels, side_by_side
from ...postestimation.effects.marginal_means import FEW_VALUES
from ...postestimation.limits.choosing import resolved
from ...postestimation.limits.levels import Level, Method
from ...postestimation.predictions import typical
from .. import summaries
from ..refusals import checked_methods
from .checks import Checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: Past this many units, QQ plots use the band for known parameters unless n_sim is given.
_SIMULATED_UNITS = 5000
#: Up to there they refit this many replicates, or more for a level above 98%.
_REFITS = 199
# The characters in a line of a title.
_TITLE_WIDTH = 70


@checked_methods
class ResidualPlots(Checks):
    """Plots of residuals, and of the fit against the counts."""

    def plot_qq(
        self,
        kind: str = "quantile",
        n_sim: int | None = None,
        level: float = 0.95,
        rng: Seed = None,
        *,
        band: str = "pointwise",
        ax: Axes | None = None,
        progress: bool = True,
    ) -> Figure:
        """Draw a QQ plot with its envelope; the legend says which band it is.

        Parameters
        ----------
        kind, level, rng, band, progress
            As in ``envelope``.
        n_sim : int, optional
            The default is 199 up to 5,000 units. Past that, or with 0, nothing is refitted: the
            band is the wider one for known parameters, and Cox-Snell residuals are randomized.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        References
        ----------
        Dunn, P. K. and Smyth, G. K. (1996). "Randomized quantile residuals". Journal of
        Computational and Graphical Statistics 5, 236-244.

        Vilca, F., Vila, R., Saulo, H., Sánchez, L. and Leão, J. "Theoretical results and modeling
        under the discrete Birnbaum-Saunders distribution".
        """
        return self._plot_qqs([kind], [ax], n_sim, level, rng, band)

    def _plot_qqs(
        self,
        kinds: list[str],
        axes: Sequence[Axes | None],
        n_sim: int | None,
        level: float,
        rng: Seed,
        band: str,
    ) -> Figure:
        """Draw a QQ plot of each kind, all from the same replicates."""
        if n_sim is None:
            simulates = level < 1 and self.nobs <= _SIMULATED_UNITS and self._fit.is_supremum
            n_sim = max(_REFITS, round(4 / (1 - level))) if simulates else 0
        if n_sim == 0 or self._fit.dependence:
            for kind, ax in zip(kinds, axes, strict=True):
                randomized = "cox_snell_randomized" if kind == "cox_snell" else kind
                figure = self._plot_reference(randomized, level, band, ax, False)
            return figure
        tables = goodness.envelopes(self._fit, kinds, n_sim, level, band, rng)
        failed, level = tables[0].attrs["n_failed"], tables[0].attrs["level"]
        caption = f"{100 * level:.4g}% {band} band,\n{n_sim} refits"
        caption += f" ({failed} failed)" * bool(failed)
        for kind, ax, table in zip(kinds, axes, tables, strict=True):
            limits = table[["lower", "median", "upper"]].to_numpy().T
            figure = of_rows.qq(new_axes(ax), table, slice(None), limits, kind, caption, False)
        return figure

    def _plot_reference(
        self, kind: str, level: float, band: str, ax: Axes | None, detrend: bool
    ) -> Figure:
        table = goodness.sorted_residuals(self._fit, kind)
        ranks, limits = goodness.reference_band(len(table), kind, level, band)
        caption = f"{100 * level:g}% {band} band,\nparameters known"
        if self._fit.dependence:
            limits, caption = limits[1:2], f"no band, for the {self._fit.dependence}"
        return of_rows.qq(new_axes(ax), table, ranks, limits, kind, caption, detrend)

    def plot_worm(
        self, level: float = 0.95, *, band: str = "pointwise", ax: Axes | None = None
    ) -> Figure:
        """Draw the detrended QQ plot of the quantile residuals.

        Parameters
        ----------
        level, band
            As in ``envelope``. The band is the one for known parameters.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        References
        ----------
        van Buuren, S. and Fredriks, M. (2001). "Worm plot: a simple diagnostic device for modelling
        growth reference curves". Statistics in Medicine 20, 1259-1277.
        """
        return self._plot_reference("quantile", level, band, ax, True)

    def plot_residuals(
        self,
        column: Column | None = None,
        kind: str = "quantile",
        rng: Seed = None,
        *,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw residuals against a column: smoothed quartiles for a number, boxes for a factor.

        Under the model, the quartiles of quantile residuals are level, at 0 and at +-0.67. A trend
        asks for another term, and a change of spread for a ``shape_formula``.

        Parameters
        ----------
        column : str or array_like, optional
            Any column of the data, in the model or not; or a value for each row. The default is
            the fitted scale.
        kind, rng
            As in ``get_residuals``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        cloud = against_columns.against(self._fit, column, kind, rng)
        expected = goodness.reference_quantiles(kind, against_columns.QUARTILES)
        return self._plot_cloud(ax, cloud, expected, (of_rows.RESIDUAL_NAMES[kind], "Residuals"))

    def plot_partial_residuals(
        self, focus_exog: str | int, ax: Axes | None = None, *, rng: Seed = None
    ) -> Figure:
        """Draw one covariate's part of the log scale, and that part plus each row's residual.

        The residual is the quantile residual, put on the scale of log T. A smoothed median that
        leaves the fitted line shows the form that the covariate needs. With extra zeros or a
        hurdle, the zeros are left out.

        Parameters
        ----------
        focus_exog : str or int
            A column of the scale's design, by name or position. Or a variable of the data with all
            its terms, such as a spline, if it is in no interaction.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        rng : int or numpy.random.Generator, optional
            For the residuals. Without it their draw is the same on every run.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        cloud, fitted = against_columns.partial(self._fit, focus_exog, rng)
        names = "Part of the log scale, plus residual", "Partial residuals"
        return self._plot_cloud(ax, cloud, np.empty(0), names, fitted)

    def _plot_cloud(
        self,
        ax: Axes | None,
        cloud: against_columns.Cloud,
        expected: Floats,
        names: tuple[str, str],
        fitted: Floats | None = None,
    ) -> Figure:
        sample, levels = self._fit.sample, None
        if cloud.x.dtype.kind in "mM":
            raise ValueError(f"{cloud.x.name!r} is a time. Pass it as numbers, such as days.")
        if typical.is_factor(sample, cloud.x) or cloud.x.nunique() <= FEW_VALUES:
            levels = pd.Index(cloud.x).dropna().unique().sort_values()
        kinds = sample.rows.exact[cloud.origin], sample.rows.running[cloud.origin]
        return of_columns.residuals(new_axes(ax), cloud, levels, kinds, expected, names, fitted)

    def plot_rootogram(
        self, bins: int | ArrayLike | None = None, *, ax: Axes | None = None
    ) -> Figure:
        """Draw ``get_rootogram`` as a hanging rootogram: bars should end at 0.

        Parameters
        ----------
        bins
            As in ``get_rootogram``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        References
        ----------
        Kleiber, C. and Zeileis, A. (2016). "Visualizing count data regressions using rootograms".
        The American Statistician 70, 296-303.
        """
        table = self.get_rootogram(bins)
        widths = curves.bin_widths(self._fit.over_all_draws(), table)
        return of_rows.rootogram(new_axes(ax), table, widths, self._fit.sample.y_name)

    def plot_quantiles(
        self,
        column: str | int,
        q: ArrayLike = (0.1, 0.5, 0.9),
        at: Mapping[str, object] | None = None,
        *,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the response against a covariate, with ``get_quantile_curves``.

        The covariate's axis follows its term, so a power law or Arrhenius's is straight. Run-outs
        are arrows. ``plot_sn`` draws the same the other way round, with a band.

        Parameters
        ----------
        column, q, at
            As in ``get_quantile_curves``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        sample, x = self._fit.sample, typical.covariate(self._fit.sample, column)
        title = f"Quantiles against {in_words(str(x.name))}"
        layers, setting = self._along(x, None, at, title)
        beyond = {str(x.name): setting.marked}
        drawn = [
            own._replace(
                curves=None
                if own.curves is None
                else self.get_quantile_curves(column, q, {**own.curves, **beyond})
            )
            for own in layers
        ]
        is_binary = len(setting.grid) == 2 and x.dropna().isin([0, 1]).all()
        return sn.quantiles(ax, drawn, setting, typical.is_factor(sample, x) or bool(is_binary))

    def _along(
        self, x: pd.Series, by: Column | None, at: Mapping[str, object] | None, title: str
    ) -> tuple[list[sn.Drawn], sn.Setting]:
        """Return the layers of a plot along a covariate, with their conditions as their curves."""
        fit, others = self._fit.given_a_draw(), dict(at or {})
        sample, rows = self._fit.sample, fit.sample.rows
        marked = np.ravel(np.array(others.pop(str(x.name), [])))
        misfit = np.abs(residuals.normal_scores(fit.law(), rows, np.full(len(rows), 0.5)))
        (low, high), layers = rows.shown, sn_curves.layers(sample, x.name, by, others)
        units = pd.DataFrame(
            {"low": low, "high": high, "count": rows.counts, "misfit": misfit}, x.index
        )
        units["x"] = x.array
        drawn = [
            sn.Drawn(own.label, units.iloc[own.rows].dropna(subset="x"), own.at) for own in layers
        ]
        grid, places = sn_curves.grid_of(sample, x[rows.counts > 0].dropna(), marked), None
        if not typical.makes_levels(sample, x) and len(grid) > 2:
            first = next(own.at for own in layers if own.at is not None)
            places = typical.straightened(sample, grid, first)
        moving = {x.name, *(name for own in layers[1:] for name in own.at or () if own.label)}
        table = typical.covariates(sample)
        held = {
            name: typical.typical_value(sample, table[name], rows.counts)
            for name in table
            if name not in moving and table[name].nunique() > 1
        }
        held |= {name: v for name, v in others.items() if not np.ndim(np.array(v))}
        where = textwrap.fill(f"with curves at {in_short(held)}", _TITLE_WIDTH, max_lines=2)
        title += f",\n{where}" * bool(held)
        return drawn, sn.Setting(
            grid, places, marked, summaries.name_of_life(sample), title, fit.converged
        )

    def plot_sn(
        self,
        column: str | int,
        q: ArrayLike = (0.1, 0.5, 0.9),
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
        *,
        by: Column | None = None,
        side: str = "both",
        method: str | None = None,
        n_sim: int | None = None,
        rng: Seed = None,
        ax: Axes | None = None,
        progress: bool = True,
    ) -> Figure:
        """Draw the S-N diagram: life along a log axis, and stress upward.

        It shows the failures, the run-outs as arrows with their counts, quantiles of life, and any
        fatigue limit. The lowest quantile has a pointwise band. Its lower bound alone is a design
        curve: the R90C90 curve is ``q=0.1, alpha=0.1, side="lower"``.

        Parameters
        ----------
        column : str
            The stress: the ``fatigue_limit`` column, or any numeric covariate.
        q : float or list
            The probabilities.
        at : dict, optional
            Values of other covariates, for the curves. The rest sit at their median or commonest
            level. All specimens are shown, whatever their other covariates. Lists give curves at
            each of their values, and a value of the stress itself extends the range.
        alpha : float
            One minus the confidence of the band.
        by : str, list of str or array_like, optional
            Columns whose levels get a colour each, and their own curves if the model has them.
        side : {"both", "lower", "upper"}
            Which limits of the life to draw.
        method : {"wald", "profile"}, optional
            By default, the limits allow for a small sample. "wald" gives large-sample ones, and
            "profile" follows the likelihood.
        n_sim : int, optional
            Draw profile limits, calibrated with this many simulated data sets, such as 999.
        rng : int or numpy.random.Generator, optional
            The source of randomness for those.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        References
        ----------
        Jeng, S.-L. and Meeker, W. Q. (1999). "Comparisons of approximate confidence interval
        procedures for Type I censored data". Statistics Preprints, Iowa State University.
        """
        level, tested = (
            Level.read(alpha, side),
            typical.tested_values(self._fit.sample, column, None),
        )
        fit, how = resolved(self._fit, Method.read(method, n_sim, rng))
        band = sn_curves.Band(level, how if fit.use_t or how.is_profile else Method("wald"))
        layers, setting = self._along(typical.covariate(fit.sample, column), by, at, "S-N plot")
        stresses = pd.Series(np.r_[tested, setting.marked], name=tested.name)
        drawn = [
            own._replace(
                curves=None
                if own.curves is None
                else sn_curves.sn_curves(fit, stresses, q, own.curves, band)
            )
            for own in layers
        ]
        return sn.sn(ax, drawn, setting, band)

    def plot_diagnostics(
        self,
        n_sim: int | None = None,
        level: float = 0.95,
        rng: Seed = None,
        *,
        band: str = "pointwise",
        progress: bool = True,
    ) -> Figure:
        """Draw both QQ plots, residuals against fitted scale, and influence.

        Parameters
        ----------
        n_sim, level, rng, band, progress
            As in ``plot_qq``.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of four panels.
        """
        fit = self._fit.given_a_draw()
        units, origin = replicates.single_units(fit.sample.rows)
        law = fit.law(units)
        scores = residuals.normal_scores(law, units, residuals.draws(units, None))
        axes = new_panels(2, (10, 9.5))
        self._plot_qqs(["quantile", "cox_snell"], axes[:2], n_sim, level, rng, band)
        exact, running, fitted = units.exact, units.running, against_columns.fitted(self._fit, fit)
        of_rows.residuals_against_fitted(
            axes[2],
            fitted[origin],
            scores,
            exact,
            running,
            fit.sample.labels[origin],
            curves.residual_trend(fit, fitted),
            against_columns.name_of_fitted(fit),
        )
        if not self._fit.is_supremum:
            return of_rows.notice(
                axes[3], "There is no maximum, so no influence.\nSee the summary."
            )
        return self.get_influence().plot_index(ax=axes[3])

    def plot_random_effects(self, alpha: float = 0.05, *, ax: Axes | None = None) -> Figure:
        """Draw ``random_effects`` in order, each with its interval: a caterpillar plot.

        Inner groups stand together, across a band that is their outer group's interval.
        Random slopes have a panel of their own, beside the intercepts.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        check_fraction("alpha", alpha)
        table = self.random_effects
        table = table.iloc[np.lexsort([table["mean"], table.get("outer_mean", table["mean"])])]
        interval = stats.norm.isf(alpha / 2), f"{100 * (1 - alpha):g}% interval"
        if "slope_mean" not in table:
            return of_rows.caterpillar(new_axes(ax), table, *interval)
        (design,) = self._fit.layout.read_as_given
        column = design.columns[design.varying_column]
        return of_rows.caterpillars(side_by_side(ax), table, *interval, column)
