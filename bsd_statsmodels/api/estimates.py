"""The estimates: their errors, criteria, summaries and saved form."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import NotAvailableError, check_choice, check_fraction, warn
from .._utils.arrays import Array, quiet
from ..data import inputs
from ..fit import fitting
from ..fit.covariance import quadratic_form
from ..persistence import saving
from . import summaries
from .escaping import Summary, Summary2
from .model import refusal


class EstimationResults(GenericLikelihoodModelResults):
    """What every other part of the results builds on."""

    method = "MLE"
    scale = 1.0

    def __init__(self, model: Any, fit: fitting.Fit) -> None:
        self._fit, self._cache = fit, dict[str, Any]()
        self._use_model(model)
        self.params, self.converged = fit.params.copy(), fit.converged
        self.normalized_cov_params, self.cov_params_default = fit.model_cov, fit.cov
        self.cov_type, self.cov_kwds = fit.cov_type, fit.cov_kwds
        units = fit.sample.tally.units
        self.nobs = int(units) if units.is_integer() else units
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self.k_constant = model.k_constant
        if "n_groups" in fit.cov_kwds:
            self.n_groups = fit.cov_kwds["n_groups"]
            if fit.cov_kwds.get("df_correction", True):
                self.df_resid_inference = self.n_groups - 1
        self.mle_retvals = {
            "converged": fit.converged,
            "iterations": fit.iterations,
            "fopt": -fit.llf / units,
            "message": fit.failure or "A finite maximum was verified.",
        }
        self.mle_settings = {"optimizer": fit.optimizer, "cov_type": fit.cov_type}
        self._null_options: dict[str, Any] | None = None

    def _use_model(self, model: Any) -> None:
        self.model, self.endog, self.exog = model, model.endog, model.exog

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use t and F distributions."""
        return self._fit.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit.use_t = bool(value)
        self._cache.pop("pvalues", None)

    @property
    def _df_tests(self) -> float:
        return getattr(self, "df_resid_inference", self.df_resid)

    @property
    def notes(self) -> list[str]:
        """The remarks under the summary: a failure, a parameter on its bound, and the like."""
        return self._notes(0.05)

    def _notes(self, alpha: float) -> list[str]:
        return summaries.notes(self._fit, self.conf_int(alpha)[:, 0])

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates."""
        return self._fit.llf

    @property
    def bse(self) -> Array:
        """The standard errors; NaN for a parameter that diverges or is on a bound."""
        with quiet():
            return np.sqrt(self._fit.cov.diagonal())

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters, as AIC and BIC count them."""
        return len(self.params)

    @property
    def llnull(self) -> float:
        """The log-likelihood with one scale and one shape, and the same row keywords."""
        fit = self._fit
        if fit.llnull is None:
            basis = fit.sample.basis
            plain = basis.k_scale == 1 and self._nests_null and not basis.shape
            if plain and fit.converged and self._null_options is None:
                fit.llnull = fit.llf
            else:
                null = fitting.run(fit.sample.null(), **(self._null_options or {}))
                fit.llnull = null.llf
                if self._null_options is not None:
                    self.res_null = self.model._from_sample(null.sample)._wrap(null)
                    if null.failure:
                        warn(f"In the null model: {null.failure}", ConvergenceWarning)
        return fit.llnull

    def set_null_options(
        self, llnull: float | None = None, attach_results: bool = True, **kwargs: Any
    ) -> None:
        """Set ``llnull``, or how its model is fitted.

        Parameters
        ----------
        llnull : float, optional
            A value to use in place of a fit.
        attach_results : bool
            Keep the null model's results as ``res_null`` once ``llnull`` is read.
        **kwargs
            ``start_params``, ``method`` or ``maxiter`` for that fit.
        """
        kwargs.pop("disp", None)
        inputs.refuse_unknown(kwargs, ("start_params", "method", "maxiter"), "set_null_options")
        if llnull is None and self._fit.sample.stored is None:
            raise NotAvailableError("The null model cannot be fitted again without the data.")
        self._fit.llnull = llnull
        self._null_options = kwargs if attach_results or kwargs else None
        self.__dict__.pop("res_null", None)

    @property
    def _nests_null(self) -> bool:
        basis = self._fit.sample.basis
        return basis.scale.has_constant and (basis.shape is None or basis.shape.has_constant)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its chi-square p-value; NaN without a maximum, a covariate or an intercept."""
        testable = self._nests_null and self.converged and self.df_model
        return float(stats.chi2.sf(self.llr, self.df_model)) if testable else np.nan

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull if self.llnull < -1e-6 else np.nan

    @property
    def _first_shape(self) -> int:
        basis = self._fit.sample.basis
        if basis.shape:
            raise NotAvailableError(
                "The shape varies by row; its log's coefficients are in params."
            )
        return basis.k_scale

    @property
    def lnalpha(self) -> float:
        """The log of the first shape."""
        return np.log(self.params[self._first_shape])

    @property
    def lnalpha_std_err(self) -> float:
        """The standard error of ``lnalpha``."""
        return self.bse[self._first_shape] / self.params[self._first_shape]

    @cached_property
    def _outer_scores(self) -> Array:
        basis = self._fit.sample.basis
        jacobian = basis.inverse / basis.stretch(self.params)
        return jacobian.T @ self._fit.sample.likelihood.outer_scores(self._fit.x) @ jacobian

    @property
    def score_obsv(self) -> Array:
        """Each row's score at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimates."""
        return self.model.hessian(self.params)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the scores."""
        known = np.ix_(*[~np.isnan(np.diag(self._fit.model_cov)) & self.converged] * 2)
        cov = np.full_like(self._fit.model_cov, np.nan)
        cov[known] = np.linalg.inv(self._outer_scores[known])
        return cov

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, as ``cov_type="HC0"`` gives it."""
        cov = self.im_ratio @ np.nan_to_num(self._fit.model_cov)
        return np.where(np.isnan(self._fit.model_cov), np.nan, cov)

    @property
    def im_ratio(self) -> Array:
        """The inverse information times the scores' outer product: near I for a right model."""
        product = np.nan_to_num(self._fit.model_cov) @ self._outer_scores
        return product if self.converged else product * np.nan

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """Return an information criterion.

        Parameters
        ----------
        crit : {"aic", "bic", "tic", "gbic"}
            As in statsmodels, "gbic" gives a pair: GBIC and GBIC_p.
        dk_params : int
            A correction to the number of parameters, for "aic" and "bic".
        """
        crit = crit.lower()
        check_choice("crit", crit, ("aic", "bic", "tic", "gbic"))
        if crit in ("aic", "bic"):
            penalty = 2 if crit == "aic" else np.log(self.nobs)
            return -2 * self.llf + penalty * (len(self.params) + dk_params)
        free = slice(len(self.params) - self._fit.on_bound)
        ratio = self.im_ratio[free, free]
        if crit == "tic":
            return -2 * self.llf + 2 * np.trace(ratio)
        with quiet():
            gbic = self.bic - np.linalg.slogdet(ratio)[1]
        return gbic, gbic + np.trace(ratio)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """Return the covariance of the estimates, or of linear combinations of them.

        The arguments are statsmodels'. A parameter without an error makes NaN only of the
        combinations that involve it.
        """
        cov = np.array(self._fit.cov if cov_p is None else cov_p) * (1 if scale is None else scale)
        if r_matrix is None or column is not None:
            return super().cov_params(r_matrix, column, None, cov, other)
        return quadratic_form(
            np.asarray(r_matrix), cov, None if other is None else np.asarray(other)
        )

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return Wald limits at confidence 1 - ``alpha``; see also ``profile_conf_int``."""
        check_fraction("alpha", alpha)
        return super().conf_int(alpha)

    def _table(self, xname: Any, alpha: float) -> pd.DataFrame:
        if xname is not None and len(xname) != len(self.params):
            raise ValueError(f"xname needs {len(self.params)} names, one for each parameter.")
        parts = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        letter = "t" if self.use_t else "z"
        titles = [
            "Coef.",
            "Std.Err.",
            letter,
            f"P>|{letter}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        return pd.DataFrame(
            np.column_stack(parts), self.model.exog_names if xname is None else xname, titles
        )

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Summarize the fit, as text, HTML or LaTeX.

        Parameters
        ----------
        yname, xname, title : optional
            Names in place of the response's, the parameters' and the title.
        alpha : float
            One minus the confidence of the intervals.
        """
        table = self._table(xname, alpha)
        left, right = summaries.facts(self, self._fit, yname)
        title = title or f"{type(self.model).__name__} Regression Results"
        shown = table.rename(columns={"Coef.": "coef"})
        return summaries.coefficient_summary(
            title, left, right, shown, alpha, table.columns[2], self._notes(alpha)
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """Summarize the fit in tables that are DataFrames; the arguments are as in ``summary``."""
        out = Summary2()
        left, right = summaries.facts(self, self._fit, yname)
        out.add_dict(dict(left + right), align="l")
        out.add_df(self._table(xname, alpha), float_format=float_format)
        out.add_title(title=title, results=self)
        for note in self._notes(alpha):
            out.add_text(note)
        return out

    def _without_rows(self) -> fitting.Fit:
        return replace(self._fit, llnull=self.llnull, sample=self._fit.sample.without_rows())

    def remove_data(self) -> None:
        """Drop every row of data. The summary, tests and predictions for new rows still work.

        These results get a model of their own, so other fits of the same model keep their data.
        """
        self._fit = self._without_rows()
        self._use_model(self.model._from_sample(self._fit.sample))
        self.__dict__.pop("res_null", None)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results, to be opened by ``load`` in this or any later release.

        Parameters
        ----------
        fname : str, path or file
            Where to write. If saving fails, an existing file is left whole.
        remove_data : bool
            Leave the rows out of the file. These results keep them.
        """
        fit = self._without_rows() if remove_data else self._fit
        saving.save(self.model._from_sample(fit.sample)._wrap(fit), fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. A pickle can run code, so open only files that you trust."""
        return saving.load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("results", self.model, self._fit.sample, self._fit)

    initialize = refusal("initialize", "For other parameters, use fit(start_params, maxiter=0).")
    get_nlfun = refusal("get_nlfun", "Use get_prediction, or bootstrap.")
    get_diagnostic = refusal("get_diagnostic", "Use test_fit and plot_rootogram.")
