"""A normal effect on the log scale, which the units of a group have in common."""
