"""A normal effect on the log scale, which the units of a group have in common."""

from . import distribution, moments  # noqa: F401  (they register their laws)
