"""The model of a family alone, in which T = scale * exp(Y) and Y has the family's distribution.

    P(a <= T < b) = F(log(b / scale)) - F(log(a / scale))

A response s that counts completed steps is the interval from s to s + 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from .._utils.arrays import (
    LOG_HALF,
    Flags,
    Floats,
    Integers,
    Numbers,
    Shapes,
    gauss_rule,
    log1mexp,
    quiet,
)
from ..families import tabulated
from ..families.base import Family, both_tails, coarse_copy
from ..families.interval import Intervals, log_interval, log_interval_or_density
from ..families.jets import Jet
from .model import LogTimes, Model, like, mapped, rebuilt, shifted
from .recording import COMPLETED_STEPS, Recording

if TYPE_CHECKING:
    from .law import Law

# Steps for fourth-order differences of a prediction, which leave errors near 1e-9: in the log
# scale, as a fraction of the spread, and in the log of a shape.
_SCALE_STEP, _SHAPE_STEP = 0.01, 0.005
# A difference moves a second shape by two steps, which must stay well short of its bound.
_STEPS_TO_BOUND = 5
# Past this log survival, differences of logs lose digits and the hazard is integrated instead.
_FAR = -200.0
# That is needed where the drop in log survival is under this fraction of the log itself.
_SLIGHT_DROP = 0.01
# Beyond this log ratio, t / scale has overflowed or lost digits.
_LARGEST_LOG = 700
# The density's peak is bracketed among these log-probabilities, and found by this many halvings.
_MODE_GRID, _MODE_HALVINGS = -np.geomspace(700, 0.05, 60), 70
# Past this, neighbouring probabilities tie in floating point, and the density's peak decides.
_TIED_NEIGHBOURS = 1e5
# A log density whose slope in log time is within this of 0 is level.
_LEVEL = 1e-12
_NODES, _WEIGHTS = gauss_rule(3)


@dataclass(frozen=True)
class Basis:
    """What every model of a layout starts from: a family, any fixed second shape, a recording."""

    family: Family
    fixed: float | None = None
    recording: Recording = COMPLETED_STEPS

    def model(self, log_scale: Floats, log_shapes: Sequence[Floats]) -> FamilyModel:
        """Return the family's model, given the logs of its scale and of its free shapes."""
        free = tuple(map(np.exp, log_shapes))
        if self.fixed is None:
            return FamilyModel(self.family, log_scale, free)
        return FamilyModel(self.family, log_scale, (*free, np.array(self.fixed)), fixed=1)


