"""Probabilities and quantiles of the response S, given entry <= S <= cutoff.

Responses and the points between them are in the recording's steps. The scale and the quantiles of T
are in the caller's units.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from .._utils.arrays import (
    LOG_HALF,
    Flags,
    Floats,
    Integers,
    Numbers,
    Rows,
    Shapes,
    gauss_rule,
    log1mexp,
    quiet,
    spans,
)
from .._utils.limits import MAX_RESPONSE
from ..families.base import Family
from ..families.interval import Intervals, log_interval
from ..optimize.roots import first_whole
from .recording import COMPLETED_STEPS, Recording

if TYPE_CHECKING:
    from typing_extensions import Self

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
class Law:
    """Distributions whose parameters broadcast with each other and with every argument.

    Both ``scale`` and its log are kept: the first is the more precise, the second never
    overflows.
    """

    family: Family
    scale: Floats
    log_scale: Floats
    shapes: Shapes
    entry: Numbers = 0.0
    recording: Recording = COMPLETED_STEPS
    cutoff: Floats | None = None

    @classmethod
    def from_logs(
        cls,
        family: Family,
        log_scale: Floats,
        shapes: Shapes,
        entry: Numbers = 0.0,
        recording: Recording = COMPLETED_STEPS,
    ) -> Law:
        """Build from the log of the scale."""
        with quiet():
            return cls(family, np.exp(log_scale), log_scale, shapes, entry, recording)

    @property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        ends = self.entry, 0.0 if self.cutoff is None else self.cutoff
        return np.broadcast_shapes(*map(np.shape, (self.scale, *ends, *self.shapes)))

    @property
    def of_family(self) -> Law:
        """The law of the family alone, in the same window."""
        return Law(
            self.family,
            self.scale,
            self.log_scale,
            self.shapes,
            self.entry,
            self.recording,
            self.cutoff,
        )

    def until(self, cutoff: Floats | None) -> Self:
        """Return the law of the units whose responses are at most ``cutoff``, or of all."""
        return self if cutoff is self.cutoff else replace(self, cutoff=cutoff)

    @property
    def as_new(self) -> Self:
        """The law of a new unit, which is seen whenever it fails."""
        return replace(self, entry=0.0, cutoff=None)

    @property
    def room(self) -> Numbers:
        """The length of the window, from ``entry`` on."""
        return np.inf if self.cutoff is None else self.recording.end(self.cutoff) - self.entry

    def log_seen(self) -> Floats:
        """Return the log-probability that a new unit's response lies in the window."""
        if self.cutoff is None:
            return self.as_new.log_at_least(self.entry)
        return self.as_new.log_between(self.entry, self.room)

    @property
    def main(self) -> Law:
        """The law without any share."""
        return self

    @property
    def pieces(self) -> Sequence[Law]:
        """Laws whose quantiles show where its density changes, if its own quantiles need not."""
        return ()

    @property
    def log_odds(self) -> Floats:
        """The logit of any share, among the units that have reached ``entry``."""
        return np.array(-np.inf)

    @property
    def chance_of_failing(self) -> Floats:
        """The chance that a life which has reached ``entry`` ever ends."""
        return np.ones(self.shape)

    def shifted(self, effects: Floats) -> Self:
        """Return the law with these effects added to its log scale."""
        with quiet():
            return replace(
                self, scale=self.scale * np.exp(effects), log_scale=self.log_scale + effects
            )

    @property
    def nominal(self) -> Law:
        """The law whose scale users are told, where ``scale`` is only a point of reference."""
        return self

    def has_moment(self, order: float) -> Flags:
        """Return whether the lives that end have a finite moment of this order."""
        return self.family.has_moment(order, self.shapes)

    def require_finite_lives(self) -> None:
        """Refuse moments where some lives never end."""

    def map(self, func: Callable[[Floats], Floats]) -> Self:
        """Apply ``func`` to every parameter that is not a scalar."""
        parameters = (self.scale, self.log_scale, np.asarray(self.entry), *self.shapes)
        scale, log_scale, entry, *shapes = (func(p) if np.ndim(p) else p for p in parameters)
        cutoff = self.cutoff if self.cutoff is None or not self.cutoff.ndim else func(self.cutoff)
        return replace(
            self, scale=scale, log_scale=log_scale, shapes=tuple(shapes), entry=entry, cutoff=cutoff
        )

    def __getitem__(self, rows: Rows) -> Self:
        return self.map(lambda p: p[rows])

    def column(self) -> Self:
        """Add a last axis, along which an argument can vary."""
        return self.map(lambda p: p[..., None])

    def apply(self, func: Callable[..., Floats], *args: Numbers) -> Floats:
        """Run ``func(law, *args)`` on flat blocks of the broadcast arguments."""
        shape = np.broadcast_shapes(self.shape, *map(np.shape, args))

        def flat(values: Numbers) -> Floats:
            return np.broadcast_to(np.asarray(values, dtype=float), shape).ravel()

        law, columns = self.map(flat), [flat(arg) for arg in args]
        out = np.empty(int(np.prod(shape)))
        with quiet():
            for rows in spans(out.size):
                out[rows] = func(law[rows], *(column[rows] for column in columns))
        return out.reshape(shape)

    def log_between(self, low: Numbers, count: Numbers = 1.0) -> Floats:
        """Return log P(low <= S < low + count); with the default, the log PMF."""
        start = np.maximum(low, self.entry)
        return self.apply(type(self)._between, start - self.entry, count - (start - low))

    def log_after_entry(self, gap: Numbers) -> Floats:
        """Return the log PMF at ``entry + gap``, which is smooth in any real ``gap`` >= 0."""
        return self.apply(type(self)._between, gap, self.recording.end(0.0))

    def log_density(self, t: Numbers) -> Floats:
        """Return the log density of exact times. Any share of units at 0 has none."""
        closes = np.inf if self.cutoff is None else self.cutoff
        inside = (
            (t >= self.recording.time(self.entry + 0 * self.scale)) & (t <= closes) & (t < np.inf)
        )
        value = self.apply(type(self)._density, np.where(inside, t, 1.0))
        return np.where(inside | np.isnan(value), value, -np.inf)

    def log_at_least(self, k: Numbers) -> Floats:
        """Return log P(S >= k)."""
        return self.apply(type(self)._at_least, k)

    def log_below(self, k: Numbers) -> Floats:
        """Return log P(S < k)."""
        return self.apply(type(self)._below, k)

    def log_hazard(self, k: Floats) -> Floats:
        """Return log P(S = k | S >= k) or, for exact times, the log of the rate."""
        if self.recording.continuous:
            survivors = replace(self, entry=self.recording.end(np.maximum(k, 0.0)))
            return np.where(self.recording.end(k) < self.entry, -np.inf, survivors.log_density(k))
        value = replace(self, entry=np.maximum(k, 0.0)).log_after_entry(0.0)
        return np.where(k < self.entry, -np.inf, value)

    def log_cdf(self, k: Floats) -> Floats:
        """Return log P(S <= k) for whole ``k``."""
        return self.log_below(self.recording.end(k))

    def log_sf(self, k: Floats) -> Floats:
        """Return log P(S > k) for whole ``k``."""
        return self.log_at_least(self.recording.end(k))

    def cdf(self, k: Floats) -> Floats:
        """Return P(S <= k) for whole ``k``."""
        return np.exp(self.log_cdf(k))

    def sf(self, k: Floats) -> Floats:
        """Return P(S > k) for whole ``k``."""
        return np.exp(self.log_sf(k))

    def log_time(self, log_p: Floats, upper: bool) -> Floats:
        """Return the log of T's quantile at a log-probability of the upper or lower tail."""
        return self.apply(lambda law, p: law.log_scale + law._quantile(p, upper), log_p)

    def ppf(self, q: Floats) -> Floats:
        """Return the smallest k with ``cdf(k) >= q``, for 0 < q < 1."""
        return self.apply(lambda law, p: law._invert(p, False), q)

    def isf(self, q: Floats) -> Floats:
        """Return the smallest k with ``sf(k) <= q``, for 0 < q < 1."""
        return self.apply(lambda law, p: law._invert(p, True), q)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        """Draw responses as floats, which do not overflow."""
        return self.at_cumulative_hazard(rng.standard_exponential(size))

    def at_cumulative_hazard(self, hazard: Floats) -> Floats:
        """Return the response of the life that a fraction exp(-hazard) of the units outlast."""

        def draw(law: Law, log_p: Floats) -> Floats:
            y = law._quantile(log_p, True)
            lives = np.where(y == -np.inf, 0.0, law.recording.response(law._position(y)))
            return np.clip(lives, law.entry, law.cutoff)

        return self.apply(draw, -hazard)

    def standardize(self, t: Floats) -> Floats:
        """Return log(t / scale), for a time in the caller's units."""
        y = np.log(t / self.scale)
        extreme = ~(np.abs(y) < _LARGEST_LOG)
        return np.where(extreme, np.log(t) - self.log_scale, y) if extreme.any() else y

    # The methods below take flat arrays and run inside ``apply``.

    def _time(self, y: Floats) -> Floats:
        t = self.scale * np.exp(y)
        return np.where((t > 0) & (t < np.inf), t, np.exp(self.log_scale + y))

    def _position(self, y: Floats) -> Floats:
        return self.recording.position(self._time(y))

    def _tails(self, k: Floats) -> tuple[Floats, Floats]:
        t = self.recording.time(np.maximum(k, 0.0))
        return self.family.log_tails(self.standardize(t), self.shapes)

    def _between(self, gap: Floats, count: Floats) -> Floats:
        if self.cutoff is None:
            return self._between_from_entry(gap, count)
        room = self.room + np.zeros_like(gap)
        inside = self._between_from_entry(gap, np.fmin(count, room - gap))
        seen = self._between_from_entry(np.zeros_like(gap), room)
        return np.where(inside == -np.inf, inside, np.minimum(inside - seen, 0.0))

    def _between_from_entry(self, gap: Floats, count: Floats) -> Floats:
        """Return what ``_between`` would without a cutoff."""
        low = self.entry + gap
        first, length = self.recording.interval(low, count)
        start, width = self.standardize(first), np.log1p(length / first)
        ends = np.stack([start, start + width])
        if not first.all():
            ends[1] = np.where(first == 0, self.standardize(length + 0 * first), ends[1])
        value = log_interval(self.family, Intervals(ends, width, self.shapes), 0).value
        if np.any(self.entry):
            entry = np.broadcast_to(self.entry, low.shape)
            survival = self._tails(entry)[1]
            value -= survival
            far = np.flatnonzero(survival < _FAR)
            if far.size:
                law = self[far]
                fails = log1mexp(law._drop(low[far], count[far]))
                value[far] = law._drop(entry[far], gap[far]) + fails
        empty = (length <= 0) | (low == np.inf)
        # NaN with valid parameters is inf - inf, in a tail whose log itself overflows.
        lost = np.isnan(value) & ~np.isnan(start + count + sum(self.shapes))
        return np.where(empty | lost, -np.inf, np.minimum(value, 0.0))

    def _drop(self, start: Floats, gap: Floats) -> Floats:
        """Return log P(T >= start + gap | T >= start)."""
        survival = self._tails(start)[1]
        drop = self._tails(start + gap)[1] - survival
        rows = np.flatnonzero((survival < _FAR) & (drop > _SLIGHT_DROP * survival))
        if rows.size:
            law, (first, length) = self[rows], self.recording.interval(start[rows], gap[rows])
            y, width = law.standardize(first), np.log1p(length / first)
            slopes = [self.family.tail_slope(y + node * width, law.shapes) for node in _NODES]
            drop[rows] = width * (_WEIGHTS @ slopes)
        return np.where(gap > 0, np.where(survival == -np.inf, -np.inf, drop), 0.0)

    def _density(self, t: Floats) -> Floats:
        # At 0 the density is its limit: 0 or infinite, unless it is level there.
        shortest = self.recording.position(t)
        y = self.standardize(shortest)
        value = self.family.log_density(y, self.shapes, 0).value - np.log(shortest)
        if not t.all():
            rise = np.nan_to_num(self.family.density_slope(y, self.shapes) - 1, nan=1)
            value = np.where((t == 0) & (np.abs(rise) > _LEVEL), -rise * np.inf, value)
        value = np.where(np.isnan(value) & ~np.isnan(y + sum(self.shapes)), -np.inf, value)
        if np.any(self.entry):
            entry = np.broadcast_to(self.entry, t.shape)
            survival = self._tails(entry)[1]
            value -= survival
            if (far := np.flatnonzero(survival < _FAR)).size:
                law, gap = self[far], np.maximum(t - entry, 0)[far]
                hazard = -self.family.tail_slope(y[far], law.shapes) / t[far]
                value[far] = law._drop(entry[far], gap) + np.log(hazard)
        if self.cutoff is None:
            return value
        return value - self._between_from_entry(np.zeros_like(t), self.room + np.zeros_like(t))

    def _at_least(self, k: Floats) -> Floats:
        if self.cutoff is not None:
            return self._between(np.maximum(k - self.entry, 0), np.full(k.shape, np.inf))
        if not np.any(self.entry):
            return self._tails(k)[1]
        return self._drop(np.broadcast_to(self.entry, k.shape), k - self.entry)

    def _below(self, k: Floats) -> Floats:
        if self.cutoff is None and not np.any(self.entry):
            return self._tails(k)[0]
        return self._between(np.zeros_like(k), k - self.entry)

    def _quantile(self, log_p: Floats, upper: bool) -> Floats:
        if self.cutoff is not None:
            return self._quantile_before_cutoff(log_p, upper)
        if not np.any(self.entry):
            return self.family.quantile(log_p, upper, self.shapes)
        survival = self._tails(np.broadcast_to(self.entry, log_p.shape))[1]
        above = log_p if upper else log1mexp(log_p)
        return self.family.quantile(above + survival, True, self.shapes)

    def _quantile_before_cutoff(self, log_p: Floats, upper: bool) -> Floats:
        """Return the quantile from the smaller tail of the law without its cutoff."""
        whole, room = self.until(None), self.room + np.zeros_like(log_p)
        seen = whole._between(np.zeros_like(log_p), room)
        below, above = (log1mexp(log_p), log_p) if upper else (log_p, log1mexp(log_p))
        above = np.logaddexp(above + seen, whole._at_least(self.entry + room))
        early = below + seen < LOG_HALF
        return np.where(early, whole._quantile(below + seen, False), whole._quantile(above, True))

    def _invert(self, q: Floats, upper: bool) -> Floats:
        """Search from T's quantile, against the very function that users would check with."""

        guess = np.maximum(self.recording.quantile(self._time(self._quantile(np.log(q), upper))), 0)
        if self.recording.continuous:
            return np.maximum(guess, self.recording.time(self.entry + 0 * q))
        exact = np.flatnonzero(guess < MAX_RESPONSE)

        def miss(k: Floats, which: Integers) -> Floats:
            law, goal = self[exact[which]], q[exact[which]]
            if upper:
                return goal - np.exp(law._at_least(law.recording.end(k)))
            return np.exp(law._below(law.recording.end(k))) - goal

        # The first stride is to the next whole number.
        found = first_whole(miss, guess[exact], 0.0, 0.5 / (guess[exact] + 1))
        guess[exact] = np.minimum(found, MAX_RESPONSE)
        return cast(Floats, guess)

    def mode(self) -> Floats:
        """Return the most probable value."""
        return self.apply(type(self)._mode, self.scale)

    def _mode(self, scale: Floats) -> Floats:
        family, rows = self.family, np.arange(scale.size)
        floor = self.standardize(np.full(scale.size, self.recording.unit))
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
        peak = self.recording.response(self._position(low))
        first = np.full(peak.shape, self.recording.origin)
        rivals = np.maximum(np.stack([first, peak - 1, peak, peak + 1]), self.entry)
        mass = np.array([self._between(k - self.entry, np.ones_like(k)) for k in rivals])
        mass[[1, 3]] = np.where(peak > _TIED_NEIGHBOURS, -np.inf, mass[[1, 3]])
        return cast(Floats, rivals[mass.argmax(axis=0), rows])


def as_counts(values: Floats) -> Floats:
    """Return whole floats as int64, or as they are if any is too large for that."""
    return values.astype(np.int64) if np.all(values < 2.0**63) else values


def as_responses(steps: Floats, recording: Recording) -> Floats:
    """Return responses in the caller's units, as integers if the resolution is whole."""
    values = recording.value(steps)
    return values if recording.continuous or recording.resolution % 1 else as_counts(values)
