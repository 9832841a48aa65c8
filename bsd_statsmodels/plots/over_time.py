"""Probability paper, survival and hazard, for all rows or level by level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Integers, Shapes, quiet
from .._utils.display import in_short
from ..distribution.law import Law
from ..families.base import Family
from .axes import (
    MARKERS,
    Colour,
    Style,
    as_text,
    colours,
    finish,
    in_panels,
    ink,
    legend_beside,
    log_axis,
    log_axis_from_zero,
    log_grid,
    panels,
)
from .marks import along_the_top

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The percentages that can label the paper, the most wanted first.
_PERCENTS = np.r_[
    [50, 10, 1, 0.1, 0.01, 90, 99, 99.9, 99.99, 1e-3, 1e-4],
    [5, 2, 20, 30, 70, 0.5, 0.2, 0.05, 0.02, 0.005, 0.002],
    [95, 80, 40, 60, 3, 0.3, 0.03, 98, 99.5, 15, 7],
]
# The levels of these need no name in a legend.
_UNNAMED = ("curve", "mode")
# How each of two populations has its own line drawn.
_POPULATIONS: dict[str, Style] = {"main": {"lw": 0.9, "ls": "--"}, "low": {"lw": 0.9, "ls": ":"}}
# More points than this are drawn small, so that the line shows.
_FEW_POINTS = 80
# Labels keep this fraction of the axis apart.
_LABEL_GAP = 0.042
# A line may end on a label's percentage, to within this.
_ROUNDING = 1e-9
# Each level's run-outs take this fraction of the axis.
_ROW_OF_RUN_OUTS = 0.04
# Time gets a log axis if it ends this many times later than its middle.
_LONG_TAIL = 20
# Log axes of a hazard start this factor below its first bin's end, and below its lowest bin.
_BELOW_HAZARDS = 5


class _Stratum(NamedTuple):
    label: str | None
    table: pd.DataFrame
    colour: Colour
    marker: str


def _curve_of(table: pd.DataFrame) -> Integers:
    """Return the number of the curve that each line of a table is on."""
    if table.index.nlevels == 1:
        return np.zeros(len(table), np.intp)
    return pd.factorize(table.index.droplevel(["t"]).to_flat_index())[0]  # type: ignore[list-item]


def _levels(table: pd.DataFrame) -> Iterator[_Stratum]:
    if table.index.nlevels == 1:
        yield _Stratum(None, table, ink(), MARKERS[0])
        return
    curves = table.index.droplevel(["t"])  # type: ignore[list-item]
    codes, labels = pd.factorize(curves.to_flat_index())
    starts = table.attrs.get("start", {})
    for code, label in enumerate(labels):
        text, part = as_text(label), table[codes == code]
        if isinstance(starts, dict) and len(set(starts.values())) > 1:
            first = part.index[0]
            ages = (starts[key] for key in (first[:-1], first[:-2], first[0]) if key in starts)
            text += "".join(f", from {age:,.10g}" for age in ages)
        if own := table.attrs.get("parameters", {}).get(label):
            text += f"\n{in_short(own)}"
        part = part.droplevel(list(range(curves.nlevels)))
        yield _Stratum(text, part, colours(len(labels))[code], MARKERS[code])


def _each_panel(ax: Axes | None, table: pd.DataFrame) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield each panel with its curves: those of one level of the first column, if they fit."""
    curve, first = _curve_of(table), pd.factorize(table.index.get_level_values(0))[0]
    panel = np.searchsorted([part[-1] for part in in_panels(curve.max() + 1)], curve)
    if panel.any() and max(first.max() + 1, *pd.Series(curve).groupby(first).nunique()) <= len(
        MARKERS
    ):
        panel = first
    axes = panels(ax, panel.max() + 1)
    yield from ((own, table[panel == number]) for number, own in enumerate(axes))
    if len({own.get_xscale() for own in axes}) == 1:
        limits = np.array([own.get_xlim() for own in axes])
        for own in axes:
            own.set_xlim(limits.min(), limits.max())
            if len(axes) > 1 and own.get_xscale() == "log":  # the labels must fit the new range
                log_axis(own, "x")


def _condition(table: pd.DataFrame) -> str:
    """Return the words that say which units a curve is of, unless it is of all."""
    conditions = []
    for end, verb in (("start", "reach"), ("cutoff", "fail by")):
        ages = table.attrs.get(end, 0)
        first, *others = set(ages.values()) if isinstance(ages, dict) else [ages]
        if others or first:
            conditions.append(f"{verb} each level's {end}" if others else f"{verb} {first:,.10g}")
    return f", of units that {' and '.join(conditions)}" if conditions else ""


