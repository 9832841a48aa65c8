"""Run a fit, and hold what it found."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from .._utils.alerts import check_choice, check_count
from .._utils.arrays import Array, quiet
from .._utils.compat import run_optimizer
from ..data.inputs import refuse_unknown
from ..data.sample import Sample
from ..distribution.law import Law
from ..likelihood.observations import Observations
from ..optimize.objective import INVALID
from . import covariance
from .search import estimate
from .verdict import judge

#: statsmodels' optimizers, and the options that each takes. Newton's method is our own.
METHODS = {
    "newton": ("tol",),
    "nm": ("xtol", "ftol", "maxfun"),
    "bfgs": ("gtol", "norm", "epsilon"),
    "lbfgs": ("m", "pgtol", "factr", "maxfun", "epsilon"),
    "powell": ("xtol", "ftol", "maxfun", "start_direc"),
    "cg": ("gtol", "norm", "epsilon"),
    "ncg": ("avextol", "epsilon"),
    "basinhopping": ("niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"),
    "minimize": ("min_method", "tol"),
}


@dataclass
class Fit:
    """The estimates for a sample. Saved files hold these fields by name."""

    sample: Sample
    params: Array
    llf: float
    #: The covariance if the model is right, and the one asked for; NaN where there is none.
    model_cov: Array
    cov: Array
    cov_type: str
    cov_kwds: dict[str, Any]
    use_t: bool
    failure: str | None
    on_bound: bool
    iterations: int
    optimizer: str
    finished: str
    #: The default start, from which refits look for rival maxima.
    anchor: Array
    llnull: float | None = None
    #: What was warned of besides a failure, for the summary.
    remarks: list[str] = field(default_factory=list)
    #: The options of the covariance, which score tests use too.
    cov_options: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether this is a verified finite maximum."""
        return self.failure is None

    @property
    def x(self) -> Array:
        """The estimates in the solver's coordinates."""
        return self.sample.basis.coordinates(self.params)

    @property
    def rough(self) -> bool:
        """Whether the errors come from a smoothed Hessian."""
        basis = self.sample.basis
        return bool(basis.family.is_rough(basis.second(self.x)))

    def law(self, rows: Observations | None = None, params: Array = None) -> Law:
        """Return the distribution of each row, given its entry."""
        rows = self.sample.rows if rows is None else rows
        return law_of(self.sample, self.params if params is None else params, rows)

    def delta_cov(self) -> Array:
        """Return the covariance of the params with shapes logged, and one on a bound as fixed."""
        stretch = self.sample.basis.stretch(self.params)
        cov = self.cov / np.outer(stretch, stretch)
        if self.on_bound:
            cov[-1], cov[:, -1] = 0, 0
        return cov

    def require_maximum(self, what: str) -> None:
        """Refuse work that makes sense only at a maximum."""
        if not self.converged:
            raise ValueError(f"{what} needs a converged fit. {self.failure}")


def law_of(sample: Sample, params: Array, rows: Observations) -> Law:
    """Return the distribution of each row under ``params``, or under each of a batch."""
    basis = sample.basis
    log_scale, shapes = basis.predictors(params, rows.exog, rows.exog_shape)
    if rows.offset is not None:
        log_scale = log_scale + rows.offset
    return Law.from_logs(basis.family, log_scale, shapes, 0.0 if rows.entry is None else rows.entry)


def check_params(sample: Sample, params: Any, what: str = "params") -> Array:
    """Return a parameter vector as floats, matching a labelled one by name."""
    names = sample.param_names
    if hasattr(params, "reindex") and set(params.index) == set(names):
        params = params.reindex(names)
    if np.iscomplexobj(params):
        raise TypeError(f"{what} must be real: complex-step derivatives are not supported.")
    params = np.asarray(params, dtype=float)
    if params.shape != (len(names),):
        raise ValueError(f"{what} needs {len(names)} values, for {names}, not {params.size}.")
    return params


