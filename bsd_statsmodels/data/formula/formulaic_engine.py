"""formulaic as a formula engine, with the functions of :class:`.engine.Engine`."""

import ast
import inspect
import re
from collections.abc import Collection, Hashable, Mapping

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from ..._utils.arrays import Floats
from ..._utils.compat import formulaic_ordering
from . import evaluation, syntax
from .engine import Built, Mark, Spec, State, TermColumns, Value
from .terms import Terms

BUILTINS = dict(TRANSFORMS)


def _code(factor: Factor) -> str:
    if factor.eval_method == Factor.EvalMethod.LOOKUP:
        return factor.expr if factor.expr.isidentifier() else f"Q({factor.expr!r})"
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", factor.expr)


# A name with its attributes, calls and subscripts, once the brackets have been emptied.
_CHAIN = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.[^\W\d]\w*|\(_*\)|\[_*\])+")


def _with_braces(text: str, variables: Collection[Hashable]) -> str:
    """Put braces around Python that only patsy reads bare, as in ``x.rolling(3).mean()``."""
    for match in reversed(list(_CHAIN.finditer(syntax.outline(text)))):
        chain = match[0]
        attributes = chain[-1] not in ")]" and chain not in variables
        if re.search(r"[])]\.", chain) or (attributes and chain.split(".")[0] in variables):
            start, end = match.span()
            text = f"{text[:start]}{{{text[start:end]}}}{text[end:]}"
    return text


def parse(text: str, variables: Collection[Hashable]) -> tuple[str, list[list[str]]]:
    text = _with_braces(text, variables)
    return text, [
        [_code(f) for f in term.factors if f.eval_method != Factor.EvalMethod.LITERAL]
        for term in formulaic.Formula(text)
    ]


def learns(function: Value, written: ast.expr) -> bool:
    stateful = getattr(function, "__is_stateful_transform__", False) is True
    return stateful and "_state" in inspect.signature(function).parameters


def signed(function: Value) -> Value:
    return function


def learn(function: Value, args: tuple[Value, ...], kwargs: dict[str, Value]) -> State:
    state: State = {}
    if not args:  # formulaic takes the data by position alone
        args, kwargs = (kwargs["x"],), {name: v for name, v in kwargs.items() if name != "x"}
    function(*args, **kwargs, _state=state)
    return state


def with_moments(
    state: State, arguments: Mapping[str, Value], units: float, mean: Floats, squares: Floats
) -> State:
    centre = mean if arguments.get("center", True) is True else state["center"]
    scale = state["scale"]
    if scale is not None and arguments.get("scale", arguments.get("rescale", True)) is True:
        squares = squares + units * (mean - (0 if centre is None else centre)) ** 2
        scale = np.sqrt(squares / (units - state["ddof"]))
    return {**state, "center": centre, "scale": scale}


def transform(
    function: Value, state: State, args: tuple[Value, ...], kwargs: dict[str, Value]
) -> Value:
    return function(*args, **kwargs, _state=dict(state))


def _state_keys(expression: str, terms: Terms) -> list[str]:
    """Return the names under which formulaic keeps the state of each learning call."""
    plain = re.sub(r"`([^`]*)`", lambda m: re.sub(r"\W|^(?=\d)", "_", m[1]), expression)
    calls = terms.learning_calls(syntax.parse(plain))
    return [ast.unparse(call).replace('"', '\\\\\\\\"') for call in calls]


def _factors(formula: Value) -> dict[str, Value]:
    """Return the factors that have values, by their code."""
    factors = (factor for term in formula for factor in term.factors)
    return {_code(f): f for f in factors if f.eval_method != Factor.EvalMethod.LITERAL}


def states(spec: Spec, code: str, terms: Terms) -> list[State]:
    keys = _state_keys(_factors(spec.formula)[code].expr, terms)
    return [spec.transform_state[key] for key in keys]


