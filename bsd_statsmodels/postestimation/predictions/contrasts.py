"""The ratio or difference of two predictions, whose errors share the same estimates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.alerts import check_choice
from ..._utils.arrays import Floats, quiet
from ...data.new_rows import NewRows
from ...fit.record import Fit
from ...likelihood.component import Gradient
from ..limits import inference
from ..limits.by_profile import completed
from ..limits.choosing import allowance_of
from ..limits.pivots import Pivots
from ..limits.profile import Profile
from ..limits.targets import ContrastTargets
from . import delta_method
from .quantities import LINKS, Quantity, link_rate
from .results import PredictionResults


class Side(NamedTuple):
    """One of the two predictions: of each row, or of their average under ``weights``."""

    new: NewRows
    quantity: Quantity
    weights: Floats | None


def contrast(fit: Fit, first: Side, base: Side, kind: str) -> PredictionResults:
    """Return ``first`` over ``base``, or ``first`` less ``base``."""
    check_choice("kind", kind, ("ratio", "difference"))
    if kind == "ratio" and first.quantity.which == "linear":
        raise ValueError("A ratio of logs has no meaning. Use which='scale', or kind='difference'.")
    averaged = first.weights is not None
    if not averaged:
        _check_pairs(first.new, base.new)
    combined, scale = (np.divide, "log") if kind == "ratio" else (np.subtract, "identity")

    def at(own: Fit) -> tuple[Floats, list[Gradient]]:
        (top, top_gradients), (bottom, bottom_gradients) = (
            _on_natural_scale(own, side, kind == "ratio", own is fit) for side in (first, base)
        )
        with quiet():
            return combined(top, bottom), list(map(_difference, top_gradients, bottom_gradients))

    def pivots() -> Pivots:
        with quiet():
            each = [(LINKS[scale](own), g) for own, g in map(at, inference.probes(fit))]
        found = inference.pivots(allowance := allowance_of(fit), link, error, each)
        if found.instead or not (allowance.for_params and link.size):
            return found
        return inference.with_profiles(found, completed(fit), (own.params for own in gradients))

    value, gradients = at(fit)
    with quiet():
        link, error = LINKS[scale](value), delta_method.standard_errors(fit, gradients, value)
    value = fit.limit_of(
        value, lambda own: combined(*(delta_method.unrounded(own, *side) for side in (first, base)))
    )
    labels = delta_method.line_labels(first.new, first.quantity, averaged)
    results = PredictionResults(value, link, error, scale, 0.0, False, pivots, labels)
    results._is_ratio = kind == "ratio"
    ours, theirs = delta_method.targets(fit, *first), delta_method.targets(fit, *base)
    targets = ContrastTargets(ours, theirs, kind == "ratio", len(base.new.rows) == 1)
    if first.new.rows.groups is None and base.new.rows.groups is None:
        results._profile = Profile(fit, targets)
    return results


def _difference(first: Gradient, base: Gradient) -> Gradient:
    if base.effects is None:
        return Gradient(first.params - base.params, first.effects)
    theirs = base.effects[np.arange(len(first.params)) % len(base.params)]
    effects = -theirs if first.effects is None else first.effects - theirs
    return Gradient(first.params - base.params, effects)


def _check_pairs(new: NewRows, base: NewRows) -> None:
    if len(base.rows) not in (1, len(new.rows)):
        raise ValueError(
            f"new has {len(new.rows):,} rows and base has {len(base.rows):,}. Give base one row, "
            "or one for each row of new, or compare their averages with average=True."
        )
    if new.index is None or base.index is None or new.index.equals(base.index):
        return
    if len(new.index) == len(base.index) and set(new.index) == set(base.index):
        raise ValueError(
            "new and base have the same labels in another order, and rows are paired by position. "
            "Use base.loc[new.index], or reset both indexes."
        )


def _on_natural_scale(
    fit: Fit, side: Side, relative: bool, checked: bool
) -> tuple[Floats, Iterator[Gradient]]:
    """Return the predictions, with T's quantiles for S's, and their gradients or their logs'."""
    value, link, floor, gradients = delta_method.linearize(fit, *side)
    if checked:
        require_comparable(fit, side.quantity, value, relative)
    with quiet():
        if side.quantity.which == "quantile":
            value = np.where(np.isnan(value), np.nan, floor + np.exp(link))
        rates = link_rate(side.quantity.scale, link) / (value if relative else 1)
    return value, delta_method.times(gradients(), rates)


def require_comparable(fit: Fit, quantity: Quantity, value: Floats, relative: bool) -> None:
    """Refuse values that are infinite, or quantiles that a share has taken to 0."""
    within_horizon = "which='restricted_mean' or 'sf' with y_values="
    if quantity.which != "quantile":
        if np.isinf(value).any():
            raise ValueError(
                f"which={quantity.which!r} is infinite here, so it has no contrast or effect. Use "
                f"which='median', or {within_horizon}."
            )
        return
    of_share = not (fit.is_plain or quantity.main)
    if np.isinf(value).any() or (of_share and relative and np.any(value == 0)):
        raise ValueError(
            "That quantile is 0 or infinite here, as it is once a share passes it, so it has no "
            f"{'ratio, average or effect' if relative else 'difference'}. Use {within_horizon}, or "
            "part='main' for the units outside the share."
        )
