"""What a component tells the user about a fit."""

from typing import NamedTuple

from .._utils.arrays import Flags, Floats
from ..data.sample import Sample
from ..likelihood.component import Certainty
from ..likelihood.observations import Observations
from .record import Fit


class Cause(NamedTuple):
    """The cause with its remedy, and whether it makes every standard error meaningless."""

    text: str
    spoils_all: bool = False
    #: Whether it only takes some rows to a limit, so that the likelihood has a supremum.
    is_edge: bool = False


class Runaway(NamedTuple):
    """A search that found no maximum."""

    #: The parameters that diverge or are not identified.
    undetermined: Flags
    #: How far the coordinates moved, and the part of that which was in flat directions.
    travel: Floats
    drift: Floats
    #: The coordinates at which it stopped.
    end: Floats


class Reports:
    """A component that has something to say of a fit. It overrides what it needs."""

    @property
    def meaning(self) -> str:
        """What a summary says of its parameters."""
        return ""

    @property
    def applies_to(self) -> str:
        """To which units it confines the first predictor, as the end of a sentence."""
        return ""

    def cause(self, sample: Sample, runaway: Runaway) -> Cause | None:
        """Return why there is no maximum, if it is to blame."""
        return None

    def notes(self, sample: Sample, x: Floats) -> list[str]:
        """Return lines for the summary, such as what being on its bound means."""
        return []

    def warnings(self, sample: Sample, params: Floats, scale_error: float) -> list[str]:
        """Return what must be warned of, given the standard error of the mean log scale."""
        return []

    def takes_as_certain(self, fit: Fit, rows: Observations, which: str) -> Certainty | None:
        """Return the rows whose prediction is certain at these estimates, and not at others."""
        return None
