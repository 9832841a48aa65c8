"""The models, one for each family. Another is one file in ``families`` and one class here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from ..data.formula.scope import Environment
from ..data.keywords import DOWN, Column, Keywords, Matrix, Table
from ..families.bs import BirnbaumSaunders
from ..families.gamma import Gamma
from ..families.loglogistic import LogLogistic
from ..families.lognormal import LogNormal
from ..families.logpe import LogPE
from ..families.logt import LogT
from ..families.weibull import Weibull
from . import rebuilding, saving
from .lifetime_model import LifetimeModel, Model


def _registered(cls: type[Model]) -> type[Model]:
    saving.MODELS[cls.__name__] = cls
    return cls


@_registered
class DiscreteBS(LifetimeModel):
    """Discrete Birnbaum-Saunders regression.

    The response is floor(T), for T of ``scipy.stats.fatiguelife(alpha)`` with scale exp(x'eta).
    ``params`` holds eta, then ``alpha``.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.

    Examples
    --------
    >>> bsm.DiscreteBS([12, 30, 7, 19, 25, 40], event=[1, 1, 1, 1, 1, 0]).fit().params.round(2)
    array([3.03, 0.67])
    """

    _family = BirnbaumSaunders()


@_registered
class DiscreteWeibull(LifetimeModel):
    """Discrete Weibull regression.

    The response is floor(T), for T of ``scipy.stats.weibull_min(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    """

    _family = Weibull()


@_registered
class DiscreteGamma(LifetimeModel):
    """Discrete gamma regression.

    The response is floor(T), for T of ``scipy.stats.gamma(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    """

    _family = Gamma()


@_registered
class DiscreteLogNormal(LifetimeModel):
    """Discrete log-normal regression.

    The response is floor(T), for T of ``scipy.stats.lognorm(sigma)`` with scale exp(x'eta).
    ``params`` holds eta, then ``sigma``.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    """

    _family = LogNormal()


@_registered
class DiscreteLogLogistic(LifetimeModel):
    """Discrete log-logistic regression.

    The response is floor(T), for T of ``scipy.stats.fisk(shape)`` with scale exp(x'eta).
    ``params`` holds eta, then ``shape``. The mean is infinite where shape <= 1, and the variance
    where shape <= 2.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    """

    _family = LogLogistic()


@_registered
class DiscreteLogT(LifetimeModel):
    """Discrete log-Student-t regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.t(df)``. ``params``
    holds eta, ``sigma``, then ``df``, which is estimated within [1, 100] unless the keyword
    ``df=`` fixes it. The mean and variance are infinite: predict the median.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    df : float, optional
        Fixes the log-t's degrees of freedom, from 0.1 to 10,000.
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
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        df: float | None = None,
        missing: str = "none",
        hasconst: bool | None = None,
        **unknown: NoReturn,
    ) -> None:
        original = rebuilding.original(unknown, DiscreteLogT.__init__, type(self).__name__)
        keywords = Keywords(
            exog=exog,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            hurdle=hurdle,
            exog_cure=exog_cure,
            groups=groups,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            df=df,
            missing=missing,
        )
        self._read_arrays(endog, keywords, original)

    @classmethod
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
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        shape_formula: str | None = None,
        exog_shape: Matrix | None = None,
        zero_formula: str | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        cure_formula: str | None = None,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        df: float | None = None,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Environment = None,
        **unknown: NoReturn,
    ) -> Model:
        """Build a model from a formula and a table.

        Parameters
        ----------
        formula : str
            The response and the terms of log scale, as in ``"cycles ~ np.log(stress)"``.
        data : DataFrame or dict
            The table. It is never changed.
        subset : array_like, optional
            A boolean mask or row labels, as for ``data.loc[subset]``.
        drop_cols : list of str, optional
            Columns to leave out of the design.
        shape_formula : str, optional
            The terms of log shape, as in ``"~ stress"``.
        zero_formula : str, optional
            The terms of the logit of a share of extra zeros, as in ``"~ 1"``.
        cure_formula : str, optional
            The terms of the logit of a share that never fails: run-outs, or the cured.
        offset, exposure : array_like, optional
            ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the
            next six, each is an array, a scalar, a Series (aligned by index) or, with a formula,
            the name of a column.
        freq_weights : array_like, optional
            The number of units that each row stands for.
        sampling_weights : array_like, optional
            The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
            and what needs a true likelihood, such as AIC or a profile, is refused.
        event : array_like, optional
            1 or True for an observed value; 0 or False for a unit still running, S >= response.
        upper : array_like, optional
            The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
        entry : array_like, optional
            Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
        cutoff : array_like, optional
            Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
        resolution : float
            The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
        rounding : {"down", "up"}
            "down" counts completed steps. "up" names the step of the failure, as in month 1.
            With "up" or exact times, a unit had not failed by its entry or by its age while
            running, and a row with ``upper`` means response < T <= upper, as inspections are
            written down.
        exog_shape : array_like, optional
            A design for the log of the first shape.
        exog_zero : array_like, optional
            A design for the logit of a share of extra zeros. 1 gives the same share in every row.
        hurdle : bool
            Make that share all of P(S = 0). Alone, it gives the same share in every row.
        exog_cure : array_like, optional
            A design for the logit of a share that never fails.
        groups : array_like, optional
            Each row's batch, heat or hospital. Each such group adds a normal effect to the log
            scale, whose standard deviation ``group_sd`` is the last parameter.
        unit : array_like, optional
            The unit whose spell each row is, where conditions change. A spell ends at its response,
            and starts where the one before ended. Damage adds up over them.
        fatigue_limit : array_like, optional
            Each row's stress, which then has no other term. The log scale gains b * log(stress -
            limit), and below the limit no unit fails.
        random_limit : bool
            Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
            standard deviation of its log.
        hasconst : bool, optional
            Accepted for statsmodels' sake; a constant is always detected.
        missing : {"drop", "raise"}
            What to do with rows that miss a value.
        eval_env : int or dict, optional
            Where the formulas find your own names, as in statsmodels. The default is the caller.
        df : float, optional
            Fixes the log-t's degrees of freedom, from 0.1 to 10,000.

        Returns
        -------
        model
            Call ``fit`` on it.
        """
        original = rebuilding.original(unknown, DiscreteLogT.from_formula, cls.__name__)
        keywords = Keywords(
            formula=formula,
            subset=subset,
            drop_cols=drop_cols,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            shape_formula=shape_formula,
            exog_shape=exog_shape,
            zero_formula=zero_formula,
            exog_zero=exog_zero,
            hurdle=hurdle,
            cure_formula=cure_formula,
            exog_cure=exog_cure,
            groups=groups,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            df=df,
            missing=missing,
        )
        return cls._read_table(data, keywords, eval_env, original)


@_registered
class DiscreteLogPE(LifetimeModel):
    """Discrete log-power-exponential regression.

    The response is floor(exp(x'eta + sigma * Z)), for Z of ``scipy.stats.gennorm(power)``.
    ``params`` holds eta, ``sigma``, then ``power``, which is estimated within [1, 4] unless the
    keyword ``power=`` fixes it. At power 1 the mean is infinite for sigma >= 1, and the
    variance for sigma >= 1/2.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
        six, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
        of a column.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    sampling_weights : array_like, optional
        The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
        and what needs a true likelihood, such as AIC or a profile, is refused.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= response.
    upper : array_like, optional
        The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    cutoff : array_like, optional
        Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
    resolution : float
        The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure, as in month 1.
        With "up" or exact times, a unit had not failed by its entry or by its age while running,
        and a row with ``upper`` means response < T <= upper, as inspections are written down.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    exog_zero : array_like, optional
        A design for the logit of a share of extra zeros. 1 gives the same share in every row.
    hurdle : bool
        Make that share all of P(S = 0). Alone, it gives the same share in every row.
    exog_cure : array_like, optional
        A design for the logit of a share that never fails.
    groups : array_like, optional
        Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
        whose standard deviation ``group_sd`` is the last parameter.
    unit : array_like, optional
        The unit whose spell each row is, where conditions change. A spell ends at its response, and
        starts where the one before ended. Damage adds up over them.
    fatigue_limit : array_like, optional
        Each row's stress, which then has no other term. The log scale gains b * log(stress -
        limit), and below the limit no unit fails.
    random_limit : bool
        Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
        standard deviation of its log.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    power : float, optional
        Fixes the log-power-exponential's power, from 1 to 10.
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
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        power: float | None = None,
        missing: str = "none",
        hasconst: bool | None = None,
        **unknown: NoReturn,
    ) -> None:
        original = rebuilding.original(unknown, DiscreteLogPE.__init__, type(self).__name__)
        keywords = Keywords(
            exog=exog,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            hurdle=hurdle,
            exog_cure=exog_cure,
            groups=groups,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            power=power,
            missing=missing,
        )
        self._read_arrays(endog, keywords, original)

    @classmethod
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
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        shape_formula: str | None = None,
        exog_shape: Matrix | None = None,
        zero_formula: str | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        cure_formula: str | None = None,
        exog_cure: Matrix | None = None,
        groups: Column | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        power: float | None = None,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Environment = None,
        **unknown: NoReturn,
    ) -> Model:
        """Build a model from a formula and a table.

        Parameters
        ----------
        formula : str
            The response and the terms of log scale, as in ``"cycles ~ np.log(stress)"``.
        data : DataFrame or dict
            The table. It is never changed.
        subset : array_like, optional
            A boolean mask or row labels, as for ``data.loc[subset]``.
        drop_cols : list of str, optional
            Columns to leave out of the design.
        shape_formula : str, optional
            The terms of log shape, as in ``"~ stress"``.
        zero_formula : str, optional
            The terms of the logit of a share of extra zeros, as in ``"~ 1"``.
        cure_formula : str, optional
            The terms of the logit of a share that never fails: run-outs, or the cured.
        offset, exposure : array_like, optional
            ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the
            next six, each is an array, a scalar, a Series (aligned by index) or, with a formula,
            the name of a column.
        freq_weights : array_like, optional
            The number of units that each row stands for.
        sampling_weights : array_like, optional
            The inverse of each row's chance of being sampled, on any scale. Errors are then robust,
            and what needs a true likelihood, such as AIC or a profile, is refused.
        event : array_like, optional
            1 or True for an observed value; 0 or False for a unit still running, S >= response.
        upper : array_like, optional
            The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
        entry : array_like, optional
            Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
        cutoff : array_like, optional
            Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
        resolution : float
            The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
        rounding : {"down", "up"}
            "down" counts completed steps. "up" names the step of the failure, as in month 1.
            With "up" or exact times, a unit had not failed by its entry or by its age while
            running, and a row with ``upper`` means response < T <= upper, as inspections are
            written down.
        exog_shape : array_like, optional
            A design for the log of the first shape.
        exog_zero : array_like, optional
            A design for the logit of a share of extra zeros. 1 gives the same share in every row.
        hurdle : bool
            Make that share all of P(S = 0). Alone, it gives the same share in every row.
        exog_cure : array_like, optional
            A design for the logit of a share that never fails.
        groups : array_like, optional
            Each row's batch, heat or hospital. Each such group adds a normal effect to the log
            scale, whose standard deviation ``group_sd`` is the last parameter.
        unit : array_like, optional
            The unit whose spell each row is, where conditions change. A spell ends at its response,
            and starts where the one before ended. Damage adds up over them.
        fatigue_limit : array_like, optional
            Each row's stress, which then has no other term. The log scale gains b * log(stress -
            limit), and below the limit no unit fails.
        random_limit : bool
            Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
            standard deviation of its log.
        hasconst : bool, optional
            Accepted for statsmodels' sake; a constant is always detected.
        missing : {"drop", "raise"}
            What to do with rows that miss a value.
        eval_env : int or dict, optional
            Where the formulas find your own names, as in statsmodels. The default is the caller.
        power : float, optional
            Fixes the log-power-exponential's power, from 1 to 10.

        Returns
        -------
        model
            Call ``fit`` on it.
        """
        original = rebuilding.original(unknown, DiscreteLogPE.from_formula, cls.__name__)
        keywords = Keywords(
            formula=formula,
            subset=subset,
            drop_cols=drop_cols,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            shape_formula=shape_formula,
            exog_shape=exog_shape,
            zero_formula=zero_formula,
            exog_zero=exog_zero,
            hurdle=hurdle,
            cure_formula=cure_formula,
            exog_cure=exog_cure,
            groups=groups,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            power=power,
            missing=missing,
        )
        return cls._read_table(data, keywords, eval_env, original)


discrete_bs = DiscreteBS.from_formula
discrete_weibull = DiscreteWeibull.from_formula
discrete_gamma = DiscreteGamma.from_formula
discrete_lognormal = DiscreteLogNormal.from_formula
discrete_logt = DiscreteLogT.from_formula
discrete_logpe = DiscreteLogPE.from_formula
discrete_loglogistic = DiscreteLogLogistic.from_formula
