"""Probability paper, survival and hazard, for all rows or level by level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Shapes, quiet
from ..distribution.law import Law
from ..families.base import Family
from .axes import as_text, finish, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours for the colour-blind, with dark and light ones in turn for grey print.
_COLOURS = ("#000000", "#E69F00", "#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#777777")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
# The percentages that can label the paper, the most wanted first.
_PERCENTS = (
    50,
    10,
    90,
    1,
    99,
    0.1,
    99.9,
    0.01,
    99.99,
    1e-3,
    1e-4,
    30,
    70,
    5,
    20,
    2,
    95,
    80,
    0.5,
    0.2,
)
# More points than this are drawn small, so that the line shows.
_FEW_POINTS = 80
# Labels keep this fraction of the axis apart.
_LABEL_GAP = 0.055
# Time gets a log axis if it ends this many times later than its middle.
_LONG_TAIL = 20


class _Level(NamedTuple):
    label: str | None
    table: pd.DataFrame
    colour: str
    marker: str


def _levels(table: pd.DataFrame) -> Iterator[_Level]:
    if table.index.nlevels == 1:
        yield _Level(None, table, _COLOURS[0], _MARKERS[0])
        return
    curves = table.index.droplevel(["t"])  # type: ignore[list-item]
    codes, labels = pd.factorize(curves.to_flat_index())
    if len(labels) > len(_COLOURS):
        raise ValueError(
            f"That is {len(labels)} curves, and at most {len(_COLOURS)} can be told apart. Give "
            "by= fewer levels, or draw your own plot from the method that starts with get_."
        )
    starts = table.attrs.get("start", {})
    for code, label in enumerate(labels):
        text, part = as_text(label), table[codes == code]
        if isinstance(starts, dict) and len(set(starts.values())) > 1:
            text += f", from {starts[part.index[0][0]]:,.10g}"
        yield _Level(
            text, part.droplevel(list(range(curves.nlevels))), _COLOURS[code], _MARKERS[code]
        )


def _condition(table: pd.DataFrame) -> str:
    """Return the words that say which units a curve is of, unless it is of all."""
    conditions = []
    for end, verb in (("start", "reach"), ("cutoff", "fail by")):
        ages = table.attrs.get(end, 0)
        first, *others = set(ages.values()) if isinstance(ages, dict) else [ages]
        if others or first:
            conditions.append(f"{verb} each level's {end}" if others else f"{verb} {first:,.10g}")
    return f", of units that {' and '.join(conditions)}" if conditions else ""


def _legend(ax: Axes, table: pd.DataFrame, keys: dict[str, dict[str, Any]], place: str) -> None:
    """Say what each kind of mark is and, beside the plot, which level has which colour."""
    from matplotlib.lines import Line2D

    entries = {label: {"color": "black", **style} for label, style in keys.items()}
    options: dict[str, Any] = {"loc": place, "framealpha": 0.85}
    if table.index.nlevels > 1:
        name = as_text(tuple(table.index.names[:-1]))
        styles = {
            f"{name}: {each.label}": {"color": each.colour, "marker": each.marker}
            for each in _levels(table)
        }
        entries, options = (
            styles | entries,
            {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False},
        )
    handles = [Line2D([], [], **{"markersize": 5, **style}) for style in entries.values()]
    # A label that starts with an underscore would be left out.
    legend = ax.legend(handles, [" "] * len(handles), fontsize="small", **options)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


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
    ax: Axes, table: pd.DataFrame, paper: Paper, name: str, title: str, alpha: float
) -> Figure:
    """Draw plotting positions, the fitted line in its band, and run-outs along the top."""
    seen = table["observed"].dropna().to_numpy()
    ends = np.array([seen.min(initial=0.5) / 2, 1 - (1 - seen.max(initial=0)) / 2])
    ends[1] = min(ends[1], max(3 * seen.max(initial=0), table["fitted"].max()))
    low, high = paper.height(ends)
    levels = list(_levels(table))
    for number, (_, part, colour, marker) in enumerate(levels):
        t = part.index.to_numpy()
        observed, fitted, lower, upper = (
            paper.height(part[c].to_numpy()) for c in part.columns[:4]
        )
        ax.fill_between(t, lower, upper, color=colour, alpha=0.13, lw=0)
        ax.plot(t, fitted, color=colour, lw=1.2)
        size = 4.5 if part["observed"].count() <= _FEW_POINTS else 2.5
        ax.plot(t, observed, color=colour, marker=marker, markersize=size, ls="none")
        stopped = t[part["running"] > 0]
        row = np.full(stopped.size, 0.975 - 0.028 * number)
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker if len(levels) > 1 else ">",
            "markerfacecolor": "none",
            "markersize": 5,
        }
        ax.plot(stopped, row, ls="none", transform=ax.get_xaxis_transform(), **style)
    room = (0.03 + 0.035 * len(levels)) * bool(table["running"].any())
    _percent_axis(ax, paper, low, high + room * (high - low))
    log_axis(ax, "x")
    ax.grid(color="0.9", lw=0.6)
    keys: dict[str, dict[str, object]] = {
        "failed": {"marker": "o", "ls": "none"},
        "fitted": {"lw": 1.2},
        f"{100 * (1 - alpha):g}% pointwise band": {"lw": 7, "alpha": 0.15},
    }
    if room:
        marker = "o" if len(levels) > 1 else ">"
        keys["run-out, along the top"] = {"marker": marker, "ls": "none", "markerfacecolor": "none"}
    _legend(ax, table, keys, "lower right")
    return finish(ax, name, f"Percent failed{_condition(table)}", title)


def _percent_axis(ax: Axes, paper: Paper, low: float, high: float) -> None:
    ticks: dict[float, str] = {}
    for percent, height in zip(_PERCENTS, paper.height(np.array(_PERCENTS) / 100), strict=True):
        if low <= height <= high and all(
            abs(height - t) > _LABEL_GAP * (high - low) for t in ticks
        ):
            ticks[height] = f"{percent:g}%"
    ax.set_yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)])
    ax.set_ylim(low, high)


def _seen_and_fitted(
    ax: Axes, table: pd.DataFrame, estimator: str, place: str, step: float
) -> None:
    """Draw the first column as steps, and the second as a dashed line."""
    for label, part, colour, marker in _levels(table):
        t, seen, fitted = part.index.to_numpy(), part.iloc[:, 0], part["fitted"]
        style: dict[str, Any] = {"color": "0.55", "lw": 2}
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
        ax, table, {estimator: {"color": "0.55", "lw": 2}, "fitted": {"ls": "--", "lw": 1.3}}, place
    )


def survival(ax: Axes, table: pd.DataFrame, name: str, estimator: str, step: float) -> Figure:
    """Draw the fitted survival function over the nonparametric one."""
    _seen_and_fitted(ax, table, estimator, "upper right", step)
    t, least = table.index.get_level_values("t").to_numpy(), table.to_numpy().min()
    first = step or t[t > 0].min(initial=t.max())
    if t.max() > _LONG_TAIL * t[table["kaplan_meier"] >= 0.5].max(initial=3 * first):
        ax.set_xscale("symlog", linthresh=max(t.min(), first))
        falling = t[table.min(axis=1) <= 0.995].min(initial=t.max())
        ax.set_xlim(left=max(falling / 2 - first, t.min()))
    ax.set_ylim(min(least * 1.05 - 0.05, 0.99), 1 + 0.03 * (1 - least))
    return finish(ax, name, f"Fraction surviving{_condition(table)}", "Survival")


def incidence(ax: Axes, table: pd.DataFrame, name: str, step: float) -> Figure:
    """Draw each mode's fitted incidence over the nonparametric one."""
    _seen_and_fitted(ax, table, "Aalen-Johansen", "upper left", step)
    ax.set_ylim(bottom=0)
    ax.grid(color="0.9", lw=0.6)
    return finish(ax, name, f"Fraction failed by the mode{_condition(table)}", "Incidence")


def hazard(ax: Axes, table: pd.DataFrame, name: str, step: float) -> Figure:
    """Draw the fitted hazard over the observed one."""
    _seen_and_fitted(ax, table, "observed, in bins", "best", step)
    t = table.index.get_level_values("t").to_numpy()
    changes = t[np.r_[False, np.diff(table["observed"]) != 0]]
    if changes.size and t.max() > _LONG_TAIL * max(np.median(changes), 3 * step):
        ax.set_xscale("symlog", linthresh=max(changes[changes > 0].min(initial=t.max()), step))
    # Some families' hazards are unbounded at 0, which would flatten all else.
    most = max(table["observed"].max(), min(table["fitted"].max(), 3 * table["observed"].max()))
    ax.set_ylim(0, 1.1 * (most or table["fitted"].max() or 1))
    measure = "Chance of failing in the next step" if step else "Rate of failure"
    return finish(ax, name, measure + _condition(table), "Hazard")
