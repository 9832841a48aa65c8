"""Linear constraints on ``params``, in a form that is linear in the solver's coordinates too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.arrays import Flags, Floats

# After elimination, an entry under this fraction of the terms that made it is rounding error.
_CANCELLED = 1e-10


@dataclass(frozen=True)
class Constraints:
    """``matrix @ params == values``, in reduced row echelon form."""

    matrix: Floats
    values: Floats

    @classmethod
    def reduced(cls, matrix: Floats, values: Floats) -> Constraints:
        """Drop the constraints that others imply, and refuse those that contradict each other."""
        system, rank = np.column_stack([matrix, values]).astype(float), 0
        if not np.isfinite(system).all():
            raise ValueError("The constraints must hold finite numbers.")
        for column in range(matrix.shape[1]):
            if system[rank:, column].any():
                pivot = rank + int(np.abs(system[rank:, column]).argmax())
                line = system[pivot] / system[pivot, column]
                system[pivot], before = system[rank], np.abs(system)
                before[pivot] = before[rank]
                system -= np.outer(system[:, column], line)
                system[np.abs(system) < _CANCELLED * before] = 0
                system[rank], rank = line, rank + 1
        if system[rank:, -1].any():
            raise ValueError(
                "The constraints contradict each other, so no parameters meet them all. Remove one."
            )
        if not rank:
            raise ValueError("The constraints restrict no parameter. Use fit().")
        return cls(system[:rank, :-1], system[:rank, -1])

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def alone(self) -> Flags:
        """The constraints that give one parameter a value."""
        return np.asarray(np.count_nonzero(self.matrix, axis=1) == 1)

    @cached_property
    def fixed(self) -> Flags:
        """The parameters that the constraints give a value."""
        return np.asarray(self.matrix[self.alone].any(axis=0))

    @property
    def fixed_values(self) -> Floats:
        """Those values."""
        return self.values[self.alone]

    def implies(self, other: Constraints) -> bool:
        """Return whether all parameters that meet these constraints meet the other's too."""
        matrix, values = np.vstack([self.matrix, other.matrix]), np.r_[self.values, other.values]
        try:
            return len(Constraints.reduced(matrix, values)) == len(self)
        except ValueError:
            return False

    def ties(self, combinations: Floats) -> bool:
        """Return whether some mixture of these combinations of parameters cannot vary."""

        def rank(matrix: Floats) -> int:
            return len(Constraints.reduced(matrix, np.zeros(len(matrix)))) if matrix.any() else 0

        return rank(np.vstack([self.matrix, combinations])) < len(self) + rank(combinations)

    def equations(self, labels: Sequence[str]) -> list[str]:
        """Return each constraint in words."""
        lines = []
        for line, value in zip(self.matrix, self.values, strict=True):
            terms = [
                f"{'+-'[int(size < 0)]} {f'{abs(size):g} * ' * int(abs(size) != 1)}{label}"
                for size, label in zip(line, labels, strict=True)
                if size
            ]
            lines.append(f"{' '.join(terms).removeprefix('+ ')} = {value + 0.0:g}")
        return lines
