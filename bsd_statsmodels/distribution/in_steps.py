"""Any laws of responses in steps, as a frozen SciPy distribution in the caller's units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers
from .._utils.randomness import Seed
from ..families.base import Family
from .law import Law, as_responses
from .row_laws import RowLaws
from .scipy_distribution import FloorDistribution, FrozenFloor


class CountsOfSteps(FloorDistribution):
    """The number of steps in a response. Its one shape is the row whose law is meant."""

    _own_arguments = ("family", "laws")

    def __init__(self, family: Family, laws: RowLaws, **kwargs: object) -> None:
        self.laws = laws
        super().__init__(family, **{"shapes": "row", **kwargs})

    def _argcheck(self, *args: Floats) -> Flags:
        return self.laws.are_known(args[0])

    def _get_support(self, *args: Floats, **named: Floats) -> tuple[Numbers, float]:
        law = self._law(args, **named)
        return np.where(
            law.cdf(np.zeros(())) > 0, 0, np.maximum(law.entry, law.recording.origin)
        ), np.inf

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        return self.laws.at(*args, **named)


def _at_values(name: str) -> Callable[..., Floats]:
    """Return the method of that name, for an argument in the response's units."""

    def method(self: FrozenSteps, k: Floats) -> Floats:
        return np.asarray(getattr(FrozenFloor, name)(self, self.recording.steps(k)))[()]

    method.__doc__ = getattr(FrozenFloor, name).__doc__
    return method


def _in_units(name: str) -> Callable[..., Any]:
    """Return the method of that name, with its answer in the response's units."""

    def method(self: FrozenSteps, *args: object, **kwds: object) -> Any:
        steps = getattr(FrozenFloor, name)(self, *args, **kwds)
        value = self.recording.value
        return tuple(map(value, steps)) if isinstance(steps, tuple) else value(steps)

    method.__doc__ = getattr(FrozenFloor, name).__doc__
    return method


class FrozenSteps(FrozenFloor):
    """The methods of ``bsd``, in the response's units. Only ``dist`` counts in steps."""

    dist: CountsOfSteps

    def __init__(self, law: Law) -> None:
        laws = RowLaws(law)
        super().__init__(CountsOfSteps(law.family, laws), laws.rows)
        self.recording = law.recording
        self.a, self.b = self.support()

    def __repr__(self) -> str:
        return self.dist.laws.describe()

    pmf, logpmf, hazard = map(_at_values, ("pmf", "logpmf", "hazard"))
    cdf, logcdf, sf, logsf = map(_at_values, ("cdf", "logcdf", "sf", "logsf"))
    ppf, isf, interval, support = map(_in_units, ("ppf", "isf", "interval", "support"))
    mean, median, mode, std = map(_in_units, ("mean", "median", "mode", "std"))

    def var(self) -> Floats:
        return np.asarray(super().var() * self.recording.unit**2)[()]

    def moment(self, order: int) -> Floats:
        return np.asarray(super().moment(order) * self.recording.unit**order)[()]

    def stats(self, moments: str = "mv") -> Floats | tuple[Floats, ...]:
        powers = {"m": 1, "v": 2, "s": 0, "k": 0}
        of_steps = super().stats
        found = [of_steps(m) * self.recording.unit**p for m, p in powers.items() if m in moments]
        return found[0] if len(found) == 1 else tuple(found)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
    ) -> Numbers:
        steps = np.asarray(super().rvs(size, random_state, rng=rng), dtype=float)
        return as_responses(steps, self.recording)[()]

    def expect(
        self,
        func: Callable[[Floats], Floats] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: object,
    ) -> float:
        value, steps = self.recording.value, self.recording.steps
        ends = (None if end is None else float(steps(end)) for end in (lb, ub))
        if func is None:
            return value(float(super().expect(None, *ends, conditional, **kwds)))
        return float(super().expect(lambda k: func(value(k)), *ends, conditional, **kwds))

    def mean_residual_life(self, k: Floats) -> Floats:
        return self.recording.value(super().mean_residual_life(self.recording.steps(k)))

    def var_residual_life(self, k: Floats) -> Floats:
        return super().var_residual_life(self.recording.steps(k)) * self.recording.unit**2

    def order_statistic(self, i: int, n: int) -> FrozenSteps:
        return FrozenSteps(self.dist.laws.order_statistic(i, n))
