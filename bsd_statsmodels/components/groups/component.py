"""Groups as a component of a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from ..._utils.arrays import Flags, Floats, Integers, quiet
from ..._utils.randomness import Seed
from ...data.grouping import outer_codes
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...fit.record import DrawnEffects, Fit
from ...fit.reports import Cause, Reports, Runaway
from ...likelihood.component import Boundary, Bounded, Component, Findings, Saved, Search, Seen
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import FLAT, MAXIMUM, Derivatives, Solution
from . import findings
from .effects import NewGroups
from .fitted_groups import InGroups, given_a_draw, over_all_draws
from .likelihood import WIDEST_RATIO, GroupLikelihood
from .model import OUTER, ROLE, SLOPE, Marginal, Nesting, outer_of, places_of_sds, sd_over_spread
from .nested import NestedLikelihood
from .slopes import SlopeLikelihood

# A first guess of group_sd is at least this, since the likelihood is level at 0.
_LEAST_SD = 1e-3
# An estimate this many standard errors from 0 is too well determined to have a maximum there.
_CLEARLY_POSITIVE = 4.0
# A group_sd under this fraction of its step changes no digit of the likelihood, so it is 0.
NO_SD = 1e-5
# One below this fraction of the rows' spread is near 0. No ridge has this much curvature.
_SLIGHT, _CURVED = 0.2, 0.05
# A group_sd above this fraction of the rows' own spread smooths a corner of their density.
_SMOOTHING = 0.02
# The rows' scatter has collapsed if group_sd and one step of the response are both this many times
# as large. Each row's chance then has two cliffs, which take a thousand nodes.
_COLLAPSED = 30.0


@dataclass(frozen=True)
class GroupComponent(Component, Search, Bounded, Findings, Reports, DrawnEffects):
    """A random intercept. The likelihood is even in its sd, so the search needs no bound."""

    #: What ``params`` call its standard deviation.
    title: str = field(default="group_sd", compare=False)

    name: ClassVar[str] = ROLE
    keyword = "groups"
    # The integrals jump by up to this as their nodes change.
    noise = 3e-7
    # An integral over a normal effect does (Prekopa, 1973).
    keeps_log_concavity = True
    applies_to = ", within a group"
    meaning = "A group's sd is the standard deviation of its effect, on the scale of the coefs."

    @classmethod
    def requested(cls, keywords: Keywords) -> GroupComponent | None:
        return None if keywords.groups is None else cls()

    def adapted(self, seen: Seen) -> Component | None:
        is_nested = isinstance(seen.group_labels, pd.MultiIndex)
        return GroupComponent(_titles(seen).inner) if is_nested else self

    def saved(self) -> Saved:
        return {"title": self.title}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> GroupComponent:
        return cls(**saved)

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(self.name, self.title, "identity", least=0.0, before=ROLE, is_scatter=True)
        ]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        return Marginal(model, NewGroups(), linear[ROLE])

    def likelihood(self, rows: Observations, layout: Layout, tally: Tally) -> GroupLikelihood:
        if SLOPE in layout:
            return SlopeLikelihood(rows, layout, tally)
        return (NestedLikelihood if OUTER in layout else GroupLikelihood)(rows, layout, tally)

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        assert rows is not None
        findings.check(rows, layout, tally.inner_groups or tally.groups)

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        layout, x = likelihood.layout, x.copy()
        x[layout[self.name].place] = max(
            scatter.between / math.sqrt(len(places_of_sds(layout))), _LEAST_SD
        )
        x[layout[self.name].place] /= max(4 * float(sd_over_spread(layout, x)) / WIDEST_RATIO, 1)
        return x

    def other_starts(
        self, likelihood: Likelihood, found: Solution, initial: Floats
    ) -> list[Floats]:
        """Return starts at no effects and at large ones, if a maximum is near enough to either."""
        if self.is_degenerate(likelihood.layout, found.x[0]):
            return []
        sd = likelihood.layout[self.name]
        estimate, information = found.x[0, sd.place], -found.hessian[0, sd.place, sd.place]
        if found.status[0] == MAXIMUM and estimate**2 * information > _CLEARLY_POSITIVE**2:
            return []
        return [sd.with_value(initial, value) for value in (0, 3 * initial[sd.place])]

    def is_degenerate(self, layout: Layout, x: Floats) -> Flags:
        """Return whether it has followed a ridge to the wall, where every step is costly."""
        return (sd_over_spread(layout, x) > WIDEST_RATIO / 2) | _has_collapsed(layout, x)

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        # Nothing is left to gain there, so a level surface ends the ascent.
        there.hold(_has_collapsed(layout, x), slice(0, layout.size), 0.0)

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        sd, within = layout[self.name].place, steps[layout.scale.place]
        steps[layout.scale.part] = steps[sd] = math.hypot(within, min(abs(x[sd]), 1))

    def smooths_corners(self, layout: Layout, x: Floats) -> Flags:
        # Nested integrals take the rows' curvatures as they are.
        return (sd_over_spread(layout, x) > _SMOOTHING) & (OUTER not in layout)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        """Mirror the ends with a negative sd, and put a negligible one at 0."""
        if SLOPE in layout:  # which settles all three of its coordinates together
            return
        own = layout[self.name].part
        sd = np.abs(found.x[:, own])
        mirror(found, own, np.where(found.x[:, own] < 0, -1.0, 1.0))
        found.x[:, own] = np.where(sd < NO_SD * steps[own], 0, sd)
        accept_stalled(layout, found, steps, self.name)

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        place = layout[self.name].place
        return np.asarray((x[..., place] == 0) & ~layout.fixed[place])

    def held_on_bound(self, layout: Layout) -> list[str]:
        return [self.name]

    def tidy_params(self, layout: Layout, x: Floats, params: Floats) -> None:
        own = params[..., layout[self.name].part]
        np.abs(own, out=own)

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout, undetermined = sample.layout, runaway.undetermined
        if SLOPE in layout and undetermined[layout.first_shared :].any():
            return None
        narrows = layout.family.widens * layout.shape.mean(runaway.travel) < 0
        if undetermined[layout[self.name].place] or (
            narrows and undetermined[layout.shape.part].any()
        ):
            return Cause(findings.NO_MAXIMUM)
        return None

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        return (
            [findings.on_bound(self.title, OUTER in sample.layout)]
            if self.on_bound(sample.layout, x) and SLOPE not in sample.layout
            else []
        )

    def warnings(self, sample: Sample, params: Floats, scale_error: float) -> list[str]:
        return findings.warnings(sample, params, scale_error)

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        return f"the larger fixes {self.title}" if large.fixed[large[self.name].place] else None

    def boundary(self, layout: Layout) -> Boundary:
        return Boundary(self.title)

    def posteriors(self, sample: Sample, params: Floats, rows: Observations) -> InGroups | None:
        return InGroups.of(sample, params, rows)

    def without(self, sample: Sample) -> Sample:
        if OUTER not in sample.layout:
            rows, tally = replace(sample.rows, groups=None), replace(sample.tally, groups=0)
            return replace(sample, stored=rows, tally=tally)
        return _with_one_level(sample, outer_of(sample.layout)[sample.rows.groups])

    def given_a_draw(self, fit: Fit, rng: Seed) -> Fit:
        return given_a_draw(fit, rng)

    def over_all_draws(self, fit: Fit) -> Fit:
        return over_all_draws(fit)


def mirror(found: Solution, part: slice, signs: Floats) -> None:
    """Give some ends the derivatives of their mirror images, in place."""
    found.gradient[:, part] *= signs
    found.hessian[:, part] *= signs[:, :, None]
    found.hessian[:, :, part] *= signs[:, None]


def accept_stalled(layout: Layout, found: Solution, steps: Floats, role: str) -> None:
    """Near an sd of 0 a coarse ascent stalls in its noise, though it is as high as it can be."""
    is_slight = sd_over_spread(layout, found.x, role) < _SLIGHT
    if (near := np.flatnonzero(is_slight & (found.status == FLAT) & layout.family.coarse)).size:
        axes = steps[:, None] * layout.free_axes(np.arange(layout.size) == layout[role].place)
        others = np.linalg.eigvalsh(-axes.T @ np.nan_to_num(found.hessian[near]) @ axes)
        found.status[near[np.all(others > _CURVED, axis=1)]] = MAXIMUM


def _has_collapsed(layout: Layout, x: Floats) -> Flags:
    """Return whether a group's rows scatter by far less than the groups do, and than one step."""
    with quiet():
        scatter = layout.spread(x) * np.exp(layout.scale.mean(x))
    within_a_step = _COLLAPSED * scatter < layout.recording.resolution
    return np.asarray(within_a_step & (sd_over_spread(layout, x) > _COLLAPSED))


