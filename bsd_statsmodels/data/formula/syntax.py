"""The text of a formula: its two sides, and the names in each factor's Python code."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache


def split_formula(formula: object) -> tuple[str, str]:
    """Return the text on each side of the outermost tilde."""
    if not isinstance(formula, str):
        raise TypeError(f'A formula is a string such as "y ~ x", not a {type(formula).__name__}.')
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){}~]""", formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and not depth:
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    return "", formula.strip()


def outline(text: str) -> str:
    """Return a formula with underscores in place of all that is quoted or is inside a call."""
    masked = list(re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", lambda m: "_" * len(m[0]), text))
    depth = 0
    for position, character in enumerate(masked):
        follows_name = bool(re.match(r"[\w\])]", masked[position - 1])) and position > 0
        inside = depth > 0
        if character in "[{" or (character == "(" and (inside or follows_name)):
            depth += 1
        elif character in ")]}" and inside:
            depth -= 1
        if inside and depth:
            masked[position] = "_"
    return "".join(masked)


@contextmanager
def explained(text: str) -> Iterator[None]:
    """Turn whatever an engine or a term raises into a ValueError that names the formula."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(f"The formula {text!r} could not be evaluated: {error}") from error


def parse(code: str) -> ast.expr:
    """Return a new syntax tree of a factor's code."""
    return ast.parse(code.strip(), mode="eval").body


def called(node: ast.AST) -> str | None:
    """Return the function that a node calls by its bare name, if it is such a call."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def named(node: ast.AST) -> str | None:
    """Return the variable that a node is, whether written as ``x`` or as ``Q("x")``."""
    if isinstance(node, ast.Call) and called(node) == "Q" and node.args:
        quoted = getattr(node.args[0], "value", None)
        return quoted if isinstance(quoted, str) else None
    return node.id if isinstance(node, ast.Name) else None


def names_in(node: ast.AST) -> frozenset[str]:
    """Return the names that a piece of code takes from outside itself."""
    nodes = list(ast.walk(node))
    bound = {n.arg for n in nodes if isinstance(n, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return frozenset(name for name in map(named, nodes) if name and name not in bound)


@dataclass(frozen=True)
class Usage:
    """What one factor's code refers to."""

    names: frozenset[str]
    #: The variable, if the code is nothing else.
    column: str | None
    #: The functions called by bare name.
    calls: frozenset[str]


@lru_cache(maxsize=1024)
def usage(code: str) -> Usage:
    """Read the names in a factor's code."""
    root = parse(code)
    calls = frozenset(name for name in map(called, ast.walk(root)) if name)
    return Usage(names_in(root), named(root), calls)


def levels_of(code: str) -> str | None:
    """Return the variable whose own values are a categorical factor's levels, as in ``C(x)``."""
    root = parse(code)
    while isinstance(root, ast.Call) and root.args and called(root) in ("C", "I"):
        root = root.args[0]
    return named(root)
