"""Refit many versions of the data, a batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import RefusedPairError, warn
from .._utils.arrays import Flags, Floats, Integers
from .._utils.progress import progress_bar
from ..distribution.law import Law
from ..likelihood.observations import Observations
from ..likelihood.sums import Likelihood, StoredLikelihood, likelihood_of
from ..optimize.objective import FLAT, MAXIMUM, Solution
from .censoring.plan import Fleet, Plan, read_plans
from .fitting import judge
from .maximizer import Maximizer
from .record import Fit
from .search import refined, search

# A batch holds at most this many rows in all, and this many numbers in its Hessians.
_BATCH_ROWS, _BATCH_HESSIANS = 50_000, 10**7
# A progress bar moves only between batches, so those of costly integrals start at this and double.
_FIRST_INTEGRALS = 15_000
# Past this fraction of failed refits, the rest may mislead.
_MANY_FAILED = 0.1
# Fewer refits than this give no spread to speak of.
_FEWEST_REFITS = 3


class Batch(NamedTuple):
    """Some replicates, and where the search ended in each."""

    likelihood: Likelihood
    rows: Observations
    found: Solution

    @property
    def params(self) -> Floats:
        """The estimates from each replicate."""
        return self.likelihood.layout.params(self.found.x)

    @property
    def has_maximum(self) -> Flags:
        """Whether each replicate has a finite maximum."""
        return cast(Flags, self.found.status == MAXIMUM)

    def has_supremum(self, fit: Fit) -> Flags:
        """Return those that have a maximum or end on an edge, which is all that the data need."""
        usable, initial = self.has_maximum, fit.layout.coordinates(fit.initial)
        for each in np.flatnonzero(self.found.status == FLAT).tolist():
            usable[each] = judge(fit.sample, self.found[each], initial, False).edge is not None
        return usable

    def law(self, usable: Flags, fallback: Floats, rng: np.random.Generator) -> Law:
        """Return the rows' refitted laws, given a draw of each group's effect if there are any."""
        params = np.where(usable[:, None], self.params, fallback)
        assert isinstance(self.likelihood, StoredLikelihood)
        return self.likelihood.laws_given_data(params, np.arange(len(params)), rng)(self.rows)


Refits = Iterator[Batch]


def batches(fit: Fit, count: int, size: int, label: str) -> Iterator[slice]:
    """Divide ``count`` replicates of ``size`` rows each, and show how many are done."""
    rows, done = _FIRST_INTEGRALS if fit.layout.noise else _BATCH_ROWS, 0
    most = _BATCH_HESSIANS // fit.layout.size**2
    with progress_bar(count, label) as advance:
        while done < count:
            some = max(min(rows // size, most, count - done), 1)
            yield slice(done, done + some)
            advance(some)
            rows, done = min(2 * rows, _BATCH_ROWS), done + some


def refit_batch(fit: Fit, rows: Observations, count: int, precise: bool = False) -> Batch:
    """Fit ``count`` replicates at once, from the fit's own estimates.

    Integrals get the few digits that a replicate's rank needs, unless it must be ``precise``.
    """
    full = likelihood_of(rows, fit.held, replace(fit.sample.tally, rows=len(rows)))
    maximizer = Maximizer(coarse := full.coarsened(), fit.layout.coordinates(fit.initial))
    found = search(maximizer, np.tile(fit.x, (count, 1)), alike=True)
    if precise and coarse is not full:
        return Batch(
            full, rows, refined(replace(maximizer, likelihood=full), found, np.arange(count))
        )
    return Batch(coarse, rows, found)


def refit(
    fit: Fit,
    count: int,
    size: int,
    make: Callable[[slice], Observations],
    label: str,
    precise: bool = False,
) -> Refits:
    """Fit the ``count`` replicates, of ``size`` rows each, that ``make`` builds in batches."""
    for batch in batches(fit, count, size, label):
        yield refit_batch(fit, make(batch), batch.stop - batch.start, precise)


def single_units(rows: Observations) -> tuple[Observations, Integers]:
    """Return one row a unit, and the row that each came from."""
    origin = rows.unit_rows()
    return rows if rows.weights is None else replace(rows.take(origin), weights=None), origin


def in_standard_order(fit: Fit) -> Fit:
    """Return the fit with its rows of positive weight, in an order that their values fix."""
    rows = fit.sample.rows.with_ties()
    law = fit.law(rows)
    # In single precision, since equal rows can differ in the last digit of a matrix product.
    fitted = [np.asarray(key, np.float32) for key in (law.shapes[0], law.log_scale)]
    others = [p for p in fit.layout.regressions if p.role not in ("scale", "shape")]
    fitted[:0] = [rows.design(p.role).times(fit.params[p.part]).astype(np.float32) for p in others]
    keys = [rows.top, rows.lower, np.asarray(law.entry), *fitted, *fit.layout.read_inputs(rows)]
    keys += [] if rows.cutoff is None else [rows.cutoff]
    keys += [] if rows.groups is None else [rows.groups]
    order = np.lexsort([np.broadcast_to(key, len(rows)) for key in keys])
    ordered = rows.take(order[rows.counts[order] > 0])
    return replace(fit, sample=replace(fit.sample, stored=ordered, row_map=None, frame=None))


def new_lives(fit: Fit, rows: Observations, count: int, rng: np.random.Generator) -> Floats:
    """Draw lives for the rows, a line for each replicate. Each has new effects for its groups."""
    laws = fit.sample.in_memory.new_laws(fit.params, rows, count, rng)
    return laws.sample(rng, (count, len(rows)))


def plans(fit: Fit, each_unit: bool = False) -> list[Plan]:
    """Return the ways in which the data may have been observed, the likeliest first.

    Unless ``each_unit`` is needed, a few of a large fleet's running units stand for them all.
    """
    fit.sample.require("method='parametric'")
    rows = fit.sample.rows.with_ties()
    if rows.history is None:
        return _plans_of(fit, rows, each_unit)
    history, words = rows.history.continued(rows)
    found = _plans_of(fit, replace(rows.at_start, history=history), each_unit)
    return [replace(plan, description=f"{plan.description}; {words}") for plan in found]


def _plans_of(fit: Fit, rows: Observations, each_unit: bool) -> list[Plan]:
    # Only lives that are independent, and have one cause, can be drawn in order.
    in_order = rows.weights is not None and rows.groups is None and fit.parts[0] is fit
    if in_order and not each_unit and (fleet := Fleet.of(rows, fit.law())):
        found = read_plans(fit, fleet.units)
        if not any(plan.draws_lots for plan in found):
            return [replace(plan, fleet=fleet) for plan in found]
    return read_plans(fit, single_units(rows)[0])


def safer_of(fitting: list[Plan]) -> str:
    """Describe the plans behind a result that takes the safer of them."""
    first, *others = (plan.description for plan in fitting)
    return f"the safer of ({first}) and ({others[0]})" if others else first


@singledispatch
def parametric(fit: Fit, plan: Plan, count: int, rng: np.random.Generator, label: str) -> Refits:
    """Refit lives that are simulated from the fit, and observed by a plan."""

    def make(batch: slice) -> Observations:
        size = batch.stop - batch.start
        if plan.fleet is not None:
            return plan.observe(plan.fleet.lives(fit.law(plan.units), size, rng), rng)
        return plan.observe(new_lives(fit, plan.units, size, rng), rng)

    return refit(fit, count, len(plan.units), make, label)


def resampled(fit: Fit, count: int, rng: np.random.Generator, label: str) -> Refits:
    """Refit units, groups or clusters drawn with replacement. A resample is a set of weights."""
    likelihood, clusters = fit.sample.in_memory, fit.clusters
    if fit.dependence if clusters is None else len(clusters.ways) > 1:
        raise RefusedPairError(
            "bootstrap is not available with HAC errors, two ways of clustering, or clusters that "
            "were not saved. Use the fit's own errors, or fit with one column of clusters, such as "
            "blocks of time."
        )

    def make(batch: slice) -> Observations:
        size = batch.stop - batch.start
        if clusters is None:
            return likelihood.resampled(size, rng)
        return likelihood.counted(clusters.resampled(size, rng))

    return refit(fit, count, len(fit.sample.rows), make, label)


class Simulation(NamedTuple):
    """What a result says of the replicates behind it."""

    n_sim: int
    #: The replicates without a maximum.
    n_failed: int = 0
    #: How the replicates were observed, if they were simulated and refitted.
    design: str | None = None

    @classmethod
    def reported(cls, n_sim: int, n_failed: int, fitting: list[Plan]) -> Simulation:
        """Sum up the replicates, and warn if many had no maximum and were left out."""
        message = f"{n_failed} of {n_sim} replicates have no finite maximum"
        if n_failed and n_sim - n_failed < _FEWEST_REFITS:
            remedy = "The data are too few for this model; simplify it."
            raise ValueError(f"{message} and were left out. {remedy}")
        if n_failed > _MANY_FAILED * n_sim:
            risk = "What remains may understate the uncertainty."
            warn(f"{message} and were left out. {risk}", ConvergenceWarning)
        return cls(n_sim, n_failed, safer_of(fitting) if fitting else None)
