"""floor(T) with an effect of its group, as a ``scipy.stats.rv_discrete``."""

import numpy as np

from ..._utils.arrays import Flags, Floats
from ...distribution.freezing import by_parameters
from ...distribution.law import Law
from ...distribution.scipy_distribution import FrozenFloor
from ...families.base import Family
from ..shares.distribution import ShareDistribution
from ..shares.law import Share
from .effects import Effects
from .law import MixedLaw


class MixedDistribution(ShareDistribution):
    """The whole part of the lifetime of a unit whose group has an uncertain effect.

    Its shapes are the parameter of that effect, and then those of :class:`ShareDistribution`.
    Without a share, the logit has no effect.
    """

    _own_arguments = ("family", "share", "effects")

    def __init__(
        self, family: Family, share: Share | None, effects: Effects, **kwargs: object
    ) -> None:
        self.effects = effects
        names = [effects.name, "logit_share", *family.shape_names, "beta", "entry"]
        super().__init__(family, share, **{"shapes": ", ".join(names), **kwargs})

    def _argcheck(self, *args: Floats) -> Flags:
        return np.asarray(
            (np.asarray(args[0]) >= self.effects.least) & super()._argcheck(*args[1:])
        )

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        group, *others = [named[name] for name in self.shapes.split(", ")] if named else args
        return MixedLaw.around(super()._law(tuple(others)), self.effects, np.asarray(group, float))


@by_parameters.register
def _frozen(law: MixedLaw) -> FrozenFloor:
    parameters = law.group, np.asarray(law.logit), *law.shapes, law.scale, np.asarray(law.entry)
    return MixedDistribution(law.family, law.share, law.effects).freeze(*parameters)
