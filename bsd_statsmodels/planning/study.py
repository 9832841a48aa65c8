"""A planned study, and the errors that its fit is expected to have.

covariance = inverse of the sum over conditions of units * the information of one unit
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from .._utils.alerts import check_fraction
from .._utils.arrays import Floats
from ..data.keywords import Table
from ..data.sample import Sample
from ..fit.no_maximum import listed
from ..fit.record import Fit
from ..postestimation.limits.targets import RowTargets
from ..postestimation.predictions.quantities import Quantity
from .conditions import Conditions, Truth

# The information is singular if an eigenvalue of its correlations is below this.
_SINGULAR = 1e-11
# A parameter is to blame if this much of it lies along that eigenvector.
_INVOLVED = 1e-3
# A plan is about this quantile of life, unless it is told another.
_USUAL_Q = 0.1


@dataclass(frozen=True)
class Study:
    """Some conditions, with the units at each."""

    conditions: Conditions
    units: Floats

    @classmethod
    def of(cls, truth: Truth, design: pd.DataFrame) -> Study:
        """Read a design, and refuse one that cannot identify the parameters."""
        study = cls(Conditions.of(truth, design), design["units"].to_numpy(float))
        information = study.axes.T @ study.information @ study.axes
        sizes = np.sqrt(
            np.maximum(information.diagonal(), _SINGULAR * information.max(initial=1e-300))
        )
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        if values[0] < _SINGULAR:
            layout = truth.sample.layout
            moves = layout.to_linear @ study.axes / sizes
            lost = np.abs(moves @ vectors[:, 0]) > _INVOLVED * np.linalg.norm(moves, axis=1)
            raise ValueError(
                f"This design cannot identify {listed(truth.sample, lost)}. It has too few "
                "distinct conditions for the terms, or hardly a unit fails at some of them. Add a "
                "condition, or run the test for longer."
            )
        return study

    @property
    def truth(self) -> Truth:
        """The model and its params."""
        return self.conditions.truth

    @cached_property
    def axes(self) -> Floats:
        """The ways in which the estimates can move. What is fixed or on a bound counts as known."""
        layout = self.truth.sample.layout
        return layout.free_axes(layout.on_bounds(self.truth.x))

    @property
    def information(self) -> Floats:
        """That of all the units, in the solver's coordinates."""
        return np.tensordot(self.units, self.conditions.information, 1)

    @cached_property
    def coordinate_cov(self) -> Floats:
        """Its inverse."""
        return self.axes @ np.linalg.solve(self.axes.T @ self.information @ self.axes, self.axes.T)

    @cached_property
    def cov(self) -> Floats:
        """The covariance of ``params``."""
        layout = self.truth.sample.layout
        jacobian = layout.slopes_in_x(self.truth.params)
        cov, lost = jacobian @ self.coordinate_cov @ jacobian.T, layout.on_bounds(self.truth.x)
        return np.where(lost | lost[:, None], np.nan, cov * np.outer(~layout.fixed, ~layout.fixed))

    @property
    def failures(self) -> Floats:
        """Those to expect at each condition."""
        return self.units * self.conditions.failing

    def targets(self, at: Table, q: float | None) -> tuple[RowTargets, pd.Index | None]:
        """Return the log of T's quantile, or of a count's mean, in each row, with its label."""
        layout, new = self.truth.sample.layout, self.truth.rows_at(at, "at")
        if layout.family.is_count:
            if q is not None:
                raise ValueError("A plan for counts is about their mean, so leave out q.")
            return RowTargets(layout, new.rows, Quantity("mean")), new.index
        check_fraction("q", q := _USUAL_Q if q is None else q)
        return RowTargets(layout, new.rows, Quantity("quantile", np.array(q))), new.index

    def gradients(self, targets: RowTargets) -> Floats:
        """Return their gradients at the truth."""
        cells = np.arange(len(targets.rows))
        value, gradient, _ = targets(np.tile(self.truth.x, (len(cells), 1)), cells)
        if not np.isfinite(value + gradient.sum(axis=1)).all():
            raise ValueError(
                f"In a row of at, the {targets.quantity.points:g} quantile is 0 or infinite, as it "
                "is within a share or below a fatigue limit. Choose another q, or another row."
            )
        return gradient

    def precision(self, gradients: Floats, alpha: float) -> Floats:
        """Return exp(z * standard error) for each gradient of a log quantile."""
        return precision_of(np.sum(gradients @ self.coordinate_cov * gradients, axis=1), alpha)

    def power(self, term: str, alpha: float) -> float:
        """Return the chance that a noncentral chi-square passes the test's critical value."""
        check_fraction("alpha", alpha)
        places = _places_of(self.truth.sample, term)
        effect, cov = self.truth.params[places], self.cov[np.ix_(places, places)]
        if not np.all(cov.diagonal() > 0):
            raise ValueError(f"{term!r} is fixed, or on its bound, so it has no Wald test.")
        shift = effect @ np.linalg.solve(cov, effect)
        return (
            float(stats.ncx2.sf(stats.chi2.isf(alpha, len(places)), len(places), shift))
            if shift
            else alpha
        )

    def as_fit(self) -> Fit:
        """Return the fit that the study would have if every outcome came in its expected number."""
        rows, owners = self.conditions.outcomes
        rows = replace(rows, weights=rows.counts * self.units[owners])
        tally = replace(rows.tally(), rows=int(self.units.sum()), units=float(self.units.sum()))
        sample = replace(self.truth.sample, stored=rows, tally=tally, row_map=None, frame=None)
        return Fit.without_search(sample, self.truth.params, np.nan, "plan")


def precision_of(variance: Floats, alpha: float) -> Floats:
    """Return the factor between an estimate and its upper limit, given the variance of its log."""
    check_fraction("alpha", alpha)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.exp(-special.ndtri(alpha / 2) * np.sqrt(variance)))


def _places_of(sample: Sample, term: str) -> list[int]:
    """Return the places in ``params`` of a formula's term, or of one parameter."""
    layout = sample.layout
    known = {label: [place] for place, label in enumerate(layout.labels)}
    for role, formula in sample.formulas.items():
        for name, span in formula.spans.items():
            known[layout[role].prefix + name] = [layout[role].place + i for i in span]
    if term not in known:
        raise ValueError(f"{term!r} is no term of the model. Use one of {list(known)}.")
    return known[term]
