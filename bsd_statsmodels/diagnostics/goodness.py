"""Envelopes of sorted residuals, and a goodness-of-fit test, by parametric bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_choice, check_count, check_fraction, warn
from .._utils.arrays import Floats, Integers, quiet
from .._utils.limits import check_table
from .._utils.randomness import Seed, generator, uniforms
from ..distribution.law import Law
from ..fit import replicates
from ..fit.censoring.plan import Plan
from ..fit.record import Fit
from ..fit.replicates import Simulation, in_standard_order
from ..likelihood.observations import Observations
from . import count_checks
from .residuals import draws, residuals

KINDS = ("quantile", "cox_snell", "cox_snell_randomized")
#: The checks that allow for sampling weights.
BANDS = ("pointwise", "simultaneous")
# With small counts a replicate can repeat the data, and its distance differs by rounding alone.
_TIE = 1e-7
# Blom's plotting positions are (rank - 3/8) / (n + 1/4).
_BLOM = 0.375
# A level within this of what the replicates can give is given.
_LEVEL_NOISE = 1e-9
# A rank whose residuals vary by less than this is constant but for rounding.
_CONSTANT = 1e-12
# The least variance of the other replicates, as a fraction of the whole, which keeps a score
# finite.
_LEAST_VARIANCE = 1e-4
# The band for known parameters is drawn at this many ranks, from this many samples.
_DRAWN_RANKS, _REFERENCE_SAMPLES = 300, 1999


# The Anderson-Darling distance of whole and censored lifetimes from a fit, without randomizing.
#
# Under the model, a unit's u = F(T) is uniform, and the data place it in an interval. G is the
# mean, over the n units, of the uniform CDFs on those intervals. The distance is
#
#     n * integral of (G(u) - u)**2 / (u (1 - u)) du
#
# Since 1 / (u (1 - u)) = 1 / u + 1 / (1 - u), it is one integral in u and the same in 1 - u. Each
# is taken from logs of its own tail, so a far outlier counts in full.

# An interval narrower than this in log u counts as a point; its slope would be rounding error.
_POINT_WIDTH = 1e-7
# So does one below this log u, where the slope overflows.
_POINT_DEPTH = -600.0
# Below this width in log u, a segment's closed form cancels and its series is exact.
_SERIES_WIDTH = 1e-3


def anderson_darling(law: Law, rows: Observations) -> Floats:
    """Return the distance of the rows from their law; a batch of replicates gives one each."""
    first, past = rows.lower, rows.end
    fractions = rows.counts / rows.counts.sum()
    with quiet():
        lower_tail = _integral(law.log_below(first), law.log_below(past), fractions)
        upper_tail = _integral(law.log_at_least(past), law.log_at_least(first), fractions)
    return np.asarray(rows.counts.sum() * (lower_tail + upper_tail))


def _integral(log_start: Floats, log_end: Floats, fractions: Floats) -> Floats:
    """Return the integral of (G(u) - u)**2 / u over (0, 1), for units along the last axis."""
    fractions = np.broadcast_to(fractions, log_end.shape)
    is_point = ~(log_end - log_start > _POINT_WIDTH) | (log_end < _POINT_DEPTH)
    slope = np.where(is_point, 0, fractions / (np.exp(log_end) * -np.expm1(log_start - log_end)))
    jump = np.where(is_point, fractions, 0)
    log_start = np.where(is_point, log_end, log_start)

    # G is a broken line. Its corners, from u = 1 down to u = 0:
    edge = np.zeros((*log_end.shape[:-1], 1))
    corners = np.concatenate([edge, log_end, log_start, edge - np.inf], axis=-1)
    order = np.argsort(-corners, axis=-1, kind="stable")

    def at_corners(at_end: Floats, at_start: Floats) -> Floats:
        values = np.concatenate([edge, at_end, at_start, edge], axis=-1)
        return np.take_along_axis(values, order, axis=-1)

    corners = np.take_along_axis(corners, order, axis=-1)
    top, width = np.exp(corners[..., :-1]), np.nan_to_num(-np.diff(corners), posinf=np.inf)
    length = top * -np.expm1(-width)
    # Slopes grow towards 0, so in this order the rounding left by each meets only shorter lengths.
    rise = np.cumsum(at_corners(slope, -slope), axis=-1)[..., :-1] * length
    gains = rise + at_corners(jump, 0 * jump)[..., 1:]
    g_at_top = np.cumsum(gains[..., ::-1], axis=-1)[..., ::-1]
    gap_at_bottom = g_at_top - rise - (top - length)
    return np.asarray(_segments(gap_at_bottom, rise - length, width).sum(axis=-1))


def _segments(start: Floats, change: Floats, width: Floats) -> Floats:
    """Integrate (start + change * s)**2 / u, as s goes from 0 to 1 and log u grows by ``width``."""
    growth = np.expm1(width)
    from_zero = np.isinf(width)  # where G(u) - u starts at 0
    first = np.where(from_zero, 1, 1 - width / growth)
    second = 0.5 - first / growth
    narrow = width < _SERIES_WIDTH
    first = np.where(narrow, growth * (1 / 2 - growth * (1 / 3 - growth / 4)), first)
    second = np.where(narrow, growth * (1 / 3 - growth * (1 / 4 - growth / 5)), second)
    level = np.where(from_zero, 0, start**2 * width + 2 * start * change * first)
    return np.asarray(level + change**2 * second)


def sorted_residuals(fit: Fit, kind: str) -> pd.DataFrame:
    """Return each unit's residual in order, under its row label.

    Beside it stand its expected position, and whether the unit is ``exact`` or ``running``.
    """
    check_choice("kind", kind, KINDS)
    fit = fit.given_a_draw()
    rows = fit.sample.rows
    units, origin = replicates.single_units(rows)
    values = residuals(kind, fit.law(units), units, draws(units, None), fit.edge is not None)
    order, count = np.argsort(values, kind="stable"), len(values)
    position = (np.arange(1, count + 1) - _BLOM) / (count + 1 - 2 * _BLOM)
    table = {"theoretical": _quantile(kind, position), "observed": values[order]}
    kinds = {"exact": units.exact[order], "running": units.running[order]}
    return pd.DataFrame({**table, **kinds}, fit.sample.labels[origin[order]])


def _quantile(kind: str, p: Floats) -> Floats:
    return special.ndtri(p) if kind == "quantile" else -np.log1p(-p)


def reference_quantiles(kind: str, levels: Floats) -> Floats:
    """Return those of a residual whose law is known, and otherwise any 0 that it centres on."""
    if kind in ("quantile", "cox_snell_randomized"):
        return _quantile(kind, levels)
    return np.zeros(int(kind != "cox_snell"))


def _simulated(
    fit: Fit, plan: Plan, kinds: Sequence[str], n_sim: int, rng: Seed
) -> Iterator[list[Floats]]:
    """Yield the sorted residuals of each kind, for each batch of refitted replicates."""
    source = generator(rng)
    for batch in replicates.parametric(fit, plan, n_sim, source, "envelope"):
        rows, ok = batch.rows, batch.has_supremum(fit)
        law, places = batch.law(ok, fit.params, source), uniforms(source, rows.lower.shape)
        on_edge = (~batch.has_maximum | (fit.edge is not None))[:, None]
        yield [np.sort(residuals(kind, law, rows, places, on_edge)[ok], axis=1) for kind in kinds]


def envelopes(
    fit: Fit, kinds: Sequence[str], n_sim: int, level: float, band: str, rng: Seed
) -> list[pd.DataFrame]:
    """Compute ``results.envelope`` of each kind, with the columns of :func:`sorted_residuals`."""
    fit.require_maximum("An envelope")
    check_choice("band", band, BANDS)
    check_fraction("level", level)
    n_sim = check_count("n_sim", n_sim, 3)
    check_table(fit.sample.tally.units, n_sim, "The envelope", "Lower n_sim.")
    fit.require("envelope")
    tables = [sorted_residuals(fit, kind) for kind in kinds]
    plan = replicates.plans(fit, each_unit=True)[0]
    each = [
        np.vstack(parts) for parts in zip(*_simulated(fit, plan, kinds, n_sim, rng), strict=True)
    ]
    refitted = len(each[0])
    failed = Simulation.reported(n_sim, n_sim - refitted, [plan]).n_failed
    reach = 1 - (1 + (band == "pointwise")) / (refitted + 1)
    if reach < level - _LEVEL_NOISE:
        warn(
            f"{refitted} replicates give a {band} band of level {reach:.3g} at most, not "
            f"{level:g}. Raise n_sim.",
            ValueWarning,
        )
        level = reach
    for kind, table, curves in zip(kinds, tables, each, strict=True):
        table["lower"], table["median"], table["upper"] = _band(curves, kind, level, band)
        if kind == "cox_snell" and not table["exact"].all():
            # A censored residual is not Exp(1), so the replicates must say where each rank belongs.
            table["theoretical"] = table["median"]
        table.attrs.update(kind=kind, band=band, level=level, n_sim=n_sim, n_failed=failed)
        table.attrs.update(design=plan.description)
    return tables


def _band(curves: Floats, kind: str, level: float, band: str) -> Floats:
    """Return the lower limit, median and upper limit of curves in rows."""
    # With positions p (n + 1), a new curve falls outside with probability exactly p.
    tail = (1 - level) / 2
    lower, median, upper = np.quantile(curves, [tail, 0.5, 1 - tail], axis=0, method="weibull")
    if band == "simultaneous":
        power = 1 if kind == "quantile" else 3  # cube roots of exponentials are nearly symmetric
        scores = curves if power == 1 else np.cbrt(curves)
        count, mean, sd = len(scores), scores.mean(axis=0), scores.std(axis=0, ddof=1)
        with quiet():
            # Each replicate is measured against the others alone, as the data are.
            away = np.abs(scores - mean)
            others = ((count - 1) * sd**2 - away**2 * count / (count - 1)) / (count - 2)
            distance = (
                away * count / (count - 1) / np.sqrt(np.maximum(others, _LEAST_VARIANCE * sd**2))
            )
        worst = np.where(sd > _CONSTANT, distance, 0).max(axis=1)
        reach = np.quantile(worst, level, method="weibull") * sd + _CONSTANT
        lower, upper = (
            np.minimum((mean - reach) ** power, median),
            np.maximum((mean + reach) ** power, median),
        )
        lower = lower if power == 1 else np.maximum(lower, 0)
    return np.array([lower, median, upper])


def reference_band(count: int, kind: str, level: float, band: str) -> tuple[Integers, Floats]:
    """Return some ranks, and the band there for residuals whose parameters are known."""
    check_choice("band", band, BANDS)
    check_fraction("level", level)
    ends = np.geomspace(1, count, _DRAWN_RANKS // 2).astype(int)
    ranks = np.unique(
        np.r_[ends, count + 1 - ends, np.linspace(1, count, _DRAWN_RANKS).astype(int)]
    )
    if band == "pointwise":
        tails = np.array([[(1 - level) / 2], [0.5], [(1 + level) / 2]])
        return ranks - 1, _quantile(
            kind, special.betaincinv(1.0 * ranks, count + 1.0 - ranks, tails)
        )
    # Uniform order statistics are normalized sums of gamma gaps.
    gaps = generator(count).gamma(
        np.diff(np.r_[0, ranks, count + 1]), size=(_REFERENCE_SAMPLES, ranks.size + 1)
    )
    sums = gaps.cumsum(axis=1)
    return ranks - 1, _band(_quantile(kind, sums[:, :-1] / sums[:, -1:]), kind, level, band)


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The outcome of ``test_fit``.

    Attributes
    ----------
    statistic : float
        The Anderson-Darling distance of the data from the fit; or the ratio of zeros or of
        dispersion, which is above 1 where the data have more than the fit expects.
    pvalue : float
        The fraction of refitted replicates, counting the data as one, that lie as far. For a
        ratio it is twice that fraction, on the nearer side.
    n_sim, n_failed : int
        The replicates drawn, and those left out for having neither a maximum nor an edge.
    design : str
        How they were observed, as read from the data. Where two designs fit, the p-value is
        the larger.
    """

    statistic: float
    pvalue: float
    n_sim: int
    n_failed: int
    design: str | None = None

    def __repr__(self) -> str:
        figures = f"statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}"
        return f"GoodnessOfFit({figures}, n_sim={self.n_sim}, n_failed={self.n_failed})"


