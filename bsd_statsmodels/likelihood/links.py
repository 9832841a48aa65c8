"""How ``params`` move with the linear params, where several of them are linked together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils.arrays import Flags, Floats
from ..optimize.objective import Derivatives
from .constraints import Constraints

if TYPE_CHECKING:
    from .component import Component


class JointLink(ABC):
    """Coordinates for a few parameters, each of which is a function of them all.

    Each parameter has a *link scale* of its own, such as its log, on which its limits are found.
    For any other parameter that is its linear form. Methods work along a last axis.
    """

    #: The coordinates in which the likelihood is even, and those that pass smoothly through 0.
    even: Flags
    signed: Flags
    #: The least value of each coordinate, if a search must be kept above any.
    least: Floats | None = None

    @abstractmethod
    def linked(self, x: Floats) -> Derivatives:
        """Return the parameters on their link scales, each with its derivatives."""

    @abstractmethod
    def coordinates(self, linked: Floats) -> Floats:
        """Undo :meth:`linked`."""

    @abstractmethod
    def standard(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the one point among those that give the same model, and the signs that flip."""

    @abstractmethod
    def on_bounds(self, x: Floats) -> Flags:
        """Return which parameters of a standard point are on a bound."""


class LinksJointly(ABC):
    """A component whose parameters, with some that precede them, have such coordinates."""

    @abstractmethod
    def under(self, constraints: Constraints | None) -> Component:
        """Return it with coordinates in which these constraints are linear."""

    @abstractmethod
    def joint_link(self) -> tuple[JointLink, Sequence[str]]:
        """Return the coordinates, with the roles of their parameters."""


class Linked(NamedTuple):
    """A joint link, and its place among the parameters."""

    link: JointLink
    part: slice


@dataclass(frozen=True)
class Jacobian:
    """A matrix that is diagonal but for a few blocks, so that a NaN stays in its own line."""

    diagonal: Floats
    blocks: Sequence[tuple[slice, Floats]] = ()

    def __call__(self, vectors: Floats) -> Floats:
        """Multiply each vector, along a last axis."""
        found = np.asarray(vectors) * self.diagonal
        for part, matrix in self.blocks:
            found[..., part] = np.asarray(vectors)[..., part] @ matrix.T
        return found

    @property
    def transposed(self) -> Jacobian:
        """The matrix that takes gradients the other way."""
        return Jacobian(self.diagonal, [(part, matrix.T) for part, matrix in self.blocks])

    @property
    def inverse(self) -> Jacobian:
        """The matrix that takes moves the other way."""
        blocks = [(part, _inverse(matrix)) for part, matrix in self.blocks]
        return Jacobian(1 / self.diagonal, blocks)


def _inverse(matrix: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)
