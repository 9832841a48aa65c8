"""The moments of a mixture over a group's effect, from those at each node."""

import math

import numpy as np

from ..._utils.arrays import Floats, Numbers, log_sum
from ...distribution.lattice import lattice
from ...distribution.law import Law
from ...distribution.moments import log_moment, log_restricted_mean, standardized_moment, variance
from .law import MixedLaw


@log_moment.register
def _log_moment(law: MixedLaw, order: int, central: bool = False) -> Floats:
    law.require_finite_lives()
    return law.mixed(
        lambda laws, weights: _mixed_moment(laws, weights, order, central), order=order
    )


@standardized_moment.register
def _standardized_moment(law: MixedLaw, order: int) -> Floats:
    law.require_finite_lives()
    return law.mixed(lambda laws, weights: _mixed_standardized(laws, weights, order), order=order)


@log_restricted_mean.register
def _log_restricted_mean(law: MixedLaw, horizon: Floats) -> Floats:
    return law.mixed(
        lambda laws, weights, ends: log_sum(weights + log_restricted_mean(laws, ends))[0], horizon
    )


@lattice.register
def _lattice(law: MixedLaw, stop: Numbers = np.inf) -> tuple[Floats, Floats, Floats]:
    if law.share is not None:
        raise NotImplementedError(
            "entropy and expect are not available with both groups and a share. Sum over pmf."
        )
    return lattice.dispatch(Law)(law, stop)


def _mixed_moment(laws: Law, log_weights: Floats, order: int, central: bool) -> Floats:
    """Return the log of a moment, or of the variance, of a mixture along the last axis."""
    terms = log_moment(laws, order, central)
    if central:
        terms = np.logaddexp(terms, 2 * np.log(np.abs(_offsets(laws, log_weights))))
    endless = np.broadcast_to(laws.room, terms.shape) == np.inf
    infinite = ~laws.has_moment(order) & endless
    return np.where(infinite[:, 0], np.inf, log_sum(log_weights + terms)[0])


def _offsets(laws: Law, log_weights: Floats) -> Floats:
    """Return how far the mean of each part of a mixture is from that of the whole."""
    means = np.exp(log_moment(laws, 1))
    return np.asarray(means - np.sum(np.exp(log_weights) * means, axis=1, keepdims=True))


def _mixed_standardized(laws: Law, log_weights: Floats, order: int) -> Floats:
    """Return a standardized moment of a mixture, by the binomial theorem."""
    whole = np.exp(_mixed_moment(laws, log_weights, 2, True) / 2)[:, None]
    offsets, spreads = _offsets(laws, log_weights) / whole, np.sqrt(variance(laws)) / whole
    total = offsets**order
    for power in range(2, order + 1):
        own = spreads**power * (standardized_moment(laws, power) if power > 2 else 1)
        # A part without any spread has no standardized moments, and needs none.
        own = np.where(spreads**power == 0, 0, own)
        total += math.comb(order, power) * own * offsets ** (order - power)
    return np.asarray(np.sum(np.exp(log_weights) * total, axis=1))
