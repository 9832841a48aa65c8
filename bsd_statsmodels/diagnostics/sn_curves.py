"""Quantiles of life along a covariate, and S-N curves, which go down to any fatigue limit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_fraction, warn
from .._utils.arrays import Floats, Integers, quiet
from .._utils.display import each_in_short
from ..data.keywords import Column
from ..data.new_rows import NewRows
from ..data.sample import Sample
from ..fit.record import Fit
from ..postestimation.answers.solving import with_limits
from ..postestimation.answers.stress_life import StressLifeCurve
from ..postestimation.limits.calibration import critical_roots
from ..postestimation.limits.levels import DEFAULT, Level, Method
from ..postestimation.limits.profile import Profile
from ..postestimation.limits.targets import RowTargets
from ..postestimation.predictions import delta_method, typical
from ..postestimation.predictions.quantities import Quantity
from ..postestimation.predictions.typical import makes_levels, typical_rows
from .levels import read_levels

# The points of a curve. Toward a limit, they come to this fraction of the way from the top.
_POINTS, _NEAREST = 70, 1e-4
# A band is calibrated at this many of them, up to this many times the longest life in the data.
_CALIBRATED, _PAST_THE_DATA = 8, 50.0


class Line(NamedTuple):
    """A line through an S-N plot."""

    life: Floats
    stress: Floats


class Band(NamedTuple):
    """Which limits of the lowest quantile to draw."""

    level: Level
    method: Method

    def in_words(self, q: float) -> str:
        """Return its label in a legend."""
        closed, life = self.level.closed, f"the {100 * q:g}% life"
        confidence = 100 * (1 - self.level.tail * len(closed))
        names = {DEFAULT: "", "wald": " Wald", "profile": " profile"}
        method = " calibrated" if self.method.is_calibrated else names[self.method.name]
        if len(closed) == 2:
            return f"{confidence:g}% pointwise{method} band\nof {life}"
        holds = closed == (-1,) and method in ("", " calibrated")
        name = f" (R{100 * (1 - q):g}C{confidence:g})" * holds
        side = "lower" if closed == (-1,) else "upper"
        return f"{confidence:g}% {side}{method} bound\nof {life}{name}"


class SNCurves(NamedTuple):
    """A curve for each probability, the two edges of the first one's band, and any limit."""

    quantiles: dict[float, Line]
    band: tuple[Line, Line]
    limit: float
    limit_scatters: bool


def sn_curves(
    fit: Fit, tested: pd.Series, q: ArrayLike, at: Mapping[str, object] | None, asked: Band
) -> SNCurves:
    """Return the lines of ``results.plot_sn``, given the stresses that were ``tested``."""
    levels = np.unique(np.asarray(q, dtype=float))
    for level in levels:
        check_fraction("q", level)
    curves = [_QuantileOfLife(fit, tested, level, at) for level in levels.tolist()]
    band = curves[0].band(asked)
    median, tenth = (_QuantileOfLife(fit, tested, level, at).limit for level in (0.5, 0.1))
    lines = {curve.q: curve.edge() for curve in curves}
    for level, (life, stress) in lines.items() if median else ():
        if np.any(rises := life[1:] > life[:-1]):
            warn(
                f"The {100 * level:g}% life folds back below {tested.name} = "
                f"{stress[1:][rises][-1]:.4g}, so more than one stress gives the same life. A "
                "shape that widens toward the limit does that. Do not design with this curve "
                "there; use one shape, random_limit=True, or a higher q.",
                ValueWarning,
            )
    return SNCurves(lines, band, median, tenth < median)


