"""The value of a covariate at which a quantile of life is as required."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import check_fraction, warn
from ..._utils.arrays import Floats
from ..._utils.progress import progress_bar
from ...data import columns
from ...data.keywords import Keywords, Table
from ...fit.record import Fit
from ..limits import of_targets, penalty
from ..limits.calibration import CriticalRoots, critical_roots
from ..limits.choosing import resolved
from ..limits.levels import Level, Method
from ..limits.profile import Profile
from ..predictions import typical
from ..predictions.quantities import Quantity
from .spectrum import SpectrumCurve
from .stress_life import Extent, StressLifeCurve

# The error allowed in a solution, as a fraction of its bracket.
_TOLERANCE = 1e-9
# If the log life at a solution misses by more than this, the curve has jumped over its goal.
_REACHED = 1e-6
# A root is as good as solved within this many times the noise of an integrated likelihood.
_NOISE_IN_ROOT = 30
# Far beyond any critical root, and finite for the sake of Brent's method.
_REJECTED = 1e3
# The fraction of a stress over which a slope is taken.
_STEP = 1e-5


def solve_for(
    fit: Fit,
    column: str | int,
    life: ArrayLike,
    q: float,
    at: Mapping[str, object] | None,
    level: Level,
    method: Method,
) -> pd.DataFrame:
    """Compute ``results.solve_for``."""
    fit, method = resolved(fit, method)
    return typical.at_each(at, lambda own: _solve_for(fit, column, life, q, own, level, method))


def _solve_for(
    fit: Fit,
    column: str | int,
    life: ArrayLike,
    q: float,
    at: Mapping[str, object] | None,
    level: Level,
    method: Method,
) -> pd.DataFrame:
    lives, tested = _read_lives(fit, life, q), typical.tested_values(fit.sample, column, at)
    curve = StressLifeCurve(fit, tested.name, Quantity("quantile", np.array(q)), at)
    lines, endless = np.empty((len(lives), 3)), lives == np.inf
    if endless.any():
        lines[endless], attrs = _for_endless_life(fit, tested.name, q, level, method)
    if not endless.all():
        found = _for_lives(curve, tested, lives[~endless], level, method)
        lines[~endless], attrs = found
    return _table(life, lines, attrs)


def factor_for(
    fit: Fit,
    column: str | int,
    life: ArrayLike,
    q: float,
    block: Table | None,
    given: Keywords,
    level: Level,
    method: Method,
) -> pd.DataFrame:
    """Compute ``results.solve_for`` with ``spells``."""
    fit.sample.require("spells=")
    fit, method = resolved(fit, method)
    lives, tested = _read_lives(fit, life, q), typical.tested_values(fit.sample, column, None)
    if block is None or tested.name not in (block := columns.to_frame(block)):
        raise ValueError(f"With spells=, at is a table of the spells, with the column {column!r}.")
    if np.any(lives == np.inf):
        raise ValueError("With spells=, life must be finite. Use the highest load alone for inf.")
    block = block.copy()
    block[tested.name] = loads = columns.numbers(block[tested.name], str(tested.name), block.index)
    if not np.all(loads >= 0) or not loads.any() or tested.min() < 0:
        raise ValueError(
            f"A factor needs loads from 0 on, in the data and in at, as {column!r} is not."
        )
    name, quantity = f"the factor on {tested.name}", Quantity("quantile", np.array(q))
    curve = SpectrumCurve(fit, name, quantity, None, tested.name, block, given)
    # The factors at which the highest load has been tested, which does most of the damage.
    within = tested[tested > 0] / loads.max()
    each = [_for_lives(curve, within, lives[[i]], level, method) for i in range(len(lives))]
    return _table(life, np.vstack([lines for lines, _ in each]), each[0][1])


def _table(life: ArrayLike, lines: Floats, attrs: Mapping[str, object]) -> pd.DataFrame:
    index = pd.Index(np.ravel(life), name="life")
    table = pd.DataFrame(lines, index, ["estimate", "ci_lower", "ci_upper"])
    table.attrs.update(attrs)
    return table


def _for_endless_life(
    fit: Fit, name: Hashable, q: float, level: Level, method: Method
) -> tuple[Floats, dict[str, object]]:
    """Return the threshold of the covariate with its limits, and how those were found."""
    cell = np.zeros(1, np.intp)
    if (threshold := fit.layout.threshold(name, q)) is None:
        raise ValueError(
            f"life=inf asks for a fatigue limit, and this model has none in {name!r}. Fit it with "
            "fatigue_limit=, or ask for a finite life."
        )
    target, profile = threshold.target, Profile(fit, threshold.target)
    estimate, lower, upper = target(fit.x[None], cell).value, np.zeros(1), np.full(1, np.inf)
    if not method.is_profile:
        pivots = of_targets.pivots(fit, target, cell)
        ends = level.limits(lambda side: pivots.at(side * level.score))
        return threshold.unit * np.maximum(np.r_[estimate, ends[0], ends[1]], 0), {}
    roots = critical_roots(fit, target, cell, level, method)
    if -1 in level.closed and penalty.signed_roots(fit, target, cell, lower).value > roots.lower:
        lower = np.maximum(profile.limits(estimate, -1, roots.lower, estimate), 0)
    if 1 in level.closed:
        upper = profile.limits(estimate, 1, roots.upper)
    return threshold.unit * np.r_[estimate, lower, upper], roots.attrs


def _for_lives(
    curve: StressLifeCurve,
    tested: pd.Series,
    lives: Floats,
    level: Level,
    method: Method,
) -> tuple[Floats, dict[str, object]]:
    """Return the solution for each finite life with its limits, and how those were found."""
    low, high = float(tested.min()), float(tested.max())
    extent = curve.extent(low, high)
    estimates = np.array([_estimate(curve, extent, value, low, high) for value in lives])
    return with_limits(curve, extent, estimates, lives, level, method)


def with_limits(
    curve: StressLifeCurve,
    extent: Extent,
    estimates: Floats,
    lives: Floats,
    level: Level,
    method: Method,
) -> tuple[Floats, dict[str, object]]:
    """Return the same, given the solutions."""
    fit = curve.fit
    targets, cells, _ = curve.hypothesis(estimates, lives)
    roots = CriticalRoots(*np.full((2, len(cells)), level.score))
    if method.is_profile:
        roots = critical_roots(fit, targets, cells, level, method)
    lines = np.column_stack([estimates, np.tile(extent.ends, (len(lives), 1))])
    with progress_bar(len(lives) * len(level.closed), "limits") as advance:
        for cell, side in product(range(len(lives)), level.closed):
            own = CriticalRoots(roots.lower[cell], roots.upper[cell])
            limit = _limit(curve, extent, lives[cell], estimates[cell], side, own, method)
            lines[cell, 1 + (side > 0)] = limit
            advance(1)
    return lines, roots.attrs


def _read_lives(fit: Fit, life: ArrayLike, q: float) -> Floats:
    fit.require_maximum("solve_for")
    if np.ndim(q):
        raise ValueError("solve_for takes one q. Call it once for each.")
    check_fraction("q", q)
    lives = columns.numbers(np.ravel(life), "life", None)
    if np.ndim(life) > 1 or not lives.size or not np.all(lives > 0):
        raise ValueError("life takes a number above 0, or a list of them.")
    return lives


def _estimate(
    curve: StressLifeCurve, extent: Extent, life: float, low: float, high: float
) -> float:
    """Return the one solution, preferring the tested range; else say why there is none."""

    def miss(value: float) -> float:
        return float(curve(np.array([value]))[0] - np.log(life))

    name, grid, logs = curve.name, extent.grid, curve(extent.grid)
    grid, logs = grid[~np.isnan(logs)], logs[~np.isnan(logs)]
    crossings = np.flatnonzero(np.diff(logs > np.log(life)))
    found = [_root(miss, grid[i], grid[i + 1]) for i in crossings]
    found = [value for value in found if abs(miss(value)) < _REACHED]
    tested = [value for value in found if low <= value <= high]
    wanted = f"a {curve.quantity.points:g} quantile of {life:g}"
    if not found:
        with np.errstate(over="ignore"):
            least, most = np.exp([logs.min(), logs.max()])
        raise ValueError(
            f"No value of {name!r} gives {wanted}. Between {grid[0]:.4g} and {grid[-1]:.4g}, it "
            f"takes values from {least:.4g} to {most:.4g}. Ask for another life, or change at=."
        )
    if len(tested or found) > 1:
        listed = " and ".join(f"{value:.6g}" for value in (tested or found)[:4])
        raise ValueError(
            f"More than one value of {name!r} gives {wanted}: {listed}. Life does not move one way "
            "along it. Use get_quantile_curves, or fit one side of the turn with subset=."
        )
    (estimate,) = tested or found
    if len(found) > 1:
        other = next(value for value in found if value != estimate)
        warn(
            f"{name} = {other:.6g} also gives {wanted}, but lies outside the tested range.",
            ValueWarning,
        )
    return estimate


def _root(func: Callable[[float], float], near: float, far: float) -> float:
    return float(optimize.brentq(func, near, far, xtol=_TOLERANCE * abs(far - near)))


def _limit(
    curve: StressLifeCurve,
    extent: Extent,
    life: float,
    estimate: float,
    side: int,
    roots: CriticalRoots,
    method: Method,
) -> float:
    """Return the nearest value on one side at which the test rejects ``life``."""
    inside = penalty.start_of(curve.fit)[None].copy()
    if curve.fit.layout.inputs and not (method.is_profile or curve.fit.use_t):
        # Near a fatigue limit a chance bends sharply, so Wald's limits are those of the stress.
        near = curve.hypothesis(np.array([estimate * (1 + _STEP)]), np.array([life]))
        (root,) = of_targets.closed_form_roots(curve.fit, *near)
        return float(np.clip(estimate * (1 + side * _STEP * roots.lower / abs(root)), *extent.ends))

    @cache
    def excess(value: float, widely: bool) -> float:
        hypothesis = curve.hypothesis(np.array([value]), np.array([life]))
        if not method.is_profile:
            (root,), x = of_targets.closed_form_roots(curve.fit, *hypothesis), inside
        else:
            (root,), x = penalty.signed_roots(curve.fit, *hypothesis, inside, widely)
        found = float(np.fmin(abs(root), _REJECTED) - roots.at(-1 if root > 0 else 1))
        if found < 0:  # a point past the limit may lie on a lower mode
            inside[:] = x
        return found if abs(found) > _NOISE_IN_ROOT * curve.fit.layout.noise else 0.0

    # Follow the estimate's own mode out, then go on from there if another mode is higher.
    limit = _crossing(partial(excess, widely=False), extent.grid, estimate, side)
    if method.is_profile and limit is not None and excess(limit, widely=True) < -penalty.OTHER_MODE:
        limit = _crossing(partial(excess, widely=True), extent.grid, limit, side)
    return extent.ends[side > 0] if limit is None else limit


def _crossing(
    excess: Callable[[float], float], grid: Floats, start: float, side: int
) -> float | None:
    """Return where ``excess`` first turns positive, by ever longer strides along the grid."""
    ahead = grid[side * (grid - start) > 0][::side]
    inside, position = start, 0
    while ahead.size and inside != ahead[-1]:
        value, position = float(ahead[min(position, ahead.size - 1)]), position * 3 // 2 + 4
        if excess(value) > 0:
            return start if excess(inside) > 0 else _root(excess, inside, value)
        inside = value
    return None
