"""The results of a fit, put together from a class for each subject."""

from __future__ import annotations

from typing import cast

from ..persistence import files
from .methods.answers import Answers
from .methods.hypotheses import Hypotheses
from .methods.predictions import Predictions
from .methods.residual_plots import ResidualPlots
from .methods.survival_plots import SurvivalPlots
from .refusals import refusal


def load(fname: files.File) -> LifetimeResults:
    """Open saved results. A pickle can run code, so open only files that you trust.

    Parameters
    ----------
    fname : str, path or file
        What ``results.save`` wrote.

    Returns
    -------
    results
        As ``fit`` or ``combine_modes`` returned them.
    """
    return cast("LifetimeResults", files.read(fname))


class LifetimeResults(Hypotheses, Predictions, Answers, ResidualPlots, SurvivalPlots):
    """The results of a fit, with the attributes and methods of statsmodels' count models.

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
    get_diagnostic = refusal("get_diagnostic", "Use test_fit and plot_rootogram.")