def _legend(ax: Axes, table: pd.DataFrame, keys: dict[str, Style], facts: str = "") -> None:
    """Say which level has which colour, and what each kind of mark is."""
    from matplotlib.lines import Line2D

    entries: dict[str, Style] = {}
    names = [name for name in table.index.names[:-1] if name not in _UNNAMED]
    for level in _levels(table) if table.index.nlevels > 1 else ():
        is_seen = level.table.iloc[:, 0].notna().any() or level.table.iloc[:, -1].any()
        label = f"{as_text(tuple(names))}: {level.label}" if names and is_seen else level.label
        entries[str(label)] = {"color": level.colour, "marker": level.marker if is_seen else "none"}
    entries |= {label: {"color": ink(), **style} for label, style in keys.items()}
    lines = {
        label: Line2D([], [], **{"markersize": 5, **style}) for label, style in entries.items()
    }
    legend_beside(ax, lines, facts)


@dataclass(frozen=True)
class Paper:
    """The vertical scale on which a family's distribution function is straight in log time."""

    family: Family
    shapes: Shapes

    @classmethod
    def of(cls, law: Law) -> Paper:
        """Return the paper of some rows' family, at their median shapes."""
        return cls(law.family, tuple(np.array(np.median(shape)) for shape in law.shapes))

    def height(self, fractions: Floats) -> Floats:
        """Return where these fractions of failures lie."""
        heights, inside = np.full(fractions.shape, np.nan), (fractions > 0) & (fractions < 1)
        with quiet():
            heights[inside] = self.family.quantile(np.log(fractions[inside]), False, self.shapes)
        return heights


def probability(
    ax: Axes | None,
    table: pd.DataFrame,
    paper: Paper,
    names: tuple[str, str],
    facts: str,
    alpha: float,
) -> Figure:
    """Draw plotting positions, the fitted line in its band, and run-outs along the top.

    ``names`` are those of the response and of the plot.
    """
    low, high = paper.height(_range_of_paper(table))
    for own, part in _each_panel(ax, table):
        _legend(own, part, _on_paper(own, part, paper, low, high, alpha), facts)
        figure, facts = finish(own, names[0], f"Percent failed{_condition(table)}", names[1]), ""
    return figure


def _on_paper(
    ax: Axes, table: pd.DataFrame, paper: Paper, low: float, high: float, alpha: float
) -> dict[str, Style]:
    """Draw one panel, between two heights. Return the keys of its legend."""
    levels = list(_levels(table))
    for _, part, colour, marker in levels:
        t = part.index.to_numpy()
        observed, fitted, lower, upper = (
            paper.height(part[c].to_numpy()) for c in part.columns[:4]
        )
        ax.fill_between(t, lower, upper, color=colour, alpha=0.13, lw=0)
        ax.plot(t, fitted, color=colour, lw=1.2)
        for name in filter(part.__contains__, _POPULATIONS):
            ax.plot(t, paper.height(part[name].to_numpy()), color=colour, **_POPULATIONS[name])
        size = 4.5 if part["observed"].count() <= _FEW_POINTS else 2.5
        ax.plot(t, observed, color=colour, marker=marker, markersize=size, ls="none")
    stopped = [level for level in levels if level.table["running"].any()]
    room = (_ROW_OF_RUN_OUTS * len(stopped) + 0.02) * bool(stopped)
    _percent_axis(ax, paper, low, high, low + (high - low) / (1 - room))
    log_axis(ax, "x")
    log_grid(ax)
    texts = len(ax.texts)
    for number, (_, part, colour, marker) in enumerate(stopped):
        running, height = part["running"][part["running"] > 0], 0.975 - _ROW_OF_RUN_OUTS * number
        along_the_top(ax, running, height, colour, marker if len(levels) > 1 else ">")
    keys: dict[str, dict[str, object]] = {
        "failed": {"marker": "o", "ls": "none"},
        "fitted": {"lw": 1.2},
        f"{100 * (1 - alpha):g}% pointwise band": {"lw": 7, "alpha": 0.15},
    }
    keys |= {f"{name} population": _POPULATIONS[name] for name in _POPULATIONS if name in table}
    if stopped:
        label = "run-outs, along the top" + ",\nwith their counts" * bool(len(ax.texts) > texts)
        marker = "o" if len(levels) > 1 else ">"
        keys[label] = {"marker": marker, "ls": "none", "markerfacecolor": "none"}
    return keys


def _range_of_paper(table: pd.DataFrame) -> Floats:
    """Return the least and greatest fraction to show: the points, and lines that stand alone."""
    seen = table["observed"].dropna().to_numpy()
    least, most = seen.min(initial=0.5) / 2, 1 - (1 - seen.max(initial=0)) / 2
    most = min(most, max(3 * seen.max(initial=0), table["fitted"].max()))
    for _, part in table.groupby(_curve_of(table)):
        if not (part["observed"].count() or part["running"].any()):
            least, most = min(least, 0.8 * part["fitted"].min()), max(most, part["fitted"].max())
    return np.array([least, most])


