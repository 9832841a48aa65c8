"""Where to look for the maxima of two populations.

Splits of the residuals at several ranks find populations that lie side by side. A scan finds one
that lies within the other: it adds a second population to the fit of one, at many places and with
several scatters, and keeps those that raise the likelihood most. A last scan finds a few failures
that lie along a line of their own.
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from ..._utils.arrays import BLOCK, LOG_HALF, Floats, Numbers, spans
from ...likelihood.blocks import ONLY, Block
from ...likelihood.layout import Layout
from .ratio import LARGEST_RATIO, power_of_shape

# The fractions of the failures at which the residuals are split.
_SPLITS = np.array([0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92])
# No side of a split starts with less than this fraction of all the scatter.
_NARROWEST = 0.15
# A running unit is taken to last this many standard deviations longer.
_STILL_TO_GO = 0.7
# The scatters that are scanned, over that of one population, with the starts that each gives.
_SCANNED = {1.001 / LARGEST_RATIO: 4, 1 / 7: 2, 1 / 2.5: 2, 1.0: 1, 3.0: 1}
# The narrowest is tried at this many places, and the others at fewer in proportion.
_PLACES, _FEWEST_PLACES = 160, 12
# The steps of EM that find the best share at each place.
_STEPS = 6
# A place is passed over if it holds fewer failures than this.
_FEWEST = 2.0
# The logit at which all units are of the second population, and the log of the largest ratio.
_ALL, _LARGEST_LOG = 1000.0, 200.0
# Slopes of their own are tried in this many directions.
_DIRECTIONS = 3
# Other slopes are drawn this many times, this many errors wide, in tables of at most so many rows.
_DRAWS, _WIDE, _MOST_ROWS = 200, 1.7, 400
# Under each, runs of this many residuals are tried as a narrow population, and the best are kept.
_RUNS, _LINES = np.array([4, 5, 7, 10, 15]), 6


def _log_median(layout: Layout, x: Floats, log_shapes: Floats) -> Floats:
    """Return how far the log of a typical life lies above the first predictor."""
    if layout.acts_on == "mean":
        return np.zeros_like(log_shapes)
    seconds = [x[..., layout.second.place]] if layout.second else []
    shapes = layout.base.model(log_shapes, [log_shapes, *seconds]).shapes
    return layout.family.quantile(np.full(log_shapes.shape, LOG_HALF), False, shapes)


def _at(layout: Layout, x: Floats, centres: Floats, ratios: Floats, logits: Numbers) -> Floats:
    """Return variants of ``x``, given a line for the main population and one for the other.

    Each lies so far from the typical life at ``x``, and has this ratio to its scatter.
    """
    log_shape, points = layout.shape.mean(x) + np.zeros(1), np.tile(x, (centres.shape[1], 1))
    log_shapes = log_shape + np.log(ratios) / power_of_shape(layout)
    shifts = centres + _log_median(layout, x, log_shape)
    shifts -= _log_median(layout, x, log_shapes.ravel()).reshape(shifts.shape)
    points[:, layout.scale.part] += np.outer(shifts[0], layout.scale.whitening.constant)
    for role, values in (("low", shifts[1] - shifts[0]), ("mixture", logits)):
        points[:, layout[role].part] = np.outer(values, layout[role].whitening.constant)
    if "low_shape" in layout:
        points[:, [layout.shape.place, layout["low_shape"].place]] = log_shapes.T
    return points


def as_means(layout: Layout, x: Floats) -> Floats:
    """Return points of a fit by scale, with each population moved to about its mean."""
    scale, low, shifts = layout.scale, layout["low"], []
    for role, log_scale in (("shape", scale.mean(x)), ("low_shape", scale.mean(x) + low.mean(x))):
        typical = np.exp(log_scale + _log_median(layout, x, layout[role].mean(x)))
        # Rounding down takes off half a step.
        mean = np.maximum(typical - layout.recording.resolution / 2, typical / 2)
        shifts.append(np.log(mean) - log_scale)
    x = x.copy()
    x[:, scale.part] += np.outer(shifts[0], scale.whitening.constant)
    x[:, low.part] += np.outer(shifts[1] - shifts[0], low.whitening.constant)
    return x


def _residuals(block: Block, x: Floats) -> Floats:
    layout = block.layout
    median = _log_median(layout, x, layout.shape.mean(x) + np.zeros(1))
    return block.residuals(x[layout.scale.part]) - median


def _ranked(values: Floats, weights: Floats, fractions: Floats) -> Floats:
    """Return the distinct values that lie at these fractions of the weight."""
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return np.unique(values[order][np.searchsorted(totals, fractions * totals[-1])])


def splits(block: Block, x: Floats) -> Floats:
    """Return starts in which the low population is the failures below some rank."""
    residuals, weights, running = (
        _residuals(block, x),
        block.typical_times.weights,
        block.times.endless[0],
    )
    spread = np.sqrt(
        np.cov(residuals, aweights=weights, ddof=0) + np.mean(block.typical_times.variance)
    )
    cuts = _ranked(residuals, weights * ~running, _SPLITS)
    is_low = (residuals <= cuts[:, None]) & ~running
    is_low = is_low[(~is_low @ weights) > 0]
    residuals, sides = (
        residuals + _STILL_TO_GO * spread * running,
        np.array([~is_low, is_low]) * weights,
    )
    units = sides.sum(axis=2)
    centres = sides @ residuals / units
    ratios = np.sqrt(np.maximum(sides @ residuals**2 / units - centres**2, 0)) / spread
    found = _at(block.layout, x, centres, np.fmax(ratios, _NARROWEST), np.log(units[1] / units[0]))
    return np.vstack([found, _crossing(block, x, float(spread))])


def _crossing(block: Block, x: Floats, spread: float) -> Floats:
    """Return starts in which two halves differ in their slopes, if they may."""
    layout, low = block.layout, block.layout["low"]
    constant = low.whitening.constant
    axes = np.linalg.svd(constant[None])[2][int(low.whitening.has_constant) :][:_DIRECTIONS]
    slopes = 1.5 * spread * np.vstack([axes, -axes])
    points = _at(layout, x, np.zeros((2, 1)), np.full((2, 1), 0.6), 0.0).repeat(len(slopes), 0)
    points[:, low.part] += slopes - spread / 10 * constant
    points[:, layout.scale.part] -= slopes @ in_scale(block) / 2
    return points


def in_scale(block: Block) -> Floats:
    """Return the scale's coordinates that come nearest to each of delta's, a line for each."""
    scale, low = (block.design(block.layout[role]) for role in ("scale", "low"))
    weights = np.ones((1, len(block)))
    own, shared = (scale.sandwich(weights, each)[0] for each in (scale, low))
    return np.asarray(np.linalg.lstsq(own, shared, rcond=None)[0].T)


def scan(block: Block, one: Floats) -> Floats:
    """Return starts that add a second population to the fit of one."""
    layout, failed = block.layout, ~block.times.endless[0]
    residuals, found = _residuals(block, one), []
    weights = np.ones(len(block)) if block.weights is None else block.weights
    before = block.unit_jets(one[None], ONLY, False).value
    scanned = {r: n for r, n in _SCANNED.items() if r > 1 / 3 or not layout.family.is_count}
    for ratio, count in scanned.items() if "low_shape" in layout else [(1.0, 3)]:
        places = max(int(_PLACES * min(_SCANNED) / ratio), _FEWEST_PLACES)
        # The ends are where a few units stand apart.
        fractions = (1 - np.cos(np.linspace(0, np.pi, 2 * places if ratio < 0.1 else places))) / 2
        centres = np.outer([0, 1], _ranked(residuals[failed], weights[failed], fractions))
        ratios = np.array([[1], [ratio]]) + 0 * centres
        points = _at(layout, one, centres, ratios, _ALL + centres[0])
        batches = (points[some] for some in spans(len(points), max(BLOCK // len(block), 1)))
        after = np.vstack([block.unit_jets(x, ONLY.repeat(len(x)), False).value for x in batches])
        odds = np.exp(np.minimum(np.nan_to_num(after - before, nan=-np.inf), _LARGEST_LOG))
        shares, gains = _best_shares(odds, weights, failed * weights)
        is_peak = (gains >= np.r_[-np.inf, gains[:-1]]) & (gains > np.r_[gains[1:], -np.inf])
        best = np.flatnonzero(is_peak)[np.argsort(-gains[is_peak], kind="stable")[:count]]
        found.append(
            _at(layout, one, centres[:, best], ratios[:, best], special.logit(shares[best]))
        )
    return np.asarray(np.vstack(found))


def lines(block: Block, one: Floats, hessian: Floats) -> Floats:
    """Return starts in which a few failures lie close to one line, with other slopes.

    A run of m residuals where e are expected gains about m log(m / e) - m + e. Slopes that are z
    errors from the fit of one population lose z ** 2 / 2.
    """
    layout, scale, failed = block.layout, block.layout.scale, ~block.times.endless[0]
    slopes = np.linalg.svd(scale.whitening.constant[None])[2][1:]
    if layout.family.is_count or not slopes.size or len(block) > _MOST_ROWS:
        return np.empty((0, layout.size))
    curvatures = np.abs(np.sum(slopes @ hessian[scale.part, scale.part] * slopes, axis=1))
    rng = np.random.default_rng(1985)  # private and fixed: a fit never depends on chance
    z = rng.standard_normal((_DRAWS, len(slopes))) * _WIDE / np.sqrt(len(slopes))
    moves, residuals = (
        np.nan_to_num(z / np.sqrt(curvatures), posinf=0, neginf=0) @ slopes,
        _residuals(block, one),
    )
    spread, found = residuals.std(), []
    ordered = np.sort((residuals - block.design(scale).times(moves))[:, failed], axis=1) / spread
    for m in _RUNS[failed.sum() > _RUNS]:
        first, last = ordered[:, : 1 - m], ordered[:, m - 1 :]
        middle, width = (
            (first + last) / 2,
            np.maximum((last - first) * (m + 1) / (m - 1), 3 / LARGEST_RATIO),
        )
        expected = len(block) * stats.norm.pdf(middle) * width
        gains = np.where(m > expected, m * np.log(m / expected) - m + expected, 0)
        best = np.arange(_DRAWS), gains.argmax(axis=1)
        found.append(
            [
                gains[best] - np.sum(z**2, axis=1) / 2,
                best[0],
                middle[best],
                width[best],
                m + 0 * best[0],
            ]
        )
    gains, draw, middle, width, m = np.hstack(found)
    # Runs in one place are one line, of which the best stands for all.
    order = np.argsort(-gains, kind="stable")
    kept = order[np.sort(np.unique(np.round(4 * middle[order]), return_index=True)[1])[:_LINES]]
    centres, ratios = (
        np.outer([0, spread], middle[kept]),
        np.array([width[kept] ** 0, width[kept] / 2.99]),
    )
    points = _at(layout, one, centres, ratios, special.logit(m[kept] / len(block)))
    points[:, scale.part] += moves[draw[kept].astype(np.intp)]
    return points


def _best_shares(odds: Floats, weights: Floats, failures: Floats) -> tuple[Floats, Floats]:
    """Return the best share at each place with its gain, given each unit's likelihood ratio."""
    shares = np.full((len(odds), 1), 0.1)
    for _ in range(_STEPS):
        members = shares * odds / (1 + shares * (odds - 1))
        shares = np.clip(members @ weights / weights.sum(), 1e-6, 0.9)[:, None]
    gains = np.log1p(shares * (odds - 1)) @ weights
    return shares[:, 0], np.where(members @ failures > _FEWEST, gains, -np.inf)
