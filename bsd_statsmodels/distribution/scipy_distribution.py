"""floor(T) as a ``scipy.stats.rv_discrete``."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from .._utils.arrays import Flags, Floats, Numbers, quiet
from .._utils.compat import DiscreteBase, FrozenDiscrete, random_source
from .._utils.limits import check_table
from .._utils.randomness import Seed
from ..families.base import Family
from ..families.bs import BirnbaumSaunders
from ..families.order import OrderStatistic
from . import expectations, moments
from .family_model import FamilyModel
from .law import Law, as_counts
from .mixture import log_odds_of_atoms


class FloorDistribution(DiscreteBase):
    """The whole part of a continuous lifetime.

    Its shapes are those of the lifetime, then its scale ``beta``. Besides SciPy's methods it
    has ``hazard``, ``mode``, ``mean_residual_life`` and ``var_residual_life``.
    """

    #: Whether a last shape, ``entry``, conditions on S >= entry.
    late = False

    def __init__(self, family: Family, **kwargs: object) -> None:
        self.family = family
        kwargs.setdefault("name", f"discrete_{family.name}")
        kwargs.setdefault(
            "shapes", ", ".join([*family.shape_names, "beta", *["entry"] * self.late])
        )
        super().__init__(**kwargs)

    def __repr__(self) -> str:
        return f"{self.name}({self.shapes})"

    def _argcheck(self, *args: Floats) -> Flags:
        valid = np.array(True)
        if self.late:
            args, entry = args[:-1], np.asarray(args[-1])
            valid = (entry >= 0) & (entry == np.floor(entry)) & np.isfinite(entry)
        for arg in args:
            valid = valid & (np.asarray(arg) > 0) & np.isfinite(arg)
        return valid

    def _get_support(self, *args: Floats, **named: Floats) -> tuple[Numbers, float]:
        return (named["entry"] if named else args[-1]) if self.late else 0, np.inf

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        if named:  # as scipy.stats.make_distribution passes them
            args = tuple(named[name] for name in self.shapes.split(", "))
        values = [np.asarray(arg, dtype=float) for arg in args]
        entry = values.pop() if self.late else 0.0
        *shapes, scale = values
        return Law(FamilyModel(self.family, np.log(scale), tuple(shapes), scale), entry)

    def _logpmf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        law = self._law(args, **named)
        with quiet():
            return np.where(
                k == np.inf,
                special.log_expit(log_odds_of_atoms(law, [np.inf])),
                law.log_between(_whole(k)),
            )

    def _pmf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        return np.exp(self._logpmf(k, *args, **named))

    def _logcdf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).log_cdf(_whole(k))

    def _cdf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).cdf(_whole(k))

    def _logsf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).log_sf(_whole(k))

    def _sf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).sf(_whole(k))

    def _ppf(self, q: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).ppf(q)

    def _isf(self, q: Floats, *args: Floats, **named: Floats) -> Floats:
        return self._law(args, **named).isf(q)

    def _stats(
        self, *args: Floats, moments: str = "mv", **named: Floats
    ) -> tuple[Floats | None, ...]:
        return statistics(self._law(args, **named), moments)

    def _munp(self, n: int, *args: Floats, **named: Floats) -> Floats:
        return raw_moment(self._law(args, **named), int(n), 0.0)

    def _entropy(self, *args: Floats, **named: Floats) -> Floats:
        return expectations.entropy(self._law(args, **named))

    def _valid(self, func: Callable[..., Floats], args: Any, kwds: Any, *k: Floats) -> Floats:
        """Return ``func(law, loc, *k)`` where the parameters are valid, and NaN elsewhere."""
        shapes, loc = self._shapes_and_loc(*args, **kwds)
        arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (*shapes, loc, *k)))
        count = len(shapes)
        valid = self._argcheck(*arrays[:count]) & np.isfinite(arrays[count:]).all(axis=0)
        out = np.full(valid.shape, np.nan)
        if valid.any():
            good = tuple(a[valid] for a in arrays)
            with quiet():
                out[valid] = func(self._law(good[:count]), *good[count:])
        return out[()]

    def logcdf(self, k: Floats, *args: Floats, **kwds: Floats) -> Floats:
        """Return the log of P(S <= k).

        Parameters
        ----------
        k : array_like
            The values.
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """
        # SciPy answers 0 at k = inf even for invalid parameters.
        valid = self._argcheck(*self._shapes_and_loc(*args, **kwds)[0])
        return np.where(valid, super().logcdf(k, *args, **kwds), np.nan)[()]

    def entropy(self, *args: Floats, **kwds: Floats) -> Floats:
        """Return the entropy, in nats.

        Parameters
        ----------
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """
        return self._valid(lambda law, loc: expectations.entropy(law), args, kwds)

    def moment(self, order: int, *args: Floats, **kwds: Floats) -> Floats:
        """Return the non-central moment of any whole ``order``; ``inf`` if it does not exist.

        Parameters
        ----------
        order : int
            The power of S.
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """
        if order < 0 or order != int(order):
            raise ValueError(f"The order of a moment is a whole number from 0, not {order}.")
        return self._valid(lambda law, loc: raw_moment(law, int(order), loc), args, kwds)

    def rvs(self, *args: Floats, **kwds: Any) -> Numbers:
        """Draw random values.

        Parameters
        ----------
        *args, **kwds
            The shapes, then ``loc`` and ``size``, as in SciPy; and the source of randomness, as
            ``rng`` or ``random_state``. NumPy's global state is never used.

        Returns
        -------
        int or ndarray
            Integers, or floats if a draw is too large for int64.
        """
        source = random_source(self, kwds.pop("rng", None), kwds.pop("random_state", None))
        shapes, loc, size = self._shapes_loc_and_size(*args, **kwds)
        if not np.all(self._argcheck(*shapes)):
            raise ValueError(f"Domain error: {self.shapes} must be positive and finite.")
        check_table(np.prod(size, dtype=float), 1, "This sample", "Draw it in parts.")
        draws = as_counts(self._law(shapes).sample(source, size) + loc)
        return draws if size else draws.item()

    def expect(
        self,
        func: Callable[[Floats], Floats] | None = None,
        args: tuple[float, ...] = (),
        loc: float = 0,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        maxcount: int | None = None,
        tolerance: float | None = None,
        chunksize: int | None = None,
    ) -> float:
        """Return the expected value of ``func(S)``.

        Past two million terms ``func`` must be smooth, and is refused if it is seen not to be.

        Parameters
        ----------
        func : callable, optional
            A function of an array of whole numbers. The default gives the mean.
        args : tuple
            The shapes.
        loc : int
            The shift of the distribution.
        lb, ub : int, optional
            The first and the last value of the sum.
        conditional : bool
            Divide by the probability of that range.
        maxcount, tolerance, chunksize : optional
            Accepted for SciPy's sake; the sum never stops early.

        Returns
        -------
        float
            The expected value.
        """
        shapes = self._shapes_and_loc(*args)[0]
        if any(np.size(shape) > 1 for shape in shapes):
            raise ValueError("expect takes one distribution: give scalar parameters.")
        if not self._argcheck(*shapes):
            return np.nan
        law = self._law(tuple(np.ravel(shape)[0] for shape in shapes))
        low = max(0.0 if lb is None else np.ceil(lb - loc), float(law.entry))
        high = np.inf if ub is None else np.floor(ub - loc)
        if high < low:
            return np.nan if conditional else 0.0
        if func is None and high == np.inf:
            value = loc + float(moments.mean(replace(law, entry=low)))
        else:
            value = expectations.expect(
                law, lambda k: func(k + loc) if func else k + loc, low, high
            )
        return float(
            value
            if conditional
            else value * np.exp(law.log_between(low, law.recording.end(high - low)))
        )

    def hazard(self, k: Floats, *args: Floats, **kwds: Floats) -> Floats:
        """Return P(S = k | S >= k), which is 0 off the support.

        Parameters
        ----------
        k : array_like
            Whole numbers.
        *args, **kwds : array_like
            The shapes and ``loc``.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """

        def at(law: Law, loc: Floats, k: Floats) -> Floats:
            return np.where(k - loc == np.floor(k - loc), np.exp(law.log_hazard(k - loc)), 0.0)

        return self._valid(at, args, kwds, k)

    def mode(self, *args: Floats, **kwds: Floats) -> Floats:
        """Return the most probable value.

        Parameters
        ----------
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """
        return self._valid(lambda law, loc: law.mode() + loc, args, kwds)

    def mean_residual_life(self, k: Floats, *args: Floats, **kwds: Floats) -> Floats:
        """Return E[S - k | S >= k].

        Parameters
        ----------
        k : array_like
            Ages already reached.
        *args, **kwds : array_like
            The shapes and ``loc``.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """

        def at(law: Law, loc: Floats, k: Floats) -> Floats:
            entry = np.maximum(np.ceil(k - loc), law.entry)
            return np.exp(moments.log_moment(replace(law, entry=entry), 1)) + (entry - (k - loc))

        return self._valid(at, args, kwds, k)

    def var_residual_life(self, k: Floats, *args: Floats, **kwds: Floats) -> Floats:
        """Return Var[S - k | S >= k].

        Parameters
        ----------
        k : array_like
            Ages already reached.
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        float or ndarray
            NaN where the parameters are not valid.
        """

        def at(law: Law, loc: Floats, k: Floats) -> Floats:
            return moments.variance(replace(law, entry=np.maximum(np.ceil(k - loc), law.entry)))

        return self._valid(at, args, kwds, k)

    def freeze(self, *args: Floats, **kwds: Floats) -> FrozenFloor:
        """Fix the parameters, giving a distribution whose methods need none.

        Parameters
        ----------
        *args, **kwds : array_like
            The shapes and ``loc``, as in SciPy.

        Returns
        -------
        frozen distribution
            With the same methods, and ``order_statistic``.
        """
        return FrozenFloor(self, *args, **kwds)


class TruncatedFloorDistribution(FloorDistribution):
    """The whole part of the lifetime of a unit that has reached the age ``entry``."""

    late = True


class FrozenFloor(FrozenDiscrete):
    """A :class:`FloorDistribution` with its parameters fixed."""

    dist: FloorDistribution

    def __repr__(self) -> str:
        given = (
            dict(zip([*self.dist.shapes.split(", "), "loc"], self.args, strict=False)) | self.kwds
        )
        shown = (
            f"{name}={np.array2string(np.asarray(v), precision=4, threshold=4, edgeitems=2)}"
            for name, v in given.items()
        )
        return f"{self.dist.name}({', '.join(shown)})"

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
    ) -> Numbers:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample.
        rng, random_state : int or numpy.random.Generator, optional
            The source of randomness, under either name.

        Returns
        -------
        int or ndarray
            Integers, or floats if a draw is too large for int64.
        """
        return self.dist.rvs(*self.args, **self.kwds, size=size, random_state=random_state, rng=rng)

    def hazard(self, k: Floats) -> Floats:
        """Return P(S = k | S >= k).

        Parameters
        ----------
        k : array_like
            Whole numbers.

        Returns
        -------
        float or ndarray
            One value for each distribution.
        """
        return self.dist.hazard(k, *self.args, **self.kwds)

    def mode(self) -> Floats:
        """Return the most probable value.

        Returns
        -------
        float or ndarray
            One value for each distribution.
        """
        return self.dist.mode(*self.args, **self.kwds)

    def mean_residual_life(self, k: Floats) -> Floats:
        """Return E[S - k | S >= k].

        Parameters
        ----------
        k : array_like
            Ages already reached.

        Returns
        -------
        float or ndarray
            One value for each distribution.
        """
        return self.dist.mean_residual_life(k, *self.args, **self.kwds)

    def var_residual_life(self, k: Floats) -> Floats:
        """Return Var[S - k | S >= k].

        Parameters
        ----------
        k : array_like
            Ages already reached.

        Returns
        -------
        float or ndarray
            One value for each distribution.
        """
        return self.dist.var_residual_life(k, *self.args, **self.kwds)

    def order_statistic(self, i: int, n: int) -> FrozenFloor:
        """Return the distribution of the ``i``-th smallest of ``n`` independent values.

        Parameters
        ----------
        i, n : int
            With 1 <= i <= n; ``i=1`` is the minimum.

        Returns
        -------
        frozen distribution
            With the same methods as this one.
        """
        check_order_statistic(i, n, not self.dist.late)
        family = OrderStatistic(self.dist.family, int(i), int(n))
        return FloorDistribution(family).freeze(*self.args, **self.kwds)


