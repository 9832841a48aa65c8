"""floor(T) with a share, as a ``scipy.stats.rv_discrete``."""

from typing import Any

import numpy as np

from .._utils.arrays import Flags, Floats
from ..families.base import Family
from .law import Law
from .scipy_face import LateFloorDistribution
from .shares import Share, ShareLaw


class ShareDistribution(LateFloorDistribution):
    """The whole part of a lifetime, except for a share of the units.

    Its shapes are the logit of that share, those of the lifetime, ``beta`` and ``entry``.
    """

    _own_arguments = ("family", "share")

    def __init__(self, family: Family, share: Share, **kwargs: Any) -> None:
        self.share = share
        names = [f"logit_{share.role}", *family.shape_names, "beta", "entry"]
        super().__init__(family, **{"shapes": ", ".join(names), **kwargs})

    def _argcheck(self, *args: Floats) -> Flags:
        return np.asarray(np.isfinite(args[0]) & super()._argcheck(*args[1:]))

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        logit, *others = [named[name] for name in self.shapes.split(", ")] if named else args
        return ShareLaw.around(super()._law(tuple(others)), self.share, np.asarray(logit, float))

    def _logpmf(self, k: Floats, *args: Floats, **named: Floats) -> Floats:
        law, finite = self._law(args, **named), super()._logpmf(k, *args, **named)
        if isinstance(law, ShareLaw) and self.share is Share.CURE:
            return np.where(k == np.inf, law.log_weights[0], finite)
        return finite
