"""The scatter of a fatigue limit between units, as a component of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Flags, Floats, Numbers, quiet
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...fit.reports import Cause, Reports, Runaway
from ...likelihood.component import Boundary, Bounded, Component, Findings, Search
from ...likelihood.layout import Layout
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import FLAT, MAXIMUM, Derivatives, Solution
from . import no_scatter
from .component import FatigueLimit, is_clear
from .curve import FARTHEST_SCORE, LIMIT, SD, SLOPE
from .model import FixedLimit, RandomLimits
from .no_scatter import NO_SPREAD

# The step in limit_sd that matters about as much as 1 in log shape.
_SD_STEP = 0.03
# A limit_sd below this changes no digit of the likelihood, so it is 0.
_NO_SD = 1e-7
# The shape has run off once its scatter is under this fraction of what the limit gives at any
# stress. The likelihood is then level to 1e-4, and the integrals begin to lose their curvature.
_ALL_THE_LIMITS = 3e-3
# The size of the penalty past it, which then costs about 1e-5, and the step that gives its slope.
_PUSH, _NUDGE = 3e-4, 1e-7
# Coordinates within this of no scatter are on that bound. This far short of running off, in logs,
# an ascent is beside it.
_ON_BOUND, _BESIDE_BOUND = 1e-3, 1.5
# Limits that scatter by less than this, about a tested stress, are collapsing onto it.
_CLOSED_IN = 1e-5
# The first guess of limit_sd gives this fraction of the scatter at the middle stress.
_OF_SCATTER = 0.5
# Other starts have these fractions of it.
_OTHER_FRACTIONS = (0.1, 0.95)
# No search starts from a wider limit_sd, as it would where the first curve has no limit.
_WIDEST_START = 0.3


@dataclass(frozen=True)
class RandomLimit(Component, Search, Bounded, Findings, Reports):
    """A log-normal scatter of the limit between units."""

    name, keyword = "random limit", "random_limit"
    has_covariate = True
    meaning = "Each unit has its own limit, and limit_sd is the standard deviation of its log."
    # The integrals jump by up to this as their panels change.
    noise = 1e-7

    @classmethod
    def requested(cls, keywords: Keywords) -> RandomLimit | None:
        return cls() if keywords.random_limit else None

    def parameters(self) -> list[Parameter]:
        return [Parameter(SD, "limit_sd", "identity", (0.0, math.inf), 0.0, is_scatter=True)]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        assert isinstance(model, FixedLimit)
        curve = model.inner, model.slope, model.stress, model.limit, model.unit
        return RandomLimits(*curve, linear[SD])

    def _leverage(self, layout: Layout, x: Floats, at_highest: bool) -> Floats:
        """Return the scatter in log life that a limit_sd of 1 gives, over the family's own."""
        fixed = _median(layout)
        limit, stress = x[..., layout[LIMIT].place], fixed.highest if at_highest else fixed.middle
        with quiet():
            spread = np.minimum(layout.spread(x), 1)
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

    def other_starts(
        self, likelihood: Likelihood, found: Solution, initial: Floats
    ) -> list[Floats]:
        layout = likelihood.layout
        fixed = _median(layout)
        if is_clear(layout, found, SD):
            return []
        curves = [initial]
        if not is_clear(layout, found, LIMIT):
            curves += fixed.restarts(layout, initial)[1:]
        return [self._sharing_scatter(layout, x, f) for x in curves for f in _OTHER_FRACTIONS]

    def is_degenerate(self, layout: Layout, x: Floats) -> Flags:
        """Return whether all the scatter has gone to the limit."""
        return np.asarray(self._overshoot(layout, x) > 0)

    def _runs_off(self, layout: Layout, x: Floats) -> Flags:
        return self.is_degenerate(layout, x) & ~self.on_bound(layout, x)

    def _with_spread(self, layout: Layout, x: Floats, spread: Numbers) -> Floats:
        """Return ``x`` with the family's scatter changed to this, about the same median."""
        family, shape, x = layout.family, layout.shape, x.copy()
        log_shape = no_scatter.log_shape_at(family, spread) + 0 * shape.mean(x)
        with quiet():
            shift = no_scatter.centre(family, shape.mean(x)) - no_scatter.centre(family, log_shape)
        x[..., layout.scale.part] += shift[..., None] * layout.scale.whitening.constant
        x[..., shape.part] = log_shape[..., None] * shape.whitening.constant
        return x

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        """Return whether the limit's scatter is all there is."""
        bound = layout.shape.with_value(x, float(no_scatter.log_shape_at(layout.family, NO_SPREAD)))
        on_it = np.abs(x - bound).max(axis=-1) < _ON_BOUND
        return np.asarray(on_it & ~layout.fixed[layout.shape.part].any())

    def held_on_bound(self, layout: Layout) -> list[str]:
        return [role for role in ("shape", "second") if role in layout]

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        near = (self._overshoot(layout, x) > -_BESIDE_BOUND) & ~self.on_bound(layout, x)
        if not (which := near & layout.shape.whitening.has_constant).any():
            return x
        return np.where(which[:, None], self._with_spread(layout, x, NO_SPREAD), x)

    def released(self, layout: Layout, x: Floats) -> Floats:
        if not (which := self.on_bound(layout, x)).any():
            return x
        spread = NO_SPREAD * np.exp(np.where(which, self._overshoot(layout, x), 0) + _BESIDE_BOUND)
        return np.where(which[..., None], self._with_spread(layout, x, spread), x)

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        return self.released(layout, x), 0.0

    def _overshoot(self, layout: Layout, x: Floats) -> Floats:
        """Return how far a free shape has run past where its scatter stops counting, in logs."""
        free = not layout.fixed[layout.shape.part].any()
        with quiet():
            ratio = x[..., layout[SD].place] * self._leverage(layout, x, True)
            return np.asarray(np.log(ratio * _ALL_THE_LIMITS * free))

    def _push_back(self, layout: Layout, x: Floats, there: Derivatives) -> None:
        """Penalize that overshoot gently, so an ascent can follow the ridge without sinking."""
        if not (past := np.flatnonzero(self._runs_off(layout, x))).size:
            return
        overshoot, moves = self._overshoot(layout, x[past]), _NUDGE * np.eye(layout.size)
        ahead, behind = (self._overshoot(layout, x[past, None] + s * moves) for s in (1, -1))
        slopes, growth = np.nan_to_num((ahead - behind) / (2 * _NUDGE)), np.expm1(2 * overshoot)
        outer = slopes[:, :, None] * slopes[:, None]
        there.value[past] -= _PUSH * (growth - 2 * overshoot)
        there.gradient[past] -= 2 * _PUSH * growth[:, None] * slopes
        there.hessian[past] -= 4 * _PUSH * (growth + 1)[:, None, None] * outer

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        steps[layout[SD].place] = _SD_STEP

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        sd = layout[SD].place
        # The likelihood is level at an sd of 0, so only its curvature can say to leave that bound.
        level = (x[:, sd] < _NO_SD) & (np.abs(there.gradient[:, sd]) < units * _NO_SD)
        there.gradient[level, sd] = np.sign(there.hessian[level, sd, sd]) * _NO_SD
        there.hold(x[:, layout[LIMIT].place] == 0, layout[SD].part, units / _SD_STEP**2)
        for role in self.held_on_bound(layout):
            there.hold(self.on_bound(layout, x), layout[role].part, units)
        self._push_back(layout, x, there)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        sd = layout[SD].place
        if not layout.fixed[sd]:
            vanished = (found.x[:, sd] < _NO_SD) & ~self._splits_a_stress(layout, found.x)
            found.x[vanished | (found.x[:, layout[LIMIT].place] == 0), sd] = 0
        unfinished = self._runs_off(layout, found.x) | self._splits_a_stress(layout, found.x)
        found.status[(found.status == MAXIMUM) & unfinished] = FLAT

    def _splits_a_stress(self, layout: Layout, x: Floats) -> Flags:
        """Return whether the limits are closing in on the lowest stress at which a unit failed."""
        limit, sd, fixed = x[..., layout[LIMIT].place], x[..., layout[SD].place], _median(layout)
        reaches = limit * fixed.unit * (1 + FARTHEST_SCORE * sd) >= fixed.lowest
        return np.asarray(reaches & (sd > 0) & (sd < _CLOSED_IN) & ~layout.fixed[layout[SD].place])

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout = sample.layout
        if self._splits_a_stress(layout, runaway.end):
            return Cause(
                f"limit runs to {_median(layout).lowest:g} and limit_sd to 0, because units both "
                "failed and ran out at that stress, and those that failed were not long-lived. "
                "Test at stresses near it, or use a fixed limit or a cure share.",
                spoils_all=True,
            )
        if not self._runs_off(layout, runaway.end):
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
        if self.on_bound(layout, x):
            name, end = layout.shape.name, "0" if layout.family.widens > 0 else "infinity"
            return [
                f"The limit's scatter explains all that of the lives: {name} is on its bound, and "
                f"its value in params stands for {end}. The other errors take it as fixed, so for "
                "a bound use the profile, with n_sim."
            ]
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


def _median(layout: Layout) -> FatigueLimit:
    """Return the component of the limit's median."""
    return next(each for each in layout.components if isinstance(each, FatigueLimit))
