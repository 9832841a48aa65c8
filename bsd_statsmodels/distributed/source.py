"""Where a distributed fit's rows are, and how they are read as few times as can be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dask.base import compute, persist
from dask.delayed import Delayed, delayed
from distributed import Client, get_client
from distributed.system import MEMORY_LIMIT

from .._utils.arrays import Floats
from ..data.sample import Sample
from ..likelihood import sampling
from ..likelihood.observations import Observations
from . import partitions
from .likelihood import RemoteLikelihood, join
from .partitions import Measures, Reader

# The rows are kept between passes if they should take no more than this fraction of the memory.
_KEPT_FRACTION = 0.25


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
