"""Several modes of failure that act on one unit, each with a fit of its own."""
