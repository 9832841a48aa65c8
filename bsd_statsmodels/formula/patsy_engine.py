"""patsy as a formula engine. Its objects cannot be pickled, so they are taken apart."""

from collections import OrderedDict
from typing import Any

import pandas as pd
import patsy
import patsy.builtins

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def parse(text: str) -> list[list[str]]:
    """Return the Python code of each term's factors."""
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    return [[factor.code for factor in term.factors] for term in terms]


def is_stateful(function: Any) -> bool:
    """Return whether a function learns from the data that it is fitted on."""
    return hasattr(function, "__patsy_stateful_transform__")


def build(text: str, frame: pd.DataFrame, names: dict[str, Any]) -> tuple[Any, pd.DataFrame]:
    """Learn a design from ``frame``; the matrix lacks the rows that came out as NaN."""
    matrix = patsy.dmatrix(text, frame, patsy.EvalEnvironment([names]), return_type="dataframe")
    return matrix.design_info, matrix


def apply(spec: Any, frame: pd.DataFrame, names: dict[str, Any]) -> pd.DataFrame:
    """Apply a learned design to new rows."""
    return patsy.build_design_matrices([spec], frame, return_type="dataframe")[0]


def terms(spec: Any) -> list[tuple[str, slice, str | None, list[Any]]]:
    """Return each term's name and columns, and for a lone factor its code and levels."""
    out = []
    for term, columns in spec.term_slices.items():
        infos = [spec.factor_infos[factor] for factor in term.factors]
        lone = len(infos) == 1 and infos[0].type == "categorical"
        factor = (infos[0].factor.code, list(infos[0].categories)) if lone else (None, [])
        out.append((term.name(), columns, *factor))
    return out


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
    factor_of = {code: patsy.EvalFactor(code) for code in saved["factors"]}
    infos = {}
    for code, info in saved["factors"].items():
        factor, state = factor_of[code], dict[str, Any]()
        factor.memorize_passes_needed(state, patsy.EvalEnvironment([names]))
        for name, transform in state["transforms"].items():
            transform.__dict__ = dict(info["transforms"][name])
        infos[factor] = patsy.FactorInfo(
            factor, info["type"], state, num_columns=info["columns"], categories=info["levels"]
        )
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
