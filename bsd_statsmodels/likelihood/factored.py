"""A design whose factors are held as one code a row, and not as dummy columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._utils.arrays import BLOCK, Floats, Integers, Rows
from .designs import Design, Ones

# Each block costs products of order width**3, so wide designs take more rows at once, up to this.
_LARGEST_BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class Levels:
    """An indicator column for each of ``count`` levels, times any number that goes with them."""

    codes: Integers
    count: int
    values: Floats | None = None

    def take(self, rows: Rows) -> Levels:
        """Return some of the rows."""
        values = None if self.values is None else self.values[rows]
        return Levels(self.codes[rows], self.count, values)

    def times(self, coefficients: Floats) -> Floats:
        """Return the columns times each line of ``coefficients``."""
        picked = coefficients.take(self.codes, axis=-1)
        return picked if self.values is None else picked * self.values

    def sums(self, lines: Floats) -> Floats:
        """Return each line's products with the columns."""
        lines = lines if self.values is None else lines * self.values
        return np.array([np.bincount(self.codes, line, self.count) for line in lines])

    def crossed(self, other: Levels, weights: Floats) -> Floats:
        """Return the weighted products of these columns with the other's."""
        weights = weights if other.values is None else weights * other.values
        if other.codes is self.codes:
            return np.diag(self.sums(weights[None])[0])
        pairs = Levels(
            self.codes * other.count + other.codes, self.count * other.count, self.values
        )
        return pairs.sums(weights[None]).reshape(self.count, other.count)


@dataclass(frozen=True, eq=False)
class Factored(Design):
    """X = [numbers, each term's indicators] @ ``mapping``."""

    #: The columns without a factor, one a line.
    numbers: Floats
    terms: tuple[Levels, ...]
    mapping: Floats
    #: ``conditioner @ numbers`` has orthonormal lines, over all the rows.
    conditioner: Floats

    @property
    def rows(self) -> int:
        return int(self.numbers.shape[1])

    @property
    def block_rows(self) -> int:
        return int(np.clip(len(self.mapping) ** 2, BLOCK, _LARGEST_BLOCK))

    @property
    def stored_width(self) -> int:
        return len(self.numbers) + len(self.terms)

    def _parts(self) -> Iterator[tuple[Levels, slice]]:
        """Yield each term with its lines of ``mapping``."""
        start = len(self.numbers)
        for term in self.terms:
            yield term, slice(start, start + term.count)
            start += term.count

    def _basis_times(self, coefficients: Floats) -> Floats:
        values = coefficients[..., : len(self.numbers)] @ self.numbers
        for term, part in self._parts():
            values += term.times(coefficients[..., part])
        return values

    def times(self, coefficients: Floats) -> Floats:
        return self._basis_times(coefficients @ self.mapping.T)

    def transpose_times(self, values: Floats) -> Floats:
        lines = values.reshape(-1, self.rows)
        sums = np.hstack([lines @ self.numbers.T, *(term.sums(lines) for term in self.terms)])
        return np.reshape(sums @ self.mapping, (*values.shape[:-1], -1))

    def sandwich(self, weights: Floats, other: Design) -> Floats:
        if isinstance(other, Ones):
            return self.transpose_times(weights)[:, :, None]
        if not isinstance(other, Factored):
            return other.sandwich(weights, self).transpose(0, 2, 1)
        products: Floats = np.array([self._basis_sandwich(line, other) for line in weights])
        return self.mapping.T @ products @ other.mapping

    def _basis_sandwich(self, weights: Floats, other: Factored) -> Floats:
        out = np.empty((len(self.mapping), len(other.mapping)))
        ours, theirs = slice(len(self.numbers)), slice(len(other.numbers))
        weighted = self.numbers * weights
        out[ours, theirs] = weighted @ other.numbers.T
        for term, part in other._parts():
            out[ours, part] = term.sums(weighted).reshape(-1, term.count)
        for term, part in self._parts():
            across = out[ours, part] if other is self else term.sums(other.numbers * weights)
            out[part, theirs] = across.reshape(-1, term.count).T
        for (term, part), (their_term, their_part) in product(self._parts(), other._parts()):
            out[part, their_part] = term.crossed(their_term, weights)
        return out

    def whitened(self, matrix: Floats) -> Factored:
        # The numbers are whitened before the products, as in a dense design. Indicators are well
        # conditioned, so the rest can wait until after them.
        count, mapping = len(self.numbers), self.mapping @ matrix
        mapping[:count] = np.linalg.solve(self.conditioner.T, mapping[:count])
        return Factored(self.conditioner @ self.numbers, self.terms, mapping, np.eye(count))

    def take(self, rows: Rows) -> Factored:
        terms = tuple(term.take(rows) for term in self.terms)
        return replace(self, numbers=self.numbers[:, rows], terms=terms)

    def leverage(self, matrix: Floats) -> Floats:
        squares = np.sum((self.conditioner @ self.numbers) ** 2, axis=0)
        for term in self.terms:  # as if the terms were orthogonal
            squares += self.rows / np.bincount(term.codes)[term.codes]
        return np.asarray(squares / matrix.shape[1])

    def columns(self) -> Iterator[Floats]:
        return map(self._basis_times, self.mapping.T)

    def toarray(self) -> Floats:
        matrix = self._basis_times(self.mapping.T).T
        matrix += 0.0  # no -0
        matrix.flags.writeable = False
        return matrix
