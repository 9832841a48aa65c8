"""What is said of two populations: data that cannot show them, and fits that need a word."""

from __future__ import annotations

import math

import numpy as np

from ..._utils.alerts import NotAvailableError
from ..._utils.arrays import Floats, quiet
from ...data.sample import Sample
from ...fit import no_maximum
from ...fit.reports import Cause, Runaway
from ...fit.search import estimate
from ...likelihood.blocks import ONLY, Block
from ...likelihood.component import Component
from ...likelihood.layout import Layout
from ...likelihood.observations import Tally
from . import ratio, search
from .model import memberships

# A low population whose log scale is this far below the main one has run off to 0.
_ALL_ZEROS = -5


def check(layout: Layout, tally: Tally) -> None:
    """Refuse data with too few failures."""
    needed = max(2 * search.FEWEST_FAILURES, layout.size)
    if tally.failures < needed:
        raise ValueError(
            f"Two populations need at least {needed} failures here: {search.FEWEST_FAILURES} in "
            f"each, and one for each parameter. The data have {tally.failures:g}. Leave out "
            "mixture_formula and exog_mixture."
        )


def membership(sample: Sample, x: Floats) -> Floats:
    """Compute ``results.membership``."""
    if not sample.layout.has_populations:
        raise NotAvailableError("membership needs two populations. Fit with mixture_formula='~ 1'.")
    blocks = (Block.prepare(rows, sample.layout) for rows in sample.rows.blocks())
    with quiet():
        return np.concatenate([memberships(block, x[None], ONLY)[1][0] for block in blocks])


def notes(sample: Sample, x: Floats, component: Component) -> list[str]:
    """Return the notes on a fit of two populations."""
    layout, found = sample.layout, []
    if search.is_one(layout, x):
        return [
            f"One population is enough: no maximum with {search.FEWEST_FAILURES} failures in a "
            "second one is higher. This is the fit of one, with that fit's errors. In params, a "
            f"logit of {search.NO_SHARE:g} stands for minus infinity."
            + " If some units never fail, fit a cure share."
            * bool(sample.tally.running)
        ]
    if _is_one_enough(sample, x, component):
        found.append(
            "One population is enough, by BIC. The second may be a chance cluster, and its errors "
            "mean little. Test it with lr_test against the fit of one."
        )
    if ratio.is_on_bound(layout, x):
        found.append(
            f"The fit is on a bound: one population scatters {ratio.LARGEST_RATIO} times as much "
            "as the other, and the errors take that ratio as fixed. Look for tied or heaped values."
        )
    if "low_shape" in layout and layout.on_bounds(x)[layout["low_shape"].place]:
        found.append("low_alpha is estimated as 0, on its bound: the low counts are Poisson.")
    return found


def _is_one_enough(sample: Sample, x: Floats, component: Component) -> bool:
    """Return whether BIC prefers one population."""
    if sample.is_survey or not search.can_be_one(sample.layout):
        return False
    one = sample.without(component)
    added = sample.layout.estimated - one.layout.estimated
    gain = sample.in_memory.loglikes(x).sum() - estimate(one.likelihood)[0].value[0]
    return bool(2 * gain < added * math.log(sample.tally.units))


def cause(sample: Sample, runaway: Runaway) -> Cause | None:
    """Say why two populations have no maximum, unless one has none either."""
    layout, undetermined = sample.layout, runaway.undetermined
    own = slice(layout["low"].part.start, layout["mixture"].part.stop)
    if search.is_one(layout, runaway.end) or not undetermined[own].any():
        return None
    names, share = no_maximum.listed(sample, undetermined), layout["mixture"]
    if undetermined.sum() == undetermined[share.part].sum() and len(share.columns) > 1:
        return Cause(
            f"the share's terms part the two populations completely, so {names} run to infinity. "
            f"Simplify it, at most to {no_maximum.keyword_for(sample, 'mixture')}.",
            is_edge=True,
        )
    if layout.recording.has_zeros and layout["low"].mean(runaway.end) < _ALL_ZEROS:
        return Cause(
            f"the low population gives only zeros, so {names} are not determined. Those are extra "
            f"zeros: fit {no_maximum.keyword_for(sample, 'zero')} in its place.",
            is_edge=True,
        )
    return Cause(
        f"the data do not determine {names} in two populations. Use one population, another "
        "family, or fewer terms.",
        is_edge=True,
    )
