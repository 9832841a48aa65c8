"""The limits of the parameters of scatter, as curves: a line of limits over a line of scores.

In complete data, a single shape has a power that is a chi-square over its df, as sigma ** 2 is in
the log-normal. The second and third derivatives of the restricted likelihood m give that power and
those df. Whatever is censored, or has a bound or covariates, follows m itself, whose signed root is
the score.
"""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ..._utils.arrays import Floats, Integers, quiet
from ...optimize.objective import Bounds, Derivatives, Settings
from ...optimize.reparametrization import Subspace
from .restricted import Peak, arm_of
from .scatter_space import ScatterSpace

_HALF = np.r_[np.arange(0.05, 4, 0.05), 4:13:0.5, -special.ndtri([0.05, 0.025, 0.005])]
#: The scores at which a curve is kept. It is straight between them, and exact at the usual levels.
SCORES = np.unique(np.r_[-_HALF, 0, _HALF])
# A power below this is as good as a log.
_LEAST_POWER = 0.02
# The restricted likelihood is found this many standard errors out.
_STATIONS = np.array([-3.5, -1.8, 1.8, 4, 9])
# It is found there within this much, in at most this many steps.
_CLOSE_ENOUGH, _STEPS = 0.02, 12
# No station's error is taken to be above this, on the log scale.
_WIDEST_ERROR = 1.0
# Scores are kept this far apart, so that they rise.
_APART = 1e-9
# With more parameters of scatter than this, the coefficients among them keep their normal limits.
_MOST_FOLLOWED = 12


def curves(space: ScatterSpace, peak: Peak) -> list[Floats | None]:
    """Return the curve of each parameter, or ``None`` if it needs none."""
    layout, found = space.fit.layout, list["Floats | None"]([None] * space.fit.layout.size)
    lines, many = layout.to_linear @ space.axes, layout.scatter.sum() > _MOST_FOLLOWED
    is_complete = space.fit.sample.tally.all_are(space.fit.sample.tally.exact)
    lost = space.fit.runs_off(np.eye(layout.size))
    for place in np.flatnonzero(layout.scatter & ~layout.fixed & ~lost & lines.any(axis=1)):
        line = lines[place]
        is_bounded = np.isfinite(np.array(space.bounds)[:, line != 0]).any()
        with quiet():
            if layout.single[place] and is_complete and not is_bounded:
                values, scores = _chi_square(peak, line), SCORES
            elif layout.single[place] or not many:
                values, scores = _followed(space, peak, line)
            else:
                continue
            if layout.single[place]:
                values = layout.params(space.to_x(np.where(line, values[:, None], peak.t)))[
                    :, place
                ]
        found[place] = np.array([values, scores])[:, np.isfinite(values)]
    return found


def _chi_square(peak: Peak, line: Floats) -> Floats:
    """Return the log shape at each of the scores."""
    way = np.linalg.solve(peak.curvature, line[peak.free])
    variance = way @ line[peak.free]
    way /= variance
    power = variance * np.einsum("ijk,i,j,k", peak.third, way, way, way)
    power = np.copysign(max(abs(power), _LEAST_POWER), power)
    half_df, tails = 1 / (power**2 * variance), special.ndtr(-np.abs(SCORES))
    points = np.where(
        SCORES * power > 0,
        special.gammaincinv(half_df, tails),
        special.gammainccinv(half_df, tails),
    )
    return np.asarray(peak.t @ line - np.log(points / half_df) / power)


def _followed(space: ScatterSpace, peak: Peak, line: Floats) -> tuple[Floats, Floats]:
    """Return some values of ``line @ t``, with the signed root of m at each."""
    centre, margin = peak.t @ line, 2 * arm_of(space)
    ends = np.array([-np.inf, np.inf])
    if np.count_nonzero(line) == 1 and line.sum() == 1:
        ends = np.array(space.bounds)[:, line.argmax()]
    way, error = line, min(np.sqrt(2 / space.fit.sample.tally.independent) * 2, _WIDEST_ERROR)
    if line[peak.free].any():
        moves = np.linalg.solve(peak.curvature, line[peak.free])
        way, error = (
            moves @ peak.paths / (moves @ line[peak.free]),
            np.sqrt(moves @ line[peak.free]),
        )
        error = min(error, _WIDEST_ERROR * np.linalg.norm(line))
    stations = np.unique(
        np.clip(centre + error * np.r_[0, _STATIONS], ends[0] + margin, ends[1] - margin)
    )
    heights = _heights(space, peak, line, peak.t + np.outer(stations - centre, way))
    top = np.abs(stations - centre).argmin()
    roots = np.sign(stations - stations[top]) * np.sqrt(2 * np.maximum(heights[top] - heights, 0))
    for end in ends:
        stations[np.abs(stations - end) < 1.5 * margin] = end
    return smooth_curve(stations, roots, ends)


def smooth_curve(values: Floats, scores: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Fill in a curve from a few rising values, and carry it on straight, as far as its ends."""
    values, scores = values[np.isfinite(values + scores)], scores[np.isfinite(values + scores)]
    # A score that falls back belongs to another mode, and a limit takes in that too.
    above = np.minimum.accumulate(np.maximum(scores, 0)[::-1])[::-1]
    scores = above + np.maximum.accumulate(np.minimum(scores, 0)) + _APART * np.arange(scores.size)
    if scores.size < 2:
        return ends, np.array([-_APART, _APART])
    inside = np.union1d(scores, SCORES[(scores[0] < SCORES) & (scores[-1] > SCORES)])
    slopes = np.diff(values)[[0, -1]] / np.diff(scores)[[0, -1]]
    below, above = SCORES[scores[0] > SCORES], SCORES[scores[-1] < SCORES]
    filled = np.r_[
        values[0] + slopes[0] * (below - scores[0]),
        PchipInterpolator(scores, values)(inside),
        values[-1] + slopes[1] * (above - scores[-1]),
    ]
    return np.clip(filled, *ends), np.r_[below, inside, above]


def _heights(space: ScatterSpace, peak: Peak, line: Floats, starts: Floats) -> Floats:
    """Return the highest m at the value that ``line @ t`` has at each start."""
    layout, b = space.fit.layout, slice(space.others)
    tilt, margin = np.zeros(len(line)), 2 * arm_of(space)
    tilt[peak.free] = peak.tilt

    def tilted(t: Floats, _: Integers) -> Derivatives:
        value, gradient, hessian = space.evaluate(t)
        return Derivatives(value + t @ tilt, gradient + tilt, hessian)

    bounds = Bounds(space.bounds.low + margin, space.bounds.high - margin)
    steps = np.where(
        np.arange(len(line)) < space.others, layout.steps(space.fit.x) @ space.axes**2, 1
    )
    settings = Settings(
        steps, space.fit.sample.tally.units, _CLOSE_ENOUGH, _STEPS, layout.noise, bounds
    )
    end = Subspace(line[None]).maximize(tilted, np.clip(starts, *bounds), settings)
    return np.asarray(end.value - end.x @ tilt - np.linalg.slogdet(end.hessian[:, b, b])[1] / 2)
