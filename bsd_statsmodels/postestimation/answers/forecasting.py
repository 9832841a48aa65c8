"""The failures to come among the units that are still running.

The limits are quantiles of a mixture: over the estimates that the data could have given, of the
chance outcome under each. That is the direct bootstrap of Tian, Meng, Nordman and Meeker (2022).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.arrays import Floats, Numbers, spans
from ..._utils.limits import check_table
from ..._utils.progress import progress_bar
from ..._utils.randomness import Seed, generator
from ...data import columns
from ...data.alignment import RowMap, one_column
from ...data.keywords import Column
from ...data.new_rows import NewRows
from ...distribution.law import Law, as_counts, as_responses
from ...distribution.mixture import chance_of_failing
from ...fit.record import Fit
from ...fit.replicates import Simulation, in_standard_order
from ...likelihood.designs import Dense
from ...likelihood.observations import Observations
from ..limits import other_estimates
from ..limits.calibration import check_n_sim, upper_point
from ..limits.levels import Level

# Rows times sets of estimates that are worked on at once.
_BATCH = 10**5
# Outcomes are cheaper than refits, so each set of estimates gets up to this many, within a budget.
_MOST_OUTCOMES, _OUTCOME_BUDGET = 20, 10**6

# The role of the column that carries ``until`` along with the rows.
_UNTIL = "until"
#: Gives each unit's chance that a failure within so many more cycles is of a certain kind.
Fraction = Callable[[Law, Numbers], Floats]


def forecast(
    fit: Fit,
    horizon: ArrayLike,
    level: Level,
    n_sim: int,
    rng: Seed,
    until: Column | None,
    counted: Fraction | None = None,
) -> pd.DataFrame:
    """Compute ``results.forecast``, of all failures or of the fraction that is ``counted``."""
    recording = fit.layout.recording
    horizons, own_horizons = _read_horizons(horizon, fit)
    running = _running_units(fit, until, own_horizons)
    fit.require_maximum("forecast")
    fit.require_finite_scales("forecast", running)
    fit.require("forecast")
    n_sim, source = check_n_sim(n_sim, level.tail), generator(rng)
    check_table(n_sim * _MOST_OUTCOMES, len(horizons), "The forecast", "Use fewer horizons.")
    if other_estimates.is_nearly_normal(fit):
        scores = source.standard_normal((n_sim, fit.layout.size))
        each, simulation = [other_estimates.from_normal(fit, scores)], Simulation(n_sim)
    else:
        each, simulation = other_estimates.refitted(fit, n_sim, source)

    ordered, place = np.unique(horizons, return_inverse=True)
    law = fit.sample.law_given_data(fit.params, running)
    covered = (np.minimum(cycles, _cover(running)) for cycles in ordered)
    chances = (_chance(law, own) * (counted(law, own) if counted else 1) for own in covered)
    expected = np.array([running.counts @ chance for chance in chances])
    lower, upper = np.full(len(ordered), np.inf), np.zeros(len(ordered))
    for others in each:
        outcomes = _outcomes(fit, running, others.params, ordered, counted, source)
        has_maximum = np.tile(others.has_maximum, len(outcomes) // n_sim)
        lower = np.minimum(lower, -upper_point(-outcomes, has_maximum, level.tail))
        upper = np.maximum(upper, upper_point(outcomes, has_maximum, level.tail))
    shown = as_responses(horizons, recording) if own_horizons is None else ["each unit's own"]
    index = pd.Index(shown, name="horizon")
    table = pd.DataFrame({"expected": expected[place]}, index)
    table["lower"], table["upper"] = as_counts(lower[place]), as_counts(upper[place])
    table.attrs.update(running=int(running.counts.sum()), **simulation._asdict())
    return table


def _read_horizons(horizon: ArrayLike, fit: Fit) -> tuple[Floats, Floats | None]:
    """Return the horizons for all units, in steps, or one without end and each row's own."""
    sample, rows = fit.sample, fit.sample.rows
    if isinstance(horizon, str):
        raise TypeError(
            f"For each unit's own horizon, pass data[{horizon!r}]. If that is the age at which "
            f"counting stops, use until={horizon!r}."
        )
    for chosen in (np.ones(len(rows), dtype=bool), rows.running):
        row_map = (sample.row_map or RowMap(len(rows))).keep(chosen)
        frame = None if sample.frame is None else sample.frame[chosen]
        new = NewRows(rows.take(chosen), chosen[chosen], row_map.labels, frame, row_map=row_map)
        if (values := new.by_row(horizon, "horizon")) is not None:
            own, values = np.zeros(len(rows)), values.where(rows.running[chosen], 0)
            own[chosen] = columns.responses(values, "horizon", new.index, rows.recording, True)
            if np.isnan(own).any():
                raise ValueError("horizon is missing for some running units. For none, give inf.")
            return np.full(1, np.inf), own
    horizons = columns.responses(np.ravel(horizon), "horizon", None, rows.recording, infinite=True)
    if np.ndim(horizon) > 1 or not horizons.size or np.isnan(horizons).any():
        raise ValueError("horizon takes a number of cycles, or a list of them, without NaN.")
    return horizons, None


