"""The results of a fit, put together from a class for each subject."""

from __future__ import annotations

from typing import ClassVar, cast

from numpy.typing import ArrayLike
from statsmodels.base import wrapper
from statsmodels.base.model import GenericLikelihoodModel

from ..data.alignment import Labelled
from ..persistence import files
from ..persistence.files import File
from . import saving
from .methods.answers import Answers
from .methods.hypotheses import Hypotheses
from .methods.predictions import Predictions
from .methods.residual_plots import ResidualPlots
from .methods.survival_plots import SurvivalPlots
from .refusals import refusal


def load(fname: files.File, trusted: bool = False) -> LifetimeResults:
    """Open saved results, without running any code from the file.

    Parameters
    ----------
    fname : str, path or file
        What ``results.save`` wrote.
    trusted : bool
        Let the file run code, as ``pickle.load`` does. Predictions need that if a term has more
        than columns, constants, operators, NumPy's ufuncs and the formula engine's own functions.

    Returns
    -------
    results
        As ``fit`` or ``combine_modes`` returned them.
    """
    if not isinstance(trusted, bool):
        raise TypeError(f"trusted is True or False, not {trusted!r}.")
    name = "This file" if hasattr(fname, "read") else str(fname)
    return cast("LifetimeResults", saving.opened(files.read(fname), trusted, name))


class LifetimeResults(Hypotheses, Predictions, Answers, ResidualPlots, SurvivalPlots):
    """The results of a fit, with the attributes and methods of statsmodels' count models.

    The methods, by task:

    - Read the estimates: ``summary``, ``summary2``, ``conf_int``, ``profile_conf_int``,
      ``life_ratios``, ``mean_ratios``, ``cov_params``, ``bootstrap``.
    - Test terms: ``lr_test_terms``, ``wald_test_terms``, ``t_test``, ``t_test_pairwise``,
      ``wald_test``, ``f_test``, ``score_test``.
    - Judge the whole model: ``info_criteria``, ``pseudo_rsquared``, ``set_null_options``,
      ``test_fit``, ``evaluate``. To compare models, see ``bsd_statsmodels.compare``.
    - Check residuals: ``resid_quantile``, ``resid_cox_snell``, ``get_residuals``,
      ``plot_diagnostics``, ``plot_qq``, ``plot_worm``, ``envelope``, ``plot_residuals``,
      ``plot_partial_residuals``, ``get_influence``, ``plot_random_effects``.
    - Set the fit beside the data: ``plot_rootogram``, ``plot_quantiles``, ``plot_probability``,
      ``plot_survival``, ``plot_hazard``, ``plot_sn``. The numbers are in ``get_rootogram``,
      ``get_quantile_curves``, ``get_probability``, ``get_survival`` and ``get_hazard``.
    - Say what covariates do: ``get_marginal_means``, ``plot_marginal_means``, ``get_margeff``,
      ``get_contrast``.
    - Predict: ``predict``, ``get_prediction``, ``get_distribution``, ``simulate``, ``forecast``,
      ``solve_for``. Plan a further study: ``plan_study``.
    - Keep: ``save``, ``load``, ``remove_data``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The coefficients of log scale, the shapes on their natural scale, and then any share's
        coefficients and ``group_sd``.
    converged : bool
        True only at a verified finite maximum.
    llf, aic, bic : float
        The log-likelihood and criteria, which count every estimated parameter.
    nobs : int
        The number of units: the sum of any frequency weights.
    """

    load = staticmethod(load)

    initialize = refusal("initialize", "For other parameters, use fit(start_params, maxiter=0).")
    get_nlfun = refusal("get_nlfun", "Use get_prediction, or bootstrap.")
    predict_prob = refusal("predict_prob", "Use predict(which='prob', y_values=...).")
    get_diagnostic = refusal("get_diagnostic", "Use test_fit and plot_rootogram.")


# The wrapper that puts the caller's labels on the estimates.


class LifetimeResultsWrapper(saving.Saved, wrapper.ResultsWrapper):
    __doc__ = LifetimeResults.__doc__  # it passes everything on to those

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("params", "bse", "tvalues", "pvalues", "bsejac", "bsejhj"), "columns"),
        **dict.fromkeys(("normalized_cov_params", "covjac", "covjhj"), "cov"),
    }

    @property
    def model(self) -> GenericLikelihoodModel:
        """The model that was fitted."""
        return self._results._model

    def __setattr__(self, name: str, value: object) -> None:
        if name == "use_t":  # it must reach the results to have any effect
            self._results.use_t = value
        else:
            object.__setattr__(self, name, value)

    def save(self, fname: File, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Labelled:
        cov = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        whole = r_matrix is None and column is None
        return cast("Labelled", self._results.model.data.wrap_output(cov, "cov") if whole else cov)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        return cast(
            "Labelled",
            self._results.model.data.wrap_output(self._results.conf_int(alpha), "columns"),
        )

    save.__doc__, cov_params.__doc__ = (
        LifetimeResults.save.__doc__,
        LifetimeResults.cov_params.__doc__,
    )
    conf_int.__doc__ = LifetimeResults.conf_int.__doc__
    load = staticmethod(load)

    def __repr__(self) -> str:
        return repr(self._results)

    def _state(self, for_file: bool) -> saving.State:
        return cast("saving.State", self._results._state(for_file) | {"kind": "wrapper"})
