"""The six models. Another is one file in ``families`` and one class here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from .._utils.docs import documented
from ..data.formula.scope import Environment
from ..data.keywords import Column, Matrix, Table
from ..families.bs import BirnbaumSaunders
from ..families.gamma import Gamma
from ..families.lognormal import LogNormal
from ..families.logpe import LogPE
from ..families.logt import LogT
from ..families.weibull import Weibull
from . import saving
from .lifetime_model import LifetimeModel, Model


def _registered(cls: type[Model]) -> type[Model]:
    saving.MODELS[cls.__name__] = cls
    return cls


@_registered
@documented
class DiscreteBS(LifetimeModel):
    """Discrete Birnbaum-Saunders regression.

    The response is floor(T), for T of ``scipy.stats.fatiguelife(alpha)`` with scale exp(x'eta).
    ``params`` holds eta, then ``alpha``.

    Parameters
    ----------
    {arrays}

    Examples
    --------
    >>> bsm.DiscreteBS([12, 30, 7, 19, 25, 40], event=[1, 1, 1, 1, 1, 0]).fit().params.round(2)
    array([3.03, 0.67])
    """

    _family = BirnbaumSaunders()


@_registered
@documented
class DiscreteWeibull(LifetimeModel):
    """Discrete Weibull regression.

    The response is floor(T), for T of ``scipy.stats.weibull_min(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.

    Parameters
    ----------
    {arrays}
    """

    _family = Weibull()


@_registered
@documented
class DiscreteGamma(LifetimeModel):
    """Discrete gamma regression.

    The response is floor(T), for T of ``scipy.stats.gamma(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.

    Parameters
    ----------
    {arrays}
    """

    _family = Gamma()


@_registered
@documented
class DiscreteLogNormal(LifetimeModel):
    """Discrete log-normal regression.

    The response is floor(T), for T of ``scipy.stats.lognorm(sigma)`` with scale exp(x'eta).
    ``params`` holds eta, then ``sigma``.

    Parameters
    ----------
    {arrays}
    """

    _family = LogNormal()


@_registered
@documented
class DiscreteLogT(LifetimeModel):
    """Discrete log-Student-t regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.t(df)``. ``params``
    holds eta, ``sigma``, then ``df``, which is estimated within [1, 100] unless the keyword
    ``df=`` fixes it. The mean and variance are infinite: predict the median.

    Parameters
    ----------
    {arrays}
    {df}
    """

    _family = LogT()

    def __init__(
        self,
        endog: Column,
        exog: Matrix | None = None,
        *,
        offset: Column | None = None,
        exposure: Column | None = None,
        freq_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        df: float | None = None,
        missing: str = "none",
        hasconst: bool | None = None,
        **unknown: NoReturn,
    ) -> None:
        self._read_arrays(endog, locals())

    @classmethod
    @documented
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Table,
        subset: Column | None = None,
        drop_cols: Sequence[str] | None = None,
        *,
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
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Environment = None,
        **unknown: NoReturn,
    ) -> Model:
        """Build a model from a formula and a table.

        Parameters
        ----------
        {formula}
        {formula keywords}
        {df}

        Returns
        -------
        model
            Call ``fit`` on it.
        """
        return cls._read_table(data, locals())


@_registered
@documented
class DiscreteLogPE(LifetimeModel):
    """Discrete log-power-exponential regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.gennorm(power)``.
    ``params`` holds eta, ``sigma``, then ``power``, which is estimated within [1, 4] unless the
    keyword ``power=`` fixes it. At power 1 the mean is infinite for sigma >= 1, and the
    variance for sigma >= 1/2.

    Parameters
    ----------
    {arrays}
    {power}
    """

    _family = LogPE()

    def __init__(
        self,
        endog: Column,
        exog: Matrix | None = None,
        *,
        offset: Column | None = None,
        exposure: Column | None = None,
        freq_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        power: float | None = None,
        missing: str = "none",
        hasconst: bool | None = None,
        **unknown: NoReturn,
    ) -> None:
        self._read_arrays(endog, locals())

    @classmethod
    @documented
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Table,
        subset: Column | None = None,
        drop_cols: Sequence[str] | None = None,
        *,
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
        power: float | None = None,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Environment = None,
        **unknown: NoReturn,
    ) -> Model:
        """Build a model from a formula and a table.

        Parameters
        ----------
        {formula}
        {formula keywords}
        {power}

        Returns
        -------
        model
            Call ``fit`` on it.
        """
        return cls._read_table(data, locals())


discrete_bs = DiscreteBS.from_formula
discrete_weibull = DiscreteWeibull.from_formula
discrete_gamma = DiscreteGamma.from_formula
discrete_lognormal = DiscreteLogNormal.from_formula
discrete_logt = DiscreteLogT.from_formula
discrete_logpe = DiscreteLogPE.from_formula
