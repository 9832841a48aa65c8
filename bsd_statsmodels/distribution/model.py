"""The distribution of a life T, as one model that nests, for fitting and for predicting.

A model answers one question: the log-probability of an interval of T, or the log density where the
interval is a point, with its derivatives in the model's predictors. That is its ``jet``. The
likelihood adds up the jets of the rows, and a :class:`~.law.Law` asks the same model for
predictions. There are five kinds.

    family      P(a <= T < b) = F(b) - F(a)                         family_model.FamilyModel
    mixture     P = share * P_other + (1 - share) * P_body          mixture.Mixture
    transform   P of another model, at a changed time or scale      fatigue.model.FixedLimit
                                                                    histories.model.Exposed
    marginal    P = integral of another model's P over an effect    groups.model.Marginal
    series      P(T > t) = product of the models' P(T > t)          modes.series.Series

A new model needs only ``jet``, ``difference_steps`` and ``base``. All else follows from those, and
is overridden only for speed or for digits.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Integers, Numbers, Rows, log1mexp
from ..families.jets import Jet
from ..optimize.roots import rising_roots
from .recording import Recording

if TYPE_CHECKING:
    from .family_model import FamilyModel
    from .law import Law

#: A sum whose log is above this has lost digits, which the log of its complement keeps.
NEARLY_ALL = -1e-3
#: Below this log-probability of being seen, a conditional chance is the rounding error of two logs.
UNSEEN = -1e9
# The error allowed in a quantile's normal score: near rounding.
_TOLERANCE = 1e-12
# The farthest log time from the scale that is searched, short of overflow.
_REACH = 700.0

_Model = TypeVar("_Model", bound="Model")


class LogTimes(NamedTuple):
    """The interval of log T that each row stands for. Rows lie along the last axis."""

    #: The logs of its start and of its end.
    ends: Floats
    #: Their difference, computed without cancellation. It is 0 for an exact time.
    width: Floats
    #: The intervals that start at T = 0, but leave out the units that are dead on arrival.
    past_zero: Flags | None = None

    @classmethod
    def between(cls, start: Floats, length: Numbers) -> LogTimes:
        """Build from the intervals' starts and lengths."""
        ends, width = np.empty((2, *start.shape)), np.log1p(length / start)
        np.log(start, out=ends[0])
        np.add(ends[0], width, out=ends[1])
        if np.count_nonzero(start) < start.size:
            zero = np.nonzero(start == 0)
            ends[1][zero] = np.log(length[zero] if isinstance(length, np.ndarray) else length)
            width[zero] = np.inf
        return cls(ends, width)

    @classmethod
    def covering(cls, start: Floats, width: Numbers, recording: Recording) -> LogTimes:
        """Build from positions."""
        times = cls.between(*recording.interval(start, width))
        if recording.has_zeros or not (past_zero := start == recording.origin).any():
            return times
        return times._replace(past_zero=past_zero)

    @property
    def bounded(self) -> Flags:
        """Whether each interval leaves out some lives."""
        return ~(self.from_zero & self.endless)

    @property
    def from_zero(self) -> Flags:
        """Whether each interval holds T = 0."""
        starts = np.asarray(self.ends[0] == -np.inf)
        return starts if self.past_zero is None else starts & ~self.past_zero

    @property
    def endless(self) -> Flags:
        """Whether each interval has no end."""
        return np.asarray(self.ends[1] == np.inf)

    def map(self, func: Callable[[Any], Any]) -> LogTimes:
        """Apply a function of the last two axes to every part."""
        past_zero = None if self.past_zero is None else func(self.past_zero)
        return LogTimes(func(self.ends), func(self.width), past_zero)

    def of_replicates(self, replicates: Integers, bandwidth: Floats | None) -> LogTimes:
        """Return some replicates' intervals, at least ``bandwidth`` wide in log time."""
        times = self
        if len(self.width) > 1:
            times = self.map(lambda part: part[..., replicates, :])
        if bandwidth is None:
            return times
        extra = np.maximum(bandwidth[:, None] - times.width, 0)
        ends = times.ends + np.stack([-extra / 2, extra / 2])
        return times._replace(ends=ends, width=times.width + extra)

    def take(self, rows: Rows) -> LogTimes:
        """Return some of the rows."""
        return self.map(lambda part: part[..., rows])

    def line(self, rows: slice) -> LogTimes:
        """Return some of a flat list of rows, with the axis of replicates that a jet needs."""
        return self.map(lambda part: part[..., None, rows])


