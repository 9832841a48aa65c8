"""Predictions for units of fitted groups, whose effects the data have narrowed down."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Floats, Integers, along, quiet
from ..data.sample import Sample
from ..distribution.effects import FittedGroups, NewAndFittedGroups
from ..distribution.law import Law
from ..distribution.mixed import MixedLaw, node_spacing
from ..likelihood.groups import GroupLikelihood, GroupTerms
from ..likelihood.observations import NEW_GROUP, Observations

# The nodes reach far enough for moments up to the kurtosis.
_ORDER = 4
# A new unit narrows the posterior, so nodes are this much closer than the likelihood needs.
_FINENESS = 0.7


@dataclass(frozen=True)
class InGroups:
    """The posterior effects of the groups that some rows are in."""

    #: For each row, its group's place in the other two, or ``NEW_GROUP``.
    places: Integers
    terms: GroupTerms
    #: The posteriors, less their means.
    table: FittedGroups

    @classmethod
    def of(cls, sample: Sample, params: Floats, rows: Observations) -> InGroups | None:
        """Return the effects under these params, or ``None`` if the rows are of new groups."""
        if rows.groups is None or np.all(rows.groups == NEW_GROUP):
            return None
        layout, fitted = sample.layout, sample.rows
        codes = np.unique(rows.groups[rows.groups != NEW_GROUP])
        places = np.where(rows.groups == NEW_GROUP, NEW_GROUP, np.searchsorted(codes, rows.groups))
        needed = np.isin(sample.grouped.codes, codes)
        renumbered = np.searchsorted(codes, sample.grouped.codes[needed])
        own = replace(fitted.take(needed), groups=renumbered)
        likelihood, x = GroupLikelihood(own, layout, sample.tally), layout.coordinates(params)
        terms, spacing = (
            likelihood.terms(x),
            node_spacing(layout.family, layout.law(params, rows).shapes[0]),
        )
        accuracy = likelihood.accuracy._replace(
            fineness=_FINENESS, spacing=spacing.min(), order=_ORDER
        )
        owners, effects, weights = [], [], []
        with quiet():
            for block, found in likelihood.posteriors(x, accuracy):
                groups = block.codes[found.groups]
                owners.append(np.tile(groups, len(found.u)))
                effects.append((x[-1] * found.u - terms.mean[groups]).ravel())
                weights.append(np.log(found.weights).ravel())
        order = np.argsort(np.concatenate(owners), kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(np.concatenate(owners)))]
        table = FittedGroups(starts, np.concatenate(effects)[order], np.concatenate(weights)[order])
        return cls(places, terms, table)

    def place(self, law: Law) -> Law:
        """Turn the rows' law as units of new groups into their law in their own."""
        assert isinstance(law, MixedLaw)
        centred, new = law.shifted(self.by_row(self.terms.mean)), self.places == NEW_GROUP
        if not new.any():
            return replace(centred, effects=self.table, group=self.places.astype(float))
        group = np.where(new, np.abs(law.group), -1.0 - self.places)
        return replace(centred, effects=NewAndFittedGroups(self.table), group=group)

    def by_row(self, by_group: Floats) -> Floats:
        """Return each row's group's line, which is 0 for a new group."""
        return np.where(along(self.places != NEW_GROUP, by_group), by_group[self.places], 0.0)


def law_of(sample: Sample, params: Floats, rows: Observations) -> Law:
    """Return the distribution of each row, in its own group if it has one."""
    law, in_groups = sample.layout.law(params, rows), InGroups.of(sample, params, rows)
    return law if in_groups is None else in_groups.place(law)
