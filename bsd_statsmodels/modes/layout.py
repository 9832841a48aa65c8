"""Each mode among several, and all their parameters side by side as the layout of one model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
from scipy import linalg

from .._utils.arrays import Flags, Floats, Numbers
from ..distribution.family_model import Basis
from ..distribution.model import Model
from ..families.jets import SCALE
from ..fit.record import Fit
from ..fit.reports import Reports
from ..likelihood.component import Bounded, Certainty, Component, Search
from ..likelihood.constraints import Constraints
from ..likelihood.designs import Dense, Design
from ..likelihood.layout import Layout
from ..likelihood.links import Linked
from ..likelihood.observations import Observations
from ..likelihood.predictor import Covariates, Parameter
from ..likelihood.whitening import CONSTANT
from ..optimize.objective import Derivatives, Solution
from ..optimize.reparametrization import Reparametrization
from .series import FAMILY, in_series

_Kind = TypeVar("_Kind")


# One mode among several: its fit, its place, and its columns in rows that serve them all.

#: Rows have one offset and one group, so those of a mode travel as designs with these roles.
OFFSET, GROUP = "offset", "group"


@dataclass(frozen=True, eq=False)
class Mode:
    """A named fit, with its place among all the modes' parameters."""

    name: str
    fit: Fit
    part: slice
    #: The other names under which the same fit was given: like parts, which share its parameters.
    copies: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.copies

    @property
    def layout(self) -> Layout:
        return self.fit.layout

    def role(self, own: str) -> str:
        """Return the role that one of its own has among those of all the modes."""
        return f"{own} of {self.name}"

    def designs(self, rows: Observations) -> dict[str, Design]:
        """Return all that is particular to this mode in its own rows."""
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        own = {**rows.designs, OFFSET: Dense(offset[:, None])}
        if rows.groups is not None:
            own[GROUP] = Dense(rows.groups[:, None].astype(float))
        return {self.role(role): design for role, design in own.items()}

    def rows(self, shared: Observations) -> Observations:
        """Return shared rows with the columns that :meth:`designs` gave them in their places."""
        designs = {p.role: shared.design(self.role(p.role)) for p in self.layout.designed}
        offset, groups = shared.design(self.role(OFFSET)).toarray()[:, 0], None
        if self.role(GROUP) in shared.designs:
            groups = shared.design(self.role(GROUP)).toarray()[:, 0].astype(np.intp)
        return replace(shared, designs=designs, offset=offset, groups=groups)


def shared_rows(modes: Sequence[Mode], each: Sequence[Observations]) -> Observations:
    """Return the first mode's rows, with the columns of every mode."""
    pairs = zip(modes, each, strict=True)
    designs = {role: design for mode, rows in pairs for role, design in mode.designs(rows).items()}
    return replace(each[0], designs=designs, offset=None, groups=None, written=None)


def of_all_parts(modes: Sequence[Mode], models: Iterable[Model]) -> Model:
    """Return the model of the first failure, given one for each mode."""
    return in_series([own for mode, own in zip(modes, models, strict=True) for _ in mode.names])


class SeriesLayout(Layout):
    """Each mode's predictors in turn, under roles of their own, and then each mode's inputs."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.modes, first = modes, modes[0].layout
        self.family = FAMILY if len(modes) > 1 or modes[0].copies else first.family
        self.base, self.recording = Basis(self.family, None, first.recording), first.recording
        self.components = tuple(InMode(each, m) for m in modes for each in m.layout.components)
        self.constraints = _side_by_side([mode.layout for mode in modes])
        self.covariates = {}
        for mode in modes:
            own = mode.layout.covariates | {OFFSET: Covariates([OFFSET], CONSTANT)}
            self.covariates |= {mode.role(role): columns for role, columns in own.items()}
        self._arrange([_of(mode, each) for mode in modes for each in mode.layout.predictors])
        self.scale, self.shape, self.second = self.predictors[0], self[modes[0].role("shape")], None
        self.links = [
            Linked(link, slice(mode.part.start + part.start, mode.part.start + part.stop))
            for mode in modes
            for link, part in mode.layout.links
        ]

    def _joined(self, func: Callable[[Layout, Floats], Floats | Flags], x: Floats) -> Floats:
        return np.concatenate([func(m.layout, x[..., m.part]) for m in self.modes], axis=-1)

    def _by_mode(self, linear: Sequence[Floats]) -> list[Model]:
        """Return each mode's own model."""
        columns = iter(linear)
        each = [[next(columns) for _ in mode.layout.predictors] for mode in self.modes]
        for mode, own in zip(self.modes, each, strict=True):
            own += [next(columns) for _ in mode.layout.read_as_given]
            own[SCALE] = own[SCALE] + next(columns)
        return [mode.layout.model(own) for mode, own in zip(self.modes, each, strict=True)]

    def model(self, linear: Sequence[Floats]) -> Model:
        return of_all_parts(self.modes, self._by_mode(linear))

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        predictors: list[Numbers] = []
        inputs: list[Numbers] = []
        for mode, model in zip(self.modes, self._by_mode(linear), strict=True):
            steps, count = model.difference_steps(), len(mode.layout.predictors)
            predictors += steps[:count]
            inputs += [*steps[count:], steps[SCALE]]
        return predictors + inputs

    def params(self, x: Floats) -> Floats:
        return self._joined(Layout.params, x)

    def steps(self, x: Floats) -> Floats:
        return self._joined(Layout.steps, x)

    def on_bounds(self, x: Floats) -> Flags:
        return self._joined(Layout.on_bounds, x).astype(bool)

    @property
    def has_share(self) -> bool:
        return any(mode.layout.has_share for mode in self.modes)

    @property
    def noise(self) -> float:
        return sum(mode.layout.noise for mode in self.modes)

    @property
    def kinked(self) -> bool:
        return any(mode.layout.kinked for mode in self.modes)

    def spread(self, x: Floats) -> Numbers:
        kinked = (
            mode.layout.spread(x[..., mode.part]) for mode in self.modes if mode.layout.kinked
        )
        return reduce(np.minimum, kinked)

    def is_rough(self, x: Floats) -> Flags:
        return reduce(np.logical_or, (m.layout.is_rough(x[..., m.part]) for m in self.modes))

    def smooths_corners(self, x: Floats) -> Flags:
        kinked = (m.layout.smooths_corners(x[..., m.part]) for m in self.modes if m.layout.kinked)
        return reduce(np.logical_and, kinked)

    @cached_property
    def reparametrization(self) -> Reparametrization | None:
        maps = [(own, mode.part) for mode in self.modes if (own := mode.layout.reparametrization)]
        return _OfEachMode(maps) if maps else None


