"""Plots along one column of the data: residuals, and marginal means."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import interpolate

from .._utils.arrays import Flags, Floats, Integers
from .._utils.display import told_apart
from ..diagnostics.against_columns import QUARTILES, Cloud, quantiles, smoothed_quartiles
from ..postestimation.effects.marginal_means import Subject
from .axes import Style, as_text, finish, ink, legend_below, legend_beside, log_axis
from .of_rows import name_worst, split_dots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More levels than this cannot be told apart along an axis.
_MOST_BOXES = 60
# Labels of more characters than this in all are turned, to keep apart.
_LEVEL_CHARACTERS = 50
_TICK_DIGITS = 3
_CURVE_POINTS = 200
# A positive column is drawn on a log axis if its largest value is this many medians.
_SKEWED = 10
_MARKERS, _DASHES = "os^Dv<>p", ("-", "--", "-.", ":")


def level_axis(ax: Axes, levels: Sequence[object]) -> None:
    """Label the places 0, 1, 2, ... of the x axis with a factor's levels."""
    labels = [as_text(label) for label in told_apart(levels, _TICK_DIGITS)]
    turned = len(labels) * (max(map(len, labels)) + 1) > _LEVEL_CHARACTERS
    style: Style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, **style if turned else {})
    ax.set_xlim(-0.6, len(labels) - 0.4)


def residuals(
    ax: Axes,
    cloud: Cloud,
    levels: pd.Index | None,
    kinds: tuple[Flags, Flags],
    expected: Floats,
    names: tuple[str, str],
    fitted: Floats | None = None,
) -> Figure:
    """Draw residuals with their quartiles: as boxes at any ``levels``, and else smoothed.

    ``kinds`` says which are exact and which running. The quartiles are ``expected`` at some
    heights, and the median at any ``fitted`` values.
    """
    if levels is None:
        x = cloud.x.to_numpy(float)
        _draw_quartiles(ax, x, cloud, np.zeros(len(x)) if fitted is None else fitted)
    else:
        place = levels.get_indexer(pd.Index(cloud.x))
        _draw_boxes(ax, place, levels, cloud)
        x = place + 0.4 * (np.arange(len(place)) * 0.618034 % 1 - 0.5)  # spread, without chance
    split_dots(ax, x, cloud.y, *kinds, faint=True, strength=0.35)
    if fitted is not None:
        order = np.argsort(x)
        along, heights = x[order], fitted[order]
        if levels is None:
            along = np.union1d(
                np.quantile(x, np.linspace(0, 1, _CURVE_POINTS)),
                np.linspace(x.min(), x.max(), _CURVE_POINTS),
            )
            heights = _smooth_curve(x[order], fitted[order])(along)
        style: Style = {} if levels is None else {"ls": "none", "marker": "_"}
        ax.plot(along, heights, color="C1", lw=2, label="fitted", zorder=2.5, **style)
    for number, height in enumerate(expected):
        label = "expected quartiles" if len(expected) > 1 and not number else None
        ax.axhline(height, color=ink(0.55), linestyle=":", lw=1.2, label=label)
    if levels is None and x.min() > 0 and x.max() > _SKEWED * np.median(x):
        log_axis(ax, "x")
    name_worst(ax, x, cloud.y, np.abs(cloud.y - (0 if fitted is None else fitted)), cloud.x.index)
    legend_below(ax)
    return finish(ax, str(cloud.x.name or "Column"), *names)


def _smooth_curve(x: Floats, y: Floats) -> Callable[[Floats], Floats]:
    """Return a curve through some fitted values, which has no corner at a gap between them."""
    distinct, first = np.unique(x, return_index=True)
    return interpolate.Akima1DInterpolator(distinct, y[first])


def _draw_quartiles(ax: Axes, x: Floats, cloud: Cloud, fitted: Floats) -> None:
    """Smooth about the fitted values, since a kernel would flatten their own slope at the ends."""
    places, lines = smoothed_quartiles(x, cloud.y - fitted, cloud.weights)
    order = np.argsort(x)
    # Between the places, the lines follow the fitted curve, which may bend where data are sparse.
    grid = np.union1d(places, np.linspace(places[0], places[-1], _CURVE_POINTS))
    curve = _smooth_curve(x[order], fitted[order])(grid)
    low, middle, high = (np.interp(grid, places, line) + curve for line in lines)
    places = grid
    ax.plot(places, middle, color="C0", lw=2, label="smoothed median", zorder=3)
    ax.plot(places, low, color="C0", lw=1.3, ls="--", label="smoothed quartiles", zorder=3)
    ax.plot(places, high, color="C0", lw=1.3, ls="--", zorder=3)


def _draw_boxes(ax: Axes, place: Integers, levels: pd.Index, cloud: Cloud) -> None:
    if len(levels) > _MOST_BOXES:
        raise ValueError(
            f"{cloud.x.name!r} has {len(levels):,} levels, and at most {_MOST_BOXES} boxes can be "
            "told apart. Merge them, or pass the column as numbers."
        )
    order = np.argsort(cloud.y)
    each = (order[place[order] == number] for number in range(len(levels)))
    low, middle, high = np.transpose(
        [quantiles(cloud.y[own], cloud.weights[own], QUARTILES) for own in each]
    )
    at, ax.use_sticky_edges = np.arange(len(levels)), False
    ax.bar(at, high - low, 0.6, low, fill=False, ec="C0", lw=1.3, label="quartiles", zorder=3)
    ax.hlines(middle, at - 0.3, at + 0.3, color="C0", lw=2, label="median", zorder=3)
    level_axis(ax, levels.tolist())


def marginal_means(ax: Axes, table: pd.DataFrame, subject: Subject, alpha: float) -> Figure:
    """Draw points with limits, or curves with bands: one set for each other level of the index."""
    labels, (name, column, as_points) = table.index.to_frame(index=False), subject
    others = [level for level in labels if level != column]
    labels = labels.assign(**{str(level): told_apart(labels[level].tolist()) for level in others})
    sets = list(labels.groupby(others, sort=False)) if others else [((), labels)]
    keys: Style = {}  # matplotlib's containers of error bars are no Artists
    for number, (key, own) in enumerate(sets):
        x, (estimate, _, low, high) = own[column].to_numpy(), table.to_numpy()[own.index].T
        label = as_text(", ".join(map(str, key)))
        style: Style = {"color": f"C{number}", "label": label}
        if as_points:
            at = np.arange(len(x)) + 0.5 * ((number + 0.5) / len(sets) - 0.5)
            marker = _MARKERS[number % len(_MARKERS)]
            reach = [estimate - low, high - estimate]
            keys[label] = ax.errorbar(at, estimate, reach, fmt=marker, **style)
            level_axis(ax, x.tolist())
        else:
            x, estimate, low, high = np.array([x, estimate, low, high], float)[:, np.argsort(x)]
            ax.fill_between(x, low, high, color=style["color"], alpha=0.2, lw=0)
            (keys[label],) = ax.plot(x, estimate, ls=_DASHES[number % len(_DASHES)], **style)
    if others:
        legend_beside(ax, keys, ", ".join(map(str, others)))
    title = f"Averaged over the data, with {100 * (1 - alpha):g}% limits"
    return finish(ax, column, name[0].upper() + name[1:], title)
