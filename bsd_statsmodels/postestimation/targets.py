"""Predictions as smooth functions of the solver's coordinates, and likelihoods pulled to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Integers, quiet
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from ..likelihood.sums import BlockSums, Likelihood
from ..optimize.objective import Evaluation
from .quantities import Quantity

# Second-order differences take this share of the kernel's steps, and at least this much. An error
# in the gradient moves a limit only by its square.
_STEP_SHARE, _LEAST_STEP = 0.05, 1e-12
# A bounded predictor's step, which its room does not set.
_BOUNDED_STEP = 1e-4


@dataclass(frozen=True)
class Targets:
    """A batch of predictions on their link's scale, each of one row at one q or y."""

    layout: Layout
    which: str
    #: For each target, the map from coordinates to its row's linear predictors.
    to_predictors: Floats
    offset: Floats
    entry: Floats
    points: Floats

    @classmethod
    def of(cls, layout: Layout, rows: Observations, quantity: Quantity, cells: Integers) -> Targets:
        """Return these cells of the flattened table of predictions."""
        if quantity.columns is None:
            row, points = cells, np.broadcast_to(quantity.points, len(rows))[cells]
        else:
            row, column = np.divmod(cells, len(quantity.columns))
            points = quantity.points[column]
        rows, zeros = rows.take(row), np.zeros(len(row))
        maps = [rows.design(p.role).toarray() @ layout.to_linear[p.part] for p in layout.predictors]
        offset = zeros if rows.offset is None else rows.offset
        return cls(layout, quantity.which, np.stack(maps, 1), offset, zeros + rows.ages, points)

    def evaluate(self, x: Floats, which: Integers) -> Evaluation:
        """Evaluate each of the targets ``which`` at its row of ``x``."""
        maps = self.to_predictors[which]
        linear = np.einsum("bjp,bp->jb", maps, x)
        linear[0] += self.offset[which]
        with quiet():
            value, slopes, curvatures = self._by_differences(linear, which)
            gradient = np.einsum("jb,bjp->bp", slopes, maps)
            hessian = maps.transpose(0, 2, 1) @ curvatures.transpose(2, 0, 1) @ maps
        return Evaluation(value, gradient, hessian)

    def _by_differences(self, linear: Floats, which: Integers) -> tuple[Floats, Floats, Floats]:
        """Return the value, and its slopes and curvatures in the linear predictors."""
        kernel, centre, steps = self.layout.kernel, linear.copy(), np.empty_like(linear)
        for j, step in enumerate(kernel.difference_steps(list(linear))):
            steps[j] = np.maximum(_STEP_SHARE * step, _LEAST_STEP)
            if bounds := self.layout.predictors[j].bounds:  # below it, moments can cease to exist
                steps[j] = _BOUNDED_STEP
                centre[j] = np.maximum(centre[j], np.log(bounds[0]) + 2 * _BOUNDED_STEP)

        count, axes = len(linear), np.eye(len(linear))
        pairs = list(combinations(range(count), 2))
        moves = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])[:, :, None] * steps
        stencil = np.concatenate([[linear, centre], centre + moves, centre - moves])
        law = kernel.law(list(stencil.transpose(1, 0, 2)), self.entry[which])
        values = Quantity(self.which, self.points[which]).link(law)
        up, down = np.split(values[2:] - values[1], 2)
        bends, curvatures = up + down, np.empty((count, count, len(which)))
        for j in range(count):
            curvatures[j, j] = bends[j]
        for bend, (i, j) in zip(bends[count:], pairs, strict=True):
            curvatures[i, j] = curvatures[j, i] = (bend - bends[i] - bends[j]) / 2
        return values[0], (up - down)[:count] / (2 * steps), curvatures / (steps * steps[:, None])


class PulledLikelihood(Likelihood):
    """The log-likelihood less stiffness / 2 * (target - goal)**2, one replicate for each goal.

    Its maximum is also the likelihood's highest point among all with the same value of the
    target. So it lies exactly on the profile, near the goal, without a constraint to solve.
    """

    def __init__(
        self, plain: Likelihood, targets: Targets, which: Integers, goal: Floats, stiffness: Floats
    ) -> None:
        super().__init__(plain.layout, plain.tally)
        self.plain, self.targets, self.which = plain, targets, which
        self.goal, self.stiffness = goal, stiffness

    def total(self, sums: BlockSums, *args: Any) -> Sequence[Floats]:
        return self.plain.total(sums, *args)

    def evaluate(self, x: Floats, replicates: Integers, blur: Floats | None = None) -> Evaluation:
        plain = self.plain.evaluate(x, np.zeros_like(replicates), blur)
        target, stiffness = (
            self.targets.evaluate(x, self.which[replicates]),
            self.stiffness[replicates],
        )
        with quiet():
            miss, outer = target.value - self.goal[replicates], target.gradient[:, None]
            bend = outer * target.gradient[:, :, None] + miss[:, None, None] * target.hessian
            return Evaluation(
                plain.value - stiffness / 2 * miss**2,
                plain.gradient - (stiffness * miss)[:, None] * target.gradient,
                plain.hessian - stiffness[:, None, None] * bend,
            )
