"""A bound on life from a test that every unit passed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._utils.alerts import RefusedPairError, check_fraction
from .._utils.arrays import Floats, Integers, Shapes, quiet
from ..data import columns, inputs
from ..data.alignment import RowMap
from ..distribution.law import Law
from ..distribution.recording import EXACT_TIMES
from ..families.base import Family
from ..optimize.roots import rising_roots
from .family_models import DiscreteWeibull
from .lifetime_model import LifetimeModel

# The log scale is sought within this distance of the longest time's log, and to this error in the
# log of the cumulative hazard.
_REACH, _TOLERANCE = 1e4, 1e-13


def zero_failure_bound(
    times: ArrayLike,
    *,
    shape: float | tuple[float, float],
    q: float = 0.1,
    alpha: float = 0.05,
    freq_weights: ArrayLike | None = None,
    model: type[LifetimeModel] = DiscreteWeibull,
) -> float:
    """Return a lower bound on a quantile of life, from units none of which failed.

    It is the quantile at the scale under which all the units would survive with probability
    ``alpha``. Such a test says nothing of the shape, so that must be known.

    Parameters
    ----------
    times : number or array_like
        How long each unit ran, in any unit of time.
    shape : float or pair
        The family's shape, as ``params`` gives it. Log-t takes (sigma, df), and log-PE
        (sigma, power).
    q : float
        The fraction of units that fail before the life which is bounded.
    alpha : float
        One minus the confidence.
    freq_weights : number or array_like, optional
        The number of units that ran each time.
    model : class
        The family, as one of the package's models.

    Returns
    -------
    float
        The bound on T's quantile, which is proportional to the times.

    References
    ----------
    "Understanding the effect of the beta parameter on demonstration testing". Reliability HotWire
    165.

    Examples
    --------
    >>> round(bsm.zero_failure_bound([500, 1000], freq_weights=[10, 5], shape=2), 1)
    513.6
    """
    check_fraction("q", q)
    check_fraction("alpha", alpha)
    family, (ran, counts) = family_of(model, "zero_failure_bound"), _read_units(times, freq_weights)
    shapes, longest = read_shapes(shape, family), ran.max()

    def miss(log_scale: Floats, _: Integers) -> Floats:
        """Return by how much the log of all units' cumulative hazard falls short of -log(alpha)."""
        law = Law.from_logs(family, log_scale, shapes, recording=EXACT_TIMES)
        hazard = -counts @ law.log_at_least(ran / longest)
        return np.array([np.log(-np.log(alpha) / hazard)])

    with quiet():
        slope = 1 / np.minimum(family.spread(shapes[0]), np.ones(1))
        log_scale = rising_roots(miss, np.zeros(1), slope, _REACH, _TOLERANCE)
        bound = Law.from_logs(family, log_scale, shapes).log_time(np.log([q]), False)
        return float(longest * np.exp(bound[0]))


def require_model(model: object) -> None:
    """Refuse anything but the class of one family."""
    if not (
        isinstance(model, type) and issubclass(model, LifetimeModel) and hasattr(model, "_family")
    ):
        raise TypeError(f"model is a class such as bsm.DiscreteBS, not {model!r}.")


def family_of(model: type[LifetimeModel], called: str) -> Family:
    """Return the family of a model of lives."""
    require_model(model)
    if model._family.is_count:
        raise RefusedPairError(
            f"{called} is not available with {model.__name__}. Use a family of lives."
        )
    return model._family


def _read_units(times: ArrayLike, freq_weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """Return the times and the counts of the units that ran at all."""
    if np.ndim(times) > 1:
        raise ValueError("times takes one column, with the time that each unit ran.")
    index = getattr(times, "index", None) if hasattr(times, "iloc") else None
    ran = columns.numbers(times if np.ndim(times) else [times], "times", index)
    weights = RowMap(len(ran), index).column(
        1 if freq_weights is None else freq_weights, "freq_weights", None
    )
    counts = inputs.read_keyword("freq_weights", weights, "freq_weights", index, EXACT_TIMES)
    for name, values in (("times", ran), ("freq_weights", counts)):
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            columns.refuse(name, values, bad, index, "it must be a number from 0 on. Drop the row.")
    if not (some := (ran > 0) & (counts > 0)).any():
        raise ValueError("No unit has run for any time, so there is no bound. Check times.")
    return ran[some], counts[some]


def read_shapes(shape: float | tuple[float, float], family: Family) -> Shapes:
    """Return the shapes that a caller takes as known."""
    values, names = columns.numbers(np.ravel(shape), "shape", None), family.shape_names
    if len(values) != len(names) or not np.all((values > 0) & (values < np.inf)):
        wanted = (
            f"a pair ({', '.join(names)})" if len(names) > 1 else f"one number, its {names[0]},"
        )
        raise ValueError(f"For this family, shape is {wanted} above 0, not {shape!r}.")
    low, high = family.fixed_range
    if len(names) > 1 and not low <= values[1] <= high:
        raise ValueError(f"{names[1]} must be from {low:g} to {high:g}, not {values[1]:g}.")
    return tuple(map(np.asarray, values))
