"""Survival, hazard and the chance of failure over time: as seen, and as fitted."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Floats, Integers, quiet, spans
from ..data.keywords import Column
from ..distribution.law import Law
from ..fit.record import Fit
from ..fit.replicates import in_standard_order
from ..likelihood.observations import Observations
from .levels import by_level
from .product_limit import ProductLimit, product_limit, stretches

# A curve averaged over this many well-spread rows is within a line's width of the full one.
_CURVE_ROWS = 4000
# A curve gets this many points in each of three spacings, and every step if there are this few.
_CURVE_POINTS, _FEW_STEPS = 100, 300
# Turnbull's estimate leaves specks of a unit in cells that are really empty.
SPECK = 1e-2
# The hazard has about the root of the failures as its number of bins, within these limits.
_FEWEST_BINS, _MOST_BINS = 2, 25


def plain_table(
    fit: Fit, by: Column | None, table_of: Callable[[Fit], pd.DataFrame]
) -> pd.DataFrame:
    """Return ``survival`` or ``hazard``, with any groups' effects averaged over."""
    plain, count = fit.over_all_draws(), len(fit.sample.rows)
    copies = np.arange(0, len(plain.sample.rows), count)[:, None]
    return by_level(fit.sample, by, lambda rows: table_of(_some(plain, (copies + rows).ravel())))


def _some(fit: Fit, rows: Integers) -> Fit:
    return in_standard_order(
        replace(fit, sample=replace(fit.sample, stored=fit.sample.rows.take(rows)))
    )


def spread_rows(rows: Observations, count: int) -> Observations:
    """Return at most ``count`` rows that stand for all; the rows are in their standard order."""
    if len(rows) > count:
        marks = (np.arange(count) + 0.5) / count * rows.counts.sum()
        rows = replace(rows.take(np.searchsorted(np.cumsum(rows.counts), marks)), weights=None)
    # Rows that differ only in their responses have one law, so one of them will do.
    columns = [
        own for own in (rows.offset, rows.entry, rows.cutoff, rows.groups) if own is not None
    ]
    table = np.column_stack(
        [np.zeros(len(rows)), *columns, *(d.toarray() for d in rows.designs.values())]
    )
    _, firsts, kind = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return replace(rows.take(firsts), weights=np.bincount(kind.ravel(), rows.counts).astype(float))


def first_entry(rows: Observations) -> float:
    """Return the position from which a curve of these rows starts."""
    return 0.0 if rows.entry is None else float(rows.entry.min())


def window(rows: Observations) -> dict[str, float]:
    """Return the ages between which a table's units fail, for its ``attrs``."""
    window = {"start": float(rows.recording.time(first_entry(rows)))}
    if rows.cutoff is not None and rows.cutoff.max() < np.inf:
        window["cutoff"] = float(rows.recording.value(rows.cutoff.max()))
    return window


def to_latest_cutoff(fit: Fit, rows: Observations) -> Observations:
    """Return the rows weighted up to all the units that would have been seen by the last cutoff."""
    if rows.cutoff is None:
        return rows
    widened = replace(rows, cutoff=np.full(len(rows), rows.cutoff.max()))
    gain = fit.law(widened).log_seen() - fit.law(rows).log_seen()
    return replace(widened, weights=rows.counts * np.exp(gain))


def main_stretch(fit: Fit, chosen: Integers) -> Observations:
    """Return those of some rows that one curve can span, in their standard order."""
    return _in_main_stretch(_some(fit, chosen)).sample.rows


def _in_main_stretch(fit: Fit) -> Fit:
    """Return the fit of the rows in the stretch of age that has the most failures."""
    rows = fit.sample.rows
    if len(found := stretches(rows)) == 1:
        return fit
    failed = rows.counts * ~rows.running
    main = _some(fit, max(found, key=lambda some: (failed[some].sum(), rows.counts[some].sum())))
    kept, time = main.sample.rows, rows.recording.time
    warn(
        "At some ages no unit is at risk, so the data cannot say how many would outlive them. The "
        f"curve is for units that have reached {time(first_entry(kept)):,.10g}, and leaves out "
        f"{rows.counts.sum() - kept.counts.sum():,.6g} that were watched only before then or after "
        f"{time(kept.least.max()):,.10g}. plot_hazard shows all ages.",
        ValueWarning,
    )
    return main


def _of_those_at_risk(
    fit: Fit, ages: Floats, log_chance: Callable[[Law], Floats], if_none: float
) -> Floats:
    """Return a fitted chance or density for each age, over that of being at risk then."""
    rows = spread_rows(to_latest_cutoff(fit, fit.sample.rows), _CURVE_ROWS)
    chosen, at_risk = np.zeros((2, len(ages)))
    for some in spans(len(rows), 10 * _CURVE_POINTS):
        part = rows.take(some)
        law = fit.law(part).column()
        entered = part.counts[:, None] * (law.entry <= ages)
        chosen += np.sum(entered * np.exp(np.where(entered, log_chance(law), 0)), axis=0)
        at_risk += np.sum(entered * np.exp(law.log_at_least(ages)), axis=0)
    ratio = np.full(len(ages), if_none)
    np.divide(chosen, at_risk, out=ratio, where=at_risk > 0)
    return ratio


