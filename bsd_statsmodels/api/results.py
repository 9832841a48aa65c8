"""The results that ``fit`` returns: the estimates, with residuals, resampling and plots."""

from __future__ import annotations

from typing import Any, ClassVar

from statsmodels.base import wrapper

from ..persistence import saving
from .figures import PlotMethods
from .hypotheses import HypothesisMethods
from .predictions import PredictionMethods


class LifetimeResults(PlotMethods, PredictionMethods, HypothesisMethods):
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
