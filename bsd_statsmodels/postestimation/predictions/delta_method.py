"""Predictions and their delta-method intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._utils.arrays import Floats, Numbers, along, quiet
from ..._utils.limits import check_table
from ...data.alignment import unused_name
from ...data.new_rows import NewRows
from ...data.sample import Sample
from ...distribution.freezing import Frozen, frozen
from ...distribution.law import Law
from ...distribution.mixture import part_of
from ...distribution.model import nested
from ...families.jets import SCALE
from ...fit.record import Fit
from ...fit.reports import Reports
from ...histories import rests
from ...histories.model import Exposed
from ...likelihood.component import Gradient, Posteriors
from ...likelihood.observations import Observations
from ..limits import inference
from ..limits.choosing import allowance_of
from ..limits.damage import DamageLimits
from ..limits.inference import Probed
from ..limits.new_unit import NewUnits
from ..limits.pivots import Pivots
from ..limits.profile import Profile
from ..limits.quantile_band import QuantileBand
from ..limits.tails import PointLimits, StandardScale, TailLimits
from ..limits.targets import AverageTargets, RowTargets
from . import derivatives, odds
from .quantities import INVERSES, PROBABILITIES, SHARES, Quantity, check_part, link_of_average
from .results import PredictionResults

# A prediction, its error and two limits.
_COLUMNS_OF_FRAME = 4
# The step in log damage over which the log odds of failing are differenced.
_DAMAGE_STEP = 1e-5
# A distribution is determined if this quantile of it is.
_NEARLY_ALL = 0.999


def predict(sample: Sample, params: Floats, new: NewRows, quantity: Quantity) -> Floats:
    """Return the predictions as an array."""
    if not (np.isfinite(params).all() and sample.layout.is_possible(params)):
        raise ValueError("params must be finite, with the shapes above 0.")
    rests.require_harmless(new.rows.conditions.designs, params[sample.layout.scale.part])
    values = quantity.value(quantity.spread(sample.law_given_data(params, new.rows)))
    return values if new.complete.all() else np.where(along(new.complete, values), values, np.nan)


def predicted(fit: Fit, new: NewRows, quantity: Quantity) -> Floats:
    """Return a fit's predictions, or their limits if its estimates run off."""

    def at(own: Fit) -> Floats:
        return predict(own.sample, own.params, new, quantity)

    return fit.limit_of(at(fit), at)


def unrounded(fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None) -> Floats:
    """Return the predictions with T's quantiles for S's, or their average under ``weights``."""
    law = quantity.spread(fit.sample.law_given_data(fit.params, new.rows))
    with quiet():
        values = quantity.floor(law.entry, law.recording) + INVERSES[quantity.scale](
            quantity.link(law)
        )
    values = np.where(along(new.complete, values), values, np.nan)
    return values if weights is None else np.atleast_1d(weights @ values / weights.sum())


def with_finite_lives(fit: Fit, new: NewRows) -> NewRows:
    """Return the rows, of which those whose lives run to infinity are incomplete."""
    if fit.converged:
        return new

    def longest(own: Fit) -> Floats:
        return unrounded(own, new, Quantity("quantile", np.array(_NEARLY_ALL), part="lives"), None)

    now = longest(fit)
    return replace(new, complete=new.complete & ~(fit.limit_of(now, longest) > now))


def distribution(sample: Sample, params: Floats, new: NewRows, part: str) -> Frozen:
    """Return the distribution of new rows; an incomplete row has a scale of NaN."""
    rests.require_harmless(new.rows.conditions.designs, params[sample.layout.scale.part])
    check_part(part, sample)
    law = part_of(sample.law_given_data(params, new.rows), part)
    return frozen(law.shifted(np.where(new.complete, 0.0, np.nan)))


