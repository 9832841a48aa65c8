"""The response against one covariate, with quantile curves; and the S-N plot, which turns that."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Floats
from ..diagnostics.sn_curves import Band, SNCurves
from .axes import (
    MARKERS,
    Colour,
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
    quantile_style,
    straight_axis,
)
from .marks import MANY, run_outs, stacks
from .of_rows import name_worst

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis of life runs from this factor before the shortest life to this factor past the longest,
# and further where there is a limit to flatten toward.
_BEFORE, _PAST, _PAST_WITH_LIMIT = 2.0, 4.0, 50.0
# The axis of stress leaves this fraction of its length free at each end.
_MARGIN = 0.07
_NO_MAXIMUM = "The fit has no maximum,\nso the curves may only show\nwhere the search stopped."


class Drawn(NamedTuple):
    """A layer of a plot. Its ``units`` lie from ``low`` to ``high``, with an ``x`` and a count."""

    label: str | None
    units: pd.DataFrame
    curves: Any


class Setting(NamedTuple):
    """What all the layers share."""

    #: Values of the covariate, and where they lie on an axis that makes the model straight.
    grid: pd.Series
    places: Floats | None
    #: The values of the covariate that were asked for.
    marked: Floats
    response: str
    title: str
    converged: bool


class _Painted(NamedTuple):
    units: pd.DataFrame
    curves: Any
    colour: Colour
    marker: str


def _each_panel(
    ax: Axes | None, layers: list[Drawn], setting: Setting
) -> Iterator[tuple[Axes, list[_Painted]]]:
    """Yield each panel with its layers in their colours, and then give it its legend."""
    named = [layer for layer in layers if layer.label is not None]
    parts = in_panels(len(named)) if named else [np.zeros(0, np.intp)]
    for own, part in zip(panels(ax, len(parts)), parts, strict=True):
        painted = [
            _Painted(units, curves, ink(0.5 if named and curves is None else 1), "o")
            for label, units, curves in layers
            if label is None
        ]
        keys = {}
        for place, colour, marker in zip(part, colours(len(part)), MARKERS, strict=False):
            label, units, curves = named[place]
            (keys[as_text(label)],) = own.plot(
                [],
                [],
                color=colour,
                marker=marker,
                mfc="none" if marker != "o" else colour,
                label=as_text(label),
            )
            painted.append(_Painted(units, curves, colour, marker))
        yield own, painted
        # The first of the marks that share a label stands for them all.
        handles, labels = own.get_legend_handles_labels()
        marks = {label: handles[labels.index(label)] for label in labels}
        legend_beside(own, keys | marks, "" if setting.converged else _NO_MAXIMUM)


def _failures(ax: Axes, layer: _Painted, upward: bool) -> None:
    """Draw the units that have failed, with the response upward or along."""
    units, way = layer.units, slice(None, None, 1 if upward else -1)
    exact, running = units["low"] == units["high"], units["high"] == np.inf
    if exact.any():
        x, y = units.loc[exact, ["x", "low"][way]].to_numpy(float).T
        count = units["count"][exact].to_numpy()
        label = "observed" if upward else "failed"
        stacks(ax, x, y, count, color=layer.colour, marker=layer.marker, label=label)
    if len(between := units[~exact & ~running].head(MANY)):
        ends = between[["low", "high"]].to_numpy()
        line = between["x"].repeat(3), np.c_[ends, np.full(len(ends), np.nan)].ravel()
        label, marker = ("in an interval", "_") if upward else ("failed in between", "|")
        ax.plot(*line[way], color=layer.colour, lw=0.8, marker=marker, label=label)
        counted = between[between["count"] > 1].assign(
            middle=lambda rows: np.sqrt(rows.low.clip(rows.high / 4) * rows.high)
        )
        if len(counted):
            x, y = counted[["x", "middle"][way]].to_numpy(float).T
            stacks(ax, x, y, counted["count"].to_numpy(), color=layer.colour, marker="none")


def _running(ax: Axes, layer: _Painted, upward: bool) -> None:
    running = layer.units[layer.units["high"] == np.inf]
    x, life, count = running[["x", "low", "count"]].to_numpy(float).T
    run_outs(ax, *((x, life) if upward else (life, x)), count, upward, layer.colour)


def quantiles(ax: Axes | None, layers: list[Drawn], setting: Setting, factor: bool) -> Figure:
    """Draw the response against a covariate, with each layer's table of quantiles."""
    levels, name = pd.Index(setting.grid), str(setting.grid.name)
    grid = np.arange(float(len(levels))) if factor else levels.to_numpy(float)
    if factor:
        layers = [layer._replace(units=_side_by_side(layer.units, levels)) for layer in layers]
    every = pd.concat([layer.units for layer in layers])
    lowest = min(
        every["low"].min(), *(own.curves.min().min() for own in layers if own.curves is not None)
    )
    for own, painted in _each_panel(ax, layers, setting):
        own.update_datalim(every[["x", "low"]].to_numpy(float))
        for layer in painted:
            _failures(own, layer, upward=True)
            for number, q in enumerate(() if layer.curves is None else layer.curves.columns[::-1]):
                x, y = grid, layer.curves[q].to_numpy()
                if factor:
                    x, y = (grid[:, None] + [-0.3, 0.3, np.nan]).ravel(), y.repeat(3)
                style = quantile_style(q, number, "quantile")
                style["color"] = layer.colour
                own.plot(x, y, **style)
        if lowest > 0:
            log_axis(own, "y")
        else:
            log_axis_from_zero(own, "y", min(every["high"][every["high"] > 0].min(), 1))
        if factor:
            own.set_xticks(grid, [as_text(level) for level in levels])
        else:
            straight_axis(own, "x", grid, setting.places)
            for value in setting.marked:
                own.axvline(value, color=ink(0.5), lw=0.8, label="asked for")
        shown = pd.concat([layer.units for layer in painted])
        x, y, misfit = shown[["x", "low", "misfit"]].to_numpy(float).T
        name_worst(own, x, y, misfit, shown.index)
        for layer in painted:
            _running(own, layer, upward=True)
        figure = finish(own, name, setting.response, setting.title)
    return figure


