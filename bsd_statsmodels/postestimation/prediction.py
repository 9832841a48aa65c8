"""Predictions and their delta-method intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_choice, check_fraction, warn
from .._utils.arrays import Array, log1mexp, quiet
from .._utils.compat import PredictionBase
from .._utils.limits import MAX_RESPONSE, check_table
from ..data import columns
from ..data.new_rows import NewRows, along
from ..data.sample import Sample
from ..distribution import moments
from ..distribution.law import Law
from ..fit.covariance import quadratic_form
from ..fit.fitting import Fit, law_of
from ..likelihood.observations import Observations

WHICH = ("mean", "median", "var", "scale", "linear", "quantile", "prob", "sf", "hazard")
_PROBABILITIES = ("prob", "sf", "hazard")


@dataclass(frozen=True)
class Quantity:
    """What to predict. ``points`` are probabilities or responses, for a table of them."""

    which: str
    points: Array = None
    #: The labels of a table's columns; ``None`` for one prediction a row.
    columns: Any = None

    @classmethod
    def read(cls, which: str, q: Any, y_values: Any, new: NewRows, largest: float) -> Quantity:
        """Check the caller's choice. A row that misses its own y is marked as incomplete."""
        check_choice("which", which, WHICH)
        if (q is None) == (which == "quantile"):
            raise ValueError("q= goes with which='quantile', and that needs it, as in q=0.1.")
        if y_values is not None and which not in _PROBABILITIES:
            raise ValueError(f"y_values= goes with which='prob', 'sf' or 'hazard', not {which!r}.")
        if isinstance(y_values, str):
            own = columns.numbers(new.column(y_values, "y_values"), y_values, new.index)
            new.complete = new.complete & ~np.isnan(own)
            return cls(which, _whole_responses(np.where(np.isnan(own), 0, own), which))
        if which in _PROBABILITIES and y_values is None:
            y_values = range(int(largest) + 1)
        given: Any = 0.5 if which == "median" else q if y_values is None else y_values
        if given is None:
            return cls(which)
        if new.is_column(given):
            _warn_of_square_table("q" if y_values is None else "y_values", len(given))
        count = len(given) if isinstance(given, range) else np.size(given)
        remedy = "Ask for fewer y_values, or fewer rows."
        check_table(len(new.rows), count, f"which={which!r}", remedy)
        if np.ndim(given) > 1:
            raise ValueError("q and y_values take a number or a list, the same for every row.")
        name = "q" if y_values is None else "y_values"
        labels = columns.numbers(np.ravel(given), name, None).reshape(np.shape(given))
        if y_values is None:
            for level in labels.ravel():
                check_fraction("q", level)
            return cls("quantile", labels, labels if labels.ndim else None)
        points = _whole_responses(labels, which)
        if np.isfinite(points).all() and np.allclose(points, labels, rtol=0, atol=1e-6):
            labels = points.astype(np.int64)
        return cls(which, points, labels if labels.ndim else None)

    def spread(self, law: Law) -> Law:
        """Return the law, ready to broadcast against ``points``."""
        return law if self.columns is None else law.column()

    def value(self, law: Law) -> Array:
        """Return the prediction."""
        if self.which == "quantile":
            return law.ppf(self.points)
        if self.which in _PROBABILITIES:
            return np.exp(self._log_probability(law))
        simple = {"scale": law.scale, "linear": law.log_scale}
        if self.which in simple:
            return np.array(simple[self.which])
        return moments.mean(law) if self.which == "mean" else moments.variance(law)

    def link(self, law: Law) -> Array:
        """Return the prediction on a scale without limits; for a quantile, T's."""
        if self.which == "quantile":
            log_time = law.log_time(np.log(self.points), False)
            return log_time + log1mexp(np.log(law.entry) - log_time)
        if self.which == "sf":
            return law.log_at_least(self.points + 1) - law.log_below(self.points + 1)
        if self.which in _PROBABILITIES:
            log_p = self._log_probability(law)
            return log_p - log1mexp(log_p)
        if self.which in ("scale", "linear"):
            return law.log_scale
        return moments.log_moment(law, *((1, False) if self.which == "mean" else (2, True)))

    def _log_probability(self, law: Law) -> Array:
        if self.which == "sf":
            return law.log_at_least(self.points + 1)
        return (law.log_between if self.which == "prob" else law.log_hazard)(self.points)


def _whole_responses(given: Array, which: str) -> Array:
    """Return the whole numbers that ``y_values`` stand for: P(S > 18.25) is P(S > 18)."""
    if np.isnan(given).any():
        raise ValueError("y_values must not hold NaN.")
    with quiet():
        whole = ~(np.abs(given - np.rint(given)) > columns.rounding_slack(given))
    if which == "sf":
        return np.maximum(np.where(whole, np.rint(given), np.floor(given)), -1)
    if not np.all(possible := whole & (given >= 0) & (given <= MAX_RESPONSE)):
        raise ValueError(
            f"which={which!r} is the chance of one value of S, so y_values must be whole numbers "
            f"from 0 to 2**53, not {given[~possible][0]:g}. Round it, or use which='sf'."
        )
    return np.rint(given) + 0.0


def _warn_of_square_table(name: str, count: int) -> None:
    remedy = ' For each row at its own value, name the column: y_values="y".' * (name != "q")
    warn(
        f"{name} has a value for each row, but every row is predicted at all of them, which gives "
        f"a {count:,} x {count:,} table.{remedy}",
        ValueWarning,
    )


