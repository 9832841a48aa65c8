"""Every private SciPy and statsmodels name that we import, and every version difference."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
import statsmodels.formula
from scipy import stats
from scipy._lib._util import check_random_state
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_continuous_frozen, rv_discrete_frozen
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._prediction_inference import PredictionResultsBase
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.optimizer import Optimizer

from .arrays import Floats
from .randomness import Seed

# SciPy's stubs describe these for callers. A subclass has other signatures, which they forbid.
_Discrete: Any = stats.rv_discrete
_Continuous: Any = stats.rv_continuous
FrozenDiscrete: Any = rv_discrete_frozen
FrozenContinuous: Any = rv_continuous_frozen
PredictionBase = PredictionResultsBase


class DiscreteBase(_Discrete):
    """``rv_discrete`` for positive shapes, which keeps its own arguments when it is frozen."""

    family: Any
    _own_arguments: tuple[str, ...] = ("family",)

    def __new__(cls, *args: object, **kwargs: object) -> Any:
        return object.__new__(cls)

    def _updated_ctor_param(self) -> dict[str, object]:
        own = {name: getattr(self, name) for name in self._own_arguments}
        return {**super()._updated_ctor_param(), **own}

    def _shape_info(self) -> list[object]:
        """Describe the shapes to ``scipy.stats.fit`` and ``make_distribution``."""
        names = self.shapes.split(", ")
        lows = [-np.inf if name.startswith("logit") else 0 for name in names]
        return [
            _ShapeInfo(name, False, (low, np.inf), (False, False))
            for name, low in zip(names, lows, strict=True)
        ]

    def _shapes_and_loc(self, *args: object, **kwds: object) -> tuple[Any, object]:
        return cast("tuple[Any, Any]", self._parse_args(*args, **kwds)[:2])

    def _shapes_loc_and_size(self, *args: object, **kwds: object) -> tuple[Any, Any, Any]:
        shapes, loc, _, size = self._parse_args_rvs(*args, **kwds)
        return shapes, loc, size


def random_source(distribution: Any, rng: Seed, random_state: Seed) -> Any:
    """Return what ``rvs`` draws from: either argument, or else the distribution's own state."""
    if rng is not None and random_state is not None:
        raise TypeError("Give rng= or random_state=, not both.")
    state = distribution.random_state
    own = None if state is check_random_state(None) else state  # unseeded, it is NumPy's global one
    source = next((s for s in (rng, random_state) if s is not None), own)
    return source if isinstance(source, np.random.RandomState) else np.random.default_rng(source)


class ContinuousBase(_Continuous):
    """``rv_continuous`` that keeps its ``laws`` when it is frozen."""

    def _updated_ctor_param(self) -> dict[str, object]:
        return {**super()._updated_ctor_param(), "laws": vars(self)["laws"]}


def formula_engine() -> str:
    """Return the engine that statsmodels is set to; before 0.15 there is only patsy."""
    options = getattr(statsmodels.formula, "options", None)
    return "patsy" if options is None else options.formula_engine


def is_penalized(results: LikelihoodModelResults) -> bool:
    """Return whether statsmodels' results come from a fit with a penalty."""
    regularized = hasattr(results, "nnz_params") or not hasattr(type(results), "llf")
    return regularized or isinstance(results.model, PenalizedMixin)


class _OnDemand:
    """Builds the design when it is first read, since a dense one can be large."""

    _make_exog: Callable[[], object]
    _label_exog: Callable[[object], object]

    @cached_property
    def exog(self) -> object:
        return self._make_exog()

    @cached_property
    def orig_exog(self) -> object:
        return self._label_exog(self.exog)


class _ArrayData(_OnDemand, ModelData):
    pass


class _PandasData(_OnDemand, PandasData):
    pass


def model_data(
    pandas: bool,
    make_exog: Callable[[], object],
    label_exog: Callable[[object], object],
    **attributes: object,
) -> ModelData:
    """Return statsmodels' data holder, without its constructor's passes over the design."""
    data = object.__new__(_PandasData if pandas else _ArrayData)
    cached = {name: attributes.pop(name) for name in ("xnames", "ynames", "row_labels")}
    data.__dict__.update(attributes, _make_exog=make_exog, _label_exog=label_exog, _cache=cached)
    return data


def attach_formula(data: ModelData, formula: str, spec: object) -> None:
    """Put a formula where statsmodels and the packages built on it look for one."""
    data.formula = formula
    data.design_info = data.model_spec = spec  # its names in 0.14 and in 0.15


def run_optimizer(
    method: str,
    start: Floats,
    *,
    value: Callable[[Floats], float],
    gradient: Callable[[Floats], Floats],
    hessian: Callable[[Floats], Floats],
    options: dict[str, object],
    maxiter: int,
    callback: Callable[..., None] | None,
) -> tuple[Floats, dict[str, Any]]:
    """Minimize with one of statsmodels' optimizers. Return the minimum, and its report."""
    how = {"method": method, "maxiter": maxiter, "callback": callback, "disp": False}
    best, report, _ = Optimizer()._fit(
        value, gradient, start, (), options, hessian=hessian, full_output=True, **how
    )
    return np.atleast_1d(best), report


def formulaic_ordering() -> str:
    """Return the order in which statsmodels is set to put formulaic's terms."""
    return str(statsmodels.formula.options.ordering)
