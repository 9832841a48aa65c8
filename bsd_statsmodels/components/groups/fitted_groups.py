"""The effects of fitted groups, which the data have narrowed down: for predictions and draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._utils.arrays import Flags, Floats, Integers, quiet
from ..._utils.randomness import Seed, generator
from ...data.sample import Sample
from ...distribution.law import Law
from ...distribution.model import shifted
from ...fit.record import Fit
from ...likelihood.blocks import ONLY
from ...likelihood.component import Gradient
from ...likelihood.observations import NEW_GROUP, Observations
from .blocks import Accuracy
from .effects import FittedGroups, FittedLines, NewAndFittedGroups, NewGroups
from .likelihood import GroupLikelihood, GroupTerms, likelihood_of_groups
from .model import (
    OUTER,
    ROLE,
    SLOPE,
    Marginal,
    given_effects,
    loadings_of,
    node_spacing,
    outer_of,
    slope_of,
    with_effects,
    without_sd,
)

# The nodes reach far enough for moments up to the kurtosis.
_ORDER = 4
# A new unit narrows the posterior, so nodes are this much closer than the likelihood needs.
_FINENESS = 0.7
# They serve for responses up to this many times the groups' largest.
_AHEAD = 2.0


@dataclass(frozen=True)
class InGroups:
    """The posterior effects of the groups that some rows are in."""

    #: Each row's effect as a combination of the groups' effects. A new group's line is empty.
    combinations: sparse.csr_array
    terms: GroupTerms
    #: The posteriors less their means, and each row's place among them, or ``NEW_GROUP``.
    table: FittedGroups | FittedLines
    places: Integers
    #: The gradient of each mean in the linear params.
    mean_gradient: Floats
    #: The rows of a new inner group, whose place is that of their outer one.
    of_outer: Flags

    @classmethod
    def of(cls, sample: Sample, params: Floats, rows: Observations) -> InGroups | None:
        """Return the effects under these params, or ``None`` if the rows are of new groups."""
        if rows.groups is None or np.all(rows.groups == NEW_GROUP):
            return None
        layout, every = sample.layout, likelihood_of_groups(sample)
        codes = rows.groups[rows.groups != NEW_GROUP]
        pieces = np.r_[every.pieces[np.isin(every.codes, codes)], codes - every.count]
        own = sample.rows.take(np.isin(every.pieces, pieces))
        likelihood, x = type(every)(own, layout, sample.tally), layout.coordinates(params)
        likelihood.count, likelihood.levels = every.count, every.levels
        spacing = node_spacing(layout.law(params, rows).model.base, _AHEAD * own.lower.max()).min()
        loadings, is_new = loadings_of(layout, rows), rows.groups == NEW_GROUP
        ends = loadings[-1, ~is_new].min(), loadings[-1, ~is_new].max()
        accuracy = Accuracy(likelihood.accuracy.tolerance, _FINENESS, spacing, _ORDER, ends)
        terms, owners, effects, weights = likelihood.terms(x), [], [], []
        with quiet():
            for found in likelihood.nodes(x, accuracy):
                owners.append(np.tile(found.places, len(found.effects)))
                effects.append((found.effects - terms.mean[found.places]).ravel())
                weights.append(np.log(found.weights).ravel())
        order = np.argsort(np.concatenate(owners), kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(np.concatenate(owners)))]
        table = FittedGroups(starts, np.concatenate(effects)[order], np.concatenate(weights)[order])
        gradient, of_outer = terms.mean_gradient @ layout.from_linear, rows.groups >= every.count
        combinations = _combinations(loadings, rows.groups, every)
        if SLOPE not in layout:
            return cls(combinations, terms, table, rows.groups, gradient, of_outer)
        lines = FittedLines(table, rows.groups, rows.groups + every.count, loadings[-1])
        places = np.where(is_new, NEW_GROUP, np.arange(len(rows)))
        return cls(combinations, terms, lines, places, gradient, of_outer)

    def narrow(self, law: Law) -> Law:
        """Turn the rows' law as units of new groups into their law in their own."""
        model, new = (
            shifted(law.model, self.combinations @ self.terms.mean),
            self.places == NEW_GROUP,
        )
        assert isinstance(model, Marginal)
        inner = model.inner
        if model.within is not None and self.of_outer.any():
            inner = Marginal(inner, NewGroups(), model.within * self.of_outer)
        if not new.any():
            return law.of(Marginal(inner, self.table, self.places.astype(float)))
        group = np.where(new, np.abs(model.group), -1.0 - self.places)
        return law.of(Marginal(inner, NewAndFittedGroups(self.table), group))

    def gradient(self, along_scale: Floats) -> Gradient:
        """An effect moves with the params, and is uncertain besides (Booth and Hobert, 1998)."""
        rates = sparse.csr_array(sparse.diags(along_scale)) @ self.combinations
        return Gradient(rates @ self.mean_gradient, rates @ self.terms.loadings)


