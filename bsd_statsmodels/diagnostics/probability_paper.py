"""The numbers of probability paper: plotting positions, fitted lines and their bands."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._utils.arrays import Floats, Integers, quiet
from ..data.keywords import Column
from ..data.new_rows import NewRows
from ..distribution.mixture import chance_of_failing
from ..distribution.recording import EXACT_TIMES
from ..fit.record import Fit
from ..histories.model import Exposed
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from ..postestimation.limits.choosing import allowance_of
from ..postestimation.predictions import delta_method, typical
from ..postestimation.predictions.quantities import Quantity
from .levels import Levels, read_levels, stacked
from .product_limit import product_limit
from .survival_tables import SPECK, first_entry, main_stretch, spread_rows, to_latest_cutoff, window

# A curve with a band costs far more, so it takes this many rows, and a fifth of them with groups.
_BAND_ROWS = 600
# With groups, where each chance is an integral, the band's width comes from this many rows and
# times.
_FEW_ROWS, _FEW_TIMES = 15, 12
# Probability paper shows at most this many failures and run-outs, and this many more points.
_POSITIONS, _RUN_OUTS, _LINE_POINTS = 200, 40, 30
# A line at given conditions runs between these fractions of the units that can fail, or from the
# first plotting position if that is lower.
_FIRST_FRACTION, _LAST_FRACTION = 1e-3, 0.9


def probability_table(
    fit: Fit, by: Column | None, alpha: float, at: Mapping[str, object] | None
) -> pd.DataFrame:
    """Compute ``results.get_probability``."""
    levels = None if by is None else read_levels(fit.sample, by)
    if fit.sample.rows.history is None:
        return _table(fit, levels, alpha, at)
    constant, reference = _at_one_condition(fit)
    table = _table(constant, levels, alpha, at)
    table.attrs["reference"] = reference
    # Each level now has the reference's scale, which is not its own.
    for label in levels[1] if levels else ():
        own = table.attrs["parameters"][label if len(label) > 1 else label[0]]
        own.pop(fit.layout.scale.name, None)
    return table


def _at_one_condition(fit: Fit) -> tuple[Fit, dict[Hashable, object]]:
    """Return the fit of the exact times that would do the same damage at one condition, and that.

    It is the middle one, by its scale, of the conditions at which units failed.
    """
    sample, layout, rows = fit.sample, fit.layout, fit.sample.rows
    log_scales = fit.law(replace(rows, history=None)).log_scale
    failed = np.flatnonzero(~rows.running & (rows.counts > 0))
    failed = failed[np.argsort(log_scales[failed], kind="stable")]
    units = np.cumsum(rows.counts[failed])
    middle = failed[np.searchsorted(units, units[-1] / 2, "right")]
    model, same = fit.law().model, rows.take(np.full(len(rows), middle))
    assert isinstance(model, Exposed)

    def equivalent(position: Floats) -> Floats:
        time = rows.recording.time(position)
        with quiet():
            damage = model.clock.damage_at(np.arange(len(rows)), time)
        return np.where(time < np.inf, damage * np.exp(log_scales[middle]), np.inf)

    low, high = equivalent(rows.least), equivalent(rows.recording.end(rows.top))
    low, high = (np.where(rows.exact, (low + high) / 2, end) for end in (low, high))
    constant = Observations(
        np.where(rows.exact, low, EXACT_TIMES.opening(low)),
        {**same.designs, **{role: own for role, own in rows.designs.items() if role == "shape"}},
        high,
        None if rows.entry is None else EXACT_TIMES.opening(equivalent(rows.entry)),
        rows.weights,
        same.offset,
        recording=EXACT_TIMES,
        cutoff=None if rows.cutoff is None else equivalent(rows.recording.end(rows.cutoff)),
    )
    base = replace(layout.base, recording=EXACT_TIMES)
    exact = Layout(base, layout.covariates, layout.components, layout.constraints)
    reference = typical.covariates(sample).iloc[[middle]].to_dict("records")[0]
    sample = replace(sample, layout=exact, stored=constant)
    return replace(fit, sample=sample, allowance=allowance_of(fit)), reference


def _table(
    fit: Fit, by: Levels | None, alpha: float, at: Mapping[str, object] | None
) -> pd.DataFrame:
    def of_rows(rows: Integers) -> pd.DataFrame:
        table = probability(fit, rows, alpha)
        if by or at:
            table.attrs["parameters"] = _shared_parameters(fit, fit.sample.rows.take(rows))
        return table

    return curves(
        fit, by, at, of_rows, lambda condition, least: line_at(fit, condition, least, alpha)
    )


def _shared_parameters(fit: Fit, rows: Observations) -> dict[str, float]:
    """Return the scale and the first shape, if they follow covariates but these rows share them."""
    layout, family = fit.layout, fit.law(rows).model.base
    scale = np.where(fit.endless_rows(rows), np.inf, fit.law(rows).model.nominal.scale)
    each = (layout.scale, scale), (layout.shape, family.shapes[0])
    return {
        predictor.name: float(np.ravel(values)[0])
        for predictor, values in each
        if predictor.columns and np.allclose(values, np.ravel(values)[0], atol=0)
    }


def curves(
    fit: Fit,
    by: Levels | None,
    at: Mapping[str, object] | None,
    of_rows: Callable[[Integers], pd.DataFrame],
    of_condition: Callable[[Mapping[str, object], float], pd.DataFrame],
) -> pd.DataFrame:
    """Stack the tables of each level's rows, and of each condition from its least fraction on."""
    everyone = np.arange(len(fit.sample.rows))
    if by is None and not at:
        return of_rows(everyone)
    names, levels = by or (["curve"], {("all rows",): everyone})
    tables = {label: of_rows(rows) for label, rows in levels.items()}
    least = np.nanmin(
        [_FIRST_FRACTION, *(table["observed"].min() / 2 for table in tables.values())]
    )
    for condition in typical.conditions(at):
        words = ", ".join(f"{name} = {value}" for name, value in condition.items())
        tables[(f"at {words}", *[""] * (len(names) - 1))] = of_condition(condition, least)
    return stacked(tables, names)


