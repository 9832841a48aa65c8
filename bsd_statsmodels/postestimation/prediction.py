"""Predictions and their delta-method intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._utils.alerts import check_fraction
from .._utils.arrays import Floats, Numbers, along, quiet
from .._utils.compat import PredictionBase
from .._utils.docs import documented
from ..data.new_rows import NewRows
from ..distribution.scipy_face import FloorDistribution, FrozenFloor, LateFloorDistribution, bsd
from ..fit.covariance import quadratic_form
from ..fit.record import Fit
from ..likelihood.layout import Layout
from . import derivatives
from .quantities import PROBABILITIES, Quantity

_Link = Callable[[Floats], Floats]
_LINKS: dict[str, _Link] = {"logit": special.logit, "log": np.log, "identity": np.asarray}
_INVERSES: dict[str, _Link] = {"logit": special.expit, "log": np.exp, "identity": np.asarray}


def predict(layout: Layout, params: Floats, new: NewRows, quantity: Quantity) -> Floats:
    """Return the predictions as an array."""
    if not np.isfinite(params).all() or np.any(params[layout.natural] <= 0):
        raise ValueError("params must be finite, with the shapes above 0.")
    values = quantity.value(quantity.spread(layout.law(params, new.rows)))
    return values if new.complete.all() else np.where(along(new.complete, values), values, np.nan)


def distribution(layout: Layout, params: Floats, new: NewRows) -> FrozenFloor:
    """Return the distribution of new rows; an incomplete row has a scale of NaN."""
    law = layout.law(params, new.rows)
    parameters = (*law.shapes, np.where(new.complete, law.scale, np.nan))
    if new.rows.entry is not None:
        return LateFloorDistribution(law.family).freeze(*parameters, new.rows.entry)
    same = type(law.family) is type(bsd.family)
    return (bsd if same else FloorDistribution(law.family)).freeze(*parameters)


def intervals(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None, df: float | None
) -> PredictionResults:
    """Return predictions with errors: of each row, or of their average under ``weights``."""
    law, which = quantity.spread(fit.law(new.rows)), quantity.which
    if weights is not None and which == "quantile":
        raise ValueError("average=True is not available for quantiles, which do not average.")
    floor = law.entry if which in ("mean", "quantile") else 0.0
    scale = "logit" if which in PROBABILITIES else "identity" if which == "linear" else "log"
    cov, kernel, ages = fit.linear_cov(), fit.layout.kernel, new.rows.ages
    linear = fit.layout.linear_predictors(fit.params, new.rows)
    with quiet():
        value, link = quantity.value(law), quantity.link(law)
        factors = derivatives.slopes(
            fit, lambda at: quantity.link(quantity.spread(kernel.law(at, ages))), linear
        )
        # A probability of exactly 0 or 1, as before entry, has no error.
        factors = [np.where(np.isinf(link) & (scale == "logit"), 0.0, f) for f in factors]
        if weights is not None:
            if not new.complete.all():
                raise ValueError("Some new rows miss a value, so they have no average. Drop them.")
            share = along(weights / weights.sum(), value) * _rate(scale, link)
            value, floor = np.atleast_1d(weights @ value / weights.sum()), 0.0
            link = _LINKS[scale](value)
            factors = [f * share / np.where(np.isinf(link), 1, _rate(scale, link)) for f in factors]
        table = [f.reshape(len(new.rows), -1) for f in factors]
        variance = []
        for column in range(table[0].shape[1]):
            gradient = fit.layout.row_gradients([f[:, column] for f in table], new.rows)
            if weights is not None:
                variance.append(quadratic_form(gradient.sum(axis=0), cov))
                continue
            lost = np.isnan(np.diag(cov))
            own = np.sum((gradient @ np.nan_to_num(cov)) * gradient, axis=1)
            variance.append(np.where(gradient[:, lost].any(axis=1), np.nan, own))
        error = np.sqrt(np.transpose(variance)).reshape(value.shape)

    labels: Any = new.index
    if weights is None:
        value, error = (np.where(along(new.complete, a), a, np.nan) for a in (value, error))
        if value.ndim > 1:
            rows = pd.RangeIndex(len(value)) if labels is None else labels.to_flat_index()
            names = [rows.name, "q" if which == "quantile" else "y"]
            labels = pd.MultiIndex.from_product(
                [rows, pd.Index(np.asarray(quantity.columns))], names=names
            )
    else:
        labels = quantity.columns
    return PredictionResults(value, link, error, scale, floor, which == "quantile", df, labels)


def _rate(scale: str, link: Floats) -> Floats:
    """Return the derivative of a prediction in its link."""
    if scale == "logit":
        return special.expit(link) * special.expit(-link)
    return np.exp(link) if scale == "log" else np.ones_like(link)


class PredictionResults(PredictionBase):
    """Predictions with standard errors and confidence intervals.

    Intervals are symmetric on the log scale for means, variances, scales and T's quantiles,
    and on the logit scale for probabilities, so they stay in range.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their delta-method standard errors.
    """

    def __init__(
        self,
        value: Floats,
        link: Floats,
        error: Floats,
        scale: str,
        floor: Numbers,
        whole: bool,
        df: float | None,
        labels: Any,
    ) -> None:
        with quiet():
            variance = (error * _rate(scale, link)) ** 2
        super().__init__(value, variance, df=df, dist="t" if df else "norm", row_labels=labels)
        self._parts = (link, error, scale, floor, whole)

    @documented
    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence limits.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        ndarray
            The lower and the upper limit, along a last axis.
        """
        check_fraction("alpha", alpha)
        link, error, scale, floor, whole = self._parts
        reach = self.dist.isf(alpha / 2, *self.dist_args) * error
        back = _INVERSES[scale]
        with quiet():
            low, high = floor + back(link - reach), floor + back(link + reach)
        if whole:
            low, high = (np.maximum(np.ceil(end) - 1, floor) for end in (low, high))
        return np.stack([np.minimum(low, self.predicted), np.maximum(high, self.predicted)], -1)

    @documented
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with their errors and limits.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, one line a prediction.
        """
        limits = self.conf_int(alpha).reshape(-1, 2)
        table = np.column_stack([self.predicted.ravel(), self.se.ravel(), limits])
        return pd.DataFrame(table, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
