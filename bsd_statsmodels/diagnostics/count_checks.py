"""Too many zeros, or too much scatter? Each is what was observed over what the fit expects.

    zeros        sum of [S = 0] / sum of P(S = 0)
    dispersion   sum of (S - mean) ** 2 / sum of the variance

A censored row counts with its expectation, given the interval that it lies in.
"""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Flags, Floats, quiet
from ..distribution import moments
from ..distribution.law import Law
from ..fit.record import Fit
from ..likelihood.observations import Observations


def zeros(law: Law, rows: Observations) -> Floats:
    """Return the ratio of zeros; a batch of replicates gives one each."""

    def chance(law: Law) -> Floats:
        return np.exp(law.log_cdf(np.zeros(())))

    censored = ~rows.exact & (rows.least == 0)
    seen = _filled(1.0 * (rows.top == 0), censored, law, rows, chance)
    with quiet():
        return np.asarray(seen @ rows.counts / (chance(law) @ rows.counts))


def dispersion(law: Law, rows: Observations) -> Floats:
    """Return the ratio of squared residuals, likewise."""
    mean, censored = moments.mean(law), ~rows.exact
    centre = _filled(rows.lower, censored, law, rows, moments.mean)
    hidden = _filled(0 * rows.lower, censored, law, rows, moments.variance)
    with quiet():
        squares = ((centre - mean) ** 2 + hidden) @ rows.counts
        return np.asarray(squares / (moments.variance(law) @ rows.counts))


def _filled(
    values: Floats, censored: Flags, law: Law, rows: Observations, of_law: Callable[[Law], Floats]
) -> Floats:
    """Return ``values``, with a function of each censored row's law within its interval."""
    values = np.array(values)
    if censored.any():
        some = law.flattened(values.shape)[np.flatnonzero(censored)]
        within = some.from_age(rows.least[censored]).until(rows.most[censored])
        values[censored] = of_law(within)
    return values


def require_meaning(fit: Fit, statistic: str) -> None:
    """Refuse a ratio that the model cannot miss, or that does not exist."""
    law = fit.law()
    if statistic == "zeros" and fit.layout.truncation:
        raise ValueError("A hurdle fits the number of zeros exactly, so there is nothing to test.")
    if statistic == "zeros" and np.all(law.log_cdf(np.zeros(())) == -np.inf):
        raise ValueError(
            "statistic='zeros' needs rows that can be 0, and these cannot: by their entry, their "
            "rounding or their resolution of 0. Use statistic='distance'."
        )
    finite = law.has_moment(2) | (law.room < np.inf)
    endless = law.as_new.log_atom(np.inf) > -np.inf
    if statistic == "dispersion" and np.any(endless | ~finite):
        raise ValueError(
            "statistic='dispersion' needs a variance, and this fit has none: its tail is too "
            "heavy, or a cure or a fatigue limit lets some units never fail. "
            "Use statistic='distance'."
        )
