"""Simulated tests in which every mode acts on each unit, and the first to strike is recorded."""

import numpy as np

from ..fit import replicates
from ..fit.censoring.plan import Plan
from ..fit.replicates import Batch, Refits
from ..optimize.objective import Solution
from .fit import SeriesFit
from .likelihood import SeriesLikelihood
from .units import seen_by_mode


@replicates.parametric.register
def parametric(
    fit: SeriesFit, plan: Plan, count: int, rng: np.random.Generator, label: str
) -> Refits:
    """Observe the first of the modes' lives by the plan, and refit each mode apart."""
    for batch in replicates.batches(fit, count, len(plan.units), label):
        size = batch.stop - batch.start
        lives = np.array(
            [replicates.new_lives(m.fit, m.rows(plan.units), size, rng) for m in fit.modes]
        )
        first = lives.min(axis=0)
        units, cause = plan.observe(first, rng), np.zeros(first.shape, np.intp)
        if len(lives) > 1:  # of modes that strike in one step, chance decides which is recorded
            cause = np.where(lives == first, rng.random(lives.shape), -1).argmax(axis=0)
        each = [
            replicates.refit_batch(mode.fit, seen_by_mode(mode.rows(units), cause == number), size)
            for number, mode in enumerate(fit.modes)
        ]
        factors = [own.likelihood for own in each]
        likelihood = SeriesLikelihood(fit.sample.layout, fit.sample.tally, factors)
        yield Batch(likelihood, units, _side_by_side(fit, [own.found for own in each]))


def _side_by_side(fit: SeriesFit, each: list[Solution]) -> Solution:
    x = np.hstack([own.x for own in each])
    hessian = np.zeros((*x.shape, x.shape[1]))
    for mode, own in zip(fit.modes, each, strict=True):
        hessian[:, mode.part, mode.part] = own.hessian
    return Solution(
        x=x,
        value=np.sum([own.value for own in each], axis=0),
        gradient=np.hstack([own.gradient for own in each]),
        hessian=hessian,
        status=np.max([own.status for own in each], axis=0),  # a maximum only if all have one
        iterations=np.sum([own.iterations for own in each], axis=0),
    )
