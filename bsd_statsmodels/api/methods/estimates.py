"""Covariances, criteria, summaries and saving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModelResults

from ..._utils.alerts import NotAvailableError, check_choice
from ..._utils.arrays import Floats, quiet
from ...data.keywords import refuse_unknown
from ...diagnostics.count_checks import glm_figures
from ...fit import fitting
from ...fit.covariance import quadratic_form
from ...fit.record import Fit
from ...persistence import files
from ...postestimation.effects.scale_ratios import life_ratios
from ...postestimation.hypotheses import criteria
from ...postestimation.limits import inference
from .. import summaries
from ..escaping import Summary, Summary2
from ..refusals import checked_methods
from .attributes import Attributes


@checked_methods
class Estimates(Attributes):
    """Covariances, criteria, summaries and saving."""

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
        refuse_unknown(kwargs, ("start_params", "method", "maxiter"), "set_null_options")
        if llnull is None and self._fit.sample.stored is None:
            raise NotAvailableError("The null model cannot be fitted again without the data.")
        self._fit.llnull = llnull
        self._null_options = fitting.Options(**kwargs) if attach_results or kwargs else None
        self.__dict__.pop("res_null", None)

    def info_criteria(self, crit: str, dk_params: int = 0) -> float | tuple[float, float]:
        """Return an information criterion.

        Parameters
        ----------
        crit : {"aic", "bic", "aicc", "tic", "gbic"}
            As in statsmodels, "gbic" gives a pair: GBIC and GBIC_p.
        dk_params : int
            A correction to the number of parameters, for "aic", "bic" and "aicc".

        Returns
        -------
        float or tuple of float
            Lower is better.
        """
        crit = crit.lower()
        check_choice("crit", crit, (*criteria.NAMES, "tic", "gbic"))
        if crit in criteria.NAMES:
            return self._criterion(crit, dk_params)
        free = self._fit.free_directions()
        lengths = np.linalg.norm(free, axis=1, keepdims=True)
        lengths[lengths == 0] = 1
        ratio = np.linalg.pinv(free / lengths) @ (self.im_ratio @ free / lengths)
        if crit == "tic":
            return cast("float | tuple[float, float]", -2 * self.llf + 2 * np.trace(ratio))
        with quiet():
            gbic = self.bic - np.linalg.slogdet(ratio)[1]
        return gbic, gbic + np.trace(ratio)

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a pseudo R-squared, from the gain in log-likelihood over the null model.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, 1 - exp(2 (llnull - llf) / nobs); or McFadden's, 1 - llf / llnull.

        Returns
        -------
        float
            0 where the covariates add nothing. For counts, even a good model is far below 1.
        """
        if kind.lower().startswith("mcf"):
            return self.prsquared
        if not kind.lower().startswith("cox") and kind.lower() not in ("cs", "lr"):
            check_choice("kind", kind, ("cs", "mcf"))
        return float(-np.expm1(2 * (self.llnull - self.llf) / self.nobs))

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Floats:
        """Return the covariance of the estimates, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ cov @ other.T``; ``other`` defaults to ``r_matrix``.
        column : array_like, optional
            Give only these rows and columns.
        scale : float, optional
            A factor for the covariance.
        cov_p : array_like, optional
            A covariance in place of the fit's.

        Returns
        -------
        DataFrame or ndarray
            A parameter without an error makes NaN only of the combinations that involve it.
        """
        cov = np.array(self._fit.cov if cov_p is None else cov_p) * (1 if scale is None else scale)
        if r_matrix is None or column is not None:
            return cast(
                Floats,
                GenericLikelihoodModelResults.cov_params(self, r_matrix, column, None, cov, other),
            )
        fit, left = self._fit, np.asarray(r_matrix)
        right = left if other is None else np.asarray(other)
        if fit.edge is None or cov_p is not None:
            return quadratic_form(left, cov, right)
        # Coefficients that run off together still have differences.
        both = np.vstack([left, right])
        cov = fit.covariance_of(fit.layout.link_slopes(fit.params).transposed(both))
        cov[both[:, fit.on_bound].any(axis=1)] = cov[:, both[:, fit.on_bound].any(axis=1)] = np.nan
        count = len(np.atleast_2d(left))
        cov = cov[:count, count:].reshape(left.shape[:-1] + right.shape[:-1])
        return cov * (1 if scale is None else scale)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence limits, which allow for a small sample unless ``use_t`` is False.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limit of each parameter.
        """
        return self._limits(alpha)

    def life_ratios(self, alpha: float = 0.05, *, which: str | None = None) -> pd.DataFrame:
        """Return the factor by which one unit of each covariate multiplies the scale.

        While the shape stays the same, every quantile of T is multiplied by it too. The
        intercept's line is the scale itself, where all covariates are 0.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        which : {"scale"}, optional
            Says that ratios of scales are what you mean. Without it a covariate that also moves
            the shape or a share has NaN, since each quantile then moves by another factor.

        Returns
        -------
        DataFrame
            ``ratio``, ``ci_lower``, ``ci_upper``, and the ``pvalue`` against a ratio of 1.
        """
        check_choice("which", which or "scale", ("scale",))
        columns = np.column_stack([self.params, self._limits(alpha), self.pvalues])
        titles = ["ratio", "ci_lower", "ci_upper", "pvalue"]
        table = pd.DataFrame(columns, self.model.exog_names, titles)[self._fit.layout.scale.part]
        return life_ratios(self._fit, table.copy(), which is not None)

    @property
    def default_model_infos(self) -> dict[str, Callable[[Attributes], str]]:
        """The lines that statsmodels' ``summary_col`` puts under the estimates."""
        lines = {
            "N": lambda res: f"{res.nobs:.10g}",
            "Log-Likelihood": lambda res: f"{res.llf:.2f}",
        }
        return (
            lines if self._fit.sample.is_survey else lines | {"AIC": lambda res: f"{res.aic:.2f}"}
        )

    def _under_the_table(self) -> list[str]:
        notes = summaries.notes(self._fit) + summaries.about_limits(self._fit)
        return notes + summaries.how_to_read(self._fit.sample)

    def _table(self, xname: list[str] | None, alpha: float) -> pd.DataFrame:
        if xname is not None and len(xname) != len(self.params):
            raise ValueError(f"xname needs {len(self.params)} names, one for each parameter.")
        parts = [self.params, self.bse, self.tvalues, self.pvalues, self._limits(alpha)]
        letter = "t" if self.use_t else "z"
        titles = [
            "Coef.",
            "Std.Err.",
            letter,
            f"P>|{letter}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        names = self.model.exog_names if xname is None else xname
        return summaries.with_absent_share(
            self._fit, pd.DataFrame(np.column_stack(parts), names, titles)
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

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        table = self._table(xname, alpha)
        left, right = summaries.facts(self, self._fit, yname)
        title = title or f"{type(self.model).__name__} Regression Results"
        shown = table.rename(columns={"Coef.": "coef"})
        return summaries.coefficient_summary(
            title,
            left,
            right,
            shown,
            alpha,
            table.columns[2],
            self._under_the_table(),
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """Summarize the fit in tables that are DataFrames.

        Parameters
        ----------
        yname, xname, title : optional
            Names in place of the response's, the parameters' and the title.
        alpha : float
            One minus the confidence.
        float_format : str
            The format of the numbers.

        Returns
        -------
        Summary
            statsmodels' second kind, whose ``tables`` are DataFrames.
        """
        out = Summary2()
        left, right = summaries.facts(self, self._fit, yname)
        out.add_dict(dict(left + right), align="l")
        out.add_df(self._table(xname, alpha), float_format=float_format)
        out.add_title(title=title, results=self)
        for note in self._under_the_table():
            out.add_text(note)
        return out

    def _without_rows(self) -> Fit:
        # The summary needs these, and they need the rows.
        glm_figures(self._fit)
        inference.of_parameters(self._fit)
        sample = self._fit.sample.without_rows()
        return replace(self._fit, llnull=self.llnull, sample=sample, clusters=None)

    def remove_data(self) -> None:
        """Drop every row of data. The summary, tests and predictions for new rows still work.

        These results get a model of their own, so other fits of the same model keep their data.
        """
        self._fit = self._without_rows()
        self._use_model(self.model._from_sample(self._fit.sample))
        self.__dict__.pop("res_null", None)

    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save the results, to be opened by ``load`` in this or any later release.

        Parameters
        ----------
        fname : str, path or file
            Where to write. If saving fails, an existing file is left whole.
        remove_data : bool
            Leave the rows out of the file. These results keep them.
        """
        fit = self._without_rows() if remove_data else self._fit
        files.write(self.model._from_sample(fit.sample)._wrap(fit), fname)
