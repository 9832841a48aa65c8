"""Survival, hazard and the chance of failure over time: as seen, and as fitted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn
from .._utils.arrays import Floats, Integers, quiet, spans
from ..data import grouping
from ..data.alignment import one_column, unused_name
from ..data.keywords import Column
from ..data.new_rows import NewRows
from ..distribution.law import Law
from ..fit.record import Fit
from ..fit.replicates import in_standard_order
from ..likelihood.observations import Observations
from ..postestimation.predictions import delta_method
from ..postestimation.predictions.quantities import Quantity
from .product_limit import ProductLimit, product_limit, stretches

#: The most levels that colours and markers can keep apart.
MOST_LEVELS = 8
# A curve averaged over this many well-spread rows is within a line's width of the full one.
_CURVE_ROWS = 4000
# A curve with a band costs far more, so it takes this many rows, and a fifth of them with groups.
_BAND_ROWS = 600
# A curve gets this many points in each of three spacings, and every step if there are this few.
_CURVE_POINTS, _FEW_STEPS = 100, 300
# Probability paper shows at most this many failures and run-outs, and this many more points.
_POSITIONS, _RUN_OUTS, _LINE_POINTS = 200, 40, 30
# Turnbull's estimate leaves specks of a unit in cells that are really empty.
_SPECK = 1e-2
# The hazard has about the root of the failures as its number of bins, within these limits.
_FEWEST_BINS, _MOST_BINS = 2, 25


def plain_table(
    fit: Fit, by: Column | None, table_of: Callable[[Fit], pd.DataFrame]
) -> pd.DataFrame:
    """Return ``survival`` or ``hazard``, with any groups' effects averaged over."""
    plain, count = fit.over_all_draws(), len(fit.sample.rows)
    copies = np.arange(0, len(plain.sample.rows), count)[:, None]
    return by_level(fit, by, lambda rows: table_of(_some(plain, (copies + rows).ravel())))


def probability_table(fit: Fit, by: Column | None, alpha: float) -> pd.DataFrame:
    """Compute ``results.get_probability``."""
    return by_level(fit, by, lambda rows: probability(fit, rows, alpha))


def by_level(
    fit: Fit, by: Column | None, table_of: Callable[[Integers], pd.DataFrame]
) -> pd.DataFrame:
    """Return a table of all the rows, or one for each level of ``by`` under a further index."""
    if by is None:
        return table_of(np.arange(len(fit.sample.rows)))
    values = pd.Series(one_column(fit.sample.align(by, "by"), "by"))
    name = "by" if values.name is None else str(values.name)
    tables = {label: table_of(rows) for label, rows in _levels(fit, values, name)}
    whole = pd.concat([table.reset_index() for table in tables.values()], ignore_index=True)
    inner = [str(level) for level in next(iter(tables.values())).index.names]
    labels = pd.Index(list(tables), tupleize_cols=False).repeat([len(t) for t in tables.values()])
    names = [unused_name(name, inner), *inner]
    # Outer levels keep the order of the rows, which lets pandas look them up without sorting.
    *outer, ages = labels, *map(whole.pop, inner)
    codes, levels = zip(*map(pd.factorize, outer), pd.factorize(ages, sort=True), strict=True)
    whole.index = pd.MultiIndex(list(levels), list(codes), names=names)
    whole.attrs = {}
    for label, table in tables.items():
        for end, age in table.attrs.items():
            whole.attrs.setdefault(end, {})[label] = age
    return whole


def _levels(fit: Fit, values: pd.Series, name: str) -> Iterator[tuple[object, Integers]]:
    live = fit.sample.rows.counts > 0
    known = live & ~np.isnan(grouping.missing_in(values))
    codes, labels = grouping.read_groups(values[known], "by")
    if (count := len(labels) + np.any(live & ~known)) > MOST_LEVELS:
        raise ValueError(
            f"{name} has {count:,} levels, and at most {MOST_LEVELS} can be told apart. Bin them, "
            f"as with by=pd.qcut(data[{name!r}], 4)."
        )
    for code, label in enumerate(labels):
        yield label, np.flatnonzero(known)[codes == code]
    if np.any(live & ~known):
        yield unused_name("(missing)", labels.tolist()), np.flatnonzero(live & ~known)


def _some(fit: Fit, rows: Integers) -> Fit:
    return in_standard_order(
        replace(fit, sample=replace(fit.sample, stored=fit.sample.rows.take(rows)))
    )


def spread_rows(rows: Observations, count: int) -> Observations:
    """Return at most ``count`` rows that stand for all; the rows are in their standard order."""
    if len(rows) <= count:
        return rows
    marks = (np.arange(count) + 0.5) / count * rows.counts.sum()
    return replace(rows.take(np.searchsorted(np.cumsum(rows.counts), marks)), weights=None)


def _start(rows: Observations) -> float:
    return 0.0 if rows.entry is None else float(rows.entry.min())


