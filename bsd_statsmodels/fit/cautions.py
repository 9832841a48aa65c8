"""What a reader must know of a share or of groups, even where the fit has converged."""

import numpy as np

from .._utils.arrays import Floats
from ..data.sample import Sample
from ..distribution.shares import Share
from ..likelihood.blocks import Block
from ..likelihood.groups import ACCURACY
from ..likelihood.layout import NO_SHARE

# Follow-up is short if, at its end, this many of the units that can fail should still be running.
_UNFINISHED = 0.05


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
