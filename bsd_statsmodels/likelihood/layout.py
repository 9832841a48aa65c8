"""A model as an ordered tuple of predictors, and the layout of its parameters.

The same point has three forms. ``params`` is what users see. *Linear* params have the log of any
parameter that is reported on its natural scale, so that every linear predictor is linear in them.
The solver's *coordinates*, called ``x``, are those with each design whitened.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.arrays import Flags, Floats, quiet
from ..distribution.law import Law
from ..distribution.shares import Share
from ..families.base import Family
from ..optimize.objective import Bounds
from ..optimize.subspace import Subspace
from .constraints import Constraints
from .group_kernel import GroupKernel
from .kernel import FamilyKernel, Kernel
from .observations import Observations
from .predictor import NO_COVARIATES, Covariates, Predictor
from .share_kernel import ShareKernel

# A first guess of a log shape beyond this would overflow, and says no more than this does.
_EXTREME_LOG_SHAPE = 40
# Unit vectors whose product is below this are at right angles.
_PERPENDICULAR = 1e-9
# A group_sd above this share of the rows' own spread smooths a corner of their density.
_SMOOTHING = 0.02
#: The logit that stands for a share of 0. Its share underflows, but it keeps arithmetic finite.
NO_SHARE = -1000.0
#: A share that changes no likelihood much, but still has a slope.
FAINT_LOGIT = -25.0
# Coordinates this near it are on it, and their params are rounded to this many decimals.
_ON_BOUND, _BOUND_DECIMALS = 1e-2, 8


class Layout:
    """A kernel with its predictors. This is the one place that knows their order."""

    def __init__(
        self,
        family: Family,
        fixed: float | None,
        covariates: Mapping[str, Covariates],
        constraints: Constraints | None = None,
        hurdle: bool = False,
        grouped: bool = False,
    ) -> None:
        self.family, self.covariates, self.constraints = family, dict(covariates), constraints
        self.kernel: Kernel = FamilyKernel(family, fixed)
        shape_name, *second_names = family.shape_names
        self.scale = self._predictor("scale", family.scale_name, "log", None)
        self.shape = self._predictor("shape", shape_name, "log", self.scale)
        self.second: Predictor | None = None
        if second_names and fixed is None:
            bounds = family.second_bounds
            self.second = self._predictor("second", second_names[0], "log", self.shape, bounds)
        self.share: Predictor | None = None
        self.share_kind: Share | None = None
        for kind in (Share.HURDLE if hurdle else Share.ZERO, Share.CURE):
            if kind.role in covariates:
                self.kernel, self.share_kind = ShareKernel(self.kernel, kind), kind
                self.share = self._predictor(
                    kind.role, kind.role, "logit", self.second or self.shape
                )
        #: The kernel of a row whose group's effect is known.
        self.given_kernel = self.kernel
        self.groups: Predictor | None = None
        if grouped:
            self.kernel, last = GroupKernel(self.kernel), self.share or self.second or self.shape
            self.groups = self._predictor("groups", "group_sd", "identity", last)
        every = (self.scale, self.shape, self.second, self.share, self.groups)
        self.predictors = tuple(predictor for predictor in every if predictor is not None)
        self.size: int = self.predictors[-1].part.stop

        #: The parameters without covariates, and those of them whose linear form is their log.
        self.single: Flags = np.zeros(self.size, dtype=bool)
        self.natural: Flags = np.zeros(self.size, dtype=bool)
        #: The linear maps between coordinates and linear params.
        self.to_linear: Floats = np.zeros((self.size, self.size))
        self.from_linear: Floats = np.zeros((self.size, self.size))
        for predictor in self.predictors:
            part = predictor.part
            if predictor.columns:
                self.to_linear[part, part] = predictor.whitening.to_coefficients
                self.from_linear[part, part] = predictor.whitening.to_coordinates
            else:
                self.single[part] = self.to_linear[part, part] = self.from_linear[part, part] = 1
                self.natural[part] = predictor.link == "log"

    def _predictor(
        self,
        role: str,
        name: str,
        link: str,
        after: Predictor | None,
        bounds: tuple[float, float] | None = None,
    ) -> Predictor:
        columns, whitening = self.covariates.get(role, NO_COVARIATES)
        start = 0 if after is None else after.part.stop
        part = slice(start, start + max(len(columns), 1))
        return Predictor(role, name, link, tuple(columns), whitening, part, bounds)

    def _changed(self, **changes: Any) -> Layout:
        arguments: dict[str, Any] = {
            "family": self.family,
            "fixed": self.kernel.fixed,
            "covariates": self.covariates,
            "constraints": self.constraints,
            "hurdle": self.hurdle,
            "grouped": self.groups is not None,
        }
        return Layout(**arguments | changes)

    @cached_property
    def given_effects(self) -> Layout:
        """The layout of rows whose groups' effects are in their offsets. It lacks ``group_sd``."""
        return self._changed(grouped=False, constraints=None)

    def with_covariates(self, covariates: Mapping[str, Covariates]) -> Layout:
        """Return the layout of the same kernel with other designs, and no constraints."""
        return self._changed(covariates=covariates, constraints=None)

    def with_family(self, family: Family, fixed: float | None) -> Layout:
        """Return the layout of the same designs under another family, and no constraints."""
        return self._changed(family=family, fixed=fixed, constraints=None)

    @property
    def hurdle(self) -> bool:
        """Whether the share of zeros is all of them."""
        return self.share_kind is Share.HURDLE

    def constrained(self, constraints: Constraints | None) -> Layout:
        """Return the same layout under these constraints, or under none."""
        return self._changed(constraints=constraints)

    def null(self, covariates: Mapping[str, Covariates]) -> Layout:
        """Return the layout with constant predictors, in which fixed shapes stay fixed."""
        null, kept = self.with_covariates(covariates), self.fixed & self.single
        if self.constraints is None or not kept.any():
            return null
        places = [
            theirs.part.start
            for ours, theirs in zip(self.predictors, null.predictors, strict=True)
            if kept[ours.part].any()
        ]
        values = self.constraints.fixed_values[kept[self.fixed]]
        return null.constrained(Constraints(np.eye(null.size)[places], values))

    @property
    def contains_null(self) -> bool:
        """Whether every fit of the :meth:`null` layout is a fit of this one too."""
        if not all(predictor.whitening.has_constant for predictor in self.predictors):
            return False
        if self.constraints is None:
            return True
        on_coefficients = ~self.constraints.matrix[:, self.single].any(axis=1)
        matrix, miss = (
            self.constraints.matrix[on_coefficients],
            self.constraints.values[on_coefficients],
        )
        normals = matrix @ self.to_linear
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        levels = np.array([predictor.mean(normals) for predictor in self.regressions])
        return not miss.any() and bool(np.all(np.abs(levels) < _PERPENDICULAR))

    @property
    def estimated(self) -> int:
        """The number of parameters, less that of the constraints."""
        return self.size - len(self.constraints or ())

    @property
    def fixed(self) -> Flags:
        """The parameters that constraints give a value."""
        return np.zeros(self.size, bool) if self.constraints is None else self.constraints.fixed

    @cached_property
    def subspace(self) -> Subspace | None:
        """Where the constraints let ``x`` lie, if there are any."""
        if self.constraints is None:
            return None
        return Subspace(self.constraints.matrix @ self.to_linear)

    def feasible(self, x: Floats) -> Floats:
        """Return the nearest coordinates that meet the constraints."""
        if self.constraints is None or self.subspace is None:
            return x
        return self.subspace.project(x, self.constraints.linear_values(self.natural))

    def free_axes(self, still: Flags | None = None) -> Floats:
        """Return orthonormal columns along which ``x`` may move, if some coordinates keep still."""
        axes = np.eye(self.size) if self.subspace is None else self.subspace.free_axes
        return axes if still is None or not still.any() else axes[:, ~axes[still].any(axis=0)]

    @property
    def regressions(self) -> list[Predictor]:
        """The predictors that have a design."""
        return [predictor for predictor in self.predictors if predictor.columns]

    @property
    def whitenings(self) -> dict[str, Floats]:
        """The matrix that whitens each design, by its role."""
        return {p.role: p.whitening.to_coefficients for p in self.regressions}

    @cached_property
    def labels(self) -> list[str]:
        """One unique label a parameter; the scale's covariates keep their names."""
        labels: dict[str, None] = {}
        for predictor in self.predictors:
            for label in [predictor.prefix + name for name in predictor.columns] or [
                predictor.name
            ]:
                while label in labels:
                    label += "_"
                labels[label] = None
        return list(labels)

    @cached_property
    def bounds(self) -> Bounds | None:
        """The limits of ``x``, if it has any."""
        if not any(predictor.bounds for predictor in self.predictors):
            return None
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for predictor in self.predictors:
            if predictor.bounds:
                low[predictor.part], high[predictor.part] = np.log(predictor.bounds)
        return Bounds(low, high)

    def on_bounds(self, x: Floats) -> Flags:
        """Return which coordinates lie on a bound."""
        still = np.zeros(x.shape, dtype=bool)
        if self.bounds is not None:
            still |= ((x == self.bounds.low) | (x == self.bounds.high)) & ~self.fixed
        if self.groups is not None:
            still[..., -1] = (x[..., -1] == 0) & ~self.fixed[-1]
        if self.share is not None:
            still[..., self.share.part] = self.lacks_share(x)[..., None]
        return still

    def with_logit(self, x: Floats, logit: float) -> Floats:
        """Return ``x`` with the same share in every row, as nearly as the design allows."""
        assert self.share is not None
        x = x.copy()
        x[..., self.share.part] = logit * self.share.whitening.constant
        return x

    def lacks_share(self, x: Floats) -> Flags:
        """Return whether ``x`` is on the bound where a share is 0 in every row."""
        if self.share is None or not self.share.whitening.has_constant:
            return np.zeros(x.shape[:-1], dtype=bool)
        return np.asarray(np.abs(x - self.with_logit(x, NO_SHARE)).max(axis=-1) < _ON_BOUND)

    def params(self, x: Floats) -> Floats:
        """Return ``params`` for coordinates, along the last axis."""
        params = x @ self.to_linear.T
        with quiet():
            np.exp(params, out=params, where=self.natural)
        for predictor in self.predictors:
            for bound in predictor.bounds or ():  # exp(log(100)) is not 100
                params[..., predictor.part][x[..., predictor.part] == np.log(bound)] = bound
        if self.groups is not None:  # the likelihood is even in it, so the search needs no bound
            params[..., -1] = np.abs(params[..., -1])
        if self.share is not None:
            part = params[..., self.share.part]
            np.copyto(part, part.round(_BOUND_DECIMALS) + 0.0, where=self.lacks_share(x)[..., None])
        if self.constraints is not None:
            params[..., self.constraints.fixed] = self.constraints.fixed_values
        return params

    def linear_params(self, params: Floats) -> Floats:
        """Return ``params`` with the logs of the natural ones; NaN where one is negative."""
        with quiet():
            return np.log(params, out=np.array(params, dtype=float), where=self.natural)

    def coordinates(self, params: Floats) -> Floats:
        """Return the coordinates of ``params``."""
        with quiet():
            return self.linear_params(params) @ self.from_linear.T

    def link_slopes(self, params: Floats) -> Floats:
        """Return the derivative of each parameter in its linear form."""
        return np.where(self.natural, params, 1.0)

    def steps(self, x: Floats) -> Floats:
        """Return the step in each coordinate that changes the fit at ``x`` about equally."""
        log_shape = min(max(float(self.shape.mean(x)), -_EXTREME_LOG_SHAPE), _EXTREME_LOG_SHAPE)
        steps = np.ones(self.size)
        steps[self.scale.part] = self.family.scale_step(math.exp(log_shape))
        if self.groups is not None:
            steps[self.scale.part] = steps[-1] = math.hypot(steps[0], min(abs(x[-1]), 1))
        return steps

    def is_rough(self, x: Floats) -> Flags:
        """Return whether the density at ``x`` has a corner that makes its curvature useless."""
        second: Floats = np.full(x.shape[:-1], self.kernel.fixed or np.nan)
        if self.second is not None:
            second = np.exp(self.second.mean(x))
        return self.family.is_rough(second) & ~self.smooths_corners(x)

    def smooths_corners(self, x: Floats) -> Flags:
        """Return whether the groups' effects vary enough to make the likelihood smooth."""
        if self.groups is None:
            return np.zeros(x.shape[:-1], dtype=bool)
        return self.sd_over_spread(x) > _SMOOTHING

    def sd_over_spread(self, x: Floats) -> Floats:
        """Return how much more the groups scatter than their rows, in log time."""
        with quiet():
            spread = np.minimum(self.family.spread(np.exp(self.shape.mean(x))), 1)
            return np.asarray(np.abs(x[..., -1]) / spread)

    def linear_predictors(self, params: Floats, rows: Observations) -> list[Floats]:
        """Return each predictor's linear predictor; a batch of ``params`` goes on a first axis.

        One without covariates is a scalar, or a column for a batch.
        """
        linear_params, linear = self.linear_params(params), []
        for predictor in self.predictors:
            values = rows.design(predictor.role).times(linear_params[..., predictor.part])
            if predictor is self.scale:
                values = values + (np.zeros(len(rows)) if rows.offset is None else rows.offset)
            linear.append(values if predictor.columns or params.ndim > 1 else values[0])
        return linear

    def law(self, params: Floats, rows: Observations) -> Law:
        """Return the distribution of each row given its entry, as a unit of a new group."""
        return self.kernel.law(self.linear_predictors(params, rows), rows.ages)

    def law_given(self, params: Floats, rows: Observations, effects: Floats) -> Law:
        """Return the distribution of each row, given an effect for each group along a last axis."""
        return self.given_effects.law(params[..., :-1], rows.given(effects))

    def row_gradients(self, slopes: Sequence[Floats] | Floats, rows: Observations) -> Floats:
        """Turn each row's slopes in the linear predictors into a gradient in the linear params."""
        designs = [rows.design(predictor.role).toarray() for predictor in self.predictors]
        return np.hstack([s[:, None] * design for s, design in zip(slopes, designs, strict=True)])