class Model(ABC):
    """A frozen dataclass of arrays that broadcast together, and of the models that it wraps.

    The methods that take a ``law`` give chances within that law's window, for flat arrays of
    positions. Callers silence floating-point warnings.
    """

    #: Whether ``jet`` has the derivatives in all of the layout's predictors.
    differentiable: ClassVar[bool] = True
    #: Whether its density jumps at some times.
    has_jumps: ClassVar[bool] = False

    @abstractmethod
    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        """Return each interval's log-probability, with a direction for each predictor."""

    @abstractmethod
    def difference_steps(self) -> list[Numbers]:
        """Return a step in each predictor, then in each input, for differences of a prediction."""

    @property
    @abstractmethod
    def base(self) -> FamilyModel:
        """A family near this model, whose scale and spread guide searches and plots."""

    @property
    def nominal(self) -> FamilyModel:
        """The family whose scale users are told."""
        return self.base

    @property
    def main(self) -> Model:
        """The model without any share of units at 0 or at infinity."""
        return rebuilt(self, lambda inner: inner.main)

    def has_moment(self, order: float) -> Flags:
        """Return whether the lives that end have a finite moment of this order."""
        return self.base.has_moment(order)

    def log_atom(self, at: float) -> Numbers:
        """Return log P(T = at) for a new unit, where ``at`` is 0 or infinity."""
        return -np.inf

    def given_a_draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Model:
        """Return the model given a draw of what varies between units, if that is quicker."""
        return self

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        """Return log P(S is among the ``count`` positions from entry + gap on | window)."""

        def directly(law: Law, gap: Floats, count: Numbers) -> Floats:
            inside = _of_new_unit(law, law.entry + gap, np.fmin(count, law.room - gap))
            return np.minimum(_in_window(law, inside), 0.0)

        value = directly(law, gap, count)
        if (rows := np.flatnonzero(value > NEARLY_ALL)).size:
            law, gap = law[rows], gap[rows]
            before, after = directly(law, 0 * gap, gap), directly(law, gap + count[rows], np.inf)
            value[rows] = log1mexp(np.logaddexp(before, after))
        return value

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        """Return log P(S >= k | window), or else log P(S < k | window)."""
        if upper:
            return self.log_between(law, np.maximum(k - law.entry, 0), np.full(k.shape, np.inf))
        return self.log_between(law, np.zeros_like(k), k - law.entry)

    def log_density(self, law: Law, t: Floats) -> Floats:
        """Return the log density of exact times within the window."""
        points = LogTimes.between(law.recording.position(t), 0.0)
        return _in_window(law, self.jet(points, False).value)

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        """Return log(T / scale) at a log-probability of the upper or the lower tail."""
        return solve(
            law, log_p, upper, lambda some, *tail: some.of(some.model.base).standard_quantile(*tail)
        )

    def mode(self, law: Law) -> Floats:
        """Return the most probable response. The law need not be flat."""
        raise NotImplementedError("mode is not available for a mixture. Take the largest pmf.")


def _of_new_unit(law: Law, start: Floats, count: Numbers) -> Floats:
    times = LogTimes.covering(start, count + np.zeros_like(start), law.recording)
    empty = ~(times.width > 0) | (times.ends[1] == -np.inf) | (start == np.inf)
    value, rows = np.full(start.shape, -np.inf), np.flatnonzero(~empty)
    if rows.size:
        value[rows] = law[rows].model.jet(times.take(rows), False).value
    return value