class Linearized(NamedTuple):
    """Predictions, with what the delta method needs of them."""

    #: ``value`` is ``floor`` plus the inverse of ``link``; for a quantile, its whole part.
    value: Floats
    link: Floats
    floor: Numbers
    #: Yields the link's gradient for each column of the table.
    gradients: Callable[[], Iterator[Gradient]]


def linearize(fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None) -> Linearized:
    """Differentiate the prediction of each row, or their average under ``weights``."""
    if weights is not None and not (new.complete.all() or new.in_empty_cell):
        raise ValueError("Some new rows miss a value, so they have no average. Drop them.")
    if weights is not None and not len(weights):
        raise ValueError("There are no rows, so they have no average.")
    rests.require_harmless(new.rows.conditions.designs, fit.params[fit.layout.scale.part])
    posteriors = fit.sample.posteriors(fit.params, new.rows)

    def law_at(linear: Sequence[Floats]) -> Law:
        law = fit.layout.law_at(linear, new.rows.ages).until(new.rows.cutoff)
        return quantity.spread(law if posteriors is None else posteriors.narrow(law))

    linear, scale = fit.layout.linear_predictors(fit.params, new.rows), quantity.scale
    law = law_at(linear) if new.rows.history is None else quantity.spread(fit.law(new.rows))
    floor = quantity.floor(law.entry, law.recording)
    with quiet():
        link = quantity.link(law)
        # A moment is costly, so it is not summed again.
        if quantity.which in ("mean", "var", "restricted_mean"):
            value = np.minimum(floor + np.exp(link), quantity.ceiling(law.recording))
        else:
            value = quantity.value(law)
        if new.rows.history is None:
            slopes = _slopes_of_integrals(fit, new.rows, quantity, linear, link)
            slopes = slopes or derivatives.slopes(fit, lambda at: quantity.link(law_at(at)), linear)
        else:
            slopes = derivatives.in_params(
                fit, lambda params: quantity.link(quantity.spread(fit.law(new.rows, params)))
            )
        # What concerns only the time before entry is certain, and has no error.
        certain = np.isinf(link) & (
            scale == "logit" or quantity.is_rate or quantity.which == "restricted_mean"
        )
        slopes = [np.where(certain, 0.0, slope) for slope in slopes]
        value = np.where(along(new.complete, value), value, np.nan)
        if weights is not None:
            link = np.where(along(new.complete, link), link, np.nan)
            fractions = weights / weights.sum()
            unrounded = floor + np.exp(link) if quantity.which == "quantile" else value
            value, average = (np.atleast_1d(fractions @ each) for each in (value, unrounded))
            link, rates = link_of_average(scale, average, link, along(fractions, link))
            slopes, floor = [slope * rates for slope in slopes], 0.0

    def gradients() -> Iterator[Gradient]:
        table = [slope.reshape(len(new.rows), math.prod(slope.shape[1:])) for slope in slopes]
        for column in range(table[0].shape[1]):
            gradient = _gradient(fit, new.rows, [part[:, column] for part in table], posteriors)
            yield (
                gradient
                if weights is None
                else gradient.mapped(sparse.csr_array(np.ones((1, len(weights)))))
            )

    return Linearized(value, link, floor, gradients)


def _slopes_of_integrals(
    fit: Fit, rows: Observations, quantity: Quantity, linear: Sequence[Floats], link: Floats
) -> list[Floats] | None:
    """Return the link's slopes from the model, where each difference would cost an integral."""
    layout = fit.layout
    # A restricted mean is a sum of chances, so the model has its slopes where it has those of sf.
    chances = replace(quantity, which="sf") if quantity.which == "restricted_mean" else quantity
    if not (layout.noise and rows.cutoff is None and odds.applies(layout, rows, chances)):
        return None
    if (found := odds.slopes(layout, linear, quantity, link)) is None:
        return None
    moving = derivatives.moving(fit)
    return [slope * (direction in moving) for direction, slope in enumerate(found)]


