"""What is said of groups: data that cannot show them, and fits that need a word."""

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Floats, log_sum, quiet
from ...data.sample import Sample
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations, Tally
from .likelihood import about_accuracy, likelihood_of_groups
from .model import law_given, loadings_of, places_of_sds

# A group of up to this many units may well be in the data only because all of them entered.
_SMALL_GROUP = 5
# That selection is worth a warning if it raises the mean effect by this fraction of the mean log
# scale's standard error.
_OF_ERROR = 0.5
# So it is if it raises the mean effect by this much, which is a tenth of a life.
_OUTRIGHT = 0.1
# Past this many units in a group, the rounding of its log-likelihood reaches the standard errors.
_MOST_UNITS_IN_GROUP = 2e9
# Normal scores over which an effect is averaged, for a figure that is quoted to two digits.
_SCORES, _SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
# The design spans every group if it misses their indicators by less than this fraction.
_SPANNED = 1e-8

NO_MAXIMUM = (
    "group_sd cannot be told from the scatter within groups, or dwarfs it. That happens if the "
    "groups have one unit each, if each one's responses are all alike, or if each is all zero or "
    "all censored. Leave out groups=, or use larger groups."
)


def on_bound(title: str, is_nested: bool) -> str:
    """Return the note on a standard deviation of 0."""
    groups = "these groups" if is_nested else "groups"
    return (
        f"{title} is estimated as 0, on its bound: the groups differ no more than chance would "
        f"make them. This is the fit without {groups}, with that fit's errors."
    )


def check_nesting(tally: Tally) -> None:
    """Refuse two levels of which the data can show only one."""
    if tally.groups < 2:
        raise ValueError(
            "All rows are in one outer group, whose effect is the intercept. Give groups= the "
            "inner groups alone."
        )
    if tally.inner_groups == tally.groups:
        raise ValueError(
            "Each outer group has a single inner one, so the two levels cannot be told apart. Give "
            "groups= one of them. If they are the wrong way round, put the outer groups first."
        )


def check(rows: Observations, layout: Layout, count: int) -> None:
    """Refuse groups whose effects the data cannot show."""
    assert rows.groups is not None
    if count < 2:
        raise ValueError(
            "All rows are in one group, whose effect is the intercept, so there is no variation "
            "between groups to estimate. Leave out groups=."
        )
    if count > len(layout.scale.columns):
        return
    live = np.flatnonzero(rows.counts > 0)
    white = rows.design("scale").take(live).whitened(layout.scale.whitening.to_coefficients)
    members = (rows.groups[live] == code for code in np.unique(rows.groups[live]))
    spanned = [
        np.sum(white.transpose_times(1.0 * one) ** 2) / one.sum() / live.size for one in members
    ]
    if min(spanned) > 1 - _SPANNED:
        raise ValueError(
            "The groups are also a fixed factor, or the covariates tell every one of them apart, "
            "so nothing is left for group_sd. Drop that term to treat the groups as a sample, or "
            "leave out groups= to compare these very ones."
        )


def warnings(sample: Sample, params: Floats, scale_error: float) -> list[str]:
    """Return what must be warned of in a fit with groups."""
    layout, rows, likelihood = sample.layout, sample.rows, likelihood_of_groups(sample)
    codes = likelihood.codes
    sizes = np.bincount(codes, rows.counts)
    found = about_accuracy(likelihood.error(layout.coordinates(params)))
    if sizes.max() > _MOST_UNITS_IN_GROUP:
        found.append(
            f"A group has {sizes.max():.2g} units, so rounding may move the standard errors by "
            "several percent, or hide the maximum. Divide freq_weights by a constant: the groups, "
            "not their units, set those errors."
        )
    # A group with a unit that was followed from new would be in the data in any case.
    from_new = np.bincount(codes, rows.counts * (rows.ages == 0))
    small = ((sizes <= _SMALL_GROUP) & (from_new == 0))[codes] & (rows.counts > 0)
    if small.any():
        lift = _lift_by_entry(sample, params, rows.take(small)) / np.count_nonzero(sizes)
        if lift > min(_OF_ERROR * scale_error, _OUTRIGHT):
            found.append(
                "The groups are small, and entry is late enough to select among them. The fit "
                "takes a unit's entry to say nothing of its group's effect. If a group is in the "
                "data only because its units reached their entry, long-lived groups are "
                f"over-represented, and predicted lives are too long by {np.expm1(lift):.0%} or "
                "more. Then rely on the groups that were followed from new."
            )
    return found


def _lift_by_entry(sample: Sample, params: Floats, rows: Observations) -> float:
    """Return the sum of the groups' mean effects, given that all their units reached entry."""
    assert rows.groups is not None
    layout, count = sample.layout, rows.groups.max() + 1
    effects = np.hypot.reduce(layout.linear_params(params)[places_of_sds(layout)]) * _SCORES
    of_intercepts = np.arange(len(loadings_of(layout, rows)) * count) < count
    law = law_given(
        layout, params, np.outer(effects, of_intercepts), replace(rows, entry=None, cutoff=None)
    )
    with quiet():
        entered = [np.bincount(rows.groups, rows.counts * at) for at in law.log_at_least(rows.ages)]
        logs = np.array(entered, float).T + np.log(_SCORE_WEIGHTS)
        return float(np.nansum(np.exp(logs - log_sum(logs)[0][:, None]) @ effects))
