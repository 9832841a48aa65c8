"""Quantiles of life along one covariate, with the others held at typical values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.new_rows import new_rows
from ..fit.record import Fit
from ..postestimation.predictions.delta_method import predict
from ..postestimation.predictions.quantities import Quantity
from ..postestimation.predictions.typical import covariate, makes_levels, typical_rows

_CURVE_POINTS = 200


def quantile_curves(
    fit: Fit, column: str | int, q: ArrayLike, at: Mapping[str, object] | None
) -> pd.DataFrame:
    """Compute ``results.get_quantile_curves``."""
    sample = fit.sample
    values = covariate(sample, column)[sample.rows.counts > 0].dropna()
    if makes_levels(sample, values):
        grid = np.asarray(values.drop_duplicates().sort_values())
    else:
        grid = np.linspace(values.min(), values.max(), _CURVE_POINTS)
    frame, given = typical_rows(sample, pd.Series(grid, name=values.name), at)
    new = new_rows(sample, frame, True, given)
    quantity = Quantity.read("quantile", tuple(np.atleast_1d(q)), None, new, sample)
    table = predict(fit.sample, fit.params, new, quantity)
    return pd.DataFrame(table, pd.Index(grid, name=values.name), quantity.columns)
