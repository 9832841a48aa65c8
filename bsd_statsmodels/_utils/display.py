"""How objects show themselves at a prompt and in a notebook."""

import html
from collections.abc import Mapping
from typing import Any

import pandas as pd

#: These HTML classes keep a notebook from reading a label such as $x$ as mathematics.
NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
# Longer tables show their first and last lines.
_MOST_LINES = 20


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


def in_short(values: Mapping[Any, object]) -> str:
    """Return named values as a plot's text shows them, with numbers to four digits."""
    shown = {name: _in_a_plot(v) if isinstance(v, float) else v for name, v in values.items()}
    return ", ".join(f"{name} = {value}" for name, value in shown.items())
