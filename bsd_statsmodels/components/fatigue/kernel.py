"""Kernels with a fatigue limit.

Their predictors are the scale's, the slope, the shapes, the limit and any sd. The stress follows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Numbers, quiet
from ...distribution.law import Law
from ...distribution.recording import Recording
from ...families.base import Family
from ...families.jets import SCALE, Jet, log_total, pairs
from ...likelihood.kernel import FamilyKernel, LogTimes
from . import no_scatter
from .curve import Curve
from .law import LimitLaw
from .quadrature import Integral, Nodes, integrals, total_mass

# The slope's place among the predictors.
_SLOPE = 1
# Up to this score of the stress, the limits that reach it have weight, and so the end of the
# integral matters to its derivatives. Past it, their density is under 1e-31.
_NEAR_SCORE = 12.0
# The step in the limit's log or its sd for a difference, as a fraction of the room that it has.
_STEP = 0.01


class Change(NamedTuple):
    """Derivatives in the limit and any sd: slopes, and curvatures in the order of ``pairs``."""

    slopes: Sequence[Numbers]
    curvatures: Sequence[Numbers]


def _chain_rule(
    inner: Jet, slope: Floats, log_excess: Floats, excess: Change | None, own: int
) -> Jet:
    """Turn the family's jet into ours, given how the log excess follows the ``own`` predictors."""
    first = inner.directions + 1
    jet = Jet.empty(first + own, *inner.value.shape)
    jet.value[...] = inner.value
    # Each of our directions, as one of the family's and the rate at which that moves.
    routes: list[tuple[int, Numbers]] = [(SCALE, 1.0), (SCALE, log_excess)]
    routes += [(shape, 1.0) for shape in range(1, inner.directions)]
    routes += [] if excess is None else [(SCALE, slope * rate) for rate in excess.slopes]
    jet.slopes[len(routes) :] = jet.curvatures[len(pairs(len(routes))) :] = 0
    for j, (theirs, rate) in enumerate(routes):
        np.multiply(inner.slope(theirs), rate, out=jet.slope(j))
        scaled = [inner.curvature(k, theirs) * rate for k in range(inner.directions)]
        for i, (other, other_rate) in enumerate(routes[: j + 1]):
            np.multiply(scaled[other], other_rate, out=jet.curvature(i, j))
    if excess is not None:
        for j, rate in enumerate(excess.slopes, first):
            jet.curvature(_SLOPE, j)[...] += inner.slope(SCALE) * rate
        pull = inner.slope(SCALE) * slope
        for (i, j), bend in zip(pairs(own), excess.curvatures, strict=True):
            jet.curvature(first + i, first + j)[...] += pull * bend
    return jet


@dataclass(frozen=True)
class LimitKernel:
    """One limit for all units."""

    base: FamilyKernel
    #: What 1 in the limit's linear predictor stands for.
    unit: float

    @property
    def family(self) -> Family:
        return self.base.family

    @property
    def fixed(self) -> float | None:
        return self.base.fixed

    @property
    def recording(self) -> Recording:
        return self.base.recording

    def read(self, linear: Sequence[Floats]) -> tuple[Curve, list[Floats]]:
        """Return the curve, and the logs of the shapes."""
        level, slope, *log_shapes, limit, stress = linear
        return Curve(level, slope, stress, self.unit * limit, np.zeros(())), log_shapes

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        curve, log_shapes = self.read(linear)
        never = curve.stress <= curve.limit
        excess = np.where(never, curve.stress, curve.stress - curve.limit)
        log_excess = np.log(excess)
        jet = self.base.jet(
            [curve.level + curve.slope * log_excess, *log_shapes], times, derivatives
        )
        if derivatives:
            rate = -self.unit / excess
            jet = _chain_rule(jet, curve.slope, log_excess, Change([rate], [-(rate**2)]), 1)
        if never.any():
            np.copyto(jet.terms, 0.0, where=never)
            np.copyto(jet.value, -np.inf, where=never & ~times.endless)
        return jet

    def law(self, linear: Sequence[Floats], entry: Numbers) -> Law:
        curve, log_shapes = self.read(linear)
        with quiet():
            typical = self.base.law([curve.typical_log_scale, *log_shapes], entry)
            return LimitLaw.along(typical, curve)

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        curve, log_shapes = self.read(linear)
        scale, *shapes = self.base.difference_steps([curve.level, *log_shapes])
        with quiet():
            blur = np.abs(curve.limit * curve.sd)
            excess = np.hypot(curve.stress - curve.limit, blur)
            stress = excess * np.minimum(scale / np.abs(curve.slope), _STEP)
            slope = scale / (1 + np.abs(np.log(excess)))
        return [scale, slope, *shapes, stress / self.unit, stress]


