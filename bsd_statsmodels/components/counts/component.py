"""Counts in place of a family's lives, and their overdispersion, as components of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._utils.alerts import RefusedPairError, check_choice
from ..._utils.arrays import Flags, Floats, Numbers, quiet
from ...data.keywords import Keywords
from ...data.pairs import COUNT_MODEL, in_words
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...families.base import Restart
from ...families.lognormal import LogNormal
from ...fit.no_maximum import levels_within, listed, moving_rows
from ...fit.reports import Cause, Reports, Runaway
from ...fit.start import matched_to_total
from ...likelihood.component import (
    Boundary,
    Bounded,
    Component,
    Findings,
    Saved,
    Search,
    Seen,
    rounded_on_bound,
)
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import FLAT, MAXIMUM, Derivatives, Solution
from .chances import NO_DISPERSION
from .model import Counts

_POWERS = {"nb2": 2, "nb1": 1}
# The log alpha that stands for an alpha of 0, and how near to it a point on that bound lies.
_NONE, _ON_BOUND = float(np.log(NO_DISPERSION)), 1e-2
# These fractions are added to Poisson's variance: by a first guess at least, and at most where an
# ascent that has levelled off is on its way to none.
_SLIGHT, _VANISHING = 0.05, 0.1
# A likelihood is straight in alpha if its slope changes by less than this fraction on the way to 0.
_STRAIGHT = 0.2
# A profile leaves the bound from this fraction, as if its log had this standard error.
_FAINT, _FAINT_ERROR = 1e-6, 4.0


class CountFamily(LogNormal):
    """The names of a count model. Its distribution only guides searches and limits."""

    is_count = True
    shape_names = ()  # the negative binomial's alpha is a component's
    scale_name, meaning = "mean", ""
    special_case_of = ("negativebinomial", 0.0)

    def __init__(self, name: str, title: str) -> None:
        self.name, self.title = name, title

    def restarts(self, shape: float) -> list[Restart]:
        return []


@dataclass(frozen=True)
class PoissonCounts(Component, Search, Findings):
    """The response is a count, and the first predictor is the log of its mean."""

    #: The mean offset, which with the coefficients gives the size of a typical count.
    offset: float = field(default=0.0, compare=False)

    name = "counts"
    keyword = COUNT_MODEL
    acts_on = "mean"
    keeps_log_concavity = True

    @classmethod
    def requested(cls, keywords: Keywords) -> PoissonCounts:
        if keywords.states_scale:
            raise RefusedPairError(
                f"{in_words(COUNT_MODEL)} is not available with parametrization='scale', since a "
                "count has a mean and no scale. Leave it out."
            )
        return cls()

    def adapted(self, seen: Seen) -> Component:
        return PoissonCounts(seen.tally.total_offset / seen.tally.units)

    def saved(self) -> Saved:
        return {"offset": self.offset}

    @classmethod
    def restored(cls, saved: Saved) -> PoissonCounts:
        return cls(float(saved["offset"]))

    def parameters(self) -> list[Parameter]:
        return []

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        return Counts(linear["scale"])

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        if "shape" in layout.covariates and "shape" not in layout:
            raise RefusedPairError(
                "Poisson is not available with shape_formula= or exog_shape=, since its variance "
                "is its mean. Use NegativeBinomial."
            )

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        return x if "shape" in likelihood.layout else matched_to_total(likelihood, x)[0]

    def log_spread(self, layout: Layout, x: Floats, so_far: Numbers) -> Numbers:
        with quiet():
            return np.minimum(np.exp(-0.5 * _typical(layout, x)), 1)


def _typical(layout: Layout, x: Floats) -> Floats:
    """Return the rows' mean log mean."""
    return layout.scale.mean(x) + layout.having(PoissonCounts)[0].offset


