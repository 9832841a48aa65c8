"""The likelihood, with its sums taken where the partitions are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dask.base import compute
from dask.delayed import Delayed, delayed

from .._utils.arrays import Floats
from ..likelihood import sampling
from ..likelihood.designs import Dense
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import BlockSums, Likelihood, RowLikelihood, add_up

# Even a tiny partition gives this many rows to the pilot sample.
_FEWEST_SAMPLED = 20


class RemoteLikelihood(Likelihood):
    """The log-likelihood of partitions, each a delayed :class:`Observations`."""

    def __init__(self, parts: list[Delayed], layout: Layout, tally: Tally, client: Any) -> None:
        super().__init__(layout, tally)
        self.parts, self.client = parts, client
        self._samples: dict[int, RemoteLikelihood] = {}

    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        job = delayed((self.layout, sums, args), traverse=False)
        tasks = [delayed(_partition_sums)(part, job) for part in self.parts]
        return add_up(compute(*tasks, scheduler=self.client))

    def thinned(self, size: int) -> RemoteLikelihood | None:
        if size not in self._samples and sampling.is_worth_thinning(
            self.tally.rows, size, self.layout
        ):
            layout, share = delayed(self.layout, traverse=False), size / self.tally.rows
            samples = [delayed(_sample)(part, layout, share) for part in self.parts]
            # It stays on a worker, and Dask rebuilds it if that worker is lost.
            joined = delayed(_join)(samples).persist(scheduler=self.client)
            tally = replace(self.tally, rows=size)
            self._samples[size] = RemoteLikelihood([joined], self.layout, tally, self.client)
        return self._samples.get(size)

    def null(self, layout: Layout) -> RemoteLikelihood:
        """Return the null model's likelihood, which shares the samples."""
        parts = [delayed(Observations.without_covariates)(part) for part in self.parts]
        null = RemoteLikelihood(parts, layout, self.tally, self.client)
        null._samples = {size: sample.null(layout) for size, sample in self._samples.items()}
        return null


def _partition_sums(
    rows: Observations, job: tuple[Layout, BlockSums, Sequence[Any]]
) -> Sequence[Floats]:
    layout, sums, args = job
    return RowLikelihood(rows, layout, rows.tally()).total(sums, *args)


def _sample(rows: Observations, layout: Layout, share: float) -> Observations:
    return sampling.thin(rows, layout, max(share * len(rows), _FEWEST_SAMPLED))


def _join(parts: list[Observations]) -> Observations:
    parts = [replace(part, weights=part.counts) for part in parts]
    columns = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, values in vars(parts[0]).items()
        if isinstance(values, np.ndarray)
    }
    designs = {
        role: Dense(np.vstack([part.design(role).toarray() for part in parts]))
        for role in parts[0].designs
    }
    return Observations(designs=designs, **columns)
