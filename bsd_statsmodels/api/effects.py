"""Marginal effects as users get them."""

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, quiet
from .._utils.display import Shown
from ..postestimation.limits.pivots import Pivots
from .escaping import Summary
from .summaries import coefficient_summary

_TITLES = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects(Shown):
    """Marginal effects, with the attributes of statsmodels' ``DiscreteMargins``.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov : ndarray
        The effects, their standard errors and their covariance. With ``at="all"`` there is a
        row of effects for each row of data, and no errors.
    """

    # Defaults, for pickles that hold none.
    _df: float | None = None
    _allowed: Pivots | None = None

    def __init__(
        self,
        effects: Floats,
        cov: Floats | None,
        names: list[str],
        options: dict[str, str],
        titles: dict[str, str],
        pivots: Pivots | None,
    ) -> None:
        self.margeff, self.margeff_options = effects, options
        self._cov, self._names, self._titles, self._allowed = cov, names, titles, pivots

    @property
    def _pivots(self) -> Pivots:
        return self._allowed or Pivots(self.margeff, self.margeff_se, self._df or np.inf)

    def _heading(self) -> str:
        return f"Marginal effects on {self._titles['response']}, at={self.margeff_options['at']!r}"

    def _shown_table(self) -> pd.DataFrame:
        if self._cov is None:
            return pd.DataFrame(self.margeff, columns=self._names)
        return self.summary_frame()

    @property
    def margeff_cov(self) -> Floats:
        if self._cov is None:
            raise ValueError("at='all' gives effects without errors. Use at='overall' or 'mean'.")
        return self._cov

    @property
    def margeff_se(self) -> Floats:
        return np.sqrt(np.diag(self.margeff_cov))

    @property
    def tvalues(self) -> Floats:
        """The effects over their standard errors; NaN for one that the model makes 0."""
        with quiet():
            return self.margeff / self.margeff_se

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values, which agree with ``conf_int``."""
        return self._pivots.pvalues()

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        ndarray
            The lower and the upper limit of each effect.
        """
        return self._pivots.interval(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects as a frame, under statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        DataFrame
            One line an effect.
        """
        table = [self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        titles = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        titles.insert(0, _TITLES[self.margeff_options["method"]])
        return pd.DataFrame(np.column_stack([self.margeff, *table]), self._names, titles)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the effects as a printable summary.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        Summary
            As from the results' ``summary``.
        """
        facts = [
            ("Dep. Variable:", self._titles["response"]),
            ("Method:", self.margeff_options["method"]),
            ("At:", self.margeff_options["at"]),
        ]
        title = f"{self._titles['model']} Marginal Effects"
        letter = "z" if np.all(np.isinf(self._pivots.df)) else "t"
        return coefficient_summary(title, facts, [], self.summary_frame(alpha), alpha, letter, [])
