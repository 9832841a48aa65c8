"""The search for the highest maximum of two populations, in their standard order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers, quiet
from ...fit.maximizer import Maximizer
from ...fit.start import first_guess
from ...likelihood.blocks import ONLY, Block
from ...likelihood.layout import Layout
from ...likelihood.sums import Likelihood, StoredLikelihood, likelihood_of
from ...optimize.objective import INVALID, UNFINISHED, Solution
from . import starts
from .model import memberships

#: The failures that each population must hold, and what its chances may fall short of that.
FEWEST_FAILURES, _SHORTFALL = 3, 0.01
#: The logit that stands for a share of 0.
NO_SHARE = -1000.0
# Starts are first followed on about this many rows, and this many more for each parameter.
_SCOUT_ROWS, _SCOUT_ROWS_PER_PARAMETER = 500, 20
# So many of the best ends there go on to all the rows.
_FINALISTS = 4
# After this many steps, only the ascents within this much of the best go on.
_FIRST_STEPS, _WITHIN_REACH = 14, 5.0
# Ends that differ by less than this are the same.
_SAME = 1e-5


def as_one(layout: Layout, x: Floats) -> Floats:
    """Return points with a share of 0, and a low population that is the main one."""
    x = layout["low"].with_value(layout["mixture"].with_value(x, NO_SHARE), 0.0)
    if "low_shape" in layout:
        x[..., layout["low_shape"].place] = layout.shape.mean(x)
    return x


def can_be_one(layout: Layout) -> bool:
    """Return whether the share can be 0, which constraints on it may forbid."""
    share, held = layout["mixture"], layout.constraints
    return share.whitening.has_constant and not (held and held.matrix[:, share.part].any())


def is_one(layout: Layout, x: Floats) -> Flags:
    """Return whether the share is 0."""
    return np.asarray((layout["mixture"].mean(x) < NO_SHARE + 1) & can_be_one(layout))


def _in_order(block: Block, x: Floats) -> Floats:
    """Return points with the populations renamed wherever delta's mean is above 0."""
    layout, low, swapped = block.layout, block.layout["low"], x.copy()
    swapped[:, layout.scale.part] += x[:, low.part] @ starts.in_scale(block)
    swapped[:, np.r_[low.part, layout["mixture"].part]] *= -1
    if "low_shape" in layout:
        shapes = [layout.shape.place, layout["low_shape"].place]
        swapped[:, shapes] = x[:, shapes[::-1]]
    return np.where(low.mean(x)[:, None] > 0, swapped, x)


def _failures_held(block: Block, x: Floats, replicates: Integers) -> list[Floats]:
    failures = ~block.times.of_replicates(replicates, None).endless * np.ones(())
    if (weights := block.weights) is not None:
        failures = failures * (weights[replicates] if weights.ndim > 1 else weights)
    return [np.sum(each * failures, axis=1) for each in memberships(block, x, replicates)]


def _block_of(likelihood: Likelihood) -> Block:
    assert isinstance(likelihood, StoredLikelihood)
    return Block.prepare(likelihood.rows, likelihood.layout)


def standardize(
    maximizer: Maximizer, found: Solution, replicates: Integers, unit: float = 1
) -> None:
    """Put the populations in order, and make invalid the ends at which one is a mere spike."""
    likelihood, layout = maximizer.likelihood, maximizer.likelihood.layout
    if not len(found):
        return
    with quiet():
        if (wrong := np.flatnonzero(layout["low"].mean(found.x) > 0)).size:
            # Under constraints the names matter, so the ascent may go on from there.
            swapped = _in_order(_block_of(likelihood), found.x[wrong])
            found[wrong] = replace(maximizer, callback=None)(swapped, replicates[wrong])
        held = np.min(likelihood.total(_failures_held, found.x, replicates), axis=0)
    is_fit = (held / unit > FEWEST_FAILURES - _SHORTFALL) & (layout["low"].mean(found.x) <= _SAME)
    found.status[~(is_fit | is_one(layout, found.x))] = INVALID