@dataclass(frozen=True)
class _QuantileOfLife:
    """One quantile of life along the stress."""

    fit: Fit
    tested: pd.Series
    q: float
    at: Mapping[str, object] | None

    @property
    def limit(self) -> float:
        """The stress toward which the curve flattens, or 0."""
        threshold = self.fit.layout.threshold(self.tested.name, self.q)
        return 0.0 if threshold is None else threshold.at(self.fit.x)

    @property
    def stresses(self) -> Floats:
        low, high = float(self.tested.min()), float(self.tested.max())
        if self.limit:
            # Even steps suit a steep curve, and the log of the excess one that bends sharply.
            fractions = np.geomspace(_NEAREST, 1, _POINTS) + np.linspace(0, 1, _POINTS)
            return np.asarray(self.limit + abs(high - self.limit) * fractions / 2)
        if typical.makes_levels(self.fit.sample, self.tested):
            return np.unique(self.tested.to_numpy(float))
        return np.geomspace(low, high, _POINTS) if low > 0 else np.linspace(low, high, _POINTS)

    def _request(self) -> tuple[NewRows, Quantity]:
        sample, stresses = self.fit.sample, pd.Series(self.stresses, name=self.tested.name)
        new = typical.typical_rows(sample, stresses, self.at)
        return new, Quantity.read("quantile", self.q, None, new, sample)

    def edge(self) -> Line:
        """Return the curve itself."""
        lives = delta_method.predicted(self.fit, *self._request())
        return Line(lives, self.stresses)

    def band(self, asked: Band) -> tuple[Line, Line]:
        """Return the lower and the upper edge of its band. On an open side, that is the curve."""
        layout, level = self.fit.layout, asked.level
        if self.limit or (asked.method.is_profile and (layout.inputs or layout.has_share)):
            edges = self._strengths(asked)
        else:
            edges = (self._profiled_lives if asked.method.is_profile else self._lives)(asked)
        lower, upper = (
            edges[side > 0] if side in level.closed else self.edge() for side in (-1, 1)
        )
        return lower, upper

    def _profiled_lives(self, asked: Band) -> tuple[Line, Line]:
        """Return profile limits of the life. Their critical roots change slowly with the stress."""
        fit, (new, quantity), stresses = self.fit, self._request(), self.stresses
        targets, cells = RowTargets(fit.layout, new.rows, quantity), np.arange(len(stresses))
        chosen = np.unique(np.linspace(0, cells[-1], _CALIBRATED).round().astype(np.intp))
        roots = critical_roots(fit, targets, chosen, asked.level, asked.method)
        with quiet():
            link, recording = quantity.link(fit.law(new.rows)), fit.layout.recording
        lower, upper = asked.level.limits(
            lambda side: Profile(fit, targets).limits(
                link, side, np.interp(cells, chosen, roots.at(side))
            )
        )
        with quiet():
            lives = recording.value(recording.quantile(np.exp(np.broadcast_arrays(lower, upper))))
        return Line(lives[0], stresses), Line(lives[1], stresses)

    def _strengths(self, asked: Band) -> tuple[Line, Line]:
        """Return the limits of ``solve_for`` for some lives. Near a limit, those of a life fail."""
        curve = StressLifeCurve(
            self.fit, self.tested.name, Quantity("quantile", np.array(self.q)), self.at
        )
        logs = curve(self.stresses)
        longest = np.log(
            _PAST_THE_DATA * self.fit.layout.recording.time(self.fit.sample.tally.largest)
        )
        usable = np.flatnonzero(np.isfinite(logs) & (logs < longest))
        if usable.size < 2:
            raise ValueError(f"The {100 * self.q:g}% life is 0 or endless here. Choose another q.")
        even = np.linspace(logs[usable].min(), logs[usable].max(), _CALIBRATED)
        chosen = np.unique(usable[np.abs(logs[usable] - even[:, None]).argmin(axis=1)])
        lives, falls = np.exp(logs[chosen]), 1 if logs[chosen[0]] > logs[chosen[-1]] else -1
        level = replace(asked.level, closed=tuple(falls * side for side in asked.level.closed))
        extent = curve.extent(float(self.tested.min()), float(self.tested.max()))
        lines, _ = with_limits(curve, extent, self.stresses[chosen], lives, level, asked.method)
        lower, upper = np.where(np.isfinite(lines), lines, np.nan).T[1:][::falls]
        return Line(lives, lower), Line(lives, upper)

    def _lives(self, asked: Band) -> tuple[Line, Line]:
        """Return the limits of the life at each stress."""
        lives = delta_method.intervals(self.fit, *self._request(), None)
        lower, upper = lives.conf_int(2 * asked.level.tail, progress=False).T
        return Line(lower, self.stresses), Line(upper, self.stresses)


