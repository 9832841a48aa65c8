"""The life of a unit that fails as soon as any of several independent modes strikes.

P(T > t) = product over the modes of P(T_j > t)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Flags, Floats, Numbers, log1mexp
from ..distribution.family_model import FamilyModel
from ..distribution.lattice import far_moment, pieces
from ..distribution.law import Law
from ..distribution.model import LogTimes, Model, solve
from ..distribution.recording import EXACT_TIMES
from ..families.jets import Jet
from ..families.weibull import Weibull

#: Hazards add, so this family's paper and scale suit a series whatever its modes are.
FAMILY = Weibull()


def in_series(modes: Sequence[Model]) -> Model:
    """Return the model of the first of these lives."""
    return modes[0] if len(modes) == 1 else Series(tuple(modes))


def laws_of_modes(law: Law) -> list[Law]:
    """Return the law of each mode alone, in the same window."""
    return [law.of(mode) for mode in law.model.modes] if isinstance(law.model, Series) else [law]


def _log_any(chances: Sequence[Floats]) -> Floats:
    """Return the log-probability that any of some independent events occurs, from their logs."""
    total = chances[0]
    for chance in chances[1:]:
        total = np.logaddexp(total, log1mexp(total) + chance)
    return np.minimum(total, 0.0)


@dataclass(frozen=True)
class Series(Model):
    """Each mode is fitted alone, so a series has no likelihood, and no derivatives, of its own."""

    modes: tuple[Model, ...]

    differentiable = False

    @cached_property
    def base(self) -> FamilyModel:
        log_scale = reduce(np.minimum, (mode.base.log_scale for mode in self.modes))
        return FamilyModel(FAMILY, log_scale, (np.ones(()),))

    @property
    def main(self) -> Model:
        return self

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        start, stop = np.exp(times.ends)
        return Jet.of(Law(self, recording=EXACT_TIMES).log_between(start, stop - start))

    def difference_steps(self) -> list[Numbers]:
        return [step for mode in self.modes for step in mode.difference_steps()]

    def has_moment(self, order: float) -> Flags:
        """One mode that ends every life, and has the moment, is enough."""
        each = (mode.has_moment(order) & (mode.log_atom(np.inf) == -np.inf) for mode in self.modes)
        return np.asarray(reduce(np.logical_or, each))

    def log_atom(self, at: float) -> Numbers:
        return sum(mode.log_atom(at) for mode in self.modes) if at else -np.inf

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        if upper:
            return np.asarray(sum(mode.log_at_least(k) for mode in laws_of_modes(law)))
        return _log_any([mode.log_below(k) for mode in laws_of_modes(law)])

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        low = law.entry + gap
        reached = self.log_tail(law, low, True)
        fails = _log_any(
            [mode.log_between(low, count) for mode in laws_of_modes(law.from_age(low))]
        )
        return np.where(reached == -np.inf, reached, reached + fails)

    def log_density(self, law: Law, t: Floats) -> Floats:
        modes = laws_of_modes(law)
        lasting = [mode.log_at_least(t) for mode in modes]
        each = [m.log_density(t) + sum(lasting[:j] + lasting[j + 1 :]) for j, m in enumerate(modes)]
        return np.asarray(special.logsumexp(each, axis=0))

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        def earliest(some: Law, log_p: Floats, upper: bool) -> Floats:
            own = (mode.log_time(log_p, upper) for mode in laws_of_modes(some))
            return np.asarray(reduce(np.minimum, own) - some.log_scale)

        return solve(law, log_p, upper, earliest)


@pieces.register
def _pieces(model: Series) -> Sequence[Model]:
    return [mode.main for mode in model.modes]


@far_moment.register
def _far_moment(model: Series, law: Law, order: int) -> Floats:
    raise NotAvailableError(
        "Every mode's tail is so heavy that this moment rests on lives past 1e290. Predict "
        "which='median', or which='restricted_mean' within a horizon."
    )
