"""From any quantity of a fit to its degrees of freedom, limits and p-value.

A quantity has the value c and, given the scatter, the standard error s. Both move with the scatter,
whose estimate is itself uncertain. With their slopes c' and (log s)' along its independent axes:

    variance = s ** 2 + |c'| ** 2        df = 1 / (2 |(log s)'| ** 2)

For a coefficient c' is near 0, and this is the t of Satterthwaite (1946). For a quantile, c' and
(log s)' point the same way, which gives the noncentral t of a tolerance bound.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from ..._utils.arrays import Floats, Numbers, quiet
from ...fit.allowance import NUDGE, Allowance
from ...fit.record import Fit
from ...likelihood.component import Gradient
from . import by_profile, leverage
from .borrowed import Borrowed
from .choosing import allowance_of
from .of_scatter import SCORES
from .pivots import Pivots

# A variance that is this fraction of another is rounding error.
_NO_VARIANCE = 1e-12
# The fewest df of a fitted group's effect. Its variance grows fast from a group_sd near 0, but soon
# levels off, which a slope does not show.
_FEWEST_DF = 2

#: Some quantities at one of a fit's :func:`probes`: their values, and their gradients. Those of a
#: table come a column at a time, and those of a list in as many parts as suits.
Probed = tuple[Floats, Iterable[Gradient]]


def probes(fit: Fit) -> list[Fit]:
    """Return the fits at which :func:`pivots` needs a quantity; for a large sample, none."""
    allowance = allowance_of(fit)
    return [replace(fit, params=own, on_bound=allowance.on_bound) for own in allowance.probes]


def pivots(allowance: Allowance, estimate: Floats, se: Floats, probed: Sequence[Probed]) -> Pivots:
    """Return the pivots of some estimates, given the same quantities at each probe."""
    if not probed or not estimate.size:
        return Pivots(estimate, se, allowance.df, instead=allowance.for_predictions)
    with quiet():
        parts = [_moments(allowance, own) for own in zip(*(g for _, g in probed), strict=True)]
        variance, of_log_error, shared = (
            np.concatenate(each).reshape(estimate.shape[::-1]).T
            for each in zip(*parts, strict=True)
        )
        bias, factor = (probed[0][0] - estimate) / se, np.sqrt(variance) / se
        slant = np.nan_to_num(shared / np.sqrt(variance * of_log_error))
        # A mean may be infinite at the centre, and a chance certain.
        known = np.isfinite(bias + factor + of_log_error) & (factor > 0)
        own = 1 / (2 * of_log_error), bias, factor, slant
    plain = allowance.df, 0.0, 1.0, 0.0
    df, bias, factor, slant = (np.where(known, *pair) for pair in zip(own, plain, strict=True))
    return Pivots(estimate, se, df, bias, factor, slant, instead=allowance.for_predictions)


def of_list(
    fit: Fit,
    estimates: Floats,
    gradients: Floats,
    probed: Sequence[Sequence[tuple[Numbers, Floats]]],
) -> Pivots:
    """Return the same, given each estimate's gradient, and its value and gradient at each probe."""
    by_probe = (map(np.array, zip(*own, strict=True)) for own in zip(*probed, strict=True))
    each = [(values, [Gradient(slopes)]) for values, slopes in by_probe]
    allowance = by_profile.completed(fit)
    with quiet():
        found = pivots(allowance, estimates, np.sqrt(fit.covariance_of(gradients).diagonal()), each)
    return with_profiles(found, allowance, [gradients])


def with_profiles(found: Pivots, allowance: Allowance, gradients: Iterable[Floats]) -> Pivots:
    """Return effects' pivots with the limits that the parameters' profiles give, if those must."""
    return replace(found, borrowed=Borrowed.of(allowance, gradients, found.estimate.shape))


def of_lives(fit: Fit, estimate: Floats, se: Floats, probed: Sequence[Probed]) -> Pivots:
    """Return the pivots of any predictions but chances.

    Where the closed form fails a coefficient, it fails the lives that follow that closely. So none
    has narrower limits than it would borrow. A chance is too far from linear in the coefficients.
    """
    own = allowance_of(fit)
    if own.for_predictions or not (own.for_params and fit.is_plain and estimate.size):
        return pivots(own, estimate, se, probed)
    (centre, gradients), *nudged = probed
    found = pivots(own, estimate, se, [(centre, gradients := list(gradients)), *nudged])
    found = with_profiles(found, by_profile.completed(fit), (each.params for each in gradients))
    return replace(found, if_wider=True)


