"""floor(T) with a share, as a ``scipy.stats.rv_discrete``."""

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats
from ...distribution.freezing import by_parameters
from ...distribution.law import Law
from ...distribution.scipy_distribution import FrozenFloor, TruncatedFloorDistribution
from ...families.base import Family
from .law import Share, ShareLaw


class ShareDistribution(TruncatedFloorDistribution):
    """The whole part of a lifetime, except for a share of the units.

    Its shapes are the logit of that share, those of the lifetime, ``beta`` and ``entry``.
    """

    _own_arguments: tuple[str, ...] = ("family", "share")

    def __init__(self, family: Family, share: Share | None, **kwargs: object) -> None:
        self.share = share
        names = ["logit_share", *family.shape_names, "beta", "entry"]
        super().__init__(family, **{"shapes": ", ".join(names), **kwargs})

    def _argcheck(self, *args: Floats) -> Flags:
        return np.asarray(np.isfinite(args[0]) & super()._argcheck(*args[1:]))

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        logit, *others = [named[name] for name in self.shapes.split(", ")] if named else args
        law = super()._law(tuple(others))
        return ShareLaw.around(law, self.share, np.asarray(logit, float)) if self.share else law

    def _logpmf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        law, finite = self._law(args, **named), super()._logpmf(k, *args, **named)
        if self.share is Share.CURE:
            return np.where(k == np.inf, special.log_expit(law.log_odds), finite)
        return finite


@by_parameters.register
def _frozen(law: ShareLaw) -> FrozenFloor:
    parameters = law.logit, *law.shapes, law.scale, np.asarray(law.entry)
    return ShareDistribution(law.family, law.share).freeze(*parameters)
