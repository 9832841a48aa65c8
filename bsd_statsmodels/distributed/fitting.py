"""The fit of a Dask frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NoReturn, cast

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.base import compute
from dask.delayed import Delayed, delayed
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import check_choice, warn
from .._utils.docs import documented
from ..api.model import LifetimeModel
from ..api.models import DiscreteBS
from ..api.results import LifetimeResults
from ..api.wrapper import LifetimeResultsWrapper
from ..data import columns, inputs, tables
from ..data.alignment import RowMap
from ..data.assembly import make_layout
from ..data.formula import habits, outside
from ..data.formula.fitted_rows import EvaluatedSide, warn_of_numbers
from ..data.formula.scope import Environment, capture
from ..data.identity import Identity, add_hashes
from ..data.keywords import DESIGN_KEYWORDS, Column, Keywords, Matrix, refuse_unknown
from ..data.sample import Sample
from ..families.base import Family
from ..fit import fitting
from . import partitions
from .likelihood import RemoteLikelihood
from .partitions import Measures, Plan
from .results import DistributedResults


@documented
def fit(
    formula: str,
    data: dd.DataFrame,
    model: type[LifetimeModel] = DiscreteBS,
    *,
    client: Any = None,
    start_params: ArrayLike | None = None,
    maxiter: int | None = None,
    cov_type: str = "nonrobust",
    use_t: bool | None = None,
    subset: Column | None = None,
    drop_cols: Sequence[str] | None = None,
    offset: Column | None = None,
    exposure: Column | None = None,
    freq_weights: Column | None = None,
    event: Column | None = None,
    upper: Column | None = None,
    entry: Column | None = None,
    shape_formula: str | None = None,
    exog_shape: Matrix | None = None,
    zero_formula: str | None = None,
    exog_zero: Matrix | None = None,
    hurdle: bool = False,
    cure_formula: str | None = None,
    exog_cure: Matrix | None = None,
    groups: Column | None = None,
    df: float | None = None,
    power: float | None = None,
    missing: str = "drop",
    hasconst: bool | None = None,
    eval_env: Environment = None,
    **unknown: NoReturn,
) -> LifetimeResults:
    """Fit a model to a Dask frame, one partition at a time.

    Row keywords are column names, scalars or Dask series, ``exog_shape`` is a list of column names
    or a Dask frame, and ``subset`` is a boolean Dask series.

    Parameters
    ----------
    formula : str
        As in ``discrete_bs``. A term that learns from all the rows, such as ``center(x)``, is
        refused by name.
    data : dask.dataframe.DataFrame
        It is read anew on each pass; persist it first if it fits in memory.
    model : class
        One of the six models.
    client : distributed.Client, optional
        The default is Dask's current client, or else its local scheduler.
    start_params, maxiter, use_t : optional
        As in the models' ``fit``.
    cov_type : {"nonrobust", "HC0", "HC1"}
        The covariance of the estimates.
    {formula keywords}
    {df}
    {power}

    Returns
    -------
    LifetimeResults
        With the summary, tests, criteria, predictions and ``save``. Residuals and fitted
        values are lazy Dask series.
    """
    keywords = model._read_keywords(locals())
    if groups is not None:
        raise NotImplementedError(
            "groups= is not available with Dask, since a group's rows must be together. Fit in "
            "memory, or a sample of whole groups."
        )
    if not isinstance(data, dd.DataFrame):
        raise TypeError(f"data must be a Dask DataFrame, not a {type(data).__name__}.")
    check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
    fixed = [name for name in ("df", "power") if getattr(keywords, name) is not None]
    refuse_unknown(fixed, model._family.shape_names, model.__name__)
    with habits.with_advice(keywords.formulas.values(), data._meta):
        data, plan = _make_plan(data, keywords, capture(eval_env))
        parts = data.to_delayed()
        total_rows = _learn_formulas(plan, parts, client)
    measures = compute(*_on_each(Plan.measure, plan, parts), scheduler=client)
    sample = _sample_without_rows(model._family, plan, measures, total_rows)

    rows = _on_each(partitions.observations, plan, parts)
    likelihood = RemoteLikelihood(rows, sample.layout, sample.tally, client)
    options = fitting.Options(start_params, maxiter=maxiter, cov_type=cov_type, use_t=bool(use_t))
    found = fitting.run(replace(sample, remote=likelihood), options)
    # Fitted now, since the cluster or the files may be gone when the summary is read.
    null = sample.null()
    null.remote = likelihood.null(null.layout)
    found = replace(found, sample=sample, llnull=fitting.run(null, fitting.Options()).llf)
    if found.failure:
        warn(found.failure, ConvergenceWarning)
    results = DistributedResults(model._from_sample(sample), found, plan, data)
    return cast("LifetimeResults", LifetimeResultsWrapper(results))


def _on_each(task: Callable[..., Any], plan: Plan, parts: list[Delayed]) -> list[Delayed]:
    shared = delayed(replace(plan), traverse=False)
    return [delayed(task)(shared, part) for part in parts]


def _make_plan(data: Any, keywords: Keywords, scope: Mapping[str, Any]) -> tuple[Any, Plan]:
    """Turn every keyword into a column or a scalar. Return the columns needed, and the plan."""
    named: dict[str, Any] = {}
    for keyword, value in keywords.by_row.items():
        data, named[keyword] = _as_column(data, keyword, value)
    ready = {}
    for role, matrix in keywords.matrices.items():
        data, ready[role] = _as_columns(data, role, matrix)
        named[DESIGN_KEYWORDS[role].matrix] = None
    if keywords.subset is not None:
        data = data[keywords.subset]
    keywords = replace(keywords, subset=None, **named)

    response, sides = tables.read_formulas(keywords, data._meta, scope)
    sides = {role: outside.with_constants(side, RowMap(0)) for role, side in sides.items()}
    used = [name for side in (response, *sides.values()) for name in side.columns]
    used += [name for name in keywords.by_row.values() if isinstance(name, str)]
    used += [name for names in ready.values() for name in names]
    for name in used:
        columns.get_column(data._meta, name)
    return data[list(dict.fromkeys(used))], Plan(response, sides, keywords, ready)


def _as_column(data: Any, keyword: str, value: Any) -> tuple[Any, Any]:
    """Return the data with a keyword's series in it, and its name; or the scalar that it is."""
    if isinstance(value, dd.Series):
        # A plain column keeps its name, so that predictions can find it in new data.
        if value.name in data.columns and value._name == data[value.name]._name:
            return data, value.name
        return data.assign(**{f"_{keyword}": value}), f"_{keyword}"
    if np.ndim(value):
        raise TypeError(f"With Dask, {keyword} is a column name, a scalar or a Dask series.")
    return data, value


