"""The fit of a Dask frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

try:
    import dask
    import dask.dataframe as dd
except ImportError as error:
    raise ImportError(
        'bsd_statsmodels.distributed needs Dask. Install the extra: pip install ".[dask]".'
    ) from error

from .._utils.alerts import check_choice, warn
from .._utils.arrays import Array
from ..api.models import DiscreteBS
from ..api.results import LifetimeResults, LifetimeResultsWrapper
from ..data import columns, inputs, tables
from ..data.alignment import RowMap
from ..data.formula import habits, outside, scope
from ..data.formula.fitted_rows import EvaluatedSide, warn_of_numbers
from ..data.identity import Identity, add_hashes
from ..data.sample import Sample
from ..diagnostics import residuals
from ..distribution import moments
from ..fit import fitting
from ..likelihood.basis import Basis
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import PILOT_ROWS, Likelihood, add_up
from . import partitions


class _RemoteLikelihood(Likelihood):
    """The same likelihood, with its sums taken where the partitions are."""

    def __init__(self, parts: list[Any], basis: Basis, tally: Tally, client: Any) -> None:
        self.parts, self.basis, self.tally, self.client = parts, basis, tally, client
        self._pilot: _RemoteLikelihood | None = None

    def total(self, func: Callable[..., list[Array]], *args: Any) -> list[Array]:
        job = dask.delayed((self.basis, func, args), traverse=False)
        tasks = [dask.delayed(_sums)(part, job) for part in self.parts]
        return add_up(dask.compute(*tasks, scheduler=self.client))

    def pilot(self) -> Likelihood | None:
        if self._pilot is None and self.tally.rows >= 3 * PILOT_ROWS:
            basis, share = dask.delayed(self.basis, traverse=False), PILOT_ROWS / self.tally.rows
            samples = [dask.delayed(partitions.sample_share)(p, basis, share) for p in self.parts]
            # It stays on a worker, and Dask rebuilds it if that worker is lost.
            joined = dask.delayed(partitions.join)(samples).persist(scheduler=self.client)
            tally = replace(self.tally, rows=PILOT_ROWS)
            self._pilot = _RemoteLikelihood([joined], self.basis, tally, self.client)
        return self._pilot

    def null(self, basis: Basis) -> _RemoteLikelihood:
        """Return the null model's likelihood, which shares the pilot sample."""
        parts = [dask.delayed(Observations.without_covariates)(part) for part in self.parts]
        null = _RemoteLikelihood(parts, basis, self.tally, self.client)
        null._pilot = self._pilot and self._pilot.null(basis)
        return null


def _sums(rows: Observations, job: tuple[Any, ...]) -> Any:
    return partitions.sums(rows, *job)


