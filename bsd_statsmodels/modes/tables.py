"""The numbers behind the plots of several modes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Integers
from ..data.alignment import unused_name
from ..data.keywords import Column
from ..diagnostics import survival_tables
from ..diagnostics.levels import by_level, read_levels
from ..diagnostics.probability_paper import curves, line_at, probability
from ..diagnostics.product_limit import ProductLimit, product_limit
from ..fit.record import Fit
from ..likelihood.observations import Observations
from . import units
from .fit import SeriesFit
from .incidence import log_fractions

# A fitted incidence is averaged over this many well-spread rows.
_ROWS = 300


def _name_of_whole(fit: SeriesFit) -> object:
    return unused_name("any mode", [mode.name for mode in fit.modes])


def probability_table(
    fit: SeriesFit, by: Column | None, alpha: float, at: Mapping[str, object] | None
) -> pd.DataFrame:
    """Compute ``get_probability``: that of the whole, and that of each mode if it acted alone."""
    fit.sample.require_whole_units("The probability plot")

    def of_level(rows: Integers) -> pd.DataFrame:
        tables = {_name_of_whole(fit): probability(fit, rows, alpha)}
        for mode in fit.modes:
            own = probability(mode.fit, units.order(fit.modes[0], mode)[rows], alpha)
            tables[mode.name] = own.assign(running=0.0)
        return _stacked(tables)

    def of_condition(condition: Mapping[str, object], least: float) -> pd.DataFrame:
        return _stacked({_name_of_whole(fit): line_at(fit, condition, least, alpha)})

    return curves(
        fit, None if by is None else read_levels(fit.sample, by), at, of_level, of_condition
    )


def incidence_table(fit: SeriesFit, by: Column | None) -> pd.DataFrame:
    """Compute ``get_incidence``."""
    fit.sample.require_whole_units("The plot of incidence")

    def of_level(rows: Integers) -> pd.DataFrame:
        units = survival_tables.main_stretch(fit, rows)
        ages = survival_tables.ages_of_curve(product_limit(units), units)
        both = aalen_johansen(units, ages, len(fit.modes)), _fitted(fit, units, ages)
        index, tables = pd.Index(units.recording.value(ages), name="t"), {}
        names = [_name_of_whole(fit), *(mode.name for mode in fit.modes)]
        for name, seen, fitted in zip(
            names, *(np.vstack([c.sum(axis=0), c]) for c in both), strict=True
        ):
            tables[name] = pd.DataFrame({"aalen_johansen": seen, "fitted": fitted}, index)
            tables[name].attrs.update(survival_tables.window(units))
        return _stacked(tables)

    return by_level(fit.sample, by, of_level)


def _stacked(tables: dict[object, pd.DataFrame]) -> pd.DataFrame:
    whole, attrs = pd.concat(tables, names=["mode"]), next(iter(tables.values())).attrs
    whole.attrs = dict(attrs)
    return whole


def aalen_johansen(rows: Observations, ages: Floats, count: int) -> Floats:
    """Return each mode's incidence by these ages, as its part of every drop in survival.

    A failure that lies in an interval is shared among the drops there, as in Turnbull's estimate.
    """
    estimate, cause = product_limit(rows), units.causes(rows)
    before = np.r_[1.0, estimate.survival]
    first, past = _drops_within(estimate, rows)
    drop = before[first] - before[past]
    rates = np.divide(rows.counts, drop, out=np.zeros(len(rows)), where=drop > 0)
    claims = np.empty((count, len(estimate.times)))
    for mode in range(count):
        own = np.where(cause == mode, rates, 0.0)
        opening, closing = (np.bincount(ends, own, len(before)) for ends in (first, past))
        claims[mode] = np.maximum(np.cumsum(opening - closing)[:-1], 0)
    total = claims.sum(axis=0)
    drops = -np.diff(before) * np.divide(claims, total, out=0 * claims, where=total > 0)
    incidence = np.c_[np.zeros(count), np.cumsum(drops, axis=1)]
    return np.asarray(incidence[:, np.searchsorted(estimate.times, ages, "right")])


def _drops_within(estimate: ProductLimit, rows: Observations) -> tuple[Integers, Integers]:
    """Return the first of the estimate's times that each row covers, and the first past it."""
    return (
        np.searchsorted(estimate.times, rows.least),
        np.searchsorted(estimate.times, rows.top, "right"),
    )


def _fitted(fit: Fit, rows: Observations, ages: Floats) -> Floats:
    """Return each mode's incidence by these ages, averaged over units that start together."""
    some, ends = survival_tables.spread_rows(rows, _ROWS), rows.recording.end(ages)
    start = float(np.min(rows.ages))
    law = replace(fit.law(some).as_new, entry=start).column()
    drops = np.diff(np.exp(law.log_below(ends)), axis=-1, prepend=0.0)
    fractions = np.exp(log_fractions(replace(law, entry=np.r_[start, ends[:-1]]), ends))
    return np.asarray(np.cumsum(some.counts @ (fractions * drops) / some.counts.sum(), axis=-1))