def _lasting(fit: Fit, ages: Floats, later: Floats) -> Floats:
    """Return the fitted fraction of the units at risk at each age that reach the later one."""
    return _of_those_at_risk(fit, ages, lambda law: law.log_at_least(later), if_none=1.0)


def ages_of_curve(estimate: ProductLimit, rows: Observations) -> Floats:
    """Return the responses at which to draw an estimate and the curve that is fitted to it."""
    times, recording, start = estimate.times, rows.recording, first_entry(rows)
    first = float(recording.time(start)) if recording.continuous else start
    spread = [
        np.minimum(first + recording.step * np.arange(_CURVE_POINTS), times[-1]),
        np.linspace(first, times[-1], _CURVE_POINTS),
        np.quantile(times, np.linspace(0, 1, _CURVE_POINTS)),
    ]
    return np.unique(
        np.r_[recording.response(np.concatenate(spread)), times if len(times) < _FEW_STEPS else []]
    )


def survival(fit: Fit) -> pd.DataFrame:
    """Compute ``results.get_survival``."""
    fit = _in_main_stretch(fit)
    estimate, start = product_limit(fit.sample.rows), first_entry(fit.sample.rows)
    recording = fit.sample.rows.recording
    grid = ages_of_curve(estimate, fit.sample.rows)
    # Built as Kaplan-Meier is, from the units that have entered: without entry, a plain mean.
    ends = recording.end(grid)
    fitted = np.cumprod(_lasting(fit, np.r_[start, ends[:-1]], ends))
    table = pd.DataFrame(
        {"kaplan_meier": estimate.at(grid), "fitted": fitted},
        pd.Index(recording.value(grid), name="t"),
    )
    table.attrs.update(window(fit.sample.rows))
    return table


def hazard(fit: Fit) -> pd.DataFrame:
    """Compute ``results.get_hazard``, which has no value at ages where nobody is at risk."""
    fit = in_standard_order(fit)
    tables = [_hazard_in_stretch(_some(fit, rows)) for rows in stretches(fit.sample.rows)]
    for table, following in pairwise(tables):
        if (first_unwatched := fit.sample.rows.recording.end(table.index[-1])) < following.index[0]:
            table.loc[first_unwatched] = np.nan
    whole = pd.concat(tables)
    whole.index = pd.Index(fit.layout.recording.value(whole.index.to_numpy()), name="t")
    whole.attrs = {k: v for k, v in window(fit.sample.rows).items() if k == "cutoff"}
    return whole


def _hazard_in_stretch(fit: Fit) -> pd.DataFrame:
    recording, estimate = fit.layout.recording, product_limit(fit.sample.rows)
    start = max(first_entry(fit.sample.rows), recording.origin)
    end, last_before = recording.end, recording.last_before
    # A bin ends after a failure that leaves some units, and bins hold about equally many.
    ends = np.flatnonzero((estimate.failures > SPECK) & (estimate.survival > 0))
    ends = ends[estimate.times[ends] >= start]
    edges = np.array([start, end(estimate.times.max(initial=start))])
    if ends.size:
        failures = np.cumsum(estimate.failures[ends])
        # The specks keep rounding from deciding where a count is exactly on a boundary.
        count = int(np.clip(np.sqrt(failures[-1] + SPECK), _FEWEST_BINS, _MOST_BINS))
        fractions = np.linspace(0, 1, count + 1)[1:]
        chosen = ends[np.searchsorted(failures, fractions * failures[-1] - SPECK)]
        edges = np.unique(np.r_[start, end(estimate.times[chosen])])
    with quiet():
        rates = -np.diff(np.log(estimate.at(last_before(edges)))) / np.diff(edges)
        rates = rates if recording.continuous else -np.expm1(-rates)
        if not ends.size:  # a fall to 0 says nothing of the rate, but the time that it took does
            rates = np.minimum(rates, 1 / np.diff(edges))
    earliest = max(start, edges[1] / _CURVE_POINTS) if recording.continuous else start
    steps = [
        np.linspace(start, last_before(edges[-1]), _CURVE_POINTS),
        last_before(np.geomspace(end(earliest), edges[-1], _CURVE_POINTS)),
    ]
    grid = np.unique(
        np.r_[recording.response(np.concatenate(steps)), edges[:-1], last_before(edges[-1])]
    )
    observed = rates[np.searchsorted(edges, grid, "right") - 1]
    if not recording.continuous:
        fitted = 1 - _lasting(fit, grid, end(grid))
        return pd.DataFrame({"observed": observed, "fitted": fitted}, grid)
    fitted = _of_those_at_risk(fit, grid, lambda law: law.log_density(grid), if_none=0.0)
    ages = np.where(np.isin(grid, edges), last_before(grid), grid)
    table = pd.DataFrame({"observed": observed, "fitted": fitted}, ages)
    return table[~table.index.duplicated(keep="last")]