class DistributedResults(LifetimeResults):
    """Results whose per-row values are lazy Dask series. Saved, they hold no rows."""

    def __init__(self, model: Any, fit: fitting.Fit, plan: partitions.Plan, data: Any) -> None:
        super().__init__(model, fit)
        self._plan, self._data = plan, data

    def _lazy(self, kind: str, seed: int | None) -> Any:
        meta = pd.Series(dtype=float, index=self._data._meta.index)
        fit = LifetimeResults(self.model, self._fit)
        values = dask.delayed(_RowValues(self._plan, fit, kind, seed), traverse=False)
        # Numbered here, since Dask numbers anew the partitions that tail() or a slice leaves.
        parts = [values(part, number) for number, part in enumerate(self._data.to_delayed())]
        divisions = self._data.divisions if self._data.known_divisions else None
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)

    @property
    def fittedvalues(self) -> Any:
        return super().fittedvalues if self._data is None else self._lazy("mean", None)

    def get_residuals(self, kind: str = "quantile", rng: Any = None) -> Any:
        if self._data is None:
            return super().get_residuals(kind, rng)
        check_choice("kind", kind, residuals.KINDS)
        return self._lazy(
            kind, None if rng is None else int(residuals.generator(rng).integers(2**63))
        )

    def predict(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        exog = self._data if exog is None else exog
        if not isinstance(exog, dd.DataFrame):
            return super().predict(exog, transform, **kwargs)
        plain = LifetimeResults(self.model, self._fit)
        meta = plain.predict(exog._meta, transform, **kwargs)
        return exog.map_partitions(_Predictions(plain, transform, kwargs), meta=meta)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        super().save(fname, remove_data=True)

    def remove_data(self) -> None:
        super().remove_data()
        self._data = None


class _Predictions:
    def __init__(self, results: LifetimeResults, transform: bool, keywords: dict[str, Any]) -> None:
        self.results, self.transform, self.keywords = results, transform, keywords

    def __call__(self, part: pd.DataFrame) -> Any:
        return self.results.predict(part, self.transform, **self.keywords)


class _RowValues:
    def __init__(
        self, plan: partitions.Plan, results: LifetimeResults, kind: str, seed: int | None
    ) -> None:
        self.plan, self.results, self.kind, self.seed = plan, results, kind, seed

    def __call__(self, part: pd.DataFrame, number: int) -> pd.Series:
        rows, labels = self.plan.rows(part)
        law = self.results._fit.law(rows)
        if self.kind == "mean":
            return pd.Series(moments.mean(law), labels)
        share = residuals.draws(
            rows, [rows.fingerprint() if self.seed is None else self.seed, number]
        )
        return pd.Series(residuals.residuals(self.kind, law, rows, share), labels)


def fit(
    formula: str,
    data: Any,
    model: Any = DiscreteBS,
    *,
    client: Any = None,
    start_params: Any = None,
    maxiter: int | None = None,
    cov_type: str = "nonrobust",
    use_t: bool | None = None,
    **keywords: Any,
) -> Any:
    """Fit a model to a Dask frame, one partition at a time.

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
    start_params, maxiter, use_t
        As in the models' ``fit``.
    cov_type : {"nonrobust", "HC0", "HC1"}
        The covariance of the estimates.
    **keywords
        Those of ``from_formula``. Row keywords are column names, scalars or Dask series,
        ``exog_shape`` is a list of column names, and ``subset`` is a boolean Dask series.

    Returns
    -------
    LifetimeResults
        With the summary, tests, criteria, predictions and ``save``. Residuals and fitted
        values are lazy Dask series.
    """
    if not isinstance(data, dd.DataFrame):
        raise TypeError(f"data must be a Dask DataFrame, not a {type(data).__name__}.")
    check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
    fixed = model._check_keywords(keywords, ("shape_formula", "eval_env", "subset", "drop_cols"))
    data, plan = _plan(formula, data, keywords)
    parts = data.to_delayed()

    def each(method: Callable[..., Any]) -> list[Any]:
        shared = dask.delayed(replace(plan), traverse=False)
        return [dask.delayed(method)(shared, part) for part in parts]

    with habits.with_advice([formula, keywords.get("shape_formula")], data._meta):
        surveys = dask.compute(*each(partitions.Plan.survey), scheduler=client)
    examples, counts, unbounded = zip(*surveys, strict=True)
    inputs.warn_of_missing_upper(sum(unbounded))
    inputs.require_rows(sum(map(len, examples)), sum(counts))
    frame = partitions.join_examples(list(examples))
    for side in plan.sides[1:]:
        partitions.require_rowwise(side, frame)
        warn_of_numbers(side, frame)
        habits.warn_of_operators(side, frame)
    evaluated = [EvaluatedSide.without_learning(side, frame) for side in plan.sides[1:]]
    everything, drop = np.ones(len(frame), dtype=bool), keywords.get("drop_cols")
    plan.designs = tables.learn_designs(evaluated, everything, None, "drop", drop)[1]

    tallies, prints, hashes, factors = zip(
        *dask.compute(*each(partitions.Plan.measure), scheduler=client), strict=True
    )
    tally = reduce(add, tallies)
    merged = [np.linalg.qr(np.vstack(stack), mode="r") for stack in zip(*factors, strict=True)]
    sample = Sample(
        basis=inputs.make_basis(model._family, fixed, tally, merged, plan.names),
        tally=tally,
        y_name=plan.sides[0].codes[0],
        x_names=plan.names[0],
        z_names=plan.names[1],
        pandas=True,
        named=True,
        sources=inputs.sources_of(plan.keywords),
        formula=formula,
        shape_formula=keywords.get("shape_formula"),
        design=plan.designs[0],
        shape_design=plan.designs[1] if plan.designs[1:] else None,
        dropped=sum(counts) - tally.rows,
        known_identity=Identity(sum(prints) % 2**64, []),
        known_design_hashes=add_hashes(list(hashes)),
    )
    working, null = replace(sample), sample.null()
    working.likelihood = likelihood = _RemoteLikelihood(
        each(partitions.observations), sample.basis, tally, client
    )
    found = fitting.run(
        working, start_params, maxiter=maxiter, cov_type=cov_type, use_t=bool(use_t)
    )
    # Fitted now, since the cluster or the files may be gone when the summary is read.
    null.likelihood = likelihood.null(null.basis)
    found = replace(found, sample=sample, llnull=fitting.run(null).llf)
    if found.failure:
        warn(found.failure, ConvergenceWarning)
    return LifetimeResultsWrapper(DistributedResults(model._from_sample(sample), found, plan, data))


def _shape_columns(data: Any, exog_shape: Any) -> tuple[Any, list[str]]:
    """Return the data with the shape's columns in it, and their names."""
    if isinstance(exog_shape, dd.Series):
        exog_shape = exog_shape.to_frame()
    if isinstance(exog_shape, dd.DataFrame):
        names = list(exog_shape.columns)
        return data.assign(**{name: exog_shape[name] for name in names}), names
    names = (
        [] if exog_shape is None else [exog_shape] if isinstance(exog_shape, str) else exog_shape
    )
    if isinstance(names, pd.DataFrame | pd.Series) or not all(isinstance(n, str) for n in names):
        raise TypeError(
            "With Dask, exog_shape is a list of column names or a Dask frame. Or write "
            'shape_formula="~ z".'
        )
    return data, list(names)


def _plan(formula: str, data: Any, keywords: dict[str, Any]) -> tuple[Any, partitions.Plan]:
    """Read the formulas and keywords; return the columns that they need, and the plan."""
    given = {}
    for name in inputs.ROW_KEYWORDS:
        value = keywords.get(name)
        if isinstance(value, dd.Series):
            # A plain column keeps its name, so that predictions can find it in new data.
            own = value.name in data.columns and value._name == data[value.name]._name
            data, value = (
                (data, value.name) if own else (data.assign(**{f"_{name}": value}), f"_{name}")
            )
        if value is not None:
            if np.ndim(value):
                raise TypeError(f"With Dask, {name} is a column name, a scalar or a Dask series.")
            given[name] = value
    if keywords.get("exog_shape") is not None and keywords.get("shape_formula") is not None:
        raise ValueError("Give shape_formula or exog_shape, not both.")
    data, shape = _shape_columns(data, keywords.get("exog_shape"))
    if keywords.get("subset") is not None:
        data = data[keywords["subset"]]
    names = scope.capture(keywords.get("eval_env"))
    formulas = formula, keywords.get("shape_formula")
    with habits.with_advice(formulas, data._meta):
        sides = tables.read_formulas(*formulas, data._meta, names)
    sides = [outside.with_constants(side, RowMap(0)) for side in sides]
    used = [name for side in sides for name in side.columns]
    used += [name for name in given.values() if isinstance(name, str)] + shape
    for name in used:
        columns.get_column(data._meta, name)
    plan = partitions.Plan(sides, given, shape, keywords.get("missing", "drop"))
    return data[list(dict.fromkeys(used))], plan
