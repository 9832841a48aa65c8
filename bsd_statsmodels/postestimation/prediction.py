"""Predictions and their delta-method intervals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Numbers, along, quiet
from ..data.new_rows import NewRows
from ..distribution.scipy_face import FloorDistribution, FrozenFloor, LateFloorDistribution, bsd
from ..distribution.share_face import ShareDistribution
from ..distribution.shares import ShareLaw
from ..fit.record import Fit
from ..likelihood.layout import Layout
from . import derivatives
from .links import LINKS, rate
from .new_unit import NewUnits
from .prediction_profile import PredictionProfile
from .prediction_results import PredictionResults
from .quantile_band import QuantileBand
from .quantities import Quantity, is_main
from .targets import AverageTargets, RowTargets


def predict(layout: Layout, params: Floats, new: NewRows, quantity: Quantity) -> Floats:
    """Return the predictions as an array."""
    if not np.isfinite(params).all() or np.any(params[layout.natural] <= 0):
        raise ValueError("params must be finite, with the shapes above 0.")
    values = quantity.value(quantity.spread(layout.law(params, new.rows)))
    return values if new.complete.all() else np.where(along(new.complete, values), values, np.nan)


def distribution(layout: Layout, params: Floats, new: NewRows, part: str) -> FrozenFloor:
    """Return the distribution of new rows; an incomplete row has a scale of NaN."""
    law = layout.law(params, new.rows)
    parameters = (*law.shapes, np.where(new.complete, law.scale, np.nan))
    if not is_main(part) and isinstance(law, ShareLaw):
        dist = ShareDistribution(law.family, law.share)
        return dist.freeze(law.logit, *parameters, np.asarray(law.entry))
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
    kernel, ages, floor = fit.layout.kernel, new.rows.ages, quantity.floor(law.entry)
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
            link = LINKS[scale](value)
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
    if quantity.which == "share" and fit.layout.lacks_share(fit.x):
        error = error * np.nan  # like the share's coefficients, which are on their bound
    labels, ceiling = line_labels(new, quantity, weights is not None), quantity.ceiling
    if weights is not None and quantity.columns is None and np.ndim(ceiling):
        ceiling = float(np.average(ceiling, weights=weights))
    results = PredictionResults(
        value, link, error, quantity.scale, floor, whole, df, labels, ceiling
    )
    if whole:
        results._quantile_failures = fit.sample.tally.failures
    if whole and fit.layout.share is not None and not quantity.main:
        results._band = QuantileBand.of(fit, new.rows, quantity, value)
        results._as_without_share = fit.is_plain
    median = whole and quantity.columns is None and quantity.points == 0.5
    if weights is None and (quantity.which == "mean" or median):
        results._new_units = NewUnits(fit, new.rows, quantity.main)
    results._profile = PredictionProfile(fit, targets(fit, new, quantity, weights))
    return results


def targets(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None
) -> RowTargets | AverageTargets:
    """Return the predictions, or their average under ``weights``, in the form to be profiled."""
    each = RowTargets(fit.layout, new.rows, quantity)
    return each if weights is None else AverageTargets(each, weights)
