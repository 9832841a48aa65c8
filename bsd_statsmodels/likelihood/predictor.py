"""One parameter of the rows' distribution, with its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from .._utils.arrays import Floats
from .whitening import CONSTANT, Whitening


class Covariates(NamedTuple):
    """The columns of one predictor's design."""

    names: Sequence[str]
    whitening: Whitening


NO_COVARIATES = Covariates((), CONSTANT)


@dataclass(frozen=True)
class Predictor:
    """One parameter of the rows' distribution, and how ``params`` gives it."""

    #: The key of its design among the observations':
    #: "scale", "shape", "second", "zero", "cure" or "groups".
    role: str
    #: What users call it, such as "alpha".
    name: str
    link: str
    #: The design's columns. Without any it is one parameter, reported on its natural scale.
    columns: tuple[str, ...]
    whitening: Whitening
    #: Its place in ``params`` and in ``x``.
    part: slice
    #: The range of a parameter without covariates, if it has one.
    bounds: tuple[float, float] | None = None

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

    def mean(self, x: Floats) -> Floats:
        """Return the mean of the linear predictor over the rows."""
        return cast(Floats, x[..., self.part].dot(self.whitening.constant))
