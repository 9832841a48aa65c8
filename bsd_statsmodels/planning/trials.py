"""Run a planned study many times over, on simulated units, and fit each trial."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import check_count, warn
from .._utils.arrays import Floats, quiet
from .._utils.limits import check_table
from .._utils.progress import progress_bar
from .._utils.randomness import Seed, generator
from ..data.alignment import unused_name
from ..fit import fitting, replicates
from ..fit.record import Fit
from ..likelihood.observations import Observations
from ..postestimation.limits import of_targets
from ..postestimation.limits.choosing import allowance_of
from ..postestimation.limits.levels import Level
from ..postestimation.limits.profile import Profile
from ..postestimation.limits.targets import RowTargets
from .study import Study

# Past this fraction of trials without a maximum, the others may mislead.
_MANY_FAILED = 0.01
# The level of each trial's precision.
_LEVEL = Level.read(0.05)


def trials(study: Study, targets: RowTargets, n_sim: int, rng: Seed) -> pd.DataFrame:
    """Return each trial's estimates, with those of one quantile."""
    layout, conditions = study.truth.sample.layout, study.conditions
    check_table(
        check_count("n_sim", n_sim), int(study.units.sum()), "The simulation", "Lower n_sim."
    )
    owners = np.repeat(np.arange(len(study.units)), study.units.astype(np.int64))
    law = layout.law(study.truth.params, conditions.rows.take(owners))
    lives = law.sample(generator(rng), (n_sim, len(owners)))
    failed, expected = lives < conditions.run_out[owners], study.as_fit()
    table = np.full((n_sim, layout.size + 2), np.nan)
    # The range of a fatigue limit depends on the stresses at which units failed.
    patterns = np.transpose([failed[:, owners == each].any(axis=1) for each in np.unique(owners)])
    kinds = np.unique(patterns, axis=0, return_inverse=True)[1].ravel() * bool(layout.inputs)
    with progress_bar(n_sim, "trials") as advance:
        for alike in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            fit = _adapted(expected, conditions.observed(lives[alike[0]], owners))
            for part in (
                replicates.batches(expected, len(alike), len(owners), "trials") if fit else ()
            ):
                observe = partial(conditions.observed, owners=owners)
                table[alike[part]] = _estimates(
                    cast(Fit, fit), lives[alike[part]], observe, targets
                )
            advance(len(alike))
    names = [
        unused_name(n, layout.labels) for n in ("estimate", "precision", "failures", "converged")
    ]
    found = pd.DataFrame(table, pd.RangeIndex(n_sim, name="trial"), [*layout.labels, *names[:2]])
    found[names[2]], found[names[3]] = failed.sum(axis=1), ~np.isnan(table[:, 0])
    found.attrs.update(n_sim=n_sim, n_failed=(lost := int(np.isnan(table[:, 0]).sum())))
    if lost > _MANY_FAILED * n_sim:
        warn(
            f"{lost:,} of {n_sim:,} trials have no maximum, so a study like them would give no "
            "answer. Their lines are NaN, which pandas leaves out of its summaries. Plan more "
            "units, or a longer test.",
            ConvergenceWarning,
        )
    return found


def _adapted(fit: Fit, rows: Observations) -> Fit | None:
    """Return the fit with the model that such rows would get, if they would get any."""
    layout = fit.layout
    if not layout.inputs:
        return fit
    try:
        sample = replace(fit.sample, stored=rows).for_family(
            layout.family, layout.base.fixed, layout.components
        )
    except ValueError:
        return None
    return replace(
        fit, sample=replace(fit.sample, layout=sample.layout.constrained(layout.constraints))
    )


def _estimates(
    fit: Fit, lives: Floats, observe: Callable[[Floats], Observations], targets: RowTargets
) -> Floats:
    """Return each trial's params, quantile and precision, or NaN if it has no maximum."""
    batch, layout = (
        replicates.refit_batch(fit, observe(lives), len(lives), precise=True),
        fit.layout,
    )
    table, targets = (
        np.full((len(lives), layout.size + 2), np.nan),
        replace(targets, layout=layout),
    )
    for trial in np.flatnonzero(batch.has_maximum).tolist():
        own, params = observe(lives[trial]), batch.params[trial]
        sample = replace(fit.sample, stored=own, tally=own.tally())
        with quiet():
            found = fitting.run(sample, fitting.Options(start_params=params))
            table[trial] = np.r_[params, _life_and_precision(found, targets)]
    return table


def _life_and_precision(fit: Fit, targets: RowTargets) -> Floats:
    """Return a quantile, and the root of the ratio of its default limits."""
    # Replicates of every trial would take hours.
    fit = replace(fit, allowance=replace(allowance_of(fit), for_params=""))
    pivots = of_targets.pivots(fit, targets, np.zeros(1, np.intp))
    low, high = pivots.interval(_LEVEL.tail * 2)[0]
    if pivots.instead and fit.converged:
        profile, roots = Profile(fit, targets, warns=False), np.array([_LEVEL.score])
        low, high = (profile.limits(pivots.estimate, side, roots).item() for side in (-1, 1))
    return np.exp([pivots.estimate.item(), (high - low) / 2])
