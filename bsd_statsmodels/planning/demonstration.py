"""A test that shows a required life: n units run for a time, and pass with at most c failures.

    P(pass) = binomial CDF(c; n, p),    p = P(T <= duration)

The plan makes that ``alpha`` for a product whose q life is just the required one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from .._utils.alerts import check_count, check_fraction
from .._utils.arrays import Floats, Integers, Numbers, Shapes, quiet
from .._utils.display import Shown
from .._utils.limits import MAX_UNITS
from ..data import columns
from ..distribution.law import Law
from ..distribution.recording import EXACT_TIMES
from ..families.base import Family
from ..optimize.roots import first_whole
from ..plots import plans
from ..plots.axes import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The most failures that a plan may be chosen to allow.
_MOST_FAILURES = 10_000
# A plot follows the chance of passing from the first of these to the second, at this many points.
_SHOWN, _POINTS = (0.005, 0.995), 200


@dataclass(frozen=True)
class Requirement:
    """A q life to show at the confidence 1 - alpha, for a family with known shapes."""

    family: Family
    shapes: Shapes
    life: float
    q: float
    alpha: float

    def _standard(self) -> Law:
        return Law.from_logs(self.family, np.zeros(()), self.shapes, recording=EXACT_TIMES)

    def in_lives(self, p: Numbers) -> Floats:
        """Return the time by which a fraction p has failed, as a multiple of the q life."""
        law = self._standard()
        return np.asarray(
            np.exp(law.log_time(np.log(p), False) - law.log_time(np.log(self.q), False))
        )

    def failing(self, duration: float, life: Numbers) -> Floats:
        """Return the chance that a unit fails in that time, if its q life is this."""
        with quiet():
            log_scale = np.log(life) - self._standard().log_time(np.log(self.q), False)
            law = Law.from_logs(self.family, log_scale, self.shapes, recording=EXACT_TIMES)
            return law.cdf(np.asarray(duration))

    def units_for(self, duration: float, failures: Floats) -> Floats:
        """Return the fewest units with which each number of failures may be allowed."""
        p = float(self.failing(duration, self.life))

        def miss(units: Floats, which: Integers) -> Floats:
            return np.asarray(self.alpha - stats.binom.cdf(failures[which], units, p))

        with quiet():
            by_poisson = np.ceil(special.gammainccinv(failures + 1, self.alpha) / p)
            guess = np.maximum(np.minimum(by_poisson, MAX_UNITS), failures + 1)
            return first_whole(miss, guess, failures + 1, 0.1)


class DemonstrationPlan(Shown):
    """A test that shows a required life, if no more than some of its units fail.

    Attributes
    ----------
    units : int
        The units to test.
    duration : float
        The time that each must run, unless it fails.
    failures : int
        The most failures with which the test is passed.
    """

    def __init__(self, required: Requirement, units: int, duration: float, failures: int) -> None:
        self._required = required
        self.units, self.duration, self.failures = units, duration, failures

    def pass_probability(self, life: ArrayLike) -> Numbers:
        """Return the chance that a product passes.

        Parameters
        ----------
        life : float or array_like
            The product's true ``q`` life.

        Returns
        -------
        float or ndarray
        """
        lives = columns.numbers(np.ravel(life), "life", None).reshape(np.shape(life))
        if not np.all(lives > 0):
            raise ValueError("life takes a number above 0, or a list of them.")
        p = self._required.failing(self.duration, lives)
        return np.asarray(stats.binom.cdf(self.failures, self.units, p))[()]

    def _heading(self) -> str:
        own, twice = self._required, self.pass_probability(2 * self._required.life)
        allowed = f"at most {self.failures:,} fail" if self.failures else "none fails"
        return (
            f"Run {self.units:,} units for {self.duration:,.6g} each. If {allowed}, that shows a "
            f"{100 * own.q:g}% life of {own.life:,.6g} with {100 * (1 - own.alpha):g}% confidence. "
            f"A product with twice that life passes {twice:.0%} of the time."
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the chance of passing against the true life: the operating characteristic curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        required = self._required
        ends = stats.beta.isf(_SHOWN, self.failures + 1, self.units - self.failures)
        ends = np.r_[self.duration / required.in_lives(ends), required.life]
        lives = np.geomspace(ends.min(), ends.max(), _POINTS)
        curve = pd.Series(self.pass_probability(lives), lives)
        title = f"{self.units:,} units for {self.duration:,.6g}; failures allowed: {self.failures}"
        return plans.passing(new_axes(ax), curve, required.life, required.q, title)


def plan(
    required: Requirement,
    units: int | None,
    duration: float | None,
    failures: int,
    good_life: float | None,
    power: float,
) -> DemonstrationPlan:
    """Compute ``demonstration_plan``."""
    for name in ("q", "alpha"):
        check_fraction(name, getattr(required, name))
    check_fraction("power", power)
    required, failures = (
        replace(required, life=_time("life", required.life)),
        check_count("failures", failures, 0),
    )
    if (units is None) == (duration is None):
        raise ValueError("Give one of units= and duration=, and the plan finds the other.")
    if good_life is not None and (duration is None or failures):
        raise ValueError("good_life= chooses the units and the failures. Give duration= alone.")
    if units is not None:
        if check_count("units", units) <= failures:
            raise ValueError(
                f"With {failures} failures allowed, {units} units always pass. Add some."
            )
        p = stats.beta.isf(required.alpha, failures + 1, units - failures)
        with quiet():
            needed_time = required.life * float(required.in_lives(p))
        if not 0 < needed_time < np.inf:
            raise ValueError(
                "With this shape the lives scatter so widely that no duration shows the life. "
                "Check the shape, which is on its natural scale, or give more units."
            )
        return DemonstrationPlan(required, int(units), needed_time, failures)

    duration = _time("duration", duration)
    allowed = np.array([float(failures)]) if good_life is None else np.arange(_MOST_FAILURES + 1.0)
    needed = required.units_for(duration, allowed)
    enough = needed <= MAX_UNITS
    if not enough[0]:
        raise ValueError(f"So short a test would need over {MAX_UNITS:,} units. Raise duration.")
    if good_life is not None:
        p = float(required.failing(duration, _time("good_life", good_life)))
        enough &= stats.binom.cdf(allowed, np.minimum(needed, MAX_UNITS), p) >= power
        if not enough.any():
            raise ValueError(
                f"No test of this duration passes a life of {good_life:g} that often and still "
                f"shows {required.life:g}. good_life must be well above life; or lower power."
            )
    first = enough.argmax()
    return DemonstrationPlan(required, int(needed[first]), duration, int(allowed[first]))


def _time(name: str, given: object) -> float:
    values = columns.numbers(np.ravel(np.array(given, dtype=object)), name, None)
    if np.ndim(np.array(given, dtype=object)) or not 0 < values[0] < np.inf:
        raise ValueError(f"{name} takes one finite number above 0, not {given!r}.")
    return float(values[0])