def line_at(fit: Fit, condition: Mapping[str, object], least: float, alpha: float) -> pd.DataFrame:
    """Return the line and band of a new unit. Other covariates take typical values."""
    name, value = next(iter(condition.items()))
    new = typical.typical_rows(fit.sample, pd.Series([value], name=name), condition)
    recording = fit.layout.recording
    law = fit.law(new.rows)
    with quiet():
        fractions = np.array([least, _LAST_FRACTION]) * chance_of_failing(law)
        ends = recording.position(np.exp(law.log_time(np.log(fractions), False)))
    if not (new.complete.all() and fractions.all() and np.isfinite(ends).all()):
        raise ValueError(
            f"There is no line at {dict(condition)}: a value is missing, or no unit fails there. "
            "Choose other conditions."
        )
    first, last = np.maximum(ends, recording.end(recording.origin))
    line = np.geomspace(first, last, _LINE_POINTS)
    table = _fitted_line(fit, new, None, np.unique(recording.next_start(line)), alpha)
    table.insert(0, "observed", np.nan)
    if fit.parts[0] is fit:
        table.attrs["parameters"] = _shared_parameters(fit, new.rows)
    return table.assign(running=0.0)


def _fitted_line(
    fit: Fit, new: NewRows, weights: Floats | None, lives: Floats, alpha: float
) -> pd.DataFrame:
    """Return the chance of failing before each position, of one row or averaged over several."""
    recording = fit.layout.recording
    chance = Quantity("cdf", recording.last_before(lives), lives)
    # Hundreds of profiles would take too long, so a band is always in closed form.
    closed = replace(fit, allowance=replace(allowance_of(fit), for_predictions=""))
    fitted = delta_method.intervals(closed, new, chance, weights)
    lower, upper = fitted.conf_int(alpha).reshape(-1, 2).T
    # From three failures or fewer, the band can turn back, which no distribution function does.
    columns = {
        "fitted": fitted.predicted.ravel(),
        "ci_lower": np.maximum.accumulate(lower),
        "ci_upper": np.minimum.accumulate(upper[::-1])[::-1],
    }
    for part in ("main", "low") if not fit.is_one_population else ():
        own = delta_method.unrounded(fit, new, replace(chance, part=part), weights)
        columns[part] = own.ravel()
    return pd.DataFrame(columns, pd.Index(recording.time(lives), name="t"))


