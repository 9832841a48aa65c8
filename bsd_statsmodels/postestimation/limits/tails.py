"""Wald limits of probabilities, formed on the family's own standardized scale.

Far out, the logit of a tail grows much faster than any estimate moves, so limits that are symmetric
in it swing back toward 1. The standardized life z, such as shape * log(t / scale) for a Weibull, is
nearly linear in the estimates, and limits that are symmetric in z fall as the tail does. In a
family that is not one of location and scale in log t, z is the normal score.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Numbers, Shapes, log1mexp, quiet
from ...distribution.law import Law
from ...families.base import Family


@dataclass(frozen=True)
class StandardScale:
    """The map between the logit of P(T < t) and z, which broadcasts with the shapes."""

    family: Family
    shapes: Shapes

    @property
    def _law(self) -> Law:
        return Law.from_logs(self.family, np.zeros(()), self.shapes)

    def of_logit(self, logit: Floats) -> tuple[Floats, Floats]:
        """Return z, and its slope in the logit."""
        law, small = self._law, special.log_expit(-np.abs(logit))
        # The steepness is the slope of the smaller tail's log, exact where that tail underflows.
        with quiet():
            if self.family.has_linear_score:
                z = -np.sign(logit) * special.ndtri_exp(small)
                steepness = np.sqrt(2 / np.pi) / special.erfcx(np.abs(z) / np.sqrt(2))
            else:
                z = np.where(logit > 0, law.log_time(small, True), law.log_time(small, False))
                steepness = law.apply(lambda some, at: self.family.tail_slope(at, some.shapes), z)
            return z, special.expit(np.abs(logit)) / np.abs(steepness)

    def to_logit(self, z: Floats) -> Floats:
        """Undo :meth:`of_logit`."""

        def logit(law: Law, y: Floats) -> Floats:
            below, above = self.family.log_tails(y, law.shapes)
            return below - above

        if self.family.has_linear_score:
            return np.asarray(special.log_ndtr(z) - special.log_ndtr(-z))
        return self._law.apply(logit, z)

    def moved(self, logit: Floats, change: Numbers) -> Floats:
        """Return where a logit goes if its change to first order is made along z."""
        z, slope = self.of_logit(logit)
        with quiet():
            return np.where(
                np.isfinite(z + slope), self.to_logit(z + slope * change), logit + change
            )


@dataclass(frozen=True)
class TailLimits:
    """The limits of P(S <= y), or with a ``sign`` of -1 those of P(S > y)."""

    scale: StandardScale
    sign: int

    def straightened(self, logit: Floats) -> tuple[Floats, Floats]:
        """Return what rises with the logit and has symmetric limits, and its slope in the logit."""
        z, slope = self.scale.of_logit(self.sign * logit)
        return self.sign * z, slope

    def __call__(self, logit: Floats, error: Floats, reach: Numbers) -> Floats:
        """Return the logit of the limit that lies ``reach`` errors away."""
        return self.sign * self.scale.moved(self.sign * logit, self.sign * reach * error)


@dataclass(frozen=True)
class PointLimits:
    """The limits of one value's chance or density, which far out follows its tail."""

    scale: StandardScale
    #: The logit of P(S <= y), and its covariance with the logit of the chance.
    below: Floats
    covariance: Floats
    #: Where the chance does follow the tail. A hazard follows only the lower one.
    follows: Flags
    #: Whether it is a density or a rate, whose link is the log and not the logit.
    is_rate: bool = False

    def __call__(self, link: Floats, error: Floats, reach: Numbers) -> Floats:
        """Return the link of the limit that lies ``reach`` errors away."""
        with quiet():
            change, side = reach * self.covariance / error, np.where(self.below > 0, -1, 1)
            tail = special.log_expit(side * self.below)
            linear = tail + side * change * special.expit(-side * self.below)
            correction = special.log_expit(side * self.scale.moved(self.below, change)) - linear
            plain = link + reach * error
            # On the log scale, since the logit of a large chance does not follow any tail.
            log_p = special.log_expit(link) + reach * error * special.expit(-link) + correction
            corrected = (
                plain + correction if self.is_rate else log_p - log1mexp(np.minimum(log_p, 0))
            )
            return np.where(self.follows & (corrected < plain), corrected, plain)
