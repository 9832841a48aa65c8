"""statsmodels' optimizers, run in the solver's well-scaled coordinates."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Floats, quiet
from .._utils.compat import run_optimizer
from ..likelihood.sums import Likelihood
from ..optimize.objective import Derivatives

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
# The cost where the likelihood is not finite: high, but one that a line search can work with.
_WALL = 1e100
_ITERATIONS_PER_PARAMETER, _BASIN_HOPS = 500, 10


class Ending(NamedTuple):
    """Where an optimizer stopped, whether it was content, and its iterations if it counts them."""

    x: Floats
    converged: bool
    iterations: int | None


def optimize(
    likelihood: Likelihood,
    start: Floats,
    method: str,
    maxiter: int | None,
    callback: Callable[[Floats], None] | None,
    options: Mapping[str, object],
) -> Ending:
    """Minimize minus the mean log-likelihood."""
    layout = likelihood.layout
    (low, high), along = layout.bounds or (-np.inf, np.inf), layout.free_axes()
    within = along @ along.T

    @lru_cache(maxsize=1)
    def cost(point: tuple[float, ...]) -> Derivatives:
        x = layout.feasible(np.clip(point, low, high))
        value, gradient, hessian = (-part / likelihood.tally.units for part in likelihood.at(x))
        if not np.isfinite(value + hessian.sum()):
            return Derivatives(np.array(_WALL), np.zeros_like(x), np.eye(len(x)))
        outside = np.array(point) - x  # a bound or a constraint becomes a slope
        gradient = np.where(np.clip(point, low, high) != point, 0, gradient) @ within + 2 * outside
        hessian = within @ hessian @ within + 2 * (np.eye(len(x)) - within)
        return Derivatives(value + outside @ outside, gradient, hessian)

    options = copy.deepcopy(dict(options))  # statsmodels writes into them
    if method == "basinhopping":  # it would otherwise draw from NumPy's global generator
        options = {"niter": _BASIN_HOPS, **options, "seed": options.get("seed") or 0}
    if method == "lbfgs":  # it is a step for numerical gradients, and ours are exact
        options.pop("epsilon", None)
    with quiet(), _refused_by_name(method, dict(options)):
        best, report = run_optimizer(
            method,
            start,
            value=lambda x: float(cost(tuple(x)).value),
            gradient=lambda x: cost(tuple(x)).gradient,
            hessian=lambda x: cost(tuple(x)).hessian,
            options=options,
            maxiter=_ITERATIONS_PER_PARAMETER * len(start) if maxiter is None else maxiter,
            callback=callback and (lambda x, *_: callback(x)),
        )
    counted = report.get("iterations", np.nan)
    iterations = int(counted) if np.isfinite(counted) else None
    return Ending(np.clip(best, low, high), bool(report["converged"]), iterations)


@contextmanager
def _refused_by_name(method: str, options: Mapping[str, object]) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, np.linalg.LinAlgError) as error:
        given = "".join(f", {name}={value!r}" for name, value in options.items())
        raise ValueError(
            f"method={method!r}{given} cannot be used here: {error}. Leave method out: the "
            "default reaches the same maximum."
        ) from error