def _gradient(
    fit: Fit, rows: Observations, slopes: list[Floats], posteriors: Posteriors | None
) -> Gradient:
    """Turn each row's slopes in the linear predictors into its gradient."""
    if rows.history is not None:  # they are in the params already
        return Gradient(np.column_stack(slopes))
    params = fit.layout.row_gradients(slopes, rows)
    if posteriors is None:
        return Gradient(params)
    through_effects = posteriors.gradient(slopes[SCALE])
    return through_effects._replace(params=params + through_effects.params)


def standard_errors(fit: Fit, gradients: Iterable[Gradient], value: Floats) -> Floats:
    """Return the delta method's error of each entry of ``value``, from its columns' gradients."""
    with quiet():
        return np.sqrt(covariances(fit, ((each, each) for each in gradients), value))


def covariances(fit: Fit, pairs: Iterable[tuple[Gradient, Gradient]], value: Floats) -> Floats:
    """Return the covariance of each entry of ``value`` with that of another such table."""
    cov = fit.linear_cov()
    lost, known, columns = np.isnan(np.diag(cov)), np.nan_to_num(cov), []
    with quiet():
        for first, second in pairs:
            column = np.sum((first.params @ known) * second.params, axis=1)
            if first.effects is not None and second.effects is not None:
                column += first.effects.multiply(second.effects) @ np.ones(first.effects.shape[1])
            undetermined = first.params[:, lost].any(axis=1) | fit.runs_off(first.params)
            columns.append(np.where(undetermined, np.nan, column))
    return np.where(np.isnan(value), np.nan, np.transpose(columns).reshape(value.shape))


def line_labels(new: NewRows, quantity: Quantity, averaged: bool) -> object:
    """Return a label for each prediction, in the order of the flattened table."""
    if averaged or quantity.columns is None:
        return quantity.columns if averaged else new.index
    rows = pd.RangeIndex(len(new.rows)) if new.index is None else new.index.to_flat_index()
    names = [rows.name, unused_name("q" if quantity.which == "quantile" else "y", [rows.name])]
    return pd.MultiIndex.from_product([rows, pd.Index(quantity.columns)], names=names)


def intervals(
    fit: Fit,
    new: NewRows,
    quantity: Quantity,
    weights: Floats | None,
    own: Linearized | None = None,
    probed: Sequence[Linearized] | None = None,
) -> PredictionResults:
    """Return predictions with errors: of each row, or of their average under ``weights``.

    ``own`` is what :func:`linearize` gives for them, and ``probed`` the same at each of the fit's
    probes, if the caller has those.
    """
    if weights is None:
        _require_room(new, quantity)
    value, link, floor, gradients = own = own or linearize(fit, new, quantity, weights)
    error, whole = standard_errors(fit, gradients(), value), quantity.which == "quantile"
    in_damage = None
    if whole and new.rows.history is not None:
        error, in_damage = _errors_under_spells(fit, new, quantity, own)
    if quantity.which in SHARES and (fit.is_one_population if quantity.main else fit.share_is_zero):
        error = error * np.nan  # like the share's coefficients, which are on their bound
    own_rows = (
        each.takes_as_certain(fit, new.rows, quantity.which) for each in fit.layout.having(Reports)
    )
    certainties = [certainty for certainty in own_rows if certainty is not None]
    if certainties and weights is None:
        error = np.where(along(certainties[0].rows, error), np.nan, error)
    recording, of_chances = fit.layout.recording, None
    if quantity.which in (*PROBABILITIES, "pdf"):
        of_chances = _limits_of_chances(fit, new, quantity, weights, own)
    labels, ceiling = line_labels(new, quantity, weights is not None), quantity.ceiling(recording)
    if weights is not None and quantity.columns is None and np.ndim(ceiling):
        ceiling = float(np.average(ceiling, weights=weights))

    def value_at(own: Fit) -> Floats:
        each = predict(own.sample, own.params, new, quantity)
        return each if weights is None else np.atleast_1d(weights @ each / weights.sum())

    def pivots() -> Pivots:
        if in_damage is not None:
            return _pivots_in_damage(fit, new, quantity, in_damage)
        each = probed or [linearize(at, new, quantity, weights) for at in inference.probes(fit)]
        return _pivots(fit, link, error, each, of_chances)

    results = PredictionResults(
        fit.limit_of(value, value_at),
        link,
        error,
        quantity.scale,
        floor,
        whole,
        pivots,
        labels,
        ceiling,
    )
    results._recording = recording
    if certainties and weights is None:
        results._certainty = certainties[0]
    results._wald_limits = of_chances
    if new.rows.groups is None:  # a fitted group's effect is no parameter, to profile or refit
        _add_other_limits(results, fit, new, quantity, weights, own, in_damage)
    return results


