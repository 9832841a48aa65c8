"""A fatigue limit as a component of a model."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Integers
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...fit.record import Fit
from ...fit.reports import Cause, Reports, Runaway
from ...histories.likelihood import HistoryLikelihood
from ...likelihood.blocks import Block
from ...likelihood.component import (
    Boundary,
    Certainty,
    Component,
    Findings,
    Saved,
    Search,
    Seen,
    Threshold,
)
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import MAXIMUM, Derivatives, Solution
from . import findings
from .curve import LIMIT, SD, SLOPE, STRESS
from .model import FixedLimit
from .ridge import StraightRidge

# The step in the limit that matters about as much as 1 in log shape, in the limit's unit.
_LIMIT_STEP = 0.2
# A profile can start from a limit that is lower than the estimate by these fractions.
_PROFILE_DROPS = np.r_[np.geomspace(0.002, 0.7, 14), 1]
# A limit this many standard errors above 0 is too well determined to be only local.
_CLEARLY_POSITIVE = 5.0
# Under spells, the search starts anew in up to this many of the gaps between stresses.
_MOST_GAPS = 16


# A first guess of a fatigue curve, by least squares at each of a few limits.

#: The limits that are tried, as fractions of the lowest stress at which a unit failed.
FRACTIONS = np.array([0.0, 0.3, 0.55, 0.75, 0.87, 0.94, 0.98])
# A run-out has this weight in the regression, since its life is only a lower bound.
_RUN_OUT = 0.2
# Exact times can have no scatter at all, from which no search could start.
_LEAST_DISPERSION = 1e-8


def _regression(block: Block, limit: float, lowest: float) -> tuple[Floats, Floats, Floats]:
    """Return a block's design with the log excess last, its log times, and their weights."""
    (stress,), (centre, _, weights) = block.inputs[0], block.typical_times
    design = np.column_stack(
        [block.design(block.layout.scale).toarray(), np.log(np.maximum(stress, lowest) - limit)]
    )
    running = block.times.endless[0]
    return design, centre, weights * np.where(running, _RUN_OUT * (stress >= lowest), 1)


def _normal_equations(block: Block, limit: float, lowest: float) -> tuple[Floats, Floats]:
    design, centre, weights = _regression(block, limit, lowest)
    return (design.T * weights) @ design, (design.T * weights) @ centre


def _dispersions(block: Block, limit: float, lowest: float, fitted: Floats) -> tuple[Floats, ...]:
    design, centre, weights = _regression(block, limit, lowest)
    own = block.layout.family.dispersion(centre - design @ fitted)
    return weights @ own, weights @ np.minimum(block.typical_times.variance, 1), weights.sum()


def first_curve(likelihood: Likelihood, x: Floats, lowest: float) -> Floats:
    """Return ``x`` with the curve that leaves the least scatter, and a shape to match."""
    layout, fits = likelihood.layout, []
    limits = FRACTIONS * lowest
    if layout.fixed[layout[LIMIT].place]:
        given = layout.params(layout.feasible(x))[layout[LIMIT].place]
        limits = np.array([min(given, limits[-1])])
    for limit in limits:
        gram, cross = likelihood.total(_normal_equations, limit, lowest)
        fitted = np.linalg.lstsq(gram, cross, rcond=None)[0]
        total, within_rows, weight = likelihood.total(_dispersions, limit, lowest, fitted)
        fits.append((float(max(total, within_rows) / weight), limit, fitted))
    dispersion, limit, fitted = min(fits, key=lambda each: each[0])

    shape, mean_residual = layout.family.start(max(dispersion, _LEAST_DISPERSION))
    x = layout.shape.with_value(x, np.log(shape))
    x[layout.scale.part] = fitted[:-1] - mean_residual * layout.scale.whitening.constant
    x[layout[SLOPE].place], x[layout[LIMIT].place] = fitted[-1], limit / layout[LIMIT].unit
    return x


