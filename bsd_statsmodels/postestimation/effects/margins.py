"""Marginal effects on a prediction, through the scale, the shape and any share."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..._utils.alerts import check_choice
from ..._utils.arrays import Floats, quiet
from ...data.new_rows import NewRows
from ...data.sample import Sample
from ...fit import running_off
from ...fit.record import Fit
from ...likelihood.observations import Observations
from ..limits import inference
from ..limits.pivots import Pivots
from ..predictions import cautions, derivatives
from ..predictions.contrasts import require_comparable
from ..predictions.quantities import INVERSES, Quantity
from . import variable_changes
from .changes import Request, Slope, Step, changes_by_column, tied_columns


class Margins(NamedTuple):
    """Each effect's name and value, and unless they go row by row, covariance and pivots."""

    names: list[str]
    values: Floats
    cov: Floats | None = None
    pivots: Pivots | None = None


def marginal_effects(fit: Fit, request: Request, by: str | None, quantity: Quantity) -> Margins:
    """Compute ``get_margeff``."""
    check_choice("by", by or "column", ("column", "variable"))
    check_choice("at", request.at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", request.method, ("dydx", "eyex", "dyex", "eydx"))
    if (request.dummy or request.count) and (
        request.method in ("dyex", "eyex") or request.at in ("median", "zero")
    ):
        raise ValueError(
            f"dummy= and count= are not defined for method={request.method!r}, at={request.at!r}."
        )
    tied: set[str] = set()
    if fit.sample.formulas and (by or _default_by(fit.sample, request)) == "variable":
        points, changes = variable_changes.plan(fit.sample, request)
    else:
        tied = tied if by else tied_columns(fit.sample)
        points, changes = changes_by_column(fit.sample, request)
    logged = request.method.startswith("ey")
    target, *further = (_Target(own, points, logged, quantity) for own in (fit, *fit.further))
    new = NewRows(points, np.ones(len(points), bool), None)
    cautions.warn_of_misreading(fit, new, quantity, request.at != "all")
    fractions = points.counts / points.counts.sum()

    def effect_of(target: _Target, change: Slope | Step) -> tuple[Floats, Floats]:
        effect, gradient = (
            target.slope(change) if isinstance(change, Slope) else target.step(change)
        )
        if np.any(unknown := change.unknown | (change.name in tied)):
            effect, gradient = np.where(unknown, np.nan, effect), gradient * np.nan
        return effect if request.at == "all" else fractions @ effect, fractions @ gradient

    probes = [] if request.at == "all" else inference.probes(fit)
    others = [_Target(own, points, logged, quantity, checked=False) for own in probes]
    names, effects, jacobian, probed = [], [], [], []
    for change in changes:
        effect, gradient = effect_of(target, change)
        with quiet():
            effect = running_off.limit(effect, [effect_of(own, change)[0] for own in further])
        names.append(change.name)
        effects.append(effect)
        jacobian.append(gradient)
        with quiet():
            probed.append([effect_of(own, change) for own in others])
    if not effects:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    if request.at == "all":
        return Margins(names, np.transpose(effects))
    cov = fit.covariance_of(np.array(jacobian))
    pivots = inference.of_list(fit, np.array(effects), np.array(jacobian), probed)
    return Margins(names, pivots.estimate, cov, pivots)


def _default_by(sample: Sample, request: Request) -> str:
    """Return "variable", unless an argument speaks of the design's columns."""
    held = {} if request.atexog is None else request.atexog
    variables = {name for own in sample.formulas.values() for name in own.terms.columns}
    of_columns = request.dummy or request.count or not isinstance(held, dict)
    return (
        "column"
        if of_columns or not variables.issuperset(cast("dict[str, object]", held))
        else "variable"
    )


class _Target:
    """A prediction for some rows, or its log: how it changes, and that change's gradient."""

    def __init__(
        self, fit: Fit, points: Observations, logged: bool, quantity: Quantity, checked: bool = True
    ) -> None:
        self.checked = checked
        self._low: tuple[Observations, tuple[Floats, Floats]] | None = None
        self.fit, self.points, self.logged, self.quantity = fit, points, logged, quantity
        layout, linear = fit.layout, fit.layout.linear_predictors(fit.params, points)
        self._require_finite(points)
        every = [*layout.predictors, *layout.read_as_given]
        directions = [j for j, predictor in enumerate(every) if predictor.columns]
        found = derivatives.slopes_with_theirs(fit, self._value, linear, directions)
        #: For each predictor with covariates: the slope in it, and that slope's gradient.
        self.routes = {
            every[j].role: (slope, layout.row_gradients(curvatures, points))
            for j, (slope, curvatures) in zip(directions, found, strict=True)
        }

    def _require_finite(self, rows: Observations) -> None:
        if not self.checked:
            return
        which, law = self.quantity.which, self.fit.law(rows)
        if which in ("mean", "var") and not np.all(law.main.has_moment(1 + (which == "var"))):
            raise ValueError(
                f"The fitted {which} is infinite, so it has no marginal effects. Use "
                "which='median' instead."
            )
        if which == "linear" and self.logged:
            raise ValueError("which='linear' is a log already. Use method='dydx' or 'dyex'.")
        if which == "quantile":
            require_comparable(self.fit, self.quantity, self.quantity.value(law), relative=True)

    def _value(self, linear: Sequence[Floats]) -> Floats:
        law, quantity = self.fit.layout.law_at(linear, self.points.ages), self.quantity
        with quiet():
            value = quantity.floor(law.entry, law.recording) + INVERSES[quantity.scale](
                quantity.link(law)
            )
            return np.asarray(np.log(value) if self.logged else value)

    def slope(self, change: Slope) -> tuple[Floats, Floats]:
        """Return the derivative along a change of the designs."""
        layout, count = self.fit.layout, len(self.points)
        effect, gradient = np.zeros(count), np.zeros((count, layout.size))
        for predictor in layout.designed:
            rates, (slope, slope_gradient) = (
                change.designs[predictor.role],
                self.routes[predictor.role],
            )
            coefficients = self.fit.params[predictor.part]
            rate = rates @ coefficients if coefficients.size else rates[:, predictor.varying_column]
            if predictor is layout.scale:
                rate = rate + change.offset
            effect += rate * slope
            gradient += rate[:, None] * slope_gradient
            gradient[:, predictor.part] += slope[:, None] * rates[:, : coefficients.size]
        return effect, gradient

    def step(self, change: Step) -> tuple[Floats, Floats]:
        """Return the difference between two versions of the rows."""
        if self._low is None or self._low[0] is not change.low:  # a factor's levels share theirs
            self._low = change.low, self._level(change.low)
        (high, high_gradient), (low, low_gradient) = self._level(change.high), self._low[1]
        return (high - low) / change.size, (high_gradient - low_gradient) / change.size

    def _level(self, rows: Observations) -> tuple[Floats, Floats]:
        self._require_finite(rows)
        layout = self.fit.layout
        linear = layout.linear_predictors(self.fit.params, rows)
        slopes = derivatives.slopes(self.fit, self._value, linear)
        return self._value(linear), layout.row_gradients(slopes, rows)
