"""What a planned study may give: the scatter of its trials, and the chance of passing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .axes import finish, ink, legend_beside, log_axis, log_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis of life holds all but this fraction of the trials at each end, with this factor to spare.
_LEFT_OUT, _MARGIN = 0.02, 1.5


def trials(
    ax: Axes, lives: pd.DataFrame, design: pd.DataFrame, use: float, what: str, count: int
) -> Figure:
    """Draw each trial's quantile of life along a covariate. The first line is the true one."""
    grid, name, table = lives.columns.to_numpy(float), str(lives.columns.name), lives.to_numpy()
    table = np.where((table > 0) & (table < np.inf), table, np.nan)
    if (fitted := len(table) - 1) > 0:
        lost = f"\n({count - fitted:,} more have no maximum)" * (fitted < count)
        lines = np.c_[table[1:], np.full(fitted, np.nan)].ravel()
        label = f"fits of {fitted:,} trials{lost}"
        ax.plot(
            lines, np.tile(np.r_[grid, np.nan], fitted), color="C0", alpha=0.3, lw=0.5, label=label
        )
    ax.plot(table[0], grid, color=ink(), lw=2, label=f"true {what}")
    ax.axhline(use, color=ink(0.5), lw=0.8, label="use")
    tested = design[design["units"] > 0]
    for level in np.unique(tested[name]).tolist():
        own = tested[tested[name] == level]
        ax.axhline(level, color="#D55E00", lw=0.8, linestyle=":", label="tested")
        words = f"{own['units'].sum():,} units"
        if "failures" in own:
            words += f", {own['failures'].sum():,.1f} fail"
        ax.text(
            0.99,
            level,
            words,
            ha="right",
            va="bottom",
            fontsize="small",
            transform=ax.get_yaxis_transform(),
        )
    if len(stopped := tested[tested["stop"] < np.inf]):
        ax.plot(stopped["stop"], stopped[name], ">", color="#D55E00", label="end of the test")
    spread = pd.DataFrame(table).quantile([_LEFT_OUT, 1 - _LEFT_OUT]).to_numpy()
    shown = np.r_[spread.ravel(), stopped["stop"]]
    ax.set_xlim(np.nanmin(shown) / _MARGIN, np.nanmax(shown) * _MARGIN)
    log_axis(ax, "x")
    if grid[0] > 0:
        log_axis(ax, "y")
    log_grid(ax)
    legend_beside(ax)
    return finish(ax, what, name, "What the planned study may find")


def passing(ax: Axes, curve: pd.Series, required: float, q: float, title: str) -> Figure:
    """Draw the chance of passing a test against the true life."""
    ax.plot(curve.index, curve, color="C0", label="chance of passing")
    ax.axvline(required, color=ink(0.5), lw=0.8, linestyle="--", label="required life")
    ax.set_ylim(0, 1)
    log_axis(ax, "x")
    log_grid(ax)
    legend_beside(ax)
    return finish(ax, f"True {100 * q:g}% life", "Probability", title)
