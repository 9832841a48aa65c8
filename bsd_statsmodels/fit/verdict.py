"""What a search's ending means: the errors that can be trusted, and the cause of any failure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from ..data.sample import Sample
from ..optimize.objective import FLAT, MAXIMUM, Solution


@dataclass
class Verdict:
    """The inverse information in the solver's coordinates, and what it leaves out."""

    inverse: Array
    #: Parameters that diverge or are not identified.
    undetermined: Array
    on_bound: bool
    failure: str | None


def judge(sample: Sample, end: Solution, anchor: Array, cut_short: bool) -> Verdict:
    """Judge one solution. ``cut_short`` says that the caller limited the iterations."""
    basis = sample.basis
    bounds = basis.bounds()
    on_bound = bounds is not None and end.x[-1] in (bounds[0][-1], bounds[1][-1])
    free = slice(basis.size - on_bound)
    units = basis.units(anchor)[free]
    metric = units * units[:, None]
    information = -end.hessian[free, free] * metric
    inverse = np.zeros_like(end.hessian)
    undetermined = np.zeros(basis.size, dtype=bool)
    if end.status == MAXIMUM:
        inverse[free, free] = np.linalg.inv(information) * metric
        return Verdict(inverse, undetermined, bool(on_bound), None)

    curvature, axes = np.linalg.eigh(information)
    stopped = cut_short and end.status != FLAT
    flat = curvature < (0 if stopped else max(1e-3, 1e-6 * sample.tally.rows))
    flat[0] |= not stopped
    inverse[free, free] = (axes[:, ~flat] / curvature[~flat]) @ axes[:, ~flat].T * metric
    loadings = basis.matrix[free, free] * units
    share = np.linalg.norm(loadings @ axes[:, flat], axis=1) / np.linalg.norm(loadings, axis=1)
    undetermined[free] = share > 1e-3
    if stopped:
        undetermined |= flat.any()
        failure = (
            f"The search stopped at maxiter, after {end.iterations} iterations, short of a "
            "verified maximum. Raise maxiter, or leave it out."
        )
        return Verdict(inverse, undetermined, bool(on_bound), failure)

    drift = np.zeros(basis.size)
    drift[free] = units * (axes[:, flat] @ (axes[:, flat].T @ ((end.x - anchor)[free] / units)))
    # A shape can run away far more slowly than the scale that it drags along.
    undetermined[basis.shape_part] |= not basis.shape and abs(basis.log_shape(end.x - anchor)) > 4
    if undetermined[basis.shape_part].any():
        cause, everything = _shape_cause(sample, end.x - anchor, undetermined)
        undetermined |= everything
    elif undetermined[: basis.k_scale].any():
        cause = _coefficient_cause(sample, drift, undetermined)
    else:
        name = basis.family.shape_names[-1]
        cause = f"the data do not identify {name}. Fix it with {name}=, or use another family."
    opening = "The likelihood has no finite maximum"
    if end.status != FLAT:
        opening = f"No maximum was found in {end.iterations} iterations"
    return Verdict(inverse, undetermined, bool(on_bound), f"{opening}: {cause}")


def _listed(sample: Sample, chosen: Array) -> str:
    names = [repr(name) for name, flag in zip(sample.param_names, chosen, strict=True) if flag]
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def _shape_cause(sample: Sample, travel: Array, undetermined: Array) -> tuple[str, bool]:
    """Return the cause, and whether it makes every error meaningless."""
    basis, tally = sample.basis, sample.tally
    family = basis.family
    shape = family.shape_names[0]
    wide, narrow = ("infinity", "0")[:: family.widens]
    remedy = f"another family, such as {family.alternatives}"
    coefficients = basis.matrix @ travel
    if basis.shape and len(sample.z_names) > 1:
        log_shapes = coefficients[basis.shape_part]
        if np.linalg.norm(basis.shape.inverse @ log_shapes) > 1.05 * abs(basis.log_shape(travel)):
            return (
                f"{_listed(sample, undetermined)} diverge, as {shape} runs to 0 or infinity in "
                f"some rows. Merge levels of the shape's covariates, use one {shape}, or use "
                f"{remedy}."
            ), False
    widening = family.widens * basis.log_shape(travel)
    growth = travel[: basis.k_scale] @ basis.scale.one
    if widening < 1 and not (tally.late and growth < -3):
        return (
            f"{shape} runs to {narrow} or is not identified. The responses take one value or two "
            "adjacent ones, or the covariates and censoring leave no scatter to measure. Use more "
            "data, a finer unit or fewer terms; for two values, use a binary model such as Logit."
        ), True
    if growth > 0 and tally.running:
        return (
            f"{shape} runs to {wide} and the scale to infinity together, as happens under heavy "
            f"right censoring. Use {remedy}."
        ), False
    why = "the data are mostly zeros or small values, with a long tail"
    if tally.late:
        why = "delayed entry hides the body of the distribution, or the data are mostly zeros"
    elif growth > 0:
        why = "the responses are known only within wide intervals"
    motion = f"{shape} runs to {wide} and the scale" if widening >= 1 else "the scale runs"
    return (
        f"{motion} to {'infinity' if growth > 0 else 0}, as happens when {why}. Use {remedy}, or "
        "a zero-inflated count model."
    ), False


def _coefficient_cause(sample: Sample, drift: Array, undetermined: Array) -> str:
    basis = sample.basis
    state, where = "all zero or all censored", "the rows that they govern"
    if sample.stored is not None:
        rows = sample.rows
        motion = np.abs(rows.exog @ (basis.matrix @ drift)[: basis.k_scale])
        moving = motion > 1e-3 * motion.max()
        counted = moving & (rows.counts > 0)
        if not moving.all() and counted.any():
            where = _levels_within(sample, moving) or where
        if counted.any() and np.all(rows.lower[counted] == 0):
            state = "all zero" if np.all(rows.top[counted] == 0) else "all bounded only above"
        elif counted.any() and np.all(rows.top[counted] == np.inf):
            state = "all censored"
        elif rows.entry is not None and np.any(rows.entry[counted]):
            state = "all at their entry, or seen only far into the tail"
    return (
        f"the coefficients of {_listed(sample, undetermined)} run to infinity, because {where} "
        f"are {state}. Merge that level with another, drop the term, or use another family."
    )


def _levels_within(sample: Sample, moving: Array) -> str:
    """Name the factor levels all of whose rows are among the ``moving`` ones."""
    if sample.frame is None or sample.design is None:
        return ""
    found = []
    for name in sample.design.terms.columns:
        codes, levels = pd.factorize(sample.frame[name].to_numpy(), use_na_sentinel=False)
        if len(levels) <= len(moving) / 2:
            whole = np.bincount(codes, ~moving) == 0
            found += [f"{name} = {level!r}" for level in levels[whole].tolist()]
    return "the rows with " + " or ".join(found[:5]) if found else ""
