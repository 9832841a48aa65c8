"""The results that ``fit`` returns: the estimates, with residuals, resampling and plots."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import wrapper

from .. import saving
from ..alerts import check_choice, check_count
from ..arrays import Array
from ..distribution import moments
from ..distribution.law import as_counts
from ..fitting import METHODS
from ..limits import check_table
from ..results import EstimationResults
from . import curves, goodness, plots, replicates, residuals
from .influence import Influence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Past this many units, QQ plots use the band for known parameters unless n_sim is given.
_SIMULATED_UNITS = 5000


class LifetimeResults(EstimationResults):
    """The results of a fit, with the attributes and methods of statsmodels' count models.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The coefficients of log scale, then the shapes on their natural scale.
    converged : bool
        True only at a verified finite maximum.
    llf, aic, bic : float
        The log-likelihood and criteria, which count every estimated parameter.
    nobs : int
        The number of units: the sum of any frequency weights.
    """

    @cached_property
    def _means(self) -> Array:
        return moments.mean(self._fit.law())

    @property
    def fittedvalues(self) -> Any:
        """The mean of each row's response, given its entry."""
        return self._fit.sample.label_rows(self._means.copy())

    @property
    def resid(self) -> Any:
        """The response less ``fittedvalues``: only a lower bound in a censored row."""
        return self.get_residuals("response")

    resid_response = resid

    @property
    def resid_pearson(self) -> Any:
        """``resid`` over the fitted standard deviation; NaN if that is infinite."""
        return self.get_residuals("pearson")

    @property
    def resid_cox_snell(self) -> Any:
        """The generalized Cox-Snell residuals, -log P(S > y)."""
        return self.get_residuals("cox_snell")

    @property
    def resid_quantile(self) -> Any:
        """The randomized quantile residuals, N(0, 1) under the model; the same on every run."""
        return self.get_residuals("quantile")

    def remove_data(self) -> None:
        super().remove_data()
        vars(self).pop("_means", None)

    def get_residuals(self, kind: str = "quantile", rng: Any = None) -> Any:
        """Return one residual a row, counted from the row's entry.

        Parameters
        ----------
        kind : str
            "quantile", "cox_snell", "cox_snell_randomized", "pearson", "response",
            "martingale" or "deviance". Where the fitted mean is infinite "response" and
            "pearson" are NaN, as is "pearson" where the variance is.
        rng : int or numpy.random.Generator, optional
            For the randomized kinds. Without it the draw is the same on every run.

        Returns
        -------
        Series or ndarray
        """
        check_choice("kind", kind, residuals.KINDS)
        fit, rows = self._fit, self._fit.sample.rows
        values = residuals.residuals(kind, fit.law(), rows, residuals.draws(rows, rng))
        return fit.sample.label_rows(values)

    def simulate(self, n_sim: int = 1, rng: Any = None) -> Any:
        """Draw new responses for the fitted rows: never below entry, and not censored.

        Parameters
        ----------
        n_sim : int
            The draws for each row.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame or ndarray
            Of shape (rows, n_sim). Integers, or floats if a draw is too large for int64.
        """
        sample = self._fit.sample
        size = len(sample.rows), check_count("n_sim", n_sim)
        check_table(*size, "The simulation", "Lower n_sim, and call it several times.")
        lives = self._fit.law().column().sample(residuals.generator(rng), size)
        return sample.label_rows(as_counts(lives))

    def bootstrap(
        self,
        nrep: int = 999,
        method: str = "rows",
        disp: bool = False,
        store: bool = True,
        rng: Any = None,
        *,
        progress: bool = True,
    ) -> replicates.Bootstrap:
        """Refit resampled or simulated data.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : {"rows", "parametric"}
            Resample whole units, or simulate from the fit with the data's entry and censoring.
            The name of an optimizer, as statsmodels takes here, means "rows".
        disp, store : bool
            As in statsmodels: ``store`` keeps the estimates as ``bootstrap_results``.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        Bootstrap
            With ``params``, ``bse``, ``conf_int()`` and ``n_failed``.
        """
        fit = self._fit
        fit.require_maximum("bootstrap")
        kind = "rows" if method in METHODS else method
        check_choice("method", kind, ("rows", "parametric"))
        nrep = check_count("nrep", nrep, 2)
        check_table(nrep, len(self.params), "The bootstrap", "Lower nrep.")
        draw = replicates.resampled if kind == "rows" else replicates.parametric
        batches = draw(fit, nrep, residuals.generator(rng), "bootstrap", progress)
        params = np.vstack([params[ok] for _, params, ok in batches])
        failed = replicates.count_failures(len(params), nrep)
        if store:
            self.bootstrap_results = params
        if fit.sample.pandas:
            params = pd.DataFrame(params, columns=fit.sample.param_names)
        return replicates.Bootstrap(params, nrep, failed, kind)

    def envelope(
        self,
        kind: str = "quantile",
        n_sim: int = 199,
        level: float = 0.95,
        rng: Any = None,
        *,
        band: str = "pointwise",
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the sorted residuals, with a band from data simulated from the fit and refitted.

        Parameters
        ----------
        kind : {"quantile", "cox_snell", "cox_snell_randomized"}
            The residual.
        n_sim : int
            The number of replicates.
        level : float
            The band's coverage.
        rng : int or numpy.random.Generator, optional
            The source of randomness for the replicates.
        band : {"pointwise", "simultaneous"}
            Whether ``level`` holds for each residual, or for all of them at once.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            ``theoretical``, ``observed``, ``lower``, ``median`` and ``upper``, one line a unit
            under its row's label. ``attrs`` holds the arguments and ``n_failed``.
        """
        return goodness.envelope(self._fit, kind, n_sim, level, band, rng, progress)

    def test_fit(
        self, n_sim: int = 199, rng: Any = None, *, progress: bool = True
    ) -> goodness.GoodnessOfFit:
        """Test the fitted distribution, by parametric bootstrap of the Anderson-Darling distance.

        Parameters
        ----------
        n_sim, rng, progress
            As in ``envelope``.

        Returns
        -------
        GoodnessOfFit
            ``statistic``, ``pvalue`` and ``n_failed``.
        """
        return goodness.goodness_of_fit(self._fit, n_sim, rng, progress)

    def get_influence(self, refit: bool | None = None, *, progress: bool = True) -> Influence:
        """Return Cook's distances and dfbetas.

        Parameters
        ----------
        refit : bool, optional
            Refit without each row, or take one Newton step. The default refits up to 300 rows.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        Influence
            See its ``summary_frame``.
        """
        return Influence(self._fit, refit, progress)

    def get_rootogram(self, bins: Any = None) -> pd.DataFrame:
        """Return the ``observed`` and ``expected`` counts in bins from ``lower`` to ``upper``.

        Parameters
        ----------
        bins : int or list, optional
            The number of bins, or the first value of each. By default bins hold single values
            if those span at most 40, and otherwise grow geometrically.
        """
        return curves.rootogram(self._fit, bins)

    def get_survival(self) -> pd.DataFrame:
        """Return P(S > t) by ``kaplan_meier``, and as ``fitted`` and averaged over the rows."""
        return curves.survival(self._fit)

    def get_quantile_curves(
        self, column: Any, q: Any = (0.1, 0.5, 0.9), at: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return quantiles of life along one covariate, a column for each of ``q``.

        Parameters
        ----------
        column : str
            The covariate.
        q : float or list
            The probabilities.
        at : dict, optional
            Values of other covariates. The rest sit at their median or commonest level.
        """
        return curves.quantile_curves(self._fit, column, q, at)

    def plot_qq(
        self,
        kind: str = "quantile",
        n_sim: int | None = None,
        level: float = 0.95,
        rng: Any = None,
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
        """
        if n_sim is None:
            n_sim = (
                max(199, round(4 / (1 - level)))
                if level < 1 and self.nobs <= _SIMULATED_UNITS
                else 0
            )
            n_sim = n_sim if self.converged else 0
        if n_sim == 0:
            kind = "cox_snell_randomized" if kind == "cox_snell" else kind
            return self._plot_reference(kind, level, band, ax, False)
        table = self.envelope(kind, n_sim, level, rng, band=band, progress=progress)
        failed = table.attrs["n_failed"]
        caption = f"{100 * level:g}% {band} band, {n_sim} refits" + f" ({failed} failed)" * bool(
            failed
        )
        limits = table[["lower", "median", "upper"]].to_numpy().T
        return plots.qq(plots.new_axes(ax), table, slice(None), limits, kind, caption, False)

    def _plot_reference(self, kind: str, level: float, band: str, ax: Any, detrend: bool) -> Figure:
        table = goodness.sorted_residuals(self._fit, kind)
        ranks, limits = goodness.reference_band(len(table), kind, level, band)
        caption = f"{100 * level:g}% {band} band, parameters known"
        return plots.qq(plots.new_axes(ax), table, ranks, limits, kind, caption, detrend)

    def plot_worm(
        self, level: float = 0.95, *, band: str = "pointwise", ax: Axes | None = None
    ) -> Figure:
        """Draw the detrended QQ plot of the quantile residuals; see ``plot_qq``."""
        return self._plot_reference("quantile", level, band, ax, True)

    def plot_rootogram(self, bins: Any = None, *, ax: Axes | None = None) -> Figure:
        """Draw ``get_rootogram`` as a hanging rootogram: bars should end at 0."""
        table = self.get_rootogram(bins)
        return plots.rootogram(plots.new_axes(ax), table, self._fit.sample.y_name)

    def plot_survival(self, *, ax: Axes | None = None) -> Figure:
        """Draw ``get_survival``: the fitted survival function over Kaplan-Meier's."""
        sample, table = self._fit.sample, self.get_survival()
        intervals = sample.tally.units - sample.tally.exact - sample.tally.running > 1e-9
        estimator = "Turnbull" if intervals else "Kaplan-Meier"
        return plots.survival(plots.new_axes(ax), table, sample.y_name, estimator)

    def plot_quantiles(
        self,
        column: Any,
        q: Any = (0.1, 0.5, 0.9),
        at: dict[str, Any] | None = None,
        *,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw life against a covariate, with ``get_quantile_curves``: the S-N plot."""
        fit, table = self._fit, self.get_quantile_curves(column, q, at)
        live = np.flatnonzero(fit.sample.rows.counts > 0)
        rows, x = fit.sample.rows.take(live), curves.covariate(fit, column).iloc[live]
        middle = np.abs(residuals.normal_scores(fit.law(rows), rows, np.full(len(rows), 0.5)))
        return plots.quantiles(
            plots.new_axes(ax), table, x, rows.lower, rows.top, middle, fit.sample.y_name
        )

    def plot_diagnostics(
        self,
        n_sim: int | None = None,
        level: float = 0.95,
        rng: Any = None,
        *,
        band: str = "pointwise",
        progress: bool = True,
    ) -> Figure:
        """Draw both QQ plots, residuals against fitted scale, and influence; see ``plot_qq``."""
        fit = self._fit
        distance = self.get_influence(progress=progress).cooks_distance[0]
        units, origin = replicates.single_units(fit.sample.rows)
        law = fit.law(units)
        scores = residuals.normal_scores(law, units, residuals.draws(units, None))
        axes = plots.new_axes(None, 2, (10, 8)).ravel()
        for ax, kind in zip(axes, ("quantile", "cox_snell"), strict=False):
            self.plot_qq(kind, n_sim, level, rng, band=band, ax=ax, progress=progress)
        exact, running = units.top == units.lower, units.top == np.inf
        plots.residuals_against_fitted(
            axes[2], law.scale, scores, exact, running, fit.sample.labels[origin]
        )
        return plots.influence(axes[3], distance, fit.sample.labels)


class LifetimeResultsWrapper(wrapper.ResultsWrapper):
    """Puts the caller's labels on the estimates, as statsmodels' wrappers do."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("params", "bse", "tvalues", "pvalues", "bsejac", "bsejhj"), "columns"),
        **dict.fromkeys(("normalized_cov_params", "covjac", "covjhj"), "cov"),
    }

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "use_t":  # it must reach the results to have any effect
            self._results.use_t = value
        else:
            object.__setattr__(self, name, value)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates, or of linear combinations of them."""
        cov = self._results.cov_params(*args, **kwargs)
        whole = not args and kwargs.get("r_matrix") is None and kwargs.get("column") is None
        return self._results.model.data.wrap_output(cov, "cov") if whole else cov

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return Wald limits at confidence 1 - ``alpha``; see also ``profile_conf_int``."""
        return self._results.model.data.wrap_output(self._results.conf_int(alpha), "columns")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results; see :meth:`LifetimeResults.save`."""
        self._results.save(fname, remove_data)

    load = staticmethod(saving.load)

    def __reduce__(self) -> tuple[Any, ...]:
        fit = self._results._fit
        return saving.reduce("wrapper", self._results.model, fit.sample, fit)
