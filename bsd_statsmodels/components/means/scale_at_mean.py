"""The scale at which S = floor(T) has a given mean, with its derivatives. All is in steps.

    E[S] = sum over k >= 1 of P(T >= k)

The terms can be rough only near 0 and near the median, so those are added one by one. The others
are an integral, with Gregory's corrections at its ends. The mean rises with the scale, so it has
one root, whose derivatives follow from the implicit function theorem.
"""

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Integers, gauss_rule, log_sum, spans
from ...distribution.family_model import FamilyModel
from ...distribution.model import LogTimes, mapped
from ...families import jets
from ...families.jets import SCALE, Jet, pairs
from ...optimize.roots import rising_roots

# Terms are added one by one up to this far from 0 and from the median.
_ROUGH = 16
# An integral's end is corrected from this many terms on each side, which leaves about 1e-12.
_STENCIL = 8
_RULE, _COARSE_RULE = gauss_rule(12), gauss_rule(4)
# The integral's panels meet at the quantiles of these normal scores.
_SCORES = np.array([-7, -5, -3.5, -2, -1, 0, 1, 2, 3, 4.5, 6, 8, 10, 12, 15])
# A heavy tail is followed this far. One that has not ended there counts as an infinite mean, as a
# log-logistic's does below a shape of 1.02.
_FAR_SCORES = np.geomspace(18, 70, 8)
_KINK_SCORES = np.outer([-1, 1], 0.25 ** np.arange(1, 7)).ravel()
# A tail ends where it holds less of the mean than this, in the log.
_NEGLIGIBLE = -45
# The error of the log mean from which one step of Newton's ends the search, and its farthest log
# scale.
_TOLERANCE, _REACH = 1e-9, 650.0
_COARSE_TOLERANCE = 3e-3
# Halley's method gets this many steps, none of them longer than this, before a bracket is sought.
_HALLEY_STEPS, _LONGEST_STEP = 5, 2.0
# Points that are worked on at once.
_POINTS = 256


def _end_weights() -> Floats:
    """Return w for: the sum of f(k) from 0 on = its integral from 0 on + sum of w_j f(j).

    By Euler and Maclaurin, the power j ** n needs 1/2 for n = 0, and -B(n + 1) / (n + 1) for odd n.
    """
    odd, distances = np.arange(1, 2 * _STENCIL, 2), np.arange(1.0, _STENCIL + 1)
    needed = -special.bernoulli(2 * _STENCIL)[odd + 1] / (odd + 1)
    after = np.linalg.solve(2 * distances ** odd[:, None], needed)
    return np.concatenate([-after[::-1], [0.5], after])


_END = _end_weights()
# The terms from 1 to the first integral, and those between the two integrals about the median.
_HEAD = np.arange(1.0, _ROUGH + _STENCIL + 1)
_MIDDLE = np.arange(-_ROUGH - _STENCIL, _ROUGH + _STENCIL + 1.0)
_HEAD_WEIGHTS = (_HEAD < _ROUGH) + np.r_[np.zeros(_ROUGH - _STENCIL - 1), _END]
_MIDDLE_WEIGHTS = (_MIDDLE >= -_ROUGH) * (_MIDDLE < _ROUGH) + np.r_[
    -_END, np.zeros(2 * (_ROUGH - _STENCIL) - 1), _END
]


def _marks(model: FamilyModel, scores: Floats) -> Floats:
    """Return log(T / scale) at some normal scores, with a line for each point."""
    count, family = len(model.log_scale), model.family

    def quantiles(some: Floats, upper: bool) -> Floats:
        shapes = tuple(s.repeat(some.size) if s.ndim else s for s in model.shapes)
        log_p = np.tile(special.log_ndtr(-np.abs(some)), count)
        return family.quantile(log_p, upper, shapes).reshape(count, -1)

    return np.hstack([quantiles(scores[scores < 0], False), quantiles(scores[scores >= 0], True)])


def _panel_edges(model: FamilyModel) -> tuple[Floats, Floats]:
    """Return the median of log(T / scale), NaN if T has no mean, and the edges of its panels."""
    is_kinked = model.family.kinked and not model.family.coarse
    scores = np.union1d(_SCORES, _KINK_SCORES) if is_kinked else _SCORES
    edges = _marks(model, scores)
    median = edges[:, scores == 0]

    def goes_on(scores: Floats, edges: Floats) -> Floats:
        of_mean = edges + special.log_ndtr(-scores)
        return np.asarray(of_mean[:, -1:] > of_mean.max(axis=1, keepdims=True) + _NEGLIGIBLE)

    if goes_on(scores, edges).any():
        scores, edges = np.r_[scores, _FAR_SCORES], np.hstack([edges, _marks(model, _FAR_SCORES)])
        median = np.where(goes_on(scores, edges), np.nan, median)
    return median, edges


