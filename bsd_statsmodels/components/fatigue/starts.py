"""A first guess of a fatigue curve, by least squares at each of a few limits."""

import numpy as np

from ..._utils.arrays import Floats
from ...likelihood.blocks import Block
from ...likelihood.sums import Likelihood
from .curve import LIMIT, SLOPE

#: The limits that are tried, as fractions of the lowest stress at which a unit failed.
FRACTIONS = np.array([0.0, 0.3, 0.55, 0.75, 0.87, 0.94, 0.98])
# A run-out has this weight in the regression, since its life is only a lower bound.
_RUN_OUT = 0.2
# Exact times can have no scatter at all, from which no search could start.
_LEAST_DISPERSION = 1e-8


def _regression(block: Block, limit: float, lowest: float) -> tuple[Floats, Floats, Floats]:
    """Return a block's design with the log excess last, its log times, and their weights."""
    (stress,), (centre, _, weights) = block.inputs[0], block.typical_times
    design = np.column_stack(
        [block.design(block.layout.scale).toarray(), np.log(np.maximum(stress, lowest) - limit)]
    )
    running = block.times.endless[0]
    return design, centre, weights * np.where(running, _RUN_OUT * (stress >= lowest), 1)


def _normal_equations(block: Block, limit: float, lowest: float) -> tuple[Floats, Floats]:
    design, centre, weights = _regression(block, limit, lowest)
    return (design.T * weights) @ design, (design.T * weights) @ centre


def _dispersions(block: Block, limit: float, lowest: float, fitted: Floats) -> tuple[Floats, ...]:
    design, centre, weights = _regression(block, limit, lowest)
    own = block.layout.family.dispersion(centre - design @ fitted)
    return weights @ own, weights @ np.minimum(block.typical_times.variance, 1), weights.sum()


def first_curve(likelihood: Likelihood, x: Floats, lowest: float) -> Floats:
    """Return ``x`` with the curve that leaves the least scatter, and a shape to match."""
    layout, fits = likelihood.layout, []
    limits = FRACTIONS * lowest
    if layout.fixed[layout[LIMIT].place]:
        given = layout.params(layout.feasible(x))[layout[LIMIT].place]
        limits = np.array([min(given, limits[-1])])
    for limit in limits:
        gram, cross = likelihood.total(_normal_equations, limit, lowest)
        fitted = np.linalg.lstsq(gram, cross, rcond=None)[0]
        total, within_rows, weight = likelihood.total(_dispersions, limit, lowest, fitted)
        fits.append((float(max(total, within_rows) / weight), limit, fitted))
    dispersion, limit, fitted = min(fits, key=lambda each: each[0])

    shape, mean_residual = layout.family.start(max(dispersion, _LEAST_DISPERSION))
    x = layout.shape.with_value(x, np.log(shape))
    x[layout.scale.part] = fitted[:-1] - mean_residual * layout.scale.whitening.constant
    x[layout[SLOPE].place], x[layout[LIMIT].place] = fitted[-1], limit / layout[LIMIT].unit
    return x