# Quantiles of life along one covariate, with the others held at typical values.

_CURVE_POINTS = 200


def quantile_curves(
    fit: Fit, column: str | int, q: ArrayLike, at: Mapping[str, object] | None
) -> pd.DataFrame:
    """Compute ``results.get_quantile_curves``."""
    sample, others = fit.sample, dict(at or {})
    values = typical.values_in_force(sample, column)
    grid = grid_of(sample, values, np.ravel(np.array(others.pop(str(values.name), []))))

    def curves_at(condition: Mapping[str, object] | None) -> pd.DataFrame:
        new = typical_rows(sample, grid, condition)
        quantity = Quantity.read("quantile", tuple(np.atleast_1d(q)), None, new, sample)
        table = delta_method.predicted(fit, new, quantity)
        return pd.DataFrame(table, pd.Index(grid), quantity.columns)

    return typical.at_each(others, curves_at)


def grid_of(sample: Sample, values: pd.Series, beyond: Floats) -> pd.Series:
    """Return a covariate's levels, or else values across its range and out to any ``beyond``."""
    if makes_levels(sample, values) or (values.isin([0, 1]).all() and not beyond.size):
        return pd.Series(np.asarray(values.drop_duplicates().sort_values()), name=values.name)
    ends = np.r_[values.min(), values.max(), beyond]
    return pd.Series(np.linspace(ends.min(), ends.max(), _CURVE_POINTS), name=values.name)


class Layer(NamedTuple):
    """Rows that share a colour in a plot along a covariate, and where their curves are drawn."""

    #: ``None`` for the one layer that needs no colour.
    label: str | None
    rows: Integers
    #: ``None`` if they have no curves.
    at: Mapping[str, object] | None


def layers(
    sample: Sample, name: Hashable, by: Column | None, at: Mapping[str, object]
) -> list[Layer]:
    """Divide the rows by the levels of ``by``, or by the values of any lists in ``at``."""
    table, counts = typical.covariates(sample), sample.rows.counts
    live, each = np.flatnonzero(counts > 0), typical.conditions(at) or [{}]
    if len(each) > 1:
        if by is not None:
            raise ValueError("by= and a list in at= both divide the plot. Give one of them.")
        found, listed = [], [key for key in at if np.ndim(np.array(at[key]))]
        chosen = [{key: condition[key] for key in listed} for condition in each]
        for condition, own, label in zip(each, chosen, each_in_short(chosen), strict=True):
            same = np.all(
                [table.get(key, 0 * counts + np.nan) == v for key, v in own.items()], axis=0
            )
            found.append(Layer(label, live[same[live]], condition))
        return [
            Layer(None, np.setdiff1d(live, np.hstack([own.rows for own in found])), None),
            *found,
        ]
    if by is None:
        return [Layer(None, live, each[0])]
    (names, levels), found = read_levels(sample, by), []
    # A covariate goes with the levels if it is named, or if they fix it.
    held = [
        key
        for key in table.columns.difference([name, *at], sort=False)
        if key in names or all(table[key].iloc[rows].nunique() == 1 for rows in levels.values())
    ]
    labels = each_in_short([dict(zip(names, level, strict=True)) for level in levels])
    for label, rows in zip(labels, levels.values(), strict=True):
        own = {
            key: typical.typical_value(sample, table[key].iloc[rows], counts[rows]) for key in held
        }
        found.append(Layer(label, rows, each[0] | own if held else None))
    return found if held else [*found, Layer(None, live[:0], each[0])]
