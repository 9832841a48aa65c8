"""Spare a worker's task the page faults of its temporary arrays."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# Pieces this small come from the heap, and this many of them hold a block's temporaries.
_PIECE_BYTES, _PIECES = 120_000, 300


def with_spare_heap(task: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Keep some freed memory at hand while a task runs.

    Dask sets ``MALLOC_TRIM_THRESHOLD_`` so low that glibc hands each freed array back to the
    system, which makes a pass four times as slow. Memory below a piece in use cannot be handed
    back. Other allocators are not affected.
    """

    @wraps(task)
    def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        pieces = [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_PIECES)]
        del pieces[:-1]
        return task(*args, **kwargs)

    return run
