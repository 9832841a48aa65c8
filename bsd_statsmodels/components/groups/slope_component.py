"""A random slope as a component of a model, beside the groups' intercept."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._utils.alerts import RefusedPairError
from ..._utils.arrays import Floats
from ...data.formula.syntax import outline
from ...data.keywords import Keywords
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...fit.reports import Cause, Reports, Runaway
from ...likelihood.component import Boundary, Component, Findings, Saved, Search, Seen
from ...likelihood.constraints import Constraints
from ...likelihood.layout import Layout
from ...likelihood.links import LinksJointly
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from ...optimize.objective import Solution
from . import slope_findings
from .component import NO_SD, accept_stalled, mirror
from .covariance import Cholesky, Covariance, Polar
from .model import COLUMN, CORRELATION, ROLE, SLOPE, Marginal, ReadsSlope, Sloped

# The parameters of the covariance, which are the last.
_ROLES = ROLE, SLOPE, CORRELATION
# The first guess of the slope's deviation, over that of the intercept.
_FIRST_SLOPE = 0.5
# A formula's 0 or -1, outside any brackets.
_NO_INTERCEPT = re.compile(r"((^|[~+])\s*0|-\s*1)\s*(\+|$)")


@dataclass(frozen=True)
class RandomSlope(Component, ReadsSlope, LinksJointly, Search, Findings, Reports):
    """Each group has its own slope in one column. The groups' component integrates over both."""

    #: The mean and the standard deviation of the column.
    mean: float = field(default=0.0, compare=False)
    sd: float = field(default=1.0, compare=False)

    name: ClassVar[str] = SLOPE
    keyword = "re_formula"
    noun = "a random slope"
    keeps_log_concavity = True
    meaning = (
        "group_sd is where the slope's covariate is 0. slope_sd says how much the groups' slopes "
        "differ, and group_corr is the correlation of the two effects."
    )

    @classmethod
    def requested(cls, keywords: Keywords) -> RandomSlope | None:
        if keywords.gives(COLUMN) and keywords.groups is None:
            raise ValueError(
                "re_formula and exog_re give each group a slope of its own, so they need the "
                "groups. Pass groups= too, or put the term in the formula."
            )
        if _NO_INTERCEPT.search(outline(str(keywords.re_formula))):
            raise ValueError(
                "re_formula keeps each group's intercept. For slopes alone, leave out the 0 or the "
                "-1, and use fit_constrained('group_sd = 0, group_corr = 0')."
            )
        return cls() if keywords.gives(COLUMN) else None

    def adapted(self, seen: Seen) -> Component:
        if isinstance(seen.group_labels, pd.MultiIndex):
            raise RefusedPairError(
                "re_formula= is not available with nested groups. Give groups= the level whose "
                "slopes differ, and put the other in the formula; or leave out the slope."
            )
        assert seen.rows is not None
        mean, sd = slope_findings.moments_of_column(seen.rows, seen.names[COLUMN])
        return RandomSlope(mean=mean, sd=sd)

    def saved(self) -> Saved:
        return {"mean": self.mean, "sd": self.sd}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> RandomSlope:
        return cls(**saved)

    def under(self, constraints: Constraints | None) -> RandomSlope:
        if constraints is None or not constraints.fixed[-len(_ROLES) :].any():
            scale = 2.0 ** round(math.log2(self.sd))
            return replace(self, scale=scale, covariance=Cholesky(self.mean / scale))
        is_tilted = bool(constraints.fixed[-1] and constraints.fixed_values[-1])
        scale = 2.0 ** round(math.log2(math.hypot(self.mean, self.sd)))
        return replace(self, scale=scale, covariance=Polar(is_tilted))

    def joint_link(self) -> tuple[Covariance, tuple[str, ...]]:
        return self.covariance, _ROLES

    def parameters(self) -> list[Parameter]:
        unit = 1 / self.scale
        return [
            Parameter(
                SLOPE, "slope_sd", "identity", least=0, unit=unit, is_scatter=True, reads=COLUMN
            ),
            Parameter(CORRELATION, "group_corr", "arcsine", is_scatter=True),
        ]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        assert isinstance(model, Marginal)
        own = np.stack(np.broadcast_arrays(*(linear[role] for role in _ROLES)), axis=-1)
        (a, b, c), z = (
            np.moveaxis(self.covariance.factor(own).value, -1, 0),
            self.centred(linear[COLUMN]),
        )
        reach, step = np.hypot(1, z), self.scale / np.maximum(np.hypot(b, c), 1)
        return Sloped(model.inner, model.effects, np.hypot(a + b * z, c * z), None, reach, step)

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        first, x = likelihood.layout.first_shared, x.copy()
        # That is the slope's own part in either kind of coordinates.
        x[first + np.flatnonzero(self.covariance.even)[-1]] = _FIRST_SLOPE * x[first]
        return x

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        first, own = layout.first_shared, self.covariance
        steps[first:] = np.where(own.even | own.signed, steps[first], 1)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        """Mirror the ends that are not standard, and put those beside a bound on it."""
        own = slice(layout.first_shared, layout.size)
        standard, signs = self.covariance.standard(found.x[:, own])
        mirror(found, own, signs)
        rounded = self.covariance.rounded(standard, NO_SD * steps[own.start])
        found.x[:, own] = np.where(layout.fixed[own], standard, rounded)
        for role, is_even in zip(_ROLES, self.covariance.even, strict=True):
            if is_even:
                accept_stalled(layout, found, steps, role)

    def check_fixed(self, layout: Layout, values: Floats) -> None:
        *sds, correlation = values[layout.first_shared :]
        if 0 in sds and np.isnan(correlation):
            raise ValueError(
                "With a deviation of 0, group_corr has no meaning. Add 'group_corr = 0' to the "
                "constraints."
            )

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        return "the larger fixes slope_sd" if large.fixed[large[SLOPE].place] else None

    def boundary(self, layout: Layout) -> Boundary:
        return Boundary("slope_sd", rests_on="group_sd")

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        return slope_findings.notes(sample.layout, x)

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        is_to_blame = runaway.undetermined[sample.layout.first_shared :].any()
        return Cause(slope_findings.NO_MAXIMUM) if is_to_blame else None
