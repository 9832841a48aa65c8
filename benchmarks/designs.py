"""Life tests as they are really run. Each function draws one, with its true 10% life."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import bsd_statsmodels as bsm

WEIBULL, CYCLES = stats.weibull_min(2, scale=1000), stats.weibull_min(2, scale=1e5)
#: The logs of three stresses, over that of use. Life falls with the square of stress.
LOG_STRESSES, POWER = np.log([1.5, 2.0, 3.0]), -2


@dataclass
class Test:
    lower: np.ndarray
    upper: np.ndarray
    tenth: float
    log_stress: np.ndarray | None = None
    model: type = bsm.DiscreteWeibull
    constraints: str | None = None

    @property
    def use(self):
        """The row of the design at the conditions of use."""
        return [1] if self.log_stress is None else [1, 0]

    def fit(self):
        ones = np.ones((len(self.lower), 1))
        exog = ones if self.log_stress is None else np.c_[ones, self.log_stress]
        model = self.model(self.lower, exog, upper=self.upper, rounding="down")
        if self.constraints:
            return model.fit_constrained(self.constraints, warn_convergence=False)
        return model.fit(warn_convergence=False)


def stopped(lives, limits):
    """Return the whole cycles of units that are watched up to their limits."""
    return np.floor(np.minimum(lives, limits)), np.where(lives <= limits, np.floor(lives), np.inf)


def between(lives, times):
    """Return the intervals of units whose inspections are in lines of ``times``."""
    times = np.c_[np.zeros(len(lives)), np.round(times), np.full(len(lives), np.inf)]
    passed, units = np.sum(times <= lives[:, None], axis=1), np.arange(len(lives))
    return times[units, passed - 1], times[units, passed] - 1


def at_failure(rng, rank, units, law=CYCLES, model=bsm.DiscreteWeibull, delay=0.0):
    lives = law.rvs(units, rng)
    stop = np.sort(lives)[rank - 1] * (1 + delay)
    return Test(*stopped(lives, stop), law.ppf(0.1), model=model)


def at_failure_with_withdrawals(rng, rank, units):
    lives, limits = CYCLES.rvs(units, rng), rng.exponential(2e5, units)
    stop = np.sort(np.where(lives <= limits, lives, np.inf))[rank - 1]
    return Test(*stopped(lives, np.minimum(limits, stop)), CYCLES.ppf(0.1))


def sudden_death(rng, rigs, each):
    lives = CYCLES.rvs((rigs, each), rng)
    lower, upper = stopped(lives, lives.min(axis=1, keepdims=True))
    return Test(lower.ravel(), upper.ravel(), CYCLES.ppf(0.1))


def by_stress(rng, each, limits_of):
    """Test ``each`` units at three stresses, up to the limits that their lives lead to."""
    lives = CYCLES.rvs((3, each), rng) * np.exp(POWER * LOG_STRESSES)[:, None]
    lower, upper = stopped(lives, limits_of(lives))
    return Test(lower.ravel(), upper.ravel(), CYCLES.ppf(0.1), LOG_STRESSES.repeat(each))


def at_time(rng, expected, units, constraints=None):
    stop = np.ceil(WEIBULL.ppf(expected / units))
    return Test(*stopped(WEIBULL.rvs(units, rng), stop), WEIBULL.ppf(0.1), constraints=constraints)


def inspected(rng, times_of, units=100, law=WEIBULL):
    return Test(*between(law.rvs(units, rng), times_of(rng, units)), law.ppf(0.1))


def once(rng, units):
    return rng.integers(200, 1800, (units, 1))


def twice(rng, units):
    return np.cumsum(rng.integers(200, 900, (units, 2)), axis=1)


def at_random(rng, units):
    return np.cumsum(1 + rng.exponential(250, (units, 6)), axis=1)


def on_own_periods(rng, units):
    return rng.integers(50, 400, (units, 1)) * (np.arange(200) + rng.uniform(0.05, 1, (units, 1)))


def detection_limits(rng, units=100):
    lives, limits = np.floor(WEIBULL.rvs(units, rng)), rng.choice([400, 800], units)
    below = lives < limits
    return Test(np.where(below, 0, lives), np.where(below, limits - 1, lives), WEIBULL.ppf(0.1))


def _third(lives):
    return np.sort(lives)[:, [2]]


def _set_times(lives):
    return np.array([[30_000], [25_000], [9000]])


SMALL, BS = stats.weibull_min(2, scale=30), stats.fatiguelife(0.5, scale=1e5)
DESIGNS = {
    "stopped at failure 3 of 10": partial(at_failure, rank=3, units=10),
    "stopped at failure 4 of 20": partial(at_failure, rank=4, units=20),
    "stopped at failure 10 of 20": partial(at_failure, rank=10, units=20),
    "stopped at failure 3 of 10, BS_d": partial(
        at_failure, rank=3, units=10, law=BS, model=bsm.DiscreteBS
    ),
    "stopped at failure 4 of 20, lives near 30": partial(at_failure, rank=4, units=20, law=SMALL),
    "stopped 1% after failure 3 of 10": partial(at_failure, rank=3, units=10, delay=0.01),
    "stopped at failure 4 of 20, with withdrawals": partial(
        at_failure_with_withdrawals, rank=4, units=20
    ),
    "sudden death, 4 rigs of 5": partial(sudden_death, rigs=4, each=5),
    "three stresses, each stopped at failure 3 of 8": partial(by_stress, each=8, limits_of=_third),
    "three stresses of 15, each with its stop time": partial(
        by_stress, each=15, limits_of=_set_times
    ),
    **{
        f"fixed time, {expected} of 20 expected, shape {known}": partial(
            at_time, expected=expected, units=20, constraints=constraints
        )
        for known, constraints in (("known", "shape = 2"), ("estimated", None))
        for expected in (1, 2, 4)
    },
    "fixed time, 8 of 100 expected, shape known": partial(
        at_time, expected=8, units=100, constraints="shape = 2"
    ),
    "fixed time, 8 of 100 expected, shape estimated": partial(at_time, expected=8, units=100),
    "each of 100 inspected once": partial(inspected, times_of=once),
    "each of 100 inspected twice": partial(inspected, times_of=twice),
    "each of 100 inspected at six random times": partial(inspected, times_of=at_random),
    "each of 100 inspected on its own period": partial(inspected, times_of=on_own_periods),
    "two detection limits, 100 units": detection_limits,
}
#: Those with enough failures for a test of fit.
FOR_TESTS = [name for name in DESIGNS if re.search("inspected|detection|stresses|10 of", name)]


class TwoPopulations:
    """Four units in ten are weak, and the rest last thirty times as long."""

    weak = stats.weibull_min(6, scale=400)

    def rvs(self, units, rng):
        return self.weak.rvs(units, rng) * np.where(rng.random(units) < 0.4, 1, 30)

    def ppf(self, q):
        return self.weak.ppf(q / 0.4)


WRONG = {
    "wrong family, each of 300 inspected once": partial(
        inspected, times_of=once, units=300, law=TwoPopulations()
    )
}