def check_order_statistic(i: int, n: int, of_family_alone: bool) -> None:
    """Refuse an order statistic that does not exist, or whose law is not known."""
    whole = all(isinstance(v, numbers.Real) and float(v).is_integer() for v in (i, n))
    if not (whole and 1 <= i <= n):
        raise ValueError(f"order_statistic needs whole 1 <= i <= n, not i={i!r}, n={n!r}.")
    if not of_family_alone:
        raise NotImplementedError(
            "order_statistic is not available with entry=, a share or groups. Use rvs."
        )


def _whole(k: Floats) -> Floats:
    return cast(Floats, np.floor(np.asarray(k, dtype=float)))


def raw_moment(law: Law, order: int, loc: Numbers) -> Floats:
    """Return E[(S + loc) ** order], by the binomial theorem from the moments past entry."""
    shift = loc + law.entry
    with quiet():
        total = own = np.exp(moments.log_moment(law, order)) if order else np.ones(law.shape)
        for power in range(order if np.any(shift) else 0):
            lower = np.exp(moments.log_moment(law, power)) if power else 1.0
            total = total + math.comb(order, power) * lower * shift ** (order - power)
    return np.where(np.isinf(own), own, total)


def statistics(law: Law, wanted: str) -> tuple[Floats | None, ...]:
    """Return the mean, variance, skewness and excess kurtosis whose initials are wanted."""
    return (
        moments.mean(law) if "m" in wanted else None,
        moments.variance(law) if "v" in wanted else None,
        moments.standardized_moment(law, 3) if "s" in wanted else None,
        moments.standardized_moment(law, 4) - 3 if "k" in wanted else None,
    )


bsd = FloorDistribution(BirnbaumSaunders(), name="bsd")
bsd.__doc__ = """The discrete Birnbaum-Saunders distribution, a ``scipy.stats.rv_discrete``.

S = floor(T), where T is ``scipy.stats.fatiguelife(alpha, scale=beta)``. Besides SciPy's
methods it has ``hazard``, ``mode``, ``mean_residual_life`` and ``var_residual_life``, and once
frozen ``order_statistic``.

Parameters
----------
alpha : array_like
    The shape, above 0.
beta : array_like
    The scale, above 0: the median of T.

Examples
--------
>>> float(bsm.bsd(0.5, 10).median())
9.0
"""
