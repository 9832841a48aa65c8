"""Mixtures, in which each unit follows one of several models.

    P(A) = sum over k of w_k * P_k(A)

Seen through a window W it is a mixture still, of the P_k(A | W), with weights in proportion to
w_k * P_k(W). Chances, densities and moments within a window are all such sums.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import LOG_HALF, Flags, Floats, Integers, Numbers, log1mexp, log_sum, quiet
from ..families.jets import Jet
from .family_model import FamilyModel
from .law import Law
from .model import NEARLY_ALL, UNSEEN, LogTimes, Model, mapped, nested

# The step in the logit for fourth-order differences of a prediction.
_LOGIT_STEP = 0.01
# In log time, this lies between the ends of the first step and of the second.
_HALF_STEP = np.log(1.5)


class Part(NamedTuple):
    """One model of a mixture, or several along a last axis, with its log weights."""

    log_weights: Floats
    model: Model
    #: The least response that its units can have.
    least: float = 0.0


class Parts(NamedTuple):
    """All the parts of some rows' mixtures. Their arrays have a line for each row."""

    rows: Integers | slice
    parts: Sequence[Part]
    #: Whether being seen in the window says something new about a unit's part.
    learns: bool = True


@dataclass(frozen=True)
class Mix:
    """The laws of the parts within one window, and their weights there."""

    whole: Law
    laws: Sequence[Law]
    log_weights: Sequence[Floats]

    @classmethod
    def of(cls, law: Law, parts: Parts) -> Mix:
        """Condition the parts on the window of a flat law."""
        whole = law.of(NEVER)[parts.rows].column()
        laws = [whole.of(part.model).from_age(part.least) for part in parts.parts]
        weights = [part.log_weights for part in parts.parts]
        if parts.learns and law.has_window:
            for j, (own, part) in enumerate(zip(laws, parts.parts, strict=True)):
                seen = own.log_seen(part.least)
                weights[j] = np.where(weights[j] == -np.inf, -np.inf, weights[j] + seen)
            total = _log_total(weights)[:, None]
            weights = [each - total for each in weights]
        return cls(whole, laws, weights)

    def log_mean(self, func: Callable[[Law], Floats]) -> Floats:
        """Return the log of the weighted mean of exp(func(part))."""
        return self._log_mean([func(law) for law in self.laws])

    def _log_mean(self, logs: Sequence[Floats]) -> Floats:
        pairs = zip(self.log_weights, logs, strict=True)
        # A part without any weight may have no law in this window.
        return _log_total([np.where(w == -np.inf, w, w + own) for w, own in pairs])

    def mean(self, func: Callable[[Law], Floats]) -> Floats:
        """Return the weighted mean of func(part)."""
        return self._mean([func(law) for law in self.laws])

    def _mean(self, values: Sequence[Floats]) -> Floats:
        pairs = zip(self.log_weights, values, strict=True)
        return np.asarray(
            sum(np.where(w == -np.inf, 0, np.exp(w) * v).sum(axis=1) for w, v in pairs)
        )

    def log_chance(self, func: Callable[[Law], Floats]) -> Floats:
        """Return ``log_mean`` of log-probabilities, with all its digits where it is near 0."""
        logs = [func(law) for law in self.laws]
        value = self._log_mean(logs)
        if (nearly_all := value > NEARLY_ALL).any():
            value = np.where(nearly_all, np.log1p(self._mean([np.expm1(v) for v in logs])), value)
        return value


def _log_total(terms: Sequence[Floats]) -> Floats:
    """Return the log of the sum over some tables, and over their columns."""
    return reduce(np.logaddexp, (t[:, 0] if t.shape[1] == 1 else log_sum(t)[0] for t in terms))


class Mixed(Model):
    """A model whose every answer in a window is the weighted mean of its parts' answers."""

    @abstractmethod
    def parts(self, count: int, order: int, near: Numbers = 0.0) -> Iterator[Parts]:
        """Yield the parts of ``count`` flat rows.

        They are fine enough for moments up to ``order``, and for the responses up to ``near``.
        """

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        def chance(mix: Mix, low: Floats, count: Floats) -> Floats:
            return mix.log_chance(lambda part: part.log_between(low, count))

        return mixed(law, chance, law.entry + gap, count)

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        def chance(mix: Mix, k: Floats) -> Floats:
            return mix.log_chance(lambda part: (part.log_at_least if upper else part.log_below)(k))

        return mixed(law, chance, k)

    def log_density(self, law: Law, t: Floats) -> Floats:
        return mixed(law, lambda mix, t: mix.log_mean(lambda part: part.log_density(t)), t)


