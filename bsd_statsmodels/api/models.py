"""The six models. A seventh is one file in ``families`` and one class here."""

from typing import Any

from ..families.bs import BirnbaumSaunders
from ..families.gamma import Gamma
from ..families.lognormal import LogNormal
from ..families.logpe import LogPE
from ..families.logt import LogT
from ..families.weibull import Weibull
from ..fit.fitting import Fit
from ..persistence import saving
from .model import LifetimeModel
from .results import LifetimeResults, LifetimeResultsWrapper

_PARAMETERS = "".join((LifetimeModel.__doc__ or "").partition("\n")[1:])


class _Diagnosed(LifetimeModel):
    """Joins the model to the results, which sit in a later layer."""

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            saving.MODELS[cls.__name__] = cls
            cls.__doc__ = (cls.__doc__ or "").rstrip() + _PARAMETERS

    def _wrap(self, fit: Fit) -> Any:
        return LifetimeResultsWrapper(LifetimeResults(self, fit))


class DiscreteBS(_Diagnosed):
    """Discrete Birnbaum-Saunders regression.

    The response is floor(T), for T of ``scipy.stats.fatiguelife(alpha)`` with scale exp(x'eta).
    ``params`` holds eta, then ``alpha``.
    """

    _family = BirnbaumSaunders()


class DiscreteWeibull(_Diagnosed):
    """Discrete Weibull regression.

    The response is floor(T), for T of ``scipy.stats.weibull_min(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.
    """

    _family = Weibull()


class DiscreteGamma(_Diagnosed):
    """Discrete gamma regression.

    The response is floor(T), for T of ``scipy.stats.gamma(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.
    """

    _family = Gamma()


class DiscreteLogNormal(_Diagnosed):
    """Discrete log-normal regression.

    The response is floor(T), for T of ``scipy.stats.lognorm(sigma)`` with scale exp(x'eta).
    ``params`` holds eta, then ``sigma``.
    """

    _family = LogNormal()


class DiscreteLogT(_Diagnosed):
    """Discrete log-Student-t regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.t(df)``. ``params``
    holds eta, ``sigma``, then ``df``, which is estimated within [1, 100] unless the keyword
    ``df=`` fixes it. The mean and variance are infinite: predict the median.
    """

    _family = LogT()


class DiscreteLogPE(_Diagnosed):
    """Discrete log-power-exponential regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.gennorm(power)``.
    ``params`` holds eta, ``sigma``, then ``power``, which is estimated within [1, 4] unless the
    keyword ``power=`` fixes it. At power 1 the mean is infinite for sigma >= 1, and the
    variance for sigma >= 1/2.
    """

    _family = LogPE()


discrete_bs = DiscreteBS.from_formula
discrete_weibull = DiscreteWeibull.from_formula
discrete_gamma = DiscreteGamma.from_formula
discrete_lognormal = DiscreteLogNormal.from_formula
discrete_logt = DiscreteLogT.from_formula
discrete_logpe = DiscreteLogPE.from_formula