@dataclass(frozen=True)
class RandomLimitKernel(LimitKernel):
    """A log-normal limit for each unit."""

    def read(self, linear: Sequence[Floats]) -> tuple[Curve, list[Floats]]:
        curve, log_shapes = super().read([*linear[:-2], linear[-1]])
        return curve._replace(sd=linear[-2]), log_shapes

    def jet(self, linear: Sequence[Floats], times: LogTimes, derivatives: bool) -> Jet:
        curve, log_shapes = self.read(linear)
        shape = np.broadcast_shapes(times.width.shape, *map(np.shape, linear))
        jet = Jet.empty((len(linear) - 1) * derivatives, int(np.prod(shape)))
        if (bare := no_scatter.applies(self.family, curve, log_shapes[0])).any():
            bare, *flat = (np.broadcast_to(values, shape).ravel() for values in (bare, *linear))
            ends, width = (np.broadcast_to(v, (*v.shape[:-2], *shape)) for v in times[:2])
            times = LogTimes(ends.reshape(2, -1), width.ravel())
            own, (log_shape, *_) = self.read([values[bare] for values in flat])
            own = own._replace(level=own.level + no_scatter.centre(self.family, log_shape))
            jet[bare] = no_scatter.jet(own, times.take(bare), self.unit, jet.directions)
            if (rest := ~bare).any():
                jet[rest] = self.jet([v[rest] for v in flat], times.take(rest), derivatives)
        else:
            for rows, integral in integrals(self.base, curve, log_shapes, times):
                jet[rows] = self._integrate(integral, jet.directions)
        return Jet(jet.terms.reshape(-1, *shape), jet.directions)

    def _integrate(self, integral: Integral, directions: int) -> Jet:
        failing = (
            self._failing(integral, directions) if directions else Jet.of(integral.log_value())
        )
        if (running := np.flatnonzero(integral.times.endless)).size:
            curve = Curve._make(values[running] for values in integral.curve)
            failing[running] = log_total(failing[running], self._never(curve, directions))
        return failing

    def _failing(self, integral: Integral, directions: int) -> Jet:
        """Return the integral's jet: the mean of the nodes' jets, plus their slopes' covariance."""
        (peak, found), curve = integral.nodes(True), integral.curve
        total, mean = total_mass(found, len(peak)), Jet.empty(directions, len(peak))
        mean.terms[...] = 0
        for nodes in found:
            jet = self._at_nodes(nodes, curve)
            jet.add_outer(jet.slopes)
            sums = np.einsum("tnp,np->tp", jet.terms, nodes.mass)
            if not np.isfinite(sums[1:].sum()):
                sums = np.einsum("tnp,np->tp", np.where(nodes.mass > 0, jet.terms, 0), nodes.mass)
            firsts = np.flatnonzero(np.diff(nodes.rows, prepend=-1))
            if firsts.size:
                mean.terms[:, nodes.rows[firsts]] += np.add.reduceat(sums, firsts, axis=1)
        mean.terms /= np.where(total > 0, total, 1)
        mean.value[...] = peak + np.log(total)
        mean.add_outer(mean.slopes, -1.0)
        return mean

    def _at_nodes(self, nodes: Nodes, whole: Curve) -> Jet:
        """Return the jet of the integrand's log at each node.

        As the median and the sd change, a node keeps its limit where the stress is near, so that
        the integral's end stays put. Elsewhere it keeps its score, which stays exact at an sd of 0.
        """
        z, curve = nodes.score, Curve._make(values[nodes.rows] for values in whole)
        near, median, sd = (
            whole.score[nodes.rows] < _NEAR_SCORE,
            curve.limit / self.unit,
            curve.scatter,
        )
        excess = None
        if not near.all():
            rate = np.where(near, 0.0, -self.unit * np.exp(sd * z - nodes.log_excess))
            by_sd = rate * median * z
            growth = z - by_sd
            excess = Change([rate, by_sd], [-(rate**2), rate * growth, by_sd * growth])
        jet = _chain_rule(nodes.jet, curve.slope, nodes.log_excess, excess, 2)
        if near.any():
            by_sd, by_median = np.where(near, 1 / sd, 0.0), np.where(near, 1 / (sd * median), 0.0)
            limit, scatter, square = jet.directions - 2, jet.directions - 1, z * z
            jet.slope(limit)[...] += z * by_median
            jet.slope(scatter)[...] += (square - 1) * by_sd
            jet.curvature(limit, limit)[...] -= (1 + z * sd) * by_median**2
            jet.curvature(limit, scatter)[...] -= z * (2 * by_sd * by_median)
            jet.curvature(scatter, scatter)[...] += (1 - 3 * square) * by_sd**2
        return jet

    def _never(self, curve: Curve, directions: int) -> Jet:
        """Return the jet of the log-probability that the limit is above the stress."""
        z, jet = curve.score, Jet.empty(directions, len(curve.stress))
        jet.terms[...] = 0
        jet.value[...] = special.log_ndtr(-z)
        near = np.flatnonzero((z < _NEAR_SCORE) & (z > -np.inf))
        if directions and near.size:
            z, sd, median = z[near], curve.scatter[near], curve.limit[near] / self.unit
            hazard = np.sqrt(2 / np.pi) / special.erfcx(z * np.sqrt(0.5))
            falls = np.array([1 / (sd * median), z / sd])
            bends = [falls[0] / median, falls[0] / sd, 2 * falls[1] / sd]
            first = directions - 2
            jet.slopes[first:, near] = hazard * falls
            for (i, j), bend in zip(pairs(2), bends, strict=True):
                change = (hazard - z) * falls[i] * falls[j] + bend
                jet.curvature(first + i, first + j)[near] = -hazard * change
        return jet

    def difference_steps(self, linear: Sequence[Floats]) -> list[Numbers]:
        curve, (log_shape, *_) = self.read(linear)
        with quiet():  # without scatter of their own, lives have that of the limits
            of_limits = -curve.slope * curve.sd * curve.limit / curve.stress
            bare = no_scatter.applies(self.family, curve, log_shape)
            log_shape = np.where(bare, no_scatter.log_shape_at(self.family, of_limits), log_shape)
        *steps, stress = super().difference_steps([*linear[:2], log_shape, *linear[3:]])
        with quiet():
            sd = np.minimum(stress / np.abs(curve.limit), _STEP)
            # The share changes over one sd of the limit, which may be far less than the curve does.
            room = _STEP * np.maximum(
                curve.scatter, np.abs(np.log(curve.stress / curve.limit)) / _NEAR_SCORE
            )
            sd = np.fmin(sd, room)
            stress = np.fmin(stress, room * curve.stress)
        return [*steps[:-1], stress / self.unit, sd, stress]
