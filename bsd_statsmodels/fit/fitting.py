"""From a sample to a fit: search, judge, and find the covariance."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils import linalg
from .._utils.alerts import check_choice, check_count
from .._utils.arrays import Flags, Floats, quiet
from ..data.keywords import refuse_unknown
from ..data.sample import Sample
from ..histories import rests
from ..likelihood.layout import Layout
from ..optimize.objective import FLAT, INVALID, MAXIMUM, Solution
from . import covariance, no_maximum, other_optimizers, running_off
from .clusters import Clusters
from .record import Edge, Fit
from .reports import Reports, Runaway
from .search import estimate
from .start import first_guess

_Values = TypeVar("_Values")

# What a search's ending means: which errors can be trusted, and why it failed if it did.

# Below this curvature, a standard error is over 30 of the solver's steps, so the direction counts
# as flat.
_FLAT = 1e-3
# The like limit for each row, since the error of a curvature grows with the rows.
_FLAT_PER_ROW = 1e-6
# A parameter is undetermined if this fraction of it lies in the flat directions.
_UNDETERMINED = 1e-3
# A shape can run away far more slowly than the scale that it drags along. One whose log has moved
# this far from the first guess is doing so.
_RUNAWAY_LOG_SHAPE = 4

# A step along a ridge may lose this much of the log-likelihood.
_STILL_ON_RIDGE = 1e-2
_STILL_A_FIT = (
    "As it is, the log-likelihood is at its supremum, and whatever has a standard error is valid. "
    "What runs off has none, and is given as its limit, such as 0 or inf. The profile bounds it."
)


@dataclass
class Verdict:
    """The inverse information in the solver's coordinates, and what it leaves out."""

    inverse: Floats
    #: Parameters that diverge or are not identified.
    undetermined: Flags
    on_bound: Flags
    failure: str | None
    #: The directions of an :class:`~.record.Edge`, if that is where the search ended.
    edge: Floats | None = None
    #: Otherwise, the way that the search was going, and then the other flat directions.
    ridge: tuple[Floats, Floats] | None = None


def judge(sample: Sample, end: Solution, initial: Floats, limited: bool) -> Verdict:
    """Judge one solution. ``limited`` says that the caller limited the iterations."""
    layout = sample.layout
    on_bound = layout.on_bounds(end.x)
    free = layout.free_axes(on_bound)
    if not free.size:
        return Verdict(free @ free.T, np.zeros(layout.size, dtype=bool), on_bound, None)
    if end.status == MAXIMUM:
        if layout.subspace is None and free.shape[1] == layout.size:  # the axes are the identity
            inverse = linalg.solve(-end.hessian, free)
        else:
            inverse = free.dot(linalg.solve(free.T.dot(-end.hessian).dot(free), free.T))
        return Verdict(inverse, np.zeros(layout.size, dtype=bool), on_bound, None)

    steps = layout.steps(initial)
    free = free / np.linalg.norm(free / steps[:, None], axis=0)
    # A density that has collapsed onto exact times has no finite curvature.
    information = -free.T @ np.where(np.isfinite(end.hessian), end.hessian, 0.0) @ free
    curvature, axes = np.linalg.eigh(information)
    axes, stopped = free @ axes, limited and end.status != FLAT
    flat = curvature < (0 if stopped else max(_FLAT, _FLAT_PER_ROW * sample.tally.rows))
    levelled = end.status == FLAT and flat[0] and curvature[0] > -_FLAT
    flat[0] |= not stopped
    inverse = (axes[:, ~flat] / curvature[~flat]) @ axes[:, ~flat].T
    loadings = layout.to_linear @ axes
    reach, flat_reach = (np.linalg.norm(part, axis=1) for part in (loadings, loadings[:, flat]))
    undetermined = (flat_reach > _UNDETERMINED * reach) & ~layout.fixed
    if stopped:
        failure = (
            f"The search stopped at maxiter, after {end.iterations} iterations, short of a "
            "verified maximum. Raise maxiter, or leave it out."
        )
        return Verdict(inverse, undetermined | flat.any(), on_bound, failure)

    travel = end.x - initial
    if not layout.shape.columns and abs(layout.shape.mean(travel)) > _RUNAWAY_LOG_SHAPE:
        undetermined[layout.shape.part] = True
    drift = axes[:, flat] @ (axes[:, flat].T @ (travel / steps**2))
    cause = no_maximum.explain(sample, Runaway(undetermined, travel, drift, end.x))
    opening = "The likelihood has no finite maximum"
    if end.status != FLAT:
        opening = f"No maximum was found in {end.iterations} iterations"
    failure = f"{opening}: {cause.text}"
    if not (levelled and cause.is_edge) or undetermined[layout.single].any():
        ridge = drift / (np.abs(drift).max() or 1), np.linalg.qr(axes[:, flat])[0]
        return Verdict(inverse, undetermined | cause.spoils_all, on_bound, failure, ridge=ridge)
    edge = _unit_steps(sample, axes[:, flat] * ~layout.single[:, None])
    return Verdict(inverse, undetermined, on_bound, f"{failure} {_STILL_A_FIT}", edge)