def unwrap(value: Value) -> tuple[Value, bool, Mark]:
    marks = getattr(value, "__formulaic_metadata__", None)
    plain = value.__wrapped__ if isinstance(value, FactorValues) else value
    mapping = isinstance(plain, dict)
    if marks is not None and marks.column_names and np.ndim(plain) == 2:
        plain = pd.DataFrame(np.asarray(plain), columns=list(marks.column_names))

    def mark(values: Value) -> Value:
        values = dict(values.items()) if mapping else values
        return values if marks is None else FactorValues(values, metadata=marks)

    marked = marks is not None and marks.kind == Factor.Kind.CATEGORICAL
    return pd.DataFrame(plain) if mapping else plain, marked, mark


def _materialize(spec: Spec, factors: Mapping[str, evaluation.Factor], rows: int) -> Value:
    """Build a matrix, with each factor's values looked up under its expression."""
    values = {}
    for code, factor in _factors(spec.formula).items():
        column = factors[code].values
        coded = "categories" in spec.encoder_state.get(factor.expr, (None, {}))[1]
        if coded or (column.ndim == 1 and column.dtype.kind == "O"):
            column = column.astype("category").cat.remove_unused_categories()
        values[factor.expr] = factors[code].mark(
            column if column.ndim == 1 else dict(column.items())
        )
    given = [
        Term(
            f
            if f.eval_method == Factor.EvalMethod.LITERAL
            else Factor(f.expr, eval_method="lookup")
            for f in term.factors
        )
        for term in spec.formula
    ]
    spec = spec.update(formula=formulaic.Formula(given, _ordering="none"))
    return spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=values)


def describe(
    terms: Terms,
    factors: Mapping[str, evaluation.Factor],
    learned: Mapping[str, list[State]],
    rows: int,
) -> Spec:

    def draft(formula: Value) -> Value:
        spec = formulaic.ModelSpec(formula=formula, output="pandas")
        return _materialize(spec, factors, rows).model_spec

    ordering = formulaic_ordering()
    formula = formulaic.Formula(terms.text, _ordering="none" if ordering == "legacy" else ordering)
    if ordering == "legacy":
        formula = _in_patsys_order(formula, {f.expr for f in draft(formula).factor_contrasts})
    transform_state: dict[str, State] = {}
    for code, its_states in learned.items():
        keys = _state_keys(_factors(formula)[code].expr, terms)
        transform_state.update(zip(keys, its_states, strict=True))
    spec = draft(formula)
    structure = [part._replace(term=t) for part, t in zip(spec.structure, formula, strict=True)]
    return spec.update(formula=formula, structure=structure, transform_state=transform_state)


def _in_patsys_order(formula: Value, categorical: set[str]) -> Value:
    """Group the terms by their numeric factors, those with none first, and then by degree."""
    groups: dict[frozenset[str], list[Value]] = {frozenset(): []}
    for term in formula:
        numeric = frozenset(factor.expr for factor in term.factors) - categorical
        groups.setdefault(numeric if term.degree else frozenset(), []).append(term)
    ordered = [term for group in groups.values() for term in sorted(group, key=lambda t: t.degree)]
    return formulaic.Formula(ordered, _ordering="none")


def build(spec: Spec, factors: Mapping[str, evaluation.Factor], rows: int) -> Built:
    table = pd.DataFrame(_materialize(spec, factors, rows).__wrapped__)
    return np.asarray(table, dtype=float), list(table.columns)


def terms(spec: Spec) -> list[TermColumns]:
    out: list[TermColumns] = []
    for term, columns in spec.term_slices.items():
        first = term.factors[0]
        levels = spec.encoder_state.get(first.expr, (None, {}))[1].get("categories")
        lone = len(term.factors) == 1 and levels is not None
        code, order = (_code(first), list(levels)) if lone else (None, [])
        out.append(("Intercept" if str(term) == "1" else str(term), columns, code, order))
    return out


def codes_of_terms(spec: Spec) -> dict[str, list[str]]:
    return {str(term): list(map(_code, term.factors)) for term in spec.formula}


def dump(spec: Spec) -> dict[str, Value]:
    return {
        "terms": [[[f.expr, f.eval_method.value] for f in term.factors] for term in spec.formula],
        "transforms": dict(spec.transform_state),
        "levels": {
            expr: list(state["categories"])
            for expr, (_, state) in spec.encoder_state.items()
            if "categories" in state
        },
    }


def load(saved: dict[str, Value], names: dict[str, Value]) -> Spec:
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
