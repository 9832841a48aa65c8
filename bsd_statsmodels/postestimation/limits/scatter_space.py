"""A fit's free directions, split into those of scatter and all others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import Flags, Floats, quiet
from ...fit.maximizer import smoothing_of
from ...fit.record import Fit
from ...fit.search import Surrogate
from ...likelihood.sums import Likelihood
from ...optimize.objective import Bounds, Derivatives

# Less than this of a direction is rounding error.
_NO_PART = 1e-8
# A density has a corner in its curvature below this power.
_SMOOTH_POWER = 2
# Where signed deviations start, if they are all estimated as 0.
_OFF_ZERO = 0.3
# About this many rows show how the curvature of many integrals changes.
_PILOT_ROWS = 4000


def split(fit: Fit, still: Flags) -> tuple[Floats, Floats]:
    """Return orthonormal columns in ``x`` that leave the scatter as it is, and the rest."""
    layout, free = fit.layout, fit.held.free_axes(still)
    single = free[layout.scatter & layout.single].any(axis=0)
    mixed = free[layout.scatter].any(axis=0) & ~single
    _, sizes, turn = np.linalg.svd(free[layout.scatter][:, mixed])
    turned, count = free[:, mixed] @ turn.T, np.sum(sizes > _NO_PART)
    return (
        np.hstack([free[:, ~(single | mixed)], turned[:, count:]]),
        np.hstack([turned[:, :count], free[:, single]]),
    )


@dataclass(frozen=True)
class ScatterSpace:
    """Coordinates t along those columns, with the scatter's last.

    A variance that can be 0 enters as log(variance + floor), where the floor is about what chance
    alone would show. The likelihood is then nearly a parabola in it, right down to its bound. A
    deviation that has a sign enters as arcsinh(deviation / root of floor).
    """

    fit: Fit
    likelihood: Likelihood
    axes: Floats
    #: The number of axes that leave the scatter as it is.
    others: int
    #: For each axis, its variance's floor, or 0; and whether ``x`` holds that variance's log.
    floors: Floats
    logged: Flags
    #: For each axis, the root of the floor if it has a sign, or 0.
    roots: Floats
    bounds: Bounds
    #: For a density with a corner: the width that smooths it, and the slope that this adds.
    smoothing: tuple[float, Floats] | None

    @classmethod
    def of(cls, fit: Fit) -> ScatterSpace:
        """Lay out the space of a fit. A scatter that is on its bound may leave it."""
        layout, tally = fit.layout, fit.sample.tally
        may_leave = layout.scatter & layout.single
        for component in layout.vanished(fit.x):
            held = [layout[role] for role in component.held_on_bound(layout)]
            if any(each.columns for each in held):  # without its share, a shape has no meaning
                may_leave[[each.place for each in held]] = False
        others, scatter = split(fit, fit.on_bound & ~may_leave)
        axes = np.hstack([others, scatter])
        can_vanish = np.array([p.least == 0 or p.zero > 0 for p in layout.predictors])
        places = np.array([p.place for p in layout.predictors])[can_vanish]
        floored = axes[places[(layout.scatter & layout.single)[places]]].any(axis=0)
        owners, signed = np.abs(axes).argmax(axis=0), np.zeros(len(axes.T), dtype=bool)
        for link, part in layout.links:
            own = (owners >= part.start) & (owners < part.stop)
            floored[own], signed[own] = (
                kind[owners[own] - part.start] for kind in (link.even, link.signed)
            )
        floor = layout.spread(fit.x) ** 2 * tally.independent / tally.units
        floors, roots = floored * floor, signed * np.sqrt(floor)
        ends = layout.bounds or Bounds(*np.outer([-np.inf, np.inf], np.ones(layout.size)))
        with quiet():
            bounds = Bounds(np.where(floored, np.log(floors), ends.low[owners]), ends.high[owners])
        logged = floored & layout.natural[owners]
        return cls(
            fit,
            _likelihood(fit),
            axes,
            others.shape[1],
            floors,
            logged,
            roots,
            bounds,
            _smoothing(fit),
        )

    def without_linked_bounds(self) -> tuple[ScatterSpace, Flags]:
        """Return a cheaper space in which each linked deviation has a sign, and their axes."""
        layout, moved = self.fit.layout, np.zeros(len(self.floors), dtype=bool)
        for link, part in layout.links:
            moved |= (link.even | link.signed) @ (self.axes[part] != 0)
        roots = np.where(moved, self.roots + np.sqrt(self.floors), self.roots)
        least = (
            -np.inf
            if layout.bounds is None
            else layout.bounds.low[np.abs(self.axes).argmax(axis=0)]
        )
        bounds = Bounds(np.where(moved, least, self.bounds.low), self.bounds.high)
        coarse, floors = self.likelihood.coarsened(), self.floors * ~moved
        return replace(self, likelihood=coarse, floors=floors, roots=roots, bounds=bounds), moved

    @property
    def start(self) -> Floats:
        """The estimates."""
        along = self.fit.x @ self.axes
        with quiet():
            variances = np.where(self.logged, np.exp(along), along**2)
            t = np.where(self.floors > 0, np.log(variances + self.floors), along)
            t = np.where(self.roots > 0, np.arcsinh(along / self.roots), t)
        # The likelihood is level where all that has a sign is 0, so no search could leave.
        return t if t[self.roots > 0].any() else t + _OFF_ZERO * (self.roots > 0)

    def along_axes(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Return how far some points lie along each axis, with two derivatives of that in t."""
        floored, least = self.floors > 0, self.fit.layout.shape.zero * self.logged
        with quiet():
            variance = np.maximum(self.floors * np.expm1(t - self.bounds.low), least)
            along = np.where(self.logged, np.log(variance), np.sqrt(variance))
            slope = np.exp(t) / np.where(self.logged, variance, 2 * along)
            bend = slope - slope**2 / np.where(self.logged, 1, along)
            sinh, cosh = self.roots * np.sinh(t), self.roots * np.cosh(t)
        kinds = [floored, self.roots > 0]
        return (
            np.select(kinds, [along, sinh], t),
            np.select(kinds, [slope, cosh], 1.0),
            np.select(kinds, [bend, sinh], 0.0),
        )

    def to_x(self, t: Floats) -> Floats:
        """Return the solver's coordinates of some points."""
        x = self.fit.x
        return np.asarray(x - self.axes @ (x @ self.axes) + self.along_axes(t)[0] @ self.axes.T)

    def evaluate(self, t: Floats) -> Derivatives:
        """Return the log-likelihood at some points, with its derivatives in t."""
        x, (width, added) = self.to_x(t), self.smoothing or (None, np.zeros(len(self.axes)))
        value, gradient, hessian = self.likelihood.evaluate(
            x, np.zeros(len(t), np.intp), None if width is None else np.full(len(t), width)
        )
        return self.in_t(t, Derivatives(value - x @ added, gradient - added, hessian))

    def in_t(self, t: Floats, in_x: Derivatives) -> Derivatives:
        """Turn the derivatives of any function at some points into those in t."""
        _, slope, bend = self.along_axes(t)
        with quiet():
            gradient, hessian = in_x.gradient @ self.axes, self.axes.T @ in_x.hessian @ self.axes
            hessian = hessian * slope[:, None] * slope[..., None]
            hessian += (gradient * bend)[:, None] * np.eye(t.shape[1])
            return Derivatives(in_x.value, gradient * slope, hessian)


def _likelihood(fit: Fit) -> Likelihood:
    """Return the likelihood or, if that takes many integrals, one much like it near the fit."""
    whole = fit.sample.likelihood
    if not fit.layout.noise or fit.layout.kinked or (pilot := whole.thinned(_PILOT_ROWS)) is None:
        return whole
    return Surrogate(pilot.coarsened(), fit.x, whole.at(fit.x))


def _smoothing(fit: Fit) -> tuple[float, Floats] | None:
    layout, second = fit.layout, fit.layout.second
    power = layout.base.fixed or (second and fit.params[second.place])
    if not (layout.kinked and power and power < _SMOOTH_POWER) or layout.smooths_corners(fit.x):
        return None
    width = smoothing_of(fit.sample.likelihood, fit.x[None])
    there = fit.sample.likelihood.evaluate(fit.x[None], np.zeros(1, np.intp), width + np.zeros(1))
    return float(np.ravel(width)[0]), there.gradient[0]
