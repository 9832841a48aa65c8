"""How a lifetime T becomes a response S, and which lifetimes a response stands for.

Inside the library a response is a count of steps, and stands for the *positions* from itself to
its ``end``. A position is T in steps, plus one step if responses are rounded up. That leaves the
response 0 to the units that are dead on arrival, and lets all other code treat every way of
recording as completed steps. Exact times are rounded up to the next float.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, TypeVar, cast

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers, quiet

_Values = TypeVar("_Values", Floats, float)

# Rounding error is forgiven up to this many units in the last place, within these parts of a step.
_ROUNDING_ULPS, _LEAST_SLACK, _MOST_SLACK = 4, 1e-9, 0.01
# A resolution is taken as a fraction if it is one with at most this denominator.
_DENOMINATOR = 10**9
_SHORTEST_LIFE = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Recording:
    """Responses in whole steps, each of which is ``resolution`` long."""

    resolution: float = 1.0
    rounding: str = "down"
    #: Whether the caller chose the rounding, and so needs no warning of the other.
    stated: bool = field(default=False, compare=False)

    continuous: ClassVar[bool] = False
    #: The positions that one response covers.
    step: ClassVar[float] = 1.0

    @staticmethod
    def of(resolution: float, rounding: str, stated: bool = False) -> Recording:
        """Return the recording in steps of this length or, if that is 0, of exact times."""
        return Recording(resolution, rounding, stated) if resolution else EXACT_TIMES

    @property
    def has_zeros(self) -> bool:
        """Whether a life of some length can be recorded as 0."""
        return self.rounding == "down"

    @property
    def unit(self) -> float:
        """The time from one position to the next."""
        return self.resolution or 1.0

    @property
    def log_unit(self) -> float:
        """Its log."""
        return math.log(self.unit)

    @property
    def origin(self) -> float:
        """The position of T = 0."""
        return 0.0 if self.has_zeros else self.end(0.0)

    @property
    def description(self) -> str:
        """What a failure at y means, in words."""
        step = f"{self.resolution:g}"
        if self.has_zeros:
            return f"completed steps of {step}: a failure at y means y <= T < y + {step}"
        return f"steps of {step}, rounded up: a failure at y means y - {step} < T <= y"

    # Responses and positions

    def end(self, response: _Values) -> _Values:
        """Return the position at which a response's interval ends."""
        return response + self.step

    def last_before(self, end: _Values) -> _Values:
        """Return the response whose interval ends at this position."""
        return end - self.step

    def width(self, lower: Floats, upper: Floats) -> Floats:
        """Return the positions that the responses from ``lower`` to ``upper`` cover."""
        return self.end(upper - lower)

    def response(self, position: Floats) -> Floats:
        """Return what is recorded of a life that ends at this position."""
        return cast(Floats, np.floor(position))

    def round(self, position: Floats) -> Floats:
        """Return the response that starts nearest to this position."""
        return self.response(position + self.step / 2)

    def next_start(self, position: Floats) -> Floats:
        """Return the first position from this one on at which an interval starts."""
        return cast(Floats, np.ceil(position))

    def quantile(self, time: Floats) -> Floats:
        """Return the quantile of S at the probability at which T has this one."""
        return self.last_before(self.next_start(self.position(time)))

    # Positions and times

    def time(self, position: _Values) -> _Values:
        """Return the T at a position."""
        if self.has_zeros:
            return self.value(position)
        return self.value(cast("_Values", np.maximum(self.last_before(position), 0.0)))

    def position(self, time: Floats) -> Floats:
        """Return the position of a T."""
        return time / self.unit + self.origin

    def interval(self, start: Floats, width: Numbers) -> tuple[Floats, Numbers]:
        """Return the first T and the length of the interval that covers these positions."""
        if self.has_zeros:
            return self.value(start), width * self.unit
        first = self.time(start)
        return first, np.where(first > 0, width * self.unit, self.time(start + width))

    # What users write and read

    @cached_property
    def _fraction(self) -> tuple[float, float]:
        exact = Fraction(self.unit).limit_denominator(_DENOMINATOR)
        return exact.as_integer_ratio() if float(exact) == self.unit else (self.unit, 1)

    def value(self, steps: _Values) -> _Values:
        """Return steps in the response's units. Three steps of 0.1 are 0.3, to the last digit."""
        if self.unit == 1:
            return steps
        numerator, denominator = self._fraction
        return steps * float(numerator) / denominator

    def nearest(self, values: Floats) -> tuple[Floats, Flags]:
        """Return the nearest responses, and which values miss them by more than rounding error."""
        steps = values if self.unit == 1 else values.astype(float) / self.unit
        whole, epsilon = np.rint(steps, dtype=float), float(np.finfo(values.dtype).eps)
        if (whole == steps).all():
            return whole, np.zeros(whole.shape, dtype=bool)
        with quiet():
            slack = np.minimum(_ROUNDING_ULPS * epsilon * np.abs(whole) + _LEAST_SLACK, _MOST_SLACK)
            return whole, np.abs(whole - steps) > slack

    def steps(self, values: Numbers) -> Floats:
        """Return values in steps, which are whole where they miss that by rounding error alone."""
        values = np.asarray(values)
        whole, between = self.nearest(values if values.dtype.kind == "f" else values.astype(float))
        return np.where(between, values.astype(float) / self.unit, whole)

    def after(self, age: Floats) -> Floats:
        """Return the least response of a unit that was seen running at this age, in steps."""
        return age if self.has_zeros else self.end(age)

    def opening(self, age: Floats) -> Floats:
        """Return the same for an entry or the start of an interval, where 0 leaves nothing out."""
        return age if self.has_zeros else np.where(age > 0, self.end(age), age)


@dataclass(frozen=True)
class ExactTimes(Recording):
    """S = T."""

    continuous: ClassVar[bool] = True
    step: ClassVar[float] = 0.0

    @property
    def description(self) -> str:
        return "exact times, so the likelihood of a failure is a density"

    def end(self, response: _Values) -> _Values:
        with quiet():
            return cast("_Values", np.nextafter(response, np.inf))

    def last_before(self, end: _Values) -> _Values:
        with quiet():
            return cast("_Values", np.where(np.isinf(end), end, np.nextafter(end, -np.inf)))

    def response(self, position: Floats) -> Floats:
        return position

    def next_start(self, position: Floats) -> Floats:
        return position

    def quantile(self, time: Floats) -> Floats:
        return time

    def position(self, time: Floats) -> Floats:
        return np.maximum(time, _SHORTEST_LIFE)

    def nearest(self, values: Floats) -> tuple[Floats, Flags]:
        return values.astype(float), np.zeros(values.shape, dtype=bool)


COMPLETED_STEPS = Recording()
EXACT_TIMES = ExactTimes(0.0, "up", stated=True)
