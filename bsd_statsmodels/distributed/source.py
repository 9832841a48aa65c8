"""Where a distributed fit's rows are, and the likelihood that sums them there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.base import compute, persist
from dask.delayed import Delayed, delayed
from distributed import Client, get_client
from distributed.system import MEMORY_LIMIT

from .._utils.arrays import Floats
from ..data.sample import Sample
from ..likelihood import sampling
from ..likelihood.designs import Dense
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import BlockSums, Likelihood, RowLikelihood, add_up
from . import partitions
from .partitions import Measures, Reader, with_spare_heap

# The rows are kept between passes if they should take no more than this fraction of the memory.
_KEPT_FRACTION = 0.25


# The likelihood, with its sums taken where the partitions are.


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
    return Observations(designs=designs, recording=parts[0].recording, history=None, **columns)


@dataclass
class Source:
    """The partitions of a frame, with the plan that reads them."""

    plan: Reader
    frames: list[Delayed]
    client: object

    def on_each(self, task: Callable[..., object]) -> list[Delayed]:
        """Return ``task(plan, frame)`` for each partition."""
        shared = delayed(replace(self.plan), traverse=False)
        return [delayed(task)(shared, frame) for frame in self.frames]

    def compute(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        """Run tasks on the client."""
        return list(compute(*tasks, scheduler=self.client))

    def first_pass(self, keep: bool) -> FirstPass:
        """Check, measure and sample every partition while it is in memory."""
        rows = self.on_each(partitions.observations)
        measures = [delayed(partitions.measure)(part) for part in rows]
        size = sampling.PILOT_ROWS / len(rows)
        samples = [
            delayed(partitions.pilot_sample)(*pair, size)
            for pair in zip(rows, measures, strict=True)
        ]
        sums = delayed(list)([self.on_each(Reader.check), measures])
        sums, pilot, *kept = persist(
            sums, delayed(join)(samples), *rows * keep, scheduler=self.client
        )
        ((counts, measured),) = self.compute([sums])
        return FirstPass(counts, measured, kept or rows, pilot)

    def has_room(self, bytes_a_partition: float) -> bool:
        """Return whether all the partitions' rows fit in the workers' memory."""
        memory = MEMORY_LIMIT
        if (client := self._running_client()) is not None:
            memory = sum(
                client.run(
                    lambda dask_worker: dask_worker.memory_manager.memory_limit or 0
                ).values()
            )
        return bool(bytes_a_partition * len(self.frames) <= _KEPT_FRACTION * memory)

    def _running_client(self) -> Client | None:
        if self.client is None:
            try:
                return get_client()
            except ValueError:
                return None
        return (
            self.client
            if isinstance(self.client, Client) and self.client.status == "running"
            else None
        )

    def null_likelihood(self, null: Sample) -> RemoteLikelihood:
        """Read the rows again, on the local scheduler if the cluster has gone."""
        gone = isinstance(self.client, Client) and self._running_client() is None
        client = None if gone else self.client
        rows = [
            delayed(Observations.without_covariates)(part)
            for part in self.on_each(partitions.observations)
        ]
        size = max(sampling.PILOT_ROWS / len(rows), partitions.FEWEST_SAMPLED)
        whitenings = delayed(null.layout.whitenings, traverse=False)
        pilot = delayed(join)([delayed(sampling.thin)(part, whitenings, size) for part in rows])
        prints = delayed(sum)([delayed(Observations.fingerprint)(part) for part in rows])
        prints, pilot = persist(prints, pilot, scheduler=client)
        if compute(prints, scheduler=client)[0] % 2**64 != null.identity().responses:
            raise OSError("they have changed since the fit.")
        return RemoteLikelihood(rows, null.layout, null.tally, client, pilot)


@dataclass
class FirstPass:
    """What the first pass leaves: sums on the client, and rows on the workers."""

    #: For each partition, what ``Reader.check`` counted.
    counts: list[tuple[int, int, Floats, Floats]]
    measures: list[Measures]
    rows: list[Delayed]
    pilot: Delayed
