"""The two ways to plan a study without data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..data.formula.scope import capture
from ..data.keywords import Column, Keywords, Table, refuse_unexpected
from ..planning import demonstration, guesses
from ..planning.demonstration import DemonstrationPlan, Requirement
from ..planning.plan import StudyPlan
from .family_models import DiscreteWeibull
from .lifetime_model import LifetimeModel
from .zero_failures import family_of, read_shapes, require_model


def plan_study(
    formula: str,
    design: Table,
    params: ArrayLike | Mapping[str, float],
    model: type[LifetimeModel],
    units: Column | None = None,
    stop: Column | None = None,
    **keywords: Any,
) -> StudyPlan:
    """Plan an accelerated life test or a trial from guessed parameters: its sample size and power.

    Parameters
    ----------
    formula : str
        The model's terms, without a response, as in ``"~ np.log(volts)"``.
    design : DataFrame or dict
        A row for each condition.
    params : array_like, dict or Series
        The guesses, in the order or with the labels that a fit's ``params`` would have.
    model : class
        The family, such as ``DiscreteWeibull`` or ``NegativeBinomial``.
    units : int, str or array_like, optional
        The units at each condition, or the name of that column. The default is the design's
        column ``units``, or else 1.
    stop : float, str or array_like, optional
        The time at which each condition's test ends. A unit that outlasts it is a run-out. The
        default is the design's column ``stop``, or else no end.
    **keywords
        The model's, such as ``exposure``, ``resolution``, ``shape_formula`` or ``fatigue_limit``.

    Returns
    -------
    StudyPlan

    References
    ----------
    Ma, H. and Meeker, W. Q. (2009). "Strategy for planning accelerated life tests with small sample
    sizes". Statistics Preprints 61, Iowa State University.

    Examples
    --------
    >>> plan = bsm.plan_study(
    ...     "~ arm", {"arm": [0, 1]}, [np.log(1.5), np.log(0.7), 0.8], bsm.NegativeBinomial
    ... )
    >>> plan.sized(power=0.9, term="arm").design.units.tolist()
    [266, 266]
    """
    require_model(model)
    scope = capture(keywords.pop("eval_env", None))
    refuse_unexpected(keywords, model.from_formula, "plan_study")
    given = model._with_components(Keywords.of_formula(formula, keywords))
    table = guesses.read_design(design, units, stop)
    truth, table = guesses.from_guesses(model._family, given, table, params, scope)
    return StudyPlan(truth, guesses.suited(truth, table, units))


def demonstration_plan(
    life: float,
    *,
    shape: float | tuple[float, float],
    q: float = 0.1,
    alpha: float = 0.05,
    units: int | None = None,
    duration: float | None = None,
    failures: int = 0,
    good_life: float | None = None,
    power: float = 0.9,
    model: type[LifetimeModel] = DiscreteWeibull,
) -> DemonstrationPlan:
    """Plan a reliability demonstration test, which shows a required life if the shape is known.

    Parameters
    ----------
    life : float
        The life to show, which a fraction ``q`` of the units may fall short of.
    shape : float or pair
        The family's shape, from earlier tests. Log-t and log-PE take both of theirs.
    q : float
        That fraction.
    alpha : float
        One minus the confidence: the chance that a product with just that life passes.
    units : int, optional
        The units to test. Give this or ``duration``, and the plan finds the other.
    duration : float, optional
        The time that each unit runs.
    failures : int
        The most failures with which the test is passed.
    good_life : float, optional
        With ``duration``, the plan also chooses ``failures``, so that a product with this life
        passes with the chance ``power``.
    power : float
        That chance.
    model : class
        The family.

    Returns
    -------
    DemonstrationPlan

    References
    ----------
    "Understanding the effect of the beta parameter on demonstration testing". Reliability HotWire
    165.

    Examples
    --------
    >>> test = bsm.demonstration_plan(2000, shape=2, duration=3000, good_life=4000)
    >>> test.units, test.failures
    (41, 4)
    """
    family = family_of(model, "demonstration_plan")
    required = Requirement(family, read_shapes(shape, family), life, q, alpha)
    return demonstration.plan(required, units, duration, failures, good_life, power)
