"""Marginal effects on the mean, through both the scale and the shape."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._utils.alerts import check_choice, check_fraction
from .._utils.arrays import Array, Floats, quiet
from ..api.summaries import coefficient_summary
from ..distribution import moments
from ..distribution.law import Law
from ..fit.covariance import quadratic_form
from ..fit.fitting import Fit
from ..likelihood.observations import Observations
from . import column_changes, variable_changes
from .changes import Request, Slope, Step
from .prediction import moving_directions, parameter_gradient, slopes

_TITLES = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects:
    """Marginal effects, with the attributes of statsmodels' ``DiscreteMargins``.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov : ndarray
        The effects, their standard errors and their covariance. With ``at="all"`` there is a
        row of effects for each row of data, and no errors.
    """

    def __init__(
        self, effects: Array, cov: Array, names: list[str], options: dict[str, str], titles: dict
    ) -> None:
        self.margeff, self.margeff_options = effects, options
        self._cov, self._names, self._titles = cov, names, titles

    @property
    def margeff_cov(self) -> Array:
        if self._cov is None:
            raise ValueError("at='all' gives effects without errors. Use at='overall' or 'mean'.")
        return self._cov

    @property
    def margeff_se(self) -> Array:
        return np.sqrt(np.diag(self.margeff_cov))

    @property
    def tvalues(self) -> Array:
        """The effects over their standard errors."""
        return self.margeff / self.margeff_se

    @property
    def pvalues(self) -> Array:
        """Two-sided normal p-values."""
        return 2 * stats.norm.sf(np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return Wald limits at confidence 1 - ``alpha``."""
        check_fraction("alpha", alpha)
        reach = stats.norm.isf(alpha / 2) * self.margeff_se
        return np.column_stack([self.margeff - reach, self.margeff + reach])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects as a frame, under statsmodels' column names."""
        table = [self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        titles = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        titles.insert(0, _TITLES[self.margeff_options["method"]])
        return pd.DataFrame(np.column_stack([self.margeff, *table]), self._names, titles)

    def summary(self, alpha: float = 0.05) -> Any:
        """Return the effects as a printable summary."""
        facts = [
            ("Dep. Variable:", self._titles["response"]),
            ("Method:", self.margeff_options["method"]),
            ("At:", self.margeff_options["at"]),
        ]
        title = f"{self._titles['model']} Marginal Effects"
        return coefficient_summary(title, facts, [], self.summary_frame(alpha), alpha, "z", [])


def marginal_effects(fit: Fit, model_name: str, request: Request, by: str) -> MarginalEffects:
    """Compute ``get_margeff``."""
    check_choice("by", by, ("column", "variable"))
    check_choice("at", request.at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", request.method, tuple(_TITLES))
    if (request.dummy or request.count) and (
        request.method in ("dyex", "eyex") or request.at in ("median", "zero")
    ):
        raise ValueError(
            f"dummy= and count= are not defined for method={request.method!r}, at={request.at!r}."
        )
    if by == "variable" and fit.sample.design:
        points, changes = variable_changes.plan(fit.sample, request)
    else:
        column_changes.warn_of_tied_columns(fit.sample)
        points, changes = column_changes.plan(fit.sample, request)
    mean = _Mean(fit, points, logged=request.method.startswith("ey"))
    shares = points.counts / points.counts.sum()
    names, effects, jacobian = [], [], []
    for change in changes:
        effect, gradient = mean.slope(change) if isinstance(change, Slope) else mean.step(change)
        names.append(change.name)
        effects.append(effect if request.at == "all" else shares @ effect)
        jacobian.append(shares @ gradient)
    if not effects:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    with quiet():
        cov = None if request.at == "all" else quadratic_form(np.array(jacobian), fit.delta_cov())
    return MarginalEffects(
        np.transpose(effects),
        cov,
        names,
        {"method": request.method, "at": request.at},
        {"model": model_name, "response": fit.sample.y_name},
    )


class _Mean:
    """The mean of some rows, or its log: how it changes, and that change's gradient in params."""

    def __init__(self, fit: Fit, points: Observations, logged: bool) -> None:
        self.fit, self.logged, self.directions = fit, logged, moving_directions(fit)
        law, routes = fit.law(points), 1 + bool(fit.sample.z_names)
        if not np.all(law.family.has_moment(1, law.shapes)):
            raise ValueError(
                "The fitted mean is infinite, so it has no marginal effects. Compare "
                "predict(which='median') at different covariates instead."
            )
        # Covariates reach the mean by two routes: log scale, and log shape.
        self.slopes = slopes(self._value, law, routes)
        second = slopes(
            lambda moved: np.array(slopes(self._value, moved, routes)), law, self.directions
        )
        self.slope_gradients = [
            parameter_gradient(fit, points, [part[route] for part in second])
            for route in range(routes)
        ]

    def _value(self, law: Law) -> Floats:
        with quiet():
            log_mean = np.logaddexp(np.log(law.entry), moments.log_moment(law, 1))
        return np.asarray(log_mean if self.logged else np.exp(log_mean))

    def slope(self, change: Slope) -> tuple[Floats, Floats]:
        """Return the derivative of the mean along a change of the designs."""
        basis, params = self.fit.sample.basis, self.fit.params
        effect, gradient = np.zeros_like(self.slopes[0]), np.zeros_like(self.slope_gradients[0])
        parts = slice(basis.k_scale), basis.shape_part
        for route, rates in enumerate(change.designs):
            rate = rates @ params[parts[route]] + (change.offset if route == 0 else 0)
            effect += rate * self.slopes[route]
            gradient += rate[:, None] * self.slope_gradients[route]
            gradient[:, parts[route]] += self.slopes[route][:, None] * rates
        return effect, gradient

    def step(self, change: Step) -> tuple[Floats, Floats]:
        """Return the difference of the mean between two versions of the rows."""
        (high, high_gradient), (low, low_gradient) = map(self._level, (change.high, change.low))
        return (high - low) / change.size, (high_gradient - low_gradient) / change.size

    def _level(self, rows: Observations) -> tuple[Floats, Floats]:
        law = self.fit.law(rows)
        factors = slopes(self._value, law, self.directions)
        return self._value(law), parameter_gradient(self.fit, rows, factors)