def _combinations(loadings: Floats, groups: Integers, fitted: GroupLikelihood) -> sparse.csr_array:
    """Return the matrix that turns all effects into those of some rows."""
    kind, row = np.nonzero(np.broadcast_to(groups != NEW_GROUP, loadings.shape))
    entries = loadings[kind, row], (row, groups[row] + kind * fitted.count)
    return sparse.csr_array(entries, shape=(len(groups), len(fitted.levels)))


def random_effects(sample: Sample, x: Floats) -> pd.DataFrame:
    """Compute ``results.random_effects``."""
    likelihood = likelihood_of_groups(sample)
    terms = likelihood.terms(x)
    table = pd.DataFrame({"mean": terms.mean, "sd": terms.sd})
    inner = table[: likelihood.count].set_axis(cast(pd.Index, sample.group_labels))
    if SLOPE in sample.layout:
        slope, each = slope_of(sample.layout), np.arange(likelihood.count)
        # The intercept is at a covariate of 0, and the slope is for each of its units.
        for prefix, factors in (
            ("", [1, -slope.covariance.centre]),
            ("slope_", [0, 1 / slope.scale]),
        ):
            own = _combinations(np.outer(factors, each**0), each, likelihood)
            variances = (own @ terms.loadings).power(2) @ np.ones(len(table))
            inner = inner.assign(
                **{f"{prefix}mean": own @ terms.mean, f"{prefix}sd": variances**0.5}
            )
    if OUTER not in sample.layout:
        return inner
    outer = table.iloc[likelihood.count + outer_of(sample.layout)].add_prefix("outer_")
    return pd.concat([inner, outer.set_axis(inner.index)], axis=1)


def standardized_effects(fit: Fit) -> Floats:
    """Return each independent group's intercept over its standard deviation."""
    role, column = (OUTER, "outer_mean") if OUTER in fit.layout else (ROLE, "mean")
    effects = random_effects(fit.sample, fit.x)[column]
    means = effects[~effects.index.get_level_values(0).duplicated()].to_numpy()
    return np.asarray(means / (fit.params[fit.layout[role].place] or 1))


# A fit with groups, seen as a plain one whose offsets hold the groups' effects.

# Gauss-Hermite scores at which a posterior is averaged, far closer than a drawn line's width.
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def given_a_draw(fit: Fit, rng: Seed = None) -> Fit:
    """Return the fit of the rows given one draw of each group's effect from its posterior.

    Given such a draw, and not given the likeliest effects, the rows follow the model exactly.
    Without ``rng``, the responses fix the draw.
    """
    rows = fit.sample.rows
    seed = [0xEFF, int(rows.counts @ rows.lower)] if rng is None else rng
    source = generator(generator(seed))  # apart from the residuals' own draws
    (effects,) = likelihood_of_groups(fit.sample).draw_effects(fit.x[None], ONLY, source)
    return _with_rows(fit, with_effects(fit.layout, rows, effects))


def over_all_draws(fit: Fit) -> Fit:
    """Return the fit of weighted copies of the rows, whose sums average over the posteriors."""
    rows, grouped = fit.sample.rows, likelihood_of_groups(fit.sample)
    each = np.array(list(product(range(_SCORES.size), repeat=grouped.levels[-1] + 1)))
    fractions, copies = special.ndtr(_SCORES)[each[:, grouped.levels]], len(each)
    effects = grouped.effects_at(np.tile(fit.x, (copies, 1)), ONLY.repeat(copies), fractions)
    several = rows.take(np.tile(np.arange(len(rows)), copies))
    offset = cast(Floats, with_effects(fit.layout, rows, effects).offset).ravel()
    weights = np.outer(np.prod(_WEIGHTS[each] / _WEIGHTS.sum(), axis=1), rows.counts).ravel()
    return _with_rows(fit, replace(several, groups=None, weights=weights, offset=offset))


def _with_rows(fit: Fit, rows: Observations) -> Fit:
    sample = replace(fit.sample, layout=given_effects(fit.layout), stored=rows)
    params, initial = (without_sd(fit.layout, values) for values in (fit.params, fit.initial))
    return replace(fit, sample=sample, params=params, initial=initial)