def _side_by_side(units: pd.DataFrame, levels: pd.Index) -> pd.DataFrame:
    """Spread the units of each level about its place, without random numbers."""
    place = levels.get_indexer(pd.Index(np.asarray(units["x"])))
    ranks = np.argsort(np.lexsort([*units[["high", "low"]].to_numpy().T, place]))
    return units.assign(x=place + 0.3 * (ranks * 0.618034 % 1 - 0.5))


def sn(ax: Axes | None, layers: list[Drawn], setting: Setting, band: Band) -> Figure:
    """Draw life along a log axis and stress upward, with each layer's S-N curves."""
    every = pd.concat([layer.units for layer in layers])
    fitted: list[SNCurves] = [layer.curves for layer in layers if layer.curves is not None]
    ends, limit = every[["low", "high"]].to_numpy(), fitted[0].limit
    if setting.marked.size and not limit:  # the lives at those stresses must show too
        ends = np.hstack(
            [ends.ravel(), *(line.life for own in fitted for line in own.quantiles.values())]
        )
    if band.level.closed == (-1,) and not limit:  # a design curve is read off, so all of it shows
        ends = np.r_[ends.ravel(), [np.nanmin(own.band[0].life, initial=np.inf) for own in fitted]]
    shown = ends[(ends > 0) & (ends < np.inf)]
    left, right = shown.min() / _BEFORE, shown.max() * (_PAST_WITH_LIMIT if limit else _PAST)
    lower = (own.band[0] for own in fitted)
    weakest = min(np.nanmin(own.stress[own.life < right], initial=limit) for own in lower)
    stresses = np.r_[every["x"], setting.marked, [max(np.fmin(weakest, limit), 0)] * bool(limit)]
    low, high, margin = stresses.min(), stresses.max(), _MARGIN * np.ptp(stresses)
    places = None if limit else setting.places
    for own, painted in _each_panel(ax, layers, setting):
        bottom = (
            low - margin
            if places is None or low <= 0
            else max(low - margin, low * (low / high) ** _MARGIN)
        )
        own.set(xlim=(left, right), ylim=(max(bottom, 0) if limit else bottom, high + margin))
        log_axis(own, "x")
        straight_axis(own, "y", setting.grid.to_numpy(float), places)
        for layer in painted:
            # Log time has no place for a life of 0, so that stands at the axis's start.
            units = layer.units.assign(
                low=layer.units["low"].clip(left), high=layer.units["high"].clip(left)
            )
            _failures(own, layer._replace(units=units), upward=False)
            _running(own, layer._replace(units=units), upward=False)
            if layer.curves is not None:
                _sn_curves(own, layer.curves, layer.colour, band)
        if limit:
            label = f"{'median' if fitted[0].limit_scatters else 'fatigue'} limit, {limit:.4g}"
            own.axhline(limit, color="#D55E00", lw=1.3, label=label)
        for value in setting.marked:
            own.axhline(value, color=ink(0.5), lw=0.8, label="asked for")
        log_grid(own)
        figure = finish(own, setting.response, str(setting.grid.name), setting.title)
    return figure


def _sn_curves(ax: Axes, curves: SNCurves, colour: Colour, band: Band) -> None:
    (left, right), (lower, upper) = ax.get_xlim(), curves.band
    for number, (q, curve) in enumerate(curves.quantiles.items()):
        style = quantile_style(q, number, "life")
        style["color"] = colour
        ax.plot(curve.life.clip(left / 2), curve.stress, **style)
    life, stress = np.r_[lower.life, upper.life[::-1]], np.r_[lower.stress, upper.stress[::-1]]
    if (known := ~np.isnan(life + stress)).any():
        label, life = band.in_words(min(curves.quantiles)), life[known].clip(left / 2, right * 2)
        is_bound = len(band.level.closed) == 1
        ax.fill(
            life, stress[known], color=colour, alpha=0.13, lw=0, label=None if is_bound else label
        )
        if is_bound:
            bound = curves.band[band.level.closed[0] > 0]
            ax.plot(bound.life.clip(left / 2), bound.stress, color=colour, lw=2.6, label=label)
