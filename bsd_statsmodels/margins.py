"""Marginal effects on the mean, through both the scale and the shape."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .alerts import check_choice, check_fraction
from .arrays import Array, quiet, weighted_median
from .covariance import quadratic_form
from .distribution import moments
from .distribution.law import Law
from .fitting import Fit
from .observations import Observations
from .prediction import moving_directions, parameter_gradient, slopes
from .summaries import coefficient_summary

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


def marginal_effects(
    fit: Fit, model_name: str, at: str, method: str, atexog: Any, dummy: bool, count: bool
) -> MarginalEffects:
    """Compute ``get_margeff``. A column in both designs moves in both."""
    check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", method, tuple(_TITLES))
    if (dummy or count) and (method in ("dyex", "eyex") or at in ("median", "zero")):
        raise ValueError(f"dummy= and count= are not defined for method={method!r}, at={at!r}.")
    sample, basis = fit.sample, fit.sample.basis
    data, names, places = _variables(fit)
    table, weights, offset = _evaluation_points(fit, data, names, at, atexog)

    def rows_at(values: Array) -> Observations:
        shape = values[:, places[1]] if places[1] else None
        return Observations(
            np.zeros(len(values)), values[:, places[0]], offset=offset, exog_shape=shape
        )

    def outcome(law: Law) -> Array:
        log_mean = moments.log_moment(law, 1)
        return log_mean if method.startswith("ey") else np.exp(log_mean)

    rows, directions = rows_at(table), moving_directions(fit)
    law = fit.law(rows)
    if not np.all(basis.family.has_moment(1, law.shapes)):
        raise ValueError(
            "The fitted mean is infinite, so it has no marginal effects. Compare "
            "predict(which='median') at different covariates instead."
        )
    routes = 1 + bool(places[1])
    first = slopes(outcome, law, routes)
    second = slopes(lambda moved: np.array(slopes(outcome, moved, routes)), law, directions)
    curvature = [parameter_gradient(fit, rows, [part[r] for part in second]) for r in range(routes)]

    def level(values: Array) -> tuple[Array, Array]:
        moved = rows_at(values)
        there = fit.law(moved)
        return outcome(there), parameter_gradient(fit, moved, slopes(outcome, there, directions))

    varying = np.flatnonzero(np.ptp(data, axis=0) > 0).tolist()
    effects, jacobian = [], []
    for column in varying:
        pair = _discrete_change(fit, data, table, names, column, dummy, count)
        if pair is not None:
            (high, high_gradient), (low, low_gradient) = level(pair[0]), level(pair[1])
            effect, gradient = (high - low) / pair[2], (high_gradient - low_gradient) / pair[2]
        else:
            effect, gradient = np.zeros(len(table)), np.zeros((len(table), basis.size))
            for route, start in enumerate((0, basis.k_scale)[:routes]):
                if column in places[route]:
                    position = start + places[route].index(column)
                    effect += fit.params[position] * first[route]
                    gradient += fit.params[position] * curvature[route]
                    gradient[:, position] += first[route]
            if method.endswith("ex"):
                effect, gradient = effect * table[:, column], gradient * table[:, [column]]
        effects.append(effect)
        jacobian.append(weights @ gradient)
    if not effects:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    each = np.transpose(effects)
    with quiet():
        cov = None if at == "all" else quadratic_form(np.array(jacobian), fit.delta_cov())
    return MarginalEffects(
        each if at == "all" else weights @ each,
        cov,
        [names[column] for column in varying],
        {"method": method, "at": at},
        {"model": model_name, "response": sample.y_name},
    )


def _variables(fit: Fit) -> tuple[Array, list[str], list[list[int]]]:
    """Return the distinct columns of both designs, their names, and where each design's are."""
    sample, rows = fit.sample, fit.sample.rows
    data, names, shape_places = list(rows.exog.T), list(sample.x_names), []
    for i, name in enumerate(sample.z_names):
        column = rows.exog_shape[:, i]
        same = [j for j, other in enumerate(data) if np.array_equal(other, column)]
        if not same:
            data.append(column)
            names.append(name if name not in names else sample.param_names[len(sample.x_names) + i])
        shape_places.append(same[0] if same else len(data) - 1)
    return np.transpose(data), names, [list(range(len(sample.x_names))), shape_places]


def _evaluation_points(
    fit: Fit, data: Array, names: list[str], at: str, atexog: Any
) -> tuple[Array, Array, Array]:
    """Return the covariates at which effects are taken, their shares, and their offsets."""
    rows = fit.sample.rows
    table = np.column_stack([data, np.zeros(len(rows)) if rows.offset is None else rows.offset])
    weights = rows.counts / rows.counts.sum()
    if isinstance(atexog, dict):
        for key, value in atexog.items():
            if key not in names and key not in range(len(names)):
                raise ValueError(f"atexog names {key!r}, but the columns are {names}.")
            table[:, names.index(key) if key in names else key] = value
    elif atexog is not None:
        given = np.atleast_2d(np.asarray(atexog, dtype=float))
        if given.shape[1] != len(names):
            raise ValueError(f"atexog needs a column for each of {names}.")
        table = np.column_stack([given, np.full(len(given), weights @ table[:, -1])])
        weights = np.full(len(given), 1 / len(given))
    if at in ("mean", "median", "zero"):
        point = weights @ table
        if at == "median":
            point = np.array([weighted_median(column, weights) for column in table.T])
        elif at == "zero":
            point[:-1] = np.where(np.ptp(data, axis=0) > 0, 0, point[:-1])
        table, weights = point[None], np.ones(1)
    return table[:, :-1], weights, table[:, -1]


def _discrete_change(
    fit: Fit, data: Array, table: Array, names: list[str], column: int, dummy: bool, count: bool
) -> tuple[Array, Array, float] | None:
    """Return the covariates after and before a step in one column, and the step's size."""
    values = data[:, column]
    binary = np.isin(values, (0, 1)).all()
    high, low = table.copy(), table.copy()
    if dummy and binary:
        # A unit is in one level of a factor at a time, so the other levels' dummies go to 0.
        for design in filter(None, (fit.sample.design, fit.sample.shape_design)):
            for term in design.codings:
                members = [design.names[i] for i in design.spans[term]]
                if names[column] in members:
                    low[:, [names.index(name) for name in members if name in names]] = 0
        low[:, column] = 0
        high = low.copy()
        high[:, column] = 1
        return high, low, 1.0
    if count and not binary and np.all((values % 1 == 0) & (values >= 0)):
        high[:, column] += 1
        low[:, column] -= 1
        return high, low, 2.0
    return None
