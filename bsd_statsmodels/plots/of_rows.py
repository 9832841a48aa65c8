"""Plots of single rows and their residuals, in the style's ink and its greys."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Rows
from .axes import (
    Style,
    as_text,
    figure_of,
    finish,
    ink,
    legend_below,
    legend_beside,
    log_axis,
    whole_axis,
)
from .marks import MANY, dots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# A plot names this many of its most extreme rows.
_NAMED = 3
# Up to this many groups are named along an axis, and rows on request.
_NAMED_GROUPS = 30
# Fitted values get a log axis if their ends differ by the first factor; or by the second, with the
# upper half that many times as long as the lower.
_WIDE, _SKEWED = 20, 3
# This many characters fit along the axis of a rootogram.
_CHARACTERS = 60
RESIDUAL_NAMES = {
    "quantile": "Randomized quantile residual",
    "cox_snell": "Cox-Snell residual",
    "cox_snell_randomized": "Randomized Cox-Snell residual",
    "pearson": "Pearson residual",
    "response": "Response residual",
    "martingale": "Martingale residual",
    "deviance": "Deviance residual",
}


def name_worst(
    ax: Axes,
    x: Floats,
    y: Floats,
    badness: Floats,
    labels: pd.Index,
    rising: bool = False,
    unit: str = "row",
    count: int = _NAMED,
) -> None:
    """Name the worst rows, clear of each other and of a ``rising`` line of points."""
    order = np.argsort(-np.nan_to_num(badness, nan=-np.inf), kind="stable")[:MANY]
    chosen = order[~labels[order].duplicated()][:count]
    ax.plot([], [], color=ink(0.55), lw=0.6, label=f"{unit} labels of the most extreme")
    ax.margins(0.07)
    ax.autoscale_view()
    to_unit = ax.transData + ax.transAxes.inverted()
    placed: list[Floats] = []
    for i in sorted(chosen[np.isfinite(y[chosen])], key=lambda i: -abs(y[i])):
        spot = to_unit.transform((x[i], y[i]))
        left, down = spot[0] > 0.5, spot[1] > 0.5
        place = spot + np.array([-0.03 if left else 0.03, 0])
        if rising:
            place = spot + (np.array([-0.01, -0.1]) if left else np.array([0.01, 0.1]))
        while any(
            np.all(np.abs(place - other) < (0.15 if rising else 0.3, 0.05)) for other in placed
        ):
            place[1] += -0.03 if (left if rising else down) else 0.03
        placed.append(place)
        ax.annotate(
            as_text(labels[i]),
            (x[i], y[i]),
            tuple(place),
            textcoords="axes fraction",
            ha="center" if rising else "right" if left else "left",
            va="center",
            fontsize="small",
            bbox={"boxstyle": "square,pad=0.1", "fc": ink(0), "ec": "none", "alpha": 0.8},
            arrowprops={"arrowstyle": "-", "color": ink(0.55), "lw": 0.6, "shrinkA": 0},
        )


def qq(
    ax: Axes, table: pd.DataFrame, ranks: Rows, band: Floats, kind: str, caption: str, detrend: bool
) -> Figure:
    """Draw sorted residuals in a band, of (lower, median, upper) or a median, at ``ranks``."""
    x, y = table["theoretical"].to_numpy(), table["observed"].to_numpy()
    shift = x if detrend else np.zeros(len(x))
    lines, name = band - shift[ranks], "median under the model"
    if len(lines) > 1:
        style: Style = {"facecolor": ink(0.13), "edgecolor": ink(0.4), "lw": 0.6}
        ax.fill_between(x[ranks], lines[0], lines[-1], label=caption, **style)
    else:
        name += f";\n{caption}"
    ax.plot(x[ranks], lines[len(lines) // 2], color=ink(0.55), linestyle="--", lw=1, label=name)
    exact = table["exact"].to_numpy()
    split_dots(ax, x, y - shift, exact, table["running"].to_numpy(), faint=False)
    name_worst(ax, x, y - shift, np.abs(y), table.index, rising=not detrend)
    legend_below(ax)
    reference = "Normal" if kind == "quantile" else "Exponential"
    if detrend:
        return finish(ax, "Normal quantile", "Residual less its normal quantile", "Worm plot")
    if kind == "cox_snell" and not exact.all():
        xlabel = "Expected under the model and its censoring"
        return finish(ax, xlabel, RESIDUAL_NAMES[kind], "Cox-Snell QQ plot")
    return finish(ax, f"{reference} quantile", RESIDUAL_NAMES[kind], f"{reference} QQ plot")


def split_dots(
    ax: Axes,
    x: Floats,
    y: Floats,
    exact: Flags,
    running: Flags,
    faint: bool = True,
    strength: float = 1.0,
) -> None:
    """Draw exact rows, running units and interval rows with their own markers."""
    kinds = [
        (exact, "o", "observed"),
        (running, "^", "still running"),
        (~exact & ~running, "s", "in an interval"),
    ]
    for rows, marker, label in kinds:
        if rows.any():
            dots(
                ax,
                x[rows],
                y[rows],
                marker,
                len(x),
                color=ink(strength),
                faint=marker == "o" and (faint or not exact.all()),
                label=None if exact.all() else label,
            )


def residuals_against_fitted(
    ax: Axes,
    scale: Floats,
    values: Floats,
    exact: Flags,
    running: Flags,
    labels: pd.Index,
    trend: tuple[Floats, Floats],
    name: str,
) -> Figure:
    """Draw quantile residuals against the fitted scale, with their means in groups."""
    split_dots(ax, scale, values, exact, running)
    ax.axhline(0, color=ink(0.55), linestyle="--", lw=1)
    if len(trend[0]) > 1:
        ax.plot(*trend, color=ink(), lw=1.2, label="mean in groups")
    least, middle, most = np.quantile(scale, [0, 0.5, 1])
    if most > _WIDE * least or (
        most > _SKEWED * least and most - middle > _SKEWED * (middle - least)
    ):
        log_axis(ax, "x")
    name_worst(ax, scale, values, np.abs(values), labels)
    legend_below(ax)
    return finish(ax, name, RESIDUAL_NAMES["quantile"], "Residuals against fitted")


def influence(
    ax: Axes,
    values: Floats,
    labels: pd.Index,
    unit: str,
    name: str = "Cook's distance",
    threshold: float | None = None,
) -> Figure:
    """Draw a measure of each row; one without which there is no maximum goes on top."""
    lost, x = np.isnan(values), np.arange(float(len(values)))
    height = np.where(lost, 1.1 * np.nanmax(np.abs(values), initial=1e-3), values)
    tall = np.argsort(-np.abs(height))[:1000]
    ax.vlines(x[tall], 0, height[tall], color=ink(0.55), lw=0.7)
    dots(ax, x[~lost], height[~lost])
    if lost.any():
        dots(ax, x[lost], height[lost], "x", label="no maximum without it")
    count = _NAMED if threshold is None else int(np.sum(np.abs(height) > threshold))
    name_worst(ax, x, height, np.abs(height), labels, unit=unit, count=min(count, _NAMED_GROUPS))
    whole_axis(ax, len(x))
    legend_below(ax)
    return finish(ax, f"Position of {unit}", name, "Influence")


def bubbles(
    ax: Axes, table: pd.DataFrame, unit: str, name: str, size: float, opacity: float, count: int
) -> Figure:
    """Draw residuals against leverage, each with an area that grows with its Cook's distance."""
    x, y, distance = table[["leverage", "residual", "distance"]].to_numpy().T
    relative = np.nan_to_num(distance / np.nanmax(distance, initial=1e-300), nan=1)
    areas, label = 9 + (size**2 - 9) * relative / 4, "area: Cook's distance"
    style: Style = {"color": ink(0.25), "ec": ink(), "lw": 0.5, "alpha": opacity}
    ax.scatter(x, y, areas, **style, rasterized=len(x) > MANY)
    ax.scatter([], [], 40, **style, label=label)
    ax.axhline(0, color=ink(0.55), linestyle="--", lw=1)
    name_worst(ax, x, y, relative, table.index, unit=unit, count=count)
    legend_below(ax)
    return finish(ax, name_of_leverage(x), name, "Influence")


