"""Ratios of means, which hold whatever the coefficients act on.

    ratio = sum of w_i * mean(row i after the change) / sum of w_i * mean(row i before it)

The change takes a factor from its reference to a level, or a number from x to x + 1. Where a
step of 1 is out of all proportion to the data, another is taken, and its ratio scaled to 1.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import check_fraction, warn
from ..._utils.arrays import Floats, quiet
from ...data.new_rows import NewRows
from ...fit.record import Fit
from ...likelihood.observations import Observations
from ..limits import inference
from ..predictions import cautions, delta_method
from ..predictions.contrasts import require_comparable
from ..predictions.quantities import Quantity
from .changes import Request, Step
from .variable_changes import Variables

_MEAN = Quantity("mean")
# A step of 1 is taken if it lies between these multiples of the range of the data.
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 10


def mean_ratios(fit: Fit, alpha: float, entry: Floats | None) -> pd.DataFrame:
    """Compute ``results.mean_ratios``."""
    check_fraction("alpha", alpha)
    variables = Variables(fit.sample, Request(entry=entry))
    variables.require_movable(variables.fitted.columns)
    fitted = _counted(variables.rows(variables.points))
    cautions.warn_of_misreading(fit, fitted, _MEAN, averaged=True)
    fits, lines, ratios = [fit, *inference.probes(fit)], {}, []
    low: tuple[Observations, list[tuple[float, Floats]]] | None = None
    for step in _steps(variables):
        if low is None or low[0] is not step.low:  # a factor's levels share theirs
            low = step.low, [_log_average(own, step.low, own is fit) for own in fits]
        highs = (_log_average(own, step.high, own is fit) for own in fits)
        per_unit = np.nan if np.any(step.unknown) else 1 / step.size
        with quiet():
            lines[step.name] = [
                ((after[0] - before[0]) * per_unit, (after[1] - before[1]) * per_unit)
                for after, before in zip(highs, low[1], strict=True)
            ]
            ratios.append(fit.limit_of(np.exp(lines[step.name][0][0]), partial(_ratio, step)))
    if not lines:
        raise ValueError("The model has no covariates, so it has no ratios of means.")
    logs, gradients = map(np.array, zip(*(own[0] for own in lines.values()), strict=True))
    probed = [own[1:] for own in lines.values()]
    pivots = inference.of_list(fit, logs, gradients, probed)
    with quiet():
        table = np.c_[ratios, np.exp(pivots.interval(alpha)), pivots.pvalues()]
    return pd.DataFrame(table, list(lines), ["ratio", "ci_lower", "ci_upper", "pvalue"])


def _steps(variables: Variables) -> Iterator[Step]:
    for name in map(str, variables.fitted):
        now = variables.points[name]
        if variables.is_factor(name) or now.nunique() < 2:
            yield from (step for step in variables.changes(name) if isinstance(step, Step))
            continue
        size = _size_of_step(now)
        before, after = (0, 1) if now.dropna().isin([0, 1]).all() else (now, now + size)
        low, high = (variables.points.assign(**{name: value}) for value in (before, after))
        unknown = variables.unknown(low)
        try:
            rows, unknown = variables.rows(high), unknown | variables.unknown(high)
        except ValueError:
            rows, unknown = variables.rows(low), np.ones_like(unknown)
            warn(
                f"A term has no value at {name} + 1, as a spline has none past the data, so that "
                f"line is NaN. Use get_marginal_means({name!r}, values).pairwise('ratio').",
                ValueWarning,
            )
        yield Step(name, rows, variables.rows(low), size, unknown)


def _size_of_step(values: pd.Series) -> float:
    """Return 1, unless that is lost in rounding or lies far beyond the data."""
    span = float(values.max() - values.min())
    return float(values.std()) if span * _LONGEST_STEP < 1 else max(1.0, span * _SHORTEST_STEP)


def _ratio(step: Step, fit: Fit) -> Floats:
    sides = map(_counted, (step.high, step.low))
    high, low = (delta_method.unrounded(fit, new, _MEAN, new.rows.counts)[0] for new in sides)
    return np.asarray((high / low) ** (1 / step.size))


def _counted(rows: Observations) -> NewRows:
    rows = rows if rows.counts.all() else rows.take(rows.counts > 0)
    return NewRows(rows, np.ones(len(rows), bool), None)


def _log_average(fit: Fit, rows: Observations, checked: bool) -> tuple[float, Floats]:
    """Return the log of the rows' average mean, and its gradient in the linear params."""
    new = _counted(rows)
    own = delta_method.linearize(fit, new, _MEAN, new.rows.counts)
    if checked:
        require_comparable(fit, _MEAN, own.value, relative=True)
    return float(own.link[0]), next(own.gradients()).params[0]
