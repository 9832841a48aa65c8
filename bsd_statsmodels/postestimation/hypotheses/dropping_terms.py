"""Likelihood ratio tests of single terms, each by a refit without it on the same rows.

statistic = 2 (llf - llf without the term)
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Floats
from ..._utils.progress import progress_bar
from ...data.sample import Sample
from ...fit.record import Fit
from ...fit.search import estimate
from ...likelihood.component import Component, Findings
from ...likelihood.constraints import Constraints
from ...likelihood.predictor import Predictor
from ...optimize.objective import INVALID, UNFINISHED
from ..limits import joint
from . import nesting
from .absent_terms import absence, outermost_terms

# A refit that is higher than the fit by more than this has not just met the integrals' noise.
_HIGHER = 1e-4


def drop_each_term(fit: Fit) -> pd.DataFrame:
    """Compute ``results.lr_test_terms``."""
    fit.require_maximum("lr_test_terms")
    smaller = dict([*_without_each_term(fit.sample), *_without_each_component(fit.sample)])
    _warn_of_doubts(fit)
    lines = []
    with progress_bar(len(smaller), "lr_test_terms") as advance:
        for name, sample in smaller.items():
            lines.append(_test(fit, name, sample))
            advance(1)
    return pd.DataFrame(lines, list(smaller), ["df", "llf", "aic", "statistic", "pvalue"])


def _without_each_term(sample: Sample) -> Iterator[tuple[str, Sample]]:
    """Yield the model under the constraints that each term is absent, so all else stays."""
    layout = sample.layout
    own = layout.constraints or Constraints(np.empty((0, layout.size)), np.empty(0))
    for predictor in layout.regressions:
        for name, matrix in _absences(sample, predictor):
            try:
                both = Constraints.reduced(
                    np.vstack([own.matrix, matrix]), np.r_[own.values, np.zeros(len(matrix))]
                )
            except ValueError:  # the fit holds the term at another value, or it adds nothing
                continue
            if len(both) > len(own):
                yield name, sample.constrained(both)


def _absences(sample: Sample, predictor: Predictor) -> Iterator[tuple[str, Floats]]:
    """Yield the terms that no other contains or, without a formula, the columns that vary."""
    if predictor.role in sample.formulas:
        for term in outermost_terms(sample.formulas[predictor.role]):
            yield predictor.prefix + term, absence(sample, predictor, term)
        return
    layout, columns = sample.layout, sample.rows.conditions.design(predictor.role).columns()
    for place, values in enumerate(columns, predictor.place):
        if np.ptp(values):
            yield layout.labels[place], np.eye(1, layout.size, place)


def _without_each_component(sample: Sample) -> Iterator[tuple[str, Sample]]:
    """Yield the model without its groups or their slopes, and without each share that can be 0."""
    layout = sample.layout
    boundaries = [each.boundary(layout) for each in layout.having(Findings)]
    needed = {own.rests_on for own in boundaries if own}
    for each, boundary in zip(layout.having(Findings), boundaries, strict=True):
        assert isinstance(each, Component)
        if each.has_covariate or not boundary or boundary.name in needed:
            continue
        if not each.why_not_added(layout, layout, False):
            name = each.parameters()[0].name
            yield f"{name} share" if each.sets_units_apart else name, sample.without(each)


def _test(fit: Fit, name: str, smaller: Sample) -> tuple[int, float, float, float, float]:
    llf, df = _highest(fit, smaller, name), fit.layout.estimated - smaller.layout.estimated
    if llf > fit.llf + _HIGHER:
        warn(
            f"Without {name} the likelihood is higher, so this fit is only a local maximum. Fit "
            "the smaller model, and start this one from its estimates.",
            ConvergenceWarning,
        )
    statistic = float(np.maximum(2 * (fit.llf - llf), 0))
    held = (
        smaller.layout.constraints if smaller.layout.components == fit.layout.components else None
    )
    pvalue = joint.ratio(fit, held.matrix if held else None, statistic, df).pvalue
    if held is None and np.isfinite(statistic):
        structures = (
            nesting.Structure(None, None, None, {}, layout=each.layout) for each in (smaller, fit)
        )
        pvalue = nesting.ratio_pvalue(statistic, df, *structures)
    return df, llf, 2 * (smaller.layout.estimated - llf), statistic, pvalue


def _highest(fit: Fit, smaller: Sample, name: str) -> float:
    """Return the supremum of a likelihood, which a ridge has too."""
    start, constraints = None, smaller.layout.constraints
    if constraints and fit.converged and not (fit.layout.components or fit.layout.constraints):
        # Where the fit's own quadratic approximation is highest: x - V R' (R V R')^-1 R x.
        normals, x, cov = constraints.matrix @ fit.layout.to_linear, fit.x, fit.coordinate_cov()
        start = x - cov @ normals.T @ np.linalg.solve(normals @ cov @ normals.T, normals @ x)
    found = estimate(smaller.likelihood, start)[0][0]
    if found.status == INVALID:  # as where only a share can give a unit that is dead on arrival
        return -np.inf
    if found.status == UNFINISHED:
        warn(f"Without {name} no maximum was found, so its test is NaN.", ConvergenceWarning)
        return np.nan
    return float(found.value)


def _warn_of_doubts(fit: Fit) -> None:
    if fit.edge is not None:
        warn("Some coefficients run to infinity, so these p-values are approximate.", ValueWarning)
