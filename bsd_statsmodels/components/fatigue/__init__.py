"""A fatigue limit: the stress below which a unit never fails, fixed or random."""

from . import under_spells  # noqa: F401, since it registers the limit's part in histories
from .component import FatigueLimit
from .scatter import RandomLimit

__all__ = ["FatigueLimit", "RandomLimit"]