def _add_other_limits(
    results: PredictionResults,
    fit: Fit,
    new: NewRows,
    quantity: Quantity,
    weights: Floats | None,
    own: Linearized,
    in_damage: DamageLimits | None,
) -> None:
    """Give predictions what their bands, their profiles and the limits of new units need."""
    value, whole = own.value, quantity.which == "quantile"
    is_mixed = fit.layout.has_share or fit.layout.has_populations
    leaps = (is_mixed and not quantity.main) or new.rows.history is not None
    if whole and leaps and weights is None:
        results._band = QuantileBand.of(fit, new.rows, quantity, value)
        results._as_without_share = bool(in_damage) if new.rows.history else fit.is_plain
        results._wald_limits = in_damage
    median = whole and not quantity.points.ndim and quantity.points == 0.5
    if weights is None and (quantity.which == "mean" or median):
        results._new_units = NewUnits(fit, new.rows, quantity.part)
    results._profile = Profile(fit, targets(fit, new, quantity, weights))


def _require_room(new: NewRows, quantity: Quantity) -> None:
    if quantity.columns is not None:
        check_table(
            len(new.rows) * len(quantity.columns),
            _COLUMNS_OF_FRAME,
            "The predictions with their errors and limits",
            "Ask for them in parts, or use predict for the values alone.",
        )


def times(gradients: Iterable[Gradient], rates: Floats) -> Iterator[Gradient]:
    """Return the gradients of a table's columns, each line times its entry of ``rates``."""
    flat, start = rates.T.ravel(), 0
    for gradient in gradients:
        own, start = flat[start : start + len(gradient.params)], start + len(gradient.params)
        effects = None if gradient.effects is None else gradient.effects.multiply(own[:, None])
        yield Gradient(gradient.params * own[:, None], cast("sparse.csr_array | None", effects))


def _pivots(
    fit: Fit,
    link: Floats,
    error: Floats,
    probed: Sequence[Linearized],
    limits: TailLimits | PointLimits | None,
) -> Pivots:
    """Return the pivots of predictions, on the scale on which their Wald limits are symmetric."""
    if not (probed and isinstance(limits, TailLimits)):
        each: list[Probed] = [(own.link, own.gradients()) for own in probed]
        if limits is None:
            return inference.of_lives(fit, link, error, each)
        return inference.pivots(allowance_of(fit), link, error, each)
    (z, slope), *straight = (limits.straightened(own) for own in (link, *(p.link for p in probed)))
    each = [
        (value, times(own.gradients(), rates))
        for own, (value, rates) in zip(probed, straight, strict=True)
    ]
    with quiet():
        return inference.pivots(allowance_of(fit), z, slope * error, each)


def _below(new: NewRows, quantity: Quantity, time: Floats) -> Quantity:
    """Return P(T < time), for each of a table of quantiles."""
    recording = new.rows.recording
    points = recording.last_before(recording.position(np.nan_to_num(time, posinf=0)))
    return replace(quantity, which="cdf", points=points)