class _Titles(NamedTuple):
    """What ``params`` call the standard deviations of nested groups."""

    outer: str
    inner: str


def _titles(seen: Seen) -> _Titles:
    return _Titles(*(f"group_sd:{name}" for name in cast(pd.Index, seen.group_labels).names))


def _with_one_level(sample: Sample, codes: Integers) -> Sample:
    count = int(np.count_nonzero(np.bincount(codes, sample.rows.counts)))
    tally = replace(sample.tally, groups=count, inner_groups=0)
    return replace(sample, stored=replace(sample.rows, groups=codes), tally=tally)


@dataclass(frozen=True)
class OuterGroups(GroupComponent, Nesting):
    """An intercept for the groups that hold the others, whose component integrates over both."""

    parents: Integers = field(default_factory=lambda: np.empty(0, np.intp), compare=False)

    name: ClassVar[str] = OUTER

    def adapted(self, seen: Seen) -> Component | None:
        if not isinstance(labels := seen.group_labels, pd.MultiIndex):
            return None
        return OuterGroups(_titles(seen).outer, outer_codes(labels))

    def saved(self) -> Saved:
        return {"title": self.title, "parents": self.parents}

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        assert isinstance(model, Marginal)
        return replace(model, group=np.hypot(linear[OUTER], model.group), within=model.group)

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        assert rows is not None
        findings.check_nesting(tally)
        findings.check(replace(rows, groups=self.parents[rows.groups]), layout, tally.groups)

    def warnings(self, sample: Sample, params: Floats, scale_error: float) -> list[str]:
        return []

    def without(self, sample: Sample) -> Sample:
        return _with_one_level(sample, cast(Integers, sample.rows.groups))
