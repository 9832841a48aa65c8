"""Habits from R and spreadsheets that mean something else in a formula here."""

import ast
import keyword
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

from .syntax import named, outline, parse
from .terms import Terms

_POWER = "In Python ^ is exclusive or, not a power. Write **, as in I(x**2)."
_NO_EFFECT = "In Python | is bitwise or, not a random effect."
_RANDOM_EFFECT = (
    _NO_EFFECT + ' For a random intercept, leave the term out and pass groups="{group}".'
)
# lme4's term, with what joins it to the others: its effects, any second bar, and its groups.
_EFFECTS = re.compile(r"(\s*\+)?\s*\(((?:[^()|]|\(_*\))+)\|(\|?)\s*([\w./\s]+?)\s*\)(?(1)|\s*\+?)")
_GROUPING = re.compile(r"\|\|?\s*([\w.]+(\s*/\s*[\w.]+)?)")
_SECOND_PART = (
    "If you mean the model of the zeros, as in R's pscl, leave it out and pass zero_formula=\"~ "
    '{terms}", with hurdle=True for a hurdle.'
)
_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt")
_R_FUNCTIONS = {
    **{name: f"Write np.{name}(...)." for name in _NUMPY},
    **dict.fromkeys(("factor", "as.factor"), "Write C(...) for a factor."),
    "relevel": "Write C(g, Treatment('level')) to choose the reference.",
    "ifelse": "Write np.where(condition, a, b).",
    "offset": 'Pass offset="column", or exposure="column" for its log.',
    "strata": 'For a shape that differs by group, pass shape_formula="~ C(group)".',
    "cluster": 'Use fit(cov_type="cluster", cov_kwds=dict(groups="column")).',
    **dict.fromkeys(("ns", "s"), "For a natural spline, write cr(x, df=3, constraints='center')."),
    "poly": "Write x + I(x**2), or a spline such as bs(x, df=4).",
}
# A lone term, or one in brackets, that is raised to a power or crossed with itself.
_TERM = r"[^\W\d][\w.]*(?:\(_*\))?"
_RAISED = re.compile(rf"(?<![\w.])(?:({_TERM})|\(\s*({_TERM})\s*\))\s*(\*\*|\^)\s*(\d+)")
_CROSSED = re.compile(rf"(?<![\w.])(?=({_TERM})\s*[*:]\s*({_TERM}))")


def refuse_surv(response: str, right: str) -> None:
    """Refuse R's ``Surv(time, event)``, showing the call to write."""
    if not (call := re.fullmatch(r"(?:survival::)?Surv\((.*)\)", response, re.S)):
        return
    parts = [re.fullmatch(r"\s*(?:(\w+)\s*=(?!=))?(.*)", p, re.S) for p in call[1].split(",")]
    given = [(part[1], part[2].strip()) for part in parts if part]
    kind = next((value.strip("'\"") for name, value in given if name == "type"), "right")
    place = {"time": -1, "event": 1}
    given.sort(key=lambda argument: place.get(argument[0], 0))
    time, keywords = _instead_of_surv(kind, [value for name, value in given if name != "type"])
    raise ValueError(
        "Surv() is R's. Here the response is the time alone, and censoring is a keyword: "
        f'discrete_bs("{time} ~ {right}", data{keywords}).'
    )


def _instead_of_surv(kind: str, arguments: list[str]) -> tuple[str, str]:
    """Return the response and the keywords. R's intervals are those of exact times."""
    first, *rest = arguments
    start, *others = (
        f"data[{a!r}]" if a.isidentifier() else f"data.eval({a!r})" for a in arguments
    )
    response, upper = first, None
    if kind == "interval2" and len(rest) == 1:
        response, upper = f"I(({first}).fillna(0))", f"{others[0]}.fillna(np.inf)"
    if kind == "interval" and len(rest) == 2:  # the codes 0 to 3: right, exact, left, interval
        conditions = f"[{others[1]} == code for code in (0, 3)]"
        response = f"I({first} * (({rest[1]}) != 2))"
        upper = f"np.select({conditions}, [np.inf, {others[0]}], {start})"
    if kind == "left" and len(rest) == 1:
        response, upper = f"I({first} * (({rest[0]}) == 1))", start
    if upper:
        return response, f", upper={upper}, resolution=0"
    time, named = (first, {"event": rest[0]} if rest else {})
    if len(rest) == 2:
        time, named = rest[0], {"entry": first, "event": rest[1]}
    return time, "".join(
        f', {name}="{value}"' if value.isidentifier() else f", {name}=data.eval({value!r})"
        for name, value in named.items()
    )


@contextmanager
def with_advice(formulas: Iterable[str | None], frame: pd.DataFrame) -> Iterator[None]:
    """Add, to an error in reading or evaluating a formula, the cure for any habit in it."""
    try:
        yield
    except ValueError as error:
        about_formula = re.match("The formula |The data has no column", str(error))
        texts = [text for text in formulas if isinstance(text, str)] if about_formula else []
        if advice := [line for text in texts for line in _advice(text, frame, str(error))]:
            raise ValueError(" ".join([str(error), *dict.fromkeys(advice)])) from error
        raise


