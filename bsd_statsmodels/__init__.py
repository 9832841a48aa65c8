"""Regression for whole-number lifetimes and counts, in the manner of statsmodels.

The public interface is the names below, ``distributed.fit``, ``estimator.LifetimeRegressor``, and
the documented members of what they return. Other modules are internal.
"""

import importlib as _importlib

from .api import stargazer as _stargazer
from .api.comparison import compare, compare_families, lr_test, vuong_test
from .api.family_models import (
    DiscreteBS,
    DiscreteGamma,
    DiscreteLogLogistic,
    DiscreteLogNormal,
    DiscreteLogPE,
    DiscreteLogT,
    DiscreteWeibull,
    NegativeBinomial,
    Poisson,
    discrete_bs,
    discrete_gamma,
    discrete_loglogistic,
    discrete_lognormal,
    discrete_logpe,
    discrete_logt,
    discrete_weibull,
    negativebinomial,
    poisson,
)
from .api.modes import combine_modes
from .api.planning import demonstration_plan, plan_study
from .api.results import load
from .api.saving import restore
from .api.zero_failures import zero_failure_bound
from .distribution.scipy_distribution import bsd
from .persistence import old_paths as _old_paths

_old_paths.install()
_stargazer.register()

__version__ = "0.3.0"

__all__ = [
    "DiscreteBS",
    "DiscreteGamma",
    "DiscreteLogLogistic",
    "DiscreteLogNormal",
    "DiscreteLogPE",
    "DiscreteLogT",
    "DiscreteWeibull",
    "NegativeBinomial",
    "Poisson",
    "bsd",
    "combine_modes",
    "compare",
    "compare_families",
    "demonstration_plan",
    "discrete_bs",
    "discrete_gamma",
    "discrete_loglogistic",
    "discrete_lognormal",
    "discrete_logpe",
    "discrete_logt",
    "discrete_weibull",
    "load",
    "lr_test",
    "negativebinomial",
    "plan_study",
    "poisson",
    "restore",
    "vuong_test",
    "zero_failure_bound",
]


def __getattr__(name: str) -> object:
    # Dask and scikit-learn are optional and slow to import, so they are loaded on first use.
    if name in ("distributed", "estimator"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "distributed", "estimator"]
