"""The maximum of the restricted likelihood, which does not take the scatter too low.

With f the parameters of scatter, b(f) the best of all others there, and J their information:

    m(f) = llf(b(f), f) - log det J(f) / 2

This is the adjustment of Cox and Reid (1987), and in a linear model it is REML. The slopes of
log det J are differences over a small cross of points about f, which all move together.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Flags, Floats, quiet
from ...fit.allowance import NUDGE, Allowance
from .scatter_space import ScatterSpace

# The arms of the cross, for a likelihood in closed form and for one of integrals.
_ARM, _ARM_OF_INTEGRALS = 2e-3, 1e-2
# Past this many parameters of scatter, the cross has no corners.
_MOST_CORNERED = 8
# No step changes the log of a scatter by more than this.
_LONGEST_STEP = 0.7
# The search has ended once its step is this short, in squared standard errors. The cross needs a
# few rounds before that, to settle on b(f).
_SETTLED, _SETTLED_INTEGRALS, _FEWEST_ROUNDS, _MOST_ROUNDS = 1e-11, 1e-6, 3, 30
# A curvature below this is none.
_LEVEL = 1e-3


class Peak(NamedTuple):
    """The restricted likelihood about a point, along the axes of scatter that are ``free``."""

    t: Floats
    free: Flags
    slope: Floats
    #: The negative Hessian of m, and the third derivatives of its first term.
    curvature: Floats
    third: Floats
    #: The slope of its second term.
    tilt: Floats
    #: The inverse of J, and along each free axis the slopes of that and of ``t``.
    cov: Floats
    growth: Floats
    paths: Floats


def arm_of(space: ScatterSpace) -> float:
    """Return the length of the cross's arms. Its centre keeps two of them from any bound."""
    return _ARM_OF_INTEGRALS if space.fit.layout.noise or space.smoothing else _ARM


def _cross(count: int) -> Floats:
    """Return the centre, the ends of the arms, and the corners between each two arms."""
    ends = np.eye(count)
    if count <= _MOST_CORNERED:
        ends = np.vstack([ends, *(one + other for one, other in combinations(ends, 2))])
    return np.vstack([np.zeros(count), ends, -ends])


def _differences(values: Floats, count: int, arm: float) -> tuple[Floats, Floats]:
    """Return the slopes of what was found on the cross, and its bends along arms and corners."""
    ahead, behind = np.split(values[1:], 2)
    return (ahead - behind)[:count] / (2 * arm), (ahead + behind - 2 * values[0]) / arm**2


def _survey(space: ScatterSpace, points: Floats, free: Flags) -> tuple[Peak, Floats, Floats]:
    """Evaluate a cross. Return its peak, each point's way to b(f), and the slopes of b(f)."""
    b, f, arm = slice(space.others), np.flatnonzero(free), arm_of(space)
    _, gradient, hessian = space.evaluate(points)
    information, mixed = -hessian[:, b, b], hessian[:, b][:, :, f]
    half_log_det = np.log(np.linalg.cholesky(information).diagonal(0, 1, 2)).sum(axis=1)
    cov = np.linalg.inv(information)
    ways, tangents = (cov @ gradient[:, b, None])[..., 0], cov @ mixed
    profiled = hessian[:, f][:, :, f] + mixed.swapaxes(1, 2) @ tangents

    tilt, bends = _differences(-half_log_det, f.size, arm)
    bent = np.diag(bends[: f.size])
    for (i, j), both in zip(combinations(range(f.size), 2), bends[f.size :], strict=False):
        bent[i, j] = bent[j, i] = (both - bends[i] - bends[j]) / 2
    paths = np.eye(len(free))[f]
    paths[:, b] = tangents[0].T
    peak = Peak(
        t=points[0] + np.pad(ways[0], (0, len(free) - space.others)),
        free=free,
        slope=gradient[0, f] + ways[0] @ mixed[0] + tilt,
        curvature=-profiled[0] - bent,
        third=_differences(profiled, f.size, arm)[0],
        tilt=tilt,
        cov=cov[0],
        growth=_differences(cov.astype(float), f.size, arm)[0],
        paths=paths,
    )
    if not np.isfinite(peak.slope.sum() + peak.curvature.sum()):
        raise np.linalg.LinAlgError("The restricted likelihood is not finite.")
    return peak, ways, tangents