def _variances(gradient: Gradient, cov: Floats) -> Floats:
    variances = np.sum(gradient.params @ cov * gradient.params, axis=1)
    if (effects := gradient.effects) is not None:
        variances += effects.multiply(effects) @ np.ones(effects.shape[1])
    return np.asarray(variances)


def _moments(allowance: Allowance, gradients: Sequence[Gradient]) -> tuple[Floats, Floats, Floats]:
    """Return each quantity's variance, that of the log of its error, and their covariance."""
    cov, (centre, *nudged) = allowance.cov, gradients
    given, moves = _variances(centre, cov), allowance.paths @ centre.params.T
    later = [
        _variances(own, cov + NUDGE * growth)
        for own, growth in zip(nudged, allowance.growth, strict=True)
    ]
    widens = (np.reshape(later, moves.shape) - given) / (2 * NUDGE * given)
    variance = given + np.sum(moves**2, axis=0)
    if allowance.leverage is not None:
        df = leverage.degrees_of_freedom(allowance.leverage, centre.params, cov)
        share = 1 if centre.effects is None else _variances(Gradient(centre.params), cov) / given
        return variance, share**2 / (2 * df), 0 * variance
    widens[:, given <= _NO_VARIANCE * variance] = 0
    if centre.effects is not None:
        widens /= np.sqrt(np.maximum(2 * _FEWEST_DF * np.sum(widens**2, axis=0), 1))
    return variance, np.sum(widens**2, axis=0), np.sum(moves * widens, axis=0)


def _combinations(own: Fit, matrix: Floats) -> tuple[Floats, list[Gradient]]:
    return matrix @ own.params, [Gradient(own.layout.link_slopes(own.params).transposed(matrix))]


def in_closed_form(fit: Fit, matrix: Floats, se: Floats) -> Pivots:
    """Return the pivots of ``matrix @ params``, without regard to any range or profile."""
    probed = [_combinations(own, matrix) for own in probes(fit)]
    return pivots(allowance_of(fit), matrix @ fit.params, se, probed)


def of_combinations(fit: Fit, matrix: Floats, se: Floats) -> Pivots:
    """Return the pivots of ``matrix @ params``. A multiple of one parameter keeps to its range."""
    allowance, found = by_profile.completed(fit), in_closed_form(fit, matrix, se)
    if not fit.use_t:
        return found
    alone, places = np.count_nonzero(matrix, axis=1) == 1, np.abs(matrix).argmax(axis=1)
    times, gradients = matrix[np.arange(len(matrix)), places], _combinations(fit, matrix)[1]
    found, curves = with_profiles(found, allowance, [gradients[0].params]), {}
    for line in np.flatnonzero(alone).tolist():
        if (curve := _curve(fit, places[line])) is not None:
            curves[line] = (curve * [[times[line]], [np.sign(times[line])]])[
                :, :: int(np.sign(times[line]))
            ]
    with quiet():
        low, high = np.sort(fit.layout.ranges[:, places] * times, axis=0)
    return replace(
        found, curves=curves, ends=(np.where(alone, low, -np.inf), np.where(alone, high, np.inf))
    )


def _curve(fit: Fit, place: int) -> Floats | None:
    """Return a parameter's limits and their scores, if those are not symmetric."""
    allowance, layout = allowance_of(fit), fit.layout
    if allowance.curves is not None:
        return allowance.curves[place]
    error = np.sqrt(abs(fit.linear_cov()[place, place])) if layout.natural[place] else 0
    if allowance.df == np.inf or not error > 0 or np.isnan(fit.cov[place, place]):
        return None
    # A shape's are symmetric in its log.
    probed = [(np.zeros(1), [Gradient(np.eye(1, layout.size, place))]) for _ in probes(fit)]
    own = pivots(allowance, np.zeros(1), np.array([error]), probed)
    tails = stats.t.isf(stats.norm.sf(np.abs(SCORES)), own.df) * np.sign(SCORES)
    with quiet():
        values = fit.params[place] * np.exp(error * own.factor * tails)
    return np.array([np.clip(values, *layout.ranges[:, place]), SCORES])


def of_parameters(fit: Fit) -> Pivots:
    """Return the pivots of ``params``."""
    with quiet():
        return of_combinations(fit, np.eye(len(fit.params)), np.sqrt(fit.cov.diagonal()))
