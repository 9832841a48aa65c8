"""A design matrix, as the three products that a likelihood needs of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from .._utils.arrays import BLOCK, Floats, Rows, spans

# From this many columns on, a symmetric product is faster than a general one.
_WIDE = 20


class Design(ABC):
    """X, whatever its storage. Vectors lie along the last axis, and a batch of them before it."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows."""

    @abstractmethod
    def times(self, coefficients: Floats) -> Floats:
        """Return X @ b, or something that broadcasts to it."""

    @abstractmethod
    def transpose_times(self, values: Floats) -> Floats:
        """Return X.T @ v."""

    @abstractmethod
    def sandwich(self, weights: Floats, other: Design) -> Floats:
        """Return X.T @ diag(w) @ Z, for each row w of ``weights``."""

    @abstractmethod
    def whitened(self, matrix: Floats) -> Design:
        """Return the design X @ ``matrix``."""

    @abstractmethod
    def take(self, rows: Rows) -> Design:
        """Return some of the rows."""

    @abstractmethod
    def toarray(self) -> Floats:
        """Return X itself, read-only."""

    @property
    def block_rows(self) -> int:
        """The rows that are best worked on at once."""
        return BLOCK

    @property
    def stored_width(self) -> int:
        """The numbers that are held for each row."""
        return int(self.toarray().shape[1])

    def columns(self) -> Iterator[Floats]:
        """Yield the columns of X, one at a time."""
        return iter(self.toarray().T)

    def leverage(self, matrix: Floats) -> Floats:
        """Return about the mean square of each row of X @ ``matrix``, which whitens it."""
        whitened = (self.take(part).whitened(matrix).toarray() for part in spans(self.rows))
        return np.concatenate(
            [np.einsum("ij,ij->i", rows, rows) / rows.shape[1] for rows in whitened]
        )


class Dense(Design):
    """A design that is held as an array."""

    def __init__(self, matrix: Floats) -> None:
        self._columns = matrix.T

    @property
    def rows(self) -> int:
        return int(self._columns.shape[1])

    def times(self, coefficients: Floats) -> Floats:
        return coefficients @ self._columns

    def transpose_times(self, values: Floats) -> Floats:
        return values @ self._columns.T

    def sandwich(self, weights: Floats, other: Design) -> Floats:
        columns = self._columns
        if isinstance(other, Ones):
            return self.transpose_times(weights)[:, :, None]
        if other is self and len(columns) > _WIDE and len(weights) == 1 and weights.max() <= 0:
            root = columns * np.sqrt(-weights)
            return -(root @ root.T)[None]
        weighted = (columns * weights[:, None]).reshape(-1, columns.shape[1])
        return other.transpose_times(weighted).reshape(len(weights), len(columns), -1)

    def whitened(self, matrix: Floats) -> Dense:
        # Whitening the products instead would square the condition number of, say, a calendar
        # year and its square. This also lays each column out contiguously.
        return Dense((matrix.T @ self._columns).T)

    def take(self, rows: Rows) -> Dense:
        return Dense(self._columns.T[rows])

    def toarray(self) -> Floats:
        matrix = self._columns.T
        matrix.flags.writeable = False
        return matrix


class Ones(Design):
    """The design of a predictor without covariates."""

    def __init__(self, rows: int) -> None:
        self._rows = rows

    @property
    def rows(self) -> int:
        return self._rows

    def times(self, coefficients: Floats) -> Floats:
        return coefficients

    def transpose_times(self, values: Floats) -> Floats:
        return np.add.reduce(values, axis=-1, keepdims=True)

    def sandwich(self, weights: Floats, other: Design) -> Floats:
        return other.transpose_times(weights)[:, None]

    def whitened(self, matrix: Floats) -> Ones:
        return self

    def take(self, rows: Rows) -> Ones:
        return Ones(len(np.broadcast_to(0, self._rows)[rows]))

    def toarray(self) -> Floats:
        return np.broadcast_to(1.0, (self._rows, 1))