def _in_window(law: Law, log_value: Floats) -> Floats:
    if not law.has_window:
        return log_value
    return log_value - _of_new_unit(law, law.entry + np.zeros_like(log_value), law.room)


def solve(
    law: Law,
    log_p: Floats,
    upper: bool,
    guess: Callable[[Law, Floats, bool], Floats],
    least_spread: Numbers = 0.0,
) -> Floats:
    """Return a quantile that has no closed form, by a search of the smaller tail from a guess."""
    scores, out = special.ndtri_exp(log_p) * (-1 if upper else 1), np.empty(log_p.size)
    spread = np.broadcast_to(np.clip(law.family.spread(law.shapes[0]), least_spread, 1), out.shape)
    for side in (-1, 1):
        if not (rows := np.flatnonzero((scores > 0) == (side > 0))).size:
            continue
        some, score = law[rows], scores[rows]

        def miss(
            y: Floats, which: Integers, some: Law = some, score: Floats = score, side: int = side
        ) -> Floats:
            own = some[which]
            tail = own.model.log_tail(own, own.position(y), side > 0)
            return np.asarray(-side * special.ndtri_exp(tail) - score[which])

        start = guess(some, special.log_ndtr(-np.abs(score)), side > 0)
        start = np.where(np.isfinite(start), start, 0)
        out[rows] = rising_roots(miss, start, 1 / spread[rows], _REACH, _TOLERANCE)
    # Where too few units ever fail, the search closes in on the time at which floats overflow.
    return np.where(law.position(out + 1) == np.inf, np.inf, out)


def rebuilt(
    model: _Model,
    of_model: Callable[[Model], Model],
    of_array: Callable[[Floats], Floats] = lambda values: values,
) -> _Model:
    """Return a model with a function applied to each that it wraps, and one to its own arrays."""

    def changed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return of_array(value) if value.ndim else value
        if type(value) is tuple:
            return tuple(map(changed, value))
        return of_model(value) if isinstance(value, Model) else value

    copy = object.__new__(type(model))
    vars(copy).update({name: changed(getattr(model, name)) for name in _fields(model)})
    return copy


@singledispatch
def shifted(model: Model, effects: Floats) -> Model:
    """Return a model with these effects added to its first linear predictor."""
    return rebuilt(model, lambda inner: shifted(inner, effects))


@singledispatch
def blurred(model: Model, variance: Floats) -> Model:
    """Return a count model with this small variance added to its log mean, whose mean stays."""
    return rebuilt(model, lambda inner: blurred(inner, variance))


@singledispatch
def like(model: Model, first: Floats, shape: Floats | None) -> Model:
    """Return a family's or a count's model at another first predictor, and another first shape."""
    raise NotImplementedError(f"{type(model).__name__} cannot be one of two populations.")


def mapped(model: _Model, func: Callable[[Floats], Floats]) -> _Model:
    """Return a model with ``func`` applied to every array in it, however deep."""
    return rebuilt(model, lambda inner: mapped(inner, func), func)


def nested(model: Model) -> list[Model]:
    """Return a model with all that it wraps, however deep."""
    own = (getattr(model, name) for name in _fields(model))
    return [model, *(each for inner in own if isinstance(inner, Model) for each in nested(inner))]


def arrays(values: tuple[Any, ...]) -> list[Floats]:
    """Return every array among some values, however deep in a tuple or a model."""
    found, waiting = [], list(values)
    for value in waiting:
        if isinstance(value, np.ndarray):
            found.append(value)
        elif type(value) is tuple:
            waiting += value
        elif isinstance(value, Model):
            waiting += [getattr(value, name) for name in _fields(value)]
    return found


def _fields(model: Any) -> Any:
    return model.__match_args__
