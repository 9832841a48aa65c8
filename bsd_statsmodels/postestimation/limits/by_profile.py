"""Default limits of parameters from their calibrated profiles, where no closed form holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Floats, Integers, quiet
from ...fit.allowance import Allowance
from ...fit.record import Fit
from ...likelihood.layout import Layout
from . import noncentral_t, penalty, profile
from .calibration import RootTable, root_table
from .choosing import allowance_of
from .levels import Level, Method
from .of_scatter import SCORES
from .targets import ParameterTargets

# The profile is solved at this level.
_USUAL = Level.read(0.05)
# For other levels, it is found at these fractions of the way to each limit.
_STATIONS = np.array([0.4, 0.8, 1.4, 2.2])
# Where there is no limit, that way is this many standard errors long.
_OPEN_WAY = 4.0
# The fewest df of a t, and the least gap between two scores.
_FEWEST_DF, _APART = 2, 1e-9
_OUTWARD = SCORES[SCORES > 0]


def completed(fit: Fit) -> Allowance:
    """Return a fit's allowance, with the curves of its parameters."""
    own = allowance_of(fit)
    if own.find_curves is not None:
        own = fit.allowance = replace(own, curves=own.find_curves(), find_curves=None)
    if own.for_params and own.reaches is None:
        with quiet():
            own = fit.allowance = _with_profiles(fit, own)
    return own


def _with_profiles(fit: Fit, own: Allowance) -> Allowance:
    layout, cov, failures = fit.layout, fit.linear_cov(robust=False), fit.sample.tally.failures
    chosen, method = np.flatnonzero(~layout.fixed), Method().instead(own.for_params)
    roots = root_table(fit, ParameterTargets(layout), chosen, method)
    usual, moves = profile.parameter_limits(fit, chosen, roots.at(_USUAL), warns=False), []
    for side, limits in zip((-1, 1), usual.T, strict=True):
        moves.append(np.zeros((len(_OUTWARD), layout.size)))
        moves[-1][:, chosen] = side * _distances(fit, chosen, roots, side, limits)
    reaches = np.vstack([moves[0][::-1], np.zeros(layout.size), moves[1]])
    linked = ParameterTargets(layout).at(penalty.start_of(fit)) + reaches
    limits = np.clip(layout.unlinked(np.clip(linked, *_linked_ranges(layout))), *layout.ranges)
    is_past = (limits - fit.params) * SCORES[:, None] <= 0
    curves = [np.array([line, SCORES]) for line in np.where(is_past, fit.params, limits).T]
    df = max(failures - len(layout.scale.columns), _FEWEST_DF)
    t = [noncentral_t.at(z, df, 0.0) for z in SCORES]
    reaches = np.c_[reaches / np.sqrt(cov.diagonal()), t]
    for _, part in layout.links:  # their link scales are not the linear params
        reaches[:, part] = np.c_[t]
    return replace(own, curves=list(curves), reaches=reaches, model_cov=cov)


def _linked_ranges(layout: Layout) -> Floats:
    return np.where(layout.natural, np.log(layout.ranges), layout.linked(layout.ranges))


def _distances(fit: Fit, chosen: Integers, roots: RootTable, side: int, usual: Floats) -> Floats:
    """Return how far some linear params are from their limits on one side, a line a score."""
    layout, targets = fit.layout, ParameterTargets(fit.layout)
    centre, error = penalty.estimates(fit, targets, chosen)
    linear = layout.linked(usual)[chosen]
    # Where a profile could not be followed, the data say too little for a limit.
    way = np.nan_to_num(np.abs(linear - centre), nan=np.inf, posinf=np.inf)
    room = np.abs(_linked_ranges(layout)[int(side > 0), chosen] - centre)
    away = np.minimum(np.outer(_STATIONS, np.where(way < np.inf, way, _OPEN_WAY * error)), room)
    cells, goals = np.tile(chosen, len(_STATIONS)), (centre + side * away).ravel()
    found = penalty.signed_roots(fit, targets, cells, goals, widely=False).value
    scores = np.abs(list(map(roots.scores_of, found.reshape(away.shape))))
    return np.transpose(list(map(_through, away.T, scores.T, way)))


def _through(away: Floats, scores: Floats, way: float) -> Floats:
    """Return the distance at each score, given some stations and the usual limit's distance."""
    # A station that disagrees with that limit lies on another mode.
    is_kept = np.isfinite(scores + away) & ((away <= way) == (scores < _USUAL.score))
    away, scores = np.r_[0, away[is_kept], way], np.r_[0, scores[is_kept], _USUAL.score]
    order = np.lexsort([scores, away])
    away, scores = (
        away[order],
        np.maximum.accumulate(scores[order]) + _APART * np.arange(order.size),
    )
    slope = np.diff(away)[-1] / np.diff(scores)[-1]
    beyond = away[-1] + slope * (_OUTWARD - scores[-1])
    found = np.where(scores[-1] < _OUTWARD, beyond, np.interp(_OUTWARD, scores, away))
    return np.where(np.isclose(_OUTWARD, _USUAL.score), way, found)
