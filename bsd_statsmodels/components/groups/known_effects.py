"""A fit with groups, seen as a plain one whose offsets hold the groups' effects."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._utils.randomness import Seed, generator
from ...fit.record import Fit
from ...likelihood.blocks import ONLY
from ...likelihood.observations import Observations
from .likelihood import likelihood_of_groups
from .model import given_effects, with_effects, without_sd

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
    return _with_rows(fit, with_effects(rows, effects))


def over_all_draws(fit: Fit) -> Fit:
    """Return the fit of weighted copies of the rows, whose sums average over the posteriors."""
    rows, grouped, copies = fit.sample.rows, likelihood_of_groups(fit.sample), _SCORES.size
    fractions = np.tile(special.ndtr(_SCORES)[:, None], grouped.count)
    effects = grouped.effects_at(np.tile(fit.x, (copies, 1)), ONLY.repeat(copies), fractions)
    several = rows.take(np.tile(np.arange(len(rows)), copies))
    codes = (grouped.codes + grouped.count * np.arange(copies)[:, None]).ravel()
    weights = np.outer(_WEIGHTS / _WEIGHTS.sum(), rows.counts).ravel()
    return _with_rows(
        fit, with_effects(replace(several, groups=codes, weights=weights), effects.ravel())
    )


def _with_rows(fit: Fit, rows: Observations) -> Fit:
    sample = replace(fit.sample, layout=given_effects(fit.layout), stored=rows)
    params, initial = (without_sd(fit.layout, values) for values in (fit.params, fit.initial))
    return replace(fit, sample=sample, params=params, initial=initial)
