"""The joint probability of a group's rows and its effect, and where that has its mass.

The effect is ``sd * u``, for a standard normal u. Arrays of u have a column for each group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import BLOCK, Floats, Integers, Numbers, spans
from ...distribution.model import LogTimes
from ...families.jets import SCALE, Jet
from ...likelihood.blocks import jet_in_window, weighted
from ...likelihood.layout import Layout


def ranges(starts: Integers, sizes: Integers) -> Integers:
    """Return the whole numbers of some ranges, one after another."""
    return np.asarray(np.arange(sizes.sum()) + (starts - np.cumsum(sizes) + sizes).repeat(sizes))


class LogIntegrand(NamedTuple):
    """The log of the integrand, less the normal's constant, with its derivatives in u."""

    height: Floats
    slope: Floats
    curvature: Floats


@dataclass
class Integrand:
    """Some groups, whose rows follow each other along one axis."""

    #: The layout of the rows, given their groups' effects.
    layout: Layout
    #: Each predictor's values, at an effect of 0. One that all rows share has length 1.
    linear: list[Floats]
    times: LogTimes
    #: With any delayed entry, each row's interval from its entry on.
    window: LogTimes | None
    weights: Floats | None
    #: Each row's place before any :meth:`take`.
    rows: Integers
    #: For each group, its number of rows and the standard deviation of its effect.
    sizes: Integers
    sd: Floats
    #: The factor by which each row has the effect, if the rows differ in that.
    loading: Floats | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Integers:
        """The first row of each group."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def units(self) -> Floats:
        """The number of units in each group."""
        return self.sizes.astype(float) if self.weights is None else self.by_group(self.weights)

    @property
    def is_coarse_at_kinks(self) -> bool:
        """Whether the density has a kink, which the integrals may pass over."""
        return self.layout.family.kinked and self.layout.family.coarse

    def take(self, groups: Integers) -> Integrand:
        """Return these groups, which may repeat."""
        sizes = self.sizes[groups]
        if len(groups) == len(self) and np.all(np.diff(groups) == 1):
            return self
        rows = ranges(self.starts[groups], sizes)
        return Integrand(
            self.layout,
            [values if values.size == 1 else values[rows] for values in self.linear],
            self.times.take(rows),
            self.window and self.window.take(rows),
            None if self.weights is None else self.weights[rows],
            self.rows[rows],
            sizes,
            self.sd[groups],
            None if self.loading is None else self.loading[rows],
        )

    def by_row(self, by_group: Floats) -> Floats:
        """Repeat each group's values for its rows."""
        return by_group.repeat(self.sizes, axis=-1)

    def by_group(self, by_row: Floats) -> Floats:
        """Add up each group's rows."""
        return np.add.reduceat(by_row, self.starts, axis=-1)

    def loaded(self, by_row: Floats, power: int = 1) -> Floats:
        """Multiply the rows' values by a power of any loading."""
        return by_row if self.loading is None else by_row * self.loading**power

    def jets(self, u: Floats, derivatives: bool = True) -> Jet:
        """Return each row's log-likelihood, times its weight, at each line of ``u``."""
        return self.jets_at(self.loaded(self.by_row(self.sd * u)), derivatives)

    def jets_at(self, effects: Floats, derivatives: bool = True) -> Jet:
        """Return the same at each line of the rows' own effects."""
        log_scale = self.linear[SCALE] + effects
        jet = Jet.empty(len(self.linear) * derivatives, *log_scale.shape)
        for part in spans(len(self.rows), BLOCK // len(effects)):
            others = (
                values[None] if values.size == 1 else values[None, part]
                for values in self.linear[1:]
            )
            linear = [log_scale[:, part], *others]
            window = self.window and self.window.line(part)
            units = jet_in_window(
                self.layout.model, linear, self.times.line(part), window, derivatives
            )
            jet.terms[..., part] = weighted(
                units, None if self.weights is None else self.weights[part]
            ).terms
        return jet

    def curve(self, u: Floats, jet: Jet | None = None) -> LogIntegrand:
        """Return the integrand at each line of ``u``; where its arithmetic fails, it is 0."""
        jet = self.jets(u) if jet is None else jet
        height = self.by_group(jet.value) - 0.5 * u * u
        slope = self.sd * self.by_group(self.loaded(jet.slope(SCALE))) - u
        curvature = self.sd**2 * self.by_group(self.loaded(jet.curvature(SCALE, SCALE), 2)) - 1
        lost = ~np.isfinite(height + slope + curvature)
        if lost.any():
            height[lost], slope[lost], curvature[lost] = -np.inf, 0, -1
        return LogIntegrand(height, slope, curvature)

    def heights(self, u: Floats) -> Floats:
        """Return the curve's height alone, which costs less."""
        height = self.by_group(self.jets(u, False).value) - 0.5 * u * u
        return np.where(np.isnan(height), -np.inf, height)

    def at(self, u: Floats) -> LogIntegrand:
        """Return the integrand at one point for each group."""
        return LogIntegrand._make(part[0] for part in self.curve(u[None]))

    @cached_property
    def residuals(self) -> Floats:
        """The least effect on the log scale that would put each row's scale within its interval."""
        low, high = self.times.ends - self.linear[SCALE]
        return np.where(high > -np.inf, np.clip(0, low, high), 0)  # no effect explains a life of 0


# Where each group's integrand has its mass, and how finely it must be sampled there.

# A peak is located to this fraction of its width, in at most this many steps.
_NEAR, _MOST_STEPS = 0.25, 60
# An end of its range is corrected at most this often, until it moves by less than this factor.
_CORRECTIONS, _SETTLED = 12, 1.3
# A margin on the depth at which the range ends, so that the first round is usually enough.
_DEEPER = 1.1
# The like margin on the spacing of nodes, relative to what a normal integrand needs.
_CLOSER = 0.88
# The number of points at which an integrand is scanned for a second peak.
_SCAN_POINTS = 32
# The scan covers this many standard deviations of the effect, each way.
_SCAN_REACH = 6.0
# It also covers the effects that the rows themselves suggest, with this margin in the log scale.
_SCAN_MARGIN = 3.0
# Finding a peak, its range and any others costs about as much as this many nodes in all.
_WHOLE_RANGE_NODES = 40


class Span(NamedTuple):
    """For each group, a range of u and the step at which to sample it."""

    low: Floats
    high: Floats
    step: Floats


def normal_step(width: Numbers, depth: Floats) -> Floats:
    """On a normal curve, the trapezoid rule errs by about exp(-2 * (pi * width / step)**2)."""
    return np.asarray(_CLOSER * np.pi * width * np.sqrt(2 / depth))


def whole_range(integrand: Integrand, spread: Floats, depth: Floats) -> Span | None:
    """Return the range of the normal itself, if to cover it costs less than to find the peaks."""
    width = 1 / np.sqrt(1 + integrand.units * (integrand.sd / spread) ** 2)
    reach, step = np.sqrt(2 * depth), normal_step(width, depth)
    if np.average(2 * reach / step, weights=integrand.sizes) > _WHOLE_RANGE_NODES:
        return None
    return Span(-reach, reach, step)


def find_spans(integrand: Integrand, spread: Floats, doubtful: Integers, depth: Floats) -> Span:
    """Cover all that is within ``depth`` of each group's highest point, in the log.

    ``spread`` is that of the groups' rows. The ``doubtful`` groups may have several peaks.
    """
    units, weights = integrand.units, 1.0 if integrand.weights is None else integrand.weights
    evidence = integrand.sd * integrand.by_group(integrand.loaded(integrand.residuals * weights))
    u, top = _ascend(integrand, evidence / (units * integrand.sd**2 + spread**2))
    span = span_of_peak(integrand, u, top, depth)
    if doubtful.size:
        add_other_peaks(integrand, doubtful, top.height, span, depth)
    return span


def _ascend(integrand: Integrand, u: Floats) -> tuple[Floats, LogIntegrand]:
    """Ascend to the nearest peaks by Newton's steps, stretched where they crawl up a wall."""
    top, stretch = integrand.at(u), np.ones(len(u))
    for taken in range(_MOST_STEPS):
        precision = np.maximum(-top.curvature, 1)
        going = np.flatnonzero(top.slope**2 > _NEAR**2 * precision)
        if not going.size:
            break
        trial = (u + stretch * top.slope / precision)[going]
        there = integrand.take(going).at(trial)
        higher, onward = there.height > top.height[going], there.slope * top.slope[going] > 0
        kept = np.where(onward & (taken > 1), 2 * stretch[going], np.minimum(stretch[going], 1))
        stretch[going] = np.where(higher, kept, stretch[going] / 4)
        u[going[higher]] = trial[higher]
        for ours, theirs in zip(top, there, strict=True):
            ours[going[higher]] = theirs[higher]
    return u, top


def span_of_peak(integrand: Integrand, u: Floats, top: LogIntegrand, depth: Floats) -> Span:
    """Find where the integrand has fallen by ``depth``, taking the fall as a power of distance."""
    width, sides = 1 / np.sqrt(np.maximum(-top.curvature, 1)), np.array([[-1.0], [1.0]])
    scores = np.sqrt(2 * _DEEPER * depth)
    reach, going = np.tile(scores * width, (2, 1)), np.arange(len(u))
    for _ in range(_CORRECTIONS):
        now = reach[:, going]
        there = integrand.take(going).curve(u[going] + sides * now)
        fall = np.maximum(top.height[going] - there.height, 1)
        power = np.maximum(np.nan_to_num(-sides * now * there.slope / fall), 1)
        factor = np.clip((_DEEPER * depth[going] / fall) ** (1 / power), 1 / 3, 2)
        reach[:, going] = now * factor
        going = going[np.any((factor > _SETTLED) | (factor < 1 / _SETTLED), axis=0)]
        if not going.size:
            break
    narrowest = np.minimum(width, reach.min(axis=0) / scores)
    return Span(u - reach[0], u + reach[1], normal_step(narrowest, depth))


def add_other_peaks(
    integrand: Integrand, groups: Integers, heights: Floats, span: Span, depth: Floats
) -> None:
    """Scan some groups for peaks outside their spans, and widen the spans to them, in place."""
    some = integrand.take(groups)
    own = [f.reduceat(some.residuals, some.starts) for f in (np.minimum, np.maximum)]
    ends = np.sort(np.array([own[0] - _SCAN_MARGIN, own[1] + _SCAN_MARGIN]) / some.sd, axis=0)
    # No probability is above 1, so past this the normal's own density is too low.
    farthest = np.sqrt(2 * (depth - heights))[groups]
    low = np.maximum(np.fmin(ends[0], -_SCAN_REACH), -farthest)
    grid = np.linspace(low, np.minimum(np.fmax(ends[1], _SCAN_REACH), farthest), _SCAN_POINTS)
    scan = np.pad(some.heights(grid), ((1, 1), (0, 0)), constant_values=-np.inf)
    cell = grid[1] - grid[0]
    outside = (grid < span.low[groups] - cell) | (grid > span.high[groups] + cell)
    point, column = np.nonzero((scan[1:-1] > scan[:-2]) & (scan[1:-1] >= scan[2:]) & outside)
    if not point.size:
        return
    owners, candidates = groups[column], some.take(column)
    u, top = _ascend(candidates, grid[point, column])
    other, best = span_of_peak(candidates, u, top, depth[owners]), heights.copy()
    np.maximum.at(best, owners, top.height)
    dwarfed, matters = heights < best - depth, top.height > (best - depth)[owners]
    span.low[dwarfed], span.high[dwarfed], span.step[dwarfed] = np.inf, -np.inf, np.inf
    for widen, ours, theirs in zip((np.minimum, np.maximum, np.minimum), span, other, strict=True):
        widen.at(ours, owners[matters], theirs[matters])