def run(
    sample: Sample,
    start_params: Any = None,
    method: str = "newton",
    maxiter: int | None = None,
    callback: Callable[[Array], None] | None = None,
    cov_type: str = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Fit:
    """Find the maximum and its errors. Nothing is printed and nothing warned."""
    basis, likelihood = sample.basis, sample.likelihood
    check_choice("method", method, tuple(METHODS))
    options, cov_kwds = dict(options or {}), dict(cov_kwds or {})
    refuse_unknown(
        options, (*METHODS[method], "maxiter", "cov_type", "cov_kwds", "start_params"), "fit()"
    )
    cov_type = covariance.canonical(cov_type, cov_kwds)
    if maxiter is not None:
        maxiter = check_count("maxiter", maxiter, 0)
    start = None
    if start_params is not None:
        start = basis.coordinates(check_params(sample, start_params, "start_params"))
        if not np.isfinite(start).all():
            raise ValueError("start_params must be finite, with the shapes above 0.")
    watch = callback and (lambda x: callback(basis.params(np.atleast_2d(x)[0])))
    limit, used = maxiter, 0
    if method != "newton":
        start, report = _other_optimizer(sample, method, start, maxiter, watch, options)
        # Newton's method then verifies the maximum, unless the caller's limit ran out.
        limit = 0 if maxiter is not None and not report["converged"] else None
        used = report.get("iterations", np.nan)  # some optimizers do not count theirs
        used = int(used) if np.isfinite(used) else (maxiter or 0) if limit == 0 else 0
    found, anchor = estimate(likelihood, start, limit, watch)
    end = found[0]
    if end.status == INVALID:
        raise ValueError(
            "The log-likelihood is not finite at any starting point. Check that the offset is on "
            "the log scale, and any start_params."
        )
    end.iterations += used
    verdict = judge(sample, end, anchor, limit is not None)
    params = basis.params(end.x)
    jacobian = basis.stretch(params)[:, None] * basis.matrix
    lost = verdict.undetermined.copy()
    lost[-1] |= verdict.on_bound

    def natural(cov: Array) -> Array:
        with quiet():
            cov = jacobian @ cov @ jacobian.T
        cov = (cov + cov.T) / 2
        return np.where(lost | lost[:, None], np.nan, cov) if lost.any() else cov

    cov = model_cov = natural(verdict.inverse)
    middle, report = covariance.score_variance(sample, end.x, cov_type, cov_kwds)
    if middle is not None:
        cov = natural(verdict.inverse @ middle @ verdict.inverse)
    remarks = []
    # Only these two subtract, so only they can go below 0.
    if cov_type in ("cluster", "HAC") and covariance.is_indefinite(cov):
        cov, remarks = covariance.without_negative_eigenvalues(cov), [covariance.INDEFINITE]
    return Fit(
        sample=sample,
        params=params,
        llf=float(end.value),
        model_cov=model_cov,
        cov=cov * cov_kwds.get("scaling_factor", 1.0),
        cov_type=cov_type,
        cov_kwds=report,
        use_t=bool(use_t),
        failure=verdict.failure,
        on_bound=verdict.on_bound,
        iterations=int(end.iterations),
        optimizer=method,
        finished=time.strftime("%a, %d %b %Y|%H:%M:%S"),
        anchor=basis.params(anchor),
        remarks=remarks,
        cov_options=covariance.remembered(cov_type, cov_kwds, sample.tally.units),
    )


@contextmanager
def _refused_by_name(method: str, options: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, np.linalg.LinAlgError) as error:
        given = "".join(f", {name}={value!r}" for name, value in options.items())
        raise ValueError(
            f"method={method!r}{given} cannot be used here: {error}. Leave method out: the "
            "default reaches the same maximum."
        ) from error


def _other_optimizer(
    sample: Sample, method: str, start: Array, maxiter: int | None, watch: Any, options: dict
) -> tuple[Array, dict[str, Any]]:
    """Run one of statsmodels' optimizers in the solver's well-scaled coordinates."""
    likelihood, bounds = sample.likelihood, sample.basis.bounds() or (-np.inf, np.inf)

    @lru_cache(maxsize=1)
    def terms(point: tuple[float, ...]) -> list[Array]:
        x = np.clip(point, *bounds)
        value, gradient, hessian = (-part / sample.tally.units for part in likelihood.at(x))
        if not np.isfinite(value + hessian.sum()):
            return [1e100, np.zeros_like(x), np.eye(len(x))]
        outside = np.array(point) - x  # a bound becomes a wall
        return [value + outside @ outside, np.where(outside, 2 * outside, gradient), hessian]

    functions: list[Any] = [lambda x, i=i: terms(tuple(x))[i] for i in range(3)]
    if method == "basinhopping":  # it would otherwise draw from NumPy's global generator
        options = {"niter": 10, **copy.deepcopy(options), "seed": options.get("seed") or 0}
    if method == "lbfgs":  # it is a step for numerical gradients, and ours are exact
        options = {name: value for name, value in options.items() if name != "epsilon"}
    with quiet(), _refused_by_name(method, options):
        best, report = run_optimizer(
            method,
            likelihood.start() if start is None else start,
            functions,
            options,
            maxiter=500 * sample.basis.size if maxiter is None else maxiter,
            disp=False,
            callback=watch and (lambda x, *_: watch(x)),
        )
    return np.clip(best, *bounds), report
