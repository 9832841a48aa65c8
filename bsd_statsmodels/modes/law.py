"""The law of a unit whose life ends at the first of several independent modes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Flags, Floats, Numbers, log1mexp, quiet
from ..distribution.lattice import far_moment
from ..distribution.law import Law
from ..distribution.solved import SolvedLaw
from ..families.weibull import Weibull

#: Hazards add, so this family's paper and scale suit a series whatever its modes are.
FAMILY = Weibull()


def in_series(modes: Sequence[Law]) -> Law:
    """Return the law of the first of these lives, which have one entry and one recording."""
    if len(modes) == 1:
        return modes[0]
    log_scale = reduce(np.minimum, (mode.log_scale for mode in modes))
    reference = Law.from_logs(FAMILY, log_scale, (np.ones(()),), modes[0].entry, modes[0].recording)
    return SeriesLaw(**vars(reference), modes=tuple(mode.as_new for mode in modes))


def _log_any(chances: Sequence[Floats]) -> Floats:
    """Return the log-probability that any of some independent events occurs, from their logs."""
    total = chances[0]
    for chance in chances[1:]:
        total = np.logaddexp(total, log1mexp(total) + chance)
    return np.minimum(total, 0.0)


@dataclass(frozen=True, kw_only=True)
class SeriesLaw(SolvedLaw):
    """Its own family and scale are only a point of reference."""

    #: The law of each mode for a new unit.
    modes: tuple[Law, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().shape, *(mode.shape for mode in self.modes))

    def map(self, func: Callable[[Floats], Floats]) -> SeriesLaw:
        return replace(super().map(func), modes=tuple(mode.map(func) for mode in self.modes))

    def modes_from(self, age: Numbers) -> list[Law]:
        """Return the law of each mode for a unit that has reached this position."""
        return [replace(mode, entry=age) for mode in self.modes]

    @property
    def pieces(self) -> Sequence[Law]:
        return [mode.main for mode in self.modes_from(self.entry)]

    @property
    def log_odds(self) -> Floats:
        with quiet():
            never = sum(special.log_expit(mode.log_odds) for mode in self.modes_from(self.entry))
            return np.asarray(never - log1mexp(np.asarray(never)))

    @property
    def chance_of_failing(self) -> Floats:
        return special.expit(-self.log_odds) * np.ones(self.shape)

    def has_moment(self, order: float) -> Flags:
        """One mode that ends every life, and has the moment, is enough."""
        each = (mode.has_moment(order) & (mode.log_odds == -np.inf) for mode in self.modes)
        return np.asarray(reduce(np.logical_or, each))

    def require_finite_lives(self) -> None:
        if np.any(self.log_odds > -np.inf):
            raise NotAvailableError(
                "This needs the mean or another moment, and some units fail by none of the modes. "
                "Predict which='median', or which='restricted_mean' within a horizon."
            )

    def _at_least(self, k: Floats) -> Floats:
        return np.asarray(sum(mode.log_at_least(k) for mode in self.modes_from(self.entry)))

    def _below(self, k: Floats) -> Floats:
        return _log_any([mode.log_below(k) for mode in self.modes_from(self.entry)])

    def _between(self, gap: Floats, count: Floats) -> Floats:
        low = self.entry + gap
        reached = self._at_least(low)
        fails = _log_any([mode.log_between(low, count) for mode in self.modes_from(low)])
        return np.where(reached == -np.inf, reached, reached + fails)

    def _density(self, t: Floats) -> Floats:
        return np.asarray(special.logsumexp(self.log_densities(t), axis=0))

    def log_densities(self, t: Floats) -> Floats:
        """Return the log density of an exact failure by each mode, along a first axis."""
        modes = self.modes_from(self.entry)
        lasting = [mode.log_at_least(t) for mode in modes]
        others = [sum(lasting[:j] + lasting[j + 1 :]) for j in range(len(modes))]
        return np.array(
            [mode.log_density(t) + rest for mode, rest in zip(modes, others, strict=True)]
        )

    def _rough_quantile(self, log_p: Floats, upper: bool) -> Floats:
        own = (mode.log_time(log_p, upper) for mode in self.modes_from(self.entry))
        return np.asarray(reduce(np.minimum, own) - self.log_scale)


@far_moment.register
def _far_moment(law: SeriesLaw, order: int) -> Floats:
    raise NotAvailableError(
        "Every mode's tail is so heavy that this moment rests on lives past 1e290. Predict "
        "which='median', or which='restricted_mean' within a horizon."
    )
