"""The terms that may be evaluated when their file is not trusted."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from .scope import is_plain
from .syntax import named

# These only combine their parts, so they are as safe as those are.
_OPERATIONS = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Subscript, ast.Slice),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
    *(ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.keyword),
)


@dataclass(frozen=True)
class Vocabulary:
    """What the words of a formula's code stand for."""

    columns: Collection[str]
    #: The code of each stored constant, which is looked up and never run.
    constants: Collection[str]
    names: Mapping[str, object]
    engines: Mapping[str, object]

    def first_doubt(self, node: ast.AST) -> ast.AST | None:
        """Return the first part of some code that is not known to be harmless, if any."""
        if _word(node) in self.columns or ast.unparse(node) in self.constants:
            return None
        if _word(node) or isinstance(node, ast.Attribute):
            return None if is_plain(value := self._value(node)) or self._is_engines(value) else node
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            called = self._value(parts.pop(0))
            # A ufunc would write into any further argument.
            is_ufunc = isinstance(called, np.ufunc) and called.nin == len(node.args) == len(parts)
            if not (is_ufunc or self._is_engines(called)):
                return node.func
        elif not isinstance(node, _OPERATIONS):
            return node
        return next(filter(None, map(self.first_doubt, parts)), None)

    def _value(self, node: ast.AST) -> object:
        """Look up a name or an attribute, or return the node. A module's getattr could import."""
        if not isinstance(node, ast.Attribute):
            word = _word(node) or ""
            return node if word in self.columns else {**self.engines, **self.names}.get(word, node)
        owner = self._value(node.value)
        is_open = owner is np or owner is self.engines.get("contr", np)
        return vars(owner).get(node.attr, node) if is_open and node.attr[0] != "_" else node

    def _is_engines(self, value: object) -> bool:
        contrasts = vars(self.engines["contr"]).values() if "contr" in self.engines else ()
        offered = [own for name, own in self.engines.items() if name != "Q"]
        return callable(value) and any(value is own for own in (*offered, *contrasts))


def _word(node: ast.AST) -> str | None:
    """Return the variable that a node is, if it is nothing more."""
    return named(node) if len(list(ast.iter_child_nodes(node))) <= 2 else None
