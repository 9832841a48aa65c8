"""Residuals, resampling and influence."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.alerts import check_choice, check_count
from ..._utils.arrays import Floats
from ..._utils.calls import public_call
from ..._utils.limits import check_table
from ..._utils.randomness import Seed, generator
from ...data.alignment import Labelled
from ...diagnostics import curves, goodness, residuals
from ...diagnostics.bootstrap import Bootstrap, limits_by_t
from ...diagnostics.sn_curves import quantile_curves
from ...distribution.law import as_responses
from ...fit import replicates
from ...fit.other_optimizers import METHODS
from ...fit.record import Fit
from ..influence import Influence
from ..refusals import checked_methods
from .attributes import Attributes


@checked_methods
class Checks(Attributes):
    """Residuals, simulation and goodness of fit."""

    @property
    @public_call
    def resid(self) -> Labelled:
        """The response less ``fittedvalues``. A censored row counts with its expectation."""
        return self.get_residuals("response")

    @property
    @public_call
    def resid_pearson(self) -> Labelled:
        """``resid`` over the fitted standard deviation; NaN if that is infinite."""
        return self.get_residuals("pearson")

    @property
    @public_call
    def resid_cox_snell(self) -> Labelled:
        """The generalized Cox-Snell residuals, -log P(S > y)."""
        return self.get_residuals("cox_snell")

    @property
    @public_call
    def resid_quantile(self) -> Labelled:
        """The randomized quantile residuals, N(0, 1) under the model; the same on every run."""
        return self.get_residuals("quantile")

    @property
    @public_call
    def resid_deviance(self) -> Labelled:
        """The deviance residuals of survival analysis, which are not a GLM's.

        With d = 1 for a failure and 0 for a unit still running, H its cumulative hazard, and the
        martingale residual m = d - H, each is sign(m) * sqrt(-2 (m + d log H)). So it is positive
        for a response that is *smaller* than expected, the opposite of a GLM's sign, and the
        squares add up to no test of fit. For the usual checks, use ``resid_quantile``.
        """
        return self.get_residuals("deviance")

    resid_response = resid

    def get_residuals(self, kind: str = "quantile", rng: Seed = None) -> Labelled:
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

        References
        ----------
        Dunn, P. K. and Smyth, G. K. (1996). "Randomized quantile residuals". Journal of
        Computational and Graphical Statistics 5, 236-244.

        Vilca, F., Vila, R., Saulo, H., Sánchez, L. and Leão, J. "Theoretical results and modeling
        under the discrete Birnbaum-Saunders distribution".
        """
        return self._fit.sample.label_rows(residuals.of_fit(self._fit, kind, rng))

    def simulate(self, n_sim: int = 1, rng: Seed = None) -> Labelled:
        """Draw new responses for the fitted rows: within entry and cutoff, and not censored.

        With groups, each column has new effects.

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
        source = generator(rng)
        again = copy.deepcopy(source)

        def draw(fit: Fit, source: np.random.Generator) -> Floats:
            return replicates.new_lives(fit, sample.planned, size[1], source).T

        lives = draw(self._fit, source)
        lives = self._fit.limit_of(lives, lambda fit: draw(fit, copy.deepcopy(again)))
        return sample.label_rows(as_responses(lives, sample.layout.recording))

    def bootstrap(
        self,
        nrep: int = 999,
        method: str = "rows",
        disp: bool = False,
        store: bool = True,
        rng: Seed = None,
        *,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit resampled or simulated data.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : {"rows", "parametric"}
            "rows" resamples whole units; or whole groups, or the clusters of the fit's ``cov_kwds``
            within their strata. "parametric" simulates from the fit, with the data's entry and
            censoring. The name of an optimizer, as statsmodels takes here, means "rows".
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

        References
        ----------
        Zeileis, A., Köll, S. and Graham, N. (2020). "Various versatile variances: an
        object-oriented implementation of clustered covariances in R". A vignette of the R package
        sandwich.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.bootstrap(200, rng=1).bse.round(1).tolist()
        [0.1, 3.4, 0.1]
        """
        fit = self._fit
        fit.require_maximum("bootstrap")
        kind = "rows" if str(method).lower() in METHODS else method
        check_choice("method", kind, ("rows", "parametric"))
        nrep = check_count("nrep", nrep, 2)
        check_table(nrep, len(self.params), "The bootstrap", "Lower nrep.")
        if kind == "rows":
            batches = replicates.resampled(fit, nrep, generator(rng), "bootstrap")
            plans = []
        else:
            fit.require("method='parametric'")
            plans = replicates.plans(fit)[:1]
            batches = replicates.parametric(fit, plans[0], nrep, generator(rng), "bootstrap")
        has_strata = fit.clusters is not None and fit.clusters.strata is not None
        is_studentized = kind == "rows" and fit.use_t and not (has_strata or fit.rough)
        each = [
            (
                own := batch.params[batch.has_maximum],
                limits_by_t(fit, batch) if is_studentized else own,
            )
            for batch in batches
        ]
        lost = fit.runs_off(np.eye(len(fit.params)))
        params, by_t = (np.where(lost, np.nan, np.vstack(part)) for part in zip(*each, strict=True))
        simulation = replicates.Simulation.reported(nrep, nrep - len(params), plans)
        if store:
            self.bootstrap_results = params
        table = pd.DataFrame(params, columns=fit.layout.labels) if fit.sample.pandas else params
        df = fit.df_of_clusters if kind == "rows" and fit.clusters and not is_studentized else None
        return Bootstrap(table, nrep, simulation.n_failed, kind, simulation.design, df, by_t)

    def envelope(
        self,
        kind: str = "quantile",
        n_sim: int = 199,
        level: float = 0.95,
        rng: Seed = None,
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
            under its row's label. ``attrs`` holds the arguments, ``n_failed`` and ``design``. For
            "cox_snell" under censoring, ``theoretical`` is the replicates' median.

        References
        ----------
        Vilca, F., Vila, R., Saulo, H., Sánchez, L. and Leão, J. "Theoretical results and modeling
        under the discrete Birnbaum-Saunders distribution".
        """
        (table,) = goodness.envelopes(self._fit, [kind], n_sim, level, band, rng)
        return table.drop(columns=["exact", "running"])

    def test_fit(
        self,
        n_sim: int = 199,
        rng: Seed = None,
        *,
        statistic: str = "distance",
        progress: bool = True,
    ) -> goodness.GoodnessOfFit:
        """Test the fitted distribution against data that are simulated from it and refitted.

        Parameters
        ----------
        n_sim, rng, progress
            As in ``envelope``.
        statistic : {"distance", "zeros", "dispersion"}
            The Anderson-Darling distance, which looks for any misfit; the number of zeros over
            what the fit expects; or Pearson's chi-square over its degrees of freedom. The last
            two are tested on both sides. With groups, each is taken given a draw of their effects.

        Returns
        -------
        GoodnessOfFit
            ``statistic``, ``pvalue``, ``n_failed`` and ``design``.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.test_fit(rng=1).pvalue < 0.05  # the strikes do not follow this model
        True
        """
        return goodness.goodness_of_fit(self._fit, n_sim, rng, statistic)

    def get_influence(self, refit: bool | None = None, *, progress: bool = True) -> Influence:
        """Return Cook's distances and dfbetas: of each row or, with groups, of each group.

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

        References
        ----------
        Therneau, T. The R package survival, help page of ``residuals.survreg``, which follows
        Escobar and Meeker (1992), Biometrics 48, 507-528.
        """
        return Influence(self._fit, refit)

    def get_rootogram(self, bins: int | ArrayLike | None = None) -> pd.DataFrame:
        """Return the ``observed`` and ``expected`` counts in bins from ``lower`` to ``upper``.

        Parameters
        ----------
        bins : int or list, optional
            The number of bins, or the first value of each. By default bins hold single values
            if those span at most 40, and otherwise grow geometrically.

        Returns
        -------
        DataFrame
            One line a bin. The last bin has no upper end.

        References
        ----------
        Kleiber, C. and Zeileis, A. (2016). "Visualizing count data regressions using rootograms".
        The American Statistician 70, 296-303.
        """
        return curves.rootogram(self._fit.over_all_draws(), bins)

    def get_quantile_curves(
        self,
        column: str | int,
        q: ArrayLike = (0.1, 0.5, 0.9),
        at: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Return quantiles of life along one covariate, a column for each of ``q``.

        Parameters
        ----------
        column : str
            The covariate.
        q : float or list
            The probabilities.
        at : dict, optional
            Values of other covariates. The rest sit at their median or commonest level. Lists
            give curves at each of their values. A value of ``column`` itself extends the range.

        Returns
        -------
        DataFrame
            Indexed by the covariate's values.
        """
        return quantile_curves(self._fit, column, q, at)
