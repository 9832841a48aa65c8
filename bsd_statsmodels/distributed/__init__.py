"""Fit data that do not fit in memory, with Dask. Install it as the extra ``[dask]``."""

from .fitting import fit

__all__ = ["fit"]
