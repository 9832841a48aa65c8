"""What every public call does: it shows its progress, and gives each warning once."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .alerts import SAID
from .progress import waiting

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Class = TypeVar("_Class", bound=type)


def public_call(func: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function as one call of the user's, unless it is part of one."""

    @functools.wraps(func)
    def called(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if SAID.get() is not None:
            return func(*args, **kwargs)
        token = SAID.set(set())
        try:
            with waiting(func.__name__, bool(kwargs.get("progress", True))):
                return func(*args, **kwargs)
        finally:
            SAID.reset(token)

    return called


def public_methods(cls: _Class) -> _Class:
    """Apply :func:`public_call` to the public methods that a class defines."""
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, public_call(member))
    return cls