def _as_columns(data: Any, role: str, matrix: Any) -> tuple[Any, list[str]]:
    """Return the data with a ready design's columns in it, and their names."""
    if isinstance(matrix, dd.Series):
        matrix = matrix.to_frame()
    if isinstance(matrix, dd.DataFrame):
        return data.assign(**{name: matrix[name] for name in matrix.columns}), list(matrix.columns)
    names = [matrix] if isinstance(matrix, str) else matrix
    if isinstance(names, pd.DataFrame | pd.Series) or not all(isinstance(n, str) for n in names):
        formula, keyword, _ = DESIGN_KEYWORDS[role]
        raise TypeError(
            f"With Dask, {keyword} is a list of column names or a Dask frame. Or write "
            f'{formula}="~ z".'
        )
    return data, list(names)


def _learn_formulas(plan: Plan, parts: list[Delayed], client: Any) -> int:
    """Fit the plan's formulas to example rows from every partition. Return the number of rows."""
    surveys = compute(*_on_each(Plan.survey, plan, parts), scheduler=client)
    total_rows = sum(survey.rows for survey in surveys)
    inputs.warn_of_missing_upper(sum(survey.without_upper for survey in surveys))
    inputs.require_rows(sum(len(survey.examples) for survey in surveys), total_rows)
    frame = partitions.join_examples([survey.examples for survey in surveys])
    for side in plan.sides.values():
        partitions.require_rowwise(side, frame)
        warn_of_numbers(side, frame)
        habits.warn_of_operators(side, frame)
    evaluated = [EvaluatedSide.without_learning(side, frame) for side in plan.sides.values()]
    _, formulas, _ = tables.learn_formulas(
        evaluated, np.ones(len(frame), bool), None, plan.keywords
    )
    plan.formulas = dict(zip(plan.sides, formulas, strict=True))
    return int(total_rows)


def _sample_without_rows(
    family: Family, plan: Plan, measures: Sequence[Measures], total_rows: int
) -> Sample:
    tally = reduce(add, (part.tally for part in measures))
    factors = {
        role: np.linalg.qr(np.vstack([part.factors[role] for part in measures]))[1]
        for role in plan.names
    }
    return Sample(
        layout=make_layout(family, plan.keywords, tally, factors, plan.names),
        tally=tally,
        y_name=plan.response.codes[0],
        pandas=True,
        named=True,
        sources=plan.keywords.sources,
        formula_texts=plan.keywords.formulas,
        formulas=plan.formulas,
        dropped=total_rows - tally.rows,
        known_identity=Identity(sum(part.fingerprint for part in measures) % 2**64, []),
        known_design_hashes=add_hashes([part.design_hashes for part in measures]),
    )