def _advice(text: str, frame: pd.DataFrame, problem: str) -> Iterator[str]:
    unquoted = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", "''", text)
    for column in frame.columns:
        odd = isinstance(column, str) and (not column.isidentifier() or keyword.iskeyword(column))
        written = odd and re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", unquoted)
        if written and re.search(r"[^\W\d]", column):
            yield f'A name that is not one in Python needs quotes: write Q("{column}").'
    if "^" in unquoted:
        yield _POWER
    if group := _GROUPING.search(outline(text)):
        yield _about_bar(text, group[1])
    for function, cure in _R_FUNCTIONS.items():
        blamed = f"no column {function!r}" in problem or "." in function
        if blamed and re.search(rf"(?<![\w.]){re.escape(function)}\(", unquoted):
            yield cure
    if re.search(r"(^|[~+])\s*\.\s*($|[-+])", unquoted):
        yield 'There is no "." for all columns. List them, as with " + ".join(names).'


def refuse_operators(terms: Terms, frame: pd.DataFrame, formula: str = "") -> None:
    """Refuse terms that can be evaluated, but not as was meant. They may be of ``formula``."""
    text, shape = terms.text, outline(terms.text)
    for match in _RAISED.finditer(shape):
        term = text[slice(*match.span(1 if match[1] else 2))]
        if match[3] == "**" or terms.engine != "patsy":  # patsy leaves ^ to Python
            _refuse_lost_power(text[match.start() : match.end()], term, int(match[4]))
    for match in _CROSSED.finditer(shape):
        first, second = (text[slice(*match.span(group))] for group in (1, 2))
        if first == second:
            _refuse_lost_power(text[match.start() : match.end(2)], first, 2)
    for code in terms.codes:
        root = parse(code)
        for node in ast.walk(root):
            if isinstance(node, ast.Attribute) and (name := ast.unparse(node)) in frame.columns:
                advice = f'an attribute of {name.split(".")[0]}. For the column, write Q("{name}").'
                raise ValueError(f"In the formula, {name} is {advice}")
            if isinstance(node, ast.BinOp) and not _is_logical(node, frame):
                if isinstance(node.op, ast.BitXor):
                    raise ValueError(f"Check {code}. {_POWER} For bits, use np.bitwise_xor.")
                if isinstance(node.op, ast.BitOr) and (
                    node is root or isinstance(node.left, ast.Constant)
                ):
                    written = _GROUPING.search(outline(text))  # patsy splits a/b in two terms
                    group = written[1] if written else ast.unparse(node.right)
                    raise ValueError(f"Check {code}. {_about_bar(text, group, formula)}")


def _about_bar(text: str, group: str, formula: str = "") -> str:
    """Explain a bar, which outside brackets also parts the two formulas of a model of zeros."""
    if call := _call_with_slope(formula or text):
        return f"{_NO_EFFECT} For a random slope, write {call}."
    bar = outline(text).find("|")
    advice = _RANDOM_EFFECT.format(group=group.replace(" ", ""))
    if bar < 0 or text.count("(", 0, bar) > text.count(")", 0, bar):
        return advice
    return f"{advice} {_SECOND_PART.format(terms=text[bar + 1 :].strip())}"


def _call_with_slope(text: str) -> str | None:
    """Return the arguments and the fit that stand for a formula with lme4's ``(x | g)``."""
    if not (term := _EFFECTS.search(outline(text))):
        return None
    effects = [each.strip() for each in text[slice(*term.span(2))].split("+")]
    if not (slopes := [each for each in effects if each not in ("0", "1")]):
        return None
    rest = (text[: term.start()] + text[term.end() :]).strip()
    held = ["group_sd = 0"] * ("0" in effects) + ["group_corr = 0"] * bool(
        "0" in effects or term[3]
    )
    fit = f'fit_constrained("{", ".join(held)}")' if held else "fit()"
    formula = rest + " 1" * rest.endswith("~")
    keywords = f'groups="{term[4].replace(" ", "")}", re_formula="~ {" + ".join(slopes)}"'
    return f'("{formula}", data, {keywords}).{fit}'


def _refuse_lost_power(written: str, term: str, power: int) -> None:
    if power > 1:
        raise ValueError(
            f"In a formula {written} crosses {term} with itself, which is just {term}. For the "
            f"power, write I({term}**{power})."
        )


def _is_logical(node: ast.AST, frame: pd.DataFrame) -> bool:
    """Return whether code gives True and False, as far as can be seen without running it."""
    if isinstance(node, ast.BinOp):
        logical = isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
        return logical and _is_logical(node.left, frame) and _is_logical(node.right, frame)
    if (name := named(node)) in frame.columns:
        return bool(frame[name].dropna().isin([0, 1]).all())
    return not isinstance(node, ast.Constant)
