"""New figures, labels and log axes. Nothing here changes matplotlib's settings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The keywords of one of matplotlib's calls, and a colour by its name or its channels.
Style = dict[str, Any]
Colour = str | tuple[float, float, float] | tuple[float, float, float, float]

# A log axis is labelled at the first of these multiples of each power of ten that has room, and
# only up to this ratio of its ends.
_LOG_TICKS = ((20.0, (1, 1.5, 2, 3, 5, 7)), (1e3, (1, 2, 5)), (1e3, (1, 3)), (np.inf, (1,)))
# A character is about this fraction of its font's size wide. A legend leaves this much of an axis.
_CHARACTER, _LEFT_BY_LEGEND = 0.6, 0.8
# Within this ratio it holds hardly any round number.
_VERY_SHORT = 3
# Numbers in this range are written out, and others as powers of ten.
_PLAIN = 1e-3, 1e5
# A legend below the axes keeps this many inches clear for their labels.
_UNDER_LABELS = 0.5
# Okabe and Ito's colours for the colour-blind, with dark and light ones in turn for grey print.
_COLOURS = ("#E69F00", "#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
# The size of a panel of a figure with several, in inches.
_PANEL = 6.5, 4.2
_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def ink(strength: float = 1.0) -> tuple[float, float, float]:
    """Return the style's colour of text, faded toward its background as ``strength`` falls to 0."""
    from matplotlib import colors, rcParams

    paper = rcParams["axes.facecolor"]
    front, back = map(colors.to_rgb, (rcParams["text.color"], "w" if paper == "none" else paper))
    red, green, blue = strength * np.array(front) + (1 - strength) * np.array(back)
    return red, green, blue


def colours(count: int) -> list[Any]:
    """Return colours that can be told apart: the style's own, if it has chosen enough."""
    from matplotlib import rcParams, rcParamsDefault

    cycle = rcParams["axes.prop_cycle"]
    own = list(cycle.by_key().get("color", ()))
    is_chosen = cycle != rcParamsDefault["axes.prop_cycle"] and 1 < count <= len(own)
    return (own if is_chosen else [ink(), *_COLOURS])[:count]


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """Return the axes of some panels, in a new figure or in the place of ``ax``."""
    from matplotlib import pyplot

    if count == 1:
        return [new_axes(ax)]
    grid = -(-count // 2), 2
    if ax is None:
        figure = pyplot.figure(figsize=(_PANEL[0] * 2, _PANEL[1] * grid[0]), layout="constrained")
        return [figure.add_subplot(*grid, 1 + place) for place in range(count)]
    if (spec := ax.get_subplotspec()) is None:
        raise ValueError(f"This needs {count} panels, so give an ax from subplots, or none.")
    ax.set_axis_off()
    cells = spec.subgridspec(*grid)
    return [ax.figure.add_subplot(cells[place]) for place in range(count)]


def in_panels(count: int) -> list[Integers]:
    """Share curves evenly among as few panels as can keep them apart."""
    return np.array_split(np.arange(count), -(-count // len(MARKERS)))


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


def side_by_side(ax: Axes | None) -> list[Axes]:
    """Return two panels that share their y: those of a new figure, or the halves of ``ax``."""
    if ax is None:
        from matplotlib import pyplot

        return list(pyplot.subplots(1, 2, figsize=(9, 5.5), layout="constrained", sharey=True)[1])
    ax.set_axis_off()
    left = ax.inset_axes((0, 0, 0.48, 1))
    return [left, ax.inset_axes((0.52, 0, 0.48, 1), sharey=left)]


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

    turned = [tick for tick in ax.get_xticklabels() if tick.get_rotation()]
    drop = max((tick.get_window_extent().height / ax.figure.dpi for tick in turned), default=0)
    down = ax.transAxes + ScaledTranslation(0, -_UNDER_LABELS - drop, ax.figure.dpi_scale_trans)
    place: Style = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": down,
    }
    ax.legend(**place, ncols=2, fontsize="small", frameon=False, columnspacing=1.2)


def quantile_style(q: float, number: int, noun: str) -> Style:
    """Return the line of one of several quantiles: solid for the median, and else dashed."""
    dashes = "-" if q == 0.5 else _DASHES[number % len(_DASHES)]
    return {"color": ink(), "lw": 1.3, "ls": dashes, "zorder": 3, "label": f"{100 * q:g}% {noun}"}


def _label_width(ax: Axes, text: str) -> float:
    """Return about the fraction of the x axis that a tick's label takes."""
    size = float(ax.xaxis.get_major_ticks()[0].label1.get_fontsize()) * ax.figure.dpi / 72
    legend, width = ax.get_legend(), ax.bbox.width
    left = width if legend is None else max(width - legend.get_window_extent().width, width / 4)
    return len(text) * _CHARACTER * size / min(left, _LEFT_BY_LEGEND * width)


def whole_axis(ax: Axes, largest: float) -> None:
    """Label an x axis of whole numbers, as often as there is room for."""
    from matplotlib import ticker

    room = int(np.clip(1 / _label_width(ax, f"{largest:,.0f}  "), 2, 8))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(room, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def log_axis_from_zero(ax: Axes, name: str, first: float) -> None:
    """Use an axis that is linear up to ``first`` and then logarithmic, with plain labels."""
    from matplotlib import ticker

    getattr(ax, f"set_{name}scale")("symlog", linthresh=first, linscale=0.4)
    axis = ax.xaxis if name == "x" else ax.yaxis
    if (high := axis.get_view_interval()[1]) < min(_LOG_TICKS[1][0] * first, _PLAIN[1]):
        ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(first)), np.log10(high)), (1, 3))
        axis.set_major_locator(ticker.FixedLocator([0, *ticks[ticks >= first]]))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))


def straight_axis(ax: Axes, name: str, values: Floats, places: Floats | None) -> None:
    """Lay an axis out so that these values lie at these places, from 0 to 1, if they are given."""
    from scipy import interpolate

    def lie_as(image: Floats) -> bool:
        return places is not None and np.allclose((image - image[0]) / np.ptp(image), places)

    if places is None or lie_as(values):
        return
    if values[0] > 0 and lie_as(np.log(values)):
        log_axis(ax, name)
    else:
        both = [
            interpolate.make_interp_spline(*pair, k=1, check_finite=False)
            for pair in ((values, places), (places, values))
        ]
        getattr(ax, f"set_{name}scale")("function", functions=both)


def log_axis(ax: Axes, name: str) -> None:
    """Use a log axis, with as many labels as there is room for."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    gap = _label_width(ax, f"{min(high, _PLAIN[1]):,.0f}  ") * np.log(high / low) * (name == "x")
    multiples = next(
        subs
        for ratio, subs in _LOG_TICKS
        if high / low <= ratio and (len(subs) == 1 or np.diff(np.log([*subs, 10])).min() > gap)
    )
    if high < _VERY_SHORT * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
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
