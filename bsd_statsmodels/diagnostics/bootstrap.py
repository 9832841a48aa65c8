"""The estimates that a bootstrap hands out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from scipy import stats

from .._utils.alerts import check_fraction
from .._utils.arrays import Floats, quiet
from .._utils.display import Shown
from ..data.alignment import Labelled, labelled
from ..fit.clusters import Pieces
from ..fit.record import Fit
from ..fit.replicates import Batch

# A replicate without any error has this t.
_LARGEST_T = 500.0


@dataclass(repr=False)
class Bootstrap(Shown):
    """Bootstrap estimates. It unpacks, as statsmodels' does, to ``mean, std, params``.

    Attributes
    ----------
    params : DataFrame or ndarray
        The estimates from each replicate that has a maximum.
    nrep, n_failed : int
        The replicates drawn, and those left out for having none.
    kind : str
        "rows" or "parametric".
    design : str or None
        How simulated lives were observed, as read from the data.
    """

    params: Labelled
    nrep: int
    n_failed: int
    kind: str
    design: str | None = None
    _df_of_clusters: int | None = None
    #: The limit that each replicate's t gives, if the limits are studentized.
    _by_t: Floats | None = None

    @property
    def mean(self) -> Labelled:
        """The mean of the estimates."""
        return cast("Labelled", self.params.mean(axis=0))

    @property
    def bse(self) -> Labelled:
        """Their standard deviation: the bootstrap standard errors."""
        return cast("Labelled", self.params.std(axis=0, ddof=1))

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Return studentized limits for resampled rows, and percentile limits for simulated ones.

        With strata they are percentile limits too, widened as t widens the normal's.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limit of each parameter.
        """
        check_fraction("alpha", alpha)
        tail = alpha / 2
        if self._df_of_clusters:
            tail = float(stats.norm.cdf(stats.t.ppf(tail, self._df_of_clusters)))
        values = self.params if self._by_t is None else self._by_t
        limits = np.quantile(values, [tail, 1 - tail], axis=0, method="weibull")
        return labelled(limits.T, getattr(self.params, "columns", None))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates' mean, error and limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence.

        Returns
        -------
        DataFrame
            ``mean``, ``bse``, ``ci_lower`` and ``ci_upper``, one line a parameter.
        """
        table = np.column_stack([self.mean, self.bse, self.conf_int(alpha)])
        names = getattr(self.params, "columns", None)
        return pd.DataFrame(table, names, ["mean", "bse", "ci_lower", "ci_upper"])

    def __getitem__(self, position: int) -> Labelled:
        return (self.mean, self.bse, self.params)[position]

    def __iter__(self) -> Iterator[Labelled]:
        return iter((self.mean, self.bse, self.params))

    def _heading(self) -> str:
        return f"Bootstrap ({self.kind}): {self.nrep} replicates, {self.n_failed} failed"

    def _shown_table(self) -> pd.DataFrame:
        return self.summary_frame()


def limits_by_t(fit: Fit, batch: Batch) -> Floats:
    """Return the limit that each replicate with a maximum gives, in the bootstrap-t.

    On the scale of the linear params, it is estimate - error * t, where t is the replicate's
    distance from the estimate in its own errors. What can be on a bound keeps its own estimates.
    """
    layout, found, rows = fit.layout, batch.found[batch.has_maximum], batch.rows
    pieces, times = None, np.ones((len(found.x), 1))
    if fit.is_robust:
        pieces = Pieces.of(fit.sample, fit.clusters)
        drawn = rows.counts if rows.repeats is None else rows.repeats * rows.counts
        times = drawn[batch.has_maximum][:, pieces.rows] / fit.sample.rows.counts[pieces.rows]

    def errors(x: Floats, hessian: Floats, counted: Floats) -> Floats:
        axes = fit.held.free_axes(layout.on_bounds(x))
        lines = layout.to_linear @ axes
        cov = lines @ np.linalg.pinv(axes.T @ -hessian @ axes, hermitian=True) @ lines.T
        if pieces is None:
            return np.sqrt(cov.diagonal())
        return np.sqrt(counted * pieces.copies @ (pieces.scores(x) @ cov) ** 2)

    with quiet():
        own = np.reshape(list(map(errors, found.x, found.hessian, times)), found.x.shape)
        error = errors(fit.x, fit.sample.likelihood.at(fit.x).hessian, np.ones(1))
        estimate = layout.to_linear @ fit.x
        t = np.clip((found.x @ layout.to_linear.T - estimate) / own, -_LARGEST_T, _LARGEST_T)
        linear = estimate - error * np.nan_to_num(t)
        limits = layout.unlinked(np.minimum(linear, np.where(layout.natural, _LARGEST_T, np.inf)))
    # The first shape has no bound of its own, but a share of 0 takes its coefficients with it.
    has_bound = layout.single & (np.arange(layout.size) != layout.shape.place)
    keeps = has_bound | layout.fixed | layout.on_bounds(np.vstack([fit.x, found.x])).any(axis=0)
    return np.where(keeps, batch.params[batch.has_maximum], limits)
