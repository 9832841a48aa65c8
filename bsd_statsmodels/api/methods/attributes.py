"""The estimates, likelihoods and fitted values that results hold."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._utils.alerts import NotAvailableError, warn
from ..._utils.arrays import Floats, quiet
from ..._utils.calls import public_call
from ..._utils.display import Shown
from ...components.groups import fitted_groups
from ...components.populations import findings as populations
from ...data.alignment import Labelled
from ...data.sample import Sample
from ...diagnostics import residuals
from ...fit import fitting
from ...fit.record import Fit
from ...postestimation.hypotheses import criteria
from ...postestimation.limits import inference, joint
from ...postestimation.limits.choosing import allowance_of
from .. import rebuilding, saving, summaries

# A null log-likelihood this near 0 leaves nothing to explain.
_CERTAIN = 1e-6


class Attributes(Shown, saving.Saved, GenericLikelihoodModelResults):
    """The attributes of results, which every group of methods builds on."""

    method = "MLE"
    scale = 1.0

    def __init__(self, model: GenericLikelihoodModel, fit: Fit) -> None:
        self._fit, self._cache = fit, dict[str, object]()
        self._use_model(model)
        self.params, self.converged = fit.params.copy(), fit.converged
        self.normalized_cov_params, self.cov_params_default = fit.model_cov, fit.cov
        self.cov_type, self.cov_kwds = fit.cov_type, fit.cov_report
        units = fit.sample.tally.units
        self.nobs = int(units) if units.is_integer() else units
        self.df_model, self.df_resid = model.df_model, model.df_resid
        if (constraints := fit.layout.constraints) is not None:
            on_coefficients = len(constraints) - np.sum(constraints.fixed & fit.layout.single)
            self.df_model = float(max(self.df_model - on_coefficients, 0))
            self.df_resid += len(constraints)
        self.k_constant = model.k_constant
        if "n_groups" in fit.cov_report:
            self.n_groups = fit.cov_report["n_groups"]
            if fit.cov_report.get("df_correction", True):
                self.df_resid_inference = fit.df_of_clusters
        self.mle_retvals = {
            "converged": fit.converged,
            "iterations": fit.iterations,
            "fopt": -fit.llf / units,
            "message": fit.failure or "A finite maximum was verified.",
        }
        self.mle_settings = {"optimizer": fit.optimizer, "cov_type": fit.cov_type}
        self._null_options: fitting.Options | None = None

    def _use_model(self, model: GenericLikelihoodModel) -> None:
        # The wrapper gives users the model itself. Only statsmodels' helpers look behind that.
        self._model, self.endog = model, model.endog
        self.__dict__.pop("model", None)

    @cached_property
    def model(self) -> GenericLikelihoodModel:
        return rebuilding.for_sandwiches(self._model, self._fit.sample)

    @property
    def exog(self) -> Floats | None:
        """The model's design."""
        return cast("Floats | None", self.model.exog)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use t and F distributions."""
        return self._fit.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit.use_t = bool(value)

    @property
    def notes(self) -> list[str]:
        """The remarks under the summary: a failure, a parameter on its bound, and the like."""
        return summaries.notes(self._fit)

    def _limits(self, alpha: float) -> Floats:
        return inference.of_parameters(self._fit).interval(alpha)

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values against 0, which agree with ``conf_int``."""
        pvalues = inference.of_parameters(self._fit).pvalues()
        return np.where(self._fit.layout.fixed, np.nan, pvalues)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts every estimated parameter."""
        return self._criterion("aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with ``nobs`` units."""
        return self._criterion("bic")

    def _criterion(self, name: str, extra: int = 0) -> float:
        self._fit.sample.require("info_criteria" if name == "aicc" else name)
        penalty = criteria.penalty(name, self.df_modelwc + extra, self.nobs)
        return np.float64(-2 * self.llf + penalty)

    @property
    def bse(self) -> Floats:
        """The standard errors: NaN if a parameter diverges or is on a bound, 0 if it is fixed."""
        with quiet():
            return np.sqrt(self._fit.cov.diagonal())

    @property
    def tvalues(self) -> Floats:
        """The estimates over their standard errors; NaN for a parameter that is fixed."""
        with quiet():
            return np.where(self._fit.layout.fixed, np.nan, self.params / self.bse)

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters, as AIC and BIC count them."""
        return self._fit.layout.estimated

    @property
    def constraints(self) -> patsy.LinearConstraint | None:
        """Those of ``fit_constrained``, without repeats: ``coefs @ params == constants``."""
        layout = self._fit.layout
        if layout.constraints is None:
            return None
        matrix, values = layout.constraints.matrix.copy(), layout.constraints.values.copy()
        return patsy.LinearConstraint(layout.labels, matrix, values)

    @property
    @public_call
    def llnull(self) -> float:
        """The log-likelihood with one scale and one shape, and the same row keywords."""
        fit = self._fit
        if fit.llnull is None:
            widths = [len(predictor.columns) for predictor in fit.layout.designed]
            plain = fit.layout.contains_null and max(widths) == 1 and not fit.layout.inputs
            if plain and fit.converged and self._null_options is None:
                fit.llnull = fit.llf
            else:
                null = fitting.run(self._null_sample(), self._null_options or fitting.Options())
                fit.llnull = null.llf
                if self._null_options is not None:
                    self.res_null = self.model._from_sample(null.sample)._wrap(null)
                    if null.failure:
                        warn(f"In the null model: {null.failure}", ConvergenceWarning)
        return fit.llnull

    def _null_sample(self) -> Sample:
        return self._fit.sample.null()

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the null model."""
        self._fit.sample.require("llr")
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its p-value; NaN without a maximum, a covariate or an intercept."""
        self._fit.require("llr_pvalue")
        testable = self._fit.layout.contains_null and self._fit.is_supremum and self.df_model
        if not testable:
            return np.nan
        matrix = None if self._fit.layout.inputs else joint.of_all_covariates(self._fit)
        return joint.ratio(self._fit, matrix, self.llr, int(self.df_model)).pvalue

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull if self.llnull < -_CERTAIN else np.nan

    @property
    def _first_shape(self) -> int:
        if "shape" not in self._fit.layout:
            raise NotAvailableError("Poisson has no alpha. Fit the negative binomial for one.")
        shape = self._fit.layout.shape
        if shape.columns:
            raise NotAvailableError(
                "The shape varies by row; its log's coefficients are in params."
            )
        return int(shape.part.start)

    @property
    def lnalpha(self) -> np.float64:
        """The log of the first shape."""
        return np.float64(np.log(self.params[self._first_shape]))

    @property
    def lnalpha_std_err(self) -> np.float64:
        """The standard error of ``lnalpha``."""
        return np.float64(self.bse[self._first_shape] / self.params[self._first_shape])

    @cached_property
    def _outer_scores(self) -> Floats:
        layout = self._fit.layout
        jacobian = layout.link_slopes(self._fit.params).inverse.transposed(layout.from_linear)
        return jacobian.T @ self._fit.sample.likelihood.outer_scores(self._fit.x) @ jacobian

    @property
    def score_obsv(self) -> Floats:
        """Each row's score at the estimates."""
        return cast(Floats, self.model.score_obs(self.params))

    @property
    def hessv(self) -> Floats:
        """The Hessian at the estimates."""
        return cast(Floats, self.model.hessian(self.params))

    @property
    def covjac(self) -> Floats:
        """The covariance from the outer product of the scores."""
        self._fit.sample.require("covjac")
        if not self._fit.is_supremum or 0 < self._fit.sample.tally.groups <= self.df_modelwc:
            return np.full_like(self._fit.model_cov, np.nan)
        free = self._fit.free_directions()
        cov = free @ np.linalg.solve(free.T @ self._outer_scores @ free, free.T)
        return np.where(np.isnan(self._fit.model_cov), np.nan, cov)

    @property
    def covjhj(self) -> Floats:
        """The sandwich covariance, as ``cov_type="HC0"`` gives it."""
        cov = self.im_ratio @ np.nan_to_num(self._fit.held_cov(robust=False))
        return np.where(np.isnan(self._fit.model_cov), np.nan, cov)

    @property
    def im_ratio(self) -> Floats:
        """The inverse information times the scores' outer product: near I for a right model."""
        product = np.nan_to_num(self._fit.held_cov(robust=False)) @ self._outer_scores
        return product if self._fit.is_supremum else product * np.nan

    def _heading(self) -> str:
        fit = self._fit
        figures = f"Fit of {self.model._heading()}: llf {fit.llf:.2f}"
        figures += ", with sampling weights" if fit.sample.is_survey else f", AIC {self.aic:.2f}"
        return "\n".join([figures, *filter(None, [fit.failure]), *fit.cautions, *fit.remarks])

    def _shown_table(self) -> pd.DataFrame:
        table = {"coef": self.params, "std err": self.bse}
        if not allowance_of(self._fit).for_params:  # a profile is too slow for a mere look
            table["pvalue"] = self.pvalues
        return pd.DataFrame(table, self._fit.layout.labels)

    def _state(self, for_file: bool) -> saving.State:
        return saving.state("results", self.model, self._fit, for_file)

    @property
    @public_call
    def fittedvalues(self) -> Labelled:
        """The mean of each row's response, within its window, and in its own group."""
        return self._fit.sample.label_rows(residuals.fitted_means(self._fit))

    @property
    def membership(self) -> Labelled:
        """For each fitted row, the chance that it is of the low population, given its response."""
        return self._fit.sample.label_rows(populations.membership(self._fit.sample, self._fit.x))

    @property
    def random_effects(self) -> pd.DataFrame:
        """The posterior ``mean`` and ``sd`` of each group's effect on the log scale.

        With nested groups that is an inner group's whole effect, and ``outer_mean`` and
        ``outer_sd`` are of its outer group's part. With a random slope, the effect is that at a
        covariate of 0, and ``slope_mean`` and ``slope_sd`` are of the group's part of the slope.
        """
        return fitted_groups.random_effects(self._fit.sample, self._fit.x)
