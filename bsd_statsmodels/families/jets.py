"""Log-probabilities carried with their first and second derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import cast

import numpy as np

from .._utils.arrays import Flags, Floats, Numbers, Rows, log1mexp

#: A family's directions: the logs of its scale, of its first shape and of any second shape.
SCALE, SHAPE, SECOND = range(3)

# Central differences of the sixth order.
_STEPS = np.arange(-3.0, 4.0)[:, None]
_FIRST_DIFFERENCE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND_DIFFERENCE = np.array([2, -27, 270, -490, 270, -27, 2]) / 180


@cache
def pairs(directions: int) -> tuple[tuple[int, int], ...]:
    """Return the pairs of directions in the order of a jet's curvatures."""
    return tuple((i, j) for j in range(directions) for i in range(j + 1))


@cache
def _terms_at(directions: int, places: tuple[int, ...]) -> list[int]:
    """Return where a jet holds its derivatives in some of its directions."""
    curvatures = [pairs(directions).index((places[i], places[j])) for i, j in pairs(len(places))]
    return [*(1 + j for j in places), *(1 + directions + k for k in curvatures)]


class Jet:
    """A value for each row, with its slope in each direction and its curvature in each pair.

    They share one array, ``terms``, so that arithmetic on a whole jet is one NumPy call. Every
    part is a view, which can be changed in place. With no directions there is only the value.
    """

    __slots__ = ("directions", "terms")

    def __init__(self, terms: Floats, directions: int) -> None:
        self.terms, self.directions = terms, directions

    @classmethod
    def empty(cls, directions: int, *shape: int) -> Jet:
        """Return a jet that is yet to be filled."""
        return cls(np.empty(((directions + 1) * (directions + 2) // 2, *shape)), directions)

    @classmethod
    def zeros(cls, directions: int, *shape: int) -> Jet:
        """Return a jet that is 0 throughout."""
        return cls(np.zeros((len(pairs(directions + 1)), *shape)), directions)

    @classmethod
    def of(
        cls, value: Floats, slopes: Sequence[Numbers] = (), curvatures: Sequence[Numbers] = ()
    ) -> Jet:
        """Make a jet from its parts, with the curvatures in the order of :func:`pairs`."""
        if not slopes:
            return cls(value[None], 0)
        jet = cls.empty(len(slopes), *value.shape)
        for position, part in enumerate((value, *slopes, *curvatures)):
            jet.terms[position] = part
        return jet

    @property
    def value(self) -> Floats:
        """The log-probability."""
        return cast(Floats, self.terms[0])

    @property
    def slopes(self) -> Floats:
        """The first derivatives, along the first axis."""
        return self.terms[1 : 1 + self.directions]

    @property
    def curvatures(self) -> Floats:
        """The second derivatives, along the first axis in the order of :func:`pairs`."""
        return self.terms[1 + self.directions :]

    def slope(self, direction: int) -> Floats:
        """Return the first derivative in one direction."""
        return cast(Floats, self.terms[1 + direction])

    def curvature(self, first: int, second: int) -> Floats:
        """Return the second derivative in two directions, given in either order."""
        if first > second:
            first, second = second, first
        return cast(Floats, self.terms[1 + self.directions + second * (second + 1) // 2 + first])

    def __getitem__(self, rows: Rows) -> Jet:
        return Jet(self.terms[..., rows], self.directions)

    def __setitem__(self, rows: Rows, other: Jet) -> None:
        # Term by term, and without an ellipsis, is several times faster than one assignment.
        index = rows if self.terms.ndim == 2 else (..., rows)
        for ours, theirs in zip(self.terms, other.terms, strict=True):
            ours[index] = theirs

    def where(self, condition: Flags, other: Jet) -> Jet:
        """Return this jet in the rows where a condition holds, and the other elsewhere."""
        return Jet(np.where(condition, self.terms, other.terms), self.directions)

    def put(self, part: Jet, places: tuple[int, ...], factor: Floats) -> None:
        """Set the derivatives in some directions to those of another jet, times a factor."""
        for term, own in zip(_terms_at(self.directions, places), part.terms[1:], strict=True):
            np.multiply(own, factor, out=self.terms[term])

    def tie(self, first: int, second: int) -> None:
        """Let a move in the first direction move the second as well, in place."""
        self.slope(first)[...] += self.slope(second)
        self.curvature(first, first)[...] += self.curvature(first, second)
        for other in range(self.directions):
            if other != first:
                self.curvature(first, other)[...] += self.curvature(second, other)
        self.curvature(first, first)[...] += self.curvature(first, second)

    def without(self, direction: int) -> Jet:
        """Return the jet in all other directions."""
        kept = tuple(each for each in range(self.directions) if each != direction)
        return Jet(self.terms[[0, *_terms_at(self.directions, kept)]], len(kept))

    def add_outer(self, slopes: Floats, factor: Numbers | None = None) -> None:
        """Add the outer product of ``slopes``, times any factor, to the curvatures, in place."""
        scaled = slopes if factor is None else factor * slopes
        for curvature, (i, j) in zip(self.curvatures, pairs(self.directions), strict=True):
            curvature += scaled[i] * slopes[j]


def log_difference(big: Jet, small: Jet, gap: Floats | None = None) -> Jet:
    """Return the jet of log(exp(big) - exp(small)); ``gap`` overrides small - big."""
    gap = small.value - big.value if gap is None else gap
    gap = np.where(small.value == -np.inf, -np.inf, gap)
    jet = Jet(big.terms.copy(), big.directions)
    jet.value[...] += log1mexp(gap)
    if jet.directions:
        odds = 1 / np.expm1(-gap)
        change = Jet(np.where(odds > 0, small.terms - big.terms, 0.0), jet.directions)
        jet.slopes[...] -= odds * change.slopes
        jet.curvatures[...] -= odds * change.curvatures
        jet.add_outer(change.slopes, -odds * (1 + odds))
    return jet


def mixture(parts: Jet, shares: Floats, value: Floats) -> Jet:
    """Return the jet of the log of a sum, given those of its terms' logs along a first axis.

    With each term's share of the sum as its weight, and ``value`` the log of the sum:

        slope     = mean of the terms' slopes
        curvature = mean of the terms' curvatures + covariance of their slopes

    The terms' curvatures serve as work space.
    """
    jet = Jet.empty(parts.directions, *value.shape)
    jet.value[...] = value
    if parts.directions:
        np.einsum("jm...,m...->j...", parts.slopes, shares, out=jet.slopes)
        parts.add_outer(parts.slopes - jet.slopes[:, None])
        np.einsum("jm...,m...->j...", parts.curvatures, shares, out=jet.curvatures)
    return jet


def log_total(first: Jet, second: Jet) -> Jet:
    """Return the jet of log(exp(first) + exp(second)). A term of 0 may have any derivatives."""
    both = Jet(np.stack([first.terms, second.terms], axis=1), first.directions)
    value = np.logaddexp(first.value, second.value)
    shares = np.fmax(np.exp(both.value - value), 0)
    if not shares.all():
        both.terms[1:, shares == 0] = 0
    return mixture(both, shares, value)


def complement(jet: Jet) -> Jet:
    """Return the jet of log(1 - exp(jet))."""
    return log_difference(Jet(np.zeros_like(jet.terms), jet.directions), jet)


def by_differences(
    func: Callable[[Floats], Floats], at: Floats, step: Numbers
) -> tuple[Floats, Floats, Floats]:
    """Return ``func(at)``, and its slope and curvature in log(at), where no closed form exists."""
    values = func(at * np.exp(step * _STEPS))
    middle = values[len(_STEPS) // 2]
    change = values - middle
    return middle, _FIRST_DIFFERENCE @ change / step, _SECOND_DIFFERENCE @ change / step**2
