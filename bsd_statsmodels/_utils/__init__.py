"""Array types, limits, warnings, progress, and all that depends on another library's version."""
