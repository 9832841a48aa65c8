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
from ...fit.maximizer import COARSE_NOISE
from ...optimize.newton import maximize
from ...optimize.objective import Bounds, Derivatives, Objective, Settings
from ...optimize.reparametrization import Solver, Subspace
from .restricted import Peak, arm_of
from .scatter_space import ScatterSpace
from .targets import ParameterTargets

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
# A penalty this many times as stiff as the likelihood holds a point near enough to its station.
_STIFFNESS = 10.0
# No station's error is taken to be above this, for the arcsine of a correlation.
_WIDEST_ANGLE = 0.5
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
    wanted = layout.scatter & ~layout.fixed & ~lost & lines.any(axis=1)
    for _, part in layout.links:
        places, wanted[part] = part.start + np.flatnonzero(wanted[part]), False
        with quiet():
            own = _jointly_linked(space, peak, places) if places.size else []
        for place, curve in zip(places, own, strict=True):
            found[place] = curve
    for place in np.flatnonzero(wanted):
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
            else:  # constraints can hold a part of a coefficient still
                values = values + layout.to_linear[place] @ space.to_x(peak.t) - line @ peak.t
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
    starts = peak.t + np.outer(stations - centre, way)
    _, heights = _highest(space, peak, Subspace(line[None]).maximize, starts)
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


def _jointly_linked(space: ScatterSpace, peak: Peak, places: Integers) -> list[Floats]:
    """Return the curves of deviations and correlations that are not linear in t."""
    layout, found, at_zero = space.fit.layout, [], np.inf
    all_values, all_heights = _drawn_to_stations(space, peak, places)
    for place, values, heights in zip(places, all_values, all_heights, strict=True):
        roots = np.sign(values - values[0]) * np.sqrt(2 * np.maximum(heights[0] - heights, 0))
        (values, order), ends = np.unique(values, return_index=True), layout.linked(layout.ranges)
        values, scores = smooth_curve(values, roots[order], ends[:, place])
        if layout.angles[place]:  # where a deviation is 0, any correlation will do
            values = np.where(np.abs(scores) < at_zero, values, np.sign(scores) * np.pi / 2)
        else:
            at_zero = min(at_zero, np.abs(scores[values == 0]).min(initial=np.inf))
        values = layout.unlinked(values[:, None] * np.ones(layout.size))[:, place]
        found.append(np.array([values, scores]))
    return found


def _drawn_to_stations(space: ScatterSpace, peak: Peak, places: Integers) -> tuple[Floats, Floats]:
    """Return some values of each of those on its link scale, from its peak's on, with m at each.

    A penalty draws it toward each station. Wherever the ascent ends, that is on the profile of m.
    """
    layout, targets, x = space.fit.layout, ParameterTargets(space.fit.layout), space.to_x(peak.t)
    space, is_linked = space.without_linked_bounds()
    start = np.where(is_linked, np.arcsinh(x @ space.axes / space.roots), peak.t)
    # A deviation is known about as well as that of a normal sample, with what chance alone adds.
    size = np.hypot(space.roots.max(), np.linalg.norm((x @ space.axes)[is_linked]) / 2)
    reach = np.linalg.norm(targets(np.tile(x, (places.size, 1)), places).gradient, axis=1)
    errors = reach * size / np.sqrt(space.fit.sample.tally.independent)
    errors = np.where(layout.angles[places] & ~(errors < _WIDEST_ANGLE), _WIDEST_ANGLE, errors)
    centres, ends = (layout.linked(own)[..., places] for own in (layout.params(x), layout.ranges))
    goals = np.clip(centres + errors * np.r_[0, _STATIONS][:, None], *ends).T
    cells, stiffness = np.repeat([places], goals.shape[1]), np.repeat(errors**-2, goals.shape[1])

    def penalty(t: Floats, which: Integers) -> Derivatives:
        value, gradient, hessian = space.in_t(t, targets(space.to_x(t), cells[which]))
        miss, k = value - goals.ravel()[which], _STIFFNESS * stiffness[which]
        bend = gradient[:, None] * gradient[..., None] + miss[:, None, None] * hessian
        return Derivatives(k / 2 * miss**2, (k * miss)[:, None] * gradient, k[:, None, None] * bend)

    tilt = peak.tilt * ~is_linked[peak.free]
    starts = np.tile(start, (goals.size, 1))
    t, heights = _highest(space, peak._replace(tilt=tilt), maximize, starts, penalty)
    reached = layout.linked(layout.params(space.to_x(t)))[np.arange(goals.size), cells]
    return reached.reshape(goals.shape), heights.reshape(goals.shape)


def _highest(
    space: ScatterSpace, peak: Peak, solve: Solver, starts: Floats, penalty: Objective | None = None
) -> tuple[Floats, Floats]:
    """Return where m is highest under a solver's constraints or a penalty, and its height there."""
    layout, b = space.likelihood.layout, slice(space.others)
    tilt, margin = np.zeros(len(peak.t)), 2 * arm_of(space)
    tilt[peak.free] = peak.tilt

    def tilted(t: Floats, which: Integers) -> Derivatives:
        value, gradient, hessian = space.evaluate(t)
        lost = (0.0, 0.0, 0.0) if penalty is None else penalty(t, which)
        return Derivatives(value + t @ tilt - lost[0], gradient + tilt - lost[1], hessian - lost[2])

    bounds = Bounds(space.bounds.low + margin, space.bounds.high - margin)
    steps = np.where(
        np.arange(len(tilt)) < space.others, layout.steps(space.fit.x) @ space.axes**2, 1
    )
    noise = COARSE_NOISE if layout.family.coarse else layout.noise
    settings = Settings(steps, space.fit.sample.tally.units, _CLOSE_ENOUGH, _STEPS, noise, bounds)
    end = solve(tilted, np.clip(starts, *bounds), settings)
    lost = 0 if penalty is None else penalty(end.x, np.arange(len(starts))).value
    log_det = np.linalg.slogdet(end.hessian[:, b, b])[1]
    return end.x, end.value + lost - end.x @ tilt - log_det / 2