def _unit_steps(sample: Sample, axes: Floats) -> Floats:
    """Return orthogonal directions with this span, which move no linear predictor by over 1."""
    layout, axes = sample.layout, np.linalg.qr(axes)[0]
    if (rows := sample.stored) is None:  # they then do so in the root mean square
        return np.asarray(axes)
    steps = (layout.to_linear @ axes).T
    moves = [rows.conditions.design(p.role).times(steps[:, p.part]) for p in layout.regressions]
    return np.asarray(axes / np.abs(moves).max(axis=(0, 2)))


def _outward(sample: Sample, directions: Floats, travel: Floats) -> Floats:
    """Return a step along an edge that raises the scale of running units, and lowers any other.

    The search's ``travel`` is only a stand-in, since the first guess of zeros can lie past its end.
    """
    rows, scale = sample.stored, sample.layout.scale
    if rows is not None and rows.history is None:
        white = rows.design("scale").whitened(scale.whitening.to_coefficients)
        signs, travel = np.where(rows.running, 1.0, -1.0), travel.copy()
        travel[scale.part] = 0
        travel /= max(np.abs(travel).max(), 1)
        travel[scale.part] = white.transpose_times(signs * rows.counts) / rows.counts.sum()
    return np.asarray(directions @ np.linalg.lstsq(directions, travel, rcond=None)[0])


@dataclass(frozen=True)
class Options:
    """The arguments of a model's ``fit``."""

    start_params: ArrayLike | None = None
    method: str = "newton"
    maxiter: int | None = None
    #: Called with ``params`` after each iteration.
    callback: Callable[[Floats], None] | None = None
    cov_type: str = "nonrobust"
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
    use_t: bool = True
    #: The options of the optimizer that ``method`` names.
    tuning: Mapping[str, object] = field(default_factory=dict)


def in_order(layout: Layout, values: _Values, what: str, strict: bool) -> _Values | pd.Series:
    """Return values for the parameters in their order, matching labelled ones by name.

    Unless ``strict``, another model's labels are read by position where none of ours is misplaced.
    """
    given = pd.Series(values) if isinstance(values, Mapping) else values
    if not isinstance(given, pd.Series) or given.index.dtype.kind != "O":
        return values
    names, labels = given.index.tolist(), layout.labels
    if set(names) == set(labels) and len(names) == len(labels):
        return given.reindex(labels)
    pairs = zip(names, labels, strict=False)
    if strict or any(name in labels and name != own for name, own in pairs):
        raise ValueError(
            f"{what} is labelled {names}, but the parameters are {labels}. Give a value for each "
            "of those."
        )
    return given


def check_params(
    layout: Layout,
    params: ArrayLike | Mapping[str, float],
    what: str = "params",
    strict: bool = False,
) -> Floats:
    """Return a parameter vector as floats, in the model's order."""
    labels, params = layout.labels, np.asarray(in_order(layout, params, what, strict))
    if np.iscomplexobj(params):
        raise TypeError(f"{what} must be real: complex-step derivatives are not supported.")
    values = np.asarray(params, dtype=float)
    if values.shape != (len(labels),):
        raise ValueError(f"{what} needs {len(labels)} values, for {labels}, not {values.size}.")
    return values