@dataclass(frozen=True)
class Overdispersion(Component, Search, Bounded, Findings, Reports):
    """The negative binomial's alpha. At 0, which is a bound, the counts are Poisson."""

    method: str

    name = "overdispersion"
    keyword = COUNT_MODEL
    keeps_log_concavity = True

    @classmethod
    def requested(cls, keywords: Keywords) -> Overdispersion:
        check_choice("loglike_method", keywords.loglike_method, tuple(_POWERS))
        return cls(keywords.loglike_method)

    def saved(self) -> Saved:
        return {"method": self.method}

    @classmethod
    def restored(cls, saved: Saved) -> Overdispersion:
        return cls(str(saved["method"]))

    def parameters(self) -> list[Parameter]:
        return [Parameter("shape", "alpha", "log", zero=NO_DISPERSION, is_scatter=True)]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        return Counts(linear["scale"], np.exp(linear["shape"]), _POWERS[self.method])

    @property
    def meaning(self) -> str:
        extra = "alpha * mean" + "^2" * (self.method == "nb2")
        return f"alpha is the overdispersion: the variance is mean + {extra}."

    @property
    def noun(self) -> str:
        return f"the variance of {self.method}"

    @property
    def label(self) -> tuple[str, str]:
        return "Variance:", self.method

    def _log_alpha(self, layout: Layout, x: Floats, fraction: float) -> Floats:
        """Return the log alpha that adds a fraction to the variance of a typical count."""
        log_count = np.logaddexp(_typical(layout, x), 0)
        return np.asarray(np.log(fraction) - (_POWERS[self.method] - 1) * log_count)

    def _adding(self, layout: Layout, x: Floats, fraction: float) -> Floats:
        x, shape = x.copy(), layout.shape
        x[..., shape.part] = (
            self._log_alpha(layout, x, fraction)[..., None] * shape.whitening.constant
        )
        return x

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        x, (means, squares, residuals) = matched_to_total(likelihood, x)
        alpha = max(residuals - means, _SLIGHT * means) / (
            squares if self.method == "nb2" else means
        )
        return likelihood.layout.shape.with_value(x, np.log(alpha))

    def restarts(self, layout: Layout, x: Floats) -> list[Floats]:
        return [layout.shape.with_value(x, float(layout.shape.mean(x)) + move) for move in (-2, 1)]

    def log_spread(self, layout: Layout, x: Floats, so_far: Numbers) -> Numbers:
        with quiet():
            added = np.exp(layout.shape.mean(x) - self._log_alpha(layout, x, 1))
            return np.asarray(np.minimum(so_far * np.sqrt(1 + added), 1))

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        if layout.shape.mean(x).min() > np.log(_VANISHING):
            return
        part, on_bound = layout.shape.part, self.on_bound(layout, x)
        there.hold(on_bound, part, units)
        # Where the likelihood falls in a straight line from an alpha of 0, each Newton step would
        # only divide alpha by e. So alpha is held, and the bound is tried after the ascent.
        if layout.shape.part.stop == layout.shape.place + 1 and layout.constraints is None:
            slope, bend = there.gradient[:, part.start], there.hessian[:, part.start, part.start]
            straight = (np.abs(bend - slope) < -_STRAIGHT * slope) & ~on_bound
            there.hold(straight & self._is_vanishing(layout, x), part, units)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        # What is held has no curvature in common with the coefficients.
        held = ~found.hessian[:, layout.shape.place, layout.scale.part].any(axis=1)
        if layout.constraints is None and held.any():
            held &= self._is_vanishing(layout, found.x) & ~self.on_bound(layout, found.x)
            found.status[held & (found.status == MAXIMUM)] = FLAT

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        distance = np.abs(x - layout.shape.with_value(x, _NONE)).max(axis=-1)
        free = layout.shape.whitening.has_constant and not layout.fixed[layout.shape.part].any()
        return np.asarray((distance < _ON_BOUND) & free)

    def held_on_bound(self, layout: Layout) -> list[str]:
        return ["shape"]

    def _is_vanishing(self, layout: Layout, x: Floats) -> Flags:
        small = layout.shape.mean(x) < self._log_alpha(layout, x, _VANISHING)
        return np.asarray(small & layout.shape.whitening.has_constant)

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        return np.where(
            self._is_vanishing(layout, x)[:, None], layout.shape.with_value(x, _NONE), x
        )

    def released(self, layout: Layout, x: Floats) -> Floats:
        return np.where(self.on_bound(layout, x)[:, None], self._adding(layout, x, _SLIGHT), x)

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        return self._adding(layout, x, _FAINT), _FAINT_ERROR

    def ways_off_bound(self, likelihood: Likelihood, x: Floats) -> list[Floats]:
        layout = likelihood.layout
        rises = layout.shape.mean(likelihood.at(self._adding(layout, x, _FAINT)).gradient) > 0
        return [self._adding(layout, x, _SLIGHT)] * bool(rises)

    def tidy_params(self, layout: Layout, x: Floats, params: Floats) -> None:
        own = params[..., layout.shape.part]
        np.copyto(own, rounded_on_bound(own), where=self.on_bound(layout, x)[..., None])

    def boundary(self, layout: Layout) -> Boundary:
        doubt = (
            "At an alpha of 0 its slopes have no meaning, so the statistic follows no chi-square "
            "or mixture. Test a constant alpha first, and then its covariates against that."
        )
        return Boundary("alpha", doubt if len(layout.shape.columns) > 1 else None)

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        constraints, shape = large.constraints, large.shape
        held = constraints is not None and constraints.matrix[:, shape.part].any()
        return (
            "the larger's alpha cannot be 0" if held or not shape.whitening.has_constant else None
        )

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        if not self.on_bound(sample.layout, x):
            return []
        stand_in = f" In params, a log of {_NONE:.0f} stands for minus infinity."
        return [
            "alpha is estimated as 0, on its bound: the counts scatter no more than Poisson's. "
            "This is the Poisson fit, with that fit's errors."
            + stand_in
            * bool(sample.layout.shape.columns)
        ]

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout, shape, rows = sample.layout, sample.layout.shape, sample.stored
        if not runaway.undetermined[shape.part].any():
            return None
        if len(shape.columns) > 1 and not runaway.undetermined[layout.scale.part].any():
            where = rows and levels_within(sample, "shape", moving_rows(rows, shape, runaway.drift))
            return Cause(
                f"alpha runs to 0 in {where or 'some rows'}, which scatter no more than Poisson's. "
                f"So {listed(sample, runaway.undetermined)} run to infinity. Use one alpha.",
                is_edge=True,
            )
        if shape.mean(runaway.travel) > 0 and (sample.tally.delayed or layout.truncation):
            return Cause(
                "alpha runs to infinity and the mean to 0, as happens when positive counts are "
                "mostly 1 with a long tail. Use another family, such as DiscreteWeibull."
            )
        return Cause(
            "the data do not identify alpha, as happens if they are nearly all zero or all "
            "censored. Use Poisson, or fewer terms."
        )
