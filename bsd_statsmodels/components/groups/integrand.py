"""The joint probability of a group's rows and its effect, as a function of that effect.

The effect is ``sd * u``, for a standard normal u. Arrays of u have a column for each group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import BLOCK, Floats, Integers, spans
from ...distribution.model import LogTimes
from ...families.jets import SCALE, Jet
from ...likelihood.layout import Layout
from ...likelihood.rows import jet_in_window, weighted


class LogIntegrand(NamedTuple):
    """The log of the integrand, less the normal's constant, with its derivatives in u."""

    height: Floats
    slope: Floats
    curvature: Floats


@dataclass
class Integrand:
    """Some groups, whose rows follow each other along one axis."""

    #: The layout of the rows, given their groups' effects.
    layout: Layout
    #: Each predictor's values, at an effect of 0. One that all rows share has length 1.
    linear: list[Floats]
    times: LogTimes
    #: With any delayed entry, each row's interval from its entry on.
    window: LogTimes | None
    weights: Floats | None
    #: Each row's place before any :meth:`take`.
    rows: Integers
    #: For each group, its number of rows and the standard deviation of its effect.
    sizes: Integers
    sd: Floats

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Integers:
        """The first row of each group."""
        return np.cumsum(self.sizes) - self.sizes

    def take(self, groups: Integers) -> Integrand:
        """Return these groups, which may repeat."""
        sizes = self.sizes[groups]
        if len(groups) == len(self) and np.all(np.diff(groups) == 1):
            return self
        rows = np.arange(sizes.sum()) + (self.starts[groups] - np.cumsum(sizes) + sizes).repeat(
            sizes
        )
        return Integrand(
            self.layout,
            [values if values.size == 1 else values[rows] for values in self.linear],
            self.times.take(rows),
            self.window and self.window.take(rows),
            None if self.weights is None else self.weights[rows],
            self.rows[rows],
            sizes,
            self.sd[groups],
        )

    def by_row(self, by_group: Floats) -> Floats:
        """Repeat each group's values for its rows."""
        return by_group.repeat(self.sizes, axis=-1)

    def by_group(self, by_row: Floats) -> Floats:
        """Add up each group's rows."""
        return np.add.reduceat(by_row, self.starts, axis=-1)

    def jets(self, u: Floats, derivatives: bool = True) -> Jet:
        """Return each row's log-likelihood, times its weight, at each line of ``u``."""
        log_scale = self.linear[SCALE] + self.by_row(self.sd * u)
        jet = Jet.empty(len(self.linear) * derivatives, *log_scale.shape)
        for part in spans(len(self.rows), BLOCK // len(u)):
            others = (
                values[None] if values.size == 1 else values[None, part]
                for values in self.linear[1:]
            )
            linear = [log_scale[:, part], *others]
            window = self.window and self.window.line(part)
            units = jet_in_window(
                self.layout.model, linear, self.times.line(part), window, derivatives
            )
            jet.terms[..., part] = weighted(
                units, None if self.weights is None else self.weights[part]
            ).terms
        return jet

    def curve(self, u: Floats, jet: Jet | None = None) -> LogIntegrand:
        """Return the integrand at each line of ``u``; where its arithmetic fails, it is 0."""
        jet = self.jets(u) if jet is None else jet
        height = self.by_group(jet.value) - 0.5 * u * u
        slope = self.sd * self.by_group(jet.slope(SCALE)) - u
        curvature = self.sd**2 * self.by_group(jet.curvature(SCALE, SCALE)) - 1
        lost = ~np.isfinite(height + slope + curvature)
        if lost.any():
            height[lost], slope[lost], curvature[lost] = -np.inf, 0, -1
        return LogIntegrand(height, slope, curvature)

    def heights(self, u: Floats) -> Floats:
        """Return the curve's height alone, which costs less."""
        height = self.by_group(self.jets(u, False).value) - 0.5 * u * u
        return np.where(np.isnan(height), -np.inf, height)

    def at(self, u: Floats) -> LogIntegrand:
        """Return the integrand at one point for each group."""
        return LogIntegrand._make(part[0] for part in self.curve(u[None]))

    @cached_property
    def residuals(self) -> Floats:
        """The least effect on the log scale that would put each row's scale within its interval."""
        low, high = self.times.ends - self.linear[SCALE]
        return np.where(high > -np.inf, np.clip(0, low, high), 0)  # no effect explains a life of 0