def run(sample: Sample, options: Options) -> Fit:
    """Find the maximum and its errors. Nothing is printed and nothing warned."""
    layout = sample.layout
    cov_type = covariance.canonical(options.cov_type, options.cov_kwds, sample)
    clusters = Clusters.read(sample, options.cov_kwds) if cov_type == "cluster" else None
    end, initial, limited = _find_maximum(sample, options)
    verdict = judge(sample, end, initial, limited)
    params, guess = layout.params(np.array([end.x, initial]))
    if sample.stored is not None:
        rests.require_harmless(sample.stored.conditions.designs, params[layout.scale.part])
    jacobian = layout.slopes_in_x(params)
    if layout.constraints is not None:
        jacobian[layout.fixed] = 0

    def of_params(cov: Floats) -> Floats:
        with quiet():
            cov = jacobian.dot(cov).dot(jacobian.T)
        return np.asarray((cov + cov.T) / 2)

    cov = model_cov = of_params(verdict.inverse)
    cov_kwds = {**options.cov_kwds, "groups": clusters}
    middle, report = covariance.score_variance(sample, end.x, cov_type, cov_kwds)
    if middle is not None:
        cov = of_params(verdict.inverse @ middle @ verdict.inverse)
    cov = cov * options.cov_kwds.get("scaling_factor", 1.0)
    lost = (verdict.undetermined | verdict.on_bound) & ~layout.fixed
    edge = None
    if verdict.edge is not None:
        edge = Edge(verdict.edge, _outward(sample, verdict.edge, end.x - initial), model_cov, cov)
    subtracts = cov_type == "HAC" or (clusters is not None and len(clusters.ways) > 1)
    cov, remarks = covariance.mended(_without(lost, cov), subtracts)
    for component in layout.having(Reports):
        scale_error = np.sqrt(abs(layout.scale.mean(layout.scale.mean(verdict.inverse))))
        remarks += component.warnings(sample, params, float(scale_error))
    # Where the search gave up, its last value may hold a penalty, or be that of another point.
    llf = end.value if verdict.failure is None else sample.likelihood.at(end.x).value
    return Fit(
        sample=sample,
        params=params,
        llf=float(llf),
        model_cov=_without(lost, model_cov),
        cov=cov,
        edge=edge,
        runaway=verdict.ridge and _along_ridge(sample, end.x, *verdict.ridge),
        cov_type=cov_type,
        cov_report=report,
        cov_options=covariance.remembered(cov_type, options.cov_kwds, sample.tally.units),
        clusters=clusters,
        use_t=options.use_t,
        failure=verdict.failure,
        on_bound=verdict.on_bound,
        iterations=int(end.iterations),
        optimizer=options.method.lower(),
        finished=time.strftime("%a, %d %b %Y|%H:%M:%S"),
        initial=guess,
        remarks=remarks,
        cautions=[note for each in layout.having(Reports) for note in each.notes(sample, end.x)],
    )


def _along_ridge(sample: Sample, x: Floats, outward: Floats, flat: Floats) -> Floats:
    """Return the steps that stay on a ridge or, if none does, one back and none at all."""
    steps = np.vstack([running_off.steps(outward, flat), running_off.steps(outward, flat[:, :1])])
    with quiet():
        here, *there = (sample.likelihood.at(x + step).value for step in (0 * x, *steps))
    stays = np.array(there) > here - _STILL_ON_RIDGE
    return np.unique(steps[stays], axis=0) if stays.any() else np.array([-steps[-1], 0 * x])


def _without(lost: Flags, cov: Floats) -> Floats:
    """Return a covariance with NaN for the parameters that have no standard error."""
    return np.where(lost | lost[:, None], np.nan, cov) if lost.any() else cov


def _find_maximum(sample: Sample, options: Options) -> tuple[Solution, Floats, bool]:
    """Return where the search ended, its first guess, and whether the caller limited it."""
    layout, likelihood, method = sample.layout, sample.likelihood, str(options.method).lower()
    check_choice("method", method, tuple(other_optimizers.METHODS))
    known = (*other_optimizers.METHODS[method], "maxiter", "cov_type", "cov_kwds", "start_params")
    refuse_unknown(options.tuning, known, "fit()")
    maxiter = None if options.maxiter is None else check_count("maxiter", options.maxiter, 0)
    start = None
    if options.start_params is not None:
        start = layout.coordinates(check_params(layout, options.start_params, "start_params"))
        if not np.isfinite(start).all():
            raise ValueError("start_params must be finite, with the shapes above 0.")
    callback = options.callback
    watch = None if callback is None else lambda x: callback(layout.params(np.atleast_2d(x)[0]))

    used = 0
    if method != "newton":
        start = first_guess(likelihood) if start is None else start
        theirs = other_optimizers.optimize(
            likelihood, start, method, maxiter, watch, options.tuning
        )
        ran_out = maxiter is not None and not theirs.converged
        used = (maxiter or 0) * ran_out if theirs.iterations is None else theirs.iterations
        # Newton's method then verifies the maximum, unless the caller's limit ran out.
        start, maxiter = theirs.x, 0 if ran_out else None
    found, initial = estimate(likelihood, start, maxiter, watch)
    if found.status[0] == INVALID:
        raise ValueError(
            "The log-likelihood is not finite at any starting point. Check that the offset is on "
            "the log scale, and any start_params."
        )
    found.iterations += used
    return found[0], initial, maxiter is not None
