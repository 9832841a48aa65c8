"""The changes of covariates whose effect on the mean is a marginal effect."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats, weighted_median
from ...likelihood.observations import Observations


@dataclass(frozen=True)
class Request:
    """The arguments of ``get_margeff``."""

    at: str
    method: str
    atexog: object
    dummy: bool
    count: bool
    #: The age that each fitted row has reached, if it is not new.
    entry: Floats | None

    @property
    def at_one_point(self) -> bool:
        """Whether effects are taken at central values, and not row by row."""
        return self.at in ("mean", "median", "zero")

    def centre(self, values: Floats, weights: Floats) -> float:
        """Return the value at which a column that is not a covariate is held."""
        known = ~np.isnan(values)
        if self.at == "median":
            return float(weighted_median(values[known], weights[known]))
        return float(np.average(values[known], weights=weights[known]))

    def is_dummy(self, values: Floats) -> bool:
        """Return whether a covariate steps from 0 to 1."""
        return self.dummy and bool(np.isin(values, (0, 1)).all())

    def is_count(self, values: Floats) -> bool:
        """Return whether a covariate steps from one less to one more."""
        whole = np.all((values % 1 == 0) & (values >= 0))
        return self.count and bool(whole and not np.isin(values, (0, 1)).all())


@dataclass(frozen=True)
class Slope:
    """How fast each design, by its role, and the offset follow a covariate."""

    name: str
    designs: dict[str, Floats]
    offset: Floats | float = 0.0


@dataclass(frozen=True)
class Step:
    """The rows after and before a covariate steps by ``size``."""

    name: str
    high: Observations
    low: Observations
    size: float = 1.0
