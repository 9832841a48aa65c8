"""Methods that statsmodels has and these models do not."""

from collections.abc import Callable
from typing import NoReturn


def refusal(name: str, instead: str) -> Callable[..., NoReturn]:
    """Make a method that refuses clearly."""

    def method(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError(f"{name} is not available for these models. {instead}")

    method.__name__, method.__doc__ = name, f"Not available. {instead}"
    return method
