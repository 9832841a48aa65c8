"""Clusters of rows that may be alike, and the strata of a survey from which they were drawn.

With z the sum of a cluster's scores, and n clusters in its stratum, the middle of the sandwich is

    sum over strata of n / (n - 1) * sum over their clusters of (z - mean z)(z - mean z)'

It has as many degrees of freedom as there are clusters, less the strata.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Integers
from ..data import grouping
from ..data.columns import refuse
from ..data.sample import Sample
from ..likelihood.sums import StoredLikelihood

#: The cluster of a row that has no weight, and so is in none.
_NONE = -1
# A sum of scores is 0 if it is this fraction of their size.
_ABSORBED = 1e-5


@dataclass(frozen=True)
class Clusters:
    """Each row's cluster, numbered from 0, in each of one or two ways of clustering."""

    ways: list[Integers]
    #: The stratum of each cluster, if they were drawn within strata. There is then one way.
    strata: Integers | None = None

    @classmethod
    def read(cls, sample: Sample, options: Mapping[str, Any]) -> Clusters:
        """Read and check the ``groups`` and ``strata`` of ``cov_kwds``."""
        if isinstance(options["groups"], Clusters):
            return options["groups"]
        ways = [_labels(sample, way, "groups")[0] for way in _columns(sample, options["groups"])]
        live = sample.rows.counts > 0
        if options.get("strata") is None:
            clusters = cls([_numbered(codes, live) for codes in ways])
        elif len(ways) > 1 or "use_correction" in options:
            raise ValueError(
                "strata takes one column of groups, and has its own correction. Leave out the "
                "second column, and use_correction."
            )
        else:
            # A survey's cluster was drawn, even if none of its rows is in the part under study.
            clusters = cls._in_strata(sample, ways[0], options["strata"], live | sample.is_survey)
        clusters._check(sample.in_memory.pieces[live], live)
        return clusters

    @classmethod
    def _in_strata(cls, sample: Sample, codes: Integers, given: object, live: Flags) -> Clusters:
        (column,) = _columns(sample, given, "strata", 1)
        of_rows, labels = _labels(sample, column, "strata")
        codes = _numbered(codes * len(labels) + of_rows, live)
        strata = of_rows[live][np.unique(codes[live], return_index=True)[1]]
        if np.any(alone := np.bincount(strata, minlength=len(labels)) == 1):
            raise ValueError(
                f"The stratum {labels[alone].tolist()[0]!r} has one cluster, so its variance "
                "cannot be estimated. Merge it with a like stratum. To study part of a survey, "
                "keep every row, and set the sampling_weights of the others to 0."
            )
        return cls([codes], pd.factorize(strata)[0])

    def _check(self, pieces: Integers, live: Flags) -> None:
        _, first, place = np.unique(pieces, return_index=True, return_inverse=True)
        if any(np.any(codes[live] != codes[live][first][place]) for codes in self.ways):
            raise ValueError(
                "With groups=, each cluster must hold whole groups. Use cov_type='HC0', which "
                "takes the groups as the clusters."
            )
        if self.count < 2:
            raise ValueError("cov_type='cluster' needs at least two groups.")

    @property
    def count(self) -> int:
        """The number of clusters, in the way that has the fewest."""
        return min(int(codes.max()) + 1 for codes in self.ways)

    @property
    def counts(self) -> dict[str, int]:
        """What results report of them."""
        strata = {} if self.strata is None else {"n_strata": int(self.strata.max()) + 1}
        return {"n_groups": self.count, **strata}

    def variance(self, sample: Sample, x: Floats, corrected: bool) -> Floats:
        """Return the variance of the score, from its sums within the clusters."""
        live, units = np.flatnonzero(sample.rows.counts > 0), sample.tally.units
        pieces, first = np.unique(sample.in_memory.pieces[live], return_index=True)
        own = sample.in_memory.scores(x)[pieces]
        scores = own @ sample.layout.to_linear
        ways = [codes[live[first]] for codes in self.ways]
        if self.strata is not None:
            totals, sizes = _sums(ways[0], scores, self.count), np.bincount(self.strata)[:, None]
            centred = totals - (_sums(self.strata, totals) / sizes)[self.strata]
            return np.asarray(centred.T @ (centred * (sizes / (sizes - 1))[self.strata]))

        # The levels of a factor within the clusters cost those nothing: their scores sum to 0.
        sizes = _ABSORBED * np.linalg.norm(own, axis=0)
        within = max(np.sum(np.abs(_sums(codes, own)).max(axis=0) < sizes) for codes in ways)
        estimated = max(sample.layout.estimated - max(within - 1, 0), 1)

        def one_way(codes: Integers) -> Floats:
            totals = _sums(pd.factorize(codes)[0], scores)
            count = len(totals)
            correction = count / (count - 1) * (units - 1) / (units - estimated)
            return np.asarray(totals.T @ totals * (correction if corrected else 1))

        if len(ways) == 1:
            return one_way(ways[0])
        one, other = ways
        return one_way(one) + one_way(other) - one_way(one * (other.max() + 1) + other)

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Return how much each row counts in each of some bootstrap replicates.

        Of a stratum's n clusters, n - 1 are drawn, and each draw counts n / (n - 1) times. That
        gives the sandwich's variance even where n is 2.
        """
        (codes,) = self.ways
        times = np.empty((count, codes.max() + 1))
        strata = np.zeros(times.shape[1], np.intp) if self.strata is None else self.strata
        for stratum, n in enumerate(np.bincount(strata)):
            draws = rng.multinomial(n - 1, np.full(n, 1 / n), count)
            times[:, strata == stratum] = draws * n / (n - 1)
        return np.where(codes == _NONE, 0, times[:, codes])


@dataclass(frozen=True)
class Pieces:
    """What a sandwich takes to be independent: the clusters, or else the groups or the units."""

    likelihood: StoredLikelihood
    #: The cluster of each of the likelihood's own pieces that has any weight, and those pieces.
    codes: Integers
    live: Integers
    #: How many alike each stands for, as a row with a frequency weight does.
    copies: Floats
    #: One row of each.
    rows: Integers

    @classmethod
    def of(cls, sample: Sample, clusters: Clusters | None) -> Pieces:
        """Find those of a sample, under one way of clustering or none."""
        likelihood, rows = sample.in_memory, np.flatnonzero(sample.rows.counts > 0)
        live, first = np.unique(likelihood.pieces[rows], return_index=True)
        labels = live if clusters is None else clusters.ways[0][rows[first]]
        _, leading, codes = np.unique(labels, return_index=True, return_inverse=True)
        of_units = not (clusters or sample.tally.groups or sample.is_survey)
        copies = sample.rows.counts[rows] if of_units else np.ones(len(leading))
        return cls(likelihood, codes, live, copies, rows[first][leading])

    def scores(self, x: Floats) -> Floats:
        """Return the score of one copy of each, in the linear params."""
        return _sums(self.codes, self.likelihood.scores(x)[self.live]) / self.copies[:, None]


def _sums(codes: Integers, lines: Floats, count: int = 0) -> Floats:
    return np.transpose([np.bincount(codes, column, count) for column in lines.T])


def _numbered(codes: Integers, live: Flags) -> Integers:
    numbers = np.full(len(codes), _NONE)
    numbers[live] = pd.factorize(codes[live])[0]
    return numbers


def _columns(sample: Sample, given: Any, name: str = "groups", most: int = 2) -> list[pd.Series]:
    if isinstance(given, list | tuple) and len(given) <= 2 < len(sample.rows):
        found = [pd.Series(sample.align(way, name)) for way in given]
    else:
        found = [column for _, column in pd.DataFrame(sample.align(given, name)).items()]
    if len(found) > most:
        allowed = "one or two columns" if most > 1 else "one column"
        raise ValueError(f"{name} can have {allowed}, not {len(found)}.")
    return found


def _labels(sample: Sample, column: pd.Series, name: str) -> tuple[Integers, pd.Index]:
    if (missing := np.isnan(grouping.missing_in(column))).any():
        needed = "a group" if name == "groups" else "a stratum"
        refuse(name, column, missing, sample.labels, f"every fitted row needs {needed}.")
    return grouping.read_groups(column, f"The column of {name} in cov_kwds")