@dataclass(frozen=True)
class FatigueLimit(Component, Search, Findings, Reports):
    """A stress below which no unit fails. It holds what it needs to know of the data."""

    column: str = field(default=STRESS, compare=False)
    #: The lowest stress at which a unit failed, and the middle and the spread of such stresses.
    lowest: float = field(default=1.0, compare=False)
    middle: float = field(default=1.0, compare=False)
    spread: float = field(default=1.0, compare=False)
    highest: float = field(default=1.0, compare=False)
    name, keyword = "fatigue limit", "fatigue_limit"
    sets_units_apart = has_covariate = True
    applies_to = ", at the same stress above the limit"
    meaning = "limit is the stress below which a unit never fails."

    @classmethod
    def requested(cls, keywords: Keywords) -> FatigueLimit | None:
        return None if keywords.fatigue_limit is None else cls()

    def adapted(self, seen: Seen) -> FatigueLimit:
        rows, (column,) = seen.rows, seen.names[STRESS]
        assert rows is not None
        findings.check(rows, column)
        failed = findings.stresses_of_failures(rows)
        summary = failed[0], failed.mean(), failed.std(), failed[-1]
        return FatigueLimit(column, *map(float, summary))

    def saved(self) -> Saved:
        return {
            key: getattr(self, key) for key in ("column", "lowest", "middle", "spread", "highest")
        }

    @classmethod
    def restored(cls, saved: Saved) -> FatigueLimit:
        stresses = (float(saved[key]) for key in ("lowest", "middle", "spread", "highest"))
        return cls(str(saved["column"]), *stresses)

    @property
    def unit(self) -> float:
        """A power of 2 near the stresses, so that the search does not depend on their units."""
        return float(2.0 ** round(math.log2(self.lowest)))

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(SLOPE, f"log({self.column} - limit)", "identity", before="shape"),
            Parameter(LIMIT, "limit", "identity", (0.0, math.inf), 0.0, self.unit),
        ]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        limit = self.unit * linear[LIMIT]
        return FixedLimit(model.base, linear[SLOPE], linear[STRESS], limit, self.unit)

    def check_fixed(self, layout: Layout, values: Floats) -> None:
        scatters = SD in layout and values[layout[SD].place] != 0
        if (limit := values[layout[LIMIT].place]) >= self.lowest and not scatters:
            raise ValueError(
                f"The constraints make limit {limit:g}, but a unit failed at {self.lowest:g}. Fix "
                "it below that stress, or let it scatter with random_limit=True."
            )

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        return first_curve(likelihood, x, self.lowest)

    def _along_ridge(self, layout: Layout, x: Floats, limits: Floats) -> list[Floats]:
        if layout.fixed[layout[LIMIT].place]:
            return []
        return list(self.reparametrization(layout).with_limits(x, limits))

    def restarts(self, layout: Layout, x: Floats) -> list[Floats]:
        return self._along_ridge(layout, x, FRACTIONS[[0, 3, -1]] * self.lowest / self.unit)

    def other_starts(
        self, likelihood: Likelihood, found: Solution, initial: Floats
    ) -> list[Floats]:
        starts = self._between_loads(likelihood, found.x[0])
        if is_clear(likelihood.layout, found, LIMIT):
            return starts
        return starts + self.restarts(likelihood.layout, initial)

    def _between_loads(self, likelihood: Likelihood, x: Floats) -> list[Floats]:
        """Return a start between each two stresses that units lived through, below any failure.

        The limit switches a spell's damage off as it passes, so each gap can hold a maximum.
        """
        if not isinstance(likelihood, HistoryLikelihood):
            return []
        stresses = np.unique(likelihood.rows.conditions.design(STRESS).toarray())
        ends = np.r_[0, stresses[stresses <= self.lowest]]
        middles = (ends[1:] + ends[:-1]) / 2
        some = np.unique(np.linspace(0, len(middles) - 1, _MOST_GAPS).round().astype(np.intp))
        limits = np.r_[FRACTIONS[[0, 3]] * ends[1], middles[some]]
        return (
            self._along_ridge(likelihood.layout, x, limits / self.unit) if len(middles) > 1 else []
        )

    def profile_starts(self, layout: Layout, x: Floats) -> list[Floats]:
        return self._along_ridge(layout, x, x[layout[LIMIT].place] * (1 - _PROFILE_DROPS))

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        scale_step = steps[layout.scale.place]
        steps[layout[SLOPE].place] = scale_step * self.unit / self.spread
        steps[layout[LIMIT].place] = _LIMIT_STEP

    def reparametrization(self, layout: Layout) -> StraightRidge:
        return StraightRidge.of(layout, self.middle, self.spread)

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        return findings.cause(sample, runaway)

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        return findings.notes(sample, x, self.column)

    def warnings(self, sample: Sample, params: Floats, scale_error: float) -> list[str]:
        return findings.warnings(sample, params, self.column)

    @property
    def noun(self) -> str:
        return "a fatigue limit"

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        fixed = large.fixed[[large[SLOPE].place, large[LIMIT].place]].any()
        return "the larger fixes its limit or its slope" if fixed else None

    def boundary(self, layout: Layout) -> Boundary:
        return Boundary("the limit")

    def leaves(self, rows: Observations) -> Floats:
        return np.log(rows.design(STRESS).toarray()[:, 0])

    def threshold(self, layout: Layout, column: Hashable, q: float) -> Threshold | None:
        if column != self.column:
            return None
        return Threshold(LimitQuantile(layout, float(special.ndtri(q))), self.unit)

    def takes_as_certain(self, fit: Fit, rows: Observations, which: str) -> Certainty | None:
        layout, stress = fit.layout, rows.design(STRESS).toarray()[:, 0]
        if layout.fixed[layout[LIMIT].place] or (SD in layout and fit.params[layout[SD].place]):
            return None
        if which in ("share", "prob-main"):
            doubtful = stress < self.lowest
            text = (
                f"Under a fixed limit the share is 0 or 1, and below {self.lowest:g}, the lowest "
                "stress of a failure, it could be either. Such rows have limits of NaN. Compare "
                "their stress with the limit's own interval, from profile_conf_int()."
            )
        else:
            limit = fit.params[layout[LIMIT].place]
            doubtful = stress <= limit
            text = (
                f"At or below the estimated limit, {limit:.6g}, no unit fails. But the limit is "
                "itself uncertain, so such rows have limits of NaN. Use solve_for, which bounds "
                "the stress for a life, or a quantile's conf_int(method='profile')."
            )
        doubtful &= stress > 0
        return Certainty(doubtful, text) if doubtful.any() else None


