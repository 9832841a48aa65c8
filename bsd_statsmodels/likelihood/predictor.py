"""One parameter of the rows' distribution, with its covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from .._utils.arrays import Floats
from .whitening import CONSTANT, Whitening

# Less than this of a constant is rounding error.
_NO_PART = 1e-6


class Covariates(NamedTuple):
    """The columns of one predictor's design."""

    names: Sequence[str]
    whitening: Whitening


NO_COVARIATES = Covariates((), CONSTANT)


@dataclass(frozen=True)
class Parameter:
    """One parameter of the rows' distribution."""

    #: What the code finds it and its design by, such as "scale" or "shape".
    role: str
    #: What users call it, such as "alpha".
    name: str
    #: "log", "logit", "identity", or for a correlation "arcsine".
    link: str
    #: The range in which it is estimated, if it has no covariates.
    bounds: tuple[float, float] | None = None
    #: The least value of its linear form.
    least: float = -math.inf
    #: What 1 in its linear form stands for, if it has the units of a column. A power of 2.
    unit: float = 1.0
    #: What stands for 0 in its arithmetic, if it has a log link and yet can be 0.
    zero: float = 0.0
    #: The role that it precedes in ``params``, if the model has that.
    before: str | None = None
    #: Whether it says how widely lives or groups scatter, and so how large the errors are.
    is_scatter: bool = False
    #: The role of which it is a second copy, if the model has that. Its name is then a prefix.
    copies: str | None = None
    #: The role of a design without coefficients, whose one varying column it multiplies.
    reads: str | None = None

    @property
    def linear_bounds(self) -> tuple[float, float]:
        """The range of its linear form."""
        if self.bounds is None:
            return -math.inf, math.inf
        low, high = (math.log(b) if self.link == "log" else b / self.unit for b in self.bounds)
        return low, high


@dataclass(frozen=True, kw_only=True)
class Predictor(Parameter):
    """A parameter with its covariates, and how ``params`` gives it."""

    #: The design's columns. Without any it is one parameter, reported on its natural scale.
    columns: tuple[str, ...]
    whitening: Whitening
    #: Its place in ``params`` and in ``x``.
    part: slice

    @property
    def place(self) -> int:
        """The place of its first parameter, which without covariates is its only one."""
        return int(self.part.start)

    @property
    def prefix(self) -> str:
        """What stands before a column's or a term's name in a label."""
        return "" if self.role == "scale" else f"{self.link}_{self.name}:"

    @property
    def only_value(self) -> float | None:
        """The value in every row of its design, if that is one constant column."""
        if len(self.columns) != 1 or not self.whitening.has_constant:
            return None
        return float(self.whitening.to_coordinates[0, 0] * self.whitening.constant[0])

    @property
    def constant_column(self) -> int | None:
        """The place of its design's constant column, if it has one."""
        if not self.whitening.has_constant:
            return None
        # Each column's part in the constant, as a root mean square.
        sizes = np.linalg.norm(self.whitening.to_coordinates, axis=0)
        parts = np.abs(self.whitening.to_coefficients @ self.whitening.constant) * sizes
        return int(parts.argmax()) if parts.sum() - parts.max() < _NO_PART else None

    @property
    def varying_column(self) -> int:
        """The place of an input's column, which may stand beside a constant."""
        return int(len(self.columns) > 1 and self.constant_column == 0)

    def mean(self, x: Floats) -> Floats:
        """Return the mean of the linear predictor over the rows."""
        return cast(Floats, x[..., self.part].dot(self.whitening.constant))

    def with_value(self, x: Floats, value: float) -> Floats:
        """Return ``x`` with the same linear predictor in every row, as far as the design allows."""
        x = x.copy()
        x[..., self.part] = value * self.whitening.constant
        return x
