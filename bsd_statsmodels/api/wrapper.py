"""The wrapper that puts the caller's labels on the estimates."""

from __future__ import annotations

from typing import ClassVar, cast

from numpy.typing import ArrayLike
from statsmodels.base import wrapper
from statsmodels.base.model import GenericLikelihoodModel

from ..data.alignment import Labelled
from ..persistence.files import File
from . import saving
from .results import LifetimeResults, load


class LifetimeResultsWrapper(wrapper.ResultsWrapper):
    """Passes everything on to the results, and labels what is not labelled yet."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("params", "bse", "tvalues", "pvalues", "bsejac", "bsejhj"), "columns"),
        **dict.fromkeys(("normalized_cov_params", "covjac", "covjhj"), "cov"),
    }

    @property
    def model(self) -> GenericLikelihoodModel:
        """The model that was fitted."""
        return self._results._model

    def __setattr__(self, name: str, value: object) -> None:
        if name == "use_t":  # it must reach the results to have any effect
            self._results.use_t = value
        else:
            object.__setattr__(self, name, value)

    def save(self, fname: File, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Labelled:
        cov = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        whole = r_matrix is None and column is None
        return cast("Labelled", self._results.model.data.wrap_output(cov, "cov") if whole else cov)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        return cast(
            "Labelled",
            self._results.model.data.wrap_output(self._results.conf_int(alpha), "columns"),
        )

    save.__doc__, cov_params.__doc__ = (
        LifetimeResults.save.__doc__,
        LifetimeResults.cov_params.__doc__,
    )
    conf_int.__doc__ = LifetimeResults.conf_int.__doc__
    load = staticmethod(load)

    def __repr__(self) -> str:
        return repr(self._results)

    def __reduce__(self) -> tuple[object, ...]:
        return saving.reduce("wrapper", self._results.model, self._results._fit_to_save())
