"""The marks that stand for units: dots for failures, and arrows for run-outs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats, Integers
from .axes import Colour, Style, ink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Past this many, points are drawn small and as pixels, and only so many get lines or names.
MANY = 2000
# More arrows than this would merge into a bar.
_MOST_ARROWS = 200
# The area of one unit's point, and how many times that the largest stack of them gets.
_AREA, _LARGEST_STACK = 16, 20
# Up to this many stacks are labelled with their counts.
_COUNTED_STACKS = 20
# A count needs this fraction of the points' range to itself.
_LABEL_ROOM = 0.04
# An arrow that points up from its row's place.
_ARROW = np.array([(0, 0), (0, 1), (-0.22, 0.62), (0, 1), (0.22, 0.62), (0, 1), (0, 0)])
# The length of an arrow, in points.
_ARROW_LENGTH = 12
# Run-outs within this fraction of the axes of one another share a mark.
_SAME_SPOT = 0.02
# Within this, one mark would hide the other.
_HIDDEN = 0.002
# A character of a count takes this fraction of their width.
_CHARACTER = 0.017
# The spot that each written count is for, and where beside it the first count stands.
_COUNTS: WeakKeyDictionary[object, tuple[tuple[float, ...], tuple[float, float]]] = (
    WeakKeyDictionary()
)


def dots(ax: Axes, x: Floats, y: Floats, marker: str = "o", count: int = 0, **style: Any) -> None:
    """Draw points, as small as their number needs, or that of all ``count`` in the plot."""
    many = max(count, len(x)) > MANY
    style["color"] = ink(0.35) if style.pop("faint", False) and many else style.get("color", ink())
    if marker != "o":
        style["markerfacecolor"] = "none"
    size = (1.2 if many else 3.5) * (1 if marker == "o" else 1.6)
    ax.plot(
        x,
        y,
        linestyle="none",
        marker=marker,
        markersize=size,
        markeredgewidth=0.7,
        rasterized=many,
        **style,
    )


def stacks(ax: Axes, x: Floats, y: Floats, counts: Floats, **style: Any) -> None:
    """Draw one point for all the units at a spot, with an area that grows with their number."""
    spots, spot = np.unique(np.c_[x, y], axis=0, return_inverse=True)
    totals = np.bincount(spot.ravel(), counts)
    kept = np.sort(np.unique(spot, return_index=True)[1])
    dots(ax, x[kept], y[kept], count=len(x), faint=style["color"] == ink(), **style)
    if (several := np.flatnonzero(totals > 1)).size:
        areas = (
            _AREA * np.minimum(totals, 1 + (totals - 1) * _LARGEST_STACK / totals.max())[several]
        )
        look: Style = {
            "color": style["color"],
            "alpha": 0.4,
            "lw": 0,
            "rasterized": several.size > MANY,
        }
        ax.scatter(spots[several, 0], spots[several, 1], areas, **look)
        ax.scatter([], [], 4 * _AREA, color=ink(0.4), lw=0, label="area grows with the units")
    for i in several[_apart(spots, several)] if several.size <= _COUNTED_STACKS else ():
        text = f"\N{MULTIPLICATION SIGN}{round(totals[i], 1):,.10g}"
        _write_count(ax, text, tuple(spots[i]), (5, 3), color=style["color"], fontsize="x-small")


def _write_count(
    ax: Axes, text: str, spot: tuple[float, ...], shift: tuple[float, float], **style: Any
) -> None:
    """Write a count beside a spot or, if another level has one there, as a sum with that."""
    to_unit = ax.transData + ax.transAxes.inverted()
    anchor = None
    for other in (each for each in ax.texts if each in _COUNTS):
        there, its_shift = _COUNTS[other]
        is_near = np.all(np.abs(np.subtract(*to_unit.transform([spot, there]))) < _SAME_SPOT)
        if is_near and its_shift == shift and other.get_color() != style["color"]:
            anchor = other
    if anchor is None:
        written = ax.annotate(text, (spot[0], spot[1]), shift, textcoords="offset points", **style)
    else:
        style |= {"ha": "left", "va": "bottom", "textcoords": "offset points"}
        written = ax.annotate(f"+ {text}", (1, 0), (3, 0), xycoords=anchor, **style)
    _COUNTS[written] = spot, shift


def _apart(spots: Floats, chosen: Integers) -> Flags:
    """Say which of the chosen spots have no other so near that their labels would collide."""
    places = np.arcsinh(spots)  # the axes are mostly logarithmic
    gaps = np.abs(places[chosen, None] - places[chosen])
    near: Flags = (gaps <= _LABEL_ROOM * np.ptp(places, axis=0)).all(axis=2).sum(axis=1) > 1
    return ~near


def run_outs(ax: Axes, x: Floats, y: Floats, counts: Floats, upward: bool, colour: Colour) -> None:
    """Draw arrows toward longer lives, with the number of units wherever they stand for several.

    The axes must have their scales and limits, which say what run-outs share a spot.
    """
    if not len(x):
        return
    to_unit = ax.transData + ax.transAxes.inverted()
    spots = np.round(to_unit.transform(np.c_[x, y]) / _SAME_SPOT)
    _, first, spot = np.unique(spots, axis=0, return_index=True, return_inverse=True)
    totals, stride = np.bincount(spot.ravel(), counts), -(-len(first) // _MOST_ARROWS)
    x, y, totals = x[first][::stride], y[first][::stride], totals[::stride]
    arrow: Any = _ARROW if upward else _ARROW[:, ::-1]
    label = "run-out, with count" if totals.max() > 1 and stride == 1 else "run-out"
    # The classic style cannot choose an edge's colour for a marker of our own.
    style: Style = {
        "color": colour,
        "markeredgecolor": colour,
        "markeredgewidth": 1.0,
        "ls": "none",
    }
    ax.plot(x, y, marker=arrow, markersize=2 * _ARROW_LENGTH, label=label, **style)
    for i in np.flatnonzero((totals > 1) & (stride == 1)):
        _write_count(
            ax,
            "\N{MULTIPLICATION SIGN}" * upward + f"{totals[i]:,.10g}",  # unlike a row's label
            (x[i], y[i]),
            (0, _ARROW_LENGTH + 1) if upward else (_ARROW_LENGTH + 3, 0),
            color=colour,
            ha="center" if upward else "left",
            va="bottom" if upward else "center",
            fontsize="small",
            bbox={"boxstyle": "square,pad=0.1", "fc": ink(0), "ec": "none", "alpha": 0.7},
            zorder=1 if upward else 3,
        )


def along_the_top(ax: Axes, running: pd.Series, height: float, colour: Colour, marker: str) -> None:
    """Draw run-outs in a row. Where some are tied, neighbours share a mark with their count."""
    t, counts = running.index.to_numpy(), running.to_numpy()
    to_unit = ax.get_xaxis_transform() + ax.transAxes.inverted()
    spots = to_unit.transform(np.c_[t, 0 * t])[:, 0]
    if counts.max() > 1 or np.any(np.diff(spots) < _HIDDEN):
        firsts = [0]
        for i in range(1, len(t)):
            digits = len(f"{counts[firsts[-1] : i].sum():,.10g}")
            if spots[i] - spots[firsts[-1]] > _SAME_SPOT + _CHARACTER * (digits + 0.5):
                firsts.append(i)
        t, counts = t[firsts], np.add.reduceat(counts, firsts)
    style: Style = {"color": colour, "marker": marker, "markersize": 5, "ls": "none"}
    ax.plot(t, 0 * t + height, markerfacecolor="none", transform=ax.get_xaxis_transform(), **style)
    for age, count in zip(t[counts > 1], counts[counts > 1], strict=True):
        ax.annotate(
            f"{count:,.10g}",
            (age, height),
            (4, 0),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            va="center_baseline",
            fontsize="x-small",
        )