def mixed(law: Law, func: Callable[..., Floats], *args: Numbers, order: int = 0) -> Floats:
    """Return ``func(mix, *args)`` for each row of a mixture's law. The arguments become columns."""
    shape = np.broadcast_shapes(law.shape, *map(np.shape, args))
    law, out = law.flattened(shape), np.full(int(np.prod(shape)), np.nan)
    columns = [np.broadcast_to(arg, shape).reshape(-1, 1) for arg in args]
    assert isinstance(law.model, Mixed)
    asked = [law.entry, *(column[:, 0] for column in columns[:1])]
    near = reduce(
        np.fmax, asked if law.cutoff is None else [*asked, np.nan_to_num(law.cutoff, posinf=0)]
    )
    with quiet():
        for parts in law.model.parts(out.size, order, near) if out.size else ():
            out[parts.rows] = func(Mix.of(law, parts), *(each[parts.rows] for each in columns))
    return out.reshape(shape)


def log_odds_of_atoms(law: Law, atoms: Sequence[float]) -> Floats:
    """Return the log odds that a unit in the window has T among ``atoms``: 0, infinity or both."""
    with quiet():
        if all(np.all(law.model.log_atom(at) == -np.inf) for at in atoms):
            return np.full(law.shape, -np.inf)
        atom, rest = (_log_share(law, atoms, inside) for inside in (True, False))
        return np.asarray(atom - rest)


def chance_of_failing(law: Law) -> Floats:
    """Return the chance that a life in the window ever ends."""
    return special.expit(-log_odds_of_atoms(law, [np.inf]))


def _log_share(law: Law, atoms: Sequence[float], inside: bool) -> Floats:
    """Return the log-probability of being, or of not being, in those atoms."""
    if law.has_window and isinstance(law.model, Mixed):
        return mixed(law, lambda mix: mix.log_mean(lambda part: _log_share(part, atoms, inside)))
    share = reduce(np.logaddexp, (law.log_atom(at) for at in atoms)) + np.zeros(law.shape)
    return np.asarray(share if inside else log1mexp(share))


@dataclass(frozen=True)
class Atom(Model):
    """All units have T = ``at``, which is 0 or infinity. It has no predictors."""

    at: float

    def lies_in(self, from_zero: Flags, endless: Flags) -> Flags:
        """Return which intervals hold it, given which start at 0 and which have no end."""
        return endless if self.at else from_zero

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        return Jet.of(np.where(times.endless if self.at else times.from_zero, 0.0, -np.inf))

    def difference_steps(self) -> list[Numbers]:
        return []

    @property
    def base(self) -> FamilyModel:
        raise TypeError("An atom has no family. It is only ever the other part of a mixture.")

    def has_moment(self, order: float) -> Flags:
        return np.array(True)

    def log_atom(self, at: float) -> Numbers:
        return 0.0 if at == self.at else -np.inf

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        low = law.entry + gap
        endless = (count == np.inf) & (low < np.inf) & (law.room == np.inf)
        return np.where(self.lies_in(low == 0, endless) & (count > 0), 0.0, -np.inf)

    def log_density(self, law: Law, t: Floats) -> Floats:
        return np.full(t.shape, -np.inf)


#: The units that are dead on arrival or count 0, and those that never fail.
AT_ZERO, NEVER = Atom(0.0), Atom(np.inf)


