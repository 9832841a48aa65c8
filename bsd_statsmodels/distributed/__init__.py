"""Fit data that do not fit in memory, with Dask. Install it as the extra ``[dask]``."""

try:
    import dask.dataframe as _dask_frames  # noqa: F401
except ImportError as error:
    raise ImportError(
        'bsd_statsmodels.distributed needs Dask. Install the extra: pip install ".[dask]".'
    ) from error

from .fitting import fit

__all__ = ["fit"]