def _damage_per_logit(fit: Fit, new: NewRows, quantity: Quantity, limits: DamageLimits) -> Floats:
    """Return the slope of log damage in the log odds of failing."""
    law, near = quantity.spread(fit.law(new.rows)), replace(limits, error=_DAMAGE_STEP)
    low, high = (_below(new, quantity, near.time(side)).link(law) for side in (-1, 1))
    return 2 * _DAMAGE_STEP / (high - low)


def _errors_under_spells(
    fit: Fit, new: NewRows, quantity: Quantity, own: Linearized
) -> tuple[Floats, DamageLimits | None]:
    """Return the error of a quantile whose own slope is that of one spell alone, and its limits.

    Both follow from the error of P(T < t) at the estimate. With a share there are no such limits.
    """
    law = quantity.spread(fit.law(new.rows))
    with quiet():
        chance = linearize(fit, new, _below(new, quantity, own.floor + np.exp(own.link)), None)
        error = standard_errors(fit, chance.gradients(), chance.value)
        if not ((fit.is_plain or quantity.main) and np.isfinite(own.link).all()):
            levels = (
                np.nan_to_num(special.expit(chance.link + z * error), nan=0.5) for z in (-1, 1)
            )
            low, high = (replace(quantity, points=q).link(law) for q in levels)
            return np.where(np.isfinite(own.link + error), (high - low) / 2, np.nan), None
        exposed = next(each for each in nested(law.model) if isinstance(each, Exposed))
        line, age, _ = np.broadcast_arrays(exposed.line.astype(np.intp), own.floor, own.link)
        damage = exposed.clock.damage_between(line, age, np.exp(own.link))
        limits = DamageLimits(exposed.clock, line, age, damage)
        limits = replace(limits, error=error * _damage_per_logit(fit, new, quantity, limits))
        return (limits(own.link, error, 1) - limits(own.link, error, -1)) / 2, limits


def _pivots_in_damage(fit: Fit, new: NewRows, quantity: Quantity, limits: DamageLimits) -> Pivots:
    """Return the pivots of the log of the damage that the fit's clock shows at each quantile."""

    def at(own: Fit) -> Probed:
        span = np.exp(quantity.link(quantity.spread(own.law(new.rows))))
        there = replace(limits, damage=limits.clock.damage_between(limits.line, limits.age, span))
        chance = linearize(own, new, _below(new, quantity, limits.age + span), None)
        rates = -_damage_per_logit(own, new, quantity, there)
        return np.log(there.damage), times(chance.gradients(), rates)

    with quiet():
        probed = [at(own) for own in inference.probes(fit)]
        return inference.of_lives(fit, np.log(limits.damage), np.asarray(limits.error), probed)


def _limits_of_chances(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None, own: Linearized
) -> TailLimits | PointLimits:
    shapes = quantity.spread(fit.law(new.rows)).shapes
    if weights is not None:
        shapes = tuple(
            np.asarray(weights @ s.ravel() / weights.sum()) if s.ndim else s for s in shapes
        )
    scale = StandardScale(fit.layout.family, shapes)
    if quantity.which in ("cdf", "sf"):
        return TailLimits(scale, 1 if quantity.which == "cdf" else -1)
    # A share would hide the tail that one value's chance follows.
    tail = replace(
        quantity, which="cdf", is_rate=False, part=quantity.part if quantity.main else "lives"
    )
    below = linearize(fit, new, tail, weights)
    covariance = covariances(fit, zip(own.gradients(), below.gradients(), strict=True), own.value)
    follows = (below.link < 0) | (quantity.which != "hazard")
    return PointLimits(scale, below.link, covariance, follows, quantity.is_rate)


def targets(
    fit: Fit, new: NewRows, quantity: Quantity, weights: Floats | None
) -> RowTargets | AverageTargets:
    """Return the predictions, or their average under ``weights``, in the form to be profiled."""
    each = RowTargets(fit.layout, new.rows, quantity)
    return each if weights is None else AverageTargets(each, weights)