def is_clear(layout: Layout, found: Solution, role: str) -> bool:
    """Return whether an ascent has ended at a maximum with this parameter well above 0."""
    (x,), place = found.x, layout[role].place
    free = layout.free_axes(layout.on_bounds(x))
    if found.status[0] != MAXIMUM or not x[place]:
        return False
    variance = free[place] @ np.linalg.pinv(-free.T @ found.hessian[0] @ free) @ free[place]
    return bool(x[place] ** 2 > _CLEARLY_POSITIVE**2 * variance)


@dataclass(frozen=True)
class LimitQuantile:
    """The limit at one normal score, as a target to profile."""

    layout: Layout
    score: float

    def __call__(self, x: Floats, cells: Integers, /) -> Derivatives:
        limit = self.layout[LIMIT].place
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        if SD not in self.layout:
            gradient[:, limit] = 1
            return Derivatives(x[:, limit].copy(), gradient, hessian)
        sd = self.layout[SD].place
        factor = np.exp(self.score * x[:, sd])
        value = factor * x[:, limit]
        gradient[:, limit], gradient[:, sd] = factor, self.score * value
        hessian[:, limit, sd] = hessian[:, sd, limit] = self.score * factor
        hessian[:, sd, sd] = self.score**2 * value
        return Derivatives(value, gradient, hessian)
