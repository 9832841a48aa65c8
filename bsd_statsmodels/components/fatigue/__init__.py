"""A fatigue limit: the stress below which a unit never fails, fixed or random."""

from .component import FatigueLimit
from .scatter import RandomLimit

__all__ = ["FatigueLimit", "RandomLimit"]