@dataclass(frozen=True)
class FamilyModel(Model):
    """Its predictors are the logs of the scale and of the free shapes."""

    family: Family
    log_scale: Floats
    shapes: Shapes
    #: The scale, if it was given itself. It is more precise than its log, which never overflows.
    given_scale: Floats | None = None
    #: How many of the shapes, from the last, are fixed.
    fixed: int = 0

    #: Whether it stands for a count with a law of its own.
    is_count: ClassVar[bool] = False

    @property
    def free_shapes(self) -> Shapes:
        """The shapes that are predictors."""
        return self.shapes[: len(self.shapes) - self.fixed]

    @cached_property
    def scale(self) -> Floats:
        """The scale of T."""
        with quiet():
            return np.exp(self.log_scale) if self.given_scale is None else self.given_scale

    @property
    def base(self) -> FamilyModel:
        return self

    def at(self, log_scale: Floats) -> FamilyModel:
        """Return the same shapes at another scale."""
        return FamilyModel(self.family, log_scale, self.shapes, None, self.fixed)

    @property
    def linear(self) -> Floats:
        """The first linear predictor."""
        return self.log_scale

    def spread_near(self, response: Numbers) -> Floats:
        """Return how far the first predictor moves before the chance of such a response changes."""
        return np.minimum(self.family.spread(self.shapes[0]), np.ones(()))

    def described(self) -> tuple[str, dict[str, Numbers]]:
        """Return the name and the parameters that users are shown."""
        names = (*self.family.shape_names, "scale")
        return self.family.name, dict(zip(names, (*self.shapes, self.scale), strict=True))

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        ends = times.ends - self.log_scale
        size = ends.shape[1:]
        # A shape that all rows share is much cheaper as a scalar.
        shapes = [s.flat[0] if s.size == 1 else _flat(s, size) for s in self.shapes]
        intervals = Intervals(
            ends.reshape(2, -1), _flat(times.width, size), cast(Shapes, tuple(shapes))
        )
        has_points = np.count_nonzero(times.width) < times.width.size
        route = log_interval_or_density if has_points else log_interval
        jet = route(self.family, intervals, (1 + len(shapes) - self.fixed) * derivatives)
        jet.terms = jet.terms.reshape(-1, *size)
        if has_points:  # the density is of T, not of its log
            np.subtract(jet.value, times.ends[0], out=jet.value, where=times.width == 0)
        return jet

    def difference_steps(self) -> list[Numbers]:
        family, (shape, *seconds) = self.family, self.free_shapes
        steps: list[Numbers] = [
            _SCALE_STEP * np.minimum(family.spread(shape), 1),
            _SHAPE_STEP * family.shape_step(shape),
        ]
        for second in seconds:  # below its bound, moments can cease to exist
            room = np.log(second / family.second_bounds[0])
            steps.append(np.minimum(_SHAPE_STEP, room / _STEPS_TO_BOUND))
        return steps

    def has_moment(self, order: float) -> Flags:
        return self.family.has_moment(order, self.shapes)

    def standardize(self, t: Floats) -> Floats:
        """Return log(t / scale), for a time in the caller's units."""
        y = np.log(t / self.scale)
        extreme = ~(np.abs(y) < _LARGEST_LOG)
        return np.where(extreme, np.log(t) - self.log_scale, y) if extreme.any() else y

    # The rest keeps its digits however far in a tail the window opens.

    def _of(self, rows: Integers) -> FamilyModel:
        return mapped(self, lambda values: values[rows])

    def _tails(self, law: Law, k: Floats) -> tuple[Floats, Floats]:
        t = law.recording.time(np.maximum(k, 0.0))
        family, y = self.family, self.standardize(t)
        if family.coarse and family.tabulated:
            return both_tails(y, *tabulated.small_tail(family, y, self.shapes, 0))
        return family.log_tails(y, self.shapes)

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        if law.cutoff is None:
            return self._from_entry(law, gap, count)
        room = law.room + np.zeros_like(gap)
        inside = self._from_entry(law, gap, np.fmin(count, room - gap))
        seen = self._from_entry(law, np.zeros_like(gap), room)
        return np.where(inside == -np.inf, inside, np.minimum(inside - seen, 0.0))

    def _from_entry(self, law: Law, gap: Floats, count: Floats) -> Floats:
        """Return what ``log_between`` would without a cutoff."""
        low = law.entry + gap
        first, length = law.recording.interval(low, count)
        start, width = self.standardize(first), np.log1p(length / first)
        ends = np.stack([start, start + width])
        if not first.all():
            ends[1] = np.where(first == 0, self.standardize(length + 0 * first), ends[1])
        value = log_interval(self.family, Intervals(ends, width, self.shapes), 0).value
        if np.any(law.entry):
            entry = np.broadcast_to(law.entry, low.shape)
            survival = self._tails(law, entry)[1]
            value -= survival
            far = np.flatnonzero(survival < _FAR)
            if far.size:
                some = self._of(far)
                fails = log1mexp(some._drop(law, low[far], count[far]))
                value[far] = some._drop(law, entry[far], gap[far]) + fails
        empty = (length <= 0) | (low == np.inf)
        # NaN with valid parameters is inf - inf, in a tail whose log itself overflows.
        lost = np.isnan(value) & ~np.isnan(start + count + sum(self.shapes))
        return np.where(empty | lost, -np.inf, np.minimum(value, 0.0))

    def _drop(self, law: Law, start: Floats, gap: Floats) -> Floats:
        """Return log P(T >= start + gap | T >= start)."""
        survival = self._tails(law, start)[1]
        drop = self._tails(law, start + gap)[1] - survival
        rows = np.flatnonzero((survival < _FAR) & (drop > _SLIGHT_DROP * survival))
        if rows.size:
            some, (first, length) = self._of(rows), law.recording.interval(start[rows], gap[rows])
            y, width = some.standardize(first), np.log1p(length / first)
            slopes = [self.family.tail_slope(y + node * width, some.shapes) for node in _NODES]
            drop[rows] = width * (_WEIGHTS @ slopes)
        return np.where(gap > 0, np.where(survival == -np.inf, -np.inf, drop), 0.0)

    def log_density(self, law: Law, t: Floats) -> Floats:
        # At 0 the density is its limit: 0 or infinite, unless it is level there.
        shortest = law.recording.position(t)
        y = self.standardize(shortest)
        value = self.family.log_density(y, self.shapes, 0).value - np.log(shortest)
        if not t.all():
            rise = np.nan_to_num(self.family.density_slope(y, self.shapes) - 1, nan=1)
            value = np.where((t == 0) & (np.abs(rise) > _LEVEL), -rise * np.inf, value)
        value = np.where(np.isnan(value) & ~np.isnan(y + sum(self.shapes)), -np.inf, value)
        if np.any(law.entry):
            entry = np.broadcast_to(law.entry, t.shape)
            survival = self._tails(law, entry)[1]
            value -= survival
            if (far := np.flatnonzero(survival < _FAR)).size:
                some, gap = self._of(far), np.maximum(t - entry, 0)[far]
                hazard = -self.family.tail_slope(y[far], some.shapes) / t[far]
                value[far] = some._drop(law, entry[far], gap) + np.log(hazard)
        if law.cutoff is None:
            return value
        return value - self._from_entry(law, np.zeros_like(t), law.room + np.zeros_like(t))

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        if not law.has_window:
            return self._tails(law, k)[upper]
        if upper and law.cutoff is None:
            return self._drop(law, np.broadcast_to(law.entry, k.shape), k - law.entry)
        return super().log_tail(law, k, upper)

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        if law.cutoff is not None:
            return self._quantile_before_cutoff(law, log_p, upper)
        if not np.any(law.entry):
            return self.family.quantile(log_p, upper, self.shapes)
        survival = self._tails(law, np.broadcast_to(law.entry, log_p.shape))[1]
        above = log_p if upper else log1mexp(log_p)
        return self.family.quantile(above + survival, True, self.shapes)

    def _quantile_before_cutoff(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        """Return the quantile from the smaller tail of the law without its cutoff."""
        whole, room = law.until(None), law.room + np.zeros_like(log_p)
        seen = self.log_between(whole, np.zeros_like(log_p), room)
        below, above = (log1mexp(log_p), log_p) if upper else (log_p, log1mexp(log_p))
        above = np.logaddexp(above + seen, self.log_tail(whole, law.entry + room, True))
        early = below + seen < LOG_HALF
        lower = self.quantile(whole, below + seen, False)
        return np.where(early, lower, self.quantile(whole, above, True))

    def mode(self, law: Law) -> Floats:
        return law.apply(lambda flat, scale: flat.model.base._mode(flat, scale), self.scale)

    def _mode(self, law: Law, scale: Floats) -> Floats:
        family, rows = self.family, np.arange(scale.size)
        floor = self.standardize(np.full(scale.size, law.recording.unit))
        grid = [
            np.maximum(family.quantile(np.full(scale.size, p), False, self.shapes), floor)
            for p in _MODE_GRID
        ]
        heights = [family.log_density(y, self.shapes, 0).value - y for y in grid]
        best = np.argmax(np.nan_to_num(heights, nan=-np.inf), axis=0)
        points = np.array([floor, *grid, grid[-1]])
        low, high = points[best, rows], points[best + 2, rows]
        for _ in range(_MODE_HALVINGS):
            middle = (low + high) / 2
            rising = family.density_slope(middle, self.shapes) > 1
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        peak = law.recording.response(law.position(low))
        first = np.full(peak.shape, law.recording.origin)
        candidates = np.maximum(np.stack([first, peak - 1, peak, peak + 1]), law.entry)
        mass = np.array([self.log_between(law, k - law.entry, np.ones_like(k)) for k in candidates])
        mass[[1, 3]] = np.where(peak > _TIED_NEIGHBOURS, -np.inf, mass[[1, 3]])
        return cast(Floats, candidates[mass.argmax(axis=0), rows])


@shifted.register
def _shifted(model: FamilyModel, effects: Floats) -> Model:
    with quiet():
        scale = None if model.given_scale is None else model.given_scale * np.exp(effects)
    return FamilyModel(model.family, model.log_scale + effects, model.shapes, scale, model.fixed)


@like.register
def _like(model: FamilyModel, first: Floats, shape: Floats) -> Model:
    return FamilyModel(model.family, first, (shape, *model.shapes[1:]), None, model.fixed)


def coarsened(model: Model) -> Model:
    """Return any model with the coarse version of every family in it."""
    if not isinstance(model, FamilyModel):
        return rebuilt(model, coarsened)
    return replace(model, family=coarse_copy(model.family))


def _flat(values: Floats, size: tuple[int, ...]) -> Floats:
    """Return values for every replicate and row along one axis."""
    if values.size == math.prod(size):
        return values.ravel()
    out = np.empty(size)
    out[...] = values
    return out.ravel()