def _running_units(fit: Fit, until: Column | None, horizons: Floats | None) -> Observations:
    """Return the rows that are still running, with their present age as their entry."""
    sample, rows = fit.sample, fit.sample.rows
    ends = [] if horizons is None else [rows.least + horizons]
    if until is not None:
        values = one_column(sample.align(until, "until"), "until")
        ages = columns.responses(values, "until", sample.labels, rows.recording, infinite=True)
        if (blank := np.isnan(ages) & rows.running).any():
            problem = "a running unit needs the age at which counting stops. For none, give inf."
            columns.refuse("until", ages, blank, sample.labels, problem)
        ends.append(rows.recording.after(ages))
    if ends:
        designs = {**rows.designs, _UNTIL: Dense(np.min(ends, axis=0)[:, None])}
        sample = replace(sample, stored=replace(rows, designs=designs))
    rows = in_standard_order(replace(fit, sample=sample)).sample.rows
    running = rows.take(np.flatnonzero(rows.running))
    if not len(running):
        raise ValueError(
            "No unit is still running, so there are no failures to forecast. Mark running units "
            "with event= or upper=inf; for new units, use predict(which='cdf')."
        )
    running.require_whole_weights()
    return replace(running, entry=running.least)


def _cover(running: Observations) -> Numbers:
    """Return for how much longer each unit's failure counts."""
    if _UNTIL not in running.designs:
        return np.inf
    return np.maximum(running.design(_UNTIL).toarray()[:, 0] - running.ages, 0)


def _chance(law: Law, cycles: Numbers) -> Floats:
    """Return the chance of failing before completing this many more cycles."""
    chance = np.exp(law.log_between(law.entry, cycles))
    return (
        np.where(cycles == np.inf, chance_of_failing(law), chance)
        if np.isinf(cycles).any()
        else chance
    )


def _outcomes(
    fit: Fit,
    running: Observations,
    params: Floats,
    horizons: Floats,
    counted: Fraction | None,
    rng: np.random.Generator,
) -> Floats:
    """Return the failures by each horizon, in several rounds of a line for each of ``params``."""
    cost = len(running) * len(params) * len(horizons)
    rounds = int(np.clip(_OUTCOME_BUDGET // cost, 1, _MOST_OUTCOMES))
    failures = np.zeros((rounds, len(params), len(horizons)))
    law_of = fit.sample.laws_given_data(params, rng)
    with progress_bar(len(running), "forecast") as advance:
        for part in spans(len(running), _BATCH // len(params)):
            rows = running.take(part)
            law = law_of(rows)
            units = rows.counts.astype(np.int64)
            alive, passed = np.broadcast_to(units, (rounds, len(params), len(rows))), 0.0
            # Each outcome is one history, so that the limits never fall with the horizon.
            for column, horizon in enumerate(horizons):
                cycles = np.minimum(horizon, _cover(rows))
                older, more = replace(law, entry=law.entry + passed), cycles - passed
                failing = rng.binomial(alive, np.nan_to_num(_chance(older, more), nan=1))
                alive, passed = alive - failing, cycles
                if counted is not None:
                    failing = rng.binomial(failing, np.nan_to_num(counted(older, more)).clip(0, 1))
                failures[:, :, column:] += failing.sum(axis=-1, keepdims=True)
            advance(len(rows))
    return failures.reshape(-1, len(horizons))
