"""A share of the units that sits at 0, or never fails."""

from . import distribution, moments  # noqa: F401  (they register their laws)
