"""Residuals of every kind of row, counted from its entry."""

from typing import cast

import numpy as np
from scipy import special, stats

from .._utils.alerts import check_choice
from .._utils.arrays import Flags, Floats, Integers, log1mexp, quiet
from .._utils.randomness import Seed, generator, uniforms
from ..components.counts.model import Counts
from ..distribution import moments
from ..distribution.law import Law
from ..fit.record import Fit
from ..likelihood.observations import Observations

KINDS = (
    "quantile",
    "cox_snell",
    "cox_snell_randomized",
    "pearson",
    "response",
    "martingale",
    "deviance",
)
# Above this log upper tail, the lower tail is the precise one.
_LOWER_TAIL = -1e-4
# Below these widths of an interval, in log survival and in normal scores, its midpoint is its mean.
_NARROW_LOG, _NARROW_SCORE = 1e-5, 1e-3
# A cumulative hazard below this is about to underflow.
_UNDERFLOW = 1e-290
# On an edge, a row with less than this log-probability beyond it is on its way to having none.
_NOTHING_BEYOND = -9.0


def draws(rows: Observations, rng: Seed, size: int | None = None) -> Floats:
    """Return the uniforms that randomize residuals; without ``rng``, fixed by the responses."""
    source = generator([0xB5D, rows.fingerprint()] if rng is None else rng)
    return uniforms(source, len(rows) if size is None else size)


def _log_above(law: Law, rows: Observations) -> tuple[Floats, Floats]:
    """Return log P(S >= lower) and log P(S > upper)."""
    return law.log_at_least(rows.lower), law.log_at_least(rows.end)


def _between(first: Floats, second: Floats, uniform: Floats) -> Floats:
    return np.logaddexp(first + np.log1p(-uniform), second + np.log(uniform))


def normal_scores(law: Law, rows: Observations, uniform: Floats) -> Floats:
    """Return the randomized quantile residuals, from the smaller tail."""
    with quiet():
        above = _between(*_log_above(law, rows), uniform)
        scores = -special.ndtri_exp(above)
        low = above > _LOWER_TAIL
        if low.any():
            some, part = law.map(lambda p: np.broadcast_to(p, low.shape)[low]), uniform[low]
            ends = (np.broadcast_to(end, low.shape)[low] for end in (rows.lower, rows.end))
            first, second = map(some.log_below, ends)
            scores[low] = special.ndtri_exp(_between(first, second, part))
        return scores


def expected_scores(law: Law, rows: Observations) -> Floats:
    """Return the mean of each row's randomized quantile residual: a normal's, between two ends."""
    with quiet():
        low, high = (normal_scores(law, rows, np.full(len(rows), end)) for end in (0.0, 1.0))
        # Mirrored into the lower tail, where the CDF has relative precision.
        side = np.where(low + high > 0, -1.0, 1.0)
        near, far = np.maximum(side * low, side * high), np.minimum(side * low, side * high)
        log_mass = special.log_ndtr(near) + log1mexp(special.log_ndtr(far) - special.log_ndtr(near))
        heights = [np.exp(stats.norm.logpdf(end) - log_mass) for end in (far, near)]
        return np.where(
            high - low > _NARROW_SCORE, side * (heights[0] - heights[1]), (low + high) / 2
        )


def residuals(
    kind: str, law: Law, rows: Observations, uniform: Floats, on_edge: Flags | bool = False
) -> Floats:
    """Return one kind of residual; ``uniform`` holds the draws of the randomized kinds."""
    with quiet():
        if kind == "quantile":
            return normal_scores(law, rows, uniform)
        if kind == "cox_snell_randomized":
            return -special.log_ndtr(-normal_scores(law, rows, uniform))
        if kind in ("response", "pearson"):
            value = law.recording.value
            mean = value(moments.mean(law))
            spread = value(np.sqrt(moments.variance(law))) if kind == "pearson" else 1.0
            seen = np.array(rows.responses)
            if (censored := ~rows.exact & np.isfinite(mean)).any():
                seen[censored] = value(moments.mean(within(law, rows, censored)))
            # A window of one value leaves no spread, and nothing to miss by.
            scaled = np.where(spread == 0, 0.0, (seen - mean) / spread)
            return np.where(np.isfinite(mean + spread), scaled, np.nan)
        if kind == "deviance" and has_deviance(law, rows):
            saturated = cast(Counts, law.model).log_saturated(rows.lower)
            deviance = 2 * (saturated - law.log_between(rows.lower))
            return cast(Floats, np.sign(rows.lower - law.scale) * np.sqrt(np.maximum(deviance, 0)))
        start, end = _log_above(law, rows)
        running = rows.running
        if kind == "cox_snell":
            # Nothing lies past a row at its cutoff, or in a level of zeros. It gets its mean.
            is_last = (end == -np.inf) | (on_edge & (start == 0) & (end < _NOTHING_BEYOND))
            return np.abs(np.select([running, is_last], [start, start - 1], end))
        # The expected Cox-Snell residual within the row's interval makes the mean exactly 0.
        gap = start - end
        inside = np.where(gap > _NARROW_LOG, 1 - 1 / special.exprel(gap), gap / 2)
        exposure = np.where(running, -start, inside - start)
        martingale: Floats = ~running - exposure
        if kind == "martingale":
            return martingale
        log_exposure = np.log(exposure)
        tiny = (exposure < _UNDERFLOW) & ~running
        if tiny.any():
            ends = (law.log_below(rows.lower), law.log_below(rows.end))
            log_exposure = np.where(tiny, np.logaddexp(*ends) - np.log(2), log_exposure)
        deviance = -2 * (martingale + np.where(running, 0, log_exposure))
        return cast(Floats, np.sign(martingale) * np.sqrt(np.maximum(deviance, 0)))


def within(law: Law, rows: Observations, censored: Flags) -> Law:
    """Return each censored row's law within its interval."""
    some, most = law.flattened(censored.shape)[np.flatnonzero(censored)], rows.most[censored]
    return some.from_age(rows.least[censored]).until(most if np.any(most < np.inf) else None)


def has_deviance(law: Law, rows: Observations) -> bool:
    """Return whether these are counts that a GLM could have: none censored, and none truncated."""
    return isinstance(law.model, Counts) and bool(rows.exact.all()) and not law.has_window


def of_fit(fit: Fit, kind: str, rng: Seed, origin: Integers | None = None) -> Floats:
    """Return the residuals of the fitted rows, or of units from the rows in ``origin``."""
    check_choice("kind", kind, KINDS)
    about_means = kind in ("response", "pearson")
    given = fit if about_means else fit.given_a_draw(rng)
    rows = given.sample.planned if about_means else given.sample.rows
    rows = rows if origin is None else rows.take(origin)
    uniform = draws(rows, rng)

    def at(own: Fit) -> Floats:
        law = own.sample.law_given_data(own.params, rows)
        return residuals(kind, law, rows, uniform, fit.edge is not None)

    return fit.limit_of(at(fit), at) if about_means else at(given)


def fitted_means(fit: Fit) -> Floats:
    """Return the mean of each fitted row's response, within its window and in its own group."""

    def at(own: Fit) -> Floats:
        law = own.sample.law_given_data(own.params, fit.sample.planned)
        return np.asarray(law.recording.value(moments.mean(law)))

    return fit.limit_of(at(fit), at)
