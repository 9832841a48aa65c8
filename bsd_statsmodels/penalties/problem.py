"""Minus the mean log-likelihood in the coefficients as they are, however many or collinear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._utils.arrays import BLOCK, Flags, Floats, Integers, spans
from ..data.sample import Sample
from ..families.jets import SCALE, Jet
from ..fit.start import first_guess
from ..likelihood.blocks import ONLY, Block, jet_in_window, weighted

#: A design, which may be sparse.
Columns: TypeAlias = Floats | sparse.csr_array


class Point(NamedTuple):
    """Linear params, with minus the mean log-likelihood there and each block's jets."""

    b: Floats
    loss: float
    jets: list[Jet]


@dataclass
class Problem:
    """The model and the responses of a sample, with any designs in place of its own."""

    sample: Sample
    #: By role. A predictor without one is a single parameter, in logs.
    designs: Mapping[str, Columns]

    @cached_property
    def matrices(self) -> list[Columns]:
        """The design of every predictor."""
        ones = np.ones((len(self.sample.rows), 1))
        return [self.designs.get(each.role, ones) for each in self.sample.layout.predictors]

    @cached_property
    def directions(self) -> Integers:
        """The predictor of each parameter."""
        return np.repeat(range(len(self.matrices)), [each.shape[1] for each in self.matrices])

    @cached_property
    def in_logs(self) -> Flags:
        """The parameters whose linear form is their log."""
        single = [each.role not in self.designs for each in self.sample.layout.predictors]
        return np.array(single)[self.directions]

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest value of each linear param."""
        return np.array([each.linear_bounds for each in self.sample.layout.predictors])[
            self.directions
        ].T

    @cached_property
    def _blocks(self) -> list[tuple[Block, list[Columns]]]:
        bare = self.sample.rows.without_covariates()
        return [
            (Block.prepare(bare.take(rows), self.sample.layout), [m[rows] for m in self.matrices])
            for rows in spans(len(bare), BLOCK)
        ]

    def empty(self, constants: Floats) -> Floats:
        """Return a first guess without covariates, given the value of each constant column."""
        null = self.sample.null()
        guess = null.layout.to_linear @ first_guess(null.likelihood)
        levels = np.array([guess[null.layout[p.role].place] for p in self.sample.layout.predictors])
        return np.where(
            constants == 0, 0.0, levels[self.directions] / (constants + (constants == 0))
        )

    def linear_predictors(self, b: Floats) -> list[Floats]:
        """Return each predictor's values, without any offset."""
        return [matrix @ b[self.directions == j] for j, matrix in enumerate(self.matrices)]

    def at(self, b: Floats, bandwidth: float | None) -> Point:
        """Evaluate, with every interval at least ``bandwidth`` wide in log time."""
        layout, jets = self.sample.layout, []
        for block, matrices in self._blocks:
            own = [b[self.directions == j] for j in range(len(matrices))]
            linear = [
                (matrix @ part if predictor.role in self.designs else part)[None]
                for predictor, matrix, part in zip(layout.predictors, matrices, own, strict=True)
            ]
            linear[SCALE] = linear[SCALE] + (0 if block.offset is None else block.offset)
            times = block.times.of_replicates(
                ONLY, None if bandwidth is None else np.array([bandwidth])
            )
            jet = jet_in_window(layout.model, linear, times, block.window, True, block.delayed)
            jets.append(weighted(Jet(jet.terms[:, 0], jet.directions), block.weights))
        return Point(b, -sum(jet.value.sum() for jet in jets) / self.sample.tally.units, jets)

    def gradient(self, point: Point) -> Floats:
        """Return the gradient of the loss."""
        parts = [
            np.concatenate([jet.slope(j) @ matrix for j, matrix in enumerate(matrices)])
            for jet, (_, matrices) in zip(point.jets, self._blocks, strict=True)
        ]
        return np.asarray(-np.sum(parts, axis=0) / self.sample.tally.units)

    def hessian(self, point: Point, chosen: Flags) -> Floats:
        """Return its Hessian in some of the parameters."""
        hessian, directions = np.zeros((chosen.sum(),) * 2), self.directions[chosen]
        for jet, (_, matrices) in zip(point.jets, self._blocks, strict=True):
            own = [chosen[self.directions == j] for j in range(len(matrices))]
            some = [m if kept.all() else m[:, kept] for m, kept in zip(matrices, own, strict=True)]
            for j, right in enumerate(some):
                for i, left in enumerate(some[: j + 1]):
                    part = left.T @ (right * jet.curvature(i, j)[:, None])
                    hessian[np.ix_(directions == i, directions == j)] -= (
                        part if isinstance(part, np.ndarray) else part.toarray()
                    )
        return np.asarray((np.triu(hessian) + np.triu(hessian, 1).T) / self.sample.tally.units)
