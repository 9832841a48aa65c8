"""Refusals: of what statsmodels has and these models do not, and of pairs that are not listed."""

import functools
import inspect
from collections.abc import Callable
from typing import NoReturn, TypeVar

from statsmodels.base.model import LikelihoodModelResults

from .._utils.calls import public_methods

_Class = TypeVar("_Class", bound=type)


def refusal(name: str, instead: str) -> Callable[..., NoReturn]:
    """Make a method that refuses clearly."""

    def method(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError(f"{name} is not available for these models. {instead}")

    method.__name__, method.__doc__ = name, f"Not available. {instead}"
    return method


def checked_methods(cls: _Class) -> _Class:
    """Make each public method of a class of results ask the table of pairs, and show progress."""

    def checked(name: str, method: Callable[..., object]) -> Callable[..., object]:
        @functools.wraps(method)
        def ask_first(self: LikelihoodModelResults, *args: object, **kwargs: object) -> object:
            self._fit.require(name)
            return method(self, *args, **kwargs)

        return ask_first

    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, checked(name, member))
    return public_methods(cls)
