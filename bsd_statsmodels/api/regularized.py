"""Penalized fits of a model, and their results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.alerts import NotAvailableError, check_count
from .._utils.arrays import Floats
from .._utils.display import Shown
from ..data.alignment import Labelled
from ..data.keywords import Table
from ..data.sample import Sample
from ..diagnostics.evaluation import Evaluation
from ..fit import fitting
from ..fit.record import Fit
from ..fit.search import estimate
from ..penalties import path
from ..penalties.elastic_net import ElasticNet
from ..penalties.problem import Problem
from ..persistence import files
from . import saving
from .escaping import Summary2
from .results import LifetimeResults

#: What the summary of a refit says.
SELECTED = (
    "A penalty chose these columns from the same data. The errors and p-values ignore that "
    "selection, so they are too small."
)
# What needs no error, and so is as in ordinary results.
_AS_UNPENALIZED = frozenset(
    [
        "model",
        "nobs",
        "fittedvalues",
        "resid",
        "resid_response",
        "resid_pearson",
        "resid_quantile",
        "resid_cox_snell",
        "resid_deviance",
        "get_residuals",
        "get_distribution",
        "simulate",
        "remove_data",
    ]
)


def penalized_fit(
    sample: Sample,
    alpha: ArrayLike,
    l1_weight: float,
    start_params: ArrayLike | None,
    maxiter: int | None,
    zero_tol: float,
) -> Fit:
    """Return the fit at the minimum, with no covariance."""
    layout = sample.layout
    sample.require("fit_regularized")
    problem = Problem(
        sample, {p.role: sample.rows.design(p.role).toarray() for p in layout.regressions}
    )
    constants = np.concatenate([_constants(np.asarray(matrix)) for matrix in problem.matrices])
    alpha = fitting.in_order(layout, alpha, "alpha", strict=True)
    maxiter = None if maxiter is None else check_count("maxiter", maxiter)
    penalty = ElasticNet.read(alpha, l1_weight, constants == 0, "L1_wt")
    if not np.any(penalty):
        plain = fitting.run(sample, fitting.Options(start_params, maxiter=maxiter))
        params, llf, failure = plain.params, plain.llf, plain.failure
    else:
        starts = []
        if start_params is not None:
            starts.append(
                layout.linear_params(fitting.check_params(layout, start_params, "start_params"))
            )
        if layout.components or layout.second:  # those can have several maxima
            starts.append(layout.to_linear @ estimate(sample.likelihood)[0].x[0])
        b, _, failure = path.minimize(problem, penalty, constants, starts, maxiter)
        b[(np.abs(b) < zero_tol) & (penalty.lasso > 0) & ~layout.natural] = 0
        params = np.exp(b, out=b.copy(), where=layout.natural)
        llf = float(sample.in_memory.loglikes(layout.coordinates(params)).sum())
    report = {"alpha": penalty.lasso + penalty.ridge, "L1_wt": float(l1_weight)}
    fit = Fit.without_search(sample, params, llf, "elastic_net")
    return replace(fit, cov_report=report, failure=failure)


def _constants(matrix: Floats) -> Floats:
    """Return the value of each constant column, and 0 for the others."""
    found = np.where(matrix[0] == matrix[-1], matrix[0], 0.0)
    for column in np.flatnonzero(found):
        found[column] *= np.all(matrix[:, column] == found[column])
    return found


class Unsupported(NotAvailableError, AttributeError):
    """An attribute that ordinary results have, and penalized ones lack."""


class RegularizedResults(Shown, saving.Saved):
    """Penalized estimates. They are biased toward 0 by design, so they have no errors or tests.

    The residuals, ``fittedvalues``, ``get_distribution`` and ``simulate`` are as usual.

    Attributes
    ----------
    params : Series or ndarray
        The estimates, in which the zeros of a lasso are exact.
    llf : float
        The log-likelihood at them, without the penalty.
    converged : bool
        Whether they are a minimum.
    """

    def __init__(self, plain: LifetimeResults) -> None:
        self._plain = plain
        self.params, self.llf, self.converged = plain.params, plain.llf, plain.converged

    def __getattr__(self, name: str) -> Any:
        if name in _AS_UNPENALIZED:
            return getattr(self._plain, name)
        if name.startswith("_") or name not in dir(self._plain):
            raise AttributeError(f"Penalized results have no attribute {name!r}.")
        raise Unsupported(
            f"{name} is not available for penalized estimates, which have no errors and no count "
            "of free parameters. Pass refit=True for ordinary results of the columns kept."
        )

    def predict(
        self, exog: Table | None = None, transform: bool = True, **keywords: Any
    ) -> Labelled:
        """Predict, as ordinary results do.

        Parameters
        ----------
        exog, transform, **keywords
            As in :meth:`LifetimeResults.predict`.

        Returns
        -------
        Series, DataFrame or ndarray
        """
        return self._plain.predict(exog, transform, **keywords)

    def evaluate(self, data: Table, **keywords: Any) -> Evaluation:
        """Measure how well the fit predicts rows that were held out of it.

        Parameters
        ----------
        data, **keywords
            As in :meth:`LifetimeResults.evaluate`.

        Returns
        -------
        Evaluation
        """
        return self._plain.evaluate(data, **keywords)

    def _heading(self) -> str:
        fit = self._plain._fit
        figures = f"Penalized fit of {self.model._heading()}: llf {self.llf:.2f}"
        return "\n".join(
            filter(None, [f"{figures}, L1_wt {fit.cov_report['L1_wt']:g}", fit.failure])
        )

    def _shown_table(self) -> pd.DataFrame:
        fit = self._plain._fit
        return pd.DataFrame(
            {"coef": fit.params, "penalty": fit.cov_report["alpha"]}, fit.layout.labels
        )

    def summary(self) -> Summary2:
        """Return the estimates, each with its penalty.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        summary = Summary2()
        summary.add_title(f"{type(self.model).__name__} Penalized Results")
        summary.add_df(self._shown_table(), float_format="%.5g")
        summary.add_text(f"{self._heading()}. For errors and tests, pass refit=True.")
        return summary

    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save the results, to be opened with ``bsd_statsmodels.load``.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Leave the rows out of the file.
        """
        fit = self._plain._without_rows() if remove_data else self._plain._fit
        files.write(RegularizedResults(self.model._from_sample(fit.sample)._wrap(fit)), fname)

    def _state(self, for_file: bool) -> saving.State:
        return self._plain._state(for_file) | {"kind": "penalized"}


saving.COLLECTIONS["penalized"] = lambda state, trusted: RegularizedResults(
    saving.rebuild(state | {"kind": "wrapper"}, trusted)
)
