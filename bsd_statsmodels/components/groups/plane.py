"""The joint probability of a group's rows with its intercept and slope, and where that peaks.

The effects are those of :mod:`.covariance`. Around the peak in u, the coordinates v run along its
axes in units of its widths.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, Integers
from ...families.jets import SCALE
from .integrand import Integrand, ranges

# The peak is located to this fraction of its width, in at most this many steps.
_NEAR, _MOST_STEPS = 0.25, 60


@dataclass
class Plane:
    """Some groups, each with a plane of effects."""

    #: The groups at no effect.
    integrand: Integrand
    #: Each row's centred covariate, and each group's (a, b, c) in three lines.
    z: Floats
    factor: Floats

    def take(self, groups: Integers) -> Plane:
        """Return these groups, which may repeat."""
        rows = ranges(self.integrand.starts[groups], self.integrand.sizes[groups])
        return Plane(self.integrand.take(groups), self.z[rows], self.factor[:, groups])

    @cached_property
    def loadings(self) -> Floats:
        """The factors of u1 and of u2 in each row's effect."""
        a, b, c = self.integrand.by_row(self.factor)
        return np.array([a + b * self.z, c * self.z])

    def effects(self, u: Floats) -> Floats:
        """Return each group's intercept at the centre, and its slope, given u1 and u2."""
        a, b, c = self.factor
        return np.array([a * u[0], b * u[0] + c * u[1]])

    def on_rows(self, u: Floats) -> Floats:
        """Return each row's effect there."""
        intercepts, slopes = self.integrand.by_row(self.effects(u))
        slopes *= self.z
        return np.asarray(np.add(slopes, intercepts, out=slopes))

    def pulls(self, slopes: Floats) -> Floats:
        """Turn the rows' slopes in the log scale into each group's in its two effects."""
        return np.array([self.integrand.by_group(each) for each in (slopes, slopes * self.z)])

    def in_u(self, pulls: Floats) -> Floats:
        """Turn those into its slopes in u."""
        a, b, c = self.factor
        return np.array([a * pulls[0] + b * pulls[1], c * pulls[1]])

    def information(self, curvatures: Floats) -> Floats:
        """Turn the rows' curvatures into minus the Hessian in u of each group's log integrand."""
        sums = self.integrand.by_group(self.loadings[:, None] * self.loadings * curvatures)
        return np.asarray(np.eye(2) - np.moveaxis(sums, -1, 0))

    def along(self, through: Floats, direction: Floats) -> tuple[Integrand, Floats]:
        """Return the integrand on a line for each group, and where that passes through a point.

        Its u is the distance along the unit ``direction``, from the place nearest to the origin.
        """
        rows, there = self.integrand, np.sum(through * direction, axis=0)
        loading = self.on_rows(direction)
        size = np.sqrt(rows.by_group(loading**2) / rows.sizes)
        sd = np.copysign(np.maximum(size, np.finfo(float).tiny), rows.by_group(loading))
        scale = rows.linear[SCALE] + self.on_rows(through - there * direction)
        line = replace(rows, linear=[scale, *rows.linear[1:]], sd=sd)
        line.loading = loading / rows.by_row(sd)
        return line, there


class _Top(NamedTuple):
    """The log integrand at one point for each group, with its slopes and its information."""

    height: Floats
    slopes: Floats
    information: Floats


def _at(plane: Plane, u: Floats) -> _Top:
    jet = plane.integrand.jets_at(plane.on_rows(u)[None])
    height = plane.integrand.by_group(jet.value[0]) - 0.5 * np.sum(u * u, axis=0)
    slopes = (plane.in_u(plane.pulls(jet.slope(SCALE)[0])) - u).T
    information = plane.information(jet.curvature(SCALE, SCALE)[0])
    lost = ~np.isfinite(height + slopes.sum(axis=1) + information.sum(axis=(1, 2)))
    height[lost], slopes[lost], information[lost] = -np.inf, 0, np.eye(2)
    return _Top(height, slopes, information)


def axes_of(information: Floats) -> Floats:
    """Return the axes as columns, the narrower first, each as long as the peak is wide."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1))[:, None])[:, :, ::-1])


def _newton(top: _Top) -> tuple[Floats, Floats]:
    """Return Newton's step in u, and its square in widths."""
    axes = axes_of(top.information)
    in_v = np.einsum("gi,gij->gj", top.slopes, axes)
    return np.einsum("gij,gj->ig", axes, in_v), np.sum(in_v**2, axis=1)


class Summit(NamedTuple):
    """Each group's peak. Groups run along the first axis."""

    height: Floats
    #: Its place in u, and the matrix that turns v into a move from there.
    centre: Floats
    axes: Floats

    def take(self, groups: Integers) -> Summit:
        """Return these groups."""
        return Summit._make(part[groups] for part in self)

    def in_u(self, v: Floats) -> Floats:
        """Return the u of some v, which has a column for each group."""
        first, second = self.axes.T[:, :, None]
        return np.asarray(self.centre.T[:, None] + first * v[0] + second * v[1])


def find_summit(plane: Plane, spread: Floats) -> Summit:
    """Ascend by Newton's steps, stretched where they crawl up a wall."""
    rows = plane.integrand
    # The first step takes each row as normal about the nearest point of its interval.
    precisions = rows.by_row(spread**-2.0) * (1.0 if rows.weights is None else rows.weights)
    slopes = plane.in_u(plane.pulls(rows.residuals * precisions)).T
    u, _ = _newton(_Top(spread, slopes, plane.information(-precisions)))
    top, stretch, going = _at(plane, u), np.ones(len(rows)), np.arange(len(rows))
    for taken in range(_MOST_STEPS):
        step, length = _newton(_Top._make(part[going] for part in top))
        going, step = going[length > _NEAR**2], step[:, length > _NEAR**2]
        if not going.size:
            break
        trial = u[:, going] + stretch[going] * step
        there = _at(plane.take(going), trial)
        higher, onward = there.height > top.height[going], np.sum(there.slopes * step.T, axis=1) > 0
        kept = np.where(onward & (taken > 1), 2 * stretch[going], np.minimum(stretch[going], 1))
        stretch[going] = np.where(higher, kept, stretch[going] / 4)
        u[:, going[higher]] = trial[:, higher]
        for ours, theirs in zip(top, there, strict=True):
            ours[going[higher]] = theirs[higher]
    step, length = _newton(top)
    step[:, length > _NEAR**2] = 0
    return Summit(top.height, (u + step).T, axes_of(top.information))
