"""The shares of units that a model can set apart, with logit(share) = z'gamma.

    extra zeros   P(0) = share + (1 - share) p(0)    P(s) = (1 - share) p(s)
    hurdle        P(0) = share                       P(s) = (1 - share) p(s) / (1 - p(0))
    cure          P(infinity) = share                P(s) = (1 - share) p(s)

Here p is the distribution without that share. Zeros go around a cure.
"""

from enum import Enum

from ..._utils.arrays import Flags, Floats
from ...distribution.mixture import AT_ZERO, NEVER, Atom, Mixture, Truncated
from ...distribution.model import Model
from ...distribution.recording import Recording


class Share(Enum):
    """What the share is. Saved files hold the values."""

    ZERO = "extra zeros"
    HURDLE = "hurdle"
    CURE = "cure"

    @property
    def role(self) -> str:
        """The name of its predictor."""
        return "cure" if self is Share.CURE else "zero"

    @property
    def atom(self) -> Atom:
        """The model of its units."""
        return NEVER if self is Share.CURE else AT_ZERO

    def lies_in(self, from_zero: Flags, endless: Flags) -> Flags:
        """Return which intervals hold the share, given which start at 0 and which have no end."""
        return self.atom.lies_in(from_zero, endless)

    def around(
        self, model: Model, logit: Floats, recording: Recording, place: int | None = None
    ) -> Mixture:
        """Give a model this share."""
        body = Truncated(model, recording.log_unit) if self is Share.HURDLE else model
        return Mixture(body, self.atom, logit, place)
