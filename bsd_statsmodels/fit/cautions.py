"""What a reader must know of a share or of groups, even where the fit has converged."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Floats, log_sum, quiet
from ..data.sample import Sample
from ..distribution.shares import Share
from ..likelihood.blocks import Block
from ..likelihood.groups import ACCURACY
from ..likelihood.layout import NO_SHARE
from ..likelihood.observations import Observations

# Follow-up is short if, at its end, this many of the units that can fail should still be running.
_UNFINISHED = 0.05
# A group of up to this many units may well be in the data only because all of them entered.
_SMALL_GROUP = 5
# That choice matters if it raises the mean effect by this share of the mean log scale's standard
# error, or by this much outright, which is a tenth of a life.
_OF_ERROR, _OUTRIGHT = 0.5, 0.1
# Past this many units in a group, the rounding of its log-likelihood reaches the standard errors.
_MOST_UNITS_IN_GROUP = 2e9
# Normal scores over which an effect is averaged, for a figure that is quoted to two digits.
_SCORES, _SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def about_share(sample: Sample, x: Floats) -> list[str]:
    """Return the notes on a fit's share, if it has one."""
    layout, notes = sample.layout, list[str]()
    if layout.share is None:
        return notes
    if layout.lacks_share(x):
        same = "the fit truncated at 0" if layout.hurdle else "the fit without a share"
        notes.append(
            f"The share is estimated as 0, on its bound, so this is {same}, with that fit's "
            f"errors. Its logit of {NO_SHARE:g} stands for minus infinity."
        )
    if layout.share_kind is Share.CURE:
        end = sample.tally.largest
        unfinished = sample.likelihood.total(_still_to_fail, x, end)[0] / sample.tally.units
        if unfinished > _UNFINISHED:
            notes.append(
                f"Follow-up is too short to tell a cure from a long tail: {unfinished:.0%} of the "
                f"units that can fail should outlast the longest time seen, {end:,.0f}. The share "
                "then depends on the family, so compare families before you report it."
            )
    return notes


def about_groups(sample: Sample, x: Floats) -> list[str]:
    """Return the notes on a fit's groups, if it has any."""
    if sample.layout.groups is None or not sample.layout.on_bounds(x)[-1]:
        return []
    return [
        "group_sd is estimated as 0, on its bound: the groups differ no more than chance would "
        "make them. This is the fit without groups, with that fit's errors."
    ]


def warnings_of_groups(sample: Sample, params: Floats, scale_error: float) -> list[str]:
    """Return what must be warned of in a fit with groups."""
    layout, rows, codes = sample.layout, sample.rows, sample.grouped.codes
    sizes = np.bincount(codes, rows.counts)
    found = about_accuracy(sample.grouped.error(layout.coordinates(params)))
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
        lift = _lift_by_entry(sample, params, rows.take(small)) / sample.tally.groups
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
    effects = params[-1] * _SCORES
    law = layout.law_given(params, replace(rows, entry=None), np.outer(effects, np.ones(count)))
    with quiet():
        entered = [np.bincount(rows.groups, rows.counts * at) for at in law.log_at_least(rows.ages)]
        logs = np.array(entered, float).T + np.log(_SCORE_WEIGHTS)
        return float(np.nansum(np.exp(logs - log_sum(logs)[0][:, None]) @ effects))


def about_accuracy(error: float) -> list[str]:
    """Return a remark if the integrals over the groups fall short of their promise."""
    if not error > ACCURACY:
        return []
    return [
        f"The integrals over the groups did not reach their accuracy of {ACCURACY:g}: llf may be "
        f"off by {error:.1g}, and the errors with it. That happens where a group's rows scatter "
        "far less than the groups do, or the density has a corner. Try a fixed factor, or a "
        "smoother family."
    ]


def _still_to_fail(block: Block, x: Floats, end: float) -> tuple[Floats]:
    law = block.layout.kernel.law(block.linear_predictors(x[None]), 0.0).main
    chances = np.exp(law.log_at_least(end))[0] * np.ones(block.designs[0].rows)
    return (chances.sum() if block.weights is None else block.weights.dot(chances),)
