"""patsy as a formula engine. Its objects cannot be pickled, so they are taken apart."""

import ast
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._utils.arrays import Floats
from .evaluation import Factor
from .learning import State
from .terms import Terms

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_KINDS = {
    patsy.center: "center",
    patsy.standardize: "standardize",
    patsy.bs: "bs",
    **dict.fromkeys((patsy.cr, patsy.cc, patsy.te), "cubic"),
}
_MARKED = type(patsy.builtins.C([]))


def prepare(text: str, variables: Collection[Any]) -> str:
    """Return a formula as the engine must be given it."""
    return text


def parse(text: str) -> list[list[str]]:
    """Return the Python code of each term's factors."""
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    return [[factor.code for factor in term.factors] for term in terms]


def learns(function: Any, written: ast.expr) -> bool:
    """Return whether a function learns from the data; for patsy, only under a bare name."""
    return isinstance(written, ast.Name) and hasattr(function, "__patsy_stateful_transform__")


def kind_of(function: Any) -> str | None:
    """Return which of the engine's own learning functions this is, if any."""
    return _KINDS.get(function)


def signed(function: Any) -> Any:
    """Return a callable with the signature of a learning function."""
    return function.__patsy_stateful_transform__().transform


def learn(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> State:
    """Return what a function learns from its arguments."""
    learner = function.__patsy_stateful_transform__()
    learner.memorize_chunk(*args, **kwargs)
    learner.memorize_finish()
    return dict(vars(learner))


def with_moments(
    state: State, arguments: Mapping[str, Any], units: float, mean: Floats, squares: Floats
) -> State:
    """Give ``center`` or ``standardize`` this mean, and this sum of squares about it."""
    mean, squares = np.atleast_1d(mean, squares)
    if "_sum" in state:
        return {"_sum": units * mean, "_count": units}
    return {"current_n": units, "current_mean": mean, "current_M2": squares}


def transform(function: Any, state: State, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a function with what it has learned."""
    learner = function.__patsy_stateful_transform__()
    learner.__dict__ = dict(state)
    return learner.transform(*args, **kwargs)


def states(spec: Any, code: str, terms: Terms) -> list[State]:
    """Return what each learning call of a factor has learned, from left to right."""
    learners = spec.factor_infos[patsy.EvalFactor(code)].state["transforms"]
    return [vars(learner) for learner in learners.values()]


def unwrap(value: Any) -> tuple[Any, bool, Callable[[Any], Any]]:
    """Return plain values, whether they were in ``C()``, and how to put them back in it."""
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

    def memorize_passes_needed(self, state: State, environment: Any) -> int:
        state["transforms"] = {}
        return 0

    def eval(self, state: State, data: Mapping[str, Any]) -> Any:
        return data[self.code]


def describe(
    terms: Terms,
    factors: Mapping[str, Factor],
    learned: Mapping[str, list[State]],
    rows: int,
) -> Any:
    """Return the description of a design, from a few rows that show every level."""
    given = [patsy.Term([_Given(code) for code in term]) for term in terms.factors]
    values = {code: factor.mark(factor.values) for code, factor in factors.items()}
    (draft,) = patsy.design_matrix_builders([given], lambda: [values], patsy.EvalEnvironment([]))
    saved = dump(draft)
    for code, its_states in learned.items():
        saved["factors"][code]["transforms"] = dict(enumerate(its_states))
    return load(saved, terms.names)


def build(spec: Any, factors: Mapping[str, Factor], rows: int) -> pd.DataFrame:
    """Return the design matrix for the factors' values."""
    if not factors:
        return pd.DataFrame(1.0, pd.RangeIndex(rows), spec.column_names)
    values: dict[str, object] = {code: factor.values for code, factor in factors.items()}
    saved = dump(spec)
    for code, info in saved["factors"].items():
        if info["type"] == "categorical":  # patsy reads codes at once, and other values one by one
            values[code] = _as_codes(values[code], info["levels"], code)
            info["levels"] = tuple(range(len(info["levels"])))
    given = _assemble(saved, {code: (_Given(code), {}) for code in saved["factors"]})
    (matrix,) = patsy.build_design_matrices([given], values, patsy.NAAction(NA_types=[]))
    return pd.DataFrame(np.asarray(matrix), columns=spec.column_names, copy=False)


def _as_codes(values: Any, levels: tuple[Any, ...], code: str) -> pd.Categorical:
    codes, distinct = pd.factorize(values)
    place_of = {level: place for place, level in enumerate(levels)}
    if unlisted := [value for value in distinct if value not in place_of]:
        raise ValueError(f"{code} has {unlisted[0]!r}, which is not among its levels")
    places = np.array([place_of[value] for value in distinct])
    return cast(
        "pd.Categorical", pd.Categorical.from_codes(places[codes], pd.RangeIndex(len(levels)))
    )


def terms(spec: Any) -> list[tuple[str, slice, str | None, list[Any]]]:
    """Return each term's name and columns, and for a lone factor its code and levels."""
    out = []
    for term, columns in spec.term_slices.items():
        infos = [spec.factor_infos[factor] for factor in term.factors]
        lone = len(infos) == 1 and infos[0].type == "categorical"
        factor = (infos[0].factor.code, list(infos[0].categories)) if lone else (None, [])
        out.append((term.name(), columns, *factor))
    return out


def factors_of_terms(spec: Any) -> list[tuple[slice, list[str]]]:
    """Return each term's columns, and the codes of its factors."""
    return [
        (part, [factor.code for factor in term.factors]) for term, part in spec.term_slices.items()
    ]


def dump(spec: Any) -> dict[str, Any]:
    """Return what was learned, as plain values."""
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


def load(saved: dict[str, Any], names: dict[str, Any]) -> Any:
    """Undo :func:`dump`, without any data."""
    evaluated = {}
    for code, info in saved["factors"].items():
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        factor.memorize_passes_needed(state, patsy.EvalEnvironment([names]))
        for learner, learned in zip(
            state["transforms"].values(), info["transforms"].values(), strict=False
        ):
            learner.__dict__ = dict(learned)
        evaluated[code] = factor, state
    return _assemble(saved, evaluated)


def _assemble(saved: dict[str, Any], evaluated: dict[str, tuple[Any, State]]) -> Any:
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
