"""Where the search starts: a first guess from least squares, and restarts around it."""

from typing import cast

import numpy as np
from scipy.linalg import lapack

from .._utils.arrays import Flags, Floats, Numbers, quiet
from ..likelihood.blocks import Block
from ..likelihood.groups import WIDEST_RATIO, GroupLikelihood
from ..likelihood.sums import Likelihood, add_up
from ..optimize.objective import MAXIMUM, Solution
from . import share_starts

# Keeps the normal equations solvable where some rows have almost no weight.
_RIDGE = 1e-12
# With fewer rows than this for each parameter, single rows can create modes of their own.
_SPARSE_ROWS = 30
# Curvature below which a maximum is shallow: twice the most at which one was seen beaten.
_SHALLOW, _SHALLOW_SHARE = 5.0, 60.0
# In log shape. The nearest maximum that was seen beaten lay twice this past log-concavity.
_LEAST_MARGIN = 0.05
# Sparse data get two random directions for each coefficient, up to this many coefficients.
_RANDOM_COEFFICIENTS = 6
# The first guess of group_sd is at least this. An estimate this many errors from 0 has no rival.
_LEAST_SD, _CLEARLY_POSITIVE = 1e-3, 4.0


def first_guess(likelihood: Likelihood) -> Floats:
    """Regress log times on the covariates, and match the shape to the residuals' dispersion."""
    layout = likelihood.layout
    gram, cross = likelihood.total(_normal_equations)
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    coefficients = lapack.dgesv(gram, cross)[2]
    if isinstance(likelihood, GroupLikelihood):
        *sums, group_sd = _split_by_group(likelihood, coefficients)
    else:
        sums = list(likelihood.total(_dispersions, coefficients))
    total, within_rows, weight = map(float, sums)
    # Rounding to whole numbers adds its own variance, but never accounts for all of it.
    dispersion = max(total - within_rows, total / 2, within_rows) / weight
    shape, mean_residual = layout.family.start(dispersion)
    x = np.zeros(layout.size)
    x[layout.scale.part] = coefficients - mean_residual * layout.scale.whitening.constant
    x[layout.shape.part] = np.log(shape) * layout.shape.whitening.constant
    if layout.second:
        x[layout.second.part] = np.log(layout.family.second_start)
    if layout.groups:
        x[layout.groups.part] = group_sd
        x[layout.groups.part] /= max(4 * float(layout.sd_over_spread(x)) / WIDEST_RATIO, 1)
    if layout.share:
        x = layout.with_logit(x, share_starts.first_logit(likelihood))
    return layout.feasible(x)


def _normal_equations(block: Block) -> tuple[Floats, Floats]:
    design, (centre, _, weights) = block.designs[0], block.typical_times
    return design.sandwich(weights[None], design)[0], design.transpose_times(weights * centre)


def _dispersions(block: Block, coefficients: Floats, effects: Numbers = 0.0) -> tuple[Floats, ...]:
    centre, variance, weights = block.typical_times
    dispersion = block.layout.family.dispersion(
        centre - block.designs[0].times(coefficients) - effects
    )
    return weights.dot(dispersion), weights.dot(np.minimum(variance, 1)), np.add.reduce(weights)


def _split_by_group(likelihood: GroupLikelihood, coefficients: Floats) -> list[Floats]:
    """Return the sums of ``_dispersions`` within groups, and then a guess of ``group_sd``."""
    parts, effects = [], []
    with quiet():
        for groups in likelihood.blocks:
            (centre, _, weights), starts = (
                groups.block.typical_times,
                groups.sizes.cumsum() - groups.sizes,
            )
            residuals = centre - groups.block.designs[0].times(coefficients)
            sums, units = (np.add.reduceat(v, starts) for v in (weights * residuals, weights))
            # As if one more unit were at 0, which leaves a group of one some scatter of its own.
            effects.append(sums / (units + 1))
            parts.append(_dispersions(groups.block, coefficients, effects[-1].repeat(groups.sizes)))
    return [*add_up(parts), np.maximum(np.sqrt(np.mean(np.concatenate(effects) ** 2)), _LEAST_SD)]


def group_restarts(likelihood: Likelihood, found: Solution, initial: Floats) -> list[Floats]:
    """Return starts at no effects and at large ones, if a maximum is near enough to either."""
    if likelihood.layout.groups is None:
        return []
    sd, information = found.x[0, -1], -found.hessian[0, -1, -1]
    if found.status[0] == MAXIMUM and sd**2 * information > _CLEARLY_POSITIVE**2:
        return []
    return [np.r_[initial[:-1], 0], np.r_[initial[:-1], 3 * initial[-1]]]


