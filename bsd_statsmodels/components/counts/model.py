"""A count with the mean mu, and the variance mu + alpha * mu ** power.

Poisson has no alpha. The negative binomial has the power 2 ("nb2") or 1 ("nb1").
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._utils.arrays import BLOCK, Floats, Numbers, log1mexp, quiet, spans
from ...distribution.family_model import FamilyModel
from ...distribution.law import Law
from ...distribution.model import LogTimes, Model, blurred, like, shifted, solve
from ...distribution.moments import moment_of
from ...families.jets import SCALE, SHAPE, Jet
from ...families.lognormal import LogNormal
from . import chances
from .chances import NO_DISPERSION

# Steps for differences of a prediction: a fraction of the spread in log mu, and one in log alpha.
_MEAN_STEP, _ALPHA_STEP = 0.01, 0.005
# The relative error that a count has after its way through logs.
_ROUNDING, _SINGLE = 1e-14, 1e-12
# A moment in a window is a difference, which is kept if it is this fraction of its terms.
_UNCANCELLED = 1e-4
# Otherwise its terms are added, if the last of this many is negligible.
_TERMS, _NEGLIGIBLE = 200, 1e-22
_HUGE = 55.0
_LOG_NORMAL = LogNormal()


@dataclass(frozen=True)
class _NearCounts(FamilyModel):
    """A log-normal whose scale is a count's mean, and whose spread is like the count's."""

    alpha: Numbers = 0.0
    power: int = 2

    is_count = True

    def spread_near(self, response: Numbers) -> Floats:
        # The larger a count, the more precisely it tells its mean.
        count = np.fmax(np.fmax(response, self.scale), 1)
        return np.asarray(
            np.minimum(np.sqrt(1 / count + self.alpha * count ** (self.power - 2)), 1)
        )

    def described(self) -> tuple[str, dict[str, Numbers]]:
        if not np.any(self.alpha):
            return "poisson", {"mean": self.scale}
        return f"nb{self.power}", {"mean": self.scale, "alpha": self.alpha}


@dataclass(frozen=True)
class Counts(Model):
    """Its predictors are the logs of the mean and of any alpha."""

    log_mean: Floats
    alpha: Floats | None = None
    power: int = 2
    #: What a sum over a group's effect has added to the dispersion, to need fewer nodes.
    blur: Numbers = 0.0

    @cached_property
    def dispersion(self) -> Floats:
        """The a for which the variance is mu + a mu^2."""
        if self.alpha is None:
            return np.asarray(NO_DISPERSION + self.blur)
        a = self.alpha if self.power == 2 else self.alpha * np.exp(-self.log_mean)
        return np.maximum(a + self.blur, NO_DISPERSION)

    @cached_property
    def base(self) -> FamilyModel:
        with quiet():
            sigma = np.sqrt(np.logaddexp(np.log1p(self.dispersion), -self.log_mean))
        alpha = 0.0 if self.alpha is None else self.alpha
        return _NearCounts(_LOG_NORMAL, self.log_mean, (sigma,), None, 0, alpha, self.power)

    def difference_steps(self) -> list[Numbers]:
        return [_MEAN_STEP * self.base.spread_near(0), *[_ALPHA_STEP] * (self.alpha is not None)]

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        ends = np.exp(times.ends)
        whole = np.rint(ends)
        low, high = np.where(np.abs(ends - whole) < _ROUNDING * whole, whole, ends)
        # The width has kept the digits that a difference of the ends loses.
        is_single = np.abs(low * np.expm1(times.width) - 1) < _SINGLE
        count = np.where(is_single, 1.0, high - low)
        jet = self._between(low, count, (1 + (self.alpha is not None)) * derivatives)
        if jet.directions > SHAPE and self.power == 1:  # log a = log alpha - log mu
            by_mean, mixed, by_alpha = jet.curvatures
            jet.slope(SCALE)[...] -= jet.slope(SHAPE)
            by_mean += by_alpha - 2 * mixed
            mixed -= by_alpha
        return jet

    def _between(self, low: Floats, count: Floats, directions: int) -> Jet:
        """Return the jet of log P(low <= S < low + count)."""
        axes, single = max(low.ndim, self.log_mean.ndim), count == 1
        low, count, log_mean, a = given = [
            each[(None,) * (axes - each.ndim)]
            for each in (low, count, self.log_mean, self.dispersion)
        ]
        if single.all():
            return chances.log_pmf(low, log_mean, a, directions)
        size = np.broadcast_shapes(*(each.shape for each in given))
        jet = (
            chances.log_pmf(np.where(single, low, 0), log_mean, a, directions)
            if single.any()
            else Jet.empty(directions, *size)
        )
        wide = np.broadcast_to(~single, size)
        low, count, log_mean, a = (np.broadcast_to(each, size)[wide] for each in given)
        jet.terms[:, wide] = chances.log_interval(low, low + count, log_mean, a, directions).terms
        return jet

    def log_between(self, law: Law, gap: Floats, count: Floats) -> Floats:
        if law.has_window:
            return super().log_between(law, gap, count)
        value = self._between(gap, count, 0).value
        return np.where((count <= 0) | (gap == np.inf), -np.inf, np.minimum(value, 0))

    def log_tail(self, law: Law, k: Floats, upper: bool) -> Floats:
        if law.has_window:
            return super().log_tail(law, k, upper)
        side, value = chances.small_tail(*np.broadcast_arrays(k, self.log_mean, self.dispersion))
        return np.where(side == upper, value, log1mexp(value))

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        def by_wilson_and_hilferty(some: Law, log_p: Floats, upper: bool) -> Floats:
            assert isinstance(some.model, Counts)
            mean, score = some.scale, special.ndtri_exp(log_p) * (-1 if upper else 1)
            c = (mean + some.model.dispersion * mean**2 + 1 / 12) / (9 * (mean + 0.5) ** 2)
            time = (mean + 0.5) * np.maximum(1 - c + score * np.sqrt(c), c) ** 3
            return np.asarray(np.log(np.maximum(time, some.entry + 0.5)) - some.log_scale)

        if not law.has_window:  # past some mean, a quantile over the mean no longer changes
            law = law.of(replace(self, log_mean=np.minimum(self.log_mean, _HUGE)))
        return solve(law, log_p, upper, by_wilson_and_hilferty)

    def mode(self, law: Law) -> Floats:
        peak = np.ceil(self.base.scale * (1 - self.dispersion) - 1)
        return np.clip(peak + np.zeros(law.shape), law.entry, law.cutoff)

    def log_saturated(self, count: Floats) -> Floats:
        """Return log P(S = count) if that were the mean, at the same a."""
        with quiet():
            best = Counts(np.log(np.maximum(count, NO_DISPERSION)), self.dispersion)
            return best._between(count, np.ones(()), 0).value


@shifted.register
def _shifted(model: Counts, effects: Floats) -> Model:
    return replace(model, log_mean=model.log_mean + effects)


@blurred.register
def _blurred(model: Counts, variance: Floats) -> Model:
    return replace(model, blur=variance)


@moment_of.register
def _moment(model: Counts, law: Law, order: int, central: bool) -> Floats:
    """Return the first two moments from the factorial moments, and sum for any others.

    Weighted by S, or by S (S - 1), a count less 1 or 2 is a negative binomial again, with r raised
    by as much. So in a window each factorial moment is a ratio of two of its chances.
    """
    summed = moment_of.dispatch(Model)
    if order > 2:
        return summed(model, law, order, central)
    with quiet():
        if not law.has_window:
            spread = model.dispersion + (not central)
            extra = np.log1p(spread * np.exp(model.log_mean)) if order > 1 else 0
            return np.asarray(model.log_mean + extra + np.zeros(law.shape))
        flat = law.flattened()
        first, entry = _factorial_moment(flat, 1), flat.entry
        value, size = first - entry, first
        if order > 1:
            size, centre = _factorial_moment(flat, 2) + first, first if central else entry
            value = size - centre * (2 * first - centre)
        out = np.log(value)
    if (rows := np.flatnonzero(~(value > _UNCANCELLED * size) & ~np.isnan(flat.log_scale))).size:
        for some in (rows[part] for part in spans(rows.size, BLOCK // 8)):
            out[some] = _past_far_entry(flat[some], order, central)
        if (rows := rows[np.isnan(out[rows])]).size:
            out[rows] = summed(flat[rows].model, flat[rows], order, central)
    return np.asarray(out.reshape(law.shape))


def _past_far_entry(law: Law, order: int, central: bool) -> Floats:
    """Return the log moment of S - entry where the chances die out quickly, and otherwise NaN.

    P(S = k + 1) / P(S = k) = mu (1 + a k) / ((k + 1) (1 + a mu))
    """
    column, past = law.column(), np.arange(float(_TERMS))
    assert isinstance(column.model, Counts)
    a, mean, k = column.model.dispersion, column.scale, column.entry + past[:-1]
    with quiet():
        ratios = mean * (1 + a * k) / ((k + 1) * (1 + a * mean)) * (past[1:] < column.room)
        chances = np.cumprod(np.insert(ratios, 0, 1.0, axis=1), axis=1)
        chances /= chances.sum(axis=1, keepdims=True)
        centre = (chances @ past)[:, None] * (central and order > 1)
        moment = np.sum(chances * (past - centre) ** order, axis=1)
        return np.where((chances[:, -1] < _NEGLIGIBLE * moment), np.log(moment), np.nan)


def _factorial_moment(law: Law, order: int) -> Floats:
    model = law.model
    assert isinstance(model, Counts)
    a = model.dispersion
    weighted = Law(Counts(model.log_mean + np.log1p(order * a), a / (1 + order * a)))
    chance = weighted.log_between(law.entry - order, law.room) - law.log_seen()
    return np.asarray(np.exp(order * model.log_mean + chance) * (1 + a * (order - 1)))


@like.register
def _like(model: Counts, first: Floats, shape: Floats | None) -> Model:
    return replace(model, log_mean=first, alpha=shape)
