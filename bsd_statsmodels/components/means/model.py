"""A family at the scale that gives the response a stated mean.

    log E[S] = x'eta + offset,    E[S] = h * (sum over k >= 1 of P(T >= k h))

for steps of length h. For exact times it is E[T].
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Numbers
from ...distribution.family_model import FamilyModel
from ...distribution.law import Law
from ...distribution.model import LogTimes, Model, like, shifted
from ...distribution.moments import moment_of
from ...distribution.recording import COMPLETED_STEPS, Recording
from ...families.jets import SCALE, Jet
from . import tiles
from .scale_at_mean import composed

# Below this spread the mean of a small count climbs in stairs, which are costly to follow. A coarse
# likelihood, whose restarts stray there, takes a straight line through them.
_NARROW = 0.04


@dataclass(frozen=True)
class AtMean(FamilyModel):
    """Its predictors are the logs of the mean and of the free shapes."""

    log_mean: Numbers = np.nan
    recording: Recording = COMPLETED_STEPS

    @classmethod
    def of(cls, model: FamilyModel, log_mean: Floats, recording: Recording) -> AtMean:
        """Return a model's shapes at these log means."""
        scale = _log_scale(model, log_mean, recording)
        new = cls(model.family, scale.value, model.shapes, None, model.fixed, log_mean, recording)
        vars(new)["_log_scale"] = scale
        return new

    @cached_property
    def _log_scale(self) -> Jet:
        return _log_scale(self, self.linear, self.recording)

    @property
    def linear(self) -> Floats:
        return np.asarray(self.log_mean)

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        jet = super().jet(times, derivatives)
        if derivatives:
            scale = self._log_scale
            extra = (1,) * (jet.terms.ndim - scale.terms.ndim)
            terms = scale.terms.reshape(len(scale.terms), *extra, *scale.value.shape)
            jet = composed(jet, Jet(terms, scale.directions))
        np.copyto(jet.value, np.nan, where=np.isnan(self.log_scale))
        return jet


@shifted.register
def _shifted(model: AtMean, effects: Floats) -> Model:
    return AtMean.of(model, model.log_mean + effects, model.recording)


@like.register
def _like(model: AtMean, first: Floats, shape: Floats) -> Model:
    return AtMean.of(replace(model, shapes=(shape, *model.shapes[1:])), first, model.recording)


@moment_of.register
def _moment(model: AtMean, law: Law, order: int, central: bool) -> Floats:
    if order > 1 or law.has_window:
        return moment_of.dispatch(Model)(model, law, order, central)
    known = 0 * model.log_scale + np.zeros(law.shape)
    return np.asarray(model.log_mean - law.recording.log_unit + known)


def _log_scale(model: FamilyModel, log_mean: Floats, recording: Recording) -> Jet:
    """Return the jet of the log scale. Past some mean, the two only move together."""
    size = np.broadcast_shapes(np.shape(log_mean), *(shape.shape for shape in model.shapes))
    shapes = tuple(
        s.reshape(()) if s.size == 1 else np.broadcast_to(s, size).ravel() for s in model.shapes
    )
    wanted = np.broadcast_to(log_mean, size).ravel()
    in_steps = np.minimum(wanted - recording.log_unit, tiles.UNROUNDED)
    if recording.continuous:
        in_steps[:] = tiles.UNROUNDED
    is_rounded = model.family.coarse and not recording.continuous
    narrow = np.flatnonzero(is_rounded & (model.family.spread(shapes[0]) + 0 * wanted < _NARROW))
    in_steps[narrow] = tiles.UNROUNDED
    jet = tiles.log_scale(replace(model, shapes=shapes), in_steps)
    jet.value[...] += wanted - in_steps
    if narrow.size:  # E[T] = E[S] + h / 2
        of_mean = special.expit(wanted[narrow] - np.log(recording.unit / 2))
        jet.value[narrow] -= np.log(of_mean)
        jet.slope(SCALE)[narrow] = of_mean
        jet.curvature(SCALE, SCALE)[narrow] = of_mean * (1 - of_mean)
    return Jet(jet.terms.reshape(len(jet.terms), *size), jet.directions)