def name_of_leverage(values: Floats) -> str:
    """Return an axis's label. Unlike a GLM's, a row's curvature can have the wrong sign."""
    return "Leverage" + " (below 0, errors are smaller without the row)" * bool(np.any(values < 0))


def caterpillar(ax: Axes, table: pd.DataFrame, score: float, caption: str) -> Figure:
    """Draw sorted effects with their intervals. Many get no names, but for the outermost."""
    means, reach = table["mean"], score * table["sd"].to_numpy()
    y, x = np.arange(float(len(means))), means.to_numpy()
    if "outer_mean" in table:
        outer, far = table["outer_mean"].to_numpy(), score * table["outer_sd"].to_numpy()
        edges, label = np.c_[y - 0.5, y + 0.5].ravel(), as_text(table.index.names[0])
        low, high = np.repeat([outer - far, outer + far], 2, axis=1)
        ax.fill_betweenx(edges, low, high, color="C1", alpha=0.2, lw=0, label=f"{label}, {caption}")
        ax.plot(outer.repeat(2), edges, color="C1", label=f"{label}, posterior mean")
    some = np.unique(np.linspace(0, len(x) - 1, min(len(x), MANY // 4)).astype(int))
    ax.hlines(y[some], (x - reach)[some], (x + reach)[some], color=ink(0.35), lw=0.9, label=caption)
    dots(ax, x, y, label="posterior mean")
    ax.axvline(0, color=ink(0.55), linestyle="--", lw=1)
    name = " / ".join("group" if name is None else str(name) for name in means.index.names)
    if len(x) <= _NAMED_GROUPS:
        ax.set_yticks(y, [as_text(label) for label in means.index], fontsize="small")
    else:
        name_worst(ax, x, y, np.abs(x), means.index, unit="group")
        name = f"Rank of {name}"
    legend_below(ax)
    return finish(ax, "Effect on the log scale", name, "Effects of the groups")


def caterpillars(
    axes: Sequence[Axes], table: pd.DataFrame, score: float, caption: str, column: str
) -> Figure:
    """Draw the groups' intercepts beside their slopes in a column, in one order."""
    intercepts, slopes = axes
    caterpillar(intercepts, table, score, caption)
    caterpillar(
        slopes, table[["slope_mean", "slope_sd"]].set_axis(["mean", "sd"], axis=1), score, caption
    )
    slopes.tick_params(labelleft=False)
    cast("Legend", slopes.get_legend()).remove()
    intercepts.set_title(as_text(f"Intercepts, where {column} is 0"), fontsize="medium")
    return finish(slopes, "Effect on the slope", "", f"Slopes in {column}")


def notice(ax: Axes, text: str) -> Figure:
    """Put words in place of a panel."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    return figure_of(ax)


def _short(value: float) -> str:
    if value % 1:
        return f"{value:.4g}"
    return f"{value:,.0f}" if value < 1e5 else f"{value:.3g}".replace("e+0", "e").replace("e+", "e")


def rootogram(ax: Axes, table: pd.DataFrame, widths: Floats, name: str) -> Figure:
    """Hang the roots of the observed counts from those of the expected ones, both per value."""
    x = np.arange(len(table))
    observed, expected = np.sqrt(table[["observed", "expected"]].to_numpy().T.clip(0) / widths)
    ax.bar(
        x,
        observed,
        0.9,
        expected - observed,
        color=ink(0.15),
        edgecolor=ink(0.55),
        lw=0.6,
        label="observed",
    )
    ax.plot(x, expected, color=ink(), marker="o", markersize=3.5, lw=1.2, label="expected")
    ax.axhline(0, color=ink(), lw=0.8)
    ax.use_sticky_edges = False
    ax.margins(y=0.1)
    lows, highs = table[["lower", "upper"]].to_numpy().T
    short = _short if len(set(map(_short, lows))) == len(lows) else "{:,.16g}".format
    ticks = [
        short(low) + ("+" if high == np.inf else f"\N{EN DASH}{short(high)}" * bool(high > low))
        for low, high in zip(lows, highs, strict=True)
    ]
    single, length = bool(np.all(lows[:-1] == highs[:-1])), max(map(len, ticks)) + 2
    if single:  # from the first value on, and the open bin too
        stride = next(k for k in (1, 2, 5, 10, len(x)) if k * _CHARACTERS >= len(x) * length)
        x = np.r_[x[: -1 - stride // 2 : stride], x[-1]]
    upright = not single and len(x) * length > _CHARACTERS
    ax.set_xticks(x, [ticks[i] for i in x], rotation=90 * upright)
    xlabel = name if single else f"{name} (bins differ in width)"
    legend_beside(ax)
    return finish(ax, xlabel, "Square root of count per value", "Hanging rootogram")
