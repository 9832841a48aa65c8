"""A model as an ordered tuple of predictors, and the layout of its parameters.

The same point has three forms. ``params`` is what users see. *Linear* params have the log of any
parameter that is reported on its natural scale, so that every linear predictor is linear in them.
They also have the coordinates of any :mod:`joint link <.links>` in place of its parameters.
The solver's *coordinates*, called ``x``, are those with each design whitened.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers, quiet
from ..distribution.family_model import Basis
from ..distribution.law import Law
from ..distribution.model import Model
from ..families.base import Family, coarse_copy
from ..optimize.objective import Bounds
from ..optimize.reparametrization import Reparametrization, Subspace
from .component import Bounded, Component, Findings, Search, SharedEffects, Threshold
from .constraints import Constraints
from .links import Jacobian, Linked, LinksJointly
from .observations import Observations
from .predictor import NO_COVARIATES, Covariates, Parameter, Predictor
from .whitening import Whitening

# A first guess of a log shape beyond this would overflow, and says no more than this does.
_EXTREME_LOG_SHAPE = 40
# Unit vectors whose product is below this are at right angles.
_PERPENDICULAR = 1e-9

_Kind = TypeVar("_Kind")


def _no_shape(end: int) -> Predictor:
    """Return the shape of a model that has none. It has no place, and its log is always 0."""
    none = Whitening(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
    return Predictor("shape", "shape", "log", columns=(), whitening=none, part=slice(end, end))


def _copy(first: Parameter, second: Parameter) -> Parameter:
    """Return a parameter like the first. If that can be 0, this has a bound there."""
    bounds = (first.zero, math.inf) if first.zero else None
    return replace(first, role=second.role, name=f"{second.name}_{first.name}", bounds=bounds)


class Layout:
    """A family and its components, with the place of each predictor among the parameters."""

    def __init__(
        self,
        base: Basis,
        covariates: Mapping[str, Covariates],
        components: Sequence[Component] = (),
        constraints: Constraints | None = None,
    ) -> None:
        self.base, self.covariates, self.constraints = base, dict(covariates), constraints
        self.family = family = base.family
        components = [
            c.under(constraints) if isinstance(c, LinksJointly) else c for c in components
        ]
        self.components, self.recording = tuple(components), base.recording
        parameters = [Parameter("scale", family.scale_name, "log")]
        parameters += [
            Parameter("shape", name, "log", is_scatter=True) for name in family.shape_names[:1]
        ]
        if len(family.shape_names) > 1 and base.fixed is None:
            parameters += [
                Parameter(
                    "second", family.shape_names[1], "log", family.second_bounds, is_scatter=True
                )
            ]
        for component in components:
            for added in component.parameters():
                roles = [parameter.role for parameter in parameters]
                if added.copies in roles:
                    added = _copy(parameters[roles.index(added.copies)], added)
                if added.copies is None:
                    parameters.insert([*roles, added.before].index(added.before), added)
        self._arrange(parameters)
        self.scale, self.shape = self["scale"], self._by_role.get("shape") or _no_shape(self.size)
        self.second = self._by_role.get("second")
        self._roles = [each.role for each in (*self.predictors, *self.read_as_given)]
        self.links = [
            Linked(link, slice(self[roles[0]].place, self[roles[-1]].part.stop))
            for link, roles in (each.joint_link() for each in self.having(LinksJointly))
        ]

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if "links" not in state:  # it is within an estimator or a plan that was pickled earlier
            Layout.__init__(self, self.base, self.covariates, self.components, self.constraints)

    def _arrange(self, parameters: Sequence[Parameter]) -> None:
        """Give each parameter its columns and its place."""

        self._by_role: dict[str, Predictor] = {}
        self.size = 0
        for parameter in parameters:
            columns, whitening = self.covariates.get(parameter.role, NO_COVARIATES)
            part = slice(self.size, self.size + max(len(columns), 1))
            self._by_role[parameter.role] = Predictor(
                **vars(parameter), columns=tuple(columns), whitening=whitening, part=part
            )
            self.size = part.stop
        self.predictors = tuple(self._by_role.values())

        #: The columns that components read as they are. They have a design but no parameters.
        self.read_as_given = tuple(
            Predictor(role, role, "identity", columns=tuple(names), whitening=white, part=slice(0))
            for role, (names, white) in self.covariates.items()
            if role not in self._by_role
        )
        #: Those of them that stand in for a term of the scale, as a fatigue limit's stress does.
        multiplied = {parameter.reads for parameter in parameters}
        self.inputs = tuple(each for each in self.read_as_given if each.role not in multiplied)
        #: The correlations, whose link is the arcsine.
        self.angles: Flags = np.zeros(self.size, dtype=bool)
        #: What 1 in each linear param stands for.
        self.units: Floats = np.ones(self.size)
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
                self.angles[part] = predictor.link == "arcsine"
                self.units[part] = predictor.unit

    def __getitem__(self, role: str) -> Predictor:
        return self._by_role[role]

    def __contains__(self, role: str) -> bool:
        return role in self._by_role

    def having(self, kind: Callable[..., _Kind]) -> list[_Kind]:
        """Return the components that are also of this kind, such as ``Search``."""
        if not self.components:
            return []
        assert isinstance(kind, type)  # mypy allows no abstract class as a type[...]
        return [cast(_Kind, each) for each in self.components if isinstance(each, kind)]

    def direction(self, role: str) -> int:
        """Return a predictor's place among a model's linear predictors and a jet's directions."""
        return list(self._by_role).index(role)

    def with_covariates(self, covariates: Mapping[str, Covariates]) -> Layout:
        """Return the layout of the same model with other designs, and no constraints."""
        return Layout(self.base, covariates, self.components)

    def with_family(self, family: Family, fixed: float | None) -> Layout:
        """Return the layout of the same designs under another family, and no constraints."""
        return Layout(Basis(family, fixed, self.recording), self.covariates, self.components)

    def coarsened(self) -> Layout:
        """Return the layout with cheaper integrals, of about five digits, if it has any.

        Those serve to rank maxima and replicates. What is reported comes from the full precision.
        """
        # A mean that has corners fits no table, so it too is a sum for each row.
        is_costly = self.noise or (self.kinked and self.acts_on == "mean")
        if not is_costly or self.family.coarse:
            return self
        coarse = self.with_family(coarse_copy(self.family), self.base.fixed)
        return coarse.constrained(self.constraints)

    def constrained(self, constraints: Constraints | None) -> Layout:
        """Return the same layout under these constraints, or under none."""
        return Layout(self.base, self.covariates, self.components, constraints)

    @property
    def positive(self) -> Flags:
        """The parameters that cannot be below 0."""
        return self.natural | np.isin(
            np.arange(self.size), [p.place for p in self.predictors if p.least >= 0]
        )

    @property
    def scatter(self) -> Flags:
        """The parameters of scatter: the shapes, and the deviations of effects."""
        return np.concatenate(
            [np.full(p.part.stop - p.part.start, p.is_scatter) for p in self.predictors]
        )

    @property
    def ranges(self) -> Floats:
        """The least and the greatest value of each parameter, in two lines."""
        ends = np.array([np.where(self.positive, 0, -np.inf), np.full(self.size, np.inf)])
        ends[:, self.angles] = [[-1], [1]]
        for predictor in self.predictors:
            if predictor.bounds:
                ends[:, predictor.place] = predictor.bounds
        return ends

    @property
    def shares(self) -> list[Component]:
        """The components that set some units apart, at 0 or at infinity."""
        return [component for component in self.components if component.sets_units_apart]

    @property
    def first_shared(self) -> int:
        """Where the parameters of shared effects begin. They follow all others."""
        shared = (each for each in self.components if isinstance(each, SharedEffects))
        return min((self[each.name].place for each in shared), default=self.size)

    @property
    def acts_on(self) -> str:
        """What the first predictor is the log of: "scale" or "mean"."""
        return next(filter(None, (each.acts_on for each in self.components)), "scale")

    @property
    def has_share(self) -> bool:
        """Whether there is any, so that quantiles can leap."""
        return bool(self.shares)

    @property
    def has_populations(self) -> bool:
        """Whether each unit is of one of two populations, between which quantiles can leap too."""
        return "low" in self

    def threshold(self, column: Hashable, q: float) -> Threshold | None:
        """Return the value of a covariate at which a fraction q ever fails, if there is one."""
        own = (
            component.threshold(self, column, q) for component in reversed(self.having(Findings))
        )
        return next(filter(None, own), None)

    @property
    def noise(self) -> float:
        """How far the log-likelihood may jump besides rounding, as it does if it is integrated."""
        return sum(component.noise for component in self.components)

    @property
    def truncation(self) -> str | None:
        """What hides the family's short lives, if any component does."""
        return next(filter(None, (component.truncation for component in self.components)), None)

    def null(self, covariates: Mapping[str, Covariates]) -> Layout:
        """Return the layout with constant predictors, in which fixed shapes stay fixed."""
        components = [component for component in self.components if not component.has_covariate]
        null = Layout(self.base, covariates, components)
        kept = [p for p in null.predictors if (self.fixed & self.single)[self[p.role].place]]
        if self.constraints is None or not kept:
            return null
        fixed = np.zeros(self.size)
        fixed[self.fixed] = self.constraints.fixed_values
        places, values = [p.place for p in kept], fixed[[self[p.role].place for p in kept]]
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
        return Subspace(self.constraints.matrix * self.units @ self.to_linear)

    def feasible(self, x: Floats) -> Floats:
        """Return the nearest coordinates that meet the constraints."""
        if self.constraints is None or self.subspace is None:
            return x
        return self.subspace.project(x, self._linear_values)

    @cached_property
    def _linear_values(self) -> Floats:
        """The constraints' values for the linear params, of which only the fixed have a link."""
        assert self.constraints is not None
        params, values = np.ones(self.size), self.constraints.values.copy()
        params[self.fixed] = self.constraints.fixed_values
        values[self.constraints.alone] = (self.linked(params) * self.units)[self.fixed]
        return values

    def free_axes(self, still: Flags | None = None) -> Floats:
        """Return orthonormal columns along which ``x`` may move, if some coordinates keep still."""
        axes = np.eye(self.size) if self.subspace is None else self.subspace.free_axes
        return axes if still is None or not still.any() else axes[:, ~axes[still].any(axis=0)]

    @property
    def regressions(self) -> list[Predictor]:
        """The predictors that have a design."""
        return [predictor for predictor in self.predictors if predictor.columns]

    @property
    def designed(self) -> list[Predictor]:
        """All that needs columns of the data: the regressions, and then the inputs."""
        return [*self.regressions, *self.read_as_given]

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
        floors = [(link.least, part) for link, part in self.links if link.least is not None]
        if not (floors or any(predictor.bounds for predictor in self.predictors)):
            return None
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for predictor in self.predictors:
            low[predictor.part], high[predictor.part] = predictor.linear_bounds
        for least, part in floors:
            low[part] = least
        return Bounds(low, high)

    @cached_property
    def reparametrization(self) -> Reparametrization | None:
        """Coordinates in which a curved ridge of the likelihood is straight, if it has one."""
        return next(
            filter(None, (component.reparametrization(self) for component in self.having(Search))),
            None,
        )

    def moved(self, x: Floats, steps: Floats) -> Floats:
        """Return where small steps lead, if they keep within the bounds and follow any ridge."""

        def within_bounds(points: Floats) -> Floats:
            return points if self.bounds is None else np.clip(points, *self.bounds)

        ends = within_bounds(x + steps)
        return (
            ends
            if self.reparametrization is None
            else within_bounds(self.reparametrization.moved(x, ends - x))
        )

    def on_bounds(self, x: Floats) -> Flags:
        """Return which coordinates lie on a bound."""
        still = np.zeros(x.shape, dtype=bool)
        if self.bounds is not None:
            still |= ((x == self.bounds.low) | (x == self.bounds.high)) & ~self.fixed
        for component in self.having(Bounded):
            for role in component.held_on_bound(self):
                still[..., self[role].part] |= component.on_bound(self, x)[..., None]
        for link, part in self.links:
            still[..., part] = link.on_bounds(x[..., part]) & ~self.fixed[part]
        return still

    def vanished(self, x: Floats) -> list[Bounded]:
        """Return the components that are on their bounds at one point."""
        return [component for component in self.having(Bounded) if component.on_bound(self, x)]

    def params(self, x: Floats) -> Floats:
        """Return ``params`` for coordinates, along the last axis."""
        linked = x @ self.to_linear.T
        for link, part in self.links:
            linked[..., part] = link.linked(link.standard(x[..., part])[0]).value
        params = self.unlinked(linked)
        for predictor in self.predictors:
            if predictor.bounds:  # exp(log(100)) is not 100
                for bound, linear in zip(predictor.bounds, predictor.linear_bounds, strict=True):
                    params[..., predictor.part][x[..., predictor.part] == linear] = bound
        for component in self.having(Search):
            component.tidy_params(self, x, params)
        if self.constraints is not None:
            params[..., self.constraints.fixed] = self.constraints.fixed_values
        return params

    def linked(self, params: Floats) -> Floats:
        """Return each of ``params`` on its link scale; NaN where it is out of range."""
        with quiet():
            linked = np.log(self._off_zero(params), out=params / self.units, where=self.natural)
            return np.arcsin(linked, out=linked, where=self.angles)

    def unlinked(self, linked: Floats) -> Floats:
        """Undo :meth:`linked`."""
        params = linked * self.units
        with quiet():
            np.exp(params, out=params, where=self.natural)
            return np.sin(params, out=params, where=self.angles)

    def linear_params(self, params: Floats) -> Floats:
        """Return the linear params."""
        linear = self.linked(params)
        for link, part in self.links:
            linear[..., part] = link.coordinates(linear[..., part])
        return linear

    def _off_zero(self, params: Floats) -> Floats:
        """Return ``params`` with its stand-in for a shape that may be 0."""
        if not self.shape.zero:
            return params
        return np.where((params == 0) & self.natural, self.shape.zero, params)

    def is_possible(self, params: Floats) -> bool:
        """Return whether no shape is 0 or below where it cannot be, and no correlation past 1."""
        is_wild = np.any(np.abs(params[self.angles]) > 1)
        return not (is_wild or np.any(self._off_zero(params)[self.natural] <= 0))

    def coordinates(self, params: Floats) -> Floats:
        """Return the coordinates of ``params``."""
        with quiet():
            return self.linear_params(params) @ self.from_linear.T

    def link_slopes(self, params: Floats) -> Jacobian:
        """Return the derivatives of ``params`` in the linear params."""
        slopes, blocks = np.where(self.natural, self._off_zero(params), self.units), []
        for link, part in self.links:
            x = self.linear_params(params)[part]
            linked, gradient, _ = link.linked(x)
            rates = np.where(self.angles[part], np.cos(linked), 1)[:, None] * gradient
            # What is on a bound does not move, so any line serves that keeps the matrix regular.
            is_held = link.on_bounds(x) | (self.angles & (np.abs(params) == 1))[part]
            rates[is_held] = np.eye(len(x))[is_held]
            blocks.append((part, slopes[part, None] * rates))
        return Jacobian(slopes, blocks)

    def link_curvature(self, params: Floats, score: Floats) -> Floats:
        """Return the Hessian of ``score @ params`` in the linear params."""
        found = np.diag(np.where(self.natural, score * self._off_zero(params), 0))
        for link, part in self.links:
            linked, gradient, hessian = link.linked(self.linear_params(params)[part])
            weights, is_angle = (score * self.units)[part], self.angles[part]
            found[part, part] = np.tensordot(
                weights * np.where(is_angle, np.cos(linked), 1), hessian, 1
            )
            found[part, part] -= gradient.T * (weights * is_angle * np.sin(linked)) @ gradient
        return found

    def slopes_in_x(self, params: Floats) -> Floats:
        """Return the derivatives of ``params`` in ``x``, with a line for each parameter."""
        return self.link_slopes(params)(self.to_linear.T).T

    def steps(self, x: Floats) -> Floats:
        """Return the step in each coordinate that changes the fit at ``x`` about equally."""
        log_shape = min(max(float(self.shape.mean(x)), -_EXTREME_LOG_SHAPE), _EXTREME_LOG_SHAPE)
        steps = np.ones(self.size)
        steps[self.scale.part] = self.family.scale_step(math.exp(log_shape))
        for component in self.having(Search):
            component.adjust_steps(self, x, steps)
        return steps

    @property
    def kinked(self) -> bool:
        """Whether the density can have a corner."""
        return self.family.kinked

    def spread(self, x: Floats) -> Numbers:
        """Return the rough standard deviation of log life."""
        spread = self.family.spread(np.exp(self.shape.mean(x)))
        for component in self.having(Search):
            spread = component.log_spread(self, x, spread)
        return spread

    def is_rough(self, x: Floats) -> Flags:
        """Return whether the density at ``x`` has a corner that makes its curvature useless."""
        second: Floats = np.full(x.shape[:-1], self.base.fixed or np.nan)
        if self.second is not None:
            second = np.exp(self.second.mean(x))
        return self.family.is_rough(second) & ~self.smooths_corners(x)

    def smooths_corners(self, x: Floats) -> Flags:
        """Return whether some component makes the likelihood smooth in spite of such a corner."""
        smooth = np.zeros(x.shape[:-1], dtype=bool)
        for component in self.having(Search):
            smooth |= component.smooths_corners(self, x)
        return smooth

    def linear_predictors(self, params: Floats, rows: Observations) -> list[Floats]:
        """Return each predictor's linear predictor; a batch of ``params`` goes on a first axis.

        One without covariates is a scalar, or a column for a batch. Any inputs come last.
        """
        linear_params, linear = self.linear_params(params), []
        for predictor in self.predictors:
            values = rows.design(predictor.role).times(linear_params[..., predictor.part])
            if predictor is self.scale:
                values = values + (np.zeros(len(rows)) if rows.offset is None else rows.offset)
            linear.append(values if predictor.columns or params.ndim > 1 else values[0])
        return linear + self.read_inputs(rows)

    def read_inputs(self, rows: Observations) -> list[Floats]:
        """Return the column of each input."""
        given = self.read_as_given
        return [rows.design(each.role).toarray()[:, each.varying_column] for each in given]

    def model(self, linear: Sequence[Floats]) -> Model:
        """Return the model of T at these linear predictors: the family, in each component."""
        if not self.components:
            return self.base.model(linear[0], linear[1:])
        named = dict(zip(self._roles, linear, strict=True))
        log_shapes = [named[role] for role in ("shape", "second") if role in named]
        model: Model = self.base.model(named["scale"], log_shapes)
        for component in self.components:
            model = component.wrap(model, named, self.base)
        return model

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        """Return a step in each of them over which to difference a prediction."""
        with quiet():
            return self.model(linear).difference_steps()

    def law_at(self, linear: Sequence[Floats], entry: Numbers = 0.0) -> Law:
        """Return the distribution of the response there, given S >= entry."""
        with quiet():
            return Law(self.model(linear), entry, self.recording)

    def law(self, params: Floats, rows: Observations) -> Law:
        """Return the distribution of each row within its window, knowing nothing else of it."""
        law = self.law_at(self.linear_predictors(params, rows), rows.ages).until(rows.cutoff)
        return law if rows.history is None else law.of(rows.history.model(self, params, law.model))

    def row_gradients(self, slopes: Sequence[Floats] | Floats, rows: Observations) -> Floats:
        """Turn each row's slopes in the linear predictors into a gradient in the linear params."""
        designs = [rows.design(predictor.role).toarray() for predictor in self.predictors]
        return np.hstack([s[:, None] * design for s, design in zip(slopes, designs, strict=False)])
