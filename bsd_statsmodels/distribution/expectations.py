"""The entropy of S, and the expectation of any function of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import integrate, special

from .._utils.arrays import Floats, quiet
from .lattice import TOP, lattice
from .law import Law
from .moments import NEGLIGIBLE, by_blocks

# An expectation is summed term by term up to this many, with this margin around those that matter.
_MOST_TERMS, _MARGIN = 2 * 10**6, 64
# A term matters if it has this fraction of the sum, or this probability.
_MATTERS, _POSSIBLE = 1e-19, 1e-30
# The fractions of a sum that may lie in its outer half, and that may be lost to interpolation.
_UNCONVERGED, _UNSMOOTH = 1e-12, 1e-9
# A support that ends within this many values has converged whatever its terms.
_SHORT_SUPPORT = 100
# The log below which a weight underflows.
_UNDERFLOW = -700
# An integral covers these normal scores, then goes on in such strides, at most to the last.
_BODY_SCORE, _SCORE_STRIDE, _LAST_SCORE = 8.0, 2.0, 34.0
# The subintervals that each part may take, enough to close in on several jumps.
_SUBINTERVALS = 200
_DIVERGES = "This expectation does not converge in floating point: give ub=."
_EPSILON = float(np.finfo(float).eps)


def entropy(law: Law) -> Floats:
    """Return -E[log pmf(S)]."""
    require_tame(law, "entropy")

    def block(part: Law) -> Floats:
        _, log_weight, log_pmf = lattice(part)
        return cast(
            Floats, -np.sum(np.exp(log_weight) * np.where(log_pmf > -np.inf, log_pmf, 0), axis=1)
        )

    return by_blocks(block, law.flattened()).reshape(law.shape)


def expect(law: Law, func: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Return E[func(S) | low <= S <= high] for one distribution."""
    law = replace(law, entry=low).flattened()
    if high == np.inf:
        require_tame(law, "expectation")
    log_mass = law.log_between(low, law.recording.end(high - low))[0]
    with quiet():
        x, log_weight, _ = (part[0] for part in lattice(law, high - low))
        live = log_weight - log_mass > _UNDERFLOW
        x, weight = low + x[live], np.exp(log_weight[live] - log_mass)
        # func may be defined on integers alone, so it is interpolated between them.
        base = np.maximum(np.minimum(np.floor(x) - 1, high - 3), low)
        near = np.minimum(base + np.arange(4.0)[:, None], high)
        values = np.broadcast_to(func(near.ravel()), near.size).reshape(near.shape).astype(float)
        u, size = x - base, weight * np.abs(values).max(axis=0)
        if high == np.inf and not size[x > 0.5 * x.max()].sum() <= _UNCONVERGED * size.sum() + (
            np.inf if x.max() < low + _SHORT_SUPPORT else 0
        ):
            raise ValueError(_DIVERGES)

        matters = x[(size >= _MATTERS * size.sum()) | (weight > _POSSIBLE)]
        first, last = (
            max(np.floor(matters.min()) - _MARGIN, low),
            min(matters.max() + _MARGIN, high),
        )
        if last - first < _MOST_TERMS:
            k = np.arange(first, np.floor(last) + 1)
            return float(np.sum(func(k) * np.exp(law.log_between(k) - log_mass)))

        first_step, second_step, third_step = (np.diff(values, n, axis=0)[0] for n in (1, 2, 3))
        smooth = values[0] + u * (
            first_step + (u - 1) / 2 * (second_step + (u - 2) / 3 * third_step)
        )
        # A jump between nodes shows as values that the local slopes cannot account for.
        order = np.argsort(x)
        slope = np.abs(first_step) + 4 * _EPSILON * np.abs(values[0])
        reach = 4 * (slope[order][1:] + slope[order][:-1]) * (np.diff(x[order]) + 4)
        jumps = np.maximum(np.abs(np.diff(smooth[order])) - reach, 0) @ weight[order][1:]
        if jumps + np.abs(third_step) @ weight > _UNSMOOTH * size.sum():
            raise ValueError(
                f"func is not smooth, and the support has over {_MOST_TERMS:,} terms to add one "
                "by one. Sum each smooth piece with lb= and ub=, or use cdf for a probability."
            )
        return float(smooth @ weight)


def over_quantiles(law: Law, func: Callable[[float], float]) -> float:
    """Return E[func(T)] for one law of exact times, whose quantile function is Q.

        E[func(T)] = integral of func(Q(Phi(z))) phi(z) dz

    In the normal score z, both tails keep their digits however far they reach.
    """

    def term(z: float) -> float:
        log_time = law.log_time(np.asarray(special.log_ndtr(-abs(z))), z > 0).item()
        weight = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return func(math.exp(log_time)) * weight if log_time < math.log(TOP) else np.inf

    def integral(near: float, far: float) -> float:
        low, high = sorted((near, far))
        return integrate.quad(term, low, high, limit=_SUBINTERVALS, epsabs=0)[0]

    with quiet():
        parts = [integral(0, side * _BODY_SCORE) for side in (-1, 1)]
        for side in (-1, 1):
            reached = _BODY_SCORE
            # Outward for only as long as the terms matter, since func may overflow beyond.
            while not abs(term(side * reached)) <= _UNCONVERGED * np.abs(parts).sum():
                if reached > _LAST_SCORE:
                    raise ValueError(_DIVERGES)
                parts.append(integral(side * reached, side * (reached + _SCORE_STRIDE)))
                reached += _SCORE_STRIDE
    return float(sum(parts))


def require_tame(law: Law, what: str) -> None:
    """Refuse a sum over all lives if some are endless, or too long for floats."""
    law.require_finite_lives()
    if np.any(law.log_at_least(TOP) > NEGLIGIBLE):
        raise ValueError(f"The tail is too heavy for this {what} to be summed in floating point.")