def predict(sample: Sample, params: Array, new: NewRows, quantity: Quantity) -> Array:
    """Return the predictions as an array."""
    if not np.isfinite(params).all() or np.any(params[sample.basis.logged] <= 0):
        raise ValueError("params must be finite, with the shapes above 0.")
    values = quantity.value(quantity.spread(law_of(sample, params, new.rows)))
    return values if new.complete.all() else np.where(along(new.complete, values), values, np.nan)


def slopes(func: Callable[[Law], Array], law: Law, directions: int) -> list[Array]:
    """Differentiate ``func`` in log scale and the log shapes, by fourth-order differences."""
    family, first = law.family, law.shapes[0]
    narrow = np.minimum(family.spread(first), 1)
    steps = [0.01 * narrow, 0.005 * family.shape_step(first)]
    if directions == 3:  # never past the lower bound, where moments can cease to exist
        steps.append(np.minimum(0.005, np.log(law.shapes[1] / family.second_bounds[0]) / 5))

    def moved(direction: int, by: Array) -> Array:
        if direction == 0:
            return func(Law.from_logs(family, law.log_scale + by, law.shapes, law.entry))
        shapes = list(law.shapes)
        shapes[direction - 1] = shapes[direction - 1] * np.exp(by)
        return func(replace(law, shapes=tuple(shapes)))

    with quiet():
        return [
            (8 * (moved(d, h) - moved(d, -h)) - (moved(d, 2 * h) - moved(d, -2 * h))) / (12 * h)
            for d, h in enumerate(steps[:directions])
        ]


def moving_directions(fit: Fit) -> int:
    """Return how many of log scale and the log shapes have sampling error."""
    return 2 + (fit.sample.basis.free_second and not fit.on_bound)


def parameter_gradient(fit: Fit, rows: Observations, factors: list[Array]) -> Array:
    """Return each row's gradient in the parameters, from its :func:`slopes`."""
    basis = fit.sample.basis
    padded = factors + [np.zeros(len(rows))] * (2 + basis.free_second - len(factors))
    return basis.spread_rows(padded, rows.exog, rows.exog_shape)


def intervals(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Array, df: float | None
) -> PredictionResults:
    """Return predictions with errors: of each row, or of their average under ``weights``."""
    law, which = quantity.spread(fit.law(new.rows)), quantity.which
    if weights is not None and which == "quantile":
        raise ValueError("average=True is not available for quantiles, which do not average.")
    floor = law.entry if which in ("mean", "quantile") else 0.0
    scale = "logit" if which in _PROBABILITIES else "identity" if which == "linear" else "log"
    cov = fit.delta_cov()
    with quiet():
        value, link = quantity.value(law), quantity.link(law)
        factors = slopes(quantity.link, law, moving_directions(fit))
        # A probability of exactly 0 or 1, as before entry, has no error.
        factors = [np.where(np.isinf(link) & (scale == "logit"), 0.0, f) for f in factors]
        if weights is not None:
            if not new.complete.all():
                raise ValueError("Some new rows miss a value, so they have no average. Drop them.")
            share = along(weights / weights.sum(), value) * _rate(scale, link)
            value, floor = np.atleast_1d(weights @ value / weights.sum()), 0.0
            link = {"logit": special.logit, "log": np.log, "identity": np.asarray}[scale](value)
            factors = [f * share / np.where(np.isinf(link), 1, _rate(scale, link)) for f in factors]
        table = [f.reshape(len(new.rows), -1) for f in factors]
        variance = []
        for column in range(table[0].shape[1]):
            gradient = parameter_gradient(fit, new.rows, [f[:, column] for f in table])
            if weights is not None:
                variance.append(quadratic_form(gradient.sum(axis=0), cov))
                continue
            lost = np.isnan(np.diag(cov))
            own = np.sum((gradient @ np.nan_to_num(cov)) * gradient, axis=1)
            variance.append(np.where(gradient[:, lost].any(axis=1), np.nan, own))
        error = np.sqrt(np.transpose(variance)).reshape(value.shape)

    labels = new.index
    if weights is None:
        value, error = (np.where(along(new.complete, a), a, np.nan) for a in (value, error))
        if value.ndim > 1:
            rows = pd.RangeIndex(len(value)) if labels is None else labels.to_flat_index()
            names = [rows.name, "q" if which == "quantile" else "y"]
            labels = pd.MultiIndex.from_product([rows, quantity.columns], names=names)
    else:
        labels = quantity.columns
    return PredictionResults(value, link, error, scale, floor, which == "quantile", df, labels)


def _rate(scale: str, link: Array) -> Array:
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
        value: Array,
        link: Array,
        error: Array,
        scale: str,
        floor: Array,
        whole: bool,
        df: float | None,
        labels: Any,
    ) -> None:
        with quiet():
            variance = (error * _rate(scale, link)) ** 2
        super().__init__(value, variance, df=df, dist="t" if df else "norm", row_labels=labels)
        self._parts = (link, error, scale, floor, whole)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits along a last axis, at confidence 1 - ``alpha``."""
        check_fraction("alpha", alpha)
        link, error, scale, floor, whole = self._parts
        reach = self.dist.isf(alpha / 2, *self.dist_args) * error
        back = {"logit": special.expit, "log": np.exp, "identity": np.asarray}[scale]
        with quiet():
            low, high = floor + back(link - reach), floor + back(link + reach)
        if whole:
            low, high = (np.maximum(np.ceil(end) - 1, floor) for end in (low, high))
        return np.stack([np.minimum(low, self.predicted), np.maximum(high, self.predicted)], -1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, one line a prediction."""
        limits = self.conf_int(alpha).reshape(-1, 2)
        table = np.column_stack([self.predicted.ravel(), self.se.ravel(), limits])
        return pd.DataFrame(table, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
