"""A share as a component of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Flags, Floats
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import LogTimes, Model
from ...fit.reports import Cause, Reports, Runaway
from ...likelihood.component import (
    Boundary,
    Bounded,
    Component,
    Findings,
    Saved,
    Search,
    rounded_on_bound,
)
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import Derivatives
from . import findings, starts
from .kinds import Share
from .starts import FAINT_LOGIT, NO_SHARE, SMALL_LOGIT

# Coordinates within this of NO_SHARE are on the bound. Rounding in the solver moves them far
# less, and no ascent ends there by itself.
_ON_BOUND = 1e-2
# The standard error that a faint logit is given, so that a profile reaches a visible share in a
# few steps. It sets only the path of the search, not the limit.
_FAINT_ERROR = 6.0
# The curvature below which a maximum with a share may be only local. It is twice the largest at
# which benchmarks/global_maximum.py finds a better one.
_SHALLOW = 60.0
# An ascent that has levelled off below this mean logit may be on its way to a share of 0.
_VANISHING = -10.0


@dataclass(frozen=True)
class ShareComponent(Component, Search, Bounded, Findings, Reports):
    """Extra zeros or a hurdle."""

    kind: Share
    name = "share"
    sets_units_apart = True

    @classmethod
    def requested(cls, keywords: Keywords) -> ShareComponent | None:
        # Where the family gives no zeros, a hurdle hides none.
        hurdle = keywords.hurdle and keywords.recording.has_zeros
        return cls(Share.HURDLE if hurdle else Share.ZERO) if keywords.gives("zero") else None

    def saved(self) -> Saved:
        return {"kind": self.kind.value}

    @classmethod
    def restored(cls, saved: Saved) -> ShareComponent:
        return cls(Share(saved["kind"]))

    @property
    def applies_to(self) -> str:
        return {
            Share.ZERO: ", apart from the extra zeros",
            Share.HURDLE: ", before the hurdle replaces its zeros",
            Share.CURE: ", among the units that can fail",
        }[self.kind]

    @property
    def meaning(self) -> str:
        event = {Share.ZERO: "an extra zero", Share.HURDLE: "a zero", Share.CURE: "never failing"}
        return f"logit_{self.kind.role} is the log odds of {event[self.kind]}."

    def parameters(self) -> list[Parameter]:
        return [Parameter(self.kind.role, self.kind.role, "logit", before="cure")]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        role = self.kind.role
        return self.kind.around(model, linear[role], basis.recording, list(linear).index(role))

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        findings.check(self.kind, tally)

    @property
    def keyword(self) -> str:
        return "hurdle" if self.kind is Share.HURDLE else f"{self.kind.role}_formula"

    @property
    def truncation(self) -> str | None:
        return "the hurdle" if self.kind is Share.HURDLE else None

    def set_apart(self, times: LogTimes) -> Flags:
        return self.kind.lies_in(times.from_zero, times.endless)

    def _with_logit(self, layout: Layout, x: Floats, logit: float) -> Floats:
        return layout[self.kind.role].with_value(x, logit)

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        return self._with_logit(likelihood.layout, x, starts.first_logit(likelihood, self.kind))

    def restarts(self, layout: Layout, x: Floats) -> list[Floats]:
        if self.kind is Share.HURDLE:  # nothing else gives its zeros
            return []
        logits = [*[NO_SHARE] * layout[self.kind.role].whitening.has_constant, SMALL_LOGIT]
        return [self._with_logit(layout, x, logit) for logit in logits]

    @property
    def shallow_below(self) -> float:
        return 0.0 if self.kind is Share.HURDLE else _SHALLOW

    def starts_if_shallow(self, likelihood: Likelihood, initial: Floats) -> list[Floats]:
        return starts.steep_shares(likelihood, self.kind, initial)

    def ways_off_bound(self, likelihood: Likelihood, x: Floats) -> list[Floats]:
        layout, found = likelihood.layout, self.starts_if_shallow(likelihood, x)
        faint = likelihood.at(self._with_logit(layout, x, FAINT_LOGIT))
        if layout[self.kind.role].mean(faint.gradient) > 0:
            found.append(self._with_logit(layout, x, SMALL_LOGIT))
        return found

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        # Nothing depends on a share of 0. Any curvature holds it still on that bound.
        there.hold(self.on_bound(layout, x), layout[self.kind.role].part, units)

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        if not layout[self.kind.role].whitening.has_constant:
            return super().on_bound(layout, x)
        distance = np.abs(x - self._with_logit(layout, x, NO_SHARE)).max(axis=-1)
        return np.asarray(distance < _ON_BOUND)

    def held_on_bound(self, layout: Layout) -> list[str]:
        return [self.kind.role]

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        share = layout[self.kind.role]
        vanishing = (share.mean(x) < _VANISHING) & share.whitening.has_constant
        return np.where(vanishing[:, None], self._with_logit(layout, x, NO_SHARE), x)

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        return self._with_logit(layout, x, FAINT_LOGIT), _FAINT_ERROR

    def tidy_params(self, layout: Layout, x: Floats, params: Floats) -> None:
        own = params[..., layout[self.kind.role].part]
        np.copyto(own, rounded_on_bound(own), where=self.on_bound(layout, x)[..., None])

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout, undetermined = sample.layout, runaway.undetermined
        blamed = undetermined[layout[self.kind.role].part].any()
        if not blamed or undetermined[layout.shape.part].any():
            return None
        return findings.cause(sample, self.kind, runaway)

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        return findings.notes(sample, self.kind, x, bool(self.on_bound(sample.layout, x)))

    @property
    def noun(self) -> str:
        return f"a share ({self.kind.value})"

    @property
    def label(self) -> tuple[str, str]:
        return "Share:", self.kind.value

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        share = large[self.kind.role]
        constrained = (
            large.constraints is not None and large.constraints.matrix[:, share.part].any()
        )
        # A hurdle can only match the smaller model's P(S = 0) if that is the same in every row.
        matches = self.kind is not Share.HURDLE or uniform
        if share.whitening.has_constant and not constrained and matches:
            return None
        return "the larger's share cannot be 0, or is a hurdle"

    def boundary(self, layout: Layout) -> Boundary | None:
        if self.kind is Share.HURDLE:
            return None
        doubt = (
            "Without a share, its slopes have no meaning, so the statistic follows no chi-square "
            "or mixture. Test a constant share first, and then its covariates against that."
        )
        role = self.kind.role
        return Boundary(f"the {role} share", doubt if len(layout[role].columns) > 1 else None)


class CureComponent(ShareComponent):
    """A share that never fails."""

    name = "cure"

    @classmethod
    def requested(cls, keywords: Keywords) -> ShareComponent | None:
        return cls(Share.CURE) if keywords.gives("cure") else None
