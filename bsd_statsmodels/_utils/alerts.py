"""Warnings that point at the caller's line, and the error for results without their rows."""

import sys
import warnings
from contextvars import ContextVar
from types import FrameType

import numpy as np

_PACKAGE = __name__.partition(".")[0]
#: The warnings of the public call that is under way.
SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


class NotAvailableError(ValueError, AttributeError):
    """Something these results cannot give; ``hasattr`` is then False for an attribute."""


class RefusedPairError(NotAvailableError, NotImplementedError):
    """Two keywords, or a keyword and a method, that do not go together."""


class TwoReadingsError(ValueError):
    """A call that could mean two things, which give different answers."""


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside the library, and how far up it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and (
        frame.f_globals.get("__name__", "").partition(".")[0] in (_PACKAGE, "functools")
        or frame.f_code.co_name == "from_formula"  # a subclass's override
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def is_first_in_call(words: str) -> bool:
    """Note that something is done, and return whether this public call had not yet done it."""
    if (said := SAID.get()) is None:
        return True
    is_first = words not in said
    said.add(words)
    return is_first


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's line, unless this call has said the same already."""
    if is_first_in_call(message):
        warnings.warn(message, category, stacklevel=caller()[1])


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}."
        )


def check_fraction(name: str, value: float) -> None:
    """Refuse a level that is not strictly between 0 and 1."""
    if not (np.ndim(value) == 0 and 0 < value < 1):
        raise ValueError(f"{name} must be one number strictly between 0 and 1, not {value!r}.")


def check_count(name: str, value: float, least: int = 1) -> int:
    """Return a number of repetitions as an int, refusing anything else."""
    if isinstance(value, bool | str) or not (least <= value < 2**63 and value == int(value)):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)
