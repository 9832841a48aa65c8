"""Labels that a reader would take for one, and that the computer keeps apart."""

import re
import unicodedata
from collections.abc import Iterable

from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import warn

_MOST_SHOWN = 5


def warn_of_like_levels(subject: str, levels: Iterable[object]) -> None:
    """Warn of levels that differ only in case, in what cannot be seen, or by a full stop."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(_letters(level), []).append(level)
    if alike := [sorted(found) for found in spellings.values() if len(found) > 1]:
        pairs = "; ".join(" and ".join(map(_spelled_out, found)) for found in alike[:_MOST_SHOWN])
        warn(
            f"{subject} has separate levels that look alike: {pairs}. If they are one, merge "
            'them, as with column.str.normalize("NFKC").str.casefold().',
            ValueWarning,
        )


def _letters(level: str) -> str:
    """Return what a reader would take a level to say."""
    if level.isascii() and level.isprintable():  # the usual case, of which there can be millions
        return level.lower().replace(" ", "").removesuffix(".")
    text = unicodedata.normalize("NFKC", re.sub(r"\x1b\[[\d;]*m", "", level)).casefold()
    return "".join(c for c in text if unicodedata.category(c)[0] not in "CZ").removesuffix(".")


def _spelled_out(level: str) -> str:
    return repr(level) if level.isascii() else f"{level!r} ({level!a})"
