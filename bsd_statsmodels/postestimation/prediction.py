"""Predictions and their delta-method intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from .._utils.alerts import NotAvailableError, check_choice, check_fraction
from .._utils.arrays import Floats, Numbers, along, quiet
from .._utils.compat import PredictionBase
from .._utils.docs import documented
from ..data.new_rows import NewRows
from ..distribution.scipy_face import FloorDistribution, FrozenFloor, LateFloorDistribution, bsd
from ..fit.record import Fit
from ..likelihood.layout import Layout
from . import derivatives
from .prediction_profile import PredictionProfile
from .quantities import Quantity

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


class Linearized(NamedTuple):
    """Predictions, with what the delta method needs of them."""

    #: ``value`` is ``floor`` plus the inverse of ``link``; for a quantile, its whole part.
    value: Floats
    link: Floats
    floor: Numbers
    #: For each column of the table, the link's gradient in the linear params: a line a row.
    gradients: Iterator[Floats]


def linearize(fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None) -> Linearized:
    """Differentiate the prediction of each row, or their average under ``weights``."""
    if weights is not None and quantity.which == "quantile":
        raise ValueError("average=True is not available for quantiles, which do not average.")
    if weights is not None and not new.complete.all():
        raise ValueError("Some new rows miss a value, so they have no average. Drop them.")
    law, scale = quantity.spread(fit.law(new.rows)), quantity.scale
    kernel, ages, floor = fit.layout.kernel, new.rows.ages, quantity.floor(law)
    linear = fit.layout.linear_predictors(fit.params, new.rows)
    with quiet():
        value, link = quantity.value(law), quantity.link(law)
        slopes = derivatives.slopes(
            fit, lambda at: quantity.link(quantity.spread(kernel.law(at, ages))), linear
        )
        # What concerns only the time before entry is certain, and has no error.
        certain = np.isinf(link) & (scale == "logit" or quantity.which == "restricted_mean")
        slopes = [np.where(certain, 0.0, slope) for slope in slopes]
        if weights is None:
            value = np.where(along(new.complete, value), value, np.nan)
        else:
            share = along(weights / weights.sum(), value) * rate(scale, link)
            value, floor = np.atleast_1d(weights @ value / weights.sum()), 0.0
            link = _LINKS[scale](value)
            slopes = [s * share / np.where(np.isinf(link), 1, rate(scale, link)) for s in slopes]

    def gradients() -> Iterator[Floats]:
        table = [slope.reshape(len(new.rows), -1) for slope in slopes]
        for column in range(table[0].shape[1]):
            gradient = fit.layout.row_gradients([part[:, column] for part in table], new.rows)
            yield gradient if weights is None else gradient.sum(axis=0, keepdims=True)

    return Linearized(value, link, floor, gradients())


def standard_errors(fit: Fit, gradients: Iterable[Floats], value: Floats) -> Floats:
    """Return the delta method's error of each entry of ``value``, from its columns' gradients."""
    cov = fit.linear_cov()
    lost, known, variances = np.isnan(np.diag(cov)), np.nan_to_num(cov), []
    with quiet():
        for gradient in gradients:
            variance = np.sum((gradient @ known) * gradient, axis=1)
            variances.append(np.where(gradient[:, lost].any(axis=1), np.nan, variance))
        errors = np.sqrt(np.transpose(variances)).reshape(value.shape)
    return np.where(np.isnan(value), np.nan, errors)


def line_labels(new: NewRows, quantity: Quantity, averaged: bool) -> Any:
    """Return a label for each prediction, in the order of the flattened table."""
    if averaged or quantity.columns is None:
        return quantity.columns if averaged else new.index
    rows = pd.RangeIndex(len(new.rows)) if new.index is None else new.index.to_flat_index()
    names = [rows.name, "q" if quantity.which == "quantile" else "y"]
    return pd.MultiIndex.from_product([rows, pd.Index(quantity.columns)], names=names)


def intervals(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None, df: float | None
) -> PredictionResults:
    """Return predictions with errors: of each row, or of their average under ``weights``."""
    value, link, floor, gradients = linearize(fit, new, quantity, weights)
    error, whole = standard_errors(fit, gradients, value), quantity.which == "quantile"
    labels, ceiling = line_labels(new, quantity, weights is not None), quantity.ceiling
    if weights is not None and quantity.columns is None and np.ndim(ceiling):
        ceiling = float(np.average(ceiling, weights=weights))
    results = PredictionResults(
        value, link, error, quantity.scale, floor, whole, df, labels, ceiling
    )
    if weights is None:
        results._profile = PredictionProfile(fit, new.rows, quantity)
    return results


def rate(scale: str, link: Floats) -> Floats:
    """Return the derivative of a prediction in its link."""
    if scale == "logit":
        return special.expit(link) * special.expit(-link)
    return np.exp(link) if scale == "log" else np.ones_like(link)


class PredictionResults(PredictionBase):
    """Predictions with standard errors and confidence intervals.

    Wald intervals are symmetric on the log scale for means, variances, scales and T's
    quantiles, and on the logit scale for probabilities, so they stay in range.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their delta-method standard errors.
    """

    # Defaults, for pickles that hold none.
    _ceiling: Numbers = np.inf
    _profile: PredictionProfile | None = None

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
        ceiling: Numbers = np.inf,
    ) -> None:
        with quiet():
            variance = (error * rate(scale, link)) ** 2
        super().__init__(value, variance, df=df, dist="t" if df else "norm", row_labels=labels)
        self._parts, self._ceiling = (link, error, scale, floor, whole), ceiling

    def __getstate__(self) -> dict[str, Any]:
        # The profile holds the rows of data, which a saved prediction must not give away.
        return {name: value for name, value in vars(self).items() if name != "_profile"}

    @documented
    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "both",
        *,
        progress: bool = True,
    ) -> Floats:
        """Return confidence limits.

        Parameters
        ----------
        {alpha}
        {limits}
        {progress}

        Returns
        -------
        ndarray
            The lower and the upper limit, along a last axis. An open side, or a limit that
            the likelihood never reaches, is the end of the prediction's range.
        """
        check_fraction("alpha", alpha)
        check_choice("method", method, ("wald", "profile"))
        check_choice("side", side, ("both", "lower", "upper"))
        tail = alpha / 2 if side == "both" else alpha
        if tail >= 0.5:
            raise ValueError(
                f"A one-sided alpha must be below 0.5. For 95%, use 0.05, not {alpha}."
            )
        link, _, scale, floor, whole = self._parts
        lower = -np.inf if side == "upper" else self._link_limit(-1, tail, method, progress)
        upper = np.inf if side == "lower" else self._link_limit(1, tail, method, progress)
        with quiet():
            low, high = (
                floor + _INVERSES[scale](np.full_like(link, end)) for end in (lower, upper)
            )
        high = np.minimum(high, self._ceiling)
        if whole:
            low, high = (np.maximum(np.ceil(end) - 1, floor) for end in (low, high))
        return np.stack([np.minimum(low, self.predicted), np.maximum(high, self.predicted)], -1)

    def _link_limit(self, side: int, tail: float, method: str, progress: bool) -> Floats:
        link, error, *_ = self._parts
        if method == "wald":
            with quiet():
                return cast(Floats, link + side * self.dist.isf(tail, *self.dist_args) * error)
        if self._profile is None:
            raise NotAvailableError(
                "method='profile' is not available for averages, contrasts or copied and saved "
                "predictions. Use method='wald', or call get_prediction on the results."
            )
        known = np.where(np.isnan(self.predicted), np.nan, link)
        return self._profile.limits(known, side, float(-special.ndtri(tail)), progress)

    @documented
    def summary_frame(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "both",
        *,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the predictions with their errors and limits.

        Parameters
        ----------
        {alpha}
        {limits}
        {progress}

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, one line a prediction.
        """
        limits = self.conf_int(alpha, method, side, progress=progress).reshape(-1, 2)
        table = np.column_stack([self.predicted.ravel(), self.se.ravel(), limits])
        return pd.DataFrame(table, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