def _percent_axis(ax: Axes, paper: Paper, low: float, high: float, top: float) -> None:
    ticks: dict[float, str] = {}
    for percent, height in zip(_PERCENTS, paper.height(_PERCENTS / 100), strict=True):
        if low - _ROUNDING <= height <= high + _ROUNDING and all(
            abs(height - t) > _LABEL_GAP * (top - low) for t in ticks
        ):
            ticks[height] = f"{percent:g}%"
    ax.set_yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)])
    ax.set_ylim(low, top)


def _seen_and_fitted(ax: Axes, table: pd.DataFrame, estimator: str, step: float) -> None:
    """Draw the first column as steps, and the second as a dashed line."""
    for label, part, colour, marker in _levels(table):
        t, seen, fitted = part.index.to_numpy(), part.iloc[:, 0], part["fitted"]
        style: Style = {"color": ink(0.45), "lw": 2}
        if label is not None:
            style = {
                "color": colour,
                "lw": 1.3,
                "marker": marker,
                "markersize": 5,
                "markevery": 0.15,
            }
        ax.step(t, seen, where="post", **style)
        steps = np.allclose(np.diff(t[fitted > 0.1 * fitted.max()]), step, atol=0) and len(t) > 1
        ax.plot(
            t, fitted, color=colour, ls="--", lw=1.3, drawstyle="steps-post" if steps else "default"
        )
    _legend(
        ax, table, {estimator: {"color": ink(0.45), "lw": 2}, "fitted": {"ls": "--", "lw": 1.3}}
    )


def survival(
    ax: Axes | None, table: pd.DataFrame, name: str, estimator: str, step: float
) -> Figure:
    """Draw the fitted survival function over the nonparametric one."""
    t, least = table.index.get_level_values("t").to_numpy(), table.to_numpy().min()
    first = step or t[t > 0].min(initial=t.max())
    for own, part in _each_panel(ax, table):
        _seen_and_fitted(own, part, estimator, step)
        if t.max() > _LONG_TAIL * t[table["kaplan_meier"] >= 0.5].max(initial=3 * first):
            log_axis_from_zero(own, "x", max(t.min(), first))
            falling = t[table.min(axis=1) <= 0.995].min(initial=t.max())
            own.set_xlim(left=max(falling / 2 - first, t.min()))
        own.set_ylim(min(least * 1.05 - 0.05, 0.99), 1 + 0.03 * (1 - least))
        figure = finish(own, name, f"Fraction surviving{_condition(table)}", "Survival")
    return figure


def incidence(ax: Axes | None, table: pd.DataFrame, name: str, step: float) -> Figure:
    """Draw each mode's fitted incidence over the nonparametric one."""
    for own, part in _each_panel(ax, table):
        _seen_and_fitted(own, part, "Aalen-Johansen", step)
        own.set_ylim(0, 1.05 * table.max().max() or 1)
        own.grid(color=ink(0.1), lw=0.6)
        figure = finish(own, name, f"Fraction failed by the mode{_condition(table)}", "Incidence")
    return figure


def hazard(ax: Axes | None, table: pd.DataFrame, name: str, step: float, log: bool) -> Figure:
    """Draw the fitted hazard over the observed one."""
    t, seen, fitted = (
        table.index.get_level_values("t").to_numpy(),
        table["observed"],
        table["fitted"],
    )
    changes = t[np.r_[False, np.diff(seen) != 0]]
    first = max(changes[changes > 0].min(initial=t.max()), step)
    is_long = changes.size and t.max() > _LONG_TAIL * max(np.median(changes), 3 * step)
    # Some families' hazards are unbounded at 0, or vanish there, which would flatten all else.
    most = max(seen.max(), min(fitted.max(), 3 * seen.max())) or fitted.max() or 1
    least = np.fmin(seen[seen > 0].min(), most) / _BELOW_HAZARDS
    measure = "Chance of failing in the next step" if step else "Rate of failure"
    for own, part in _each_panel(ax, table):
        _seen_and_fitted(own, part, "observed, in bins", step)
        own.set_ylim((least, 1.5 * most) if log else (0, 1.1 * most))
        if log:
            own.set_xlim(
                max(t[t > 0].min(initial=first), first / _BELOW_HAZARDS), 1.1 * max(t.max(), first)
            )
            log_axis(own, "x")
            log_axis(own, "y")
        elif is_long:
            log_axis_from_zero(own, "x", first)
        figure = finish(own, name, measure + _condition(table), "Hazard")
    return figure
