"""How a lifetime T becomes a response S, and which lifetimes a response stands for."""

from dataclasses import dataclass
from typing import ClassVar, TypeVar, cast

import numpy as np

from .._utils.arrays import Floats

_Values = TypeVar("_Values", Floats, float)


@dataclass(frozen=True)
class Recording:
    """Completed steps: S = floor(T), so a response s stands for s <= T < s + 1."""

    #: The width of the interval that one response stands for.
    step: ClassVar[float] = 1.0

    def end(self, response: _Values) -> _Values:
        """Return the time at which a response's interval ends."""
        return response + self.step

    def last_before(self, end: _Values) -> _Values:
        """Return the response whose interval ends at this time."""
        return end - self.step

    def width(self, lower: Floats, upper: Floats) -> Floats:
        """Return the length of time that the responses from ``lower`` to ``upper`` cover."""
        return upper - lower + self.step

    def response(self, time: Floats) -> Floats:
        """Return what is recorded of a life that ends at this time."""
        return cast(Floats, np.floor(time))

    def next_start(self, time: Floats) -> Floats:
        """Return the first time from this one on at which an interval starts."""
        return cast(Floats, np.ceil(time))

    def quantile(self, time: Floats) -> Floats:
        """Return the quantile of S at the probability at which T has this one."""
        return self.last_before(self.next_start(time))


COMPLETED_STEPS = Recording()
