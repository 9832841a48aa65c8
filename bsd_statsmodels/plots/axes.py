"""New figures, labels and log axes. Nothing here changes matplotlib's settings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A log axis is labelled at these multiples of each power of ten, up to this ratio of its ends.
_LOG_TICKS = ((20.0, (1, 1.5, 2, 3, 5, 7)), (1e3, (1, 2, 5)), (np.inf, (1,)))
# Within this ratio it holds hardly any round number.
_VERY_SHORT = 3
# Numbers in this range are written out, and others as powers of ten.
_PLAIN = 1e-3, 1e5
# A legend below the axes keeps this many inches clear for their labels.
_UNDER_LABELS = 0.5
_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def ink(strength: float = 1.0) -> tuple[float, float, float]:
    """Return the style's colour of text, faded toward its background as ``strength`` falls to 0."""
    from matplotlib import colors, rcParams

    paper = rcParams["axes.facecolor"]
    front, back = map(colors.to_rgb, (rcParams["text.color"], "w" if paper == "none" else paper))
    red, green, blue = strength * np.array(front) + (1 - strength) * np.array(back)
    return red, green, blue


def new_axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure with room for a legend."""
    return new_panels(1, (7.5, 4.8))[0] if ax is None else ax


def new_panels(side: int, size: tuple[float, float]) -> list[Axes]:
    """Return the axes of a new figure with a square grid of them."""
    from matplotlib import pyplot  # slow to import, and most fits are never drawn

    _, axes = pyplot.subplots(side, side, figsize=size, layout="constrained", squeeze=False)
    return list(axes.ravel())


def as_text(label: Hashable) -> str:
    """Keep a user's label from being read as mathematics."""
    if isinstance(label, tuple):
        label = ", ".join(str(part) for part in label if part != "")
    return str(label).replace("$", r"\$")


def in_words(name: str) -> str:
    """Return what an axis calls a response or a column."""
    quoted = re.fullmatch(r"""Q\((["'])(.*)\1\)""", name)
    return quoted[2] if quoted else name


def finish(ax: Axes, xlabel: str, ylabel: str, title: str) -> Figure:
    """Label the axes, and return the figure."""
    ax.set(xlabel=as_text(in_words(xlabel)), ylabel=as_text(in_words(ylabel)))
    ax.set_title(as_text(title), fontsize="medium")
    return figure_of(ax)


def figure_of(ax: Axes) -> Figure:
    """Return the figure that can be saved, which a subfigure is not."""
    figure = ax.figure
    while figure.figure is not figure:
        figure = figure.figure
    return figure


def legend_beside(ax: Axes, keys: Mapping[str, Artist] | None = None, facts: str = "") -> None:
    """Put a legend to the right of the axes, where it hides nothing, under any ``facts``."""
    if keys is None:
        handles, labels = ax.get_legend_handles_labels()
        keys = dict(zip(labels, handles, strict=True))
    # A label that starts with an underscore would be left out, so labels are set afterwards.
    legend = ax.legend(
        list(keys.values()),
        [" "] * len(keys),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        fontsize="small",
        frameon=False,
        labelspacing=0.7,
        title=as_text(facts),
        title_fontsize="small",
        alignment="left",
    )
    for text, label in zip(legend.get_texts(), keys, strict=True):
        text.set_text(label)


def legend_below(ax: Axes) -> None:
    """Put a legend under the axes, where it hides nothing."""
    from matplotlib.transforms import ScaledTranslation

    down = ax.transAxes + ScaledTranslation(0, -_UNDER_LABELS, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": down,
    }
    ax.legend(**place, ncols=2, fontsize="small", frameon=False, columnspacing=1.2)


def quantile_style(q: float, number: int) -> dict[str, Any]:
    """Return the line of one of several quantiles: solid for the median, and else dashed."""
    dashes = "-" if q == 0.5 else _DASHES[number % len(_DASHES)]
    return {"color": ink(), "lw": 1.3, "linestyle": dashes, "label": f"{100 * q:g}% life"}


def log_axis(ax: Axes, name: str) -> None:
    """Use a log axis, with as many labels as there is room for."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    multiples = next(subs for ratio, subs in _LOG_TICKS if high / low <= ratio)
    if high < _VERY_SHORT * low:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=12))
    axis.set_minor_locator(ticker.LogLocator(subs=range(2, 10), numticks=20))
    plain = low >= _PLAIN[0] and (high <= _PLAIN[1] or high < _VERY_SHORT * low)
    powers = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}") if plain else powers)
    axis.set_minor_formatter(ticker.NullFormatter())


def log_grid(ax: Axes) -> None:
    """Rule the axes, with fainter lines between the labels of a log x axis."""
    ax.grid(color=ink(0.15), lw=0.6)
    ax.grid(which="minor", axis="x", color=ink(0.06), lw=0.5)
    ax.set_axisbelow(True)
