"""Find the levels, such as stresses or batches, that were each observed in a way of their own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..._utils.arrays import Flags, Floats, Integers, Rows
from ...likelihood.observations import Observations
from ..record import Fit

# Levels smaller than this on average would show a stop of their own by chance alone.
_LEAST_UNITS = 2.5
# Follow-up that varies within levels is estimated in each, which needs this many units in each.
_LEAST_TO_ESTIMATE = 8
# The significance at which follow-up is taken to differ between levels. A false alarm costs little.
_DIFFERS = 0.01
# Where no term has levels, units are put in this many bins by their fitted scale.
_SCALE_BINS = 4


@dataclass(frozen=True)
class Strata:
    """A division of the units into levels, and what the levels are of."""

    name: str
    codes: Integers

    @property
    def count(self) -> int:
        """The number of levels."""
        return int(self.codes.max()) + 1

    def take(self, rows: Rows) -> "Strata":
        """Return the division of some of the units."""
        return Strata(self.name, pd.factorize(self.codes[rows])[0])

    def members(self) -> list[Integers]:
        """Return the units of each level."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    def describe(self, text: str) -> str:
        """Say that something holds level by level."""
        return f"for each {self.name}, {text}" if self.count > 1 else text


def candidates(fit: Fit, units: Observations) -> list[Strata]:
    """Return the divisions that a test may have been planned by, the coarsest first."""
    most = len(units) / _LEAST_UNITS
    found = [each for each in _by_terms(fit, units) if 1 < each.count <= most]
    if len(found) > 1:
        found.append(Strata("test condition", _crossed([each.codes for each in found])))
    # In single precision, since equal rows can differ in the last digit of a matrix product.
    scales = np.broadcast_to(fit.law(units).log_scale, len(units)).astype(np.float32)
    edges = np.quantile(scales, np.linspace(0, 1, _SCALE_BINS + 1)[1:-1])
    found.append(Strata("range of fitted lives", _crossed([np.searchsorted(edges, scales)])))
    *planned, binned = found
    ordered = [*sorted(planned, key=lambda each: each.count), binned]
    pooled = Strata("", np.zeros(len(units), np.intp))
    return [pooled, *(each for each in ordered if 1 < each.count <= most)]


def _by_terms(fit: Fit, units: Observations) -> Iterator[Strata]:
    columns = (c for p in fit.layout.predictors for c in units.design(p.role).columns())
    term_of = {i: term for term, places in fit.sample.term_columns().items() for i in places}
    codes: dict[str, Integers] = {}
    for place, column in enumerate(columns):
        if term := term_of.get(place):
            codes[term] = _crossed([codes[term], column] if term in codes else [column])
    yield from (Strata(f"level of {term}", levels) for term, levels in codes.items())
    for name, values in (("offset", units.offset), ("group", units.groups)):
        if values is not None:
            yield Strata(name, _crossed([values]))


def _crossed(columns: Sequence[Floats | Integers]) -> Integers:
    """Return a code for each distinct combination of values."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


def coarsest(divisions: Sequence[Strata], suits: Callable[[Strata], bool]) -> Strata | None:
    """Return the first division that suits, if any does."""
    return next(filter(suits, divisions), None)


def has_one_limit(strata: Strata, times: Floats, at_limit: Flags) -> bool:
    """Return whether the units that reached a limit all have their level's latest time."""
    latest = np.full(strata.count, -np.inf)
    np.maximum.at(latest, strata.codes, times)
    return bool(np.all(times[at_limit] == latest[strata.codes[at_limit]]))


def most_unequal(divisions: Sequence[Strata], times: Floats, at_limit: Flags) -> Strata:
    """Return the division whose limits differ most by the log-rank test, or else the first."""
    values, place = np.unique(times, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
    expected = np.cumsum(np.bincount(place, at_limit, len(values)) / at_risk)[place]

    def log_pvalue(strata: Strata) -> float:
        seen, due = (np.bincount(strata.codes, v) for v in (at_limit, expected))
        seen, due = seen[due > 0], due[due > 0]
        if len(due) < 2 or len(times) < _LEAST_TO_ESTIMATE * strata.count:
            return 0.0
        return float(stats.chi2.logsf(np.sum((seen - due) ** 2 / due), len(due) - 1))

    best = min(divisions, key=log_pvalue)
    return best if log_pvalue(best) < np.log(_DIFFERS) else divisions[0]
