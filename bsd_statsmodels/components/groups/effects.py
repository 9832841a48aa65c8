"""Laws of a group's effect on the log scale, as nodes and weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Integers, spans

# A normal effect is summed over this many standard deviations each way, in steps of at most this.
_REACH, _STEP = 8.5, 0.7
# Steps shrink by factors of sqrt(2), at most this many times. Rows that need more give NaN.
_FINEST = 20
#: Rows times nodes that are worked on at once.
_BATCH = 2 * 10**5


class Nodes(NamedTuple):
    """The effects that some rows can have, along a last axis, and their log-probabilities."""

    rows: Integers
    effects: Floats
    log_weights: Floats
    #: Whether a unit's survival to its entry says something new about the effect.
    learns_from_entry: bool


class Effects(Protocol):
    """A law of the effect for each value of one parameter."""

    #: What SciPy calls that parameter.
    name: ClassVar[str]
    #: Its least value.
    least: ClassVar[float]

    def nodes(self, parameter: Floats, spacing: Floats, order: int) -> Iterator[Nodes]:
        """Yield even nodes, about ``spacing`` apart or closer, that suit moments to ``order``."""


class NewGroups:
    """Normal effects with mean 0, by their standard deviation."""

    name: ClassVar[str] = "group_sd"
    least: ClassVar[float] = 0.0

    def nodes(self, parameter: Floats, spacing: Floats, order: int) -> Iterator[Nodes]:
        sd = np.abs(parameter)
        levels = np.ceil(2 * np.log2(np.maximum(_STEP * sd / spacing, 1)))
        for level in np.unique(levels[levels <= _FINEST]):
            rows, step = np.flatnonzero(levels == level), _STEP / 2 ** (level / 2)
            # A moment's integrand peaks at order * sd.
            top = _REACH + order * min(sd[rows].max(), _REACH)
            scores = step * np.arange(-np.ceil(_REACH / step), top / step)
            log_weights = special.log_softmax(-0.5 * scores**2)
            for part in spans(rows.size, _BATCH // scores.size):
                yield Nodes(rows[part], sd[rows[part], None] * scores, log_weights, True)


@dataclass(frozen=True)
class FittedGroups:
    """The posterior effects of some groups, by their place in this table."""

    #: Group g has the entries from ``starts[g]`` to ``starts[g + 1]``.
    starts: Integers
    effects: Floats
    log_weights: Floats

    name: ClassVar[str] = "group"
    least: ClassVar[float] = 0.0

    def nodes(self, parameter: Floats, spacing: Floats, order: int) -> Iterator[Nodes]:
        groups = parameter.astype(np.intp)
        counts = np.diff(self.starts)[groups]
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            for part in spans(rows.size, _BATCH // int(count)):
                places = self.starts[groups[rows[part]], None] + np.arange(count)
                yield Nodes(rows[part], self.effects[places], self.log_weights[places], False)


@dataclass(frozen=True)
class FittedLines:
    """The posterior effects of some rows under a random slope, by their place in this table."""

    #: It has the same nodes for a group's intercept as for its slope.
    table: FittedGroups
    #: For each row: the places of those two in the table, and its centred covariate.
    intercepts: Integers
    slopes: Integers
    z: Floats

    name: ClassVar[str] = "group"
    least: ClassVar[float] = 0.0

    def nodes(self, parameter: Floats, spacing: Floats, order: int) -> Iterator[Nodes]:
        rows = parameter.astype(np.intp)
        each = (
            self.table.nodes(own[rows].astype(float), spacing, order)
            for own in (self.intercepts, self.slopes)
        )
        for intercepts, slopes in zip(*each, strict=True):
            z = self.z[rows[slopes.rows], None]
            yield intercepts._replace(effects=intercepts.effects + slopes.effects * z)


@dataclass(frozen=True)
class NewAndFittedGroups:
    """A new group by its standard deviation, or a fitted one by -1 less its place."""

    fitted: FittedGroups | FittedLines

    name: ClassVar[str] = "group"
    least: ClassVar[float] = -np.inf

    def nodes(self, parameter: Floats, spacing: Floats, order: int) -> Iterator[Nodes]:
        new, fitted = np.flatnonzero(parameter >= 0), np.flatnonzero(parameter < 0)
        for nodes in NewGroups().nodes(parameter[new], spacing[new], order):
            yield nodes._replace(rows=new[nodes.rows])
        for nodes in self.fitted.nodes(-1 - parameter[fitted], spacing[fitted], order):
            yield nodes._replace(rows=fitted[nodes.rows])
