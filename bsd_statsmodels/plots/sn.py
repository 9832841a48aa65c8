"""The fatigue engineer's picture: life along a log axis, and stress upward."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..diagnostics.sn_curves import SNCurves
from .axes import finish, ink, legend_beside, log_axis, log_grid, quantile_style
from .marks import MANY, dots, run_outs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis of life runs from this factor before the shortest life to this factor past the longest,
# and further where there is a limit to flatten toward.
_BEFORE, _PAST, _PAST_WITH_LIMIT = 2.0, 4.0, 50.0
# The axis of stress leaves this fraction of its length free at each end.
_MARGIN = 0.07


def sn(ax: Axes, units: pd.DataFrame, curves: SNCurves, alpha: float, names: list[str]) -> Figure:
    """Draw ``units``, whose lives lie from ``low`` to ``high``, each with a stress and a count."""
    ends = units[["low", "high"]].to_numpy()
    shown = ends[(ends > 0) & (ends < np.inf)]
    left = shown.min() / _BEFORE
    right = shown.max() * (_PAST_WITH_LIMIT if curves.limit else _PAST)
    lower, upper = curves.band
    weakest = lower.stress[lower.life < right].min(initial=curves.limit)
    stresses = np.r_[units["stress"], [max(np.fmin(weakest, curves.limit), 0)] * bool(curves.limit)]
    margin = _MARGIN * np.ptp(stresses)
    ax.set(xlim=(left, right), ylim=(stresses.min() - margin, stresses.max() + margin))
    log_axis(ax, "x")

    # Log time has no place for a life of 0, so that stands at the axis's start.
    _specimens(ax, units.assign(low=units["low"].clip(left), high=units["high"].clip(left)))
    for number, (q, curve) in enumerate(curves.quantiles.items()):
        ax.plot(curve.life.clip(left / 2), curve.stress, **quantile_style(q, number))
    life, stress = np.r_[lower.life, upper.life[::-1]], np.r_[lower.stress, upper.stress[::-1]]
    if (known := ~np.isnan(life + stress)).any():
        label = (
            f"{100 * (1 - alpha):g}% pointwise band\nof the {100 * min(curves.quantiles):g}% life"
        )
        life = life[known].clip(left / 2, right * 2)
        ax.fill(life, stress[known], color=ink(), alpha=0.13, lw=0, label=label)
    if curves.limit:
        label = f"{'median' if curves.limit_scatters else 'fatigue'} limit, {curves.limit:.4g}"
        ax.axhline(curves.limit, color="#D55E00", lw=1.3, label=label)
    log_grid(ax)
    legend_beside(ax)
    return finish(ax, *names)


def _specimens(ax: Axes, units: pd.DataFrame) -> None:
    exact, running = units["low"] == units["high"], units["high"] == np.inf
    if exact.any():
        dots(ax, *units.loc[exact, ["low", "stress"]].to_numpy().T, faint=True, label="failed")
    if len(between := units[~exact & ~running][:MANY]):
        ends = between[["low", "high"]].to_numpy()
        life = np.c_[ends, np.full(len(ends), np.nan)].ravel()
        stress = between["stress"].repeat(3)
        ax.plot(life, stress, color=ink(), lw=0.8, marker="|", label="failed in between")
    life, stress, count = units.loc[running, ["low", "stress", "count"]].to_numpy().T
    run_outs(ax, life, stress, count, upward=False)
