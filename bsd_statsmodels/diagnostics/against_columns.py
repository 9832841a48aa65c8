"""Residuals against a column of the data, and partial residuals, with their quartiles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._utils.alerts import RefusedPairError
from .._utils.arrays import LOG_HALF, Flags, Floats, Integers, quiet
from .._utils.limits import MAX_UNITS
from .._utils.randomness import Seed
from ..data.alignment import one_column
from ..data.keywords import Column
from ..data.sample import Sample
from ..fit.record import Fit
from ..postestimation.predictions import typical
from . import residuals

QUARTILES = np.array([0.25, 0.5, 0.75])
# The smoothed quartiles are taken at up to this many places.
_PLACES = 40
# Their normal kernel spans this fraction of the ranks, times the units to the power -1/5.
_BANDWIDTH = 0.4


class Cloud(NamedTuple):
    """One point for each unit, or for each row where the weights count no units."""

    #: The column, under the rows' labels.
    x: pd.Series
    y: Floats
    weights: Floats
    #: The row that each came from.
    origin: Integers

    def known(self) -> "Cloud":
        """Return the points that have both values."""
        kept = self.x.notna().to_numpy() & np.isfinite(self.y)
        if not kept.any():
            raise ValueError(f"No row has both a residual and a value of {self.x.name!r}.")
        return Cloud(self.x[kept], self.y[kept], self.weights[kept], self.origin[kept])


def _units(sample: Sample) -> tuple[Integers, Floats]:
    """Return the row and the weight of each point. Units that share a row get a draw each."""
    counts = sample.rows.counts
    if sample.is_survey or np.any(counts % 1) or counts.sum() > MAX_UNITS:
        return np.flatnonzero(counts), counts[counts > 0]
    origin = sample.rows.unit_rows()
    return origin, np.ones(origin.size)


def fitted(fit: Fit, given: Fit) -> Floats:
    """Return a count's ``fittedvalues``, and otherwise the scales ``given`` any effects."""
    rows = given.sample.rows
    values = (
        residuals.fitted_means(fit)
        if fit.layout.family.is_count
        else given.law(rows.at_start).scale
    )
    # Equal rows can differ in the last digit of a matrix product.
    with quiet():
        return np.asarray((values + np.zeros(len(rows))).astype(np.float32), float)


def name_of_fitted(fit: Fit) -> str:
    """Return what an axis calls the rows' scales, which for a count are its means."""
    return "Fitted mean" if fit.layout.family.is_count else "Fitted scale"


def against(fit: Fit, column: Column | None, kind: str, rng: Seed) -> Cloud:
    """Return residuals against any column of the data or the design, or against given values."""
    sample = fit.sample
    if column is None:
        values = pd.Series(fitted(fit, fit), name=name_of_fitted(fit))
    elif isinstance(column, int) or (isinstance(column, str) and sample.frame is None):
        if sample.rows.history is not None:
            raise RefusedPairError(
                "A column of the design is not available with unit=. Pass a value for each unit."
            )
        values = typical.covariate(sample, column)
    else:
        values = pd.Series(one_column(sample.align(column, "column"), "column"))
    origin, weights = _units(sample)
    x = values.iloc[origin].set_axis(sample.labels[origin]).infer_objects()
    return Cloud(x, residuals.of_fit(fit, kind, rng, origin), weights, origin).known()


def partial(fit: Fit, focus: str | int, rng: Seed) -> tuple[Cloud, Floats]:
    """Return the partial residuals of one covariate, and its part of the log scale at each.

    partial residual = that part + Q(Phi(r)) - Q(1/2)

    Here r is the quantile residual, and Q the family's quantile of log(T / scale). For an exact
    time in a plain model, the last two terms are log(T) less its fitted median. With a share of
    zeros only the other units are taken, given S > 0, so that the share's misfit stays out.
    """
    sample, (origin, weights), given = fit.sample, _units(fit.sample), fit.given_a_draw(rng)
    rows = given.sample.rows.take(origin)
    if "zero" in fit.layout:
        kept, past_zero = rows.least > 0, rows.recording.end(np.zeros(len(rows)))
        rows = replace(rows, entry=np.maximum(rows.ages, past_zero)).take(kept)
        origin, weights = origin[kept], weights[kept]
    values, columns = _focus(sample, focus)
    coefficients = fit.params[sample.layout.scale.part]
    part = sample.rows.design("scale").times(np.where(columns, coefficients, 0))[origin]
    law = given.law(rows)
    scores = residuals.normal_scores(law, rows, residuals.draws(rows, rng))
    with quiet():
        low, high, median = (
            law.family.quantile(log_p, upper, law.shapes)
            for log_p, upper in (
                (special.log_ndtr(scores), False),
                (special.log_ndtr(-scores), True),
                (np.full(origin.size, LOG_HALF), False),
            )
        )
    x, y = values.iloc[origin], part + np.where(scores < 0, low, high) - median
    return Cloud(x, y, weights, origin), part


def _focus(sample: Sample, focus: str | int) -> tuple[pd.Series, Flags]:
    """Return a column of the scale's design, or a variable that has its terms to itself."""
    names, design = list(sample.layout.scale.columns), sample.rows.design("scale")
    places = {name: [i] for i, name in enumerate(names)}
    variables = _lone_variables(sample)
    if isinstance(focus, int | np.integer) and -len(names) <= focus < len(names):
        focus = names[focus]
    if focus not in places | variables:
        raise ValueError(
            f"{focus!r} is not a column of the scale's design, nor a variable that has its terms "
            f"to itself. Use one of {list(variables | places)}, or plot_residuals."
        )
    chosen = np.isin(np.arange(len(names)), (places | variables)[str(focus)])
    if focus in variables:
        return typical.covariate(sample, focus), chosen
    return pd.Series(design.times(chosen.astype(float)), sample.labels, name=focus), chosen


def _lone_variables(sample: Sample) -> dict[str, list[int]]:
    """Return the scale's columns that each variable makes, if it makes none with another."""
    if (formula := sample.formulas.get("scale")) is None:
        return {}
    uses = {
        term: {name for code in codes for name in formula.terms.columns_of(code)}
        for term, codes in formula.factors_of_terms.items()
    }
    return {
        name: [i for term, used in uses.items() if name in used for i in formula.spans[term]]
        for name in formula.terms.columns
        if all(used == {name} for used in uses.values() if name in used)
    }


def quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return quantiles of rising values, each of which stands at the middle of its weight."""
    positions = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.asarray(np.interp(levels, positions, values))


def smoothed_quartiles(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return places along x, and the quartiles of y with a kernel's weights about each."""
    distinct, place = np.unique(x, return_inverse=True)
    sizes = np.bincount(place, weights) / weights.sum()
    ranks, order = np.cumsum(sizes) - sizes / 2, np.argsort(y)
    width, own = _BANDWIDTH * len(x) ** -0.2, ranks[place][order]
    centres, lines = [], []
    for rank in np.linspace(ranks[0], ranks[-1], _PLACES):
        kernel = weights[order] * np.exp(-0.5 * ((own - rank) / width) ** 2)
        # Each stands amid the points that it rests on, so the lines stop short of a sparse end.
        centres.append(np.average(own, weights=kernel))
        lines.append(quantiles(y[order], kernel, QUARTILES))
    return np.interp(centres, ranks, distinct), np.transpose(lines)