STATISTICS = {
    "distance": anderson_darling,
    "zeros": count_checks.zeros,
    "dispersion": count_checks.dispersion,
}


def goodness_of_fit(fit: Fit, n_sim: int, rng: Seed, name: str) -> GoodnessOfFit:
    """Compute ``results.test_fit``."""
    if isinstance(n_sim, str):
        raise TypeError(f"The first argument is n_sim. Write test_fit(statistic={n_sim!r}).")
    check_choice("statistic", name, tuple(STATISTICS))
    fit.require_maximum("test_fit")
    n_sim = check_count("n_sim", n_sim)
    check_table(n_sim, 1, "The test", "Lower n_sim.")
    if name == "dispersion":
        fit.require_finite_scales("statistic='dispersion'", fit.sample.rows)
    fit, measure = in_standard_order(fit), STATISTICS[name]
    given, source = fit.given_a_draw(), generator(rng)
    count_checks.require_meaning(given, name)
    plans, outcomes = replicates.plans(fit), []
    statistic = ranked = float(measure(given.law(), given.sample.rows))
    if name == "dispersion":  # the data are ranked by the same cheap sums as the replicates
        units, measure = fit.sample.tally.units, count_checks.rough_dispersion
        statistic *= units / max(units - fit.layout.estimated, 1)
        ranked = float(measure(given.law(), given.sample.rows))
    # A level without failures has no variance, in a replicate as in the data.
    takes_edges = name != "dispersion" or not fit.sample.tally.running

    def measured(batch: replicates.Batch) -> Floats:
        ok = batch.has_supremum(fit) if takes_edges else batch.has_maximum
        return measure(batch.law(ok, fit.params, source), batch.rows)[ok]

    for plan in plans:
        batches = replicates.parametric(fit, plan, n_sim, source, "test_fit")
        simulated = np.concatenate([measured(batch) for batch in batches])
        outcomes.append((_pvalue(ranked, simulated, name != "distance"), len(simulated)))
    pvalue, refitted = max(outcomes)
    simulation = Simulation.reported(n_sim, n_sim - refitted, plans)
    return GoodnessOfFit(statistic, pvalue, *simulation)


def _pvalue(statistic: float, simulated: Floats, two_sided: bool) -> float:
    # A refit that has no variance gives NaN, which counts on both sides.
    above = np.sum(~(simulated < statistic * (1 - _TIE)))
    below = np.sum(~(simulated > statistic * (1 + _TIE)))
    as_far = 2 * (1 + min(above, below)) if two_sided else 1 + above
    return min(float(as_far / (1 + len(simulated))), 1.0)
