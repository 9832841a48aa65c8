"""Two populations as a component of a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model, like
from ...fit.maximizer import Maximizer
from ...fit.reports import Cause, Reports, Runaway
from ...fit.search import Explores
from ...likelihood.component import Bounded, Component, Findings, Search, rounded_on_bound
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import Derivatives, Solution
from ...optimize.reparametrization import Reparametrization
from . import findings, ratio, search
from .model import Populations

# An ascent that has levelled off below this log of a count's alpha is on its way to 0. One that
# starts there is moved up to the second.
_VANISHING, _SLIGHT = -8.0, -4.0
# A profile leaves a share of 0 from this logit, as if that had this standard error.
_FAINT, _FAINT_ERROR = -25.0, 6.0


@dataclass(frozen=True)
class TwoPopulations(Component, Search, Explores, Bounded, Findings, Reports):
    """A share of the units is of a low population, with its own scale and shape."""

    name = "populations"
    keyword = "mixture_formula"
    noun = "two populations"
    label = ("Populations:", "2")
    applies_to = ", in the main population"
    meaning = (
        "logit_low is the log odds of the low population, and exp(log_low) is its ratio to the "
        "main one."
    )

    @classmethod
    def requested(cls, keywords: Keywords) -> TwoPopulations | None:
        return cls() if keywords.gives("mixture") else None

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("low", "low", "log"),
            Parameter("low_shape", "low", "log", copies="shape"),
            Parameter("mixture", "low", "logit"),
        ]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        shape = np.exp(linear["low_shape"]) if "low_shape" in linear else None
        return Populations(
            model, like(model, linear["scale"] + linear["low"], shape), linear["mixture"]
        )

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        layout = likelihood.layout
        x = layout["mixture"].with_value(search.as_one(layout, x), -1.0)
        return layout["low"].with_value(x, -float(layout.spread(x)))

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        steps[layout["low"].part] = steps[layout.scale.place]

    def reparametrization(self, layout: Layout) -> Reparametrization | None:
        return ratio.BoundedRatio(layout) if ratio.applies(layout) else None

    def explore(self, maximizer: Maximizer, start: Floats) -> Solution:
        return search.explore(maximizer, start)

    def standardize(self, maximizer: Maximizer, found: Solution, replicates: Integers) -> None:
        search.standardize(maximizer, found, replicates)

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        return search.is_one(layout, x)

    def held_on_bound(self, layout: Layout) -> list[str]:
        return [each.role for each in self.parameters() if each.role in layout]

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        own = slice(layout["low"].part.start, layout["mixture"].part.stop)
        there.hold(self.on_bound(layout, x), own, units)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        if (alone := self.on_bound(layout, found.x)).any():
            found.x[alone] = layout.feasible(search.as_one(layout, found.x[alone]))

    def _with_low_alpha(self, layout: Layout, x: Floats, log_alpha: float) -> Floats:
        """Move the points at which the low population's counts are all but Poisson."""
        if "low_shape" not in layout or not (own := layout["low_shape"]).zero:
            return x
        is_slight = (own.mean(x) < _VANISHING) & ~self.on_bound(layout, x)
        return np.where(is_slight[:, None], own.with_value(x, log_alpha), x)

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        return self._with_low_alpha(layout, x, math.log(layout.shape.zero or 1))

    def released(self, layout: Layout, x: Floats) -> Floats:
        return self._with_low_alpha(layout, x, _SLIGHT)

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        return layout["mixture"].with_value(x, _FAINT), _FAINT_ERROR

    def tidy_params(self, layout: Layout, x: Floats, params: Floats) -> None:
        for role in self.held_on_bound(layout):
            predictor = layout[role]
            own = params[..., predictor.part]
            if predictor.columns:
                rounded = rounded_on_bound(own)
                np.copyto(own, rounded, where=self.on_bound(layout, x)[..., None])
            else:
                own[own < 2 * predictor.zero] = 0

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        findings.check(layout, tally)

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        return None if search.can_be_one(large) else "the larger's low share cannot be 0"

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        return findings.notes(sample, x, self)

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        return findings.cause(sample, runaway)
