"""The likelihood, with its sums taken where the partitions are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dask.base import compute
from dask.delayed import Delayed, delayed

from .._utils.arrays import Floats
from ..likelihood import sampling
from ..likelihood.designs import Dense
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import BlockSums, Likelihood, RowLikelihood, add_up
from .heap import with_spare_heap


class RemoteLikelihood(Likelihood):
    """The log-likelihood of partitions, each a delayed :class:`Observations`."""

    def __init__(
        self,
        parts: list[Delayed],
        layout: Layout,
        tally: Tally,
        client: object,
        pilot: Delayed,
    ) -> None:
        super().__init__(layout, tally)
        self.parts, self.client, self.pilot = parts, client, pilot

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        job = delayed((self.layout, sums, args), traverse=False)
        tasks = [delayed(_partition_sums)(part, job) for part in self.parts]
        return add_up(compute(*tasks, scheduler=self.client))

    def thinned(self, size: int) -> RemoteLikelihood | None:
        if not sampling.is_worth_thinning(self.tally.rows, size, self.layout):
            return None
        sample = delayed(sampling.thin)(
            self.pilot, delayed(self.layout.whitenings, traverse=False), size
        )
        # It stays on a worker, and Dask rebuilds it if that worker is lost.
        kept = sample.persist(scheduler=self.client)
        return RemoteLikelihood(
            [kept], self.layout, replace(self.tally, rows=size), self.client, kept
        )


@with_spare_heap
def _partition_sums(
    rows: Observations, job: tuple[Layout, BlockSums, Sequence[object]]
) -> Sequence[Floats]:
    layout, sums, args = job
    return RowLikelihood(rows, layout, rows.tally()).total(sums, *args)


def join(parts: list[Observations]) -> Observations:
    """Stack the partitions' samples."""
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
    return Observations(designs=designs, recording=parts[0].recording, **columns)