def _line_of_groups(
    fit: Fit, new: NewRows, weights: Floats, lives: Floats, alpha: float
) -> pd.DataFrame:
    """Return the same for rows of new groups, with the band's width in log odds interpolated."""
    recording, few = (
        fit.layout.recording,
        spread_rows(replace(new.rows, weights=weights), _FEW_ROWS),
    )
    chance = Quantity("cdf", recording.last_before(lives), lives)
    fitted = weights @ delta_method.predicted(fit, new, chance) / weights.sum()
    times, some = np.log(recording.time(lives)), _evenly(np.log(lives), _FEW_TIMES)
    rough = _fitted_line(
        fit, NewRows(few, np.ones(len(few), bool), None), few.counts, lives[some], alpha
    )
    with quiet():
        reaches = np.nan_to_num(
            special.logit(rough.values) - special.logit(rough[["fitted"]].values)
        )
        odds = [special.logit(fitted) + np.interp(times, times[some], own) for own in reaches.T]
    table = pd.DataFrame(
        special.expit(odds).T, pd.Index(recording.time(lives), name="t"), rough.columns
    )
    return table.assign(fitted=fitted)


def probability(fit: Fit, chosen: Integers, alpha: float) -> pd.DataFrame:
    """Return the table of probability paper for some rows."""
    rows = main_stretch(fit, chosen)
    estimate, start, recording = product_limit(rows), first_entry(rows), rows.recording
    jumps, seen = -np.diff(estimate.survival, prepend=1), estimate.failures > SPECK
    # Half a unit below the top of each step: for untied lives, Hazen's (i - 0.5) / n.
    positions = 1 - estimate.survival - jumps / np.maximum(2 * estimate.failures, 2)
    observed = pd.Series(positions, recording.end(estimate.times))[seen & (jumps > 0)]
    observed = observed[observed.index > recording.origin]  # log time has no place for 0
    observed = observed.iloc[_evenly(special.logit(observed.to_numpy()), _POSITIONS)]
    stopped = rows.running & (rows.lower > max(start, recording.origin))
    running = pd.Series(rows.counts[stopped]).groupby(rows.lower[stopped]).sum()
    running = running.cumsum().iloc[_evenly(np.log(running.index.to_numpy()), _RUN_OUTS)]
    running -= running.shift(fill_value=0)  # each mark counts those that are left out before it
    marked = np.r_[observed.index, running.index, recording.end(estimate.times[-1])]
    first = recording.end(max(start, recording.origin))
    line = np.geomspace(max(marked.min() / 1.2, first), marked.max() * 1.2, _LINE_POINTS)
    if rows.cutoff is not None:
        line, rows = (
            np.minimum(line, recording.end(rows.cutoff.max())),
            to_latest_cutoff(fit, rows),
        )
    lives = np.unique(np.r_[observed.index, running.index, recording.next_start(line)])

    # By fitted scale alone, since the standard order puts groups first.
    by_scale = rows.take(
        np.argsort(np.broadcast_to(fit.law(rows).log_scale, len(rows)), kind="stable")
    )
    some = spread_rows(by_scale, _BAND_ROWS if rows.groups is None else _BAND_ROWS // 5)
    units = replace(some, entry=np.full(len(some), start) if start else None, groups=None)
    new = NewRows(units, np.ones(len(some), bool), None)
    table = (_line_of_groups if fit.sample.tally.groups else _fitted_line)(
        fit, new, some.counts, lives, alpha
    )
    table.insert(0, "observed", observed.reindex(lives).to_numpy())
    table["running"] = running.reindex(lives, fill_value=0.0).to_numpy()
    table.attrs.update(window(rows))
    return table


def _evenly(rising: Floats, count: int) -> Integers:
    """Return the places of at most ``count`` values, evenly spread and with both ends."""
    if len(rising) <= count:
        return np.arange(len(rising))
    return np.unique(np.searchsorted(rising, np.linspace(rising[0], rising[-1], count)))
