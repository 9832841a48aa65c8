"""Whatever can be profiled, as smooth functions of the solver's coordinates.

A set of targets is an ``Objective``: it evaluates some cells of a flattened table, each at its own
row of ``x``, on the scale of their link.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, Integers, quiet, spans
from ...distribution.mixture import has_closed_quantiles, part_of
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from ...optimize.differences import SECOND_ORDER, differentiate
from ...optimize.objective import Derivatives
from ..predictions import odds
from ..predictions.quantities import INVERSES, LINKS, Quantity, link_rate, relative_curvature

# Second-order differences take this fraction of the model's steps, and at least this much. An
# error in the gradient moves a limit only by its square.
_STEP_FRACTION, _LEAST_STEP = 0.05, 1e-12
# A bounded predictor's step, which its room does not set.
_BOUNDED_STEP = 1e-4
# Under spells, the step as a fraction of the solver's, and about how many laws are made at once.
_COORDINATE_STEP, _LAWS = 1e-4, 2000
# An average holds this many numbers in its rows' Hessians at once.
_HESSIANS = 10**6


class _Link(NamedTuple):
    """A link's value for each row, with its derivatives in the linear predictors."""

    value: Floats
    slopes: Floats
    curvatures: Floats


@dataclass(frozen=True)
class ParameterTargets:
    """The parameters, on their link scales."""

    layout: Layout

    def __call__(self, x: Floats, cells: Integers, /) -> Derivatives:
        gradient = self.layout.to_linear[cells]
        value, hessian = np.sum(x * gradient, axis=1), np.zeros((*x.shape, x.shape[1]))
        for link, part in self.layout.links:
            own = np.flatnonzero((cells >= part.start) & (cells < part.stop))
            each = np.arange(own.size), cells[own] - part.start
            found = (values[each] for values in link.linked(x[own, part]))
            value[own], gradient[own, part], hessian[own, part, part] = found
        return Derivatives(value, gradient, hessian)

    def at(self, x: Floats) -> Floats:
        """Return them all at one point."""
        linked = self.layout.to_linear @ x
        for link, part in self.layout.links:
            linked[part] = link.linked(x[part]).value
        return linked


