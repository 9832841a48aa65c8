"""Any laws of exact times, as a frozen ``scipy.stats.rv_continuous``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers, quiet
from .._utils.compat import ContinuousBase, FrozenContinuous, own_random_state
from .._utils.limits import check_table
from .._utils.randomness import Seed
from . import expectations, moments
from .law import Law
from .row_laws import RowLaws
from .scipy_distribution import raw_moment, statistics


class TimeDistribution(ContinuousBase):
    """A lifetime. Its one shape is the row whose law is meant."""

    def __init__(self, laws: RowLaws, **kwargs: object) -> None:
        self.laws = laws
        super().__init__(**{"shapes": "row", "name": laws.law.family.name, **kwargs})

    def _argcheck(self, row: Floats) -> Flags:
        return self.laws.are_known(row)

    def _get_support(self, row: Floats) -> tuple[Floats, float]:
        law = self.laws.at(row)
        # SciPy takes the CDF to be 0 at the support's start, so that lies just before any atom.
        start = law.recording.time(law.entry + np.zeros(law.shape))
        return np.where(law.cdf(start) > 0, law.recording.last_before(start), start)[()], np.inf

    def _logpdf(self, t: Floats, row: Floats) -> Floats:
        return self.laws.at(row).log_density(t)

    def _pdf(self, t: Floats, row: Floats) -> Floats:
        return np.exp(self._logpdf(t, row))

    def _logcdf(self, t: Floats, row: Floats) -> Floats:
        return self.laws.at(row).log_cdf(t)

    def _cdf(self, t: Floats, row: Floats) -> Floats:
        return self.laws.at(row).cdf(t)

    def _logsf(self, t: Floats, row: Floats) -> Floats:
        return self.laws.at(row).log_sf(t)

    def _sf(self, t: Floats, row: Floats) -> Floats:
        return self.laws.at(row).sf(t)

    def _ppf(self, q: Floats, row: Floats) -> Floats:
        return self.laws.at(row).ppf(q)

    def _isf(self, q: Floats, row: Floats) -> Floats:
        return self.laws.at(row).isf(q)

    def _stats(self, row: Floats, moments: str = "mv") -> tuple[Floats | None, ...]:
        return statistics(self.laws.at(row), moments)

    def _munp(self, n: int, row: Floats) -> Floats:
        return raw_moment(self.laws.at(row), int(n), 0.0)

    def _entropy(self, row: Floats) -> Floats:
        return expectations.entropy(self.laws.at(row))

    def _rvs(self, row: Floats, size: tuple[int, ...], random_state: np.random.Generator) -> Floats:
        check_table(np.prod(size, dtype=float), 1, "This sample", "Draw it in parts.")
        return self.laws.at(row).sample(random_state, size)


class FrozenTime(FrozenContinuous):
    """SciPy's methods, with ``hazard``, the residual life and ``order_statistic`` as in ``bsd``."""

    def __init__(self, law: Law) -> None:
        self._laws = RowLaws(law)
        super().__init__(TimeDistribution(self._laws), self._laws.rows)

    def __repr__(self) -> str:
        return self._laws.describe()

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
    ) -> Numbers:
        """Draw random lives, from ``rng`` or ``random_state`` and never from NumPy's own state."""
        if rng is not None and random_state is not None:
            raise TypeError("Give rng= or random_state=, not both.")
        source = next((s for s in (rng, random_state) if s is not None), own_random_state(self))
        if not isinstance(source, np.random.RandomState):
            source = np.random.default_rng(source)
        return np.asarray(super().rvs(size, source))[()]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return the expected value of ``func(T)``, integrating over T's quantiles."""
        law = self._laws.law
        if self._laws.rows.size > 1:
            raise ValueError("expect takes one distribution: predict for one row.")
        if ub is None or ub == np.inf:
            expectations.require_tame(law, "expectation")
        low, high = max(lb or 0.0, np.max(law.entry)), np.inf if ub is None else ub
        mass = np.exp(law.log_between(low, law.recording.end(high) - low)).item() * (high >= low)
        if mass == 0 and not (conditional and high > low):
            return np.nan if conditional else 0.0
        within = replace(law, entry=low).until(None if high == np.inf else np.asarray(high, float))
        mean = expectations.over_quantiles(within, func or float)
        return mean if conditional else mass * mean

    def hazard(self, t: Floats) -> Floats:
        """Return the rate of failure at an age, among the units that reach it."""
        return np.exp(self._laws.law.log_hazard(np.asarray(t, dtype=float)))[()]

    def _survivors(self, t: Floats) -> Law:
        law = self._laws.law
        return replace(law, entry=np.maximum(np.asarray(t, dtype=float), law.entry))

    def mean_residual_life(self, t: Floats) -> Floats:
        """Return E[T - t | T >= t]."""
        law = self._survivors(t)
        with quiet():
            return (np.exp(moments.log_moment(law, 1)) + (law.entry - np.asarray(t)))[()]

    def var_residual_life(self, t: Floats) -> Floats:
        """Return Var[T - t | T >= t]."""
        return moments.variance(self._survivors(t))[()]

    def order_statistic(self, i: int, n: int) -> FrozenTime:
        """Return the distribution of the ``i``-th shortest of ``n`` independent lives."""
        return FrozenTime(self._laws.order_statistic(i, n))
