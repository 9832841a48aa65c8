"""Plots of single rows and their residuals, in black, grey and white."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Rows
from .axes import (
    as_text,
    figure_of,
    finish,
    ink,
    legend_below,
    legend_beside,
    log_axis,
    quantile_style,
)
from .marks import MANY, dots, run_outs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A plot names this many of its most extreme rows.
_NAMED = 3
# Up to this many groups are named along an axis, and rows on request.
_NAMED_GROUPS = 30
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
    """Draw sorted residuals in a band whose rows (lower, median, upper) hold at ``ranks``."""
    x, y = table["theoretical"].to_numpy(), table["observed"].to_numpy()
    shift = x if detrend else np.zeros(len(x))
    lower, median, upper = band - shift[ranks]
    ax.fill_between(
        x[ranks], lower, upper, facecolor=ink(0.13), edgecolor=ink(0.4), lw=0.6, label=caption
    )
    ax.plot(x[ranks], median, color=ink(0.55), linestyle="--", lw=1, label="median under the model")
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
) -> Figure:
    """Draw quantile residuals against the fitted scale, with their means in groups."""
    split_dots(ax, scale, values, exact, running)
    ax.axhline(0, color=ink(0.55), linestyle="--", lw=1)
    if len(trend[0]) > 1:
        ax.plot(*trend, color=ink(), lw=1.2, label="mean in groups")
    if scale.max() > 20 * scale.min():
        log_axis(ax, "x")
    name_worst(ax, scale, values, np.abs(values), labels)
    legend_below(ax)
    return finish(ax, "Fitted scale", RESIDUAL_NAMES["quantile"], "Residuals against fitted")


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
    legend_below(ax)
    return finish(ax, f"Position of {unit}", name, "Influence")


def bubbles(
    ax: Axes, table: pd.DataFrame, unit: str, name: str, size: float, opacity: float, count: int
) -> Figure:
    """Draw residuals against leverage, each with an area that grows with its Cook's distance."""
    x, y, distance = table[["leverage", "residual", "distance"]].to_numpy().T
    relative = np.nan_to_num(distance / np.nanmax(distance, initial=1e-300), nan=1)
    areas, label = 9 + (size**2 - 9) * relative / 4, "area: Cook's distance"
    style: dict[str, Any] = {"color": ink(0.25), "ec": ink(), "lw": 0.5, "alpha": opacity}
    ax.scatter(x, y, areas, **style, rasterized=len(x) > MANY)
    ax.scatter([], [], 40, **style, label=label)
    ax.axhline(0, color=ink(0.55), linestyle="--", lw=1)
    name_worst(ax, x, y, relative, table.index, unit=unit, count=count)
    legend_below(ax)
    return finish(ax, "Leverage", name, "Influence")


def caterpillar(ax: Axes, means: pd.Series, reach: Floats, caption: str) -> Figure:
    """Draw sorted effects with their intervals. Many get no names, but for the outermost."""
    y, x = np.arange(float(len(means))), means.to_numpy()
    some = np.unique(np.linspace(0, len(x) - 1, min(len(x), MANY // 4)).astype(int))
    ax.hlines(y[some], (x - reach)[some], (x + reach)[some], color=ink(0.35), lw=0.9, label=caption)
    dots(ax, x, y, label="posterior mean")
    ax.axvline(0, color=ink(0.55), linestyle="--", lw=1)
    name = "group" if means.index.name is None else str(means.index.name)
    if len(x) <= _NAMED_GROUPS:
        ax.set_yticks(y, [as_text(label) for label in means.index], fontsize="small")
    else:
        name_worst(ax, x, y, np.abs(x), means.index, unit="group")
        name = f"Rank of {name}"
    legend_below(ax)
    return finish(ax, "Effect on the log scale", name, "Effects of the groups")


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
    ticks = [_short(low) for low in table["lower"]]
    if len(set(ticks)) < len(ticks):
        ticks = [f"{low:,.16g}" for low in table["lower"]]
    ticks[-1] += "+"
    single = bool(np.all((table["upper"] == table["lower"])[:-1]))
    shown = x[::-1][:: max(1, -(-len(x) * (max(map(len, ticks)) + 2) // 60))]
    ax.set_xticks(shown - (0 if single else 0.5), [ticks[i] for i in shown])
    xlabel = name if single else f"{name} (start of each bin; bins differ in width)"
    legend_below(ax)
    return finish(ax, xlabel, "Square root of count per value", "Hanging rootogram")


def quantiles(
    ax: Axes,
    curves: pd.DataFrame,
    x: pd.Series,
    factor: bool,
    low: Floats,
    high: Floats,
    counts: Floats,
    worst: Floats,
    name: str,
    logged: bool,
) -> Figure:
    """Draw lives against a covariate, with quantile curves; on log axes if it is ``logged``."""
    numeric = not factor
    grid = curves.index.to_numpy() if numeric else np.arange(len(curves))
    at = (
        x.to_numpy() if numeric else curves.index.get_indexer(pd.Index(np.asarray(x))).astype(float)
    )
    if not numeric:
        ranks = np.argsort(np.lexsort([high, low, at]))
        at += 0.3 * (ranks * 0.618034 % 1 - 0.5)  # spread, without random numbers
        ax.set_xticks(grid, [as_text(level) for level in curves.index])
    exact, running = high == low, high == np.inf
    wide = np.flatnonzero(~exact & ~running)[:MANY]
    ax.vlines(at[wide], low[wide], high[wide], color=ink(0.3), lw=0.6)
    split_dots(ax, at[~running], low[~running], exact[~running], running[~running])
    ax.update_datalim(np.c_[at, low])
    for number, level in enumerate(curves.columns.to_numpy()[::-1]):
        style = quantile_style(level, number)
        if numeric:
            ax.plot(grid, curves[level], **style)
        else:
            ends = (grid[:, None] + [-0.3, 0.3, np.nan]).ravel()
            ax.plot(ends, curves[level].to_numpy().repeat(3), **style)
    if min(low.min(), curves.min().min()) > 0:
        log_axis(ax, "y")
    else:
        ax.set_yscale("symlog", linthresh=min(high[high > 0].min(initial=1), 1), linscale=0.4)
    if logged:
        log_axis(ax, "x")
    name_worst(ax, at, low, worst, x.index)
    if running.any():
        run_outs(ax, at[running], low[running], counts[running], upward=True)
    legend_beside(ax)
    return finish(ax, str(x.name), name, "S-N plot" if logged else "Quantiles of life")
