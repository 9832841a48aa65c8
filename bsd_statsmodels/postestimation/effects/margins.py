"""Marginal effects on the mean, through the scale, the shape and any share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.alerts import check_choice
from ..._utils.arrays import Floats, quiet
from ...distribution import moments
from ...fit.record import Fit
from ...likelihood.observations import Observations
from ..limits import few_groups
from ..predictions import cautions, derivatives
from . import variable_changes
from .changes import Request, Slope, Step, changes_by_column, warn_of_tied_columns


class Margins(NamedTuple):
    """Each effect's name and value, and their covariance unless they are given row by row."""

    names: list[str]
    values: Floats
    cov: Floats | None


def marginal_effects(fit: Fit, request: Request, by: str, main: bool) -> Margins:
    """Compute ``get_margeff``."""
    check_choice("by", by, ("column", "variable"))
    check_choice("at", request.at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", request.method, ("dydx", "eyex", "dyex", "eydx"))
    if (request.dummy or request.count) and (
        request.method in ("dyex", "eyex") or request.at in ("median", "zero")
    ):
        raise ValueError(
            f"dummy= and count= are not defined for method={request.method!r}, at={request.at!r}."
        )
    if by == "variable" and fit.sample.formulas:
        points, changes = variable_changes.plan(fit.sample, request)
    else:
        warn_of_tied_columns(fit.sample)
        points, changes = changes_by_column(fit.sample, request)
    mean = _Mean(fit, points, request.method.startswith("ey"), main)
    if not cautions.warn_of_endless_rows(fit, points):
        cautions.warn_of_unseen_tail(fit, points, main)
    fractions = points.counts / points.counts.sum()
    names, effects, jacobian = [], [], []
    for change in changes:
        effect, gradient = mean.slope(change) if isinstance(change, Slope) else mean.step(change)
        names.append(change.name)
        effects.append(effect if request.at == "all" else fractions @ effect)
        jacobian.append(fractions @ gradient)
    if not effects:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    if request.at != "all":
        remedy = "For calibrated limits, use get_contrast(..., average=True).conf_int(n_sim=999)."
        few_groups.warn_of_limits(few_groups.groups_behind(fit, [np.array(jacobian)]), remedy)
    cov = None if request.at == "all" else fit.covariance_of(np.array(jacobian))
    return Margins(names, np.transpose(effects), cov)


class _Mean:
    """The mean of some rows, or its log: how it changes, and that change's gradient in params."""

    def __init__(self, fit: Fit, points: Observations, logged: bool, main: bool) -> None:
        self.main = main
        self._low: tuple[Observations, tuple[Floats, Floats]] | None = None
        self.fit, self.points, self.logged, layout = fit, points, logged, fit.layout
        law, linear = fit.law(points), layout.linear_predictors(fit.params, points)
        if not np.all(law.main.has_moment(1)):
            raise ValueError(
                "The fitted mean is infinite, so it has no marginal effects. Compare "
                "predict(which='median') at different covariates instead."
            )
        every = [*layout.predictors, *layout.inputs]
        directions = [j for j, predictor in enumerate(every) if predictor.columns]
        found = derivatives.slopes_with_theirs(fit, self._value, linear, directions)
        #: For each predictor with covariates: the mean's slope in it, and that slope's gradient.
        self.routes = {
            every[j].role: (slope, layout.row_gradients(curvatures, points))
            for j, (slope, curvatures) in zip(directions, found, strict=True)
        }

    def _value(self, linear: Sequence[Floats]) -> Floats:
        law = self.fit.layout.law_at(linear, self.points.ages)
        law = law.main if self.main else law
        with quiet():
            log_mean = np.logaddexp(np.log(law.entry), moments.log_moment(law, 1))
        log_mean += law.recording.log_unit
        return np.asarray(log_mean if self.logged else np.exp(log_mean))

    def slope(self, change: Slope) -> tuple[Floats, Floats]:
        """Return the derivative of the mean along a change of the designs."""
        layout, count = self.fit.layout, len(self.points)
        effect, gradient = np.zeros(count), np.zeros((count, layout.size))
        for predictor in layout.designed:
            rates, (slope, slope_gradient) = (
                change.designs[predictor.role],
                self.routes[predictor.role],
            )
            coefficients = self.fit.params[predictor.part]
            rate = rates @ coefficients if coefficients.size else rates[:, 0]
            if predictor is layout.scale:
                rate = rate + change.offset
            effect += rate * slope
            gradient += rate[:, None] * slope_gradient
            gradient[:, predictor.part] += slope[:, None] * rates
        return effect, gradient

    def step(self, change: Step) -> tuple[Floats, Floats]:
        """Return the difference of the mean between two versions of the rows."""
        if self._low is None or self._low[0] is not change.low:  # a factor's levels share theirs
            self._low = change.low, self._level(change.low)
        (high, high_gradient), (low, low_gradient) = self._level(change.high), self._low[1]
        return (high - low) / change.size, (high_gradient - low_gradient) / change.size

    def _level(self, rows: Observations) -> tuple[Floats, Floats]:
        layout = self.fit.layout
        linear = layout.linear_predictors(self.fit.params, rows)
        slopes = derivatives.slopes(self.fit, self._value, linear)
        return self._value(linear), layout.row_gradients(slopes, rows)