@dataclass(frozen=True)
class Truncated(Model):
    """The body of a hurdle model: P(A) = P_inner(A and S >= 1) / P_inner(S >= 1)."""

    inner: Model
    #: The log of the first step's end.
    hurdle: float

    @property
    def base(self) -> FamilyModel:
        return self.inner.base

    @property
    def main(self) -> Model:
        return self.inner.main

    def difference_steps(self) -> list[Numbers]:
        return self.inner.difference_steps()

    def has_moment(self, order: float) -> Flags:
        return self.inner.has_moment(order)

    def log_atom(self, at: float) -> Numbers:
        if not at or np.all((atom := self.inner.log_atom(at)) == -np.inf):
            return -np.inf
        return atom - self._past_hurdle(np.ndim(self.base.log_scale), False).value

    def _past_hurdle(self, axes: int, derivatives: bool) -> Jet:
        ends = np.array([self.hurdle, np.inf]).reshape(2, *[1] * axes)
        return self.inner.jet(LogTimes(ends, ends[1]), derivatives)

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        (low, high), from_zero, hurdle = times.ends, times.from_zero, self.hurdle
        only_zero = from_zero & (high < hurdle + _HALF_STEP)
        high = np.where(only_zero, hurdle + 1, high)  # any interval will do for masked rows
        low = np.where(from_zero, hurdle, low)
        past = LogTimes(np.stack([low, high]), np.where(from_zero, high - hurdle, times.width))
        jet, seen = self.inner.jet(past, derivatives), self._past_hurdle(low.ndim, derivatives)
        seen.value[seen.value < UNSEEN] = np.nan
        jet.terms -= seen.terms
        if not derivatives and (nearly_all := jet.value > NEARLY_ALL).any():
            np.copyto(jet.value, log1mexp(self._outside(low, high) - seen.value), where=nearly_all)
        np.copyto(jet.value, -np.inf, where=only_zero)
        return jet

    def _outside(self, low: Floats, high: Floats) -> Floats:
        """Return the log-probability that log T is past the hurdle, but not within these ends."""
        hurdle = np.full(low.shape, self.hurdle)
        before = self.inner.jet(LogTimes(np.stack([hurdle, low]), low - hurdle), False).value
        after = self.inner.jet(LogTimes(np.stack([high, high + np.inf]), high + np.inf), False)
        return np.logaddexp(
            np.where(low > hurdle + _HALF_STEP, before, -np.inf),
            np.where(high < np.inf, after.value, -np.inf),
        )


class TwoParts(Mixed):
    """P = share * P_other + (1 - share) * P_body, where share = 1 / (1 + exp(-logit))."""

    body: Model
    other: Model
    logit: Floats

    @property
    def base(self) -> FamilyModel:
        return self.body.base

    @property
    def main(self) -> Model:
        return self.body.main if isinstance(self.other, Atom) else super().main

    def has_moment(self, order: float) -> Flags:
        return self.body.has_moment(order) & self.other.has_moment(order)

    def log_atom(self, at: float) -> Numbers:
        return np.logaddexp(
            special.log_expit(self.logit) + self.other.log_atom(at),
            special.log_expit(-self.logit) + self.body.log_atom(at),
        )

    def parts(self, count: int, order: int, near: Numbers = 0.0) -> Iterator[Parts]:
        def part(model: Model, log_weight: Floats) -> Part:
            model, least = (model.inner, 1.0) if isinstance(model, Truncated) else (model, 0.0)
            weights = np.broadcast_to(log_weight, count)[:, None]
            return Part(weights, mapped(model, lambda values: values[:, None]), least)

        shortfall = np.log1p(np.exp(-np.abs(self.logit)))
        log_share, log_rest = (np.minimum(sign * self.logit, 0) - shortfall for sign in (1, -1))
        yield Parts(slice(None), [part(self.other, log_share), part(self.body, log_rest)])

    # Where the first step has lives of its own, an atom at 0 is spread evenly over that step, so
    # that T's quantiles vary continuously.

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        value = super().log_tail(law, k, upper)
        spreads = self.other == AT_ZERO and law.recording.has_zeros
        if spreads and (rows := np.flatnonzero((k > 0) & (k < 1))).size:
            below = np.log(k[rows]) + law[rows].log_below(1.0)
            has_atom = special.expit(log_odds_of_atoms(law[rows], [0.0])) > 0
            value[rows] = np.where(has_atom, log1mexp(below) if upper else below, value[rows])
        return value

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        if not isinstance(self.other, Atom):
            return super().quantile(law, log_p, upper)
        mix, never = Mix.of(law, next(self.parts(log_p.size, 0))), self.other == NEVER
        atom, rest = (np.broadcast_to(w, (log_p.size, 1))[:, 0] for w in mix.log_weights)
        if upper == never:  # this tail holds the atom
            in_body = np.where(log_p > atom, log_p + log1mexp(atom - log_p) - rest, -np.inf)
        else:
            in_body = np.minimum(log_p - rest, 0)
        inside, body = (in_body > -np.inf) & (in_body < 0), mix.laws[1].map(lambda p: p[:, 0])
        y = body.standard_quantile(np.where(inside, in_body, LOG_HALF), upper)
        y = np.where(inside, y, np.inf if never else -np.inf)
        past_first_step = np.all(y + law.log_scale > law.recording.log_unit + _HALF_STEP)
        if never or past_first_step or not law.recording.has_zeros:
            return y
        log_time = (log1mexp(log_p) if upper else log_p) - law.log_below(1.0)
        at_zero = (np.exp(atom) > 0) & ((log_time < 0) | (y == -np.inf))
        return np.where(at_zero, log_time + law.recording.log_unit - law.log_scale, y)

    def mode(self, law: Law) -> Floats:
        if not isinstance(self.other, Atom):
            return super().mode(law)
        at = self.other.at
        peak = mixed(law, lambda mix: mix.laws[1].mode()[:, 0])
        with quiet():
            log_chances = [
                np.where(k == np.inf, np.log1p(-chance_of_failing(law)), law.log_between(k))
                for k in (at, peak)
            ]
        return np.where(log_chances[0] >= log_chances[1], at, peak)


