"""How objects show themselves at a prompt and in a notebook."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

#: These HTML classes keep a notebook from reading a label such as $x$ as mathematics.
NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
# Longer tables show their first and last lines.
_MOST_LINES = 20
# The digits of a number in a label, and those that tell any two floats apart.
_USUAL_DIGITS, _ALL_DIGITS = 6, 17


class Shown:
    """Shows a heading, and a table if there is one. Neither may cost much, or warn."""

    def _heading(self) -> str:
        raise NotImplementedError

    def _shown_table(self) -> pd.DataFrame | None:
        return None

    def __repr__(self) -> str:
        table = self._shown_table()
        if table is None:
            return self._heading()
        return f"{self._heading()}\n{table.to_string(max_rows=_MOST_LINES, float_format=_number)}"

    def _repr_html_(self) -> str | None:
        table = self._shown_table()
        if table is None:
            return None
        body = table.to_html(max_rows=_MOST_LINES, float_format=_number, border=0)
        heading = f"<p>{html.escape(self._heading())}</p>"
        return f'<div class="{NOT_MATHEMATICS}">{heading}{body}</div>'


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _in_a_plot(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def told_apart(values: Sequence[object], least: int = _USUAL_DIGITS) -> list[str]:
    """Return labels for some values, with as many digits as it takes for those to differ."""

    def label(value: object, digits: int) -> str:
        if not isinstance(value, float):
            return str(value)
        is_whole = value.is_integer() or abs(value) >= 10**digits
        return f"{value:.0f}" if is_whole and abs(value) < 2**53 else f"{value:.{digits}g}"

    for digits in range(least, _ALL_DIGITS + 1):
        labels = [label(value, digits) for value in values]
        if len(set(labels)) >= len(set(values)):
            break
    return labels


def in_short(values: Mapping[Any, object]) -> str:
    """Return named values as a plot's text shows them, with numbers to four digits."""
    shown = {name: _in_a_plot(v) if isinstance(v, float) else v for name, v in values.items()}
    return ", ".join(f"{name} = {value}" for name, value in shown.items())


def each_in_short(conditions: Sequence[Mapping[Any, object]]) -> list[str]:
    """Return the same for several sets of values, in full where they would look alike."""
    labels = list(map(in_short, conditions))
    if len(set(labels)) == len(labels):
        return labels
    columns = {name: told_apart([own[name] for own in conditions]) for name in conditions[0]}
    return [in_short({n: own[i] for n, own in columns.items()}) for i in range(len(conditions))]
