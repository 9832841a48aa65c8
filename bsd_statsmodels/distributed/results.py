"""Results whose values for each row are lazy Dask series."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import uuid4

import dask.dataframe as dd
import pandas as pd
from dask.delayed import delayed
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_choice, warn
from .._utils.randomness import Seed, generator
from ..api import saving
from ..api.lifetime_model import LifetimeModel
from ..api.results import LifetimeResults
from ..data.sample import Sample
from ..diagnostics import residuals
from ..distribution import moments
from ..fit.record import Fit
from ..persistence.files import File
from ..postestimation.predictions.cautions import MOMENTS
from .partitions import Reader
from .source import Source


class DistributedResults(LifetimeResults):
    """Results whose per-row values are lazy Dask series. Saved, they hold no rows."""

    def __init__(
        self, model: LifetimeModel, fit: Fit, source: Source, data: dd.DataFrame | None
    ) -> None:
        super().__init__(model, fit)
        self._source, self._data = source, data

    def _null_sample(self) -> Sample:
        null = super()._null_sample()
        return replace(null, remote=self._source.null_likelihood(null))

    @property
    def llnull(self) -> float:
        try:
            return super().llnull
        except OSError as error:
            warn(f"llnull is NaN, since the data can no longer be read: {error}", ValueWarning)
            self._fit.llnull = math.nan
            return math.nan

    def _state(self, for_file: bool) -> saving.State:
        fit = replace(self._fit, llnull=self.llnull)
        return saving.state("results", self.model, fit, for_file)

    def _lazy(self, data: dd.DataFrame, kind: str, seed: int | None) -> object:
        meta = pd.Series(dtype=float, index=data._meta.index)
        values = delayed(_RowValues(self._source.plan, self._fit, kind, seed), traverse=False)
        # Numbered here, since Dask numbers anew the partitions that tail() or a slice leaves.
        parts = [values(part, number) for number, part in enumerate(data.to_delayed())]
        divisions = data.divisions if data.known_divisions else None
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)

    @property
    def fittedvalues(self) -> Any:
        return super().fittedvalues if self._data is None else self._lazy(self._data, "mean", None)

    def get_residuals(self, kind: str = "quantile", rng: Seed = None) -> Any:
        if self._data is None:
            return super().get_residuals(kind, rng)
        check_choice("kind", kind, residuals.KINDS)
        return self._lazy(
            self._data, kind, None if rng is None else int(generator(rng).integers(2**63))
        )

    def predict(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        sample = self._fit.sample
        is_moment = kwargs.get("which", "mean") in MOMENTS
        if exog is None and is_moment and (entry := sample.tally.common_entry):
            kwargs.setdefault("entry", sample.layout.recording.time(entry))
        exog = self._data if exog is None else exog
        if not isinstance(exog, dd.DataFrame):
            return super().predict(exog, transform, **kwargs)
        if kwargs.get("spells") is not None:
            raise TypeError("With spells= the rows are one unit's. Pass them as a pandas frame.")
        plain = LifetimeResults(self.model, self._fit)
        meta = plain.predict(exog._meta, transform, **kwargs)
        return exog.map_partitions(
            _PartitionPredictor(type(self.model), self._fit, transform, kwargs), meta=meta
        )

    def save(self, fname: File, remove_data: bool = False) -> None:
        super().save(fname, remove_data=True)

    def remove_data(self) -> None:
        super().remove_data()
        self._data = None


@dataclass
class _PartitionPredictor:
    # Pickled results would lack the functions that a file may hold only by name.
    model: type[LifetimeModel]
    fit: Fit
    transform: bool
    keywords: dict[str, Any]
    # Dask would hash the fields one by one, and patsy's designs refuse that.
    token: str = field(default_factory=lambda: uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, part: pd.DataFrame) -> object:
        results = LifetimeResults(self.model._from_sample(self.fit.sample), self.fit)
        return results.predict(part, self.transform, **self.keywords)


@dataclass
class _RowValues:
    plan: Reader
    fit: Fit
    kind: str
    seed: int | None

    def __call__(self, part: pd.DataFrame, number: int) -> pd.Series:
        rows, labels = self.plan.rows(part)
        law = self.fit.law(rows)
        if self.kind == "mean":
            return pd.Series(law.recording.value(moments.mean(law)), labels)
        uniform = residuals.draws(
            rows, [rows.fingerprint() if self.seed is None else self.seed, number]
        )
        return pd.Series(residuals.residuals(self.kind, law, rows, uniform), labels)
