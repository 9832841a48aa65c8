"""The fit of a Dask frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, cast

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import delayed
from distributed import futures_of
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._utils.alerts import check_choice, warn
from .._utils.calls import public_call
from ..api.family_models import DiscreteBS, DiscreteLogPE, DiscreteLogT, NegativeBinomial
from ..api.lifetime_model import LifetimeModel
from ..api.results import LifetimeResults, LifetimeResultsWrapper
from ..api.signatures import takes_keywords_of
from ..data import columns, inputs, pairs, tables
from ..data.alignment import RowMap
from ..data.assembly import make_layout
from ..data.formula import habits, outside
from ..data.formula.fitted_rows import EvaluatedSide, refuse_numbers
from ..data.formula.scope import capture
from ..data.identity import Identity, add_hashes
from ..data.keywords import (
    DESIGN_KEYWORDS,
    Keywords,
    refuse_unexpected,
    refuse_unknown,
)
from ..data.sample import Sample
from ..families.base import Family
from ..fit import fitting, misreading
from ..postestimation.limits import by_profile
from . import partitions
from .partitions import Measures, Reader
from .results import DistributedResults
from .source import RemoteLikelihood, Source


@public_call
@takes_keywords_of(
    DiscreteLogT.from_formula, DiscreteLogPE.from_formula, NegativeBinomial.from_formula
)
def fit(
    formula: str,
    data: dd.DataFrame,
    model: type[LifetimeModel] = DiscreteBS,
    *,
    client: object = None,
    start_params: ArrayLike | None = None,
    maxiter: int | None = None,
    cov_type: str = "nonrobust",
    use_t: bool | None = None,
    **keywords: Any,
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
        If its design does not fit in a quarter of the workers' memory, it is read on each
        pass, which is usually three times.
    model : class
        The class of one family, such as ``DiscreteWeibull``.
    client : distributed.Client, optional
        The default is Dask's current client, or else its local scheduler.
    start_params, maxiter, use_t : optional
        As in the models' ``fit``.
    cov_type : {"nonrobust", "HC0", "HC1"}
        The covariance of the estimates.

    Returns
    -------
    LifetimeResults
        With the summary, tests, criteria, predictions and ``save``. Residuals and fitted
        values are lazy Dask series.
    """
    scope = capture(keywords.pop("eval_env", None))
    refuse_unexpected(keywords, fit, model.__name__)
    given = model._with_components(Keywords.of_formula(formula, keywords))
    pairs.require(given.features, "distributed.fit")
    if not isinstance(data, dd.DataFrame):
        raise TypeError(f"data must be a Dask DataFrame, not a {type(data).__name__}.")
    check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
    own = [name for name in ("df", "power", "loglike_method") if keywords.get(name) is not None]
    refuse_unknown(own, model._own or model._family.shape_names, model.__name__)
    with habits.with_advice(given.formulas.values(), data._meta):
        data, plan = _make_plan(data, given, scope)
        source = Source(plan, data.to_delayed(), client)
        first = source.first_pass(keep=source.has_room(_learn_formulas(source)))
    total_rows, blank_starts, outcomes = map(sum, zip(*first.counts, strict=True))
    sample = _sample_without_rows(model._family, plan, first.measures, total_rows)
    sample.blank_starts = blank_starts
    kept = [sample.tally.failures, sample.tally.running]
    inputs.warn_of_lost_outcomes(np.array([outcomes, kept]))

    likelihood = RemoteLikelihood(first.rows, sample.layout, sample.tally, client, first.pilot)
    options = fitting.Options(
        start_params, maxiter=maxiter, cov_type=cov_type, use_t=use_t is None or bool(use_t)
    )
    found = fitting.run(replace(sample, remote=likelihood), options)
    by_profile.completed(found)  # while the rows are at hand
    found = replace(found, sample=sample)
    if found.failure:
        warn(found.failure, ConvergenceWarning)
    pilot = first.pilot.compute(scheduler=client)
    # The weights by which a sample stands for all rows are no ties.
    counted = pilot if len(pilot) == sample.tally.rows else replace(pilot, weights=None)
    misreading.require_one_reading(found, pilot)
    found.remarks += misreading.of_run_outs(sample, counted)
    for remark in found.remarks:
        warn(remark, ValueWarning)
    results = DistributedResults(model._from_sample(sample), found, source, data)
    if futures_of(data):  # persisted rows are lost with their cluster, and cannot be read again
        found.llnull = results.llnull
    return cast("LifetimeResults", LifetimeResultsWrapper(results))


def _make_plan(
    data: dd.DataFrame, keywords: Keywords, scope: Mapping[str, object]
) -> tuple[dd.DataFrame, Reader]:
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
    return data[list(dict.fromkeys(used))], Reader(response, sides, keywords, ready)


def _as_column(data: dd.DataFrame, keyword: str, value: Any) -> tuple[dd.DataFrame, object]:
    """Return the data with a keyword's series in it, and its name; or the scalar that it is."""
    if isinstance(value, dd.Series):
        # A plain column keeps its name, so that predictions can find it in new data.
        if value.name in data.columns and value._name == data[value.name]._name:
            return data, value.name
        return data.assign(**{f"_{keyword}": value}), f"_{keyword}"
    if np.ndim(value):
        raise TypeError(f"With Dask, {keyword} is a column name, a scalar or a Dask series.")
    return data, value


def _as_columns(data: dd.DataFrame, role: str, matrix: Any) -> tuple[dd.DataFrame, list[str]]:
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


def _learn_formulas(source: Source) -> float:
    """Fit the plan's formulas to example rows. Return about how many bytes a partition needs.

    One partition is enough, unless there are levels to gather from all of them.
    """
    plan, examples = source.plan, source.on_each(Reader.examples)
    *found, rows = source.compute([examples[0], delayed(len)(source.frames[0])])
    sides = (EvaluatedSide.without_learning(side, found[0]) for side in plan.sides.values())
    if not len(found[0]) or any(f.categorical for side in sides for f in side.factors.values()):
        sizes = delayed(list)([delayed(len)(frame) for frame in source.frames[1:]])
        *others, counts = source.compute([*examples[1:], sizes])
        found, rows = found + others, rows + sum(counts)
        inputs.require_rows(sum(map(len, found)), rows)
        rows /= len(found)
    frame = partitions.join_examples(found)
    for side in plan.sides.values():
        partitions.require_rowwise(side, frame)
        refuse_numbers(side, frame)
        habits.refuse_operators(side, frame)
    evaluated = [EvaluatedSide.without_learning(side, frame) for side in plan.sides.values()]
    _, formulas, _ = tables.learn_formulas(
        evaluated, np.ones(len(frame), bool), None, plan.keywords, has_all_rows=False
    )
    plan.formulas = dict(zip(plan.sides, formulas, strict=True))
    width = sum(map(len, plan.names.values())) + len(plan.keywords.by_row) + 1
    return float(rows * width * np.dtype(float).itemsize)


def _sample_without_rows(
    family: Family, plan: Reader, measures: Sequence[Measures], total_rows: int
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
        states_scale=plan.keywords.states_scale,
        formula_texts=plan.keywords.formulas,
        formulas=plan.formulas,
        dropped=total_rows - tally.rows,
        known_identity=Identity(sum(part.fingerprint for part in measures) % 2**64, []),
        known_design_hashes=add_hashes([part.design_hashes for part in measures]),
    )