def _uphill(peak: Peak) -> tuple[Floats, bool]:
    """Return Newton's step, kept short and uphill, and whether m curves down there."""
    values, vectors = np.linalg.eigh(peak.curvature)
    step = vectors @ (peak.slope @ vectors / np.maximum(np.abs(values), _LEVEL))
    return step / max(np.abs(step).max(initial=0) / _LONGEST_STEP, 1), all(values > _LEVEL)


def maximum(space: ScatterSpace) -> Peak | None:
    """Return the maximum, or ``None`` if there is none."""
    with quiet():
        return _climb(space, space.start, np.arange(len(space.floors)) >= space.others)


def _climb(space: ScatterSpace, start: Floats, free: Flags) -> Peak | None:
    arm, b, (low, high) = arm_of(space), slice(space.others), space.bounds
    least, most = low[free] + 2 * arm, high[free] - 2 * arm
    points = np.tile(start, (len(cross := _cross(free.sum())), 1))
    points[:, free] = np.clip(start[free], least, most) + arm * cross
    before = None
    for rounds in range(1, _MOST_ROUNDS):
        try:
            peak, ways, tangents = _survey(space, points, free)
        except np.linalg.LinAlgError:
            if before is None:
                return None
            points = (points + before) / 2
            continue
        (step, is_peak), here = _uphill(peak), points[0, free]
        pressed = np.where(peak.slope < 0, here - least, most - here) < arm / 2
        if pressed.any() and rounds > 1:
            place, on_bound = np.flatnonzero(free)[pressed.argmax()], peak.t
            on_bound[place] = (low if peak.slope[pressed.argmax()] < 0 else high)[place]
            return _climb(space, on_bound, free & (np.arange(len(free)) != place))
        left = step @ peak.curvature @ step + ways[0] @ np.linalg.solve(peak.cov, ways[0])
        if (
            rounds >= _FEWEST_ROUNDS
            and is_peak
            and left < (_SETTLED if arm == _ARM else _SETTLED_INTEGRALS)
        ):
            cov = peak.cov + np.tensordot(step, peak.growth, 1)
            return peak._replace(t=peak.t + step @ peak.paths, cov=cov)
        step, before = np.clip(here + step, least, most) - here, points.copy()
        points[:, free] += step
        points[:, b] += ways + tangents @ step
    return None


def allowance(space: ScatterSpace, peak: Peak) -> Allowance:
    """Return what limits need of a maximum."""
    fit, layout = space.fit, space.fit.layout
    # Lines along which the scatter is independent, with standard errors of 1.
    units = np.linalg.inv(np.linalg.cholesky(peak.curvature))
    paths, to_linear = units @ peak.paths, layout.to_linear @ space.axes
    # The rows of what is fixed hold rounding error.
    to_linear[layout.fixed] = 0
    of_others, slopes = to_linear[:, : space.others], space.along_axes(peak.t)[1]
    x = space.to_x(peak.t + np.vstack([0 * peak.t, NUDGE * paths]))
    for link, part in layout.links:  # params are those of the standard point
        to_linear[part] *= link.standard(x[0, part])[1][:, None]
    return Allowance(
        method="",
        df=fit.df_of_errors,
        cov=of_others @ peak.cov @ of_others.T,
        probes=layout.params(x),
        on_bound=layout.on_bounds(x[0]),
        paths=paths * np.where(paths == 0, 0, slopes) @ to_linear.T,
        growth=of_others @ np.tensordot(units, peak.growth, 1) @ of_others.T,
    )
