"""Array mathematics of the continuous lifetime T, one file a family."""
