"""A share of the units that sits at 0, or never fails."""
