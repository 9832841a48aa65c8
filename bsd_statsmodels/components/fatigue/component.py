"""A fatigue limit as a component of a model, and the scatter of that limit as another."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Integers, quiet
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...fit.no_maximum import Cause, Runaway
from ...fit.record import Fit
from ...likelihood.component import Boundary, Certainty, Component, Threshold
from ...likelihood.kernel import FamilyKernel, Kernel
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import FLAT, MAXIMUM, Evaluation, Solution
from . import findings, starts
from .chart import RidgeChart
from .curve import LIMIT, SD, SLOPE, STRESS
from .kernel import LimitKernel, RandomLimitKernel

# The step in the limit that matters about as much as 1 in log shape, in the limit's unit.
_LIMIT_STEP = 0.2
# The same for limit_sd.
_SD_STEP = 0.03
# A profile can start from a limit that is lower than the estimate by these fractions.
_PROFILE_DROPS = np.r_[np.geomspace(0.002, 0.7, 14), 1]
# A limit this many standard errors above 0 is too well determined to have a rival.
_CLEARLY_POSITIVE = 5.0
# A limit_sd below this changes no digit of the likelihood, so it is 0.
_NO_SD = 1e-7
# The shape has run off once its scatter is under this fraction of what the limit gives at any
# stress. The likelihood is then level to 1e-4, and the integrals begin to lose their curvature.
_ALL_THE_LIMITS = 3e-3
# A climb meets a wall at this fraction, since past it their curvature is noise.
_WALL = 3e-4
# The first guess of limit_sd gives this fraction of the scatter at the middle stress.
_OF_SCATTER = 0.5
# Rivals start with these fractions of it.
_RIVAL_FRACTIONS = (0.1, 0.95)
# No search starts from a wider limit_sd, as it would where the first curve has no limit.
_WIDEST_START = 0.3


@dataclass(frozen=True)
class FatigueLimit(Component):
    """A stress below which no unit fails. It holds what it needs to know of the data."""

    column: str = field(default=STRESS, compare=False)
    #: The lowest stress at which a unit failed, and the middle and the spread of such stresses.
    lowest: float = field(default=1.0, compare=False)
    middle: float = field(default=1.0, compare=False)
    spread: float = field(default=1.0, compare=False)
    highest: float = field(default=1.0, compare=False)
    name = "fatigue limit"
    sets_units_apart = has_covariate = True

    @classmethod
    def requested(cls, keywords: Keywords) -> FatigueLimit | None:
        findings.refuse_pairs(keywords)
        return None if keywords.fatigue_limit is None else cls()

    def adapted(self, rows: Observations, names: Mapping[str, Sequence[str]]) -> FatigueLimit:
        (column,) = names[STRESS]
        findings.check(rows, column)
        failed = findings.stresses_of_failures(rows)
        summary = failed[0], failed.mean(), failed.std(), failed[-1]
        return FatigueLimit(column, *map(float, summary))

    def saved(self) -> dict[str, str | float]:
        return {
            key: getattr(self, key) for key in ("column", "lowest", "middle", "spread", "highest")
        }

    @classmethod
    def restored(cls, saved: Mapping[str, str | float]) -> FatigueLimit:
        stresses = (float(saved[key]) for key in ("lowest", "middle", "spread", "highest"))
        return cls(str(saved["column"]), *stresses)

    @property
    def unit(self) -> float:
        """A power of 2 near the stresses, so that the search does not depend on their units."""
        return float(2.0 ** round(math.log2(self.lowest)))

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(SLOPE, f"log({self.column} - limit)", "identity", after="scale"),
            Parameter(LIMIT, "limit", "identity", (0.0, math.inf), 0.0, self.unit),
        ]

    def wrap(self, kernel: Kernel) -> Kernel:
        assert isinstance(kernel, FamilyKernel)
        return LimitKernel(kernel, self.unit)

    def check_fixed(self, layout: Layout, values: Floats) -> None:
        scatters = SD in layout and values[layout[SD].place] != 0
        if (limit := values[layout[LIMIT].place]) >= self.lowest and not scatters:
            raise ValueError(
                f"The constraints make limit {limit:g}, but a unit failed at {self.lowest:g}. Fix "
                "it below that stress, or let it scatter with random_limit=True."
            )

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        return starts.first_curve(likelihood, x, self.lowest)

    def _along_ridge(self, layout: Layout, x: Floats, limits: Floats) -> list[Floats]:
        if layout.fixed[layout[LIMIT].place]:
            return []
        return list(self.chart(layout).with_limits(x, limits))

    def restarts(self, layout: Layout, x: Floats) -> list[Floats]:
        return self._along_ridge(layout, x, starts.FRACTIONS[[0, 3, -1]] * self.lowest / self.unit)

    def rivals(self, likelihood: Likelihood, found: Solution, initial: Floats) -> list[Floats]:
        if _is_clear(likelihood.layout, found, LIMIT):
            return []
        return self.restarts(likelihood.layout, initial)

    def profile_starts(self, layout: Layout, x: Floats) -> list[Floats]:
        return self._along_ridge(layout, x, x[layout[LIMIT].place] * (1 - _PROFILE_DROPS))

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        scale_step = steps[layout.scale.place]
        steps[layout[SLOPE].place] = scale_step * self.unit / self.spread
        steps[layout[LIMIT].place] = _LIMIT_STEP

    def chart(self, layout: Layout) -> RidgeChart:
        return RidgeChart.of(layout, self.middle, self.spread)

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
        if which == "share":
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


def _is_clear(layout: Layout, found: Solution, role: str) -> bool:
    """Return whether a climb has ended at a maximum with this parameter well above 0."""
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

    def __call__(self, x: Floats, cells: Integers, /) -> Evaluation:
        limit = self.layout[LIMIT].place
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        if SD not in self.layout:
            gradient[:, limit] = 1
            return Evaluation(x[:, limit].copy(), gradient, hessian)
        sd = self.layout[SD].place
        factor = np.exp(self.score * x[:, sd])
        value = factor * x[:, limit]
        gradient[:, limit], gradient[:, sd] = factor, self.score * value
        hessian[:, limit, sd] = hessian[:, sd, limit] = self.score * factor
        hessian[:, sd, sd] = self.score**2 * value
        return Evaluation(value, gradient, hessian)


@dataclass(frozen=True)
class RandomLimit(Component):
    """A log-normal scatter of the limit between units."""

    name = "random limit"
    has_covariate = True
    # The integrals jump by up to this as their panels change.
    noise = 1e-7

    @classmethod
    def requested(cls, keywords: Keywords) -> RandomLimit | None:
        return cls() if keywords.random_limit else None

    def parameters(self) -> list[Parameter]:
        return [Parameter(SD, "limit_sd", "identity", (0.0, math.inf), 0.0)]

    def wrap(self, kernel: Kernel) -> Kernel:
        assert isinstance(kernel, LimitKernel)
        return RandomLimitKernel(kernel.base, kernel.unit)

    def _leverage(self, layout: Layout, x: Floats, at_highest: bool) -> Floats:
        """Return the scatter in log life that a limit_sd of 1 gives, over the family's own."""
        (fixed,) = (each for each in layout.components if isinstance(each, FatigueLimit))
        limit, stress = x[..., layout[LIMIT].place], fixed.highest if at_highest else fixed.middle
        with quiet():
            spread = np.minimum(layout.family.spread(np.exp(layout.shape.mean(x))), 1)
            excess = np.maximum(stress - limit * fixed.unit, fixed.spread)
            return np.asarray(
                np.abs(x[..., layout[SLOPE].place]) * limit * fixed.unit / excess / spread
            )

    def _sharing_scatter(self, layout: Layout, x: Floats, fraction: float) -> Floats:
        """Return ``x`` with this fraction of the family's scatter moved to the limit."""
        with quiet():
            sd = np.fmin(fraction / self._leverage(layout, x, False), _WIDEST_START)
        narrower = layout.family.widens * 0.5 * np.log1p(-(fraction**2))
        x = layout[SD].with_value(x, float(sd))
        x[layout.shape.part] += narrower * layout.shape.whitening.constant
        return x

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        return self._sharing_scatter(likelihood.layout, x, _OF_SCATTER)

    def rivals(self, likelihood: Likelihood, found: Solution, initial: Floats) -> list[Floats]:
        layout = likelihood.layout
        (fixed,) = (each for each in layout.components if isinstance(each, FatigueLimit))
        if _is_clear(layout, found, SD):
            return []
        curves = [initial]
        if not _is_clear(layout, found, LIMIT):
            curves += fixed.restarts(layout, initial)[1:]
        return [self._sharing_scatter(layout, x, f) for x in curves for f in _RIVAL_FRACTIONS]

    def is_hopeless(self, layout: Layout, x: Floats) -> Flags:
        """Return whether all the scatter has gone to the limit."""
        return self._is_past(layout, x, _ALL_THE_LIMITS)

    def _is_past(self, layout: Layout, x: Floats, fraction: float) -> Flags:
        """Return whether a free shape's scatter is under this fraction of the limit's."""
        ratio = x[..., layout[SD].place] * self._leverage(layout, x, True)
        return np.asarray(ratio * fraction > 1) & ~layout.fixed[layout.shape.part].any()

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        steps[layout[SD].place] = _SD_STEP

    def adjust_evaluation(self, layout: Layout, x: Floats, there: Evaluation, units: float) -> None:
        sd = layout[SD].place
        # The likelihood is level at an sd of 0, so only its curvature can say to leave that bound.
        level = (x[:, sd] < _NO_SD) & (np.abs(there.gradient[:, sd]) < units * _NO_SD)
        there.gradient[level, sd] = np.sign(there.hessian[level, sd, sd]) * _NO_SD
        _hold(there, x[:, layout[LIMIT].place] == 0, layout[SD].part, units / _SD_STEP**2)
        narrowing = layout.family.widens * layout.shape.mean(there.gradient) < 0
        _hold(there, self.is_hopeless(layout, x) & narrowing, layout.shape.part, units)
        there.value[self._is_past(layout, x, _WALL)] = -np.inf

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        sd = layout[SD].place
        if not layout.fixed[sd]:
            found.x[(found.x[:, sd] < _NO_SD) | (found.x[:, layout[LIMIT].place] == 0), sd] = 0
        found.status[(found.status == MAXIMUM) & self.is_hopeless(layout, found.x)] = FLAT

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout = sample.layout
        if not self.is_hopeless(layout, runaway.end):
            return None
        name, end = layout.shape.name, "0" if layout.family.widens > 0 else "infinity"
        return Cause(
            f"{name} runs to {end}, because the limit's scatter alone explains that of the lives. "
            f"Use a fixed limit, fix {name} with fit_constrained, or test at higher stresses, "
            "where the limit matters less.",
            spoils_all=True,
        )

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        layout = sample.layout
        if x[layout[SD].place] or layout.fixed[layout[SD].place] or not x[layout[LIMIT].place]:
            return []
        return [
            "The data show no scatter in the limit: limit_sd is estimated as 0, on its bound, so "
            "this is the fit with a fixed limit, with that fit's errors."
        ]

    @property
    def noun(self) -> str:
        return "a random limit"

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        return "the larger fixes limit_sd" if large.fixed[large[SD].place] else None

    def boundary(self, layout: Layout) -> Boundary:
        return Boundary("limit_sd", rests_on="the limit")


def _hold(there: Evaluation, climbs: Flags, part: slice, curvature: float) -> None:
    """Make some coordinates of some climbs look settled, in place."""
    if climbs.any():
        there.gradient[climbs, part], there.hessian[climbs, part] = 0, 0
        there.hessian[climbs, :, part] = 0
        there.hessian[climbs, part, part] = -curvature * np.eye(part.stop - part.start)
