"""A fatigue limit: the stress below which a unit never fails, fixed or random."""

from .component import FatigueLimit, RandomLimit

__all__ = ["FatigueLimit", "RandomLimit"]