@dataclass(frozen=True)
class Mixture(TwoParts):
    """Its predictors are the body's, the other's and the logit.

    The last two go before the body's direction ``place``, if that is given.
    """

    body: Model
    other: Model
    logit: Floats
    place: int | None = None

    def difference_steps(self) -> list[Numbers]:
        steps = self.body.difference_steps()
        place = len(steps) if self.place is None else self.place
        return [*steps[:place], *self.other.difference_steps(), _LOGIT_STEP, *steps[place:]]

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        """Return the jet of log(A + B), with A = (1 - share) P_body and B = share P_other.

        With w = B / (A + B), the chance that a unit seen in the interval is the other's:

            slope     = (1 - w) slope(log A) + w slope(log B)
            curvature = the same mean of curvatures + w (1 - w) d d',  d = slope(log A - log B)
        """
        body, other = self.body.jet(times, derivatives), self.other.jet(times, derivatives)
        share, rest, shortfall = _both_sides(self.logit)
        log_a = np.minimum(-self.logit, 0) - shortfall + body.value
        log_b = np.minimum(self.logit, 0) - shortfall + other.value
        of_other, of_body, excess = _both_sides(np.fmax(log_b - log_a, -np.inf))
        value = np.maximum(log_a, log_b) + excess
        if not derivatives:
            if (nearly_all := value > NEARLY_ALL).any():
                precise = np.log1p(rest * np.expm1(body.value) + share * np.expm1(other.value))
                value = np.where(nearly_all, precise, value)
            return Jet.of(value)

        place = body.directions if self.place is None else min(self.place, body.directions)
        logit, count = place + other.directions, body.directions + other.directions + 1
        jet, d = Jet.zeros(count, *value.shape), np.empty((count, *value.shape))
        for part, places, weight, sign in (
            (body, [*range(place), *range(logit + 1, count)], of_body, 1),
            (other, [*range(place, logit)], of_other, -1),
        ):
            if not np.isfinite(part.terms[1:].sum()):  # an impossible part has any derivatives
                part.terms = np.where(weight > 0, part.terms, 0.0)
            jet.put(part, tuple(places), weight)
            d[places] = sign * part.slopes if places else 0
        jet.value[...], d[logit] = value, -1
        np.subtract(of_other * rest, of_body * share, out=jet.slope(logit))
        np.multiply(-share, rest, out=jet.curvature(logit, logit))
        jet.add_outer(d, of_other * of_body)
        return jet


def _both_sides(log_odds: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the two probabilities with these log odds, and minus the log of the larger."""
    odds, first_is_larger = np.exp(-np.abs(log_odds)), log_odds > 0
    larger = 1 / (1 + odds)
    smaller = odds * larger
    first = np.where(first_is_larger, larger, smaller)
    return first, np.where(first_is_larger, smaller, larger), np.log1p(odds)


def has_closed_quantiles(model: Model) -> bool:
    """Return whether a model's quantiles take no search."""
    if isinstance(model, TwoParts) and isinstance(model.other, Atom):
        return has_closed_quantiles(model.body)
    return (
        has_closed_quantiles(model.inner)
        if isinstance(model, Truncated)
        else isinstance(model, FamilyModel)
    )


def populations_in(model: Model) -> TwoParts | None:
    """Return the mixture of two populations within a model, if there is one."""
    mixtures = (each for each in nested(model) if isinstance(each, TwoParts))
    return next((each for each in mixtures if not isinstance(each.other, Atom)), None)


def part_of(law: Law, part: str) -> Law:
    """Return the law of "all" units, of the "lives" outside any share, or of "main" or "low"."""
    if part == "all":
        return law
    both = None if part == "lives" else populations_in(law.model)
    return law.main if both is None else law.of(both.other if part == "low" else both.body)


def log_odds_of_low(law: Law) -> Floats:
    """Return the log odds that a unit of two populations, within the window, is of the low one."""
    return mixed(law.main, lambda mix: (mix.log_weights[0] - mix.log_weights[1])[:, 0])
