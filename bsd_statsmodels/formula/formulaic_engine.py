"""formulaic as a formula engine, with the functions of :mod:`.patsy_engine`."""

import re
from typing import Any

import formulaic
import pandas as pd
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from ..compat import formulaic_matrix

BUILTINS = dict(TRANSFORMS)


def _code(factor: Any) -> str:
    if factor.eval_method == Factor.EvalMethod.LOOKUP:
        return factor.expr if factor.expr.isidentifier() else f"Q({factor.expr!r})"
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", factor.expr)


def parse(text: str) -> list[list[str]]:
    """Return the Python code of each term's factors."""
    return [
        [_code(f) for f in term.factors if f.eval_method != Factor.EvalMethod.LITERAL]
        for term in formulaic.Formula(text)
    ]


def is_stateful(function: Any) -> bool:
    """Return whether a function learns from the data that it is fitted on."""
    return getattr(function, "__is_stateful_transform__", False) and function is not BUILTINS["Q"]


def _context(frame: pd.DataFrame, names: dict[str, Any]) -> dict[str, Any]:
    # formulaic's own Q fails inside a transform, as in center(Q("a b")).
    return {"Q": {**names, **dict(frame.items())}.__getitem__, **names}


def build(text: str, frame: pd.DataFrame, names: dict[str, Any]) -> tuple[Any, pd.DataFrame]:
    """Learn a design from ``frame``; the matrix lacks the rows that came out as NaN."""
    matrix = formulaic_matrix(text, frame, _context(frame, names))
    return matrix.model_spec, matrix


def apply(spec: Any, frame: pd.DataFrame, names: dict[str, Any]) -> pd.DataFrame:
    """Apply a learned design to new rows."""
    return spec.get_model_matrix(frame, context=_context(frame, names))


def terms(spec: Any) -> list[tuple[str, slice, str | None, list[Any]]]:
    """Return each term's name and columns, and for a lone factor its code and levels."""
    out: list[Any] = []
    for term, columns in spec.term_slices.items():
        first = term.factors[0]
        levels = spec.encoder_state.get(first.expr, (None, {}))[1].get("categories")
        lone = len(term.factors) == 1 and levels is not None
        factor = (_code(first), list(levels)) if lone else (None, [])
        out.append(("Intercept" if str(term) == "1" else str(term), columns, *factor))
    return out


def dump(spec: Any) -> dict[str, Any]:
    """Return what was learned, as plain values."""
    return {
        "terms": [[[f.expr, f.eval_method.value] for f in term.factors] for term in spec.formula],
        "transforms": dict(spec.transform_state),
        "levels": {
            expr: list(state["categories"])
            for expr, (_, state) in spec.encoder_state.items()
            if "categories" in state
        },
    }


def load(saved: dict[str, Any], names: dict[str, Any]) -> Any:
    """Undo :func:`dump`, without any data."""
    parts = [Term([Factor(expr, eval_method=how) for expr, how in term]) for term in saved["terms"]]
    return formulaic.ModelSpec(
        formula=formulaic.Formula(parts, _ordering="none"),
        output="pandas",
        transform_state=saved["transforms"],
        encoder_state={
            expr: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for expr, levels in saved["levels"].items()
        },
    )