def window(rows: Observations) -> dict[str, float]:
    """Return the ages between which a table's units fail, for its ``attrs``."""
    window = {"start": float(rows.recording.time(_start(rows)))}
    if rows.cutoff is not None and rows.cutoff.max() < np.inf:
        window["cutoff"] = float(rows.recording.value(rows.cutoff.max()))
    return window


def _to_latest_cutoff(fit: Fit, rows: Observations) -> Observations:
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
        f"curve is for units that have reached {time(_start(kept)):,.10g}, and leaves out "
        f"{rows.counts.sum() - kept.counts.sum():,.6g} that were watched only before then or after "
        f"{time(kept.least.max()):,.10g}. plot_hazard shows all ages.",
        ValueWarning,
    )
    return main


def _of_those_at_risk(
    fit: Fit, ages: Floats, log_chance: Callable[[Law], Floats], if_none: float
) -> Floats:
    """Return a fitted chance or density for each age, over that of being at risk then."""
    rows = spread_rows(_to_latest_cutoff(fit, fit.sample.rows), _CURVE_ROWS)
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
    times, recording, start = estimate.times, rows.recording, _start(rows)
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
    estimate, start = product_limit(fit.sample.rows), _start(fit.sample.rows)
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
    start = max(_start(fit.sample.rows), recording.origin)
    end, last_before = recording.end, recording.last_before
    # A bin ends after a failure that leaves some units, and bins hold about equally many.
    ends = np.flatnonzero((estimate.failures > _SPECK) & (estimate.survival > 0))
    ends = ends[estimate.times[ends] >= start]
    edges = np.array([start, end(estimate.times.max(initial=start))])
    if ends.size:
        failures = np.cumsum(estimate.failures[ends])
        # The specks keep rounding from deciding where a count is exactly on a boundary.
        count = int(np.clip(np.sqrt(failures[-1] + _SPECK), _FEWEST_BINS, _MOST_BINS))
        fractions = np.linspace(0, 1, count + 1)[1:]
        chosen = ends[np.searchsorted(failures, fractions * failures[-1] - _SPECK)]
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


def probability(fit: Fit, chosen: Integers, alpha: float) -> pd.DataFrame:
    """Return the table of probability paper for some rows."""
    rows = main_stretch(fit, chosen)
    estimate, start, recording = product_limit(rows), _start(rows), rows.recording
    jumps, seen = -np.diff(estimate.survival, prepend=1), estimate.failures > _SPECK
    # Half a unit below the top of each step: for untied lives, Hazen's (i - 0.5) / n.
    positions = 1 - estimate.survival - jumps / np.maximum(2 * estimate.failures, 2)
    observed = pd.Series(positions, recording.end(estimate.times))[seen & (jumps > 0)]
    observed = observed[observed.index > recording.origin]  # log time has no place for 0
    observed = observed.iloc[_evenly(special.logit(observed.to_numpy()), _POSITIONS)]
    stopped = rows.running & (rows.lower > max(start, recording.origin))
    running = pd.Series(rows.counts[stopped]).groupby(rows.lower[stopped]).sum()
    running = running.iloc[_evenly(np.log(running.index.to_numpy()), _RUN_OUTS)]
    marked = np.r_[observed.index, running.index, recording.end(estimate.times[-1])]
    first = recording.end(max(start, recording.origin))
    line = np.geomspace(max(marked.min() / 1.2, first), marked.max() * 1.2, _LINE_POINTS)
    if rows.cutoff is not None:
        line, rows = (
            np.minimum(line, recording.end(rows.cutoff.max())),
            _to_latest_cutoff(fit, rows),
        )
    lives = np.unique(np.r_[observed.index, running.index, recording.next_start(line)])

    # By fitted scale alone, since the standard order puts groups first.
    by_scale = rows.take(
        np.argsort(np.broadcast_to(fit.law(rows).log_scale, len(rows)), kind="stable")
    )
    some = spread_rows(by_scale, _BAND_ROWS if rows.groups is None else _BAND_ROWS // 5)
    units = replace(some, entry=np.full(len(some), start) if start else None)
    new, chance = (
        NewRows(units, np.ones(len(some), bool), None),
        Quantity("cdf", recording.last_before(lives), lives),
    )
    fitted = delta_method.intervals(fit, new, chance, some.counts, None)
    table = pd.DataFrame({"observed": observed}, pd.Index(lives, name="t"))
    (lower, upper), table["fitted"] = fitted.conf_int(alpha).T, fitted.predicted
    # From three failures or fewer, Wald's band can turn back, which no distribution function does.
    table["ci_lower"] = np.maximum.accumulate(lower)
    table["ci_upper"] = np.minimum.accumulate(upper[::-1])[::-1]
    table["running"] = running.reindex(lives, fill_value=0.0).to_numpy()
    table.index = pd.Index(recording.time(lives), name="t")
    table.attrs.update(window(rows))
    return table


def _evenly(rising: Floats, count: int) -> Integers:
    """Return the places of at most ``count`` values, evenly spread and with both ends."""
    if len(rising) <= count:
        return np.arange(len(rising))
    return np.unique(np.searchsorted(rising, np.linspace(rising[0], rising[-1], count)))