def _best_first(found: Solution) -> Integers:
    """Return the places of the distinct ends that are fits, from the highest down."""
    order = np.argsort(-found.value, kind="stable")
    order = order[found.status[order] != INVALID]
    return np.asarray(order[np.diff(found.value[order], prepend=np.inf) < -_SAME])


def explore(maximizer: Maximizer, start: Floats) -> Solution:
    """Return the ends of many ascents, with the fit of one population if that is allowed."""
    likelihood, layout = maximizer.likelihood, maximizer.likelihood.layout
    quietly = replace(maximizer, callback=None)
    sample = likelihood.thinned(_SCOUT_ROWS + _SCOUT_ROWS_PER_PARAMETER * layout.size)
    scout = replace(quietly, likelihood=sample or likelihood)
    one = fit_of_one(scout)
    points = np.vstack([start, _starts(scout, one)])
    ends = _ascend(scout, points, likelihood.tally.rows / scout.likelihood.tally.rows)
    if sample is not None:
        one, finalists = fit_of_one(quietly), ends.x[_best_first(ends)[:_FINALISTS]]
        is_given = start is not maximizer.initial or not len(finalists)
        ends = _ascend(quietly, np.vstack([*[start] * is_given, finalists]), 1)
    if maximizer.callback is not None:
        maximizer.callback(ends.x[ends.value.argmax()])
    return one.joined(ends) if can_be_one(layout) else ends


def _starts(scout: Maximizer, one: Solution) -> Floats:
    layout = scout.likelihood.layout
    with quiet():
        block, x = _block_of(scout.likelihood), one.x[0]
        if layout.acts_on == "mean" and not layout.family.is_count:
            scanned = [_found_by_scale(scout.likelihood)]
        else:
            scanned = [starts.scan(block, x), starts.lines(block, x, one.hessian[0])]
        return _in_order(block, np.vstack([starts.splits(block, scout.initial), *scanned]))


def _found_by_scale(likelihood: Likelihood) -> Floats:
    """Return starts for a fit by mean, whose scans would cost a hundred times those by scale."""
    assert isinstance(likelihood, StoredLikelihood)
    layout = likelihood.layout
    others = [each for each in layout.components if not each.acts_on]
    layout = Layout(layout.base, layout.covariates, others, layout.constraints)
    by_scale = likelihood_of(likelihood.rows, layout, likelihood.tally)
    initial = first_guess(by_scale)
    ends = explore(Maximizer(by_scale, initial), initial)
    best = ends[_best_first(ends)[:_FINALISTS]]
    return starts.as_means(layout, best.x[best.value > best.value[:1] - _WITHIN_REACH])


def fit_of_one(maximizer: Maximizer) -> Solution:
    """Return the fit with a share of 0."""
    layout = maximizer.likelihood.layout
    if not can_be_one(layout):
        x = as_one(layout, maximizer.initial[None])
        return Solution.starting_at(x, maximizer.likelihood.evaluate(x, ONLY))
    return maximizer(as_one(layout, maximizer.initial[None]), ONLY)


def _ascend(maximizer: Maximizer, points: Floats, unit: float) -> Solution:
    """Follow every start a little way, and then those that may yet be the best."""
    data, briefly = ONLY.repeat(len(points)), replace(maximizer, maxiter=_FIRST_STEPS)
    ends = briefly(points, data)
    is_going = ends.status == UNFINISHED
    done = ends[~is_going]
    standardize(maximizer, done, data[: len(done)], unit)
    best = done.value[done.status != INVALID].max(initial=-np.inf)
    going = ends[is_going & (ends.value > best - _WITHIN_REACH * unit)]
    if not len(going := going[_best_first(going)]):
        return done
    later = maximizer(going.x, data[: len(going)])
    later.iterations += going.iterations
    standardize(maximizer, later, data[: len(later)], unit)
    return done.joined(later)
