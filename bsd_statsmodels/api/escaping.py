"""statsmodels' tables and summaries, with every label kept as text in HTML, LaTeX and CSV."""

from __future__ import annotations

import copy
import html
import re
from collections.abc import Callable
from typing import Any, cast

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.contrast import ContrastResults

from .._utils.arrays import Floats
from .._utils.display import NOT_MATHEMATICS
from ..postestimation.limits.pivots import Pivots

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}
_LATEX_SPECIAL = re.compile("|".join(map(re.escape, _LATEX)))
# What is ours and needs no escaping: numbers, and the headings of a table of coefficients.
_OWN = re.compile(r"\s*[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf|nan)\s*|P>\|[zt]\||\[0\.\d+")
_TOKEN = r"\ue000(\d+)\ue001"


def in_latex(text: str) -> str:
    """Return text as LaTeX that prints it."""
    escaped = _LATEX_SPECIAL.sub(lambda match: _LATEX[match[0]], text)
    escaped = re.sub(r"-(?=-)|[!?](?=`)", r"\g<0>{}", escaped)  # these would be ligatures
    # At the start of a row, [ and * would be read as part of the line break before it.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _html(text: str) -> str:
    return html.escape(text, quote=False)


def _without_mathematics(markup: str) -> str:
    """Keep a notebook from typesetting what lies between dollar signs, or follows a backslash."""
    return (
        f'<div class="{NOT_MATHEMATICS}">{markup}</div>' if re.search(r"[$\\]", markup) else markup
    )


def _csv(text: str) -> str:
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text  # a spreadsheet's own mark for text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text


class _Shield:
    """Swaps text for plain tokens while statsmodels renders, since it escapes only some."""

    def __init__(self, escape: Callable[[str], str]) -> None:
        self.escape, self.hidden = escape, list[str]()

    def hide(self, value: object) -> Any:
        if not isinstance(value, str) or _OWN.fullmatch(value):
            return value
        if self.escape(value) == value and "\ue000" not in value:
            return value
        self.hidden.append(value)
        return f"\ue000{len(self.hidden) - 1}\ue001"

    def reveal(self, text: str) -> str:
        # A quote counts in CSV only at the very start of its field.
        pattern = f" *{_TOKEN} *" if self.escape is _csv else _TOKEN
        return re.sub(pattern, lambda match: self.escape(self.hidden[int(match[1])]), text)

    def table(self, table: SimpleTable) -> SimpleTable:
        twin = copy.deepcopy(table)
        twin.__class__, twin.title = SimpleTable, self.hide(table.title)
        for row in twin:
            for cell in row:
                cell.data = self.hide(cell.data)
        return twin


class Table(SimpleTable):
    """One table of a summary."""

    def as_html(self, **options: object) -> str:
        """Return the table as HTML."""
        shield = _Shield(_html)
        return _without_mathematics(shield.reveal(shield.table(self).as_html(**options)))

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        """Return the table as LaTeX."""
        shield = _Shield(in_latex)
        return shield.reveal(shield.table(self).as_latex_tabular(center, **options))

    def as_csv(self, **options: object) -> str:
        """Return the table as CSV."""
        shield = _Shield(_csv)
        return shield.reveal(shield.table(self).as_csv(**options))


class TTests(ContrastResults):
    """statsmodels' results of ``t_test``, whose summary escapes its labels."""

    #: What gives the limits, unless those are statsmodels' own.
    _pivots: Pivots | None = None

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the limits of each effect."""
        if self._pivots is None:
            return cast(Floats, super().conf_int(alpha))
        return self._pivots.interval(alpha)

    def summary(
        self, xname: list[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Table:
        """Return the tests as a table, under these names and this title."""
        table = super().summary(xname, alpha, title)
        table.__class__ = Table
        return cast(Table, table)


class Summary(summary.Summary):
    """statsmodels' summary, with labels escaped."""

    def _render(self, method: Callable[[object], str], escape: Callable[[str], str]) -> str:
        shield, twin = _Shield(escape), copy.copy(self)
        twin.tables = [shield.table(table) for table in self.tables]
        if self.extra_txt:
            twin.extra_txt = "\n".join(map(shield.hide, self.extra_txt.split("\n")))
        return shield.reveal(method(twin))

    def as_html(self) -> str:
        """Return the tables as HTML."""
        return _without_mathematics(self._render(summary.Summary.as_html, _html))

    def as_latex(self) -> str:
        """Return the tables as LaTeX."""
        return self._render(summary.Summary.as_latex, in_latex)

    def as_csv(self) -> str:
        """Return the tables as CSV."""
        return self._render(summary.Summary.as_csv, _csv)


class Summary2(summary2.Summary):
    """statsmodels' frame-based summary, with labels escaped."""

    def _render(self, method: Callable[[object], str], escape: Callable[[str], str]) -> str:
        shield, twin = _Shield(escape), copy.copy(self)
        twin.tables = [
            table.apply(lambda column: column.map(shield.hide)).rename(index=shield.hide)
            for table in self.tables
        ]
        twin.title, twin.extra_txt = shield.hide(self.title), [*map(shield.hide, self.extra_txt)]
        return shield.reveal(method(twin))

    def as_html(self) -> str:
        """Return the tables as HTML."""
        return _without_mathematics(self._render(summary2.Summary.as_html, _html))

    def as_latex(self, label: str = "") -> str:
        """Return the tables as LaTeX."""
        return self._render(lambda twin: summary2.Summary.as_latex(twin, label), in_latex)