def _is_sparse(likelihood: Likelihood) -> bool:
    return likelihood.tally.rows < _SPARSE_ROWS * likelihood.layout.size


def is_shallow(likelihood: Likelihood, found: Solution, initial: Floats) -> Flags:
    """Return the climbs that end where some direction is so flat that chance can make a rival."""
    steps, layout = likelihood.layout.steps(initial), likelihood.layout
    information = -np.nan_to_num(found.hessian * np.outer(steps, steps), posinf=0, neginf=0)
    least = _SHALLOW_SHARE if layout.share and not layout.hurdle else _SHALLOW
    return (np.linalg.eigvalsh(information)[:, 0] < least) | layout.lacks_share(found.x)


def needs_restarts(likelihood: Likelihood, found: Solution, initial: Floats) -> Flags:
    """Return the climbs whose end may not be the highest point."""
    layout, doubt = likelihood.layout, found.status != MAXIMUM
    if _is_sparse(likelihood) and (layout.shape.columns or layout.second):
        return cast(Flags, np.ones_like(doubt))
    if likelihood.tally.delayed or layout.share:
        # Delayed entry or a share can hide the body of the distribution.
        doubt |= is_shallow(likelihood, found, initial)
    log_shape = layout.shape.mean(found.x)
    if layout.shape.columns:  # judge by rows two standard deviations above the mean
        variance = np.sum(found.x[:, layout.shape.part] ** 2, axis=1) - log_shape**2
        log_shape = log_shape + 2 * np.sqrt(np.maximum(variance, 0))
    with quiet():
        shape = np.exp(log_shape)
        doubt |= layout.family.may_have_other_modes(shape) & ~_is_safe(likelihood, shape)
    return cast(Flags, doubt)


def _is_safe(likelihood: Likelihood, shape: Floats) -> Flags:
    """Return whether a plain model's shape is well inside the range where it has no rival.

    While the density of log T is log-concave, the likelihood has one peak in the coefficients.
    The margin is about a standard error of the log shape, and grows with the censoring.
    """
    layout, tally = likelihood.layout, likelihood.tally
    if len(layout.predictors) > 2 or layout.shape.columns or layout.constraints or tally.delayed:
        return np.zeros(shape.shape, dtype=bool)
    failures = max(tally.failures, 1)
    margin = _LEAST_MARGIN + tally.units / failures / np.sqrt(2 * min(failures, tally.rows))
    return layout.family.is_log_concave(shape * np.exp(margin))


def restarts(likelihood: Likelihood, initial: Floats) -> Floats:
    """Return starts spread around the first guess, from which rival maxima can be reached."""
    layout, family = likelihood.layout, likelihood.layout.family
    log_shape = float(layout.shape.mean(initial))
    shape, everywhere = float(np.exp(log_shape)), layout.scale.whitening.constant

    def moved(shift: Floats, new_shape: float) -> Floats:
        x = initial.copy()
        x[layout.scale.part] += shift
        x[layout.shape.part] += (np.log(new_shape) - log_shape) * layout.shape.whitening.constant
        return x

    own = family.restarts(shape)
    starts = [initial] + [moved(point.shift * everywhere, point.shape) for point in own]
    if layout.second:
        # Heavier tails go with a narrower body, and each bound can hold a maximum of its own.
        for bound, new_shape in zip(family.second_bounds, (shape / 3, shape), strict=True):
            starts.append(moved(0 * everywhere, new_shape))
            starts[-1][layout.second.part] = np.log(bound)
    if _is_sparse(likelihood) and len(everywhere) > 1 and own[0].shift:
        rng = np.random.default_rng(1969)  # private and fixed: a fit never depends on chance
        count = 2 * min(len(everywhere), _RANDOM_COEFFICIENTS)
        for direction in rng.standard_normal((count, len(everywhere))):
            shift = direction * (abs(own[0].shift) / np.linalg.norm(direction))
            starts += [moved(shift, own[0].shape), moved(-shift, own[0].shape)]
    if layout.share:
        starts += share_starts.variants(layout, initial)
    return np.array(starts)


def further_restarts(likelihood: Likelihood, initial: Floats) -> list[Floats]:
    """Return the starts that are worth their cost for the data, but not for each replicate."""
    layout = likelihood.layout
    if layout.share is None:
        return []
    own = restarts(likelihood, initial)[1 : 1 + len(layout.family.restarts(1.0))]
    return [start for x in own for start in share_starts.variants(layout, x)]
