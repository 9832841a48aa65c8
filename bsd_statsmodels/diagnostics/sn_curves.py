"""Quantiles of life along a covariate, and S-N curves, which go down to any fatigue limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._utils.alerts import check_fraction
from .._utils.arrays import Floats, quiet
from ..data.new_rows import NewRows, new_rows
from ..fit.record import Fit
from ..postestimation.predictions import delta_method, typical
from ..postestimation.predictions.delta_method import predict
from ..postestimation.predictions.quantities import Quantity
from ..postestimation.predictions.typical import covariate, makes_levels, typical_rows

# The points of a curve. Toward a limit, they come to this fraction of the way from the top.
_POINTS, _NEAREST = 70, 1e-4


class Line(NamedTuple):
    """A line through an S-N plot."""

    life: Floats
    stress: Floats


class SNCurves(NamedTuple):
    """A curve for each probability, the two edges of the first one's band, and any limit."""

    quantiles: dict[float, Line]
    band: tuple[Line, Line]
    limit: float
    limit_scatters: bool


def sn_curves(
    fit: Fit, tested: pd.Series, q: ArrayLike, at: Mapping[str, object] | None, alpha: float
) -> SNCurves:
    """Return the lines of ``results.plot_sn``, given the stresses that were ``tested``."""
    check_fraction("alpha", alpha)
    levels = np.unique(np.asarray(q, dtype=float))
    for level in levels:
        check_fraction("q", level)
    curves = [_QuantileOfLife(fit, tested, level, at) for level in levels.tolist()]
    band = curves[0].band_of_strength(alpha) if curves[0].limit else curves[0].band_of_life(alpha)
    median, tenth = (_QuantileOfLife(fit, tested, level, at).limit for level in (0.5, 0.1))
    return SNCurves({curve.q: curve.edge() for curve in curves}, band, median, tenth < median)


@dataclass(frozen=True)
class _QuantileOfLife:
    """One quantile of life along the stress."""

    fit: Fit
    tested: pd.Series
    q: float
    at: Mapping[str, object] | None

    @property
    def limit(self) -> float:
        """The stress toward which the curve flattens, or 0."""
        threshold = self.fit.layout.threshold(self.tested.name, self.q)
        return 0.0 if threshold is None else threshold.at(self.fit.x)

    @property
    def stresses(self) -> Floats:
        low, high = float(self.tested.min()), float(self.tested.max())
        if self.limit:
            # Even steps suit a steep curve, and the log of the excess one that bends sharply.
            fractions = np.geomspace(_NEAREST, 1, _POINTS) + np.linspace(0, 1, _POINTS)
            return np.asarray(self.limit + abs(high - self.limit) * fractions / 2)
        if typical.makes_levels(self.fit.sample, self.tested):
            return np.unique(self.tested.to_numpy(float))
        return np.geomspace(low, high, _POINTS) if low > 0 else np.linspace(low, high, _POINTS)

    def _request(self) -> tuple[NewRows, Quantity]:
        sample, stresses = self.fit.sample, pd.Series(self.stresses, name=self.tested.name)
        frame, given = typical.typical_rows(sample, stresses, self.at)
        new = new_rows(sample, frame, True, given)
        return new, Quantity.read("quantile", self.q, None, new, sample)

    def edge(self) -> Line:
        """Return the curve itself."""
        lives = delta_method.predict(self.fit.sample, self.fit.params, *self._request())
        return Line(lives, self.stresses)

    def band_of_life(self, alpha: float) -> tuple[Line, Line]:
        """Return Wald's limits of the life at each stress."""
        lives = delta_method.intervals(self.fit, *self._request(), None, None)
        lower, upper = lives.conf_int(alpha, "wald", progress=False).T
        return Line(lower, self.stresses), Line(upper, self.stresses)

    def band_of_strength(self, alpha: float) -> tuple[Line, Line]:
        """Return Wald's limits of the stress for each life. Near a limit, the life's fail."""
        life = delta_method.linearize(self.fit, *self._request(), None)
        error = delta_method.standard_errors(self.fit, life.gradients(), life.value)
        stresses, excess = self.stresses, self.stresses - self.limit
        with quiet():
            slope = np.gradient(life.link, np.log(excess), edge_order=2) / excess
            reach = stats.norm.isf(alpha / 2) * error / np.abs(slope)
        return Line(life.value, stresses - reach), Line(life.value, stresses + reach)


# Quantiles of life along one covariate, with the others held at typical values.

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
