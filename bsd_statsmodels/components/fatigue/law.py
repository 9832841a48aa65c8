"""The law of a unit under a fatigue limit: a share that never fails, and the lives of the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._utils.alerts import NotAvailableError
from ..._utils.arrays import Flags, Floats, Numbers, log1mexp, quiet
from ...distribution.freezing import by_parameters
from ...distribution.in_steps import FrozenSteps
from ...distribution.lattice import far_moment, last_log_time
from ...distribution.law import Law
from ...distribution.solved import SolvedLaw
from ...likelihood.kernel import FamilyKernel, LogTimes
from ..shares.law import NEARLY_ALL, Share, ShareLaw
from . import no_scatter
from .curve import Curve
from .quadrature import integrals

# A slope that is fixed at -1 may miss that by rounding, and must still give no mean.
_ROUNDING = 1e-12


def _mapped(curve: Curve, func: Callable[[Floats], Floats]) -> Curve:
    return curve.map(lambda part: func(part) if np.ndim(part) else part)


@dataclass(frozen=True, kw_only=True)
class LimitLaw(ShareLaw):
    """``scale`` is finite, as a point of reference. The curve's level is relative to its log."""

    curve: Curve

    @classmethod
    def along(cls, typical: Law, curve: Curve) -> LimitLaw:
        """Build from the family's law at the curve's typical scale."""
        logit = special.log_ndtr(-curve.score) - special.log_ndtr(curve.score)
        relative = curve._replace(level=curve.level - typical.log_scale)
        return cls(**vars(typical), share=Share.CURE, logit=logit, curve=relative)

    def map(self, func: Callable[[Floats], Floats]) -> LimitLaw:
        return replace(super().map(func), curve=_mapped(self.curve, func))

    @property
    def body(self) -> Law:
        if not np.any(self.curve.sd * self.curve.limit):
            return self.of_family
        # Where no unit can fail, any law will do.
        limit = np.where(self.logit == np.inf, 0.0, self.curve.limit)
        return FailingLaw(**vars(self.of_family), curve=self.curve._replace(limit=limit))

    @property
    def main(self) -> Law:
        """The law of the units that fail, which is NaN where none does."""
        return self.body.shifted(np.where(self.logit == np.inf, np.nan, 0.0))

    @property
    def nominal(self) -> Law:
        with quiet():
            return self.of_family.shifted(self.curve.log_scale(self.curve.limit))

    def require_finite_lives(self) -> None:
        if np.any(self.logit > -np.inf):
            raise NotAvailableError(
                "This needs the mean or another moment, and below their fatigue limit some units "
                "never fail. Predict which='median', or which='restricted_mean' for all units "
                "within a horizon. part='main' gives the units that fail."
            )

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        if self.cutoff is not None or np.any(self.entry):
            return super().sample(rng, size)
        with quiet():
            limits = self.curve.limit * np.exp(self.curve.sd * rng.standard_normal(size))
            shifts = self.curve.log_scale(limits)
        never = shifts == np.inf
        return np.where(
            never, np.inf, self.of_family.shifted(np.where(never, 0, shifts)).sample(rng, size)
        )


@dataclass(frozen=True, kw_only=True)
class FailingLaw(SolvedLaw):
    """The lives of the units whose random limits are below their stress."""

    curve: Curve

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().shape, *map(np.shape, self.curve))

    def map(self, func: Callable[[Floats], Floats]) -> FailingLaw:
        return replace(super().map(func), curve=_mapped(self.curve, func))

    @property
    def tail_index(self) -> Floats:
        """The power at which survival falls, since limits come arbitrarily near to the stress."""
        reaches = (self.curve.slope < 0) & np.isfinite(self.curve.score)
        with quiet():
            return np.where(reaches, -1 / self.curve.slope, np.inf)

    def has_moment(self, order: float) -> Flags:
        with quiet():
            return super().has_moment(order) & (order < self.tail_index * (1 - _ROUNDING))

    def _integral(self, times: LogTimes) -> Floats:
        """Return the log-probability or density of some intervals, for a new unit."""
        curve = self.curve._replace(level=self.curve.level + self.log_scale)
        kernel, out = FamilyKernel(self.family, None, self.recording), np.empty(times.width.shape)
        log_shapes = [np.log(shape) for shape in self.shapes]
        bare = np.broadcast_to(no_scatter.applies(self.family, curve, log_shapes[0]), out.shape)
        if bare.all():
            level = curve.level + no_scatter.centre(self.family, log_shapes[0])
            out = no_scatter.log_failing(curve._replace(level=level), times)
            out -= special.log_ndtr(curve.score)
        elif bare.any():
            for some in (bare, ~bare):
                out[some] = self[some]._integral(times.take(some))
        else:
            for rows, integral in integrals(kernel, curve, log_shapes, times):
                out[rows] = integral.log_value() - special.log_ndtr(integral.top)
        return np.where(np.isnan(self.scale + sum(curve)), np.nan, out)

    def _new_unit(self, start: Floats, count: Numbers) -> Floats:
        first, length = self.recording.interval(start, count + np.zeros_like(start))
        times = LogTimes.between(first, length)
        empty = ~(times.width > 0) | (times.ends[1] == -np.inf) | (start == np.inf)
        value, rows = np.full(start.shape, -np.inf), np.flatnonzero(~empty)
        if rows.size:
            value[rows] = self[rows]._integral(times.take(rows))
        return value

    def _in_window(self, log_value: Floats) -> Floats:
        if self.cutoff is None and not np.any(self.entry):
            return log_value
        return log_value - self._new_unit(self.entry + np.zeros_like(log_value), self.room)

    def _directly(self, gap: Floats, count: Numbers) -> Floats:
        inside = self._new_unit(self.entry + gap, np.fmin(count, self.room - gap))
        return np.minimum(self._in_window(inside), 0.0)

    def _between(self, gap: Floats, count: Floats) -> Floats:
        value = self._directly(gap, count)
        if (rows := np.flatnonzero(value > NEARLY_ALL)).size:
            law, gap = self[rows], gap[rows]
            before, after = law._directly(0 * gap, gap), law._directly(gap + count[rows], np.inf)
            value[rows] = log1mexp(np.logaddexp(before, after))
        return value

    def _at_least(self, k: Floats) -> Floats:
        return self._between(np.maximum(k - self.entry, 0), np.full(k.shape, np.inf))

    def _below(self, k: Floats) -> Floats:
        return self._between(np.zeros_like(k), k - self.entry)

    def _density(self, t: Floats) -> Floats:
        return self._in_window(self._integral(LogTimes.between(self.recording.position(t), 0.0)))

    @property
    def _spread(self) -> Numbers:
        return np.maximum(super()._spread, self.curve.sd)

    def _rough_quantile(self, log_p: Floats, upper: bool) -> Floats:
        """Add the departures from the median that the life and the limit would each give."""
        limit = self.curve.limit_at(log1mexp(log_p) if upper else log_p)
        shift = np.nan_to_num(self.curve.log_scale(limit), posinf=0)
        own = self.of_family._quantile(log_p, upper)
        return np.asarray(np.copysign(np.hypot(own, shift), own + shift))


@far_moment.register
def _far_moment(law: FailingLaw, order: int) -> Floats:
    """Past the lattice, the tail is a power law."""
    with quiet():
        log_time = last_log_time(law)
        survival = law.log_at_least(law.recording.position(np.exp(log_time)))
        in_steps = order * (log_time - law.recording.log_unit)
        return np.asarray(survival + in_steps - np.log1p(-order / law.tail_index))


by_parameters.register(LimitLaw, FrozenSteps)
