"""patsy as a formula engine. Its objects cannot be pickled, so they are taken apart."""

import ast
from collections import OrderedDict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._utils.arrays import Floats, Integers
from .engine import Built, Mark, Spec, State, TermColumns, Value
from .evaluation import Factor
from .terms import Terms

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_MARKED = type(patsy.builtins.C([]))


def parse(text: str, variables: Collection[Hashable]) -> tuple[str, list[list[str]]]:
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    return text, [[factor.code for factor in term.factors] for term in terms]


def learns(function: Value, written: ast.expr) -> bool:
    """Return whether a function learns from the data; for patsy, only under a bare name."""
    return isinstance(written, ast.Name) and hasattr(function, "__patsy_stateful_transform__")


def signed(function: Value) -> Value:
    return function.__patsy_stateful_transform__().transform


def learn(function: Value, args: tuple[Value, ...], kwargs: dict[str, Value]) -> State:
    learner = function.__patsy_stateful_transform__()
    learner.memorize_chunk(*args, **kwargs)
    learner.memorize_finish()
    return dict(vars(learner))


def with_moments(
    state: State, arguments: Mapping[str, Value], units: float, mean: Floats, squares: Floats
) -> State:
    mean, squares = np.atleast_1d(mean, squares)
    if "_sum" in state:
        return {"_sum": units * mean, "_count": units}
    return {"current_n": units, "current_mean": mean, "current_M2": squares}


def transform(
    function: Value, state: State, args: tuple[Value, ...], kwargs: dict[str, Value]
) -> Value:
    return _taught(function.__patsy_stateful_transform__(), state).transform(*args, **kwargs)


def _taught(learner: Value, state: State) -> Value:
    """Set what a learner knows. This is the one place that writes patsy's private state."""
    learner.__dict__ = dict(state)
    return learner


def states(spec: Spec, code: str, terms: Terms) -> list[State]:
    learners = spec.factor_infos[patsy.EvalFactor(code)].state["transforms"]
    return [vars(learner) for learner in learners.values()]


def unwrap(value: Value) -> tuple[Value, bool, Mark]:
    if isinstance(value, _MARKED):
        return value.data, True, lambda data: patsy.builtins.C(data, value.contrast, value.levels)
    return value, False, lambda data: data


@dataclass(frozen=True)
class _Given:
    """A factor, in patsy's protocol, whose values are looked up by its code."""

    code: str
    origin: None = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: State, environment: Value) -> int:
        state["transforms"] = {}
        return 0

    def eval(self, state: State, data: Mapping[str, Value]) -> Value:
        return data[self.code]


def describe(
    terms: Terms,
    factors: Mapping[str, Factor],
    learned: Mapping[str, list[State]],
    rows: int,
) -> Spec:
    given = [patsy.Term([_Given(code) for code in term]) for term in terms.factors]
    values = {code: factor.mark(factor.values) for code, factor in factors.items()}
    (draft,) = patsy.design_matrix_builders([given], lambda: [values], patsy.EvalEnvironment([]))
    saved = dump(draft)
    for code, its_states in learned.items():
        saved["factors"][code]["transforms"] = dict(enumerate(its_states))
    return load(saved, terms.names)


def build(spec: Spec, factors: Mapping[str, Factor], rows: int) -> Built:
    """Multiply out patsy's coding. Its own builder looks up each row's level one by one."""
    blocks = [np.empty((rows, 0))]
    for part in chain.from_iterable(spec.term_codings.values()):
        block = np.ones((rows, 1))
        for factor in part.factors:
            values, info = factors[factor.code].values, spec.factor_infos[factor]
            if info.type == "categorical":
                places = _places(values, info.categories, factor.code)
                own = part.contrast_matrices[factor].matrix[places]
            else:
                own = _numbers(values, info.num_columns, factor.code)
            # The columns of the first factor change fastest.
            block = (own[:, :, None] * block[:, None, :]).reshape(rows, -1)
        blocks.append(block)
    return np.hstack(blocks), spec.column_names


def _places(values: Value, levels: tuple[Value, ...], code: str) -> Integers:
    codes, distinct = pd.factorize(values)
    place_of = {level: place for place, level in enumerate(levels)}
    if unlisted := [value for value in distinct if value not in place_of]:
        raise ValueError(f"{code} has {unlisted[0]!r}, which is not among its levels")
    return np.array([place_of[value] for value in distinct])[codes]


def _numbers(values: Value, width: int, code: str) -> Floats:
    table = np.asarray(values).reshape(len(values), -1)
    if table.dtype.kind not in "iuf":
        raise ValueError(f"{code} has values of type {table.dtype}, where it needs real numbers")
    if table.shape[1] != width:
        raise ValueError(f"{code} has {table.shape[1]} columns, and was fitted with {width}")
    return table


def terms(spec: Spec) -> list[TermColumns]:
    out = []
    for term, columns in spec.term_slices.items():
        infos = [spec.factor_infos[factor] for factor in term.factors]
        lone = len(infos) == 1 and infos[0].type == "categorical"
        factor = (infos[0].factor.code, list(infos[0].categories)) if lone else (None, [])
        out.append((term.name(), columns, *factor))
    return out


def codes_of_terms(spec: Spec) -> dict[str, list[str]]:
    return {term.name(): [factor.code for factor in term.factors] for term in spec.terms}


def dump(spec: Spec) -> dict[str, Value]:
    factors = {
        factor.code: {
            "type": info.type,
            "columns": info.num_columns,
            "levels": info.categories,
            "transforms": {name: vars(obj) for name, obj in info.state["transforms"].items()},
        }
        for factor, info in spec.factor_infos.items()
    }
    codings = [
        {
            "factors": [factor.code for factor in term.factors],
            "parts": [
                {
                    "factors": [factor.code for factor in part.factors],
                    "columns": int(part.num_columns),
                    "contrasts": {
                        factor.code: [contrast.matrix, list(contrast.column_suffixes)]
                        for factor, contrast in part.contrast_matrices.items()
                    },
                }
                for part in parts
            ],
        }
        for term, parts in spec.term_codings.items()
    ]
    return {"names": list(spec.column_names), "factors": factors, "terms": codings}


def load(saved: dict[str, Value], names: dict[str, Value]) -> Spec:
    evaluated = {}
    for code, info in saved["factors"].items():
        factor, state = patsy.EvalFactor(code), dict[str, Value]()
        factor.memorize_passes_needed(state, patsy.EvalEnvironment([names]))
        for learner, learned in zip(
            state["transforms"].values(), info["transforms"].values(), strict=False
        ):
            _taught(learner, learned)
        evaluated[code] = factor, state
    factor_of = {code: factor for code, (factor, _) in evaluated.items()}
    infos = {
        factor_of[code]: patsy.FactorInfo(
            factor_of[code],
            info["type"],
            evaluated[code][1],
            num_columns=info["columns"],
            categories=info["levels"],
        )
        for code, info in saved["factors"].items()
    }
    codings = OrderedDict(
        (
            patsy.Term([factor_of[code] for code in term["factors"]]),
            [
                patsy.SubtermInfo(
                    [factor_of[code] for code in part["factors"]],
                    {factor_of[c]: patsy.ContrastMatrix(*m) for c, m in part["contrasts"].items()},
                    part["columns"],
                )
                for part in term["parts"]
            ],
        )
        for term in saved["terms"]
    )
    return patsy.DesignInfo(saved["names"], infos, codings)
