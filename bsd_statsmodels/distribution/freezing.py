"""Hand a law to users as a frozen SciPy distribution."""

from typing import TypeAlias

import numpy as np

from .continuous import FrozenTime
from .family_model import FamilyModel
from .in_steps import FrozenSteps
from .law import Law
from .recording import COMPLETED_STEPS
from .scipy_distribution import FloorDistribution, FrozenFloor, TruncatedFloorDistribution, bsd

Frozen: TypeAlias = FrozenFloor | FrozenTime


def frozen(law: Law) -> Frozen:
    """Return the distribution of the response, in the caller's units."""
    if law.recording.continuous:
        return FrozenTime(law)
    if law.recording != COMPLETED_STEPS or not isinstance(law.model, FamilyModel):
        return FrozenSteps(law)
    if (entry := np.asarray(law.entry)).ndim:
        return TruncatedFloorDistribution(law.family).freeze(*law.shapes, law.scale, entry)
    same = type(law.family) is type(bsd.family)
    return (bsd if same else FloorDistribution(law.family)).freeze(*law.shapes, law.scale)