def _log_mean(model: FamilyModel, median: Floats, edges: Floats, derivatives: bool) -> Jet:
    """Return the jet of log E[S], for a model with a line for each point.

    With integrals from A to B and from C on, and f the density of T:

        their sum = integral of (t - A) f on (A, B) + (B - A) P(T >= B) + that of (t - C) f past C
    """
    model = mapped(model, lambda values: values[:, None])
    centre = np.maximum(np.rint(np.exp(model.log_scale + median)), 2 * _ROUGH)
    starts = np.log(np.hstack([_HEAD + 0 * centre, _MIDDLE + centre]))
    tails = model.jet(LogTimes(np.stack([starts, starts + np.inf]), starts + np.inf), derivatives)
    weights = np.r_[_HEAD_WEIGHTS, _MIDDLE_WEIGHTS] + 0 * centre
    weights[:, _HEAD.size + _STENCIL] += centre[:, 0] - 2 * _ROUGH

    a, b, c = np.log([_ROUGH + 0 * centre, centre - _ROUGH, centre + _ROUGH])
    cuts = np.sort(np.hstack([np.maximum(edges + model.log_scale, a), a, b, c]))
    cuts = cuts[:, np.argmax(np.any(cuts[:, 1:] > a, axis=0)) :]  # panels before A are empty
    widths, (nodes, sizes) = (
        np.diff(cuts)[..., None],
        _COARSE_RULE if model.family.coarse else _RULE,
    )
    log_t = (cuts[:, :-1, None] + widths * nodes).reshape(len(cuts), -1)
    # (t - A) / t or (t - C) / t. The terms' logs take t twice, the second time for dt = t dlog(t).
    past = np.where(log_t < b, -np.expm1(a - log_t), np.maximum(-np.expm1(c - log_t), 0))
    densities = model.jet(LogTimes(np.stack([log_t, log_t]), 0 * log_t), derivatives)
    densities.value[...] += 2 * log_t

    terms = np.concatenate([tails.terms, densities.terms], axis=-1)
    weights = np.hstack([weights, past * (widths * sizes).reshape(len(cuts), -1)])
    logs = np.where(np.isnan(terms[0]), -np.inf, terms[0] + np.log(np.abs(weights)))
    value = log_sum(logs, np.sign(weights))[0]
    shares = np.sign(weights) * np.exp(logs - value[:, None])
    parts = Jet(np.where(shares != 0, terms, 0.0).swapaxes(1, 2), tails.directions)
    return jets.mixture(parts, shares.T, value)


def _inverse(log_mean: Jet, log_scale: Floats) -> Jet:
    """Return the jet of the log scale in the log mean and the log shapes."""
    per_mean = 1 / log_mean.slope(SCALE)
    slopes = [per_mean, *(-log_mean.slopes[1:] * per_mean)]
    # Along those slopes the mean has no curvature, so the scale's makes up for all other.
    rest = composed(log_mean, Jet.of(log_scale, slopes, [0.0] * len(log_mean.curvatures)))
    return Jet.of(log_scale, slopes, list(-rest.curvatures * per_mean))


def composed(outer: Jet, first: Jet) -> Jet:
    """Return a jet in new directions, given that of its ``first`` direction. The others stay."""
    jet, slopes = Jet(np.empty_like(outer.terms), outer.directions), first.slopes
    jet.value[...] = outer.value
    np.multiply(outer.slope(SCALE), first.terms[1:], out=jet.terms[1:])
    jet.slopes[1:] += outer.slopes[1:]
    jet.add_outer(slopes, outer.curvature(SCALE, SCALE))
    for curvature, (i, j) in zip(jet.curvatures[1:], pairs(jet.directions)[1:], strict=True):
        curvature += outer.curvature(SCALE, j) * slopes[i]
        if i != SCALE:
            curvature += outer.curvature(SCALE, i) * slopes[j] + outer.curvature(i, j)
    return jet


def solve(model: FamilyModel, log_mean: Floats) -> Jet:
    """Return the jet of the log scale at each flat log mean. The model gives the shapes."""
    model, found = model.at(log_mean), Jet.empty(1 + len(model.free_shapes), len(log_mean))
    for some in spans(len(log_mean), _POINTS):
        found[some] = _solve(_of(model, some), log_mean[some])
    return found


def _of(model: FamilyModel, points: Integers | slice) -> FamilyModel:
    return mapped(model, lambda values: values[points])


def _solve(model: FamilyModel, log_mean: Floats) -> Jet:
    median, edges = _panel_edges(model)
    # A small mean is about P(T >= 1), and a large one about T's mean less a half.
    first_step = model.family.quantile(np.minimum(log_mean, -np.log(2)), True, model.shapes)
    log_scale = np.maximum(np.logaddexp(log_mean, -np.log(2)), 0) - first_step
    tolerance = _COARSE_TOLERANCE if model.family.coarse else _TOLERANCE
    near, going = Jet.empty(1 + len(model.free_shapes), len(log_mean)), np.arange(len(log_mean))

    def at(log_scale: Floats, which: Integers, derivatives: bool) -> Jet:
        own = _of(model, which).at(log_scale)
        jet = _log_mean(own, median[which], edges[which], derivatives)
        jet.value[...] += 0 * median[which, 0]
        return jet

    for _ in range(_HALLEY_STEPS):
        near[going] = there = at(log_scale[going], going, True)
        gap, slope = log_mean[going] - there.value, there.slope(SCALE)
        bend = np.clip(gap * there.curvature(SCALE, SCALE) / (2 * slope**2), -0.5, 1)
        is_far = ~(np.abs(gap) < tolerance)
        step = np.clip(np.nan_to_num(gap / slope / (1 + bend)), -_LONGEST_STEP, _LONGEST_STEP)
        log_scale[going] += step * is_far
        if not (going := going[is_far]).size:
            break
    else:  # the mean climbs in stairs, or lies far out

        def miss(log_scale: Floats, which: Integers) -> Floats:
            return np.asarray(at(log_scale, going[which], False).value - log_mean[going[which]])

        steepness = np.maximum(-log_mean[going], 1)
        roots = rising_roots(miss, log_scale[going], steepness, _REACH, _TOLERANCE)
        log_scale[going] = np.where(np.isinf(roots), np.nan, roots)
        near[going] = at(log_scale[going], going, True)
    jet = _inverse(near, log_scale)
    step = (log_mean - near.value) * jet.slope(SCALE)
    jet.value[...] += np.where(np.abs(step) < np.sqrt(tolerance), step, 0)  # not where it is flat
    return jet
