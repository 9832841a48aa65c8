"""S = floor(T) for any family, and its face as a SciPy distribution."""
