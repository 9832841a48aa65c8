"""The parametrization by the mean, as a component of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._utils.alerts import RefusedPairError, TwoReadingsError
from ..._utils.arrays import Flags, Floats, quiet
from ...data.keywords import Keywords, no_rate
from ...data.pairs import BY_MEAN
from ...data.sample import Sample
from ...distribution.family_model import Basis
from ...distribution.model import Model
from ...distribution.recording import Recording
from ...fit.no_maximum import keyword_for
from ...fit.reports import Cause, Reports, Runaway
from ...fit.start import matched_to_total
from ...likelihood.component import Component, Findings, Saved, Search
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from ...likelihood.predictor import Parameter
from ...likelihood.sums import Likelihood, Scatter
from .model import AtMean

# A first guess narrows its shape until this moment exists, by this much in the log at a time.
_SAFE_MOMENT, _NARROWING = 1.5, 0.25
# A search that ends where this moment does not exist was on its way to an infinite mean.
_BARELY = 1.05
# The scatter has collapsed if it is this fraction of a step.
_COLLAPSED = 0.15


@dataclass(frozen=True)
class ByMean(Component, Search, Findings, Reports):
    """The first predictor is the log of the mean."""

    #: The step of the response whose mean that is.
    resolution: float
    #: Whether an exposure asked for it, and not the keyword.
    is_implied: bool = field(default=False, compare=False)

    name = "mean"
    keyword = BY_MEAN
    acts_on = "mean"

    @classmethod
    def requested(cls, keywords: Keywords) -> ByMean | None:
        is_implied = keywords.parametrization is None
        return cls(keywords.recording.resolution, is_implied) if keywords.by_mean else None

    def saved(self) -> Saved:
        return {"resolution": self.resolution}

    @classmethod
    def restored(cls, saved: Saved) -> ByMean:
        return cls(float(saved["resolution"]))

    def parameters(self) -> list[Parameter]:
        return []

    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        return AtMean.of(model.base, linear["scale"], Recording.of(self.resolution, "down"))

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        if not layout.family.has_mean and self.is_implied:
            raise TwoReadingsError(no_rate(f"the {layout.family.title} family"))
        if not layout.family.has_mean:
            raise RefusedPairError(
                f"parametrization='mean' is not available with the {layout.family.title} family, "
                "which has no mean. Leave it out, or use another family."
            )

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        layout, (x, _) = likelihood.layout, matched_to_total(likelihood, x)
        narrower = layout.family.widens * _NARROWING * layout.shape.whitening.constant
        while not _has_moment(layout, x, _SAFE_MOMENT):
            x[layout.shape.part] -= narrower
        return x

    def is_degenerate(self, layout: Layout, x: Floats) -> Flags:
        """Return whether the mean is about to be infinite, or to be all that is left."""
        ends = [not _has_moment(layout, end, _BARELY) for end in np.atleast_2d(x)]
        with quiet():
            scatter = layout.spread(x) * np.maximum(np.exp(layout.scale.mean(x)), self.resolution)
        return np.asarray(np.reshape(ends, x.shape[:-1]) | (scatter < _COLLAPSED * self.resolution))

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        layout, shape = sample.layout, sample.layout.shape
        if not _has_moment(layout, runaway.end, _BARELY, sample.stored):
            return Cause(
                "it rises toward a tail so heavy that the mean is infinite, so ratios of means "
                "have no meaning. Write parametrization='scale', or use another family.",
                spoils_all=True,
            )
        widens = layout.family.widens * shape.mean(runaway.travel) > 0
        if not (widens and runaway.undetermined[shape.part].all()) or len(shape.columns) > 1:
            return None
        if runaway.undetermined[layout.scale.part].any():
            return None
        return Cause(
            f"{shape.name} runs to {'infinity' if layout.family.widens > 0 else 0}, as happens "
            "when the data are mostly zeros or small values, with a long tail. The mean stays "
            "finite on the way, so its coefficients and their errors hold. For other predictions, "
            f"use another family, or add {keyword_for(sample, 'zero')}."
        )


def _has_moment(layout: Layout, x: Floats, order: float, rows: Observations | None = None) -> bool:
    """Return whether T has this moment in all the rows, or else at the shapes' means."""
    roles = [each for each in (layout.shape, layout.second) if each is not None]
    log_shapes = [np.asarray(each.mean(x)) for each in roles]
    with quiet():
        if rows is not None:
            log_shapes = layout.linear_predictors(layout.params(x), rows)[1 : 1 + len(roles)]
        return bool(np.all(layout.base.model(np.zeros(()), log_shapes).has_moment(order)))