@dataclass(frozen=True)
class RowTargets:
    """The predictions of some rows, at each q or y."""

    layout: Layout
    rows: Observations
    quantity: Quantity

    @property
    def width(self) -> int:
        """The number of cells in each row of the table."""
        return 1 if self.quantity.columns is None else len(self.quantity.columns)

    def _select(self, cells: Integers) -> tuple[Observations, Quantity]:
        row, column = np.divmod(cells, self.width)
        points = self.quantity.points
        if self.quantity.columns is not None:
            points = points[column]
        elif points.ndim:
            points = points[row]
        return self.rows.take(row), replace(self.quantity, points=points, columns=None)

    def __call__(self, x: Floats, cells: Integers, /) -> Derivatives:
        if self.rows.history is not None:
            return self._under_spells(x, cells)
        (rows, quantity), layout = self._select(cells), self.layout
        to_each = [
            rows.design(p.role).toarray() @ layout.to_linear[p.part] for p in layout.predictors
        ]
        maps = np.stack(to_each, axis=1)
        linear = np.einsum("bjp,bp->jb", maps, x)
        if rows.offset is not None:
            linear[0] += rows.offset
        with quiet():
            exact = self._from_model(linear, rows, quantity)
            value, slopes, curvatures = exact or self._by_differences(linear, rows, quantity)
            gradient = np.einsum("jb,bjp->bp", slopes, maps)
            hessian = maps.transpose(0, 2, 1) @ curvatures.transpose(2, 0, 1) @ maps
        return Derivatives(value, gradient, hessian)

    def _under_spells(self, x: Floats, cells: Integers) -> Derivatives:
        """Take differences in the coordinates themselves, since no one predictor gives the link."""
        size, owners = x.shape[1], cells // self.width
        found = Derivatives(np.empty(len(x)), np.empty(x.shape), np.empty((*x.shape, size)))
        for own in (np.flatnonzero(owners == row) for row in np.unique(owners)):
            for which in (own[part] for part in spans(own.size, _LAWS // size**2 + 1)):
                for whole, part in zip(
                    found, self._of_one_row(x[which], cells[which]), strict=True
                ):
                    whole[which] = part
        return found

    def _of_one_row(self, x: Floats, cells: Integers) -> Derivatives:
        layout, (rows, quantity), each = self.layout, self._select(cells), range(x.shape[1])
        steps, value = _COORDINATE_STEP * layout.steps(x[0]), np.empty(len(x))

        def values_at(moves: Floats) -> Floats:
            points = (x + moves[:, None] * steps).reshape(-1, len(each))
            law = layout.law(layout.params(points), rows.take(slice(1)))
            tiled = replace(quantity, points=np.resize(quantity.points, (len(points), 1)))
            values = tiled.link(law).reshape(len(moves), -1)
            value[:] = values[0]
            return values

        with quiet():
            found = differentiate(
                values_at, len(each), SECOND_ORDER, each, list(product(each, each))
            )
        slopes = np.transpose([found.slopes[j] for j in each])
        curvatures = np.transpose([[found.curvatures[i, j] for j in each] for i in each])
        return Derivatives(value, slopes / steps, curvatures / np.outer(steps, steps))

    def as_chance(self, x: Floats, cell: int, link: float) -> RowTargets | None:
        """Return P(T < t) at the t that a quantile has at ``x``, if that is cheaper to hold still.

        Holding either is the same hypothesis, and a mixture's quantile takes a search to find.
        """
        rows, quantity = self._select(np.array([cell]))
        law, recording = self.layout.law(self.layout.params(x), rows), rows.recording
        if quantity.which != "quantile" or has_closed_quantiles(part_of(law, quantity.part).model):
            return None
        position = recording.position(quantity.floor(rows.ages, recording) + np.exp([link]))
        return RowTargets(
            self.layout, rows, Quantity("cdf", recording.last_before(position), part=quantity.part)
        )

    def natural(self, x: Floats, cells: Integers) -> Derivatives:
        """Evaluate the predictions themselves, and not their links."""
        (rows, quantity), link = self._select(cells), self(x, cells)
        scale, certain = quantity.scale, np.isinf(link.value)
        link.gradient[certain], link.hessian[certain] = 0, 0
        with quiet():
            value = quantity.floor(rows.ages, self.layout.recording) + INVERSES[scale](link.value)
            rate = link_rate(scale, link.value)
            return _chain_rule(link, value, rate, rate * relative_curvature(scale, link.value))

    def _from_model(self, linear: Floats, rows: Observations, quantity: Quantity) -> _Link | None:
        """Return the exact derivatives of a new unit's log odds of failing, if that is the link."""
        if not odds.applies(self.layout, rows, quantity):
            return None
        jet = odds.jet(self.layout, [*linear, *self.layout.read_inputs(rows)], quantity)
        if jet is None:
            return None
        each = range(jet.directions)
        curvatures = np.array([[jet.curvature(i, j) for j in each] for i in each])
        return _Link(jet.value, jet.slopes, curvatures)

    def _by_differences(self, linear: Floats, rows: Observations, quantity: Quantity) -> _Link:
        layout, centre, steps = self.layout, linear.copy(), np.empty_like(linear)
        inputs = self.layout.read_inputs(rows)
        own_steps = layout.difference_steps([*linear, *inputs])
        for j, predictor in enumerate(self.layout.predictors):
            steps[j] = np.maximum(_STEP_FRACTION * own_steps[j], _LEAST_STEP)
            if predictor.bounds and predictor.link == "log":  # past it, moments can cease to exist
                steps[j] = _BOUNDED_STEP
                centre[j] = np.maximum(centre[j], predictor.linear_bounds[0] + 2 * _BOUNDED_STEP)

        value = np.empty(linear.shape[1])

        def values_at(moves: Floats) -> Floats:
            points = np.concatenate([[linear], centre + moves[:, :, None] * steps])
            values = quantity.link(layout.law_at([*points.transpose(1, 0, 2), *inputs], rows.ages))
            value[:] = values[0]
            return values[1:]

        each = range(len(linear))
        found = differentiate(values_at, len(each), SECOND_ORDER, each, list(product(each, each)))
        slopes = np.array([found.slopes[j] for j in each])
        curvatures = np.array([[found.curvatures[i, j] for j in each] for i in each])
        return _Link(value, slopes / steps, curvatures / (steps * steps[:, None]))


@dataclass(frozen=True)
class AverageTargets:
    """The weighted average of the rows' predictions, at each y."""

    each: RowTargets
    weights: Floats

    @property
    def width(self) -> int:
        """The number of averages."""
        return self.each.width

    def __call__(self, x: Floats, cells: Integers, /) -> Derivatives:
        return _linked(self.natural(x, cells), self.each.quantity.scale)

    def natural(self, x: Floats, cells: Integers) -> Derivatives:
        """Evaluate the averages themselves, and not their links."""
        size, counted = x.shape[1], np.flatnonzero(self.weights)
        total = Derivatives(np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), size, size)))
        fractions = self.weights[counted] / self.weights.sum()
        for pairs in spans(len(x) * counted.size, _HESSIANS // size**2):
            point, row = np.divmod(np.arange(pairs.start, pairs.stop), counted.size)
            terms = self.each.natural(x[point], counted[row] * self.width + cells[point])
            for sums, values in zip(total, terms, strict=True):
                np.add.at(sums, point, (values.T * fractions[row]).T)
        return total


@dataclass(frozen=True)
class ContrastTargets:
    """The logs of the ratios of two tables of predictions, or their differences."""

    first: RowTargets | AverageTargets
    base: RowTargets | AverageTargets
    is_ratio: bool
    #: Whether one line of ``base`` serves for all.
    shared_base: bool

    def __call__(self, x: Floats, cells: Integers, /) -> Derivatives:
        first = self.first.natural(x, cells)
        base = self.base.natural(x, cells % self.base.width if self.shared_base else cells)
        if self.is_ratio:
            first, base = _linked(first, "log"), _linked(base, "log")
        with quiet():
            return Derivatives(*(ours - theirs for ours, theirs in zip(first, base, strict=True)))


def _linked(natural: Derivatives, scale: str) -> Derivatives:
    with quiet():
        link = LINKS[scale](natural.value)
        slope = 1 / link_rate(scale, link)
        return _chain_rule(natural, link, slope, -relative_curvature(scale, link) * slope**2)


def _chain_rule(inner: Derivatives, value: Floats, slope: Floats, curvature: Floats) -> Derivatives:
    """Return a function of ``inner``, given its value and its two derivatives there."""
    outer = inner.gradient[:, None] * inner.gradient[:, :, None]
    hessian = slope[:, None, None] * inner.hessian + curvature[:, None, None] * outer
    return Derivatives(value, slope[:, None] * inner.gradient, hessian)
