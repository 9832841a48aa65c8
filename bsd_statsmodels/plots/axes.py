"""New figures, labels and log axes. Nothing here changes matplotlib's settings."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A log axis whose ends are within this ratio may hold only one power of ten, so it needs more
# ticks.
_SHORT_LOG_AXIS = 100
# Within this ratio it holds hardly any round number.
_VERY_SHORT = 6
_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def new_axes(ax: Axes | None, width: float = 6) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    return new_panels(1, (width, 4.5))[0] if ax is None else ax


def new_panels(side: int, size: tuple[float, float]) -> list[Axes]:
    """Return the axes of a new figure with a square grid of them."""
    from matplotlib import pyplot  # slow to import, and most fits are never drawn

    _, axes = pyplot.subplots(side, side, figsize=size, layout="constrained", squeeze=False)
    return list(axes.ravel())


def as_text(label: Hashable) -> str:
    """Keep a user's label from being read as mathematics."""
    if isinstance(label, tuple):
        label = ", ".join(map(str, label))
    return str(label).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str, title: str, legend: Any = None) -> Figure:
    """Label the axes, put any legend at that place, and return the figure."""
    ax.set(xlabel=as_text(xlabel), ylabel=as_text(ylabel))
    ax.set_title(as_text(title), fontsize="medium")
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, fontsize="small", framealpha=0.85)
    return cast("Figure", ax.figure)


def legend_beside(ax: Axes) -> None:
    """Put the legend to the right of the axes, where it hides nothing."""
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        fontsize="small",
        frameon=False,
        labelspacing=0.9,
    )


def quantile_style(q: float, number: int) -> dict[str, Any]:
    """Return the line of one of several quantiles: solid for the median, and else dashed."""
    dashes = "-" if q == 0.5 else _DASHES[number % len(_DASHES)]
    return {"color": "black", "lw": 1.3, "linestyle": dashes, "label": f"{100 * q:g}% life"}


def log_axis(ax: Axes, name: str) -> None:
    """Use a log axis; over a short range, matplotlib's own labels would run into each other."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < _SHORT_LOG_AXIS * low:
        steps = (
            ticker.LogLocator(subs=(1, 2, 5)) if high > _VERY_SHORT * low else ticker.MaxNLocator(5)
        )
        axis.set_major_locator(steps)
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