def _of(mode: Mode, parameter: Parameter) -> Parameter:
    own = {field.name: getattr(parameter, field.name) for field in fields(Parameter)}
    reads = parameter.reads and mode.role(parameter.reads)
    return replace(Parameter(**own), role=mode.role(parameter.role), reads=reads)


def _side_by_side(layouts: Sequence[Layout]) -> Constraints | None:
    each = [one.constraints or Constraints(np.empty((0, one.size)), np.empty(0)) for one in layouts]
    values = np.concatenate([own.values for own in each])
    matrix = linalg.block_diag(*(own.matrix for own in each))
    return Constraints(matrix, values) if values.size else None


@dataclass(frozen=True)
class InMode(Component, Search, Bounded, Reports):
    """A component of one mode, which sees that mode's coordinates alone."""

    own: Component
    mode: Mode

    def parameters(self) -> list[Parameter]:
        return [_of(self.mode, parameter) for parameter in self.own.parameters()]

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        return model  # the mode's own model is wrapped already

    def _as(self, kind: type[_Kind]) -> _Kind:
        """Return the component if it is of this kind, and else the defaults."""
        return self.own if isinstance(self.own, kind) else kind()

    def held_on_bound(self, layout: Layout) -> list[str]:
        return [*map(self.mode.role, self._as(Bounded).held_on_bound(self.mode.layout))]

    def _with_own(self, x: Floats, own: Floats) -> Floats:
        x = x.copy()
        x[..., self.mode.part] = own
        return x

    def profile_starts(self, layout: Layout, x: Floats) -> list[Floats]:
        starts = self._as(Search).profile_starts(self.mode.layout, x[self.mode.part])
        return [self._with_own(x, start) for start in starts]

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        part = self.mode.part
        self._as(Search).adjust_evaluation(self.mode.layout, x[:, part], there.along(part), units)

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        self._as(Search).settle(
            self.mode.layout, found.along(self.mode.part), steps[self.mode.part]
        )

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        return self._as(Bounded).on_bound(self.mode.layout, x[..., self.mode.part])

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        return self._with_own(
            x, self._as(Bounded).onto_bound(self.mode.layout, x[:, self.mode.part])
        )

    def released(self, layout: Layout, x: Floats) -> Floats:
        return self._with_own(x, self._as(Bounded).released(self.mode.layout, x[:, self.mode.part]))

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        beside, error = self._as(Bounded).off_bound(self.mode.layout, x[self.mode.part])
        return self._with_own(x, beside), error

    def takes_as_certain(self, fit: Fit, rows: Observations, which: str) -> Certainty | None:
        return self._as(Reports).takes_as_certain(self.mode.fit, self.mode.rows(rows), which)


@dataclass(frozen=True)
class _OfEachMode(Reparametrization):
    """The maps of some modes, each on its own coordinates."""

    maps: Sequence[tuple[Reparametrization, slice]]

    def to_x(self, u: Floats) -> Floats:
        x = u.copy()
        for own, part in self.maps:
            x[..., part] = own.to_x(u[..., part])
        return x

    def from_x(self, x: Floats) -> Floats:
        u = x.copy()
        for own, part in self.maps:
            u[..., part] = own.from_x(x[..., part])
        return u

    def jacobian(self, u: Floats) -> Floats:
        slopes = np.tile(np.eye(u.shape[1]), (len(u), 1, 1))
        for own, part in self.maps:
            slopes[:, part, part] = own.jacobian(u[:, part])
        return slopes

    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        second_derivatives = np.zeros((*u.shape, u.shape[1]))
        for own, part in self.maps:
            second_derivatives[:, part, part] = own.curvature(u[:, part], gradient[:, part])
        return second_derivatives
